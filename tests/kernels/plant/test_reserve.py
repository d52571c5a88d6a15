"""The operating reserve for PV that shares a converter with the battery."""

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from tests.helpers import SHARED, changed, needs_shared

HOMER = SHARED / "data" / "reference"
SUNNY = {
    "load": {"power": np.full(24, 10.0)},
    "pv": {"kw": 30, "profile": np.ones(24)},
    "converter": {"kw": 15},
    "battery": {"kwh": 1000, "soc_initial": 1},
    "diesel": {"kw": 20, "fuel_price": 1},
    "reserve": {"load_share": 0.1, "pv_share": 0.8},
}


def test_the_battery_covers_a_cloud_without_more_power_through_the_converter():
    # A cloud leaves 6 kW of PV. With the reserve for the load, 11 kW must pass the converter.
    designs = {
        "converter.kw": [15, 11.1, 10.9, 15, 15],
        "battery.discharge_kw_per_kwh": np.array([1000, 1000, 1000, 5.7, 5.5]) / 1000,
    }
    actual = jg.load(SUNNY).evaluate(designs, ["diesel_hours", "capacity_shortage_share"])
    assert actual["diesel_hours"].tolist() == [0, 0, 8760, 0, 8760]
    assert not actual["capacity_shortage_share"].any()


def test_a_cloud_that_the_battery_covers_is_no_event_for_the_frequency():
    watched = {"frequency.nominal_hz": 50, "frequency.load_step_share": 0}
    actual = jg.load(changed(SUNNY, watched | {"frequency.pv_loss_share": 1}))
    assert actual.evaluate({}, ["nadir_hz"]).squeeze() == 50


@needs_shared
@pytest.mark.parametrize(
    ("name", "demanded_hours"), [("cycle_charging", 742), ("load_following", 1097)]
)
def test_the_genset_runs_in_the_same_hours_as_homers(name, demanded_hours):
    year = pd.read_csv(HOMER / f"homer_{name}.csv")
    # Each hour is a design, with the power that HOMER's battery could give in that hour.
    ones = np.ones(2)
    hour = {
        "precision": "float64",
        "load": {"power": ones},
        "pv": {"kw": 1, "profile": ones},
        "wind": {"kw": 1, "profile": ones},
        "converter": {"kw": 0.99135 if name == "cycle_charging" else 0.995, "efficiency": 0.95},
        "battery": {"kwh": 1000, "soc_initial": 1},
        "diesel": {"kw": 2.7, "min_load": 0.25},
        "reserve": {"load_share": 0.1, "pv_share": 0.8, "wind_share": 0.5},
    }
    designs = {
        "load.scale": year["load_kw"],
        "pv.kw": year["pv_kw"],
        "wind.kw": year.get("wind_kw", 0 * year["pv_kw"]),
        "battery.discharge_kw_per_kwh": year["most_discharge_kw"].clip(0) / 1000,
    }
    demanded = jg.load(hour).evaluate(designs, ["diesel_hours"])["diesel_hours"] > 0
    running = year["diesel_kw"] > 0
    charging = (running & (year["soc_percent"] < 80)).shift(fill_value=False)
    assert demanded.sum() == demanded_hours
    assert ((demanded | (charging & (name == "cycle_charging"))) == running).all()


@needs_shared
@pytest.mark.parametrize(
    ("name", "litres", "tolerance"),
    [("cycle_charging", 538.254, 0.03), ("load_following", 399.097, 0.07)],
)
def test_homers_fuel(name, litres, tolerance):
    actual = jg.load(HOMER / f"homer_{name}.toml").evaluate({}, ["fuel_litres"]).squeeze()
    assert actual == pytest.approx(litres, rel=tolerance)
