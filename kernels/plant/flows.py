"""Flows: the named quantities that a step reports, such as a power, and their totals over time."""

from collections.abc import Iterable, Mapping
from functools import reduce
from operator import add, or_
from typing import NamedTuple, TypeVar, cast, overload

import jax.numpy as jnp
from jax import Array

from ..loop.types import Batch

Flows = dict[str, Array]
Value = TypeVar("Value")
ZERO = cast(Array, 0.0)  # a plain number, so adding it compiles to nothing
# The name of a flow that is 1 in a step in which a user's function gave NaN, and else 0.
NAN_FLOW = "not_a_number"


def total(values: Iterable[Batch]) -> Array:
    """The sum. Unlike `sum`, this spends no operation on adding the first value to 0."""
    return cast(Array, reduce(add, list(values) or [ZERO]))


def nan_flag(*values: Array) -> Array:
    """The value of `NAN_FLOW` for these results. A limit in the step would hide the NaN itself."""
    return jnp.where(reduce(or_, (value != value for value in values)), 1.0, 0.0)


def by_full_name(*groups: Mapping[str, Mapping[str, Value]]) -> dict[str, Value]:
    """Turn {path: {name: value}} into {"path.name": value}."""
    return {
        f"{path}.{name}": value
        for by_path in groups
        for path, values in by_path.items()
        for name, value in values.items()
    }


@overload
def scaled(value: Array, factor: Array | None) -> Array: ...
@overload
def scaled(value: Batch, factor: Array | None) -> Batch: ...
def scaled(value: Batch, factor: Array | None) -> Batch:
    """`factor * value`. A factor of None stands for 1, and costs no operation."""
    return value if factor is None else factor * value


class ComponentTotals(NamedTuple):
    """One component's view of the plant's totals over a period, such as a year.

    A total is the integral of a flow over hours. So a power in kW gives kWh, and a number of
    running units gives running hours.
    """

    path: str
    plant_totals: Mapping[str, Array]  # by "path.flow"
    step_hours: Array
    in_service: Batch = 1.0  # the share of the period in which the component was installed

    def of(self, flow: str) -> Array:
        """The total of one of the component's flows."""
        return self.plant_totals[f"{self.path}.{flow}"]

    def events(self, flow: str) -> Array:
        """The number of events, for a flow that counts the events in a step, such as starts."""
        return self.of(flow) / self.step_hours
