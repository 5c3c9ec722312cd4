"""The `budget` block: each year's entrants, shared among the strategies and followed on their own clock."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....compiler import starting_occupancy
from ....dsl import ir
from ....dsl.diagnostics import Diagnostic, listing, refuse
from ....dsl.durations import duration
from ....dsl.model import Budget, Model
from ...execution.loading import LoadedModel
from ...execution.sampling import Inputs

_TOLERANCE = 1e-9


def _block(model: Model) -> Budget:
    assert model.budget
    return model.budget


def _evaluated(model: Model, nodes: Sequence[ir.Node], inputs: Inputs) -> np.ndarray:
    """The nodes' values, with the axes (node, strategy or 1, draw or 1)."""
    values = ir.evaluate(nodes, {("input", name): x for name, x in inputs.items()})
    axes = (model.strategy_dim, ir.DRAW)
    return np.stack(np.broadcast_arrays(*(ir.align(values[node], node.dims, axes) for node in nodes)))


def _people_and_shares(model: Model, inputs: Inputs, years: int) -> tuple[np.ndarray, np.ndarray]:
    """The eligible people, with the axes (year, draw), and their shares, with (market, strategy, year, draw)."""
    block, names = _block(model), model.strategy_dim.levels
    nodes = [
        market[name][year] if name in market else ir.ZERO
        for market in (block.current, block.proposed)
        for name in names
        for year in range(years)
    ]
    values = _evaluated(model, [*block.eligible[:years], *nodes], inputs)[:, 0]
    people, shares = values[:years], values[years:].reshape(2, len(names), years, -1)
    if not ((people >= 0).all() and (shares >= -_TOLERANCE).all() and (np.abs(shares.sum(1) - 1) <= _TOLERANCE).all()):
        message = "In some draws a number of people or a share is negative, or the shares do not sum to 1."
        refuse("E701", message, "Give one strategy `rest`, and bound the distributions.", block.span)
    return people, shares


def in_markets(model: Model, inputs: Inputs, own: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """Each market's yearly amounts: the convolution of each year's entrants with a person's amounts since entry.

    The axes go from (outcome, strategy, year since entry, draw) to (outcome, market, budget year, draw).
    `own` is what the model's whole starting population earns, and `shared` what the programme does.
    """
    years = own.shape[2]
    people, shares = _people_and_shares(model, inputs, years)
    starting = ir.total(ir.reduce("sum", node, model.strata) for node in starting_occupancy(model).values())
    population = _evaluated(model, [starting], inputs)[0]
    if not (population > 0).all():
        fix = "Put people in `initial`, or add `--ignore-block`."
        refuse(
            "E813", "Nobody is in the model at its start, so it gives no cost for each person.", fix, _block(model).span
        )
    each = own / population[:, None]
    in_use = np.logical_or.accumulate(shares > _TOLERANCE, axis=2)
    opening = np.diff(in_use.astype(float), axis=2, prepend=0)
    result = np.zeros((len(own), 2, years, own.shape[-1]))
    for entry in range(years):
        for weight, amounts in ((shares[:, :, entry] * people[entry], each), (opening[:, :, entry], shared)):
            result[:, :, entry:] += np.einsum("ms...,osy...->omy...", weight, amounts[:, :, : years - entry])
    return result


def at_base(loaded: LoadedModel, years: int) -> tuple[list[float], dict[str, dict[str, list[float]]]]:
    """The eligible people, and each market's shares by strategy."""
    people, shares = _people_and_shares(loaded.model, loaded.base_inputs(), years)
    names = loaded.model.strategy_dim.levels
    return people[:, 0].tolist(), {
        market: {name: row.tolist() for name, row in zip(names, own[..., 0], strict=True) if row.any()}
        for market, own in zip(("current", "proposed"), shares, strict=True)
    }


def shared_outcomes(model: Model, names: Sequence[str]) -> list[str]:
    """The outcomes with amounts that belong to the programme rather than to people."""
    return [
        each.name
        for each in model.outcomes
        if each.name in names and any(reward.kind in ("overall", "upfront") for reward in each.rewards)
    ]


def remarks(model: Model, names: Sequence[str]) -> list[str]:
    if not (shared := shared_outcomes(model, names)):
        return []
    return [
        f"The `overall` and `upfront` amounts of {listing(shared)} do not grow with people. "
        "A market pays a strategy's in full, from the first year in which it has a share."
    ]


def caveats(loaded: LoadedModel, names: Sequence[str], years: int) -> list[Diagnostic]:
    """Refuses a model whose results cannot be put per person, and warns where that is only approximate."""
    model, settings, found = loaded.model, loaded.model.settings, []
    flows = [line for line in model.transitions if line.kind == "flow" and _may_flow(loaded, line.value)]
    for line in flows:
        if line.source is None:
            message = "These arrivals would be counted on top of each year's eligible people."
            refuse("E813", message, "Set this flow to 0, or add `--ignore-block` to use it instead.", line.span)
    formulas = model.expressions("transition", "branch", "reward")
    values = [each.node for each in formulas if each.outcome is None or each.outcome.name in names]
    if flows or any(value.reads & {"state", "so_far"} for value in values):
        message = (
            "People here affect each other, through transmission or a limited supply, so amounts are not in "
            "proportion to their number. The budget scales them all the same."
        )
        found.append(Diagnostic("W317", message, None, "Write each market as a strategy, and add `--ignore-block`."))
    if model.has_time and settings.horizon < years * settings.year_length - settings.cycle / 2:
        message = (
            f"The horizon is {duration(settings.horizon, settings)}, so people cost nothing after that, "
            f"although the budget covers {years} {'years' if years > 1 else 'year'}."
        )
        found.append(Diagnostic("W316", message, None, "Lengthen the horizon, unless their care is over by then."))
    return found


def _may_flow(loaded: LoadedModel, node: ir.Node) -> bool:
    if node.reads - {"input"}:
        return True
    return bool(ir.evaluate([node], {("input", name): x for name, x in loaded.base_inputs().items()})[node].any())
