"""Turbine power curves."""

import csv
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import InputError, unknown, within
from ..scenario.inputs import CurveInput
from .cells import as_numbers, decimal_mark, is_number, parse_numbers
from .files import Files
from .table import Table, matching, read_table
from .units import POWER, SPEED, Quantity, settle_unit, stated_unit

_MOST_POINTS, _MOST_KW = 500, 50_000
_STEP_M_S = 0.005  # a ramp as short as this is a step; float32 couldn't follow its slope


def read_curve(path: str, given: CurveInput, files: Files) -> tuple[np.ndarray, ...]:
    """The fields of `kernels.wind.PowerCurve`."""
    with within(path):
        if given.file is None:
            speed, power = as_numbers(given.speed_m_s), as_numbers(given.power_kw)
        else:
            with within(given.file):
                speed, power = _from_library(given, files) or _from_table(
                    read_table(given, files), given.unit
                )
        if len(speed) != len(power) or not 2 <= len(speed) <= _MOST_POINTS:
            raise InputError(
                f"{len(speed)} speeds and {len(power)} powers; "
                f"a curve needs as many of each, from 2 to {_MOST_POINTS}"
            )
        gaps = np.diff(speed)
        if speed[0] < 0 or speed[-1] > SPEED.most or gaps.min() < 0 or gaps.max() < _STEP_M_S:
            raise InputError(f"speeds must rise from row to row, within 0 to {SPEED.most} m/s")
    if power.min() < 0:
        files.warn(f"{path}: standby power (down to {power.min():g} kW) is taken as 0")
        power = np.maximum(power, 0)
    return _ramps_and_steps(speed, power)


def _ramps_and_steps(speed: np.ndarray, power: np.ndarray) -> tuple[np.ndarray, ...]:
    """With no more points than it takes. At a step's own speed, the higher power holds."""
    ramps = np.diff(speed) >= _STEP_M_S
    # Outside its points a curve is zero anyway, so a step from or to zero there needs none.
    live = np.flatnonzero(ramps & (power[:-1] + power[1:] > 0))
    first, last = (live if len(live) else np.flatnonzero(ramps))[[0, -1]]
    speed, power, ramps = speed[first : last + 2], power[first : last + 2], ramps[first : last + 1]
    jumps = np.where(ramps, 0, np.diff(power))
    step_m_s = np.where(jumps > 0, speed[1:] * (1 - 2e-7), speed[:-1])
    kept = np.r_[True, ramps]
    speed, power = speed[kept], (power - np.r_[0, jumps.cumsum()])[kept]
    bent = np.r_[True, np.abs(np.diff(np.diff(power) / np.diff(speed))) > 1e-12, True]
    return speed[bent], power[bent], step_m_s[jumps != 0], jumps[jumps != 0]


def _from_library(given: CurveInput, files: Files) -> tuple[np.ndarray, np.ndarray] | None:
    """A row for each turbine, under its speeds or with lists of both in two cells; or a column."""
    text = files.text(str(given.file), given.encoding, given.sheet, given.turbine or "").content
    separator = max(",;\t", key=text[:100_000].count if ";" not in text[:300] else ";".__eq__)
    try:
        rows = [
            [cell.strip() for cell in row]
            for row in csv.reader(text.split("\n"), delimiter=separator)
        ]
    except csv.Error:
        return None

    def numbers(cells: list[str]) -> np.ndarray:
        mark = given.decimal or decimal_mark(cells) or ".,"[separator == ";"]
        return parse_numbers(pd.Series(cells, name=given.turbine), mark)

    def is_curve(row: list[str]) -> bool:
        listed = any(re.fullmatch(r"[-\d.eE ]+(\|[-\d.eE ]*){2,}", cell) for cell in row)
        return bool(row) and not is_number(row[0]) and (listed or sum(map(is_number, row)) > 5)

    named = list(filter(is_curve, rows))
    if given.turbine is None and (len(named) < 2 or len(named) < sum(map(any, rows)) / 2):
        return None
    if not named:
        table = read_table(given, files)
        place, first = (
            table.find(str(given.turbine)),
            table.kinds.index("number") if "number" in table.kinds else 0,
        )
        kinds = [own * (n in (first, place)) for n, own in enumerate(table.kinds)]
        filled = pd.Series(np.isfinite(table.numbers(place)), table.cells.index)
        return _from_table(replace(table.rows(filled), kinds=kinds), given.unit)
    listed = any("|" in cell for cell in named[-1])
    names = [row[0] for row in named[not listed :]]
    if given.turbine is None and len(names) > 1:
        raise InputError(
            f"it holds {len(names):,} turbines; say which: turbine = one of "
            f"{', '.join(names[:40])}{', ...' * (len(names) > 40)}"
        )
    if not (found := matching(given.turbine or names[0], names)):
        raise InputError(unknown("turbine", given.turbine, names))
    row = named[not listed :][found[0]]
    cells = [own.split("|") for own in row if "|" in own][:2] if listed else [named[0][1:], row[1:]]
    if len(cells) < 2:
        raise InputError(f"{row[0]} needs a list of speeds and one of powers")
    speed, power = (numbers(own[: min(map(len, cells))]) for own in cells)
    known = np.isfinite(speed + power)
    if given.unit is None and power[known].max(initial=0) > _MOST_KW:
        raise InputError(
            f"{row[0]} peaks at {power[known].max():,.0f}, which is no turbine's kW; set "
            'unit = "W"'
        )
    return speed[known], power[known] * POWER.factor(given.unit or "kW")


def _from_table(table: Table, power_unit: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The columns are found by their headings or units, or else are the first two."""
    places = [place for place, kind in enumerate(table.kinds) if kind == "number"]
    if len(places) < 2:
        raise InputError("a power curve needs two columns of numbers: wind speed, then power")

    def take(quantity: Quantity, words: str, given: str | None) -> np.ndarray:
        units = {p: stated_unit(table.names[p], table.units(p), quantity) for p in places}
        fitting = [p for p in places if quantity.named(units[p] or "")]
        fitting += [p for p in places if re.search(words, table.names[p], re.IGNORECASE)]
        place = (fitting or places)[0]
        places.remove(place)
        with within(f"column {table.names[place]!r}"):
            factor = quantity.factor(settle_unit(given, units[place], quantity, 1))
        return table.complete_numbers(place, units[place] or "") * factor

    speed, power = (
        take(SPEED, "speed|veloci", None),
        take(POWER, "power(?!.coef)|output", power_unit),
    )
    order = slice(None, None, -1 if speed[0] > speed[-1] else 1)
    return speed[order], power[order]
