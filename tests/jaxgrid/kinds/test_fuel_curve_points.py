"""The points of a fuel curve as paths, for designs, ranges, draws and gradients."""

import copy
import json

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from tests import reference_named
from tests.helpers import cli, named_village, timed

SHARES, LITRES = [0.25, 0.5, 0.75, 1], [10.0, 16, 23, 31]
POINTS = [f"diesel.fuel_curve.litres_per_hour[{index}]" for index in range(4)]
LOAD_KW = np.linspace(5, 100, 24)
GENSET = {
    "load": {"power": timed(LOAD_KW)},
    "diesel": {
        "kw": 100,
        "fuel_price": 1,
        "fuel_curve": {"load_share": SHARES, "litres_per_hour": LITRES},
    },
}


def hourly_litres(litres):
    """The fuel of `GENSET` in each hour, if its curve has these points."""
    idle = max(2 * litres[0] - litres[1], 0)
    return np.interp(LOAD_KW / 100, [0, *SHARES], [idle, *litres])


def yearly_litres(litres):
    return 8760 * hourly_litres(litres).mean()


def test_a_design_sets_any_points_and_the_others_stay():
    study = jg.load(GENSET)
    first, third = [10, 12, 3], [23, 30, 16]  # a first point of 3 leaves no fuel at no load
    table = study.evaluate({POINTS[0]: first, POINTS[2]: third}, ["fuel_litres"])
    expected = [yearly_litres([a, 16, c, 31]) for a, c in zip(first, third, strict=True)]
    np.testing.assert_allclose(table["fuel_litres"], expected, rtol=1e-5)
    run = study.simulate({POINTS[1]: 20})
    litres = run.series["diesel_litres_per_hour"]
    np.testing.assert_allclose(litres, hourly_litres([10, 20, 23, 31]), atol=1e-4)


def test_the_gradient_by_each_point_is_that_of_the_interpolation():
    table = jg.load(GENSET).sensitivity(dict(zip(POINTS, LITRES, strict=True)), "fuel_litres")
    expected = [yearly_litres(LITRES + step) - yearly_litres(LITRES) for step in np.eye(4)]
    np.testing.assert_allclose(table.loc[POINTS, "gradient"], expected, rtol=1e-4)


def test_a_draw_replaces_a_point_or_scales_it():
    narrow = {"distribution": "normal", "sd": 0}
    drawn = {POINTS[1]: narrow | {"mean": 18}, POINTS[3]: narrow | {"mean": 1.2, "relative": True}}
    study = jg.load(GENSET | {"uncertainty": {"realisations": 2, "distributions": drawn}})
    litres = study.evaluate({}, ["fuel_litres"])["fuel_litres"].item()
    assert litres == pytest.approx(yearly_litres([10, 18, 23, 37.2]), rel=1e-5)


def test_an_override_sets_a_point_or_a_part_of_its_range():
    span = {"min": 14, "max": 18}
    assert jg.load(GENSET, {POINTS[1]: span}).variables == {POINTS[1]: (14, 18)}
    listed = {"diesel.fuel_curve.litres_per_hour": [10, span, 23, 31], f"{POINTS[1]}.max": 20}
    assert jg.load(GENSET, listed).variables == {POINTS[1]: (14, 20)}
    assert jg.load(GENSET).variables == {} and LITRES[1] == 16


def drawn_from(low, high):
    uniform = {"distribution": "uniform", "min": low, "max": high}
    return {"uncertainty.distributions": {POINTS[1]: uniform}}


@pytest.mark.parametrize(
    ("overrides", "design", "message"),
    [
        ({}, {POINTS[1]: [16, 24]}, r"row 2: .*hour\[1\] \(24\) is above .*hour\[2\] \(23\)"),
        ({}, dict.fromkeys(POINTS, 0), r"hour\[3\]: 0 must lie between 0.001"),
        ({}, {POINTS[0]: -1}, "-1 must lie between 0"),
        ({}, {"diesel.fuel_curve.litres_per_hour[4]": 40}, "unknown path"),
        ({}, {"diesel.fuel_curve.load_share[0]": 0.3}, "unknown path"),
        ({POINTS[1]: {"min": 9, "max": 18}}, {}, r"hour\[0\] \(10\) is above .*hour\[1\] \(9\)"),
        ({POINTS[1]: 5}, {}, "never fall"),
        ({"diesel.fuel_curve.litres_per_hour[4]": 40}, {}, r"to litres_per_hour\[3\] can be set"),
        ({"diesel.fuel_curve.load_share[0]": 0.3}, {}, r"can't set load_share\[0\]"),
        (drawn_from(15, 30), {}, r"in some realisations: .*hour\[1\] .* is above"),
        (drawn_from(15, 20), {POINTS[2]: 17}, r"in some realisations: .*hour\[1\] .* is above"),
    ],
)
def test_nothing_can_make_the_curve_invalid(overrides, design, message):
    with pytest.raises(jg.InputError, match=message):
        jg.load(GENSET, overrides).evaluate(design, ["fuel_litres"])


def test_the_bound_refuses_a_range_on_a_point_by_name():
    with pytest.raises(jg.InputError, match=r"litres_per_hour\[1\] is a range"):
        jg.load(GENSET, {POINTS[1]: {"min": 14, "max": 18}}).bound("npc")


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["battery_first", "cycle_charging"])
def test_the_thriftiest_gensets_follow_each_design_s_curve(rule):
    scenario = named_village(96, rule=rule, commitment="thriftiest")
    curves = np.array([[3, 7, 11.5, 17], [0.5, 2, 6, 9], [9, 15, 16, 30]])
    paths = [f"diesel.big.fuel_curve.litres_per_hour[{index}]" for index in range(4)]
    table = jg.load(scenario | {"precision": "float64"}).evaluate(
        pd.DataFrame(curves, columns=paths), ["diesel.big.hours", "diesel.big.fuel_litres"]
    )
    assert table["diesel.big.hours"].nunique() == 3
    for curve, row in zip(curves, table.to_numpy(), strict=True):
        stated = copy.deepcopy(scenario)
        stated["diesel"][0]["fuel_curve"]["litres_per_hour"] = curve
        series = reference_named.series(stated)
        hours, litres = series["diesel.big.units"].mean(), 2 * series["diesel.big.litres"].mean()
        assert row == pytest.approx([8760 * hours, 8760 * litres])


@pytest.mark.slow
def test_foresight_follows_the_design_s_curve():
    convex = [10, 17, 25, 40]
    run = jg.load(GENSET).simulate(dict(zip(POINTS, convex, strict=True)), foresight=True)
    np.testing.assert_allclose(run.tables["foresight"]["fuel_litres"], yearly_litres(convex), 1e-4)


@pytest.mark.slow
def test_a_search_of_a_point_is_stored_reported_and_read_again(tmp_path):
    scenario = tmp_path / "genset.toml"
    scenario.write_text(
        f"load.power = {LOAD_KW.tolist()}\n[diesel]\nkw = 100\nfuel_price = 1\n"
        f"[diesel.fuel_curve]\nload_share = {SHARES}\n"
        "litres_per_hour = [{ min = 9, max = 12 }, 16, 23, 31]\n"
        "[search]\nminimize = ['npc']\npopulation = 8\ngenerations = 2\n"
    )
    out = tmp_path / "run"
    search = "optimize", scenario, "--set", f"{POINTS[2]}={{min=20,max=25}}", "--out", out
    assert f"{POINTS[2]} is a range" in cli(*search).stderr
    assert cli(*search, "--resume").exit_code == 0
    assert "fuel at point 3" in (out / "report.html").read_text()
    stored = json.loads((out / "run.json").read_text())["scenario"]["diesel"]["fuel_curve"]
    assert stored["litres_per_hour"] == [{"min": 9, "max": 12}, 16, {"min": 20, "max": 25}, 31]
    again = cli("evaluate", scenario, out / "front.csv", "--out", tmp_path / "again.csv")
    assert again.exit_code == 0
    best = pd.read_csv(tmp_path / "again.csv").iloc[0]
    expected = yearly_litres([best[POINTS[0]], 16, best[POINTS[2]], 31])
    assert best["fuel_litres"] == pytest.approx(expected, rel=1e-4)
