"""Frequency: which batteries and relay stages survive a generator trip? (Hong et al. 2018)"""

from .build import build
from .schema import Frequency as Schema

__all__ = ["Schema", "build"]
