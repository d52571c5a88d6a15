"""Sweeps: the metrics on a grid of values of one or two numbers."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..engine.designs import check_count
from ..engine.evaluator import Evaluator
from ..errors import InputError
from ..results.labels import Labels

_POINTS = 41  # across the whole range of a variable without a step or choices


def _whole_range(evaluator: Evaluator, path: str) -> np.ndarray:
    space = evaluator.space
    if path not in space.ranges:
        raise InputError(f"{path} is no range, so give the values to sweep")
    if path in space.listed:
        return space.listed[path]
    return np.unique(
        space.allowed[path].from_unit_interval(space.ranges[path], np.linspace(0, 1, _POINTS))
    )


def _axis(evaluator: Evaluator, path: str, requested: ArrayLike | None) -> np.ndarray:
    """Check the values of one path. None stands for its whole range."""
    space = evaluator.space
    if requested is None:
        requested = _whole_range(evaluator, path)
    values = space.columns({path: requested})[path].ravel()
    if path in space.listed:  # each value moves to the nearest step or choice, which counts once
        values = pd.unique(space.nearest(path, values))
    return space.for_display(path, values) if path in space.words else values


def sweep(
    evaluator: Evaluator,
    values: Mapping[str, ArrayLike | None],
    metrics: Sequence[str] | None,
    design: Mapping[str, ArrayLike],
) -> pd.DataFrame:
    """Make the table that `Study.sweep` describes."""
    if not 1 <= len(values) <= 2:
        raise InputError("a sweep takes one or two paths, each with its values")
    axes = [_axis(evaluator, path, requested) for path, requested in values.items()]
    check_count(math.prod(map(len, axes)))
    grid = pd.MultiIndex.from_product(axes, names=list(values)).to_frame(index=False)
    table = grid.join(evaluator.evaluate({**design, **grid}, metrics))
    table.attrs = {"figure": "sweep", "paths": list(values), **Labels.of(evaluator).as_attrs()}
    return table
