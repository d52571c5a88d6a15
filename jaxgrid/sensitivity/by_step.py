"""The gradient of a metric with respect to every step of every series."""

from collections.abc import Mapping
from functools import lru_cache, partial

import jax
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from ..cache import CachedJit, cached_jit
from ..engine.evaluator import Evaluator
from ..engine.program import Inputs, Program
from ..errors import InputError
from ..kernels.loop.timeloop import Layout
from ..kernels.loop.types import PyTree
from .backward import raise_zero_sizes


def _gradient_by_data(program: Program, shared: Array, inputs: Inputs) -> PyTree:
    """Differentiate one design's metric with respect to all arrays of the study's data."""

    def metric(data: PyTree) -> Array:
        nothing_varied = shared[:0]
        return program(shared, nothing_varied, inputs._replace(data=data), Layout())[0]

    return jax.grad(metric, allow_int=True)(inputs.data)


@lru_cache(maxsize=16)
def _compiled_gradient_by_data(program: Program) -> CachedJit[PyTree]:
    return cached_jit(partial(_gradient_by_data, program), ("gradient by data", program))


def gradients_by_step(
    evaluator: Evaluator, design: Mapping[str, ArrayLike] | pd.Series, metric: str, raw: bool
) -> pd.DataFrame:
    """Make the table that `Study.step_sensitivity` describes."""
    if evaluator.definition.step_gradients is None:
        raise InputError("this kind of study has no time series, so it has no gradients by step")
    program, shared, _ = evaluator.batch(
        evaluator.space.single_design(design), [metric], smooth=not raw
    )
    shared = raise_zero_sizes(evaluator, program.shared, shared)
    with evaluator.precision():
        gradient = _compiled_gradient_by_data(program)(shared, evaluator.inputs)
        table = evaluator.definition.step_gradients(jax.device_get(gradient))
    least = table.select_dtypes("number").to_numpy().min(initial=0)
    evaluator.refuse_nan({f"{metric}'s gradient": least}, {})
    return table
