"""Empirical attainment: the results that a given number of an algorithm's runs reach.

A run attains a point if one of its designs is at least as good in every objective (Grunert da
Fonseca et al. 2001). An infeasible run attains nothing, and still counts as a run.
"""

from collections.abc import Sequence
from typing import NamedTuple

import moocore
import numpy as np
import pandas as pd


class Scale(NamedTuple):
    """A column of results, with its direction and the label of its axis."""

    column: str
    sign: int  # 1 if less is better, and -1 if more is
    label: str
    factor: int = 1  # 100 for a fraction that is shown in percent


def surface_levels(runs: int) -> dict[str, int]:
    """Return the number of runs that attain the best, the median and the worst surface."""
    return {"best": 1, "median": (runs + 1) // 2, "worst": runs}


def _corners(points: np.ndarray, seeds: np.ndarray, level: int) -> np.ndarray:
    """Return the best points that `level` runs attain, where less is better."""
    feasible_runs = len(np.unique(seeds))
    if level > feasible_runs:
        return points[:0]
    if points.shape[1] == 1:
        return np.sort(pd.Series(points[:, 0]).groupby(seeds).min())[[level - 1], None]
    order = np.argsort(seeds, kind="stable")
    # moocore rounds a percentile up to whole runs. Half a run less is safe from rounding errors.
    percentile = 100 * (level - 0.5) / feasible_runs
    corners = moocore.eaf(points[order], seeds[order], percentiles=[percentile])[:, :2]
    return corners[np.argsort(corners[:, 0])]


def attainment_table(results: pd.DataFrame, scales: Sequence[Scale], runs: int) -> pd.DataFrame:
    """Make the table `Comparison.attainment`.

    Args:
        results: The points of the feasible runs, with their `algorithm` and `seed`.
        scales: The one or two columns of `results` that are attained.
        runs: The runs of each algorithm, with the infeasible ones.
    """
    names, signs = [scale.column for scale in scales], [scale.sign for scale in scales]
    levels = range(1, runs + 1) if len(names) == 1 else sorted({*surface_levels(runs).values()})
    rows = []
    for algorithm, found in results.groupby("algorithm", sort=False):
        points, seeds = found[names].to_numpy(float) * signs, pd.factorize(found["seed"])[0]
        for level in levels:
            corners = _corners(points, seeds, level) * signs
            rows += [(algorithm, level, level / runs, *corner) for corner in corners]
    return pd.DataFrame(rows, columns=["algorithm", "attained_by", "share_of_runs", *names])
