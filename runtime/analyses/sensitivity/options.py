"""The options that the sweeps share, and their checks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ....dsl.diagnostics import refuse
from ....dsl.usage import refuse_unknown, refuse_value
from ..interface import option
from .parameters import Bounds


def range_option(flag: str = "--range", whose: str = "the parameter's") -> Any:
    return option(flag, f"The ends, in {whose} own unit.", kind="pair", metavar="LOW HIGH")


def how_option(flag: str = "--as") -> Any:
    return option(flag, "Give all cells one value, or multiply them.", kind=("value", "factor"))


def alone_option() -> Any:
    return option("--alone", "Do not let correlated parameters follow.", kind="flag")


def strategy_option() -> Any:
    return option("--strategy", "Show only this one; repeatable.", metavar="NAME", repeatable=True)


def require_rising(flag: str, bounds: Bounds | None) -> None:
    if bounds and not bounds[0] < bounds[1]:
        message = f"`{flag}` cannot run from {bounds[0]:g} to {bounds[1]:g}."
        refuse_value(message, "The low end comes first, and must be below the high end.")


def require_between(flag: str, count: int | None, least: int, most: int) -> None:
    if count is not None and not least <= count <= most:
        refuse_value(f"`{flag}` cannot be {count}.", f"Write a whole number from {least} to {most:,}.")


def require_comparison(strategies: Sequence[str]) -> None:
    if len(strategies) < 2:
        refuse("E812", "The spec has only one strategy, so there is no decision.", "Add a second `strategy`.")


def chosen_strategies(strategies: Sequence[str], names: Sequence[str]) -> list[int]:
    """The positions of the strategies that `--strategy` names; all if it names none."""
    for name in names:
        if name not in strategies:
            refuse_unknown("strategy", name, strategies)
    return [index for index, name in enumerate(strategies) if not names or name in names]
