"""Cycle correction."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Accrual:
    settings: dict
    cycles: int

    def weights(self, k, d0, d1):
        """In cycle k, the discounted weights of the occupancy at its start and end, and of a one-off amount."""
        match self.settings.get("counting", "trapezoid"):
            case "start":
                return d0, 0, d0
            case "end":
                return 0, d1, d1
            case "trapezoid":
                return d0 / 2, d1 / 2, (d0 + d1) / 2
            case "simpson":
                a, b = (1 / 3, 2 / 3) if k % 2 == 0 else (2 / 3, 1 / 3)
                return a * d0, b * d1, (d0 + d1) / 2
            case "darth":
                a = self.darth_row(k) / (1 if k == 0 else 2)
                b = self.darth_row(k + 1) / (1 if k + 1 == self.cycles else 2)
                return a * d0, b * d1, self.darth_row(k + 1) * d1
            case other:
                raise ValueError(f"unknown counting: {other}")

    def darth_row(self, j):
        if j in (0, self.cycles):
            return 1 / 3
        return 2 / 3 if j % 2 else 4 / 3
