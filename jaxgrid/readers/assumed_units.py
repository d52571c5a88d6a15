"""Choose the unit of values that state none, with a warning wherever it may well be another."""

import re

import numpy as np

from ..errors import Notice
from .files import Warn
from .units import POWER, PRICE, RIVER, SPEED, Quantity

# Few currencies have a mean price above this for a kWh, and few markets one below it for a MWh.
_MAX_USUAL_PRICE = 2
_MAX_USUAL_WIND_M_S = 14  # as a mean, at a hub's height on the windiest coasts


def assumed_unit(
    values: np.ndarray,
    heading: str,
    quantity: Quantity,
    step_minutes: float,
    is_from_file: bool,
    warn: Warn,
) -> str:
    """Return the unit of values for which neither the file nor the scenario states one."""
    if quantity.unit == PRICE.unit and (mean := _mean_size(values)) > _MAX_USUAL_PRICE:
        return _unit_of_high_prices(mean, heading, warn)
    if not is_from_file:
        return quantity.unit
    cause = f"the file states no unit, so its values are taken for {quantity.unit}"
    if quantity is POWER and step_minutes != 60:
        factor = f"{60 / step_minutes:.3g} times as much"
        cause += f"; as kWh in {step_minutes:g} minutes they would be {factor}"
        warn(Notice(cause, 'set unit = "kW" or "kWh"'))
    elif quantity is RIVER:  # whose size can't show the unit
        warn(Notice(cause, 'set unit = "m3/s" or "ft3/s" or "L/s"'))
    elif quantity is SPEED and (mean := _mean_size(values)) > _MAX_USUAL_WIND_M_S:
        cause += f", but hardly any place has a mean wind of {mean:.3g} m/s"
        warn(Notice(cause, "write the unit into the column's heading, as in wind_speed (km/h)"))
    return quantity.unit


def _mean_size(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.abs(known).mean()) if len(known) else 0.0


def _unit_of_high_prices(mean: float, heading: str, warn: Warn) -> str:
    if re.search(r"(?i)(?<![a-z])lb?mp(?![a-z])", heading):  # a locational marginal price
        cause = f"{heading!r} states no unit, and is taken to be for a MWh, as markets publish it"
        warn(Notice(cause, 'unit = "/MWh" or "/kWh" settles it'))
        return "/MWh"
    warn(
        Notice(
            f"the prices state no unit, so they are taken for a kWh, but their size of about "
            f"{mean:.3g} suggests a MWh",
            'set unit = "/MWh" or "/kWh" or "cent/kWh"',
        )
    )
    return PRICE.unit
