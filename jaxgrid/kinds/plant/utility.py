"""The table `[utility]`. Its linear model is in `utility_linear.py`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ...charts import COLOURS
from ...errors import within
from ...kernels.plant.components import utility
from ...kernels.plant.time_series import HOURS_PER_YEAR, TimeSeries
from ...quantities import Choice, Extent, Key, Lifelong, Metric, Size, amount, number
from ...readers.series import Series
from ...readers.units import AVAILABILITY, TARIFF
from ...readers.zones import parse_zone, zone_label
from ...scenario.inputs import SeriesInput
from ...scenario.numbers import LARGEST, Allowed, Amount, Number, Share, highest, lowest
from ..audit import Bounded
from .audit_terms import AuditTerms, SimulatedComponent
from .component import AssumptionRow, KernelArguments, KernelInputs, StagedComponent
from .declarations import ExampleSeries, ExampleTables, Flow, Unsupported, between
from .keys import AgeYears, CapexPerKw, Escalation, LifeYears, ScaleFactor
from .periods import Period, WallClock, billing_months, prices_by_minute
from .replacing.base import Request
from .replacing.utility import UtilityReplacement
from .site import SeriesRequests, SiteData
from .tariff import MAX_PERIODS, MonthlyCharge, Price, Ratchet
from .utility_linear import LinearUtility

PriceThreshold = Annotated[Number, Allowed(low=-LARGEST)]
_PRICE_KEYS = ("price", "export_price")


class Utility(StagedComponent):
    """A connection to a utility's grid, which may fail.

    While the line is up, the stores serve a deficit first. Then the line does, or the gensets where
    they cost less in that step. Only a surplus that no store can use is exported. While the line is
    down, the dispatch rule holds.
    """

    title: ClassVar = "utility connection"
    symbol: ClassVar = "~"
    flows: ClassVar = {
        "import_kw": Flow("import_kw", 1, "import", COLOURS["import"], stack_order=40),
        "export_kw": Flow("export_kw", -1, "export", COLOURS["export"], stack_order=20),
        "price": Flow("utility_price"),
        "up": Flow("utility_up"),
    }
    metrics: ClassVar = {
        "import_kwh": Metric("power bought", "kWh/year", yearly=True),
        "export_kwh": Metric("power sold", "kWh/year", more_is_better=True, yearly=True),
        "energy_cost": Metric("cost of power bought", "currency/year", yearly=True),
        "demand_cost": Metric(
            "demand charges",
            "currency/year",
            yearly=True,
            definition="The charges on each month's peak import. Over several years, a month has "
            "the mean of its peaks. A month that the time series lacks has the mean of the others.",
        ),
        "export_revenue": Metric(
            "revenue from power sold", "currency/year", more_is_better=True, yearly=True
        ),
        "bill": Metric(
            "net bill",
            "currency/year",
            yearly=True,
            definition="The cost of energy, the demand charges and the fixed charge, less the "
            "revenue from exports.",
        ),
        "outage_hours": Metric("time that the line is down", "h/year", yearly=True),
    }
    linear_model: ClassVar = LinearUtility
    frequency_response: ClassVar = Unsupported("the frequency check is for an isolated grid")
    operation_use: ClassVar = Unsupported("a day's plan has no model of a utility's bill")
    ordered: ClassVar = (("age_years", "life_years"),)
    off_values: ClassVar = {"price_scale": 1}
    assumption_keys: ClassVar = ("price", "demand_charge_per_kw_month")
    assumption_words: ClassVar = {"price": "power", "demand_charge_per_kw_month": "demand charge"}

    count: Annotated[Number, Allowed(high=1, whole=True), Size("connections", "units")] = 1
    """0 is no connection, so a range from 0 to 1 lets a search decide."""
    import_kw: Annotated[Amount, Extent("greatest import", "kW")]
    export_kw: Annotated[Amount, Extent("greatest export", "kW")] = 0.0
    price: Annotated[Price, Key("price of power", "currency/kWh")]
    """The price of an imported kWh: a number, a time series, or a list of periods such as
    `{ weekdays = ["sat", "sun"], price = 0.1 }`. It may be negative."""
    price_scale: Annotated[ScaleFactor, Key("factor on the price of power", "factor")] = 1.0
    export_price: Annotated[Price, Key("price of exports", "currency/kWh")] = 0.0
    """The price of an exported kWh, in any form that `price` takes. While it is negative, a surplus
    is spilled."""
    net_metering: bool = False
    """If true, a year's exports are credited at their hour's `price`, until the energy bought or
    its cost is used up. The rest earns `export_price`."""
    timezone: str | None = None
    """The clock of the periods, of daily series and of the billing months, such as
    `"Europe/Berlin"` or `"+01:00"`. The default is the site's standard time, all year."""
    demand_charge_per_kw_month: Annotated[
        MonthlyCharge, Key("demand charge", "currency/kW/month")
    ] = None
    """A charge on each month's highest mean import in a step: a number, or twelve from January."""
    ratchet: Ratchet | None = None
    """A ratchet on the demand charge."""
    fixed_charge_per_month: Annotated[Amount, Key("fixed charge", "currency/month")] = 0.0
    price_escalation_rate: Annotated[
        Escalation, Lifelong("yearly rise in the bill", "fraction")
    ] = None
    """The yearly rise of `price`, the demand charge and the fixed charge, on top of inflation."""
    export_escalation_rate: Annotated[
        Escalation, Lifelong("yearly rise in the price of exports", "fraction")
    ] = None
    co2_kg_per_kwh: Annotated[Number, Allowed(high=10), Key("emissions", "kg/kWh")] = 0.0
    """The emissions of imports, which add to `co2_kg`. Exports earn no credit."""
    connection_cost: Annotated[Amount, Key("price of connecting", "currency")] = 0.0
    capex_per_kw: CapexPerKw = 0.0
    """The price for each kW of the greater of `import_kw` and `export_kw`."""
    line_km: Annotated[Amount, Key("length of new line", "km")] = 0.0
    line_cost_per_km: Annotated[Amount, Key("price of the line", "currency/km")] = 0.0
    """With this price, the report gives the length of line at which connecting breaks even."""
    om_per_km_year: Annotated[Amount, Key("O&M of the line", "currency/km/year")] = 0.0
    life_years: LifeYears = 25.0
    age_years: AgeYears = None
    """With an age, the connection is already there and has no capital cost."""
    available: SeriesInput | None = None
    """A time series of 1 while the line is up and 0 while it is down. A step in which the line is
    down at all counts as down. The default is always up."""
    outages: list[Period] | None = Field(None, min_length=1, max_length=MAX_PERIODS)
    """Periods in which the line is down, like `{ months = [7], from_hour = 17, to_hour = 20 }`."""
    reserve_soc: Annotated[Share, Choice("charge kept for outages", "fraction")] = None
    """While the line is up, the batteries keep this charge until the line and the gensets can
    supply no more, and the line refills it."""
    shave_above_kw: Annotated[Amount, Choice("import above which peaks are shaved", "kW")] = None
    """Above this import, the batteries and then the gensets supply the load. What they can't supply
    is still imported. No charging takes the import beyond it."""
    shave_soc: Annotated[Share, Choice("charge kept for peaks", "fraction")] = None
    """The charge that is kept and refilled for `shave_above_kw`. The default is 1; lower it to
    leave room for PV."""
    charge_below_price: Annotated[
        PriceThreshold, Choice("price below which stores are filled", "currency/kWh")
    ] = None
    """Below this price, the line charges all stores, and none discharges."""
    discharge_above_price: Annotated[
        PriceThreshold, Choice("price above which stores discharge", "currency/kWh")
    ] = None
    """While the line is up, stores serve the ordinary load only above this price."""

    _tariff: utility.Tariff | None = None  # known once the load is read

    def keys_without_effect(self) -> Mapping[str, str]:
        needs = {"ratchet": "demand_charge_per_kw_month", "shave_soc": "shave_above_kw"}
        return {
            key: f"without {needed}"
            for key, needed in needs.items()
            if getattr(self, needed) is None
        }

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        parse_zone(name)
        return name

    @model_validator(mode="after")
    def _keeps_charge_for_peaks(self) -> Self:
        if self.shave_above_kw is not None and self.shave_soc is None:
            self.set_default("shave_soc", 1.0)
        return self

    @property
    def is_there_anyway(self) -> bool:
        """A connection that costs nothing to build is taken to be there already."""
        has_a_cost = any(map(highest, (self.connection_cost, self.capex_per_kw, self.line_km)))
        is_staged = self.install_year is not None or self.install_with is not None
        return self.is_existing or not (is_staged or has_a_cost or self.count != 1)

    def values_when_alone(self) -> dict[str, float]:
        # Without stores and gensets the thresholds have no effect, so any value will do.
        thresholds = {
            key: highest(value)
            for key, value in self.numbers().items()
            if type(self.declaration(key)) is Choice
        }
        return thresholds | {"count": 1.0}

    def series_inputs(self) -> SeriesRequests:
        prices = {key: getattr(self, key) for key in _PRICE_KEYS}
        requests: SeriesRequests = {
            key: (price, TARIFF) for key, price in prices.items() if isinstance(price, SeriesInput)
        }
        return requests | {"available": (self.available, AVAILABILITY)}

    def _clock(self, site: SiteData) -> WallClock:
        return WallClock(site.timeline, parse_zone(self.timezone) if self.timezone else None)

    def read(self, site: SiteData, path: str) -> None:
        clock = self._clock(site)
        inputs = {
            key: site.series[f"{path}.{key}"]
            for key, (source, _) in self.series_inputs().items()
            if source
        }
        site.time_series.series[path] = by_step = self._values_by_step(site, path, clock, inputs)

        periods = list(self.outages or ())
        for price in (self.price, self.export_price):
            periods += price if isinstance(price, list) else []
        _warn_of_weekdays(site, path, periods, inputs)
        by_hour = any(period.to_hour - period.from_hour < 24 for period in periods)
        if by_hour or any(series.daily for series in inputs.values()):
            self._warn_of_clocks(site, path, clock)
        self._warn_of_prices(site, path, by_step)
        self._prepare_billing(site, path, clock)

    def _values_by_step(
        self, site: SiteData, path: str, clock: WallClock, inputs: Mapping[str, Series]
    ) -> dict[str, np.ndarray]:
        """The keys among `price`, `export_price` and `available` that vary in time.

        If an export can earn a negative price, the steps in which it does not are marked too.
        """
        by_step = {}
        for key, series in inputs.items():
            with within(name := f"{path}.{key}"):
                if series.daily:
                    by_step[key] = site.timeline.repeat_daily(series, clock.times)
                else:
                    by_step[key] = site.timeline.series_on_steps(series, name)
        for key in _PRICE_KEYS:
            if isinstance(periods := getattr(self, key), list):
                by_step[key] = clock.step_means(prices_by_minute(periods))
        if self.outages:
            with within(f"{path}.outages"):
                share = self._share_without_outage(clock)
            by_step["available"] = by_step.get("available", 1) * share
        if "available" in by_step:
            by_step["available"] = _up_for_whole_steps(by_step["available"], site, path)
        credit = by_step.get(utility.export_credit_key(self.net_metering))
        if credit is not None and credit.min() < 0:
            by_step[utility.MAY_EXPORT] = (credit >= 0) * 1.0
        return by_step

    def _share_without_outage(self, clock: WallClock) -> np.ndarray:
        """The share of each step that lies outside all periods of `outages`."""
        if not self.outages:
            return np.ones(1)
        return clock.step_means(~np.any([period.mask() for period in self.outages], axis=0))

    def replacement(self, request: Request) -> UtilityReplacement | None:
        keys = [key for key in self.series_inputs() if f"{request.path}.{key}" in request.series]
        if not keys:
            return None
        share = self._share_without_outage(self._clock(request.site))
        return UtilityReplacement(tuple(keys), utility.export_credit_key(self.net_metering), share)

    def _warn_of_clocks(self, site: SiteData, path: str, clock: WallClock) -> None:
        load, site_hours, leads = site.load, site.timeline.offset_hours, clock.lead_minutes
        if not self.timezone:
            if load.summer_time:
                site.files.warn(
                    f"the load's clock has summer time, but the hours of {path} are read as "
                    "standard time all year",
                    f'set {path}.timezone, like "Europe/Berlin", or to an offset like "+01:00" if '
                    "that is right",
                )
        elif site_hours and np.abs(leads).min() > 60:
            site.files.warn(
                f"{path}.timezone is {np.abs(leads).min() / 60:g} hours from the site's standard "
                f"time, {zone_label(site_hours)}",
                "check both",
            )
        elif leads.all() and load.offset_hours is None and not load.summer_time:
            # Only a time series that spans a change of the clock shows which clock it follows.
            keys = "load.power.timezone" + ("" if load.dated else " and load.power.start")
            site.files.warn(
                f"the load's times are read as standard time, which is {abs(leads[0])} minutes "
                f"from the clock of {path}.timezone",
                f"if the load follows that clock, set {keys}",
            )

    def _warn_of_prices(self, site: SiteData, path: str, by_step: Mapping[str, np.ndarray]) -> None:
        if highest(self.export_kw):
            self._warn_of_export_prices(site, path, by_step)
        else:
            for key in sorted(self.model_fields_set & {"export_price", "net_metering"}):
                site.files.warn(f"{path}.{key} has no effect, as {path}.export_kw is 0")
        emissions_matter = (
            "co2_kg" in str(site.scenario.search.to_dict())
            or "project.co2_price_per_tonne" in site.scenario.numbers()
        )
        if emissions_matter and "co2_kg_per_kwh" not in self.model_fields_set:
            site.files.warn(f"{path}.co2_kg_per_kwh is not given, so imports count as clean")

    def _warn_of_export_prices(
        self, site: SiteData, path: str, by_step: Mapping[str, np.ndarray]
    ) -> None:
        price = by_step["price"] if "price" in by_step else lowest(self.price)
        series = by_step.get("export_price")
        highest_earned = highest(self.export_price) if series is None else series
        lowest_earned = lowest(self.export_price) if series is None else series.min()
        # An export that earns nothing is no reason to build, however low the price of imports.
        lowest_paid = np.maximum(price, 0) * lowest(self.price_scale)
        if share := np.mean(highest_earned > lowest_paid):
            site.files.warn(
                f"{path}.export_price is above {path}.price {share:.0%} of the time, so a search "
                "builds plant just to sell",
                "check that, and any cap on what is paid for. Only a surplus is exported",
            )
        if self.net_metering and lowest_earned < 0:
            site.files.warn(
                f"{path}.export_price can be negative, but with net_metering a surplus is exported "
                f"whenever {path}.price is not negative; exports beyond those that are netted "
                "then cost money"
            )

    def _prepare_billing(self, site: SiteData, path: str, clock: WallClock) -> None:
        """Make the kernel's tariff, and mark the steps in which a month's peak is billed."""
        charge = self.demand_charge_per_kw_month
        rates = np.array(charge if isinstance(charge, list) else [1.0] * 12)
        times = clock.times[: len(site.times)]
        months, end_shares, wraps = billing_months(times, site.load.step_minutes)
        present = np.unique(months)
        binding = tuple(map(self.ratchet.binding_months, range(12))) if self.ratchet else ()
        self._tariff = utility.Tariff(
            self.net_metering,
            tuple(rates.tolist()),
            tuple(present.tolist()),
            binding,
            wraps,
        )
        if charge is None:
            return
        weights, billed_months = end_shares, months * 1.0 if self.ratchet else None
        if not self.ratchet:
            # A month that the time series lacks has the mean of the other months' peaks.
            missing_rate = np.delete(rates, present).sum() / len(present)
            weights = end_shares * (rates[months] + missing_rate)
        month_goes_on = (end_shares == 0) * 1.0
        billing = utility.Billing._make([month_goes_on, weights, billed_months])
        site.time_series.schedules[path] = billing

    def series_gradients(
        self, site: SiteData, path: str, gradient: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        return {f"{path}.{key}": values for key, values in gradient.items() if key in _PRICE_KEYS}

    def static_options(self) -> KernelArguments:
        options: KernelArguments = {"tariff": self._tariff}
        if isinstance(self.demand_charge_per_kw_month, list):  # the tariff has the twelve rates
            options["demand_charge_per_kw_month"] = 1.0
        return options

    @classmethod
    def build_kernel(cls, inputs: KernelInputs) -> utility.Utility:
        ratchet_share = inputs.inner_table("ratchet").get("share")
        return utility.Utility(**inputs.arguments(), ratchet_share=ratchet_share)

    @classmethod
    def audit_terms(cls, simulated: SimulatedComponent) -> AuditTerms:
        import_kw, export_kw, is_up = map(simulated.flow, ("import_kw", "export_kw", "up"))
        max_import_kw = is_up * simulated.parameters["import_kw"]
        max_export_kw = np.where(import_kw == 0, is_up * simulated.parameters["export_kw"], 0)
        limits = {
            "import": Bounded(import_kw, 0, max_import_kw, "kW"),
            "export": Bounded(export_kw, 0, max_export_kw, "kW"),
        }
        return AuditTerms(limits)

    def describe_size(self, values: Mapping[str, float]) -> str:
        limits_kw = {"in": values["import_kw"], "out": values["export_kw"]}
        built = {direction: kw for direction, kw in limits_kw.items() if kw * values["count"]}
        return ", ".join(f"{number(kw, 3)} kW {direction}" for direction, kw in built.items())

    def series_assumptions(
        self, path: str, time_series: TimeSeries, factor_at: Callable[[str], float], currency: str
    ) -> list[AssumptionRow]:
        series, rows = time_series.series[path], list[AssumptionRow]()
        if "price" in series:
            price = np.asarray(series["price"]) * factor_at(f"{path}.price_scale")
            low, high = amount(price.min()), amount(price.max(), "currency/kWh", currency)
            rows.append(["Power, by the hour", f"{low} to {high}" if np.ptp(price) else high])
        if "available" in series:
            up_share = np.average(series["available"], weights=time_series.weights)
            down_hours = HOURS_PER_YEAR * (1 - up_share)
            rows.append(["Known outages of the line", amount(down_hours, "h/year")])
        return rows

    @classmethod
    def examples(cls, series: ExampleSeries) -> ExampleTables:
        return {
            "": {
                "import_kw": between(0, 300),
                "export_kw": between(0, 300),
                "price": series.uniform(0, 0.8),
                "export_price": between(0, 0.6),
                "available": (series.uniform(0, 1) > 0.25) * 1.0,
                "demand_charge_per_kw_month": between(0, 30),
                "capex_per_kw": between(0, 500),
                "charge_below_price": between(0, 0.8),
                "reserve_soc": between(0, 1),
                "discharge_above_price": between(0, 0.8),
            }
        }


def _warn_of_weekdays(
    site: SiteData, path: str, periods: Sequence[Period], inputs: Mapping[str, Series]
) -> None:
    if site.timeline.has_weekdays:
        return
    is_measured = site.scenario.load.power is not None  # a synthetic load has no weekly pattern
    cure = "set load.power.start to its first date" if is_measured else ""
    if any(period.weekdays for period in periods):
        site.files.warn(
            f"{path} has periods by weekday, but the load has no real dates, "
            f"so its first day is taken for a {site.load.start:%A}",
            cure,
        )
    for key, series in inputs.items():
        if is_measured and series.weekly and series.has_weekdays and series.hours >= 7 * 24:
            site.files.warn(
                f"{path}.{key} has dates, but the load has none, so their weekdays may differ", cure
            )


def _up_for_whole_steps(available: np.ndarray, site: SiteData, path: str) -> np.ndarray:
    """Count a step with any outage as down.

    If the outage only lowered the step's import limit, a strong line would hide it.
    """
    is_up = (available > utility.WHOLE_STEP) * 1.0
    added_hours = (available - is_up).mean() * HOURS_PER_YEAR
    if added_hours > 1:
        site.files.warn(
            f"{path}: a step in which the line is down at all counts as down, which adds "
            f"{added_hours:,.0f} hours a year",
            "for less, shorten load.power.step_minutes",
        )
    return is_up
