"""One site's weather, file_text as each service writes it, gives one PV output."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

import jaxgrid as jg
from jaxgrid.readers.files import Files
from jaxgrid.readers.scenario import locate_example
from jaxgrid.readers.services import tmy
from jaxgrid.readers.sources import read_series
from jaxgrid.readers.units import IRRADIANCE, SPEED
from jaxgrid.readers.weather import read_weather
from jaxgrid.scenario.inputs import SeriesInput, WeatherInput
from tests.helpers import SHARED, needs_shared, series_of, timed

COORDINATES = 28.6, 77.2  # UTC+05:30
HOUR = pd.Timedelta(hours=1)
LOAD = timed(np.ones(48 * 10), 30, "2019-03-05")
PV = {"kw": 1, "tilt_deg": 30, "azimuth_deg": 120, "sky_model": "isotropic", "capex_per_kw": 1}


def sky(times):
    """Return a clear sky at times in UTC, and the irradiance on the plane of `PV`."""
    site = pvlib.location.Location(*COORDINATES, altitude=0)
    times = times.tz_localize("UTC")
    sun, light = site.get_solarposition(times), site.get_clearsky(times, "simplified_solis")
    light["ghi"] = light["dni"] * np.cos(np.radians(sun["apparent_zenith"])) + light["dhi"]
    plane = pvlib.irradiance.get_total_irradiance(
        30, 120, sun["apparent_zenith"], sun["azimuth"], **light, albedo=0.2
    )
    return (
        light.assign(poa=plane["poa_global"], temp=25.0, wind=5.0).round(2).reset_index(drop=True)
    )


def body(stamps, pattern, times, columns, scale=1):
    table = sky(times)[columns.split()] * scale
    return table.set_axis(stamps.strftime(pattern)).to_csv(header=False).replace('"', "")


def file_text(name):
    """Return the same clear sky in the format of one service."""
    utc = pd.date_range("2019-03-01", periods=24 * 20, freq="h")
    middles, local = utc + HOUR / 2, utc - 5 * HOUR
    if name == "nasa":
        return (
            "-BEGIN HEADER-\nDates (month/day/year): 03/01/2019 through 03/20/2019 in LST\n"
            "Location: Latitude  28.6   Longitude 77.2\n-END HEADER-\n"
            "YEAR,MO,DY,HR,ALLSKY_SFC_SW_DWN,T2M,WS50M\n"
        ) + body(utc + 5 * HOUR, "%Y,%m,%d,%H", middles, "ghi temp wind")
    if name == "open-meteo":
        return (
            "latitude,longitude,elevation,utc_offset_seconds,timezone\n28.6,77.2,200,0,GMT\n\n"
            "time,shortwave_radiation (W/m²),diffuse_radiation (W/m²),temperature_2m (°F),"
            "wind_speed_100m (km/h)\n"
        ) + body(utc + HOUR, "%Y-%m-%dT%H:%M", middles, "ghi dhi temp wind", [1, 1, 77 / 25, 3.6])
    if name == "sam":
        return (
            "Source,Latitude,Longitude,Time Zone,Elevation\nISHRAE,28.6,77.2,5.5,216\n"
            "Year,Month,Day,Hour,DNI,DHI,Tdry,Wspd\n"
        ) + body(utc, "%Y,%m,%d,%H", local, "dni dhi temp wind")
    if name == "nsrdb":
        return (
            "Source,Latitude,Longitude,Time Zone,Elevation,Local Time Zone\n"
            "NSRDB,28.6,77.2,0,216,5.5\n"
            "Year,Month,Day,Hour,Minute,GHI,DNI,DHI,Temperature,Wind Speed\n"
        ) + body(middles, "%Y,%m,%d,%H,%M", middles, "ghi dni dhi temp wind")
    if name == "epw":
        weather = sky(local)
        lines = (
            f"{t:%Y,%m,%d},{t.hour + 1},60,?,25,0,0,0,0,0,0,{w.ghi},{w.dni},{w.dhi},0,0,0,0,0,5"
            + ",0" * 13
            for t, w in zip(utc, weather.itertuples(), strict=True)
        )
        return (
            "LOCATION,D,-,I,s,1,28.6,77.2,5.5,216\nDESIGN CONDITIONS,0\n"
            + "X,0\n" * 6
            + "\n".join(lines)
        )
    if name == "pvgis":
        return (
            "Latitude (decimal degrees):\t28.6\nLongitude (decimal degrees):\t77.2\n"
            "Elevation (m):\t9\nRadiation database:\tERA5\n\nSlope: 30 deg.\ntime,G(i),T2m,WS10m\n"
        ) + body(middles, "%Y%m%d:%H%M", middles, "poa temp wind")
    if name == "user's table":
        return "Time,GHI,DHI,Temperature,Wind speed\n" + body(
            utc, "%d.%m.%Y %H:%M", local, "ghi dhi temp wind"
        )
    raw = name == "ninja, raw"
    units = {"electricity": "kW", "irradiance_direct": "kW/m²", "local_time": "Asia/Kolkata"}
    about = json.dumps({"units": units, "params": {"lat": "28.6", "lon": "77.2", "capacity": "2"}})
    head = (
        f"# Renewables.ninja Solar PV (Point API) - 28.6, 77.2 - Version: 1.1\n# Units\n# {about}\n"
    )
    if raw:
        head += "time,irradiance_direct,irradiance_diffuse,temperature\n"
        return head + body(utc, "%Y-%m-%d %H:%M", middles, "poa poa temp", [8e-4, 2e-4, 1])
    return head + "time,electricity\n" + (2 * output(middles)).set_axis(utc).to_csv(header=False)


def output(times):
    """Return the expected output of `PV` in kW, with the default losses and cell temperature."""
    poa = sky(times)["poa"]
    return 0.86 * poa / 1000 * (1 - 0.004 * poa * 25 / 800)


def study_of(folder, text, **keys):
    (path := folder / "weather.txt").write_text(text, "utf-8")
    return jg.load({"load": {"power": LOAD}, "pv": PV, "weather": {"file": path, **keys}})


@pytest.mark.parametrize(
    "name",
    ["nasa", "open-meteo", "sam", "nsrdb", "epw", "pvgis", "user's table", "ninja", "ninja, raw"],
)
def test_each_format_gives_the_same_output_at_the_same_time(tmp_path, name):
    coordinates = {"latitude_deg": 28.6, "longitude_deg": 77.2} if name == "user's table" else {}
    study = study_of(tmp_path, file_text(name), **coordinates)
    summary, pv_kw = study.check(), study.simulate().series["pv_kw"]
    expected = output(LOAD.index - 5.25 * HOUR)
    assert summary["zone"].startswith("UTC+05:30") and "sun's position" not in str(
        summary["warnings"]
    )
    assert pv_kw.sum() == pytest.approx(expected.sum(), rel=0.03 if name == "nasa" else 0.01)
    centres = [np.average(np.arange(480) % 48 / 2, weights=kw) for kw in (pv_kw, expected)]
    assert centres[0] == pytest.approx(centres[1], abs=0.2 if name == "nasa" else 0.1)
    if "ninja" not in name:
        assert summary["series"]["weather.wind_speed"]["mean"] == pytest.approx(5)
        assert summary["series"]["weather.temp_air"]["mean"] == pytest.approx(25)


def test_a_wrong_zone_is_warned_of(tmp_path):
    study = study_of(tmp_path, file_text("nasa").replace("in LST", "in UTC"))
    assert "sun's position: it is about 5.0 hours late" in str(study.check()["warnings"])


def test_small_negative_irradiance_is_zero(tmp_path):
    study = study_of(tmp_path, file_text("nasa").replace(",0.0,25", ",-3.0,25"))
    assert study.simulate().metrics == study_of(tmp_path, file_text("nasa")).simulate().metrics


def test_tilted_irradiance_takes_no_range_of_tilts(tmp_path):
    assert "already tilted" in str(study_of(tmp_path, file_text("pvgis")).check()["warnings"])
    pv = {"kw": 1, "tilt_deg": {"min": 0, "max": 60}}
    with pytest.raises(jg.InputError, match="tilt_deg can't be a range"):
        jg.load({"load": {"power": LOAD}, "pv": pv, "weather": {"file": tmp_path / "weather.txt"}})


def test_wind_is_taken_at_the_files_height(tmp_path):
    (path := tmp_path / "w.csv").write_text(file_text("open-meteo"), "utf-8")
    wind = {
        "kw": 20,
        "hub_height_m": 100,
        "correct_density": False,
        "power_curve": {"speed_m_s": [0, 20], "power_kw": [0, 20]},
    }
    run = jg.load({"load": {"power": LOAD}, "wind": wind, "weather": {"file": path}}).simulate()
    np.testing.assert_allclose(run.series["wind_kw"], 5, rtol=1e-5)


def test_a_typical_year_follows_the_loads_dates():
    path = locate_example("sand-point")[1]["703165TY.csv"]
    tables = {"pv": {"kw": 1}, "weather": {"file": path}}
    year = series_of({"load": {"power": np.ones(8760)}, **tables})["pv"].global_w_m2
    np.testing.assert_array_equal(year, pd.read_csv(path, skiprows=1)["GHI (W/m^2)"])
    leap = series_of({"load": {"power": timed(np.ones(48 * 3), 30, "2020-02-28")}, **tables})
    np.testing.assert_array_equal(
        leap["pv"].global_w_m2[::2].reshape(3, 24), year.reshape(365, 24)[[58, 58, 59]]
    )


@needs_shared
def test_real_files_of_the_services_give_the_right_zone_and_yield():
    def read(name, **pv):
        weather = {"weather": {"file": SHARED / "data" / name}} | ({"pv": pv} if pv else {})
        study = jg.load({"load": {"power": timed(np.ones(8760), 60, "2019-01-01")}, **weather})
        assert "sun's position" not in str(study.check()["warnings"])
        return study.check()["zone"][:9], study.simulate().series["pv_kw"].sum()

    assert read("pvgis_tmy_45N_8E.epw", kw=1) == read("pvgis_tmy_45N_8E.csv", kw=1)
    lyon = pd.read_csv(
        SHARED / "data" / "pvgis_hourly_lyon_2018_2020.csv", skiprows=10, nrows=17_520
    )
    pvgis_kwh = lyon["P"][8760:].sum() / 1000
    assert read("pvgis_hourly_lyon_2018_2020.csv", kw=1) == (
        "UTC+01:00",
        pytest.approx(pvgis_kwh, 0.06),
    )
    assert read("nasa_power_delhi_2015_2020_UTC.csv", kw=1)[0] == "UTC+05:30"
    assert read("nsrdb_psm3_30min.csv", kw=1)[0] == "UTC-07:00"
    assert read("open-meteo-44.04N95.20W438m.csv")[0] == "UTC-06:00"


def test_slow_libraries_are_imported_only_where_a_scenario_needs_them():
    script = (
        "import sys, jaxgrid\n"
        "for example in ('island-day', 'sand-point'):\n"
        "    jaxgrid.load(example)\n"
        "    print(sorted({'pvlib', 'openpyxl'} & sys.modules.keys()))"
    )
    process = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
    assert process.stdout.splitlines() == [b"[]", b"['pvlib']"]


@pytest.mark.parametrize("order", [1, -1], ids=["time first", "time last"])
def test_a_shortened_typical_year_from_pvgis_is_read_in_any_order_of_columns(tmp_path, order):
    times = pd.date_range("2018-01-01", periods=48, freq="h")
    table = pd.DataFrame({"time(UTC)": times.strftime("%Y%m%d:%H%M"), "T2m": np.arange(48) / 2})
    header = (
        "Latitude (decimal degrees): 45.0\nLongitude (decimal degrees): 8.0\nElevation (m): 250.0\n"
        "month,year\n" + "".join(f"{month},2018\n" for month in range(1, 13))
    )
    (tmp_path / "tmy.csv").write_text(header + table.iloc[:, ::order].to_csv(index=False))
    temperature = read_weather(WeatherInput(file="tmy.csv"), Files(tmp_path)).series["temp_air"]
    assert temperature.times.equals(times) and (temperature.values == table["T2m"]).all()


def test_a_tmy3_file_may_have_spaces_around_its_commas():
    lines = locate_example("sand-point")[1]["703165TY.csv"].read_text().split("\n")[:26]
    original, spaced = (
        tmy.read_tmy3("\n".join(lines).replace(",", comma)) for comma in (",", " , ")
    )
    np.testing.assert_array_equal(spaced.columns["ghi"].values, original.columns["ghi"].values)
    np.testing.assert_array_equal(spaced.stamps.times, original.stamps.times)


@pytest.mark.parametrize(("name", "sun", "wind"), [("nasa", 5, 7), ("pvgis", 2, 4)])
def test_an_hourly_file_has_its_columns_by_place(tmp_path, name, sun, wind):
    (tmp_path / "sky.csv").write_text(text := file_text(name))
    rows = [line.split(",") for line in text.splitlines() if line.startswith("2019")]
    for place, quantity in ((sun, IRRADIANCE), (wind, SPEED)):
        settings = SeriesInput(file="sky.csv", column=place)
        values = read_series("x", settings, quantity, Files(tmp_path)).values
        np.testing.assert_allclose(values, [float(row[place - 1]) for row in rows])


def test_tmy2_has_its_fields_by_place(tmp_path):
    head = (Path(pvlib.__file__).parent / "data" / "12839.tm2").read_text().splitlines()[:49]
    (tmp_path / "sky.tm2").write_text("\n".join(head))
    # The date has four fields, and two of sunshine above the atmosphere come before the global one.
    settings = SeriesInput(file="sky.tm2", column=7)
    values = read_series("x", settings, IRRADIANCE, Files(tmp_path)).values
    np.testing.assert_allclose(values, [int(row[17:21]) for row in head[1:]])
