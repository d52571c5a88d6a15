"""Every algorithm on small problems with whole numbers, constraints and NaNs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgrid as jg
from jaxgrid.algorithms import ALGORITHMS, MULTI_OBJECTIVE, SINGLE_OBJECTIVE, Space, Task, evolve

SPACE = Space(jnp.array([0.0, 0, -100]), jnp.array([1.0, 5, 300]), jnp.array([False, True, False]))


def distance(x):
    """The minimum is 1.09, at x[1] = 3 and x[2] = 20. Parts of the space have no finite value."""
    value = 1 + (x[:, 1] - 3.3) ** 2 + ((x[:, 2] - 20) / 100) ** 2
    return jnp.where(x[:, 2] > 200, jnp.nan, jnp.where(x[:, 2] < -80, -jnp.inf, value))


def search_three_seeds(name, objectives, score):
    """Search with the seeds 0, 0 and 1 under vmap, check every candidate, and return the best."""
    algorithm = ALGORITHMS[name](Task(SPACE, 51, objectives, 80))

    def generation(state, _):
        x, state = algorithm.ask(state)
        return algorithm.tell(state, x, *score(x)), x

    def search(seed):
        state, candidates = jax.lax.scan(
            generation, algorithm.init(jax.random.key(seed)), length=80
        )
        return algorithm.best(state), candidates

    best, candidates = jax.tree.map(np.asarray, jax.jit(jax.vmap(search))(jnp.array([0, 0, 1])))
    assert ((candidates >= SPACE.lower) & (candidates <= SPACE.upper)).all()
    assert (candidates[..., 1] == candidates[..., 1].round()).all()
    assert (candidates[0] == candidates[1]).all() and (candidates[0] != candidates[2]).any()
    assert (best.violation == 0).all()
    return best


@pytest.mark.parametrize("name", MULTI_OBJECTIVE)
def test_finds_a_constrained_front_among_nans(name):
    def score(x):
        return jnp.stack([x[:, 0], distance(x) - jnp.sqrt(x[:, 0])], 1), 0.25 - x[:, 0]

    first = np.linspace(0.25, 1, 200)
    true_front = np.column_stack([first, 1.09 - np.sqrt(first)])
    for front in search_three_seeds(name, 2, score).objectives:
        assert front[:, 0].min() >= 0.25
        assert jg.indicators(front, true_front)["igd"] < 0.012


@pytest.mark.parametrize("name", SINGLE_OBJECTIVE)
def test_finds_a_constrained_minimum_among_nans(name):
    best = search_three_seeds(name, 1, lambda x: ((distance(x) + x[:, 0])[:, None], 0.25 - x[:, 0]))
    assert (best.x[..., 0] >= 0.25).all()
    np.testing.assert_allclose(best.objectives, 1.34, atol=0.01)


@pytest.mark.parametrize("name", MULTI_OBJECTIVE)
def test_duplicates_do_not_crowd_out_a_small_whole_number_front(name):
    def score(x):
        return jnp.stack([x[:, 0], 19 - x[:, 0] + x[:, 1]], 1), jnp.zeros(len(x))

    space = Space(jnp.zeros(2), jnp.array([19.0, 3]), jnp.ones(2, bool))
    algorithm = ALGORITHMS[name](Task(space, 24, 2, 150))
    x = jax.jit(lambda k: algorithm.best(evolve(algorithm, score, algorithm.init(k), 150)).x)
    assert {(i, 0) for i in range(20)} <= set(map(tuple, x(jax.random.key(0)).tolist()))


@pytest.mark.parametrize("name", ["gde3", "spea2", "picea-g", "picea-ng"])
def test_quadratic_algorithms_refuse_beyond_their_limit(name):
    with pytest.raises(jg.InputError, match=f"{name}: .* its limit is"):
        jg.minimize(lambda x: x, [0, 0], 1, algorithm=name, population=100_000)
