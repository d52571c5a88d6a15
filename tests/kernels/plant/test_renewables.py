import numpy as np
import pandas as pd
import pvlib
import pytest

import jaxgrid as jg
from jaxgrid.readers.scenario import locate_example

TMY3 = locate_example("sand-point")[1]["703165TY.csv"]
SPEEDS, POWERS = [3, 4, 5, 6, 9.5, 12, 25], [2, 10, 18, 50, 200, 260, 240]


def site(**tables):
    """With no load, all that is made is spilled."""
    return jg.load({"load": {"power": np.zeros(8760)}, "weather": {"file": TMY3}, **tables})


@pytest.mark.parametrize("sky_model", ["isotropic", "haydavies"])
def test_pv_agrees_with_pvlib(sky_model):
    weather, place = pvlib.iotools.read_tmy3(TMY3, coerce_year=2001)
    weather.index -= pd.Timedelta(minutes=30)
    sun = pvlib.solarposition.get_solarposition(
        weather.index, place["latitude"], place["longitude"]
    )

    def expected_kw(tilt, azimuth):
        plane = pvlib.irradiance.get_total_irradiance(
            tilt, azimuth, sun["apparent_zenith"], sun["azimuth"], weather["dni"], weather["ghi"],
            weather["dhi"], pvlib.irradiance.get_extra_radiation(weather.index),
            albedo=0.2, model=sky_model,
        )["poa_global"]  # fmt: skip
        cell = pvlib.temperature.ross(plane, weather["temp_air"], noct=45)
        return pvlib.pvsystem.pvwatts_dc(plane, cell, 10, -0.004) * 0.86

    study = site(pv={"kw": 10, "sky_model": sky_model})
    tilts, azimuths = [0, 30, 60, 90, 45], [180, 180, 120, 270, 0]
    actual = study.evaluate({"pv.tilt_deg": tilts, "pv.azimuth_deg": azimuths}, ["spilled_kwh"])
    expected = [expected_kw(*plane).sum() for plane in zip(tilts, azimuths, strict=True)]
    np.testing.assert_allclose(actual["spilled_kwh"], expected, rtol=1e-4)
    # By default the panels face the equator at the latitude's angle.
    hourly = study.simulate().series["pv_kw"]
    np.testing.assert_allclose(hourly, expected_kw(place["latitude"], 180), atol=1e-3)


def test_wind_agrees_with_interpolation_at_any_hub_height():
    weather = pvlib.iotools.read_tmy3(TMY3)[0]
    kg_m3 = 100 * weather["pressure"] / 287.05 / (weather["temp_air"] + 273.15)
    speed = (weather["wind_speed"] * (kg_m3 / 1.225) ** (1 / 3)).to_numpy()
    curve = {"speed_m_s": SPEEDS, "power_kw": POWERS}
    study = site(wind={"count": 3, "kw": 250, "power_curve": curve, "tower_capex_per_m": 100})
    heights = np.array([10, 25, 80])
    actual = study.evaluate({"wind.hub_height_m": heights}, ["spilled_kwh", "capex"])
    hourly = [3 * np.interp(speed * (h / 10) ** (1 / 7), SPEEDS, POWERS, 0, 0) for h in heights]
    np.testing.assert_allclose(actual["spilled_kwh"], np.sum(hourly, axis=1), rtol=1e-5)
    np.testing.assert_allclose(actual["capex"], 300 * heights)
    series = study.simulate({"wind.hub_height_m": 80}).series
    np.testing.assert_allclose(series["wind_kw"], hourly[-1], atol=5e-3)


@pytest.mark.parametrize(("curve_kw", "multiples"), [(None, [0, 1, 1]), (250, [0, 1, 2])])
def test_output_scales_with_rating_only_if_the_curves_own_is_given(curve_kw, multiples):
    curve = {"speed_m_s": SPEEDS, "power_kw": POWERS}
    wind = {"kw": 250, "speed": np.full(24, 6.0), "power_curve": curve, "curve_kw": curve_kw}
    study = jg.load({"load": {"power": np.zeros(24)}, "wind": wind})
    actual = study.evaluate({"wind.kw": [0, 250, 500]}, ["spilled_kwh"])["spilled_kwh"]
    np.testing.assert_allclose(actual, np.array(multiples) * 50 * 8760, rtol=1e-5)


def test_songs_module_and_rotor_follow_their_equations():
    module = {
        "voc_v": 40,
        "isc_a": 9,
        "fill_factor": 0.75,
        "voc_v_per_deg_c": -0.13,
        "isc_a_per_deg_c": 0.006,
    }
    rotor = {
        "diameter_m": 3,
        "power_coefficient": 0.3,
        "air_kg_m3": 1.225,
        "cut_in_m_s": 3.05,
        "rated_m_s": 11.05,
        "cut_out_m_s": 20.05,
    }
    pv = {"count": 4, "module": module, "tilt_deg": 0, "losses": 0, "sky_model": "isotropic"}
    series = site(pv=pv, wind={"count": 2, "kw": 2, "rotor": rotor}).simulate().series
    flat = {"kw": 1000, "tilt_deg": 0, "losses": 0, "sky_model": "isotropic"}
    light = site(pv=flat | {"temperature_coefficient_per_deg_c": 0}).simulate().series["pv_kw"]
    weather = pvlib.iotools.read_tmy3(TMY3)[0].reset_index()
    warmth = weather["temp_air"] + 25 / 800 * light - 25
    watts = 4 * (40 - 0.13 * warmth) * (9 + 0.006 * warmth) * light / 1000 * 0.75
    np.testing.assert_allclose(series["pv_kw"], watts / 1000, atol=1e-5)
    v = weather["wind_speed"]
    cubic = 0.5 * np.pi * 1.5**2 * 0.3 * 1.225 * v**3 / 1000
    expected = np.select([v < 3.05, v <= 11.05, v < 20.05], [0, cubic, 2], 0)
    np.testing.assert_allclose(series["wind_kw"], 2 * expected, atol=1e-5)
