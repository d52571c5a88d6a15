"""Random realisations, and the statistics of metrics over them."""

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.engine import plans
from jaxgrid.kernels.loop.statistics import Statistic
from tests.helpers import assert_alike, changed, timed, village

PRICE = {"distribution": "lognormal", "mean": 1.5, "sd": 0.5}


def diesel_only(**uncertainty):
    return {
        "load": {"power": np.full(24, 10.0)},
        "diesel": {"kw": 20, "idle_litres_per_kw_hour": 0, "litres_per_kwh": 0.25},
        "uncertainty": uncertainty,
    }


@pytest.mark.parametrize(
    ("name", "high_is_bad", "expected"),
    [
        ("x", True, np.mean),
        ("x_p90", True, lambda v: np.quantile(v, 0.9)),
        ("x_p2.5", False, lambda v: np.quantile(v, 0.025)),
        ("x_cvar90", True, lambda v: np.sort(v)[-20:].mean()),
        ("x_cvar90", False, lambda v: np.sort(v)[:20].mean()),
        ("x_worst", True, np.max),
        ("x_se", True, lambda v: v.std(ddof=1) / 200**0.5),
    ],
)
def test_statistics_equal_those_of_numpy(name, high_is_bad, expected):
    values = np.random.default_rng(0).normal(5, 2, 200).astype("f4")
    assert Statistic.named(name).of(values, high_is_bad) == pytest.approx(expected(values), 1e-5)


def test_a_bootstrap_error_matches_the_scatter_and_infinities_make_no_nan():
    values = np.random.default_rng(0).normal(size=(100, 2000)).astype("f4")
    scatter = float(Statistic.named("x_p75").of(values, True).std())
    assert Statistic.named("x_p75_se").of(values, True).mean() == pytest.approx(scatter, 0.1)
    values = np.array([1, 2, np.inf], "f4")
    results = [Statistic.named(n).of(values, True) for n in ("x_p50", "x_p60", "x", "x_p50_se")]
    assert results == [2, np.inf, np.inf, np.inf]


def test_a_distribution_reaches_the_metrics_and_all_designs_share_its_draws():
    study = jg.load(diesel_only(realisations=4000, distributions={"diesel": {"fuel_price": PRICE}}))
    results = study.evaluate(
        {"diesel.litres_per_kwh": [0.25, 0.5]}, ["lcoe", "lcoe_se", "lcoe_p50"]
    )
    assert results["lcoe"][0] == pytest.approx(0.25 * 1.5, abs=3 * results["lcoe_se"][0])
    assert results["lcoe_se"][0] == pytest.approx(0.25 * 0.5 / 4000**0.5, rel=0.05)
    assert results["lcoe_p50"][0] == pytest.approx(0.25 * 1.5 / (1 + 1 / 9) ** 0.5, rel=0.02)
    np.testing.assert_allclose(results.iloc[1], 2 * results.iloc[0], rtol=1e-4)
    with pytest.raises(jg.InputError, match="drawn from its distribution"):
        study.evaluate({"diesel.fuel_price": [1]})


def test_each_year_of_a_long_time_series_is_a_realisation():
    load = timed(np.zeros(24 * (366 + 365 + 365)), start="2020")
    load[:] = load.index.year - 2019
    study = jg.load({"load": {"power": load}, "uncertainty": {"weather": "years"}})
    assert [study.simulate({}, r).metrics["unmet_kwh"] / 8760 for r in range(3)] == [1, 2, 3]
    assert study.evaluate({}, ["unmet_kwh", "unmet_kwh_worst"]).iloc[0].tolist() == [17520, 26280]


def test_blocks_keep_the_season_the_hour_and_the_link_between_series():
    hours = np.arange(8760.0)
    tables = {"load": {"power": hours}, "pv": {"kw": 8760, "profile": hours / 8760}}
    study = jg.load(tables | {"uncertainty": {"weather": "blocks", "window_days": 10}})
    first, second = (study.simulate({}, r).series for r in range(2))
    np.testing.assert_allclose(first["pv_kw"], first["load_kw"], rtol=1e-6)
    shift = ((first["load_kw"] - hours + 4380) % 8760 - 4380) / 24
    assert set(shift) <= set(range(-10, 11)) and shift.nunique() > 10
    assert (shift.groupby(hours // 168).nunique() == 1).all()
    assert not first.equals(second)


def test_a_front_is_judged_on_fresh_draws():
    size = {"distribution": "uniform", "min": 0.5, "max": 1, "relative": True}
    scenario = diesel_only(
        realisations=8, fresh_realisations=400, distributions={"diesel.kw": size}
    )
    scenario["diesel"] |= {"kw": {"min": 0, "max": 30}, "capex_per_kw": 1}
    scenario["search"] = {
        "minimize": ["capex", "unmet_share_cvar50"],
        "population": 16,
        "generations": 5,
    }
    study = jg.load(scenario)
    front = study.optimize().front.query("`diesel.kw` > 0")
    np.testing.assert_allclose(front["capex_se"], front["diesel.kw"] / 48**0.5 / 20, rtol=0.1)
    assert (abs(front["capex"] - 0.75 * front["diesel.kw"]) < 3 * front["capex_se"]).all()
    assert not np.allclose(study.evaluate(front[["diesel.kw"]], ["capex"])["capex"], front["capex"])
    assert "unmet_share_cvar50_se" in front


@pytest.mark.slow
@pytest.mark.real_compiler
def test_realisations_run_in_pairs_equal_those_run_one_after_another():
    normal = {"distribution": "normal", "mean": 1, "sd": 0.1, "relative": True}
    drawn = dict.fromkeys(["load.scale", "wind.hub_height_m", "diesel.fuel_price"], normal)
    uncertainty = {"realisations": 21, "weather": "blocks", "distributions": drawn}
    study = jg.load("island-outpost", {"uncertainty": uncertainty})
    many = pd.DataFrame(study._space.random(33, seed=0))[["battery.count", "pv.count"]]
    names = ["annual_cost", "mission_loss_share_p90", "fuel_litres_se"]
    assert plans.runs_in_pairs(13, study._evaluator.inputs)
    assert not plans.runs_in_pairs(len(many), study._evaluator.inputs)
    assert_alike(study.evaluate(many[:13], names), study.evaluate(many, names)[:13])


def test_the_gradient_is_that_of_the_mean_when_realisations_run_in_pairs():
    drawn = {"load.scale": {"distribution": "uniform", "min": 0.5, "max": 1.5}}
    study = jg.load(diesel_only(realisations=300, distributions=drawn))
    litres = study.evaluate({}, ["fuel_litres"])["fuel_litres"][0]
    gradient = study.sensitivity({}, "fuel_litres")["gradient"]
    assert gradient["diesel.litres_per_kwh"] == pytest.approx(litres / 0.25, rel=1e-5)


def test_a_forecast_of_drawn_days_is_the_same_for_few_designs_as_for_many():
    """Few designs run side by side with their realisations, each of which has other days."""
    draws = {"weather": "blocks", "block_days": 1, "realisations": 2}
    scenario = changed(village(8760, minutes=60), {"dispatch.rule": "look_ahead"})
    study = jg.load(scenario | {"uncertainty": draws})
    few, many = (study.evaluate({"pv.kw": [300] * n}, ["fuel_litres"]).iat[0, 0] for n in (1, 99))
    assert few == pytest.approx(many, rel=1e-5)
