"""Portfolio: what goes on an emergency power truck? (Zhou et al. 2018)"""

from .build import build
from .schema import Portfolio as Schema

__all__ = ["Schema", "build"]
