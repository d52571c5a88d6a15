"""Crowding, truncation, variation and goals, each against its definition."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxgrid.algorithms import ALGORITHMS, Space, Task
from jaxgrid.algorithms.crowding import crowding
from jaxgrid.algorithms.differential import Differential
from jaxgrid.algorithms.interface import Population
from jaxgrid.algorithms.spea2 import squared_distances
from jaxgrid.algorithms.survival import by_pruning, by_rank_and_crowding, distinct_ranks
from jaxgrid.algorithms.truncation import truncate


def test_crowding_is_measured_within_each_front():
    points = np.array([[0, 10], [9, 9], [1, 6], [4, 0], [3, 5]], "f4")
    actual = crowding(jnp.array(points), jnp.array([0, 1, 0, 0, 0]))
    np.testing.assert_allclose(actual, [np.inf, np.inf, 3 / 4 + 5 / 10, np.inf, 3 / 4 + 6 / 10])


def sphere_front(size):
    points = np.abs(np.random.default_rng(0).normal(size=(size, 3))).astype("f4")
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def test_pruning_equals_recomputing_crowding_after_each_removal():
    points, kept = sphere_front(60), list(range(60))
    while len(kept) > 25:
        distance = np.zeros(len(kept))
        for values in points[kept].T:
            order = values.argsort()
            distance[order] += np.r_[
                np.inf, values[order[2:]] - values[order[:-2]], np.inf
            ] / np.ptp(values)
        del kept[distance.argmin()]
    rows, _ = jax.jit(by_pruning, static_argnums=1)(
        Population(points, points, np.zeros(60, "f4")), 25
    )
    assert sorted(rows.tolist()) == kept


def test_spea2_truncation_equals_its_definition():
    points, kept = sphere_front(60), list(range(60))
    scaled = points / np.ptp(points, axis=0)
    while len(kept) > 25:
        distances = np.sort(np.linalg.norm(scaled[kept, None] - scaled[kept], axis=2)).tolist()
        del kept[distances.index(min(distances))]
    front = np.ones(60, bool)
    actual = jax.jit(lambda p: truncate(squared_distances(p, front), front, 25))(points)
    assert np.flatnonzero(actual).tolist() == kept


@pytest.mark.parametrize(
    ("strategy", "others", "mutant"),
    [
        ("rand/1", 3, lambda x, best, a, b, c: a + (b - c) / 2),
        ("best/1", 2, lambda x, best, a, b: best + (a - b) / 2),
        ("current-to-best/1", 2, lambda x, best, a, b: x + (best - x) / 2 + (a - b) / 2),
        ("rand/2", 5, lambda x, best, a, b, c, d, e: a + (b - c) / 2 + (d - e) / 2),
    ],
)
def test_each_strategy_follows_its_formula_with_distinct_others(strategy, others, mutant):
    x = 8.0 ** np.arange(6, dtype="f4")[:, None]
    variation = Differential(strategy, "binomial", 0.5, 1.0, False)
    trials = jax.jit(lambda key, x: variation.trials(key, x, variation.first_controls(x), x, 1)[0])
    for seed in range(20):
        for i, trial in enumerate(np.ravel(trials(jax.random.key(seed), x))):
            choices = itertools.permutations(np.delete(x[:, 0], i), others)
            assert trial in {mutant(x[i, 0], x[0, 0], *chosen) for chosen in choices}


@pytest.mark.parametrize(
    ("crossover", "mean"), [("binomial", 1 + 9 * 0.7), ("exponential", (1 - 0.7**10) / 0.3)]
)
def test_crossover_takes_the_expected_number_of_variables(crossover, mean):
    x = np.random.default_rng(0).random((4000, 10), "f4")
    variation = Differential("rand/1", crossover, 0.5, 0.7, self_adapt=False)
    trials, _ = variation.trials(jax.random.key(0), x, variation.first_controls(x), x, 1)
    assert (trials != x).sum(axis=1).mean() == pytest.approx(mean, rel=0.04)


def test_self_adaptation_renews_a_tenth_of_the_controls():
    x = np.zeros((4000, 10), "f4")
    variation = Differential("rand/1", "binomial", 0.5, 0.7, self_adapt=True)
    before = variation.first_controls(x)
    _, after = variation.trials(jax.random.key(0), x, before, x, 1)
    np.testing.assert_allclose((after != before).mean(axis=0), 0.1, atol=0.015)
    assert after[:, 0].min() >= 0.1


@pytest.mark.parametrize(("rate", "expected"), [(None, 0.7 / 20), (0.3, 0.3)])
def test_mutation_changes_its_share_of_the_variables(rate, expected):
    space = Space(jnp.zeros(20), jnp.ones(20), jnp.zeros(20, bool))
    algorithm = ALGORITHMS["nsga2"](Task(space, 4000, 2, 1), crossover_rate=0, mutation_rate=rate)
    state = algorithm.init(jax.random.key(1))
    parents = state.parents._replace(x=jnp.full((4000, 20), 0.5))
    x, _ = jax.jit(algorithm.ask)(state._replace(started=jnp.array(True), parents=parents))
    # A child that crossover leaves as it was gets one more.
    assert (x != 0.5).mean() == pytest.approx(expected + 1 / 20, rel=0.03)


@pytest.mark.parametrize("name", ["picea-g", "picea-ng"])
def test_picea_keeps_the_candidates_and_goals_that_wangs_fitness_prefers(name):
    size, random = 12, np.random.default_rng(0)
    points, old_goals = sphere_front(2 * size), random.uniform(0.4, 1.1, (60, 3)).astype("f4")
    draws = random.uniform(0.3, 1, (60, 3)).astype("f4")
    goals = np.vstack([points.min(0) + 1.2 * np.ptp(points, axis=0) * draws, old_goals])
    fitness, goal_fitness = np.zeros(2 * size), []
    for goal in goals:  # Wang et al. 2013, eq. 1 to 3
        meeting = [row for row, point in enumerate(points) if (point <= goal).all()]
        fitness[meeting] += 1 / max(len(meeting), 1)
        goal_fitness.append(1 / (1 + ((len(meeting) - 1) / (2 * size - 1) if meeting else 1)))

    space = Space(jnp.zeros(3), jnp.ones(3), jnp.zeros(3, bool))
    algorithm = ALGORITHMS[name](Task(space, size, 3, 1), goals=60)
    state, feasible = algorithm.init(jax.random.key(0)), jnp.zeros(size)
    state = state._replace(
        parents=Population.scored(points[size:], points[size:], feasible),
        memory=state.memory._replace(goals=old_goals, new_goal_draws=draws),
    )
    state = jax.jit(algorithm.tell)(state, points[:size], points[:size], feasible)
    assert set(state.parents.x[:, 0].tolist()) == set(
        points[np.argsort(-fitness)[:size], 0].tolist()
    )
    kept = [np.abs(goals - goal).sum(axis=1).argmin() for goal in np.asarray(state.memory.goals)]
    assert sorted(np.take(goal_fitness, kept)) == sorted(goal_fitness)[60:]


@pytest.mark.parametrize("size", [2, 9, 300])
def test_two_objectives_survive_as_by_the_general_crowding(size):
    random = np.random.default_rng(size)
    objectives = random.integers(0, 40, (2 * size, 2)).astype("f4")  # with ties and duplicates
    violation = (random.random(2 * size) * (random.random(2 * size) < 0.3)).astype("f4")
    pool = Population(objectives, objectives, violation)
    ranks = distinct_ranks(pool := jax.tree.map(jnp.asarray, pool))
    expected = np.lexsort((-crowding(pool.objectives, ranks), ranks))[:size]
    np.testing.assert_array_equal(by_rank_and_crowding(pool, size)[0], expected)
