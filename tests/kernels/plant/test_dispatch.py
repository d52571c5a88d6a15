import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from tests import reference
from tests.helpers import changed, imbalance_kw, timed, village, village_designs

pytestmark = pytest.mark.real_compiler

RULES = ["battery_first", "diesel_first", "cycle_charging"]


def variant(rule, simple):
    scenario = changed(village(), {"dispatch.rule": rule})
    if simple:  # the kernels have shorter steps for these
        scenario = changed(scenario, {"diesel.count": 1, "diesel.min_load": 0})
        scenario["reserve"] = dict.fromkeys(scenario["reserve"], 0)
        del scenario["converter"]
    return scenario


@pytest.mark.parametrize("simple", [False, True])
@pytest.mark.parametrize("rule", RULES)
def test_batch_equals_a_numpy_loop(rule, simple):
    scenario, designs = variant(rule, simple), village_designs(40)
    if not simple:
        designs["diesel.count"] = np.arange(40) % 4
        designs["converter.kw"] = np.arange(40) % 7 * 20.0
        designs["diesel.min_load"] = np.arange(40) % 5 / 4
    expected = [reference.simulate(changed(scenario, row))[1] for row in designs.to_dict("records")]
    actual = jg.load(scenario | {"precision": "float64"}).evaluate(designs)
    expected = pd.DataFrame(expected).astype(float)
    pd.testing.assert_frame_equal(actual[expected.columns], expected, rtol=1e-7, atol=1e-6)


@pytest.mark.parametrize("rule", RULES)
def test_series_in_float32_follow_the_loop_and_balance(rule):
    scenario = variant(rule, simple=False)
    study = jg.load(scenario)
    for design in village_designs(8, seed=2).to_dict("records"):
        run = study.simulate(design)
        series, metrics = reference.simulate(changed(scenario, design))
        for name, expected in series.items():
            np.testing.assert_allclose(run.series[name], expected, atol=2e-3, err_msg=name)
        assert {n: run.metrics[n] for n in metrics} == pytest.approx(metrics, rel=1e-3, abs=1e-4)
        assert imbalance_kw(run.series) < 1e-3
        assert (run.series.drop(columns=["time", "battery_kw"]) >= 0).all(axis=None)
        assert run.costs["total"].sum() == pytest.approx(run.metrics["npc"], rel=1e-5)


def by_hand(rule, load):
    battery = {"kwh": 100, "soc_initial": 0.2, "charge_efficiency": 1, "discharge_efficiency": 1}
    scenario = {
        "load": {"power": timed(load)},
        "battery": battery | {"charge_kw_per_kwh": 0.3},
        "diesel": {"count": 2, "kw": 50, "min_load": 0.4},
        "dispatch": {"rule": rule, "setpoint_soc": 0.7},
    }
    series = jg.load(scenario).simulate().series
    return [series[name].round(3).tolist() for name in ("diesel_kw", "battery_kw", "diesel_units")]


def test_minimum_load_displaces_discharge_then_charges():
    assert by_hand("battery_first", [30, 15, 0, 70]) == [
        [20, 20, 0, 55],
        [10, -5, 0, 15],
        [1, 1, 0, 2],
    ]


def test_diesel_first_leaves_small_and_excess_deficits_to_the_battery():
    assert by_hand("diesel_first", [10, 50, 105, 15]) == [
        [0, 50, 100, 20],
        [10, 0, 5, -5],
        [0, 1, 2, 1],
    ]


def test_cycle_charging_keeps_on_to_the_set_point():
    assert by_hand("cycle_charging", [30, 10, 10, 10]) == [
        [50, 40, 0, 0],
        [-20, -30, 10, 10],
        [1, 1, 0, 0],
    ]


def test_rounding_error_starts_no_diesel_and_is_no_outage():
    # The battery holds exactly the first half of the load; three units exactly carry the rest.
    scenario = {
        "load": {"power": np.full(24, 0.3)},
        "battery": {"kwh": 4, "discharge_efficiency": 0.9, "soc_initial": 1},
        "diesel": {"count": 5, "kw": 0.1},
    }
    metrics = jg.load(scenario).simulate().metrics
    assert metrics["diesel_hours"] == pytest.approx(365 * 12 * 3)
    assert metrics["unmet_hours"] == metrics["unmet_kwh"] == 0


def test_a_load_alone_is_all_unmet():
    metrics = jg.load({"load": village()["load"]}).evaluate({}).iloc[0]
    assert (metrics["lcoe"], metrics["served_kwh"], metrics["npc"]) == (np.inf, 0, 0)
    assert metrics["unmet_share"] == pytest.approx(1)
    assert np.isfinite(metrics.drop("lcoe")).all()


@pytest.mark.slow
def test_yearly_figures_hold_over_years_of_minutes_in_float32():
    day = village(24, 60)
    del day["battery"]
    fine = dict(day)
    for table, key in (("load", "power"), ("pv", "profile"), ("wind", "profile")):
        fine[table] = day[table] | {key: timed(np.tile(np.repeat(day[table][key], 60), 1096), 1)}
    expected = jg.load(day).simulate().metrics
    del expected["diesel_starts"], expected["longest_outage_hours"]
    actual = jg.load(fine).simulate().metrics
    assert {name: actual[name] for name in expected} == pytest.approx(expected, rel=2e-5)
