"""How a GPU's memory is shared, with a stand-in whose work is done on the CPU."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import pytest
from pytest import approx

from hemlang.dsl.diagnostics import SpecError
from hemlang.runtime.analyses.context import Context
from hemlang.runtime.execution import cluster, machine
from hemlang.runtime.execution.loading import Request

SPEC = """
    model "Toss" { draws = 3000 }
    param p ~ beta(mean = 0.3, sd = 0.1)
    states Yes, No
    initial { Toss: 1 }
    chance Toss { Yes: p, No: rest }
    cost spent { enter Yes : 10 * p }
"""


class Card:
    """Fails on a chunk of more than `room` lanes, and notes whether two chunks were ever on it at once."""

    platform, room, overlapped = "gpu", 10**6, False

    def __init__(self):
        self.busy = threading.Lock()

    def memory_stats(self):
        return {"bytes_limit": 2**20}

    def executable(self, program, lanes, device, compile=machine.executable):
        def run(*arguments):
            if lanes > self.room:
                raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 1 bytes.")
            self.overlapped |= self.busy.locked()
            with self.busy:
                time.sleep(0.01)
                return compile(program, lanes, jax.devices("cpu")[0])(*arguments)

        return run


@pytest.fixture
def card(monkeypatch):
    card = Card()
    for module in (machine, cluster):
        monkeypatch.setattr(module, "devices", lambda choice: [card])
    monkeypatch.setattr(machine, "executable", card.executable)
    monkeypatch.setattr(jax, "device_put", lambda data, device: data)
    monkeypatch.setenv("HEM_THREADS", "3")
    return card


def test_threads_take_turns_and_no_local_workers_start(write, card, monkeypatch):
    monkeypatch.setattr(cluster, "connect", lambda address: pytest.fail("workers were started"))
    contexts = [Context.open(Request(write(SPEC), draws=20_000, cluster=address)) for address in (None, "local")]
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda each: each.executor.psa(), contexts)
    assert (first.outcomes["spent"] == second.outcomes["spent"]).all()
    assert not card.overlapped


def test_chunks_narrow_until_they_fit(write, card):
    card.room, done = 600, []
    context = Context.open(Request(write(SPEC)))
    spent = context.executor.psa(advance=done.append).outcomes["spent"][0]
    assert spent == approx(10 * context.executor.sampler().sample(0, 3000)["p"] ** 2, rel=1e-14)
    assert sum(done) == 3000


def test_a_draw_that_does_not_fit(write, card):
    card.room = 0
    with pytest.raises(SpecError, match=r"(?s)E806.*GPU.*--device cpu"):
        Context.open(Request(write(SPEC))).executor.psa()


def test_memory_that_runs_out_elsewhere_in_a_command(hem, write, monkeypatch):
    def fail(*arguments):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")

    monkeypatch.setattr(Context, "open", fail)
    assert "E806" in hem("run", write(SPEC), status=1).stderr
