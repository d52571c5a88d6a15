"""`[battery]`."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

from jax import Array
from pydantic import Field

from ...kernels.loop.arithmetic import ratio
from ...kernels.plant import battery
from ...quantities import Choice, Key, Metric, Size
from ...scenario.numbers import Amount, Efficiency, Positive, Share
from .component import Component, Life, Units, Wires


class Storage(Component):
    follows: ClassVar = {"replacement_per_kwh": "capex_per_kwh", "soc_initial": "soc_max"}
    ordered: ClassVar = (
        ("soc_min", "soc_max"),
        ("soc_min", "soc_initial"),
        ("soc_initial", "soc_max"),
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


class Battery(Storage):
    prices: ClassVar = ("capex_per_kwh",)
    columns: ClassVar = {"kw": "battery_kw", "soc": "battery_soc"}
    metrics: ClassVar = {
        "cycles": Metric("full cycles", "cycles/year"),
        "lasts_years": Metric("life, as it is used", "years", more_is_better=True),
    }

    count: Units = 1
    priority: int | None = Field(None, ge=0, le=1000, strict=True)

    def choices(self) -> dict[str, Any]:
        return {"priority": self.priority}

    @classmethod
    def wired(cls, wires: Wires, **choices: Any) -> battery.Battery:
        return battery.Battery(**wires.keys(), **choices, repeating=not wires.given("soc_initial"))

    @classmethod
    def joined(cls, flow: str, kernels: Sequence[Any], values: Sequence[Array]) -> Any:
        if flow != "soc" or len(values) == 1:
            return super().joined(flow, kernels, values)
        held_kwh = sum(own.total_kwh * soc for own, soc in zip(kernels, values, strict=True))
        return ratio(held_kwh, sum(own.total_kwh for own in kernels))
