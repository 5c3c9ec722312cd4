"""The folder that `--out` names."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..document.blocks import Content, Document, Picture, ResultTable
from ..document.table import Lines, Table
from ..files import Drafts, csv_file, require_writable, write_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def save_files(files: Iterable[tuple[str, Content]], out: Path, inputs: Iterable[Path], is_file: bool) -> list[Path]:
    """Writes them all or none, in the folder `out`. If `out` is a file, it gets the content named by its stem."""
    with Folder(out.parent if is_file else out, inputs) as folder:
        for name, content in files:
            folder.add(name, content, out.suffix if is_file and name == out.stem else "")
        return folder.save()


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

    def add(self, name: str, content: Content, ending: str = "") -> None:
        """`ending` takes the place of the usual one, for a table, a picture or a document."""
        match content:
            case dict():
                self.json(name, content)
            case Lines():
                self.lines(name, content.columns, content.lines)
            case Picture():
                self.figure(name, content.draw(), [ending] if ending else [".png", ".svg"])
            case Document():
                from .html import as_html

                with self.draft(self.path / (name + (ending or ".html"))) as draft:
                    draft.write_text(as_html(content), encoding="utf-8")
            case _:
                table = content.tidy() if isinstance(content, ResultTable) else content
                self.rows(name, table.columns, table.rows, ending or ".csv")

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
