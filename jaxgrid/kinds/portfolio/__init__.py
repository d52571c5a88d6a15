"""The portfolio study: which units should go on an emergency power truck? (Zhou et al. 2018)"""

from ...quantities import Choice
from .build import build
from .metrics import METRICS
from .schema import Portfolio as Schema

VARIABLES: dict[str, Choice] = {"units.": Choice("number on the truck", "units")}
COSTS = ("annual_cost",)
__all__ = ["COSTS", "METRICS", "VARIABLES", "Schema", "build"]
