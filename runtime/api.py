"""The Python face: `load` a spec, `run` it, and read its `Results`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from ..dsl.diagnostics import Diagnostic
from .analyses import registry, tables
from .analyses.breakdown import Trace
from .analyses.context import Context
from .analyses.draws import draw_rows
from .analyses.evaluation import Evaluation
from .analyses.interface import Job
from .document.table import Table
from .execution.loading import Request


def load(
    path: str | Path,
    *,
    scenario: str | None = None,
    set: Mapping[str, str | float] | None = None,
    posterior: str | Path | None = None,
) -> Study:
    """Reads and checks a spec; a fault raises `SpecError`. `set` works as `--set`: `{"horizon": "10 years"}`."""
    changes = tuple(f"{name}={value}" for name, value in (set or {}).items())
    return Study(Context.open(Request(Path(path), scenario, changes, posterior=Path(posterior) if posterior else None)))


def _analyse(name: str, context: Context, **options: Any) -> Any:
    """The result of a registered analysis, for a model that is loaded already."""
    analysis = registry.analysis(name)
    return analysis.run(Job(context.request, opened=context), analysis.options(**options))


class Study:
    """A checked spec."""

    def __init__(self, context: Context) -> None:
        self._context = context

    @property
    def strategies(self) -> tuple[str, ...]:
        return self._context.strategies

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        return tuple(self._context.loaded.warnings)

    def run(
        self,
        draws: int | None = None,
        *,
        seed: int | None = None,
        wtp: float | Sequence[float] | None = None,
        effect: str | None = None,
        perspective: str | None = None,
        intervention: str | None = None,
        device: str = "auto",
    ) -> Results:
        """The base case and the PSA; `draws=0` gives the base case alone. What is left out comes from the spec."""
        amounts = () if wtp is None else (wtp,) if isinstance(wtp, int | float) else tuple(wtp)
        context = self._context.asked(
            draws=draws,
            seed=seed,
            wtp=amounts,
            effect=effect,
            perspective=perspective,
            intervention=intervention,
            device=device,
        )
        return Results(_analyse("run", context).evaluation)

    def trace(self) -> Trace:
        """The base case's occupancy and accrued outcomes at each cycle boundary."""
        return _analyse("trace", self._context).trace

    def kernel(self) -> ModuleType:
        """The module that `hem compile` writes, with `simulate`, `BASE`, `DATA` and `STRATEGIES`."""
        module = ModuleType("kernel")
        exec(compile(self._context.executor.simulator().kernel.module, "<hem kernel>", "exec"), module.__dict__)
        return module


class Results:
    """One run. Each table has the columns of the CSV file of that name from `hem run --out`."""

    def __init__(self, evaluation: Evaluation) -> None:
        self._evaluation = evaluation
        self._appraisal = evaluation.appraisal

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        return (*self._evaluation.context.loaded.warnings, *self._evaluation.warnings)

    def summary(self) -> Table:
        return tables.summary_table(self._appraisal)

    def ranking(self) -> Table:
        return tables.ranking_table(self._appraisal)

    def ceac(self) -> Table:
        return tables.ceac_table(self._appraisal)

    def draws(self) -> Table:
        columns, rows = draw_rows(self._evaluation.context, self._appraisal)
        return Table(columns, list(rows))

    def to_json(self) -> dict[str, Any]:
        """The document that `hem run --json` prints."""
        return self._evaluation.to_json()
