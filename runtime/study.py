"""The Python face: `load` a spec, `run` it, and read its `Results`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

from ..dsl.diagnostics import Diagnostic
from .analysis import breakdown
from .analysis.appraisal import Appraisal
from .analysis.breakdown import Trace
from .analysis.evaluation import Evaluation, evaluate
from .output import tidy
from .output.table import Table
from .simulation.runner import Request, Runner


def load(
    path: str | Path,
    *,
    scenario: str | None = None,
    set: Mapping[str, str | float] | None = None,
    posterior: str | Path | None = None,
) -> Study:
    """Reads and checks a spec; a fault raises `SpecError`. `set` works as `--set`: `{"horizon": "10 years"}`."""
    changes = tuple(f"{name}={value}" for name, value in (set or {}).items())
    return Study(Runner.open(Request(Path(path), scenario, changes, posterior=Path(posterior) if posterior else None)))


class Study:
    """A checked spec."""

    def __init__(self, runner: Runner) -> None:
        self._runner = runner

    @property
    def strategies(self) -> tuple[str, ...]:
        return self._runner.strategies

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        return tuple(self._runner.warnings)

    def run(
        self,
        draws: int | None = None,
        *,
        seed: int | None = None,
        wtp: float | Sequence[float] | None = None,
        effect: str | None = None,
        perspective: str | None = None,
        device: str = "auto",
    ) -> Results:
        """The base case and the PSA; `draws=0` gives the base case alone. What is left out comes from the spec."""
        amounts = () if wtp is None else (wtp,) if isinstance(wtp, int | float) else tuple(wtp)
        request = replace(
            self._runner.request,
            draws=draws,
            seed=seed,
            wtp=amounts,
            effect=effect,
            perspective=perspective,
            device=device,
        )
        return Results(evaluate(self._runner.asked(request)))

    def trace(self) -> Trace:
        """The base case's occupancy and accrued outcomes at each cycle boundary."""
        return breakdown.trace(self._runner)

    def kernel(self) -> ModuleType:
        """The module that `hem compile` writes, with `simulate`, `BASE`, `DATA` and `STRATEGIES`."""
        module = ModuleType("kernel")
        exec(compile(self._runner.simulator().kernel.module, "<hem kernel>", "exec"), module.__dict__)
        return module


class Results:
    """One run. Each table has the columns of the CSV file of that name from `hem run --out`."""

    def __init__(self, evaluation: Evaluation) -> None:
        self._evaluation = evaluation
        self._appraisal: Appraisal = evaluation.appraisal

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        return (*self._evaluation.runner.warnings, *self._evaluation.warnings)

    def summary(self) -> Table:
        return tidy.summary_table(self._appraisal)

    def ranking(self) -> Table:
        return tidy.ranking_table(self._appraisal)

    def ceac(self) -> Table:
        return tidy.ceac_table(self._appraisal)

    def draws(self) -> Table:
        columns, rows = tidy.draw_rows(self._evaluation.runner, self._appraisal)
        return Table(columns, list(rows))

    def to_json(self) -> dict[str, Any]:
        """The document that `hem run --json` prints."""
        return self._evaluation.to_json()
