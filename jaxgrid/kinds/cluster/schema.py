"""The keys of a cluster scenario."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from ...errors import InputError, unknown
from ...quantities import Choice, Key, Size
from ...scenario.base import Scenario
from ...scenario.inputs import SeriesInput
from ...scenario.numbers import Allowed, Amount, Efficiency, Number, Share
from ...scenario.search import Limit
from ...scenario.tables import Name, Table

# A forecast error below this would bend the cost too sharply for the shares' quadrature.
Error = Annotated[Number, Allowed(low=0.01, high=1, fraction=True)]


class Microgrid(Table):
    ordered: ClassVar = (("diesel_min_kw", "diesel_max_kw"),)

    load: SeriesInput
    wind: SeriesInput | None = None
    pv: SeriesInput | None = None
    wind_kw: Annotated[Amount, Choice("rating of the wind farm", "kW")] = 0.0
    pv_kw: Annotated[Amount, Choice("rating of the PV", "kW")] = 0.0
    diesel_min_kw: Annotated[Amount, Key("diesel's least output", "kW")] = 0.0
    diesel_max_kw: Annotated[Amount, Choice("diesel's greatest output", "kW")] = 0.0
    ramp_up_kw_per_hour: Annotated[Amount, Key("diesel's fastest rise", "kW/hour")] = 1e9
    ramp_down_kw_per_hour: Annotated[Amount, Key("diesel's fastest fall", "kW/hour")] = 1e9
    diesel_cost_per_kwh: Annotated[Amount, Key("diesel's cost of output", "currency/kWh")] = 0.0
    diesel_cost_per_hour: Annotated[Amount, Key("diesel's cost of running", "currency/hour")] = 0.0
    grid_kw: Annotated[Amount, Choice("limit of the main grid's line", "kW")] = 0.0
    east_km: float = 0.0
    north_km: float = 0.0


class Market(Table):
    grid_price: SeriesInput
    trade_price: SeriesInput | None = None
    curtailment_per_kwh: Annotated[Amount, Key("cost of curtailment", "currency/kWh")] = 0.0
    link_kw: Annotated[Amount, Choice("limit on each trade", "kW")] = 0.0
    links: list[tuple[str, str]] | None = None


class ForecastError(Table):
    wind_error: Annotated[Error, Key("error of the wind's forecast", "fraction")] = 0.1
    pv_error: Annotated[Error, Key("error of the PV's forecast", "fraction")] = 0.1
    risk: Literal["expected", "chance", "cvar"] = "expected"
    confidence: Annotated[
        Number, Allowed(low=0.5, high=0.9999, fraction=True), Key("confidence", "fraction")
    ] = 0.95


class Storage(Table):
    ordered: ClassVar = (("soc_min", "soc_initial"), ("soc_initial", "soc_max"))

    kind: Literal["truck", "fixed", "none"] = "truck"
    at: list[str] | None = Field(None, min_length=1)
    kwh: Annotated[Amount, Size("capacity", "kWh")]
    charge_kw: Annotated[Amount, Choice("greatest charging power", "kW")]
    discharge_kw: Annotated[Amount, Choice("greatest discharging power", "kW")]
    charge_efficiency: Annotated[Efficiency, Key("charging efficiency", "fraction")] = 0.9
    discharge_efficiency: Annotated[Efficiency, Key("discharging efficiency", "fraction")] = 0.9
    soc_min: Annotated[Share, Choice("lowest charge", "fraction")] = 0.2
    soc_max: Annotated[Share, Choice("highest charge", "fraction")] = 1.0
    soc_initial: Annotated[Share, Key("charge at the start and the end", "fraction")] = 0.5
    cost_per_kwh: Annotated[Amount, Key("cost of energy in or out", "currency/kWh")] = 0.0
    labour_cost: Annotated[Amount, Key("cost of the truck's crew", "currency")] = 0.0
    speed_km_h: float = Field(20, ge=0.1)
    delay_hours: float = Field(0, ge=0, le=1000)


class Linked(Scenario):
    default_objectives: ClassVar = ("total_cost",)

    microgrids: dict[Name, Microgrid] = Field(min_length=1, max_length=50)
    market: Market
    forecast: ForecastError = Field(default_factory=ForecastError)
    storage: Storage | None = None

    @model_validator(mode="after")
    def _named_and_balanced(self) -> Self:
        links, sites = self.market.links or [], (self.storage and self.storage.at) or []
        for key, names in (("market.links", sum(links, ())), ("storage.at", sites)):
            for name in names:
                if name not in self.microgrids:
                    raise InputError(f"{key}: {unknown('microgrid', name, self.microgrids)}")
        if len({frozenset(link) for link in links if link[0] != link[1]}) < len(links):
            raise InputError("market.links: each link joins two microgrids, and is listed once")
        if len(set(sites)) < len(sites):
            raise InputError("storage.at: a microgrid is listed twice")
        self.search.limits = {
            name: Limit(max=0.0) for name in ("unmet_kwh", "excess_kwh")
        } | self.search.limits
        return self
