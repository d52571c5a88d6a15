"""Pick the values of a series out of a table, as meters and loggers export them.

`registers` picks the rows. `days` unrolls a table with a row for each day; in any other table, the
columns are picked here. `column_units` finds their units. Later, `counters` turns a counter's
readings into amounts.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import InputError, Notice
from ...scenario.inputs import SeriesInput
from ..files import Warn
from ..gaps import markers_to_nan
from ..notes import description
from ..services.weather_file import Column, height_in
from ..stamps import Stamps, read_stamps, refuse_unreadable_times, time_columns
from ..table import Table
from ..units import POWER, PRICE, RIVER, SPEED, Quantity, units_in_text
from .column_units import find_unit
from .days import unroll_days
from .registers import is_export, is_identifier, is_import, select_registers

# The name of a tariff within a heading, such as T1, HT, night or off-peak.
_TARIFF = re.compile(
    r"(?i)(?<![a-z])"
    r"(t(ariff?|arief)?\W?\d|[hn]t|h[pc]|day|night|dag|nacht|(off\W?)?peak|high|low)"
    r"(?![a-z])"
)
_PRICE_WITH_CODE = re.compile(r"-?[\d.,]+\s(?![KMG]WH)([A-Z]{3})")


class Channel(NamedTuple):
    """One of the columns that add up to a series, such as a meter's night tariff."""

    column: Column
    stamps: Stamps | None


def read_channels(
    table: Table, settings: SeriesInput, quantity: Quantity, warn: Warn
) -> list[Channel]:
    """Return the channels of a table that add up to the series."""
    channels = []
    may_add = bool(quantity.per_step) or quantity is RIVER
    for register in select_registers(table, settings.rows, quantity is POWER, warn, may_add):
        stamps = read_stamps(register, settings.day_first)
        if not settings.columns and stamps and (days := unroll_days(register, stamps, warn)):
            unit = find_unit(register, days.first_column, quantity, settings.unit)
            channels.append(Channel(Column(days.values, "", unit), days.stamps))
            continue
        for index in _select_columns(register, settings.columns, quantity, warn):
            heading, unit = (
                register.names[index],
                find_unit(register, index, quantity, settings.unit),
            )
            suffix = _currency_code(register, index, quantity) or unit or ""
            values = register.numbers(index, suffix)
            if stamps is None:
                if settings.step_minutes is None:
                    refuse_unreadable_times(register)
                values = _fit_to_whole_days(values, register, settings.step_minutes or 60, warn)
            height_m = height_in(heading) if quantity is SPEED else None
            channels.append(Channel(Column(values, heading, unit, height_m), stamps))
    return channels


def _currency_code(table: Table, index: int, quantity: Quantity) -> str:
    """Return the currency's code after a column's prices, as in "41.00 EUR", if there is one."""
    cells = table.cells[index].head(100) if quantity.unit == PRICE.unit else ()
    return next((match[1] for cell in cells if (match := _PRICE_WITH_CODE.fullmatch(cell))), "")


def _select_columns(table: Table, names: list[str], quantity: Quantity, warn: Warn) -> list[int]:
    """Return the named columns, or else a load's imports, or else the only column of values."""
    if names:
        named = [table.find(name, warn) for name in names]
        if len(set(named)) < len(named):
            raise InputError("column names one of them twice")
        if left_out := [index for index in _other_tariffs(table, named[0]) if index not in named]:
            listed = ", ".join(f'"{table.names[index]}"' for index in (*named, *left_out))
            warn(
                Notice(
                    f"{table.names[left_out[0]]!r} seems to be another tariff's part",
                    f"to add it, set column = [{listed}]",
                )
            )
        return named

    candidates = _columns_of_values(table, quantity)
    imports = [index for index in candidates if is_import(table.names[index])]
    has_exports = any(is_export(table.names[index]) for index in candidates)
    if quantity is POWER and imports and has_exports:
        differ_only_by_tariff = {imports[0], *_other_tariffs(table, imports[0])} == set(imports)
        if differ_only_by_tariff:
            listed = " plus ".join(repr(table.names[index]) for index in imports)
            warn(Notice(f"the load is taken to be {listed}", "column picks others"))
            return imports
    if len(candidates) != 1:
        listed = ", ".join(repr(table.names[index]) for index in candidates[:40])
        hint = ', or if 1,5 is one number, set decimal = ","' if table.names == ["1", "2"] else ""
        meanings = [meaning for i in candidates[:40] if (meaning := description(table, i))]
        hint += f". In that order, they hold: {'; '.join(meanings)}" if meanings else ""
        raise InputError(f"say which column to read: column = one of {listed}{hint}")
    return candidates


def _columns_of_values(table: Table, quantity: Quantity) -> list[int]:
    """Return the columns of numbers that may hold the series, of which there is at least one."""
    times = time_columns(table).values()
    numeric = [i for i in table.columns_of_kind("number") if not is_identifier(table.names[i])]
    candidates = [i for i in numeric if i not in times and not _is_meter_number(table, i)]
    # A heading such as "T", or a constant, may be the series, unless that stands empty beside it.
    if not candidates and not (table.has_header and "empty" in table.kinds):
        stamp = time_columns(table).get("stamp")
        candidates = [index for index in numeric if index != stamp]
    if not candidates:  # a column of malformed numbers is taken, so that its error names the cell
        texts = (i for i in table.columns_of_kind("text") if i not in times)
        starts = {i: table.cells[i].iloc[0] for i in texts if not is_identifier(table.names[i])}
        candidates = [index for index, cell in starts.items() if re.match(r"\W*\d", cell)]
    if not candidates:
        listed = ", ".join(map(repr, table.names[:40]))
        raise InputError(f"none of its columns holds values: {listed}")
    if len(candidates) == 1:
        return candidates
    meanings = {index: description(table, index) for index in candidates}
    described = [i for i, meaning in meanings.items() if units_in_text(meaning or "", quantity)]
    means = [i for i in described if "(mean)" in str(meanings[i]).lower()]  # and not a day's peak
    return (
        means or described or [i for i in candidates if not _is_all_missing(table, i)] or candidates
    )


def _is_all_missing(table: Table, index: int) -> bool:
    cells = table.cells[index]
    if not cells.iloc[0].strip().startswith("-99") or cells.nunique() > 2:
        return False
    return bool(np.isnan(markers_to_nan(table.numbers(index))).all())


def _other_tariffs(table: Table, index: int) -> list[int]:
    """Return the columns whose headings differ from this column's only in their tariff."""
    stems = [_TARIFF.sub("", name) if _TARIFF.search(name) else None for name in table.names]
    if stems[index] is None:
        return []
    return [i for i in table.columns_of_kind("number") if i != index and stems[i] == stems[index]]


def _is_meter_number(table: Table, index: int) -> bool:
    """Return whether a column repeats one long whole number."""
    cells = table.cells[index].head(100)
    is_constant = len(cells) > 2 and cells.nunique() == 1
    return is_constant and bool(re.fullmatch(r'[="\']*\d{7,}(\.0)?"?', cells.iloc[0]))


def _fit_to_whole_days(
    values: np.ndarray, table: Table, step_minutes: float, warn: Warn
) -> np.ndarray:
    """Drop a total or a numeric heading, or count empty lines as gaps, if that makes whole days.

    Without time stamps, only the number of rows can tell these from values.
    """

    def is_whole_days(row_count: int) -> bool:
        return row_count * step_minutes % 1440 == 0

    if len(values) > 2 and is_whole_days(len(values) - 1):
        if np.isclose(values[-1], np.nansum(values[:-1]), rtol=1e-3):
            warn(Notice("the last row is the total of the others, and is left out"))
            return values[:-1]
        is_index_or_year = values[0] in (0, 1, *range(1990, 2100))
        # pandas writes the heading 0 above a series without a name.
        is_flags = values[0] == 0 and bool(np.isin(values, (0, 1)).all())
        if (
            not table.has_header
            and is_index_or_year
            and (is_flags or np.mean(values % 1 > 0) > 0.5)
        ):
            warn(Notice(f"the first row, {values[0]:g}, is taken for a heading"))
            return values[1:]
    blanks = table.blank_lines
    if not len(blanks) or is_whole_days(len(values)):
        return values
    if not is_whole_days(len(values) + len(blanks)):
        warn(Notice(f"{len(blanks):,} empty lines are skipped, from line {blanks[0]} on"))
        return values
    return np.insert(values, np.searchsorted(table.cells.index, blanks), np.nan)


def join_channels(channels_by_file: list[list[Channel]], quantity: Quantity) -> list[Channel]:
    """Join each channel across several files, by their stamps or else in the files' order."""
    return [_join(pieces, quantity) for pieces in zip(*channels_by_file, strict=True)]


def _join(pieces: tuple[Channel, ...], quantity: Quantity) -> Channel:
    first = pieces[0]
    if len(pieces) == 1:
        return first
    units = {quantity.canonical(column.unit or "") or column.unit for column, _ in pieces}
    if len(units) > 1:
        listed = ", ".join(sorted(unit or "none" for unit in units))
        raise InputError(f"the files state different units: {listed}")
    values = [column.values for column, _ in pieces]
    all_stamps = [stamps for _, stamps in pieces if stamps and stamps.dated]
    if not all_stamps:
        return Channel(first.column._replace(values=np.concatenate(values)), None)
    conventions = {(stamps.offset_hours is None, bool(stamps.ending)) for stamps in all_stamps}
    if len(all_stamps) < len(pieces) or len(conventions) > 1:
        raise InputError("the files tell the time in different ways; export them alike")
    order = sorted(range(len(pieces)), key=lambda index: all_stamps[index].times.min())

    def in_time_order(arrays: list[np.ndarray]) -> np.ndarray:
        return np.concatenate(
            [arrays[i][::-1] if all_stamps[i].newest_first else arrays[i] for i in order]
        )

    offsets = [stamps.offset_hours for stamps in all_stamps]
    offset_hours = offsets[0]
    if any(isinstance(offset, np.ndarray) for offset in offsets) or len(set(offsets)) > 1:
        offset_hours = in_time_order(
            [np.full(stamps.times.shape, stamps.offset_hours) for stamps in all_stamps]
        )
    times = in_time_order([stamps.times for stamps in all_stamps])
    zones = [stamps.named_zone for stamps in all_stamps if stamps.named_zone]
    if len({zone.standard_hours for zone in zones}) > 1:
        raise InputError("the files name different time zones; export them alike")
    named_zone = max(zones, key=lambda zone: zone.has_summer_time, default=None)
    return Channel(
        first.column._replace(values=in_time_order(values)),
        replace(all_stamps[0], times=times, offset_hours=offset_hours, named_zone=named_zone),
    )
