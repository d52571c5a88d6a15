"""Dispatch rules. A rule shares a step's deficit between the diesels and the battery."""

from .battery_first import battery_first
from .cycle_charging import cycle_charging
from .diesel_first import diesel_first
from .look_ahead import look_ahead
from .situation import Rule

RULES: dict[str, Rule] = {
    "battery_first": battery_first,
    "diesel_first": diesel_first,
    "cycle_charging": cycle_charging,
    "look_ahead": look_ahead,
}
