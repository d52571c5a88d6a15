"""A sizing study: which components, of which sizes, should this grid install?"""

from ...quantities import Choice
from .build import build
from .metrics import METRICS
from .schema import Sizing as Schema

VARIABLES: dict[str, Choice] = {}
COSTS = ("npc", "lcoe", "annual_cost", "saving", "npv")  # by which a design is the cheapest
__all__ = ["COSTS", "METRICS", "VARIABLES", "Schema", "build"]
