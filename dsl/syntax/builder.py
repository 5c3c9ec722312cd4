"""Turns Lark's parse tree into the typed syntax tree."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable
from typing import Any

from lark import Token, Tree

from ..limits import NESTING
from ..source import Source, Span
from . import tree as t


class TooDeep(Exception):
    """An expression is nested beyond the limit."""

    def __init__(self, span: Span) -> None:
        self.span = span


def _number(span: Span, token: Token) -> t.Number:
    digits = token.replace("_", "").replace("−", "-")
    percent = digits.endswith("%")
    return t.Number(span, float(digits.rstrip("%")) / (100 if percent else 1), percent)


def _words(text: t.Text | None) -> str:
    return text.text if text else ""


def _assign(span: Span, first: t.Name, second: t.Name | None, value: t.Expr) -> t.Assign:
    return t.Assign(span, first, second, value) if second else t.Assign(span, None, first, value)


def _pooled(span: Span, *parts: Any) -> t.Transition:
    *sources, target, kind, value = parts
    return t.Transition(span, tuple(sources[::2]), target, str(kind), value, pooled=True)


def _listed(span: Span, *items: Any) -> tuple[Any, ...]:
    return items


def _only(span: Span, item: Any) -> Any:
    return item


_RULES: dict[str, Callable[..., Any]] = {
    "start": _listed,
    "block": _listed,
    "entries": _listed,
    "commas": _listed,
    "option": _only,
    "dims": _only,
    "select": _only,
    # An accent may be typed with its letter, or pasted as a mark of its own.
    "name": lambda s, token: t.Name(s, unicodedata.normalize("NFC", str(token))),
    "text": lambda s, token: t.Text(s, token[1:-1]),
    "row": lambda s, token: t.Text(s, str(token).rstrip()),
    "number": _number,
    "group": t.Bracketed,
    "vector": t.Vector,
    "unary": lambda s, sign, operand: t.Unary(s, sign.replace("−", "-"), operand),
    "binary": lambda s, left, sign, right: t.Binary(s, sign.replace("−", "-"), left, right),
    "conditional": t.Conditional,
    "timed": lambda s, amount, unit: t.Timed(s, amount, unit.removesuffix("s")),
    "per": lambda s, amount, count, unit: t.Per(s, amount, count, unit.removesuffix("s")),
    "pick": t.Pick,
    "selected": t.Selected,
    "column": t.TableColumn,
    "keyword": t.Keyword,
    "lookup": t.Lookup,
    "call": t.Call,
    "reduction": t.Reduction,
    "key": t.LevelKey,
    "other": lambda s: t.LevelKey(s, None, None),
    "case": t.Case,
    "by_name": t.ByName,
    "by_position": t.ByPosition,
    "assign": _assign,
    "model": t.Header,
    "include": t.Include,
    "file": t.File,
    "dimension_levels": t.Dimension,
    "dimension_twin": lambda s, name, like: t.Dimension(s, name, like=like),
    "dimension_file": lambda s, name, file: t.Dimension(s, name, file=file),
    "strata": t.Strata,
    "table": lambda s, name, dims, along, linear, content: t.Table(s, name, dims or (), along, bool(linear), content),
    "param": lambda s, names, dims, value, prior, low, high, note: t.Param(
        s, names, dims or (), value, prior, low, high, _words(note)
    ),
    "let": lambda s, name, value, note: t.Let(s, name, value, _words(note)),
    "correlate": t.Correlate,
    "states": t.States,
    "memory": t.Memory,
    "initial": t.Initial,
    "chance": t.Chance,
    "entry": t.Branch,
    "partition": t.Partition,
    "partition_curve": lambda s, state, hazard, value: t.PartitionCurve(s, state, bool(hazard), value),
    "place": lambda s, name, picks: t.Place(s, name, picks or ()),
    "transitions": t.Transitions,
    "edge": lambda s, sources, target, kind, value, over: t.Transition(s, sources, target, str(kind), value, over),
    "stop": lambda s, sources, target, value, clock, at: t.Transition(
        s, sources, target, "share", value, clock=clock, at=at
    ),
    "pooled": _pooled,
    "outcome": lambda s, kind, name, label, rewards: t.Outcome(s, str(kind), name, _words(label), rewards),
    "stay": lambda s, places, value: t.Reward(s, "stay", places, value),
    "every": lambda s, places, value, period, clock: t.Reward(s, "every", places, value, period=period, clock=clock),
    "enter": lambda s, places, value: t.Reward(s, "enter", places, value),
    "move": lambda s, places, target, value: t.Reward(s, "move", places, value, target),
    "overall": lambda s, value: t.Reward(s, "overall", (), value),
    "upfront": lambda s, value: t.Reward(s, "upfront", (), value),
    "peak": lambda s, name, label, value: t.Peak(s, name, _words(label), value),
    "perspective": t.Perspective,
    "sweep": t.Sweep,
    "strategy": lambda s, name, label, parents, sweeps, overrides: t.Strategy(
        s, name, _words(label), parents or (), sweeps or (), overrides or ()
    ),
    "scenario": lambda s, name, label, overrides: t.Scenario(s, name, _words(label), overrides),
    "expect": lambda s, strategy, outcome, value, within, note: t.Expect(
        s, strategy, outcome, value, within, _words(note)
    ),
    "observe": lambda s, data, likelihood, note: t.Observe(s, data, likelihood, _words(note)),
    "budget": t.Budget,
    "budget_line": t.BudgetLine,
}


def build(parsed: Any, source: Source, depth: int = 0) -> Any:
    if not isinstance(parsed, Tree):
        return parsed
    span = source.span(0, 0) if parsed.meta.empty else source.span(parsed.meta.start_pos, parsed.meta.end_pos)
    if depth > NESTING:
        raise TooDeep(span)
    return _RULES[str(parsed.data)](span, *[build(child, source, depth + 1) for child in parsed.children])
