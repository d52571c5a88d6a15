"""The frequency study: which batteries and relay stages survive a trip? (Hong et al. 2018)"""

from ...quantities import Choice
from .build import build
from .metrics import METRICS
from .schema import Frequency as Schema

VARIABLES: dict[str, Choice] = {}
COSTS = ()
__all__ = ["COSTS", "METRICS", "VARIABLES", "Schema", "build"]
