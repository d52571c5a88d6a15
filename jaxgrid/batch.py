"""The one batch driver: tiles, chunks, devices and compiler options. docs/speed.md says why."""

import math
import os
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from . import devices
from .cache import kept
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


GPU = Plan(tile=2**10, tiles_per_chunk=1, layout=Layout(unroll=4))
# For the slopes of a few designs, where compiling a fused backward pass would never pay.
FEW = Plan(tile=1, tiles_per_chunk=1, layout=Layout())


_SHORTEST_CALL_S = 0.005
_MOST_CHUNK_VALUES = 2**18  # so that a schedule's hundreds of variables stay in the cache
_tile_s: WeakKeyDictionary[Any, float] = WeakKeyDictionary()  # as last seen, by compiled function


def plan_for(
    program: Batchable, shared: np.ndarray, shape: tuple[int, ...], inputs: Inputs
) -> Plan:
    """For designs that are given as an array of this `shape`."""
    if devices.platform() == "cpu":
        # With many realisations a tile takes long, so small ones share a small batch better.
        many = inputs.draws is not None and len(inputs.draws.numbers) > 1
        plan = replace(CPU, tile=128, tiles_per_chunk=2) if many else CPU
        fitting = _MOST_CHUNK_VALUES // (plan.tile * max(shape[0], 1))
        return replace(plan, tiles_per_chunk=min(plan.tiles_per_chunk, max(fitting, 1)))
    # One wide tile on each device, in a few sizes so that a new batch rarely compiles.
    each = shape[1] / jax.local_device_count()
    width = next((size for size in (2**10, 2**13, 2**16) if each <= size), 2**19)
    if memory := devices.memory_bytes():
        arguments = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), (shared, inputs))
        leaves, structure = jax.tree.flatten(arguments)
        needed = _bytes_a_design(program, shape[0], tuple(leaves), structure)
        while width > 1 and width * needed > memory / 2:  # the rest is for the optimiser
            width //= 2
    return replace(GPU, tile=width)


@lru_cache(maxsize=128)
def _bytes_a_design(
    program: Batchable, rows: int, leaves: tuple[Any, ...], structure: Any
) -> float:
    """As the compiler lays out a tile of the smallest size."""
    shared, inputs = jax.tree.unflatten(structure, leaves)
    tiles = jax.ShapeDtypeStruct((1, rows, GPU.tile), shared.dtype)
    with jax.enable_x64(shared.dtype == np.float64):
        lowered = compiled(program, GPU).lower(shared, tiles, np.ones(1, np.int32), inputs)
    used = lowered.compile().memory_analysis()
    return (used.temp_size_in_bytes + used.output_size_in_bytes) / GPU.tile + 8 * rows


@cache
def _threads(process: int) -> ThreadPoolExecutor:
    """One pool for each process, because threads don't survive a fork."""
    return ThreadPoolExecutor(devices.workers(), "jaxgrid")


def _run_tiles(
    program: Batchable, plan: Plan, shared: Array, tiles: Array, count: Array, data: Inputs
) -> Array:
    """Metrics of the first `count[0]` tiles. The count is a value, so any batch runs this code."""

    def run_tile(i: Array, found: Array) -> Array:
        return found.at[i].set(program(shared, tiles[i], data, plan.layout))

    found = jnp.zeros((len(tiles), program.outputs, plan.tile), tiles.dtype)
    return lax.fori_loop(0, count[0], run_tile, found)


@lru_cache(maxsize=128)
def compiled(program: Batchable, plan: Plan, over: tuple[Any, ...] = ()) -> Any:
    """`_run_tiles`. `over` several devices, each has its own tiles and its own count."""
    run: Any = partial(_run_tiles, program, plan)
    if len(over) > 1:
        split, same = PartitionSpec("devices"), PartitionSpec()
        mesh = Mesh(np.array(over), ("devices",))
        run = jax.shard_map(
            run, mesh=mesh, in_specs=(same, split, split, same), out_specs=split, check_vma=False
        )
    return kept(run, ("tiles", program, plan, over), dict(plan.options))


def evaluate(
    program: Batchable,
    shared: np.ndarray,
    varied: np.ndarray,
    data: Inputs,
    plan: Plan | None = None,
) -> np.ndarray:
    """From `varied` as [paths, designs] to [metrics, designs], in the precision of `varied`."""
    paths, designs = varied.shape
    plan = plan or plan_for(program, shared, varied.shape, data)
    over = tuple(jax.local_devices()) if jax.local_device_count() > 1 else ()
    run_tiles, ways = compiled(program, plan, over), len(over) or 1
    found = np.empty((program.outputs, designs), varied.dtype)

    def run_chunk(start: int, stop: int) -> None:
        started, firsts = time.perf_counter(), range(start, stop, plan.tile)
        # Tiles are dealt to the devices in turn.
        turn, device = np.divmod(np.arange(len(firsts)), ways)
        slots, counts = device * plan.tiles_per_chunk + turn, np.bincount(device, minlength=ways)
        tiles = np.zeros((ways * plan.tiles_per_chunk, paths, plan.tile), varied.dtype)
        for slot, first in zip(slots, firsts, strict=True):
            own = varied[:, first : first + plan.tile]
            # The last design fills up its tile, so that no lane computes on nonsense.
            tiles[slot, :, : own.shape[1]], tiles[slot, :, own.shape[1] :] = own, own[:, -1:]
        with jax.enable_x64(varied.dtype == np.float64):  # the setting belongs to a thread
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


def evaluate_traced(
    program: Program, plan: Plan, shared: Array, varied: Array, data: Inputs
) -> Array:
    """`evaluate` for use inside compiled code, where it runs on one device or one core."""
    paths, designs = varied.shape
    padded = jnp.pad(varied, ((0, 0), (0, -designs % plan.tile)), "edge")
    tiles = padded.reshape(paths, -1, plan.tile).swapaxes(0, 1)
    found = _run_tiles(program, plan, shared, tiles, jnp.array([len(tiles)]), data)
    return found.swapaxes(0, 1).reshape(program.outputs, -1)[:, :designs]


@lru_cache(maxsize=128)
def details(program: Program) -> Any:
    return kept(partial(_details, program), ("details", program))


def _details(
    program: Program, shared: Array, inputs: Inputs, realisation: int
) -> tuple[dict[str, Array], Any]:
    """One design in full, in one realisation."""
    draw = jax.tree.map(lambda column: column[realisation], inputs.draws)
    numbers, data = program.realised(shared, shared[:0], inputs.data, draw)
    with jax.default_matmul_precision("highest"):
        return program.model.details(numbers, data, Layout(whole=devices.platform() == "cpu"))
