"""`Model` to `Plan`: folds chance nodes, turns lines into arithmetic, and chooses a method."""

from ...dsl.diagnostics import refuse
from ...dsl.ir.build import TooLarge
from ...dsl.model import Model
from ..plan import Detail, Plan
from .continuous import lower_ode
from .cycles import lower_markov, lower_tree
from .partition import lower_partition

_BY_KIND = {"tree": lower_tree, "markov": lower_markov, "ode": lower_ode, "partition": lower_partition}
_TOTALS = Detail()


def lower(model: Model, detail: Detail = _TOTALS) -> Plan:
    try:
        return _BY_KIND[model.kind](model, detail)
    except TooLarge as error:
        sizes = " × ".join(f"{dim.name} ({dim.size})" for dim in error.dims if dim.size)
        refuse("E901", f"The model needs an array over {sizes}, which is too large.", "Use `memory`, or fewer strata.")
