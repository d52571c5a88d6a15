"""Decide the site's standard time, from the scenario or from its series."""

from collections.abc import Mapping
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ..errors import InputError
from .files import Files
from .series import Series
from .units import PRICE
from .zones import parse_zone, standard_offset_hours, zone_label

_YEAR_OF_TYPICAL_WEATHER = 2025  # zones change, so a typical year takes recent rules


class SiteZone(NamedTuple):
    offset_hours: float  # from UTC
    origin: str  # such as "from weather", for `jaxgrid check`


def find_site_zone(
    series_by_path: Mapping[str, Series], utc_offset_hours: float | None, files: Files
) -> SiteZone | None:
    """Return the site's zone, or None if no input has one, so that all are in local time.

    The scenario's `utc_offset_hours` comes first, then a weather file, then any series' offset.
    """
    if utc_offset_hours is not None:
        return SiteZone(utc_offset_hours, "from utc_offset_hours")
    for path, series in series_by_path.items():
        if zone := _zone_of_weather_file(path, series):
            return zone
    in_utc, in_local_time = [], []
    cure = "set utc_offset_hours, at the top of the scenario, to the site's standard time"
    for path, series in series_by_path.items():
        if series.zone_is_ambiguous:
            in_local_time.append(path)
        elif series.offset_hours:
            if in_local_time and series.unit == PRICE.unit:  # a market's clock spans several zones
                files.warn(
                    f"{in_local_time[0]} is taken to be in {zone_label(series.offset_hours)}, "
                    f"like {path}",
                    cure,
                )
            return SiteZone(series.offset_hours, f"from {path}")
        elif series.offset_hours == 0:
            in_utc.append(path)
        elif series.dated:
            in_local_time.append(path)
    if not in_utc:
        return None
    if in_local_time:
        raise InputError(f"{in_utc[0]} is in UTC, but {in_local_time[0]} in local time; {cure}")
    files.warn(f"{in_utc[0]} is in UTC, so all times stay in UTC", cure)
    return SiteZone(0.0, "assumed")


def _zone_of_weather_file(path: str, series: Series) -> SiteZone | None:
    """Return the zone that the series' weather file names, or else the one at its coordinates."""
    if (source := series.source) is None:
        return None
    zone, origin = source.site_zone, f"from {path.partition('.')[0]}"
    if zone is None and source.longitude_deg is not None and source.latitude_deg is not None:
        from tzfpy import get_tz

        zone = get_tz(source.longitude_deg, source.latitude_deg) or round(source.longitude_deg / 15)
        origin = f"{zone}, by the coordinates {origin}"
    if zone is None:
        return None
    parsed = parse_zone(zone) if isinstance(zone, str) else zone
    if isinstance(parsed, ZoneInfo):
        year = _YEAR_OF_TYPICAL_WEATHER if series.typical else series.start.year
        return SiteZone(standard_offset_hours(parsed, year), origin)
    return SiteZone(parsed, origin)
