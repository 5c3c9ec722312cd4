"""Runs a spec in plain loops, one strategy at a time. Written to be obviously right, not fast.

To add a construct, give it its text in `spec.py` or `expressions.py`, and its meaning in `reading.py` if every kind of
model shares it, or else in `markov.py` and `ode.py`. Then have a generator draw it.
"""

from oracle.markov import Markov, Partition
from oracle.ode import Ode
from oracle.ode_structure import StructuredOde
from oracle.spec import Strategy
from oracle.structure import Structured, StructuredSpec


def interpret(spec):
    """Each strategy's result, by name."""
    is_ode = spec.settings.get("dynamics") == "ode"
    if isinstance(spec, StructuredSpec):
        kind = StructuredOde if is_ode else Structured
    else:
        kind = Ode if is_ode else Partition if spec.partition else Markov
    return {strategy.name: kind(spec, strategy).result() for strategy in spec.strategies or [Strategy("base")]}
