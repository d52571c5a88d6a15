"""Find the site in the labelled values above any table of weather."""

import re
from collections.abc import Iterable
from dataclasses import replace

from ..cells import folded
from ..stamps import Stamps
from .weather_file import Column, WeatherFile, floor_to_step, optional_number

_LABELS = {
    "latitude": r"lat(itude)?",
    "longitude": r"lon(g|gitude)?|lng",
    "elevation": r"(site)?(elev(ation)?|altitude)",
    "zone": r"(data)?timezone|tz|utcoffset",  # of the stamps
    "site_zone": r"(site|local)timezone",
    "rating": r"(dc)?systemsize|(installed|rated|peak|nameplate)(capacity|power)",
    "tilt": r"(array)?tilt",
}


def parse_site(metadata: Iterable[tuple[str, object]]) -> dict[str, float]:
    """Return the first number for each key of `_LABELS`, from pairs of a label and a value."""
    site: dict[str, float] = {}
    for label, value in metadata:
        name, _, unit = folded(label).partition("(")
        key = next((key for key, pattern in _LABELS.items() if re.fullmatch(pattern, name)), None)
        text = str(value).upper()
        number = 0.0 if text in ("UTC", "GMT") else optional_number(text.removeprefix("UTC"))
        if key is None or number is None or (key == "rating" and not unit.startswith("kw")):
            continue
        is_west_or_south = re.fullmatch(r"(deg|°)[ws]\)", unit)
        site.setdefault(key, -number if is_west_or_south else number)
    return site


def with_site(
    name: str, columns: dict[str, Column], stamps: Stamps, site: dict[str, float]
) -> WeatherFile:
    """Combine a table's columns and stamps with the result of `parse_site`.

    In a file that states its zone, values are samples if there is a column of minutes, and else
    they are means over the step. That is the convention of SAM and the NSRDB.
    """
    zone, sampled_minutes = site.get("zone"), None
    if zone is not None and abs(zone) <= 14 and stamps.offset_hours is None:
        times, minutes = floor_to_step(stamps.times)
        stamps = replace(stamps, times=times, offset_hours=zone, ending=stamps.ending or False)
        sampled_minutes = minutes if "minute" in map(folded, columns) else None
    return WeatherFile(
        name,
        stamps,
        columns,
        latitude_deg=site.get("latitude"),
        longitude_deg=site.get("longitude"),
        site_zone=site.get("site_zone", zone or None),  # stamps in UTC say nothing of the site
        sampled_minutes=sampled_minutes,
        tilt_deg=site.get("tilt"),
        rated_kw=site.get("rating"),
        elevation_m=site.get("elevation"),
    )
