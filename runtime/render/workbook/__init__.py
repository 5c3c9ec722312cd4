"""A model as a workbook with live formulas.

`inputs` decides what can be edited, `translation` turns the plan's graphs into `formulas`, and `calculation` gathers
those that are needed. `layout` gives them cells, `values` works them out, and `book` writes the sheets.
"""

from .book import Export, write_workbook

__all__ = ["Export", "write_workbook"]
