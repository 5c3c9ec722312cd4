"""The models that are not exported: those that need a solver, and those past a size."""

from typing import NoReturn

from ....dsl.diagnostics import refuse
from ....dsl.discount_rates import VaryingRate
from ....dsl.model import Model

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


def require_cycles(model: Model) -> None:
    """A tree, which has no time, will do too."""
    if model.is_continuous:
        refuse(
            "E841",
            "An ODE model needs a solver, which a workbook without macros does not have.",
            "Export a version that steps in cycles, with `--set dynamics=markov` and a short `cycle`, and compare its "
            f"results with the ODE's. {WITHOUT_WORKBOOK}",
        )


def require_room_for_draws(model: Model, draws: int, width: int) -> None:
    """`width` is the number of columns that each draw takes."""
    most = min(ROWS - len(model.strategies) - 20, MOST_DRAWN // width) if width <= COLUMNS else 0
    if draws > most:
        refuse(
            "E842",
            f"{draws:,} draws of this model are too many for a workbook.",
            f"Use `--draws {most}` or fewer. `hem run --out FOLDER` writes any number as CSV.",
        )


def require_formulas(model: Model) -> None:
    """Refuses a model with an amount or a discount rate that has no formulas in a workbook."""
    rates = model.settings.discount_costs, model.settings.discount_effects
    if model.has_time and any(isinstance(rate, VaryingRate) for rate in rates):
        fix = "Export it at one rate, as with `--set discount=3.5%`, or use `hem report`."
        refuse("E843", "A discount rate that varies with time has no spreadsheet formula.", fix)
    if model.kind == "markov" and model.looks_ahead:
        refuse("E843", "In a Markov model, `reaches` has no spreadsheet formula.", WITHOUT_WORKBOOK)
