"""From a table as a meter exports it to columns of values with their stamps.

In turn: `channels` chooses the rows, `days` unrolls a row for each day or else the columns are
chosen here, and `stated` finds each one's unit. `readings` turns a counter into amounts.
"""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...scenario.inputs import SeriesInput
from ..clock import Warn
from ..services.download import Column, height_in
from ..stamps import Stamps, check_untimed, read_stamps, time_columns
from ..table import Table
from ..units import POWER, SPEED, Quantity
from .channels import channels, is_export, is_import
from .days import unrolled
from .stated import unit_of

_TARIFF = re.compile(
    r"(?i)(?<![a-z])(t(ariff?|arief)?\W?\d|[hn]t|h[pc]|day|night|dag|nacht|(off\W?)?peak|high|low)(?![a-z])"
)


class Part(NamedTuple):
    """One of the columns that add up to a series."""

    column: Column
    stamps: Stamps | None


def _other_tariffs(table: Table, place: int) -> list[int]:
    plain = [_TARIFF.sub("", name) if _TARIFF.search(name) else None for name in table.names]
    same = (own for own, name in enumerate(plain) if name is not None and name == plain[place])
    return [own for own in same if own != place and table.kinds[own] == "number"]


def _is_identifier(table: Table, place: int) -> bool:
    cells = table.cells[place].head(100)
    return (
        len(cells) > 2
        and cells.nunique() == 1
        and bool(re.fullmatch(r'[="\']*\d{7,}(\.0)?"?', cells.iloc[0]))
    )


def _places(table: Table, given: SeriesInput, quantity: Quantity, warn: Warn) -> list[int]:
    if given.columns:
        places = [table.find(name, warn) for name in given.columns]
        if len(set(places)) < len(places):
            raise InputError("column names one of them twice")
        if left := [own for own in _other_tariffs(table, places[0]) if own not in places]:
            names = ", ".join(f'"{table.names[own]}"' for own in (*places, *left))
            warn(
                f"{table.names[left[0]]!r} seems to be another tariff's part; to add it, set "
                f"column = [{names}]"
            )
        return places
    timing = time_columns(table).values()
    numeric = [place for place, kind in enumerate(table.kinds) if kind == "number"]
    others = [p for p in numeric if p not in timing and not _is_identifier(table, p)] or numeric
    taken = [place for place in others if is_import(table.names[place])]
    two_ways = quantity is POWER and taken and any(is_export(table.names[p]) for p in others)
    if two_ways and {taken[0], *_other_tariffs(table, taken[0])} == set(taken):
        names = " plus ".join(repr(table.names[place]) for place in taken)
        warn(f"the load is taken to be {names}; column picks others")
        return taken
    if len(others) != 1:
        hint = ', or if 1,5 is one number, set decimal = ","' * (table.names == ["1", "2"])
        names = ", ".join(repr(table.names[p]) for p in (others or range(len(table.names)))[:40])
        raise InputError(f"say which column to read: column = one of {names}{hint}")
    return others


def _untimed(values: np.ndarray, table: Table, step_minutes: float, warn: Warn) -> np.ndarray:
    """Without stamps, only the count tells a heading, a total or an empty line from a value."""

    def whole_days(rows: int) -> bool:
        return rows * step_minutes % 1440 == 0

    if len(values) > 2 and whole_days(len(values) - 1):
        if np.isclose(values[-1], np.nansum(values[:-1]), 1e-3):
            warn("the last row is the total of the others, and is left out")
            return values[:-1]
        if (
            not table.headed
            and values[0] in (0, 1, *range(1990, 2100))
            and np.mean(values % 1 > 0) > 0.5
        ):
            warn(f"the first row, {values[0]:g}, is taken for a heading")
            return values[1:]
    if not len(table.blanks) or whole_days(len(values)):
        return values
    if not whole_days(len(values) + len(table.blanks)):
        warn(f"{len(table.blanks):,} empty lines are skipped, from line {table.blanks[0]} on")
        return values
    return np.insert(values, np.searchsorted(table.cells.index, table.blanks), np.nan)


def parts_of(whole: Table, given: SeriesInput, quantity: Quantity, warn: Warn) -> list[Part]:
    found = []
    for table in channels(whole, given.rows, quantity is POWER, warn):
        stamps = read_stamps(table, given.day_first)
        if not given.columns and stamps and (days := unrolled(table, stamps, warn)):
            unit = unit_of(table, days.first_place, quantity, given.unit)
            found.append(Part(Column(days.values, "", unit), days.stamps))
            continue
        for place in _places(table, given, quantity, warn):
            unit, heading = unit_of(table, place, quantity, given.unit), table.names[place]
            values = table.numbers(place, unit or "")
            if stamps is None:
                if given.step_minutes is None:
                    check_untimed(table)
                values = _untimed(values, table, given.step_minutes or 60, warn)
            height_m = height_in(heading) if quantity is SPEED else None
            found.append(Part(Column(values, heading, unit, height_m), stamps))
    return found


def joined(pieces: list[Part], quantity: Quantity) -> Part:
    """Of several files: in the order of their stamps, or else as they are listed."""
    first = pieces[0]
    if len(pieces) == 1:
        return first
    if (
        len(units := {quantity.named(own.column.unit or "") or own.column.unit for own in pieces})
        > 1
    ):
        raise InputError(
            f"the files state different units: {', '.join(sorted(own or 'none' for own in units))}"
        )
    stamps = [own.stamps for own in pieces if own.stamps and own.stamps.dated]
    if not stamps:
        return Part(
            first.column._replace(values=np.concatenate([own.column.values for own in pieces])),
            None,
        )
    if (
        len(stamps) < len(pieces)
        or len({(own.offset_hours is None, bool(own.ending)) for own in stamps}) > 1
    ):
        raise InputError("the files tell the time in different ways; export them alike")
    order = sorted(range(len(pieces)), key=lambda place: stamps[place].times.min())
    ways = [slice(None, None, -1 if own.times[0] > own.times[-1] else 1) for own in stamps]

    def together(columns: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([columns[place][ways[place]] for place in order])

    offsets = stamps[0].offset_hours
    each: list[Any] = [own.offset_hours for own in stamps]
    if any(np.ndim(own) or np.any(own != offsets) for own in each):
        offsets = together([np.full(own.times.shape, own.offset_hours) for own in stamps])
    timed = replace(stamps[0], times=together([own.times for own in stamps]), offset_hours=offsets)
    return Part(
        first.column._replace(values=together([own.column.values for own in pieces])), timed
    )
