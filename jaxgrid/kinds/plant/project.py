"""The table `[project]`: the life, the discounting and the business case of a sizing study."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

from ...quantities import Key, Lifelong
from ...scenario.base import Currency
from ...scenario.numbers import Allowed, Amount, Count, Number, Rate, Share
from ...scenario.tables import Table
from .keys import MAX_PROJECT_YEARS, Escalation, OmEscalation, PriceEscalation

GRANT_KEYS = ("grant", "grant_share", "grant_per_connection")
_TARIFF_KEYS = ("tariff_escalation_rate", "tariff_indexed", "collection_rate", "equity_return")


class Project(Table):
    """The project's life and economics, and the costs and revenue that belong to no component."""

    default_from: ClassVar = {"equity_return": "discount_rate"}
    optional_numbers: ClassVar = {"collection_rate": 1.0}

    years: Annotated[
        Number,
        Allowed(low=1, high=MAX_PROJECT_YEARS, whole=True),
        Key("life of the project", "years"),
    ] = 25
    """Where the years differ, or the study has a baseline or a tariff, a design can't have more
    years than the scenario allows."""
    discount_rate: Annotated[Rate, Key("discount rate", "fraction")] = 0.05
    """The nominal rate, which includes any inflation. The real rate is
    (`discount_rate` - `inflation_rate`) / (1 + `inflation_rate`)."""
    inflation_rate: Annotated[Rate, Key("inflation", "fraction")] = 0.0
    salvage: Literal["linear", "none", "annuity"] = "linear"
    """The value of equipment at the project's end. `"linear"` is in proportion to the life that is
    left. `"annuity"` is what is not yet paid off if each purchase is an annuity over its life."""
    currency: Currency | None = None
    """A name for labels, such as `"EUR"`. It takes precedence over the top-level `currency`."""
    capex: Annotated[Amount, Key("investment beside the plant", "currency")] = None
    """An investment in year 0, such as poles and meters. It is neither replaced nor salvaged."""
    om_per_year: Annotated[Amount, Key("O&M of the whole project", "currency/year")] = None
    """A yearly cost that belongs to no component, such as staff."""
    grant: Annotated[Amount, Key("grant", "currency")] = None
    """A grant in year 0. All grants add up, to at most what is invested then. `npc` and `lcoe` are
    after the grants, and `capex` is before them."""
    grant_share: Annotated[Share, Key("grant, as a share of the investment", "fraction")] = None
    """A grant that pays this share of the investment in year 0."""
    grant_per_connection: Annotated[Amount, Key("grant for each connection", "currency")] = None
    """A grant in year 0 for each of the `connections`."""
    connections: Annotated[Count, Key("connections", "units")] = None
    """The number of customers for whom `grant_per_connection` is paid. With a survey of
    appliances, the default is the number that is connected in year 1."""
    co2_price_per_tonne: Annotated[Amount, Key("carbon price", "currency/t")] = None
    """This cost counts as paid, and has a row in the costs. The dispatch ignores it."""
    unmet_price_per_kwh: Annotated[Amount, Key("price on unmet load", "currency/kWh")] = None
    """This cost counts as paid, and has a row in the costs. The dispatch ignores it."""
    tariff_per_kwh: Annotated[Amount, Key("tariff", "currency/kWh")] = None
    """The revenue for each kWh of load that is served, in today's prices. With it, the study has
    the metrics `npv`, `project_irr` and the break-even tariffs. `[loan]` and `[tax]` need it."""
    tariff_escalation_rate: Annotated[
        Escalation, Lifelong("yearly rise in the tariff", "fraction")
    ] = None
    """The yearly rise of the tariff, on top of any inflation that the tariff follows."""
    tariff_indexed: bool = True
    """If true, the tariff rises with inflation. If false, it is fixed in money, apart from any
    `tariff_escalation_rate`."""
    collection_rate: Annotated[Share, Key("share of the bills that is paid", "fraction")] = None
    """The revenue is this share of what is billed. Without it, all bills are paid."""
    equity_return: Annotated[Rate, Key("return that the owner requires", "fraction")] = None
    """The nominal rate, after tax, at which `equity_npv` is discounted. `bankable_tariff` takes it
    as the target for the return."""
    om_escalation_rate: OmEscalation = None
    """The yearly rise of O&M costs on top of inflation, for every component that sets none."""
    replacement_escalation_rate: PriceEscalation = None
    """The yearly rise of the price of replacements and later stages on top of inflation, for every
    component that sets none."""

    _horizon_years: int = 0

    @property
    def horizon_years(self) -> int:
        """The number of years that are followed one by one. 0: a closed form gives the costs."""
        return self._horizon_years

    def follow_each_year(self, horizon_years: int) -> None:
        self._horizon_years = horizon_years

    def keys_without_effect(self) -> Mapping[str, str]:
        reasons = {}
        if self.tariff_per_kwh is None:
            reasons = dict.fromkeys(_TARIFF_KEYS, "without tariff_per_kwh")
        if self.grant_per_connection is None:
            reasons["connections"] = "without grant_per_connection"
        return reasons

    def upper_limits(self) -> Mapping[str, float]:
        return {"years": self._horizon_years} if self._horizon_years else {}
