"""The registries. The checker, the compiler, editor help and the reference page all read from them."""

from .curves import CURVES
from .distributions import DISTRIBUTIONS
from .functions import FORMS, FUNCTIONS
from .likelihoods import LIKELIHOODS
from .settings import SETTINGS

__all__ = ["CURVES", "DISTRIBUTIONS", "FORMS", "FUNCTIONS", "LIKELIHOODS", "SETTINGS"]
