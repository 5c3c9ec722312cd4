"""Hypothesis strategies for whole ODE specs, made to catch out a solver that takes long steps.

No condition holds a state at its threshold, no feature lasts less than about a day, and no outcome is a small
difference of large amounts. So every result is well defined, and the interpreter can find it.
"""

import math

from hypothesis import strategies as st

from oracle.expressions import (
    TIME,
    By,
    Duration,
    Heads,
    If,
    Name,
    Number,
    Per,
    Reduce,
    SoFar,
    Switch,
    Uniform,
    Weibull,
    call,
    expression,
)
from oracle.features import ONE, ZERO, Features, days
from oracle.spec import NEW, NEXT, Definition, Entry, Outcome, Peak, Place, Reward, Spec, Strategy, Transition
from oracle.values import SeededChooser

# quiet:     nothing much happens but one feature of time in each strategy, so no other feature shortens the steps
# cohort:    strata, a chance node, rules and payments, with features of time in rates, shares, arrivals and costs
# programme: limited flows, with windows on states and running totals
# epidemic:  infection by each kind of line, through a lockdown and back
FAMILIES = ("quiet", "cohort", "programme", "epidemic")


def odes(family):
    # Hypothesis starts with its simplest choices, which would use up the few specs that there is time for.
    return st.integers(0, 2**32).map(lambda seed: ode(family, seed))


def ode(family, seed):
    builder = Builder(SeededChooser(f"{family} {seed}"))
    return getattr(builder, family)()


def place(where):
    return where if isinstance(where, Place) else Place(where)


def line(source, target, kind, value, **more):
    return Transition((place(source),), place(target), kind, expression(value), **more)


def reward(kind, where, value=None, **more):
    return Reward(kind, None if value is None else expression(value), (place(where),), **more)


def per(unit, amount):
    return Per(expression(amount), unit)


class Builder:
    def __init__(self, choose):
        self.choose = choose
        self.features = Features()
        self.definitions = []
        self.dimensions = {}

    def frame(self, years, stratified):
        choose = self.choose
        self.years = choose.one(years)
        self.horizon = 365 * self.years
        if stratified:
            self.dimensions = {"age": ("young", "old")}
        optional = {
            "cycle": [Duration(1, "month"), Duration(3, "month"), Duration(1, "year")],
            "discount": [0.035, 0.1],
            "discount_effects": [0.015, None],
        }
        settings = {name: choose.one([*options, None]) for name, options in optional.items()}
        self.settings = {"dynamics": "ode", "horizon": Duration(self.years, "year")}
        self.settings |= {name: value for name, value in settings.items() if value is not None}

    def spec(self, states, initial, transitions, outcomes, **more):
        return Spec(
            settings=self.settings,
            states=states,
            initial=tuple(Entry(place(where), expression(people)) for where, people in initial.items()),
            transitions=tuple(transitions),
            outcomes=tuple(Outcome(kind, name, tuple(rewards)) for kind, name, *rewards in outcomes),
            dimensions=self.dimensions,
            strata=tuple(self.dimensions),
            tables=tuple(self.features.tables),
            definitions=tuple(self.definitions),
            **more,
        )

    def define(self, kind, stem, value):
        name = f"{stem}_{len(self.definitions)}"
        self.definitions.append(Definition(kind, name, value))
        return Name(name)

    def by_age(self, *values):
        return By("age", tuple(map(expression, values))) if self.dimensions else expression(values[0])

    def everyone(self, value):
        return Reduce("sum", value, tuple(self.dimensions)) if self.dimensions else value

    def somewhere(self, low, high, unit=None):
        """A number or duration in a range: written in place, a fixed param, or an uncertain one."""
        spread = Uniform(round(low, 3), round(high, 3), unit)
        fixed = spread.drawn(round(low + (high - low) * self.choose.between(0, 1000) / 1000, 3))
        form = self.choose.one(["in place", "fixed", "uncertain", "uncertain"])
        return fixed if form == "in place" else self.define("param", form, fixed if form == "fixed" else spread)

    def date(self):
        return self.somewhere(0.1 * self.horizon, 0.9 * self.horizon, "day")

    def any_of(self, forms):
        return forms[self.choose.one(forms)]()

    def timed(self):
        """A feature of time, and roughly the days for which it is high."""
        choose = self.choose
        width = choose.one([1, 1, 1.5, 3, 10])
        kind = choose.one(["windows", "bells", "seasons"])
        if kind != "seasons":
            return self.any_of(getattr(self.features, kind)(TIME, self.date(), days(width))), width
        period, width = choose.one([365, 365, 1461, 182.5]), choose.one([width, 60])
        forms = self.features.seasons(self.somewhere(0, period, "day"), width, period)
        form = choose.one(forms)
        return forms[form](), self.horizon * (0.5 if form == "cos" else min(1, width / period))

    def surge(self, total):
        """So much a day during a feature of time that it comes to about `total`."""
        feature, length = self.timed()
        return per("day", float(f"{min(total / length, total):.2g}") * feature)

    def extra(self, feature, length):
        """A cost to which a feature adds a part that cannot be missed."""
        height = round(self.choose.one([0.02, 0.3, 1]) * self.horizon / length, 2)
        return Reward("overall", per("day", 100 * (1 + height * feature)))

    def quiet(self):
        choose = self.choose
        self.frame([10, 20, 30, 50], stratified=False)
        risk, fee = (self.define("let", stem, per("day", 0)) for stem in ("risk", "fee"))
        changes = [{risk.name: self.surge(0.2)} if choose.one_in(2) else {fee.name: self.surge(50)} for _ in range(4)]
        return self.spec(
            ("Well", "Dead"),
            {"Well": choose.one([1, 1000, 5e6])},
            [line("Well", "Dead", "rate", risk + per("year", choose.one([0, 0.01])))],
            [
                ("count", "deaths", reward("enter", "Dead")),
                ("cost", "fees", reward("stay", "Well", fee + per("year", choose.one([0, 2])))),
            ],
            strategies=tuple(Strategy(f"option_{i}", overrides) for i, overrides in enumerate(changes)),
        )

    def cohort(self):
        choose = self.choose
        self.frame([5, 10, 20, 30], stratified=not choose.one_in(3))
        size = choose.one([1, 1000, 1e6])
        onset = self.define("let", "onset", per("year", self.by_age(0.02, 0.05)) + self.surge(0.3))
        severe = 0.2 + 0.5 * self.timed()[0] if choose.one_in(2) else self.by_age(0.2, 0.4)
        ageing = Weibull("hazard", choose.one([1, 2, 3]), Duration(60, "year"), TIME)
        transitions = [
            line("Well", "Triage", "rate", onset),
            line("Sick", "Well", "over", self.somewhere(0.2, 0.6), over=Duration(choose.one([1, 12]), "month")),
            Transition((Place("Well"), Place("Sick")), Place("Dead"), "rate", ageing),
        ]
        optional = [
            lambda: line("Sick", "Dead", "rate", self.surge(0.3)),
            lambda: line(NEW, "Well", "flow", self.by_age(size, size / 3) * self.surge(0.2)),
            lambda: line("Well", choose.one(["Sick", "Triage"]), "share", self.by_age(0.3, 0.1), at=self.date()),
            lambda: line("Sick", "Well", "share", choose.one([0.5, 1]), at=Duration(2, "year")),
        ]
        if self.dimensions:
            optional.append(lambda: line("Well", Place("Well", (("age", NEXT),)), "rate", per("year", 0.04)))
        transitions += [write() for write in choose.some(optional, 2, 4)]
        dose = Switch(TIME, "<", Duration(4, "year"), Number(900), Number(200))
        period = choose.one([Duration(6, "month"), Duration(1, "year"), Duration(20, "week")])
        outcomes = [
            ("cost", "drug", reward("every", "Sick", dose, period=period), Reward("upfront", Number(size))),
            ("cost", "care", reward("stay", "Sick", self.surge(300)), reward("enter", "Sick", self.by_age(40, 90))),
            ("cost", "campaign", self.extra(*self.timed())),
            ("utility", "qaly", reward("stay", "Well", 0.9), reward("stay", "Sick", self.by_age(0.6, 0.5))),
            ("disability", "daly", reward("enter", "Dead", Duration(8, "year"))),
            ("count", "sudden", reward("move", "Triage", target="Dead")),
        ]
        return self.spec(
            ("Well", "Sick", "Dead"),
            {"Well": self.by_age(size, size / 2), "Triage": self.by_age(size / 50, 0)},
            transitions,
            outcomes,
            chances={"Triage": (Entry(Place("Dead"), severe), Entry(Place("Sick"), None))},
            peaks=(Peak("beds", self.everyone(Heads("Sick"))),),
            strategies=(Strategy("usual"), Strategy("shield", {onset.name: 0.6 * onset})),
        )

    def window(self, quantity, low, high, speed):
        """A window on a quantity that passes from `low` to `high`, at no more than `speed` a day; and its days."""
        length = self.choose.one([1.5, 4, 20])
        width = Number(round(speed * length, 3))
        return self.any_of(self.features.windows(quantity, self.somewhere(low, high), width)), length

    def programme(self):
        choose = self.choose
        self.frame([3, 5, 10, 20], stratified=choose.one_in(2))
        supply = choose.one([2, 1000])
        # The queue runs dry before the horizon, or does not.
        queue = round(supply * self.horizon * choose.one([0.7, 1.5]))
        speed = supply * (1.5 if self.dimensions else 1)
        given, waiting = self.everyone(SoFar("doses")), self.everyone(Heads("Waiting"))
        passed = 0.05 * speed * self.horizon, 0.45 * speed * self.horizon
        start = queue * speed / supply

        def on_doses():
            if self.dimensions and choose.one_in(2):
                return self.window(SoFar("doses"), passed[0] / 3, passed[1] / 3, supply)
            return self.window(given, *passed, speed)

        def on_queue():
            return self.window(waiting, start - passed[1], start - passed[0], speed)

        pace = self.define("let", "pace", ONE)
        sources = (Place("Waiting"), Place("Lapsed"))[: choose.between(1, 2)]
        doses = per("day", self.by_age(supply, supply / 2) * pace)
        lapse, length = choose.one([on_doses, on_queue])()
        # Rising is a hump that tops out at a quarter of its source, so a level near that is passed only briefly.
        hump = round(math.log(2) / (self.horizon * choose.one([0.2, 0.5])), 7)
        near_the_top = self.everyone(Heads("Rising")) > 0.99 * queue / 4
        transitions = [
            Transition(sources, Place("Covered"), "flow", doses, pooled=len(sources) > 1),
            line("Covered", "Lapsed", "rate", per("year", 0.03) + per("day", round(0.1 / length, 4) * lapse)),
            line("Source", "Rising", "rate", per("day", hump)),
            line("Rising", "Gone", "rate", per("day", 2 * hump)),
        ]
        if choose.one_in(2):
            transitions.append(line("Waiting", "Gone", "flow", per("day", self.by_age(supply / 20, supply / 40))))
        tier, length = on_doses()
        outcomes = [
            ("count", "doses", reward("enter", "Covered")),
            ("cost", "vaccine", reward("enter", "Covered", 20 + round(2 * self.horizon / length) * tier)),
            ("cost", "staff", self.extra(*on_queue())),
            ("cost", "alarm", Reward("overall", per("day", If(near_the_top, Number(130), Number(100))))),
            ("utility", "qaly", reward("stay", "Covered", 1), reward("stay", "Lapsed", 0.7)),
        ]
        return self.spec(
            ("Waiting", "Covered", "Lapsed", "Source", "Rising", "Gone"),
            {"Waiting": self.by_age(queue, queue / 2), "Source": self.by_age(queue, 0)},
            transitions,
            outcomes,
            peaks=(Peak("covered", self.everyone(Heads("Covered"))), Peak("top", self.everyone(Heads("Rising")))),
            strategies=(Strategy("steady"), Strategy("paused", {pace.name: 1 - 0.5 * on_doses()[0]})),
        )

    def infection(self, form, exposed, contact, people):
        """The lines and chance nodes by which I infects S, who join the state `exposed`."""
        susceptible, prevalence = Heads("S"), self.everyone(Heads("I")) / people
        if form == "rate":
            return [line("S", exposed, "rate", contact * prevalence)], {}
        if form == "flow":
            return [line("S", exposed, "flow", contact * susceptible * prevalence)], {}
        if form == "new":
            arrivals = line(NEW, exposed, "flow", contact * susceptible * prevalence)
            return [arrivals, line("S", "Gone", "rate", contact * prevalence)], {}
        branches = (Entry(Place(exposed), prevalence), Entry(Place("S"), None))
        return [line("S", "Meeting", "rate", contact)], {"Meeting": branches}

    def epidemic(self):
        choose = self.choose
        self.frame([2, 3, 10], stratified=choose.one_in(2))
        size = choose.one([1, 1e4, 1e6, 5e7])
        people = size * (1.5 if self.dimensions else 1)
        exposed = choose.one(["I", "I", "E"])
        # Cases fall by about a fifth a day in the lockdown, so the longest leaves e^-60 of them.
        start, length = self.somewhere(15, 30, "day"), days(choose.one([60, 120, 200, 300]))
        shut = choose.one(["and", "not or", "product of comparisons", "floor equal to 0", "clipped ceil"])
        lockdown = self.define("let", "lockdown", self.features.windows(TIME, start, length)[shut]())
        caution = self.define("let", "caution", ZERO)
        usual = self.somewhere(0.55, 0.7) * self.by_age(1, 0.8) * (1 - 0.2 * caution)
        if choose.one_in(2):
            usual *= 1 + 0.15 * call("cos", 2 * math.pi * TIME / Duration(1, "year"))
        contact = self.define("let", "contact", per("day", If(lockdown > 0, Number(0.05), usual)))
        transitions, chances = self.infection(choose.one(["rate", "flow", "new", "share"]), exposed, contact, people)
        recovery = choose.one([("rate", per("day", 0.25)), ("flow", Heads("I") / days(4))])
        transitions.append(line("I", "R", *recovery))
        if exposed == "E":
            transitions.append(line("E", "I", "rate", 1 / days(choose.one([1, 2]))))
        if choose.one_in(4):
            transitions.append(line("S", "R", "share", 0.1, at=self.somewhere(40, 70, "day")))

        def window(quantity):
            # Nothing here grows by half in a day.
            low = self.somewhere(0.01, 0.02) * people
            return self.any_of(self.features.windows(quantity, low, Number(0.01 * people)))

        cases, active = self.everyone(SoFar("cases")), self.everyone(Heads("I"))
        outcomes = [
            ("count", "cases", reward("enter", "I")),
            ("cost", "care", reward("stay", "I", per("day", 50 + 100 * window(choose.one([cases, active]))))),
            ("cost", "closure", Reward("overall", per("day", 1e4 * lockdown))),
            ("utility", "qaly", reward("stay", "S", 1), reward("stay", "R", 0.8)),
        ]
        seeded = self.by_age(size * 1e-6, 0)
        reached = {each.target.name for each in transitions} | {exposed}
        return self.spec(
            tuple(state for state in ("S", "E", "I", "R", "Gone") if state in reached | {"S", "I"}),
            {"S": self.by_age(size, size / 2) - seeded, "I": seeded},
            transitions,
            outcomes,
            chances=chances,
            peaks=(Peak("active", active),),
            strategies=(Strategy("open"), Strategy("careful", {caution.name: window(cases)})),
        )
