"""The internal rate of return and the payback time, against numpy-financial and by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import numpy_financial as npf
import pytest

from jaxgrid.kernels.economics.returns import NO_RATE, internal_rate, payback_years

COMPILED = jax.jit(internal_rate), jax.jit(payback_years)


def test_rates_are_those_of_numpy_financial():
    assert internal_rate(jnp.array([-100.0, 39, 59, 55, 20])) == pytest.approx(0.2809484, abs=1e-6)
    random = np.random.default_rng(0)
    for years in (1, 8, 25, 100):
        flows = random.random((years + 1, 50)) * 10 ** random.uniform(-1.2, 0.6, 50) + 0.02
        flows[0] = -1
        expected = [npf.irr(column) for column in flows.T]
        actual = jax.jit(internal_rate)(jnp.array(flows))
        np.testing.assert_allclose(actual, expected, atol=2e-5)


@pytest.mark.parametrize(
    ("flows", "rate", "years"),
    [
        ([0, 0, 0, 0], NO_RATE, 0),
        ([-5, -1, -1, -1], NO_RATE, np.inf),
        ([5, -3, -3, -3], NO_RATE, np.inf),  # a loan: its rate is a cost
        ([0, 1, 1, 1], np.inf, 0),
        ([0, 0, -10, 20], 1, 2.5),
        (
            [-10, 12, -4, 4],
            npf.irr([-10, 12, -4, 4]),
            2.5,
        ),  # the last crossing counts, not the first
        ([-100, 230, -132, 0], NO_RATE, np.inf),  # roots at 10 and 20%, but a loss at 0
    ],
)
def test_unusual_cash_flows_have_defined_results_and_finite_gradients(flows, rate, years):
    flows = jnp.array(flows, "f4")
    assert [function(flows) for function in COMPILED] == pytest.approx([rate, years], abs=1e-5)
    assert all(np.isfinite(jax.grad(function)(flows)).all() for function in COMPILED)
