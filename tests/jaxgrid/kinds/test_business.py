"""The baseline, what a search may do with it, and the errors and warnings about it."""

import numpy as np
import numpy_financial as npf
import pandas as pd
import pytest

import jaxgrid as jg
from tests.helpers import SITE, ageing_village, cli

WITHOUT_PV = {"baseline": {"pv.kw": 0, "battery": {"kwh": 0}}}


def note_of(run, title):
    return next(item.note for item in run._sheets["the design"] if item.title == title)


def test_returns_are_those_of_the_two_cash_flows():
    study, design = jg.load(SITE, WITHOUT_PV), {"pv.kw": 40, "battery.kwh": 60}
    run, alone = study.simulate(design), study.simulate(dict.fromkeys(design, 0))
    income = alone.tables["cash_flow"] - run.tables["cash_flow"]
    paid = income.iloc[:, :5].sum(axis=1)
    assert run.metrics["saving"] == pytest.approx(alone.metrics["npc"] - run.metrics["npc"])
    assert run.metrics["irr"] == pytest.approx(npf.irr(paid), rel=1e-4)
    for name, cumulative in (("", paid.cumsum()), ("discounted_", income["present_to_date"])):
        expected = np.interp(0, cumulative[:8], range(8))
        assert run.metrics[f"{name}payback_years"] == pytest.approx(expected, rel=1e-4)
    assert f"rate of return is {run.metrics['irr']:.1%}" in note_of(run, "Against the baseline")
    assert [alone.metrics[name] for name in ("saving", "irr", "payback_years")] == [0, -1, 0]


@pytest.mark.slow
def test_a_size_does_not_change_the_baseline_but_a_price_does():
    study = jg.load(SITE, WITHOUT_PV)
    designs = {"diesel.kw": [12, 60, 12], "diesel.fuel_price": [1, 1, 2]}
    baseline_npc = study.evaluate(designs, ["npc", "saving"]).sum(axis=1)
    expected = study.evaluate(
        {"pv.kw": 0, "battery.kwh": 0} | {"diesel.fuel_price": [1, 1, 2]}, ["npc"]
    )["npc"]
    np.testing.assert_allclose(baseline_npc, expected, rtol=1e-5)


@pytest.mark.slow
def test_the_baseline_sees_the_designs_draws():
    draws = {"distributions": {"load.scale": {"distribution": "uniform", "min": 0.5, "max": 1}}}
    study = jg.load(SITE, WITHOUT_PV | {"uncertainty": draws | {"realisations": 4}})
    for size in (2, 70):  # with the realisations along the batch axis, and one after another
        metrics = study.evaluate(
            {"pv.kw": np.zeros(size), "battery.kwh": 0}, ["saving_worst", "npc"]
        )
        assert (metrics["saving_worst"].abs() < 1e-5 * metrics["npc"]).all()


def test_a_design_that_never_pays_back_says_so(tmp_path):
    expensive = ["--set", "pv.capex_per_kw=1e6", "--set", 'baseline={"pv.kw" = 0}']
    result = cli("simulate", SITE, *expensive, "--set", "project.currency=<EUR>", "--out", tmp_path)
    lines = {" ".join(line.split()) for line in result.stdout.splitlines()}
    assert {"payback_years (years) never"} <= lines and "npc (<EUR>)" in result.stdout
    page = (tmp_path / "report.html").read_text()
    assert "It never pays back" in page and "&lt;EUR&gt;" in page and "<EUR>" not in page
    assert jg.load_result(tmp_path).metrics["payback_years"] == np.inf


def test_a_baseline_of_gensets_is_compared_as_it_stands():
    fleet = {"diesel.count": 3, "diesel.kw": 9, "baseline": {"alone": "diesel"}}
    run = jg.load(SITE, fleet).simulate()
    assert "27 kW (3 x 9 kW)" in note_of(run, "Against the baseline")


def test_a_grant_is_at_most_the_investment():
    study = jg.load(SITE, {"project.grant": 0})
    metrics = study.evaluate({"project.grant": [0, 1000, 1e9]}, ["npc", "capex"])
    assert list(metrics["npc"][0] - metrics["npc"]) == pytest.approx(
        [0, 1000, metrics["capex"][0]], abs=0.1
    )


@pytest.mark.slow
def test_a_limit_on_unmet_load_holds_in_the_worst_year_and_the_front_has_every_year(tmp_path):
    study = jg.load(SITE, {"load.growth_rate": 0.05, "diesel.kw": {"min": 0, "max": 60}})
    limits = {"unmet_share": {"max": 0.02}}
    search = {"population": 32, "generations": 20, "sample_years": 4, "limits": limits}
    front = study.optimize(minimize="npc", **search).front
    assert 0.005 < front["unmet_share_worst_year"].max() <= 0.02
    pd.testing.assert_frame_equal(study.evaluate(front), front[list(study.metrics)], rtol=1e-5)
    run = study.simulate(front.iloc[0])
    run.save(tmp_path)
    pd.testing.assert_frame_equal(jg.load_result(tmp_path).years, run.years, check_index_type=False)
    assert "years" in run.figures()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pv.install_year": 15}, r"pv.install_year \(15\) is beyond the project's end"),
        ({"pv.install_year": {"min": 1, "max": 20}}, "beyond the project's end"),
        ({"wind.age_years": 13}, r"wind.age_years \(13\) is above wind.life_years"),
        ({"wind.age_years": 2009}, "wind.age_years: 2009 must lie between 0 and 100"),
        ({"diesel.used_hours": 1e5}, "diesel.used_hours .* is above diesel.life_hours"),
        ({"load.growth_rate": 5}, "load.growth_rate.*write 0.05 for 5%"),
        ({"pv.fade_rate": 0.5}, "write 0.005 for 0.5%"),
        ({"baseline": {"pv.kww": 0}}, "baseline: unknown path 'pv.kww'; did you mean 'pv.kw'"),
        ({"baseline": {"pv.kw": -1}}, "baseline: pv.kw: -1 must be at least 0"),
        ({"baseline": {}}, "baseline: it is empty"),
        (
            WITHOUT_PV | {"converter.kw": {"min": 0, "max": 9}},
            "could gain by making the baseline worse",
        ),
        ({"wind.count": {"min": 0, "max": 9}}, "is there already and costs nothing"),
        ({"wind.install_year": 2}, "give only one of"),
        ({"battery.install_with": "wind"}, "battery.install_with: unknown component"),
        ({"load.year_factors": [1, 2]}, "growth_rate has no effect beside year_factors"),
        (
            {"load.year_factors": [1, 2], "load.growth_rate": None},
            "one for each of the project's 14",
        ),
        ({"battery.used_cycles": 5}, "no effect without age_years; remove it"),
        ({"kind": "operation", "project": None}, "is for a sizing study"),
    ],
)
def test_refusals_name_the_cause(changes, message):
    with pytest.raises(jg.InputError, match=message):
        jg.load(ageing_village(24), changes)


def test_a_missing_table_or_key_is_named():
    study = jg.load(SITE)
    with pytest.raises(jg.InputError, match=r"irr needs \[baseline\]"):
        study.evaluate({}, ["irr"])
    with pytest.raises(jg.InputError, match="growth_rate can vary only if the scenario has it"):
        study.evaluate({"load.growth_rate": 0.1})
    with pytest.raises(jg.InputError, match=r"project\.years: 30 must lie between 1 and 14"):
        jg.load(ageing_village(24)).evaluate({"project.years": 30})
