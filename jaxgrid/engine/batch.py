"""The one batch driver: it deals tiles to threads and devices. docs/speed.md says why."""

import math
import os
import time
from collections.abc import Hashable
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
_ONE = np.ones(1, np.int32)
_TIMED_LANES = 4096  # on the CPU, whose time grows in proportion beyond that
_tile_s: WeakKeyDictionary[Any, float] = WeakKeyDictionary()  # as last seen, by compiled function
_cpu_wins: dict[Hashable, bool] = {}
_refused: dict[Hashable, str] = {}  # why the kernel can't run a design in full


def path_for(
    program: Batchable, shared: Any, shape: tuple[int, ...], inputs: Inputs, fixed: bool = False
) -> paths.Path:
    """For designs that are given as an array of this `shape`, on the devices in use.

    Unless the user has chosen the device, a GPU that can't use its kernel has to beat the CPU.
    """
    each = shape[0], shape[1] if fixed else -(-shape[1] // len(devices.local()))
    path = paths.choose(devices.platform(), program, shared, each, inputs, fixed)
    if not path.fault or devices.platform() == "cpu" or not devices.may_choose():
        return path
    timed = shape[0], min(plans.power_of_two(shape[1]), path.plan.tile)
    contest = program, timed, shared.dtype, tuple(map(np.shape, jax.tree.leaves(inputs)))
    if contest not in _cpu_wins:
        with devices.staying():
            on_gpu = _designs_a_second(program, shared, inputs, timed)
        few = max(_TIMED_LANES // plans.draws_of(program, inputs), 1)
        with devices.on_cpu():
            on_cpu = _designs_a_second(program, shared, inputs, (shape[0], min(timed[1], few)))
        _cpu_wins[contest] = on_cpu > on_gpu
    return path._replace(on_cpu=_cpu_wins[contest])


def _moved(inputs: Inputs, dtype: np.dtype) -> Inputs:
    """To the default device."""
    with jax.enable_x64(dtype == np.float64):
        return jax.device_put(jax.device_get(inputs))


def _designs_a_second(
    program: Batchable, shared: np.ndarray, inputs: Inputs, shape: tuple[int, int]
) -> float:
    """No step has a branch, so any values serve."""
    inputs, designs, seconds = _moved(inputs, shared.dtype), np.ones(shape, shared.dtype), []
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
    if plan is None:
        plan, _, on_cpu = path_for(program, shared, (rows, max(designs, 1)), data)
        if on_cpu:
            with devices.on_cpu():
                return evaluate(program, shared, varied, _moved(data, varied.dtype), None, out_of)
    over = devices.local() if len(devices.local()) > 1 else ()
    run_tiles, ways = plans.compiled(program, plan, over), len(over) or 1
    device, x64 = devices.chosen(), varied.dtype == np.float64
    if plan.tiles_per_chunk == ways == 1 and 0 < designs <= plan.tile:
        # As a rule a GPU takes a batch as one tile, which saves the host its copies.
        tile = varied
        if designs < plan.tile:
            tile = np.pad(varied, ((0, 0), (0, plan.tile - designs)), "edge")
        with jax.enable_x64(x64):
            return np.asarray(run_tiles(shared, tile[None], _ONE, data))[0, :, :designs]
    found = np.empty((program.outputs, designs), varied.dtype)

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
        with jax.enable_x64(x64), jax.default_device(device):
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
    if len(spans) == 1:  # in this thread, so that a compilation holds up none of the pool's
        run_chunk(*spans[0])
        return found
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
    fault = selfcheck.fault(platform, shared.dtype) or _refused.get((platform, program), "")
    plan = plans.for_one_design(platform, inputs)
    if not fault:
        try:
            return _detailed(program, plan)(shared, inputs, realisation)
        except Exception as error:
            if platform == "cpu":
                raise
            fault = paths.fault_of(error)
            if not selfcheck.is_passing(error):
                _refused[platform, program] = fault
    paths.fall_back(platform, fault)
    if platform == "cpu" or not devices.may_choose():
        return _detailed(program, Plan(1, 1, Layout()))(shared, inputs, realisation)
    with devices.on_cpu():  # for one design, a launch takes longer than the CPU's whole step
        return details(program, shared, _moved(inputs, shared.dtype), realisation)


@lru_cache(maxsize=128)
def _detailed(program: Program, plan: Plan) -> Any:
    function = partial(program.details, layout=plan.layout)
    return kept(function, ("details", program, plan), dict(plan.options))
