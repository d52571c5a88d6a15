"""No row is dropped, and no value is made up, without a warning."""

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from tests.helpers import SITE, cli, read_load, timed


def evaluate_file(folder, text):
    """Evaluate a file of designs, and return the output table and the messages."""
    (folder / "designs.csv").write_text(text)
    out = folder / "out.csv"
    result = cli("evaluate", SITE, folder / "designs.csv", "--out", out, "--metric", "capex")
    return pd.read_csv(out) if out.exists() else None, result.stderr


@pytest.mark.parametrize(
    "names", ["Min Base Max", "Low High Total", "Sum Mean Peak", "1 2 Max", "Max 2 3"]
)
def test_a_design_may_be_named_like_a_total(tmp_path, names):
    rows = [f"{name},{kw}" for name, kw in zip(names.split(), (50, 100, 150), strict=True)]
    table, messages = evaluate_file(tmp_path, "\n".join(["design,pv.kw", *rows]))
    assert ("the sum of the others" in messages) == names.endswith("Total")
    assert table["design"].tolist() == names.split() and table["pv.kw"].tolist() == [50, 100, 150]


def test_an_empty_cell_in_the_first_design_is_named(tmp_path):
    text = "design,pv.kw,diesel.fuel_price\nHarbour,,2\nHill,100.5,1\nBay,150,1.5\n"
    assert "line 2, column 'pv.kw': the value is missing" in evaluate_file(tmp_path, text)[1]


def test_a_first_design_of_rising_whole_numbers_is_no_header(tmp_path):
    table, _ = evaluate_file(tmp_path, "pv.kw,diesel.fuel_price\n1,2\n1.5,2.5\n3.5,0.5\n")
    assert table["pv.kw"].tolist() == [1, 1.5, 3.5]


@pytest.mark.parametrize("rows", ["Cove,\nHill,1\nBay,2", "Hill,1\nBay,2\nCove,"])
def test_a_first_or_last_design_without_numbers_gives_a_warning(tmp_path, rows):
    table, messages = evaluate_file(tmp_path, f"design,pv.kw\n{rows}\n")
    assert len(table) == 2 and "'Cove' has no numbers" in messages


def test_a_series_keeps_its_first_row_though_another_column_is_empty_there(tmp_path):
    series, _ = read_load(tmp_path, "pv,load\n,2\n0.5,3\n0.7,4\n", column="load")
    assert series.tolist() == [2, 3, 4]


def quarter_hours(layout):
    """Return ten days of a load in one of the layouts, and the keys that read it."""
    load = timed(10 + np.arange(960) % 96 / 8, 15, "2019-05-01").rename("load")
    if layout == "counter":
        return load.cumsum() / 4, {"cumulative": True, "unit": "kWh"}
    if layout == "off the grid":
        load.index = load.index.where(np.arange(960) != 900, load.index + pd.Timedelta("4min"))
    return load, {"unit": "kW"}


LAYOUTS = pytest.mark.parametrize("layout", ["even", "off the grid", "counter"])


@LAYOUTS
@pytest.mark.parametrize("step_minutes", [None, 60])
@pytest.mark.parametrize("lost", [np.arange(200, 500), np.arange(1, 900, 3)], ids=["one", "many"])
def test_at_most_a_fifth_is_filled(tmp_path, layout, step_minutes, lost):
    load, keys = quarter_hours(layout)
    text = load.drop(load.index[lost]).to_csv()
    with pytest.raises(jg.InputError, match=r"300 of 960 values are missing.*at most 20%"):
        read_load(tmp_path, text, max_gap_hours=100, step_minutes=step_minutes, **keys)


@LAYOUTS
def test_every_filled_value_is_counted(tmp_path, layout):
    load, keys = quarter_hours(layout)
    text = load.drop(load.index[[7, *range(200, 240)]]).to_csv()
    series, warnings = read_load(tmp_path, text, max_gap_hours=10, **keys)
    if layout == "counter":
        assert "41 readings are missing in 2 places" in warnings
    else:
        assert "filled 41 missing values in 2 gaps" in warnings
        np.testing.assert_allclose(series.iloc[:800], load.iloc[:800])


def test_a_logger_that_changes_its_step_has_no_gaps(tmp_path):
    load, keys = quarter_hours("even")
    hourly_later = load[(np.arange(960) < 480) | (load.index.minute == 0)]
    series, warnings = read_load(tmp_path, hourly_later.to_csv(), **keys)
    assert "uneven" in warnings and "missing" not in warnings
    np.testing.assert_allclose(series, hourly_later.resample("15min").ffill())


@pytest.mark.parametrize(
    ("missing", "outcome", "density_kg_m3"), [(4, "are filled", 1.088), (8, "ignores", 1.225)]
)
def test_missing_pressures_are_counted(tmp_path, missing, outcome, density_kg_m3):
    weather = pd.DataFrame({"wind_speed": timed([6.0] * 24), "temp_air": 15.0, "pressure": 900.0})
    weather.iloc[3 : 3 + missing, 2] = np.nan
    weather.to_csv(tmp_path / "weather.csv", index_label="time")
    curve = {"speed_m_s": [0, 10], "power_kw": [0, 10]}
    study = jg.load(
        {
            "load": {"power": timed([10.0] * 24)},
            "weather": {"file": tmp_path / "weather.csv"},
            "wind": {"kw": 10, "power_curve": curve},
        }
    )
    messages = [text for text in study.check()["warnings"] if "pressure" in text]
    assert f"{missing} of 24" in messages[0] and outcome in messages[0]
    wind_kw = study.simulate().series["wind_kw"]
    np.testing.assert_allclose(wind_kw, 6 * (density_kg_m3 / 1.225) ** (1 / 3), rtol=1e-3)
