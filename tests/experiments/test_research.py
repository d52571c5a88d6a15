"""The results of the research experiments, at a small size."""

import numpy as np
import pytest

from experiments.research import calibration, site_map

pytestmark = pytest.mark.slow


def test_a_calibration_recovers_the_values_that_made_the_log():
    fitted, misfits = calibration.calibrate(calibration.make_log(days=30), steps=200)
    assert (abs(calibration.DATA_SHEET / calibration.TRUE - 1) > 0.04).all()
    np.testing.assert_allclose(fitted, calibration.TRUE, rtol=0.025)
    assert misfits["fitted, but for a battery 3% larger"] == pytest.approx(
        misfits["fitted values"], rel=1e-3
    )


@pytest.mark.real_compiler
def test_one_search_of_all_sites_is_as_good_as_a_search_of_each():
    _, profiles = site_map.synthetic_sites(2, 2)
    designs = site_map.search_all(profiles)
    assert (designs["unmet_share"] <= site_map.MAX_UNMET_SHARE).all()
    assert designs["lcoe"].nunique() == 4
    checked = site_map.gaps(profiles, designs, count=2)
    np.testing.assert_allclose(designs["lcoe"][checked.index], checked["lcoe"], rtol=1e-4)
    assert checked["gap (%)"].abs().max() < 0.2
