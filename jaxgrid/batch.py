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

from . import devices, paths, plans, selfcheck
from .cache import kept
from .kernels.timeloop import Layout
from .plans import Plan
from .program import Batchable, Inputs, Pairs, Program

_SHORTEST_CALL_S = 0.005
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
        started, firsts = time.perf_counter(), range(start, stop, plan.tile)
        # Tiles are dealt to the devices in turn.
        turn, owner = np.divmod(np.arange(len(firsts)), ways)
        slots, counts = owner * plan.tiles_per_chunk + turn, np.bincount(owner, minlength=ways)
        tiles = np.zeros((ways * plan.tiles_per_chunk, rows, plan.tile), varied.dtype)
        for slot, first in zip(slots, firsts, strict=True):
            own = varied[:, first : first + plan.tile]
            # The last design fills up its tile, so that no lane computes on nonsense.
            tiles[slot, :, : own.shape[1]], tiles[slot, :, own.shape[1] :] = own, own[:, -1:]
        # These settings belong to a thread.
        with jax.enable_x64(varied.dtype == np.float64), jax.default_device(device):
            metrics = np.asarray(run_tiles(shared, tiles, counts.astype(np.int32), data))[slots]
        found[:, start:stop] = np.hstack(list(metrics))[:, : stop - start]
        _tile_s[run_tiles] = (time.perf_counter() - started) / len(firsts)

    start, jobs, threads = 0, [], devices.workers()
    # Chunks shrink towards the end, so that all threads finish together, but a call has its cost.
    least = min(_SHORTEST_CALL_S / _tile_s.get(run_tiles, 1), designs / plan.tile / threads)
    while start < designs:
        left = math.ceil((designs - start) / plan.tile)
        count = max(left // (2 * threads), math.ceil(least)) if threads > 1 else left
        stop = min(start + min(count, ways * plan.tiles_per_chunk) * plan.tile, designs)
        jobs.append(_threads(os.getpid()).submit(run_chunk, start, stop))
        start = stop
    try:
        for job in jobs:
            job.result()
    finally:
        for job in jobs:  # after an error or Ctrl-C
            job.cancel()
    return found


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
        return _detailed(program, Layout(whole=True))(shared, inputs, realisation)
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
