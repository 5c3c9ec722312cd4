"""Units of time. Inside a model every duration is in days."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

UNITS = ("hour", "day", "week", "month", "year", "cycle")
DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0}


@dataclass(frozen=True)
class Unit:
    """The unit in which a parameter was written: one of it is `scale` days to the `power`."""

    word: str = "day"
    power: Fraction = Fraction(0)
    scale: float = 1.0

    def __str__(self) -> str:
        match self.power:
            case 0:
                return ""
            case 1:
                return f"{self.word}s"
            case -1:
                return f"per {self.word}"
        return f"{self.word}s^{self.power}"

    def write(self, number: str) -> str:
        """An expression of the language for so many of this unit."""
        if self.power in (0, 1, -1):
            return f"({number}) {self}" if self.power else number
        return f"({number}) * (1 {self.word}) ^ ({self.power})"


def describe(power: Fraction | int | None) -> str:
    names = {None: "0", 0: "a plain number", 1: "a duration", -1: "an amount per time"}
    return names.get(power, f"time to the power {power}")  # type: ignore[arg-type]
