"""A model's tables of data as they were read: where each came from, and its rows."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice, product
from pathlib import Path

from ...dsl.model import Model
from ...dsl.tables.numerals import read_cell
from ...dsl.tables.records import TableKey, TableRecord
from ...dsl.text import quoted


def file_name(model: Model, table: TableRecord) -> str | None:
    """The file's path from the spec's folder, or else its name: outputs go to others, and show no private folders."""
    if table.path is None:
        return None
    path, folder = table.path.absolute(), Path(model.sources[0].name).absolute().parent
    return path.relative_to(folder).as_posix() if path.is_relative_to(folder) else path.name


def provenance(model: Model, table: TableRecord) -> list[tuple[str, str]]:
    """The file, block and filter, each under its label."""
    headers = {each.name: each.header for each in table.columns if each.header not in ("", each.name)}
    headers = dict(table.renamed) | headers
    facts = {
        "File": file_name(model, table) or "none: the table stands in the spec",
        "Sheet": table.sheet,
        "Cells": table.block,
        "Where": ", ".join(f"{column} = {quoted(value, 200)}" for column, value in table.where),
        "Skipped": ", ".join(quoted(label, 200) for label in table.skipped),
        "Columns": ", ".join(f"{name} = {_header(header)}" for name, header in headers.items()),
    }
    return [*((label, text) for label, text in facts.items() if text), *(("Note", note) for note in table.notes)]


def _header(text: str) -> str:
    return text if text.startswith('"') or (text.isdigit() and len(text) < 4) else quoted(text, 200)


def label_titles(table: TableRecord) -> list[str]:
    return [each.name for each in (*table.dims, *table.keys)]


def row_count(table: TableRecord) -> int:
    return math.prod(map(len, _labels(table))) if table.columns else 0


def rows(table: TableRecord, most: int) -> Iterator[tuple[list[str], list[float | None]]]:
    """The first rows: their labels, and the value in each column that the spec uses. None is a gap."""
    labels = _labels(table)
    for at in islice(product(*(range(len(each)) for each in labels)), min(most, row_count(table))):
        values = [float(column.values[at]) for column in table.columns]
        yield [each[k] for each, k in zip(labels, at, strict=True)], [None if math.isnan(x) else x for x in values]


def _labels(table: TableRecord) -> list[tuple[str, ...]]:
    return [*(each.levels for each in table.dims), *(_key_labels(each) for each in table.keys)]


def _key_labels(key: TableKey) -> tuple[str, ...]:
    """A band shows the number that it stands for, and a date its days from `start_date`."""
    if key.is_date:
        return tuple(f"{label} (day {day:.15g})" for label, day in zip(key.labels, key.values, strict=True))
    numbers = (f"{value:.15g}" for value in key.values)
    return tuple(
        label if read_cell(label) else f"{label} (from {x})" for label, x in zip(key.labels, numbers, strict=True)
    )


def cut_note(table: TableRecord, most: int) -> str:
    """What is said of the rows that are not shown."""
    if not table.columns:
        return "The spec uses none of its columns."
    return f"The first {most:,} of {row_count(table):,} rows." if row_count(table) > most else ""
