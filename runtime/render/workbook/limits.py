"""The sizes past which a model is not exported."""

from typing import NoReturn

from ....dsl.diagnostics import refuse

# Excel's own.
ROWS = 1_048_576
COLUMNS = 16_384
FORMULA_LENGTH = 8192
TEXT_LENGTH = 32_767

# Past these a workbook takes minutes to write, to open or to recalculate.
MOST_FORMULAS = 2_000_000
MOST_PARTS = 1_500_000
MOST_DRAWN = 5_000_000

WITHOUT_WORKBOOK = "For review without a workbook, use `hem report`; `hem trace --out FOLDER` gives the trace as CSV."


def too_large(
    reason: str,
    fix: str = "Lengthen `cycle`, shorten `horizon`, limit `state_time` with `memory`, or use fewer strata",
) -> NoReturn:
    refuse("E842", f"This model is too large for a workbook. {reason}.", f"{fix}. {WITHOUT_WORKBOOK}")
