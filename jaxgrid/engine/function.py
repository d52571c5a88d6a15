"""A study as a function for users' own JAX code, which `Study.function` returns.

The function of one design is ordinary JAX code with the plain scan. The batched function takes the
tuned path, through `primitive.py`.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Protocol, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from ..errors import InputError, within
from ..kernels.loop.timeloop import Layout
from . import plans
from .arrays import expanded_paths
from .designs import DesignSpace
from .evaluator import Evaluator
from .memory import SeriesSize, if_series_fit
from .primitive import evaluate_batch
from .program import Inputs, Program
from .recording import RecordingProgram, checked_columns
from .secant_rule import Arrays, with_secants
from .site_groups import SiteProgram, run_at_site
from .user_series import check_shape, declared_series, has_series

ByPath: TypeAlias = Mapping[str, ArrayLike]


class Function(Protocol):
    """A study as a function of a design, and of any time series that replace the scenario's."""

    def __call__(self, design: ByPath, inputs: ByPath | None = None) -> dict[str, Array]: ...


def function_of(
    evaluator: Evaluator,
    metrics: Sequence[str] | None,
    series: Sequence[str],
    raw: bool,
    batched: bool,
    secants: bool,
) -> Function:
    """Return the function from `{path: value}` to `{name: value}`; see `Study.function`."""
    space, output_series = evaluator.space, evaluator.definition.output_series
    only_series = len(series) and metrics is not None and not len(metrics)
    names = () if only_series else evaluator.metric_names(metrics)
    columns = checked_columns(series, output_series, names, evaluator.scenario.kind)
    evaluate = _evaluate_batch if batched else _evaluate_with_plain_scan

    def program_of(design: Iterable[str]) -> tuple[Program, np.ndarray]:
        varied_paths = expanded_paths(design, space.arrays)
        return evaluator.program(names or None, varied_paths, {}, smooth=not raw)

    def through_steps(design: Arrays, given: Arrays, constants: Collection[str] = ()) -> Arrays:
        program, shared = program_of(design)
        program = replace(program, constants=tuple(p for p in program.varied if p in constants))
        varied = _stack_rows(space, design, program.varied, shared.dtype, batched)
        study_inputs = evaluator.inputs_replacing(given, design) if given else evaluator.inputs
        if output_series and columns:
            wanted = output_series._replace(columns=columns)
            program = RecordingProgram.of(program, names, wanted, study_inputs)
            designs = math.prod(varied.shape[1:])
            counts = designs, study_inputs.realisations, len(columns), wanted.steps
            size = SeriesSize(*counts, shared.dtype.itemsize)
            varied, *values = if_series_fit(size, varied, *given.values())
            given = dict(zip(given, values, strict=True))
        return evaluate(program, shared, varied, given, study_inputs)

    # One step of a series has no trend: a genset runs in it or does not.
    takes_secants = secants and evaluator.definition.switches is not None and not (raw or columns)
    model = (
        with_secants(evaluator, through_steps, lambda design: program_of(design)[0], batched)
        if takes_secants
        else through_steps
    )

    def function(design: ByPath, inputs: ByPath | None = None) -> dict[str, Array]:
        space.check_paths(design)
        with evaluator.precision():
            arrays = {path: jnp.asarray(value, evaluator.dtype) for path, value in design.items()}
            results = model(arrays, _as_series(evaluator, inputs) if has_series(inputs) else {})
        return {name: results[name] for name in (*names, *columns)}

    return function


def _as_series(evaluator: Evaluator, inputs: ByPath) -> dict[str, Array]:
    """Return a user's series by path, sorted. Their shapes are checked, but not their values."""
    steps, series = declared_series(evaluator, inputs).steps, {}
    for path in sorted(inputs):
        series[path] = jnp.asarray(inputs[path], evaluator.dtype)
        with within(f"inputs: {path}"):
            check_shape(series[path].shape, steps, with_sites=False)
    return series


def _stack_rows(
    space: DesignSpace,
    design: Arrays,
    order: Sequence[str],
    dtype: np.dtype,
    batched: bool,
) -> Array:
    """Return a design's values as [paths, *designs], with the paths in this `order`."""
    blocks = {}  # each as [rows, *designs]
    for path, values in design.items():
        with within(path):
            array = space.arrays.get(path)
            blocks[path] = array.by_element(values, batched) if array else values[None]
    shapes = {path: block.shape[1:] for path, block in blocks.items() if block.ndim > 1}
    if batched and (len(set(shapes.values())) != 1 or max(map(len, shapes.values())) > 1):
        listed = ", ".join(f"{path} has {shape}" for path, shape in shapes.items()) or "none is one"
        raise InputError(f"a batched function takes arrays of one length, by path; {listed}")
    shape = jnp.broadcast_shapes(*shapes.values())
    row_of = {path: row for row, path in enumerate(order)}

    def first_row(path: str) -> int:
        return row_of[space.arrays[path].elements[0] if path in space.arrays else path]

    def for_every_design(block: Array) -> Array:
        new_axes = range(1, len(shape) + 2 - block.ndim)
        return jnp.broadcast_to(jnp.expand_dims(block, tuple(new_axes)), (len(block), *shape))

    paths = sorted(blocks, key=first_row)
    assert expanded_paths(paths, space.arrays) == list(order), "elements must follow each other"
    return jnp.concatenate(
        [for_every_design(blocks[path]) for path in paths] or [np.zeros(0, dtype)]
    )


@jax.jit(static_argnums=0)
def _evaluate_with_plain_scan(
    program: Program, shared: Array, varied: Array, series: dict[str, Array], inputs: Inputs
) -> dict[str, Array]:
    if series:
        return program.by_name(run_at_site(program, shared, varied, series, inputs, Layout()))
    return program.by_name(program(shared, varied, inputs, Layout()))


def _evaluate_batch(
    program: Program, shared: np.ndarray, varied: Array, series: dict[str, Array], inputs: Inputs
) -> dict[str, Array]:
    designs = varied.shape[1]
    if not (series and designs):
        return program.by_name(evaluate_batch(program, shared, inputs, varied))
    group, steps = plans.designs_per_group(designs, inputs), len(next(iter(series.values())))
    grouped = SiteProgram(program, tuple(series), steps, group)
    varied = _fill_groups(varied, group)
    series_rows = _series_rows(grouped, list(series.values()), varied.shape[1])
    return program.by_name(
        evaluate_batch(grouped, shared, inputs, varied, series_rows)[:, :designs]
    )


# These two are compiled, so that each is one operation outside `jit`. They stay apart, so that a
# derivative with respect to the designs does not seem to be one with respect to the series.
@jax.jit(static_argnums=1)
def _fill_groups(varied: Array, group: int) -> Array:
    return jnp.pad(varied, ((0, 0), (0, -varied.shape[1] % group)), "edge")


@jax.jit(static_argnums=(0, 2))
def _series_rows(grouped: SiteProgram, series: list[Array], designs: int) -> Array:
    return grouped.series_rows(jnp.stack(series), designs)
