"""The table `[battery]`, and the keys that it shares with `[mobile]`."""

from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar

import numpy as np
import pandas as pd
from jax import Array
from pydantic import Field

from ...charts import COLOURS
from ...kernels.loop.arithmetic import ratio
from ...kernels.plant.components import battery, kinetic
from ...kernels.plant.time_series import HOURS_PER_YEAR
from ...quantities import Changing, Choice, Key, Lifelong, Metric, Size
from ...scenario.numbers import Allowed, Amount, Efficiency, Number, Positive, Share, lowest
from ...scenario.tables import Table
from ..audit import Bounded
from .audit_terms import AuditTerms, SimulatedComponent, StoreInflow, StoreLevel, stored_kwh
from .component import Component, KernelArguments, KernelInputs, StagedComponent
from .declarations import (
    ExampleSeries,
    ExampleTables,
    Flow,
    FrequencyResponse,
    LevelChart,
    OperationUse,
    between,
)
from .keys import AgeYears, Droop, FadeRate, Inertia, LifeYears, TimeConstant, UnitCount
from .linear_costs import WearByUse
from .linear_dispatch import DispatchRows, Limit, Store
from .linear_model import AGEING_KEYS, KeyCoverage, LinearModel, Stage

RatePerHour = Annotated[Number, Allowed(low=1e-3, high=1000)]


class CellKeys(Component):
    """The keys of battery cells, which a stationary battery and a mobile pack both have."""

    default_from: ClassVar = {"replacement_per_kwh": "capex_per_kwh", "soc_initial": "soc_max"}
    ordered: ClassVar[tuple[tuple[str, str], ...]] = (
        ("soc_min", "soc_max"),
        ("soc_min", "soc_initial"),
        ("soc_initial", "soc_max"),
        ("age_years", "life_years"),
    )
    initial_level_key: ClassVar = "soc_initial"

    kwh: Annotated[Amount, Size("capacity of one unit", "kWh")]
    charge_kw_per_kwh: Annotated[Amount, Key("greatest charging power", "kW/kWh")] = 1.0
    discharge_kw_per_kwh: Annotated[Amount, Key("greatest discharging power", "kW/kWh")] = 1.0
    charge_efficiency: Annotated[Efficiency, Key("charging efficiency", "fraction")] = 0.95
    discharge_efficiency: Annotated[Efficiency, Key("discharging efficiency", "fraction")] = 0.95
    soc_min: Annotated[Share, Choice("lowest charge", "fraction")] = 0.0
    soc_max: Annotated[Share, Choice("highest charge", "fraction")] = 1.0
    soc_initial: Annotated[Share, Key("charge at the start", "fraction")] = None
    """The state of charge before the first step. Without this key, a sizing study is cyclic: it
    starts with the charge on which the time series ends. An operation study starts at `soc_max`."""
    capex_per_kwh: Annotated[Amount, Key("price", "currency/kWh")] = 0.0
    replacement_per_kwh: Annotated[Amount, Key("price of a replacement", "currency/kWh")] = None
    """The price of a replacement. The default is `capex_per_kwh`."""
    om_per_kwh_year: Annotated[Amount, Key("O&M", "currency/kWh/year")] = 0.0
    life_years: LifeYears = 15.0
    life_cycles: Annotated[Positive, Key("life in full cycles", "cycles")] = None
    """The life is the shorter of this and `life_years`. Without this key, cycles set no limit."""
    age_years: AgeYears = None
    """With an age, the cells are already installed. They have no capital cost, and no salvage value
    until they are replaced. Their size can't be a range, and the age is at most `life_years`."""


def cell_power_terms(
    cells: SimulatedComponent, rated_kwh: float | np.ndarray
) -> tuple[dict[str, Bounded], StoreInflow]:
    """The power limits and the inflow of cells, for the audit. The rating may differ by step."""
    parameters, kw = cells.parameters, cells.flow("kw")
    charge_kw = parameters["charge_kw_per_kwh"] * rated_kwh
    discharge_kw = parameters["discharge_kw_per_kwh"] * rated_kwh
    charging, discharging = parameters["charge_efficiency"], parameters["discharge_efficiency"]
    gains_kwh = stored_kwh(kw, charging, discharging, cells.step_hours)
    limits = {"power": Bounded(kw, -charge_kw, discharge_kw, "kW")}
    return limits, StoreInflow(gains_kwh, np.max(charge_kw) * charging)


class Kinetic(Table):
    """The kinetic battery model of Manwell and McGowan (1993), for lead-acid batteries.

    Only a part of the charge is available at once. The rest is bound, and becomes available slowly.
    """

    capacity_ratio: Annotated[Efficiency, Key("share of the charge that is available", "fraction")]
    rate_per_hour: Annotated[RatePerHour, Key("rate at which bound charge flows over", "1/hour")]
    charge_rate_per_hour: Annotated[RatePerHour, Key("greatest rate of charging", "1/hour")] = None
    """A step fills at most 1 - exp(-rate x hours) of the free capacity, as in HOMER. Without this
    key, there is no such limit."""


class LinearBattery(LinearModel[battery.Battery]):
    stage: ClassVar = Stage.STORE
    coverage: ClassVar = KeyCoverage(
        "count kwh charge_kw_per_kwh discharge_kw_per_kwh charge_efficiency discharge_efficiency "
        "soc_min soc_max soc_initial capex_per_kwh replacement_per_kwh om_per_kwh_year life_years "
        f"life_cycles used_cycles kinetic {AGEING_KEYS}",
        ignored="priority end_of_life_share grid_forming inertia_s droop lag_s "
        "critical_reserve_soc",
    )
    inner_tables: ClassVar = {
        Kinetic: KeyCoverage("", ignored="capacity_ratio rate_per_hour charge_rate_per_hour")
    }
    free_keys: ClassVar = ("soc_min", "soc_max", "droop", "critical_reserve_soc")

    @classmethod
    def relaxed_values(cls, table: "Battery") -> dict[str, float]:
        return {"soc_min": lowest(table.soc_min)}

    @classmethod
    def relaxations(cls, table: "Battery") -> list[str]:
        return ["all of a battery's charge is available at once"] if table.kinetic else []

    def add_dispatch(self, rows: DispatchRows) -> None:
        cells, kwh = self.kernel, float(self.kernel.total_kwh)
        usable_share = float(cells.soc_max - cells.soc_min)
        initial_share = float(cells.soc_initial - cells.soc_min) / max(usable_share, 1e-12)
        store = Store(
            capacity_kwh=Limit(usable_share * kwh * float(cells.discharge_efficiency), self.path),
            charge_kw=Limit(float(cells.charge_kw_per_kwh) * kwh, self.path),
            discharge_kw=Limit(float(cells.discharge_kw_per_kwh) * kwh, self.path),
            round_trip=float(cells.charge_efficiency * cells.discharge_efficiency),
            initial_share=None if cells.cyclic else initial_share,
            on_dc_bus=self.design.has_dc_bus,
        )
        rows.add_store(self.path, store)

    def wear_by_use(self) -> WearByUse | None:
        cells, kwh = self.kernel, float(self.kernel.total_kwh)
        if not (cells.life_cycles and kwh):
            return None
        lives_per_kwh = 1 / (2 * kwh * float(cells.life_cycles))
        max_kw = kwh * max(float(cells.charge_kw_per_kwh), float(cells.discharge_kw_per_kwh))
        return WearByUse(lives_per_kwh, lives_per_kwh * max_kw * HOURS_PER_YEAR)


class Battery(StagedComponent, CellKeys):
    """A stationary battery of `count` equal units. Its power limits apply at the terminals."""

    title: ClassVar = "battery"
    symbol: ClassVar = "+ \u2212"
    flows: ClassVar = {
        "kw": Flow("battery_kw", 1, "battery", COLOURS["battery"], stack_order=60, is_storage=True),
        "soc": Flow(
            "battery_soc",
            label="battery",
            level_chart=LevelChart("charge", "Battery", "state of charge (fraction)", "heat map"),
        ),
    }
    metrics: ClassVar = {
        "cycles": Metric(
            "full cycles",
            "cycles/year",
            yearly=True,
            definition="The energy charged plus the energy discharged, over twice the capacity. "
            "Only a named table has this metric.",
        ),
        "lasts_years": Metric(
            "life, as it is used",
            "years",
            more_is_better=True,
            definition="The shortest of the lives by the calendar, by cycles and by fade. "
            "Only a named table has this metric.",
        ),
    }
    linear_model: ClassVar = LinearBattery
    frequency_response: ClassVar = FrequencyResponse(
        "The battery responds by its droop and lag, with the power that it could discharge for the "
        "whole step. A grid-forming battery also gives inertia.",
        defaults={"droop": 0.02, "lag_s": 0.05, "inertia_s": 4.0},
        lag_keys=("lag_s",),
        other_keys=("grid_forming",),
    )
    # While the line refills one battery's reserve, the other batteries stop discharging.
    continuous_up_to: ClassVar = {"critical_reserve_soc": 0}
    reserve_key: ClassVar = "critical_reserve_soc"
    operation_use: ClassVar = OperationUse(("capex_per_kwh", "soc_initial"))
    ordered: ClassVar = (*CellKeys.ordered, ("used_cycles", "life_cycles"))
    price_keys: ClassVar = ("capex_per_kwh",)

    count: UnitCount = 1
    priority: int | None = Field(None, ge=0, le=1000, strict=True)
    """Among several batteries, the lowest priority discharges and charges first, and those without
    one last. Batteries of equal priority share the power in proportion to their limits."""
    critical_reserve_soc: Annotated[
        Share, Choice("charge kept for the critical load", "fraction")
    ] = None
    """Below this state of charge, the battery discharges only for the part of `load.critical` that
    nothing else can serve. A utility's line refills the reserve."""
    used_cycles: Annotated[Amount, Lifelong("full cycles before the start", "cycles")] = None
    """The cycles of a battery that has `age_years`. They are at most `life_cycles`."""
    fade_per_year: Annotated[FadeRate, Changing("loss of capacity with time", "1/year")] = None
    """A linear loss, as a share of the capacity when new. The power limits do not fade."""
    fade_per_cycle: Annotated[
        Number, Allowed(high=0.01, fraction=True), Changing("loss of capacity with use", "1/cycle")
    ] = None
    """A linear loss for each full cycle, as a share of the capacity when new. It adds to
    `fade_per_year`."""
    end_of_life_share: Annotated[
        Number,
        Allowed(low=0.1, high=0.99, fraction=True),
        Key("capacity at which it is replaced", "fraction"),
    ] = 0.8
    """A fading battery is replaced at this share of its capacity, unless `life_years` or
    `life_cycles` ends its life sooner."""
    kinetic: Kinetic | None = None
    """The kinetic model. Without it, all of the charge is available at once."""
    grid_forming: bool | None = None
    """Whether the battery gives inertia. It needs `[frequency]`, and is true by default."""
    inertia_s: Inertia = None
    """The virtual inertia of a grid-forming battery. It needs `[frequency]`; the default is 4."""
    droop: Droop = None
    """The fall in frequency that calls for full power. It needs `[frequency]`; the default is
    0.02."""
    lag_s: Annotated[TimeConstant, Key("time constant of the response", "s")] = None
    """This key needs `[frequency]`; the default is 0.05."""

    def metric_names(self, is_named: bool) -> tuple[str, ...]:
        # For a single table, the plant's metrics say the same.
        return tuple(self.metrics) if is_named else ()

    def frequency_defaults(self) -> Mapping[str, float]:
        idle = self.keys_without_effect()
        return {
            key: value for key, value in super().frequency_defaults().items() if key not in idle
        }

    def keys_without_effect(self) -> Mapping[str, str]:
        idle = {}
        if self.fade_per_year is None and self.fade_per_cycle is None:
            idle["end_of_life_share"] = "without fade_per_year or fade_per_cycle"
        if self.grid_forming is False:
            idle["inertia_s"] = "beside grid_forming = false"
        if not self.is_existing:
            idle["used_cycles"] = "without age_years"
        return idle

    def static_options(self) -> KernelArguments:
        return {"priority": self.priority}

    @classmethod
    def build_kernel(cls, inputs: KernelInputs) -> battery.Battery:
        arguments = inputs.arguments()
        if kinetic_numbers := inputs.inner_table("kinetic"):
            arguments["kinetic"] = kinetic.Kinetic(**kinetic_numbers)
        return battery.Battery(**arguments, cyclic=not inputs.is_given("soc_initial"))

    @classmethod
    def combine(
        cls, flow: str, kernels: Sequence[battery.Battery], values: Sequence[Array]
    ) -> Array:
        """The common state of charge is the mean, weighted by capacity."""
        if flow != "soc" or len(values) == 1:
            return super().combine(flow, kernels, values)
        contents_kwh = [kernel.total_kwh * soc for kernel, soc in zip(kernels, values, strict=True)]
        return ratio(sum(contents_kwh), sum(kernel.total_kwh for kernel in kernels))

    @classmethod
    def audit_terms(cls, simulated: SimulatedComponent) -> AuditTerms:
        parameters, rated_kwh = simulated.parameters, simulated.total("kwh")
        capacity_kwh = rated_kwh * parameters.get("health", 1)
        level = StoreLevel(
            simulated.flow("soc") * capacity_kwh,
            low=parameters["soc_min"] * capacity_kwh,
            high=parameters["soc_max"] * capacity_kwh,
            unit="kWh",
            kwh_per_unit=parameters["discharge_efficiency"],
            reserve=min(parameters.get(cls.reserve_key, 0), parameters["soc_max"]) * capacity_kwh,
        )
        limits, inflow = cell_power_terms(simulated, rated_kwh)
        rating_kw = parameters["discharge_kw_per_kwh"] * rated_kwh
        return AuditTerms(limits, level, inflow, on_dc_bus=True, forming_kw=rating_kw)

    def connected_through(self) -> str:
        return "converter"

    @classmethod
    def timetable_columns(cls, key: str, series: pd.DataFrame) -> dict[str, pd.Series]:
        return {
            "battery gives (kW)": series["battery_kw"].clip(lower=0),
            "battery takes (kW)": -series["battery_kw"].clip(upper=0),
            "charge at the end (%)": 100 * series["battery_soc"],
        }

    @classmethod
    def examples(cls, series: ExampleSeries) -> ExampleTables:
        cells: dict[str, object] = {
            "kwh": between(0, 20_000),
            "charge_kw_per_kwh": between(0, 2),
            "discharge_kw_per_kwh": between(0, 2),
            "charge_efficiency": between(0.6, 1),
            "discharge_efficiency": between(0.6, 1),
            "soc_min": between(0, 0.45),
            "soc_max": between(0.55, 1),
            "capex_per_kwh": between(0, 800),
            "life_years": between(3, 40),
        }
        kinetic_model = {"capacity_ratio": between(0.2, 1), "rate_per_hour": between(0.05, 3)}
        return {
            "ion": cells | {"life_cycles": between(500, 8000)},
            "lead": cells | {"kinetic": kinetic_model},
        }
