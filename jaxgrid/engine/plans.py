"""How each kind of device likes its work, and the loop over tiles. docs/speed.md says why."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from ..kernels.loop.mosaic import THREADS
from ..kernels.loop.timeloop import Layout
from . import cards
from .cache import kept
from .program import Batchable, Inputs, Pairs, Program


@dataclass(frozen=True)
class Plan:
    tile: int  # designs that go through a time loop side by side
    tiles_per_chunk: int  # a call's buffers hold this many, whatever the size of the batch
    layout: Layout
    options: tuple[tuple[str, Any], ...] = ()

    def plain(self) -> "Plan":
        return Plan(self.tile, self.tiles_per_chunk, self.layout.plain())

    @property
    def path(self) -> str:
        if self.layout.kernel:
            return "one kernel for each time loop"
        return "fused CPU loops" if self.layout.whole else "the plain scan"


# With these settings XLA's CPU compiler takes half the time, and the code runs as fast. The newest
# JAX no longer has the older emitters.
QUICK_COMPILER: dict[str, Any] = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_parallel_codegen_split_count": 1,
} | ({"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {})

# Two steps an iteration let the carry swing between two buffers instead of being copied.
CPU = Plan(
    tile=256,
    tiles_per_chunk=16,
    layout=Layout(unroll=2, whole=True, operations_per_pass=52),
    options=(("xla_cpu_enable_fast_min_max", True), *QUICK_COMPILER.items()),
)
GPU = Plan(tile=2**10, tiles_per_chunk=1, layout=Layout(kernel="compiled", side_by_side=True))

_MOST_CHUNK_VALUES = 2**18  # so that a schedule's hundreds of variables stay in the cache
_WIDEST = 2**19
_MOST_PAIRED = 64
_SHORT_RECORD = 20_000


def of_platform(platform: str) -> Plan:
    """The tuned plan, before it is fitted to a batch."""
    if platform == "cpu":
        return CPU
    older = (card := cards.in_use()) is not None and card.lacks_nan_min_max
    return replace(GPU, layout=replace(GPU.layout, min_max_by_comparison=older))


def for_one_design(platform: str, inputs: Inputs) -> Plan:
    """For a design in full, with its series."""
    if platform != "cpu":
        return of_platform(platform)
    options = dict(QUICK_COMPILER)
    longest = max((np.size(leaf) for leaf in jax.tree.leaves(inputs.data)), default=0)
    if inputs.draws is None and longest <= _SHORT_RECORD:  # it takes milliseconds anyway
        options["xla_backend_optimization_level"] = 0
    return Plan(1, 1, replace(CPU.layout, unroll=1), tuple(options.items()))


def power_of_two(least: int) -> int:
    return 1 << max(least - 1, 0).bit_length()


def draws_of(program: Batchable, inputs: Inputs) -> int:
    """The realisations that each column of a batch is run in."""
    return 1 if isinstance(program, Pairs) else inputs.realisations


def paired(designs: int, inputs: Inputs) -> bool:
    """Whether so few designs leave enough lanes idle to put realisations on them.

    That costs more where each lane then needs series of its own.
    """
    if inputs.draws is None or inputs.realisations == 1:
        return False
    return designs <= (_MOST_PAIRED if inputs.draws.own is None else _MOST_PAIRED // 2)


def batch_of_search(population: int, realisations: int) -> int:
    """The size of batch that a search runs its designs as, however many it has at a time.

    Up to 64 realisations every population runs the same code, so that a new one compiles nothing.
    """
    return population if realisations > _MOST_PAIRED else max(population, _MOST_PAIRED + 1)


def tuned(
    platform: str, program: Batchable, shape: tuple[int, ...], inputs: Inputs, fixed: bool = False
) -> Plan:
    """For an array of designs of this `shape`, on one device.

    Unless it is `fixed`, there are few sizes of tile, so that a new batch rarely compiles.
    """
    rows, designs = shape
    draws = draws_of(program, inputs)
    plan = of_platform(platform)
    # The driver makes a program's pairs itself, so that they spread over the cores.
    if draws > 1 and paired(designs, inputs) and (fixed or not isinstance(program, Program)):
        series = inputs.draws is not None and inputs.draws.own is not None
        pairs = CPU.tile if platform == "cpu" else 2**15 if series else _WIDEST
        tile = max(designs, 1) if fixed else power_of_two(designs)
        return Plan(tile, 1, replace(plan.layout, pairs=pairs), plan.options)
    if platform == "cpu":
        # With many realisations a tile takes long, so small ones share a small batch better.
        plan = replace(CPU, tile=128, tiles_per_chunk=2) if draws > 1 else CPU
        fitting = _MOST_CHUNK_VALUES // (plan.tile * max(rows, 1))
        return replace(plan, tiles_per_chunk=min(plan.tiles_per_chunk, max(fitting, 1)))
    tile = designs + -designs % THREADS if fixed else power_of_two(max(designs, GPU.tile // draws))
    return replace(plan, tile=min(max(tile, THREADS), _WIDEST))


def run_tiles(
    program: Batchable, plan: Plan, shared: Array, tiles: Array, count: Any, data: Inputs
) -> Array:
    """Metrics of the first `count[0]` tiles. The count is a value, so any batch runs this code."""
    if len(tiles) == 1:  # on a GPU, a loop would wait for its count
        return program(shared, tiles[0], data, plan.layout)[None]

    def run_tile(i: Array, found: Array) -> Array:
        return found.at[i].set(program(shared, tiles[i], data, plan.layout))

    found = jnp.zeros((len(tiles), program.outputs, plan.tile), tiles.dtype)
    return lax.fori_loop(0, count[0], run_tile, found)


@lru_cache(maxsize=128)
def compiled(program: Batchable, plan: Plan, over: tuple[Any, ...] = ()) -> Any:
    """`run_tiles`. `over` several devices, each has its own tiles and its own count."""
    run: Any = partial(run_tiles, program, plan)
    if len(over) > 1:
        split, same = PartitionSpec("devices"), PartitionSpec()
        mesh = Mesh(np.array(over), ("devices",))
        run = jax.shard_map(
            run, mesh=mesh, in_specs=(same, split, split, same), out_specs=split, check_vma=False
        )
    return kept(run, ("tiles", program, plan, over), dict(plan.options))


def evaluate_traced(
    program: Batchable, plan: Plan, shared: Array, varied: Array, data: Inputs
) -> Array:
    """From [rows, designs] to [outputs, designs] inside compiled code, on one device or core."""
    rows, designs = varied.shape
    if not designs:
        return jnp.zeros((program.outputs, 0), varied.dtype)
    padded = jnp.pad(varied, ((0, 0), (0, -designs % plan.tile)), "edge")
    tiles = padded.reshape(rows, padded.shape[1] // plan.tile, plan.tile).swapaxes(0, 1)
    found = run_tiles(program, plan, shared, tiles, [len(tiles)], data)
    return found.swapaxes(0, 1).reshape(program.outputs, -1)[:, :designs]
