"""Run a batch of designs on this process's threads and devices.

`evaluate` cuts the batch into chunks of tiles (see `plans.py`), and calls the compiled code once
for each chunk. `details` simulates a single design with all its series.
"""

import math
import os
import time
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache, partial
from typing import NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import jax
import numpy as np
from jax import Array

from .. import devices
from ..cache import CachedJit, cached_jit
from ..kernels.loop.timeloop import Layout
from ..kernels.loop.types import PyTree
from . import paths, plans, selfcheck
from .plans import Plan
from .program import Batchable, Inputs, PairedProgram, Program

_Details: TypeAlias = tuple[dict[str, Array], PyTree]

_SHORTEST_CALL_S = 0.005  # in a shorter call, too much of the time is overhead
_HANDOVER_S = 0.0005  # less work than this isn't worth waking another thread for
_ONE_TILE = np.ones(1, np.int32)
_MAX_TIMED_SIMULATIONS = 4096  # beyond this, a CPU's time grows in proportion to the batch
_ALIGNMENT_BYTES = 64

# The time that a tile last took, for each compiled function.
_seconds_per_tile: WeakKeyDictionary[CachedJit[Array], float] = WeakKeyDictionary()
# Whether the CPU beat the GPU's plain scan, for each program and shape that was timed.
_cpu_wins: dict[Hashable, bool] = {}
# Why the kernel can't run `details`, for each platform and program where it can't.
_details_faults: dict[tuple[str, Program], str] = {}


class LazyRows(NamedTuple):
    """A batch of [rows, designs] that is too large to copy whole. Each thread makes its chunks."""

    shape: tuple[int, int]
    dtype: np.dtype
    columns: Callable[[slice], np.ndarray]  # returns all rows of the designs of some tiles
    # Writes the same into [groups, rows, designs]. Where a tile is a group, that saves two copies.
    write_groups: Callable[[slice, np.ndarray], None] | None = None


def evaluate(
    program: Batchable,
    shared: np.ndarray,
    varied: np.ndarray | LazyRows,
    inputs: Inputs,
    plan: Plan | None = None,
    out_of: int | None = None,
) -> np.ndarray:
    """Run a program on a batch, and return [outputs, designs] in the precision of `varied`.

    Args:
        program: the function to run.
        shared: the values that all designs share.
        varied: the values that differ, as [rows, designs].
        inputs: the study's arrays.
        plan: how to run the batch. By default, `path_for` chooses.
        out_of: the size of a larger batch of which these designs are a part. They are then run in
            the same way as that batch would be, so that their results round alike.
    """
    rows, designs = varied.shape

    def columns(chunk: slice) -> np.ndarray:
        return varied.columns(chunk) if isinstance(varied, LazyRows) else varied[:, chunk]

    if isinstance(program, Program) and designs and plans.runs_in_pairs(out_of or designs, inputs):
        return _evaluate_in_pairs(program, shared, columns(slice(0, designs)), inputs)
    if plan is None:
        plan, _, on_cpu = path_for(program, shared, (rows, max(designs, 1)), inputs)
        if on_cpu:
            with devices.on_cpu():
                inputs = _to_default_device(inputs, varied.dtype)
                return evaluate(program, shared, varied, inputs, None, out_of)
    on_devices = devices.local() if len(devices.local()) > 1 else ()
    run_tiles, device_count = plans.compiled(program, plan, on_devices), len(on_devices) or 1
    default_device, x64 = devices.chosen(), varied.dtype == np.float64
    if plan.tiles_per_chunk == device_count == 1 and 0 < designs <= plan.tile:
        # A GPU usually takes the whole batch as one tile, which saves the host from copying it.
        tile = columns(slice(0, designs))
        if designs < plan.tile:
            tile = np.pad(tile, ((0, 0), (0, plan.tile - designs)), "edge")
        with jax.enable_x64(x64):
            return np.asarray(run_tiles(shared, tile[None], _ONE_TILE, inputs))[0, :, :designs]
    outputs = np.empty((program.outputs, designs), varied.dtype)
    tile_is_group = device_count == 1 and plan.tile == plans.group_of(program)
    write_tiles = varied.write_groups if isinstance(varied, LazyRows) and tile_is_group else None

    def run_chunk(chunk: slice) -> None:
        started = time.perf_counter()
        if write_tiles:
            slots = np.arange((chunk.stop - chunk.start) // plan.tile)
            tiles = _empty_aligned((plan.tiles_per_chunk, rows, plan.tile), varied.dtype)
            tile_counts = np.array([len(slots)], np.int32)
            write_tiles(chunk, tiles[: len(slots)])
        else:
            tiles, slots, tile_counts = _pack_tiles(columns(chunk), plan, device_count)
        # JAX keeps these two settings for each thread separately.
        with jax.enable_x64(x64), jax.default_device(default_device):
            by_tile = np.asarray(run_tiles(shared, tiles, tile_counts, inputs))[slots]
        by_design = by_tile.swapaxes(0, 1).reshape(len(outputs), -1)
        outputs[:, chunk] = by_design[:, : chunk.stop - chunk.start]
        _seconds_per_tile[run_tiles] = (time.perf_counter() - started) / len(slots)

    chunks = _cut_into_chunks(designs, plan, device_count, _seconds_per_tile.get(run_tiles, 1))
    if len(chunks) == 1:  # in this thread, so that a compilation blocks no thread of the pool
        run_chunk(chunks[0])
        return outputs
    jobs = [_thread_pool(os.getpid()).submit(run_chunk, chunk) for chunk in chunks]
    try:
        for job in jobs:
            job.result()
    finally:
        for job in jobs:  # any that are left after an error or Ctrl-C
            job.cancel()
    return outputs


def _cut_into_chunks(
    designs: int, plan: Plan, device_count: int, seconds_per_tile: float
) -> list[slice]:
    """Return the designs of each call.

    With several threads the chunks shrink towards the end, so that all threads finish together.
    They don't shrink so far that the overhead of a call would matter.
    """
    threads, max_tiles = devices.workers(), device_count * plan.tiles_per_chunk
    tiles_per_thread = max(designs / plan.tile / threads, _HANDOVER_S / seconds_per_tile)
    min_tiles = math.ceil(min(_SHORTEST_CALL_S / seconds_per_tile, tiles_per_thread))
    chunks, start = [], 0
    while start < designs:
        tiles_left = math.ceil((designs - start) / plan.tile)
        tiles = max(tiles_left // (2 * threads), min_tiles) if threads > 1 else tiles_left
        stop = min(start + min(tiles, max_tiles) * plan.tile, designs)
        chunks.append(slice(start, stop))
        start = stop
    return chunks


def _pack_tiles(
    varied: np.ndarray, plan: Plan, device_count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Copy one chunk's designs into the buffer that `plans.run_tiles` takes.

    Each device has `plan.tiles_per_chunk` slots in the buffer, and the devices get tiles in turn.

    Returns:
        The buffer as [slots, rows, designs], the slot of each tile, and each device's tile count.
    """
    rows, designs = varied.shape
    turn, device = np.divmod(np.arange(math.ceil(designs / plan.tile)), device_count)
    slots = device * plan.tiles_per_chunk + turn
    tiles = _empty_aligned((device_count * plan.tiles_per_chunk, rows, plan.tile), varied.dtype)
    full_tiles, rest = divmod(designs, plan.tile)
    in_full_tiles = varied[:, : designs - rest].reshape(rows, full_tiles, plan.tile)
    tiles[slots[:full_tiles]] = in_full_tiles.swapaxes(0, 1)
    if rest:  # the last design fills up the last tile, so that nothing computes on arbitrary bits
        tiles[slots[-1]] = varied[:, -1:]
        tiles[slots[-1], :, :rest] = varied[:, -rest:]
    return tiles, slots, np.bincount(device, minlength=device_count).astype(np.int32)


def _empty_aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Return an uninitialised array that a CPU device can use without copying it."""
    size_bytes = math.prod(shape) * dtype.itemsize
    memory = np.empty(size_bytes + _ALIGNMENT_BYTES, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT_BYTES
    return memory[start : start + size_bytes].view(dtype).reshape(shape)


@cache
def _thread_pool(process_id: int) -> ThreadPoolExecutor:
    """Return this process's pool. A forked process needs a new one, as threads are not forked."""
    return ThreadPoolExecutor(devices.cores(), "jaxgrid")


def _evaluate_in_pairs(
    program: Program, shared: np.ndarray, varied: np.ndarray, inputs: Inputs
) -> np.ndarray:
    """Run a few designs as one large batch, with a column for each design in each realisation."""
    designs, realisations = varied.shape[1], np.arange(inputs.realisations, dtype=varied.dtype)
    rows = np.vstack([np.tile(varied, len(realisations)), np.repeat(realisations, designs)])
    by_pair = evaluate(PairedProgram(program), shared, rows, inputs)
    base_metrics = by_pair.reshape(-1, len(realisations), designs)
    padding = plans.power_of_two(designs) - designs  # so that a new batch rarely needs new code
    with jax.enable_x64(varied.dtype == np.float64):
        padded = np.pad(base_metrics, ((0, 0), (0, 0), (0, padding)), "edge")
        metrics = _compiled_statistics(program)(padded)
    return np.array(metrics)[:, :designs]


@lru_cache(maxsize=128)
def _compiled_statistics(program: Program) -> CachedJit[Array]:
    return cached_jit(program.statistics, ("statistics", program))


def path_for(
    program: Batchable,
    shared: np.ndarray,
    shape: tuple[int, ...],
    inputs: Inputs,
    fixed: bool = False,
) -> paths.Path:
    """Choose the path for a batch on the devices in use; `plans.tuned` describes the arguments.

    If a GPU can't use its kernel, and the user has not chosen the device, the GPU's plain scan and
    the CPU are both timed, and the faster gets the work.
    """
    rows, designs = shape
    designs_per_device = designs if fixed else math.ceil(designs / len(devices.local()))
    platform = devices.platform()
    path = paths.choose(platform, program, shared, (rows, designs_per_device), inputs, fixed)
    if not path.fault or platform == "cpu" or not devices.choice_is_open():
        return path
    gpu_designs = min(plans.power_of_two(designs), path.plan.tile)
    key = program, rows, gpu_designs, shared.dtype, tuple(map(np.shape, jax.tree.leaves(inputs)))
    if key not in _cpu_wins:
        with devices.pinned_to_device():
            gpu_rate = _designs_per_second(program, shared, inputs, (rows, gpu_designs))
        realisations = plans.realisations_per_column(program, inputs)
        cpu_designs = min(gpu_designs, max(_MAX_TIMED_SIMULATIONS // realisations, 1))
        with devices.on_cpu():
            cpu_rate = _designs_per_second(program, shared, inputs, (rows, cpu_designs))
        _cpu_wins[key] = cpu_rate > gpu_rate
    return path._replace(on_cpu=_cpu_wins[key])


def _designs_per_second(
    program: Batchable, shared: np.ndarray, inputs: Inputs, shape: tuple[int, int]
) -> float:
    """Time a program on the default device. A step has no branches, so any designs will do."""
    inputs, varied = _to_default_device(inputs, shared.dtype), np.ones(shape, shared.dtype)
    seconds = []
    for _ in range(3):  # the first call compiles
        started = time.perf_counter()
        evaluate(program, shared, varied, inputs)
        seconds.append(time.perf_counter() - started)
    return shape[1] / min(seconds)


def _to_default_device(inputs: Inputs, dtype: np.dtype) -> Inputs:
    with jax.enable_x64(dtype == np.float64):
        return jax.device_put(jax.device_get(inputs))


def details(
    program: Program, shared: np.ndarray, inputs: Inputs, realisation: int, repeats: int = 1
) -> _Details:
    """Run `program.details` on the tuned path if possible, else on the CPU or the plain scan.

    `repeats` is the number of such calls that the caller will make.
    """
    platform = devices.platform()
    fault = selfcheck.fault(platform, shared.dtype) or _details_faults.get((platform, program), "")
    plan = plans.for_one_design(platform, inputs, repeats)
    if not fault:
        try:
            return _compiled_details(program, plan)(shared, inputs, realisation)
        except Exception as error:
            if platform == "cpu":
                raise
            fault = paths.describe_fault(error)
            if not selfcheck.is_transient(error):
                _details_faults[platform, program] = fault
    paths.warn_of_fallback(platform, fault)
    if platform == "cpu" or not devices.choice_is_open():
        return _compiled_details(program, Plan(1, 1, Layout()))(shared, inputs, realisation)
    with devices.on_cpu():  # for one design, a GPU's launch takes longer than the CPU's whole step
        inputs = _to_default_device(inputs, shared.dtype)
        return details(program, shared, inputs, realisation, repeats)


@lru_cache(maxsize=128)
def _compiled_details(program: Program, plan: Plan) -> CachedJit[_Details]:
    function = partial(program.details, layout=plan.layout)
    return cached_jit(function, ("details", program, plan), dict(plan.options))
