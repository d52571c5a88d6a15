"""Scenarios: their mistakes, ranges, defaults and warnings."""

import re

import numpy as np
import pytest

import jaxgrid as jg
from tests.helpers import village

PACKS = {"count": 2, "kwh": 1}
CHANGE = {"time": "07:00", "return_charge": 0.2, "leave_probability": 0.5}
WATER = {"kw": 1, "m3_per_hour": 1, "demand": np.ones(24), "tank_m3": 10}
UNIFORM = {"distribution": "uniform", "min": 0, "max": 1}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"battery.kwhh": 1}, "battery: unknown key 'kwhh'; did you mean 'kwh'?"),
        ({"batery.kwh": 1}, "did you mean 'battery'?"),
        ({"battery.soc_min": 20}, "battery.soc_min: 20 must lie between 0 and 1; it is a fraction"),
        ({"project.discount_rate": 5}, "write 0.05 for 5%"),
        ({"pv.kw": {"min": 5, "max": 1}}, "pv.kw: min 5 is above max 1"),
        ({"pv.kw": {"min": 5}}, "needs both min and max"),
        ({"pv.kw": {"min": 0, "max": 1, "default": 2}}, "default 2 lies outside"),
        ({"pv.kw": -1}, "pv.kw: -1 must be at least 0"),
        ({"pv.kw": float("nan")}, "NaN is not a finite number"),
        ({"pv.kw": "big"}, "'big' is not a number"),
        ({"pv.kw": True}, "True is not a number"),
        ({"pv.kw": None}, "pv: kw is required"),
        ({"pv.kw.max": 3}, "pv.kw is a value, not a table"),
        ({"pv": 3}, "pv: 3 should be a table"),
        ({"wind.count": 1.5}, "must be a whole number"),
        ({"battery.soc_initial": 0.1}, "battery.soc_min (0.2) is above battery.soc_initial (0.1)"),
        ({"battery.soc_min": {"min": 0, "max": 0.7}}, "soc_min (0.7) is above battery.soc_initial"),
        ({"battery.charge_efficiency": 0}, "between 0.01 and 1"),
        ({"pv.tilt_deg": 30}, "tilt_deg has no effect beside profile"),
        ({"pv.profile": None}, "give a profile, or add [weather]"),
        ({"dispatch.rule": "battery-first"}, "did you mean 'battery_first'?"),
        ({"search.minimize": ["lcoe", "fuel"]}, "search.minimize: unknown metric 'fuel'"),
        ({"search.limits.unmet.max": 0}, "search.limits: unknown metric 'unmet'"),
        ({"search.limits.lcoe": {}}, "needs min, max or both"),
        ({"search.population": 1}, "search.population: 1 should be greater than or equal to 4"),
        (
            {"mobile": PACKS | {"missions": [CHANGE | {"leave_probability": 1.5}]}},
            "mobile.missions.0.leave_probability: 1.5 should be less",
        ),
        (
            {"mobile": PACKS | {"missions": [CHANGE, CHANGE | {"time": "06:00"}]}},
            "mobile.missions: times are out of order",
        ),
        (
            {"mobile": PACKS | {"missions": [CHANGE, CHANGE | {"time": "07:10"}]}},
            "less than a step",
        ),
        ({"mobile": PACKS | {"missions": [CHANGE | {"time": "25:00"}]}}, "no time of day"),
        ({"mobile": PACKS | {"count": {"min": 0, "max": 3}}}, "mobile.count: all designs share"),
        (
            {"shiftable": WATER | {"reserve_m3": 11}},
            "shiftable.reserve_m3 (11) is above shiftable.tank_count x tank_m3 (10)",
        ),
        (
            {"shiftable": WATER | {"reserve_m3": 1, "tank_count": {"min": 0, "max": 2}}},
            "reserve_m3 (1) is above",
        ),
        ({"uncertainty.weather": "years"}, "needs a time series of at least 730 days"),
        ({"uncertainty.distributions.pv.kww": UNIFORM}, "did you mean 'pv.kw'?"),
        ({"uncertainty.distributions.pv.kw": UNIFORM | {"sd": 1}}, "uniform takes min, max"),
        (
            {"uncertainty.distributions.battery.soc_min": UNIFORM},
            "in some realisations: battery.soc_min",
        ),
        ({"search.minimize": "lcoe_p90"}, "nothing is random"),
        ({"kind": "sizeing"}, "did you mean 'sizing'?"),
        ({"format": 2}, "reads format 1"),
        ({"pv.profile": np.zeros(47)}, "pv.profile: length mismatch"),
        ({"pv.profile": np.full(24, 800.0)}, "check unit"),
        ({"load.power": [1, float("nan")]}, "load.power: value 2 is NaN"),
        ({"load.power": [1, -2]}, "value 2 is negative"),
    ],
)
def test_mistakes_are_named(overrides, message):
    with pytest.raises(jg.InputError, match=re.escape(message)):
        jg.load(village(48), overrides)


@pytest.mark.parametrize(
    ("designs", "message"),
    [
        ({"pv.kww": [1]}, "did you mean 'pv.kw'?"),
        ({"pv.kw": [1], "pv.tilt_deg": [1]}, "only numbers that this scenario uses"),
        ({"pv.kw": [1, np.nan]}, "pv.kw: row 2: NaN"),
        ({"pv.kw": [1, 2], "diesel.kw": [1]}, "columns differ in length"),
        ({"pv.kw": 1, "wind.count": [0.5]}, "whole number"),
        ({"pv.kw": 1, "battery.soc_min": [0, 0.9]}, "row 2: battery.soc_min (0.9) is above"),
        ({"diesel.kw": [1]}, "no value for pv.kw"),
    ],
)
def test_bad_designs_are_named(designs, message):
    study = jg.load(village(48), {"pv.kw": {"min": 0, "max": 9}})
    with pytest.raises(jg.InputError, match=re.escape(message)):
        study.evaluate(designs)


def test_any_number_can_be_a_range_and_a_number_fixes_one():
    scenario = village(48)
    scenario["diesel"]["fuel_price"] = {"min": 1, "max": 2}
    assert jg.load(scenario).variables == {"diesel.fuel_price": (1, 2)}
    assert jg.load(scenario, {"diesel.fuel_price": 1.5}).variables == {}
    assert scenario["diesel"]["fuel_price"] == {"min": 1, "max": 2}


def test_a_left_out_replacement_price_follows_a_varied_capex():
    wind = village(48)["wind"] | {"om_per_kw_year": 0}
    study = jg.load({"load": village(48)["load"], "wind": wind})
    npc = study.evaluate({"wind.capex_per_kw": [1000, 2000]}, ["npc"])["npc"]
    assert npc[1] == pytest.approx(2 * npc[0])


def test_a_missing_price_and_a_short_series_are_warned_of():
    with pytest.warns(jg.InputWarning) as caught:
        jg.load({"load": {"power": np.ones(24)}, "battery": {"kwh": 1}})
    assert ["1 days" in str(w.message) for w in caught] == [True, False]
    assert "battery.capex_per_kwh" in str(caught[1].message)


def test_synthetic_load_has_its_total_shape_and_seed():
    settings = {"daily_shape": [1] * 12 + [3] * 12, "monthly_shape": [2] * 6 + [1] * 6}
    load = jg.synthetic_load(1e6, step_minutes=15, years=2, **settings)
    assert load.sum() / 4 == pytest.approx(2e6)
    assert load.at_time("18:00").mean() / load.at_time("06:00").mean() == pytest.approx(3, 0.02)
    assert load["2001-03"].mean() / load["2001-09"].mean() == pytest.approx(2, 0.05)
    assert jg.synthetic_load(1, seed=1).equals(jg.synthetic_load(1, seed=1))
    assert not jg.synthetic_load(1, seed=1).equals(jg.synthetic_load(1, seed=2))
