"""A user's metrics of the time step, which the time loop adds up beside the plant's flows."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp

from ...kernels.loop.user_function import UserFunction
from ...kernels.plant.bus.inputs import Clock
from ...kernels.plant.flows import ZERO, Flows, nan_flag
from ...kernels.plant.system import System
from ...kernels.plant.totals import USER_PEAK, USER_TOTAL
from ...kernels.plant.yearly import WORST_YEAR
from ...quantities import Metric
from .columns import flow_columns
from .structure import PlantStructure

STEP, RESULT = "step.", "value"  # the prefix of the function's inputs, and its result


class StepMetric(NamedTuple):
    """One `Total` or `Peak`."""

    name: str
    declaration: Metric
    function: UserFunction
    is_peak: bool


@dataclass(frozen=True)
class StepMetrics:
    """All of a study's totals and peaks."""

    metrics: tuple[StepMetric, ...] = ()

    @property
    def declared(self) -> dict[str, Metric]:
        return {metric.name: metric.declaration for metric in self.metrics}

    def kernel_name(self, name: str) -> str:
        """The name under which the kernels know a metric. A built-in metric keeps its name."""
        for metric in self.metrics:
            if metric.name == name.removesuffix(WORST_YEAR):
                return (USER_PEAK if metric.is_peak else USER_TOTAL) + name
        return name

    def for_step(
        self, structure: PlantStructure, names: Collection[str]
    ) -> Callable[[System, Flows, Clock], Flows] | None:
        """`System.step_metrics` for those of `names` that are a user's. None if there are none."""
        wanted = [m for m in self.metrics if m.name in names or m.name + WORST_YEAR in names]

        def terms(system: System, flows: Flows, clock: Clock) -> Flows:
            step, results = flow_columns(structure, system, flows) | clock._asdict(), {}
            for name, _, function, is_peak in wanted:
                inputs = {read: step.get(read.removeprefix(STEP), ZERO) for read in function.reads}
                value = function(inputs)[RESULT]
                if is_peak:  # a maximum can lose a NaN, so the total counts those
                    results[USER_PEAK + name] = value
                    value = jnp.asarray(nan_flag(value), value.dtype)
                results[USER_TOTAL + name] = value
            return results

        return terms if wanted else None
