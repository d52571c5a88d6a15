"""The series that a scenario names: from its values, a service's file, or tables."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, unknown, within
from ..scenario.inputs import SeriesInput
from .cells import as_numbers
from .clock import Warn, has_summer_time
from .files import Files, Text
from .meters import Part, joined, nem12, parts_of
from .meters.readings import counts_up
from .series import Series, series_of, warner
from .services import read_download, site_table
from .services.download import Column, Download
from .stamps import Stamps
from .table import matching, parse_table, pieces_of, read_table
from .units import IRRADIANCE, POWER, PROFILE, SPEED, Quantity

_USUAL = ((PROFILE, "output"), (POWER, "output"), (SPEED, "wind_speed"), (IRRADIANCE, "ghi"))


def read_series(path: str, given: SeriesInput, quantity: Quantity, files: Files) -> Series:
    warn = warner(path, files)
    with within(path):
        if given.unit is not None:
            quantity.factor(given.unit)
        if given.file is None:
            column, stamps = Column(as_numbers(given.values), ""), _stamps_of(given.values)
            content = column.values.tobytes() + (stamps.times.tobytes() if stamps else b"")
            files.hashes[path] = hashlib.sha256(content).hexdigest()
            return _summed([Part(column, stamps)], given, quantity, warn, None)
        names, each = files.matching(given.file), []
        for name in names:
            with within(name):
                each.append(_parts(given.model_copy(update={"file": name}), quantity, files, warn))
        with within(names[0] if len(names) == 1 else f"{names[0]} to {names[-1]}"):
            if len({len(parts) for parts, _ in each}) > 1:
                raise InputError("the files don't have the same channels; export them alike")
            parts = [joined(list(own), quantity) for own in zip(*(p for p, _ in each), strict=True)]
            source = each[0][1]
            del each
            files.forget_text()
            if source and len(names) > 1:  # its other columns are of the first file alone
                source = replace(source, columns={})
            return _summed(parts, given, quantity, warn, source)


def _parts(
    given: SeriesInput, quantity: Quantity, files: Files, warn: Warn
) -> tuple[list[Part], Download | None]:
    holding = "".join(given.columns[:1])
    if not (source := read_download(given, files, holding)):
        text = files.text(str(given.file), given.encoding, given.sheet, holding)
        if nem12.is_nem12(text.content):
            return parts_of(
                parse_table(Text(nem12.as_table(text.content)), "."), given, quantity, warn
            ), None
        if quantity is POWER and (pieces := _in_pieces(text, given, warn)):
            return pieces, None
        table = read_table(given, files, holding)
        if quantity not in (PROFILE, SPEED, IRRADIANCE) or not (
            source := site_table(table, given, quantity)
        ):
            return parts_of(table, given, quantity, warn), None
        if given.columns:
            names = [table.names[table.find(name, warn)] for name in given.columns]
            given = given.model_copy(update={"column": names})
    columns = [_downloaded(source, name, quantity) for name in given.columns or [""]]
    return [Part(column, source.stamps) for column in columns], source


def _in_pieces(text: Text, given: SeriesInput, warn: Warn) -> list[Part] | None:
    """A long file takes far less memory so. None where it has to be read whole."""
    notes, each = list[str](), []
    try:
        for table in pieces_of(text, given.decimal):
            each.append(parts_of(table, given, POWER, notes.append))
            if not all(
                own.stamps and own.stamps.dated and not own.stamps.typical for own in each[-1]
            ):
                return None
        found = [joined(list(own), POWER) for own in zip(*each, strict=True)]
    except ValueError:
        return None
    for note in notes:
        warn(note)
    return found


def _stamps_of(values: Any) -> Stamps | None:
    index = getattr(values, "index", None)
    if not isinstance(index, pd.DatetimeIndex):
        return None
    if index.hasnans:
        raise InputError(f"value {np.argmax(index.isna()) + 1} has no time")
    times = index.tz_localize(None).to_numpy("datetime64[s]")
    if index.tz is None or index.empty:
        return Stamps(times)
    utc = index.tz_convert(None).to_numpy("datetime64[s]")
    summer_time = has_summer_time(index.tz, index[-1].year)
    return Stamps(times, (times - utc).astype(int) / 3600, summer_time=summer_time)


def _downloaded(download: Download, asked: str, quantity: Quantity) -> Column:
    name = asked or next((name for own, name in _USUAL if own is quantity), "")
    headings = list(download.columns)
    if not (found := matching(name, headings)):
        raise InputError(unknown("column", asked, headings))
    column = download.columns[headings[found[0]]]
    if quantity is PROFILE and download.rated_kw and column.unit and POWER.named(column.unit):
        unit = column.unit.removesuffix("h")
        return column._replace(values=column.values / download.rated_kw, unit=f"{unit}/kW")
    return column


def _counted(parts: list[Part], given: SeriesInput, quantity: Quantity) -> list[bool]:
    """Which are a counter's readings. Beside one that is, so is one that hardly moves."""
    if given.cumulative is not None or not quantity.per_step or quantity is IRRADIANCE:
        return [bool(given.cumulative)] * len(parts)
    found, rests = [], []
    for column, stamps in parts:
        unit = quantity.named(given.unit or column.unit or "")
        values = column.values[:: -1 if stamps and stamps.times[0] > stamps.times[-1] else 1]
        amount = unit in quantity.per_step
        found.append((amount or not (unit or given.file is None)) and counts_up(values, amount))
        rests.append(not any(found[-1:]) and len(parts) > 1 and not (np.diff(values) < 0).any())
    return [own or (rest and any(found)) for own, rest in zip(found, rests, strict=True)]


def _summed(
    parts: list[Part], given: SeriesInput, quantity: Quantity, warn: Warn, source: Download | None
) -> Series:
    pairs = zip(parts, _counted(parts, given, quantity), strict=True)
    first, *others = (
        series_of(*part, given, quantity, warn, source, counted) for part, counted in pairs
    )
    for other in others:
        step = pd.Timedelta(minutes=first.step_minutes)
        late, rest = divmod(other.start - first.start, step)
        one, two = first.values[max(late, 0) :], other.values[max(-late, 0) :]
        shared, most = min(len(one), len(two)), max(len(first.values), len(other.values))
        if rest or other.step_minutes != first.step_minutes or shared < 0.99 * most:
            raise InputError("the parts that are to be added don't cover the same steps")
        if shared < most:
            warn(f"{most - shared:,} steps at the ends are left out, as a part lacks them")
        values, start = one[:shared] + two[:shared], max(first.start, other.start)
        first = replace(first, values=values, start=start, told=f"{first.told}; plus {other.told}")
    return first
