"""Recognise the short names of time zones, such as CET or EDT, in headings and in cells."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd


class _Names(NamedTuple):
    standard: str
    summer: str
    prevailing: str  # the name for whichever of the two is in force
    standard_hours: float
    clock: str


_ZONES = (
    _Names("CET", "CEST", "", 1, "Europe/Brussels"),
    _Names("MEZ", "MESZ", "", 1, "Europe/Berlin"),
    _Names("EET", "EEST", "", 2, "Europe/Helsinki"),
    _Names("WET", "WEST", "", 0, "Europe/Lisbon"),
    _Names("GMT", "BST", "", 0, "Europe/London"),
    _Names("AST", "ADT", "", -4, "America/Halifax"),
    _Names("EST", "EDT", "EPT", -5, "America/New_York"),
    _Names("CST", "CDT", "CPT", -6, "America/Chicago"),
    _Names("MST", "MDT", "MPT", -7, "America/Denver"),
    _Names("PST", "PDT", "PPT", -8, "America/Los_Angeles"),
    _Names("AKST", "AKDT", "", -9, "America/Anchorage"),
    _Names("AEST", "AEDT", "", 10, "Australia/Sydney"),
    _Names("NZST", "NZDT", "", 12, "Pacific/Auckland"),
)
CLOCKS = tuple(zone.clock for zone in _ZONES)
"""Zones that between them have the usual dates for a change of the clock."""
# Arabia, Australia, China, Malaysia and the Philippines use these names too.
_AMBIGUOUS = frozenset(("AST", "EST", "CST", "MST", "PST"))
# Names such as "est" and "west" are words too, so they count only in capitals or after a "_".
_NAME = re.compile(
    r"(?:(?<![A-Z])[A-Z]{3,4}|(?<=_)[a-z]{3,4}|\b(?i:[ce]es?t|mes?z|[ecmp][pd]t))(?![A-Za-z])"
)


class NamedZone(NamedTuple):
    """A zone that a file names by its letters."""

    name: str
    standard_hours: float
    clock: str
    """A zone with the same rules for summer time, such as "Europe/Brussels"."""
    has_summer_time: bool
    """The name says that the stamps follow summer time. A name such as CET leaves that open."""

    @property
    def is_ambiguous(self) -> bool:
        """Whether a zone in another part of the world has the same name."""
        return self.name in _AMBIGUOUS


def _zone_of(names: Collection[str]) -> NamedZone | None:
    """Return the one zone to which all the known names among `names` belong."""
    zones = [zone for zone in _ZONES if any(name in names for name in zone[:3])]
    if len(zones) != 1:
        return None
    zone = zones[0]
    used = [name for name in zone[:3] if name and name in names]
    if used in (["GMT"], ["BST"]):  # GMT alone is UTC, and BST is also the time of Bangladesh
        return None
    return NamedZone("/".join(used), zone.standard_hours, zone.clock, used != [zone.standard])


def zone_named_in(text: str) -> NamedZone | None:
    """Find a zone in a text such as "MTU (CET/CEST)", "TimeEST" or "datetime_ept"."""
    return _zone_of({name.upper() for name in _NAME.findall(text)})


def zones_by_row(names: pd.Series) -> tuple[NamedZone, np.ndarray] | None:
    """Return the zone and each row's offset in hours, if every row names a time of one zone."""
    codes, distinct = pd.factorize(names.to_numpy())
    distinct = [name.strip() for name in distinct]
    if len(distinct) > 4 or "" in distinct or (zone := _zone_of(distinct)) is None:
        return None
    standard, summer = next(names[:2] for names in _ZONES if names.clock == zone.clock)
    if not set(distinct) <= {standard, summer}:
        return None
    return zone, zone.standard_hours + (np.array(distinct) == summer)[codes].astype(float)
