"""Dispatch rules. A rule shares the net load of a step between the gensets and the batteries."""

from .battery_first import battery_first
from .cycle_charging import cycle_charging
from .diesel_first import diesel_first
from .interface import RuleFunction
from .look_ahead import look_ahead

RULES: dict[str, RuleFunction] = {
    "battery_first": battery_first,
    "diesel_first": diesel_first,
    "cycle_charging": cycle_charging,
    "look_ahead": look_ahead,
}
