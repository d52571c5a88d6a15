"""Read the tables of weather stations and of reanalyses, whose headings are codes.

Such a table gives wind by its components, and sunshine as the energy of the step before each stamp.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import InputError, Notice
from ..scenario.inputs import TimedInput
from .cells import folded
from .files import Warn
from .gaps import markers_to_nan
from .series import Series
from .services.metadata import parse_site, with_site
from .services.weather_file import Column, WeatherFile, table_columns, table_stamps
from .steps import median_step
from .stretches import Period
from .table import Table
from .units import IRRADIANCE
from .zones import DAY

# The Deutscher Wetterdienst's headings, with their standard names and their units.
_DWD_STAMP = "messdatum"
_DWD = {
    "F": ("wind_speed", "m/s"),
    "FF": ("wind_speed", "m/s"),
    "FF_10": ("wind_speed", "m/s"),
    "TT_TU": ("temp_air", "deg C"),
    "TT_10": ("temp_air", "deg C"),
    "P0": ("pressure", None),
    "PP_10": ("pressure", None),
    "FG_LBERG": ("ghi", "J/cm2"),
    "GS_10": ("ghi", "J/cm2"),
    "FD_LBERG": ("dhi", "J/cm2"),
    "DS_10": ("dhi", "J/cm2"),
    # The headings of older downloads.
    "WINDGESCHWINDIGKEIT": ("wind_speed", "m/s"),
    "LUFTTEMPERATUR": ("temp_air", "deg C"),
    "GLOBAL_KW_J": ("ghi", "J/cm2"),
    "DIFFUS_HIMMEL_KW_J": ("dhi", "J/cm2"),
}
_DWD_UTC_YEAR = 2003  # stations changed from MEZ to UTC one by one, and most before this year
# ERA5's sunshine on a horizontal surface, by its short and its long names.
_GLOBAL = re.compile(r"(?i)(ssrd|surface_solar_radiation_downwards)(_hourly)?( ?[\[(].*)?")
_DIRECT = re.compile(r"(?i)(fdir|total_sky_direct_solar_radiation_at_surface)( ?[\[(].*)?")
_AIR = re.compile(r"(?i)(2t|2m_temperature)( ?[\[(].*)?")
# The wind towards the east (u) or the north (v), as in u10, V50M or 10m_u_component_of_wind.
_COMPONENT = re.compile(
    r"(?i)(?:([uv])(?:_component_of_wind)?_?(\d{1,3})m?|(\d{1,3})(?:m_)?([uv])"
    r"(?:_component_of_wind)?)( ?[\[(].*)?"
)
_VERSION = "expver"  # 1 for ERA5's final values, and 5 for the preliminary ones of recent months
_COORDINATES = {"latitude": "lat|latitude", "longitude": "lon|longitude"}


def _components(headings: list[str]) -> dict[int, list[str]]:
    """Return the headings of the wind's two components, by their height in m from the lowest."""
    found: dict[int, dict[str, str]] = {}
    for heading in headings:
        if match := _COMPONENT.fullmatch(heading):
            axis, height_m = (match[1] or match[4]).lower(), int(match[2] or match[3])
            found.setdefault(height_m, {})[axis] = heading
    return {m: list(found[m].values()) for m in sorted(found) if len(found[m]) == 2 and m}


def refuse_wind_component(table: Table, headings: list[str]) -> None:
    """Refuse a column such as u10 as a wind speed."""
    for height_m, pair in _components(table.names).items():
        if named := [heading for heading in headings if heading in pair]:
            raise InputError(
                f"{named[0]!r} is the wind along one axis; "
                f'for its speed, set column = "wind_speed_{height_m}m"'
            )


def read_coded_table(table: Table, day_first: bool | None) -> WeatherFile | None:
    """Read a table whose headings are such codes. None for any other table."""
    names = set(map(folded, table.names))
    is_dwd = _DWD_STAMP in names and not names.isdisjoint(map(folded, _DWD))
    is_reanalysis = any(_GLOBAL.fullmatch(name) or _AIR.fullmatch(name) for name in table.names)
    is_reanalysis |= {"validtime", "t2m"} <= names
    if not (is_dwd or is_reanalysis or _components(table.names)):
        return None
    for heading in (heading for pair in _components(table.names).values() for heading in pair):
        if table.kinds[index := table.names.index(heading)] == "text":
            table.numbers(index)  # refuses malformed numbers, which would be skipped below
    plain, stamps = table_columns(table), table_stamps(table, None, day_first)
    site = _site_in_columns(plain) | parse_site(table.metadata)
    if _VERSION in plain and not isinstance(stamps.offset_hours, np.ndarray):
        plain, times = _merge_versions(plain, stamps.times)
        stamps = replace(stamps, times=times)
    decoded = _decode_dwd(plain, stamps.times) if is_dwd else _decode_era5(plain, stamps.times)
    # A table with the usual headings has been worked on, and may be in any zone.
    is_as_published = not plain.keys() & {"ghi", "wind_speed"}
    has_zone = stamps.offset_hours is not None or stamps.named_zone is not None
    is_local = any("local" in table.names[i].lower() for i in table.columns_of_kind("time"))
    if is_as_published and not (has_zone or is_local or "zone" in site):
        stamps = replace(stamps, offset_hours=0.0)
    return with_site("DWD" if is_dwd else "reanalysis", plain | decoded, stamps, site)


def warn_of_old_clock(
    series: Series, settings: TimedInput, period: Period | None, warn: Warn
) -> None:
    """Warn if a study uses years in which a German station may have kept MEZ, which is UTC+1."""
    source = series.source
    if not source or source.name != "DWD" or settings.timezone or series.offset_hours != 0:
        return
    first_year, last_year = series.start.year, series.times[-1].year
    used_year = first_year
    if period and not period.all_years:
        has_load_year = period.has_real_year and first_year <= period.start.year <= last_year
        used_year = period.start.year if has_load_year else max(first_year, last_year - 1)
    if used_year < _DWD_UTC_YEAR:
        warn(
            Notice(
                f"its times are taken for UTC, but before {_DWD_UTC_YEAR} many stations kept MEZ",
                'see the station\'s file Metadaten_Parameter, and set timezone = "+01:00" or "UTC"',
            )
        )


def _merge_versions(
    columns: dict[str, Column], times: np.ndarray
) -> tuple[dict[str, Column], np.ndarray]:
    """Return one row for each time, with each value from the lowest version that has one."""
    frame = pd.DataFrame({name: column.values for name, column in columns.items()}, times)
    if frame.set_index(_VERSION, append=True).index.has_duplicates:  # the rows differ otherwise
        return columns, times
    merged = frame.sort_values(_VERSION, kind="stable").groupby(level=0).first()
    return (
        {name: column._replace(values=merged[name].to_numpy()) for name, column in columns.items()},
        merged.index.to_numpy("datetime64[s]"),
    )


def _decode_dwd(plain: dict[str, Column], times: np.ndarray) -> dict[str, Column]:
    columns, headings = {}, {folded(heading): heading for heading in plain}
    for code, (name, unit) in _DWD.items():
        if heading := headings.get(folded(code)):
            column = plain[heading]._replace(unit=unit)
            columns[name] = columns[heading] = (
                _as_irradiance(column, times) if unit == "J/cm2" else column
            )
    return columns


def _decode_era5(plain: dict[str, Column], times: np.ndarray) -> dict[str, Column]:
    def find(pattern: re.Pattern[str]) -> Column | None:
        return next((plain[heading] for heading in plain if pattern.fullmatch(heading)), None)

    columns = {}
    for height_m, pair in _components(list(plain)).items():
        first, second = (plain[heading] for heading in pair)
        speeds = np.hypot(markers_to_nan(first.values), markers_to_nan(second.values))
        # Beside a speed that the table gives, a further height must not change the wind's shear.
        height = None if "wind_speed" in plain else height_m
        wind = Column(speeds, " and ".join(pair), first.unit, height)
        columns[f"wind_speed_{height_m}m"] = wind
        columns.setdefault("wind_speed", wind)
    if air := find(_AIR):
        columns["temp_air"] = air
    if (total := find(_GLOBAL)) and "ghi" not in plain:
        # An hour of daylight has far more joules than there can be watts.
        in_joules = np.nanmax(total.values, initial=0) > IRRADIANCE.maximum
        unit = total.unit or ("J/m2" if in_joules else "W/m2")
        ghi = _as_irradiance(total._replace(unit=unit), times)
        columns |= {"ghi": ghi, total.heading: ghi}
        if direct := find(_DIRECT):
            beam = _as_irradiance(direct._replace(unit=direct.unit or unit), times)
            diffuse = np.maximum(ghi.values - beam.values, 0)
            heading = f"{total.heading} less {direct.heading}"
            columns |= {
                "dhi": ghi._replace(values=diffuse, heading=heading, place=None),
                direct.heading: beam,
            }
    # A speed or a temperature that the table gives goes before one that is computed.
    return {name: new for name, new in columns.items() if name not in plain or new.ending}


def _as_irradiance(energy: Column, times: np.ndarray) -> Column:
    """Convert the energy up to each stamp to the mean W/m2 of the step before the stamp."""
    step = median_step(times)
    values = _without_daily_sum(markers_to_nan(energy.values), times, step)
    factor = IRRADIANCE.factor(energy.unit or "W/m2", step / np.timedelta64(1, "h"))
    return energy._replace(values=values * factor, unit="W/m2", ending=True)


def _without_daily_sum(values: np.ndarray, times: np.ndarray, step: np.timedelta64) -> np.ndarray:
    """Return each step's amount, if the values are sums that start again once a day.

    ERA5-Land's are, from midnight in UTC. The amounts of single steps would fall all afternoon.
    """
    order = np.argsort(times, kind="stable")
    sums, times = values[order], times[order]
    rises, follows = np.diff(sums, prepend=np.nan), np.diff(times, prepend=times[0]) == step
    time_of_day = times - times.astype("datetime64[D]")
    noise = 1e-3 * np.nanmax(sums, initial=0)  # of rounding
    falls = follows & (rises < -noise)
    restarts = np.unique(time_of_day[falls])
    # A sum rises in many steps of a day, and falls at only one time of the day.
    rises_often = np.sum(rises > noise) > 2 * max(falls.sum(), 1)
    if len(restarts) > 1 or not rises_often or len(times) * step < 0.8 * DAY:
        return values
    is_first = time_of_day == (restarts[0] if len(restarts) else step)
    amounts = np.empty_like(values)
    amounts[order] = np.where(is_first, sums, np.where(follows, np.maximum(rises, 0), np.nan))
    return amounts


def _site_in_columns(columns: dict[str, Column]) -> dict[str, float]:
    """Return the coordinates that a table repeats in each row."""
    site = {}
    for key, pattern in _COORDINATES.items():
        for heading in filter(re.compile(pattern, re.IGNORECASE).fullmatch, columns):
            values = columns[heading].values
            degrees = np.unique(values[np.isfinite(values)])
            if len(degrees) > 1:
                raise InputError(
                    f"it holds several places, with a {key} from {degrees[0]:g} to "
                    f"{degrees[-1]:g}; keep only the rows of one place"
                )
            if len(degrees):
                site[key] = float(degrees[0] - 360 if degrees[0] > 180 else degrees[0])
    return site
