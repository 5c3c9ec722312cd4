"""The sections on what the decision depends on: the tornado, the scenarios and the value of information."""

from __future__ import annotations

from collections.abc import Iterator

from ....dsl.diagnostics import listing
from ...document.numbers import decimals_for, figures, number, percent, plain
from ...document.style import with_currency
from ...output.figures.information import evpi_figure, evppi_figure
from ...output.figures.tornado import scenarios_figure, tornado_figure
from ..sensitivity.oneway import Bar, Oneway
from ..sensitivity.scenarios import Case
from ..voi.evppi import FEWEST_DRAWS, Valuer, value_information
from ..voi.sample import sample_of
from . import wording
from .blocks import Block, Cell, Fold, Live, Notice, Picture, Prose, grid, strategy_cell
from .dossier import ReportContext
from .results import ratio, with_threshold

_MOST_TORNADOES, _BARS = 4, 12
_MOST_MARKS = 120


def _stays(dossier: ReportContext, whose: str) -> str:
    return "" if dossier.no_trade_off else f" {whose} not follow the slider."


def _turning_ends(result: Oneway) -> list[tuple[Bar, int, str]]:
    """The ends at which another strategy is the best than in the base case, with that strategy."""
    wtp = result.valuation.wtp[0]
    best = result.best(result.cost, result.effect, wtp)
    ends = [(bar, end, result.best(bar.cost[:, end], bar.effect[:, end], wtp)) for bar in result.bars for end in (0, 1)]
    return [(bar, end, winner) for bar, end, winner in ends if winner and winner != best]


def tornado(dossier: ReportContext) -> Iterator[Block]:
    valuation = dossier.valuation
    if not (valuation.costs or valuation.effect):
        yield Prose("The model has no cost and no effect to follow.")
        return
    result = dossier.oneway
    if isinstance(result, Notice) or not result.bars:
        yield result if isinstance(result, Notice) else Prose("No input has a range or a distribution to vary over.")
        return
    wtp = valuation.wtp[0]
    yield Prose(
        "Each input goes to the ends of its range, or else of its 95% interval, in the base case"
        f"{wording.at_threshold(valuation, wtp)}.{_stays(dossier, 'This section does')}"
    )
    yield from dossier.warn(result.warnings)
    benefit = wtp * result.effect - result.cost
    first, *others = sorted(result.compared, key=lambda index: -benefit[index])
    yield _tornado(dossier, result, first)
    if others:
        shown = others[: _MOST_TORNADOES - 1]
        rest = [Prose("`hem oneway` draws those of the other strategies.")] * (len(shown) < len(others))
        names = ", ".join(result.strategies[index] for index in shown)
        yield Fold(f"The same for {names}", [*(_tornado(dossier, result, index) for index in shown), *rest])
    if len(result.strategies) > 1:
        yield from _switches(result)
    if result.skipped:
        yield Prose(f"Not varied, for want of a range or a distribution: {listing(result.skipped)}.")
    yield from map(Prose, result.remarks)


def _tornado(dossier: ReportContext, result: Oneway, index: int) -> Picture | Prose:
    if not result.swings(index, result.valuation.wtp[0])[0].width:
        return Prose(f"No input moves the net benefit of {result.comparison(index)}.")
    figure = tornado_figure(result, index, _BARS)
    if not result.valuation.effect:
        figure.axes[0].set_xlabel(with_currency("Cost, with its sign turned", result.valuation.currency))
    return dossier.gallery.add(figure, f"The inputs that most move the net benefit of {result.comparison(index)}.")


def _switches(result: Oneway) -> list[Block]:
    best, names = result.best(result.cost, result.effect, result.valuation.wtp[0]), result.strategies
    rows = [
        (
            bar.label,
            f"{figures(bar.values[end])} {bar.unit}" if bar.values else ("low", "high")[end],
            strategy_cell(names, names.index(winner)),
        )
        for bar, end, winner in _turning_ends(result)
    ]
    unchanged = [Prose(f"The best strategy is `{best}` in the base case, and at every end that could be run.")]
    return grid(f"Ends at which {best} is no longer the best", ["Input", "At", "Best"], "cnt", rows) or [*unchanged]


def scenarios(dossier: ReportContext) -> Iterator[Block]:
    result, failures = dossier.scenarios
    yield from failures
    if result is None:
        yield from [] if failures else [Prose("The spec has no scenarios.")]
        return
    yield Prose(f"Each scenario runs every strategy again.{_stays(dossier, 'This section does')}")
    yield from dossier.warn(result.warnings)
    rows = [
        (
            case.name,
            case.label * (case.label != case.name),
            "\n".join(f"{name} = {value}" for name, value in case.changes.items()),
            *_choice(dossier, case),
        )
        for case in result.cases
    ]
    columns = ["Scenario", "Description", "What it changes", "Threshold", "Best", "Probability best"]
    yield from grid("The scenarios", columns, "ttcntn", rows)
    valuation, names = dossier.valuation, dossier.context.strategies
    if valuation.effect and len(result.cases) * len(names) <= _MOST_MARKS:
        yield dossier.gallery.add(scenarios_figure(result), "Net monetary benefit in each scenario.")
    if valuation.costs or valuation.effect:
        cost, effect = wording.in_currency("Cost", valuation), wording.effect_heading(valuation)
        columns = ["Scenario", "Strategy", cost, effect, "ICER", wording.in_currency("NMB", valuation)]
        caption = f"Each strategy minus {names[0]}, by scenario" if len(names) > 1 else "Totals, by scenario"
        yield from grid(
            caption, columns, "ttnnnn", (row for case in result.cases for row in _increments(dossier, case))
        )


def _choice(dossier: ReportContext, case: Case) -> tuple[str, Cell | str, str]:
    if dossier.no_decision:
        return "", "", ""
    appraisal, chances = case.appraisal, case.appraisal.benefits[0].acceptability
    return (
        "" if dossier.no_trade_off else plain(chances.wtp),
        strategy_cell(appraisal.strategies, chances.best),
        percent(chances.p_best[chances.best]) if appraisal.psa else "",
    )


def _increments(dossier: ReportContext, case: Case) -> Iterator[list[str | Cell]]:
    appraisal, valuation = case.appraisal, dossier.valuation
    ranks = sorted(appraisal.ranking, key=lambda each: each.index)
    for rank in ranks[1:] or ranks:
        step = rank.against_reference if rank.index else rank
        weighed = (
            ["", ""]
            if dossier.no_trade_off
            else [ratio(rank.against_reference), number(appraisal.benefits[0].inmb.mean[rank.index])]
        )
        amounts = number(step.cost) * bool(valuation.costs), number(step.effect) * bool(valuation.effect)
        yield [case.name * (rank.index < 2), strategy_cell(appraisal.strategies, rank.index), *amounts, *weighed]


def information(dossier: ReportContext) -> Iterator[Block]:
    valuation, appraisal, context = dossier.valuation, dossier.appraisal, dossier.context
    if reason := dossier.no_decision or dossier.no_draws:
        yield Prose(reason)
        return
    yield Live("evpi", dossier.verdict.texts["evpi"])
    yield Prose(
        "It is the gain expected from choosing with every input known, for the people modelled, and so the most that "
        "research on those inputs could be worth to them. `hem voi` scales it to a population, and values a study."
    )
    if not dossier.no_trade_off:
        yield with_threshold(dossier, evpi_figure(appraisal), "EVPI, by willingness to pay.", "evpi")
    if appraisal.draws < FEWEST_DRAWS:
        yield Prose(f"The value of information on single inputs needs at least {FEWEST_DRAWS} draws.")
        return
    if not any(each.acceptability.evpi for each in appraisal.benefits):
        at = wording.at_threshold(valuation, valuation.wtp[0])
        yield Prose(f"One strategy is the best in every draw{at}, so the draws show no value in any one input there.")
        return
    found = dossier.attempt(
        "The value of information on single inputs",
        lambda: value_information(Valuer(sample_of(context, appraisal)), progress=context.executor.progress),
    )
    if isinstance(found, Notice):
        yield found
        return
    yield from dossier.warn(found.warnings)
    if valuation.effect:
        caption = f"The value of perfect information on one input (EVPPI).{_stays(dossier, 'This does')}"
        yield dossier.gallery.add(evppi_figure(found), caption)
    decimals, shown = decimals_for(found.evpi.value), range(len(valuation.wtp[:4]) if valuation.effect else 1)
    rows = [
        [label, *(number(x[k], decimals) for k in shown for x in estimate)]
        for label, estimate in {"(all inputs)": found.evpi, **found.evppi}.items()
    ]
    headings = [f"At {plain(valuation.wtp[k])}" if valuation.effect else "Value" for k in shown]
    columns = ["Input", *(each for heading in headings for each in (heading, "Standard error"))]
    note = "Estimated by regression on the draws. Values of single inputs do not add up."
    yield from grid(wording.in_currency("EVPPI", valuation), columns, "c" + "nn" * len(shown), rows, note)
