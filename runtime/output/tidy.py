"""An appraisal as long tables, keyed by name."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...dsl.model import Parameter
from ...dsl.priors import cell_labels
from ..analyses.appraisal import Appraisal
from ..analyses.context import Context
from ..document.table import Table
from ..execution.statistics import Summary
from ..execution.streams import BLOCK


def summary_table(appraisal: Appraisal) -> Table:
    """`measure` is "cost", "effect", "outcome", "nmb" or "inmb"; `name` and `wtp` say which."""
    valuation, base = appraisal.valuation, appraisal.base
    measures: list[tuple[str, str | None, float | None, np.ndarray | None, Summary]] = [
        ("cost", valuation.perspective, None, valuation.cost_of(base) if base else None, appraisal.cost_summary),
        ("effect", valuation.effect, None, valuation.effect_of(base) if base else None, appraisal.effect_summary),
    ]
    measures += [
        ("outcome", name, None, base[name] if base else None, each) for name, each in appraisal.summaries.items()
    ]
    for wtp, benefit in zip(valuation.wtp, appraisal.benefits, strict=True):
        nmb = valuation.nmb_of(base, wtp) if base else None
        measures += [
            ("nmb", None, wtp, nmb, benefit.nmb),
            ("inmb", None, wtp, None if nmb is None else nmb - nmb[0], benefit.inmb),
        ]
    rows = [
        (
            strategy,
            measure,
            name,
            wtp,
            None if at_base is None else float(at_base[index, 0]),
            *(summary.at(index).values() if appraisal.psa else [None] * 4),
        )
        for index, strategy in enumerate(appraisal.strategies)
        for measure, name, wtp, at_base, summary in measures
    ]
    return Table(("strategy", "measure", "name", "wtp", "base", "mean", "sd", "lower", "upper"), rows)


def ranking_table(appraisal: Appraisal) -> Table:
    names = appraisal.strategies
    rows = [
        (
            names[each.index],
            each.cost,
            each.effect,
            each.status,
            None if each.comparator is None else names[each.comparator],
            each.step.icer if each.step else None,
            each.against_reference.cost,
            each.against_reference.effect,
            each.against_reference.icer,
            each.against_reference.quadrant,
        )
        for each in appraisal.ranking
    ]
    against = ("cost_vs_reference", "effect_vs_reference", "icer_vs_reference", "quadrant")
    return Table(("strategy", "cost", "effect", "status", "comparator", "icer", *against), rows)


def ceac_table(appraisal: Appraisal) -> Table:
    rows = [
        (
            each.wtp,
            name,
            float(each.p_best[index]),
            float(each.p_beats_reference[index]),
            int(index == each.best),
            each.evpi,
        )
        for each in (appraisal.curves if appraisal.psa else [])
        for index, name in enumerate(appraisal.strategies)
    ]
    return Table(("wtp", "strategy", "p_best", "p_beats_reference", "on_frontier", "evpi"), rows)


def _drawn(context: Context) -> list[Parameter]:
    return [each for name, each in context.model.inputs.items() if each.prior or name in context.loaded.given]


def draw_columns(context: Context, appraisal: Appraisal) -> tuple[str, ...]:
    return (
        *("draw", "strategy", "cost", "effect"),
        *(f"outcome:{name}" for name in appraisal.psa or ()),
        *(f"param:{each.name}{label}" for each in _drawn(context) for label in cell_labels(each.dims)),
    )


def _each_draw(context: Context, appraisal: Appraisal) -> Iterator[tuple[int, dict[str, list[float]], list[float]]]:
    """Its number, each strategy's totals, and its parameters, which are drawn again so that none need be kept."""
    sampler, drawn, arrays = (
        context.executor.sampler(),
        _drawn(context),
        (appraisal.cost, appraisal.effect, *appraisal.totals.values()),
    )
    with context.executor.progress("Writing the draws", appraisal.draws) as advance:
        for start in range(0, appraisal.draws, BLOCK):
            stop = min(start + BLOCK, appraisal.draws)
            inputs = sampler.sample(start, stop)
            cells = [
                np.broadcast_to(x, stop - start)
                for each in drawn
                for x in inputs[each.name].reshape(each.base.size, -1)
            ]
            values = np.array(cells).reshape(len(cells), stop - start).T.tolist()
            totals = np.stack([x[:, start:stop] for x in arrays]).T.tolist()
            for draw, (by_strategy, parameters) in enumerate(zip(totals, values, strict=True), start + 1):
                yield draw, dict(zip(appraisal.strategies, by_strategy, strict=True)), parameters
            advance(stop - start)


def draw_rows(context: Context, appraisal: Appraisal) -> tuple[tuple[str, ...], Iterator[tuple[Any, ...]]]:
    """The columns, and a row for each draw and strategy."""
    draws = _each_draw(context, appraisal)
    rows = ((draw, name, *own, *parameters) for draw, totals, parameters in draws for name, own in totals.items())
    return draw_columns(context, appraisal), rows


def draw_lines(context: Context, appraisal: Appraisal) -> Iterator[str]:
    """The same rows as lines of CSV. Printing numbers is the slow part, and a draw's parameters are printed once."""
    for draw, totals, parameters in _each_draw(context, appraisal):
        ending = ",".join(["", *map(repr, parameters)])
        yield from (f"{draw},{name},{','.join(map(repr, own))}{ending}\n" for name, own in totals.items())
