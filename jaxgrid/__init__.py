"""Design isolated microgrids with JAX. Start with `jaxgrid.load`, which returns a `Study`.

The names in `jaxgrid.__all__` and `jaxgrid.algorithms.__all__` are the public interface. Other
modules may change. Importing jaxgrid changes no setting of JAX.
"""

import importlib
import os
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .conformance import check_component
    from .errors import InfeasibleError, InputError, InputWarning
    from .kernels.plant.rules.interface import Order
    from .kinds.plant.synthetic import synthetic_load
    from .kinds.user.component_types import FlexibleLoad, Source, Store
    from .kinds.user.metrics import Derived, Peak, Total
    from .kinds.user.rule import Rule
    from .results.runs import Result, Run
    from .results.stored import load_result
    from .search.function import minimize
    from .search.indicators import indicators
    from .sensitivity.charts import plot
    from .study import Study, load

__version__ = "0.1.0"
_IMPORTED = time.time()  # no compiled code is cached if a source file changes after this
__all__ = [
    "Derived",
    "FlexibleLoad",
    "InfeasibleError",
    "InputError",
    "InputWarning",
    "Order",
    "Peak",
    "Result",
    "Rule",
    "Run",
    "Source",
    "Store",
    "Study",
    "Total",
    "check_component",
    "indicators",
    "load",
    "load_result",
    "minimize",
    "plot",
    "synthetic_load",
]

# Names are imported on first use, so that `jaxgrid --help` need not wait for JAX.
_MODULES = {
    "Derived": "kinds.user.metrics",
    "FlexibleLoad": "kinds.user.component_types",
    "InfeasibleError": "errors",
    "InputError": "errors",
    "InputWarning": "errors",
    "Order": "kernels.plant.rules.interface",
    "Peak": "kinds.user.metrics",
    "Result": "results.runs",
    "Rule": "kinds.user.rule",
    "Run": "results.runs",
    "Source": "kinds.user.component_types",
    "Store": "kinds.user.component_types",
    "Study": "study",
    "Total": "kinds.user.metrics",
    "check_component": "conformance",
    "indicators": "search.indicators",
    "load": "study",
    "load_result": "results.stored",
    "minimize": "search.function",
    "plot": "sensitivity.charts",
    "synthetic_load": "kinds.plant.synthetic",
}

# In a checkout, `kernels` and `algorithms` lie beside this package instead of inside it.
if not os.path.isdir(os.path.join(__path__[0], "kernels")):
    __path__.append(os.path.dirname(__path__[0]))


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'jaxgrid' has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
