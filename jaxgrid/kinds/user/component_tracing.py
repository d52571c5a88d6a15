"""Trace the function of a user's component, and check what it returns."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...errors import InputError, unknown
from ...kernels.loop.user_function import Scalars, UserFunction
from ...kernels.plant.components.user import ASKED, MEMORY, NOW, PARAMS
from .component_tables import CLOCK, UserTable
from .component_types import AnyComponent, Source, memory_of
from .named import named
from .tracing import as_scalar, label_of, trace


def _results(returned: object, base: type[UserTable], dtype: np.dtype) -> Scalars:
    if not isinstance(returned, Mapping):
        raise InputError(f"its first result must be a dict, with any of {', '.join(base.results)}")
    for name in returned:
        if name not in base.results:
            raise InputError(f"it returns an {unknown('result', name, base.results)}")
    for name, result in base.results.items():
        if result.is_required and name not in returned:
            raise InputError(f"it must return {name}")
    return {ASKED + name: as_scalar(value, name, dtype) for name, value in returned.items()}


def _next_memory(returned: object, names: Sequence[str], dtype: np.dtype) -> Scalars:
    if not isinstance(returned, Mapping) or set(returned) != set(names):
        raise InputError(
            "the memory that it returns must be a dict with the names of the argument memory, "
            f"which are {', '.join(names) or '(none)'}"
        )
    return {MEMORY + name: as_scalar(returned[name], f"memory[{name!r}]", dtype) for name in names}


def trace_component(
    name: str, component: AnyComponent, base: type[UserTable], keys: Sequence[str], dtype: np.dtype
) -> UserFunction:
    """Trace a component's function. `keys` are those of the numbers that the user adds."""
    memory_names = list(memory_of(component))

    def adapter(values: Scalars) -> Scalars:
        now, params = named("field", values, NOW), named("parameter", values, PARAMS)
        if isinstance(component, Source):
            return _results({"output": component.function(now, params)}, base, dtype)
        returned = component.function(now, params, dict(named("memory", values, MEMORY)))
        if not isinstance(returned, tuple) or len(returned) != 2:
            raise InputError("it must return two things: a dict, and the memory for the next step")
        return _results(returned[0], base, dtype) | _next_memory(returned[1], memory_names, dtype)

    inputs = [
        *(NOW + field for field in (*base.state_fields, *component.series, *CLOCK, "step_hours")),
        *(PARAMS + key for key in (*base.readable_keys, *keys)),
        *(MEMORY + variable for variable in memory_names),
    ]
    return trace(adapter, inputs, dtype, label_of(component.function, f"the component {name}"))
