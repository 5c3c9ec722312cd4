"""The folder that `--out` names."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .files import csv_file, replacing, require_writable, write_csv, write_text
from .table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Folder:
    """Making one checks that it can be written, so make it before the work starts. Names come without an ending."""

    def __init__(self, path: Path, inputs: Iterable[Path]) -> None:
        self.path, self.inputs = path, list(inputs)
        self.written: list[Path] = []
        require_writable(path, self.inputs, folder=True)

    def _next(self, name: str) -> Path:
        self.written.append(self.path / name)
        return self.written[-1]

    def rows(self, name: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        write_csv(self._next(f"{name}.csv"), columns, rows, self.inputs)

    def lines(self, name: str, columns: Sequence[str], lines: Iterable[str]) -> None:
        """A CSV file from finished lines, which must hold only numbers and names."""
        with csv_file(self._next(f"{name}.csv"), columns, self.inputs) as file:
            file.writelines(lines)

    def table(self, name: str, table: Table) -> None:
        self.rows(name, table.columns, table.rows)

    def json(self, name: str, document: Any) -> None:
        write_text(self._next(f"{name}.json"), json.dumps(document, indent=2, allow_nan=False) + "\n", self.inputs)

    def figure(self, name: str, figure: Figure) -> None:
        """As a PNG of 300 dots an inch, and as an SVG."""
        from .figures.style import render

        for kind in ("png", "svg"):
            with replacing(self._next(f"{name}.{kind}"), self.inputs) as draft:
                draft.write_bytes(render(figure, kind))
