"""The cyclic state: a store starts only with what the plant put there, and gensets keep running."""

import numpy as np
import pytest

import jaxgrid as jg
from jaxgrid.kernels.loop.cyclic import CyclicSearch, CyclicVariable, StateKind
from tests.helpers import SHARED, changed, needs_shared

EXPLOITS = SHARED / "cases" / "exploits"
# The line fills the tank. The fuel cell needs 225 kg for 72 hours.
STANDBY = {
    "load": {"power": np.full(24, 50.0)},
    "utility": {"import_kw": 100, "price": 0.2, "charge_below_price": 0.3},
    "electrolyser": {"kw": 1},
    "hydrogen_tank": {"kg": 300},
    "fuel_cell": {"kw": 50},
    "survival": {"lose": "utility", "hours": 72, "every_hours": 24},
}


def test_a_tank_starts_with_no_more_than_a_years_filling():
    least_kw = 225 * 56 / 8760
    study = jg.load(STANDBY)
    actual = study.evaluate({"electrolyser.kw": [0.0018, 0.98 * least_kw, 1.02 * least_kw, 9]})
    assert actual["survival"].tolist() == [0, 0, 1, 1]
    with pytest.warns(jg.InputWarning, match="hydrogen_tank takes more than a year to fill"):
        run = study.simulate({"electrolyser.kw": 1.8})
    assert run.series["hydrogen_kg"].iloc[-1] == pytest.approx(1.8 * 8760 / 56, rel=0.01)


def test_a_given_filling_that_the_plant_could_not_make_is_warned_of():
    study = jg.load(changed(STANDBY, {"hydrogen_tank.fill_initial": 1}))
    with pytest.warns(jg.InputWarning, match="could not store those 300 kg in a year"):
        study.simulate({"electrolyser.kw": 0.0018})
    assert not any("could not" in text for text in study.simulate({"electrolyser.kw": 2}).warnings)


def test_a_standby_battery_is_as_full_as_the_plant_could_make_it_in_a_year():
    # The rule never charges or discharges this battery. An outage of 10 hours takes 500 kWh.
    battery = {"kwh": 1000, "charge_efficiency": 1, "discharge_efficiency": 1}
    study = jg.load(
        {
            "load": {"power": np.full(24, 50.0)},
            "diesel": {"kw": 60},
            "battery": battery,
            "dispatch": {"rule": "diesel_first"},
            "survival": {"lose": "gensets", "hours": 10},
        }
    )
    enough_kw = 500 / 8760
    designs = {
        "diesel.kw": [60, 50, 50 + 0.9 * enough_kw, 50 + 1.1 * enough_kw, 60, 60],
        "battery.charge_kw_per_kwh": np.array([1e4, 1e4, 1e4, 1e4, 0.9, 1.1]) * enough_kw / 1000,
    }
    actual = study.evaluate(designs, ["survival"])["survival"]
    assert actual.tolist() == pytest.approx([1, 0, 0, 1, 0, 1])


def seasonal(steps):
    """A sunny half and a dark half, in which the fuel cell runs only now and then."""
    random = np.random.default_rng(1)
    hours = np.arange(steps)
    sun = np.sin((hours - 6) / 12 * np.pi).clip(0) * (0.6 - 0.4 * np.cos(hours / steps * 2 * np.pi))
    return {
        "load": {"power": random.uniform(20, 100, steps)},
        "pv": {"kw": 400, "profile": sun},
        "battery": {"kwh": 2000},
        "diesel": {"kw": 110},
        "electrolyser": {"kw": 5},
        "fuel_cell": {"kw": 120, "min_load": 0.3},
        "hydrogen_tank": {"kg": 22_000},
    }


@pytest.mark.parametrize("steps", [240, 8760])
def test_no_design_burns_more_hydrogen_than_it_makes_and_a_batch_equals_one_by_one(steps):
    random = np.random.default_rng(0)
    tops = {"pv.kw": 900, "battery.kwh": 6000, "electrolyser.kw": 30, "hydrogen_tank.kg": 30_000}
    designs = {path: random.uniform(0, top, 200) for path, top in tops.items()}
    study, names = jg.load(seasonal(steps)), ["electrolyser.kg", "fuel_cell.kg", "fuel_litres"]
    actual = study.evaluate(designs, names)
    assert (actual["fuel_cell.kg"] > 10).sum() > 40
    assert (actual["fuel_cell.kg"] <= actual["electrolyser.kg"] + 1).all()
    turned = study.evaluate({path: column[:50][::-1] for path, column in designs.items()}, names)
    np.testing.assert_allclose(turned[::-1], actual[:50], rtol=1e-5)


@pytest.mark.parametrize(("gain", "again"), [(0.5, False), (-0.5, True), (-0.01, False)])
def test_a_seasonal_store_may_gain_within_its_tolerance_but_hardly_lose(gain, again):
    start = {"tank": np.float32(50)}
    variables = {"tank": CyclicVariable(StateKind.SEASONAL_STORAGE, np.float32(100), 1.0)}
    search = CyclicSearch(variables, start, np.float32(1), ())
    progress = search.update(np.float32(1), search.start({}), {"tank": start["tank"] + gain}, {})
    assert progress.unfinished == again


def test_a_large_water_unit_gets_no_free_water_from_a_short_time_series():
    # One step of the unit makes more than the whole time series uses.
    works = {"kw": 10, "m3_per_hour": 50, "demand": np.ones(24), "tank_m3": 500}
    tables = {"load": {"power": np.zeros(24)}, "diesel": {"kw": 20}, "shiftable": works}
    kwh = jg.load(tables).evaluate({}, ["diesel_kwh"]).squeeze()
    assert kwh == pytest.approx(8760 / 50 * 10, rel=0.01)


@pytest.mark.slow
@needs_shared
def test_the_shared_hydrogen_cases():
    run = jg.load(EXPLOITS / "free-hydrogen.toml").simulate()
    assert run.metrics["fuel_cell.kg"] <= run.metrics["electrolyser.kg"]
    assert run.metrics["fuel_litres"] == pytest.approx(39_000, rel=0.01)
    front = jg.load(EXPLOITS / "free-hydrogen-search.toml").optimize().front
    assert (front["fuel_cell.kg"] - front["electrolyser.kg"]).max() < 0.02
    study = jg.load(EXPLOITS / "trickle-fills-tank.toml")
    pick = study.optimize(population=32, generations=30).front.iloc[0]
    # A smaller one would never stop filling the tank of 300 kg, and the power costs more.
    assert pick["electrolyser.kw"] == pytest.approx(300 * 56 / 8760, rel=0.02)


def test_a_minimum_run_goes_on_over_the_end_of_the_time_series():
    diesel = {"kw": 40, "min_load": 0.25, "min_run_hours": 4, "litres_per_kwh": 0.25}
    diesel["idle_litres_per_kw_hour"] = 0.05
    run = jg.load({"load": {"power": [0] * 23 + [20]}, "diesel": diesel}).simulate()
    actual = [run.metrics[name] for name in ("diesel_hours", "diesel_starts", "fuel_litres")]
    assert actual == pytest.approx([1460, 365, 7482.5])
    assert run.series["diesel_kw"].tolist() == [10] * 3 + [0] * 20 + [20]


def test_a_minimum_run_goes_on_over_the_end_of_a_year_that_starts_from_a_given_level():
    diesel = {"kw": 40, "min_load": 0.25, "min_run_hours": 4, "litres_per_kwh": 0.25}
    diesel["idle_litres_per_kw_hour"], battery = 0.05, {"kwh": 5, "soc_initial": 0}
    study = jg.load({"load": {"power": [0] * 8759 + [20]}, "diesel": diesel, "battery": battery})
    actual = study.evaluate({}, ["diesel_hours", "diesel_starts"])
    assert actual[["diesel_hours", "diesel_starts"]].iloc[0].tolist() == [4, 1]
    # A larger unit burns more at no load in all four hours, and at its minimum load in three.
    gradient = study.sensitivity({}, "fuel_litres", raw=True).loc["diesel.kw", "gradient"]
    assert gradient == pytest.approx(4 * 0.05 + 3 * 0.25 * 0.25, rel=1e-4)


@pytest.mark.parametrize(
    "more",
    [{}, {"battery.kwh": 0}, {"battery.kwh": 0, "battery.soc_initial": 0}],
    ids=["alone", "repeating", "given"],
)
@pytest.mark.parametrize("rule", ["battery_first", "cycle_charging"])
def test_a_unit_that_runs_at_the_end_needs_no_start_at_the_beginning(more, rule):
    tables = {"load": {"power": [15, 15, 5, 15]}, "diesel": {"kw": 10, "count": 2}}
    study = jg.load(changed(tables, more | {"dispatch.rule": rule}))
    actual = study.evaluate({"diesel.kw": [10, 20]}, ["diesel_starts"])["diesel_starts"]
    assert actual.tolist() == [8760 / 4, 0]


def test_a_fuel_cell_that_never_stops_never_starts():
    tank = {"kg": 100, "fill_initial": 1}
    tables = {"load": {"power": np.ones(24)}, "fuel_cell": {"kw": 5}, "hydrogen_tank": tank}
    actual = jg.load(tables).evaluate({}, ["fuel_cell.starts", "fuel_cell.hours"])
    assert actual.iloc[0].tolist() == [0, 8760]


def test_a_plant_without_a_cyclic_state_loses_no_energy_and_reports_its_worst_pass():
    # The genset fills the battery and the load empties it, in a cycle of several days.
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1}
    tables = {
        "load": {"power": np.full(24, 10.0)},
        "battery": {"kwh": 530} | lossless,
        "diesel": {"kw": 31},
        "dispatch": {"rule": "cycle_charging", "setpoint_soc": 0.9},
        "frequency": {"nominal_hz": 50, "trip": False, "load_step_share": 0.5},
    }
    study, sizes = jg.load(tables), {"battery.kwh": np.linspace(400, 4000, 64)}
    actual = study.evaluate(sizes, ["diesel_kwh", "rocof_hz_per_s"])
    assert (actual["diesel_kwh"] >= 87_600 - 1).all()
    assert (actual["diesel_kwh"] <= 87_600 + sizes["battery.kwh"]).all()
    # Before each start the battery could give less than 20 kW, which has 4 s of inertia.
    # Only a few passes have such a step.
    assert (actual["rocof_hz_per_s"] >= 50 * 5 / (2 * 4 * 20)).all()
