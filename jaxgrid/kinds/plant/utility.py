"""`[utility]`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ...errors import InputError, within
from ...kernels.plant import utility
from ...quantities import Choice, Extent, Key, Lifelong, Metric, Size, number
from ...readers.clock import parse_zone, zone_label
from ...readers.series import Series
from ...readers.units import AVAILABILITY, TARIFF, Quantity
from ...scenario.inputs import SeriesInput
from ...scenario.loading import validate
from ...scenario.numbers import LARGEST, Allowed, Amount, Number, Share, highest, lowest
from ...scenario.tables import Table
from ..audit import Bounded
from .books import Books, Reading
from .calendar import Month, Period, PricedPeriod, WallClock, month_ends, prices_of
from .component import Age, CapexPerKw, Escalation, Life, Scale, Staged, Wires
from .site import Site

_MOST_PERIODS = 600


@dataclass(frozen=True)
class _OrOverTime(Allowed):
    """A number, or else a series or a list of periods."""

    def parse(self, value: Any) -> Any:
        if isinstance(value, list | tuple) and value and isinstance(value[0], Mapping):
            if len(value) > _MOST_PERIODS:
                raise InputError(f"there are {len(value):,} periods; the limit is {_MOST_PERIODS}")
            periods = []
            for place, own in enumerate(value, 1):
                with within(f"period {place}"):
                    periods.append(validate(PricedPeriod, own))
            prices_of(periods)
            return periods
        named = isinstance(value, Mapping) and value.keys() & SeriesInput.model_fields.keys()
        listed = isinstance(value, list | tuple) or np.ndim(value)
        return validate(SeriesInput, value) if named or listed else super().parse(value)


@dataclass(frozen=True)
class _OrByMonth(Allowed):
    def parse(self, value: Any) -> Any:
        if not isinstance(value, list | tuple):
            return super().parse(value)
        if len(value) != 12:
            raise InputError(f"give one number, or twelve from January, not {len(value)}")
        return [self._one(own) for own in value]


class Ratchet(Table):
    share: Annotated[Share, Key("share of a peak that later months pay for", "fraction")]
    months: list[Month] | None = Field(None, min_length=1)
    lookback_months: int = Field(11, ge=1, le=11, strict=True)

    def idle(self) -> Mapping[str, str]:
        return {"lookback_months": "beside months"} if self.months else {}

    def binding(self, month: int) -> tuple[int, ...]:
        """Months are counted from 0 here."""
        if self.months:
            return tuple(own - 1 for own in self.months)
        return tuple((month - back) % 12 for back in range(1, self.lookback_months + 1))


Price = Annotated[Any, _OrOverTime(low=-LARGEST)]
PriceThreshold = Annotated[Number, Allowed(low=-LARGEST)]
Threshold = Annotated[Number, Allowed()]


class Utility(Staged):
    title: ClassVar = "utility connection"
    ordered: ClassVar = (("age_years", "life_years"),)
    assumed: ClassVar = ("price", "demand_charge_per_kw_month")
    neutral: ClassVar = {"price_scale": 1}
    columns: ClassVar = {"import_kw": "import_kw", "export_kw": "export_kw"} | {
        flow: f"utility_{flow}" for flow in ("price", "up")
    }
    metrics: ClassVar = {
        "import_kwh": Metric("power bought", "kWh/year", yearly=True),
        "export_kwh": Metric("power sold", "kWh/year", True, yearly=True),
        "energy_cost": Metric("cost of power bought", "currency/year", yearly=True),
        "demand_cost": Metric("demand charges", "currency/year", yearly=True),
        "export_revenue": Metric("revenue from power sold", "currency/year", True, yearly=True),
        "bill": Metric("net bill", "currency/year", yearly=True),
        "outage_hours": Metric("time that the line is down", "h/year", yearly=True),
    }

    count: Annotated[Number, Allowed(high=1, whole=True), Size("connections", "units")] = 1
    import_kw: Annotated[Amount, Extent("greatest import", "kW")]
    export_kw: Annotated[Amount, Extent("greatest export", "kW")] = 0.0
    price: Annotated[Price, Key("price of power", "currency/kWh")]
    price_scale: Annotated[Scale, Key("factor on the price of power", "factor")] = 1.0
    export_price: Annotated[Price, Key("price of exports", "currency/kWh")] = 0.0
    net_metering: bool = False
    timezone: str | None = None
    demand_charge_per_kw_month: Annotated[
        Any, _OrByMonth(), Key("demand charge", "currency/kW/month")
    ] = None
    ratchet: Ratchet | None = None
    fixed_charge_per_month: Annotated[Amount, Key("fixed charge", "currency/month")] = 0.0
    price_escalation_rate: Annotated[
        Escalation, Lifelong("yearly rise in the bill", "fraction")
    ] = None
    export_escalation_rate: Annotated[
        Escalation, Lifelong("yearly rise in the price of exports", "fraction")
    ] = None
    co2_kg_per_kwh: Annotated[Number, Allowed(high=10), Key("emissions", "kg/kWh")] = 0.0
    connection_cost: Annotated[Amount, Key("price of connecting", "currency")] = 0.0
    capex_per_kw: CapexPerKw = 0.0
    line_km: Annotated[Amount, Key("length of new line", "km")] = 0.0
    line_cost_per_km: Annotated[Amount, Key("price of the line", "currency/km")] = 0.0
    om_per_km_year: Annotated[Amount, Key("upkeep of the line", "currency/km/year")] = 0.0
    life_years: Life = 25.0
    age_years: Age = None
    available: SeriesInput | None = None
    outages: list[Period] | None = Field(None, min_length=1, max_length=_MOST_PERIODS)
    reserve_soc: Annotated[Share, Choice("charge kept for outages", "fraction")] = None
    shave_above_kw: Annotated[Threshold, Choice("import above which peaks are shaved", "kW")] = None
    shave_soc: Annotated[Share, Choice("charge kept for peaks", "fraction")] = None
    charge_below_price: Annotated[
        PriceThreshold, Choice("price below which stores are filled", "currency/kWh")
    ] = None
    discharge_above_price: Annotated[
        PriceThreshold, Choice("price above which stores give", "currency/kWh")
    ] = None

    _tariff: Any = None

    def idle(self) -> Mapping[str, str]:
        needs = {"ratchet": "demand_charge_per_kw_month", "shave_soc": "shave_above_kw"}
        return {k: f"without {own}" for k, own in needs.items() if getattr(self, own) is None}

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        parse_zone(name)
        return name

    @model_validator(mode="after")
    def _keeps_charge_for_peaks(self) -> Self:
        if self.shave_above_kw is not None and self.shave_soc is None:
            self.derive("shave_soc", 1.0)
        return self

    @property
    def stands(self) -> bool:
        costs = (self.connection_cost, self.capex_per_kw, self.line_km)
        later = self.install_year is not None or self.install_with is not None
        return self.exists or not (later or any(map(highest, costs)) or self.count != 1)

    def inputs(self) -> dict[str, tuple[SeriesInput | None, Quantity]]:
        prices = {key: getattr(self, key) for key in ("price", "export_price")}
        named = {key: (own, TARIFF) for key, own in prices.items() if isinstance(own, SeriesInput)}
        return named | {"available": (self.available, AVAILABILITY)}

    def read(self, site: Site, path: str) -> None:
        timeline, found = site.timeline, {}
        clock = WallClock(timeline, parse_zone(self.timezone) if self.timezone else None)
        given = {
            key: site.series[f"{path}.{key}"] for key, (named, _) in self.inputs().items() if named
        }
        for key, series in given.items():
            with within(name := f"{path}.{key}"):
                found[key] = (
                    timeline.each_day(series, clock.times)
                    if series.daily
                    else timeline.laid(series, name)
                )
        periods = list(self.outages or ())
        for key in ("price", "export_price"):
            if isinstance(own := getattr(self, key), list):
                found[key], periods = clock.on_steps(prices_of(own)), periods + own
        if self.outages:
            with within(f"{path}.outages"):
                down = np.any([own.minutes() for own in self.outages], axis=0)
            found["available"] = found.get("available", 1) * clock.on_steps(~down)
        if "available" in found:
            found["available"] = _whole_steps(found["available"], site, path)
        site.record.series[path] = found
        _warn_of_weekdays(site, path, periods, given)
        by_hour = any(period.to_hour - period.from_hour < 24 for period in periods)
        if by_hour or any(series.daily for series in given.values()):
            self._warn_of_clocks(site, path, clock)
        self._warn_of_prices(site, path, found)
        self._lay_out_bills(site, path, clock)

    def _warn_of_clocks(self, site: Site, path: str, clock: WallClock) -> None:
        load, site_hours, leads = site.load, site.timeline.offset_hours, clock.lead_minutes
        if not self.timezone:
            if load.summer_time:
                site.files.warn(
                    f"the load's clock has summer time, but the hours of {path} are read as "
                    f'standard time all year; set {path}.timezone, like "Europe/Berlin", or to an '
                    'offset like "+01:00" if that is right'
                )
        elif site_hours and np.abs(leads).min() > 60:
            site.files.warn(
                f"{path}.timezone is {np.abs(leads).min() / 60:g} hours from the site's standard "
                f"time, {zone_label(site_hours)}; check both"
            )
        elif leads.all() and load.offset_hours is None and not load.summer_time:
            # Only a record that spans a change of the clock shows which clock it follows.
            site.files.warn(
                f"the load's times are read as standard time, which is {abs(leads[0])} minutes "
                f"from the clock of {path}.timezone; if the load follows that clock, set "
                f"load.power.timezone{' and load.power.start' * (not load.dated)}"
            )

    def _warn_of_prices(self, site: Site, path: str, laid: Mapping[str, np.ndarray]) -> None:
        paid = laid["price"] if "price" in laid else lowest(self.price)
        earned = laid["export_price"] if "export_price" in laid else highest(self.export_price)
        # An export that earns nothing is no reason to build, however low the price of imports.
        lowest_paid = np.maximum(paid, 0) * lowest(self.price_scale)
        if not highest(self.export_kw):
            for key in sorted(self.model_fields_set & {"export_price", "net_metering"}):
                site.files.warn(f"{path}.{key} has no effect, as {path}.export_kw is 0")
        elif share := np.mean(earned > lowest_paid):
            site.files.warn(
                f"{path}.export_price is above {path}.price {share:.0%} of the time, so a search "
                "builds plant just to sell; check that, and any cap on what is paid for. "
                "Only a surplus is exported"
            )
        lowest_earned = (
            laid["export_price"].min() if "export_price" in laid else lowest(self.export_price)
        )
        if self.net_metering and highest(self.export_kw) and lowest_earned < 0:
            site.files.warn(
                f"{path}.export_price can be negative, but with net_metering a surplus is exported "
                f"whenever {path}.price is not negative; exports beyond those that are netted "
                "then cost money"
            )
        if "co2_kg_per_kwh" not in self.model_fields_set and (
            "co2_kg" in str(site.scenario.search.resolved())
            or "project.co2_price_per_tonne" in site.scenario.numbers()
        ):
            site.files.warn(f"{path}.co2_kg_per_kwh is not given, so imports count as clean")

    def _lay_out_bills(self, site: Site, path: str, clock: WallClock) -> None:
        charge = self.demand_charge_per_kw_month
        rates = np.array(charge if isinstance(charge, list) else [1.0] * 12)
        months, shares, wraps = month_ends(clock.times[: len(site.times)], site.load.step_minutes)
        seen = np.unique(months)
        binding = tuple(map(self.ratchet.binding, range(12))) if self.ratchet else ()
        credits = site.record.series[path].get(utility.export_credit_key(self.net_metering), 0)
        self._tariff = utility.Tariff(
            self.net_metering,
            tuple(rates.tolist()),
            tuple(seen.tolist()),
            binding,
            wraps,
            exports_can_cost=bool(np.min(credits) < 0),
        )
        if charge is not None:  # a month that the record lacks has the mean of the others' peaks
            unseen = np.delete(rates, seen).sum() / len(seen)
            weight = shares if self.ratchet else shares * (rates[months] + unseen)
            month = months * 1.0 if self.ratchet else None
            site.record.plans[path] = utility.Billing((shares == 0) * 1.0, weight, month)

    def choices(self) -> dict[str, Any]:
        by_month = isinstance(self.demand_charge_per_kw_month, list)
        return {"tariff": self._tariff} | ({"demand_charge_per_kw_month": 1.0} if by_month else {})

    @classmethod
    def wired(cls, wires: Wires, **choices: Any) -> utility.Utility:
        share = wires.keys("ratchet").get("share")
        return utility.Utility(**wires.keys(), **choices, ratchet_share=share)

    @classmethod
    def books(cls, reading: Reading) -> Books:
        bought_kw, sold_kw, up = map(reading.flow, ("import_kw", "export_kw", "up"))
        keys = reading.numbers
        limits = {
            "import": Bounded(bought_kw, 0, up * keys["import_kw"], "kW"),
            "export": Bounded(sold_kw, 0, up * keys["export_kw"] * (bought_kw == 0), "kW"),
        }
        return Books(bought_kw - sold_kw, limits)

    def slopes(self, site: Site, path: str, slopes: Any) -> dict[str, Any]:
        return {f"{path}.{key}": own for key, own in slopes.items() if key != "available"}

    def sized(self, own: Mapping[str, float]) -> str:
        ways = (("import_kw", "in"), ("export_kw", "out"))
        told = (f"{number(own[key], 3)} kW {way}" for key, way in ways if own[key] * own["count"])
        return ", ".join(told)


def _warn_of_weekdays(
    site: Site, path: str, periods: Sequence[Period], given: Mapping[str, Series]
) -> None:
    if site.timeline.has_weekdays:
        return
    measured = site.scenario.load.power is not None  # a synthetic load has no weekly pattern
    cure = "; set load.power.start to its first date" * measured
    if any(period.weekdays for period in periods):
        site.files.warn(
            f"{path} has periods by weekday, but the load has no real dates, "
            f"so its first day is taken for a {site.load.start:%A}{cure}"
        )
    for key, series in given.items():
        if measured and series.weekly and series.has_weekdays and series.hours >= 7 * 24:
            site.files.warn(
                f"{path}.{key} has dates, but the load has none, so their weekdays may differ{cure}"
            )


def _whole_steps(available: np.ndarray, site: Site, path: str) -> np.ndarray:
    """As a lower rating, a short outage would hide behind a strong line."""
    whole = (available > 1 - 1e-6) * 1.0
    if (more := (available - whole).mean() * 8760) > 1:
        site.files.warn(
            f"{path}: a step in which the line is down at all counts as down, which adds "
            f"{more:,.0f} hours a year; for less, shorten load.power.step_minutes"
        )
    return whole
