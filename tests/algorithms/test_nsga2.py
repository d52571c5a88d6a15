import jax
import jax.numpy as jnp
import numpy as np

from jaxgrid.algorithms.interface import Space
from jaxgrid.algorithms.loop import evolve
from jaxgrid.algorithms.nsga2 import nsga2


def test_finds_a_constrained_front_with_a_whole_number():
    def score(x):
        distance = 1 + (x[:, 1] - 3.3) ** 2 + x[:, 2] ** 2
        return jnp.stack([x[:, 0], distance - jnp.sqrt(x[:, 0])], 1), 0.25 - x[:, 0]

    space = Space(jnp.array([0.0, 0, -1]), jnp.array([1.0, 5, 1]), jnp.array([False, True, False]))
    algorithm = nsga2(space, 51, 2)
    found = algorithm.best(evolve(algorithm, score, algorithm.init(jax.random.key(0)), 80))
    assert (found.x[:, 1] == 3).mean() > 0.95
    assert 0.25 <= found.x[:, 0].min() < 0.26 and found.x[:, 0].max() == 1
    assert np.median(found.objectives[:, 1] - (1.09 - np.sqrt(found.x[:, 0]))) < 1e-3
