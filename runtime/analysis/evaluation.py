"""The main job: the base case and the PSA, appraised."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ...dsl.diagnostics import Diagnostic
from ..simulation import advice
from ..simulation.machine import Simulated
from ..simulation.runner import Runner
from .appraisal import Appraisal


@dataclass(frozen=True)
class Evaluation:
    runner: Runner
    base: Simulated
    psa: Simulated | None
    appraisal: Appraisal

    @property
    def shown(self) -> Appraisal:
        """The appraisal, without its draws if they are all the base case."""
        return self.appraisal if self.runner.is_uncertain else replace(self.appraisal, psa=None)

    @property
    def warnings(self) -> list[Diagnostic]:
        model = self.runner.model
        return [
            *advice.stretched_stays(self.runner.simulator().plan),
            *advice.capped_curves(model, self.base.capped, self.psa.capped if self.psa else None),
            *advice.reused_rows(model, self.appraisal.draws),
        ]

    def to_json(self) -> dict[str, Any]:
        document = self.appraisal.to_json(self.runner.seed)
        if self.runner.model.kind == "partition":
            document["capped"] = {
                name: {
                    "base_cycles": int(self.base.capped[index, 0]),
                    "draws": int((self.psa.capped[index] > 0).sum()) if self.psa else None,
                    "cycles": int(self.psa.capped[index].sum(dtype=float)) if self.psa else None,
                }
                for index, name in enumerate(self.runner.strategies)
            }
        return document


def evaluate(runner: Runner, run_psa: Callable[[], Simulated] | None = None) -> Evaluation:
    """`run_psa` takes the place of `runner.psa`."""
    base = runner.base()
    psa = (run_psa or runner.psa)() if runner.draws else None
    return Evaluation(
        runner, base, psa, Appraisal(runner.strategies, runner.valuation, base.outcomes, psa.outcomes if psa else None)
    )
