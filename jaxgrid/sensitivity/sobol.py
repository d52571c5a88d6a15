"""Sobol indices: the share of a metric's variance that each uncertain number causes."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..engine.designs import check_count
from ..engine.evaluator import Evaluator
from ..errors import InputError, within
from ..results.labels import Labels
from ..scenario.numbers import Range

_RESAMPLES = 400  # of the bootstrap
_ROUNDING_EPSILONS = 16  # the relative scatter of a sum over a year's steps, in machine epsilons


def sobol_indices(
    function: Callable[[np.ndarray], np.ndarray],
    variables: int,
    samples: int,
    seed: int,
    rounding: float = 1e-14,
) -> pd.DataFrame:
    """Estimate the Sobol indices of a function on the unit cube, with 95% bootstrap intervals.

    A and B are two quasi-random samples, and AB is A with one variable taken from B. That
    variable's indices are those of Saltelli et al. (2010), Table 2 (b) and (f):

        first order = mean(f(B) (f(AB) - f(A))) / variance
        total = mean((f(AB) - f(A))^2) / (2 variance)

    Args:
        function: A function from [points, variables] to a value for each point.
        variables: The number of variables.
        samples: The number of points in A, a power of two.
        seed: The seed of the samples and of the bootstrap.
        rounding: If the values scatter by no more than this fraction, all indices are 0.

    Returns:
        A row for each variable, with the columns that `Study.sobol` describes.
    """
    from scipy.stats import qmc

    a, b = np.hsplit(qmc.Sobol(2 * variables, seed=seed).random(samples), 2)
    mixed = [np.where(np.arange(variables) == i, b, a) for i in range(variables)]
    values = function(np.vstack([a, b, *mixed])).reshape(-1, samples)
    varies = values.std() > rounding * np.abs(values).max()
    values = np.where(varies, values - values[:2].mean(), 0)

    def estimate(values: np.ndarray) -> np.ndarray:
        """Return the first-order and the total indices, as [2, variables]."""
        at_a, at_b, at_mixed = values[0], values[1], values[2:]
        change = at_mixed - at_a
        return np.array([at_b * change, change**2 / 2]).mean(axis=2) / (values[:2].var() or 1)

    random = np.random.default_rng(seed)
    bootstrap = [
        estimate(values[:, random.integers(0, samples, samples)]) for _ in range(_RESAMPLES)
    ]
    indices = estimate(values)
    low, high = np.quantile(bootstrap, [0.025, 0.975], axis=0)
    columns: dict[str, np.ndarray] = {}
    for row, name in enumerate(("first_order", "total")):
        columns |= {name: indices[row], f"{name}_low": low[row], f"{name}_high": high[row]}
    return pd.DataFrame(columns)


def _checked_range(evaluator: Evaluator, path: str, ends: Range | tuple[float, float]) -> Range:
    if isinstance(ends, Range):
        return ends
    with within(path):
        if np.shape(ends) != (2,):
            raise InputError("a range is a pair, (min, max)")
        checked = evaluator.space.allowed[path].parse({"min": ends[0], "max": ends[1]})
    assert isinstance(checked, Range)
    return checked


def sobol(
    evaluator: Evaluator,
    metric: str,
    ranges: Mapping[str, Range | tuple[float, float]] | None,
    design: Mapping[str, ArrayLike],
    samples: int,
    seed: int,
) -> pd.DataFrame:
    """Make the table that `Study.sobol` describes."""
    space = evaluator.space
    if ranges is None:
        ranges = {path: ends for path, ends in space.ranges.items() if path not in design}
    if not ranges:
        raise InputError("nothing varies; give a range, such as --set PATH={min=1,max=2}")
    if samples < 16 or samples & (samples - 1):
        raise InputError(f"samples must be a power of two from 16, such as 4096, not {samples}")
    check_count(samples * (len(ranges) + 2))
    space.check_paths(ranges)
    varied = {path: _checked_range(evaluator, path, ends) for path, ends in ranges.items()}

    def metric_at(unit_points: np.ndarray) -> np.ndarray:
        columns = {
            path: space.allowed[path].from_unit_interval(varied[path], unit)
            for path, unit in zip(varied, unit_points.T, strict=True)
        }
        values = evaluator.evaluate({**design, **columns}, [metric])[metric].to_numpy()
        if not np.isfinite(values).all():
            raise InputError(f"{metric} is infinite within these ranges; narrow them")
        return values

    rounding = _ROUNDING_EPSILONS * float(np.finfo(evaluator.dtype).eps)
    table = sobol_indices(metric_at, len(varied), samples, seed, rounding)
    table = table.set_axis(pd.Index(list(varied), name="path"))
    table = table.sort_values("total", ascending=False)
    table.attrs = {"figure": "sobol", "metric": metric, **Labels.of(evaluator).as_attrs()}
    return table
