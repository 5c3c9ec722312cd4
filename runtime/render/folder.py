"""The folder that `--out` names."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..document.blocks import Picture, ResultTable
from ..document.table import Lines, Table
from ..files import Drafts, csv_file, require_writable, write_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Folder(Drafts):
    """Making one checks that it can be written, so make it before the work starts. Names come without an ending.

    Nothing in it changes until `save`.
    """

    def __init__(self, path: Path, inputs: Iterable[Path]) -> None:
        super().__init__(inputs)
        self.path = path
        require_writable(path, self.inputs, folder=True)

    def rows(self, name: str, columns: Sequence[str], rows: Iterable[Sequence[Any]], ending: str = ".csv") -> None:
        with self.draft(self.path / (name + ending)) as draft, csv_file(draft, columns) as file:
            write_rows(file, rows)

    def lines(self, name: str, columns: Sequence[str], lines: Iterable[str]) -> None:
        """A CSV file from finished lines, which must hold only numbers and names."""
        with self.draft(self.path / f"{name}.csv") as draft, csv_file(draft, columns) as file:
            file.writelines(lines)

    def add(self, name: str, content: dict[str, Any] | Table | ResultTable | Lines | Picture) -> None:
        match content:
            case dict():
                self.json(name, content)
            case Lines():
                self.lines(name, content.columns, content.lines)
            case Picture():
                self.figure(name, content.draw())
            case _:
                self.table(name, content.tidy() if isinstance(content, ResultTable) else content)

    def table(self, name: str, table: Table) -> None:
        self.rows(name, table.columns, table.rows)

    def json(self, name: str, document: Any) -> None:
        with self.draft(self.path / f"{name}.json") as draft:
            draft.write_text(json.dumps(document, indent=2, allow_nan=False) + "\n", encoding="utf-8")

    def figure(self, name: str, figure: Figure, endings: Sequence[str] = (".png", ".svg")) -> None:
        """A PNG has 300 dots an inch."""
        from ..document.style import render

        for ending in endings:
            with self.draft(self.path / (name + ending)) as draft:
                draft.write_bytes(render(figure, ending[1:].lower()))
