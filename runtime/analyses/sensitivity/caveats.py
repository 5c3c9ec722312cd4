"""Says what moves with a lever, and what does not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....dsl.diagnostics import Diagnostic, Reporter, listing
from ....dsl.syntax.names import mentions
from ....dsl.syntax.parser import parse_option
from ..context import Context
from ..targets import Target
from .bench import SweepRunner
from .joint import is_share, partners
from .levers import SweepParameter, is_direct, values_by_strategy
from .rewriting import changes_of, own_expression


def replacing_strategies(context: Context, target: Target) -> list[str]:
    """The strategies whose value does not come from the parameter's own."""
    overriding = [index for index, each in enumerate(context.model.strategies) if target.name in each.overridden]
    if target.strategy or not overriding:
        return []
    inputs = context.loaded.base_inputs()
    if target.name not in inputs:
        owns = {name: own_expression(context, replace(target, strategy=name)) for name in context.strategies}
        return [name for name, own in owns.items() if own and not _builds_on(target.name, own)]
    values = values_by_strategy(context, target, inputs | {target.name: inputs[target.name] * np.nan})
    return [context.strategies[index] for index in overriding if np.isfinite(values[index]).all()]


def _builds_on(name: str, expression: str) -> bool:
    assign = parse_option(f"{name} = {expression}", Reporter())
    return assign is None or mentions(assign.value, name)


def caveats(context: Context, levers: Sequence[SweepParameter]) -> list[Diagnostic]:
    found = [each for lever in levers for each in _caveats(context, lever)]
    return list(dict.fromkeys(found))


def _caveats(context: Context, lever: SweepParameter) -> list[Diagnostic]:
    target, model, found = lever.target, context.model, []
    name, prior, node = target.name, target.parameter.prior, model.definitions[target.name].node
    if replacing := replacing_strategies(context, target):
        message = f"Varying `{name}` does not change {listing(replacing)}, where it has a value of its own."
        found.append(Diagnostic("W311", message, None, f"To vary that, name `{replacing[0]}.{name}`."))
    if target.parameter.role == "derived" and not (lever.factor or target.strategy):
        differs = node is not None and model.strategy_dim in node.dims and not replacing
        message = f"`{name}` is worked out from other values, and is here cut loose from them"
        message += ", so that it no longer differs between strategies." if differs else "."
        found.append(Diagnostic("W312", message, None, "To keep the link, vary one of those, or a factor on it."))
    if not is_direct(target):
        return found
    if prior and not lever.factor and name in changes_of(context):
        message = f"The values of `{name}` are those before it is changed to `{changes_of(context)[name].strip()}`."
        found.append(Diagnostic("W312", message))
    jointly = prior is not None and prior.rows is not None and len(prior.rows) * target.parameter.base.size > 1
    if (name in context.loaded.given and not is_share(target)) or jointly:
        message = "A parameter from a posterior or a file of rows is varied alone, although the others go with it."
        found.append(Diagnostic("W313", message, None, "`hem voi` respects their joint distribution."))
    elif context.loaded.given and model.observations:
        found.append(Diagnostic("W313", "The model is not calibrated again at each value."))
    return found


def companions(bench: SweepRunner, lever: SweepParameter) -> list[str]:
    """Sentences on what follows the lever."""
    name, sentences = lever.driven.name, []
    if partners(bench.context, lever.driven, bench.alone or lever.factor):
        sentences.append(
            "When a share of a Dirichlet moves, the others make room in proportion."
            if is_share(lever.driven)
            else "Correlated parameters follow the one that is varied; `--alone` holds them."
        )
    if following := [each for each in bench.followers.get(name, ()) if each not in bench.context.loaded.given]:
        sentences.append(f"The distribution or base value of {listing(following)} follows `{lever.target.name}`.")
    return sentences
