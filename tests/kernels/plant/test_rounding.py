"""The rounding of a large battery's level starts no machine, and keeps none running."""

import numpy as np
import pytest

import jaxgrid as jg

pytestmark = pytest.mark.real_compiler  # only optimised code fuses a product with a sum
SIZES = {
    "battery.kwh": np.linspace(5000, 20_000, 256),
    "battery.charge_efficiency": np.linspace(0.6, 1, 256)[::-1],
}


def test_a_full_battery_lets_the_genset_stop():
    # The first hour's peak starts the genset, which also fills the battery in that hour.
    battery = {"kwh": 1, "discharge_kw_per_kwh": 1e-3, "soc_min": 0.45, "soc_max": 0.937}
    tables = {
        "load": {"power": [50] + [0] * 22 + [4]},
        "battery": battery,
        "diesel": {"kw": 100},
        "dispatch": {"rule": "cycle_charging", "setpoint_soc": 1},
    }
    hours = jg.load(tables).evaluate(SIZES, ["diesel_hours"])["diesel_hours"]
    assert (hours == 365).all()


def test_a_full_battery_starts_no_fuel_cell_beside_a_cheap_line():
    tables = {
        "load": {"power": np.full(24, 50.0)},
        "battery": {"kwh": 1},
        "utility": {"import_kw": 100, "price": 0.1, "charge_below_price": 0.2},
        "hydrogen_tank": {"kg": 100, "fill_initial": 1},
        "fuel_cell": {"kw": 50, "min_load": 0.5},
    }
    assert not jg.load(tables).evaluate(SIZES, ["fuel_cell.hours"])["fuel_cell.hours"].any()


def test_a_full_battery_that_cannot_discharge_lowers_no_import():
    tables = {
        "load": {"power": np.full(24, 1.0)},
        "battery": {"kwh": 1, "discharge_kw_per_kwh": 0},
        "utility": {"import_kw": 100, "price": 0.1, "shave_above_kw": 50},
    }
    actual = jg.load(tables).evaluate(SIZES, ["utility.import_kwh"])["utility.import_kwh"]
    assert actual.min() > 8759.99


def test_a_tiny_battery_cycles_as_often_beside_one_of_size_zero():
    tables = {"load": {"power": [1, 0]}, "pv": {"kw": 9, "profile": [0, 1]}}
    tables["precision"] = "float64"
    tiny, unbuilt = {"name": "tiny", "kwh": 1e-13}, {"name": "unbuilt", "kwh": 0}
    alone, beside = (
        jg.load(tables | {"battery": batteries}).evaluate({}, ["battery_cycles"])
        for batteries in ([tiny], [tiny, unbuilt])
    )
    assert beside.squeeze() == pytest.approx(alone.squeeze()) and alone.squeeze() > 1000
