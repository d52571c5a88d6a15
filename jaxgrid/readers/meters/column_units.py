"""Find a column's unit: in its heading, in a column of units, or above the table."""

import re

from ...errors import InputError
from ..notes import description, units_in_notes
from ..table import Table
from ..units import POWER, RIVER, Quantity, is_unit, stated_unit, units_in_text

# A label such as "Unit", "Energy unit" or "Unit of measure", in several languages.
_UNIT_LABEL = re.compile(
    r"(?i)(?:[\w ]{0,20}[ _])?(?:units?|unit[eéà]s?|einheit|unidade?|eenheid|enhet|jednostka|uom)"
    r"(?:[ _]?of[ _]?measure\w*)?"
)
# A unit in a title, such as "Consumption in kWh" or "Consumption (kWh)".
_UNIT_IN_TITLE = re.compile(
    r"(?i)\b(?:in|en|em|units?:?) +\(?([a-z/²³0-9]+)|\D[\[(]([^\[\]()]+)[\])]$"
)


def find_unit(
    table: Table, index: int, quantity: Quantity, scenario_unit: str | None
) -> str | None:
    """Return the unit that the file states for a column, if any.

    A unit in a title is only a hint, so it is ignored if the scenario gives a unit.
    """
    if meaning := description(table, index):
        if named := units_in_text(meaning, quantity):
            return named[0]
        if quantity is RIVER:
            raise InputError(f"column {table.names[index]!r} holds {meaning!r}, which is no flow")
    in_heading = stated_unit(table.names[index], table.units(index), quantity)
    if unit := in_heading or _from_column_of_units(table, index, quantity):
        return unit
    above = _labelled_units(table, quantity)
    if not above and scenario_unit is None:
        above = _units_in_titles(table, quantity)
        if quantity.named_anywhere:
            above += units_in_notes(table, quantity)
    units = {quantity.canonical(unit) or unit for unit in above}
    if len(units) > 1 and scenario_unit is None:
        listed = " or ".join(f'"{unit}"' for unit in sorted(units))
        raise InputError(
            f"the lines above the table name {' and '.join(sorted(units))}; set unit = {listed}"
        )
    return units.pop() if len(units) == 1 else None


def _from_column_of_units(table: Table, index: int, quantity: Quantity) -> str | None:
    """Look in the next column on the right, and then in the others from the nearest on."""
    by_distance = sorted(
        table.columns_of_kind("text"), key=lambda i: (i != index + 1, abs(i - index))
    )
    for other in by_distance:
        texts = table.cells[other].unique()
        # If several columns of units share a heading, each belongs to the numbers before it.
        shares_heading = table.names.count(table.names[other]) > 1
        if len(texts) > 24 or (shares_heading and "number" in table.kinds[index + 1 : other]):
            continue
        is_labelled = bool(_UNIT_LABEL.fullmatch(table.names[other]))
        units = set()
        for text in texts:
            unit = stated_unit(text, [text.strip()] if is_labelled else [], quantity)
            if unit and (is_labelled or len(unit) > 1):  # one letter may be a quality flag
                units.add(quantity.canonical(unit) or unit)
        if len(units) > 1:
            listed = " and ".join(sorted(units))
            raise InputError(
                f"column {table.names[other]!r} states both {listed}; choose with rows"
            )
        if units:
            return units.pop()
    return None


def _labelled_units(table: Table, quantity: Quantity) -> list[str]:
    """Return units such as "Unit: kWh". For power any unit counts, so that kVA is refused."""
    texts = [text for label, text in table.metadata if _UNIT_LABEL.fullmatch(label)]
    units = [t for t in texts if is_unit(t) and (quantity.canonical(t) or quantity is POWER)]
    if quantity is RIVER and not units:  # so that a level, or an unknown unit of flow, is refused
        return [text for text in texts if stated_unit("", [text], RIVER)]
    return units


def _units_in_titles(table: Table, quantity: Quantity) -> list[str]:
    titles = (cells[0] for row in table.titles if len(cells := list(filter(None, row))) == 1)
    matches = (match for title in titles for match in _UNIT_IN_TITLE.findall(title))
    units = (after_word or in_brackets for after_word, in_brackets in matches)
    return [unit for unit in units if quantity.canonical(unit)]
