"""`study.evaluate` on the tuned CPU path, for batches of any size."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from tests.helpers import changed, compilations, village, village_designs

pytestmark = pytest.mark.real_compiler

METRICS = ["lcoe", "fuel_litres", "unmet_share"]


@pytest.fixture(scope="module")
def study():
    return jg.load(village(96))


def test_a_design_gets_the_same_numbers_in_any_batch(study):
    designs = village_designs(9001)
    all_designs = study.evaluate(designs, METRICS)
    for rows in (slice(0, 1), slice(250, 507), slice(8990, None), slice(0, 0)):
        pd.testing.assert_frame_equal(study.evaluate(designs[rows], METRICS), all_designs[rows])


def test_a_batch_equals_its_designs_simulated_one_by_one(study):
    designs = village_designs(6)
    one_by_one = [study.simulate(design).metrics for design in designs.to_dict("records")]
    pd.testing.assert_frame_equal(study.evaluate(designs), pd.DataFrame(one_by_one), rtol=1e-4)


def test_new_values_sizes_and_series_compile_nothing(study):
    with compilations() as compiled:
        study.evaluate(village_designs(10), ["co2_kg"])
        assert compiled
        compiled.clear()
        other = jg.load(changed(village(96, seed=5), {"diesel.fuel_price": 2, "diesel.count": 3}))
        other.evaluate(village_designs(5000, seed=3), ["co2_kg"])
    assert not compiled


def test_function_works_under_jit_vmap_and_grad(study):
    designs, function = village_designs(5), study.function(METRICS)
    mapped = jax.jit(jax.vmap(function))({path: designs[path].to_numpy() for path in designs})
    np.testing.assert_allclose(
        pd.DataFrame(mapped)[METRICS], study.evaluate(designs, METRICS), 1e-4
    )
    gradient = jax.grad(lambda price: function({"diesel.fuel_price": price})["lcoe"])(1.3)
    metrics = study.simulate().metrics
    assert gradient == pytest.approx(metrics["fuel_litres"] / metrics["served_kwh"], rel=1e-4)


def test_the_scenario_sets_the_precision_and_leaves_jaxs_setting_alone():
    scenario = {"load": {"power": np.full(24, 1 + 1e-10)}, "precision": "float64"}
    unmet_kwh = jg.load(scenario).evaluate({}, ["unmet_kwh"])["unmet_kwh"][0]
    assert unmet_kwh == pytest.approx(8760 * (1 + 1e-10), rel=1e-14)
    assert jax.numpy.ones(1).dtype == np.float32
    with jax.enable_x64(True):
        metrics = jg.load(village(24)).function(["lcoe"])({"pv.kw": 10.0})
        assert metrics["lcoe"].dtype == np.float32
