"""Turn the keys of `[utility]` into the kernel's tariff, its calendar and its rates."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...kernels.plant.components import tariff as kernel
from ...scenario.numbers import Range
from .component import KernelInputs
from .periods import BillingMonths, WallClock, billing_months
from .site import SiteData
from .tariff import Charge, DemandCharge, EnergyCharge, price_keys
from .utility_keys import UtilityKeys

_FLAT_KEY = "demand_charge_per_kw_month"


class _Windows:
    """Numbers the different sets of hours of the week in which the charges apply."""

    def __init__(self) -> None:
        self._numbers: dict[bytes, int] = {}
        self.weeks: dict[int, np.ndarray] = {}  # as [weekday, minute of the day]

    def number(self, week: np.ndarray) -> int | None:
        if not week.any():
            return None
        if week.all():
            return kernel.ALL_HOURS
        number = self._numbers.setdefault(week.tobytes(), len(self._numbers) + 1)
        self.weeks[number] = week
        return number


def _kernel_charge(path: str, charge: Charge, windows: _Windows) -> kernel.Charge:
    prices = tuple(None if isinstance(price, Range) else price for price in charge.tier_prices)
    return kernel.Charge(path, charge.price_key, prices, tuple(map(windows.number, charge.mask())))


def _charges(
    table: UtilityKeys, windows: _Windows
) -> tuple[tuple[kernel.Charge, ...], tuple[kernel.Charge, ...]]:
    """The charges on energy, and those on demand."""
    energy, demand, has_ratchet = [], [], table.ratchet is not None
    if (rate := table.demand_charge_per_kw_month) is not None:
        always = (kernel.ALL_HOURS,) * 12
        flat = kernel.Charge("", _FLAT_KEY, (1.0,), always, ratcheted=has_ratchet)
        demand.append(flat._replace(factors=tuple(rate)) if isinstance(rate, list) else flat)
    for path, charge in table.charges.items():
        terms = _kernel_charge(path, charge, windows)
        if isinstance(charge, EnergyCharge):
            limits, per_kw = tuple(charge.up_to_kwh or ()), tuple(charge.up_to_kwh_per_kw or ())
            energy.append(
                terms._replace(limits=limits, limits_per_kw=per_kw, per_day=charge.per_day)
            )
        elif isinstance(charge, DemandCharge):
            ratcheted = has_ratchet and charge.is_ratcheted
            demand.append(terms._replace(limits=tuple(charge.up_to_kw or ()), ratcheted=ratcheted))
    return tuple(energy), tuple(demand)


def _sum_weights(tariff: kernel.Tariff, months: BillingMonths) -> dict[str, np.ndarray]:
    """The weights of the peaks, for the demand charges that are not billed by month."""
    weights = {}
    for number, charge in enumerate(tariff.demand):
        for window, season in () if tariff.is_billed_by_month(charge) else charge.seasons.items():
            rates = np.isin(range(12), season) * np.array(charge.factors)
            # A month that the time series lacks has the mean of the other months' peaks.
            rates += np.delete(rates, tariff.months).sum() / len(tariff.months)
            weights[kernel.sum_key(number, window)] = months.end_shares * rates[months.months]
    return weights


def _calendar(tariff: kernel.Tariff, months: BillingMonths) -> kernel.Calendar:
    has_peaks, by_month = bool(tariff.peak_windows), tariff.reads_months
    columns: dict[str, Any] = {  # NumPy arrays, until the engine puts them on a device
        "month": months.months * 1.0 if by_month else None,
        "month_continues": (months.end_shares == 0) * 1.0 if has_peaks else None,
        "month_weight": months.end_shares if has_peaks and by_month else None,
        "sum_weights": _sum_weights(tariff, months),
        "seasons": {
            kernel.season_key(season): np.isin(months.months, season) * 1.0
            for charge in (*tariff.energy, *tariff.demand)
            for season in charge.seasons.values()
            if len(season) < 12
        },
    }
    return kernel.Calendar(**columns)


def prepare_billing(
    table: UtilityKeys, site: SiteData, path: str, clock: WallClock
) -> kernel.Tariff:
    """Make the kernel's tariff, and put its windows and its calendar into the time series."""
    windows, months = (
        _Windows(),
        billing_months(clock.times[: len(site.times)], site.load.step_minutes),
    )
    energy, demand = _charges(table, windows)
    tariff = kernel.Tariff(
        table.net_metering,
        energy,
        demand,
        ratchet=tuple(map(table.ratchet.binding_months, range(12))) if table.ratchet else (),
        has_monthly_minimum=table.minimum_bill_per_month is not None,
        days=tuple(months.days.tolist()),
        repeats=tuple(months.repeats.tolist()),
        wraps=months.wraps,
    )
    for number, week in windows.weeks.items():
        shares = clock.step_means(np.broadcast_to(week, (12, *week.shape)))
        site.time_series.series[path][kernel.window_key(number)] = shares
    if energy or demand or tariff.has_monthly_minimum:
        site.time_series.schedules[path] = _calendar(tariff, months)
    return tariff


def rates_of(tariff: kernel.Tariff, inputs: KernelInputs) -> kernel.Rates:
    """The charges' numbers for a batch of designs. A price that has none is as it was stated."""

    def numbers(charge: kernel.Charge) -> Mapping[str, Any]:
        return inputs.inner_table(charge.path) if charge.path else inputs.arguments()

    prices, shave_above_kw = {}, {}
    for charge in (*tariff.energy, *tariff.demand):
        given, keys = numbers(charge), price_keys(charge.price_key, len(charge.prices))
        prices[charge.path] = tuple(map(given.get, keys, charge.prices))
        if charge.path and "shave_above_kw" in given:
            shave_above_kw[charge.path] = given["shave_above_kw"]
    ratchet_share = inputs.inner_table("ratchet").get("share")
    return kernel.Rates(
        prices, shave_above_kw, inputs.arguments().get("dispatch_tier"), ratchet_share
    )
