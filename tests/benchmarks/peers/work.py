"""A model as the peers see it, and the summaries that each must produce."""

from dataclasses import dataclass

import numpy as np

from .priors import Prior

Totals = dict[str, np.ndarray]  # for each outcome, [strategy, draw]


@dataclass(frozen=True)
class Work:
    priors: dict[str, Prior]
    strategies: tuple[str, ...]
    costs: tuple[str, ...]
    wtp: tuple[float, ...]

    def summarise(self, totals: Totals) -> dict[str, np.ndarray]:
        """Means and 95% intervals of the outcomes and total cost, and the mean net monetary benefit."""
        cost = sum(totals[name] for name in self.costs)
        table = np.stack([*totals.values(), cost])
        return {
            "mean": table.mean(axis=-1),
            "interval": np.quantile(table, [0.025, 0.975], axis=-1),
            "nmb": np.outer(self.wtp, totals["qaly"].mean(axis=-1)) - cost.mean(axis=-1),
        }

    def first_draw(self, totals: Totals) -> dict[str, dict[str, float]]:
        return {
            strategy: {name: float(total[row, 0]) for name, total in totals.items()}
            for row, strategy in enumerate(self.strategies)
        }
