"""A whole isolated grid, run through its record of load and weather."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .battery import Battery
from .bus import Bus, Flows, Given, Orders, State
from .converter import Converter
from .diesel import Diesel
from .economics import RatedUnits
from .lazy import Lazy
from .mobile import Missions, Mobile
from .pv import Sky, WeatherPV, pv_kw_per_kw
from .reserve import Reserve
from .rules import RULES
from .shiftable import Shiftable
from .timeloop import Layout, accumulate, hoist, scan
from .wind import PowerCurve, WindFarm, cubic_power_kw, wind_power_kw

HOURS_PER_YEAR = 8760
_RAMP = 0.15  # of the peak load. A wider ramp is less noisy, and blurs more.


class Record(NamedTuple):
    """The series that a system runs through, all at one step."""

    step_hours: Array
    peak_load_kw: Array
    load_kw: Array
    sun: Array | Sky | None = None  # kW per kW, or the sky for a `WeatherPV`
    # kW per kW; or for a `WindFarm`, the speed in m/s in each of the equal parts of a step.
    wind: Array | tuple[Array, ...] | None = None
    power_curve: PowerCurve | None = None
    water_m3_h: Array | None = None
    missions: Missions | None = None
    orders: Orders | None = None
    # The steps of load, weather and water to run through, which may differ by lane. None: all.
    steps: Lazy | None = None

    def taken(self) -> "Record":
        """With those series in the order of `steps`."""
        if (steps := self.steps) is None:
            return self
        series = {key: getattr(self, key) for key in ("load_kw", "sun", "wind", "water_m3_h")}

        def take(column: Array) -> Lazy:
            return Lazy(len(steps), lambda t: jnp.take(column, steps.at(t), mode="clip"))

        return self._replace(**jax.tree.map(take, series), steps=None)

    @property
    def residue_kw(self) -> Array:
        """A power too small to tell from rounding at the scale of this load."""
        share = 2e-6 if self.load_kw.dtype == jnp.float32 else 1e-11
        return jnp.maximum(share * self.peak_load_kw, 1e-12)


class Scales(NamedTuple):
    """Factors on the record's series. None is 1."""

    load: Array | None = None
    sun: Array | None = None
    wind: Array | None = None
    water: Array | None = None


@dataclass(frozen=True, kw_only=True)
class System:
    pv: RatedUnits | None = None
    wind: RatedUnits | None = None
    battery: Battery | None = None
    diesel: Diesel | None = None
    converter: Converter | None = None
    reserve: Reserve | None = None
    shiftable: Shiftable | None = None
    mobile: Mobile | None = None
    rule: str = "battery_first"
    setpoint_soc: Array | None = None
    scales: Scales = field(default_factory=Scales)
    # "sun" or "wind", where the designs' numbers for it differ in their slopes alone.
    alike: Collection[str] = ()


# Yearly totals: what a step adds to each, per hour.
_RATES: dict[str, Callable[[Any], Array]] = {
    "load_kwh": lambda flows: flows.load_kw + flows.shiftable_kw - flows.mobile_kw,
    "renewable_kwh": lambda flows: flows.pv_kw + flows.wind_kw,
    "diesel_kwh": lambda flows: flows.diesel_kw,
    "diesel_hours": lambda flows: flows.diesel_units,
    "throughput_kwh": lambda flows: jnp.abs(flows.battery_kw),
    "unmet_kwh": lambda flows: flows.unmet_kw,
    "unmet_hours": lambda flows: flows.outage,
    "spilled_kwh": lambda flows: flows.spilled_kw,
    "capacity_shortage_kwh": lambda flows: flows.capacity_shortage_kw,
    "mobile_throughput_kwh": lambda flows: jnp.abs(flows.mobile_kw),
    "mobile_net_kwh": lambda flows: -flows.mobile_kw,
    "water_demand_m3": lambda flows: flows.water.demand_m3_h,
    "water_shortage_m3": lambda flows: flows.water.shortage_m3_h,
    "water_overflow_m3": lambda flows: flows.water.overflow_m3_h,
}
# Yearly totals to which a step adds the same, however long it is.
_EVENTS = ("diesel_starts", "lost_mission_hours")

Step = Callable[[State, Any], tuple[State, Flows]]


def _bus(system: System, record: Record) -> Bus:
    battery, setpoint_kw = system.battery, jnp.zeros_like(record.step_hours)
    if battery and system.setpoint_soc is not None:
        setpoint_kw = battery.stored_kw(system.setpoint_soc, record.step_hours)
    # Half the residue, so that what a unit ignores never counts as unmet.
    tolerance_kw, shiftable = record.residue_kw / 2, system.shiftable
    steepness_per_kw = 1 / (_RAMP * jnp.maximum(record.peak_load_kw, 1e-6))
    return Bus(
        store=battery.store(record.step_hours) if battery else None,
        fleet=system.diesel.fleet(tolerance_kw, steepness_per_kw) if system.diesel else None,
        link=system.converter.link() if system.converter else None,
        reserve=system.reserve,
        works=shiftable.works(record.step_hours, tolerance_kw) if shiftable else None,
        pool=system.mobile.pool(record.step_hours) if system.mobile else None,
        rule=RULES[system.rule],
        setpoint_kw=setpoint_kw,
        residue_kw=record.residue_kw,
        steepness_per_kw=steepness_per_kw,
    )


def _scaled(series: Any, scale: Array | None) -> Any:
    if scale is None or series is None:
        return series
    if isinstance(series, Sky):
        return Sky._make(scale * term for term in series)._replace(air_deg_c=series.air_deg_c)
    return scale * series


def _source(
    units: RatedUnits | None, series: Any, scale: Array | None, record: Record, alike: bool
) -> tuple[Any, Callable]:
    """The series that a renewable source needs, and its output in kW as a function of a row."""
    if units is None:
        return None, lambda row: jnp.zeros_like(record.step_hours)
    model: Callable[[Any, Any], Array]
    parameters: Any
    if isinstance(units, WeatherPV):
        model, parameters = pv_kw_per_kw, units.panel()
    elif isinstance(units, WindFarm) and units.rotor:
        model, parameters = cubic_power_kw, units.cubic(units.rotor)
    elif isinstance(units, WindFarm) and record.power_curve:
        model, parameters = wind_power_kw, units.turbine(record.power_curve)
    else:
        multiple = _scaled(units.total_kw, scale)
        return series, lambda row: multiple * row
    multiple = units.curve_multiple if isinstance(units, WindFarm) else units.total_kw

    def mean_output(own: Any, row: Any) -> Array:
        parts = row if isinstance(units, WindFarm) else (row,)
        first, *others = (model(own[0], _scaled(part, own[1])) for part in parts)
        return sum(others, first) * (1 / len(parts)) if others else first

    series, output = hoist(mean_output, (parameters, scale), series, alike)
    return series, lambda row: multiple * output(row)


def _assemble(system: System, record: Record, shape: tuple[int, ...]) -> tuple[Step, State, Any]:
    """The step function, the first state, and the series to scan over."""
    bus = _bus(system, record)
    scales = system.scales
    sun, pv_kw = _source(system.pv, record.sun, scales.sun, record, "sun" in system.alike)
    wind, wind_kw = _source(system.wind, record.wind, scales.wind, record, "wind" in system.alike)

    def step(state: State, row: Given) -> tuple[State, Flows]:
        given = row._replace(
            load_kw=_scaled(row.load_kw, scales.load),
            pv_kw=pv_kw(row.pv_kw),
            wind_kw=wind_kw(row.wind_kw),
            water_m3_h=_scaled(row.water_m3_h, scales.water),
        )
        state, flows = bus.step(state, given)
        return State(*(jnp.broadcast_to(part, shape) for part in state)), flows

    stored_kw = tank_m3 = pooled_kw = zero = jnp.zeros(shape, record.load_kw.dtype)
    if battery := system.battery:
        stored_kw += battery.stored_kw(battery.soc_initial, record.step_hours)
    if system.shiftable:
        tank_m3 += system.shiftable.initial_m3
    if mobile := system.mobile:
        pooled_kw += mobile.count * mobile.pack.stored_kw(
            mobile.pack.soc_initial, record.step_hours
        )
    own: Any = record._replace(sun=sun, wind=wind).taken()
    series = Given(own.load_kw, own.sun, own.wind, own.water_m3_h, own.missions, own.orders)
    return step, State(stored_kw, zero, tank_m3, pooled_kw), series


def yearly_totals(
    system: System, record: Record, names: Collection[str], shape: tuple[int, ...], layout: Layout
) -> dict[str, Array]:
    """The named totals of designs of the given shape. Only these are carried through the scan.

    Names are those of `_RATES` and `_EVENTS`, and `longest_outage_hours`.
    """
    step, first, series = _assemble(system, record, shape)

    def tally(carry: tuple[State, Any], row: Any) -> tuple[tuple[State, Any], dict[str, Array]]:
        state, flows = step(carry[0], row)
        outage = carry[1]
        if outage:
            lasting = (outage[0] + 1) * flows.outage
            outage = (lasting, jnp.maximum(outage[1], lasting))
        terms = {name: _RATES[name](flows) for name in names if name in _RATES}
        terms |= {name: getattr(flows, name) for name in names if name in _EVENTS}
        return (state, outage), terms

    outage = (first.diesel_units,) * 2 if "longest_outage_hours" in names else ()
    (_, outage_steps), sums = accumulate(tally, (first, outage), series, layout)
    totals = {name: total * (HOURS_PER_YEAR / len(series.load_kw)) for name, total in sums.items()}
    totals |= {name: totals[name] / record.step_hours for name in names if name in _EVENTS}
    if outage_steps:
        totals["longest_outage_hours"] = outage_steps[1] * record.step_hours
    return totals


def trajectory(
    system: System, record: Record, shape: tuple[int, ...], layout: Layout
) -> dict[str, Array]:
    """Flows at every step and levels at each step's end, as [steps, *shape]."""
    step, first, series = _assemble(system, record, shape)

    def keep(state: State, row: Given) -> tuple[State, dict[str, Array]]:
        state, flows = step(state, row)
        kept = flows._asdict()
        if water := kept.pop("water"):
            kept |= {f"water_{name}": value for name, value in water._asdict().items()}
        if system.battery:
            kept["battery_soc"] = system.battery.soc(state.stored_kw, record.step_hours)
        if system.mobile and row.missions:
            efficiency = system.mobile.pack.discharge_efficiency
            kept["mobile_kwh"] = state.pooled_kw * record.step_hours / efficiency
            kept["mobile_packs_online"] = row.missions.online
        return state, {name: jnp.broadcast_to(value, shape) for name, value in kept.items()}

    return scan(keep, first, series, layout)[1]
