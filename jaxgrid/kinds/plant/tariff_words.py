"""A tariff in words, for a report's assumptions and for `jaxgrid check`."""

import calendar
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ...quantities import amount, joined, number, with_currency
from ...scenario.numbers import LARGEST, Number, Range, highest, lowest
from .tariff import Charge, EnergyCharge, Ratchet
from .utility_keys import UtilityKeys


def _value(value: Number) -> str:
    low, high = number(lowest(value), 5), number(highest(value), 5)
    return low if low == high else f"{low} to {high}"


def _runs(flags: np.ndarray) -> list[list[int]]:
    """The start and the end of each run of true values."""
    return np.flatnonzero(np.diff(np.pad(flags, 1))).reshape(-1, 2).tolist()


def _spans(indices: Sequence[int], names: Sequence[str]) -> str:
    """Name months or weekdays by their runs, as in "Jan-Apr, Nov-Dec"."""
    pairs = _runs(np.isin(range(len(names)), indices))
    return ", ".join("-".join(dict.fromkeys([names[a], names[b - 1]])) for a, b in pairs)


def _week_in_words(week: np.ndarray) -> str:
    days = defaultdict[str, list[int]](list)
    for weekday, minutes in enumerate(week):
        times = ("-".join(f"{t // 60:02}:{t % 60:02}" for t in pair) for pair in _runs(minutes))
        if minutes.any():
            days["all day" if minutes.all() else ", ".join(times)].append(weekday)
    return " and ".join(
        hours if len(weekdays) == 7 else f"{_spans(weekdays, list(calendar.day_abbr))} {hours}"
        for hours, weekdays in days.items()
    )


def _times_in_words(charge: Charge) -> str:
    months = defaultdict[str, list[int]](list)
    for month, week in enumerate(charge.mask()):
        if week.any():
            months[_week_in_words(week)].append(month)
    return "; ".join(
        hours if len(season) == 12 else f"{_spans(season, calendar.month_abbr[1:])} {hours}"
        for hours, season in months.items()
    )


def _prices_in_words(charge: Charge, currency: str) -> str:
    units = {"up_to_kw": "kW", "up_to_kwh": "kWh", "up_to_kwh_per_kw": "kWh/kW"}
    per_day = " a day" if isinstance(charge, EnergyCharge) and charge.per_day else ""
    limits = {units[key]: values for key in charge.limit_keys if (values := getattr(charge, key))}
    unit = with_currency(getattr(charge.declaration(charge.price_key), "unit", ""), currency)
    *earlier, last = charge.tier_prices
    tiers = []
    for tier, price in enumerate(earlier):
        ends = (
            amount(values[tier], key) for key, values in limits.items() if values[tier] < LARGEST
        )
        tiers.append(f"{_value(price)} up to {' or '.join(ends)}{per_day}")
    return ", then ".join([*tiers, f"{_value(last)} {unit}"])


def _ratchet_in_words(ratchet: Ratchet) -> str:
    share = " to ".join(
        dict.fromkeys(amount(end(ratchet.share), "fraction") for end in (lowest, highest))
    )
    words = f"{share} of the highest peak of the last {ratchet.lookback_months} months"
    names = [calendar.month_abbr[month] for month in ratchet.months or ()]
    return f"{words}, in {joined(names)}" if names else words


def tariff_rows(table: UtilityKeys, currency: str) -> Iterator[tuple[str, str]]:
    """The tariff's name, its charges and its ratchet, each after a heading."""
    if table.tariff:
        yield "Tariff", table.tariff.title or table.tariff.file
    for path, charge in table.charges.items():
        kind, _, name = path.partition(".")
        heading = kind.replace("_", " ").capitalize() + (f" ({name})" if name else "")
        yield heading, f"{_prices_in_words(charge, currency)}; {_times_in_words(charge)}"
    if table.ratchet:
        yield "Ratchet", _ratchet_in_words(table.ratchet)


def other_term_rows(table: UtilityKeys, currency: str) -> Iterator[tuple[str, str]]:
    """The remaining terms that a tariff's file can set."""
    for key in ("price", "export_price", "fixed_charge_per_month", "minimum_bill_per_month",
                "minimum_bill_per_year"):  # fmt: skip
        value, declared = getattr(table, key), table.declaration(key)
        if isinstance(value, list):
            prices = [period.price for period in value]
            value = Range(min(prices), max(prices))
        if declared and isinstance(value, float | Range) and (lowest(value) or highest(value)):
            unit = with_currency(declared.unit, currency)
            yield declared.words.capitalize(), f"{_value(value)} {unit}"
    if table.net_metering:
        yield "Exports", "net metering"
