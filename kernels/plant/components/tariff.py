"""A utility's tariff in the time loop: the price and the shaving limit of a step, and the meters.

A *window* is a set of hours of the week. In each month a charge applies in one window, or not at
all. Charges with the same window share its meters. `bill.py` makes the bill from the readings.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...loop.arithmetic import maximum, minimum
from ...loop.cyclic import State
from ...loop.types import Batch
from ..flows import Flows, scaled, total
from ..roles import ComponentInputs
from ..time_series import HOURS_PER_YEAR, TimeSeries

ALL_HOURS = 0  # the window of the whole week
Months = tuple[int, ...]  # counted from 0


class Charge(NamedTuple):
    """The parts of a charge on energy or on demand that no design can vary."""

    path: str  # below the utility's table
    price_key: str
    prices: tuple[float | None, ...]  # of the tiers, as the scenario states them. None: a range.
    windows: tuple[int | None, ...]  # from January. None: the charge does not apply in that month.
    limits: tuple[float, ...] = ()  # in kWh or kW, at which each tier but the last ends
    limits_per_kw: tuple[float, ...] = ()  # the same in kWh for each kW of billed demand
    per_day: bool = False  # the limits are for each day of the month
    factors: tuple[float, ...] = (1.0,) * 12  # on the prices, from January
    ratcheted: bool = False

    @property
    def has_tiers(self) -> bool:
        return len(self.prices) > 1

    @property
    def seasons(self) -> dict[int, Months]:
        """The charge's windows, each with the months in which it applies."""
        return {
            window: tuple(month for month in range(12) if self.windows[month] == window)
            for window in dict.fromkeys(self.windows)
            if window is not None
        }


class Tariff(NamedTuple):
    """The parts of a tariff that no design can vary."""

    net_metering: bool
    energy: tuple[Charge, ...]
    demand: tuple[Charge, ...]
    ratchet: tuple[Months, ...]  # for each month, the months whose peaks set its minimum
    has_monthly_minimum: bool
    days: tuple[float, ...]  # of each month
    # How often each whole month is in a yearly total: 1 in a whole year, about 12 if the time
    # series is that month alone, and 0 if the time series lacks the month.
    repeats: tuple[float, ...]
    wraps: bool  # the time series ends within the month in which it begins

    @property
    def months(self) -> Months:
        """The months that the time series covers."""
        return tuple(month for month, repeats in enumerate(self.repeats) if repeats)

    @property
    def peak_windows(self) -> list[int]:
        """The windows in which the peak import is metered."""
        windows = {window for charge in self.demand for window in charge.seasons}
        if any(charge.limits_per_kw for charge in self.energy):
            windows.add(ALL_HOURS)
        return sorted(windows)

    def is_billed_by_month(self, charge: Charge) -> bool:
        """Whether a demand charge needs each month's peak. Else one weighted sum is enough."""
        return charge.has_tiers or charge.ratcheted or self.has_monthly_minimum

    @property
    def reads_months(self) -> bool:
        """Whether the bill needs the readings of single months."""
        has_energy_tiers = any(charge.has_tiers for charge in self.energy)
        by_demand = any(map(self.is_billed_by_month, self.demand))
        return has_energy_tiers or by_demand or self.has_monthly_minimum


class Calendar(NamedTuple):
    """The months of the simulated steps. A column that the tariff does not need is left out."""

    month: Array | None
    month_continues: Array | None  # 0 in a month's last step, else 1
    # In a month's last step, the weight of its peak among the peaks of that month of the year.
    # 0 in all other steps.
    month_weight: Array | None
    # The same within the whole year, for a charge that is not billed by month; by `sum_key`.
    sum_weights: dict[str, Array]
    seasons: dict[str, Array]  # 1 in some months and else 0, by `season_key`


def window_key(window: int) -> str:
    """The key of the series that has the share of each step which lies in a window."""
    return f"window {window}"


def season_key(months: Months) -> str:
    return " ".join(map(str, months))


def sum_key(number: int, window: int) -> str:
    """The flow of the weighted peaks of a window, for the demand charge with this number."""
    return f"peaks {number} {window}"


def reading_key(meter: str, window: int, month: int) -> str:
    """The flow of one meter in one month."""
    return f"{meter} {window} {month}"


def share_of_step(charge: Charge, inputs: ComponentInputs) -> Batch:
    """The share of a step, or of each of many steps, in which a charge applies.

    The window goes with the load's day and the season with the bill's month. The two differ only
    where days are drawn at random.
    """

    def shares() -> Iterator[Batch]:
        for window, months in charge.seasons.items():
            season = inputs.schedule.seasons[season_key(months)] if len(months) < 12 else None
            yield scaled(inputs.series.get(window_key(window), 1.0), season)

    return total(shares())


@dataclass(frozen=True)
class Rates:
    """The numbers of a tariff's charges, for a batch of designs."""

    prices: Mapping[str, tuple[Batch, ...]]  # of each tier, by the charge's path
    shave_above_kw: Mapping[str, Array]  # by the path of a demand charge
    dispatch_tier: Array | None = None  # counted from 1. None: the last.
    ratchet_share: Array | None = None

    def dispatch_price(self, charge: Charge) -> Batch:
        """The price of an energy charge that the dispatch sees."""
        *earlier, price = self.prices[charge.path]
        if self.dispatch_tier is not None:
            for tier, tier_price in reversed(list(enumerate(earlier, 1))):
                price = jnp.where(self.dispatch_tier <= tier, tier_price, price)
        return price


class Meters:
    """A tariff in a step. The state is the month's peak import so far, in each window."""

    def __init__(self, tariff: Tariff, rates: Rates) -> None:
        self._tariff = tariff
        self._prices = {charge: rates.dispatch_price(charge) for charge in tariff.energy}
        self._shave_above_kw = {
            charge: rates.shave_above_kw[charge.path]
            for charge in tariff.demand
            if charge.path in rates.shave_above_kw
        }
        self.peak_names = {
            window: f"peak_kw_{window}" if window else "peak_kw" for window in tariff.peak_windows
        }

    @staticmethod
    def schedule(calendar: Calendar, time_series: TimeSeries) -> Calendar:
        """The calendar in which a month's peak counts once, whatever the steps' weights are."""

        def once(weight: Array) -> Array:
            weight = weight * (time_series.length / HOURS_PER_YEAR)
            return weight if time_series.weights is None else weight / time_series.weights

        return calendar._replace(
            month_weight=None if calendar.month_weight is None else once(calendar.month_weight),
            sum_weights={key: once(weight) for key, weight in calendar.sum_weights.items()},
        )

    def with_energy_charges(self, price: Array, inputs: ComponentInputs) -> Array:
        """The price of a kWh in this step."""
        charges = (rate * share_of_step(charge, inputs) for charge, rate in self._prices.items())
        return total([price, *charges])

    def shaving_limit_kw(self, limit_kw: Array, inputs: ComponentInputs) -> Array:
        """The lowest of `limit_kw` and the limits of the demand charges that apply in this step."""
        for charge, charge_kw in self._shave_above_kw.items():
            applies = share_of_step(charge, inputs) > 0
            limit_kw = jnp.where(applies, minimum(charge_kw, limit_kw), limit_kw)
        return limit_kw

    def advance(self, state: State, inputs: ComponentInputs, flows: Flows) -> tuple[State, Flows]:
        """The next peaks, and the meters' flows. Those that no bill reads are never computed."""
        tariff, calendar, import_kw = self._tariff, inputs.schedule, flows["import_kw"]
        peaks_kw = {}
        for window, name in self.peak_names.items():
            share = inputs.series.get(window_key(window))
            metered_kw = import_kw if share is None else jnp.where(share > 0, import_kw, 0)
            peaks_kw[window] = maximum(state[name], metered_kw)
        readings = {
            sum_key(number, window): peaks_kw[window] * calendar.sum_weights[key]
            for number, charge in enumerate(tariff.demand)
            for window in charge.seasons
            if (key := sum_key(number, window)) in calendar.sum_weights
        }
        if tariff.reads_months:
            meters = {("peak", w): kw * calendar.month_weight for w, kw in peaks_kw.items()}
            meters |= self._energy_meters(inputs, flows)
            for month in tariff.months:
                is_now = calendar.month == month
                for (meter, window), value in meters.items():
                    readings[reading_key(meter, window, month)] = jnp.where(is_now, value, 0)
        state = {
            name: peaks_kw[window] * calendar.month_continues
            for window, name in self.peak_names.items()
        }
        return state, readings

    def _energy_meters(self, inputs: ComponentInputs, flows: Flows) -> dict[tuple[str, int], Array]:
        """The flows of energy and of money that are added up for each month."""
        tariff, meters = self._tariff, dict[tuple[str, int], Array]()
        if windows := {w for charge in tariff.energy if charge.has_tiers for w in charge.seasons}:
            powers_kw = {"import": flows["import_kw"]}
            if tariff.net_metering:
                powers_kw["net"] = flows["import_kw"] - flows["export_kw"]
            for window in sorted(windows | {ALL_HOURS}):
                share = inputs.series.get(window_key(window))
                meters |= {(meter, window): scaled(kw, share) for meter, kw in powers_kw.items()}
        if tariff.has_monthly_minimum and tariff.net_metering:
            meters["net paid", ALL_HOURS] = flows["paid"] - flows["netted"]
        elif tariff.has_monthly_minimum:
            meters |= {(meter, ALL_HOURS): flows[meter] for meter in ("paid", "earned")}
        return meters
