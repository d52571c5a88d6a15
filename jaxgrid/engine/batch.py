"""The one batch driver: it deals tiles to threads and devices. docs/speed.md says why."""

import math
import os
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache, partial
from typing import Any
from weakref import WeakKeyDictionary

import jax
import numpy as np
from jax import Array

from ..kernels.loop.timeloop import Layout
from . import devices, paths, plans, selfcheck
from .cache import kept
from .plans import Plan
from .program import Batchable, Inputs, Pairs, Program

_SHORTEST_CALL_S = 0.005
_HANDOVER_S = 0.0005  # less work than this isn't worth waking another thread for
_TIMED_LANES = 4096  # on the CPU, whose time grows in proportion beyond that
_tile_s: WeakKeyDictionary[Any, float] = WeakKeyDictionary()  # as last seen, by compiled function


def path_for(
    program: Batchable, shared: Any, shape: tuple[int, ...], inputs: Inputs, fixed: bool = False
) -> paths.Path:
    """For designs that are given as an array of this `shape`, on the devices in use.

    With `--device auto`, a GPU that can't use its kernel has to beat the CPU first.
    """
    each = shape[0], shape[1] if fixed else -(-shape[1] // len(devices.local()))
    path = paths.choose(devices.platform(), program, shared, each, inputs, fixed)
    if devices.may_choose() and path.fault and devices.platform() == "gpu":
        given = program, shared, jax.device_get(inputs)
        on_gpu = _designs_a_second(*given, (shape[0], min(shape[1], path.plan.tile)))
        few = max(_TIMED_LANES // plans.draws_of(program, inputs), 1)
        with devices.on_cpu():
            on_cpu = _designs_a_second(*given, (shape[0], min(shape[1], few)))
        if on_cpu > on_gpu:
            devices.use(devices.local("cpu")[0])
            return path_for(program, shared, shape, inputs, fixed)
    return path


def _designs_a_second(
    program: Batchable, shared: np.ndarray, inputs: Inputs, shape: tuple[int, int]
) -> float:
    """No step has a branch, so any values serve."""
    with jax.enable_x64(shared.dtype == np.float64):
        inputs, designs = jax.device_put(inputs), np.ones(shape, shared.dtype)
    seconds = []
    for _ in range(3):  # the first compiles
        started = time.perf_counter()
        evaluate(program, shared, designs, inputs)
        seconds.append(time.perf_counter() - started)
    return shape[1] / min(seconds)


@cache
def _threads(process: int) -> ThreadPoolExecutor:
    """One pool for each process, because threads don't survive a fork."""
    return ThreadPoolExecutor(devices.cores(), "jaxgrid")


def evaluate(
    program: Batchable,
    shared: np.ndarray,
    varied: np.ndarray,
    data: Inputs,
    plan: Plan | None = None,
    out_of: int | None = None,
) -> np.ndarray:
    """From `varied` as [paths, designs] to [metrics, designs], in the precision of `varied`.

    A share of a batch of `out_of` designs is run as the whole would be, and so rounds alike.
    """
    rows, designs = varied.shape
    if isinstance(program, Program) and designs and plans.paired(out_of or designs, data):
        return _in_pairs(program, shared, varied, data)
    plan = plan or path_for(program, shared, (rows, max(designs, 1)), data).plan
    over = devices.local() if len(devices.local()) > 1 else ()
    run_tiles, ways = plans.compiled(program, plan, over), len(over) or 1
    found, device = np.empty((program.outputs, designs), varied.dtype), devices.chosen()

    def run_chunk(start: int, stop: int) -> None:
        started, count = time.perf_counter(), math.ceil((stop - start) / plan.tile)
        # Tiles are dealt to the devices in turn.
        turn, owner = np.divmod(np.arange(count), ways)
        slots, counts = owner * plan.tiles_per_chunk + turn, np.bincount(owner, minlength=ways)
        tiles = _aligned((ways * plan.tiles_per_chunk, rows, plan.tile), varied.dtype)
        whole, rest = divmod(stop - start, plan.tile)
        tiles[slots[:whole]] = (
            varied[:, start : stop - rest].reshape(rows, whole, plan.tile).swapaxes(0, 1)
        )
        if rest:  # the last design fills up its tile, so that no lane computes on nonsense
            tiles[slots[-1]] = varied[:, stop - 1 : stop]
            tiles[slots[-1], :, :rest] = varied[:, stop - rest : stop]
        # These settings belong to a thread.
        with jax.enable_x64(varied.dtype == np.float64), jax.default_device(device):
            metrics = np.asarray(run_tiles(shared, tiles, counts.astype(np.int32), data))[slots]
        found[:, start:stop] = metrics.swapaxes(0, 1).reshape(len(found), -1)[:, : stop - start]
        _tile_s[run_tiles] = (time.perf_counter() - started) / count

    start, spans, threads = 0, [], devices.workers()
    # Chunks shrink towards the end, so that all threads finish together, but a call has its cost.
    tile_s = _tile_s.get(run_tiles, 1)
    least = min(_SHORTEST_CALL_S / tile_s, max(designs / plan.tile / threads, _HANDOVER_S / tile_s))
    while start < designs:
        left = math.ceil((designs - start) / plan.tile)
        count = max(left // (2 * threads), math.ceil(least)) if threads > 1 else left
        spans.append(
            (start, min(start + min(count, ways * plan.tiles_per_chunk) * plan.tile, designs))
        )
        start = spans[-1][1]
    jobs = [_threads(os.getpid()).submit(run_chunk, *span) for span in spans]
    try:
        for job in jobs:
            job.result()
    finally:
        for job in jobs:  # after an error or Ctrl-C
            job.cancel()
    return found


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array that a CPU device can use without a copy."""
    size = math.prod(shape) * dtype.itemsize
    room = np.empty(size + 64, np.uint8)
    start = -room.ctypes.data % 64
    return room[start : start + size].view(dtype).reshape(shape)


def _in_pairs(program: Program, shared: np.ndarray, varied: np.ndarray, data: Inputs) -> np.ndarray:
    """Few designs in many realisations, which then fill the lanes, the cores and the devices."""
    designs, draws = varied.shape[1], np.arange(data.realisations, dtype=varied.dtype)
    rows = np.vstack([np.tile(varied, len(draws)), np.repeat(draws, designs)])
    found = evaluate(Pairs(program), shared, rows, data).reshape(-1, len(draws), designs)
    spare = plans.power_of_two(designs) - designs  # so that a new batch rarely compiles
    with jax.enable_x64(varied.dtype == np.float64):
        found = _statistics(program)(np.pad(found, ((0, 0), (0, 0), (0, spare)), "edge"))
    return np.array(found)[:, :designs]


@lru_cache(maxsize=128)
def _statistics(program: Program) -> Any:
    return kept(program.statistics, ("statistics", program))


def details(
    program: Program, shared: np.ndarray, inputs: Inputs, realisation: int
) -> tuple[dict[str, Array], Any]:
    """One design in full, in one realisation."""
    platform = devices.platform()
    fault = selfcheck.fault(platform, shared.dtype)
    if not fault and platform == "cpu":
        return _detailed(program, Layout(whole=True, operations_per_pass=1000))(
            shared, inputs, realisation
        )
    if not fault:
        try:
            return _detailed(program, plans.GPU.layout)(shared, inputs, realisation)
        except Exception as error:
            fault = paths.fault_of(error)
    paths.fall_back(platform, fault)
    return _detailed(program, Layout())(shared, inputs, realisation)


@lru_cache(maxsize=128)
def _detailed(program: Program, layout: Layout) -> Any:
    return kept(partial(program.details, layout=layout), ("details", program, layout))
