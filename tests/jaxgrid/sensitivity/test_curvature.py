"""Second derivatives and interactions, against closed forms."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.sensitivity.charts import chart_of
from tests.helpers import cli

# The load is spread evenly from 0 to 100 x scale kW, and PV gives its rating p all the time. The
# genset then makes 8760 x (100 x scale - p)^2 / (200 x scale) kWh a year.
RAMP = {
    "load": {"power": np.arange(0.05, 100, 0.1)},
    "pv": {"kw": {"min": 0, "max": 100, "default": 50}, "profile": np.ones(1000)},
    "diesel": {"kw": 200.0},
}
PATHS = ["pv.kw", "load.scale"]


def test_the_hessian_of_a_piecewise_linear_metric_is_that_of_its_curve():
    study = jg.load(RAMP)
    with warnings.catch_warnings(action="error", category=jg.InputWarning):
        table = study.curvature({}, "diesel_kwh", paths=PATHS)
    expected = 87.6 * np.array([[1, -50], [-50, 2500]])
    np.testing.assert_allclose(table.loc[PATHS, PATHS], expected, rtol=0.015)
    assert table.attrs["value"] == pytest.approx(8760 * 12.5, 1e-4)
    chart = chart_of(table)
    bars = dict(zip(chart.x, chart.traces[0].y, strict=True))
    assert bars == pytest.approx({"pv.kw with load.scale": -2, "pv.kw": 1, "load.scale": 1}, 0.015)
    assert len(jg.plot(table).axes) == 1


def test_the_default_is_the_ranges_and_a_limit_moves_the_points_inwards():
    table = jg.load(RAMP).curvature({"pv.kw": 0}, "diesel_kwh")
    assert list(table.index) == ["pv.kw"] and table.iloc[0, 0] == pytest.approx(87.6, 0.02)


def test_a_linear_metric_has_no_curvature_and_a_product_has_an_interaction():
    paths = ["pv.capex_per_kw", "pv.kw"]
    table = jg.load(RAMP).curvature({"pv.capex_per_kw": 1234.5}, "capex", paths=paths)
    np.testing.assert_allclose(table, [[0, 1], [1, 0]], rtol=1e-4)


def test_a_kink_gets_a_warning():
    flat = RAMP | {"load": {"power": np.full(1000, 52.0)}}
    with pytest.warns(jg.InputWarning, match="changes with the length of the step, for pv.kw"):
        jg.load(flat).curvature({"pv.kw": 47}, "diesel_kwh")


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"step": 10}, "at most 0.5, not 10"),
        ({}, {"step": 0}, "above 0"),
        ({"pv.kw": 50}, {}, "no number is a range"),
        ({"utility": {"import_kw": 5, "price": 1}}, {"paths": ["utility.count"]}, "three values"),
    ],
)
def test_wrong_requests_are_refused(changes, options, message):
    with pytest.raises(jg.InputError, match=message):
        jg.load(RAMP, changes).curvature({}, "diesel_kwh", **options)


def test_the_command_writes_the_matrix(tmp_path):
    paths = "--path", "diesel.fuel_price", "--path", "load.scale"
    ask = "sensitivity", "island-day", "--metric", "total_cost", "--curvature", *paths
    printed = json.loads(cli(*ask, "--json", "--out", tmp_path).stdout)
    stored = pd.read_csv(tmp_path / "curvature.csv", index_col="path")
    np.testing.assert_allclose(pd.DataFrame(printed["curvature"]), stored, rtol=1e-5)
    assert stored.loc["diesel.fuel_price", "load.scale"] > 0
    assert (tmp_path / "curvature.png").exists() and "Second derivatives" in cli(*ask).stdout
