"""Operation: how should a plant run tomorrow? Battery wear against fuel (Tang et al. 2014)."""

from .build import build
from .schema import Schema

__all__ = ["Schema", "build"]
