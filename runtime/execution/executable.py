"""Compiles a kernel for one shape of chunk, or loads it from the cache without tracing it again."""

from __future__ import annotations

import linecache
import pickle
import platform
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ... import compiler
from ...dsl import cache as disk
from ...dsl.ir import operations
from .settings import jax_scope, small_loops, start_jax, users_flags

# The name and shape of each input, in the order in which they are packed into one array.
Layout = tuple[tuple[str, tuple[int, ...]], ...]
Executable = Callable[[Any, Mapping[str, Any]], Any]

_MOST_LOADED = 32
_LONG_KERNEL = 700  # lines
_loaded: dict[str, Executable] = {}
_lock = threading.Lock()


def load_function(code: str) -> Callable[..., Any]:
    """The `simulate` that a kernel's code defines."""
    name, namespace = f"<hem kernel {disk.key_for(code)[:8]}>", {}
    linecache.cache[name] = (len(code), None, code.splitlines(keepends=True), name)
    with jax_scope():
        exec(compile(code, name, "exec"), namespace)
    return namespace["simulate"]


def packed_function(code: str, layout: Layout) -> Callable[..., Any]:
    """The kernel on one array of inputs, giving one array of totals: each transfer has a cost of its own."""
    jnp, simulate = start_jax().numpy, load_function(code)

    def run(packed: Any, data: Mapping[str, Any]) -> Any:
        # The first row stands for the draws, so that their number is known to a model without parameters.
        inputs, row = {"": packed[0]}, 1
        for name, shape in layout:
            inputs[name] = packed[row : row + prod(shape)].reshape(*shape, -1)
            row += prod(shape)
        results = simulate(inputs, data)
        outcomes = results.pop("outcomes")
        flags = [
            results.pop(name, jnp.full_like(results["fault"], empty))
            for name, empty in (("capped", 0), ("failed", jnp.inf))
        ]
        return jnp.stack([results.pop("fault"), *flags, *(outcomes[name] for name in sorted(outcomes))]), results

    return run


@cache
def _environment() -> tuple[object, ...]:
    """Everything but the kernel's code on which machine code depends."""
    sources = [Path(__file__), Path(operations.__file__), *sorted(Path(compiler.__file__).parent.glob("**/*.py"))]
    processor = platform.machine()
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
        processor += "".join(line for line in lines if line.startswith(("model name", "flags", "Features")))
    jax = start_jax()
    stamps = [(path.name, path.stat().st_mtime_ns, path.stat().st_size) for path in sources]
    # hem 0.1.0 could store a kernel of 32 bits, under a key that did not name the precision.
    return "float64", jax.__version__, jax.lib.__version__, platform.node(), processor, stamps, users_flags()


def compiler_options(device: Any, code: str) -> dict[str, Any]:
    """The CPU's were chosen by benchmark.

    Leave `xla_cpu_copy_insertion_use_region_analysis` off: it is faster, but miscompiles loops made into one function.
    """
    if device.platform != "cpu":
        return {}
    # YNNPACK's reductions have a start-up cost that is larger than a chunk's whole work.
    options = {
        "xla_cpu_multi_thread_eigen": False,
        "xla_cpu_prefer_vector_width": 512,
        "xla_cpu_experimental_ynn_fusion_type": "",
    }
    # Squaring runs for less time than it takes to compile, and a long kernel compiles for many seconds.
    if "engine.square" in code or code.count("\n") > _LONG_KERNEL:
        options |= {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
    return options


def executable(code: str, layout: Layout, lanes: int, data: Mapping[str, np.ndarray], device: Any) -> Executable:
    shapes = [(name, array.shape, array.dtype.str) for name, array in data.items()]
    solver = version("diffrax") if "engine.solve" in code else ""
    solver += version("equinox") if solver or "dwell" in code else ""
    key = disk.key_for(
        code, layout, lanes, shapes, _environment(), solver, device.platform, device.device_kind, device.id
    )
    # A cluster worker's threads should not each compile the same kernel.
    with _lock, jax_scope():
        if key not in _loaded:
            if len(_loaded) >= _MOST_LOADED:
                del _loaded[next(iter(_loaded))]
            _loaded[key] = _load_or_compile(key, code, layout, lanes, data, device)
        return _loaded[key]


def _load_or_compile(
    key: str, code: str, layout: Layout, lanes: int, data: Mapping[str, np.ndarray], device: Any
) -> Executable:
    jax = start_jax()
    from jax.experimental import serialize_executable as serial

    # The stiff solver calls LAPACK, which is set up only by tracing it.
    keep = "stiff=True" not in code
    compiled = None
    if keep and (stored := disk.fetch(key)):
        # Whatever stops a cached kernel from loading costs a compile, and nothing else.
        with suppress(Exception):
            compiled = serial.deserialize_and_load(
                *pickle.loads(stored), backend=device.client, execution_devices=[device]
            )
    if compiled is None:
        here = jax.sharding.SingleDeviceSharding(device)
        packed = jax.ShapeDtypeStruct((1 + sum(prod(shape) for _, shape in layout), lanes), np.float64, sharding=here)
        tables = {name: jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=here) for name, array in data.items()}
        lowered = jax.jit(packed_function(code, layout)).lower(packed, tables)
        with small_loops():
            compiled = lowered.compile(compiler_options(device, code))
        # What JAX has loaded from a cache of its own can be saved again only without its machine code.
        if keep and not jax.config.jax_compilation_cache_dir:
            with suppress(Exception):
                disk.store(key, pickle.dumps(serial.serialize(compiled)))
    return compiled
