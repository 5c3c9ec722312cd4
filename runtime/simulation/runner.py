"""A checked model with the choices of one run. Every analysis works through this."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...compiler import Detail
from ...dsl.diagnostics import refuse
from ...dsl.limits import DRAWS
from ...dsl.model import Model
from ...dsl.reader import read_model
from ..analysis.valuation import Valuation, choose_valuation
from .machine import Simulated, devices
from .progress import Advance, Progress, silent
from .sampling import Inputs, Sampler, base_inputs, take_draws
from .simulator import TOTALS, Simulator
from .streams import BLOCK

_CHUNKS_IN_BATCH = 64
# A GPU or a cluster needs more work at a time to be kept busy.
_WIDER = 16
_MOST_NUMBERS = 4_000_000
_MOST_RESULTS = 1_000_000_000


@dataclass(frozen=True)
class Request:
    """What the user asked for. None leaves a choice to the spec."""

    path: Path
    scenario: str | None = None
    changes: tuple[str, ...] = ()
    draws: int | None = None
    seed: int | None = None
    wtp: tuple[float, ...] = ()
    effect: str | None = None
    perspective: str | None = None
    posterior: Path | None = None
    device: str = "auto"
    cluster: str | None = None
    reference: str | None = None


@dataclass(frozen=True)
class Batch:
    start: int
    inputs: Inputs
    simulated: Simulated


@dataclass
class Runner:
    """`given` holds values that replace parameters' own in the PSA, and `base_values` those for the base case."""

    request: Request
    model: Model
    progress: Progress = silent
    given: dict[str, np.ndarray] = field(default_factory=dict)
    base_values: dict[str, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        request, settings = self.request, self.model.settings
        self.warnings = list(self.model.warnings)
        self.valuation: Valuation = choose_valuation(self.model, request.wtp, request.effect, request.perspective)
        self.seed = settings.seed if request.seed is None else request.seed
        self.draws = settings.draws if request.draws is None else request.draws
        if not 0 <= self.draws <= DRAWS or self.seed < 0:
            refuse("E801", f"The draws must number from 0 to {DRAWS:,}, and the seed cannot be negative.")
        if self.draws * len(self.strategies) * (len(self.model.outcomes) + 4) > _MOST_RESULTS:
            refuse(
                "E901", f"{self.draws:,} draws of this model would give over {_MOST_RESULTS:,} numbers.", "Use fewer."
            )
        self._simulators: dict[Detail, Simulator] = {}

    @staticmethod
    def open(request: Request, progress: Progress = silent) -> Runner:
        model = read_model(
            request.path, scenario=request.scenario, changes=request.changes, reference=request.reference
        )
        runner = Runner(request, model, progress)
        if request.posterior or runner.model.observations:
            from ..calibration.posterior import attach_posterior

            attach_posterior(runner)
        return runner

    def asked(self, request: Request) -> Runner:
        """The same model, with other draws, seed, valuation or device. Its kernels are not made again."""
        runner = replace(self, request=request)
        runner.warnings = self.warnings
        if (request.device, request.cluster) == (self.request.device, self.request.cluster):
            runner._simulators = self._simulators
        return runner

    def changed(self, *changes: str, **request: object) -> Runner:
        """The same run with further `--set` changes, or other parts of the request."""
        return Runner.open(replace(self.request, changes=(*self.request.changes, *changes), **request), self.progress)

    @property
    def strategies(self) -> tuple[str, ...]:
        return self.model.strategy_dim.levels

    @property
    def is_uncertain(self) -> bool:
        return bool(self.given) or any(each.prior for each in self.model.inputs.values())

    @property
    def input_files(self) -> list[Path]:
        """Files that no output may replace."""
        sources = [Path(source.name) for source in self.model.sources]
        return [*sources, *self.model.data_files, *filter(None, [self.request.posterior])]

    def simulator(self, detail: Detail = TOTALS) -> Simulator:
        if detail not in self._simulators:
            self._simulators[detail] = Simulator(
                self.model, detail, device=self.request.device, cluster=self.request.cluster
            )
        return self._simulators[detail]

    def base_inputs(self) -> Inputs:
        return base_inputs(self.model) | {name: value[..., None] for name, value in self.base_values.items()}

    def sampler(self, given: Mapping[str, np.ndarray] | None = None) -> Sampler:
        """`given` replaces further parameters; those whose distributions use them follow."""
        return Sampler(self.model, self.seed, self.draws, {**self.given, **(given or {})})

    def base(self, detail: Detail = TOTALS) -> Simulated:
        # Detailed results of one draw get a kernel of one lane; totals share the PSA's kernel.
        simulator = (
            self.simulator() if detail == TOTALS else Simulator(self.model, detail, device=self.request.device, lanes=1)
        )
        return simulator.run(self.base_inputs(), "the base case")

    def batch_size(self, detail: Detail = TOTALS) -> int:
        program = self.simulator(detail).program
        numbers = sum(each.base.size for each in self.model.inputs.values()) + (program.size if detail != TOTALS else 1)
        is_wide = self.request.cluster or devices(self.request.device)[0].platform != "cpu"
        chunks = max(1, min(_CHUNKS_IN_BATCH, _MOST_NUMBERS // (numbers * program.lanes))) * (_WIDER if is_wide else 1)
        size = program.lanes << (chunks.bit_length() - 1)
        return max(size, 4 * BLOCK) if self.model.kind != "ode" and numbers * 4 * BLOCK <= _MOST_NUMBERS else size

    def batches(
        self,
        detail: Detail = TOTALS,
        given: Mapping[str, np.ndarray] | None = None,
        advance: Advance | None = None,
        starts: Sequence[int] | None = None,
        size: int | None = None,
    ) -> Iterator[Batch]:
        """The PSA, a part at a time. After an invalid draw it only counts the others, and then raises `SpecError`."""
        simulator, sampler, size = self.simulator(detail), self.sampler(given), size or self.batch_size(detail)
        first: tuple[int, Inputs] | None = None
        invalid = 0
        for start in range(0, self.draws, size) if starts is None else starts:
            stop = min(start + size, self.draws)
            inputs = sampler.sample(start, stop)
            simulated = simulator.attempt(inputs, stop - start, advance, stop_at_failure=True)
            simulator.require_solved(inputs, simulated, lambda draw, start=start: f"draw {start + draw + 1:,}")
            bad = simulated.invalid.any(0)
            invalid += int(bad.sum())
            if first is None and invalid:
                first = start + int(bad.argmax()), take_draws(inputs, [int(bad.argmax())])
            if first is None:
                yield Batch(start, inputs, simulated)
        if first:
            simulator.refuse_draw(first[1], f"{invalid:,} of {self.draws:,} draws; the first is draw {first[0] + 1:,}")

    def psa(self, given: Mapping[str, np.ndarray] | None = None, advance: Advance | None = None) -> Simulated:
        """The totals of every draw. Without `advance` it shows its own progress."""
        if advance is None:
            with self.progress("PSA", self.draws) as own:
                return self.psa(given, own)
        return gather(self.batches(given=given, advance=advance), self.draws)


def gather(batches: Iterator[Batch], draws: int) -> Simulated:
    whole: Simulated | None = None
    for batch in batches:
        part = batch.simulated
        shape = len(part.fault), draws
        if part.fault.shape == shape:
            whole = part
            continue
        # No draw that reaches this point has a fault, so those arrays need no memory.
        never = np.broadcast_to(np.inf, shape)
        whole = whole or Simulated(
            {name: np.empty(shape) for name in part.outcomes}, never, np.zeros(shape, np.float32), never
        )
        where = slice(batch.start, batch.start + part.fault.shape[1])
        whole.capped[:, where] = part.capped
        for name, values in part.outcomes.items():
            whole.outcomes[name][:, where] = values
    assert whole, "a PSA needs at least one draw"
    return whole
