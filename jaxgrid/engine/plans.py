"""How each kind of device runs a batch: the sizes of its pieces, and the compiler's options.

A tile is a group of designs that go through the time loop side by side. A chunk is the tiles that
one call of compiled code runs, one after another. Both have fixed sizes, so that a batch of any
size runs the same code. docs/internals.md gives the reasons for the sizes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from ..cache import CachedJit, cached_jit
from ..devices import Device
from ..kernels.loop.mosaic import THREADS
from ..kernels.loop.timeloop import Layout
from . import cards
from .program import Batchable, Inputs, PairedProgram, Program, round_up
from .site_groups import SiteProgram


@dataclass(frozen=True)
class Plan:
    """One way to run a batch on a device."""

    tile: int  # the number of designs in a tile
    tiles_per_chunk: int  # a call's buffers hold this many tiles, whatever the size of the batch
    layout: Layout
    options: tuple[tuple[str, int | bool], ...] = ()  # for XLA's compiler

    def plain(self) -> "Plan":
        """Return the plan that runs the same tiles with the plain scan and default options."""
        return Plan(self.tile, self.tiles_per_chunk, self.layout.plain())

    def unoptimised(self) -> "Plan":
        """Return the plan whose code compiles in a third of the time, and runs 40 times as long."""
        return replace(self, options=tuple((dict(self.options) | {OPTIMISATION_LEVEL: 0}).items()))

    @property
    def path(self) -> str:
        """How the time loop runs, in words for the user."""
        if self.layout.kernel:
            return "one kernel for each time loop"
        return "fused CPU loops" if self.layout.one_function else "the plain scan"


OPTIMISATION_LEVEL = "xla_backend_optimization_level"
# With these options XLA's CPU compiler takes half the time, and the code runs as fast. The older
# emitters no longer exist from JAX 0.11 on.
QUICK_COMPILER: dict[str, int | bool] = {
    OPTIMISATION_LEVEL: 1,
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_parallel_codegen_split_count": 1,
} | ({"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {})

# With two steps in an iteration, the state alternates between two buffers and is never copied.
CPU = Plan(
    tile=256,
    tiles_per_chunk=16,
    layout=Layout(unroll=2, one_function=True, operations_per_pass=52),
    options=(("xla_cpu_enable_fast_min_max", True), *QUICK_COMPILER.items()),
)
GPU = Plan(tile=2**10, tiles_per_chunk=1, layout=Layout(kernel="compiled", side_by_side=True))

_MAX_CHUNK_VALUES = 2**18  # so that a schedule's hundreds of variables stay in the CPU's cache
_MAX_GROUPS_VALUES = 2**20  # a site's series are read only once, so fewer calls matter more
_MAX_GPU_TILE = 2**19
_MAX_GPU_PAIRS_WITH_SERIES = 2**15  # each such pair needs memory for a time series
_MAX_PAIRED_DESIGNS = 64
_SHORT_SERIES_VALUES = 20_000
_MANY_REPEATS = 200  # of one design's simulation, which repay a slower compilation
_MAX_UNOPTIMISED_VALUES = 2000  # a tile then takes about 30 ms
_TILE_WITH_REALISATIONS = 128  # such tiles take long, and small ones spread better over the cores
_MANY_ROWS = 4096  # as with series, whose memory a few designs should not need for a whole tile
_GROUP_SIZES = (256, 128, 64, 32, 16)  # of the designs that share a site's series
_GROUP_OVERHEAD = 32  # beside its designs, a group takes as long as this many more


def of_platform(platform: str) -> Plan:
    """Return a platform's tuned plan, before it is fitted to a batch."""
    if platform == "cpu":
        return CPU
    is_older_card = (card := cards.in_use()) is not None and card.lacks_nan_min_max
    return replace(GPU, layout=replace(GPU.layout, min_max_by_comparison=is_older_card))


def for_one_design(platform: str, inputs: Inputs, repeats: int = 1) -> Plan:
    """Return the plan for simulating one design with the series of every step, `repeats` times."""
    if platform != "cpu":
        return of_platform(platform)
    plan = Plan(1, 1, replace(CPU.layout, unroll=1), tuple(QUICK_COMPILER.items()))
    is_short = _values_per_design(inputs) <= _SHORT_SERIES_VALUES and repeats < _MANY_REPEATS
    if is_short and (inputs.draws is None or _optimisations_are_off()):
        return plan.unoptimised()  # the run takes milliseconds even so
    return plan


def _values_per_design(inputs: Inputs) -> int:
    """Return the length of the longest series, times the number of realisations."""
    largest = max((np.size(leaf) for leaf in jax.tree.leaves(inputs.data)), default=0)
    return largest * inputs.realisations


def _optimisations_are_off() -> bool:
    return bool(jax.config.values["jax_disable_most_optimizations"])


def power_of_two(at_least: int) -> int:
    """Round up to a power of two."""
    return 1 << max(at_least - 1, 0).bit_length()


def realisations_per_column(program: Batchable, inputs: Inputs) -> int:
    """Return the number of realisations in which each column of a batch is simulated."""
    return 1 if isinstance(program, PairedProgram) else inputs.realisations


def runs_in_pairs(designs: int, inputs: Inputs) -> bool:
    """Return whether there are so few designs that their realisations should fill the batch axis.

    The limit is lower if each pair of a design and a realisation then needs its own time series.
    """
    if inputs.realisations == 1:
        return False
    return designs <= (_MAX_PAIRED_DESIGNS // 2 if inputs.has_drawn_series else _MAX_PAIRED_DESIGNS)


def batch_of_search(population: int, realisations: int) -> int:
    """Return the batch size that chooses the plan for all of a search's evaluations.

    With up to 64 realisations no population runs in pairs, so a new one needs no new compilation.
    """
    if realisations > _MAX_PAIRED_DESIGNS:
        return population
    return max(population, _MAX_PAIRED_DESIGNS + 1)


def designs_per_group(designs: int, inputs: Inputs) -> int:
    """Return the width of a `SiteProgram`'s groups that suits so many designs at each site."""
    if runs_in_pairs(designs, inputs):
        return power_of_two(designs)
    if inputs.realisations > 1:
        return _TILE_WITH_REALISATIONS
    return min(_GROUP_SIZES, key=lambda size: math.ceil(designs / size) * (size + _GROUP_OVERHEAD))


def group_of(program: Batchable) -> int | None:
    """Return the width of the groups, if `program` is a `SiteProgram` or a derivative of one."""
    inner = program if isinstance(program, SiteProgram) else getattr(program, "program", None)
    return inner.group if isinstance(inner, SiteProgram) else None


def tuned(
    platform: str, program: Batchable, shape: tuple[int, ...], inputs: Inputs, fixed: bool = False
) -> Plan:
    """Fit the platform's tuned plan to one device's batch.

    Args:
        platform: "cpu" or "gpu".
        program: the function to run.
        shape: the batch's (rows, designs).
        inputs: the study's arrays. Only their shapes matter.
        fixed: whether the batch is part of other compiled code, and so always has this size. If
            not, tiles come in only a few sizes, so that a new batch rarely needs new code.
    """
    plan = _fitted(platform, program, shape, inputs, fixed)
    # A plan's options override JAX's setting. The setting is followed where it saves time.
    is_short = _values_per_design(inputs) <= _MAX_UNOPTIMISED_VALUES
    if platform == "cpu" and is_short and _optimisations_are_off():
        return plan.unoptimised()
    return plan


def _fitted(
    platform: str, program: Batchable, shape: tuple[int, ...], inputs: Inputs, fixed: bool
) -> Plan:
    rows, designs = shape
    if group := group_of(program):
        return _for_groups(platform, program, shape, inputs, fixed, group)
    realisations = realisations_per_column(program, inputs)
    plan = of_platform(platform)
    # `batch.evaluate` pairs a `Program` itself, so that the pairs are spread over the cores.
    paired_by_caller = isinstance(program, Program) and not fixed
    if realisations > 1 and runs_in_pairs(designs, inputs) and not paired_by_caller:
        layout = _paired_layout(platform, inputs)
        return Plan(max(designs, 1) if fixed else power_of_two(designs), 1, layout, plan.options)
    if platform == "cpu":
        tile = _TILE_WITH_REALISATIONS if realisations > 1 else CPU.tile
        if (rows := max(rows, program.outputs)) > _MANY_ROWS:
            tile = min(tile, power_of_two(max(designs, _GROUP_SIZES[-1])))
        return _on_cpu(tile, rows, realisations)
    if fixed:
        tile = round_up(designs, THREADS)
    else:
        tile = power_of_two(max(designs, GPU.tile // realisations))
    return replace(plan, tile=min(max(tile, THREADS), _MAX_GPU_TILE))


def _paired_layout(platform: str, inputs: Inputs) -> Layout:
    gpu_pairs = _MAX_GPU_PAIRS_WITH_SERIES if inputs.has_drawn_series else _MAX_GPU_TILE
    max_pairs = CPU.tile if platform == "cpu" else gpu_pairs
    return replace(of_platform(platform).layout, max_pairs=max_pairs)


def _on_cpu(tile: int, rows: int, realisations: int, max_values: int = _MAX_CHUNK_VALUES) -> Plan:
    """Return the CPU's plan for tiles whose input or output has up to so many `rows`."""
    tiles_that_fit = max(max_values // (tile * max(rows, 1)), 1)
    tiles = 2 if realisations > 1 else CPU.tiles_per_chunk
    return replace(CPU, tile=tile, tiles_per_chunk=min(tiles, tiles_that_fit))


def _for_groups(
    platform: str,
    program: Batchable,
    shape: tuple[int, ...],
    inputs: Inputs,
    fixed: bool,
    group: int,
) -> Plan:
    """Fit the tuned plan to a batch of groups. A tile is one group on a CPU, and many on a GPU."""
    rows, designs = shape
    if platform == "cpu":
        plan = _on_cpu(group, max(rows, program.outputs), inputs.realisations, _MAX_GROUPS_VALUES)
    else:
        max_groups = _MAX_GPU_TILE // max(group, THREADS)
        min_groups = GPU.tile // inputs.realisations // max(group, THREADS)
        groups = math.ceil(designs / group)
        groups = groups if fixed else power_of_two(max(groups, min_groups))
        plan = replace(of_platform(platform), tile=group * min(max(groups, 1), max_groups))
    if runs_in_pairs(group, inputs):
        return replace(plan, layout=_paired_layout(platform, inputs))
    return plan


def run_tiles(
    program: Batchable,
    plan: Plan,
    shared: Array,
    tiles: Array,
    count: Array | Sequence[int],
    inputs: Inputs,
) -> Array:
    """Run one chunk: compute [tiles, outputs, designs] from `tiles` as [tiles, rows, designs].

    Only the first `count[0]` tiles are run. The count is a run-time value, so that a chunk that is
    partly full needs no other code.
    """
    if len(tiles) == 1:  # a GPU would wait for the host to read the loop's count
        return program(shared, tiles[0], inputs, plan.layout)[None]

    def run_tile(index: Array, outputs: Array) -> Array:
        return outputs.at[index].set(program(shared, tiles[index], inputs, plan.layout))

    outputs = jnp.zeros((len(tiles), program.outputs, plan.tile), tiles.dtype)
    return lax.fori_loop(0, count[0], run_tile, outputs)


@lru_cache(maxsize=128)
def compiled(
    program: Batchable, plan: Plan, on_devices: tuple[Device, ...] = ()
) -> CachedJit[Array]:
    """Return `run_tiles`, jitted. With several devices, each gets its own tiles and count."""
    run: Callable[..., Array] = partial(run_tiles, program, plan)
    if len(on_devices) > 1:
        split, replicated = PartitionSpec("devices"), PartitionSpec()
        run = jax.shard_map(
            run,
            mesh=Mesh(np.array(on_devices), ("devices",)),
            in_specs=(replicated, split, split, replicated),
            out_specs=split,
            check_vma=False,
        )
    return cached_jit(run, ("tiles", program, plan, on_devices), dict(plan.options))


def evaluate_traced(
    program: Batchable, plan: Plan, shared: Array, varied: Array, inputs: Inputs
) -> Array:
    """Compute [outputs, designs] from [rows, designs] inside traced code, on one device or core."""
    rows, designs = varied.shape
    if not designs:
        return jnp.zeros((program.outputs, 0), varied.dtype)
    padded = jnp.pad(varied, ((0, 0), (0, -designs % plan.tile)), "edge")
    tiles = padded.reshape(rows, padded.shape[1] // plan.tile, plan.tile).swapaxes(0, 1)
    outputs = run_tiles(program, plan, shared, tiles, [len(tiles)], inputs)
    return outputs.swapaxes(0, 1).reshape(program.outputs, -1)[:, :designs]
