"""The keys that sizing adds to a plant's."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ...errors import InputError
from ...quantities import Key, Lifelong
from ...scenario.base import Currency
from ...scenario.numbers import Allowed, Amount, Number, Range, Rate
from ...scenario.tables import Table, flattened
from ...scenario.uncertainty import Uncertainty
from ..plant.component import MOST_YEARS, Escalation, OmEscalation, PriceEscalation
from ..plant.hydro import Hydro, PumpedStorage
from ..plant.hydrogen import Electrolyser, FuelCell, HydrogenTank
from ..plant.mobile import Mobile
from ..plant.schema import Plant
from ..plant.threats import Survival
from ..plant.utility import Utility

_CHANGING = ("growth_rate", "year_factors", "fade_", "install_year")


class Project(Table):
    years: Annotated[
        Number, Allowed(low=1, high=MOST_YEARS, whole=True), Key("life of the project", "years")
    ] = 25
    discount_rate: Annotated[Rate, Key("discount rate", "fraction")] = 0.05
    inflation_rate: Annotated[Rate, Key("inflation", "fraction")] = 0.0
    salvage: Literal["linear", "none", "annuity"] = "linear"
    currency: Currency | None = None
    capex: Annotated[Amount, Key("investment beside the plant", "currency")] = None
    om_per_year: Annotated[Amount, Key("upkeep beside the plant's", "currency/year")] = None
    grant: Annotated[Amount, Key("grant", "currency")] = None
    co2_price_per_tonne: Annotated[Amount, Key("carbon price", "currency/t")] = None
    unmet_price_per_kwh: Annotated[Amount, Key("price on unmet load", "currency/kWh")] = None
    tariff_per_kwh: Annotated[Amount, Key("tariff", "currency/kWh")] = None
    tariff_escalation_rate: Annotated[
        Escalation, Lifelong("yearly rise in the tariff", "fraction")
    ] = None
    om_escalation_rate: OmEscalation = None
    replacement_escalation_rate: PriceEscalation = None

    _horizon: int = 0  # the years that are followed one by one

    def idle(self) -> Mapping[str, str]:
        sold = self.tariff_per_kwh is not None
        return {} if sold else {"tariff_escalation_rate": "without tariff_per_kwh"}

    def ceilings(self) -> Mapping[str, float]:
        return {"years": self._horizon} if self._horizon else {}


class SiteUncertainty(Uncertainty):
    weather: Literal["fixed", "years", "blocks"] = "fixed"
    block_days: int = Field(7, ge=1, le=365)
    window_days: int = Field(15, ge=0, le=182)


class Sizing(Plant):
    default_objectives: ClassVar = ("lcoe", "unmet_share")

    project: Project = Field(default_factory=Project)
    mobile: Mobile | None = None
    hydro: Hydro | None = None
    utility: Utility | None = None
    # Stores give and take in this order.
    pumped_storage: PumpedStorage | None = None
    electrolyser: Electrolyser | None = None
    hydrogen_tank: HydrogenTank | None = None
    fuel_cell: FuelCell | None = None
    survival: Survival | None = None
    uncertainty: SiteUncertainty = Field(default_factory=SiteUncertainty)
    baseline: dict[str, Annotated[float, Field(strict=True)] | str] | None = None

    @property
    def money(self) -> str:
        return self.project.currency or self.currency or ""

    @property
    def has_baseline(self) -> bool:
        return self.baseline is not None or any(own.exists for _, own in self.components())

    def changing(self) -> list[str]:
        """The keys by which its years differ in more than their money."""
        return [path for path in self.lifelong() if path.rpartition(".")[2].startswith(_CHANGING)]

    @field_validator("baseline", mode="before")
    @classmethod
    def _baseline_by_path(cls, given: Any) -> Any:
        """TOML turns `pv.kw = 0` into nested tables; both spellings are one."""
        return dict(flattened(given)) if isinstance(given, Mapping) else given

    @model_validator(mode="after")
    def _isolated(self) -> Self:
        if self.frequency and self.utility:
            raise InputError("[frequency] judges an isolated grid, so it can't go with [utility]")
        return self

    @model_validator(mode="after")
    def _followed_years(self) -> Self:
        project, factors = self.project, self.load.year_factors
        if self.lifelong() or self.has_baseline or project.tariff_per_kwh is not None:
            most = self.uncertainty.extent("project.years", project.years)[1]
            most = max([most, *(self.cases or {}).get("project.years", ())])
            project._horizon = min(int(np.ceil(most)), MOST_YEARS)
        if factors and len(factors) < project._horizon:
            raise InputError(
                f"load.year_factors has {len(factors)} values; give one for each of the "
                f"project's {project._horizon} years"
            )
        return self

    def check_order(self, values: Mapping[str, Any]) -> None:
        super().check_order(values)
        years = values["project.years"]
        least = years.min if isinstance(years, Range) else years
        for path in (path for path in values if path.endswith(".install_year")):
            first = values[path]
            if np.any((latest := first.max if isinstance(first, Range) else first) > least):
                raise InputError(
                    f"{path} ({np.max(latest):g}) is beyond the project's end, as project.years is "
                    f"{np.min(least):g}; it is the first year in service, counted from 1"
                )
