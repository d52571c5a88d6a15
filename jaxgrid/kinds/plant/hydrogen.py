"""`[electrolyser]`, `[hydrogen_tank]` and `[fuel_cell]`."""

from typing import Annotated, Any, ClassVar

from ...kernels.plant import hydrogen
from ...quantities import Key, Metric, Size
from ...scenario.numbers import Allowed, Amount, Number, Positive, Share
from ..audit import Bounded
from .books import Books, Inflow, Level, Reading
from .component import Age, Fill, Life, RatedUnits, Staged, Units, Wires

# Hydrogen's lower heating value parts the two, so that no round trip gains energy.
_HELD_KWH_PER_KG = 33.3


class HydrogenTank(Staged):
    title: ClassVar = "hydrogen tank"
    follows: ClassVar = {"replacement_per_kg": "capex_per_kg"}
    optional: ClassVar = {"fill_initial": 1}
    ordered: ClassVar = RatedUnits.ordered
    prices: ClassVar = ("capex_per_kg",)
    columns: ClassVar = {"level_kg": "hydrogen_kg"}

    count: Units = 1
    kg: Annotated[Amount, Size("usable content", "kg")]
    fill_initial: Fill = None
    capex_per_kg: Annotated[Amount, Key("price", "currency/kg")] = 0.0
    replacement_per_kg: Annotated[Amount, Key("price of a replacement", "currency/kg")] = None
    om_per_kg_year: Annotated[Amount, Key("upkeep", "currency/kg/year")] = 0.0
    life_years: Life = 25.0
    age_years: Age = None

    @classmethod
    def wired(cls, wires: Wires, **choices: Any) -> hydrogen.Tank:
        return hydrogen.Tank(**wires.keys(), repeating=not wires.given("fill_initial"))

    @classmethod
    def books(cls, reading: Reading) -> Books:
        kg, most_kg = reading.flow("level_kg"), reading.rating("kg")
        return Books(level=Level(kg, 0, most_kg, "kg", "fill_initial", hydrogen.USUAL_KWH_PER_KG))


class _Stack(Staged, RatedUnits):
    needs: ClassVar = hydrogen.TANK
    metrics: ClassVar = {
        "kwh": Metric("electricity", "kWh/year", yearly=True),
        "kg": Metric("hydrogen", "kg/year", yearly=True),
        "hours": Metric("running hours", "h/year", yearly=True),
        "starts": Metric("starts", "starts/year", yearly=True),
    }

    min_load: Annotated[Share, Key("least share of its rating", "fraction")] = 0.0
    life_years: Life = 20.0
    life_hours: Annotated[Positive, Key("life in running hours", "h")] = None
    life_starts: Annotated[Positive, Key("life in starts", "starts")] = None

    @staticmethod
    def _limits(reading: Reading) -> dict[str, Bounded]:
        kw, rating_kw = reading.flow("kw"), reading.rating()
        least_kw = reading.numbers["min_load"] * rating_kw * (kw > 0)
        return {"power": Bounded(kw, least_kw, rating_kw, "kW")}


class Electrolyser(_Stack):
    title: ClassVar = "electrolyser"
    kernel: ClassVar = hydrogen.Electrolyser
    columns: ClassVar = {"kw": "electrolyser_kw"}

    kwh_per_kg: Annotated[
        Number, Allowed(low=_HELD_KWH_PER_KG, high=1000), Key("electricity for hydrogen", "kWh/kg")
    ] = 56.0

    @classmethod
    def books(cls, reading: Reading) -> Books:
        kw, kwh_per_kg = reading.flow("kw"), reading.numbers["kwh_per_kg"]
        made_kg = kw * reading.step_hours / kwh_per_kg
        inflow = Inflow(made_kg, reading.rating() / kwh_per_kg, hydrogen.TANK)
        return Books(-kw, cls._limits(reading), inflow=inflow)


class FuelCell(_Stack):
    title: ClassVar = "fuel cell"
    kernel: ClassVar = hydrogen.FuelCell
    columns: ClassVar = {"kw": "fuel_cell_kw"}

    kwh_per_kg: Annotated[
        Number, Allowed(low=1, high=_HELD_KWH_PER_KG), Key("electricity from hydrogen", "kWh/kg")
    ] = 16.0

    @classmethod
    def books(cls, reading: Reading) -> Books:
        kw, kwh_per_kg = reading.flow("kw"), reading.numbers["kwh_per_kg"]
        inflow = Inflow(-kw * reading.step_hours / kwh_per_kg, 0, hydrogen.TANK, kwh_per_kg)
        return Books(kw, cls._limits(reading), inflow=inflow)
