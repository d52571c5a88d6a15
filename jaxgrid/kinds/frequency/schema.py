"""The keys of a frequency scenario, and what makes one unfit to simulate."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...errors import InputError, unknown
from ...quantities import Choice, Key, Size
from ...scenario.base import Scenario
from ...scenario.numbers import Allowed, Amount, Count, Efficiency, Number, Positive, Range, Share
from ...scenario.search import Limit
from ...scenario.tables import Name, Table

Droop = Annotated[Number, Allowed(low=1e-3, high=1, fraction=True)]
_MOST_STEPS = 100_000


class Grid(Table):
    nominal_hz: Literal[50, 60] = 60
    load_kw: Annotated[Positive, Key("load", "kW")]
    load_damping: Annotated[Amount, Key("change in load with frequency", "factor")] = 1.0
    collapse_share: Annotated[
        Number,
        Allowed(low=0.01, high=0.5, fraction=True),
        Key("deviation at which all is lost", "fraction"),
    ] = 0.1
    step_s: float = Field(0.01, gt=0)
    duration_s: float = Field(20, gt=0)
    hold_s: Annotated[Amount, Key("time that the settled state must last", "s")] = 900.0


class Machine(Table):
    ordered: ClassVar = (("valve_min x kw", "output_kw"), ("output_kw", "valve_max x kw"))

    governor: Literal["gast", "diesel"] = "gast"
    kw: Annotated[Positive, Size("rating", "kW")]
    output_kw: Annotated[Amount, Choice("output before the event", "kW")]
    inertia_s: Annotated[Amount, Choice("inertia constant", "s")]
    droop: Annotated[Droop, Choice("droop", "fraction")] = 0.05
    valve_s: Annotated[Positive, Key("lag of the valve", "s")] = 0.4
    engine_s: Annotated[Positive, Key("lag of the engine", "s")] = 0.1
    valve_min: Annotated[Share, Key("least opening of the valve", "fraction")] = 0.0
    valve_max: Annotated[
        Number, Allowed(high=2), Key("greatest opening of the valve", "fraction")
    ] = 1.0
    exhaust_s: Annotated[Positive, Key("lag of the exhaust", "s")] = 3.0
    load_limit: Annotated[Number, Allowed(high=2), Key("limit by exhaust heat", "fraction")] = 1.0
    limit_gain: Annotated[Amount, Key("gain of that limit", "factor")] = 2.0
    damping: Annotated[Amount, Key("damping", "factor")] = 0.0

    def idle(self) -> Mapping[str, str]:
        keys = ("exhaust_s", "load_limit", "limit_gain") if self.governor == "diesel" else ()
        return dict.fromkeys(keys, 'with governor = "diesel"')


class Source(Table):
    output_kw: Annotated[Number, Allowed(low=-1e9), Choice("output", "kW")]


class Event(Table):
    lose: str | None = None
    load_step_kw: Annotated[Number, Allowed(low=-1e9, high=1e9), Key("step in the load", "kW")] = (
        0.0
    )


class Battery(Table):
    kw: Annotated[Amount, Size("rating of one unit", "kW")]
    kwh: Annotated[Positive, Size("capacity of one unit", "kWh")]
    droop: Annotated[Droop, Choice("droop", "fraction")] = 0.02
    lag_s: Annotated[Positive, Key("lag of its answer", "s")] = 0.05
    inertia_s: Annotated[Amount, Choice("inertia constant, if it forms the grid", "s")] = 0.0
    current_limit: Annotated[Amount, Key("limit over the rated current", "factor")] = 1.0
    efficiency: Annotated[Efficiency, Key("efficiency", "fraction")] = 0.97
    soc_initial: Annotated[Share, Key("charge at the start", "fraction")] = 0.8
    cell_v: Annotated[Positive, Key("voltage of a cell", "V")] = 3.366
    cell_ah: Annotated[Positive, Key("capacity of a cell", "Ah")] = 2.3
    cell_ohm: Annotated[Amount, Key("resistance of a cell", "ohm")] = 0.01
    polarisation_v_per_ah: Annotated[Amount, Key("polarisation constant", "V/Ah")] = 0.0076
    exponential_v: Annotated[Amount, Key("height of the exponential zone", "V")] = 0.26422
    exponential_per_ah: Annotated[Amount, Key("decay of the exponential zone", "1/Ah")] = 26.5487
    filter_s: Annotated[Positive, Key("lag of the filtered current", "s")] = 30.0
    failures_per_year: Annotated[Amount, Key("failures", "1/year")] = 0.0
    repair_hours: Annotated[Amount, Key("time to repair", "h")] = 0.0
    interrupts: Literal["all", "bus"] = "all"


class Bus(Table):
    customers: Annotated[Amount, Key("customers", "units")] = 1.0
    batteries: Annotated[Count, Choice("batteries", "units")] = 0


class Stage(Table):
    hz: Annotated[Positive, Choice("frequency at which it trips", "Hz")]
    shed_kw: Annotated[Amount, Choice("load that it sheds", "kW")]


class Relay(Table):
    delay_s: Annotated[Amount, Choice("delay of a stage", "s")] = 0.1
    max_shed_share: Annotated[Share, Key("most of the load in all stages", "fraction")] = 1.0
    stages: dict[Name, Stage] = Field(default_factory=dict, max_length=50)


class Component(Table):
    count: Annotated[Count, Size("number of units", "units")] = 1
    failures_per_year: Annotated[Amount, Key("failures", "1/year")]
    repair_hours: Annotated[Amount, Key("time to repair", "h")]
    interrupts: list[str] | None = None


class Frequency(Scenario):
    default_objectives: ClassVar = ("battery_units", "shed_kw")

    grid: Grid
    machines: dict[Name, Machine] = Field(default_factory=dict, max_length=100)
    sources: dict[Name, Source] = Field(default_factory=dict)
    event: Event = Field(default_factory=Event)
    battery: Battery | None = None
    buses: dict[Name, Bus] = Field(default_factory=lambda: {"all": Bus()}, min_length=1)
    relay: Relay = Field(default_factory=Relay)
    components: dict[Name, Component] = Field(default_factory=dict)

    @property
    def losses(self) -> list[str | None]:
        """The unit that is lost in each event."""
        return [*self.machines, *self.sources] if self.event.lose == "worst" else [self.event.lose]

    @model_validator(mode="after")
    def _named(self) -> Self:
        units = [*self.machines, *self.sources]
        if len({*units, "worst", "battery", "load", "shed"}) < len(units) + 4:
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
        if not 1 <= self.grid.duration_s / self.grid.step_s <= _MOST_STEPS:
            raise InputError(f"grid.duration_s must be from 1 to {_MOST_STEPS:,} times grid.step_s")
        self.search.limits = {
            "collapsed": Limit(max=0.0),
            "unsettled": Limit(max=0.0),
            "shed_margin": Limit(min=0.0),
        } | self.search.limits
        return self

    def check_order(self, values: Mapping[str, Any]) -> None:
        """Also inertia, balance and the step, at the worse end of any range."""
        super().check_order(values)

        def least(path: str) -> Any:
            return values[path].min if isinstance(values[path], Range) else values[path]

        def most(path: str) -> Any:
            return values[path].max if isinstance(values[path], Range) else values[path]

        outputs = [path for path in values if path.endswith(".output_kw")]
        for one, other in ((least, most), (most, least)):
            gap_kw = np.max(np.abs(sum(map(one, outputs)) - other("grid.load_kw")), initial=0)
            if gap_kw > 1e-3 * np.max(most("grid.load_kw"), initial=0):
                raise InputError(
                    f"the start is out of balance: the output_kw of machines and sources miss "
                    f"grid.load_kw by {gap_kw:g} kW; make them add up"
                )
        for name in (
            f"machines.{n}" for n, machine in self.machines.items() if machine.governor == "gast"
        ):
            if np.any(
                most(f"{name}.output_kw") > least(f"{name}.load_limit") * least(f"{name}.kw")
            ):
                raise InputError(
                    f"the start is out of balance: {name}.output_kw is above its load_limit"
                )
        for name in (f"relay.stages.{stage}.hz" for stage in self.relay.stages):
            if np.any(most(name) >= self.grid.nominal_hz):
                raise InputError(f"{name} must be below grid.nominal_hz, {self.grid.nominal_hz}")

        endings = (".valve_s", ".engine_s", ".exhaust_s", ".lag_s", ".filter_s")
        times_s = {path: least(path) for path in values if path.endswith(endings)}
        for lost in self.losses:
            left = [f"machines.{name}" for name in self.machines if name != lost]
            momentum = sum(2 * least(f"{name}.inertia_s") * least(f"{name}.kw") for name in left)
            if self.battery:
                units = sum(least(f"buses.{bus}.batteries") for bus in self.buses)
                momentum = momentum + 2 * units * least("battery.kw") * least("battery.inertia_s")
            if np.any(momentum <= 0):
                after = f" once {lost} is lost" if lost else ""
                raise InputError(
                    f"there is zero inertia{after}; give a remaining machine an inertia_s, "
                    "or batteries that every design has"
                )
            loops = [most(f"{m}.kw") / least(f"{m}.droop") / least(f"{m}.valve_s") for m in left]
            if self.battery:
                rating_kw = most("battery.kw") * sum(
                    most(f"buses.{b}.batteries") for b in self.buses
                )
                loops.append(rating_kw / least("battery.droop") / least("battery.lag_s"))
            damping = most("grid.load_damping") * most("grid.load_kw")
            damping += sum(most(f"{name}.damping") * most(f"{name}.kw") for name in left)
            rate = np.maximum(np.sqrt(sum(loops) / momentum), damping / momentum)
            times_s[f"the swing of inertia_s against droop{f' without {lost}' if lost else ''}"] = (
                1 / rate
            )
        name = min(times_s, key=lambda key: np.min(times_s[key], initial=np.inf))
        if self.grid.step_s > (fastest_s := np.min(times_s[name], initial=np.inf)) / 2:
            raise InputError(
                f"grid.step_s ({self.grid.step_s:g}) is too long for the fastest time constant, "
                f"{name} ({fastest_s:.3g} s); make it at most half of that"
            )
