"""The steps that set each algorithm apart. test_parts.py has the parts that several share."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxgrid.algorithms import ALGORITHMS, Space, Task, evolve
from jaxgrid.algorithms.gso import SCAN_POINTS, scan_points
from jaxgrid.algorithms.interface import Population


def make_algorithm(name, size, variables, objectives=1, generations=100, **settings):
    space = Space(jnp.zeros(variables), jnp.ones(variables), jnp.zeros(variables, bool))
    return ALGORITHMS[name](Task(space, size, objectives, generations), **settings)


def second_generation(algorithm, x, generation=1):
    """Return the candidates that follow a first generation `x`, which is sorted best first."""

    def run(x):
        state = algorithm.init(jax.random.key(0))._replace(unit=x)
        state = algorithm.tell(state, x, jnp.arange(len(x))[:, None] * 1.0, jnp.zeros(len(x)))
        return algorithm.ask(state._replace(generation=jnp.int32(generation)))[0]

    return np.asarray(jax.jit(run)(jnp.asarray(x, "f4")))


def around_a_leader(size, variables, rest=0.5):
    x = np.full((size, variables), rest, "f4")
    x[0] += 0.004
    return x


def test_pso_draws_a_factor_for_each_variable():
    x = around_a_leader(50, 300)
    moved = second_generation(make_algorithm("pso", 50, 300, social=2.0), x, generation=100)
    factors = (moved - x)[1:] / 0.004
    assert factors.mean() == pytest.approx(1, abs=0.02)  # uniform from 0 to `social`
    np.testing.assert_allclose(factors.std(axis=1), 2 / 12**0.5, rtol=0.15)


def test_a_scan_spreads_over_all_variables():
    keys = jax.random.split(jax.random.key(0), 300)
    steps = np.asarray(jax.vmap(lambda key: scan_points(key, jnp.zeros(336), 1.0))(keys))
    lengths = np.linalg.norm(steps, axis=2, keepdims=True)
    np.testing.assert_allclose(lengths.std(axis=1), 0, atol=1e-5)
    shares = ((steps / lengths) ** 2).mean(axis=(0, 1)).reshape(14, 24).sum(axis=1)
    np.testing.assert_allclose(shares, 1 / 14, rtol=0.1)


def test_four_fifths_of_the_gso_group_move_towards_the_producer():
    x = around_a_leader(2000, 30)
    moved = second_generation(make_algorithm("gso", 2000, 30), x)[SCAN_POINTS:]
    joining = ((moved >= 0.5) & (moved <= 0.504)).all(axis=1) & (moved > 0.5).any(axis=1)
    assert joining.mean() == pytest.approx(0.8, abs=0.03)


def test_a_clone_keeps_most_variables_and_the_best_has_most_clones():
    x = np.repeat(np.linspace(0.1, 0.9, 1000, dtype="f4")[:, None], 300, axis=1)
    clones = second_generation(make_algorithm("clonal", 1000, 300, antibodies=5), x)
    kept = np.stack([(clones == antibody).mean(axis=1) for antibody in x[:5]])
    assert np.median(kept.max(axis=0)) > 0.9 and (kept < 1).all()
    counts = np.bincount(kept.argmax(axis=0))
    np.testing.assert_allclose(counts[0] / counts, [1, 2, 3, 4, 5], rtol=0.2)


def test_the_ga_crosses_its_better_half_and_mutates_one_variable():
    x = np.repeat(np.linspace(0.3, 0.7, 400, dtype="f4")[:, None], 40, axis=1)
    children = second_generation(make_algorithm("ga", 400, 40), x)[np.arange(400) % 4 > 0]
    inherited = np.isin(children, x[:200, 0])
    assert (inherited.sum(axis=1) == 39).mean() > 0.98
    assert np.median([len(set(child)) for child in children]) == 3


def test_the_leaders_of_de_are_its_best_tenth():
    x = np.linspace(0.3, 0.7, 200, dtype="f4")[:, None]
    trials = second_generation(make_algorithm("de", 200, 1, differential_weight=1e-9), x)
    assert np.isin(trials, x[:20]).all() and len(np.unique(trials)) > 15


@pytest.mark.parametrize(("name", "rotated"), [("epps", False), ("cma-es", True)])
def test_adapting_the_covariance_solves_a_narrow_valley(name, rotated):
    rotation = (
        np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0] if rotated else np.eye(8)
    )

    def score(x):
        along = (x - 0.6) @ jnp.asarray(rotation, "f4") * jnp.logspace(0, 2 if rotated else 3, 8)
        return (along**2).sum(axis=1, keepdims=True), jnp.zeros(len(x))

    algorithm, count = make_algorithm(name, 40, 8), 200 if rotated else 100
    search = jax.jit(
        lambda key: algorithm.best(evolve(algorithm, score, algorithm.init(key), count))
    )
    assert search(jax.random.key(0)).objectives[0, 0] < (1e-6 if rotated else 5e-4)


def survivors(name, parents, children, violation=0.0, **settings):
    """Return the numbers of the survivors. Parents count from 0, and the children follow."""
    size = len(parents)
    algorithm = make_algorithm(name, size, 1, 2, **settings)
    x, violations = jnp.arange(2.0 * size)[:, None], jnp.full(size, violation)
    state = algorithm.init(jax.random.key(0))
    state = state._replace(
        parents=Population.scored(x[:size], jnp.array(parents, "f4"), violations)
    )
    state = jax.jit(algorithm.tell)(state, x[size:], jnp.array(children, "f4"), violations)
    return sorted(state.parents.x[:, 0].astype(int).tolist())


LINE = [[0, 9], [3, 6], [6, 3], [9, 0]]


def test_a_trial_competes_with_its_parent_first_and_a_child_with_all():
    # The last trial is beaten by its parent only, and the first parent by all.
    parents, trials = [[20, 20], *LINE[1:]], [[21, 21], [30, 30], [31, 31], [10, 0.5]]
    assert survivors("mode", parents, trials) == [0, 1, 2, 3]
    assert survivors("nsga2", parents, trials) == [1, 2, 3, 7]


def test_gde3_prunes_one_at_a_time_where_mode_drops_both_neighbours():
    first = np.array([0, 4.9, 5.1, 10, 1.5, 4.7, 5.4, 8.3])
    points = np.column_stack([first, 10 - first]).tolist()
    assert survivors("mode", points[:4], points[4:]) == [0, 3, 4, 7]
    assert len({1, 2, 5, 6} & set(survivors("gde3", points[:4], points[4:]))) == 1


def test_spea2_fills_up_by_the_strength_of_those_that_dominate():
    # 2, 3 and 4 are of the second rank, but 4 is beaten by both of the first.
    points = [[0, 10], [10, 0], [1, 20], [2, 19], [11, 11], [30, 30], [40, 40], [50, 50]]
    assert survivors("spea2", points[:4], points[4:]) == [0, 1, 2, 3]
    assert survivors("nsga2", points[:4], points[4:]) == [0, 1, 2, 4]


def test_picea_ng_prefers_the_better_rank_where_the_same_goals_are_met():
    points = [[3, 3], [2, 2], [0, 0], [1, 1]]  # no goal is met by any but the best
    assert survivors("picea-ng", points[:2], points[2:], goals=1) == [2, 3]
    chain = [[0, 0], [3, 3], [2, 2], [1, 1]]
    assert survivors("picea-ng", chain[:2], chain[2:], goals=1) == [0, 3]
    assert survivors("picea-g", chain[:2], chain[2:], goals=1) == [0, 2]


@pytest.mark.parametrize("name", ["mode", "gde3"])
def test_rounding_a_trial_favours_neither_even_nor_odd_counts(name):
    # Half of the parents have 0 units and half have 1, so by symmetry half of the trials have 1.
    # Rounding halves to the even number would leave 3/8.
    size = 4000
    space = Space(jnp.zeros(1), jnp.ones(1), jnp.ones(1, bool))
    algorithm = ALGORITHMS[name](Task(space, size, 2, 10), differential_weight=0.5)
    state = algorithm.init(jax.random.key(0))
    parents = state.parents._replace(x=jnp.arange(size, dtype="f4")[:, None] % 2)
    trials, _ = jax.jit(algorithm.ask)(state._replace(parents=parents, started=jnp.array(True)))
    assert trials.mean() == pytest.approx(0.5, abs=0.03)
