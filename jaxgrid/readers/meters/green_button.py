"""Read Green Button, the XML in which North America's utilities export a meter's readings.

A file may hold several meters, each with several registers. Every register counts as a column.
"""

import re
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from ...errors import InputError, Notice, unknown
from ...scenario.inputs import SeriesInput
from ..documents import is_markup
from ..files import Warn
from ..services.weather_file import Column
from ..table import matching_headings
from ..units import Quantity
from . import Channel
from .espi import AS_CSV, Block, Resource, is_doubtful, number, parse_blocks
from .intervals import LONGEST_READING_S, are_two_series, counter_rises, on_steps, usable_readings
from .meter_clock import in_standard_time

# ESPI's codes. A unit comes with the factor to the unit that is named here.
_UNITS = {"72": ("Wh", 1.0), "38": ("W", 1.0), "31": ("J", 1.0), "42": ("m3", 1.0),
          "119": ("m3", 0.3048**3), "128": ("m3", 3.785411784e-3), "134": ("m3", 1e-3),
          "169": ("therm", 1.0), "61": ("VA", 1.0), "63": ("var", 1.0), "71": ("VAh", 1.0),
          "73": ("varh", 1.0), "29": ("V", 1.0), "5": ("A", 1.0)}  # fmt: skip
_DIRECTIONS = {"0": "delivered", "1": "delivered", "4": "net", "19": "received", "20": "total"}
_COMMODITIES = {"1": "electricity", "2": "electricity", "7": "gas", "8": "gas", "9": "water"}
_SERVICES = {"0": "electricity", "1": "gas", "2": "water", "ELECTRIC": "electricity", "GAS": "gas"}
_COUNTERS = ("1", "2", "3", "9")  # of accumulationBehaviour
_LAST_SECOND = 7e9  # in the year 2191


class _Kind(NamedTuple):
    """The quantity that a register measures."""

    usage_point: Resource | None
    commodity: str
    direction: str
    unit: str  # empty if the file states none
    is_counter: bool
    is_coarse: bool  # its readings are longer than a step may be


class _Register(NamedTuple):
    kind: _Kind
    readings: np.ndarray  # as in `Block`, but complete and scaled
    clock: dict[str, str]


def is_green_button(text: str) -> bool:
    pattern = r"naesb\.org/espi|<(\w+:)?Interval(Block|Reading)\b"
    return is_markup(text) and re.search(pattern, text[:500_000]) is not None


def _unit(block: Block) -> tuple[str, float]:
    """Return a block's unit, and the factor on its values."""
    code, named = block.fields.get("uom"), block.fields.get("unitOfMeasure", "")
    unit, factor = _UNITS.get(code, (f"unit {code}", 1.0)) if code else (named, 1.0)
    exponent = number(block.fields, "powerOfTenMultiplier", 0)
    if abs(exponent) > 12:
        raise InputError(f"a powerOfTenMultiplier of {exponent:g} can't be real; {AS_CSV}")
    return unit, factor * 10**exponent


def _completed(block: Block, factor: float) -> np.ndarray:
    """Return a block's readings, with the times and the quality that it gives for them all."""
    starts, seconds, values, doubtful = block.readings.T
    stated_s = number(block.fields, "intervalLength", number(block.fields, "secondsPerInterval"))
    if np.isnan(stated_s) and len(spans_s := np.diff(np.unique(starts))):
        stated_s = np.median(spans_s)
    seconds = np.where(np.isnan(seconds), stated_s, seconds)
    if np.isnan(starts).all():
        starts = number(block.fields, "start") + np.cumsum(seconds) - seconds
    starts = np.where(starts > 1e11, starts / 1000, starts)  # from milliseconds
    if not ((starts > 0) & (seconds >= 0) & (starts + seconds < _LAST_SECOND)).all():
        raise InputError(f"a reading has no real start or duration; {AS_CSV}")
    doubtful = np.maximum(doubtful, is_doubtful(block.fields.get("defaultQuality", "")))
    return np.column_stack([starts, seconds, values * factor, doubtful])


def _kind(block: Block, unit: str, seconds: np.ndarray) -> _Kind:
    fields, point = block.fields, block.usage_point
    if (code := fields.get("commodity", "0")) != "0":
        commodity = _COMMODITIES.get(code, f"commodity {code}")
    else:
        service = point.fields.get("kind", "0") if point else fields.get("serviceType", "0")
        commodity = _SERVICES.get(service, f"service {service}")
    code = fields.get("flowDirection", "0")
    direction = _DIRECTIONS.get(code, f"direction {code}")
    is_counter = fields.get("accumulationBehaviour") in _COUNTERS
    is_coarse = bool(seconds.min() > LONGEST_READING_S)
    return _Kind(point, commodity, direction, unit, is_counter, is_coarse)


def _registers(blocks: list[Block]) -> list[_Register]:
    """Join the blocks of each kind. A file may have a MeterReading for each day or each bill."""
    parts = defaultdict[_Kind, dict[Resource | None, list[np.ndarray]]](lambda: defaultdict(list))
    clocks, points = {}, dict[object, Resource | None]()
    for block in blocks:
        unit, factor = _unit(block)
        readings = _completed(block, factor)
        if point := block.usage_point:  # which a file may repeat
            same = points.setdefault((point.address or point, point.title), point)
            block = block._replace(usage_point=same)
        kind = _kind(block, unit, readings[:, 1])
        parts[kind][block.meter_reading].append(readings)
        clocks[kind] = block.clock
    registers = []
    for kind, by_meter_reading in parts.items():
        separate = [np.vstack(arrays) for arrays in by_meter_reading.values()]
        joined = np.vstack(separate)
        for readings in separate if are_two_series(joined) else [joined]:
            registers.append(_Register(kind, readings, clocks[kind]))
    return registers


def _headings(registers: list[_Register]) -> list[str]:
    """Name each register, such as "electricity delivered (Wh)", with its meter if need be."""
    points = list(dict.fromkeys(register.kind.usage_point for register in registers))
    headings, counts = [], Counter[str]()
    for kind, _, _ in registers:
        words = [kind.commodity, kind.direction, "counter" * kind.is_counter]
        words.append("totals" * kind.is_coarse)
        if len(points) > 1:
            title = kind.usage_point.title[:60] if kind.usage_point else ""
            printable = "".join(filter(str.isprintable, title))
            words.insert(0, f"{printable or f'meter {points.index(kind.usage_point) + 1}'}:")
        name, unit = " ".join(filter(None, words)), f" ({kind.unit})" if kind.unit else ""
        counts[name + unit] += 1
        count = counts[name + unit]
        headings.append(f"{name} {count}{unit}" if count > 1 else name + unit)
    return headings


def _listed(headings: list[str], indices: list[int]) -> str:
    return ", ".join(f"{index + 1} ({headings[index]!r})" for index in indices[:24])


def _named(name: str, headings: list[str]) -> int:
    """Return the index of the register with this heading, or at this position from 1."""
    if name.isdecimal() and 1 <= int(name) <= len(headings):
        return int(name) - 1
    if len(matches := matching_headings(name, headings)) > 1:
        raise InputError(
            f"{name!r} fits several; set column to one of {_listed(headings, matches)}"
        )
    if not matches:
        raise InputError(unknown("column", name, headings))
    return matches[0]


def _select(
    kinds: list[_Kind], headings: list[str], settings: SeriesInput, quantity: Quantity, warn: Warn
) -> list[int]:
    """Return the registers that the scenario names, or else the one of what the site draws."""
    if settings.columns:
        named = [_named(name, headings) for name in settings.columns]
        if len(set(named)) < len(named):
            raise InputError("column names one of them twice")
        return named
    everything, texts = list(range(len(kinds))), [text.casefold() for text in settings.row_texts]
    if not (held := [i for i in everything if all(t in headings[i].casefold() for t in texts)]):
        listed = _listed(headings, everything)
        raise InputError(f"no row holds {settings.rows!r}; instead set column to one of {listed}")
    commodity = "water" if quantity.canonical("m3") else "electricity"
    ranks = {
        index: (
            kind.is_coarse,
            kind.direction != "delivered",
            quantity.canonical(kind.unit) not in quantity.per_step,  # W may be a step's peak
            kind.is_counter,
        )
        for index in held
        if (kind := kinds[index]).commodity == commodity
        and (not kind.unit or quantity.canonical(kind.unit))
        and (texts or kind.direction in ("delivered", "net"))
    }
    if not ranks:
        raise InputError(
            f"it has no readings of {commodity} that is delivered, only {_listed(headings, held)}; "
            f"download those of the {commodity} meter"
        )
    # The best rank of each meter: the sort puts it last, where it replaces the others.
    best_at = {kinds[i].usage_point: ranks[i] for i in sorted(ranks, key=ranks.__getitem__)[::-1]}
    best = [index for index, rank in ranks.items() if rank == best_at[kinds[index].usage_point]]
    best = [index for index in best if not kinds[index].is_coarse] or best[:1]
    if len(best) > 1:
        raise InputError(
            f"it has several meters; set column to one of {_listed(headings, best)}, or add them "
            f"up with column = {[index + 1 for index in best]}"
        )
    if others := [index for index in held if index not in best]:
        cause = f"{headings[best[0]]!r} is taken, and not {_listed(headings, others)}"
        warn(Notice(cause, "column picks others"))
    return best


def _channel(
    register: _Register, heading: str, settings: SeriesInput, quantity: Quantity, warn: Warn
) -> Channel:
    kind, readings, clock = register
    if not (kind.unit or settings.unit):
        raise InputError('no ReadingType states a unit; set unit, which is usually "Wh"')
    if (unit := quantity.canonical(kind.unit or settings.unit or "")) is None:
        raise InputError(f"{heading!r} can't be read as {quantity.unit}; remove column")
    readings, meter_clock = in_standard_time(readings, clock, settings.timezone, warn)
    is_amount = unit in quantity.per_step
    if kind.is_counter and is_amount and settings.cumulative is not False:
        readings = counter_rises(readings)
    if settings.cumulative:
        raise InputError("the file itself says whether it has a counter; remove cumulative")
    times, step_s, values = on_steps(usable_readings(readings, warn), is_amount)
    if len(values) < 2:
        raise InputError("it has only one reading; download a longer period")
    if kind.direction == "received" and not (values > 0).any():
        values = -values
    if kind.direction == "net" and (exports := int((values < 0).sum())):
        warn(Notice(f"the readings are net of exports, and {exports:,} negative ones count as 0"))
        values = np.maximum(values, 0)
    if settings.unit is None:  # as a rate, so that files with different steps can be joined
        values, unit = values * quantity.factor(unit, step_s / 3600), quantity.unit
    return Channel(Column(values, heading, unit), meter_clock.stamps(times))


def read_green_button(
    text: str, settings: SeriesInput, quantity: Quantity, warn: Warn
) -> list[Channel]:
    """Return the registers of a file that add up to the series."""
    if not (quantity.canonical("kWh") or "m3" in quantity.per_step):
        raise InputError(
            f"it has a meter's readings (Green Button), and no values in {quantity.unit}; "
            "name another file"
        )
    if not (registers := _registers(parse_blocks(text))):
        raise InputError(
            "this Green Button file has no IntervalReading, as one of an account or of bills has "
            "none; download the usage by the hour or by 15 minutes"
        )
    headings = _headings(registers)
    selected = _select([kind for kind, _, _ in registers], headings, settings, quantity, warn)
    return [_channel(registers[i], headings[i], settings, quantity, warn) for i in selected]
