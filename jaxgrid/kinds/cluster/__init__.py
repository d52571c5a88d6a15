"""Cluster: how do linked microgrids trade and share a storage truck? (Qu et al. 2021)"""

from ...quantities import Choice
from .build import build
from .model import METRICS
from .schema import Linked as Schema

VARIABLES: dict[str, Choice] = {"schedule.": Choice("wish for a step")}
COSTS = ("total_cost",)  # by which a design is the cheapest
__all__ = ["COSTS", "METRICS", "VARIABLES", "Schema", "build"]
