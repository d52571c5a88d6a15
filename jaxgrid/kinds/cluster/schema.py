"""The tables and keys of a cluster scenario."""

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
RelativeError = Annotated[Number, Allowed(low=0.01, high=1, fraction=True)]


class Microgrid(Table):
    """One microgrid: its load, its wind and PV, its diesel and its line to the main grid.

    The diesel runs all day, between its least and its greatest output.
    """

    ordered: ClassVar = (("diesel_min_kw", "diesel_max_kw"),)

    load: SeriesInput
    """The time series of the load, in kW."""
    wind: SeriesInput | None = None
    """The forecast of wind power, in kW. It may not exceed `wind_kw`."""
    pv: SeriesInput | None = None
    """The forecast of PV power, in kW. It may not exceed `pv_kw`."""
    wind_kw: Annotated[Amount, Choice("rating of the wind farm", "kW")] = 0.0
    pv_kw: Annotated[Amount, Choice("rating of the PV", "kW")] = 0.0
    diesel_min_kw: Annotated[Amount, Key("diesel's least output", "kW")] = 0.0
    diesel_max_kw: Annotated[Amount, Choice("diesel's greatest output", "kW")] = 0.0
    ramp_up_kw_per_hour: Annotated[Amount, Key("diesel's fastest rise", "kW/hour")] = 1e9
    """The default is so large that it sets no limit."""
    ramp_down_kw_per_hour: Annotated[Amount, Key("diesel's fastest fall", "kW/hour")] = 1e9
    """The default is so large that it sets no limit."""
    diesel_cost_per_kwh: Annotated[Amount, Key("diesel's cost of output", "currency/kWh")] = 0.0
    diesel_cost_per_hour: Annotated[Amount, Key("diesel's cost of running", "currency/hour")] = 0.0
    """This cost is paid for every hour, because the diesel always runs."""
    grid_kw: Annotated[Amount, Choice("limit of the main grid's line", "kW")] = 0.0
    """This limit applies to both buying and selling."""
    east_km: float = 0.0
    """The position to the east of any fixed point, in km, for the truck's travel times."""
    north_km: float = 0.0
    """The position to the north of that point, in km."""


class Market(Table):
    """The prices of energy, and the links over which the microgrids trade."""

    grid_price: SeriesInput
    """The time series of the main grid's price, for buying and for selling, in `/kWh` or `/MWh`. It
    may not be negative, because a shortfall of wind or PV would then earn money."""
    trade_price: SeriesInput | None = None
    """The time series of the price that microgrids pay each other. It changes each microgrid's
    bill, but not the total. If it is left out, it is `grid_price`."""
    curtailment_per_kwh: Annotated[Amount, Key("cost of curtailment", "currency/kWh")] = 0.0
    """The cost of wind or PV energy that is expected to come above the schedule."""
    link_kw: Annotated[Amount, Choice("limit on each trade", "kW")] = 0.0
    """This limit holds for each link, in either direction. At 0 the microgrids do not trade."""
    links: list[tuple[str, str]] | None = None
    """The pairs of microgrids that can trade, such as `[["MG1", "MG2"]]`. If it is left out, all
    pairs can."""


class ForecastError(Table):
    """The errors in the forecasts of wind and PV, and how cautiously those sources are scheduled.

    The errors are normally distributed. Loads and prices are taken as certain.
    """

    wind_error: Annotated[RelativeError, Key("error of the wind's forecast", "fraction")] = 0.1
    """The standard deviation, as a share of the forecast."""
    pv_error: Annotated[RelativeError, Key("error of the PV's forecast", "fraction")] = 0.1
    """The standard deviation, as a share of the forecast."""
    risk: Literal["expected", "chance", "cvar"] = "expected"
    """The power that may be scheduled. "expected" allows any within the confidence interval.
    "chance" allows at most the power that is there with that confidence. "cvar" allows at most the
    mean of the outcomes below that power."""
    confidence: Annotated[
        Number, Allowed(low=0.5, high=0.9999, fraction=True), Key("confidence", "fraction")
    ] = 0.95


class Storage(Table):
    """A battery on a truck that drives between the microgrids, or fixed batteries.

    Each battery ends the day with the charge at which it began.
    """

    ordered: ClassVar = (("soc_min", "soc_initial"), ("soc_initial", "soc_max"))

    kind: Literal["truck", "fixed", "none"] = "truck"
    """"truck" is one battery that travels. "fixed" is one battery of this size in each microgrid,
    or in each of those named by `at`. "none" leaves the storage out."""
    at: list[str] | None = Field(None, min_length=1)
    """With `kind = "fixed"`, the names of the microgrids that have a battery. If it is left out,
    all have one."""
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
    """This cost is for the whole day, and only for a truck. The microgrids share it equally."""
    speed_km_h: float = Field(20, ge=0.1)
    """The truck's speed in a straight line, in km/h. A trip takes distance / speed + `delay_hours`,
    rounded to whole steps, which may be none."""
    delay_hours: float = Field(0, ge=0, le=1000)
    """The time that traffic adds to each trip, in hours."""


class LinkedMicrogrids(Scenario):
    """A cluster study: a day's schedule for microgrids that trade and share storage.

    The design variables are requests, named `schedule.KIND.NAME.STEP`, with the steps counted from
    0. For the kinds `wind`, `pv` and `diesel`, a request is a share of the allowed range, from 0 to
    1. For `trade` and `storage` it is from -1 to 1, and positive for discharging; a storage request
    between -0.2 and 0.2 means rest. For `destination` it is the number of a microgrid, from 0. Any
    requests are repaired to a schedule within all limits. There may be at most 50,000 of them.

    By default a search minimises `total_cost`, and keeps `unmet_kwh` and `excess_kwh` at 0.
    """

    default_objectives: ClassVar = ("total_cost",)

    microgrids: dict[Name, Microgrid] = Field(min_length=1, max_length=50)
    """The microgrids by name, from 1 to 50."""
    market: Market
    """The prices and the links."""
    forecast: ForecastError = Field(default_factory=ForecastError)
    """The errors in the forecasts."""
    storage: Storage | None = None
    """The truck or the fixed batteries. If it is left out, there is no storage."""

    @model_validator(mode="after")
    def _check_names_and_add_limits(self) -> Self:
        links, sites = self.market.links or [], (self.storage and self.storage.at) or []
        linked = [name for link in links for name in link]
        for key, names in (("market.links", linked), ("storage.at", sites)):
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
