"""Tables of numbers: read from a file or a spec into a `Grid`, then arranged by dimension into a `Table`."""

from .arrangement import Table, arrange
from .files import read_file
from .grid import Grid
from .inline import read_inline

__all__ = ["Grid", "Table", "arrange", "read_file", "read_inline"]
