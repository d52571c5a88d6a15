"""Turbine power curves."""

import re

import numpy as np

from ..errors import InputError, unknown, within
from ..scenario.inputs import CurveInput
from .files import Files
from .series import POWER, SPEED, Quantity
from .table import as_numbers, numbers_in, read_table

_MOST_POINTS = 500


def read_curve(path: str, given: CurveInput, files: Files) -> tuple[np.ndarray, np.ndarray]:
    """Speeds in m/s and powers in kW, without the points that lie on a straight line."""
    with within(path):
        if given.file is None:
            speed, power = as_numbers(given.speed_m_s), as_numbers(given.power_kw)
        else:
            text = files.text(given.file)
            with within(given.file):
                speed, power = _from_table(text)
        if len(speed) != len(power) or not 2 <= len(speed) <= _MOST_POINTS:
            raise InputError(
                f"{len(speed)} speeds and {len(power)} powers; "
                f"a curve needs as many of each, from 2 to {_MOST_POINTS}"
            )
        if speed[0] < 0 or speed[-1] > SPEED.most or (np.diff(speed) <= 0).any():
            raise InputError(f"speeds must rise from row to row, within 0 to {SPEED.most} m/s")
    if power.min() < 0:
        files.warnings.append(f"{path}: standby power (down to {power.min():g} kW) is taken as 0")
        power = np.maximum(power, 0)
    bent = np.r_[True, np.abs(np.diff(np.diff(power) / np.diff(speed))) > 1e-12, True]
    return speed[bent], power[bent]


def _from_table(text: str) -> tuple[np.ndarray, np.ndarray]:
    table = read_table(text)
    if len(table.columns) < 2:
        raise InputError("a power curve needs two columns: wind speed, then power")
    speed, power = table.columns[:2]
    return (
        numbers_in(table[speed]) * _unit_factor(speed, SPEED),
        numbers_in(table[power]) * _unit_factor(power, POWER),
    )


def _unit_factor(heading: str, quantity: Quantity) -> float:
    """A heading may give its unit in brackets."""
    bracketed = re.search(r"[\[(]\s*(.*?)\s*[\])]", heading)
    unit = bracketed[1] if bracketed else quantity.unit
    factors = {name.lower(): factor for name, factor in quantity.units.items()}
    if unit.lower() not in factors:
        raise InputError(f"column {heading!r}: {unknown('unit', unit, quantity.units)}")
    return factors[unit.lower()]
