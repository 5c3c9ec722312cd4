import pytest

from hemlang.dsl.reader import read_model
from hemlang.runtime.simulation.sampling import Sampler

FRAME = "states Here\ninitial { Here: 1 }\nutility qaly { enter Here : 1 year }\n"


@pytest.fixture
def spec_of(write):
    """Saves declarations in the smallest spec that can hold them."""

    def save(declarations, settings=""):
        return write(f'model "Test" {{ {settings} }}\n{FRAME}{declarations}\n')

    return save


@pytest.fixture
def model_of(spec_of):
    return lambda declarations, settings="", changes=(): read_model(spec_of(declarations, settings), changes=changes)


@pytest.fixture
def draw(model_of):
    def sample(declarations, count=20_000, method="random", seed=1, changes=()):
        return Sampler(model_of(declarations, f"sampling = {method}", changes), seed, count).sample(0, count)

    return sample
