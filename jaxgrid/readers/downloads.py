"""The files of weather services, recognised by content. Each says where and when its rows are."""

import csv
import io
import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from ..scenario.inputs import FileInput
from .cells import folded
from .clock import usual_step
from .files import Files, Text
from .separators import separated
from .stamps import Stamps, read_stamps
from .table import Table, parse_table
from .units import IRRADIANCE, SPEED, stated_unit, without_unit


class Column(NamedTuple):
    values: np.ndarray
    heading: str
    unit: str | None = None
    height_m: float | None = None
    ending: bool = False  # a mean over the step before its stamp, unlike the file's other columns


@dataclass(frozen=True)
class Download:
    """`columns` has the file's own headings, and our names for those that we know."""

    name: str
    stamps: Stamps
    columns: dict[str, Column]
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    site_zone: float | str | None = None  # the site's standard time, which the rows needn't be in
    sampled_minutes: float | None = None  # irradiance is of this moment in each step, not a mean
    tilt_deg: float | None = None  # of the plane of poa_global
    rated_kw: float | None = None  # of the plant whose output it gives


# Our names, and the services' headings for them in order of preference.
_HEADINGS = {
    "ghi": ("ghi", "G(h)", "ALLSKY_SFC_SW_DWN", "shortwave_radiation", "radiation_surface", "swgdn",
            "shortwave_radiation_instant", "global", "gh", "global horizontal irradiance"),
    "dni": ("dni", "Gb(n)", "ALLSKY_SFC_SW_DNI", "direct_normal_irradiance", "beam", "dn",
            "direct_normal_irradiance_instant"),
    "dhi": ("dhi", "Gd(h)", "ALLSKY_SFC_SW_DIFF", "diffuse_radiation", "diffuse", "df",
            "diffuse_radiation_instant"),
    "poa_global": ("poa_global", "G(i)", "global_tilted_irradiance", "poa"),
    "temp_air": ("temp_air", "Dry-bulb", "T2m", "temperature_2m", "temperature", "tdry", "temp",
                 "dry bulb", "air temperature", "ambient temperature"),
    "wind_speed": ("wind_speed", "wspd", "WS10m", "wind_speed_10m", "WS50M", "WS2M", "wind"),
}  # fmt: skip


def _named(columns: Mapping[str, Column]) -> dict[str, Column]:
    by_heading = {folded(without_unit(name)): column for name, column in columns.items()}
    by_heading |= {folded(name): column for name, column in columns.items()}
    found = dict(columns)
    for name, column in columns.items():
        if height := re.match(r"(?i)(?:ws|wind_?speed_?)(\d+)m", name):
            found[name] = column._replace(height_m=float(height[1]))
            by_heading.setdefault("wind", column)
    for ours, theirs in _HEADINGS.items():
        if known := next((by_heading[h] for h in map(folded, theirs) if h in by_heading), None):
            found[ours] = found[known.heading]
    return found


def _of_frame(frame: pd.DataFrame, units: Mapping[str, str] = {}) -> dict[str, Column]:
    known = {folded(heading) for headings in _HEADINGS.values() for heading in headings}
    # Columns of flags are slow to try as numbers.
    numbers = {
        name: pd.to_numeric(column, errors="coerce")
        for name, column in frame.items()
        if column.dtype.kind in "fi" or folded(without_unit(name)) in known
    }
    return _named({n: Column(numbers[n].to_numpy(float), n, units.get(n)) for n in numbers})


def _of_table(table: Table, units: Mapping[str, str] = {}) -> dict[str, Column]:
    columns = {}
    for place, name in enumerate(table.names):
        if table.kinds[place] == "number":
            stated = (stated_unit(name, table.units(place), q) for q in (IRRADIANCE, SPEED))
            unit = units.get(name) or next(filter(None, stated), None)
            columns[name] = Column(table.numbers(place), name, unit)
    return _named(columns)


def _stamps(table: Table, offset_hours: float | None, day_first: bool | None = None) -> Stamps:
    if (stamps := read_stamps(table, day_first)) is None:
        raise InputError("no column tells the time")
    return stamps if offset_hours is None else replace(stamps, offset_hours=offset_hours)


def _written(frame: pd.DataFrame) -> np.ndarray:
    return frame.index.tz_localize(None).to_numpy("datetime64[s]")


def _by_step(times: np.ndarray) -> tuple[np.ndarray, float]:
    """Moments as the starts of the steps that hold them, and how many minutes in they are."""
    within = (times - times.astype("datetime64[D]")) % usual_step(times)
    return times - within, float(np.median(within.astype(int))) / 60


def _tmy3(text: str) -> Download:
    from pvlib.iotools import read_tmy3

    site, rows = text.split("\n", 1)  # pvlib can't take a comma in the station's name
    cells = (cell.replace(",", " ") for cell in next(csv.reader([site])))
    frame, meta = read_tmy3(io.StringIO(",".join(cells) + "\n" + rows), map_variables=False)
    stamps = Stamps(_written(frame), meta["TZ"], ending=True)
    return Download(
        "TMY3", stamps, _of_frame(frame), meta["latitude"], meta["longitude"], meta["TZ"]
    )


def _epw(text: str) -> Download:
    from pvlib.iotools import read_epw

    frame, meta = read_epw(io.StringIO(text))
    frame["temp_air"] = frame["temp_air"].replace(99.9, np.nan)
    times, minutes = _written(frame), frame["minute"].to_numpy(int)
    if (minutes != minutes[0]).any():  # several rows an hour, each with the minute that ends it
        times = times + (minutes - minutes.min()) * np.timedelta64(60, "s")
    found = Download(
        "EPW",
        Stamps(times, meta["TZ"], ending=False),
        _of_frame(frame),
        meta["latitude"],
        meta["longitude"],
        meta["TZ"],
    )
    if sampled := re.search(r"Irradiance Time Offset \(h\):\s*(\S[\d.]*)", text[:5000]):
        # PVGIS writes its rows in UTC, whatever zone the header names, which is only a guess.
        offset_hours = float(sampled[1])
        return replace(
            found,
            name="EPW from PVGIS",
            stamps=Stamps(times, 0.0, ending=False),
            site_zone=None,
            sampled_minutes=60 * (offset_hours + (offset_hours <= 0)),
        )
    return found


def _pvgis_tmy(text: str) -> Download:
    from pvlib.iotools import read_pvgis_tmy

    frame, meta = read_pvgis_tmy(io.BytesIO(text.encode()), "csv", map_variables=False)
    site, (times, minutes) = meta["inputs"], _by_step(_written(frame))
    offset_hours = site.get("irradiance time offset")
    return Download(
        "PVGIS TMY",
        Stamps(times, 0.0, ending=False),
        _of_frame(frame),
        site["latitude"],
        site["longitude"],
        sampled_minutes=minutes if offset_hours is None else minutes + 60 * offset_hours,
    )


def _pvgis_hourly(text: str) -> Download:
    from pvlib.iotools import read_pvgis_hourly

    frame, meta = read_pvgis_hourly(io.StringIO(text), "csv", map_variables=False)
    if len(frame) != len(re.findall(r"(?m)^\d{8}:", text)):
        raise ValueError("pvlib stopped at an empty line")
    return _pvgis(_of_frame(frame, {"P": "W"}), _written(frame), meta["inputs"])


def _pvgis_edited(text: str) -> Download:
    table = parse_table(Text(text))
    pairs = (",".join(row).partition(":") for row in table.titles)
    site = {key.lower().split(" (d")[0]: value.strip("\t ,") for key, _, value in pairs}
    site |= {key.capitalize(): value for key, value in site.items()}
    found = _pvgis(_of_table(table, {"P": "W"}), _stamps(table, 0.0).times, site)
    if (offset_hours := site.get("irradiance time offset (h)")) is None:
        return found
    return replace(found, sampled_minutes=60 * float(offset_hours))


def _pvgis(columns: dict[str, Column], moments: np.ndarray, site: Mapping[str, Any]) -> Download:
    if parts := [columns[name].values for name in ("Gb(i)", "Gd(i)", "Gr(i)") if name in columns]:
        columns.setdefault("poa_global", Column(np.sum(parts, axis=0), "Gb(i) + Gd(i) + Gr(i)"))
    slope = re.match(r"\s*([\d.]+)", site.get("Slope", ""))
    if slope and float(slope[1]) == 0 and not re.search("(?i)axis|track", " ".join(site)):
        columns["ghi"] = columns.pop("poa_global")
        columns |= {"dhi": columns["Gd(i)"]} if "Gd(i)" in columns else {}
    if "P" in columns:
        columns["output"] = columns["P"]
    rated = next((value for key, value in site.items() if "kwp" in key.lower()), None)
    times, minutes = _by_step(moments)
    return Download(
        "PVGIS",
        Stamps(times, 0.0, ending=False),
        columns,
        float(site["latitude"]),
        float(site["longitude"]),
        sampled_minutes=minutes,
        tilt_deg=float(slope[1]) if slope else None,
        rated_kw=float(rated) if rated else None,
    )


def _nsrdb(text: str) -> Download:
    from pvlib.iotools import read_nsrdb_psm4

    frame, meta = read_nsrdb_psm4(io.StringIO(text), map_variables=False)
    site = {folded(key): value for key, value in meta.items()}
    return _sam(_of_frame(frame), Stamps(_written(frame), ending=False), site)


def _sam_csv(text: str) -> Download:
    keys, values, rows = text.split("\n", 2)
    site = {folded(key): value for key, value in zip(*csv.reader([keys, values]), strict=False)}
    table = parse_table(Text("\n\n" + rows))
    return _sam(_of_table(table), _stamps(table, None), site)


def _sam(columns: dict[str, Column], stamps: Stamps, site: Mapping[str, Any]) -> Download:
    """With a column of minutes, values are of that moment; without, they are an hour's means."""

    def number(*keys: str) -> float:
        return float(site[next((key for key in keys if key in site), keys[0])])

    zone = number("timezone", "tz")
    times, minutes = _by_step(stamps.times)
    if "NSRDB" in str(site.get("source")) and "wind_speed" in columns:
        wind = columns["wind_speed"]._replace(height_m=2.0)  # from MERRA-2
        columns |= {"wind_speed": wind, wind.heading: wind}
    return Download(
        "NSRDB or SAM CSV",
        Stamps(times, zone, stamps.ending or False),
        columns,
        number("latitude", "lat"),
        number("longitude", "lon"),
        float(site["localtimezone"]) if "localtimezone" in site else zone or None,
        sampled_minutes=minutes if "minute" in map(folded, columns) else None,
    )


def _nasa_power(text: str) -> Download:
    header = text[: text.index("-END HEADER-")]
    place = re.search(r"(?i)latitude\s+([-\d.]+)\s+longitude\s+([-\d.]+)", header)
    clock = re.search(r"\bin (UTC|LST)\b", header)
    if place is None:
        raise InputError("its header gives no latitude and longitude")
    # LST, the service's default, is the hour of the longitude and not the legal time.
    offset_hours = 0.0 if clock and clock[1] == "UTC" else float(round(float(place[2]) / 15))
    table = parse_table(Text("\n" * header.count("\n") + text[len(header) :]))
    units = dict(re.findall(r"(?m)^(\w+) .*\(([^()]+)\)[ ,\"]*$", header))
    stamps = replace(_stamps(table, offset_hours), ending=False)
    return Download("NASA POWER", stamps, _of_table(table, units), *map(float, place.groups()))


def _open_meteo(text: str) -> Download:
    keys, values, rows = text.split("\n", 2)
    site = dict(zip(*csv.reader([keys, values], skipinitialspace=True), strict=False))
    if "location_id" in site:
        raise InputError("it holds several locations; download one")
    blocks = re.split(r"\n+(?=time,)", "\n" + rows)  # current, hourly and daily values
    table = parse_table(Text("\n\n\n" + max(blocks, key=lambda block: block.count("\n"))))
    stamps = _stamps(table, None)
    offset_hours = float(site["utc_offset_seconds"]) / 3600
    if stamps.offset_hours is None:
        stamps = replace(stamps, offset_hours=offset_hours)
    means = re.compile(r"(radiation|irradiance)(?!_instant)")
    columns = {
        name: column._replace(ending=means.search(column.heading) is not None)
        for name, column in _of_table(table).items()
    }
    return Download(
        "Open-Meteo",
        replace(stamps, ending=False),
        columns,
        float(site["latitude"]),
        float(site["longitude"]),
        sampled_minutes=0.0 if "ghi" in columns and not columns["ghi"].ending else None,
    )


def _ninja(text: str) -> Download:
    head, table = text[:5000], parse_table(Text(text))
    stated = re.search(r"\{.*\}", head.replace('""', '"'))
    meta = json.loads(stated[0]) if stated else {}
    units, asked = meta.get("units", {}), meta.get("params", {})
    columns = _of_table(table, units)
    if parts := [columns[n] for n in ("irradiance_direct", "irradiance_diffuse") if n in columns]:
        total = np.sum([part.values for part in parts], axis=0)
        columns["poa_global"] = Column(
            total, "irradiance_direct + _diffuse", parts[0].unit or "kW/m2"
        )
    if output := columns.get("electricity") or columns.get("output"):
        solar = "Solar" in head.partition("\n")[0]
        columns |= dict.fromkeys(["output"] + ["pv_output"] * solar, output._replace(unit="kW"))
    if "wind_speed" in columns and "height" in asked:
        columns["wind_speed"] = columns["wind_speed"]._replace(height_m=float(asked["height"]))

    def number(key: str) -> float | None:
        return float(asked[key]) if key in asked else None

    return Download(
        "Renewables.ninja",
        replace(_stamps(table, 0.0), ending=False),
        columns,
        number("lat"),
        number("lon"),
        units.get("local_time"),
        tilt_deg=number("tilt"),
        rated_kw=number("capacity"),
    )


# What a file's first lines match, and its readers. The first is tried first: pvlib's take only
# files that are as they were downloaded.
_FORMATS: dict[str, tuple[str, tuple[Callable[[str], Download], ...]]] = {
    "TMY3": (r".*\n\"?Date \(MM/DD/YYYY\)", (_tmy3,)),
    "EPW": (r"LOCATION[,;\t].*\n\"?DESIGN CONDITIONS", (_epw,)),
    "PVGIS TMY": (r"(?s)Latitude \(decimal degrees\).*time\(UTC\)", (_pvgis_tmy, _pvgis_edited)),
    "PVGIS hourly": (r"Latitude \(decimal degrees\)", (_pvgis_hourly, _pvgis_edited)),
    "NSRDB, SAM CSV": (
        r"(?i)(?=.*\blat).*\b(time ?zone|tz)\b.*\n.*\n(.*\n)?.*\bmonth",
        (_nsrdb, _sam_csv),
    ),
    "NASA POWER": (r"'?-BEGIN HEADER-", (_nasa_power,)),
    "Open-Meteo": (r".*latitude.*utc_offset_seconds", (_open_meteo,)),
    "Renewables.ninja": (
        r"(?i)(#|.*version).*renewables\.ninja|renewables\.ninja.*version",
        (_ninja,),
    ),
}
FORMATS = tuple(_FORMATS)


def _as_downloaded(text: str, decimal: str | None) -> str:
    """Undo what saving from a spreadsheet does: other separators, and padded rows."""
    text, separator = separated(text, decimal)
    if separator != ",":
        text = re.sub(r"(?<=\d),(?=\d)", ".", text).replace(separator, ",")
    return re.sub(r"(?m)[, ]+$", "", text) if re.search(r"[, ]\n", text[:20_000]) else text


def _recognised(text: str) -> tuple[str, int] | None:
    """The format, and the line on which it starts; notes may have been put above it."""
    lines = [(i, line) for i, line in enumerate(text[:20_000].split("\n")) if line.strip(" ,;\t")]
    for skipped, (number, _) in enumerate(lines[:10]):
        head = "\n".join(line for _, line in lines[skipped : skipped + 30]).lstrip('" ')
        for name, (start, _) in _FORMATS.items():
            if re.match(start, head):
                return name, number
    return None


def read_download(given: FileInput, files: Files, holding: str = "") -> Download | None:
    """None for a file of no service that we know."""
    assert given.file is not None
    text = files.text(given.file, given.encoding, given.sheet, holding).content
    if (found := _recognised(text)) is None:
        return None
    name, line = found
    if (key := (name, text)) not in files.parsed:
        plain = _as_downloaded(text.split("\n", line)[-1], given.decimal)
        if name != "PVGIS hourly":  # where an empty line ends the rows
            plain = re.sub(r"\n\n+", "\n", plain)
        for read in _FORMATS[name][1]:
            try:
                files.parsed[key] = read(plain)
                break
            except (ValueError, LookupError, AttributeError, TypeError, csv.Error) as error:
                fault = str(error).partition("\n")[0][:200]
        else:
            raise InputError(f"it looks like {name}, but can't be read as that: {fault}")
    return files.parsed[key]


def read_own_weather(table: Table, day_first: bool | None) -> Download:
    """A user's table, with a column of times and headings such as ghi and wind_speed."""
    columns = _of_table(table)
    if not columns.keys() & _HEADINGS.keys():
        raise InputError(
            f"this is no weather file that is known ({'; '.join(FORMATS)}), "
            f"and no table with a column named {', '.join(_HEADINGS)}"
        )
    return Download("table", _stamps(table, None, day_first), columns)
