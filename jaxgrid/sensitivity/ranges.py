"""Sensitivity over ranges, on the batched evaluator: Sobol indices and sweeps."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..engine.designs import check_count
from ..engine.evaluator import Evaluator
from ..errors import InputError, within
from ..results.labels import Terms
from ..scenario.numbers import Range

_RESAMPLES = 400
_ROUNDING = 16  # the scatter, in last digits, that a sum over a year of steps may have


def sobol_indices(
    function: Callable[[np.ndarray], np.ndarray],
    variables: int,
    samples: int,
    seed: int,
    rounding: float = 1e-14,
) -> pd.DataFrame:
    """Indices of a function on the unit cube, with 95% bootstrap intervals.

    The estimators are those of Saltelli et al. 2010, Table 2 (b) and (f). Values that differ
    by no more than `rounding`, relative to their size, count as equal.
    """
    from scipy.stats import qmc

    a, b = np.hsplit(qmc.Sobol(2 * variables, seed=seed).random(samples), 2)
    mixed = [np.where(np.arange(variables) == i, b, a) for i in range(variables)]
    found = function(np.vstack([a, b, *mixed])).reshape(-1, samples)
    varies = found.std() > rounding * np.abs(found).max()
    found = (found - found[:2].mean()) * varies

    def estimate(f: np.ndarray) -> np.ndarray:
        change = f[2:] - f[0]
        return np.array([f[1] * change, change**2 / 2]).mean(axis=2) / (f[:2].var() or 1)

    random = np.random.default_rng(seed)
    again = [estimate(found[:, random.integers(0, samples, samples)]) for _ in range(_RESAMPLES)]
    parts = {"": estimate(found)}
    parts["_low"], parts["_high"] = np.quantile(again, [0.025, 0.975], axis=0)
    orders = enumerate(("first_order", "total"))
    return pd.DataFrame({name + end: parts[end][i] for i, name in orders for end in parts})


def sobol(
    evaluator: Evaluator,
    metric: str,
    ranges: Any,
    design: Mapping[str, float],
    samples: int,
    seed: int,
) -> pd.DataFrame:
    if ranges is None:
        ranges = {p: own for p, own in evaluator.space.ranges.items() if p not in design}
    if not ranges:
        raise InputError("nothing varies; give a range, such as --set PATH={min=1,max=2}")
    if samples < 16 or samples & (samples - 1):
        raise InputError(f"samples must be a power of two from 16, such as 4096, not {samples}")
    check_count(samples * (len(ranges) + 2))
    evaluator.space.check_paths(ranges)
    spans: dict[str, Range] = {}
    for path, ends in ranges.items():
        with within(path):
            if isinstance(ends, Range):
                spans[path] = ends
                continue
            if np.shape(ends) != (2,):
                raise InputError("a range is a pair, (min, max)")
            span = evaluator.space.allowed[path].parse({"min": ends[0], "max": ends[1]})
            assert isinstance(span, Range)
            spans[path] = span

    def function(unit: np.ndarray) -> np.ndarray:
        columns = {
            p: evaluator.space.allowed[p].spread(s, u)
            for (p, s), u in zip(spans.items(), unit.T, strict=True)
        }
        values = evaluator.evaluate({**design, **columns}, [metric])[metric].to_numpy()
        if not np.isfinite(values).all():
            raise InputError(f"{metric} is infinite within these ranges; narrow them")
        return values

    rounding = _ROUNDING * float(np.finfo(evaluator.dtype).eps)
    table = sobol_indices(function, len(spans), samples, seed, rounding)
    table = table.set_axis(pd.Index(list(spans), name="path")).sort_values("total", ascending=False)
    table.attrs = {"figure": "sobol", "metric": metric, **Terms.of(evaluator.scenario)._asdict()}
    return table


def _axis(evaluator: Evaluator, path: str, given: Any) -> np.ndarray:
    """A variable with a step or choices takes its nearest, once each. None is all of its range."""
    space = evaluator.space
    if given is None:
        if (own := space.ranges.get(path)) is None:
            raise InputError(f"{path} is no range, so give the values to sweep")
        given = space.listed.get(
            path, np.unique(space.allowed[path].spread(own, np.linspace(0, 1, 41)))
        )
    values = space.columns({path: given})[path].ravel()
    values = pd.unique(space.nearest(path, values)) if path in space.listed else values
    return space.shown(path, values) if path in space.words else values


def sweep(
    evaluator: Evaluator,
    values: Mapping[str, Any],
    metrics: Sequence[str] | None,
    design: Mapping[str, float],
) -> pd.DataFrame:
    if not 1 <= len(values) <= 2:
        raise InputError("a sweep takes one or two paths, each with its values")
    axes = [_axis(evaluator, path, given) for path, given in values.items()]
    check_count(int(np.prod([len(axis) for axis in axes])))
    grid = pd.MultiIndex.from_product(axes, names=list(values)).to_frame(index=False)
    table = grid.join(evaluator.evaluate({**design, **grid}, metrics))
    table.attrs = {
        "figure": "sweep",
        "paths": list(values),
        **Terms.of(evaluator.scenario)._asdict(),
    }
    return table
