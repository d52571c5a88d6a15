"""The results of the research experiments, at a small size."""

import numpy as np
import pytest

import jaxgrid as jg
from experiments.research import calibration, learned_dispatch, site_map

pytestmark = pytest.mark.slow


def test_a_calibration_recovers_the_values_that_made_the_log():
    fitted, misfits = calibration.calibrate(calibration.make_log(days=30), steps=200)
    assert (abs(calibration.DATA_SHEET / calibration.TRUE - 1) > 0.04).all()
    np.testing.assert_allclose(fitted, calibration.TRUE, rtol=0.025)
    assert misfits["fitted, but for a battery 3% larger"] == pytest.approx(
        misfits["fitted values"], rel=1e-3
    )


def test_training_lowers_the_running_cost_in_other_weeks():
    budget = learned_dispatch.Budget(weeks=3, population=64, generations=60)
    odd, even = learned_dispatch.split_weeks("sand-point", budget.weeks)
    assert len(np.intersect1d(odd["load"]["power"], even["load"]["power"])) < 3
    rule = learned_dispatch.network_rule(scale_kw=400)
    start = {"pv.kw": 800.0, "wind.count": 2, "battery.kwh": 950.0, "diesel.count": 3}
    start |= {f"dispatch.params.{name}": weights for name, weights in rule.params.items()}
    study = jg.load("sand-point", odd, rule=rule)
    trained = learned_dispatch.train(study, odd, start, "running_cost", budget)
    judge = jg.load("sand-point", even, rule=rule)
    before, after = (judge.evaluate(d, ["running_cost"]).iat[0, 0] for d in (start, trained))
    assert after < 0.997 * before


@pytest.mark.real_compiler
def test_one_search_of_all_sites_is_as_good_as_a_search_of_each():
    _, profiles = site_map.synthetic_sites(2, 2)
    designs = site_map.search_all(profiles)
    assert (designs["unmet_share"] <= site_map.MAX_UNMET_SHARE).all()
    assert designs["lcoe"].nunique() == 4
    checked = site_map.gaps(profiles, designs, count=2)
    np.testing.assert_allclose(designs["lcoe"][checked.index], checked["lcoe"], rtol=1e-4)
    assert checked["gap (%)"].abs().max() < 0.2
