"""Read what the notes above a table say about its columns."""

import re

from .table import Table
from .units import Quantity, units_in_text

# The US Geological Survey's codes, for a table that has lost its notes.
_PARAMETERS = {
    "00060": "Discharge, cubic feet per second",
    "00065": "Gage height, feet",
    "30208": "Discharge, cubic meters per second",
}


def note_lines(table: Table) -> list[str]:
    """Return each row above the header as one text, because a comma may have split a sentence."""
    joint = ", " if table.separator == "," else " "
    return [joint.join(filter(None, row)).lstrip("# ") for row in table.titles]


def description(table: Table, index: int) -> str | None:
    """Return the meaning of a heading that is made of codes, such as 10001_00060_00003.

    The meaning follows the same codes in a line of the notes.
    """
    codes = re.split("[_ ]", re.sub("^[Xx][_ ]", "", table.names[index]))
    if len(codes) < 2 or not all(code.isdecimal() for code in codes) or len(codes[1]) != 5:
        parameter, *statistic = codes  # as in 00060_Mean
        if parameter not in _PARAMETERS:
            return None
        return _PARAMETERS[parameter] + "".join(f" ({word})" for word in statistic)
    # A spreadsheet may have dropped the codes' leading zeros.
    legend = re.compile(r"[\s,]+".join(f"0*{int(code)}" for code in codes) + r"[\s,]+(\D.*)")
    matches = filter(None, map(legend.fullmatch, note_lines(table)))
    known = (_PARAMETERS[code] for code in codes[:2] if code in _PARAMETERS)
    return next((match[1] for match in matches), next(known, None))


def units_in_notes(table: Table, quantity: Quantity) -> list[str]:
    """Return the quantity's units that any line of the notes mentions."""
    return [unit for line in note_lines(table) for unit in units_in_text(line, quantity)]
