"""Sizing: what should this isolated grid install?"""

from .build import build
from .schema import Sizing as Schema

__all__ = ["Schema", "build"]
