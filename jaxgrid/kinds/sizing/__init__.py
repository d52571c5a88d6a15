"""Sizing: what should this isolated grid install?"""

from ...quantities import Choice
from .build import build
from .metrics import METRICS
from .schema import Sizing as Schema

VARIABLES: dict[str, Choice] = {}
__all__ = ["METRICS", "VARIABLES", "Schema", "build"]
