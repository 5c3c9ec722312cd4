"""What changed between two versions of a spec, and how far each change moves incremental net benefit."""

from __future__ import annotations

import difflib
from dataclasses import dataclass, replace
from typing import Literal

from ...dsl.diagnostics import Diagnostic, SpecError
from ...dsl.revisions import INPUTS, Key, Part, assemble, parts_of
from .context import Context
from .evaluation import evaluate
from .rereading import read_again

# Statements that are no part of any result.
_INERT = ("title", "expect", "observe", "scenario", "budget")
# New names do nothing until a change uses them, so each change is tried with all of them in place.
_DEFINITIONS = ("param", "let", "table", "dimension")

Benefits = dict[str, float]


@dataclass(frozen=True)
class Change:
    """`moves` is what this change alone, made to the old spec, does to each strategy's incremental net benefit."""

    kind: str
    name: str
    how: Literal["added", "removed", "changed"]
    removed: tuple[str, ...]
    added: tuple[str, ...]
    moves: Benefits | None = None
    remark: str = ""

    @property
    def is_input(self) -> bool:
        return self.kind in INPUTS


@dataclass(frozen=True)
class Revision:
    """Net benefit is at `wtp`, minus that of `reference`; with a single strategy, it is the net benefit itself."""

    wtp: float
    draws: int
    reference: str | None
    changes: list[Change]
    before: Benefits
    after: Benefits
    best: tuple[str, str]
    warnings: list[Diagnostic]

    @property
    def total(self) -> Benefits:
        return {name: self.after[name] - value for name, value in self.before.items()}

    @property
    def remainder(self) -> Benefits:
        """What the changes do together beyond their sum, and those that could not be tried alone."""
        return {
            name: move - sum(each.moves[name] for each in self.changes if each.moves)
            for name, move in self.total.items()
        }


def compare_versions(old: Context, new: Context) -> Revision:
    """Both are valued at the old version's first threshold, on its seed and number of draws."""
    shared = [name for name in old.strategies if name in new.strategies]
    reference = shared[0] if len(shared) > 1 else None
    request = replace(old.request, wtp=old.valuation.wtp[:1], seed=old.executor.seed, draws=old.executor.draws)

    def benefits(context: Context) -> tuple[Benefits, str]:
        appraisal = evaluate(context.asked(path=context.request.path)).appraisal
        nmb = dict(zip(context.strategies, map(float, appraisal.benefits[0].nmb.mean), strict=True))
        return {
            name: nmb[name] - (nmb[reference] if reference else 0) for name in shared if name != reference
        }, appraisal.best[0]

    (before, old_best), (after, new_best) = benefits(old), benefits(new)
    was, now = parts_of(old.model), parts_of(new.model)
    keys = [key for key in {**was, **now} if key not in was or key not in now or was[key].meaning != now[key].meaning]
    groundwork = was | {key: part for key, part in now.items() if key not in was and key[0] in _DEFINITIONS}

    def alone(key: Key, change: Change) -> Change:
        inert = key[0] in _INERT and key != ("scenario", request.scenario)
        if inert or not before or (change.how != "changed" and key[0] in (*_DEFINITIONS, "strategy")):
            return change
        for others in (was, groundwork):
            parts = {each: part for each, part in others.items() if each != key or key in now} | {
                each: now[each] for each in [key] if each in now
            }
            try:
                model = read_again(request, statements=assemble(parts))
                if set(shared) <= set(model.strategy_dim.levels):
                    moved = benefits(Context.of(request, model))[0]
                    return replace(change, moves={name: moved[name] - value for name, value in before.items()})
            except SpecError:
                continue
        return replace(change, remark="This cannot be tried without other changes.")

    changes = []
    with old.executor.progress("Trying each change", len(keys)) as advance:
        for key in keys:
            changes.append(alone(key, _describe(key, was.get(key), now.get(key))))
            advance(1)
    return Revision(
        request.wtp[0],
        old.executor.draws,
        reference,
        changes,
        before,
        after,
        (old_best, new_best),
        _caveats(old, new, shared),
    )


def _describe(key: Key, was: Part | None, now: Part | None) -> Change:
    before, after = was.lines if was else (), now.lines if now else ()
    edits = [edit for edit in difflib.SequenceMatcher(None, before, after).get_opcodes() if edit[0] != "equal"]
    removed = tuple(line for _, first, end, _, _ in edits for line in before[first:end])
    added = tuple(line for _, _, _, first, end in edits for line in after[first:end])
    return Change(*key, "changed" if was and now else "added" if now else "removed", removed, added)


def _caveats(old: Context, new: Context, shared: list[str]) -> list[Diagnostic]:
    def spreads(context: Context) -> tuple[object, ...]:
        priors = {name: each.prior.span.text for name, each in context.model.inputs.items() if each.prior}
        return priors, {(each.first, each.second, each.rank) for each in context.model.correlations}

    pairs = {
        "reference strategy": (old.strategies[0], new.strategies[0]),
        "effect": (old.valuation.effect_label, new.valuation.effect_label),
        "perspective": (old.valuation.perspective, new.valuation.perspective),
        "threshold": (old.valuation.wtp[0], new.valuation.wtp[0]),
    }
    messages = [f"The {what} has changed from {was} to {now}." for what, (was, now) in pairs.items() if was != now]
    if not shared:
        messages.append("The two versions have no strategy in common, so no net benefit is compared.")
    if not old.executor.draws and spreads(old) != spreads(new):
        messages.append("A distribution has changed, which the base case may not show. Add `--draws 1000` to see it.")
    return [Diagnostic("W351", message) for message in messages]
