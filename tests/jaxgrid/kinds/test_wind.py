"""Air density, wind that is finer than the load, and curves with steps, against NumPy."""

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from tests.helpers import SHARED, needs_shared, series_of, timed

SPEEDS, POWERS = [3, 6, 12, 25], [0, 30, 200, 200]
TURBINE = {
    "kw": 200,
    "hub_height_m": 10,
    "power_curve": {"speed_m_s": SPEEDS, "power_kw": POWERS},
}
CASES = SHARED / "cases"


def curve_kw(speed):
    return np.interp(speed, SPEEDS, POWERS, 0, 0)


def gusts(size):
    return 8 * np.random.default_rng(0).weibull(2, size)


def windy(wind, hours=24, **tables):
    """With no load, all that is made is spilled."""
    return {"load": {"power": timed(np.zeros(hours))}, "wind": wind, **tables}


def weather(folder, elevation="", **columns):
    """A day of Open-Meteo's, with a wind of 8 m/s."""
    times = pd.date_range("2001-01-01", periods=24, freq="h").strftime("%Y-%m-%dT%H:%M")
    table = pd.DataFrame({"time": times, "wind_speed_10m (m/s)": 8.0, **columns})
    head = f"latitude,longitude,elevation,utc_offset_seconds\n50,0,{elevation},0\n\n"
    (folder / "w.csv").write_text(head + table.to_csv(index=False))
    return {"weather": {"file": folder / "w.csv"}, "utc_offset_hours": 0}


@pytest.mark.parametrize(
    ("file", "keys", "kg_m3"),
    [
        # The standard atmosphere's table: 1.0065 kg/m3 and 79,495 Pa at 2,000 m.
        ({"elevation": 2000}, {}, 1.0065),
        ({}, {"elevation_m": 2000}, 1.0065),
        ({"elevation": 2000, "temperature_2m": 30}, {}, 79_495 / 287.05 / 303.15),
        ({"temperature_2m": -20, "surface_pressure": 800}, {}, 80_000 / 287.05 / 253.15),
        ({"temperature_2m": -20, "pressure": [80.0] * 23 + [-999]}, {}, 80_000 / 287.05 / 253.15),
        ({"elevation": 0, "temperature_2m": 15, "pressure": 1013}, {"elevation_m": 2000}, 1.0065),
        ({"elevation": 2000, "pressure": 1013}, {}, 1.0065),  # reduced to sea level
        ({"elevation": 2000}, {"correct_density": False}, 1.225),
        ({}, {}, 1.225),
    ],
)
def test_speed_goes_with_the_cube_root_of_density(tmp_path, file, keys, kg_m3):
    (speed,) = series_of(windy(TURBINE | keys, **weather(tmp_path, **file)))["wind"]
    np.testing.assert_allclose(speed, 8 * (kg_m3 / 1.225) ** (1 / 3), rtol=2e-5)


def test_a_rotor_takes_the_sites_air_unless_a_density_is_given(tmp_path):
    deg_c, rotor = np.linspace(-20, 30, 24), {"diameter_m": 10}
    site = weather(tmp_path, temperature_2m=deg_c, surface_pressure=800)
    per_density = np.pi * 25 * 0.4 * 8**3 / 2000
    for keys, kg_m3 in (({}, 80_000 / 287.05 / (deg_c + 273.15)), ({"air_kg_m3": 1.225}, 1.225)):
        run = jg.load(windy({"kw": 99, "rotor": rotor | keys}, **site)).simulate()
        np.testing.assert_allclose(run.series["wind_kw"], per_density * kg_m3, rtol=1e-5)
    with pytest.raises(jg.InputError, match="elevation_m has no effect beside rotor"):
        jg.load(windy({"kw": 9, "rotor": rotor | keys, "elevation_m": 5}, **site))


@needs_shared
def test_the_shared_cases():
    thin = jg.load(CASES / "thin-air.toml")
    assert thin.simulate().series["wind_kw"].sum() == pytest.approx(730_679, rel=1e-5)
    assert not any("hub_height" in warning for warning in thin.check()["warnings"])
    for cliff in (25, 25.0000001):
        study = jg.load(
            CASES / "curve-with-a-cliff.toml", {"wind.power_curve.speed_m_s": [0, 3, 12, 25, cliff]}
        )
        assert study.evaluate({}, ["fuel_litres"]).iloc[0, 0] == pytest.approx(36_361, abs=1)
    owned = jg.load(CASES / "plant-already-owned.toml").simulate()
    assert owned.metrics["npc"] == pytest.approx(30_887, abs=1)
    assert not owned.tables["cash_flow"]["salvage"].any()


def test_fine_wind_meets_the_curve_before_it_is_averaged():
    speed, heights = gusts(24 * 6), np.array([10, 30, 60])
    study = jg.load(windy(TURBINE | {"speed": timed(speed, 10)}))
    hourly = curve_kw(speed).reshape(24, 6).mean(axis=1)
    np.testing.assert_allclose(study.simulate().series["wind_kw"], hourly, atol=1e-3)
    designs = {"wind.hub_height_m": heights, "wind.resource_scale": [1, 0.8, 1.2]}
    factors = (heights / 10) ** (1 / 7) * designs["wind.resource_scale"]
    spilled_kwh = study.evaluate(designs, ["spilled_kwh"])["spilled_kwh"]
    expected = 8760 * curve_kw(speed * factors[:, None]).mean(axis=1)
    np.testing.assert_allclose(spilled_kwh, expected, rtol=1e-5)
    gradient = study.step_sensitivity({}, "spilled_kwh")["wind.speed"]
    change_kw = curve_kw(speed + 1e-6) - curve_kw(speed)
    finite_difference = change_kw.reshape(24, 6).mean(axis=1) / 1e-6
    np.testing.assert_allclose(gradient, 365 * finite_difference, rtol=1e-3, atol=1e-2)


def test_fine_wind_in_blocks_of_days_and_with_a_drawn_speed():
    """Every day is the same, so whichever are drawn, the year is."""
    day = gusts(48)
    scale = {"distribution": "normal", "mean": 1.2, "sd": 0}
    drawn = {
        "weather": "blocks",
        "realisations": 2,
        "distributions": {"wind.resource_scale": scale},
    }
    wind = TURBINE | {"speed": {"values": day, "step_minutes": 30, "daily": True}}
    spilled_kwh = jg.load(windy(wind, 8760, uncertainty=drawn)).evaluate({}, ["spilled_kwh"])
    assert spilled_kwh.iloc[0, 0] == pytest.approx(8760 * curve_kw(1.2 * day).mean(), rel=1e-5)


@pytest.mark.parametrize(
    ("minutes", "early", "rtol"), [(60, 30, 1e-9), (45, 0, 1e-9), (1, 0, 5e-4)]
)
def test_steps_that_straddle_the_loads_or_are_very_fine(minutes, early, rtol):
    speed = gusts(243 * 60 // minutes)
    if minutes == 1:  # a turbulence of 15% around each hour's mean
        speed = gusts(243).repeat(60) * np.random.default_rng(1).normal(1, 0.15, len(speed))
    series = timed(speed, minutes, pd.Timestamp("2001-01-01") - pd.Timedelta(minutes=early))
    parts = np.array(series_of(windy(TURBINE | {"speed": series}, 240))["wind"])
    expected = curve_kw(speed.repeat(minutes)[early : early + 240 * 60]).mean()
    assert len(parts) <= 12 and curve_kw(parts).mean() == pytest.approx(expected, rel=rtol)


@pytest.mark.parametrize("gap", [0, 1e-7, 1e-4])
def test_a_curve_may_have_steps_anywhere(gap):
    curve = {
        "speed_m_s": [0, 3 - gap, 3, 8 - gap, 8, 12, 20, 20 + gap, 25, 25 + gap, 30],
        "power_kw": [0, 0, 2, 7, 12, 20, 20, 10, 10, 0, 0],
    }
    speed = [2.9, 3, 5.5, 7.9, 8, 10, 20, 20.1, 25, 25.1, 29]
    wind = {"kw": 20, "speed": speed, "power_curve": curve}
    series = jg.load(windy(wind, len(speed))).simulate().series
    expected = [0, 2, 4.5, 6.9, 12, 16, 20, 10, 10, 0, 0]
    np.testing.assert_allclose(series["wind_kw"], expected, atol=1e-3)


@pytest.mark.parametrize("speeds", [[3, 3, 3], [3, 12, 11]])
def test_a_curve_that_goes_nowhere_or_back_is_refused(speeds):
    curve = {"speed_m_s": speeds, "power_kw": [0, 5, 5]}
    with pytest.raises(jg.InputError, match="speeds must rise"):
        jg.load(windy({"kw": 5, "speed": [5] * 24, "power_curve": curve}))


@pytest.mark.parametrize(
    ("keys", "warned"),
    [
        ({}, True),
        ({"measured_height_m": 2}, True),
        ({"measured_height_m": 40}, False),
        ({"hub_height_m": 10}, False),
    ],
)
def test_a_turbine_at_the_anemometers_height_is_warned_of(keys, warned):
    wind = TURBINE | {"speed": gusts(24), "hub_height_m": None} | keys
    warnings = jg.load(windy(wind)).check()["warnings"]
    assert any("wind.hub_height_m is not given" in warning for warning in warnings) == warned


@pytest.mark.parametrize(
    ("latitude", "azimuth", "tilt", "warned"),
    [
        (50, 0, 35, True),
        (50, {"min": -90, "max": 90}, 35, True),
        (-35, 180, 35, True),
        (-35, 0, 35, False),
        (50, 90, 35, False),
        (50, 0, 0, False),
        (50, {"min": 0, "max": 360}, 35, False),
    ],
)
def test_panels_that_face_the_pole_are_warned_of(latitude, azimuth, tilt, warned, tmp_path):
    times = pd.date_range("2001-03-20", periods=24, freq="h")
    light = 600 * np.maximum(np.sin((np.arange(24) - 5.5) / 12 * np.pi), 0)
    pd.DataFrame({"time": times, "ghi": light}).to_csv(tmp_path / "w.csv", index=False)
    scenario = {
        "load": {"power": pd.Series(1.0, times)},
        "weather": {"file": tmp_path / "w.csv", "latitude_deg": latitude, "longitude_deg": 0},
        "utc_offset_hours": 0,
        "pv": {"kw": 1, "tilt_deg": tilt, "azimuth_deg": azimuth},
    }
    warnings = jg.load(scenario).check()["warnings"]
    assert any("towards the pole" in warning for warning in warnings) == warned


def test_series_are_shown_as_they_are_simulated():
    scenario = windy(TURBINE | {"speed": [5.0] * 24, "resource_scale": {"min": 1, "max": 2}})
    scenario["load"] = {"power": [10, 30] * 12, "scale": 0.5}
    study = jg.load(scenario | {"pv": {"kw": 1, "profile": [0.5] * 24, "resource_scale": 0.8}})
    shown, run = study.check()["series"], study.simulate({"wind.resource_scale": 1})
    assert shown["load.power"]["mean"] == run.series["load_kw"].mean() == 10
    assert shown["load.power"]["peak"] == 15 and "0.5 (load.scale)" in run._page()
    assert shown["pv.profile"]["mean"] == pytest.approx(0.4)
    assert "before wind.resource_scale, from 1 to 2" in shown["wind.speed"]["read_as"]


def test_a_metric_that_overflows_into_nan_is_refused():
    pv = {"kw": 1e12, "count": 1e6, "profile": [0] * 24, "capex_per_kw": 1e12, "life_years": 7}
    project = {"years": 100, "discount_rate": -0.2}
    study = jg.load({"load": {"power": [1] * 24}, "pv": pv, "project": project})
    with pytest.raises(jg.InputError, match=r"npc.* is not a number"):
        study.simulate()
    with pytest.raises(jg.InputError, match=r"npc.* is not a number"):
        study.sensitivity({}, "npc")
    # Whether a sum overflows depends on the compiled code, so the result is set here.
    overflowed = np.array([[1, np.nan]], "f4")
    study._evaluator.run = lambda *_: overflowed
    with pytest.raises(jg.InputError, match=r"npc can't be computed at pv\.kw = 7"):
        study.evaluate({"pv.kw": [5, 7]}, ["npc"])
