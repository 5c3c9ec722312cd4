"""Puts the workbook together, and saves it only if its formulas give what the kernel gives."""

from __future__ import annotations

import io
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError, FileSizeError

from ....dsl.diagnostics import refuse
from ...document.workbook import PsaRecord, WorkbookContent
from ...files import replacing
from . import input_sheets, outcome_sheets, record_sheets, trace_sheets
from .contents import Contents
from .limits import WITHOUT_WORKBOOK
from .result_sheets import write_results
from .sheet import Book, Sheet, as_text

_AGREEMENT = 1e-8
_DEEPEST_STACK = 50_000

_ABOUT = {
    "Results": "The ICER table and net benefit.",
    "Inputs": "Everything that can be edited, with units and notes, and what is fixed.",
    "Outcomes": "Each outcome's total, and where it is earned.",
    "Checks": "The model's rules on its values. While one is broken there are no results.",
    "Derived": "Values worked out once from the inputs, each under a name.",
    "Tables": "The arrays and look-up tables that formulas read.",
    "Data": "Each table of data as it was read, with its file, cells and filter.",
    "Ranking": "The workings of dominance and extended dominance.",
    "PSA": "Each draw's results and parameters, as values.",
    "Spec": "The text from which this workbook was written.",
}


@dataclass(frozen=True)
class Export:
    """A saved workbook. `difference` is the largest relative one between a total of the workbook and the kernel's."""

    sheets: list[str]
    editable: int
    fixed: dict[str, str]
    difference: float


@dataclass(frozen=True)
class Draft:
    """A workbook that has not yet been compared with the kernel. `totals` are what its own formulas give."""

    data: bytes
    sheets: list[str]
    totals: dict[str, list[float]]
    failures: float
    editable: int


@contextmanager
def _deep_stack() -> Iterator[None]:
    """The translation follows the graph recursively."""
    usual = sys.getrecursionlimit()
    sys.setrecursionlimit(max(usual, _DEEPEST_STACK))
    try:
        yield
    finally:
        sys.setrecursionlimit(usual)


def work_out(content: WorkbookContent) -> Contents:
    """The formulas of a model, with their values."""
    with _deep_stack():
        return Contents(content)


def write_workbook(
    contents: Contents, kernel: Mapping[str, np.ndarray], psa: PsaRecord | None, path: Path, protected: Sequence[Path]
) -> Export:
    """`kernel` holds the base case's totals, by strategy and draw. None of the `protected` files is replaced."""
    draft = assemble(contents, psa)
    difference = _require_agreement(draft.totals, draft.failures, kernel)
    with replacing(path, protected) as file:
        file.write_bytes(draft.data)
    inputs = contents.inputs
    fixed = {inputs.titles.get(name, name): reason for name, reason in inputs.fixed.items()}
    return Export(draft.sheets, draft.editable, fixed, difference)


@contextmanager
def _scratch_folder() -> Iterator[str]:
    """XlsxWriter keeps each sheet in a temporary file, which may be on another disk than the workbook."""
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            yield scratch
    except (OSError, FileCreateError) as error:
        cause = error.args[0] if isinstance(error, FileCreateError) else error
        refuse(
            "E802",
            f"The workbook cannot be put together in {tempfile.tempdir or 'the temporary folder'}: "
            f"{(cause.strerror or str(cause)).lower()}.",
            "Make room on that disk, or set the environment variable `TMPDIR` to a folder on another.",
        )
    except FileSizeError:
        refuse("E842", "The workbook would be larger than 2 GB.", f"Use fewer draws or strata. {WITHOUT_WORKBOOK}")


def assemble(contents: Contents, psa: PsaRecord | None) -> Draft:
    saved = io.BytesIO()
    with _scratch_folder() as scratch, _deep_stack():
        # Not in a `with` block, which would go on to save a half-made workbook and so hide the first error.
        workbook = Workbook(saved, {"constant_memory": True, "tmpdir": scratch})
        try:
            workbook.set_properties({"title": as_text(contents.model.title)})
            totals, failures, editable = _write_sheets(Book(workbook), contents, psa)
            workbook.close()
        finally:
            for page in workbook.worksheets():
                with suppress(OSError):
                    if page.row_data_fh:
                        page.row_data_fh.close()
    return Draft(saved.getvalue(), [str(page.name) for page in workbook.worksheets()], totals, failures, editable)


def _write_sheets(book: Book, contents: Contents, psa: PsaRecord | None) -> tuple[dict[str, list[float]], float, int]:
    """Gives the workbook's totals, and the number of its failed checks and of its editable cells."""
    model = contents.model
    about = dict(_ABOUT)
    if not contents.layout.ranges and not contents.in_sections("table"):
        del about["Tables"]
    if not model.tables:
        del about["Data"]
    if psa is None:
        del about["PSA"]
    word = "Tree" if not model.has_time else "Trace"
    guide, sheets, guides = book.sheet("Guide"), dict[str, Sheet](), {}
    arms: list[Sheet] = []
    for title, text in about.items():
        if title == "Ranking":
            arms = [book.sheet(f"{word} {each.name}") for each in model.strategies]
            guides |= {
                sheet.name: f"{each.label}: {'who reaches each node' if word == 'Tree' else 'a row for each cycle'}."
                for sheet, each in zip(arms, model.strategies, strict=True)
            }
        sheets[title], guides[title] = book.sheet(title), text
    sheets["Inputs"].page.set_tab_color("#FFC000")
    record_sheets.write_guide(guide, contents.given, guides)
    editable = input_sheets.write_inputs(sheets["Inputs"], contents)
    input_sheets.write_derived(sheets["Derived"], contents)
    if "Tables" in sheets:
        input_sheets.write_tables(sheets["Tables"], contents)
    for number, (sheet, arm) in enumerate(zip(arms, contents.calculation.arms, strict=True)):
        if not model.has_time:
            trace_sheets.write_tree(sheet, contents, arm, model.strategies[number].label)
        else:
            trace_sheets.write_trace(sheet, contents, number)
    reader = outcome_sheets.TraceReader(contents, arms)
    failures = outcome_sheets.write_checks(sheets["Checks"], contents, reader)
    totals = outcome_sheets.write_outcomes(sheets["Outcomes"], contents, reader)
    write_results(sheets["Results"], sheets["Ranking"], contents, totals)
    if psa:
        record_sheets.write_psa(sheets["PSA"], contents, psa)
    if model.tables:
        record_sheets.write_data(sheets["Data"], model)
    record_sheets.write_spec(sheets["Spec"], model)
    return totals.outcomes, failures, editable


def _require_agreement(totals: Mapping[str, list[float]], failures: float, kernel: Mapping[str, np.ndarray]) -> float:
    fix = f"Look for a division by 0 or the log of 0, for which a spreadsheet has no infinity. {WITHOUT_WORKBOOK}"
    if failures:
        refuse("E844", "A value that the model accepts would be an error in the workbook.", fix)
    largest = 0.0
    for name, values in totals.items():
        expected = kernel[name][:, 0]
        gaps = np.abs(values - expected) / max(np.abs(expected).max(), 1e-6)
        if not gaps.max() <= _AGREEMENT:
            worst = int(np.argmax(gaps))
            found = f"{values[worst]:.10g}" if np.isfinite(values[worst]) else "an error"
            refuse("E844", f"For `{name}` the workbook would give {found}, and the model {expected[worst]:.10g}.", fix)
        largest = max(largest, float(gaps.max()))
    return largest
