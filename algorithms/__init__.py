"""Optimisers over arrays, in pure JAX. They minimise, and know nothing of energy."""

from collections.abc import Callable

from .interface import Algorithm
from .nsga2 import nsga2

ALGORITHMS: dict[str, Callable[..., Algorithm]] = {
    "nsga2": nsga2,
}
