"""Pulses, bells, seasons and windows, each written in many ways. All lie between 0 and 1."""

import math

from oracle.expressions import TIME, Binary, Duration, If, LookUp, Number, Prefix, Table, call

ZERO, ONE = Number(0), Number(1)


def days(number):
    return Duration(number, "day")


def clipped(x):
    return call("min", 1, call("max", 0, x))


class Features:
    """Each method gives its forms by name, as functions that write them."""

    def __init__(self):
        self.tables = []

    def look_up(self, key, rows, linear=False):
        self.tables.append(Table(f"table_{len(self.tables)}", (), tuple(rows), linear))
        return LookUp(self.tables[-1], key)

    def windows(self, quantity, low, width):
        """0 except while a time, state or running total is within about `width` of `low`."""
        high, x = low + width, (quantity - low) / width
        arch = 4 * x * (1 - x)
        return {
            "and": lambda: If((quantity >= low) & (quantity < high), ONE, ZERO),
            "not or": lambda: If(Prefix("not", (quantity < low) | (quantity > high)), ONE, ZERO),
            "nested ifs": lambda: If(quantity < low, ZERO, If(quantity < high, ONE, ZERO)),
            "product of comparisons": lambda: (quantity >= low) * (high > quantity),
            "difference of comparisons": lambda: (quantity >= low) - (quantity >= high),
            "distance": lambda: call("abs", quantity - low) < width / 2,
            "square": lambda: If(x**2 < 0.25, ONE, ZERO),
            "parabola above 0": lambda: If(arch > 0, ONE, ZERO),
            "min above 0": lambda: call("min", quantity - low, high - quantity) > 0,
            "bell above a level": lambda: If(call("exp", -(x * x)) > 0.7, ONE, ZERO),
            "floor equal to 0": lambda: Binary(call("floor", x), "==", ZERO),
            "clipped floor": lambda: 1 - call("min", 1, call("abs", call("floor", x))),
            "clipped ceil": lambda: clipped(call("ceil", x)) - clipped(call("ceil", x - 1)),
            "tent of abs": lambda: call("max", 0, 1 - call("abs", x)),
            "tent of min": lambda: call("max", 0, call("min", x, 2 - x)),
            "difference of ramps": lambda: clipped(x) - clipped(x - 1),
            "clipped parabola": lambda: call("max", 0, arch),
            "parabola plus its abs": lambda: (arch + call("abs", arch)) / 2,
            "half a sine": lambda: call("sin", math.pi * clipped(x / 2)) ** 2,
            "look-up": lambda: self.look_up(x, [(-1e9, 0), (0, 1), (0.5, 0.6), (1, 0)]),
            "linear look-up": lambda: self.look_up(x, [(-1e9, 0), (0, 0), (0.7, 1), (2, 0)], linear=True),
            "look-up of a square": lambda: self.look_up(x * x, [(0, 1), (0.25, 0)]),
        }

    def bells(self, clock, centre, width):
        """Smooth, or nearly, and above half their height for about `width`."""
        x = (clock - centre) / width
        since = call("max", 0, clock - centre) / width
        return {
            "Gaussian": lambda: call("exp", -(x**2)),
            "Gaussian of a product": lambda: call("exp", -0.5 * x * x),
            "Gaussian multiplied out": lambda: call("exp", x * (2 - x) - 1),
            "Gaussian of durations": lambda: call("exp", (clock - centre) * (centre - clock) / (width * width)),
            "power of a half": lambda: 0.5 ** (x * x),
            "flat top": lambda: call("exp", -(x**6)),
            "Laplace": lambda: call("exp", -call("abs", x)),
            "rational": lambda: 1 / (1 + x**8),
            "power of a Cauchy": lambda: (1 + x * x / 4) ** -6,
            "sech": lambda: 2 / (call("exp", x) + call("exp", -x)),
            "product of expits": lambda: call("expit", 6 * x) * call("expit", 6 * (1 - x)),
            "slope of an expit": lambda: 4 * call("expit", 3 * x) * (1 - call("expit", 3 * x)),
            "logistics written out": lambda: 1 / (1 + call("exp", -5 * x)) / (1 + call("exp", 5 * (x - 1))),
            "product of normal_cdfs": lambda: call("normal_cdf", 3 * x) * call("normal_cdf", 3 - 3 * x),
            "lognormal": lambda: call("exp", -((call("log", (clock + width) / centre) * (centre / width)) ** 2)),
            "outbreak": lambda: since * call("exp", 1 - since),
            "slow outbreak": lambda: since**3 * call("exp", 3 - 3 * since),
            "two exponentials": lambda: 4 * call("exp", -since) * (1 - call("exp", -since)),
            "shock": lambda: If(clock >= centre, call("exp", -since), ZERO),
        }

    def seasons(self, phase, width, period):
        """High for about `width` days in every `period` days."""
        angle = 2 * math.pi * (TIME - phase) / days(period)
        wave, edge = call("cos", angle), math.cos(math.pi * width / period)
        sharpness = round(0.7 / (1 - edge), 1)
        turns = (TIME + phase) / days(period)
        within = call("mod", TIME + phase, days(period))
        middle = period // 2
        return {
            "cos": lambda: (1 + wave) / 2,
            "clipped cos": lambda: call("max", 0, wave - edge) / (1 - edge),
            "clipped sin": lambda: (call("max", edge, call("sin", angle)) - edge) / (1 - edge),
            "cos above a level": lambda: If(wave > edge, ONE, ZERO),
            "exp of cos": lambda: call("exp", sharpness * (wave - 1)),
            "exp of sin squared": lambda: call("exp", -2 * sharpness * call("sin", angle / 2) ** 2),
            "power of cos": lambda: ((1 + wave) / 2) ** (2 * sharpness),
            "power of abs": lambda: call("abs", call("sin", angle / 2)) ** (4 * sharpness),
            "expit of cos": lambda: call("expit", 6 * sharpness * (wave - edge)),
            "mod": lambda: If(within < days(width), ONE, ZERO),
            "window of mod": lambda: (within >= days(middle)) & (within < days(middle + width)),
            "floor": lambda: turns - call("floor", turns) < width / period,
            "difference of floors": lambda: call("floor", turns) - call("floor", turns - width / period),
            "bell of mod": lambda: call("exp", -(((within - days(middle)) / days(width)) ** 2)),
            "look-up of mod": lambda: self.look_up(within / days(1), [(0, 0), (middle, 1), (middle + width, 0)]),
            "look-up of cos": lambda: self.look_up(wave, [(-2, 0), (edge, 0), (1, 1)], linear=True),
        }
