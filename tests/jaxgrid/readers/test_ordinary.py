"""Files as meters and services export them. The expected values were computed with pandas."""

import pytest

import jaxgrid as jg
from jaxgrid.readers.curve import read_curve
from jaxgrid.readers.files import Files
from jaxgrid.scenario.inputs import CurveInput
from tests.helpers import SHARED, needs_shared

pytestmark = needs_shared
FOLDER = SHARED / "data" / "ordinary"
TURBINE = {"kw": 1, "rotor": {"diameter_m": 2}}
T1, T2 = "Import T1 kWh", "Import T2 kWh"


def check(scenario):
    return jg.load({"load": {"power": [1.0] * 8760}} | scenario).check()


@pytest.mark.parametrize(
    ("name", "keys", "mean", "rows"),
    [
        ("enedis_unit_in_header", {}, 0.60448, 1008),
        ("ameren_unit_column", {"column": 6}, 1.9760, 2016),
        ("smard_unit_mid_heading", {"column": "Netzlast"}, 46_121_544, 2016),
        ("energyplus_joules", {"column": 2}, 20.974, 504),
        ("microgridspy_numeric_headings", {"column": "1", "unit": "W"}, 5.9801, 504),
        ("ramp_numeric_heading", {"column": 2, "unit": "W", "step_minutes": 1}, 0.24026, 20_160),
        ("esb_import_export_rows", {}, 0.73755, 1008),
        ("fluvius_import_export_rows", {"column": "Volume"}, 0.58770, 2016),
        ("ausgrid_row_per_day", {}, 0.83374, 1008),
        ("enel_row_per_day", {"unit": "kWh"}, 0.44463, 2016),
        ("nem12_row_per_day", {}, 0.60098, 1008),
        ("homewizard_cumulative", {"column": T1}, 0.41910, 2015),
        ("homewizard_cumulative_resting", {"column": T1}, 0.21494, 2015),
        ("homewizard_cumulative_resting", {"column": [T1, T2]}, 0.43384, 2015),
        ("homewizard_cumulative_resting", {}, 0.43384, 2015),
    ],
)
def test_a_meters_export_gives_its_mean_load(name, keys, mean, rows):
    summary = check({"load": {"power": {"file": FOLDER / f"{name}.csv", **keys}}})["series"]
    assert summary["load.power"]["mean"] == pytest.approx(mean, rel=5e-5)
    assert summary["load.power"]["rows"] == rows


@pytest.mark.parametrize(
    ("name", "means", "zone"),
    [
        ("ninja_pv_vermont.csv", {"poa_global": 179.72, "temp_air": 4.7795}, "-05"),
        (
            "miami.tm2.gz",
            {"ghi": 204.64, "dni": 171.79, "dhi": 92.409, "temp_air": 24.314, "wind_speed": 4.3372},
            "-05",
        ),
        (
            "pvgis_tmy.json.gz",
            {"ghi": 163.91, "dni": 181.69, "dhi": 65.177, "temp_air": 13.564},
            "+01",
        ),
        ("solaranywhere_5min.csv", {"ghi": 38.474, "dni": 20.472, "dhi": 32.681}, "-05"),
        (
            "sam_lat_lng_tz.csv",
            {"dni": 167.57, "dhi": 78.049, "temp_air": 16.559, "wind_speed": 3.8567},
            "-03",
        ),
        ("sam_wind_80m.srw", {"wind_speed": 5.9750}, "-08"),
        ("pvwatts_hourly.csv", {"dni": 2_041_421 / 8760, "dhi": 550_373 / 8760}, "-07"),
    ],
)
def test_a_weather_file_gives_its_means_and_zone(name, means, zone):
    summary = check({"weather": {"file": FOLDER / name}})
    assert {k: summary["series"][f"weather.{k}"]["mean"] for k in means} == pytest.approx(
        means, 5e-5
    )
    assert summary["zone"].startswith(f"UTC{zone}:00")
    assert not name.startswith("solar") or summary["series"]["weather.ghi"]["start"].endswith(
        "00:00"
    )


@pytest.mark.parametrize(
    ("name", "column", "mean", "read_as"),
    [
        ("wind_toolkit_utc.csv.gz", "wind speed at 100m", 6.2107, "at 100 m, UTC"),
        ("wind_toolkit_utc.csv.gz", None, 6.2107, "at 100 m, UTC"),
        ("../open-meteo-44.04N95.20W438m.csv", None, 7.8777, "at 100 m"),
        ("sam_wind_80m.srw", "Speed", 5.9750, "at 80 m"),
        ("pgmcpp_wind.csv", 3, 7.6544, "m/s"),
    ],
)
def test_a_wind_file_gives_its_mean_speed_and_height(name, column, mean, read_as):
    wind, file = TURBINE | {"hub_height_m": 100}, {"file": FOLDER / name}
    summary = check(
        {"wind": wind | {"speed": file | {"column": column}}}
        if column
        else {"wind": wind, "weather": file}
    )
    speed = summary["series"]["wind.speed" if column else "weather.wind_speed"]
    assert speed["mean"] == pytest.approx(mean, rel=5e-5) and read_as in speed["read_as"]
    assert "toolkit" not in name or (summary["zone"][:6], speed["start"][-5:]) == (
        "UTC-05",
        "19:00",
    )


def test_profiles_are_divided_by_the_rating_that_their_file_states():
    watts = {"file": FOLDER / "pvwatts_hourly.csv", "column": "AC System Output"}
    summary = check({"pv": {"kw": 1, "profile": watts}})["series"]["pv.profile"]
    assert summary["mean"] == pytest.approx(0.17191, rel=5e-5)
    load = {"power": {"file": FOLDER / "pvgis_hourly.json"}}
    summary = check({"load": load, "pv": {"kw": 1, "profile": load["power"]}})["series"][
        "pv.profile"
    ]
    assert summary["mean"] == pytest.approx(0.051373, rel=5e-5)


def test_a_turbine_is_read_from_a_library_of_curves():
    settings = CurveInput(file="windpowerlib_power_curves.csv", unit="W", turbine="E-53/800")
    speed, power, *_ = read_curve("curve", settings, Files(FOLDER))
    assert (dict(zip(speed, power, strict=True))[7], power[-1], speed[-1]) == (228, 810, 25)
    for change, message in ({"turbine": None}, "holds 67 turbines"), ({"unit": None}, 'unit = "W"'):
        with pytest.raises(jg.InputError, match=message):
            read_curve("curve", settings.model_copy(update=change), Files(FOLDER))
