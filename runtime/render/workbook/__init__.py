"""A model as a workbook with live formulas.

`inputs` decides what can be edited, `translation` turns the plan's graphs into `formulas`, and `calculation` gathers
those that are needed. `layout` gives them cells, `values` works them out, and `book` writes the sheets.
"""

from .book import Export, work_out, write_workbook
from .limits import require_cycles, require_formulas, require_room_for_draws

__all__ = ["Export", "require_cycles", "require_formulas", "require_room_for_draws", "work_out", "write_workbook"]
