"""A whole plant, and the time loop that is built from its components."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import maximum, minimum, ratio
from ..loop.cyclic import CyclicVariable, State
from ..loop.lazy import expanded
from ..loop.timeloop import Layout, scan
from ..loop.types import PyTree
from .bus.inputs import Clock, StepInputs
from .bus.step import step as bus_step
from .bus.topology import DISPATCH, Bus, DispatchSettings, connect
from .component import Component, PlantContext
from .customers import ClassPrices
from .failures import FailureModel, OutageSeries, outage_series
from .flows import Flows, by_full_name, scaled, total
from .roles import StepModel
from .time_series import HOURS_PER_YEAR, TimeSeries


class SurvivalSettings(NamedTuple):
    """The equipment that is lost in an emergency, and how long the plant must then last."""

    paths: tuple[str, ...]  # of the components that are lost
    largest_genset: bool  # whether one unit of the largest genset is lost too
    steps: int
    every_steps: int  # from the start of one emergency to the start of the next
    load_share: Array | None = None  # None where the plant has a critical load
    soc_initial: Array | None = None  # None: as in normal operation
    fuel_litres: Array | None = None  # None: unlimited


@dataclass(frozen=True, kw_only=True)
class System:
    """A plant with the numbers of a batch of designs."""

    components: Mapping[str, Component]  # by path
    dispatch: DispatchSettings
    failures: Mapping[str, FailureModel]  # by path
    survival: SurvivalSettings | None
    load_scale: Array | None
    load_growth_rate: Array | None
    diesels_off_capex: Array | None = None  # the price that a design pays for that upgrade
    stage_years: tuple[Array, ...]  # the components' `install_year`, once for those built together
    critical_share: Array | None = None  # of the load, in place of `TimeSeries.critical_kw`
    class_prices: tuple[ClassPrices, ...] = ()  # in the order of `TimeSeries.customers`
    cycle_steps: int | None = None  # after which the time series repeats. None: after all.
    # Computes the terms of a user's metrics, as further flows, from the flows of a step.
    step_metrics: Callable[["System", Flows, Clock], Flows] | None = None
    nan_flows: tuple[str, ...] = ()  # the `NAN_FLOW` of each user's rule and component

    def context(self, time_series: TimeSeries, path: str = "") -> PlantContext:
        """The context in which the component at `path` builds its step model."""
        return PlantContext(
            path=path,
            time_series=time_series,
            cycle_steps=self.cycle_steps or time_series.length,
            setpoint_soc=self.dispatch.setpoint_soc,
            components=self.components,
            mean_load_kw=scaled(time_series.mean_load_kw, self.load_scale),
        )


class Row(NamedTuple):
    """`StepInputs` before the load is scaled and the outages are decoded; or all such rows."""

    load_kw: Array
    series: dict[str, PyTree]
    schedules: dict[str, PyTree]
    outages: dict[str, PyTree]
    forecast: list[tuple[Array, dict[str, PyTree]]]
    critical_kw: Array | None


class PlantLoop(NamedTuple):
    """All that a scan over time needs. State variables and flows are named "path.name"."""

    step: Callable[[State, Row], tuple[State, Flows]]
    initial_state: State
    rows: Row
    models: dict[str, StepModel]  # by path

    @property
    def cyclic(self) -> dict[str, CyclicVariable]:
        """The `StepModel.cyclic` of all components."""
        return by_full_name({path: model.cyclic for path, model in self.models.items()})

    @property
    def start_counters(self) -> dict[str, str]:
        """The `StepModel.start_counters` of all components."""
        return {
            f"{path}.{flow}": f"{path}.{variable}"
            for path, model in self.models.items()
            for flow, variable in model.start_counters.items()
        }


def path_of(full_name: str) -> str:
    """The component of a state variable or flow: "diesel.big" for "diesel.big.units"."""
    return full_name.rpartition(".")[0]


def build_loop(
    system: System,
    time_series: TimeSeries,
    shape: tuple[int, ...],
    outages: Mapping[str, OutageSeries] | None = None,
) -> PlantLoop:
    """Build the time loop.

    Args:
        shape: The shape of the batch of designs; () for one design.
        outages: By path. If given, these replace the outages that the plant's failures would cause.
    """
    context = system.context(time_series)
    models = {
        path: component.step_model(context._replace(path=path))
        for path, component in system.components.items()
    }
    if outages is None:
        outages = {
            path: outage_series(failures, path, system.components[path].units, time_series)
            for path, failures in system.failures.items()
        }
    unit_shares = {path: 1 / maximum(system.components[path].units, 1.0) for path in outages}
    bus = connect(models, context, system.dispatch)
    zero = jnp.zeros(shape, time_series.load_kw.dtype)

    def step(state: State, row: Row) -> tuple[State, Flows]:
        step_outages = {
            path: series.decode(row.outages[path])._replace(unit_share=unit_shares[path])
            for path, series in outages.items()
        }
        load_kw = scaled(row.load_kw, system.load_scale)
        forecast = [(scaled(kw, system.load_scale), series) for kw, series in row.forecast]
        critical_kw = None
        if row.critical_kw is not None:
            critical_kw = scaled(row.critical_kw, system.load_scale)
        elif system.critical_share is not None:
            critical_kw = system.critical_share * load_kw
        inputs = StepInputs(load_kw, row.series, row.schedules, step_outages, forecast, critical_kw)
        state, flows = bus_step(bus, state, inputs)
        flows = {name: jnp.asarray(value, zero.dtype) for name, value in flows.items()}
        if system.step_metrics:
            flows |= system.step_metrics(system, flows, inputs.clock)
        return _broadcast(state, shape), flows

    filled_shares = _fillable_shares(models, context.mean_load_kw)
    initial_state = {
        f"{path}.{name}": zero + scaled(value, filled_shares.get(path))
        for path, model in models.items()
        for name, value in model.initial_state.items()
    }
    for rule in bus.rules:
        initial_state |= {f"{DISPATCH}.{name}": zero + value for name, value in rule.memory.items()}
    rows = _rows(bus, models, outages, time_series)
    # A time loop reads the shape of the batch from its state, so the state can't be empty.
    return PlantLoop(step, initial_state or {"plant.none": zero}, rows, models)


def _rows(
    bus: Bus,
    models: Mapping[str, StepModel],
    outages: Mapping[str, OutageSeries],
    time_series: TimeSeries,
) -> Row:
    """The inputs of all steps, in the order in which the steps are simulated."""
    series, forecast = {path: model.series for path, model in models.items()}, []
    ordered = time_series._replace(series=series).reordered()
    if bus.forecast:  # of the days as they are drawn, and not as the files have them
        sources = {path: ordered.series[path] for path in bus.sources}
        forecast = bus.forecast.means(expanded((ordered.load_kw, sources)))
    schedules = {path: m.schedule for path, m in models.items() if m.schedule is not None}
    return Row(
        load_kw=ordered.load_kw,
        series=ordered.series,
        schedules=time_series.schedules | schedules,
        outages={path: outage.rows for path, outage in outages.items()},
        forecast=forecast,
        critical_kw=ordered.critical_kw,
    )


def _fillable_shares(models: Mapping[str, StepModel], mean_load_kw: Array) -> dict[str, Array]:
    """How full the gensets and the grid could make each store within a year, beside the load."""
    stores = {path: model.full_charge for path, model in models.items() if model.full_charge}
    firm_kw = total(model.firm_capacity_kw for model in models.values())
    spare_kwh = maximum(firm_kw - mean_load_kw, 0) * HOURS_PER_YEAR
    by_supply = ratio(spare_kwh, total(store.kwh for store in stores.values()))
    return {
        path: minimum(minimum(by_supply, ratio(store.max_kw * HOURS_PER_YEAR, store.kwh)), 1)
        for path, store in stores.items()
    }


def _broadcast(values: Mapping[str, Array], shape: tuple[int, ...]) -> dict[str, Array]:
    return {name: jnp.broadcast_to(value, shape) for name, value in values.items()}


def trajectory(
    system: System,
    time_series: TimeSeries,
    shape: tuple[int, ...],
    layout: Layout,
    start: State | None = None,
) -> Flows:
    """Every flow at every step, as [steps, *shape], from `start` or else the initial state."""
    loop = build_loop(system, time_series, shape)

    def step(state: State, row: Row) -> tuple[State, Flows]:
        state, flows = loop.step(state, row)
        return state, _broadcast(flows, shape)

    return scan(step, start or loop.initial_state, loop.rows, layout)[1]
