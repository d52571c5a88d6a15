"""The table of a metric's gradients by the scenario's numbers, each checked against a secant."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..engine.arrays import expanded_paths
from ..engine.evaluator import Evaluator
from ..engine.secants import CHECK_SHARE, NO_SECANTS, method_for, steppers_of, values_read
from ..errors import InputError, Notice
from ..quantities import joined
from ..results.labels import Labels
from .backward import backward_pass
from .perturbed import slopes

# A gradient and a secant agree within this share of the larger, plus this much elasticity.
_RELATIVE_TOLERANCE, _ELASTICITY_TOLERANCE = 0.1, 0.005
_MOST_PATHS_NAMED = 5


def checked_paths(evaluator: Evaluator, paths: Sequence[str]) -> list[str]:
    """Return a user's list of paths, checked and without repeats. An array becomes its elements."""
    space, listed = evaluator.space, [paths] if isinstance(paths, str) else list(paths)
    if not listed:
        raise InputError("name at least one path, or leave paths out")
    space.check_paths(listed)
    for path in listed:
        if path in space.words:
            raise InputError(f"{path} is a choice of words, so it has no derivative; use a sweep")
    return expanded_paths(listed, space.arrays)


def numbers_of(
    evaluator: Evaluator, design: Mapping[str, np.ndarray], paths: Sequence[str]
) -> dict[str, np.ndarray]:
    """Return the value of each path: the design's, or else the scenario's."""
    known = evaluator.scenario.optional_number_values() | evaluator.space.completed(design)
    for path in paths:
        if path not in known:
            raise InputError(f"{path} has no value in this scenario; give it one in the design")
    return {path: np.asarray(known[path], float) for path in paths}


def gradients_by_path(
    evaluator: Evaluator,
    designs: Mapping[str, ArrayLike] | pd.DataFrame,
    metric: str,
    paths: Sequence[str] | None,
    raw: bool,
    secants: bool,
) -> pd.DataFrame:
    """Make the table that `Study.sensitivity` describes."""
    given = evaluator.space.checked(designs)
    is_many = any(value.ndim for value in given.values())
    paths = _every_path(evaluator, given) if paths is None else checked_paths(evaluator, paths)
    given |= numbers_of(evaluator, given, paths)
    count = max((len(value) for value in given.values() if value.ndim), default=1)

    def as_column(value: ArrayLike) -> np.ndarray:
        return np.broadcast_to(np.asarray(value, evaluator.dtype), count)

    values = np.array([as_column(given[path]) for path in paths], float)
    method, gradients = NO_SECANTS, {}
    if secants:
        columns = {path: given[path] for path in given if given[path].ndim or path in paths}
        scalars = {path: given[path] for path in given if path not in columns}
        program, shared = evaluator.program([metric], columns, scalars)
        if not raw:
            largest = {path: value.max(initial=0) for path, value in given.items()}
            method = method_for(evaluator, program, largest)
        # A secant that checks a derivative by a fractional count must take fractions too.
        steppers = list(steppers_of(evaluator, paths, method.by_secant).values())
        read = values_read(evaluator, steppers, given) | columns
        read = {path: as_column(value) for path, value in read.items()}
        found = slopes(evaluator, program, shared, read, steppers, method)
        metric_values, gradients = found.metric, found.gradients
    if len(gradients) < len(paths):
        metric_values, through_steps = backward_pass(evaluator, given, metric, raw)
        gradients = through_steps | gradients
    gradient = np.array([gradients[path] for path in paths]) + 0.0  # turns -0.0 into 0.0
    # The minimum of an array is NaN if any of its values is.
    evaluator.refuse_nan(
        {metric: metric_values.min(initial=0), f"{metric}'s gradient": gradient.min(initial=0)}, {}
    )

    def elasticity(derivative: np.ndarray) -> np.ndarray:
        is_defined = np.isfinite(metric_values) & (metric_values != 0)
        relative_change = derivative * values / np.where(is_defined, metric_values, 1)
        return np.where(is_defined, relative_change, 0) + 0.0  # adding 0.0 turns -0.0 into 0.0

    by_column = {"gradient": gradient, "elasticity": elasticity(gradient), "value": values}
    if secants:
        magnitudes = np.array([s.magnitude(row) for s, row in zip(steppers, values, strict=True)])
        by_column |= {
            "secant": found.secant + 0.0,
            "secant_elasticity": elasticity(found.secant),
            "agrees": _agree(gradient, found.secant, np.abs(metric_values) / magnitudes),
        }
    table = _as_table(paths, by_column, is_many)
    table.attrs = {"figure": "tornado", "metric": metric, **Labels.of(evaluator).as_attrs()}
    if not is_many:
        table.attrs["value"] = float(metric_values[0])
    return table


def _every_path(evaluator: Evaluator, design: Mapping[str, np.ndarray]) -> list[str]:
    """List the paths that have a value to change. A drawn number has none, and nor has a word."""
    space = evaluator.space
    has_value = evaluator.scenario.fixed_elements().keys() | space.numbers.keys() | design.keys()
    drawn = {number.path for number in evaluator.realisations.uncertain if not number.relative}
    wanted = has_value - drawn - space.words.keys()
    return [path for path in space.allowed if path in wanted]


def _agree(gradient: np.ndarray, secant: np.ndarray, unit_slope: np.ndarray) -> np.ndarray:
    """Compare gradients with secants. `unit_slope` is the slope of an elasticity of 1."""
    larger = np.maximum(np.abs(gradient), np.abs(secant))
    tolerance = _RELATIVE_TOLERANCE * larger + _ELASTICITY_TOLERANCE * unit_slope
    return np.abs(gradient - secant) <= tolerance


def trusted_elasticity(columns: Mapping[str, np.ndarray] | pd.DataFrame) -> np.ndarray:
    """Return each elasticity, or that of the secant where the two disagree."""
    if "agrees" not in columns:
        return np.asarray(columns["elasticity"])
    return np.where(columns["agrees"], columns["elasticity"], columns["secant_elasticity"])


def _as_table(paths: list[str], columns: dict[str, np.ndarray], is_many: bool) -> pd.DataFrame:
    """Make a table from columns as [paths, designs], with the largest elasticity first."""
    elasticities = np.abs(trusted_elasticity(columns))
    rows = np.argsort(-elasticities.sum(axis=1), kind="stable")
    index = pd.Index([paths[row] for row in rows], name="path")
    if is_many:
        designs = range(elasticities.shape[1])
        index = pd.MultiIndex.from_product([designs, index], names=["design", "path"])
    return pd.DataFrame({name: column[rows].T.ravel() for name, column in columns.items()}, index)


def on_disagreement(table: pd.DataFrame) -> list[Notice]:
    """Warn of the gradients in a table that their secants contradict."""
    if "agrees" not in table or table["agrees"].all():
        return []
    doubtful = table.index[~table["agrees"]]
    paths = list(doubtful.get_level_values("path").value_counts().index)
    where = ""
    if table.index.nlevels > 1:
        designs = doubtful.get_level_values("design").nunique()
        where = f", in {designs:,} of {len(table.index.unique('design')):,} designs"
    cause = (
        f"the gradient of {table.attrs['metric']} disagrees with the secant over "
        f"+-{CHECK_SHARE:.0%} for {joined(paths, _MOST_PATHS_NAMED)}{where}"
    )
    return [Notice(cause, "the chart shows the secant there, and a sweep shows the whole curve")]
