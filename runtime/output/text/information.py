"""The value of information as text, JSON and files."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...analyses.conventions import price_of_effect
from ...analyses.valuation import Valuation
from ...analyses.voi.evppi import Estimate, Information
from ...analyses.voi.evsi import Research
from ...analyses.voi.nested import Nested
from ...analyses.voi.population import Population
from ...document.layout import lay_out, paragraph, section
from ...document.numbers import MISSING, column, decimals_for, number, percent, plain
from ...document.table import Table
from ...render.folder import Folder


def _listed(values: np.ndarray | None) -> Any:
    return None if values is None else values.tolist()


@dataclass(frozen=True)
class Findings:
    information: Information
    population: Population
    nested: Nested | None = None
    research: Research | None = None

    @property
    def valuation(self) -> Valuation:
        return self.information.sample.appraisal.valuation

    def to_json(self) -> dict[str, Any]:
        population, evpi, evppi = self.population, self.information.evpi, self.information.evppi
        nested = self.nested
        return {
            "evpi": evpi.value.tolist(),
            "evpi_error": evpi.error.tolist(),
            **_by_name(evppi),
            "cohort": population.cohort,
            "evpi_per_person": _listed(population.for_person(evpi.value)),
            "population": population.people
            and {
                "yearly": population.yearly,
                "years": population.years,
                "discount": population.discount,
                "people": population.people,
                "evpi": _listed(population.for_all(evpi.value)),
                "evppi": {name: _listed(population.for_all(each.value)) for name, each in evppi.items()},
            },
            "nested": nested and {"outer": nested.outer, "inner": nested.inner, **_by_name(nested.evppi)},
            "study": self.research and _study_json(self.research),
        }

    def sections(self) -> list[str]:
        parts = [self._evpi_text()]
        for k, wtp in enumerate(self.valuation.wtp):
            at = f"at {price_of_effect(self.valuation, wtp)}"
            if self.information.evpi.value[k] == 0:
                parts.append(
                    paragraph(f"One strategy is the best in all draws {at}, so they show no value in information.")
                )
                continue
            parts += [self._evppi_text(k, at)] if self.information.evppi else []
            parts += [_study_text(self.research, k, at)] if self.research else []
        return parts

    def _evpi_text(self) -> str:
        population, evpi = self.population, self.information.evpi
        columns = {
            "threshold": list(map(plain, self.valuation.wtp)),
            "best now": self.information.sample.appraisal.best,
            "EVPI": column(evpi.value),
            "SE": [number(x, decimals_for(evpi.value)) for x in evpi.error],
        }
        remarks = []
        if population.cohort not in (None, 1):
            columns["for a person"] = column(evpi.value / population.cohort)
            remarks.append(
                f"Values are totals for the model's {plain(population.cohort)} people, unless headed otherwise."
            )
        elif population.cohort:
            remarks.append("Values are for one person, unless headed otherwise.")
        if (whole := population.for_all(evpi.value)) is not None:
            columns["for the population"] = column(whole)
            span = f" a year for {population.years} years"
            span += f", or {number(population.people)} when discounted at {population.discount * 100:g}%"
            remarks.append(f"The population is {plain(population.yearly or 0)} people{span * (population.years > 1)}.")
        return section("Expected value of perfect information (EVPI)", _table(columns), paragraph(" ".join(remarks)))

    def _evppi_text(self, k: int, at: str) -> str:
        evppi, evpi = self.information.evppi, self.information.evpi.value[k]
        nested, decimals = self.nested.evppi if self.nested else {}, decimals_for([evpi])
        alone = {member.label for member in self.information.sample.parameters}
        ranked = sorted(evppi, key=lambda name: (-round(evppi[name].value[k], decimals), name))
        names = [n for n in ranked if round(evppi[n].value[k], decimals) or n in nested or n not in alone]
        values = np.array([evppi[name].value[k] for name in names])
        columns = {
            "parameter": names,
            "EVPPI": [number(value, decimals) for value in values],
            "SE": [number(evppi[name].error[k], decimals) for name in names],
            "of EVPI": [percent(value / evpi) for value in values],
        }
        for position, header in enumerate(("nested", "nested SE") if nested else ()):
            columns[header] = [number(nested[n][position][k], decimals) if n in nested else MISSING for n in names]
        if (whole := self.population.for_all(values)) is not None:
            columns["for the population"] = column(whole)
        rest = ", ".join(name for name in ranked if name not in names)
        return section(
            f"The value of knowing some parameters (EVPPI) {at}",
            _table(columns) if names else "",
            paragraph(f"No value found, each on its own: {rest}.") if rest else "",
        )

    def table(self) -> Table:
        """`measure` is "evpi", "evppi" or "nested"."""
        estimates: list[tuple[str, str | None, Estimate]] = [("evpi", None, self.information.evpi)]
        estimates += [("evppi", name, each) for name, each in self.information.evppi.items()]
        estimates += [("nested", name, each) for name, each in (self.nested.evppi if self.nested else {}).items()]
        scale = self.population
        rows = [
            (
                wtp,
                measure,
                name,
                float(value),
                float(error),
                _listed(scale.for_person(value)),
                _listed(scale.for_all(value)),
            )
            for measure, name, each in estimates
            for wtp, value, error in zip(self.valuation.wtp, *each, strict=True)
        ]
        return Table(("wtp", "measure", "parameters", "value", "error", "per_person", "population"), rows)

    def write(self, folder: Folder) -> None:
        from ..figures.information import evpi_figure, evppi_figure, evsi_figure

        folder.table("voi", self.table())
        folder.figure("evpi", evpi_figure(self.information.sample.appraisal))
        if self.information.evppi:
            folder.figure("evppi", evppi_figure(self.information))
        if self.research:
            folder.table("evsi", _study_table(self.research, self.valuation))
            folder.figure("evsi", evsi_figure(self.research, self.valuation))


def _table(columns: dict[str, list[str]]) -> str:
    return lay_out(list(columns), list(zip(*columns.values(), strict=True)))


def _by_name(estimates: dict[str, Estimate]) -> dict[str, Any]:
    return {
        "evppi": {name: each.value.tolist() for name, each in estimates.items()},
        "evppi_error": {name: each.error.tolist() for name, each in estimates.items()},
    }


def _study_json(research: Research) -> dict[str, Any]:
    return {
        "measures": [each.text for each in research.measurements],
        "sizes": list(research.sizes),
        "evsi": research.evsi.value.tolist(),
        "evsi_error": research.evsi.error.tolist(),
        "evppi": research.ceiling.value.tolist(),
        "population_evsi": _listed(research.population.for_all(research.evsi.value)),
        "cost": _listed(research.costs),
        "enbs": _listed(research.enbs),
        "best_size": research.best_sizes,
    }


def _study_columns(research: Research, k: int) -> list[np.ndarray | None]:
    value, enbs = research.evsi.value[:, k], research.enbs
    return [
        value,
        research.evsi.error[:, k],
        research.population.for_all(value),
        research.costs,
        None if enbs is None else enbs[:, k],
    ]


def _study_table(research: Research, valuation: Valuation) -> Table:
    rows = [
        (wtp, size, *(None if each is None else float(each[index]) for each in columns))
        for k, wtp in enumerate(valuation.wtp)
        for columns in [_study_columns(research, k)]
        for index, size in enumerate(research.sizes)
    ]
    return Table(("wtp", "size", "evsi", "error", "population_evsi", "cost", "enbs"), rows)


def _study_text(research: Research, k: int, at: str) -> str:
    value, error, *rest = _study_columns(research, k)
    decimals = decimals_for(research.evsi.value[:, k])
    columns = {"size": list(map(plain, research.sizes))}
    columns |= {
        header: [number(x, decimals) for x in each]
        for header, each in (("EVSI", value), ("SE", error))
        if each is not None
    }
    headers = ("for the population", "study cost", "ENBS")
    columns |= {header: column(each) for header, each in zip(headers, rest, strict=True) if each is not None}
    remark = f"Without limit to its size it would be worth {number(research.ceiling.value[k], decimals)}."
    remark += " Each measurement is made on that many people." * (len(research.measurements) > 1)
    if best := research.best_sizes:
        remark += f" Best size: {best[k]:,}." if best[k] else " No size is worth its cost."
    title = f"The value of the study (EVSI) {' and '.join(each.text for each in research.measurements)}, {at}"
    return section(title, lay_out(list(columns), list(zip(*columns.values(), strict=True)), keys=0), paragraph(remark))
