"""The table `[heat_store]`."""

from typing import Annotated, ClassVar

import numpy as np

from ...kernels.plant.components import heat
from ...quantities import Key, Metric, Size
from ...scenario.numbers import Amount, Share
from ..audit import Bounded
from .audit_terms import AuditTerms, SimulatedComponent, StoreInflow, StoreLevel
from .component import KernelInputs, RatedUnits, StagedComponent
from .declarations import ExampleSeries, ExampleTables, Flow, LevelChart, between
from .heat import HEAT, NO_POWER, NOT_IN_OPERATION
from .keys import AgeYears, InitialFill, LifeYears, UnitCount
from .linear_dispatch import DispatchRows, Limit, Store
from .linear_model import AGEING_KEYS, KeyCoverage, LinearModel, Stage

_COLOUR = "#f59e8b"


class LinearHeatStore(LinearModel[heat.HotWaterStore]):
    stage: ClassVar = Stage.STORE
    coverage: ClassVar = KeyCoverage(
        "count kwh loss_per_hour fill_initial capex_per_kwh replacement_per_kwh om_per_kwh_year "
        f"life_years {AGEING_KEYS}"
    )

    @classmethod
    def relaxations(cls, table: object) -> list[str]:
        return ["the heat store loses its share of its content, and not of its capacity"]

    def add_dispatch(self, rows: DispatchRows) -> None:
        tank, step_hours = self.kernel, rows.series.step_hours
        any_kw = Limit(float(tank.total_kwh) / step_hours, self.path)
        store = Store(
            capacity_kwh=Limit(float(tank.total_kwh), self.path),
            charge_kw=any_kw,
            discharge_kw=any_kw,
            round_trip=1,
            initial_share=None if tank.cyclic else float(tank.fill_initial),
            holds_heat=True,
            kept_share=max(1 - float(tank.loss_per_hour) * step_hours, 0),
        )
        rows.add_store(self.path, store)


class HeatStore(StagedComponent):
    """A hot-water store, which takes and gives heat at any rate. It needs `[heat]`.

    It keeps recovered heat and the heater's heat from surplus power, and is used before the boiler.
    A cubic metre of water holds 1.16 kWh for each degree between the hot and the cold side.
    """

    title: ClassVar = "heat store"
    symbol: ClassVar = "HS"
    flows: ClassVar = {
        "heat_kw": Flow("heat_store_kw", 0, "heat store", _COLOUR, stack_order=30, heat_sign=1),
        "loss_kw": Flow("heat_store_loss_kw"),
        "level_kwh": Flow(
            "heat_store_kwh",
            label="heat store",
            colour=_COLOUR,
            level_chart=LevelChart("heat_store", "The heat store", "level (kWh)", "heat map"),
        ),
    }
    metrics: ClassVar = {
        "charged_kwh": Metric("heat into the store", "kWh/year", yearly=True),
        "discharged_kwh": Metric("heat from the store", "kWh/year", yearly=True),
        "lost_kwh": Metric("heat store's standing loss", "kWh/year", yearly=True),
    }
    linear_model: ClassVar = LinearHeatStore
    frequency_response: ClassVar = NO_POWER
    operation_use: ClassVar = NOT_IN_OPERATION
    required_table: ClassVar = HEAT
    initial_level_key: ClassVar = "fill_initial"
    default_from: ClassVar = {"replacement_per_kwh": "capex_per_kwh"}
    optional_numbers: ClassVar = {"fill_initial": 1}
    ordered: ClassVar = RatedUnits.ordered
    price_keys: ClassVar = ("capex_per_kwh",)

    count: UnitCount = 1
    kwh: Annotated[Amount, Size("usable heat", "kWh")]
    loss_per_hour: Annotated[Share, Key("standing loss in an hour", "fraction")] = 0.0
    """The heat that is lost in an hour, as a share of the capacity, until the store is empty."""
    fill_initial: InitialFill = None
    """Without this key, the store starts at the level on which the time series ends. With it, the
    plant gets this heat for free in every year, and a warning says how much that is."""
    capex_per_kwh: Annotated[Amount, Key("price", "currency/kWh")] = 0.0
    replacement_per_kwh: Annotated[Amount, Key("price of a replacement", "currency/kWh")] = None
    """The price of a replacement. The default is `capex_per_kwh`."""
    om_per_kwh_year: Annotated[Amount, Key("O&M", "currency/kWh/year")] = 0.0
    life_years: LifeYears = 25.0
    age_years: AgeYears = None
    """With an age, the store is already installed and has no capital cost."""

    @classmethod
    def build_kernel(cls, inputs: KernelInputs) -> heat.HotWaterStore:
        return heat.HotWaterStore(**inputs.arguments(), cyclic=not inputs.is_given("fill_initial"))

    @classmethod
    def audit_terms(cls, simulated: SimulatedComponent) -> AuditTerms:
        kw, loss_kw, level_kwh = map(simulated.flow, ("heat_kw", "loss_kw", "level_kwh"))
        capacity_kwh, hours = simulated.total("kwh"), simulated.step_hours
        full_loss_kw = simulated.parameters["loss_per_hour"] * capacity_kwh
        # Only a store that the loss has emptied may lose less.
        has_heat_left = level_kwh + kw * hours > 1e-5 * capacity_kwh
        least_loss_kw = np.where(has_heat_left, full_loss_kw, 0)
        return AuditTerms(
            limits={"standing loss": Bounded(loss_kw, least_loss_kw, full_loss_kw, "kW")},
            level=StoreLevel(level_kwh, 0, capacity_kwh, "kWh", kwh_per_unit=1),
            inflow=StoreInflow(-(kw + loss_kw) * hours, max_per_hour=capacity_kwh / hours),
        )

    def connected_through(self) -> str:
        return HEAT

    @classmethod
    def examples(cls, series: ExampleSeries) -> ExampleTables:
        loss, price = between(0, 0.05), between(0, 100)
        return {"": {"kwh": between(0, 20_000), "loss_per_hour": loss, "capex_per_kwh": price}}
