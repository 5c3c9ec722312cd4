"""`hem table`: what hem sees in a file, and the statement that reads it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ...dsl.diagnostics import refuse
from ...dsl.tables import survey as surveying
from ...dsl.tables.names import listing
from ...dsl.text import FileError, quoted
from ...dsl.usage import refuse_file
from ..document import JSON_FORMAT
from ..document.blocks import Block, Column, Heading, Listing, Prose, ResultTable
from ..document.table import WIDTH
from .interface import Analysis, Job, Result, option

_MOST_COLUMNS, _MOST_BLOCKS, _MOST_SHEETS = 30, 8, 24
_VALUES, _CELL_WIDTH = 3, 14
_MARGINS = 21  # the width of all but the headers and the values


@dataclass(frozen=True)
class TableOptions:
    """Where to look."""

    sheet: str | None = option("--sheet", "The sheet of a workbook; by default the first with a table.", metavar="NAME")


@dataclass(frozen=True)
class FileSurvey(Result):
    """The tables of a file, or of one of its sheets."""

    survey: surveying.Survey

    def to_json(self) -> dict[str, Any]:
        return {
            "format": JSON_FORMAT,
            "file": str(self.survey.path),
            "form": self.survey.form,
            "sheets": list(self.survey.sheets),
            "blocks": [
                {
                    "sheet": each.sheet,
                    "cells": each.cells,
                    "title": each.title,
                    "headers": list(each.headers),
                    "kinds": list(each.kinds),
                    "keys": list(each.keys),
                    "rows": each.rows,
                    "first_rows": [list(row) for row in each.sample],
                    "notes": list(each.notes),
                    "statement": each.statement,
                }
                for each in self.survey.blocks
            ],
        }

    def document(self) -> Iterator[Block]:
        found = self.survey
        yield Heading(f"{found.path}: {found.form}")
        if len(found.sheets) > 1:
            yield Prose(f"Sheets: {listing(found.sheets, _MOST_SHEETS)}. `--sheet NAME` shows another.")
        if len(found.blocks) != 1:
            yield Prose(f"There are {len(found.blocks) or 'no'} tables here.")
        for block in found.blocks[:_MOST_BLOCKS]:
            yield from _describe(block)
        if rest := found.blocks[_MOST_BLOCKS:]:
            yield Prose(f"The others are in {listing([each.cells for each in rest])}. `--json` describes them all.")


def _describe(block: surveying.SurveyedTable) -> Iterator[Block]:
    """A row for each column, since a terminal has no room for a wide table."""
    place = f"Cells {block.cells}" if block.sheet is None else f"Sheet {quoted(block.sheet)}, cells {block.cells}"
    size = f"{block.rows:,} {'row' if block.rows == 1 else 'rows'}"
    caption = f"{place}: {size}" + (f", under {quoted(block.title, 100)}" if block.title else "")
    room = max(WIDTH - _MARGINS - max(map(len, ["Header", *block.headers[:_MOST_COLUMNS]])), _CELL_WIDTH)
    rows = [
        (
            str(k + 1),
            header or "(none)",
            f"{kind}, key" if header in block.keys else kind,
            _first_cells([row[k] if k < len(row) else "" for row in block.sample], room),
        )
        for k, (header, kind) in enumerate(zip(block.headers[:_MOST_COLUMNS], block.kinds, strict=False))
    ]
    further = block.headers[_MOST_COLUMNS:]
    note = f"{len(further):,} more columns, up to {quoted(further[-1])}; `--json` lists them." if further else ""
    columns = [Column("No."), Column("Header"), Column("Holds"), Column("First rows")]
    yield ResultTable.of_rows(caption, columns, rows, note)
    if block.notes:
        yield Listing([f"- {each}" for each in block.notes], hanging=2)
    if block.statement:
        yield Heading("In the spec, with the path from its folder:")
        yield Listing([f"  {line}" for line in block.statement.splitlines()])


def _first_cells(cells: list[str], room: int) -> str:
    """As many as fit whole, or else the start of the first."""
    texts = [" ".join(cell.split()) or "(empty)" for cell in cells[:_VALUES]]
    while len(texts) > 1 and len(" | ".join(texts)) > room:
        texts.pop()
    text = " | ".join(texts)
    return text if len(text) <= room else text[: room - 1] + "…"


def run(job: Job, options: TableOptions) -> FileSurvey:
    path = job.request.path
    if path.suffix == ".hem":
        refuse_file(f"{path} is a spec, not a file of data.", "`hem inputs` shows the tables that a spec reads.")
    try:
        return FileSurvey(surveying.survey(path, options.sheet))
    except FileError as error:
        refuse(error.code, error.message, error.fix.replace("`sheet ", "`--sheet "))


ANALYSIS = Analysis(
    """Show what hem sees in a CSV file, text file or workbook, and suggest the statement that reads it.

    For each table it gives the cells, the headers, the first rows and what would be passed over.
    """,
    TableOptions,
    run,
    shared=(),
    subject="file",
    writes_folder=False,
)
