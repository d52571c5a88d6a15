"""`[hydro]` and `[pumped_storage]`."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from ...kernels.plant import hydro, pumped
from ...quantities import Extent, Key, Metric, Size, number
from ...readers.units import RIVER, Quantity
from ...scenario.inputs import SeriesInput
from ...scenario.numbers import Allowed, Amount, Efficiency, Number, Positive, Share, lowest
from ..audit import Bounded
from .books import Books, Inflow, Level, Reading, stored_kwh
from .component import (
    Age,
    CapexPerKw,
    Fill,
    Life,
    RatedUnits,
    ReplacementPerKw,
    Scale,
    Staged,
    Units,
    Upkeep,
    Wires,
    times,
)
from .site import Site

Head = Annotated[Number, Allowed(low=0.1, high=2000), Key("head", "m")]
Flow = Annotated[Number, Allowed(high=1e5)]


class Hydro(Staged):
    title: ClassVar = "run-of-river hydro"
    kernel: ClassVar = hydro.Hydro
    follows: ClassVar = RatedUnits.follows
    ordered: ClassVar = RatedUnits.ordered
    neutral: ClassVar = {"resource_scale": 1}
    prices: ClassVar = ("capex_per_kw",)
    columns: ClassVar = {"kw": "hydro_kw"}
    metrics: ClassVar = {
        "kwh": Metric("output, used or spilled", "kWh/year", True, yearly=True),
        "rated_kw": Metric("rating", "kW"),
    }

    flow: SeriesInput
    resource_scale: Annotated[Scale, Key("factor on the river's flow", "factor")] = 1.0
    count: Units = 1
    design_flow_m3_s: Annotated[Flow, Size("design flow of one unit", "m3/s")]
    head_m: Head
    efficiency: Annotated[Efficiency, Key("efficiency", "fraction")] = 0.8
    pipe_loss: Annotated[Share, Key("head lost in the pipe", "fraction")] = 0.0
    min_flow_share: Annotated[Share, Key("least share of its design flow", "fraction")] = 0.0
    residual_flow_m3_s: Annotated[Flow, Key("flow that stays in the river", "m3/s")] = 0.0
    capex_per_kw: CapexPerKw = 0.0
    replacement_per_kw: ReplacementPerKw = None
    om_per_kw_year: Upkeep = 0.0
    life_years: Life = 30.0
    works_capex: Annotated[Amount, Key("price of the weir and the pipe", "currency")] = 0.0
    works_life_years: Annotated[Positive, Key("life of the weir and the pipe", "years")] = 50.0
    age_years: Age = None

    def inputs(self) -> dict[str, tuple[SeriesInput | None, Quantity]]:
        return {"flow": (self.flow, RIVER)}

    def read(self, site: Site, path: str) -> None:
        site.record.series[path] = flow = site.timeline.lay(f"{path}.flow")
        site.scaled_by(f"{path}.resource_scale", [f"{path}.flow"])
        if flow.mean() > 300 * lowest(self.design_flow_m3_s) > 0 and self.flow.unit is None:
            site.files.warn(
                f"{path}.flow is {flow.mean():.4g} m3/s on average, far above the design flow; "
                'if it is in litres, give unit = "L/s"'
            )

    @classmethod
    def books(cls, reading: Reading) -> Books:
        keys, kw = reading.numbers, reading.flow("kw")
        water_kw = hydro.GRAVITY_M_S2 * reading.rating("design_flow_m3_s") * keys["head_m"]
        most_kw = water_kw * (1 - keys["pipe_loss"]) * keys["efficiency"]
        return Books(kw, {"output": Bounded(kw, 0, most_kw, "kW")})

    def slopes(self, site: Site, path: str, slopes: Any) -> dict[str, Any]:
        return {f"{path}.flow": slopes}

    def sized(self, own: Mapping[str, float]) -> str:
        kw = hydro.rating_kw(
            own["design_flow_m3_s"], own["head_m"], own["efficiency"], own["pipe_loss"]
        )
        return times(own["count"], kw, "kW")


class PumpedStorage(Staged):
    title: ClassVar = "pumped storage"
    optional: ClassVar = {"fill_initial": 1}
    ordered: ClassVar = RatedUnits.ordered
    prices: ClassVar = ("capex_per_m3", "pump_capex_per_kw", "turbine_capex_per_kw")
    columns: ClassVar = {"kw": "pumped_storage_kw", "level_m3": "pumped_storage_m3"}
    metrics: ClassVar = {
        "kwh": Metric("turbine's output", "kWh/year", yearly=True),
        "pumped_kwh": Metric("pump's input", "kWh/year", yearly=True),
    }

    count: Units = 1
    m3: Annotated[Amount, Size("usable volume", "m3")]
    head_m: Head
    pump_kw: Annotated[Amount, Extent("pump's rating", "kW")]
    turbine_kw: Annotated[Amount, Extent("turbine's rating", "kW")]
    pump_efficiency: Annotated[Efficiency, Key("pump's efficiency", "fraction")] = 0.85
    turbine_efficiency: Annotated[Efficiency, Key("turbine's efficiency", "fraction")] = 0.9
    fill_initial: Fill = None
    capex_per_m3: Annotated[Amount, Key("price of the reservoirs", "currency/m3")] = 0.0
    om_per_m3_year: Annotated[Amount, Key("upkeep of the reservoirs", "currency/m3/year")] = 0.0
    reservoir_life_years: Annotated[Positive, Key("life of the reservoirs", "years")] = 50.0
    pump_capex_per_kw: Annotated[Amount, Key("price of the pump", "currency/kW")] = 0.0
    turbine_capex_per_kw: Annotated[Amount, Key("price of the turbine", "currency/kW")] = 0.0
    om_per_kw_year: Upkeep = 0.0
    life_years: Life = 30.0
    age_years: Age = None

    @classmethod
    def wired(cls, wires: Wires, **choices: Any) -> pumped.PumpedStorage:
        return pumped.PumpedStorage(**wires.keys(), repeating=not wires.given("fill_initial"))

    @classmethod
    def books(cls, reading: Reading) -> Books:
        keys, kw, pump_kw = reading.numbers, reading.flow("kw"), reading.rating("pump_kw")
        kwh_per_m3 = hydro.GRAVITY_M_S2 * keys["head_m"] / 3600
        pumping, generating = keys["pump_efficiency"], keys["turbine_efficiency"]
        gains_m3 = stored_kwh(kw, pumping, generating, reading.step_hours) / kwh_per_m3
        m3, most_m3 = reading.flow("level_m3"), reading.rating("m3")
        return Books(
            kw,
            {"power": Bounded(kw, -pump_kw, reading.rating("turbine_kw"), "kW")},
            Level(m3, 0, most_m3, "m3", "fill_initial", kwh_per_m3 * generating),
            Inflow(gains_m3, pump_kw * pumping / kwh_per_m3),
        )

    def sized(self, own: Mapping[str, float]) -> str:
        volume, pump, turbine = (
            times(own["count"], own["m3"], "m3"),
            own["pump_kw"],
            own["turbine_kw"],
        )
        return volume and f"{volume}, pump {number(pump, 3)} kW, turbine {number(turbine, 3)} kW"
