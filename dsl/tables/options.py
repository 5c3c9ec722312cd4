"""The options that follow a file's path in a spec, and the error that asks for one."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..text import FileError


@dataclass(frozen=True)
class FileOptions:
    """Which part of a file to read, and how. A value of `where` or `skip` is a float if written as a number."""

    sheet: str | None = None
    cells: str | None = None
    where: tuple[tuple[str, str | float], ...] = ()
    skip: tuple[str | float, ...] = ()
    columns: tuple[tuple[str, str | int], ...] = ()
    gaps: bool = False
    dates: str | None = None
    decimal: str | None = None

    def plus(self, more: "FileOptions") -> "FileOptions":
        """These options and some more, which win where both speak of one thing."""
        filtered = {column for column, _ in more.where}
        return FileOptions(
            more.sheet or self.sheet,
            more.cells or self.cells,
            (*(each for each in self.where if each[0] not in filtered), *more.where),
            tuple(dict.fromkeys((*self.skip, *more.skip))),
            tuple((dict(self.columns) | dict(more.columns)).items()),
            self.gaps or more.gaps,
            more.dates or self.dates,
            more.decimal or self.decimal,
        )

    def after(self, path: str) -> str:
        """The end of a statement: `from`, the path and these options."""
        parts = {
            "from": written(path),
            "sheet": self.sheet and written(self.sheet),
            "cells": self.cells and written(self.cells),
            "where": ", ".join(f"{_column(column)} = {written(value)}" for column, value in self.where),
            "skip": ", ".join(map(written, self.skip)),
            "columns": ", ".join(f"{_column(name)} = {written(column)}" for name, column in self.columns),
            "gaps": self.gaps and "skip",
            "dates": self.dates,
            "decimal": self.decimal,
        }
        return " ".join(f"{word} {text}" for word, text in parts.items() if text)


def written(value: str | float) -> str:
    """A label or number as a spec writes it, on one line."""
    if not isinstance(value, str):
        return f"{value:.15g}"
    text = "".join(each for each in " ".join(value.split()) if each.isprintable())
    # A spec's text cannot hold a quotation mark, but labels are matched with their HTML entities read.
    return '"' + text.replace('"', "&quot;").replace("“", "&ldquo;").replace("”", "&rdquo;") + '"'


def _column(name: str) -> str:
    return name if name.isidentifier() and name.isascii() and name.islower() else written(name)


class OptionNeeded(FileError):
    """A fault that an option mends. `choices` holds the options to add, each under the words that lead up to it."""

    choices: Mapping[str, FileOptions]


def offering(error: FileError, choices: Mapping[str, FileOptions]) -> OptionNeeded:
    offer = OptionNeeded(error.code, error.message, error.fix, error.path, error.row, error.column)
    offer.choices = choices
    return offer
