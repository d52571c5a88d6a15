"""Names for the kinds of value that kernels pass around."""

from typing import Any, TypeAlias

from jax import Array

# One number for all designs, or an array whose last axis has one number for each design.
Batch: TypeAlias = Array | float
# Arrays nested in tuples, lists and dicts, for code that works on any such structure.
PyTree: TypeAlias = Any
