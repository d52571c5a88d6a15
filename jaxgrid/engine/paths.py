"""Which plan a program gets: the tuned one where it can be trusted and compiled, else the scan."""

import threading
import warnings
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from ..kernels.loop.lanes import InexpressibleError
from ..kernels.loop.mosaic import THREADS
from . import cache, devices, plans, selfcheck
from .plans import Plan
from .program import Batchable, Inputs

_said: set[tuple[str, str]] = set()
_saying = threading.Lock()


class Path(NamedTuple):
    plan: Plan
    fault: str = ""  # why it isn't the tuned one
    on_cpu: bool = False  # the work goes to the CPU, which is faster than the GPU's scan


def fall_back(platform: str, fault: str) -> None:
    """Say so, once."""
    tuned = "fused CPU loop" if platform == "cpu" else "GPU kernel"
    instead = "The plain scan gives the same results, more slowly"
    if platform != "cpu" and devices.may_choose():
        instead = "The faster of the CPU and the GPU's plain scan is used, with the same results"
    text = f"the {tuned} isn't used, as {fault}. {instead}; jaxgrid bench shows the speeds"
    with _saying:
        if (platform, fault) in _said:
            return
        _said.add((platform, fault))
    warnings.warn(text, RuntimeWarning, stacklevel=2)


def fault_of(error: Exception) -> str:
    if isinstance(error, InexpressibleError):
        return f"it can't express this study's step ({error})"
    if selfcheck.is_passing(error):
        return f"it couldn't run just now ({selfcheck.first_line(error)})"
    return f"it doesn't compile for this study ({selfcheck.first_line(error)})"


def _bytes_a_design(
    program: Batchable, plan: Plan, leaves: tuple[Any, ...], structure: Any, real: bool
) -> float:
    """Without a `real` card, it is only traced."""
    shared, tiles, *_ = arguments = jax.tree.unflatten(structure, leaves)
    name = "bytes", program, plan, structure, tuple((own.shape, own.dtype) for own in leaves)
    if real and (known := cache.read_note(name)):
        return float(known)
    with jax.enable_x64(shared.dtype == np.float64):
        traced = jax.jit(partial(plans.run_tiles, program, plan)).trace(*arguments)
        if not real:
            return 0
        used = traced.lower().compile().memory_analysis()
    needed = (used.temp_size_in_bytes + used.output_size_in_bytes) / plan.tile + 8 * tiles.shape[1]
    cache.write_note(name, str(needed).encode())
    return needed


class _Rehearsal(NamedTuple):
    bytes_a_design: float
    fault: str = ""


@lru_cache(maxsize=128)
def _rehearsed(program: Batchable, plan: Plan, *about: Any) -> _Rehearsal:
    try:
        return _Rehearsal(_bytes_a_design(program, plan, *about))
    except Exception as error:
        if not plan.layout.kernel or selfcheck.is_passing(error):  # so that it isn't remembered
            raise
        return _Rehearsal(_rehearsed(program, plan.plain(), *about).bytes_a_design, fault_of(error))


def choose(
    platform: str,
    program: Batchable,
    shared: Any,
    shape: tuple[int, ...],
    inputs: Inputs,
    fixed: bool = False,
) -> Path:
    """For an array of designs of this `shape`, on one device; see `plans.tuned`."""
    plan = plans.tuned(platform, program, shape, inputs, fixed)
    fault = selfcheck.fault(platform, shared.dtype, program.backward)
    if platform == "gpu":
        small = replace(plan, tile=min(plan.tile, plans.GPU.tile))
        given = shared, np.empty((1, shape[0], small.tile), shared.dtype), np.ones(1, "i4"), inputs
        leaves, structure = jax.tree.flatten(given)
        about = tuple(jax.ShapeDtypeStruct(own.shape, own.dtype) for own in leaves), structure
        real = bool(devices.local("gpu"))
        needed, refusal = _rehearsed(program, small.plain() if fault else small, *about, real)
        fault = fault or refusal
        room = (devices.memory_bytes() or np.inf) / 2  # the rest is for the optimiser
        least = 1 if fault or plan.layout.pairs else THREADS
        while plan.tile > least and plan.tile * needed > room:
            plan = replace(plan, tile=plans.power_of_two(plan.tile) // 2)
    if fault:
        fall_back(platform, fault)
    return Path(plan.plain() if fault else plan, fault)
