"""Design isolated microgrids at vector speed. Start with `jaxgrid.load`."""

import importlib
import os
import time
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .errors import InfeasibleError, InputError, InputWarning
    from .kinds.plant.synthetic import synthetic_load
    from .results.runs import Result, Run, load_result
    from .search.function import minimize
    from .search.indicators import indicators
    from .sensitivity.charts import plot
    from .study import Study, load

__version__ = "0.1.0"
_IMPORTED = time.time()  # the cache can't vouch for source that changes after this
__all__ = [
    "InfeasibleError",
    "InputError",
    "InputWarning",
    "Result",
    "Run",
    "Study",
    "indicators",
    "load",
    "load_result",
    "minimize",
    "plot",
    "synthetic_load",
]

# Names are imported on first use, so that `jaxgrid --help` need not wait for JAX.
_HOMES = {
    "InfeasibleError": "errors",
    "InputError": "errors",
    "InputWarning": "errors",
    "Result": "results.runs",
    "Run": "results.runs",
    "Study": "study",
    "indicators": "search.indicators",
    "load": "study",
    "load_result": "results.runs",
    "minimize": "search.function",
    "plot": "sensitivity.charts",
    "synthetic_load": "kinds.plant.synthetic",
}

# In a checkout, `kernels` and `algorithms` lie beside this package instead of inside it.
if not os.path.isdir(os.path.join(__path__[0], "kernels")):
    __path__.append(os.path.dirname(__path__[0]))


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxgrid' has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
