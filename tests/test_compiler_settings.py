"""The compiler's settings for an ordinary test, and for one that is marked `real_compiler`."""

import jax
import jax.numpy as jnp
import pytest

import jaxgrid as jg
from jaxgrid.engine import plans
from tests.helpers import village, village_designs

BOTH = [False, pytest.param(True, marks=pytest.mark.real_compiler)]


@pytest.mark.parametrize("optimised", BOTH)
@pytest.mark.parametrize("steps", [48, 8760])
def test_only_an_ordinary_test_with_short_series_runs_unoptimised_tiles(optimised, steps):
    evaluator = jg.load(village(steps))._evaluator
    program, _, varied = evaluator.batch(dict(village_designs(3)), ["npc"])
    options = dict(plans.tuned("cpu", program, varied.shape, evaluator.inputs).options)
    assert options[plans.OPTIMISATION_LEVEL] == (1 if optimised or steps == 8760 else 0)


@pytest.mark.parametrize("optimised", BOTH)
def test_only_an_ordinary_test_has_the_older_emitters(optimised):
    code = jax.jit(lambda x: jnp.tanh(x)).lower(jnp.ones(3)).compile().as_text()
    # The newer emitters put even a single operation into a fusion.
    assert ("fusion(" in code) == (optimised or jax.__version_info__ >= (0, 11))
