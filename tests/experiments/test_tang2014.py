"""The stand-in days, the rule and the tests of claims with which Tang et al. 2014 is reproduced."""

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from experiments.papers import tang2014
from experiments.papers.tang2014_days import EXAMPLE, RANGES, day_of, rule_schedule


@pytest.fixture(scope="module")
def series():
    return jg.load(EXAMPLE).simulate().series


def test_the_examples_values_give_its_load_and_pv_and_the_moments_of_its_wind(series):
    case = {stated.name: stated.example for stated in RANGES}
    day = jg.load(EXAMPLE, day_of(case, series, [0, 1])).simulate().series
    np.testing.assert_allclose(day[["load_kw", "pv_kw"]], series[["load_kw", "pv_kw"]], rtol=1e-4)
    moments = [table["wind_kw"].agg(["mean", "std"]) for table in (day, series)]
    np.testing.assert_allclose(*moments, rtol=0.03)


def test_the_rules_schedule_runs_the_units_of_section_3(series):
    found = jg.load(EXAMPLE).simulate(rule_schedule(series, regulating=True)).series
    level_m3, unit_m3, expected = 64.0, 4.16667, []
    for hour in series.itertuples():
        level_m3 -= hour.water_demand_m3_h
        fewest, most = max(np.ceil((48 - level_m3) / unit_m3), 0), (160 - level_m3) // unit_m3
        surplus_kw = hour.pv_kw + hour.wind_kw - hour.load_kw
        expected.append(max(fewest, min(surplus_kw // 25, most, 8)))
        level_m3 += expected[-1] * unit_m3
    assert found["shiftable_units"].tolist() == expected and max(expected) == 8


def test_the_claims_hold_on_the_papers_table_and_fail_on_its_reverse():
    further = {"fuel_at_middle_wear": [3400, 4400], "rule_total": [3600, 4400]}
    printed = pd.concat([tang2014.TABLE_3, pd.DataFrame(further, list(tang2014.MODES)).T])
    assert (tang2014.outcomes(printed) == 1).all()
    swapped = printed.set_axis(printed.columns[::-1], axis=1)
    swapped.loc["cheapest_wear", tang2014.WITHOUT] = 0.0005
    assert (tang2014.outcomes(swapped) == 0).all()
    assert tang2014.outcomes(0 * printed).isna().all()  # a day without fuel or wear
