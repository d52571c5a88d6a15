"""Estimate all years of a project from a few simulated years.

The project is cut into stages at each `install_year`, and the stages into blocks of years. One
year is simulated for each block, and the hardest year of each stage. The totals of a block's years
are interpolated, linearly in the load, between the block's year and the stage's hardest year. The
load and the health of the block's year are chosen so that the discounted sum is exact for any total
that is quadratic in the load and linear in the health.
"""

from collections.abc import Collection
from functools import partial, reduce

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..loop.arithmetic import ratio
from ..loop.timeloop import Layout
from .flows import ZERO
from .life import Ages, Condition, Lifetime, Years
from .totals import Totals

_EQUAL_LOAD = 1e-4  # keeps the interpolation finite where the load factors are equal

Interval = tuple[Array, Array]  # the first year, and the year after the last


def _block_starts(life: Lifetime, stage_starts: list[Array], last: Array, splits: int) -> Array:
    """The first year of each block: of each stage, and of the blocks that are split off.

    Each split halves the block whose error would be the largest.
    """
    # A stage that begins in year 1 needs no block, so its block starts in the middle.
    starts = [stage_starts[0]]
    starts += [jnp.where(year > 1, year, jnp.ceil(last / 2)) for year in stage_starts[1:]]
    for _ in range(splits):
        largest_error, middle = jnp.zeros_like(last), jnp.ones_like(last)
        for start in starts:
            stop = reduce(jnp.minimum, (jnp.where(year > start, year, last + 1) for year in starts))
            error = (stop - start) ** 3 * jnp.exp(-life.project.log_rate * (start + stop) / 2)
            middle = jnp.where(error > largest_error, jnp.floor((start + stop) / 2), middle)
            largest_error = jnp.maximum(largest_error, error)
        starts.append(middle)
    return _sorted(starts)


def _sorted(years: list[Array]) -> Array:
    return lax.stop_gradient(jnp.sort(jnp.stack(jnp.broadcast_arrays(*years)), axis=0))


def _intervals(starts: Array, last: Array) -> Interval:
    """The intervals that begin at `starts`, along the first axis, and end with the year `last`."""
    starts, last = jnp.broadcast_arrays(
        starts.reshape(starts.shape + (1,) * (1 + last.ndim - starts.ndim)), last
    )
    return starts, jnp.concatenate([starts[1:], last[:1] + 1])


def sampled_years(life: Lifetime, runs: int, flows: Collection[str], layout: Layout) -> Years:
    """Estimate all years from so many simulated years, or from two per stage if that is more."""
    years, last = life.years, lax.stop_gradient(life.project.years)
    stage_starts = [jnp.ones_like(last), *(jnp.clip(y, 1, last) for y in life.system.stage_years)]
    stages = _intervals(_sorted(stage_starts), last)
    splits = max(runs - 2 * len(stage_starts), 0)
    blocks = _intervals(_block_starts(life, stage_starts, last, splits), last)
    factors = life.load_factor(years)
    loads = jnp.ones_like(years) if factors is None else factors

    def within(start: Array, stop: Array) -> Array:
        return (years >= start) & (years < stop)

    in_stage = jax.vmap(within)(*stages)
    highest_by_stage = jnp.where(in_stage, loads, 0).max(axis=1)
    highest_loads = (in_stage * highest_by_stage[:, None]).sum(axis=0)  # in each year's stage

    def simulate_block(
        carry: tuple[Ages, Ages], block: Interval
    ) -> tuple[tuple[Ages, Ages], tuple[Totals, Array, Condition]]:
        """Returns the block's results for each of its years, and zeros for all other years."""
        (ages, per_year), (start, stop), inside = carry, block, within(*block)
        elapsed = jnp.where(inside, years - start, 0)
        weights = jnp.where(inside, jnp.exp(-life.project.log_rate * elapsed), 1e-20)

        def mean(values: Array) -> Array:
            return (values * weights).sum(axis=0) / weights.sum(axis=0)

        mean_load, highest = mean(loads), mean(highest_loads)
        load = mean_load - ratio(mean((loads - mean_load) ** 2), highest - mean_load + _EQUAL_LOAD)
        # For each year: 0 at the load that is simulated here, and 1 at the stage's highest.
        position = ratio(loads - load, highest - load + _EQUAL_LOAD)
        mean_position, installed = mean(position), life.installed(start)
        guessed = life.condition(years, life.aged(ages, per_year, start, elapsed)).health
        health = {
            path: (mean(by_year) - mean_position * jnp.where(inside, by_year, 1).min(axis=0))
            / (1 - mean_position)
            for path, by_year in guessed.items()
        }
        condition = Condition(load, installed, health, life.year_nearest(load, inside))
        totals = life.simulate_year(condition, flows, layout)
        per_year = {  # a component that isn't installed yet keeps its guess
            path: jax.tree.map(partial(jnp.where, installed.get(path, 1) > 0), new, per_year[path])
            for path, new in life.ageing(totals).items()
        }
        conditions = life.condition(years, life.aged(ages, per_year, start, elapsed))
        results = jax.tree.map(
            lambda leaf: jnp.where(inside, leaf, life.broadcast(ZERO)),
            (totals, position, conditions),
        )
        return life.broadcast((life.aged(ages, per_year, start, stop - start), per_year)), results

    typical = life.broadcast({path: c.typical_ageing for path, c in life.fading.items()})
    by_block = lax.scan(simulate_block, (life.initial_ages(), typical), blocks)[1]
    totals, position, conditions = jax.tree.map(lambda leaf: leaf.sum(axis=0), by_block)

    def simulate_hardest_year(stage: Interval) -> tuple[Totals, Condition]:
        """The stage's highest load, with each component at its lowest ratio of health to load."""
        start, stop = stage
        inside = within(start, jnp.maximum(stop, start + 1))
        load = jnp.where(inside, loads, 0).max(axis=0)
        health = {
            path: jnp.where(inside, by_year * ratio(load, loads, 1), 1).min(axis=0)
            for path, by_year in conditions.health.items()
        }
        condition = Condition(load, life.installed(start), health, life.year_nearest(load, inside))
        return life.broadcast((life.simulate_year(condition, flows, layout), condition))

    hardest = layout.map(simulate_hardest_year, stages)
    at_highest = {name: (in_stage * v[:, None]).sum(axis=0) for name, v in hardest[0].items()}
    estimates = {name: v + position * (at_highest[name] - v) for name, v in totals.items()}
    return Years(estimates, conditions, hardest)
