"""Optimisers over arrays, in pure JAX. They minimise, and know nothing of energy.

`ALGORITHMS` has a factory for each, by name: `factory(task, **settings)` returns an `Algorithm`.
`evolve` runs an algorithm, and its docstring has an example. interface.py defines these types.
generational.py has the loop of the multi-objective algorithms, and scalar.py that of the others.

All algorithms treat constraints alike. A feasible candidate beats an infeasible one, and of two
infeasible ones the smaller violation wins. A candidate with a NaN or an infinite score is the
worst.
"""

import inspect
from collections.abc import Callable

from .clonal import clonal
from .epps import epps
from .evosax_strategies import cma_es, de, ga, pso
from .gso import gso
from .interface import Algorithm, Space, Task, evolve
from .mode import gde3, mode
from .nsga2 import nsga2
from .picea import picea_g, picea_ng
from .spea2 import spea2

__all__ = ["ALGORITHMS", "Algorithm", "Space", "Task", "evolve"]

MULTI_OBJECTIVE: dict[str, Callable[..., Algorithm]] = {
    "nsga2": nsga2,
    "mode": mode,
    "gde3": gde3,
    "spea2": spea2,
    "picea-g": picea_g,
    "picea-ng": picea_ng,
}
SINGLE_OBJECTIVE: dict[str, Callable[..., Algorithm]] = {
    "de": de,
    "pso": pso,
    "ga": ga,
    "cma-es": cma_es,
    "gso": gso,
    "epps": epps,
    "clonal": clonal,
}
ALGORITHMS = MULTI_OBJECTIVE | SINGLE_OBJECTIVE


def settings_of(name: str) -> list[str]:
    """Return the names of the settings that an algorithm takes."""
    return list(inspect.signature(ALGORITHMS[name]).parameters)[1:]
