"""Second derivatives of a metric, from second differences of simulations."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from ..engine.designs import check_count
from ..engine.evaluator import Evaluator
from ..engine.secants import Stepper, steppers_of, values_read
from ..errors import InputError, Notice
from ..quantities import joined
from ..results.labels import Labels
from .local import checked_paths, numbers_of

_CHECK_FACTOR = 1.25  # the check takes longer steps, and so shares only the design's simulation
# Two estimates agree within this share of the larger, plus this much relative curvature.
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 0.25, 0.02
_ROUNDING_UNITS = 8  # in the last place, for a sum of four results
_MOST_PAIRS_NAMED = 5


def curvature(
    evaluator: Evaluator,
    design: Mapping[str, np.ndarray],
    metric: str,
    paths: Sequence[str] | None,
    step: float,
) -> tuple[pd.DataFrame, list[Notice]]:
    """Make the table that `Study.curvature` describes, and any warning about it."""
    space = evaluator.space
    if isinstance(step, bool) or not isinstance(step, int | float) or not 0 < step <= 0.5:
        raise InputError(f"step is a share of each number, above 0 and at most 0.5, not {step!r}")
    if paths is None and not (paths := [p for p in space.variables if p not in space.words]):
        raise InputError("no number is a range, so name the paths for the curvature")
    paths = checked_paths(evaluator, paths)
    check_count(4 * len(paths) ** 2)
    design = {**space.checked(design), **numbers_of(evaluator, design, paths)}
    steppers = list(steppers_of(evaluator, paths).values())
    values = {p: np.asarray(v, float) for p, v in values_read(evaluator, steppers, design).items()}

    stencils = [
        np.array([_three_points(stepper, values, share) for stepper in steppers])
        for share in (step, step * _CHECK_FACTOR)
    ]
    at_design = np.array([values[path] for path in paths])
    cases = np.vstack([at_design, *(_cases(at_design, points) for points in stencils)])
    others = {path: value for path, value in design.items() if path not in paths}
    program, shared = evaluator.program([metric], paths, others)
    varied = cases.T[[paths.index(path) for path in program.varied]].astype(evaluator.dtype)
    (results,) = evaluator.run(program, shared, varied)
    evaluator.refuse_nan({metric: results.min()}, design)
    if not np.isfinite(results).all():
        raise InputError(f"{metric} is infinite at or near this design, so it has no curvature")

    rounding = _ROUNDING_UNITS * np.finfo(results.dtype).eps * np.abs(results).max()
    hessian, check = (
        _second_differences(part.astype(float), points, rounding)
        for part, points in zip(np.split(results[1:], 2), stencils, strict=True)
    )
    index = pd.Index(paths, name="path")
    table = pd.DataFrame(hessian, index, paths)
    magnitudes = np.array([s.magnitude(x) for s, x in zip(steppers, at_design, strict=True)])
    table.attrs = {
        "figure": "curvature",
        "metric": metric,
        "value": float(results[0]),
        "magnitudes": dict(zip(paths, magnitudes.tolist(), strict=True)),
        **Labels.of(evaluator).as_attrs(),
    }
    unit_curvature = abs(results[0]) / np.outer(magnitudes, magnitudes)
    larger = np.maximum(np.abs(hessian), np.abs(check))
    tolerance = _RELATIVE_TOLERANCE * larger + _ABSOLUTE_TOLERANCE * unit_curvature
    return table, _on_disagreement(metric, paths, np.abs(hessian - check) > tolerance)


def _three_points(stepper: Stepper, values: Mapping[str, np.ndarray], share: float) -> np.ndarray:
    """Return three evenly spaced values around the design's. Near a limit, all move inwards."""
    value, (low, high) = values[stepper.path], stepper.limits(values)
    step = min(stepper.step(value, share), (high - low) / 2)
    step = np.floor(step) if stepper.allowed.whole else step
    if step <= 0:
        raise InputError(f"{stepper.path} can't take three values, so it has no curvature")
    return np.clip(value, low + step, high - step) + step * np.array([-1, 0, 1])


def _cases(design: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return [cases, paths]: the three points of each path, and the four corners of each pair."""
    moves = [{i: point} for i in range(len(design)) for point in points[i]]
    moves += [
        {i: first, j: second}
        for i, j in combinations(range(len(design)), 2)
        for first in points[i, ::2]
        for second in points[j, ::2]
    ]
    cases = np.tile(design, (len(moves), 1))
    for case, move in zip(cases, moves, strict=True):
        case[list(move)] = list(move.values())
    return cases


def _second_differences(results: np.ndarray, points: np.ndarray, rounding: float) -> np.ndarray:
    """Return the symmetric matrix of second derivatives, from the results of `_cases`."""
    count, steps = len(points), points[:, 2] - points[:, 1]
    along, corners = results[: 3 * count].reshape(-1, 3), results[3 * count :].reshape(-1, 4)
    differences = np.diag(along @ [1, -2, 1])
    upper = np.triu_indices(count, 1)
    differences[upper] = differences.T[upper] = corners @ [1, -1, -1, 1]
    differences[np.abs(differences) <= rounding] = 0
    return differences / np.outer(steps, steps) / np.where(np.eye(count), 1, 4)


def pair_name(first: str, second: str) -> str:
    """Name an element of the matrix."""
    return first if first == second else f"{first} with {second}"


def _on_disagreement(metric: str, paths: list[str], disagrees: np.ndarray) -> list[Notice]:
    pairs = [pair_name(paths[i], paths[j]) for i, j in np.argwhere(np.triu(disagrees))]
    if not pairs:
        return []
    named = joined(pairs, _MOST_PAIRS_NAMED)
    cause = f"the curvature of {metric} changes with the length of the step, for {named}"
    return [Notice(cause, "the metric is rough or has a kink there, so look at a sweep")]
