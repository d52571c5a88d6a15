"""Gradients of a metric: by every number, and by every step of every series."""

from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from ..engine import batch, devices, plans
from ..engine.evaluator import Evaluator
from ..engine.program import Inputs, Program, Slopes
from ..errors import InputError
from ..kernels.loop.timeloop import Layout
from ..quantities import Size
from ..results.labels import Terms

# For so few designs and lanes, compiling a fused backward pass would never pay.
_FEW_DESIGNS, _FEW_LANES = 16, 256
_ALMOST_ZERO = 1e-3


def _off_zero(evaluator: Evaluator, paths: tuple[str, ...], values: np.ndarray) -> np.ndarray:
    """At a size of zero every limit ties, so the slope is taken just above it."""
    space = evaluator.space
    sized = np.array([space.is_a(p, Size) and not space.allowed[p].whole for p in paths], bool)
    return np.where((values.T == 0) & sized, _ALMOST_ZERO, values.T).T.astype(values.dtype)


def by_path(evaluator: Evaluator, designs: Any, metric: str, raw: bool) -> pd.DataFrame:
    program, shared, varied = evaluator.batch(designs, [metric], complete=True, smooth=not raw)
    slopes, paths = Slopes(program), program.shared + program.varied
    plan, designs, draws = None, varied.shape[1], evaluator.realisations.count
    if devices.platform() == "cpu" and designs <= min(_FEW_DESIGNS, _FEW_LANES / draws):
        plan = plans.Plan(1, 1, Layout(pairs=draws if draws > 1 else 0))
    found = batch.evaluate(slopes, shared, varied, evaluator.inputs, plan).astype(float)
    moved = (
        _off_zero(evaluator, program.shared, shared),
        _off_zero(evaluator, program.varied, varied),
    )
    if (moved[0] != shared).any() or (moved[1] != varied).any():
        found[1:] = batch.evaluate(slopes, *moved, evaluator.inputs, plan)[1:]

    evaluator.refuse_nan(
        {metric: found[0].min(initial=0), f"{metric}'s slope": found[1:].min(initial=0)}, {}
    )
    level, gradient = found[0], found[1:] + 0.0
    values = np.vstack([np.broadcast_to(shared[:, None], (len(shared), len(level))), varied])
    defined = np.isfinite(level) & (level != 0)
    elasticity = np.where(defined, gradient * values / np.where(defined, level, 1), 0) + 0.0
    # A drawn number has no value of its own to move, and nor has a word.
    drawn = {u.path for u in evaluator.realisations.uncertain if not u.relative}
    drawn |= evaluator.space.words.keys()
    order = np.argsort(-np.abs(elasticity).mean(axis=1), kind="stable")
    ranked = [row for row in order if paths[row] not in drawn]
    index = pd.Index([paths[row] for row in ranked], name="path")
    if program.varied:
        rows = designs.index if isinstance(designs, pd.DataFrame) else range(len(level))
        index = pd.MultiIndex.from_product([rows, index], names=["design", "path"])
    columns = {"gradient": gradient, "elasticity": elasticity, "value": values}
    table = pd.DataFrame({k: v[ranked].T.ravel().astype(float) for k, v in columns.items()}, index)
    table.attrs = {"figure": "tornado", "metric": metric, **Terms.of(evaluator.scenario)._asdict()}
    if not program.varied:
        table.attrs["value"] = float(level[0])
    return table


@jax.jit(static_argnums=0)
def _by_data(program: Program, shared: Array, inputs: Inputs) -> Any:
    def value(data: Any) -> Array:
        return program(shared, shared[:0], inputs._replace(data=data), Layout())[0]

    return jax.grad(value, allow_int=True)(inputs.data)


def by_step(evaluator: Evaluator, design: Any, metric: str, raw: bool) -> pd.DataFrame:
    if evaluator.case.step_slopes is None:
        raise InputError("this kind of study has no series to take slopes by")
    program, shared, _ = evaluator.batch(evaluator.space.one(design), [metric], smooth=not raw)
    with evaluator.precision():
        slopes = _by_data(program, _off_zero(evaluator, program.shared, shared), evaluator.inputs)
        table = evaluator.case.step_slopes(jax.device_get(slopes))
    least = table.select_dtypes("number").to_numpy().min(initial=0)
    evaluator.refuse_nan({f"{metric}'s slope": least}, {})
    return table
