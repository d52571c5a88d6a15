"""Turbine power curves."""

import re

import numpy as np

from ..errors import InputError, within
from ..scenario.inputs import CurveInput
from .cells import as_numbers
from .files import Files
from .table import Table, read_table
from .units import POWER, SPEED, Quantity, settle_unit, stated_unit

_MOST_POINTS = 500


def read_curve(path: str, given: CurveInput, files: Files) -> tuple[np.ndarray, np.ndarray]:
    """Speeds in m/s and powers in kW, without the points that lie on a straight line."""
    with within(path):
        if given.file is None:
            speed, power = as_numbers(given.speed_m_s), as_numbers(given.power_kw)
        else:
            with within(given.file):
                speed, power = _from_table(read_table(given, files), given.unit)
        if len(speed) != len(power) or not 2 <= len(speed) <= _MOST_POINTS:
            raise InputError(
                f"{len(speed)} speeds and {len(power)} powers; "
                f"a curve needs as many of each, from 2 to {_MOST_POINTS}"
            )
        if speed[0] < 0 or speed[-1] > SPEED.most or (np.diff(speed) <= 0).any():
            raise InputError(f"speeds must rise from row to row, within 0 to {SPEED.most} m/s")
    if power.min() < 0:
        files.warn(f"{path}: standby power (down to {power.min():g} kW) is taken as 0")
        power = np.maximum(power, 0)
    bent = np.r_[True, np.abs(np.diff(np.diff(power) / np.diff(speed))) > 1e-12, True]
    return speed[bent], power[bent]


def _from_table(table: Table, power_unit: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The columns are found by their headings or units, or else are the first two."""
    places = [place for place, kind in enumerate(table.kinds) if kind == "number"]
    if len(places) < 2:
        raise InputError("a power curve needs two columns of numbers: wind speed, then power")

    def take(quantity: Quantity, words: str, given: str | None) -> np.ndarray:
        units = {p: stated_unit(table.names[p], table.units(p), quantity) for p in places}
        fitting = [p for p in places if quantity.named(units[p] or "")]
        fitting += [p for p in places if re.search(words, table.names[p], re.IGNORECASE)]
        place = (fitting or places)[0]
        places.remove(place)
        with within(f"column {table.names[place]!r}"):
            factor = quantity.factor(settle_unit(given, units[place], quantity, 1))
        return table.complete_numbers(place, units[place] or "") * factor

    speed, power = (
        take(SPEED, "speed|veloci", None),
        take(POWER, "power(?!.coef)|output", power_unit),
    )
    order = slice(None, None, -1 if speed[0] > speed[-1] else 1)
    return speed[order], power[order]
