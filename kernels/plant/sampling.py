"""A life estimated from a few runs: one for each block of years, and one for each stage's hardest.

A block's years are read off the line, over the load, between its own run and its stage's hardest.
Its run is placed so that their discounted sum is exact for whatever is quadratic in the load, and
linear in the parts' health.
"""

from collections.abc import Collection
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..loop.arithmetic import ratio
from ..loop.timeloop import Layout
from .life import Condition, Lifetime, Years
from .roles import Ageing

_SAME_LOAD = 1e-4


def _block_starts(life: Lifetime, stages: list[Array], last: Array, splits: int) -> Array:
    """Each stage's first year, and those of the halves of the blocks that would err the most."""
    # A stage that comes at once needs no block of its own.
    starts = [stages[0], *(jnp.where(own > 1, own, jnp.ceil(last / 2)) for own in stages[1:])]
    for _ in range(splits):
        worst, middle = jnp.zeros_like(last), jnp.ones_like(last)
        for start in starts:
            stop = reduce(jnp.minimum, (jnp.where(own > start, own, last + 1) for own in starts))
            error = (stop - start) ** 3 * jnp.exp(-life.project.log_rate * (start + stop) / 2)
            middle = jnp.where(error > worst, jnp.floor((start + stop) / 2), middle)
            worst = jnp.maximum(worst, error)
        starts.append(middle)
    return _in_order(starts)


def _in_order(years: list[Array]) -> Array:
    return lax.stop_gradient(jnp.sort(jnp.stack(jnp.broadcast_arrays(*years)), axis=0))


def _spans(starts: Array, last: Array) -> tuple[Array, Array]:
    starts, last = jnp.broadcast_arrays(
        starts.reshape(starts.shape + (1,) * (1 + last.ndim - starts.ndim)), last
    )
    return starts, jnp.concatenate([starts[1:], last[:1] + 1])


def sampled(life: Lifetime, runs: int, names: Collection[str], layout: Layout) -> Years:
    """From so many `runs`, or two for each stage if that is more."""
    years, last = life.years, lax.stop_gradient(life.project.years)
    firsts = [jnp.ones_like(last), *(jnp.clip(own, 1, last) for own in life.system.stage_years)]
    stages = _spans(_in_order(firsts), last)
    blocks = _spans(_block_starts(life, firsts, last, max(runs - 2 * len(firsts), 0)), last)
    loads = jnp.ones_like(years) if (own := life.load(years)) is None else own

    def within(start: Array, stop: Array) -> Array:
        return (years >= start) & (years < stop)

    in_stage = jax.vmap(within)(*stages)
    highest = jnp.where(in_stage, loads, 0).max(axis=1)
    peaks = (in_stage * highest[:, None]).sum(axis=0)  # of each year's stage

    def block(carry: Any, span: tuple[Array, Array]) -> Any:
        (states, yearly), (start, stop), inside = carry, span, within(*span)
        since = jnp.where(inside, years - start, 0)
        weights = jnp.where(inside, jnp.exp(-life.project.log_rate * since), 1e-20)

        def mean(values: Array) -> Array:
            return (values * weights).sum(axis=0) / weights.sum(axis=0)

        middle, peak = mean(loads), mean(peaks)
        load = middle - ratio(mean((loads - middle) ** 2), peak - middle + _SAME_LOAD)
        along = ratio(loads - load, peak - load + _SAME_LOAD)
        share, built = mean(along), life.built(start)
        guess = life.condition(years, life.aged(states, yearly, start, since)).health
        health = {
            path: (mean(own) - share * jnp.where(inside, own, 1).min(axis=0)) / (1 - share)
            for path, own in guess.items()
        }
        totals = life.run(Condition(load, built, health), names, layout)
        yearly = {  # what isn't built yet keeps its guess
            path: Ageing(*map(partial(jnp.where, built.get(path, 1) > 0), own, yearly[path]))
            for path, own in life.ageing(totals).items()
        }
        each = life.condition(years, life.aged(states, yearly, start, since))
        found = jax.tree.map(
            lambda own: jnp.where(inside, own, life.spread(0)), (totals, along, each)
        )
        return life.spread((life.aged(states, yearly, start, stop - start), yearly)), found

    usual = life.spread({path: own.usual_ageing for path, own in life.fading.items()})
    found = lax.scan(block, (life.first(), usual), blocks)[1]
    totals, along, each = jax.tree.map(lambda own: own.sum(axis=0), found)

    def stage(span: tuple[Array, Array]) -> Any:
        """Its highest load, with each part as weak beside it as it is in any year."""
        inside = within(span[0], jnp.maximum(span[1], span[0] + 1))
        load = jnp.where(inside, loads, 0).max(axis=0)
        health = {
            path: jnp.where(inside, own * ratio(load, loads, 1), 1).min(axis=0)
            for path, own in each.health.items()
        }
        now = Condition(load, life.built(span[0]), health)
        return life.spread((life.run(now, names, layout), now))

    hardest = layout.map(stage, stages)
    ends = {name: (in_stage * own[:, None]).sum(axis=0) for name, own in hardest[0].items()}
    return Years({k: own + along * (ends[k] - own) for k, own in totals.items()}, each, hardest)
