"""`Plan` to the text of a Python module."""

from .module import Kernel, emit

__all__ = ["Kernel", "emit"]
