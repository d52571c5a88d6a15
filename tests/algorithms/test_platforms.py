"""The GPU's methods of ranking and selection, run on the CPU, against the CPU's methods."""

from functools import partial
from unittest import mock

import jax
import moocore
import numpy as np
import pytest

from jaxgrid.algorithms.interface import Population
from jaxgrid.algorithms.ranking import ranks_and_duplicates
from jaxgrid.algorithms.sorting import order_by
from jaxgrid.algorithms.spea2 import squared_distances
from jaxgrid.algorithms.survival import by_pruning, by_rank_and_crowding, distinct_ranks
from jaxgrid.algorithms.truncation import truncate

CASES = [(2, "f4"), (2, "f8"), (3, "f4"), (4, "f8")]


def as_on_a_gpu(function):
    def traced(*arguments):
        with mock.patch(
            "jax.lax.platform_dependent", lambda *operands, cpu, default: default(*operands)
        ):
            return function(*arguments)

    return jax.jit(traced)


def pools(objectives, dtype, size=120):
    """Yield pools with few or many distinct values, one or many fronts, and any feasibility."""
    random = np.random.default_rng(0)
    for levels in (1, 3, 12, 60, 200, 10**6):
        for infeasible in (0, 0, 0.3, 0.8, 1):
            for one_front in (False, True):
                points = (random.integers(0, levels, (size, objectives)) - 1).astype(dtype)
                if one_front:
                    points[:, -1] = -points[:, :-1].sum(axis=1)
                levels_of_violation = random.choice([0.5, 1, 2, np.inf], size)
                violation = np.where(
                    random.random(size) < infeasible, levels_of_violation, 0
                ).astype(dtype)
                yield Population(points, points, violation)


def assert_same_on_both(function, objectives, dtype):
    cpu, gpu = jax.jit(function), as_on_a_gpu(function)
    with jax.enable_x64(dtype == "f8"):
        for pool in pools(objectives, dtype):
            jax.tree.map(np.testing.assert_array_equal, gpu(pool), cpu(pool))


@pytest.mark.slow
@pytest.mark.parametrize(("objectives", "dtype"), CASES)
def test_peeled_ranks_equal_moocores_and_the_cpus(objectives, dtype):
    cpu, gpu = jax.jit(ranks_and_duplicates), as_on_a_gpu(ranks_and_duplicates)
    with jax.enable_x64(dtype == "f8"):
        for _, points, violation in pools(objectives, dtype):
            actual, feasible = gpu(points, violation), violation == 0
            np.testing.assert_array_equal(actual, cpu(points, violation))
            if feasible.any():
                expected = moocore.pareto_rank(points[feasible])
                np.testing.assert_array_equal(actual[0][feasible], expected - expected.min())
            with_infinities = np.where(points > 0, np.inf, points)
            np.testing.assert_array_equal(
                gpu(with_infinities, violation), cpu(with_infinities, violation)
            )


def test_peeling_stops_when_enough_rows_are_ranked():
    points = np.array([0, 0, 1, 2, 3, 4, 5], "f4")[:, None].repeat(2, axis=1)
    ranks, _ = as_on_a_gpu(partial(ranks_and_duplicates, needed=2))(points)
    assert ranks.tolist() == [0, 0, 1, 2, 2, 2, 2]


@pytest.mark.parametrize(("objectives", "dtype"), CASES[1:3])
@pytest.mark.parametrize("select", [by_rank_and_crowding, by_pruning])
def test_the_same_rows_survive_in_the_same_order(select, objectives, dtype):
    assert_same_on_both(partial(select, size=40), objectives, dtype)


@pytest.mark.parametrize(("objectives", "dtype"), CASES[1:3])
def test_truncation_keeps_the_same_rows(objectives, dtype):
    def kept(pool):
        front = distinct_ranks(pool, needed=1) == 0
        distances = squared_distances(pool.objectives, front)
        return jax.vmap(partial(truncate, distances, front))(np.array([2, 10, 40]))

    assert_same_on_both(kept, objectives, dtype)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_long_sort_equals_numpys(dtype):
    random, size = np.random.default_rng(0), 8200
    special = [
        -np.inf,
        -1e30,
        -1,
        -0.0,
        0,
        1e-30,
        1,
        1 + np.finfo(dtype).eps,
        np.inf,
        np.nan,
        -np.nan,
    ]
    keys = [
        random.random(size) < 0.5,
        random.choice([-(2**31), -1, 0, 70_000], size).astype("i4"),
        random.choice(special, size).astype(dtype),
        random.choice(random.normal(size=200), size).astype(dtype),
    ]
    with jax.enable_x64(dtype == "f8"):
        for sort in (jax.jit(order_by), as_on_a_gpu(order_by)):
            np.testing.assert_array_equal(sort(*keys), np.lexsort(keys[::-1]))
