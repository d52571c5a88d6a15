"""Where a table may state a column's unit."""

import re

from ...errors import InputError
from ..table import Table
from ..units import POWER, Quantity, is_unit, stated_unit

_LABEL = (
    r"(?i)(?:[\w ]{0,20}[ _])?(?:units?|unit[eéà]s?|einheit|unidade?|eenheid|enhet|jednostka|uom)"
    r"(?:[ _]?of[ _]?measure\w*)?"
)
_PROSE = re.compile(r"(?i)\b(?:in|en|em|units?:?) +\(?([a-z/²³0-9]+)|\D[\[(]([^\[\]()]+)[\])]$")


def _beside(table: Table, place: int, quantity: Quantity) -> str | None:
    """In a column of its own: the next on the right, or else the nearest."""
    for other in sorted(
        range(len(table.names)), key=lambda own: (own != place + 1, abs(own - place))
    ):
        if table.kinds[other] != "text":
            continue
        words = table.cells[other].unique()
        # One that follows another column of numbers is that one's.
        between = table.kinds[min(other, place) + 1 : max(other, place)]
        if len(words) > 24 or (other > place and "number" in between and _has_rival(table, other)):
            continue
        labelled = re.fullmatch(_LABEL, table.names[other])
        each = (stated_unit(own, [own.strip()] * bool(labelled), quantity) for own in words)
        units = {quantity.named(own) or own for own in each if own and (labelled or len(own) > 1)}
        if len(units) > 1:
            listed = " and ".join(sorted(units))
            raise InputError(
                f"column {table.names[other]!r} states both {listed}; choose with rows"
            )
        if units:
            return units.pop()
    return None


def _has_rival(table: Table, place: int) -> bool:
    return table.names.count(table.names[place]) > 1


def _above(table: Table, quantity: Quantity) -> tuple[list[str], list[str]]:
    """In the block above it: those that are labelled as the unit, and those in a line of prose."""
    labelled = [value for label, value in table.facts if re.fullmatch(_LABEL, label)]
    alone = (cells[0] for row in table.titles if len(cells := list(filter(None, row))) == 1)
    prose = (one or other for line in alone for one, other in _PROSE.findall(line))
    return [own for own in labelled if is_unit(own)], [own for own in prose if quantity.named(own)]


def unit_of(table: Table, place: int, quantity: Quantity, given: str | None) -> str | None:
    """A unit that the scenario gives goes before prose."""
    own = stated_unit(table.names[place], table.units(place), quantity)
    if own := own or _beside(table, place, quantity):
        return own
    labelled, prose = _above(table, quantity)
    labelled = [own for own in labelled if quantity.named(own) or quantity is POWER]
    units = list({quantity.named(own) or own for own in labelled or prose * (given is None)})
    if len(units) > 1 and given is None:
        raise InputError(f"the lines above the table name {' and '.join(sorted(units))}; give unit")
    return units[0] if len(units) == 1 else None
