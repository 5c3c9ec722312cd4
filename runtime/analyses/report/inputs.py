"""The section on the inputs."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from ....dsl.priors import cell_labels
from ....dsl.syntax import tree
from ...document.blocks import (
    MOST_ROWS,
    Block,
    Column,
    Prose,
    ResultTable,
)
from ...document.numbers import short, short_range
from ...execution.statistics import summarise
from ..diagram.network import statements
from ..inputs import Input, list_inputs
from ..interface import Section
from ..reporting import ReportContext
from .equations import as_written

_FEWEST_CELLS = 4


def inputs(report: ReportContext) -> Iterator[Block]:
    model, fitted = report.model, report.context.loaded.given
    cells = [each for each in list_inputs(model) if each.role != "derived"]
    if not cells:
        yield Prose("The model has no parameters: its values stand in the equations.")
    else:
        spread = " The interval holds the central 95% of the distribution." if any(each.fit for each in cells) else ""
        yield Prose(f"Values are those before any strategy's changes.{spread}")
    if fitted:
        yield _calibrated(report)
        observed = [
            (as_written(x.data.span), as_written(x.likelihood.span), x.note) for x in statements(model, tree.Observe)
        ]
        columns = [Column("Data", kind="code"), Column("Likelihood", kind="code"), Column("Note")]
        yield ResultTable.of_rows("What they were fitted to", columns, observed)
    columns = [
        Column("Parameter", kind="code"),
        Column("Base case", kind="number"),
        Column("Unit", kind="unit"),
        Column("Distribution"),
        Column("95% interval", kind="number"),
        Column("Range", kind="number"),
        Column("Note"),
    ]
    groups = {
        "Uncertain inputs": [each for each in cells if each.fit and each.name not in fitted],
        "Fixed inputs": [each for each in cells if not each.fit and each.name not in fitted],
        "Priors of the calibrated inputs": [each for each in cells if each.name in fitted],
    }
    for caption, group in groups.items():
        yield ResultTable.of_rows(caption, columns, _input_rows(group))
    pairs = [
        (each.first, each.second, short(each.rank))
        for each in model.correlations
        if model.parameters[each.first].prior and model.parameters[each.second].prior
    ]
    columns = [Column("Of", kind="code"), Column("With", kind="code"), Column("Correlation", kind="number")]
    yield ResultTable.of_rows("Rank correlations", columns, pairs)
    tables = [
        (
            each.name.text,
            ", ".join(name.text for name in (*each.dimensions, *filter(None, [each.along]))),
            each.content.path.text if isinstance(each.content, tree.File) else "the spec, listed under Provenance",
        )
        for each in statements(model, tree.Table)
    ]
    columns = [Column("Table", kind="code"), Column("By"), Column("Source")]
    yield ResultTable.of_rows("Tables of data", columns, tables)


def _shared_out(cells: list[Input]) -> Iterator[tuple[list[Input], int]]:
    """The first cells of each parameter, and the number left out, so that one large array hides no other input."""
    groups = [list(own) for _, own in itertools.groupby(cells, lambda each: each.name)]
    most = max(map(len, groups), default=0)
    while most > _FEWEST_CELLS and sum(min(len(own), most + 1) + 1 for own in groups) > MOST_ROWS:
        most //= 2
    return ((own[:most], max(0, len(own) - most)) for own in groups)


def _input_rows(cells: list[Input]) -> Iterator[list[str]]:
    for shown, left_out in _shared_out(cells):
        first = shown[0]
        if first.levels:
            yield [f"{first.name}[{', '.join(first.levels)}]", *[""] * 5, first.note]
        for each in shown:
            label, note = (f"  {', '.join(each.levels.values())}", "") if each.levels else (each.name, each.note)
            spread = short_range(each.fit and (each.fit.lower, each.fit.upper))
            yield [label, short(each.base), each.unit, str(each.fit or ""), spread, short_range(each.range), note]
        if left_out:
            yield ["  …", *[""] * 5, f"{left_out:,} more cells, which hem inputs lists"]


def _calibrated(report: ReportContext) -> ResultTable:
    context, rows = report.context, []
    for name, draws in context.loaded.given.items():
        parameter = report.model.parameters[name]
        summary = summarise(draws.reshape(parameter.base.size, -1))
        values = zip(
            cell_labels(parameter.dims),
            context.loaded.base_inputs()[name].flat,
            summary.lower,
            summary.upper,
            strict=True,
        )
        rows += [
            (name + label, short(base), str(parameter.unit), short_range((low, high)))
            for label, base, low, high in values
        ]
    note = "These come from the posterior, which takes the place of their priors in every result."
    columns = [
        Column("Parameter", kind="code"),
        Column("Base case", kind="number"),
        Column("Unit"),
        Column("95% interval", kind="number"),
    ]
    return ResultTable.of_rows("Calibrated inputs", columns, rows, note)


SECTIONS = (Section("inputs", "Inputs", 30, inputs),)
