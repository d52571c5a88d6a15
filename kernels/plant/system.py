"""A whole isolated grid, run through its record of load and weather."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..economics import RatedUnits
from ..loop.lazy import Lazy, first_row, window
from ..loop.repeating import Laps, Levels, Span, after_lap, sloped_as, without_slopes
from ..loop.timeloop import Layout, accumulate, hoist, laps, scan
from .battery import Battery
from .bus import Bus, Flows, Given, Orders, State
from .converter import Converter
from .diesel import Diesel
from .mobile import Missions, Mobile
from .pv import Sky, WeatherPV, pv_kw_per_kw
from .reserve import Reserve
from .rules import RULES
from .shiftable import Shiftable
from .wind import PowerCurve, WindFarm, cubic_power_kw, wind_power_kw

HOURS_PER_YEAR = 8760
_RAMP = 0.15  # of the peak load. A wider ramp is less noisy, and blurs more.
# A long record is led in by its last sixteenth, which nearly always saves a second lap.
_LEAD_IN, _LONG_STEPS = 16, 2048
_SAME_LEVEL = 1e-5  # of the peak load over the whole record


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
    weights: Array | None = None  # of the steps in a yearly total, 1 on average. None: all alike.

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
    # The stores, as fields of `State`, that start where the record ends; and where that is, if not
    # at its last step.
    repeating: Collection[str] = ()
    repeats_after_steps: int | None = None


# Yearly totals: what a step adds to each, per hour.
_RATES: dict[str, Callable[[Any], Array]] = {
    "load_kwh": lambda flows: flows.load_kw + flows.shiftable_kw - flows.mobile_kw,
    "renewable_kwh": lambda flows: flows.pv_kw + flows.wind_kw,
    "diesel_kwh": lambda flows: flows.diesel_kw,
    "diesel_carried_kwh": lambda flows: flows.diesel_carried_kw,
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


def _spans(system: System, record: Record, cycle: Given) -> dict[str, Span]:
    """For each part of the state that carries over from one repeat of `cycle` to the next."""
    steps, hours, spans = len(cycle.load_kw), record.step_hours, {}
    tolerance_kw = _SAME_LEVEL * steps * record.peak_load_kw
    if battery := system.battery:
        spans["stored_kw"] = Span(battery.stored_kw(battery.soc_max, hours), tolerance_kw)
    if works := system.shiftable:  # a level moves by whole units' outputs
        spans["tank_m3"] = Span(works.capacity_m3, works.m3_per_hour * hours)
    if system.mobile:
        online = first_row(window(cycle.missions, steps - 1, steps)).online
        spans["pooled_kw"] = Span(online * system.mobile.pool(hours).pack_kw, tolerance_kw)
    spans = {name: span for name, span in spans.items() if name in system.repeating}
    if spans and system.diesel:
        spans["diesel_units"] = Span(jnp.asarray(system.diesel.units, hours.dtype), 0.5)
    return spans


def yearly_totals(
    system: System, record: Record, names: Collection[str], shape: tuple[int, ...], layout: Layout
) -> tuple[dict[str, Array], State]:
    """The named totals of designs of the given shape, and the state that they start from.

    Only these totals are carried through the scan. Names are those of `_RATES` and `_EVENTS`, and
    `longest_outage_hours`.
    """
    step, first, given = _assemble(system, record, shape)
    series, steps = (given, record.weights), len(given.load_kw)
    cycle_steps = system.repeats_after_steps or steps
    cycle = window(series, 0, cycle_steps)
    spans = _spans(system, record, cycle[0])

    def tally(carry: tuple[State, Any], row: Any) -> tuple[tuple[State, Any], dict[str, Array]]:
        state, flows = step(carry[0], row[0])
        outage = carry[1]
        if outage:
            lasting = (outage[0] + 1) * flows.outage
            outage = (lasting, jnp.maximum(outage[1], lasting))
        terms = {name: _RATES[name](flows) for name in names if name in _RATES}
        terms |= {name: getattr(flows, name) for name in names if name in _EVENTS}
        return (state, outage), {name: _scaled(term, row[1]) for name, term in terms.items()}

    def begun(levels: Levels) -> tuple[State, Any]:
        outage = (first.diesel_units,) * 2 if "longest_outage_hours" in names else ()
        return first._replace(**levels), outage

    def yearly(last: tuple[State, Any], sums: dict[str, Array]) -> tuple[Levels, dict[str, Array]]:
        totals = {name: total * (HOURS_PER_YEAR / steps) for name, total in sums.items()}
        totals |= {name: totals[name] / record.step_hours for name in names if name in _EVENTS}
        if outage := last[1]:
            totals["longest_outage_hours"] = outage[1] * record.step_hours
        return {name: getattr(last[0], name) for name in spans}, totals

    def run(series: Any, levels: Levels) -> tuple[Levels, dict[str, Array]]:
        return yearly(*accumulate(tally, begun(levels), series, layout))

    def settle() -> Laps:
        repeats = jnp.maximum(jnp.round(HOURS_PER_YEAR / (cycle_steps * record.step_hours)), 1)

        def after(lap: Array, known: Laps, *found: Any) -> tuple[Laps, Any, Array]:
            known, going = after_lap(spans, repeats, lap, known, *yearly(*found))
            return known, begun(known.start), going

        zero, guess = first.diesel_units, {name: getattr(first, name) for name in spans}
        if "pooled_kw" in guess:  # packs that are out can hold none of it
            guess["pooled_kw"] = zero
        lead_in = cycle_steps // _LEAD_IN * (cycle_steps > _LONG_STEPS)
        known = Laps(guess, guess, dict.fromkeys(names, zero))
        return laps(tally, begun(guess), cycle, layout, lead_in, known, after)

    if not spans or not names:
        return run(series, {})[1], first
    _, levels, totals = without_slopes(settle)
    # The levels move with the design as the end of a lap does, so slopes take one lap more.
    if cycle_steps < steps:
        if not layout.values_only:
            levels = sloped_as(levels, run(cycle, levels)[0])
        totals = run(series, levels)[1]
    elif not layout.values_only:

        def lap(start: Levels, _: None) -> tuple[Levels, dict[str, Array]]:
            end, own = run(series, start)
            return sloped_as(levels, end), {k: jnp.broadcast_to(v, shape) for k, v in own.items()}

        both = lax.scan(lap, levels, length=2, unroll=bool(layout.kernel))[1]
        totals = sloped_as(totals, {name: own[1] for name, own in both.items()})
    return totals, first._replace(**levels)


def trajectory(
    system: System,
    record: Record,
    shape: tuple[int, ...],
    layout: Layout,
    start: State | None = None,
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

    return scan(keep, start or first, series, layout)[1]
