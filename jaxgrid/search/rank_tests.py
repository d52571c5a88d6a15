"""Rank tests and effect sizes between the runs of algorithms.

Runs are treated as independent, although the algorithms share their seeds. Runs with one seed begin
alike and then drift apart, and any likeness that remains makes the test cautious. A paired test
would need differences, which an infeasible run doesn't have.
"""

import math
from collections.abc import Mapping
from itertools import combinations, count

import numpy as np
import pandas as pd

LEVEL = 0.05
UNDECIDED = "undecided"
_COLUMNS = ["algorithm", "other", "a12", "p", "p_holm", "p_omnibus", "better", "enough_runs"]
# The most runs of one algorithm for which the exact distribution is cheap.
_EXACT_RUNS, _EXACT_RUNS_WITH_TIES = 50, 8


def least_runs(pairs: int) -> int:
    """Return the fewest runs with which one of so many pairs can differ significantly."""
    # The least p is that of two algorithms whose results don't overlap.
    return next(runs for runs in count(1) if pairs * 2 / math.comb(2 * runs, runs) < LEVEL)


def holm(p_values: np.ndarray) -> np.ndarray:
    """Correct p-values for their number, by Holm's step-down method."""
    order = np.argsort(p_values)
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1)


def _mann_whitney(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """Return A12, the chance that a loss of `first` is the lower one, and the two-sided p."""
    from scipy import stats

    runs, ranks = len(first), stats.rankdata(np.r_[first, second])
    distinct = len(np.unique(ranks))
    if distinct == 1:
        return 0.5, 1.0
    method: object = "asymptotic"
    if distinct == len(ranks) and runs <= _EXACT_RUNS:
        method = "exact"
    elif runs <= _EXACT_RUNS_WITH_TIES:  # SciPy's "exact" takes no account of ties
        method = stats.PermutationMethod(n_resamples=math.comb(2 * runs, runs))
    result = stats.mannwhitneyu(ranks[runs:], ranks[:runs], method=method)
    return float(result.statistic) / runs**2, float(result.pvalue)


def _kruskal_wallis(samples: list[np.ndarray]) -> float:
    from scipy import stats

    return float(stats.kruskal(*samples).pvalue) if len(np.unique(samples)) > 1 else 1.0


def rank_tests(losses: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Make the table `Comparison.tests`.

    Args:
        losses: By algorithm, the same number of results, of which less is better. NaN stands for an
            infeasible run, which ranks behind all others.
    """
    losses = {name: np.where(np.isnan(values), np.inf, values) for name, values in losses.items()}
    pairs = list(combinations(losses, 2))
    if not pairs:
        return pd.DataFrame(columns=_COLUMNS)
    table = pd.DataFrame(
        [(one, other, *_mann_whitney(losses[one], losses[other])) for one, other in pairs],
        columns=_COLUMNS[:4],
    )
    samples = list(losses.values())
    table["p_holm"] = holm(table["p"].to_numpy())
    table["p_omnibus"] = _kruskal_wallis(samples) if len(samples) > 2 else table["p"]
    ahead = table["algorithm"].where(table["a12"] > 0.5, table["other"])
    table["better"] = ahead.where(table["p_holm"] < LEVEL, UNDECIDED)
    table["enough_runs"] = len(samples[0]) >= least_runs(len(pairs))
    return table
