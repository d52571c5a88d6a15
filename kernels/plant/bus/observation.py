"""The third stage of a step: what the dispatch rule is told.

A value that the rule does not read leaves no operation in the compiled step.
"""

from typing import NamedTuple

from jax import Array

from ...loop.arithmetic import ratio
from ..flows import ZERO, total
from ..roles import ComponentInputs, GridConditions
from ..rules.interface import Observation, StoreObservation
from .availability import Availability
from .demand import Demand
from .forecast import FORECAST_WINDOWS, deficit_kw
from .inputs import StepInputs
from .tanks import state_of_store
from .topology import Bus

_NO_GRID = GridConditions(ZERO, ZERO, None, None, ZERO, ZERO, ZERO, ZERO)


class _Outlook(NamedTuple):
    load_kw: tuple[Array, ...] = (ZERO,) * FORECAST_WINDOWS
    renewable_kw: tuple[Array, ...] = (ZERO,) * FORECAST_WINDOWS
    deficit_kw: Array = ZERO


def observe(bus: Bus, available: Availability, demand: Demand, inputs: StepInputs) -> Observation:
    """The step as a rule sees it."""
    fleet, grid, clock = available.fleet, available.grid or _NO_GRID, inputs.clock
    stores, outlook = _stores(bus, available), _outlook(bus, available, demand, inputs)
    battery_kwh = total(battery.capacity_kwh for battery in bus.batteries.values())
    genset_charge_kw = -(available.ac.charge_kw + available.charge_kw(bus.backups))
    observation = Observation(
        load_kw=demand.load_kw,
        renewable_kw=available.renewable_kw,
        net_load_kw=demand.net_load_kw,
        remaining_load_kw=demand.net_load_kw,
        shortfall_kw=demand.shortfall_kw,
        required_rating_kw=demand.required_rating_kw,
        battery_soc=_battery_soc(bus, stores, battery_kwh),
        battery_kwh=battery_kwh,
        max_discharge_kw=available.ac.discharge_kw + available.ac_stores.discharge_kw,
        max_charge_kw=genset_charge_kw - available.ac_stores.charge_kw,
        genset_charge_kw=genset_charge_kw,
        below_setpoint_kw=total(
            battery.below_setpoint_kw(available.states[path])
            for path, battery in bus.batteries.items()
        ),
        stores=stores,
        diesel_units=total(fleet.previous_units) if fleet else ZERO,
        diesel_running_kw=fleet.rating_kw(fleet.previous_units) if fleet else ZERO,
        diesel_available_kw=fleet.rating_kw(fleet.available_units) if fleet else ZERO,
        smallest_unit_kw=fleet.smallest_unit_kw if fleet else ZERO,
        unit_min_kw=fleet.unit_min_kw if fleet else None,
        charging_saves_fuel=bus.charging_saves_fuel,
        price=grid.price,
        export_price=grid.export_price,
        max_import_kw=grid.import_kw,
        max_export_kw=grid.export_kw,
        hour=clock.hour,
        weekday=clock.weekday,
        day_of_year=clock.day_of_year,
        step_hours=bus.step_hours,
        forecast_load_kw=outlook.load_kw,
        forecast_renewable_kw=outlook.renewable_kw,
        forecast_deficit_kw=outlook.deficit_kw,
        tolerance_kw=bus.tolerance_kw,
        soc_tolerance_kw=bus.soc_tolerance_kw,
    )
    return demand.trade.adjusted(observation) if demand.trade else observation


def _stores(bus: Bus, available: Availability) -> dict[str, StoreObservation]:
    return {
        path: StoreObservation(
            store.soc(state_of_store(available.states, path, store)),
            available.store_limits[path].discharge_kw,
            -available.store_limits[path].charge_kw,
        )
        for path, store in bus.stores.items()
    }


def _battery_soc(bus: Bus, stores: dict[str, StoreObservation], battery_kwh: Array) -> Array:
    """The batteries' mean state of charge, weighted by capacity."""
    if len(bus.batteries) < 2:
        return total(stores[path].soc for path in bus.batteries)
    return total(
        ratio(battery.capacity_kwh, battery_kwh) * stores[path].soc
        for path, battery in bus.batteries.items()
    )


def _outlook(bus: Bus, available: Availability, demand: Demand, inputs: StepInputs) -> _Outlook:
    if (forecast := bus.forecast) is None:
        return _Outlook()
    load_kw, renewable_kw, future_kw = {}, {}, []  # the first two by the window's length
    for steps, (kw, series) in zip(forecast.distinct_windows, inputs.forecast, strict=True):
        load_kw[steps] = kw
        renewable_kw[steps] = total(
            source.output(ComponentInputs(series[path]))["kw"]
            for path, source in bus.sources.items()
        )
        future_kw.append(steps * (kw - renewable_kw[steps]))
    stored_kw, to_full_kw = (
        total(
            battery.power_to_threshold_kw(available.states[path], threshold)
            for path, battery in bus.batteries.items()
        )
        for threshold in ("empty", "full")
    )
    now_kw = demand.net_load_kw - available.ac_stores.discharge_kw
    return _Outlook(
        tuple(load_kw[steps] for steps in forecast.windows),
        tuple(renewable_kw[steps] for steps in forecast.windows),
        deficit_kw(now_kw, future_kw, stored_kw, -to_full_kw),
    )
