"""Non-dominated sorting, against moocore and against its definition."""

import jax
import moocore
import numpy as np
import pytest

from jaxgrid.algorithms.ranking import ranks_and_duplicates


@pytest.mark.parametrize("objectives", [2, 3, 5])
@pytest.mark.parametrize("size", [1, 64, 1300])
def test_ranks_equal_moocores_with_ties_and_duplicates(objectives, size):
    rank = jax.jit(ranks_and_duplicates)
    for seed, levels in enumerate([1, 2, 5, 30, 10**6]):
        points = np.random.default_rng(seed).integers(0, levels, (size, objectives)).astype("f4")
        ranks, duplicates = rank(points)
        expected = moocore.pareto_rank(points)
        np.testing.assert_array_equal(ranks, expected - expected.min())
        firsts = np.unique(points, axis=0, return_index=True)[1]
        assert set(np.flatnonzero(~duplicates)) == set(firsts)


def test_infeasible_points_rank_last_by_violation_alone():
    points = np.array([[5, 5], [0, 0], [1, 1], [4, 6], [6, 6], [2, 2]], "f4")
    ranks, _ = ranks_and_duplicates(points, np.array([0, 2, 1, 0, 0, 1], "f4"))
    assert ranks.tolist() == [0, 3, 2, 0, 1, 2]


@pytest.mark.parametrize("objectives", [1, 2, 3])
def test_constrained_ranks_equal_their_definition(objectives):
    random, rank = np.random.default_rng(0), jax.jit(ranks_and_duplicates)
    for feasible in (0, 0.1, 0.6):
        points = random.integers(0, 4, (60, objectives)).astype("f4")
        violations = np.where(random.random(60) < feasible, 0, random.choice([1, 2, np.inf], 60))
        no_worse = (points[:, None] <= points).all(axis=2)
        beats = (violations[:, None] < violations) | (
            (violations[:, None] == 0) & no_worse & ~no_worse.T
        )
        expected = np.zeros(60, int)
        for _ in range(60):
            expected = np.where(beats, expected[:, None] + 1, 0).max(axis=0)
        np.testing.assert_array_equal(rank(points, violations.astype("f4"))[0], expected)
