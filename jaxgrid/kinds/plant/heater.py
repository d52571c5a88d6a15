"""The table `[heater]`."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from ...errors import InputError
from ...kernels.plant.components import heat
from ...kernels.plant.roles import ComponentInputs
from ...quantities import Key, Metric, Size
from ...scenario.numbers import Allowed, Amount, Number
from ...scenario.tables import Table
from ..audit import Bounded
from .audit_terms import AuditTerms, SimulatedComponent
from .component import KernelArguments, RatedUnits, StagedComponent
from .declarations import (
    EXAMPLE_PRICES,
    ExampleSeries,
    ExampleTables,
    Flow,
    FrequencyResponse,
    between,
)
from .heat import HEAT, NOT_IN_OPERATION
from .keys import LifeYears
from .linear_dispatch import DispatchRows
from .linear_model import RATED_UNIT_KEYS, KeyCoverage, LinearModel, Stage
from .replacing.base import ComponentReplacement, Request
from .replacing.heat import AIR, Efficiencies, air_deg_c
from .site import SiteData

_LOWEST_EFFICIENCY, _HIGHEST_EFFICIENCY = 0.1, 10
_COLOUR = "#ea580c"


class LinearHeater(LinearModel[heat.Heater]):
    stage: ClassVar = Stage.STORE
    coverage: ClassVar = KeyCoverage(
        f"{RATED_UNIT_KEYS} efficiency", in_series="efficiency_curve", ignored="use_cheap_power"
    )

    @classmethod
    def relaxations(cls, table: object) -> list[str]:
        return ["the heater may draw any power, and a genset may run for heat"]

    def add_dispatch(self, rows: DispatchRows) -> None:
        model = self.kernel.step_model(self.design.context._replace(path=self.path))
        efficiency = model.limits(ComponentInputs(model.series)).efficiency
        efficiency_by_step = np.broadcast_to(efficiency, rows.series.load_kw.shape)[rows.steps]
        power = rows.flow(float(self.kernel.total_kw), self.path)
        rows.ac.drawn.append((1, power))
        rows.heat.delivered.append((efficiency_by_step, power))


class EfficiencyCurve(Table):
    """A heat pump's efficiency by the air's temperature, as 2 to 24 points from its data sheet.

    The curve is linear between its points, and constant beyond them.
    """

    air_deg_c: list[Annotated[float, Field(ge=-95, le=65, strict=True)]] = Field(
        min_length=2, max_length=24
    )
    """The air's temperature at each point. It rises."""
    efficiency: list[
        Annotated[float, Field(ge=_LOWEST_EFFICIENCY, le=_HIGHEST_EFFICIENCY, strict=True)]
    ]
    """Heat over electricity at each point, for the temperature at which the heat is supplied."""

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if len(self.air_deg_c) != len(self.efficiency):
            raise InputError(
                f"air_deg_c has {len(self.air_deg_c)} values, but efficiency has "
                f"{len(self.efficiency)}"
            )
        if any(first >= second for first, second in pairwise(self.air_deg_c)):
            raise InputError("air_deg_c must rise from each point to the next")
        return self

    def points(self) -> Efficiencies:
        return Efficiencies(np.array(self.air_deg_c, float), np.array(self.efficiency, float))


class Heater(StagedComponent, RatedUnits):
    """An electric boiler or a heat pump on the AC bus. It needs `[heat]`.

    The heater takes the power that would be spilled, as far as the demand and the heat store can
    use the heat. It never starts a genset or discharges a battery, and it needs no reserve.
    """

    title: ClassVar = "heater"
    symbol: ClassVar = "H"
    kernel: ClassVar = heat.Heater
    flows: ClassVar = {
        "kw": Flow("heater_kw", -1, "heater", _COLOUR, stack_order=20),
        "heat_kw": Flow("heater_heat_kw", 0, "heater", _COLOUR, stack_order=20, heat_sign=1),
        "efficiency": Flow("heater_efficiency"),
    }
    metrics: ClassVar = {
        "kwh": Metric("heater's electricity", "kWh/year", yearly=True),
        "heat_kwh": Metric("heater's heat", "kWh/year", yearly=True),
    }
    linear_model: ClassVar = LinearHeater
    frequency_response: ClassVar = FrequencyResponse(
        "The heater stops at once, so its power comes off the loss in every event."
    )
    operation_use: ClassVar = NOT_IN_OPERATION
    required_table: ClassVar = HEAT
    assumption_keys: ClassVar = ("efficiency",)
    assumption_words: ClassVar = {"efficiency": "efficiency"}

    kw: Annotated[Amount, Size("electric rating of one unit", "kW")]
    efficiency: Annotated[
        Number,
        Allowed(low=_LOWEST_EFFICIENCY, high=_HIGHEST_EFFICIENCY, fraction=True),
        Key("efficiency", "factor"),
    ] = 1.0
    """Heat over electricity. Above 1, the heater is a heat pump, and this is its COP."""
    efficiency_curve: EfficiencyCurve | None = None
    """An efficiency that follows the air's temperature, in place of `efficiency`. It needs
    `[weather]`."""
    use_cheap_power: bool = False
    """If true, the heater also takes exports, imports and the spare capacity of running gensets,
    whenever its heat costs less than the boiler's fuel, or would otherwise go unmet."""
    life_years: LifeYears = 20.0

    def keys_without_effect(self) -> Mapping[str, str]:
        return {"efficiency": "beside efficiency_curve"} if self.efficiency_curve else {}

    def read(self, site: SiteData, path: str) -> None:
        if curve := self.efficiency_curve:
            deg_c = air_deg_c(site, f"{path}.efficiency_curve")
            site.time_series.series[path] = curve.points().series(deg_c)

    def series_gradients(
        self, site: SiteData, path: str, gradient: np.ndarray
    ) -> dict[str, np.ndarray]:
        if not (curve := self.efficiency_curve):
            return {}
        return {AIR: curve.points().by_temperature(air_deg_c(site, path), np.asarray(gradient))}

    def replacement(self, request: Request) -> ComponentReplacement | None:
        curve = self.efficiency_curve
        return curve.points() if curve and AIR in request.series else None

    def static_options(self) -> KernelArguments:
        return {"use_cheap_power": self.use_cheap_power}

    @classmethod
    def audit_terms(cls, simulated: SimulatedComponent) -> AuditTerms:
        kw = simulated.flow("kw")
        heat_kw = kw * simulated.parameters.get("efficiency", simulated.flow("efficiency"))
        limits = {
            "power": Bounded(kw, 0, simulated.total("kw"), "kW"),
            "heat": Bounded(simulated.flow("heat_kw"), heat_kw, heat_kw, "kW"),
        }
        return AuditTerms(limits)

    @classmethod
    def examples(cls, series: ExampleSeries) -> ExampleTables:
        keys = {"kw": between(0, 300), "efficiency": between(0.5, 5), "use_cheap_power": True}
        return {"": {**keys, **EXAMPLE_PRICES}}
