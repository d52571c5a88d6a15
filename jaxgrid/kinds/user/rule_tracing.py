"""Record a user's rule as a function of named scalars, and check the shapes of its results."""

import dataclasses
from collections.abc import Iterable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...errors import InputError, within
from ...kernels.loop.types import PyTree
from ...kernels.loop.user_function import Scalars
from ...kernels.plant.bus.forecast import FORECAST_WINDOWS
from ...kernels.plant.rules.interface import Observation, Order, StoreObservation
from ...kernels.plant.rules.traced import MEMORY, NOW, ORDER, PARAM, TracedRule, by_dotted_name
from ..interface import element_paths
from .rule import Rule, flatten_params
from .tracing import as_scalar, label_of, trace

_MAX_MEMORY = 256  # numbers, each of which is a state variable of the time loop


def _blank_observation(store_paths: Iterable[str]) -> Observation:
    """An observation of zeros, which has the structure of a real one."""
    fields: dict[str, PyTree] = dict.fromkeys(Observation._fields, 0.0)
    fields["stores"] = {path: StoreObservation._make([0.0] * 3) for path in store_paths}
    fields["forecast_load_kw"] = fields["forecast_renewable_kw"] = (0.0,) * FORECAST_WINDOWS
    return Observation(**fields)


def _initial_memory(rule: Rule) -> list[np.ndarray]:
    """The leaves of the memory. A Python integer counts as a float, since `0` often means one."""
    leaves = []
    for leaf in jax.tree.leaves(rule.memory):
        dtype = getattr(leaf, "dtype", None)
        is_array = isinstance(dtype, np.dtype) and dtype.kind in "biuf"
        if not is_array and not isinstance(leaf, bool | int | float):
            raise InputError(f"it may hold only numbers and arrays, not {type(leaf).__name__}")
        leaves.append(np.asarray(leaf, float if type(leaf) is int else None))
        if np.isnan(leaves[-1]).any():
            raise InputError("it holds NaN")
    if (count := sum(leaf.size for leaf in leaves)) > _MAX_MEMORY:
        raise InputError(f"it has {count:,} numbers, and the limit is {_MAX_MEMORY}")
    return leaves


def _array(elements: list[Array], shape: tuple[int, ...]) -> Array:
    return jnp.array(elements).reshape(shape) if shape else elements[0]


def _order_results(order: Order, dtype: np.dtype) -> Scalars:
    results = {}
    for field in dataclasses.fields(Order):
        value = getattr(order, field.name)
        # A constant order of nothing is no order, for which the plant has a faster step.
        is_nothing = field.name == "diesel_kw" and isinstance(value, int | float) and value <= 0
        if value is not None and not is_nothing:
            results[ORDER + field.name] = as_scalar(value, f"the order's {field.name}", dtype)
    return results


def _memory_results(memory: PyTree, rule: Rule, initial: list[np.ndarray]) -> Iterator[Array]:
    """The elements of the memory that the rule returned, which must be like the initial one."""
    leaves = jax.tree.leaves(memory)
    structure, expected = (str(jax.tree.structure(tree)) for tree in (memory, rule.memory))
    if structure != expected:
        raise InputError(
            f"the memory that it returns is {structure}, but the one that it starts with is "
            f"{expected}; give the first memory as jaxgrid.Rule(..., memory=...)"
        )
    for name, leaf, first in zip(by_dotted_name(memory, "memory "), leaves, initial, strict=True):
        array = jnp.asarray(leaf)
        if array.shape != first.shape:
            raise InputError(
                f"the {name.strip()} has the shape {array.shape}, but starts with {first.shape}"
            )
        if not np.can_cast(array.dtype, first.dtype, "same_kind"):
            raise InputError(
                f"the {name.strip()} becomes {array.dtype}, but starts as {first.dtype}; "
                "start it as a float"
            )
        yield from array.ravel()


def trace_rule(rule: Rule, store_paths: Iterable[str], dtype: np.dtype) -> TracedRule:
    """Record the rule for a plant with these stores."""
    blank = _blank_observation(store_paths)
    now_names = list(by_dotted_name(blank, NOW))
    params, params_structure = flatten_params(rule)
    shapes = {PARAM + name: np.shape(value) for name, value in params.items()}
    with within("rule: memory"):
        initial = _initial_memory(rule)
    first_values = tuple(float(value) for leaf in initial for value in leaf.ravel())
    memory_names = [f"{MEMORY}{index}" for index in range(len(first_values))]

    def adapter(scalars: Scalars) -> Scalars:
        now = jax.tree.unflatten(jax.tree.structure(blank), [scalars[name] for name in now_names])
        now = now._replace(
            forecast_load_kw=jnp.stack(now.forecast_load_kw),
            forecast_renewable_kw=jnp.stack(now.forecast_renewable_kw),
        )
        arrays = [
            _array([scalars[element] for element in element_paths(name, shape)], shape)
            for name, shape in shapes.items()
        ]
        remembered, leaves = (scalars[name] for name in memory_names), []
        for first in initial:
            leaf = _array([next(remembered) for _ in range(first.size)], first.shape)
            leaves.append(leaf.astype({"f": dtype.name, "b": "bool"}.get(first.dtype.kind, "i4")))
        memory = jax.tree.unflatten(jax.tree.structure(rule.memory), leaves)

        result = rule.function(now, jax.tree.unflatten(params_structure, arrays), memory)
        if not (isinstance(result, tuple) and len(result) == 2 and isinstance(result[0], Order)):
            raise InputError("it must return two things, as in: return jaxgrid.Order(...), memory")
        elements = (element.astype(dtype) for element in _memory_results(result[1], rule, initial))
        return _order_results(result[0], dtype) | dict(zip(memory_names, elements, strict=True))

    param_names = [e for name, shape in shapes.items() for e in element_paths(name, shape)]
    label = label_of(rule.function, "the rule")
    function = trace(adapter, [*now_names, *param_names, *memory_names], dtype, label)
    return TracedRule(function, first_values)
