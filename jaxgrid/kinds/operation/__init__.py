"""An operation study: how should a given plant run tomorrow?

It trades battery wear against fuel, as in Tang et al. 2014.
"""

from ...quantities import Choice
from .build import build
from .model import METRICS
from .schema import Schema

VARIABLES: dict[str, Choice] = {
    "schedule.battery_share.": Choice("share of its power that the battery may give", "fraction"),
    "schedule.shiftable_units.": Choice("units to run", "units"),
}
COSTS = ("total_cost",)  # by which a design is the cheapest
__all__ = ["COSTS", "METRICS", "VARIABLES", "Schema", "build"]
