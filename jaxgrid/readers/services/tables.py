"""Any table of weather. What the lines above it say of the site is found by its labels."""

import re
from collections.abc import Iterable
from dataclasses import replace

from ..cells import folded
from ..stamps import Stamps
from .download import Column, Download, by_step, stated_number

_LABELS = {
    "latitude": r"lat(itude)?",
    "longitude": r"lon(g|gitude)?|lng",
    "elevation": r"(site)?(elev(ation)?|altitude)",
    "zone": r"(data)?timezone|tz|utcoffset",
    "site_zone": r"(site|local)timezone",
    "rating": r"(dc)?systemsize|(installed|rated|peak|nameplate)(capacity|power)",
    "tilt": r"(array)?tilt",
}


def site_of(facts: Iterable[tuple[str, object]]) -> dict[str, float]:
    found: dict[str, float] = {}
    for label, value in facts:
        name, _, unit = folded(label).partition("(")
        key = next((key for key, own in _LABELS.items() if re.fullmatch(own, name)), None)
        number = stated_number(
            re.sub(r"(?i)^(utc|gmt)$", "0", str(value)).upper().removeprefix("UTC")
        )
        if key and number is not None:
            if key == "rating" and not unit.startswith("kw"):
                continue
            found.setdefault(key, -number if re.fullmatch(r"(deg|°)[ws]\)", unit) else number)
    return found


def located(
    name: str, columns: dict[str, Column], stamps: Stamps, site: dict[str, float]
) -> Download:
    """With a column of minutes, values are of that moment; without, they are an hour's means."""
    zone, sampled = site.get("zone"), None
    if zone is not None and abs(zone) <= 14 and stamps.offset_hours is None:
        times, minutes = by_step(stamps.times)
        stamps = replace(stamps, times=times, offset_hours=zone, ending=stamps.ending or False)
        sampled = minutes if "minute" in map(folded, columns) else None
    return Download(
        name,
        stamps,
        columns,
        site.get("latitude"),
        site.get("longitude"),
        site.get("site_zone", zone or None),
        sampled,
        site.get("tilt"),
        site.get("rating"),
        site.get("elevation"),
    )
