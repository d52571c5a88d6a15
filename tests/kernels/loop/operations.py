"""Functions of one design that use what researchers write, for the tests of every path.

Each takes `x` and `y`, which differ by design and are in -2 .. 2, and a shared `hour`, in 0 .. 47.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax, nn

from jaxgrid.kernels.loop.timeloop import Layout, accumulate
from jaxgrid.kernels.loop.user_function import UserFunction

RANDOM = np.random.default_rng(0)
MATRIX, TABLE, GRID = (RANDOM.normal(size=shape).astype("f4") for shape in ((4, 3), 24, (3, 5)))
WEIGHTS = np.arange(1.0, 13.0, dtype="f4")


def vector(x, y):
    return jnp.array([x, y, x * y])


def weighted(array):
    """Reduce an array to a number that shows the place of each element."""
    return jnp.ravel(array) @ WEIGHTS[: array.size]


def whole(x):
    """An index in -6 .. 6, which is often outside a small table."""
    return jnp.floor(3 * x).astype(jnp.int32)


SMOOTH = {
    "tanh": lambda x, y, hour: weighted(jnp.tanh(MATRIX @ vector(x, y))),
    "sigmoid": lambda x, y, hour: nn.sigmoid(9 * x) + nn.silu(y),
    "gelu": lambda x, y, hour: nn.gelu(x) + nn.gelu(2 * y, approximate=False),
    "softmax": lambda x, y, hour: weighted(nn.softmax(vector(x, y))),
    "pow": lambda x, y, hour: jnp.abs(x) ** y + x**3.0 + y**2 + 2**x + x ** whole(y / 2),
    "log1p": lambda x, y, hour: 1e6 * jnp.log1p(1e-6 * x) + jnp.log1p(y * y) + jnp.log2(3 + x),
    "expm1": lambda x, y, hour: 1e6 * jnp.expm1(1e-6 * x) + nn.elu(y) + jnp.exp2(x),
    "sin": lambda x, y, hour: jnp.sin(9 * x) + y * jnp.cos(2 * np.pi * hour / 24) + jnp.tan(y / 2),
    "arcs": lambda x, y, hour: jnp.arctan(x) + jnp.arcsin(y / 3) * jnp.arccos(x / 3),
    "hyperbolic": lambda x, y, hour: jnp.sinh(x) * jnp.cosh(y) + jnp.arctan2(x, y),
    "roots": lambda x, y, hour: lax.rsqrt(3 + x) + jnp.linalg.norm(vector(x, y)) + jnp.sqrt(hour),
    "einsum": lambda x, y, hour: weighted(jnp.einsum("ij,ij->i", MATRIX * x, MATRIX + y)),
    "prod": lambda x, y, hour: vector(x, y).prod() + vector(x, y).std(),
    "cumsum": lambda x, y, hour: weighted(
        jnp.cumsum(MATRIX * vector(x, y), 0) + lax.cumprod(vector(x, y), reverse=True)
    ),
    "transpose": lambda x, y, hour: weighted((MATRIX * vector(x, y)).T[::-1]),
    "pad": lambda x, y, hour: weighted(jnp.pad(vector(x, y), (1, 2)) + jnp.arange(6) * x),
    "roll": lambda x, y, hour: weighted(jnp.roll(jnp.tile(vector(x, y), 2), 1).at[2].set(hour)),
    "split": lambda x, y, hour: weighted(jnp.subtract(*jnp.split(MATRIX @ vector(x, y), 2))),
    "fori_loop": lambda x, y, hour: lax.fori_loop(0, 3, lambda i, z: z * y + i, x),
    "scan": lambda x, y, hour: weighted(
        lax.scan(lambda z, w: (z * w + 1, z), x, vector(x, y), reverse=True)[1]
    ),
    "checkpoint": lambda x, y, hour: jax.checkpoint(jax.jit(lambda z: z * y * TABLE.sum()))(x),
}
STEPPED = {
    "clip": lambda x, y, hour: jnp.clip(x, -1, y + 2) + jnp.where((x > 0) ^ (y > 0), y, 2),
    "mod": lambda x, y, hour: (9 * x) % 2.5 + y * (hour % 24) + x // 0.3 + whole(y) % 4,
    "argmax": lambda x, y, hour: x * jnp.argmax(vector(x, y)) + jnp.argmin(MATRIX @ vector(x, y)),
    "any": lambda x, y, hour: (vector(x, y) > 1).any() * x + (vector(x, y) > -1).all(),
    "is_finite": lambda x, y, hour: jnp.isfinite(jnp.log(x)) * y + jnp.isnan(jnp.log(y)),
    "cond": lambda x, y, hour: lax.cond(x > 0, lambda z: jnp.sqrt(z) * y, lambda z: z * z, x),
    "switch": lambda x, y, hour: lax.switch(whole(x), [jnp.exp, jnp.square, lambda z: z + x], y),
    "table by hour": lambda x, y, hour: (x * TABLE)[hour.astype(int) % 24],
    "table by design": lambda x, y, hour: (y * GRID)[whole(x), whole(y)],
    "take": lambda x, y, hour: weighted(
        jnp.take(vector(x, y), jnp.array([whole(x), 1]), fill_value=7)
    ),
    "rows": lambda x, y, hour: weighted(
        jnp.take_along_axis(x * GRID, (whole(vector(x, y)) % 5)[:, None], 1)
    ),
    "write": lambda x, y, hour: weighted(vector(x, y).at[whole(x)].set(9).at[whole(y)].add(x)),
    "window": lambda x, y, hour: weighted(
        lax.dynamic_update_slice(y * WEIGHTS[:5], vector(x, y), [whole(x)])
    ),
    "interp": lambda x, y, hour: jnp.interp(x, WEIGHTS[:5] / 2 - 1.5, y * TABLE[:5]),
    "one_hot": lambda x, y, hour: weighted(y * nn.one_hot(whole(x), 3)),
}
# JAX gives these a custom derivative.
CUSTOM = {
    "relu": lambda x, y, hour: weighted(nn.relu(MATRIX @ vector(x, y))) + jnp.sqrt(hour),
    "logsumexp": lambda x, y, hour: nn.logsumexp(vector(x, y)),
    "softplus": lambda x, y, hour: weighted(nn.softplus(9 * vector(x, y))),
}
OPERATIONS = SMOOTH | STEPPED | CUSTOM
# One custom derivative changes the way in which a whole function is differentiated.
GROUPS = {"plain": SMOOTH | STEPPED, "custom": CUSTOM}

X, Y = RANDOM.uniform(-2, 2, (2, 128)).astype("f4")
HOURS = np.array([0, 5, 24, 47], "f4")


def recorded(functions, dtype="f4"):
    """Return one `UserFunction`, with a result for each of `functions`."""

    def all_of_them(inputs):
        return {name: jnp.asarray(one(**inputs), dtype) for name, one in functions.items()}

    return UserFunction(all_of_them, ["x", "y", "hour"], np.dtype(dtype), "the test's function")


def by_vmap(functions):
    """Return the reference for `recorded(functions)`, which is only JAX's work."""

    def all_of_them(inputs):
        arguments = inputs["x"], inputs["y"], inputs["hour"]
        return {name: 1.0 * jnp.vectorize(one)(*arguments) for name, one in functions.items()}

    return all_of_them


def sums_and_gradients(function, layout, dtype="f4"):
    """Sum each result over `HOURS` in a time loop, and differentiate the total of all."""

    def total(x, y):
        def step(x, hour):
            return x * 0.75, function({"x": x, "y": y, "hour": hour})

        sums = accumulate(step, x, HOURS.astype(dtype), layout)[1]
        return sum(sums.values()).sum(), sums

    gradients, sums = jax.jit(jax.grad(total, (0, 1), has_aux=True))(*np.array([X, Y], dtype))
    return sums | dict(zip(("by x", "by y"), gradients, strict=True))


def assert_as_by_vmap(functions, layout, dtype="f4", tolerance=1e-4):
    """Compare the recorded functions in a tuned loop with JAX's `vmap` in the plain scan."""
    expected = sums_and_gradients(by_vmap(functions), Layout(), dtype)
    for name, values in sums_and_gradients(recorded(functions, dtype), layout, dtype).items():
        np.testing.assert_allclose(values, expected[name], tolerance, tolerance, False, name)
