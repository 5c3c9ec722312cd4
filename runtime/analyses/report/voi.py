"""The section on the value of information."""

from __future__ import annotations

from collections.abc import Iterator

from ...document.blocks import (
    Block,
    Column,
    Notice,
    Picture,
    Prose,
    ResultTable,
)
from ...document.numbers import decimals_for, plain
from ...output.figures.information import evpi_figure, evppi_figure
from .. import wording
from ..interface import Section
from ..reporting import ReportContext
from ..voi.evppi import FEWEST_DRAWS, Valuer, value_information
from ..voi.sample import sample_of


def information(report: ReportContext) -> Iterator[Block]:
    valuation, appraisal, context = report.valuation, report.appraisal, report.context
    if reason := report.no_decision or report.no_draws:
        yield Prose(reason)
        return
    yield report.live("evpi", lambda wtp: _evpi(report, wtp))
    yield Prose(
        "It is the gain expected from choosing with every input known, for the people modelled, and so the most that "
        "research on those inputs could be worth to them. `hem voi` scales it to a population, and values a study."
    )
    if not report.no_trade_off:
        yield report.with_threshold("evpi", "EVPI, by willingness to pay.", lambda: evpi_figure(appraisal))
    if appraisal.draws < FEWEST_DRAWS:
        yield Prose(f"The value of information on single inputs needs at least {FEWEST_DRAWS} draws.")
        return
    if not any(each.acceptability.evpi for each in appraisal.benefits):
        at = wording.at_threshold(valuation, valuation.wtp[0])
        yield Prose(f"One strategy is the best in every draw{at}, so the draws show no value in any one input there.")
        return
    found = report.attempt(
        "The value of information on single inputs",
        lambda: value_information(Valuer(sample_of(context, appraisal)), progress=context.executor.progress),
    )
    if isinstance(found, Notice):
        yield found
        return
    yield from report.warn(found.warnings)
    if valuation.effect:
        caption = f"The value of perfect information on one input (EVPPI).{report.stays('This does')}"
        yield Picture(caption, lambda: evppi_figure(found))
    decimals, shown = decimals_for(found.evpi.value), range(len(valuation.wtp[:4]) if valuation.effect else 1)
    rows = [
        [label, *(x[k] for k in shown for x in estimate)]
        for label, estimate in {"(all inputs)": found.evpi, **found.evppi}.items()
    ]
    headings = [f"At {plain(valuation.wtp[k])}" if valuation.effect else "Value" for k in shown]
    titles = [each for heading in headings for each in (heading, "Standard error")]
    columns = [Column("Input", kind="code"), *(Column(title, kind="number", decimals=decimals) for title in titles)]
    note = "Estimated by regression on the draws. Values of single inputs do not add up."
    yield ResultTable.of_rows(wording.in_currency("EVPPI", valuation), columns, rows, note)


def _evpi(report: ReportContext, wtp: float) -> Prose:
    valuation, evpi = report.valuation, report.benefit_at(wtp).acceptability.evpi
    at = wording.at_threshold(valuation, wtp)
    return Prose(f"The expected value of perfect information (EVPI){at} is {wording.money(valuation, evpi)}.")


SECTIONS = (Section("information", "Value of information", 120, information),)
