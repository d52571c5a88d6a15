"""`[shiftable]`."""

from typing import Annotated, Any, ClassVar, Literal

from ...kernels.plant import shiftable
from ...quantities import Choice, Extent, Key, Size
from ...readers.units import FLOW, Quantity
from ...scenario.inputs import SeriesInput
from ...scenario.numbers import Amount, Count, Positive, highest
from ..audit import Bounded
from .books import Books, Inflow, Level, Reading
from .component import Fill, RatedUnits, Scale, Wires
from .site import Site

_WATER = ("demand_m3_h", "made_m3_h", "shortage_m3_h", "overflow_m3_h", "level_m3")


class Shiftable(RatedUnits):
    title: ClassVar = "water plant"
    serves: ClassVar = False
    optional: ClassVar = {"fill_initial": 1}
    ordered: ClassVar = (
        *RatedUnits.ordered,
        ("reserve_m3", "tank_count x tank_m3"),
    )
    neutral: ClassVar = {"demand_scale": 1}
    prices: ClassVar = ()
    columns: ClassVar = {"kw": "shiftable_kw", "units": "shiftable_units"} | {
        flow: f"water_{flow}" for flow in _WATER
    }

    kw: Annotated[Positive, Size("power of one unit", "kW")]
    m3_per_hour: Annotated[Positive, Choice("output of one unit", "m3/hour")]
    demand: SeriesInput
    demand_scale: Annotated[Scale, Key("factor on the demand", "factor")] = 1.0
    tank_count: Annotated[Count, Extent("number of tanks", "units")] = 1
    tank_m3: Annotated[Amount, Extent("volume of one tank", "m3")]
    reserve_m3: Annotated[Amount, Choice("water that is always kept", "m3")] = 0.0
    fill_initial: Fill = None
    flexible: bool = True
    rounding: Literal["down", "up"] = "down"
    tank_capex_per_m3: Annotated[Amount, Key("price of tanks", "currency/m3")] = 0.0
    tank_om_per_m3_year: Annotated[Amount, Key("upkeep of tanks", "currency/m3/year")] = 0.0
    tank_life_years: Annotated[Positive, Key("life of tanks", "years")] = 25.0

    def inputs(self) -> dict[str, tuple[SeriesInput | None, Quantity]]:
        return {"demand": (self.demand, FLOW)}

    def read(self, site: Site, path: str) -> None:
        site.record.series[path] = site.timeline.lay(f"{path}.demand")
        site.scaled_by(f"{path}.demand_scale", [f"{path}.demand"])

    def choices(self) -> dict[str, Any]:
        return {"flexible": self.flexible, "rounding": self.rounding}

    @classmethod
    def wired(cls, wires: Wires, **choices: Any) -> shiftable.Shiftable:
        repeating = not wires.given("fill_initial")
        return shiftable.Shiftable(**wires.keys(), **choices, repeating=repeating)

    @classmethod
    def books(cls, reading: Reading) -> Books:
        """Its power includes units that were needed and lacked power, which are unmet load."""
        keys, hours, units = reading.numbers, reading.step_hours, reading.flow("units")
        kw, made_m3 = reading.flow("kw"), units * keys["m3_per_hour"] * hours
        demand_m3, shortage_m3, overflow_m3 = (
            reading.flow(f"{name}_m3_h") * hours for name in ("demand", "shortage", "overflow")
        )
        limits = {
            "number of running units": Bounded(units, 0, keys["count"], ""),
            "power": Bounded(kw, units * keys["kw"], reading.rating(), "kW"),
        }
        tanks = reading.flow("level_m3"), 0, keys["tank_count"] * keys["tank_m3"], "m3"
        level = Level(*tanks, "fill_initial", None, demand_m3.sum(), keys["m3_per_hour"] * hours)
        gains_m3 = made_m3 - overflow_m3 - (demand_m3 - shortage_m3)
        return Books(-kw, limits, level, Inflow(gains_m3, reading.rating("m3_per_hour")))

    def slopes(self, site: Site, path: str, slopes: Any) -> dict[str, Any]:
        return {f"{path}.demand": slopes}

    @property
    def most_load_kw(self) -> float:
        return highest(self.count) * highest(self.kw)
