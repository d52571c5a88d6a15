"""The chance that a plant meets its load through an emergency that may begin at any time.

A copy of the plant runs beside the plant in normal operation. At the start of each emergency the
copy takes the plant's state, and loses the components that the scenario names. The copy survives
for as long as it meets the load. Nothing is repaired meanwhile, and each unit that is left may be
down, fail to start, or fail.

If the plant has a critical load, the copy serves only that load.

The emergencies of one pass over the time series can't overlap, so further passes cover the other
starting times.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..loop.arithmetic import exceeds
from ..loop.cyclic import State
from ..loop.lazy import expanded
from ..loop.timeloop import Layout, accumulate, scan
from ..loop.types import Batch, PyTree
from .bus.commitment import CommitmentSettings
from .bus.topology import DispatchSettings
from .failures import FailureModel, OutageSeries, count_units_down, draws_by_unit, units_present
from .flows import ZERO, scaled, total
from .roles import BatteryStore, ChargeOnlyStore, FlexibleLoad, Generator, Outage, StepModel
from .rules.all_out import all_out
from .rules.battery_first import battery_first
from .rules.interface import DispatchRule
from .system import PlantLoop, Row, SurvivalSettings, System, build_loop, path_of
from .time_series import TimeSeries

# The multiples of the root of a prime fill 0 to 1 evenly (modulo 1), and independently of others.
_PRIME_ROOTS = np.sqrt(
    [n for n in range(2, 1400) if all(n % d for d in range(2, math.isqrt(n) + 1))]
)


class _Carry(NamedTuple):
    normal: State
    emergency: State
    surviving: Array  # 1 or 0
    used_litres: Array  # since the emergency began


class _Inputs(NamedTuple):
    normal: Row
    emergency: Row
    begins: Array  # 1 in the first step of an emergency


class _Pass(NamedTuple):
    """One pass over the time series. The step's output is `_Carry.surviving`."""

    step: Callable[[_Carry, _Inputs], tuple[_Carry, Array]]
    initial: _Carry
    rows: _Inputs
    elapsed_steps: Array  # in each step, since its emergency began
    weights: Array  # in each step, the probability of its emergency's starting time


def _chance_of_running(unit: FailureModel, steps: Array | int, step_hours: Array) -> Batch:
    """The chance that a unit is up, starts, and then runs for so many steps."""
    chance = (1 - unit.down_share) * (1 - unit.maintenance_share)
    if unit.start_failure_probability is not None:
        chance *= 1 - unit.start_failure_probability
    if unit.mttf_hours is not None:
        chance *= jnp.maximum(1 - step_hours / unit.mttf_hours, 0) ** steps
    return chance


def _lost_units(
    system: System, loop: PlantLoop, settings: SurvivalSettings, step_hours: Array
) -> dict[str, Batch]:
    """The units that are lost, by path. Of equally large gensets, the most reliable is lost."""
    lost: dict[str, Batch] = {}
    if settings.largest_genset:
        counts = {path: component.units for path, component in system.components.items()}
        ratings_kw = {
            path: model.unit_kw * (counts[path] > 0)
            for path, model in loop.models.items()
            if isinstance(model, Generator)
        }
        largest_kw, chances = reduce(jnp.maximum, ratings_kw.values()), {}
        for path, kw in ratings_kw.items():
            unit = system.failures.get(path)
            chance = _chance_of_running(unit, settings.steps, step_hours) if unit else 1.0
            chances[path] = jnp.where(kw >= largest_kw, chance, -1)
        best, already_lost = reduce(jnp.maximum, chances.values()), ZERO
        for path in sorted(ratings_kw):
            lost[path] = (chances[path] >= best) * (1 - already_lost) * jnp.minimum(counts[path], 1)
            already_lost += lost[path]
    return lost | {path: system.components[path].units for path in settings.paths}


def _emergency_system(system: System, settings: SurvivalSettings) -> System:
    """The plant in an emergency. It keeps no reserve, and saves fuel only if fuel is limited."""
    saves_fuel, share = settings.fuel_litres is not None, settings.load_share
    components = system.components.items()
    return replace(
        system,
        components={path: c.in_emergency(settings.soc_initial) for path, c in components},
        dispatch=DispatchSettings(
            rules=[DispatchRule(battery_first if saves_fuel else all_out)],
            rule_index=None,
            commitment=system.dispatch.commitment
            if saves_fuel
            else CommitmentSettings(("in_order",)),
            setpoint_soc=system.dispatch.setpoint_soc,
            grid_forming=system.dispatch.grid_forming,
        ),
        failures={},
        step_metrics=None,
        load_scale=system.load_scale if share is None else scaled(share, system.load_scale),
    )


def _with_only_critical_load(
    system: System, time_series: TimeSeries, models: Mapping[str, StepModel]
) -> tuple[System, TimeSeries]:
    """The plant once all but its critical load is shed, if it has one. No store then holds back."""
    if time_series.critical_kw is not None:
        time_series = time_series._replace(load_kw=time_series.critical_kw, critical_kw=None)
    elif (share := system.critical_share) is not None:
        system = replace(system, load_scale=scaled(share, system.load_scale), critical_share=None)
    else:
        return system, time_series
    supplies = {
        path: component
        for path, component in system.components.items()
        if not isinstance(models[path], FlexibleLoad | ChargeOnlyStore)
    }
    return replace(system, components=supplies), time_series


def _emergency_outages(
    system: System,
    time_series: TimeSeries,
    lost: Mapping[str, Batch],
    start_steps: Array,
    elapsed_steps: Array,
) -> dict[str, OutageSeries]:
    """The units that are lost or fail, in each step of a pass.

    One uniform number decides a unit's whole emergency, with the same chances as in the Markov
    chain of REopt. Over all starting times, those numbers fill 0 to 1 evenly.
    """

    def outage(lost_units: Batch, failed: Callable[[PyTree], Array] | None, row: PyTree) -> Outage:
        return Outage(lost_units + failed(row) if failed else jnp.asarray(lost_units))

    outages = {path: OutageSeries((), partial(outage, n, None)) for path, n in lost.items()}
    roots: Iterator[float] = iter(np.tile(_PRIME_ROOTS, 8))
    for path, failures in system.failures.items():
        model, lost_units = failures.as_constants(), lost.get(path, ZERO)
        times = np.arange(time_series.length)
        evenly = np.array([times * next(roots) % 1 for _ in range(model.most_units)])
        draws = draws_by_unit(time_series, path, model.most_units)
        draws = (draws[:, -1:] + jnp.asarray(evenly, draws.dtype)[:, start_steps, None]) % 1
        chance = _chance_of_running(model, elapsed_steps[:, None] + 1, time_series.step_hours)
        down = (draws >= chance).astype(draws.dtype)
        present = units_present(system.components[path].units - lost_units, model.most_units)
        rows, failed = count_units_down(present, down)
        outages[path] = OutageSeries(rows, partial(outage, lost_units, failed))
    return outages


def _passes(
    system: System, time_series: TimeSeries, start: State, shape: tuple[int, ...]
) -> tuple[Callable[[Array], _Pass], Array]:
    """The function that builds a pass from the step of its first emergency, and those steps."""
    settings, steps = system.survival, time_series.length
    assert settings is not None
    period = settings.every_steps * math.ceil(settings.steps / settings.every_steps)
    normal = build_loop(system, time_series, shape)
    lost = _lost_units(system, normal, settings, time_series.step_hours)
    times = np.arange(steps + period)  # the last emergencies run on into the first steps
    dtype = time_series.load_kw.dtype
    start_weights = jnp.ones(steps, dtype) if time_series.weights is None else time_series.weights
    start_weights /= start_weights[:: settings.every_steps].sum()
    # With `soc_initial`, the batteries begin each emergency at that charge.
    reset_paths = {
        path
        for path, model in normal.models.items()
        if isinstance(model, BatteryStore) and settings.soc_initial is not None
    }

    def wrapped(rows: Row) -> Row:
        return jax.tree.map(lambda column: jnp.take(column, times % steps, axis=0), expanded(rows))

    def build_pass(first_start: Array) -> _Pass:
        elapsed_steps = (jnp.asarray(times) - first_start) % period
        start_steps = jnp.asarray(times) - elapsed_steps
        is_counted = (start_steps >= 0) & (start_steps < steps)
        weights = jnp.where(is_counted, start_weights[start_steps], 0)
        outages = _emergency_outages(system, time_series, lost, start_steps, elapsed_steps)
        plant, series = _with_only_critical_load(system, time_series, normal.models)
        outages = {path: outages[path] for path in outages if path in plant.components}
        emergency = build_loop(_emergency_system(plant, settings), series, shape, outages)

        def step(carry: _Carry, inputs: _Inputs) -> tuple[_Carry, Array]:
            def restarted(name: str) -> Array:
                is_reset = path_of(name) in reset_paths or name not in carry.normal
                source = emergency.initial_state if is_reset else carry.normal
                return jnp.where(inputs.begins > 0, source[name], carry.emergency[name])

            state = {name: restarted(name) for name in carry.emergency}
            state, flows = emergency.step(state, inputs.emergency)
            surviving = jnp.where(inputs.begins > 0, 1, carry.surviving) * (1 - flows["outage"])
            litres = carry.used_litres
            if settings.fuel_litres is not None:
                per_hour = total(v for k, v in flows.items() if k.endswith(".litres_per_hour"))
                litres = jnp.where(inputs.begins > 0, 0, litres) + per_hour * time_series.step_hours
                fuel_litres = settings.fuel_litres + 1e-6
                surviving *= 1 - exceeds(litres, fuel_litres, time_series.steepness_per_kw)
            normal_state = normal.step(carry.normal, inputs.normal)[0]
            return _Carry(normal_state, state, surviving, litres), surviving

        normal_rows = wrapped(normal.rows)
        emergency_rows = wrapped(emergency.rows._replace(outages={}))
        emergency_rows = emergency_rows._replace(outages=emergency.rows.outages)
        zero = jnp.zeros(shape, dtype)
        rows = _Inputs(normal_rows, emergency_rows, (elapsed_steps == 0).astype(dtype))
        initial = _Carry(start, emergency.initial_state, zero, zero)
        return _Pass(step, initial, rows, elapsed_steps, weights)

    return build_pass, jnp.arange(0, period, settings.every_steps)


def survival(
    system: System, time_series: TimeSeries, start: State, shape: tuple[int, ...], layout: Layout
) -> Array:
    """The chance of lasting the whole emergency. Normal operation begins in the state `start`."""
    build_pass, first_starts = _passes(system, time_series, start, shape)
    assert system.survival is not None
    last_step = system.survival.steps - 1

    def chance_in_pass(first_start: Array) -> Array:
        one_pass = build_pass(first_start)

        def step(carry: _Carry, row: tuple[_Inputs, Array]) -> tuple[_Carry, dict[str, Array]]:
            inputs, weight = row
            carry, surviving = one_pass.step(carry, inputs)
            return carry, {"chance": surviving * weight}

        rows = one_pass.rows, one_pass.weights * (one_pass.elapsed_steps == last_step)
        return accumulate(step, one_pass.initial, rows, layout)[1]["chance"]

    return jnp.minimum(jax.lax.map(chance_in_pass, first_starts).sum(axis=0), 1)


def survival_curve(system: System, time_series: TimeSeries, start: State, layout: Layout) -> Array:
    """For one design, the chance of lasting 1, 2, ... steps."""
    build_pass, first_starts = _passes(system, time_series, start, ())
    assert system.survival is not None
    steps = system.survival.steps

    def chances_in_pass(first_start: Array) -> Array:
        step, initial, rows, elapsed_steps, weights = build_pass(first_start)
        surviving = scan(step, initial, rows, layout)[1]
        return jax.ops.segment_sum(surviving * weights, elapsed_steps, steps)

    return jnp.minimum(jax.lax.map(chances_in_pass, first_starts).sum(axis=0), 1)
