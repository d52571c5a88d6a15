import numpy as np
import pytest

import jaxgrid as jg
from jaxgrid import examples
from tests.helpers import timed

TMY3 = examples.locate("sand-point")[1]["703165TY.csv"]


def pv_kw(load, **tables):
    return jg.load({"load": {"power": load}, **tables})._evaluator.case.data.record.sun


def test_a_series_takes_the_loads_step_and_keeps_its_energy():
    profile = timed([0.0, 0.3, 0.6, 0.9, 0.3, 0.0], 20)
    finer = pv_kw(timed(np.ones(12), 10), pv={"kw": 1, "profile": profile})
    np.testing.assert_allclose(finer, np.repeat(profile, 2))
    coarser = pv_kw(timed(np.ones(4), 30), pv={"kw": 1, "profile": profile})
    np.testing.assert_allclose(coarser, [0.1, 0.5, 0.7, 0.1])


def test_a_typical_year_follows_the_loads_dates():
    tables = {"pv": {"kw": 1}, "weather": {"file": TMY3}}
    year = pv_kw(np.ones(8760), **tables).global_w_m2.reshape(365, 24)
    leap = pv_kw(timed(np.ones(48 * 3), 30, "2020-02-28"), **tables).global_w_m2
    np.testing.assert_array_equal(leap[::2].reshape(3, 24), year[[58, 58, 59]])


def test_series_that_start_apart_are_refused():
    with pytest.raises(jg.InputError, match="starts at 2001-07-01"):
        pv_kw(timed(np.ones(24)), pv={"kw": 1, "profile": timed(np.ones(24), 60, "2001-07-01")})
