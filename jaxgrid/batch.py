"""The one batch driver: tiles, chunks, cores and compiler options. docs/speed.md says why."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .kernels.timeloop import Layout
from .program import Batchable, Inputs, Program


@dataclass(frozen=True)
class Plan:
    """How one kind of device likes its work."""

    tile: int  # designs that go through a time loop side by side
    tiles_per_chunk: int  # a call's buffers hold this many, whatever the size of the batch
    layout: Layout
    options: tuple[tuple[str, Any], ...] = ()


# Two steps an iteration let the carry swing between two buffers instead of being copied.
CPU = Plan(
    tile=256,
    tiles_per_chunk=16,
    layout=Layout(unroll=2, whole=True, operations_per_pass=36),
    options=(("xla_cpu_prefer_vector_width", 512), ("xla_cpu_enable_fast_min_max", True)),
)


def plan_for(designs: int, inputs: Inputs) -> Plan:
    if jax.default_backend() == "cpu":
        # With many realisations a tile takes long, so small ones share a small batch better.
        many = inputs.draws is not None and len(inputs.draws.numbers) > 1
        return replace(CPU, tile=128, tiles_per_chunk=2) if many else CPU
    # One wide tile, in a few sizes so that a new batch rarely compiles.
    width = next((size for size in (2**10, 2**13, 2**16) if designs <= size), 2**19)
    return Plan(tile=width, tiles_per_chunk=1, layout=Layout(unroll=4))


# For the slopes of a few designs, where compiling a fused backward pass would never pay.
FEW = Plan(tile=1, tiles_per_chunk=1, layout=Layout())


def workers() -> int:
    """Threads that feed the device. On a CPU one call runs on one core, so each core gets one."""
    if jax.default_backend() != "cpu":
        return 1
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def device_name() -> str:
    device = jax.devices()[0]
    return f"cpu ({workers()} cores)" if device.platform == "cpu" else device.device_kind


@cache
def _threads(process: int) -> ThreadPoolExecutor:
    """One pool for each process, because threads don't survive a fork."""
    return ThreadPoolExecutor(workers(), "jaxgrid")


def _run_tiles(
    program: Batchable, plan: Plan, shared: Array, tiles: Array, count: Array, data: Inputs
) -> Array:
    """Metrics of the first `count` tiles. The count is a value, so any batch runs this code."""

    def run_tile(i: Array, found: Array) -> Array:
        return found.at[i].set(program(shared, tiles[i], data, plan.layout))

    found = jnp.zeros((len(tiles), program.outputs, plan.tile), tiles.dtype)
    return lax.fori_loop(0, count, run_tile, found)


@lru_cache(maxsize=128)
def _compiled(program: Batchable, plan: Plan) -> Callable[..., Array]:
    return jax.jit(partial(_run_tiles, program, plan), compiler_options=dict(plan.options))


def evaluate(
    program: Batchable,
    shared: np.ndarray,
    varied: np.ndarray,
    data: Inputs,
    plan: Plan | None = None,
) -> np.ndarray:
    """From `varied` as [paths, designs] to [metrics, designs], in the precision of `varied`."""
    paths, designs = varied.shape
    plan = plan or plan_for(designs, data)
    run_tiles = _compiled(program, plan)
    found = np.empty((program.outputs, designs), varied.dtype)

    def run_chunk(start: int, stop: int) -> None:
        count = -(-(stop - start) // plan.tile)
        # The last design fills up its tile, so that no lane computes on nonsense.
        rows = np.minimum(np.arange(start, start + count * plan.tile), stop - 1)
        tiles = np.zeros((plan.tiles_per_chunk, paths, plan.tile), varied.dtype)
        tiles[:count] = varied[:, rows].reshape(paths, count, plan.tile).swapaxes(0, 1)
        with jax.enable_x64(varied.dtype == np.float64):  # the setting belongs to a thread
            metrics = np.asarray(run_tiles(shared, tiles, np.int32(count), data))[:count]
        found[:, start:stop] = np.hstack(list(metrics))[:, : stop - start]

    # Chunks shrink towards the end, so that all cores finish together.
    start, jobs = 0, []
    while start < designs:
        left = -(-(designs - start) // plan.tile)
        count = min(max(left // (2 * workers()), 1), plan.tiles_per_chunk)
        stop = min(start + count * plan.tile, designs)
        jobs.append(_threads(os.getpid()).submit(run_chunk, start, stop))
        start = stop
    try:
        for job in jobs:
            job.result()
    finally:
        for job in jobs:  # after an error or Ctrl-C
            job.cancel()
    return found


def evaluate_traced(program: Program, shared: Array, varied: Array, data: Inputs) -> Array:
    """`evaluate` for use inside compiled code, where it runs on one device or one core."""
    paths, designs = varied.shape
    plan = plan_for(designs, data)
    padded = jnp.pad(varied, ((0, 0), (0, -designs % plan.tile)), "edge")
    tiles = padded.reshape(paths, -1, plan.tile).swapaxes(0, 1)
    found = _run_tiles(program, plan, shared, tiles, jnp.int32(len(tiles)), data)
    return found.swapaxes(0, 1).reshape(program.outputs, -1)[:, :designs]


@partial(jax.jit, static_argnums=0)
def details(
    program: Program, shared: Array, inputs: Inputs, realisation: int
) -> tuple[dict[str, Array], Any]:
    """One design in full, in one realisation."""
    draw = jax.tree.map(lambda column: column[realisation], inputs.draws)
    numbers, data = program.realised(shared, shared[:0], inputs.data, draw)
    return program.model.details(numbers, data, Layout(whole=plan_for(1, inputs).layout.whole))
