"""Shiftable load and mobile packs."""

import zlib

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.kinds.plant.mobile import Mobile
from jaxgrid.kinds.sizing.draws import MissionSampler
from tests import reference
from tests.helpers import changed, imbalance_kw, timed, village, village_designs

MISSIONS = [change.to_dict() for change in Mobile(count=1, kwh=1).missions]


def outpost(rule, flexible_water, flexible_packs, rounding, minutes):
    scenario = changed(village(400, minutes), {"dispatch.rule": rule})
    demand = timed(np.random.default_rng(3).uniform(0, 3.3, 400), minutes)
    scenario["shiftable"] = {
        "count": 4, "kw": 7.0, "m3_per_hour": 0.77, "demand": demand, "tank_count": 3,
        "tank_m3": 4.0, "reserve_m3": 3.0, "fill_initial": 0.5, "tank_capex_per_m3": 100,
        "flexible": flexible_water, "rounding": rounding,
    }  # fmt: skip
    scenario["mobile"] = {
        "count": 6, "kwh": 11.0, "charge_kw_per_kwh": 0.3, "discharge_kw_per_kwh": 0.4,
        "flexible": flexible_packs, "soc_initial": 1, "missions": MISSIONS,
    }  # fmt: skip
    return scenario


def luck():
    """The draws of a study with seed 0 and one realisation."""
    random = np.random.default_rng([0, 0, zlib.crc32(b"missions")])
    return lambda: random.random(6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        ("battery_first", True, False, "down", 45),
        ("diesel_first", True, True, "up", 60),
        ("cycle_charging", True, True, "down", 20),
        ("battery_first", False, True, "up", 30),
    ],
)
def test_equals_a_loop_that_follows_each_pack_and_balances(case):
    scenario, designs = outpost(*case), village_designs(12)
    designs["shiftable.tank_count"] = 1 + np.arange(12) % 4
    designs["converter.kw"] = 30.0 * (1 + np.arange(12) % 5)
    study = jg.load(scenario | {"precision": "float64"})
    actual, hours = study.evaluate(designs), case[-1] / 60
    for row, design in enumerate(designs.to_dict("records")):
        expected, metrics = reference.simulate(changed(scenario, design), luck())
        series = study.simulate(design).series
        for name, values in expected.items():
            np.testing.assert_allclose(series[name], values, atol=1e-5, err_msg=f"{name} {row}")
        metrics["water_shortage_m3"] = expected["water_shortage_m3_h"].mean() * 8760
        metrics["water_overflow_m3"] = expected["water_overflow_m3_h"].mean() * 8760
        assert actual.loc[row, list(metrics)].to_dict() == pytest.approx(metrics, 1e-6, 1e-6)

        assert imbalance_kw(series) < 1e-8
        choosing = series[
            series["unmet_kw"] > series["shiftable_kw"] - 7 * series["shiftable_units"]
        ]
        assert (choosing["shiftable_units"] == 0).all()  # no unit runs while ordinary load is unmet
        water = series.filter(like="_m3_h")
        inflow = water @ pd.Series(
            [-1, 1, 1, -1], [f"water_{n}_m3_h" for n in ("demand", "made", "shortage", "overflow")]
        )
        rise = np.diff(series["water_level_m3"], prepend=2 * design["shiftable.tank_count"])
        np.testing.assert_allclose(rise, inflow * hours, atol=1e-8)
    assert actual["water_shortage_m3"].max() > 0 and actual["mission_loss_share"].max() > 0


def test_missions_reach_their_long_run_figures():
    times = pd.date_range("2001", periods=8760, freq="h")
    rota = MissionSampler(Mobile(count=100, kwh=1), times, 60)
    online, gained, _ = rota.draw(np.random.default_rng(0), 20)
    shares = online[:, 1:].reshape(20, 365, 3).mean(axis=(0, 1)) / 100
    np.testing.assert_allclose(shares, [0.55, 0.5, 0.9], atol=0.003)
    assert -gained.sum(axis=1).mean() / 365 / 100 == pytest.approx(0.5325, abs=0.003)
