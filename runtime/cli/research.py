"""The options on the value of information, which `hem voi` and `hem analyse` share."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import click

from ...dsl.model import Settings
from ..analyses.voi.evppi import Valuer, value_information
from ..analyses.voi.evsi import SIZES, value_study
from ..analyses.voi.population import Population
from ..analyses.voi.sample import Sample
from ..analyses.voi.studies import read_measurement
from ..output.text.information import Findings
from . import console
from .options import Amount, F

_LARGEST_STUDY = 1_000_000_000


def _sizes(ctx: click.Context, param: click.Parameter, text: str | None) -> tuple[int, ...]:
    parts = [part.strip().replace("_", "") for part in text.split(",")] if text is not None else []
    if not all(
        part.isascii() and part.isdecimal() and part[0] != "0" and float(part) <= _LARGEST_STUDY for part in parts
    ):
        raise click.BadParameter(f"`{text}` is not a list of sample sizes. Write it as 50,200,1000.")
    return tuple(map(int, parts))


_OPTIONS = [
    click.option("--params", multiple=True, metavar="A,B", help="Also value these parameters together; repeatable."),
    click.option("--population", type=Amount(), help="The people whom the decision affects each year."),
    click.option(
        "--years", type=click.IntRange(1, 1000), metavar="N", help="For how many years it does; by default 1."
    ),
    click.option("--discount", type=Amount(), metavar="N%", help="The discount rate for later years' people."),
    click.option("--cohort", type=Amount(), help="The number of people that the results are the total for."),
    click.option(
        "--study", multiple=True, metavar="KIND(NAME)", help='What a study measures, as "binomial(p)"; repeatable.'
    ),
    click.option("--sizes", callback=_sizes, metavar="N,N", help="The study's sample sizes; by default 10 to 10,000."),
    click.option("--fixed-cost", type=Amount(), help="The study's cost, whatever its size."),
    click.option("--cost-per-person", type=Amount(), help="The study's cost for each unit of its size."),
]


def research_options(command: F) -> F:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@dataclass(frozen=True)
class Questions:
    params: tuple[str, ...]
    population: float | None
    years: int | None
    discount: float | None
    cohort: float | None
    study: tuple[str, ...]
    sizes: tuple[int, ...]
    fixed_cost: float | None
    cost_per_person: float | None

    @staticmethod
    def take(given: dict[str, Any]) -> Questions:
        """Removes them from a command's options."""
        return Questions(**{each.name: given.pop(each.name) for each in fields(Questions)})

    def __post_init__(self) -> None:
        if self.population is None and (self.years or self.discount is not None or self.costs):
            raise click.UsageError("`--years`, `--discount` and a study's costs need `--population`.")
        if not self.study and (self.sizes or self.costs):
            raise click.UsageError("`--sizes`, `--fixed-cost` and `--cost-per-person` need `--study`.")
        if self.costs and min(self.costs) < 0:
            raise click.UsageError("A study's cost cannot be negative.")

    @property
    def costs(self) -> tuple[float, float] | None:
        if self.fixed_cost is None and self.cost_per_person is None:
            return None
        return self.fixed_cost or 0, self.cost_per_person or 0

    def people(self, cohort: float | None, discount: float) -> Population:
        """The arguments hold unless an option replaces them."""
        cohort, discount = (
            cohort if self.cohort is None else self.cohort,
            discount if self.discount is None else self.discount,
        )
        return Population(cohort, self.population, self.years or 1, discount)

    def answer(self, sample: Sample, population: Population, seed: int, settings: Settings | None = None) -> Findings:
        """Prints the warnings."""
        groups = [sample.group(text) for text in self.params]
        measurements = [read_measurement(text, sample, settings) for text in self.study]
        valuer, research = Valuer(sample), None
        information = value_information(valuer, groups, console.progress_bar)
        console.warn(information.warnings)
        if measurements:
            research = value_study(
                valuer, measurements, self.sizes or SIZES, population, self.costs, seed, console.progress_bar
            )
            console.warn(research.warnings)
        return Findings(information, population, research=research)
