"""Replaced series give the data of a scenario that is loaded with them. No time loop runs here."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.examples import EXAMPLES
from tests.helpers import timed

HOURS = 72
PLACE = {"latitude_deg": 40, "longitude_deg": 0}
ROTOR = {"kw": 100, "rotor": {"diameter_m": 20}, "hub_height_m": 30}
CURVE = {"kw": 100, "power_curve": {"file": "curve.csv"}, "hub_height_m": 30}


def weather(minutes, seed):
    """Three days of random weather."""
    random, rows = np.random.default_rng(seed), HOURS * 60 // minutes
    times = pd.date_range("2021-06-01", periods=rows, freq=f"{minutes}min", tz="UTC", name="time")
    day = np.maximum(np.sin(((np.arange(rows) + 0.5) * minutes / 60 - 4.5) / 15 * np.pi), 0)
    tops = {"ghi": 1100, "dni": 900, "dhi": 300, "poa_global": 1000}
    columns = {name: top * day * random.random(rows) for name, top in tops.items()}
    columns |= {
        "temp_air": random.uniform(-5, 35, rows),
        "pressure": random.uniform(950, 990, rows),
    }
    return pd.DataFrame(columns | {"wind_speed": random.uniform(0, 15, rows)}, times)


def assert_as_if_loaded(study, series, loaded):
    """Compare the time series of `study` under `series` with those of `loaded`, and return both."""
    definition = study._evaluator.definition
    replacement = definition.input_series.replacement(series, ())
    with jax.enable_x64(True):
        actual = jax.jit(type(replacement).applied)(
            replacement, definition.data, series
        ).time_series
    expected = loaded._evaluator.definition.data.time_series
    # The curves are no series. A rotor's entry there is checked by the caller.
    comparable = actual._replace(curves={}), expected._replace(curves={})
    assert jax.tree.structure(comparable[0]) == jax.tree.structure(comparable[1])
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-7, atol=1e-7), *comparable)
    assert not all(map(np.allclose, *map(jax.tree.leaves, (definition.data.time_series, expected))))
    return actual


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Work in a folder that has a power curve."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "curve.csv").write_text("speed (m/s),power (kW)\n3,0\n12,100\n25,100\n")


@pytest.fixture
def load_with(folder):
    """Give a function that loads a plant with PV and wind under a table of weather."""

    def load(table, load_minutes=60, **tables):
        table.to_csv("weather.csv")
        power = timed(np.full(HOURS * 60 // load_minutes, 50.0), load_minutes, "2021-06-01")
        plant = {"load": {"power": power}, "pv": {"kw": 100}, "wind": CURVE} | tables
        return jg.load(
            {"weather": {"file": "weather.csv", **PLACE}, "utc_offset_hours": 0, **plant}
        )

    return load


@pytest.mark.parametrize(
    ("columns", "replaced", "tables"),
    [
        ("ghi", "ghi", {}),
        ("ghi", "ghi", {"pv": {"kw": 100, "sky_model": "isotropic"}}),
        ("ghi dni", "ghi", {}),
        ("ghi dhi", "dhi", {}),
        ("dni dhi", "dni", {}),
        ("ghi dni dhi", "ghi dni dhi temp_air wind_speed", {}),
        ("poa_global", "poa_global", {}),
        ("ghi", "temp_air", {"wind": CURVE | {"elevation_m": 1500}}),
        ("ghi pressure", "temp_air", {}),
        ("ghi pressure", "wind_speed", {"wind": ROTOR}),
        ("ghi", "wind_speed", {"wind": CURVE | {"correct_density": False}}),
    ],
)
def test_weather(columns, replaced, tables, load_with):
    old = weather(60, seed=0)[[*columns.split(), "temp_air", "wind_speed"]]
    new = weather(60, seed=1)[replaced.split()]
    series = {f"weather.{name}": new[name].to_numpy() for name in new}
    assert_as_if_loaded(load_with(old, **tables), series, load_with(old.assign(**new), **tables))


@pytest.mark.parametrize("minutes", [20, 3])
def test_a_value_holds_in_all_rows_of_a_finer_weather_file(minutes, load_with):
    old = weather(minutes, seed=0)[["ghi", "dni", "temp_air", "pressure", "wind_speed"]]
    new = weather(60, seed=1)[["ghi", "temp_air"]]
    series = {f"weather.{name}": new[name].to_numpy() for name in new}
    finer = {name: new[name].to_numpy().repeat(60 // minutes) for name in new}
    assert_as_if_loaded(load_with(old), series, load_with(old.assign(**finer)))


def test_a_coarser_weather_file_keeps_its_sun(load_with):
    old, new = (weather(60, seed)[["ghi", "temp_air", "wind_speed"]] for seed in (0, 1))
    series = {f"weather.{name}": new[name].to_numpy().repeat(4) for name in new}
    assert_as_if_loaded(load_with(old, 15), series, load_with(new, 15))


def test_a_rotor_takes_the_new_mean_density_unless_a_design_sets_it(load_with):
    old = weather(60, seed=0)[["ghi", "temp_air", "wind_speed"]]
    hot = old.assign(temp_air=old["temp_air"] + 20)
    study, loaded = load_with(old, wind=ROTOR), load_with(hot, wind=ROTOR)
    inputs = {"weather.temp_air": hot["temp_air"].to_numpy()}
    for design in ({}, {"wind.rotor.air_kg_m3": 1.0}):
        expected = loaded.evaluate(design, ["spilled_kwh"])
        actual = study.evaluate(design, ["spilled_kwh"], inputs=inputs)
        np.testing.assert_allclose(actual, expected, rtol=1e-5)


def test_the_air_density_itself(load_with):
    old = weather(60, seed=0)[["ghi", "temp_air", "pressure", "wind_speed"]]
    loaded = load_with(old.assign(pressure=old["pressure"] - 100))
    density = 100 * (old["pressure"] - 100) / (287.05 * (old["temp_air"] + 273.15))
    assert_as_if_loaded(load_with(old), {"wind.air_density": density.to_numpy()}, loaded)


def test_wind_from_another_height_must_be_named(load_with):
    old = weather(60, seed=0)[["ghi", "wind_speed"]]
    old = old.assign(wind_speed_10m=old["wind_speed"], wind_speed_50m=1.3 * old["wind_speed"])
    study = load_with(old.drop(columns="wind_speed"), wind=[CURVE | {"name": "ridge"}])
    with pytest.raises(jg.InputError, match=r"give wind\.ridge\.speed too"):
        study.evaluate({}, inputs={"weather.wind_speed": np.ones(HOURS)})


def test_every_series_that_a_table_names(folder):
    def random_series(seed):
        uniform = np.random.default_rng(seed).uniform
        spans = {"load.power": (0, 90), "pv.profile": (0, 1), "wind.a.profile": (0, 1),
                 "wind.b.speed": (0, 20), "hydro.flow": (0, 2), "shiftable.demand": (0, 3),
                 "utility.price": (0, 1), "utility.export_price": (0.1 - seed, 1)}  # fmt: skip
        series = {path: uniform(*span, 48) for path, span in spans.items()}
        return series | {"utility.available": uniform(0.5, 3, 48).clip(max=1)}

    scenario = {
        "load": {"scale": 2},
        "pv": {"kw": 10, "resource_scale": 0.5},
        "wind": [{"name": "a", "kw": 10}, CURVE | {"name": "b", "elevation_m": 900}],
        "hydro": {"design_flow_m3_s": 1, "head_m": 5},
        "shiftable": {"kw": 5, "m3_per_hour": 3, "tank_m3": 10},
        "utility": {"import_kw": 50, "export_kw": 50, "outages": [{"from_hour": 3, "to_hour": 5}]},
    }
    old, new = random_series(0), random_series(1)
    study = jg.load(scenario, old)
    assert study.check()["series"].keys() == {*old, "wind.b.air_density"}
    assert_as_if_loaded(study, new, jg.load(scenario, new))


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_examples_series_are_accepted_or_its_kind_is_refused(name):
    study = jg.load(name)
    definition, paths = study._evaluator.definition, study.check()["series"].keys()
    if definition.input_series is None:
        with pytest.raises(jg.InputError, match=r'of the kind "\w+" takes no inputs'):
            study.evaluate({}, inputs={"load.power": [1]})
        with pytest.raises(jg.InputError, match=r'of the kind "\w+" returns no series'):
            study.function(series=["load_kw"])
        return
    assert definition.input_series.quantities.keys() == paths
    replacement = definition.input_series.replacement(paths, ())
    series = dict.fromkeys(paths, np.ones(definition.input_series.steps))
    jax.eval_shape(type(replacement).applied, replacement, definition.data, series)
