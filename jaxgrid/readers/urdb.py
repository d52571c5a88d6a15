"""Translate a record of the U.S. Utility Rate Database (URDB) into the keys of `[utility]`.

docs/reference/input-files.md lists what becomes of each field.
"""

import calendar
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from ..errors import InputError, Notice, unknown, within
from ..quantities import joined
from ..scenario.numbers import LARGEST
from .files import Warn

Keys = dict[str, Any]
Day = tuple[int, ...]  # the period of each hour, counted from 0
Schedule = list[tuple[Day, Day]]  # a weekday and a day of the weekend, for each month

_DAYS = (["mon", "tue", "wed", "thu", "fri"], ["sat", "sun"])
_TIMES_PER_MONTH = {"$/month": 1, "$/day": 365 / 12, "$/year": 1 / 12}
_ENERGY_UNITS = ("kWh", "kWh daily", "kWh/kW", "kWh/kW daily")
_IS_NET_METERING = {
    "Net Metering": True,
    "Net Billing Instantaneous": False,
    "Net Billing Hourly": False,
}
# Fields that describe the tariff, or give the unit of another field. None is a charge.
_DESCRIPTIONS = """
    _id label uri name ratename utility utilityname eiaid country sector servicetype description
    source sourceparent sourcereference approved is_default revisions supersedes supercedes
    startdate effectivedate enddate latest_update voltageminimum voltagemaximum voltagecategory
    phasewiring basicinformationcomments energycomments demandcomments energytoulabels
    demandtoulabels demandunits demandrateunit flatdemandunit coincidentrateunit
    coincidentrateschedule fixedchargeunits minchargeunits peakkwcapacityhistory
    peakkwhusagehistory energyweekdayschedule energyweekendschedule demandweekdayschedule
    demandweekendschedule flatdemandmonths lookbackrange lookbackmonths"""
_ELIGIBILITY = """
    peakkwcapacitymin peakkwcapacitymax peakkwhusagemin peakkwhusagemax demandmin demandmax
    energymin energymax"""
# The download of the whole database ends some names in another way than the web service does.
_ENDINGS = {"strux": "structure", "sched": "schedule", "rateunits": "rateunit",
            "flatdemandunits": "flatdemandunit"}  # fmt: skip


class _Tier(NamedTuple):
    price: float
    limit: float | None
    unit: str | None
    sell: float


def _field_name(name: str) -> str:
    name = name.strip().lower()
    endings = (name.removesuffix(old) + new for old, new in _ENDINGS.items() if name.endswith(old))
    return next(endings, name)


def _number(value: Any) -> float:
    try:
        if not isinstance(value, bool) and math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{value!r:.40} is not a number")


def _list(value: object, what: str, length: int | None = None) -> list[Any]:
    if not isinstance(value, list) or not value or len(value) != (length or len(value)):
        has = f"{len(value)} entries" if isinstance(value, list) else f"{value!r:.40}"
        raise InputError(f"it must be a list of {what}, and not {has}")
    return value


def _one_of(text: object, what: str, known: Sequence[str]) -> str:
    """The entry of `known` that `text` is, in any letter case."""
    for name in known:
        if name.lower() == str(text).strip().lower():
            return name
    raise InputError(unknown(what, text, known))


def _agreed(by_field: Mapping[str, float]) -> float:
    """The value that an older field or a newer one gives. 0 stands for an absent field."""
    older, newer = by_field.values()
    if older and newer and not math.isclose(older, newer, rel_tol=1e-3):
        raise InputError(f"{joined(list(by_field))} disagree; remove one from the record")
    return newer or older


def _says_anything(value: object) -> bool:
    if isinstance(value, list | dict):
        return any(map(_says_anything, value.values() if isinstance(value, dict) else value))
    return bool(value)


def _tier(entry: object, field: str, warn: Warn) -> _Tier:
    if not isinstance(entry, Mapping):
        raise InputError(f"{entry!r:.40} should be an object with a rate")
    given = {key.lower(): value for key, value in entry.items() if value not in (None, "")}
    for key in given:
        _one_of(key, "field", ("rate", "adj", "max", "unit", "sell"))
    if given.keys().isdisjoint({"rate", "adj"}):
        warn(Notice(f"a tier of {field} has no rate, so it counts as 0"))
    elif "rate" not in given:
        warn(Notice(f"a tier of {field} has no rate, so its price is only its adj"))
    rate, adj, sell = (_number(given.get(key, 0)) for key in ("rate", "adj", "sell"))
    limit = _number(given["max"]) if "max" in given else None
    if limit is not None and limit >= LARGEST:
        limit = None
    return _Tier(round(rate + adj, 12), limit, given.get("unit"), sell)


def _periods_of(schedule: Schedule, numbers: set[int]) -> list[Keys]:
    """The times in which a schedule has any of these periods, as a scenario writes them."""
    months = defaultdict[tuple[tuple[int, ...], int, int], list[int]](list)
    for month, days in enumerate(schedule, 1):
        kinds_of_day = defaultdict[tuple[int, int], list[int]](list)
        for kind, day in enumerate(days):
            for is_in, group in groupby(
                range(24), [period in numbers for period in day].__getitem__
            ):
                if is_in:
                    hours = list(group)
                    kinds_of_day[hours[0], hours[-1] + 1].append(kind)
        for (start, end), kinds in kinds_of_day.items():
            months[tuple(kinds), start, end].append(month)
    return [
        ({"months": season} if len(season) < 12 else {})
        | ({"weekdays": _DAYS[kinds[0]]} if len(kinds) == 1 else {})
        | ({"from_hour": start, "to_hour": end} if end - start < 24 else {})
        for (kinds, start, end), season in months.items()
    ]


def _energy_limits(tiers: list[_Tier]) -> Keys:
    """The prices of an energy charge, and the keys that end its tiers.

    A tier in kWh/kW that tiers in kWh follow is a heading for those. They end no later than it.
    """
    units = [_one_of(tier.unit or "kWh", "unit", _ENERGY_UNITS) for tier in tiers]
    if len(tiers) == 1:
        return {"price": tiers[0].price}
    units[-1] = units[-2]  # the last tier has no end, so its unit is often left at the default
    if len({unit.endswith("daily") for unit in units}) > 1:
        raise InputError("some tiers are daily and some monthly, which can't be billed")
    keys: Keys = {"per_day": True} if units[0].endswith("daily") else {}
    is_per_kw = ["/kW" in unit for unit in units]
    if len(set(is_per_kw)) == 1:
        key = "up_to_kwh_per_kw" if is_per_kw[0] else "up_to_kwh"
        return keys | {"price": [tier.price for tier in tiers], key: _limits(tiers)}
    if not is_per_kw[0]:
        raise InputError("tiers in kWh come before those in kWh/kW, so their limits are unclear")
    steps, per_kw = [], LARGEST
    for index, tier in enumerate(tiers):
        limit = tier.limit or LARGEST
        if not is_per_kw[index]:
            steps.append((tier.price, limit, per_kw))
        elif index + 1 == len(tiers) or is_per_kw[index + 1]:
            steps.append((tier.price, LARGEST, limit))
        else:
            per_kw = limit
    prices, limits, limits_per_kw = map(list, zip(*steps, strict=True))
    return keys | {
        "price": prices,
        "up_to_kwh": limits[:-1],
        "up_to_kwh_per_kw": limits_per_kw[:-1],
    }


def _limits(tiers: list[_Tier]) -> list[float]:
    limits = [0.0]
    for number, tier in enumerate(tiers[:-1], 1):
        if tier.limit is None or tier.limit <= limits[-1]:
            raise InputError(
                f"tier {number} is not the last, so it needs a max above {limits[-1]:g}"
            )
        limits.append(tier.limit)
    return limits[1:]


class Record:
    """One record. Each method takes the fields that it translates, so those left are not billed."""

    def __init__(self, fields: Mapping[str, Any], warn: Warn) -> None:
        self._fields, self._warn = dict[str, Any](), warn
        for name, value in fields.items():
            if (
                value not in (None, "", [])
                and self._fields.setdefault(_field_name(name), value) != value
            ):
                raise InputError(f"the record has two values for {_field_name(name)}")
        self._sell_prices: dict[int, set[float]] = {}
        self._energy_schedule: Schedule = []

    @property
    def title(self) -> str:
        names = (self._fields.get(key) for key in ("utility", "utilityname", "name", "ratename"))
        printable = ("".join(filter(str.isprintable, str(name))) for name in names if name)
        return ", ".join(printable)[:200]

    def _take_number(self, field: str) -> float:
        with within(field):
            value = _number(self._fields.pop(field, 0))
            if value < 0:
                raise InputError(f"{value:g} is negative")
        return value

    def _structure(self, field: str) -> list[list[_Tier]]:
        """The tiers of each period. An absent field has no periods."""
        periods = []
        with within(field):
            entries = _list(self._fields.pop(field), "periods") if field in self._fields else []
            for number, period in enumerate(entries, 1):
                if isinstance(period, Mapping) and len(period) == 1:  # as in the whole database
                    (period,) = period.values()
                with within(f"period {number}"):
                    periods.append([_tier(t, field, self._warn) for t in _list(period, "tiers")])
        return periods

    def _period_numbers(self, entries: object, what: str, length: int, periods: int) -> Day:
        numbers = [_number(entry) for entry in _list(entries, f"{length} {what}", length)]
        for number in numbers:
            if number not in range(periods):
                raise InputError(f"it names period {number:g}, but they go from 0 to {periods - 1}")
        return tuple(map(int, numbers))

    def _required(self, field: str) -> object:
        if field not in self._fields:
            raise InputError("it is missing, so the rates have no times")
        return self._fields[field]

    def _schedule(self, kind: str, periods: int) -> Schedule:
        def days(field: str) -> Iterator[Day]:
            with within(field):
                for month, row in enumerate(_list(self._required(field), "12 months", 12), 1):
                    with within(calendar.month_name[month]):
                        yield self._period_numbers(row, "hours", 24, periods)

        weekdays, weekends = (list(days(f"{kind}{day}schedule")) for day in ("weekday", "weekend"))
        return list(zip(weekdays, weekends, strict=True))

    def _used(
        self, field: str, structure: list[list[_Tier]], schedule: Schedule
    ) -> Iterator[tuple[int, list[_Tier], Keys]]:
        """Each period that a schedule uses, with its tiers and the key of its times."""
        for index, tiers in enumerate(structure):
            if times := _periods_of(schedule, {index}):
                if tiers[-1].limit and tiers[-1].price:
                    self._warn(
                        Notice(f"the last tier of {field} has a max, but is billed beyond it")
                    )
                yield index, tiers, {} if times == [{}] else {"periods": times}

    def _energy_charges(self) -> list[Keys]:
        field, charges = "energyratestructure", {}
        if not (structure := self._structure(field)):
            return []
        self._energy_schedule = schedule = self._schedule("energy", len(structure))
        for index, tiers, times in self._used(field, structure, schedule):
            with within(f"{field}: period {index + 1}"):
                charges[index] = {"name": f"period_{index + 1}", **times, **_energy_limits(tiers)}
            self._sell_prices[index] = {tier.sell for tier in tiers}
        for month, (weekday, weekend) in enumerate(schedule, 1):
            tiered = [
                charges[i] for i in {*weekday, *weekend} if isinstance(charges[i]["price"], list)
            ]
            keys = ("up_to_kwh", "up_to_kwh_per_kw", "per_day")
            if any(charge.get(key) != tiered[0].get(key) for charge in tiered for key in keys):
                raise InputError(
                    f"{field}: the periods of {calendar.month_name[month]} have tiers with "
                    "different limits, and the record doesn't say which energy fills them"
                )
            if 0 < len(tiered) < len({*weekday, *weekend}):
                self._warn(Notice("only some periods have tiers, and the energy of all fills them"))
        return list(charges.values())

    def _demand_charges(self, field: str, unit_field: str, prefix: str) -> Iterator[Keys]:
        structure = self._structure(field)
        if not any(tier.price for tiers in structure for tier in tiers):
            return
        if prefix == "flat":
            with within("flatdemandmonths"):
                entries = self._required("flatdemandmonths")
                months = self._period_numbers(entries, "months", 12, len(structure))
            schedule: Schedule = [((period,) * 24, (period,) * 24) for period in months]
        else:
            schedule = self._schedule("demand", len(structure))
        stated_unit = self._fields.get(unit_field) or self._fields.get("demandunits") or "kW"
        for index, tiers, times in self._used(field, structure, schedule):
            if not any(tier.price for tier in tiers):
                continue
            with within(f"{field}: period {index + 1}"):
                for unit in (stated_unit, *(tier.unit for tier in tiers if tier.unit)):
                    if str(unit).strip().lower() != "kw":
                        raise InputError(f"demand in {unit!r:.40} can't be billed; only kW can")
                if min(prices := [tier.price for tier in tiers]) < 0:
                    raise InputError("a negative demand charge would pay for raising the peak")
                keys = {"name": f"{prefix}_{index + 1}", **times, "price_per_kw_month": prices}
                yield keys | ({"up_to_kw": _limits(tiers)} if len(tiers) > 1 else {})

    def _older_ratchet_share(self, is_stated: bool) -> float:
        with within(field := "demandratchetpercentage"):
            if not _says_anything(entries := self._fields.pop(field, None)):
                return 0
            shares = {_number(entry or 0) for entry in _list(entries, "12 months", 12)}
            if len(shares) > 1 and not is_stated:
                raise InputError("shares that differ by month can't be billed; set ratchet.share")
        return max(shares)

    def _ratchet(self, stated: object) -> Keys | None:
        """The record's ratchet. `stated` is the scenario's, whose keys will replace these."""
        stated_keys = set(stated) if isinstance(stated, Mapping) else set()
        older = self._older_ratchet_share("share" in stated_keys)
        newer = self._take_number("lookbackpercent")
        if not (share := _agreed({"demandratchetpercentage": older, "lookbackpercent": newer})):
            return None
        if share > 1:
            raise InputError(f"the ratchet's share of {share:g} must be a fraction, such as 0.8")
        ratchet: Keys = {"share": share}
        if months := self._take_number("lookbackrange"):
            ratchet["lookback_months"] = min(math.ceil(months), 11)  # as each year repeats
        if "lookbackmonths" in self._fields:
            with within("lookbackmonths"):
                entries = _list(self._fields["lookbackmonths"], "12 months", 12)
                flags = [_one_of(flag, "value", ("true", "1", "false", "0")) for flag in entries]
            if binding := [month for month, flag in enumerate(flags, 1) if flag in ("true", "1")]:
                ratchet["months"] = binding
        if len(ratchet) == 1 and stated_keys <= {"share"}:
            cause = "the ratchet has no length, and is taken to look back 11 months"
            self._warn(Notice(cause, "if that is wrong, set ratchet.lookback_months"))
        return ratchet

    def _amount(self, old_field: str, new_value: float, new_field: str) -> float:
        """An amount that the older field or the newer one gives."""
        return _agreed({old_field: self._take_number(old_field), new_field: new_value})

    def _amount_and_unit(self, field: str, unit_field: str) -> tuple[float, str]:
        if not (value := self._take_number(field)):
            return 0, "$/month"
        if unit_field not in self._fields:
            self._warn(Notice(f"{field} has no {unit_field}, and is taken to be for a month"))
        with within(unit_field):
            unit = self._fields.get(unit_field, "$/month")
            return value, _one_of(unit, "unit", list(_TIMES_PER_MONTH))

    def _fixed_amounts(self) -> Keys:
        fixed, unit = self._amount_and_unit("fixedchargefirstmeter", "fixedchargeunits")
        fixed *= _TIMES_PER_MONTH[unit]
        least, unit = self._amount_and_unit("mincharge", "minchargeunits")
        yearly, monthly = (
            (least, 0.0) if unit == "$/year" else (0.0, least * _TIMES_PER_MONTH[unit])
        )
        return {
            "fixed_charge_per_month": self._amount(
                "fixedmonthlycharge", fixed, "fixedchargefirstmeter"
            ),
            "minimum_bill_per_month": self._amount("minmonthlycharge", monthly, "mincharge"),
            "minimum_bill_per_year": self._amount("annualmincharge", yearly, "mincharge"),
        }

    def _fuel_adjustments(self) -> list[Keys]:
        with within(field := "fueladjustmentsmonthly"):
            if not _says_anything(entries := self._fields.pop(field, None)):
                return []
            prices = [_number(entry or 0) for entry in _list(entries, "12 months", 12)]
        return [
            {"months": [m for m, other in enumerate(prices, 1) if other == price], "price": price}
            for price in dict.fromkeys(prices)
        ]

    def import_keys(self, stated: Mapping[str, object]) -> Keys:
        """The keys of the bill for imports. `stated` is the scenario's table."""
        if any(t.price for tiers in self._structure("coincidentratestructure") for t in tiers):
            raise InputError(
                "coincidentratestructure: a charge on the demand at the utility's peak can't be "
                "billed, as the record doesn't give the time of that peak"
            )
        energy = self._energy_charges()
        flat = list(self._demand_charges("flatdemandstructure", "flatdemandunit", "flat"))
        timed = list(self._demand_charges("demandratestructure", "demandrateunit", "period"))
        if not (energy or flat or timed):
            raise InputError(
                "the record has no energyratestructure and no demand charge; download it with "
                "all its details, or give the prices as keys"
            )
        ratchet = self._ratchet(stated.get("ratchet"))
        has_billing_demand = bool(flat) or any("up_to_kwh_per_kw" in charge for charge in energy)
        if ratchet and timed:  # the record doesn't say to which charges its ratchet applies
            timed = [charge | {"with_ratchet": not has_billing_demand} for charge in timed]
            where = "no" if has_billing_demand else "every"
            self._warn(
                Notice(
                    f"the ratchet is applied to {where} demand charge by period",
                    "check the tariff's sheet, and set with_ratchet in each demand_charge",
                )
            )
        elif ratchet and not has_billing_demand:
            self._warn(Notice("not billed: the ratchet, as no charge depends on a peak"))
            ratchet = None
        keys = {
            "price": self._fuel_adjustments(),
            "energy_charge": energy,
            "demand_charge": flat + timed,
            "demand_window_minutes": self._take_number("demandwindow"),
            "ratchet": ratchet,
        }
        return {key: value for key, value in (keys | self._fixed_amounts()).items() if value}

    def export_keys(self, stated: Mapping[str, object], can_export: bool) -> Keys:
        """The keys of the exports, but for those that the scenario has `stated`."""
        keys: Keys = {}
        rules, nets = self._fields.pop("dgrules", None), self._fields.pop("usenetmetering", None)
        sells = any(price for prices in self._sell_prices.values() for price in prices)
        if "net_metering" not in stated:
            with within("dgrules"):
                if str(rules).lower() == "buy all sell all":
                    raise InputError(
                        "with Buy All Sell All the plant may not serve the load, which can't be "
                        "billed; to bill a plant behind the meter, set net_metering"
                    )
                if rules:
                    nets = _IS_NET_METERING[_one_of(rules, "rule", list(_IS_NET_METERING))]
            keys["net_metering"] = str(nets).lower() in ("true", "1")
        if not can_export:
            return {}
        if rules == "Net Billing Hourly" and "net_metering" not in stated:
            self._warn(Notice("dgrules nets each hour, but here each step is netted by itself"))
        if "export_price" in stated:
            if sells:
                self._warn(Notice("the sell rates are not used, as export_price is given"))
        elif any(len(prices) > 1 for prices in self._sell_prices.values()):
            raise InputError("sell rates that differ by tier can't be billed; set export_price")
        elif sells:
            by_price = defaultdict[float, set[int]](set)
            for index, (price,) in self._sell_prices.items():
                by_price[price].add(index)
            keys["export_price"] = [
                period | {"price": price}
                for price, numbers in by_price.items()
                for period in _periods_of(self._energy_schedule, numbers)
            ]
        elif not (keys.get("net_metering") or stated.get("net_metering")):
            self._warn(Notice("it has no sell rate, so exports earn nothing", "set export_price"))
        return keys

    def warn_of_the_rest(self, keys: Keys) -> None:
        """Name the fields, and the terms in the record's texts, that none of the `keys` bills."""
        texts = [name for name in self._fields if name.endswith(("description", "comments"))]
        for word in ("minimum", "ratchet"):
            mentions = [name for name in texts if word in str(self._fields[name]).lower()]
            if mentions and not any(key.startswith(word) for key in keys):
                cause = f"not billed: the {word} that is mentioned in {joined(mentions)}"
                self._warn(Notice(cause, "read that text, and add what it says as a key"))
        left = [name for name, value in self._fields.items() if _says_anything(value)]
        limits = [name for name in left if name in _ELIGIBILITY.split()]
        if others := [name for name in left if name not in (*_DESCRIPTIONS.split(), *limits)]:
            names = joined([name if name.isidentifier() else repr(name) for name in others], 20)
            self._warn(Notice(f"not billed: {names}", "add any that matters as a key"))
        if limits:
            values = joined([f"{name} {self._fields[name]!r:.20}" for name in limits])
            self._warn(
                Notice(f"the tariff is only for customers within {values}, which is not checked")
            )
