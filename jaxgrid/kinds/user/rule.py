"""A user's dispatch rule, and the place of its parameters in the scenario."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import jax
import numpy as np

from ...errors import InputError, unknown, within
from ...kernels.loop.types import PyTree
from ...kernels.plant.rules.interface import Order
from ...scenario.numbers import RANGE_KEYS
from ...scenario.several import check_name
from ...scenario.tables import flattened
from ..interface import element_paths
from ..plant.dispatch import CUSTOM

MAX_PARAMS = 20_000  # each is a path of the study


@dataclass(frozen=True, eq=False)
class Rule:
    """Your own dispatch rule, for `load(..., rule=...)`.

    The function is written for one design and one time step, with `jax.numpy`. It is recorded when
    the study is loaded, with all that it closes over. docs/how-to/write-your-own-rule.md lists the
    fields of `now`.

    Args:
        function: A function `(now, params, memory)` that returns an `Order` and the next memory.
        params: The rule's numbers, as a dict that may be nested. Each is the scenario key
            `dispatch.params.NAME`, and may be a range such as `{"min": 0, "max": 1}`. An array,
            such as a network's weights, may differ for each design too.
        memory: The rule's state before the first step of the time series: a number, an array, or a
            dict or tuple of those. Every pass over the time series starts from this state.

    Example:
        >>> import jax.numpy as jnp
        >>> import jaxgrid as jg
        >>> def top_up(now, params, memory):
        ...     is_low = now.battery_soc < params["low"]
        ...     return jg.Order(diesel_kw=jnp.where(is_low, 600.0, 0.0)), memory
        >>> study = jg.load("sand-point", rule=jg.Rule(top_up, params={"low": 0.3}))
        >>> study.evaluate({"dispatch.params.low": [0.2, 0.4]}, ["lcoe"]).shape
        (2, 1)
    """

    function: Callable[[Any, Any, Any], tuple[Order, Any]]
    params: Mapping[str, Any] = field(default_factory=dict)
    memory: Any = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"jaxgrid.Rule takes a function, not {type(self.function).__name__}")
        if not isinstance(self.params, Mapping):
            raise InputError("jaxgrid.Rule: params must be a dict, with a name for each entry")


def _is_range(value: object) -> bool:
    return (
        isinstance(value, Mapping)
        and value.keys() <= set(RANGE_KEYS)
        and ("choices" in value or {"min", "max"} <= value.keys())
    )


def _is_list_of_numbers(value: object) -> bool:
    return isinstance(value, list) and all(
        isinstance(item, Real) or _is_list_of_numbers(item) for item in value
    )


def flatten_params(rule: Rule) -> tuple[dict[str, PyTree], jax.tree_util.PyTreeDef]:
    """The rule's parameters by dotted name, each an array or a range, and their structure."""
    leaves, structure = jax.tree.flatten_with_path(
        dict(rule.params), is_leaf=lambda value: _is_range(value) or _is_list_of_numbers(value)
    )
    params = {}
    for path, value in leaves:
        keys = [jax.tree_util.keystr((key,), simple=True) for key in path]
        with within("rule: params"):
            name = ".".join(map(check_name, keys))
            params[name] = value if _is_range(value) else _as_array(name, value)
    if (count := sum(map(np.size, params.values()))) > MAX_PARAMS:
        raise InputError(
            f"rule: params has {count:,} numbers, and the limit is {MAX_PARAMS:,}; let the "
            "function close over any array that is the same for all designs"
        )
    return params, structure


def _as_array(name: str, value: object) -> np.ndarray:
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        array = None
    if array is None or array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be a number, a range, or an array of numbers")
    return array.astype(float)


def choose_custom_rule(tables: dict[str, Any], overrides: Mapping[str, object]) -> None:
    """Put a user's rule in place of the scenario's, unless that is a choice which includes it."""
    dispatch = tables.setdefault("dispatch", {})
    if not isinstance(dispatch, dict):
        return  # validation explains this
    if not _names_custom_rule(dispatch.get("rule")):
        if overrides.get("dispatch.rule") is not None:
            raise InputError(
                "both rule and an override of dispatch.rule are given; remove one, or let a search "
                f'choose, with {{"choices": ["{CUSTOM}", "battery_first"]}}'
            )
        dispatch["rule"] = CUSTOM
    if "params" in dispatch:  # a run stores the scenario as JSON
        dispatch["params"] = _with_lists(dispatch["params"])


def _names_custom_rule(value: object) -> bool:
    names = value.get("choices") if isinstance(value, Mapping) else [value]
    return isinstance(names, list | tuple) and any(
        isinstance(name, str) and name == CUSTOM for name in names
    )


def _with_lists(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: leaf.tolist() if hasattr(leaf, "tolist") else leaf, tree)


def with_params(tables: dict[str, Any], rule: Rule | None) -> dict[str, Any]:
    """The tables with every number of the rule in `dispatch.params`. The scenario's values win."""
    dispatch = tables.get("dispatch")
    if not isinstance(dispatch, dict):
        return tables
    if rule is None:
        if _names_custom_rule(dispatch.get("rule")):
            raise InputError(
                f'dispatch.rule is "{CUSTOM}", but a scenario file never runs code; pass the rule '
                "in Python, as jaxgrid.load(..., rule=jaxgrid.Rule(function))"
            )
        return tables
    if not isinstance(stated := dispatch.get("params", {}), dict):
        return tables  # validation explains this
    params, numbers = flatten_params(rule)[0], dict[str, object]()
    for name, value in params.items():
        numbers |= _by_element(name, np.shape(value), value)
    with within("dispatch.params"):
        # A value for one element comes last, so it overrides a value for its whole array.
        for name, value in sorted(flattened(stated), key=lambda pair: pair[0] not in params):
            if name not in params and name not in numbers:
                raise InputError(unknown("parameter", name, params))
            for element, new in _by_element(name, np.shape(params.get(name, 0)), value).items():
                numbers[element] = _with_default(new, numbers[element])
    return tables | {"dispatch": dispatch | {"params": numbers or None}}


def _by_element(name: str, shape: tuple[int, ...], value: PyTree) -> dict[str, object]:
    """A value for each element of an array of this shape. One number or range serves all."""
    elements = element_paths(name, shape)
    if not isinstance(value, list | np.ndarray):
        return dict.fromkeys(elements, value)
    array = _as_array(name, value)
    if array.shape not in (shape, ()):
        raise InputError(f"{name} has the shape {array.shape}, but the rule's has {shape}")
    return dict(zip(elements, np.broadcast_to(array, shape).ravel().tolist(), strict=True))


def _with_default(value: PyTree, rules_value: object) -> object:
    """A plain range takes the rule's value as its default, if that lies within the range."""
    is_plain_range = isinstance(value, dict) and value.keys() == {"min", "max"}
    if not is_plain_range or not all(isinstance(n, Real) for n in (rules_value, *value.values())):
        return value
    return (
        value | {"default": rules_value} if value["min"] <= rules_value <= value["max"] else value
    )
