"""The table `[pumped_storage]`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, ClassVar

from ...charts import COLOURS
from ...kernels.economics.costs import Asset
from ...kernels.plant.components import hydro, pumped
from ...quantities import Extent, Key, Metric, Size, number
from ...scenario.numbers import Amount, Efficiency, Positive
from ..audit import Bounded
from .audit_terms import AuditTerms, SimulatedComponent, StoreInflow, StoreLevel, stored_kwh
from .component import KernelInputs, RatedUnits, units_in_words
from .critical import ReserveFill
from .declarations import (
    ExampleSeries,
    ExampleTables,
    Flow,
    LevelChart,
    Unsupported,
    between,
)
from .hydro import TURBINE_RESPONSE, Head, TurbineKeys
from .keys import AgeYears, InitialFill, LifeYears, OmPerKwYear, UnitCount
from .linear_dispatch import DispatchRows, Limit, Store
from .linear_model import AGEING_KEYS, KeyCoverage, LinearModel, Stage

_SECONDS_PER_HOUR = 3600


class LinearPumpedStorage(LinearModel[pumped.PumpedStorage]):
    stage: ClassVar = Stage.STORE
    coverage: ClassVar = KeyCoverage(
        "count m3 head_m pump_kw turbine_kw pump_efficiency turbine_efficiency fill_initial "
        "capex_per_m3 om_per_m3_year reservoir_life_years pump_capex_per_kw turbine_capex_per_kw "
        f"om_per_kw_year life_years {AGEING_KEYS}",
        ignored=" ".join(["critical_reserve_fill", *TURBINE_RESPONSE.defaults]),
    )
    free_keys: ClassVar = ("critical_reserve_fill",)
    separate_sizes: ClassVar = ("pump_kw", "turbine_kw")

    def add_dispatch(self, rows: DispatchRows) -> None:
        plant, path = self.kernel, self.path
        one_hour_m3_s = plant.count * plant.m3 / _SECONDS_PER_HOUR  # the flow that empties it
        capacity_kwh = hydro.hydro_kw(one_hour_m3_s, plant.head_m, plant.turbine_efficiency, 0)
        store = Store(
            capacity_kwh=Limit(float(capacity_kwh), path),
            charge_kw=Limit(float(plant.count * plant.pump_kw), f"{path}.pump_kw"),
            discharge_kw=Limit(float(plant.count * plant.turbine_kw), f"{path}.turbine_kw"),
            round_trip=float(plant.pump_efficiency * plant.turbine_efficiency),
            initial_share=None if plant.cyclic else float(plant.fill_initial),
        )
        rows.add_store(path, store)

    def sized_assets(self) -> Iterator[tuple[str, str, Asset]]:
        """The kernel has one asset for both machines. Here each grows with its own rating."""
        plant, path = self.kernel, self.path
        pump_only = replace(plant, turbine_kw=0 * plant.turbine_kw)
        turbine_only = replace(plant, pump_kw=0 * plant.pump_kw)
        yield f"{path}.pump_kw", "pump", self.unused_assets(pump_only)[path]
        yield from (sized for sized in super().sized_assets() if sized[1] != path)
        yield f"{path}.turbine_kw", "turbine", self.unused_assets(turbine_only)[path]


class PumpedStorage(TurbineKeys):
    """An upper reservoir at a constant head, with a pump and a turbine on the AC bus.

    The reservoir charges and discharges what the batteries can't, and does so before hydrogen.
    Nothing leaks or evaporates.
    """

    title: ClassVar = "pumped storage"
    symbol: ClassVar = "P"
    flows: ClassVar = {
        "kw": Flow(
            "pumped_storage_kw",
            sign=1,
            label="pumped storage",
            colour=COLOURS["pumped storage"],
            stack_order=80,
            is_storage=True,
        ),
        "level_m3": Flow(
            "pumped_storage_m3",
            label="pumped storage",
            level_chart=LevelChart("reservoir", "The upper reservoir", "level (m3)"),
        ),
    }
    metrics: ClassVar = {
        "kwh": Metric("turbine's output", "kWh/year", yearly=True),
        "pumped_kwh": Metric("pump's input", "kWh/year", yearly=True),
    }
    linear_model: ClassVar = LinearPumpedStorage
    frequency_response: ClassVar = TURBINE_RESPONSE
    continuous_up_to: ClassVar = {}
    operation_use: ClassVar = Unsupported("a day's plan schedules no store but batteries")
    initial_level_key: ClassVar = "fill_initial"
    reserve_key: ClassVar = "critical_reserve_fill"
    optional_numbers: ClassVar = {"fill_initial": 1}
    ordered: ClassVar = RatedUnits.ordered
    price_keys: ClassVar = ("capex_per_m3", "pump_capex_per_kw", "turbine_capex_per_kw")
    assumption_words: ClassVar = {"pump_capex_per_kw": "pump", "turbine_capex_per_kw": "turbine"}

    count: UnitCount = 1
    m3: Annotated[Amount, Size("usable volume", "m3")]
    head_m: Head
    pump_kw: Annotated[Amount, Extent("pump's rating", "kW")]
    turbine_kw: Annotated[Amount, Extent("turbine's rating", "kW")]
    pump_efficiency: Annotated[Efficiency, Key("pump's efficiency", "fraction")] = 0.85
    turbine_efficiency: Annotated[Efficiency, Key("turbine's efficiency", "fraction")] = 0.9
    fill_initial: InitialFill = None
    """Without this key, the reservoir starts at the level on which the time series ends. With it,
    the plant gets this water for free in every year, and a warning says how much that is."""
    critical_reserve_fill: ReserveFill = None
    """Below this level, the turbine runs only for the part of `load.critical` that nothing else can
    serve."""
    capex_per_m3: Annotated[Amount, Key("price of the reservoirs", "currency/m3")] = 0.0
    om_per_m3_year: Annotated[Amount, Key("O&M of the reservoirs", "currency/m3/year")] = 0.0
    reservoir_life_years: Annotated[Positive, Key("life of the reservoirs", "years")] = 50.0
    pump_capex_per_kw: Annotated[Amount, Key("price of the pump", "currency/kW")] = 0.0
    turbine_capex_per_kw: Annotated[Amount, Key("price of the turbine", "currency/kW")] = 0.0
    om_per_kw_year: OmPerKwYear = 0.0
    """The O&M cost for each kW of the pump and of the turbine."""
    life_years: LifeYears = 30.0
    """The life of the pump and the turbine."""
    age_years: AgeYears = None
    """With an age, the plant is already installed and has no capital cost."""

    @classmethod
    def build_kernel(cls, inputs: KernelInputs) -> pumped.PumpedStorage:
        is_cyclic = not inputs.is_given("fill_initial")
        return pumped.PumpedStorage(**inputs.arguments(), cyclic=is_cyclic)

    @classmethod
    def audit_terms(cls, simulated: SimulatedComponent) -> AuditTerms:
        parameters, kw = simulated.parameters, simulated.flow("kw")
        pump_kw, turbine_kw = simulated.total("pump_kw"), simulated.total("turbine_kw")
        pumping, generating = parameters["pump_efficiency"], parameters["turbine_efficiency"]
        kwh_per_m3 = hydro.GRAVITY_M_S2 * parameters["head_m"] / _SECONDS_PER_HOUR
        gains_m3 = stored_kwh(kw, pumping, generating, simulated.step_hours) / kwh_per_m3
        level_m3, capacity_m3 = simulated.flow("level_m3"), simulated.total("m3")
        reserve_m3 = parameters.get(cls.reserve_key, 0) * capacity_m3
        return AuditTerms(
            limits={"power": Bounded(kw, -pump_kw, turbine_kw, "kW")},
            level=StoreLevel(
                level_m3, 0, capacity_m3, "m3", kwh_per_m3 * generating, reserve=reserve_m3
            ),
            inflow=StoreInflow(gains_m3, max_per_hour=pump_kw * pumping / kwh_per_m3),
            forming_kw=turbine_kw * (kw > 0),
        )

    def describe_size(self, values: Mapping[str, float]) -> str:
        volume = units_in_words(values["count"], values["m3"], "m3")
        pump, turbine = number(values["pump_kw"], 3), number(values["turbine_kw"], 3)
        return f"{volume}, pump {pump} kW, turbine {turbine} kW" if volume else ""

    @classmethod
    def examples(cls, series: ExampleSeries) -> ExampleTables:
        return {
            "": {
                "m3": between(0, 1e5),
                "head_m": 80,
                "pump_kw": between(0, 300),
                "turbine_kw": between(0, 300),
                "pump_efficiency": between(0.5, 1),
                "capex_per_m3": between(0, 50),
                "pump_capex_per_kw": 500,
                "turbine_capex_per_kw": 700,
            }
        }
