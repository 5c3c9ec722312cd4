"""Gathers what `hem export` writes into a workbook."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ...dsl.diagnostics import SpecError
from ...dsl.model import Model
from ...dsl.overrides import AddParameter, Measure, Override, Redirect, SetValue, own_assignment, unused_name
from ...dsl.syntax import tree
from ...dsl.syntax.names import mentions
from ..document.workbook import DISCOUNT_SETTINGS, DecisionRule, EditableModel, PsaRecord, WorkbookContent
from ..execution.loading import LoadedModel
from ..execution.provenance import file_hashes
from .appraisal import Appraisal
from .context import Context
from .conventions import conventions
from .draws import draw_rows
from .ranking import ROUNDING


def describe_model(context: Context) -> WorkbookContent:
    """It runs no kernel."""
    valuation = context.valuation
    rule = DecisionRule(
        costs=valuation.costs,
        effects=valuation.effect_terms,
        effect_label=valuation.effect_label,
        perspective=valuation.perspective,
        currency=valuation.currency,
        wtp=valuation.wtp,
        tie=ROUNDING,
        intervention=valuation.intervention,
    )
    return WorkbookContent(_editable(context.loaded), rule, conventions(context), file_hashes(context.loaded))


def psa_width(loaded: LoadedModel) -> int:
    """The number of columns that `record_psa` will give."""
    model = loaded.model
    drawn = sum(each.base.size for name, each in model.inputs.items() if each.prior or name in loaded.given)
    return 1 + drawn + len(model.strategies) * (2 + len(model.outcomes) + 2 * len(model.peaks))


def record_psa(context: Context, appraisal: Appraisal) -> PsaRecord:
    """The rows of `draws.csv`, with each draw's strategies side by side."""
    names, (columns, long_rows) = appraisal.strategies, draw_rows(context, appraisal)
    split = 4 + len(appraisal.totals)
    pairs, outcomes = slice(2, 4), slice(4, split)

    def with_unit(title: str) -> str:
        unit = str(context.model.inputs[title.split("[")[0]].unit)
        return f"{title} ({unit})" if unit else title

    def rows() -> Iterator[list[float]]:
        for draw, group in itertools.groupby(long_rows, lambda row: row[0]):
            listed = list(group)
            yield [draw, *(x for part in (pairs, outcomes) for row in listed for x in row[part]), *listed[0][split:]]

    titles = [
        "draw",
        *(
            f"{name}: {title.replace(':', ' ')}"
            for part in (pairs, outcomes)
            for name in names
            for title in columns[part]
        ),
        *(with_unit(title.removeprefix("param:")) for title in columns[split:]),
    ]
    return PsaRecord(
        draws=appraisal.draws,
        seed=context.executor.seed,
        mean_cost=appraisal.cost_summary.mean,
        mean_effect=appraisal.effect_summary.mean,
        p_best=[each.acceptability.p_best for each in appraisal.benefits],
        titles=titles,
        rows=rows(),
    )


@dataclass(frozen=True)
class _Addition:
    """A parameter `name` that takes the place of what `--set` calls `title`."""

    name: str
    title: str
    overrides: tuple[Override, ...]


def _editable(loaded: LoadedModel) -> EditableModel:
    original, changes = loaded.model, loaded.written_changes
    model, additions = _with_additions(loaded, [*_discounts(original), *_strategy_values(original, changes)])
    names = {each.title: each.name for each in additions}
    settings = [assign for header in model.statements if isinstance(header, tree.Header) for assign in header.settings]
    readers = (*(each.value for each in (*settings, *changes)), *_formulas(model))
    fixed = {
        names.get(title, title): "other values were worked out from it"
        for title in DISCOUNT_SETTINGS
        if mentions(readers, title)
    }
    return EditableModel(model, {name: title for title, name in names.items()}, loaded.base_values, fixed)


def _formulas(model: Model) -> tuple[tree.Statement, ...]:
    return tuple(each for each in model.statements if not isinstance(each, tree.Header | tree.Scenario))


def _discounts(model: Model) -> Iterator[_Addition]:
    for title in DISCOUNT_SETTINGS:
        if mentions(_formulas(model), title):
            name = unused_name(model, title)
            yield _Addition(name, title, (Redirect(title, name), AddParameter(name, getattr(model.settings, title))))


def _strategy_values(model: Model, changes: Sequence[tree.Assign]) -> Iterator[_Addition]:
    """One for each override in a strategy that reads no other value."""
    strategies = [each for each in model.statements if isinstance(each, tree.Strategy) and not each.sweeps]
    assigns = {(each.name.text, assign.name.text): assign for each in strategies for assign in each.overrides}
    assigns |= {(assign.strategy.text, assign.name.text): assign for assign in changes if assign.strategy}
    variables = (*model.definitions, *model.states, *DISCOUNT_SETTINGS, "time", "state_time", "so_far", "reaches")
    arrays = (*model.dimensions, *(each.name.text for each in model.statements if isinstance(each, tree.Table)))
    for (strategy, target), assign in assigns.items():
        # A decision node has no definition. A change to some cells, or a distribution, stays a formula.
        definition, whole = model.definitions.get(target), own_assignment(model.statements, changes, strategy, target)
        if definition is None or assign.picks or assign.is_distribution or whole not in (None, assign):
            continue
        if definition.node is None or any(mentions(assign.value, name) for name in variables):
            continue
        is_array = any(each.text in arrays for each in _names(assign.value))
        dims = tuple(dim.name for dim in definition.node.declared_dims) if is_array else ()
        is_zero = isinstance(assign.value, tree.Number) and not assign.value.value
        name = unused_name(model, f"{target}_in_{strategy}")
        added = AddParameter(name, Measure.of(0, definition.unit) if is_zero else assign.value, dims, span=assign.span)
        yield _Addition(name, f"{strategy}.{target}", (added, SetValue(target, name, strategy=strategy)))


def _names(piece: object) -> Iterator[tree.Name]:
    if isinstance(piece, tree.Name):
        yield piece
    elif isinstance(piece, tree.SyntaxNode | tuple | list):
        for part in piece.parts() if isinstance(piece, tree.SyntaxNode) else piece:
            yield from _names(part)


def _with_additions(loaded: LoadedModel, wanted: Sequence[_Addition]) -> tuple[Model, Sequence[_Addition]]:
    """Leaves out those that the language needs written out, such as the exponent of a duration."""

    def read(additions: Sequence[_Addition]) -> Model | None:
        try:
            return loaded.model_with(*(override for each in additions for override in each.overrides))
        except SpecError:
            return None

    model, kept = loaded.model, []
    if wanted and (whole := read(wanted)):
        return whole, wanted
    for addition in wanted:
        if wider := read([*kept, addition]):
            model, kept = wider, [*kept, addition]
    return model, kept
