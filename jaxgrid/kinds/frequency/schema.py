"""The tables and keys of a frequency scenario, and the checks that it can be simulated."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from ...errors import InputError, unknown
from ...quantities import Choice, Key, Size
from ...scenario.base import Scenario
from ...scenario.numbers import Allowed, Amount, Count, Efficiency, Number, Positive, Range, Share
from ...scenario.search import Limit
from ...scenario.tables import Name, Table

Droop = Annotated[Number, Allowed(low=1e-3, high=1, fraction=True)]
_MAX_STEPS = 100_000


class Grid(Table):
    """The load and the frequency of the grid, and the time span of the simulation."""

    nominal_hz: Literal[50, 60] = 60
    """The nominal frequency, in Hz."""
    load_kw: Annotated[Positive, Key("load", "kW")]
    """The load before the event."""
    load_damping: Annotated[Amount, Key("change in load with frequency", "factor")] = 1.0
    """The relative change in load for a relative change in frequency. At 1, the load falls by 1%
    when the frequency does."""
    collapse_share: Annotated[
        Number,
        Allowed(low=0.01, high=0.5, fraction=True),
        Key("deviation at which all is lost", "fraction"),
    ] = 0.1
    """The grid collapses when the frequency is this share above or below the nominal frequency."""
    step_s: float = Field(0.01, gt=0)
    """The time step of the integration, in seconds. It must be at most half of the fastest time
    constant."""
    duration_s: float = Field(20, gt=0)
    """The time that is simulated, in seconds: from 1 to 100,000 steps. Later times are judged by
    the steady state. Allow about five times the slowest time constant, which is the sum of 2 x
    `inertia_s` x `kw` over the machines, divided by `load_damping` x `load_kw`."""
    hold_s: Annotated[Amount, Key("time that the settled state must last", "s")] = 900.0
    """The time after the event until which the batteries must keep up their power, without another
    stage tripping. Other plant is assumed to take over by then."""


class Machine(Table):
    """A synchronous machine with its governor: a gas turbine or a diesel genset.

    The outputs of all machines and sources must add up to `grid.load_kw`, and some inertia must
    remain after the event.
    """

    ordered: ClassVar = (("valve_min x kw", "output_kw"), ("output_kw", "valve_max x kw"))

    governor: Literal["gast", "diesel"] = "gast"
    """"gast" is the GAST model of a gas turbine. "diesel" is the same without the exhaust
    temperature limit."""
    kw: Annotated[Positive, Size("rating", "kW")]
    output_kw: Annotated[Amount, Choice("output before the event", "kW")]
    """This output must lie between `valve_min` x `kw` and `valve_max` x `kw`, and for a gas turbine
    be at most `load_limit` x `kw`."""
    inertia_s: Annotated[Amount, Choice("inertia constant", "s")]
    droop: Annotated[Droop, Choice("droop", "fraction")] = 0.05
    """The fall in frequency, as a share of the nominal frequency, that raises the output by the
    whole rating."""
    valve_s: Annotated[Positive, Key("lag of the valve", "s")] = 0.4
    engine_s: Annotated[Positive, Key("lag of the engine", "s")] = 0.1
    valve_min: Annotated[Share, Key("least opening of the valve", "fraction")] = 0.0
    valve_max: Annotated[
        Number, Allowed(high=2), Key("greatest opening of the valve", "fraction")
    ] = 1.0
    exhaust_s: Annotated[Positive, Key("lag of the exhaust", "s")] = 3.0
    """Only for `governor = "gast"`."""
    load_limit: Annotated[Number, Allowed(high=2), Key("limit by exhaust heat", "fraction")] = 1.0
    """The share of the rating that the exhaust temperature allows in the steady state. Only for
    `governor = "gast"`."""
    limit_gain: Annotated[Amount, Key("gain of that limit", "factor")] = 2.0
    """The gain of the exhaust temperature limit. Only for `governor = "gast"`."""
    damping: Annotated[Amount, Key("damping", "factor")] = 0.0
    """The fall in output, as a share of the rating, for a relative rise in frequency. It acts
    without a lag."""

    def keys_without_effect(self) -> Mapping[str, str]:
        keys = ("exhaust_s", "load_limit", "limit_gain") if self.governor == "diesel" else ()
        return dict.fromkeys(keys, 'with governor = "diesel"')


class Source(Table):
    """A source with a constant output and no inertia, such as PV or wind behind an inverter."""

    output_kw: Annotated[Number, Allowed(low=-1e9), Choice("output", "kW")]
    """This output may be negative, as for a battery that is charging."""


class Event(Table):
    """The disturbance at time 0: the loss of a unit, a step in the load, or both."""

    lose: str | None = None
    """The name of the machine or source that trips. "worst" tries each of them in turn. If it is
    left out, nothing trips."""
    load_step_kw: Annotated[Number, Allowed(low=-1e9, high=1e9), Key("step in the load", "kW")] = (
        0.0
    )
    """The load that is added at time 0. It may be negative."""


class Battery(Table):
    """One unit of battery, which responds to the frequency by droop.

    Each bus has a number of these units. The keys from `cell_v` to `filter_s` describe a
    lithium-ion cell, as in eq. 11 and 12 of Hong et al. 2018.
    """

    kw: Annotated[Amount, Size("rating of one unit", "kW")]
    kwh: Annotated[Positive, Size("capacity of one unit", "kWh")]
    droop: Annotated[Droop, Choice("droop", "fraction")] = 0.02
    lag_s: Annotated[Positive, Key("time constant of the response", "s")] = 0.05
    inertia_s: Annotated[Amount, Choice("inertia constant, if it forms the grid", "s")] = 0.0
    """The virtual inertia of a grid-forming converter. It is 0 for a grid-following one."""
    current_limit: Annotated[Amount, Key("limit over the rated current", "factor")] = 1.0
    """The converter's largest current, as a multiple of the current at `kw` and `cell_v`."""
    efficiency: Annotated[Efficiency, Key("efficiency", "fraction")] = 0.97
    """The converter's efficiency, in each direction."""
    soc_initial: Annotated[Share, Key("charge at the start", "fraction")] = 0.8
    cell_v: Annotated[Positive, Key("voltage of a cell", "V")] = 3.366
    cell_ah: Annotated[Positive, Key("capacity of a cell", "Ah")] = 2.3
    cell_ohm: Annotated[Amount, Key("resistance of a cell", "ohm")] = 0.01
    polarisation_v_per_ah: Annotated[Amount, Key("polarisation constant", "V/Ah")] = 0.0076
    exponential_v: Annotated[Amount, Key("height of the exponential zone", "V")] = 0.26422
    exponential_per_ah: Annotated[Amount, Key("decay of the exponential zone", "1/Ah")] = 26.5487
    filter_s: Annotated[Positive, Key("lag of the filtered current", "s")] = 30.0
    failures_per_year: Annotated[Amount, Key("failures", "1/year")] = 0.0
    """The failures of each unit, for the reliability indices."""
    repair_hours: Annotated[Amount, Key("time to repair", "h")] = 0.0
    interrupts: Literal["all", "bus"] = "all"
    """The customers who lose supply when a unit fails: "all", or those of the "bus" where it
    stands."""


class Bus(Table):
    """A place with customers and batteries.

    The whole grid has one frequency, so buses matter only to the reliability indices.
    """

    customers: Annotated[Amount, Key("customers", "units")] = 1.0
    batteries: Annotated[Count, Choice("batteries", "units")] = 0
    """The number of `[battery]` units at this bus."""


class Stage(Table):
    """One stage of under-frequency load shedding.

    Once the frequency has fallen to `hz`, the stage trips after `relay.delay_s` and stays open.
    """

    hz: Annotated[Positive, Choice("frequency at which it trips", "Hz")]
    """This frequency must be below `grid.nominal_hz`."""
    shed_kw: Annotated[Amount, Choice("load that it sheds", "kW")]


class Relay(Table):
    """The relays that shed load when the frequency falls."""

    delay_s: Annotated[Amount, Choice("delay of a stage", "s")] = 0.1
    max_shed_share: Annotated[Share, Key("most of the load in all stages", "fraction")] = 1.0
    """The largest share of `grid.load_kw` that all stages together may hold. The metric
    `shed_margin` measures it."""
    stages: dict[Name, Stage] = Field(default_factory=dict, max_length=50)
    """The stages by name, at most 50."""


class Component(Table):
    """A type of equipment whose failures interrupt customers, such as a transformer.

    It counts only in the reliability indices.
    """

    count: Annotated[Count, Size("number of units", "units")] = 1
    failures_per_year: Annotated[Amount, Key("failures", "1/year")]
    """The failures of each unit."""
    repair_hours: Annotated[Amount, Key("time to repair", "h")]
    interrupts: list[str] | None = None
    """The names of the buses that lose supply in a failure. If it is left out, all buses do."""


_Values: TypeAlias = float | np.ndarray  # one number, or a column with one for each design


class _Extremes(NamedTuple):
    """Reads the ends of the ranges among `values`. A fixed value or a column is both its ends."""

    values: Mapping[str, _Values | Range]

    def lowest(self, path: str) -> _Values:
        value = self.values[path]
        return value.min if isinstance(value, Range) else value

    def highest(self, path: str) -> _Values:
        value = self.values[path]
        return value.max if isinstance(value, Range) else value


class Frequency(Scenario):
    """A frequency study: the frequency after a trip, the load that is shed, and the reliability.

    By default a search minimises `battery_units` and `shed_kw`. It keeps `collapsed` and
    `unsettled` at 0, and `shed_margin` at 0 or above.
    """

    default_objectives: ClassVar = ("battery_units", "shed_kw")

    grid: Grid
    """The load, the nominal frequency and the time span."""
    machines: dict[Name, Machine] = Field(default_factory=dict, max_length=100)
    """The synchronous machines by name, at most 100. Machines and sources need distinct names, and
    none may be called worst, battery, load or shed."""
    sources: dict[Name, Source] = Field(default_factory=dict)
    """The sources without inertia, by name."""
    event: Event = Field(default_factory=Event)
    """The disturbance."""
    battery: Battery | None = None
    """The type of battery. It is required if any bus has batteries."""
    buses: dict[Name, Bus] = Field(default_factory=lambda: {"all": Bus()}, min_length=1)
    """The buses by name. If they are left out, there is one bus called "all"."""
    relay: Relay = Field(default_factory=Relay)
    """The load shedding."""
    components: dict[Name, Component] = Field(default_factory=dict)
    """The equipment that can fail, by name."""

    @property
    def lost_units(self) -> list[str | None]:
        """The name of the unit that is lost in each event, or None for a step in the load alone."""
        return [*self.machines, *self.sources] if self.event.lose == "worst" else [self.event.lose]

    @model_validator(mode="after")
    def _check_names_and_add_limits(self) -> Self:
        units = [*self.machines, *self.sources]
        reserved = ("worst", "battery", "load", "shed")  # a value of event.lose, and three columns
        if len({*units, *reserved}) < len(units) + len(reserved):
            raise InputError(
                "machines and sources need distinct names, and none of worst, battery, load, shed"
            )
        if self.event.lose not in (None, "worst", *units):
            raise InputError(f"event.lose: {unknown('unit', self.event.lose, [*units, 'worst'])}")
        for name, component in self.components.items():
            for bus in component.interrupts or ():
                if bus not in self.buses:
                    raise InputError(
                        f"components.{name}.interrupts: {unknown('bus', bus, self.buses)}"
                    )
        if self.battery is None and any(bus.batteries for bus in self.buses.values()):
            raise InputError("buses have batteries, so add [battery] to say what one is")
        if not 1 <= self.grid.duration_s / self.grid.step_s <= _MAX_STEPS:
            raise InputError(f"grid.duration_s must be from 1 to {_MAX_STEPS:,} times grid.step_s")
        self.search.limits = {
            "collapsed": Limit(max=0.0),
            "unsettled": Limit(max=0.0),
            "shed_margin": Limit(min=0.0),
        } | self.search.limits
        return self

    def check_order(self, values: Mapping[str, Any]) -> None:
        """Also refuse values that can't be simulated. A range is judged at its worse end."""
        super().check_order(values)
        extremes = _Extremes(values)
        self._check_initial_balance(extremes)
        for path in (f"relay.stages.{stage}.hz" for stage in self.relay.stages):
            if np.any(extremes.highest(path) >= self.grid.nominal_hz):
                raise InputError(f"{path} must be below grid.nominal_hz, {self.grid.nominal_hz}")
        self._check_step(extremes)

    def _check_initial_balance(self, extremes: _Extremes) -> None:
        lowest, highest = extremes.lowest, extremes.highest
        outputs = [path for path in extremes.values if path.endswith(".output_kw")]
        for output_end, load_end in ((lowest, highest), (highest, lowest)):
            imbalance_kw = sum(map(output_end, outputs)) - load_end("grid.load_kw")
            gap_kw = np.max(np.abs(imbalance_kw), initial=0)
            if gap_kw > 1e-3 * np.max(highest("grid.load_kw"), initial=0):
                raise InputError(
                    f"the start is out of balance: the output_kw of machines and sources miss "
                    f"grid.load_kw by {gap_kw:g} kW; make them add up"
                )
        for name, machine in self.machines.items():
            if machine.governor != "gast":
                continue
            path = f"machines.{name}"
            limit_kw = lowest(f"{path}.load_limit") * lowest(f"{path}.kw")
            if np.any(highest(f"{path}.output_kw") > limit_kw):
                raise InputError(
                    f"the start is out of balance: {path}.output_kw is above its load_limit"
                )

    def _check_step(self, extremes: _Extremes) -> None:
        """Refuse a step that is longer than half of the fastest time constant."""
        lags = (".valve_s", ".engine_s", ".exhaust_s", ".lag_s", ".filter_s")
        constants_s = {
            path: extremes.lowest(path) for path in extremes.values if path.endswith(lags)
        }
        for lost in self.lost_units:
            name = "the swing of inertia_s against droop" + (f" without {lost}" if lost else "")
            constants_s[name] = self._swing_time_constant_s(extremes, lost)
        shortest_s = {name: np.min(time_s, initial=np.inf) for name, time_s in constants_s.items()}
        fastest = min(shortest_s, key=shortest_s.__getitem__)
        if self.grid.step_s > shortest_s[fastest] / 2:
            raise InputError(
                f"grid.step_s ({self.grid.step_s:g}) is too long for the fastest time constant, "
                f"{fastest} ({shortest_s[fastest]:.3g} s); make it at most half of that"
            )

    def _swing_time_constant_s(self, extremes: _Extremes, lost: str | None) -> _Values:
        """Return the swing equation's shortest time constant after a loss. Refuse zero inertia."""
        lowest, highest = extremes.lowest, extremes.highest
        machines = [f"machines.{name}" for name in self.machines if name != lost]
        momentum_kw_s = sum(2 * lowest(f"{m}.inertia_s") * lowest(f"{m}.kw") for m in machines)
        # How fast the droop controls begin to raise their power, for each per unit of frequency.
        ramp_kw_per_s = sum(
            highest(f"{m}.kw") / lowest(f"{m}.droop") / lowest(f"{m}.valve_s") for m in machines
        )
        if self.battery:
            counts = [f"buses.{bus}.batteries" for bus in self.buses]
            lowest_kw = sum(map(lowest, counts)) * lowest("battery.kw")
            highest_kw = sum(map(highest, counts)) * highest("battery.kw")
            momentum_kw_s = momentum_kw_s + 2 * lowest_kw * lowest("battery.inertia_s")
            battery_ramp = highest_kw / lowest("battery.droop") / lowest("battery.lag_s")
            ramp_kw_per_s = ramp_kw_per_s + battery_ramp
        if np.any(momentum_kw_s <= 0):
            after = f" once {lost} is lost" if lost else ""
            raise InputError(
                f"there is zero inertia{after}; give a remaining machine an inertia_s, "
                "or batteries that every design has"
            )
        damping_kw = highest("grid.load_damping") * highest("grid.load_kw") + sum(
            highest(f"{m}.damping") * highest(f"{m}.kw") for m in machines
        )
        return 1 / np.maximum(np.sqrt(ramp_kw_per_s / momentum_kw_s), damping_kw / momentum_kw_s)
