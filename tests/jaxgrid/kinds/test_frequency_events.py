"""The frequency check beside a utility's line, and with water turbines."""

import numpy as np
import pytest

import jaxgrid as jg
from tests.helpers import changed, timed

STEPS = 6
FREQUENCY = {"nominal_hz": 50, "load_step_share": 0.1, "load_damping": 0, "max_rocof_hz_per_s": 5}
BASE = {"precision": "float64", "load": {"power": timed(np.full(STEPS, 100.0))}}
LINE_UP = np.array([1, 1, 1, 0, 0, 1.0])
SUN = np.array([0, 0.4, 1, 0, 0.4, 0])
CONNECTED = BASE | {
    "frequency": FREQUENCY,
    "pv": {"kw": 150, "profile": timed(SUN), "capex_per_kw": 1},
    "diesel": {"count": 3, "kw": 120, "fuel_price": 2, "capex_per_kw": 1},
    "battery": {"kwh": 400, "discharge_kw_per_kwh": 0.5, "charge_kw_per_kwh": 0, "soc_initial": 1,
                "capex_per_kwh": 1},
    "utility": {"import_kw": 500, "export_kw": 500, "price": 0.1, "available": timed(LINE_UP),
                "discharge_above_price": 1},
}  # fmt: skip


def test_while_the_line_is_up_the_event_is_its_loss():
    study = jg.load(CONNECTED)
    run = study.simulate()
    series = run.series
    # With the line, its import is lost. Without, the load steps by 10 kW or 30% of the PV drops.
    loss_kw = [100, 40, 0, 10, 18, 100]
    np.testing.assert_allclose(series["frequency_loss_kw"], loss_kw, atol=1e-9)
    momentum_kw_s = 2 * 4 * series["frequency_battery_kw"]
    np.testing.assert_allclose(series["rocof_hz_per_s"], 50 * np.array(loss_kw) / momentum_kw_s)
    assert not series["insecure"].any()

    # Without a battery, the line's loss is a blackout. The rest is as on an island.
    alone = study.simulate({"battery.kwh": 0}).series
    island = {key: table for key, table in CONNECTED.items() if key != "utility"}
    island = jg.load(island).simulate({"battery.kwh": 0}).series
    assert (alone["nadir_hz"][LINE_UP > 0] == 0).all() and alone["insecure"][LINE_UP > 0].all()
    columns = ["nadir_hz", "rocof_hz_per_s", "insecure", "diesel_kw"]
    np.testing.assert_allclose(alone[columns][LINE_UP == 0], island[columns][LINE_UP == 0])


@pytest.mark.slow
def test_a_secure_dispatch_beside_a_line():
    secure = changed(CONNECTED, {"dispatch.secure": True, "battery.kwh": 0})
    series = jg.load(secure).simulate().series
    assert not series["insecure"].any() and (series["diesel_units"] > 0).all()
    # A trip matters only without the line, so only then does a second genset run.
    assert list(series["diesel_units"] > 1) == list(LINE_UP == 0)
    relaxed = jg.load(changed(secure, {"frequency.line_loss": False})).simulate().series
    assert not relaxed["insecure"].any() and not relaxed["diesel_units"][LINE_UP > 0].any()


# A turbine gives 9.81 x 0.8 x 25 x 0.5 = 98.1 kW at its design flow, and so does the reservoir's.
RIVER = BASE | {
    "frequency": FREQUENCY,
    "hydro": {"count": 3, "design_flow_m3_s": 0.5, "head_m": 25, "capex_per_kw": 1,
              "flow": timed(np.array([1.5, 0.9, 0.55, 0.3, 0, 1.5]))},
    "pumped_storage": {"m3": 1e5, "head_m": 80, "pump_kw": 0, "turbine_kw": 150, "inertia_s": 4,
                       "fill_initial": 1},
}  # fmt: skip


def test_running_turbines_give_inertia_and_those_with_water_to_spare_give_droop():
    study = jg.load(RIVER)
    run = study.simulate()
    hydro_units, reservoir_runs = np.array([3, 2, 2, 1, 0, 3]), np.array([0, 0, 0, 1, 1, 0])
    momentum_kw_s = 2 * (3 * 98.1 * hydro_units + 4 * 150 * reservoir_runs)
    np.testing.assert_allclose(run.series["rocof_hz_per_s"], 50 * 10 / momentum_kw_s)
    # In the third step only 7.9 kW are spilled, which can't meet a step of 10 kW.
    assert list(run.series["insecure"]) == [0, 0, 1, 0, 0, 0]
    assert not [text for text in run.warnings if "form the grid" in text or "AUDIT" in text]
    softer = study.simulate({"hydro.droop": 0.2}).series
    assert softer["nadir_hz"][0] < run.series["nadir_hz"][0] - 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "steps"),
    [(CONNECTED, [0]), (RIVER, [0, 3]), (changed(RIVER, {"frequency.turbine_trip": True}), [0])],
)
def test_the_closed_form_is_near_the_full_model(scenario, steps):
    study = jg.load(scenario)
    series = study.simulate().series
    for step in steps:
        full_hz = jg.load(study.frequency_scenario({}, step)).simulate().metrics["nadir_hz"]
        assert full_hz < 49.9
        assert -0.5 * (50 - full_hz) < series["nadir_hz"][step] - full_hz < 0.05
    if scenario["frequency"].get("turbine_trip"):
        assert series["rocof_hz_per_s"][0] == pytest.approx(50 * (100 / 3) / (2 * 3 * 2 * 98.1))
        assert series["nadir_hz"][4] == 0  # the only turbine trips
