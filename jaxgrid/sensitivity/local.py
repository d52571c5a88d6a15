"""The gradients of a metric with respect to every number, and to every step of every series."""

from collections.abc import Mapping
from functools import lru_cache, partial

import jax
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from .. import devices
from ..cache import CachedJit, cached_jit
from ..engine import batch, plans
from ..engine.evaluator import Evaluator
from ..engine.program import Inputs, Program, ValueAndGradient
from ..errors import InputError
from ..kernels.loop.timeloop import Layout
from ..kernels.loop.types import PyTree
from ..quantities import Size
from ..results.labels import Labels

# Up to these numbers, compiling the fused backward pass would take longer than it saves.
_FEW_DESIGNS, _FEW_SIMULATIONS = 16, 256
_JUST_ABOVE_ZERO = 1e-3  # in the unit of a size


def _raise_zero_sizes(
    evaluator: Evaluator, paths: tuple[str, ...], values: np.ndarray
) -> np.ndarray:
    """Move each continuous size of 0 just above 0. The first axis of `values` is the path.

    At a size of zero all of a component's limits are equal, so its gradient is not defined there.
    """
    space = evaluator.space
    is_size = np.array([space.is_a(p, Size) and not space.allowed[p].whole for p in paths], bool)
    return np.where((values.T == 0) & is_size, _JUST_ABOVE_ZERO, values.T).T.astype(values.dtype)


def _value_and_gradient(
    evaluator: Evaluator, program: Program, shared: np.ndarray, varied: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each design's metric, and the gradient as [shared then varied paths, designs]."""
    task, plan = ValueAndGradient(program), None
    design_count, realisations = varied.shape[1], evaluator.realisations.count
    are_few = design_count <= min(_FEW_DESIGNS, _FEW_SIMULATIONS / realisations)
    if devices.platform() == "cpu" and are_few:
        plan = plans.Plan(1, 1, Layout(max_pairs=realisations if realisations > 1 else 0))
    outputs = batch.evaluate(task, shared, varied, evaluator.inputs, plan).astype(float)
    raised_shared = _raise_zero_sizes(evaluator, program.shared, shared)
    raised_varied = _raise_zero_sizes(evaluator, program.varied, varied)
    if (raised_shared != shared).any() or (raised_varied != varied).any():
        outputs[1:] = batch.evaluate(task, raised_shared, raised_varied, evaluator.inputs, plan)[1:]
    return outputs[0], outputs[1:] + 0.0  # adding 0.0 turns -0.0 into 0.0


def gradients_by_path(
    evaluator: Evaluator, designs: Mapping[str, ArrayLike] | pd.DataFrame, metric: str, raw: bool
) -> pd.DataFrame:
    """Make the table that `Study.sensitivity` describes."""
    drawn = {number.path for number in evaluator.realisations.uncertain if not number.relative}
    elements = evaluator.scenario.fixed_elements()  # constants, unless a design sets them
    designs = {path: elements[path] for path in elements if path not in drawn} | (
        evaluator.space.columns(designs)
    )
    program, shared, varied = evaluator.batch(designs, [metric], complete=True, smooth=not raw)
    paths, design_count = program.shared + program.varied, varied.shape[1]
    metric_values, gradient = _value_and_gradient(evaluator, program, shared, varied)
    # The minimum of an array is NaN if any of its values is.
    evaluator.refuse_nan(
        {metric: metric_values.min(initial=0), f"{metric}'s gradient": gradient.min(initial=0)}, {}
    )
    values = np.vstack([np.broadcast_to(shared[:, None], (len(shared), design_count)), varied])
    is_defined = np.isfinite(metric_values) & (metric_values != 0)
    relative_change = gradient * values / np.where(is_defined, metric_values, 1)
    elasticity = np.where(is_defined, relative_change, 0) + 0.0

    # A number that is drawn from a distribution has no value to change, and nor has a word.
    left_out = {drawn.path for drawn in evaluator.realisations.uncertain if not drawn.relative}
    left_out |= evaluator.space.words.keys()
    largest_first = np.argsort(-np.abs(elasticity).mean(axis=1), kind="stable")
    rows = [row for row in largest_first if paths[row] not in left_out]
    index = pd.Index([paths[row] for row in rows], name="path")
    if program.varied:
        index = pd.MultiIndex.from_product([range(design_count), index], names=["design", "path"])
    columns = {"gradient": gradient, "elasticity": elasticity, "value": values}
    table = pd.DataFrame(
        {name: column[rows].T.ravel().astype(float) for name, column in columns.items()}, index
    )
    table.attrs = {"figure": "tornado", "metric": metric, **Labels.of(evaluator).as_attrs()}
    if not program.varied:
        table.attrs["value"] = float(metric_values[0])
    return table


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
    shared = _raise_zero_sizes(evaluator, program.shared, shared)
    with evaluator.precision():
        gradient = _compiled_gradient_by_data(program)(shared, evaluator.inputs)
        table = evaluator.definition.step_gradients(jax.device_get(gradient))
    least = table.select_dtypes("number").to_numpy().min(initial=0)
    evaluator.refuse_nan({f"{metric}'s gradient": least}, {})
    return table
