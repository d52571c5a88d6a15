"""The scenario of a sizing study: a plant, and the tables that sizing adds to it."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ...errors import InputError
from ...quantities import Changing, Lifelong
from ...scenario.numbers import Range
from ...scenario.tables import flattened
from ...scenario.uncertainty import Distribution, Uncertainty
from ..plant.appliances import APPLIANCES, CLASSES, TARIFF_KEYS, CustomerClass
from ..plant.dispatch import DIESELS_OFF
from ..plant.keys import MAX_PROJECT_YEARS
from ..plant.project import Project
from ..plant.schema import Plant
from ..plant.security import Survival
from .finance_tables import Loan, Tax, check_loan_years

_USERS = re.compile(re.escape(CLASSES) + r"\.([^.]+)\.users")


class SiteUncertainty(Uncertainty):
    """The random inputs of a sizing study. All designs see the same draws."""

    weather: Literal["fixed", "years", "blocks"] = "fixed"
    """`"years"` takes each year of a longer time series in turn. `"blocks"` puts a year together
    from blocks of days. The load, the weather and the demand for water take the same days."""
    block_days: int = Field(7, ge=1, le=365)
    """The length of a block, for `weather = "blocks"`."""
    window_days: int = Field(15, ge=0, le=182)
    """A block comes from any year, and from at most this many days before or after its own date."""

    @property
    def origins(self) -> dict[str, str]:
        """The paths that the engine draws. A number of users is drawn with the survey's load."""
        return {path: key for path, key in super().origins.items() if not _USERS.fullmatch(path)}

    @property
    def drawn_users(self) -> dict[str, Distribution]:
        """The distribution of the number of users, by the name of a class."""
        matches = map(_USERS.fullmatch, self.distributions)
        return {match[1]: self.distributions[match[0]] for match in matches if match}


class Sizing(Plant):
    """A sizing study. By default it minimises `lcoe` and `unmet_share`."""

    default_objectives: ClassVar = ("lcoe", "unmet_share")
    has_customers: ClassVar = True

    project: Project = Field(default_factory=Project)
    survival: Survival | None = None
    uncertainty: SiteUncertainty = Field(default_factory=SiteUncertainty)
    baseline: dict[str, Annotated[float, Field(strict=True)] | str] | None = None
    """The plant to compare with, as values by path, such as `"pv.kw" = 0`. `alone = "diesel"` or
    `alone = "utility"` leaves out every other supply. Without this table, the components that have
    an age are the baseline. It shares the design's prices, load and draws, and gets no grant. A
    size or setting that is a range needs a value here, or a `default`."""
    loan: Loan | None = None
    tax: Tax | None = None

    @property
    def currency_label(self) -> str:
        return self.project.currency or self.currency or ""

    @property
    def has_baseline(self) -> bool:
        has_existing = any(component.is_existing for _, component in self.components())
        return self.baseline is not None or has_existing

    @property
    def horizon_years(self) -> int:
        return max(self.project.horizon_years, 1)

    def lifelong_paths(self, kind: type[Lifelong] = Lifelong) -> list[str]:
        survey = self.load.appliances
        return super().lifelong_paths(kind) + (survey.changing_paths() if survey else [])

    def changing_paths(self) -> list[str]:
        """The paths of the keys by which the years differ in more than their costs."""
        return self.lifelong_paths(Changing)

    @field_validator("baseline", mode="before")
    @classmethod
    def _baseline_by_path(cls, table: object) -> object:
        """TOML turns `pv.kw = 0` into nested tables, which mean the same as `"pv.kw" = 0`."""
        if not isinstance(table, Mapping):
            return table
        return {
            path: int(value) if path == DIESELS_OFF and isinstance(value, bool) else value
            for path, value in flattened(table)
        }

    @model_validator(mode="after")
    def _finance_has_revenue(self) -> Self:
        if (self.loan or self.tax) and self.project.tariff_per_kwh is None:
            raise InputError(
                f"[{'loan' if self.loan else 'tax'}] needs revenue; set project.tariff_per_kwh. "
                "The metric bankable_tariff does not depend on the value that you give"
            )
        return self

    @model_validator(mode="after")
    def _customers_fit_the_project(self) -> Self:
        project, survey, drawn = self.project, self.load.appliances, self.uncertainty.drawn_users
        is_counted = project.connections is not None or (survey and not drawn)
        if project.grant_per_connection is not None and not is_counted:
            raise InputError(
                "project: grant_per_connection needs connections, the number of customers"
            )
        for name in drawn:
            if not survey:
                raise InputError(f"the users of {name!r} can't be drawn without [{APPLIANCES}]")
            survey.classes.setdefault(name, CustomerClass())
        if survey and project.tariff_per_kwh is None:
            for path in survey.paths_with(*TARIFF_KEYS):
                raise InputError(f"{path} needs project.tariff_per_kwh, which all others pay")
        return self

    @model_validator(mode="after")
    def _set_horizon(self) -> Self:
        """Follow the years one by one where no closed form gives the costs or the returns."""
        project, factors = self.project, self.load.year_factors
        if self.lifelong_paths() or self.has_baseline or project.tariff_per_kwh is not None:
            longest = self.uncertainty.extent("project.years", project.years)[1]
            longest = max([longest, *(self.cases or {}).get("project.years", ())])
            project.follow_each_year(min(int(np.ceil(longest)), MAX_PROJECT_YEARS))
        if factors and len(factors) < project.horizon_years:
            raise InputError(
                f"load.year_factors has {len(factors)} values; give one for each of the "
                f"project's {project.horizon_years} years"
            )
        return self

    def refuse_unused(self, path: object) -> None:
        table, _, key = str(path).rpartition(".")
        if table.startswith(f"{CLASSES}.") and key in ("users", "connected", "growth_rate"):
            drawn = ", or draw it in [uncertainty.distributions]" * (key == "users")
            raise InputError(
                f"{path} can't vary here, as the survey is simulated when the scenario is loaded; "
                f"set it in the scenario or in a column of [sites]{drawn}"
            )
        super().refuse_unused(path)

    def check_order(self, values: Mapping[str, Any]) -> None:
        super().check_order(values)
        if self.loan:
            check_loan_years(values)
        years = values["project.years"]
        shortest = years.min if isinstance(years, Range) else years
        for path, year in values.items():
            if not path.endswith(".install_year"):
                continue
            latest = year.max if isinstance(year, Range) else year
            if np.any(latest > shortest):
                raise InputError(
                    f"{path} ({np.max(latest):g}) is beyond the project's end, as project.years is "
                    f"{np.min(shortest):g}; it is the first year in service, counted from 1"
                )
