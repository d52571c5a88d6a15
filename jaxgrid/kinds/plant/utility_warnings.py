"""The warnings about the clock, the prices and the charges of `[utility]`."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from ...kernels.plant.time_series import HOURS_PER_YEAR
from ...readers.series import Series
from ...readers.zones import zone_label
from ...scenario.numbers import highest, lowest
from .component import Component
from .periods import Period, WallClock
from .site import SiteData
from .utility_keys import UtilityKeys


def warn_of_utility(
    table: UtilityKeys, site: SiteData, path: str, clock: WallClock, inputs: Mapping[str, Series]
) -> None:
    """Record all warnings, once the table's series are on the load's steps."""
    periods = list(table.outage_periods)
    for price in (table.price, table.export_price):
        periods += price if isinstance(price, list) else []
    for charge in table.charges.values():
        periods += charge.periods or []
    _warn_of_weekdays(site, path, periods, inputs)
    by_hour = any(period.to_hour - period.from_hour < 24 for period in periods)
    if by_hour or any(series.daily for series in inputs.values()):
        _warn_of_clocks(table, site, path, clock)
    _warn_of_prices(table, site, path, clock)
    _warn_of_charges(table, site, path)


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


def _warn_of_clocks(table: UtilityKeys, site: SiteData, path: str, clock: WallClock) -> None:
    load, site_hours, leads = site.load, site.timeline.offset_hours, clock.lead_minutes
    if not table.timezone:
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


def _warn_of_prices(table: UtilityKeys, site: SiteData, path: str, clock: WallClock) -> None:
    if highest(table.export_kw):
        _warn_of_export_prices(table, site, path, clock)
    else:
        for key in sorted(table.model_fields_set & {"export_price", "net_metering"}):
            site.files.warn(f"{path}.{key} has no effect, as {path}.export_kw is 0")
    _warn_of_paid_filling(table, site, path)
    emissions_matter = (
        "co2_kg" in str(site.scenario.search.to_dict())
        or "project.co2_price_per_tonne" in site.scenario.numbers()
    )
    if emissions_matter and "co2_kg_per_kwh" not in table.model_fields_set:
        site.files.warn(f"{path}.co2_kg_per_kwh is not given, so imports count as clean")


def _warn_of_paid_filling(table: UtilityKeys, site: SiteData, path: str) -> None:
    """A store with a given first level returns to it whenever the series repeats."""
    by_step = site.time_series.series[path]
    price = by_step["price"].min() if "price" in by_step else lowest(table.price)
    level_paths = {
        prefix + store.initial_level_key
        for prefix, store in site.scenario.walk()
        if isinstance(store, Component) and store.initial_level_key
    }
    levels = [key for key in site.scenario.numbers() if key in level_paths]
    repeats = HOURS_PER_YEAR / (len(site.times) * site.step_hours)
    if price < 0 and levels and repeats > 1.5:
        site.files.warn(
            f"{path}.price is negative at times, and {levels[0]} holds in each of the series' "
            f"{repeats:.0f} repeats in a year, so the plant may be paid each time for filling a "
            "store that it never empties",
            f"remove {' and '.join(levels)}, or give a whole year",
        )


def _warn_of_export_prices(table: UtilityKeys, site: SiteData, path: str, clock: WallClock) -> None:
    by_step = site.time_series.series[path]
    price = by_step["price"] if "price" in by_step else lowest(table.price)
    for charge in table.energy_charge.values():
        price = price + min(map(lowest, charge.tier_prices)) * clock.step_means(charge.mask())
    series = by_step.get("export_price")
    highest_earned = highest(table.export_price) if series is None else series
    lowest_earned = lowest(table.export_price) if series is None else series.min()
    # An export that earns nothing is no reason to build, however low the price of imports.
    lowest_paid = np.maximum(price, 0) * lowest(table.price_scale)
    if share := np.mean(highest_earned > lowest_paid):
        site.files.warn(
            f"{path}.export_price is above {path}.price {share:.0%} of the time, so a search "
            "builds plant just to sell",
            "check that, and any cap on what is paid for. Only a surplus is exported",
        )
    if table.net_metering and lowest_earned < 0:
        site.files.warn(
            f"{path}.export_price can be negative, but with net_metering a surplus is exported "
            f"whenever {path}.price is not negative; exports beyond those that are netted "
            "then cost money"
        )


def _warn_of_charges(table: UtilityKeys, site: SiteData, path: str) -> None:
    window, step = table.demand_window_minutes, site.load.step_minutes
    if table.has_demand_charge and window and window != step:
        site.files.warn(
            f"the utility meters peaks over {window:g} minutes and the steps have {step:g}, so "
            f"the peaks that are billed here are too {'low' if window < step else 'high'}",
            f"give a load that was measured in steps of {window:g} minutes",
        )
    for name, charge in table.charges.items():
        rises = any(highest(new) > lowest(old) for old, new in pairwise(charge.tier_prices))
        if rises and getattr(charge, "up_to_kwh_per_kw", None):
            site.files.warn(
                f"the price of {path}.{name} rises with the kWh for each kW, so a higher peak buys "
                "more cheap energy, and a search may raise the peak",
                "check the order of the tiers",
            )
    has_tiers = any(len(charge.tier_prices) > 1 for charge in table.charges.values())
    if (has_tiers or table.has_minimum) and len(site.times) * site.step_hours > 400 * 24:
        site.files.warn(
            "the load has some months more than once, and the tiers and the minimum bill of "
            f"{path} apply to the mean of each",
            'to bill each year by itself, set uncertainty.weather = "years"',
        )
