"""Tables of numbers: read from a file or a spec into a `Grid`, then arranged by dimension into an `ArrangedTable`."""

from .arrangement import ArrangedTable, arrange
from .files import read_file
from .grid import Grid
from .inline import read_inline
from .options import FileOptions

__all__ = ["ArrangedTable", "FileOptions", "Grid", "arrange", "read_file", "read_inline"]
