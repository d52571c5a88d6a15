import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxgrid.kernels.timeloop import Layout, accumulate


@pytest.mark.parametrize("steps", [1, 7, 2053])
@pytest.mark.parametrize("layout", [Layout(), Layout(2, True, 3), Layout(2, True, 36)])
def test_any_layout_and_length_gives_the_loops_sums(steps, layout):
    inflow = np.random.default_rng(0).normal(size=steps).astype("f4")
    tops = np.linspace(0, 5, 16, dtype="f4")

    @jax.jit
    def run(tops, inflow):
        def step(level, row):
            level = jnp.where(level + row > tops, tops, jnp.maximum(level + row, 0))
            return level, {"level": level, "inflow": row}

        return accumulate(step, jnp.zeros_like(tops), inflow, layout)

    level, total = np.zeros(16), 0
    for row in inflow:
        level = np.clip(level + row, 0, tops)
        total += level
    last, sums = run(tops, inflow)
    np.testing.assert_allclose(last, level, atol=1e-5)
    np.testing.assert_allclose(sums["level"], total, rtol=1e-5, atol=1e-5)
    assert sums["inflow"] == pytest.approx(inflow.sum(dtype=float), abs=1e-3)
