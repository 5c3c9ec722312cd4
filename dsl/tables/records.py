"""What the `Model` keeps of each table, so that outputs can show it as it was read."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..ir import Dim
from ..source import Span


@dataclass(frozen=True, eq=False)
class TableColumn:
    """A column that the spec uses, by its name there and its header in the file.

    `values` has an axis for each of the table's dimensions, then one for each of its keys. A gap is NaN.
    """

    name: str
    header: str
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class TableKey:
    """A column that a table is looked up along: its sorted values, and each as the file writes it.

    Dates have their `values` in days from `start_date`, and bands their lower bounds.
    """

    name: str
    values: np.ndarray
    labels: tuple[str, ...]
    is_date: bool = False


@dataclass(frozen=True, eq=False)
class TableRecord:
    """A `table` statement as it was read.

    Attributes:
        path: The file, or None for a table that stands in the spec.
        block: The cells that hold the header and the rows, such as "H6:M107"; empty without a file.
        where: Each filter's column and value.
        skipped: The labels whose rows were passed over, by `skip` or as totals.
        renamed: Each name that `columns` gives, and its header or position.
    """

    name: str
    path: Path | None
    sheet: str | None
    block: str
    where: tuple[tuple[str, str], ...]
    skipped: tuple[str, ...]
    renamed: tuple[tuple[str, str], ...]
    notes: tuple[str, ...]
    dims: tuple[Dim, ...]
    keys: tuple[TableKey, ...]
    columns: tuple[TableColumn, ...]
    span: Span
