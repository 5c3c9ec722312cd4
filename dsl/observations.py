"""The unit of an observation."""

from __future__ import annotations

from dataclasses import dataclass

from .model import Observation
from .units import Unit


@dataclass(frozen=True)
class TimedObservation(Observation):
    """A duration or a rate. The data and their prediction are in `unit`, not in days: a density depends on its unit."""

    unit: Unit


def unit_of(observation: Observation) -> Unit:
    return observation.unit if isinstance(observation, TimedObservation) else Unit()
