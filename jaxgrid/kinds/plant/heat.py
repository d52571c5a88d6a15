"""The table `[heat]`. `boiler.py`, `heater.py` and `heat_store.py` have its equipment."""

from collections.abc import Callable, Mapping
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from ...errors import InputError
from ...kernels.plant.components import heat
from ...kernels.plant.roles import ComponentInputs
from ...kernels.plant.time_series import HOURS_PER_YEAR, TimeSeries
from ...quantities import Key, Metric, amount
from ...readers.units import POWER
from ...scenario.inputs import SeriesInput
from ...scenario.numbers import Amount, highest, lowest
from ..audit import Bounded
from .audit_terms import AuditTerms, SimulatedComponent
from .component import AssumptionRow, Component
from .declarations import (
    EXAMPLE_PEAK_KW,
    ExampleSeries,
    ExampleTables,
    Flow,
    FrequencyResponse,
    Service,
    Unsupported,
    between,
)
from .keys import ScaleFactor
from .linear_dispatch import DispatchRows
from .linear_model import KeyCoverage, LinearModel, Stage
from .replacing.base import AsGiven, ComponentReplacement, Request
from .replacing.heat import AIR, Cold, air_deg_c
from .site import SeriesRequests, SiteData
from .year_weights import year_weights

HEAT = "heat"  # the table that all equipment for heat requires
NOT_IN_OPERATION = Unsupported("a day's plan has no heat")
NO_POWER = FrequencyResponse("The component neither draws nor supplies electric power.")
_WEATHER_KEYS = ("yearly_kwh", "base_kw", "balance_deg_c")


class LinearHeat(LinearModel[heat.Heat]):
    stage: ClassVar = Stage.SOURCE
    coverage: ClassVar = KeyCoverage(
        "",
        in_series=f"demand scale {' '.join(_WEATHER_KEYS)}",
        ignored="om_escalation_rate replacement_escalation_rate",
    )

    def add_dispatch(self, rows: DispatchRows) -> None:
        model = self.kernel.step_model(self.design.context._replace(path=self.path))
        demand_kw = np.asarray(model.demand_kw(ComponentInputs(model.series)))
        unmet = rows.add_heat_demand(demand_kw[rows.steps])
        yearly_kwh = max(float(demand_kw @ rows.series.yearly_hours), 1e-9)
        rows.metrics["unmet_heat_kwh"] = [(rows.yearly_hours, unmet)]
        rows.metrics["unmet_heat_share"] = [(rows.yearly_hours / yearly_kwh, unmet)]
        rows.metrics["total_fuel_litres"] = rows.totals["total_fuel_litres"]


class Heat(Component):
    """The demand for heat, as a time series or from the weather. Give `demand` or `yearly_kwh`.

    From the weather, the demand is `base_kw` + k x max(`balance_deg_c` - the air's temperature, 0),
    where k makes a mean year add up to `yearly_kwh`. The demand does not grow with the load.
    """

    title: ClassVar = "heat network"
    symbol: ClassVar = "\u25bc"
    kernel: ClassVar = heat.Heat
    flows: ClassVar = {
        "demand_kw": Flow("heat_demand_kw", 0, "heat demand", "#7f1d1d", heat_sign=-1),
        "recovered_kw": Flow("recovered_heat_kw", 0, "recovered heat", "#a8998a", 10, heat_sign=1),
        "unmet_kw": Flow("unmet_heat_kw", 0, "unmet heat", "#ef4444", 90, heat_sign=1),
        "dumped_kw": Flow("dumped_heat_kw", 0, "dumped heat", "#d5d9df", 90, heat_sign=-1),
    }
    metrics: ClassVar = {
        "demand_kwh": Metric("demand for heat", "kWh/year", yearly=True),
        "recovered_kwh": Metric(
            "heat recovered from gensets",
            "kWh/year",
            yearly=True,
            definition="The heat that is recovered from the gensets, including what is dumped.",
        ),
        "dumped_kwh": Metric("recovered heat that nothing could use", "kWh/year", yearly=True),
    }
    plant_metrics: ClassVar = {
        "total_fuel_litres": Metric(
            "fuel for power and heat",
            "litres/year",
            yearly=True,
            definition="`fuel_litres` + `boiler.fuel_litres`.",
        ),
        "unmet_heat_kwh": Metric("unmet heat", "kWh/year", need="heat", yearly=True),
        "unmet_heat_share": Metric(
            "share of the heat unmet",
            "fraction",
            need="heat",
            always_shown=True,
            yearly=True,
            definition="`unmet_heat_kwh` as a share of the demand for heat.",
        ),
    }
    linear_model: ClassVar = LinearHeat
    frequency_response: ClassVar = NO_POWER
    operation_use: ClassVar = NOT_IN_OPERATION
    is_supply: ClassVar = False
    is_equipment: ClassVar = False
    service: ClassVar = Service("unmet_heat_share", "the heat", "heat", needs_gensets=False)
    off_values: ClassVar = {"scale": 1}

    demand: SeriesInput | None = None
    """A time series of the demand, in kW of heat."""
    yearly_kwh: Annotated[Amount, Key("demand in a mean year", "kWh")] = None
    """It includes the base load, and needs `[weather]`."""
    base_kw: Annotated[Amount, Key("base load", "kW")] = 0.0
    """The demand that does not depend on the weather, such as hot water and the pipes' losses."""
    balance_deg_c: float = Field(15.0, ge=-20, le=40, strict=True)
    """The air's temperature below which the buildings need heat."""
    scale: Annotated[ScaleFactor, Key("factor on the demand", "factor")] = 1.0

    def keys_without_effect(self) -> Mapping[str, str]:
        idle = dict.fromkeys(Component.model_fields, "without equipment, and [heat] is a demand")
        return idle | dict.fromkeys(_WEATHER_KEYS if self.demand else (), "beside demand")

    @model_validator(mode="after")
    def _has_a_demand(self) -> Self:
        if self.demand:
            return self
        if self.yearly_kwh is None:
            raise InputError("give demand as a time series, or yearly_kwh to follow the weather")
        base_kwh, yearly_kwh = highest(self.base_kw) * HOURS_PER_YEAR, lowest(self.yearly_kwh)
        if base_kwh > yearly_kwh * (1 + 1e-9):
            raise InputError(
                f"base_kw alone takes {base_kwh:,.0f} kWh a year, but yearly_kwh, which includes "
                f"it, is {yearly_kwh:,.0f}"
            )
        return self

    def series_inputs(self) -> SeriesRequests:
        return {"demand": (self.demand, POWER)}

    def _cold(self, site: SiteData) -> Cold:
        weights = None if site.has_all_years else year_weights(site.load).weights
        return Cold(np.float64(self.balance_deg_c), np.float64(1) if weights is None else weights)

    def read(self, site: SiteData, path: str) -> None:
        if self.demand:
            site.time_series.series[path] = site.timeline.on_steps(f"{path}.demand")
            site.note_scale_factor(f"{path}.scale", [f"{path}.demand"])
            return
        cold, deg_c = self._cold(site), air_deg_c(site, f"{path}.yearly_kwh")
        if not cold.degrees(deg_c).any():
            raise InputError(
                f"{path}.balance_deg_c is {self.balance_deg_c:g}, but the air is never colder than "
                f"{deg_c.min():g} deg C; raise it, or give {path}.demand as a time series"
            )
        site.time_series.series[path] = cold.series(deg_c)

    def series_gradients(
        self, site: SiteData, path: str, gradient: np.ndarray
    ) -> dict[str, np.ndarray]:
        if self.demand:
            return {f"{path}.demand": gradient}
        return {AIR: self._cold(site).by_temperature(air_deg_c(site, path), np.asarray(gradient))}

    def replacement(self, request: Request) -> ComponentReplacement | None:
        if self.demand:
            return AsGiven.of(request, ["demand"])
        return self._cold(request.site) if AIR in request.series else None

    @classmethod
    def audit_terms(cls, simulated: SimulatedComponent) -> AuditTerms:
        demand_kw, recovered_kw = simulated.flow("demand_kw"), simulated.flow("recovered_kw")
        limits = {
            "unmet demand": Bounded(simulated.flow("unmet_kw"), 0, demand_kw, "kW"),
            "dumped part": Bounded(simulated.flow("dumped_kw"), 0, recovered_kw, "kW"),
        }
        return AuditTerms(limits, collected_heat_kw=recovered_kw, heat_demand_kw=demand_kw)

    def describe_size(self, values: Mapping[str, float]) -> str:
        return ""

    def series_assumptions(
        self, path: str, time_series: TimeSeries, factor_at: Callable[[str], float], currency: str
    ) -> list[AssumptionRow]:
        if self.demand:
            mean_kw = np.average(time_series.series[path], weights=time_series.weights)
            yearly_kwh = amount(factor_at(f"{path}.scale") * mean_kw * HOURS_PER_YEAR, "kWh")
            return [["Heat", f"{yearly_kwh} a year, from a time series"]]
        return [["Heat", f"follows the air's temperature below {self.balance_deg_c:g} deg C"]]

    @classmethod
    def examples(cls, series: ExampleSeries) -> ExampleTables:
        return {"": {"demand": series.uniform(0, 1) * EXAMPLE_PEAK_KW, "scale": between(0, 4)}}
