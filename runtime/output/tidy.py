"""An appraisal as long tables, keyed by name."""

from ..analyses.draws import draw_columns, draw_lines, draw_rows
from ..analyses.tables import ceac_table, ranking_table, summary_table

__all__ = ["ceac_table", "draw_columns", "draw_lines", "draw_rows", "ranking_table", "summary_table"]
