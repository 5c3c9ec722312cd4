"""The options that the commands for sensitivity analysis share."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from .options import Amount, F, require_strategies

if TYPE_CHECKING:
    from ..analyses.context import Context

alone = click.option("--alone", is_flag=True, help="Do not let correlated parameters follow.")
strategies = click.option("--strategy", "shown", multiple=True, metavar="NAME", help="Show only this one; repeatable.")


def _rising(ctx: click.Context, param: click.Parameter, ends: tuple[float, float] | None) -> Any:
    if ends and not ends[0] < ends[1]:
        raise click.BadParameter("The low end comes first, and must be below the high end.")
    return ends


def span_option(suffix: str = "", whose: str = "the parameter's") -> Callable[[F], F]:
    name, words = f"span{suffix.replace('-', '_')}", f"The ends, in {whose} own unit."
    return click.option(
        f"--range{suffix}", name, type=Amount(), nargs=2, metavar="LOW HIGH", callback=_rising, help=words
    )


def how_option(suffix: str = "") -> Callable[[F], F]:
    name, words = f"how{suffix.replace('-', '_')}", "Give all cells one value, or multiply them."
    return click.option(f"--as{suffix}", name, type=click.Choice(["value", "factor"]), help=words)


def chosen(context: Context, names: tuple[str, ...]) -> list[int]:
    """The positions of the strategies that `--strategy` names; all if it names none."""
    require_strategies(context, names)
    return [index for index, name in enumerate(context.strategies) if not names or name in names]
