"""Find the clock of a Green Button file.

Its starts should be Unix time, but some utilities count the seconds from 1970 by the local clock.
A download begins at the local midnight, so such a file seems to begin at midnight in UTC.
"""

from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ...errors import Notice
from ..files import Warn
from ..stamps import Stamps
from ..zones import has_summer_time, is_repeated, is_skipped, parse_zone, standard_offset_hours
from .espi import Fields, number

# All zones of North America change their clocks at the same local time.
_NORTH_AMERICA = ZoneInfo("America/New_York")


class MeterClock(NamedTuple):
    """The meter's standard time."""

    offset_hours: float | None  # None means the site's standard time
    summer_time: bool
    lead_s: int = 0  # of the standard time over the readings' starts

    def stamps(self, starts: np.ndarray) -> Stamps:
        # With an offset for each stamp, the key `timezone` can't move these instants.
        offsets = None if self.offset_hours is None else np.full(len(starts), self.offset_hours)
        times = (starts + self.lead_s).astype("datetime64[s]")
        return Stamps(times, offsets, ending=False, summer_time=self.summer_time)


def _shows_clock_change(readings: np.ndarray) -> bool:
    """Return whether the starts skip or repeat the very hour that the local clocks do."""
    zone, starts = _NORTH_AMERICA, readings[:, 0].astype("datetime64[s]")
    ends = (readings[:, 0] + readings[:, 1]).astype("datetime64[s]")
    before_gaps, twice = np.setdiff1d(ends, starts)[:-1], starts[pd.Index(starts).duplicated()]
    skips = is_skipped(zone, before_gaps).any() and not is_skipped(zone, starts).any()
    return bool(skips or (len(twice) and is_repeated(zone, twice).all()))


def _without_summer_time(readings: np.ndarray, zone: ZoneInfo) -> np.ndarray:
    """Move local starts to standard time, and drop any in the hour that the clock skips."""
    local = pd.DatetimeIndex(readings[:, 0].astype("datetime64[s]"))
    aware = local.tz_localize(zone, ambiguous=~local.duplicated(), nonexistent="NaT")
    offsets_s = (local - aware.tz_convert(None)).total_seconds().to_numpy()
    moved = readings.copy()
    moved[:, 0] -= offsets_s - 3600 * standard_offset_hours(zone, local.max().year)
    return moved[~aware.isna()]


def in_standard_time(
    readings: np.ndarray, clock: Fields, timezone: str | None, warn: Warn
) -> tuple[np.ndarray, MeterClock]:
    """Return the readings with starts that have no summer time, and their clock.

    Args:
        readings: The readings of one register, as in `espi.Block`.
        clock: The fields of the file's LocalTimeParameters. Without any, Unix time stays in UTC.
        timezone: The scenario's key. It counts only if the starts may be local time.
        warn: Receives the warnings.
    """
    offset_s = number(clock, "tzOffset", 0)
    if offset_s % 900 or abs(offset_s) > 14 * 3600:
        offset_s = 0
    unix_clock = MeterClock(offset_s / 3600, number(clock, "dstOffset", 0) != 0, int(offset_s))
    zone = None if timezone is None else parse_zone(timezone)
    if readings[:, 0].min() % 86_400 or zone == 0:
        return readings, unix_clock
    if zone is not None:
        cause = f"the readings begin at midnight in UTC, so they are taken for times in {timezone}"
        warn(Notice(cause, 'if they are true Unix time, set timezone = "UTC"'))
        if not isinstance(zone, ZoneInfo):
            if _shows_clock_change(readings):
                return _without_summer_time(readings, _NORTH_AMERICA), MeterClock(zone, True)
            if unix_clock.summer_time:
                cause = f"the meter's clock has summer time, but {timezone} has none"
                warn(Notice(cause, 'name the zone, as in timezone = "America/Chicago"'))
            return readings, MeterClock(zone, False)
        year = pd.Timestamp(readings[:, 0].max(), unit="s").year
        stated = MeterClock(standard_offset_hours(zone, year), has_summer_time(zone, year))
        return _without_summer_time(readings, zone), stated
    if _shows_clock_change(readings):
        cause = "the readings skip or repeat an hour as local clocks do, and are read as local time"
        warn(Notice(cause, 'if they are true Unix time, set timezone = "UTC"'))
        moved = _without_summer_time(readings, _NORTH_AMERICA)
        return moved, MeterClock(offset_s / 3600 or None, True)
    warn(
        Notice(
            "the readings begin at midnight in UTC, as they do if a utility writes local time in "
            "place of Unix time",
            'if so, set timezone, like "America/Chicago", and otherwise to "UTC"',
        )
    )
    return readings, unix_clock
