"""Says what a file holds, and suggests the statement that reads it."""

from dataclasses import dataclass
from pathlib import Path

from .files import read_file
from .source import cell_text


@dataclass(frozen=True)
class Block:
    """One table within a file.

    Attributes:
        cells: Its place, such as "H6:M107".
        title: The text just above it, if any.
        headers: A header for each column; empty where the file gives none.
        kinds: For each column: "numbers", "bands", "dates", "labels" or "empty".
        rows: How many rows of data it has.
        sample: The first few of them.
        keys: The headers of the columns that seem to tell the rows apart.
        statement: The lines to write in a spec. Where the file leaves a choice, the notes name it.
    """

    sheet: str | None
    cells: str
    title: str
    headers: tuple[str, ...]
    kinds: tuple[str, ...]
    rows: int
    sample: tuple[tuple[str, ...], ...]
    keys: tuple[str, ...]
    statement: str
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Survey:
    """A file's form in words, such as "text separated by commas", its sheets, and the tables of the one looked at."""

    path: Path
    form: str
    sheets: tuple[str, ...]
    blocks: tuple[Block, ...]


def survey(path: Path, sheet: str | None = None, written: str | None = None) -> Survey:
    """Surveys a text file, or one sheet of a workbook: by default the first that holds a table of numbers.

    `written` is the path as the statement should give it. A file that cannot be read raises `FileError`.
    """
    grid = read_file(path, keys=(), sheet=sheet)
    sample = tuple(tuple(map(cell_text, row.cells)) for row in grid.rows[:5])
    statement = f'table t from "{written or path.as_posix()}"'
    kinds = tuple("labels" if grid.numbers_if_any(i) is None else "numbers" for i in range(len(grid.headers)))
    block = Block(grid.source.sheet, "", "", grid.headers, kinds, len(grid.rows), sample, (), statement, ())
    return Survey(path, grid.source.kind, (), (block,))
