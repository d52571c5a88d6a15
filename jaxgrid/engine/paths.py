"""Choose a program's path: the device's tuned time loop, or else the plain scan.

The tuned loop is used if the device passes its self-check and, on a GPU, if this program's kernel
compiles. Otherwise the user gets one warning, and the same results more slowly.
"""

import threading
import warnings
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import numpy as np

from .. import cache, devices
from ..kernels.loop.jaxprs import ArrayType
from ..kernels.loop.mosaic import THREADS
from ..kernels.loop.unrolling import InexpressibleError
from . import plans, selfcheck
from .plans import Plan
from .program import Batchable, Inputs

_warned: set[tuple[str, str]] = set()  # each (platform, fault) that has had its warning
_warning_lock = threading.Lock()


class Path(NamedTuple):
    """The plan that a program gets, and the reason if that is not the tuned plan."""

    plan: Plan
    fault: str = ""  # why the tuned plan can't be used; empty if it is used
    on_cpu: bool = False  # the work moves to the CPU, which is faster than the GPU's plain scan


def warn_of_fallback(platform: str, fault: str) -> None:
    """Warn that the tuned path is not used, once for each platform and fault."""
    tuned = "fused CPU loop" if platform == "cpu" else "GPU kernel"
    instead = "The plain scan gives the same results, more slowly"
    if platform != "cpu" and devices.choice_is_open():
        instead = "The faster of the CPU and the GPU's plain scan is used, with the same results"
    text = f"the {tuned} isn't used, as {fault}. {instead}; jaxgrid bench shows the speeds"
    with _warning_lock:
        if (platform, fault) in _warned:
            return
        _warned.add((platform, fault))
    warnings.warn(text, RuntimeWarning, stacklevel=2)


def describe_fault(error: Exception) -> str:
    """Say why a study's kernel failed, in words that follow "the GPU kernel isn't used, as"."""
    if isinstance(error, InexpressibleError):
        return f"it can't express this study's step ({error})"
    if selfcheck.is_transient(error):
        return f"it couldn't run just now ({selfcheck.summarise_error(error)})"
    return f"it doesn't compile for this study ({selfcheck.summarise_error(error)})"


class _ArgumentTypes(NamedTuple):
    """The arguments of `plans.run_tiles` without their values, in a hashable form."""

    leaves: tuple[jax.ShapeDtypeStruct, ...]
    structure: jax.tree_util.PyTreeDef

    @staticmethod
    def of_one_tile(shared: ArrayType, rows: int, tile: int, inputs: Inputs) -> "_ArgumentTypes":
        tiles, count = np.empty((1, rows, tile), shared.dtype), np.ones(1, "i4")
        leaves, structure = jax.tree.flatten((shared, tiles, count, inputs))
        types = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
        return _ArgumentTypes(types, structure)


def _bytes_per_design(
    program: Batchable, plan: Plan, types: _ArgumentTypes, has_gpu: bool
) -> float:
    """Compile one tile to learn the memory that a design needs. Without a GPU, only trace it."""
    shared, tiles, *_ = arguments = jax.tree.unflatten(types.structure, types.leaves)
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in types.leaves)
    identity = "bytes", program, plan, types.structure, shapes
    if has_gpu and (note := cache.read_note(identity)):
        return float(note)
    with jax.enable_x64(shared.dtype == np.float64):
        traced = jax.jit(partial(plans.run_tiles, program, plan)).trace(*arguments)
        if not has_gpu:
            return 0
        memory = traced.lower().compile().memory_analysis()
    input_bytes = 8 * tiles.shape[1]
    needed = (memory.temp_size_in_bytes + memory.output_size_in_bytes) / plan.tile + input_bytes
    cache.write_note(identity, str(needed).encode())
    return needed


class _Trial(NamedTuple):
    bytes_per_design: float
    fault: str = ""


@lru_cache(maxsize=128)
def _trial_compile(program: Batchable, plan: Plan, types: _ArgumentTypes, has_gpu: bool) -> _Trial:
    """Try to compile a small tile. If the kernel fails, give the fault and the scan's memory."""
    try:
        return _Trial(_bytes_per_design(program, plan, types, has_gpu))
    except Exception as error:
        if not plan.layout.kernel or selfcheck.is_transient(error):
            raise  # an exception is not cached, so the next call tries again
        with_scan = _trial_compile(program, plan.plain(), types, has_gpu)
        return _Trial(with_scan.bytes_per_design, describe_fault(error))


def choose(
    platform: str,
    program: Batchable,
    shared: ArrayType,
    shape: tuple[int, ...],
    inputs: Inputs,
    fixed: bool = False,
) -> Path:
    """Choose the path for one device's batch; `plans.tuned` describes the arguments.

    On a GPU, the tile is also cut down until it fits into half of the card's memory.
    """
    plan = plans.tuned(platform, program, shape, inputs, fixed)
    fault = selfcheck.fault(platform, shared.dtype, program.backward)
    if platform == "gpu":
        group = plans.group_of(program) or 1  # a tile holds whole groups
        small = replace(plan, tile=min(plan.tile, max(plans.GPU.tile, group)))
        types = _ArgumentTypes.of_one_tile(shared, shape[0], small.tile, inputs)
        has_gpu = bool(devices.local("gpu"))
        trial = _trial_compile(program, small.plain() if fault else small, types, has_gpu)
        fault = fault or trial.fault
        free_bytes = (devices.gpu_memory_bytes() or np.inf) / 2  # the rest is for the optimiser
        smallest_tile = max(1 if fault or plan.layout.max_pairs else THREADS, group)
        while plan.tile > smallest_tile and plan.tile * trial.bytes_per_design > free_bytes:
            plan = replace(plan, tile=plans.power_of_two(plan.tile) // 2)
    if fault:
        warn_of_fallback(platform, fault)
    return Path(plan.plain() if fault else plan, fault)
