"""From a time series to a year: stores are cyclic, and each date counts once."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from tests import reference
from tests.helpers import SHARED, changed, needs_shared, timed, village

CASES = SHARED / "cases"
# The last two hold weeks of load, so they drift to a bound over many repeats.
DESIGNS = pd.DataFrame(
    {"pv.kw": [0, 150, 400, 150, 500], "battery.kwh": [0, 60, 400, 9000, 9000], "diesel.kw": 32.0}
)


def left_open(scenario):
    return scenario | {
        "battery": {k: v for k, v in scenario["battery"].items() if k != "soc_initial"}
    }


def repeats(scenario, count):
    """The time series so many times over, from a full battery."""
    scenario = changed(scenario, {"battery.soc_initial": scenario["battery"]["soc_max"]})
    for table in scenario.values():
        for key, value in table.items():
            if isinstance(value, pd.Series):
                table[key] = timed(np.tile(value, count))
    return scenario


@pytest.mark.parametrize(
    ("rule", "steps", "count"),
    [("battery_first", 168, 40), ("diesel_first", 168, 40), ("battery_first", 2200, 4)],
)
def test_without_an_initial_level_the_result_equals_the_last_pass_of_a_long_run(rule, steps, count):
    scenario = changed(village(steps, 60), {"dispatch.rule": rule})
    columns = {"diesel_kwh": "diesel_kw", "unmet_kwh": "unmet_kw", "spilled_kwh": "spilled_kw"}
    actual = jg.load(left_open(scenario)).evaluate(DESIGNS, list(columns))
    for row, design in enumerate(DESIGNS.to_dict("records")):
        long = reference.simulate(changed(repeats(scenario, count), design))[0]
        expected = [long[name][-steps:].mean() * 8760 for name in columns.values()]
        assert actual.loc[row].tolist() == pytest.approx(expected, rel=0.002, abs=1), row


def test_a_rule_without_a_cyclic_state_gives_the_long_runs_mean():
    # The diesel fills the battery in a day and rests for two, so no single day is like the mean.
    tables = {
        "load": {"power": np.full(24, 10.0)},
        "battery": {"kwh": 530, "charge_efficiency": 1, "discharge_efficiency": 1},
        "diesel": {"kw": 31},
        "dispatch": {"rule": "cycle_charging", "setpoint_soc": 0.9},
    }
    actual = jg.load(tables).evaluate({}, ["diesel_kwh"]).squeeze()
    assert actual == pytest.approx(10 * 8760, rel=0.01)


def test_tanks_and_packs_end_as_they_began_unless_given_a_level():
    tables = {
        "load": {"power": np.full(168, 1.0)},
        "pv": {"kw": 2, "profile": np.full(168, 0.6)},
        "shiftable": {"kw": 0.1, "m3_per_hour": 0.01, "demand": np.full(168, 0.02), "tank_m3": 9},
        "mobile": {"count": 8, "kwh": 50},
    }
    run = jg.load(tables).simulate()
    assert not [text for text in run._record["warnings"] if "lower" in text]
    # The plant makes half of the water, and 0.1 kW for the packs; no first filling adds to that.
    assert run.metrics["water_shortage_m3"] == pytest.approx(0.01 * 8760, rel=1e-3)
    first, last = run.series["mobile_kwh"].iloc[[0, -1]]
    assert first - 0.1 * 0.95 == pytest.approx(last, abs=0.01)
    given = changed(tables, {"shiftable.fill_initial": 1, "mobile.soc_initial": 1})
    with pytest.warns(jg.InputWarning) as caught:
        free = jg.load(given).simulate()
    assert free.metrics["water_shortage_m3"] == 0
    for key in ("shiftable.fill_initial", "mobile.soc_initial"):
        assert any(f"leave {key} out" in str(warning.message) for warning in caught)


def test_a_design_can_set_the_initial_level_and_gradients_follow_the_cyclic_level():
    load, sun = np.full(24, 10.0), np.append(np.zeros(12), np.ones(12))
    battery = {"kwh": 55, "charge_efficiency": 1, "discharge_efficiency": 1}
    study = jg.load({"load": {"power": load}, "pv": {"kw": 12, "profile": sun}, "battery": battery})
    # The afternoon's surplus, 12 h x (pv - 10 kW), serves the next morning.
    actual = study.evaluate({"pv.kw": [12, 20]}, ["unmet_kwh"])["unmet_kwh"] / 365
    assert actual.tolist() == pytest.approx([120 - 24, 120 - 55])
    assert study.evaluate({"battery.soc_initial": [0]}, ["unmet_kwh"]).squeeze() == 120 * 365
    for function in (
        study.function(["unmet_kwh"], batched=True),
        jax.vmap(study.function(["unmet_kwh"])),
    ):
        designs = {"pv.kw": np.array([12.0, 20]), "battery.kwh": np.array([55.0, 55])}
        gradients = jax.grad(lambda x, f=function: f(x)["unmet_kwh"].sum() / 365)(designs)
        np.testing.assert_allclose(
            [gradients["pv.kw"], gradients["battery.kwh"]], [[-12, 0], [0, -1]]
        )


@pytest.mark.parametrize(("start", "days"), [("2001", 365 + 90), ("2019-07", 731 + 200)])
def test_each_date_counts_once(start, days):
    load = timed(np.zeros(24 * days), start=start)
    load[:] = np.where(load.index.month <= 3, 30, 10)
    sun = timed(load.index.month.isin([3, 4]) * 1.0, start=start)
    # The battery is full when the shorter time series ends, but empty at each new year.
    tables = {"load": {"power": load}, "pv": {"kw": 40, "profile": sun}, "battery": {"kwh": 5000}}
    actual = jg.load(tables).evaluate({}, ["unmet_kwh"])["unmet_kwh"][0]
    assert actual == pytest.approx(24 * (59 * 30 + 245 * 10) - 5000 * 0.95, rel=0.005)


def test_missing_seasons_are_named():
    with pytest.warns(jg.InputWarning, match="330 days .it lacks 27 November to 01 January"):
        jg.load({"load": {"power": timed(np.ones(330 * 24))}})


def test_renewable_share_follows_the_diesels_energy_through_the_battery():
    scenario = left_open(changed(village(168, 60), {"dispatch.rule": "cycle_charging"}))
    del scenario["converter"]
    run = jg.load(scenario).simulate()
    held = dirty = 1.0  # kWh in the battery, and of those from diesel, well mixed
    for _ in range(3):
        carried = 0.0
        for step in run.series.itertuples():
            at_once = min(step.diesel_kw, step.load_kw - step.unmet_kw)
            if step.battery_kw < 0:
                dirty += 0.93 * min(step.diesel_kw - at_once, -step.battery_kw)
            else:
                carried += step.battery_kw * dirty / held
                dirty -= step.battery_kw / 0.9 * dirty / held
            held, carried = step.battery_soc * 180, carried + at_once
    served = (run.series["load_kw"] - run.series["unmet_kw"]).sum()
    assert run.metrics["renewable_share"] == pytest.approx(1 - carried / served, abs=1e-3)
    assert carried > 1.02 * np.minimum(run.series["diesel_kw"], run.series["load_kw"]).sum()


@needs_shared
def test_the_shared_cases_get_their_right_values():
    share = jg.load(CASES / "oversized-diesel.toml").evaluate({}, ["renewable_share"]).squeeze()
    assert share == pytest.approx(0.136, abs=5e-4)
    study = jg.load(CASES / "free-first-charge.toml")
    designs = {"pv.kw": [295, 332.5], "battery.kwh": [684, 682]}
    unmet = study.evaluate(designs, ["unmet_share"])["unmet_share"]
    assert unmet.tolist() == pytest.approx([0.00275, 0.001], rel=0.03)


def test_a_store_that_would_last_for_years_is_empty_in_the_end():
    study = jg.load({"load": {"power": np.ones(8760)}, "battery": {"kwh": 1e5}})
    assert study.evaluate({}, ["unmet_share"])["unmet_share"][0] == pytest.approx(1)
