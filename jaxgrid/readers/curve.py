"""Read a wind turbine's power curve, from lists, a table or a library of turbines."""

import csv
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, unknown, within
from ..scenario.inputs import CurveInput
from .cells import as_numbers, decimal_mark, is_number, parse_numbers
from .documents import refuse_other_documents
from .files import Files
from .rows import Row
from .table import Table, matching_headings, read_table
from .units import POWER, SPEED, Quantity, resolve_unit, stated_unit

_MAX_POINTS = 500
_MAX_TURBINE_KW = 50_000
_MIN_RAMP_M_S = 0.005  # a shorter ramp is a step, because float32 can't resolve its gradient


class Points(NamedTuple):
    speed_m_s: np.ndarray
    power_kw: np.ndarray


def read_curve(path: str, settings: CurveInput, files: Files) -> tuple[np.ndarray, ...]:
    """Read the curve at a dotted path, and return the fields of the wind kernel's `PowerCurve`."""
    with within(path):
        if settings.file is None:
            speed_m_s, power_kw = as_numbers(settings.speed_m_s), as_numbers(settings.power_kw)
        else:
            with within(settings.file):
                points = _from_library(settings, files)
                speed_m_s, power_kw = points or _from_table(
                    read_table(settings, files), settings.unit
                )
        if len(speed_m_s) != len(power_kw) or not 2 <= len(speed_m_s) <= _MAX_POINTS:
            raise InputError(
                f"{len(speed_m_s)} speeds and {len(power_kw)} powers; "
                f"a curve needs as many of each, from 2 to {_MAX_POINTS}"
            )
        spacing = np.diff(speed_m_s)
        out_of_range = speed_m_s[0] < 0 or speed_m_s[-1] > SPEED.maximum
        if out_of_range or spacing.min() < 0 or spacing.max() < _MIN_RAMP_M_S:
            raise InputError(f"speeds must rise from row to row, within 0 to {SPEED.maximum} m/s")
    if power_kw.min() < 0:
        files.warn(f"{path}: standby power (down to {power_kw.min():g} kW) is taken as 0")
        power_kw = np.maximum(power_kw, 0)
    return _ramps_and_steps(speed_m_s, power_kw)


def _ramps_and_steps(speed_m_s: np.ndarray, power_kw: np.ndarray) -> tuple[np.ndarray, ...]:
    """Split a curve into a continuous line, with as few points as possible, and steps in power.

    Returns:
        The speeds and powers of the line's points, and then the speeds and heights of the steps.
    """
    is_ramp = np.diff(speed_m_s) >= _MIN_RAMP_M_S
    # A curve is zero outside its points, so segments without output at either end are dropped.
    productive = np.flatnonzero(is_ramp & (power_kw[:-1] + power_kw[1:] > 0))
    first, last = (productive if len(productive) else np.flatnonzero(is_ramp))[[0, -1]]
    speed_m_s, power_kw = speed_m_s[first : last + 2], power_kw[first : last + 2]
    is_ramp = is_ramp[first : last + 1]

    step_kw = np.where(is_ramp, 0, np.diff(power_kw))
    # A step up comes a little early, so that the higher power holds at the step's speed.
    step_m_s = np.where(step_kw > 0, speed_m_s[1:] * (1 - 2e-7), speed_m_s[:-1])
    on_line = np.r_[True, is_ramp]
    line_m_s, line_kw = speed_m_s[on_line], (power_kw - np.r_[0, step_kw.cumsum()])[on_line]
    gradients = np.diff(line_kw) / np.diff(line_m_s)
    is_corner = np.r_[True, np.abs(np.diff(gradients)) > 1e-12, True]
    return line_m_s[is_corner], line_kw[is_corner], step_m_s[step_kw != 0], step_kw[step_kw != 0]


def _is_curve_row(row: Row) -> bool:
    """Return whether a row has a name and then a curve: many numbers, or lists such as 0|1|2."""
    has_list = any(re.fullmatch(r"[-\d.eE ]+(\|[-\d.eE ]*){2,}", cell) for cell in row)
    return bool(row) and not is_number(row[0]) and (has_list or sum(map(is_number, row)) > 5)


def _from_library(settings: CurveInput, files: Files) -> Points | None:
    """Read one turbine from a file of several. None if the file holds a single curve."""
    turbine = settings.turbine
    text = files.text(str(settings.file), settings.encoding, settings.sheet, turbine or "").content
    refuse_other_documents(text)
    separator = ";" if ";" in text[:300] else max(",;\t", key=text[:100_000].count)
    try:
        reader = csv.reader(text.split("\n"), delimiter=separator)
        rows = [[cell.strip() for cell in row] for row in reader]
    except csv.Error:
        return None
    curve_rows = list(filter(_is_curve_row, rows))
    if turbine is None and len(curve_rows) < max(2, sum(map(any, rows)) / 2):
        return None
    if curve_rows:
        return _from_row_per_turbine(curve_rows, settings, separator)
    return _from_column_per_turbine(read_table(settings, files), str(turbine), settings.unit)


def _from_row_per_turbine(rows: list[Row], settings: CurveInput, separator: str) -> Points:
    """Each row has a list of speeds and one of powers, or the first row has the speeds of all."""
    has_lists = any("|" in cell for cell in rows[-1])
    turbine_rows = rows if has_lists else rows[1:]
    names = [row[0] for row in turbine_rows]
    if settings.turbine is None and len(names) > 1:
        listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
        raise InputError(f"it holds {len(names):,} turbines; say which: turbine = one of {listed}")
    if not (matches := matching_headings(settings.turbine or names[0], names)):
        raise InputError(unknown("turbine", settings.turbine, names))
    row = turbine_rows[matches[0]]
    lists = (
        [cell.split("|") for cell in row if "|" in cell] if has_lists else [rows[0][1:], row[1:]]
    )
    if len(lists) < 2:
        raise InputError(f"{row[0]} needs a list of speeds and one of powers")

    def parse(cells: list[str]) -> np.ndarray:
        mark = settings.decimal or decimal_mark(cells) or ("," if separator == ";" else ".")
        return parse_numbers(pd.Series(cells, name=settings.turbine), mark)

    count = min(len(lists[0]), len(lists[1]))
    speed_m_s, power = parse(lists[0][:count]), parse(lists[1][:count])
    has_both = np.isfinite(speed_m_s + power)
    if settings.unit is None and (peak := power[has_both].max(initial=0)) > _MAX_TURBINE_KW:
        raise InputError(
            f'{row[0]} peaks at {peak:,.0f}, which is no turbine\'s kW; set unit = "W"'
        )
    return Points(speed_m_s[has_both], power[has_both] * POWER.factor(settings.unit or "kW"))


def _from_column_per_turbine(table: Table, turbine: str, power_unit: str | None) -> Points:
    """The first column of numbers has the speeds, and each other one a turbine's powers."""
    power_column = table.find(turbine)
    speed_column = next(iter(table.columns_of_kind("number")), 0)
    kinds = [
        kind if index in (speed_column, power_column) else "empty"
        for index, kind in enumerate(table.kinds)
    ]
    has_power = pd.Series(np.isfinite(table.numbers(power_column)), table.cells.index)
    return _from_table(replace(table.rows(has_power), kinds=kinds), power_unit)


def _from_table(table: Table, power_unit: str | None) -> Points:
    """Find the two columns by their units or headings, or else take the first two of numbers."""
    unused = table.columns_of_kind("number")
    if len(unused) < 2:
        raise InputError("a power curve needs two columns of numbers: wind speed, then power")

    def read_column(quantity: Quantity, heading: str, scenario_unit: str | None) -> np.ndarray:
        units = {i: stated_unit(table.names[i], table.units(i), quantity) for i in unused}
        by_unit = [i for i in unused if quantity.canonical(units[i] or "")]
        by_heading = [i for i in unused if re.search(heading, table.names[i], re.IGNORECASE)]
        index = (by_unit or by_heading or unused)[0]
        unused.remove(index)
        with within(f"column {table.names[index]!r}"):
            factor = quantity.factor(resolve_unit(scenario_unit, units[index], quantity, 1))
        return table.complete_numbers(index, units[index] or "") * factor

    speed_m_s = read_column(SPEED, "speed|veloci", None)
    power_kw = read_column(POWER, "power(?!.coef)|output", power_unit)
    if speed_m_s[0] > speed_m_s[-1]:
        return Points(speed_m_s[::-1], power_kw[::-1])
    return Points(speed_m_s, power_kw)
