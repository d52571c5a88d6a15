"""The frequency in sizing, against closed forms and the full model."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxgrid as jg
from experiments.benchmarks.nadir import errors_hz
from jaxgrid.kernels.frequency.nadir import DroopGroup, Swing
from tests.helpers import (
    SITE,
    assert_alike,
    changed,
    cli,
    imbalance_kw,
    timed,
    village,
)

WITH_FREQUENCY = {"frequency.nominal_hz": 50}


@pytest.mark.parametrize(
    ("inertia_s", "gain", "at_once", "lag_s", "loss", "nadir_hz"),
    [(4, 0.95, 0.3, 8, 0.1, 59.35009), (2, 1, 0, 0.5, 0.2, 58.97327)],
)
def test_anderson_and_mirheydars_nadirs(inertia_s, gain, at_once, lag_s, loss, nadir_hz):
    stiffness = gain / 0.05
    governors = DroopGroup(*map(jnp.float32, (stiffness * (1 - at_once), 10, lag_s, 0)))
    grid = Swing(jnp.float32(2 * inertia_s), jnp.float32(1 + stiffness * at_once), None, governors)
    deviation = grid.deviation(jnp.float32(loss))
    assert 60 * (1 - deviation) == pytest.approx(nadir_hz, abs=0.05)
    assert grid.bearable_kw(deviation) == pytest.approx(loss, rel=1e-5)


@pytest.mark.slow
def test_the_closed_form_is_near_the_full_model_or_on_the_safe_side():
    error_hz, full_hz = errors_hz(300)
    assert (error_hz > 0.1).mean() < 0.01 and np.median(np.abs(error_hz[full_hz > 48])) < 0.1


def diesels(load, **more):
    diesel = {"count": 5, "kw": 100, "min_load": 0.2, "fuel_price": 1}
    return {
        "load": {"power": timed(np.array(load, float))},
        "diesel": diesel,
        "frequency": {"nominal_hz": 50},
    } | more


def test_a_trip_takes_the_units_output_and_inertia_and_the_last_units_is_a_collapse():
    run = jg.load(diesels([0, 50, 350, 390])).simulate()
    assert list(run.series["nadir_hz"][:2]) == [50, 0] and list(run.series["insecure"]) == [
        0,
        1,
        1,
        1,
    ]
    np.testing.assert_allclose(
        run.series["rocof_hz_per_s"][2:], 50 * np.array([87.5, 97.5]) / 1200, rtol=1e-5
    )
    assert [run.metrics[name] for name in ("nadir_hz", "insecure_hours")] == [0, 6570]


def test_secure_dispatch_starts_units_where_that_helps_and_pays_for_it():
    plain, secure = (
        jg.load(diesels([30, 150, 480]), {"dispatch.secure": on}).simulate() for on in (False, True)
    )
    assert list(plain.series["diesel_units"]) == [1, 2, 5]
    assert list(secure.series["diesel_units"]) == [2, 4, 5]
    assert (
        list(secure.series["insecure"]) == [0, 0, 1] and secure.series["nadir_hz"][:2].min() >= 48
    )
    assert secure.metrics["fuel_litres"] > plain.metrics["fuel_litres"]


def test_an_empty_or_following_battery_forms_no_grid():
    scenario = {
        "load": {"power": [10.0] * 4},
        "pv": {"kw": 10, "profile": [1.0] * 4},
        "battery": {"kwh": 100, "soc_initial": 1},
        "frequency": {"nominal_hz": 60},
    }
    actual = jg.load(scenario).evaluate({"battery.soc_initial": [1, 0]})
    assert list(actual["insecure_hours"]) == [0, 8760] and actual["nadir_hz"][0] > 59.9
    following = jg.load(scenario, {"battery.grid_forming": False}).evaluate({})
    assert following["nadir_hz"][0] == 0 and np.isfinite(following["rocof_hz_per_s"][0])


@pytest.mark.slow
def test_the_frequency_check_changes_nothing_and_secure_dispatch_keeps_the_balance():
    scenario = changed(village(240), {"dispatch.rule": "cycle_charging", "diesel.count": 4})
    secure = WITH_FREQUENCY | {"dispatch.secure": True}
    plain, watched, series = (
        jg.load(scenario, changes).simulate().series for changes in ({}, WITH_FREQUENCY, secure)
    )
    assert_alike(watched[plain.columns], plain)
    assert series["insecure"].mean() < 0.7 * watched["insecure"].mean()
    beyond = (series["nadir_hz"] < 48) | (series["rocof_hz_per_s"] > 3)
    assert imbalance_kw(series) < 1e-3 and (series["insecure"] == beyond).all()


def test_insecure_hours_have_the_derivative_of_their_trend():
    load = np.random.default_rng(0).uniform(20, 120, 4000)
    battery = {"kwh": 1e7, "soc_initial": 1, "discharge_kw_per_kwh": 1e-5}
    study = jg.load({"load": {"power": load}, "battery": battery, "frequency": {"nominal_hz": 50}})
    ends = study.evaluate({"battery.kwh": [0.9e7, 1.1e7]}, ["insecure_hours"])["insecure_hours"]
    gradient = study.sensitivity({}, "insecure_hours", secants=False)["gradient"]["battery.kwh"]
    assert gradient == pytest.approx(np.diff(ends)[0] / 0.2e7, rel=0.2)


@pytest.mark.slow
def test_an_hour_becomes_a_frequency_scenario_and_the_report_follows_it(tmp_path):
    relay = {"frequency.relay.stages": {"a": {"hz": 49.9, "shed_share": 0.1}}}
    changes = WITH_FREQUENCY | {"diesel.count": 4, "diesel.kw": 4, "battery.kwh": 30, "pv.kw": 40}
    study = jg.load(SITE, changes)
    series = study.simulate().series
    for step in (series["diesel_units"].idxmax(), series["diesel_units"].idxmin()):
        actual = jg.load(study.frequency_scenario(step=step)).simulate().metrics
        assert actual["rocof_hz_per_s"] <= series["rocof_hz_per_s"][step] * 1.001
        assert -0.1 < actual["nadir_hz"] - max(series["nadir_hz"][step], 45) < 0.3
    run = jg.load(SITE, changes | relay).simulate()
    table = next(sheet for sheet in run._sheets["the design"] if "full model" in sheet.title)
    assert "transients" in run.figures() and all(row[3] < 0.1 and row[5] > 0 for row in table.rows)
    hour = ["--set", "frequency.nominal_hz=60", "--step", 10, "--out", tmp_path / "hour.toml"]
    assert cli("transient", SITE, *hour).exit_code == 0
    assert "01 January 10:00" in repr(jg.load(tmp_path / "hour.toml"))


def frequency_of(**tables):
    scenario = {"load": {"power": np.full(4, 60.0)}} | tables
    return jg.load(scenario).evaluate({}, ["nadir_hz", "insecure_hours"]).iloc[0].tolist()


@pytest.mark.parametrize("order", [1, -1])
def test_of_equally_large_gensets_the_worst_trip_counts(order):
    light, heavy = ({"name": n, "kw": 100, "inertia_s": s} for n, s in (("a", 0.5), ("b", 6)))
    tables = {"frequency": {"nominal_hz": 50}, "reserve": {"load_share": 1}}
    assert frequency_of(**tables, diesel=[light, heavy][::order]) == [0, 8760]


@pytest.mark.parametrize("slow_kw", [0, 500])
def test_a_genset_that_does_not_run_slows_no_governor(slow_kw):
    slow = {"name": "slow", "kw": slow_kw, "valve_s": 2, "engine_s": 1}
    frequency = {"nominal_hz": 50, "trip": False, "load_step_share": 0.2}
    actual = frequency_of(frequency=frequency, diesel=[{"name": "main", "kw": 100}, slow])
    assert actual == pytest.approx([49.39, 0], abs=0.005)


def test_a_battery_of_size_zero_slows_no_other():
    actual = frequency_of(
        frequency={"nominal_hz": 50, "load_step_share": 0.5},
        pv={"kw": 100, "profile": np.ones(4)},
        battery=[{"name": "main", "kwh": 100}, {"name": "unbuilt", "kwh": 0, "lag_s": 2}],
    )
    assert actual[0] == pytest.approx(49.63, abs=0.005)
