"""Cluster: how do linked microgrids trade and share a storage truck? (Qu et al. 2021)"""

from .build import build
from .schema import Linked as Schema

__all__ = ["Schema", "build"]
