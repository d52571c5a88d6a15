"""`[battery]`."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from jax import Array
from pydantic import Field

from ...kernels.loop.arithmetic import ratio
from ...kernels.plant import battery, kinetic
from ...quantities import Choice, Key, Lifelong, Metric, Size
from ...scenario.numbers import Allowed, Amount, Efficiency, Number, Positive, Share
from ...scenario.tables import Table
from ..audit import Bounded
from .books import Books, Inflow, Level, Reading, stored_kwh
from .component import Age, Component, Droop, Fade, Inertia, Lag, Life, Staged, Units, Wires

Rate = Annotated[Number, Allowed(low=1e-3, high=1000)]


class Storage(Component):
    follows: ClassVar = {"replacement_per_kwh": "capex_per_kwh", "soc_initial": "soc_max"}
    ordered: ClassVar[tuple[tuple[str, str], ...]] = (
        ("soc_min", "soc_max"),
        ("soc_min", "soc_initial"),
        ("soc_initial", "soc_max"),
        ("age_years", "life_years"),
    )

    kwh: Annotated[Amount, Size("capacity of one unit", "kWh")]
    charge_kw_per_kwh: Annotated[Amount, Key("greatest charging power", "kW/kWh")] = 1.0
    discharge_kw_per_kwh: Annotated[Amount, Key("greatest discharging power", "kW/kWh")] = 1.0
    charge_efficiency: Annotated[Efficiency, Key("charging efficiency", "fraction")] = 0.95
    discharge_efficiency: Annotated[Efficiency, Key("discharging efficiency", "fraction")] = 0.95
    soc_min: Annotated[Share, Choice("lowest charge", "fraction")] = 0.0
    soc_max: Annotated[Share, Choice("highest charge", "fraction")] = 1.0
    soc_initial: Annotated[Share, Key("charge at the start", "fraction")] = None
    capex_per_kwh: Annotated[Amount, Key("price", "currency/kWh")] = 0.0
    replacement_per_kwh: Annotated[Amount, Key("price of a replacement", "currency/kWh")] = None
    om_per_kwh_year: Annotated[Amount, Key("upkeep", "currency/kWh/year")] = 0.0
    life_years: Life = 15.0
    life_cycles: Annotated[Positive, Key("life in full cycles", "cycles")] = None
    age_years: Age = None


def cell_books(reading: Reading, rated_kwh: Any, level: Level) -> Books:
    """The books of cells with the keys of `Storage`. `rated_kwh` may differ by step."""
    keys, kw = reading.numbers, reading.flow("kw")
    charge_kw = keys["charge_kw_per_kwh"] * rated_kwh
    discharge_kw = keys["discharge_kw_per_kwh"] * rated_kwh
    efficiencies = keys["charge_efficiency"], keys["discharge_efficiency"]
    gains_kwh = stored_kwh(kw, *efficiencies, reading.step_hours)
    inflow = Inflow(gains_kwh, np.max(charge_kw) * keys["charge_efficiency"])
    return Books(kw, {"power": Bounded(kw, -charge_kw, discharge_kw, "kW")}, level, inflow)


class Kinetic(Table):
    capacity_ratio: Annotated[Efficiency, Key("share of the charge that is available", "fraction")]
    rate_per_hour: Annotated[Rate, Key("rate at which bound charge flows over", "1/hour")]
    charge_rate_per_hour: Annotated[Rate, Key("rate at which the room may fill", "1/hour")] = None


class Battery(Staged, Storage):
    title: ClassVar = "battery"
    ordered: ClassVar = (*Storage.ordered, ("used_cycles", "life_cycles"))
    prices: ClassVar = ("capex_per_kwh",)
    columns: ClassVar = {"kw": "battery_kw", "soc": "battery_soc"}
    metrics: ClassVar = {
        "cycles": Metric("full cycles", "cycles/year", yearly=True),
        "lasts_years": Metric("life, as it is used", "years", more_is_better=True),
    }

    count: Units = 1
    priority: int | None = Field(None, ge=0, le=1000, strict=True)
    used_cycles: Annotated[Amount, Lifelong("full cycles before the start", "cycles")] = None
    fade_per_year: Annotated[Fade, Lifelong("loss of capacity with time", "1/year")] = None
    fade_per_cycle: Annotated[
        Number, Allowed(high=0.01, fraction=True), Lifelong("loss of capacity with use", "1/cycle")
    ] = None
    end_of_life_share: Annotated[
        Number,
        Allowed(low=0.1, high=0.99, fraction=True),
        Key("capacity at which it is replaced", "fraction"),
    ] = 0.8
    kinetic: Kinetic | None = None
    grid_forming: bool | None = None
    inertia_s: Inertia = None
    droop: Droop = None
    lag_s: Annotated[Lag, Key("lag of its answer", "s")] = None

    def own_metrics(self, named: bool) -> tuple[str, ...]:
        """The single table's are among the plant's."""
        return tuple(self.metrics) * named

    def responding(self) -> Mapping[str, float]:
        forming = {} if self.grid_forming is False else {"inertia_s": 4.0}
        return {"droop": 0.02, "lag_s": 0.05} | forming

    def idle(self) -> Mapping[str, str]:
        fades = self.fade_per_year is not None or self.fade_per_cycle is not None
        idle = {} if fades else {"end_of_life_share": "without fade_per_year or fade_per_cycle"}
        if self.grid_forming is False:
            idle["inertia_s"] = "beside grid_forming = false"
        return idle if self.exists else idle | {"used_cycles": "without age_years"}

    def choices(self) -> dict[str, Any]:
        return {"priority": self.priority}

    @classmethod
    def wired(cls, wires: Wires, **choices: Any) -> battery.Battery:
        if wells := wires.keys("kinetic"):
            choices["kinetic"] = kinetic.Kinetic(**wells)
        return battery.Battery(**wires.keys(), **choices, repeating=not wires.given("soc_initial"))

    @classmethod
    def books(cls, reading: Reading) -> Books:
        keys, rated_kwh = reading.numbers, reading.rating("kwh")
        kwh = rated_kwh * keys.get("health", 1)
        limits_kwh = keys["soc_min"] * kwh, keys["soc_max"] * kwh
        level = Level(
            reading.flow("soc") * kwh,
            *limits_kwh,
            "kWh",
            "soc_initial",
            keys["discharge_efficiency"],
        )
        return cell_books(reading, rated_kwh, level)._replace(behind_converter=True)

    @classmethod
    def joined(cls, flow: str, kernels: Sequence[Any], values: Sequence[Array]) -> Any:
        if flow != "soc" or len(values) == 1:
            return super().joined(flow, kernels, values)
        held_kwh = sum(own.total_kwh * soc for own, soc in zip(kernels, values, strict=True))
        return ratio(held_kwh, sum(own.total_kwh for own in kernels))
