"""The table `[utility]`.

The keys are in `utility_keys.py` and `tariff.py`, and `billing.py` turns them into the kernel's
tariff. The warnings are in `utility_warnings.py`, and the linear model in `utility_linear.py`.
"""

from collections.abc import Callable, Mapping
from typing import ClassVar
from zoneinfo import ZoneInfo

import numpy as np

from ...charts import COLOURS
from ...errors import within
from ...kernels.plant.components import utility
from ...kernels.plant.components.tariff import Tariff
from ...kernels.plant.time_series import HOURS_PER_YEAR, TimeSeries
from ...quantities import Choice, Metric, amount, number
from ...readers.outage_log import read_outage_log
from ...readers.outage_steps import share_without_outage, shown_series
from ...readers.outage_times import SiteClocks
from ...readers.series import Series, warn_at
from ...readers.units import AVAILABILITY, TARIFF
from ...readers.zones import parse_zone
from ...scenario.inputs import SeriesInput
from ...scenario.numbers import LARGEST, highest
from ...scenario.outage_log import OutageLog
from ..audit import Bounded
from .audit_terms import AuditTerms, SimulatedComponent
from .billing import prepare_billing, rates_of
from .component import AssumptionRow, KernelArguments, KernelInputs
from .declarations import (
    ExampleSeries,
    ExampleTables,
    Flow,
    FrequencyResponse,
    Unsupported,
    between,
)
from .periods import WallClock, prices_by_minute
from .replacing.base import Request
from .replacing.utility import UtilityReplacement
from .site import SeriesRequests, SiteData
from .tariff_words import tariff_rows
from .utility_keys import UtilityKeys
from .utility_linear import LinearUtility
from .utility_warnings import warn_of_utility

_PRICE_KEYS = ("price", "export_price")


class Utility(UtilityKeys):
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
        "fixed_cost": Metric("fixed charges", "currency/year", yearly=True),
        "minimum_cost": Metric(
            "top-up to the minimum bill",
            "currency/year",
            yearly=True,
            definition="The amount by which the other charges fall short of the minimum bill. Only "
            "a tariff with a minimum has this metric.",
        ),
        "export_revenue": Metric(
            "revenue from power sold", "currency/year", more_is_better=True, yearly=True
        ),
        "bill": Metric(
            "net bill",
            "currency/year",
            yearly=True,
            definition="The cost of energy, the demand charges, the fixed charges and any top-up "
            "to a minimum bill, less the revenue from exports.",
        ),
        "outage_hours": Metric("time that the line is down", "h/year", yearly=True),
    }
    linear_model: ClassVar = LinearUtility
    frequency_response: ClassVar = FrequencyResponse(
        "While the line is up, the utility holds the frequency, and the line's loss is the event."
    )
    operation_use: ClassVar = Unsupported("a day's plan has no model of a utility's bill")
    ordered: ClassVar = (("age_years", "life_years"),)
    off_values: ClassVar = {"price_scale": 1}
    assumption_words: ClassVar = {
        "price": "power",
        "demand_charge_per_kw_month": "demand charge",
        "minimum_bill_per_month": "a bill of at least",
        "minimum_bill_per_year": "a bill of at least",
    }
    assumption_keys: ClassVar = tuple(assumption_words)

    _tariff: Tariff | None = None  # known once the load is read
    _logged_share: np.ndarray | None = None  # of each step that a file of outages leaves up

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

    @property
    def _zone(self) -> ZoneInfo | float | None:
        return parse_zone(self.timezone) if self.timezone else None

    def _clock(self, site: SiteData) -> WallClock:
        return WallClock(site.timeline, self._zone)

    def read(self, site: SiteData, path: str) -> None:
        clock = self._clock(site)
        inputs = {
            key: site.series[f"{path}.{key}"]
            for key, (source, _) in self.series_inputs().items()
            if source
        }
        site.time_series.series[path] = self._values_by_step(site, path, clock, inputs)
        self._tariff = prepare_billing(self, site, path, clock)
        warn_of_utility(self, site, path, clock, inputs)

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
                self._read_outage_log(site, f"{path}.outages")
                share = self._share_without_outage(clock)
            by_step["available"] = by_step.get("available", 1) * share
        if "available" in by_step:
            by_step["available"] = _up_for_whole_steps(by_step["available"], site, path)
        credit = by_step.get(utility.export_credit_key(self.net_metering))
        if credit is not None and credit.min() < 0:
            by_step[utility.MAY_EXPORT] = (credit >= 0) * 1.0
        return by_step

    def _read_outage_log(self, site: SiteData, path: str) -> None:
        if isinstance(self.outages, OutageLog):
            warn, timeline = warn_at(path, site.files), site.timeline
            outages = read_outage_log(
                self.outages, SiteClocks(timeline, self._zone), site.files, warn
            )
            self._logged_share = share_without_outage(outages, timeline, site.has_all_years, warn)
            shown = path.removesuffix("outages") + "available"
            site.series[shown] = shown_series(
                outages, self._logged_share, timeline.load, site.series.get(shown)
            )

    def _share_without_outage(self, clock: WallClock) -> np.ndarray:
        """The share of each step that lies outside all `outages`."""
        if masks := [period.mask() for period in self.outage_periods]:
            return clock.step_means(~np.any(masks, axis=0))
        return np.ones(1) if self._logged_share is None else self._logged_share

    def replacement(self, request: Request) -> UtilityReplacement | None:
        keys = [key for key in self.series_inputs() if f"{request.path}.{key}" in request.series]
        if not keys:
            return None
        share = self._share_without_outage(self._clock(request.site))
        return UtilityReplacement(tuple(keys), utility.export_credit_key(self.net_metering), share)

    def series_gradients(
        self, site: SiteData, path: str, gradient: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        return {f"{path}.{key}": values for key, values in gradient.items() if key in _PRICE_KEYS}

    def static_options(self) -> KernelArguments:
        return {"tariff": self._tariff}

    @classmethod
    def build_kernel(cls, inputs: KernelInputs) -> utility.Utility:
        arguments = inputs.arguments()
        for key in ("demand_charge_per_kw_month", "dispatch_tier"):  # these are among the rates
            arguments.pop(key, None)
        return utility.Utility(**arguments, rates=rates_of(arguments["tariff"], inputs))

    def metric_names(self, is_named: bool) -> tuple[str, ...]:
        return tuple(name for name in self.metrics if name != "minimum_cost" or self.has_minimum)

    @classmethod
    def audit_terms(cls, simulated: SimulatedComponent) -> AuditTerms:
        import_kw, export_kw, is_up = map(simulated.flow, ("import_kw", "export_kw", "up"))
        max_import_kw = is_up * simulated.parameters["import_kw"]
        max_export_kw = np.where(import_kw == 0, is_up * simulated.parameters["export_kw"], 0)
        limits = {
            "import": Bounded(import_kw, 0, max_import_kw, "kW"),
            "export": Bounded(export_kw, 0, max_export_kw, "kW"),
        }
        return AuditTerms(limits, forming_kw=np.where(max_import_kw + max_export_kw > 0, np.inf, 0))

    def describe_size(self, values: Mapping[str, float]) -> str:
        limits_kw = {"in": values["import_kw"], "out": values["export_kw"]}
        built = {direction: kw for direction, kw in limits_kw.items() if kw * values["count"]}
        return ", ".join(f"{number(kw, 3)} kW {direction}" for direction, kw in built.items())

    def series_assumptions(
        self, path: str, time_series: TimeSeries, factor_at: Callable[[str], float], currency: str
    ) -> list[AssumptionRow]:
        series, rows = time_series.series[path], list[AssumptionRow]()
        rows += ([heading, words] for heading, words in tariff_rows(self, currency))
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
                "energy_charge": {
                    "periods": [{"from_hour": 6, "to_hour": 22}],
                    "price": [between(0, 0.3), between(0, 0.3), between(0, 0.3)],
                    "up_to_kwh": [5000, LARGEST],
                    "up_to_kwh_per_kw": [300, 300],
                },
                "dispatch_tier": between(1, 3),
                "demand_charge": {
                    "periods": [{"from_hour": 17, "to_hour": 21}],
                    "price_per_kw_month": [between(0, 30), between(0, 30)],
                    "up_to_kw": [40],
                    "shave_above_kw": between(0, 300),
                },
                "shave_soc": between(0, 1),
                "ratchet": {"share": between(0, 1)},
                "minimum_bill_per_month": between(0, 10_000),
                "capex_per_kw": between(0, 500),
                "charge_below_price": between(0, 0.8),
                "reserve_soc": between(0, 1),
                "discharge_above_price": between(0, 0.8),
            }
        }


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
