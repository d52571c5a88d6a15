import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxgrid.kernels.loop.thresholds import tabulated


@pytest.mark.parametrize("seed", range(3))
def test_a_table_gives_the_lowest_of_many_line_segments(seed):
    """Tangents of a parabola: each is the lowest somewhere, and most begin between the corners."""
    random = np.random.default_rng(seed)
    touches, ends = random.uniform(0, 10, (2, 60)).astype("f4")
    ends[:40] = 10
    x = np.concatenate([random.uniform(0, 11, 5000), ends, np.nextafter(ends, 99), [0]], dtype="f4")

    def lowest(x, xp):
        heights = xp.where(x <= ends, touches * (touches - 2 * x), np.inf)
        return xp.where(x > ends.max(), -1, heights.argmin()).astype("f4")

    actual = jax.jit(lambda x: tabulated(lambda x: lowest(x, jnp), ends).at(x))(x)
    expected = [lowest(one, np) for one in x.astype(float)]
    # Where two lines cross, rounding may decide.
    assert len(np.unique(expected)) > 40 and np.mean(actual != np.array(expected)) < 0.002
    np.testing.assert_array_equal(actual[5000:], expected[5000:])
