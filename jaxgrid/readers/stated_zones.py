"""Find the time zone that a table states in its headings, in a column of zones or in its titles."""

import re
from typing import NamedTuple

import numpy as np

from .cells import folded
from .dates import parse_offset
from .table import Table
from .zone_names import NamedZone, zone_named_in, zones_by_row

# The headings of ECMWF and of the Deutscher Wetterdienst, which stand for times in UTC.
UTC_HEADINGS = ("validtime", "messdatum")
# UTC or GMT, as a word or at the end of one as in "DateUTC", and any hours and minutes after it.
_UTC_OFFSET = re.compile(
    r"(?:(?i:(?<![a-z])|(?<=date)|(?<=time)|(?<=stamp))(?i:utc|gmt)|(?<=[a-z])(?:UTC|GMT))"
    r"(?![A-Za-z])\s*(?:([-+]\d\d?)(?::?(\d\d))?)?"
)
_ZONE_NAME_IN_SENTENCE = re.compile(r"(?i)\b(?:time ?zone:?|(?:times?|hours)\b.{0,20}\bin) +(\S+)")
_ZONE_IN_SENTENCE = re.compile(r"(?i)\b(?:in|zone:?|are|times?:?)\s+\(?((?:utc|gmt)\b.{0,7})")


class StatedZone(NamedTuple):
    """A table's zone. Both fields are None if it states none."""

    offset_hours: np.ndarray | float | None = None  # from UTC, of each row or of all
    named: NamedZone | None = None


def _offset_in(text: str) -> float | None:
    return parse_offset(*match.groups("")) if (match := _UTC_OFFSET.search(text)) else None


def _offset_in_headings(headings: str) -> float | None:
    named = zone_named_in(headings)
    has_two = named and "/" in named.name  # as in "CET (UTC+1) / CEST (UTC+2)"
    return None if has_two else _offset_in(headings)


def zone_in_words(headings: str, table: Table) -> StatedZone:
    """Return the zone in the `headings` of the columns of times, or else in the table's titles."""
    if (offset_hours := _offset_in_headings(headings)) is not None:
        return StatedZone(offset_hours)
    if named := zone_named_in(headings):
        return StatedZone(named=named)
    titles = " ".join(cell for row in table.titles for cell in row)
    sentence = _ZONE_IN_SENTENCE.search(titles)
    if sentence and (offset_hours := _offset_in(sentence[1])) is not None:
        return StatedZone(offset_hours)
    if named := zone_named_in(" ".join(_ZONE_NAME_IN_SENTENCE.findall(titles))):
        return StatedZone(named=named)
    if titles.startswith("Elspot"):  # Nord Pool has one clock for all its areas
        return StatedZone(named=zone_named_in("CET/CEST"))
    has_label = any(re.search(r"(?i)zone|^tz$|offset", label) for label, _ in table.metadata)
    return StatedZone(0.0 if folded(headings) in UTC_HEADINGS and not has_label else None)


def zone_of_table(headings: str, table: Table) -> StatedZone:
    """Do as `zone_in_words`, but let a column of zones go before all but an offset in a heading."""
    if _offset_in_headings(headings) is None:
        for index in table.columns_of_kind("text"):
            if not re.search(r"(?i)^tz|time.?zone|^zone$", table.names[index]):
                continue
            if by_row := zones_by_row(table.cells[index]):
                named, offset_hours = by_row
                return StatedZone(offset_hours, named)
            if table.cells[index].isin(("UTC", "GMT")).all():
                return StatedZone(0.0)
    return zone_in_words(headings, table)
