"""How long a plant would last, from any hour, if something were lost.

A shadow of the plant runs beside it. Every so often it takes the plant's levels and loses what is
named; it survives for as long as it meets the load. Each pass of the record has other starts.
Nothing is repaired meanwhile, and each unit that is left may be down, fail to start, or fail.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..loop.arithmetic import exceeds
from ..loop.lazy import expanded
from ..loop.timeloop import Layout, accumulate, scan
from .battery import Battery
from .bus import State
from .commitment import Chosen
from .diesel import Diesel
from .failures import Failing, by_unit, counted, standing
from .record import Record
from .roles import ZERO, Out, scaled, total
from .rules.all_out import all_out
from .rules.battery_first import battery_first
from .system import Survival, System, assembled, units_of

_ROOTS = np.sqrt([n for n in range(2, 1400) if all(n % d for d in range(2, math.isqrt(n) + 1))])


class _Pass(NamedTuple):
    step: Callable[[Any, Any], Any]
    first: Any
    series: Any


def _chance_of_running(unit: Failing, steps: Any, step_hours: Array) -> Array:
    """That a unit is up, starts, and then runs for so many steps."""
    chance = (1 - unit.down_share) * (1 - unit.maintained_share)
    if unit.start_failure_probability is not None:
        chance *= 1 - unit.start_failure_probability
    if unit.mttf_hours is not None:
        chance *= jnp.maximum(1 - step_hours / unit.mttf_hours, 0) ** steps
    return chance


def _lost_units(system: System, asked: Survival, step_hours: Array) -> dict[str, Any]:
    """Of equally large gensets, the most reliable is lost, as that loss is the worst."""
    gensets = {p: own for p, own in system.components.items() if isinstance(own, Diesel)}
    lost: dict[str, Any] = dict.fromkeys(system.components, ZERO)
    if asked.largest_genset:
        sizes = {path: own.kw * (own.units > 0) for path, own in gensets.items()}
        largest, chances = reduce(jnp.maximum, sizes.values()), {}
        for path, kw in sizes.items():
            unit = system.failing.get(path)
            chance = _chance_of_running(unit, asked.steps, step_hours) if unit else 1.0
            chances[path] = jnp.where(kw >= largest, chance, -1)
        best, taken = reduce(jnp.maximum, chances.values()), ZERO
        for path in sorted(gensets):
            lost[path] = (chances[path] >= best) * (1 - taken) * jnp.minimum(gensets[path].units, 1)
            taken += lost[path]
    return lost | {path: units_of(system.components[path]) for path in asked.paths}


def _failed(
    own: Failing, luck: Array, spread: np.ndarray, start: Array, age: Array, hours: Array
) -> Array:
    """As [units, steps, lanes]. One number decides a unit's whole outage, as REopt's chain would.

    Over the starts those numbers fill 0 to 1 evenly, and each is uniform as its shift is.
    """
    draws = (luck[:, -1:] + jnp.asarray(spread, luck.dtype)[:, start, None]) % 1
    return (draws >= _chance_of_running(own, age[:, None] + 1, hours)).astype(luck.dtype)


def _shadow(system: System, asked: Survival) -> System:
    components: dict[str, Any] = dict(system.components)
    for path, own in components.items():
        if isinstance(own, Diesel):
            components[path] = replace(own, min_run_hours=None, tracks_units=False)
        elif isinstance(own, Battery) and asked.soc_initial is not None:
            soc = jnp.clip(asked.soc_initial, own.soc_min, own.soc_max)
            components[path] = replace(own, soc_initial=soc, repeating=False)
    thrifty = asked.fuel_litres is not None
    return replace(
        system,
        components=components,
        rule=battery_first if thrifty else all_out,
        commitment=system.commitment if thrifty else Chosen(("in_order",)),
        looking=None,
        reserve=None,
        frequency=None,
        failing={},
        load_scale=scaled(asked.load_share, system.load_scale),
    )


def _passes(
    system: System, record: Record, start: State, shape: tuple[int, ...]
) -> tuple[Callable[[Array], tuple[_Pass, Array, Array]], Array]:
    """From a pass's first start to its loop and each step's age and weight; and those starts."""
    asked, steps = system.survival, record.length
    assert asked is not None
    period = asked.every_steps * -(-asked.steps // asked.every_steps)
    plant, lost, times = (
        assembled(system, record, shape),
        _lost_units(system, asked, record.step_hours),
        np.arange(steps + period),
    )
    weights = jnp.ones(steps, record.load_kw.dtype) if record.weights is None else record.weights
    weights /= weights[:: asked.every_steps].sum()
    fresh = {path for path, own in system.components.items() if isinstance(own, Battery)}
    fresh = fresh if asked.soc_initial is not None else set()

    def one(offset: Array) -> tuple[_Pass, Array, Array]:
        age = (jnp.asarray(times) - offset) % period
        began = jnp.asarray(times) - age
        weight = jnp.where((began >= 0) & (began < steps), weights[began], 0)
        outages: dict[str, Any] = {
            path: ((), lambda _, n=n: Out(n)) for path, n in lost.items() if n is not ZERO
        }
        roots = iter(np.tile(_ROOTS, 8))
        for path, failing in system.failing.items():
            own, count = failing.settled(), units_of(system.components[path])
            spread = np.array([np.arange(steps) * next(roots) % 1 for _ in range(own.most_units)])
            luck = by_unit(record.failures[path], own.most_units)
            down = _failed(own, luck, spread, began, age, record.step_hours)
            series, units = counted(standing(count - lost[path], own.most_units), down)
            outages[path] = series, lambda row, n=lost[path], units=units: Out(n + units(row))
        shadow = assembled(_shadow(system, asked), record, shape, outages)

        def step(carry: Any, row: Any) -> Any:
            (state, copy, alive, litres), (given, own, begins) = carry, row
            taken = {
                k: shadow.first[k] if k.rpartition(".")[0] in fresh else state[k] for k in copy
            }
            copy, flows = shadow.step(
                {k: jnp.where(begins > 0, taken[k], copy[k]) for k in copy}, own
            )
            alive = jnp.where(begins > 0, 1, alive) * (1 - flows["outage"])
            if asked.fuel_litres is not None:
                burnt = total(v for k, v in flows.items() if k.endswith(".litres_per_hour"))
                litres = jnp.where(begins > 0, 0, litres) + burnt * record.step_hours
                alive *= 1 - exceeds(litres, asked.fuel_litres + 1e-6, record.steepness_per_kw)
            return (plant.step(state, given)[0], copy, alive, litres), alive

        given, own = (
            jax.tree.map(lambda column: jnp.take(column, times % steps, axis=0), expanded(series))
            for series in (plant.series, shadow.series._replace(outages={}))
        )
        zero = jnp.zeros(shape, record.load_kw.dtype)
        series = given, own._replace(outages=shadow.series.outages), (age == 0).astype(zero.dtype)
        return _Pass(step, (start, shadow.first, zero, zero), series), age, weight

    return one, jnp.arange(0, period, asked.every_steps)


def survival(
    system: System, record: Record, start: State, shape: tuple[int, ...], layout: Layout
) -> Array:
    """The chance of lasting all the steps that are asked. `start` is the record's first state."""
    one, offsets = _passes(system, record, start, shape)
    assert system.survival is not None
    last = system.survival.steps - 1

    def survivors(offset: Array) -> Array:
        loop, age, weight = one(offset)

        def step(carry: Any, row: Any) -> Any:
            carry, alive = loop.step(carry, row[0])
            return carry, {"alive": alive * row[1]}

        return accumulate(step, loop.first, (loop.series, weight * (age == last)), layout)[1][
            "alive"
        ]

    return jnp.minimum(jax.lax.map(survivors, offsets).sum(axis=0), 1)


def survival_curve(system: System, record: Record, start: State, layout: Layout) -> Array:
    """Of one design: the chance of lasting 1, 2, ... steps."""
    one, offsets = _passes(system, record, start, ())
    assert system.survival is not None
    steps = system.survival.steps

    def survivors(offset: Array) -> Array:
        loop, age, weight = one(offset)
        return jax.ops.segment_sum(scan(*loop, layout)[1] * weight, age, steps)

    return jnp.minimum(jax.lax.map(survivors, offsets).sum(axis=0), 1)
