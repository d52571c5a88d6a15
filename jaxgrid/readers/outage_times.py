"""Read the times in an outage log, and move them to the site's standard time."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..errors import InputError, Notice
from .cells import folded
from .dates import parse_dates, parse_times_of_day, split_stamp, zone_names
from .files import Warn
from .layout import cell_kind
from .outage_columns import SPAN, Moment
from .stamps import read_stamps
from .stated_zones import zone_in_words
from .table import Table
from .timeline import Timeline
from .zone_names import NamedZone, zone_named_in
from .zones import DAY, HOUR, SECOND, parse_zone, standard_offset_hours


class Times(NamedTuple):
    """Times as a file writes them."""

    times: np.ndarray
    offset_hours: np.ndarray  # from UTC; NaN where the cell states none


class SiteClocks(NamedTuple):
    """The scenario's statements about the site's time."""

    timeline: Timeline
    line_zone: ZoneInfo | float | None
    """The utility's zone, which is that of times for which neither a key nor the file has one."""


def _parse_days(dates: pd.Series, day_first: bool | None) -> np.ndarray:
    """Parse dates. Outages lie far apart, so their order can't show whether the day is first."""
    if (
        len(re.findall(r"\d{1,4}|[^\W\d]{3,}", dates.iloc[0])) == 2
        and not dates.iloc[0].isdecimal()
    ):
        raise InputError(f"{dates.iloc[0]!r} has no year; write dates like 2016-01-31")
    if day_first is not None or not re.match(r"\d\d?[-/]\d", dates.iloc[0]):
        return parse_dates(dates, day_first)
    readings = []
    for order in (True, False):
        try:
            readings.append(parse_dates(dates, order))
        except InputError:
            continue
    if len(readings) == 2 and (differ := readings[0] != readings[1]).any():
        raise InputError(
            f"{dates[differ].iloc[0]} may have the day or the month first; "
            "say which with day_first = true or false"
        )
    return readings[0] if readings else parse_dates(dates, None)


def _from_letters(named: NamedZone, timeline: Timeline, warn: Warn) -> ZoneInfo | float | None:
    """Return the zone that letters such as CET mean. None if they may mean the site's."""
    if named.has_summer_time:
        return ZoneInfo(named.clock)
    if named.is_ambiguous and timeline.offset_hours != named.standard_hours:
        warn(Notice(f"{named.name} is taken for the site's time", "timezone says otherwise"))
        return None
    cure = f'if they follow the clock, set timezone = "{named.clock}"'
    warn(Notice(f"its times in {named.name} are taken for standard time all year", cure))
    return named.standard_hours


def stated_zone(
    table: Table, moments: list[Moment], timeline: Timeline, warn: Warn
) -> ZoneInfo | float | None:
    """Return the zone that a log states: in a column, after its times, in headings or in notes."""
    indices = [index for moment in moments for index in moment if index is not None]
    texts = [name for index in indices for name in zone_names(table.cells[index]).unique()]
    for index, name in enumerate(table.names):
        if folded(name) in ("timezone", "tz"):
            texts = list(table.cells[index].str.strip().unique())
            if zone_named_in(" ".join(texts)):
                break
            with suppress(InputError):
                if len(texts) == 1:
                    return parse_zone(texts[0])
            raise InputError(f'column {name!r} has no one zone; set timezone, like "Europe/Paris"')
    if named := zone_named_in(" ".join(texts)):
        return _from_letters(named, timeline, warn)
    for index in indices:
        headings = " ".join([table.names[index], *table.units(index)])
        offset_hours, named = zone_in_words(headings, table)
        if offset_hours is not None:
            return float(offset_hours)
        if named:
            return _from_letters(named, timeline, warn)
    return None


def _from_numbers(table: Table, index: int) -> Times:
    # `read_stamps` would spread the rows of one date over its day, so it sees each date once.
    codes, _ = pd.factorize(table.cells[index])
    distinct = table.cells[index].drop_duplicates()
    subheaders = [[row[index]] for row in table.subheaders]
    cells = pd.DataFrame({0: distinct})
    only_times = replace(
        table, cells=cells, names=["time"], kinds=["number"], subheaders=subheaders
    )
    stamps = read_stamps(only_times, None)
    if stamps is None or not stamps.dated:
        raise InputError(f"column {table.names[index]!r} has no times; write 2016-01-31 23:00")
    offset_hours = np.nan if stamps.offset_hours is None else stamps.offset_hours
    return Times(stamps.times[codes], np.full(len(codes), offset_hours))


def _part(table: Table, index: int, part: int) -> pd.Series:
    """Return the dates (0) or the times of day (1) in a column."""
    cells = table.column(index).str.strip()
    if len(empty := cells.index[cells.map(cell_kind) == "empty"]):
        raise InputError(
            f"line {empty[0]}: {table.names[index]!r} is empty; fill it in, or remove the row"
        )
    return cells.map(lambda cell: split_stamp(cell)[part] or cell * (part == 0)).astype(object)


def read_moments(table: Table, moments: list[Moment], day_first: bool | None) -> list[Times]:
    """Return the starts, and the ends if they are among the moments."""
    date_columns = [date for date, _ in moments if date is not None]
    numeric = {i: _from_numbers(table, i) for i in date_columns if table.kinds[i] == "number"}
    dates = {index: _part(table, index, 0) for index in date_columns if index not in numeric}
    all_days = _parse_days(pd.concat(dates.values()), day_first) if dates else np.empty(0)
    days = dict(zip(dates, all_days.reshape(-1, len(table.cells)), strict=True))
    days |= {index: stamps.times for index, stamps in numeric.items()}
    results = list[Times]()
    for side, (date, time) in enumerate(moments):
        if date in numeric and time == date:
            results.append(numeric[date])
            continue
        if time is None:  # a whole day
            seconds, offset_hours = np.full((len(table.cells), 2), (86_400 * side, np.nan)).T
        else:
            texts = _part(table, time, 1)
            if time != date:
                texts = texts.str.replace(f"^{SPAN.pattern}$", rf"\{side + 1}", regex=True)
            seconds, offset_hours = parse_times_of_day(texts)
        if date is not None:
            times = days[date] + seconds * SECOND
        else:
            starts = results[0].times
            times = starts.astype("datetime64[D]") + seconds * SECOND
            times = times + DAY * (times < starts)  # over midnight
            offset_hours = np.where(np.isnan(offset_hours), results[0].offset_hours, offset_hours)
        results.append(Times(times, offset_hours))
    return results


def _offsets_in(zone: ZoneInfo, times: np.ndarray, first: bool) -> np.ndarray:
    """Return the offsets of a wall clock, at the `first` or the second of times that it repeats.

    A time that the clock skips gets the offset that moves it to the moment of the change.
    """
    aware = pd.DatetimeIndex(times).tz_localize(
        zone, ambiguous=np.full(len(times), first), nonexistent="shift_forward"
    )
    return (times - aware.tz_convert(None).to_numpy("datetime64[s]")) / HOUR


def _in_zone(moments: list[Times], zone: ZoneInfo | float, warn: Warn) -> list[Times]:
    """Give each time without an offset that of the zone."""
    results = list[Times]()
    for times, stated_hours in moments:
        hours = np.full(len(times), np.nan if isinstance(zone, ZoneInfo) else zone)
        if isinstance(zone, ZoneInfo):
            hours, second = (_offsets_in(zone, times, first) for first in (True, False))
            if len(twice := times[(hours != second) & np.isnan(stated_hours)]):
                cause = f"the clocks of {zone.key} show {pd.Timestamp(twice[0])} twice"
                warn(Notice(f"{cause}; the first is taken, unless an end would precede its start"))
            if results:
                is_early = (times - results[0].times) / HOUR < hours - results[0].offset_hours
                hours = np.where(is_early, second, hours)
        results.append(Times(times, np.where(np.isnan(stated_hours), hours, stated_hours)))
    return results


def in_site_time(
    moments: list[Times],
    zone: ZoneInfo | float | None,
    clocks: SiteClocks,
    warn: Warn,
) -> list[np.ndarray]:
    """Move times from the file's `zone` to the site's standard time."""
    timeline, line_zone = clocks
    is_stated = ~np.isnan([moment.offset_hours for moment in moments])
    zone = line_zone if zone is None else zone
    if zone is not None:
        moments = _in_zone(moments, zone, warn)
    elif not is_stated.any():
        if timeline.load.summer_time:
            cause = "the load's clock has summer time, but the outages are read as standard time"
            warn(
                Notice(
                    cause, 'set timezone, like "Europe/Berlin", or like "+01:00" if that is right'
                )
            )
        return [moment.times for moment in moments]
    elif not is_stated.all():
        raise InputError("only some of its times have a zone; set timezone for the others")
    site_hours = timeline.offset_hours
    if site_hours is None:  # so the load is in local time, which the outages' zone may tell
        local = zone if line_zone is None else line_zone
        if isinstance(local, ZoneInfo):
            site_hours = standard_offset_hours(local, pd.Timestamp(moments[0].times.max()).year)
        elif line_zone is not None:
            site_hours = local
        elif not (site_hours := min(float(moment.offset_hours.min()) for moment in moments)):
            raise InputError(
                "its times are in UTC, but the load's are in local time; set utc_offset_hours, at "
                "the top of the scenario, to the site's standard time"
            )
    return [times + np.round((site_hours - hours) * 3600) * SECOND for times, hours in moments]
