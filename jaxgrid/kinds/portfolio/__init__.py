"""Portfolio: what goes on an emergency power truck? (Zhou et al. 2018)"""

from ...quantities import Choice
from .build import build
from .model import METRICS
from .schema import Portfolio as Schema

VARIABLES: dict[str, Choice] = {"units.": Choice("number on the truck", "units")}
COSTS = ("annual_cost",)  # by which a design is the cheapest
__all__ = ["COSTS", "METRICS", "VARIABLES", "Schema", "build"]
