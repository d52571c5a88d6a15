"""Life-cycle costs against HOMER's worked example, and against cash flows listed one by one."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxgrid.kernels.economics.costs import Asset, Project, annuity_factor, present_costs
from tests import reference


def npc(capex, replacement, wear, yearly_cost, years, rate, salvage="linear", inflation=0.0):
    asset = Asset(*map(jnp.float32, (capex, replacement, wear, yearly_cost)))
    return sum(present_costs(asset, Project(*map(jnp.float32, (years, rate, inflation)), salvage)))


def test_the_example_in_homers_manual():
    assert npc(96_000, 48_000, 1 / 3.52, 2471 + 34_969, 25, 0.06) == pytest.approx(725_245, abs=1)


@pytest.mark.parametrize("salvage", ["linear", "none", "annuity"])
def test_present_cost_equals_the_sum_of_listed_cash_flows(salvage):
    lives = [0.3, 1, 3, 25 / 3, 5, 7, 12.5, 20, 21, 25, 40, math.inf]
    cases = list(itertools.product(lives, [1, 20, 21, 25], [0, 1e-7, 1e-3, 0.05, 0.4, -0.03]))
    life, years, rate = np.array(cases).T
    expected = [reference.present_cost(100, 70, c[0], 3, c[1], c[2], salvage) for c in cases]
    # An annuity over an endless life has no meaning below a zero rate.
    meaningful = np.isfinite(life) | (rate >= 0)
    actual = npc(100, 70, 1 / life, 3, years, rate, salvage)
    np.testing.assert_allclose(
        actual[meaningful], np.array(expected)[meaningful], rtol=3e-5, atol=1e-3
    )


@pytest.mark.parametrize("salvage", ["linear", "annuity"])
def test_the_first_units_salvage_is_no_more_than_its_price(salvage):
    """Without interest, what is left is the price times the share of life."""
    actual = npc([0, 40, 0], 100, [1 / 25, 1 / 25, 1 / 8], 0, 10, 0, salvage)
    np.testing.assert_allclose(actual, [0, 40 * 10 / 25, 100 * 2 / 8], atol=1e-4)


def test_annuity_salvage_gives_capital_recovery_over_the_assets_life():
    project = Project(*map(jnp.float32, (20, 0.06, 0)), "annuity")
    for life in (3.3, 20, 35):
        yearly = npc(1000, 1000, 1 / life, 0, 20, 0.06, "annuity") / annuity_factor(project)
        assert yearly == pytest.approx(1000 * 0.06 / (1 - 1.06**-life), rel=1e-5)


def test_inflation_gives_the_real_rate():
    real = reference.present_cost(100, 70, 7, 3, 25, 0.06 / 1.02)
    assert npc(100, 70, 1 / 7, 3, 25, 0.08, inflation=0.02) == pytest.approx(real, rel=1e-5)


@pytest.mark.parametrize("salvage", ["linear", "annuity"])
def test_gradients_are_finite_at_no_wear_and_no_interest(salvage):
    gradient = jax.grad(lambda wear, rate: npc(100, 70, wear, 3, 25, rate, salvage), (0, 1))
    assert np.isfinite([gradient(0.0, 0.0), gradient(0.0, 0.05), gradient(0.1, 0.0)]).all()
