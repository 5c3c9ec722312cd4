"""`draws.csv`: each draw's totals for each strategy, with the parameters drawn."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...dsl.model import Parameter
from ...dsl.priors import cell_labels
from ..execution.streams import BLOCK
from .appraisal import Appraisal
from .context import Context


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
