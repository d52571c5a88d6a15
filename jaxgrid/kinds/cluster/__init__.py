"""The cluster study: how should linked microgrids trade and share storage? (Qu et al. 2021)"""

from ...quantities import Choice
from .build import build
from .metrics import METRICS
from .schema import LinkedMicrogrids as Schema

VARIABLES: dict[str, Choice] = {"schedule.": Choice("wish for a step")}
COSTS = ("total_cost",)
__all__ = ["COSTS", "METRICS", "VARIABLES", "Schema", "build"]
