"""The tables `[electrolyser]`, `[hydrogen_tank]` and `[fuel_cell]`."""

import math
from typing import Annotated, ClassVar

import numpy as np

from ...charts import COLOURS
from ...kernels.plant.components import hydrogen
from ...kernels.plant.time_series import HOURS_PER_YEAR
from ...quantities import Key, Metric, Size
from ...scenario.numbers import Allowed, Amount, Number, Positive, Share
from ..audit import Bounded
from .audit_terms import AuditTerms, SimulatedComponent, StoreInflow, StoreLevel
from .component import KernelInputs, RatedUnits, StagedComponent
from .critical import ReserveFill
from .declarations import (
    EXAMPLE_PRICES,
    NO_FREQUENCY_SUPPORT,
    ExampleSeries,
    ExampleTables,
    Flow,
    LevelChart,
    Unsupported,
    between,
)
from .keys import AgeYears, InitialFill, LifeYears, UnitCount
from .linear_costs import WearByUse
from .linear_dispatch import DispatchRows, Limit, Store
from .linear_model import AGEING_KEYS, RATED_UNIT_KEYS, KeyCoverage, LinearModel, Stage

# An electrolyser needs at least this, and a fuel cell gives at most this, so no round trip gains.
_LOWER_HEATING_VALUE_KWH_PER_KG = 33.3
_MAX_STARTS_PER_HOUR = 30  # with steps of a minute
_NOT_IN_OPERATION = Unsupported("a day's plan schedules no store but batteries")
_EXAMPLE_STACK = {"kw": between(0, 300), "min_load": between(0, 0.9), **EXAMPLE_PRICES}


class LinearTank(LinearModel[hydrogen.Tank]):
    """The tank, the electrolyser and the fuel cell together, as one store."""

    stage: ClassVar = Stage.STORE
    coverage: ClassVar = KeyCoverage(
        "count kg fill_initial capex_per_kg replacement_per_kg om_per_kg_year life_years "
        + AGEING_KEYS,
        ignored="critical_reserve_fill",
    )
    free_keys: ClassVar = ("critical_reserve_fill",)

    def add_dispatch(self, rows: DispatchRows) -> None:
        tank, kernels = self.kernel, self.design.context.components
        stacks = {path: k for path, k in kernels.items() if isinstance(k, hydrogen.Stack)}
        fuel_cell, electrolyser = stacks.get("fuel_cell"), stacks.get("electrolyser")
        # An electrolyser alone still counts: it is a load, which earns money at a negative price.
        stack = fuel_cell or electrolyser
        if stack is None:
            return
        store = Store(
            capacity_kwh=Limit(float(tank.total_kg * stack.kwh_per_kg), self.path),
            charge_kw=Limit(float(electrolyser.total_kw) if electrolyser else 0, "electrolyser"),
            discharge_kw=Limit(float(fuel_cell.total_kw) if fuel_cell else 0, "fuel_cell"),
            round_trip=float(stack.kwh_per_kg / electrolyser.kwh_per_kg) if electrolyser else 1,
            initial_share=None if tank.cyclic else float(tank.fill_initial),
            can_spill=True,  # as a fuel cell does at its minimum load
        )
        rows.add_store(self.path, store)


class LinearStack(LinearModel[hydrogen.Electrolyser | hydrogen.FuelCell]):
    """The costs of an electrolyser or a fuel cell. `LinearTank` adds their dispatch."""

    stage: ClassVar = Stage.STORE
    coverage: ClassVar = KeyCoverage(
        f"{RATED_UNIT_KEYS} kwh_per_kg life_hours life_starts", ignored="min_load"
    )

    def add_dispatch(self, rows: DispatchRows) -> None:
        pass

    def wear_by_use(self) -> WearByUse | None:
        stack, kw = self.kernel, float(self.kernel.total_kw)
        life_hours = float(stack.life_hours or math.inf)
        # The program has no starts. They still raise the highest rate of wear, which matters
        # because an earlier replacement is cheaper where prices rise fast.
        life_starts = float(stack.life_starts or math.inf)
        shortest_hours = min(life_hours, life_starts / _MAX_STARTS_PER_HOUR)
        if not kw or shortest_hours == math.inf:
            return None
        return WearByUse(1 / (kw * life_hours), HOURS_PER_YEAR / shortest_hours)


class LinearFuelCell(LinearStack):
    @classmethod
    def relaxations(cls, table: object) -> list[str]:
        return ["hydrogen has no minimum loads"]


class HydrogenTank(StagedComponent):
    """A hydrogen tank without losses, which an electrolyser fills and a fuel cell draws on."""

    title: ClassVar = "hydrogen tank"
    symbol: ClassVar = "H2"
    flows: ClassVar = {
        "level_kg": Flow(
            "hydrogen_kg",
            label="hydrogen",
            colour=COLOURS["hydrogen"],
            level_chart=LevelChart("hydrogen", "The hydrogen tank", "level (kg)"),
        )
    }
    linear_model: ClassVar = LinearTank
    frequency_response: ClassVar = NO_FREQUENCY_SUPPORT
    operation_use: ClassVar = _NOT_IN_OPERATION
    initial_level_key: ClassVar = "fill_initial"
    reserve_key: ClassVar = "critical_reserve_fill"
    default_from: ClassVar = {"replacement_per_kg": "capex_per_kg"}
    optional_numbers: ClassVar = {"fill_initial": 1}
    ordered: ClassVar = RatedUnits.ordered
    price_keys: ClassVar = ("capex_per_kg",)

    count: UnitCount = 1
    kg: Annotated[Amount, Size("usable content", "kg")]
    fill_initial: InitialFill = None
    """Without this key, the tank starts at the level on which the time series ends. With it, the
    plant gets this hydrogen for free in every year, and a warning says how much that is."""
    critical_reserve_fill: ReserveFill = None
    """Below this level, the fuel cell runs only for the part of `load.critical` that nothing else
    can serve."""
    capex_per_kg: Annotated[Amount, Key("price", "currency/kg")] = 0.0
    replacement_per_kg: Annotated[Amount, Key("price of a replacement", "currency/kg")] = None
    """The price of a replacement. The default is `capex_per_kg`."""
    om_per_kg_year: Annotated[Amount, Key("O&M", "currency/kg/year")] = 0.0
    life_years: LifeYears = 25.0
    age_years: AgeYears = None
    """With an age, the tank is already installed and has no capital cost."""

    @classmethod
    def build_kernel(cls, inputs: KernelInputs) -> hydrogen.Tank:
        return hydrogen.Tank(**inputs.arguments(), cyclic=not inputs.is_given("fill_initial"))

    @classmethod
    def audit_terms(cls, simulated: SimulatedComponent) -> AuditTerms:
        level_kg, capacity_kg = simulated.flow("level_kg"), simulated.total("kg")
        level = StoreLevel(level_kg, 0, capacity_kg, "kg", hydrogen.TYPICAL_KWH_PER_KG)
        reserve_kg = simulated.parameters.get(cls.reserve_key, 0) * capacity_kg
        return AuditTerms(level=level._replace(reserve=reserve_kg))

    def connected_through(self) -> str:
        return "electrolyser"

    @classmethod
    def examples(cls, series: ExampleSeries) -> ExampleTables:
        return {"": {"kg": between(0, 30_000), "capex_per_kg": between(0, 800)}}


class _Stack(StagedComponent, RatedUnits):
    """The keys that an electrolyser and a fuel cell share. A table's units run as one."""

    @classmethod
    def is_store(cls) -> bool:
        return True

    metrics: ClassVar = {
        "kwh": Metric(
            "electricity",
            "kWh/year",
            yearly=True,
            definition="The input of an electrolyser, or the output of a fuel cell.",
        ),
        "kg": Metric(
            "hydrogen",
            "kg/year",
            yearly=True,
            definition="The hydrogen that an electrolyser makes, or that a fuel cell uses.",
        ),
        "hours": Metric("running hours", "h/year", yearly=True),
        "starts": Metric("starts", "starts/year", yearly=True),
    }
    frequency_response: ClassVar = NO_FREQUENCY_SUPPORT
    operation_use: ClassVar = _NOT_IN_OPERATION
    required_table: ClassVar = hydrogen.TANK

    min_load: Annotated[Share, Key("least share of its rating", "fraction")] = 0.0
    life_years: LifeYears = 20.0
    """The life is the shortest of `life_years`, `life_hours` and `life_starts`."""
    life_hours: Annotated[Positive, Key("life in running hours", "h")] = None
    life_starts: Annotated[Positive, Key("life in starts", "starts")] = None

    @staticmethod
    def _power_limits(simulated: SimulatedComponent) -> dict[str, Bounded]:
        kw, rating_kw = simulated.flow("kw"), simulated.total("kw")
        min_kw = np.where(kw > 0, simulated.parameters["min_load"] * rating_kw, 0)
        return {"power": Bounded(kw, min_kw, rating_kw, "kW")}


class Electrolyser(_Stack):
    """An electrolyser on the AC bus. It needs `[hydrogen_tank]`.

    It runs on the surplus that the batteries and any pumped storage can't use, if that surplus is
    at least its minimum load.
    """

    title: ClassVar = "electrolyser"
    symbol: ClassVar = "E"
    kernel: ClassVar = hydrogen.Electrolyser
    flows: ClassVar = {
        "kw": Flow("electrolyser_kw", -1, "electrolyser", COLOURS["electrolyser"], stack_order=10)
    }
    linear_model: ClassVar = LinearStack

    kwh_per_kg: Annotated[
        Number,
        Allowed(low=_LOWER_HEATING_VALUE_KWH_PER_KG, high=1000),
        Key("electricity for hydrogen", "kWh/kg"),
    ] = 56.0
    """The electricity for one kg, including compression."""

    @classmethod
    def audit_terms(cls, simulated: SimulatedComponent) -> AuditTerms:
        kwh_per_kg = simulated.parameters["kwh_per_kg"]
        made_kg = simulated.flow("kw") * simulated.step_hours / kwh_per_kg
        inflow = StoreInflow(made_kg, simulated.total("kw") / kwh_per_kg, hydrogen.TANK)
        return AuditTerms(cls._power_limits(simulated), inflow=inflow)

    @classmethod
    def examples(cls, series: ExampleSeries) -> ExampleTables:
        return {"": {**_EXAMPLE_STACK, "kwh_per_kg": between(34, 90)}}


class FuelCell(_Stack):
    """A fuel cell on the AC bus. It needs `[hydrogen_tank]`.

    It supplies what the batteries and any pumped storage can't. Output that its minimum load forces
    first displaces the batteries' discharge, and then charges them.
    """

    title: ClassVar = "fuel cell"
    symbol: ClassVar = "FC"
    kernel: ClassVar = hydrogen.FuelCell
    flows: ClassVar = {
        "kw": Flow("fuel_cell_kw", 1, "fuel cell", COLOURS["fuel cell"], stack_order=90)
    }
    linear_model: ClassVar = LinearFuelCell

    kwh_per_kg: Annotated[
        Number,
        Allowed(low=1, high=_LOWER_HEATING_VALUE_KWH_PER_KG),
        Key("electricity from hydrogen", "kWh/kg"),
    ] = 16.0

    @classmethod
    def audit_terms(cls, simulated: SimulatedComponent) -> AuditTerms:
        kwh_per_kg = simulated.parameters["kwh_per_kg"]
        used_kg = simulated.flow("kw") * simulated.step_hours / kwh_per_kg
        inflow = StoreInflow(-used_kg, store_path=hydrogen.TANK, kwh_per_unit=kwh_per_kg)
        min_kw = simulated.parameters["min_load"] * simulated.total("kw")
        return AuditTerms(cls._power_limits(simulated), inflow=inflow, min_output_kw=min_kw)

    @classmethod
    def examples(cls, series: ExampleSeries) -> ExampleTables:
        life = {"life_starts": between(500, 20_000)}
        return {"": {**_EXAMPLE_STACK, "kwh_per_kg": between(8, 33), **life}}
