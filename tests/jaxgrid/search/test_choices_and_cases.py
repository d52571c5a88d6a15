"""Variables with steps or choices, `[cases]`, and commands that start from a run's pick."""

import itertools
import json
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.algorithms import ALGORITHMS, SINGLE_OBJECTIVE
from jaxgrid.readers.scenario import locate_example
from tests.helpers import SITE, changed, cli, compilations, timed, village

RULES = ["diesel_first", "battery_first", "cycle_charging"]
LISTED_SIZES = {
    "pv.kw": {"min": 0.5, "max": 40, "step": 3.3, "default": 3.8},
    "battery.kwh": {"choices": [0, 4.8, 13.5, 29], "default": 4.8},
}
PV_KW = np.round(0.5 + 3.3 * np.arange(12), 9)


def has_only_listed_sizes(table):
    return table["pv.kw"].isin(PV_KW).all() and table["battery.kwh"].isin([0, 4.8, 13.5, 29]).all()


@pytest.fixture(scope="module")
def listed_study():
    study = jg.load(SITE, LISTED_SIZES)
    return study, study.sweep({"pv.kw": None, "battery.kwh": None}, ["npc"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nsga2", "mode", "de", "cma-es"])
def test_a_search_finds_the_best_size_that_can_be_bought(name, listed_study):
    study, all_designs = listed_study
    assert (
        name in ALGORITHMS
        and len(all_designs) == 48
        and has_only_listed_sizes(all_designs.reset_index())
    )
    goals = ["npc", "fuel_litres"][: 1 if name in SINGLE_OBJECTIVE else 2]
    front = study.optimize(algorithm=name, minimize=goals, population=24, generations=12).front
    assert has_only_listed_sizes(front)
    assert front["npc"].min() == pytest.approx(all_designs["npc"].min(), rel=1e-6)


def test_refinement_keeps_to_steps():
    study = jg.load(SITE, {"pv.kw": LISTED_SIZES["pv.kw"], "search.minimize": ["npc"]})
    refined = study.refine(8, steps=5)
    assert refined["pv.kw"].isin(PV_KW).all() and refined["battery.kwh"].mod(1).any()


@pytest.mark.slow
def test_a_word_is_a_choice_like_any_other(tmp_path):
    scenario = changed(village(48), {"pv.kw": {"choices": [0, 120]}})
    study = jg.load(scenario, {"dispatch.rule": {"choices": RULES}})
    in_one_batch = study.evaluate({"dispatch.rule": RULES, "pv.kw": 120}, ["fuel_litres"])[
        "fuel_litres"
    ]
    alone = [
        jg.load(scenario, {"dispatch.rule": rule}).evaluate({"pv.kw": [120]}, ["fuel_litres"])
        for rule in RULES
    ]
    assert in_one_batch.tolist() == pytest.approx(
        pd.concat(alone)["fuel_litres"].tolist(), rel=1e-5
    )
    study.optimize(minimize="fuel_litres", population=16, generations=3, out=tmp_path)
    assert jg.load_result(tmp_path).front["dispatch.rule"].tolist() == [
        RULES[in_one_batch.argmin()]
    ]
    with pytest.raises(jg.InputError, match="look_ahead"):
        study.evaluate({"dispatch.rule": ["look_ahead"], "pv.kw": 0})


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"pv.kw.step": 50}, "pv.kw: step 50 fits no value"),
        ({"pv.kw": {"choices": []}}, "pv.kw: choices needs a list of at least one"),
        ({"dispatch.rule": {"choices": ["best"]}}, "rule 'best'"),
        ({"cases": {"pv.kw": [1, 2]}}, "pv.kw is a design variable"),
        ({"cases": {"diesel.fuel_price": [1, -2]}}, "diesel.fuel_price.*at least 0"),
        (
            {"cases": {path: list(range(1, 41)) for path in ("diesel.kw", "load.scale")}},
            "1,600 cases; the limit is 1,000",
        ),
    ],
)
def test_wrong_steps_choices_and_cases_are_refused(changes, cause):
    with pytest.raises(jg.InputError, match=cause):
        jg.load(SITE, changes)


PRICES = {"diesel.fuel_price": [0.05, 0.3, 2.0], "pv.capex_per_kw": [500, 4000]}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    shutil.copy(SITE, folder)
    overrides = LISTED_SIZES | {
        "cases": PRICES,
        "name": "=1+1",
        "baseline": {"alone": "diesel"},
        "battery.capex_per_kwh": 4000,
    }
    study = jg.load(folder / "site.toml", overrides)
    result = study.optimize(minimize=["npc", "fuel_litres"], out=folder / "run", population=32)
    return study, result, folder / "run"


@pytest.mark.slow
def test_each_case_has_its_best_design_and_one_design_has_the_least_regret(run):
    study, result, folder = run
    designs = pd.DataFrame(itertools.product(PV_KW, [0, 4.8, 13.5, 29]), columns=list(LISTED_SIZES))
    cases = pd.read_csv(folder / "cases.csv")
    assert cases[list(PRICES)].to_numpy().tolist() == list(
        map(list, itertools.product(*PRICES.values()))
    )
    npc = np.array([
        study.evaluate(designs.assign(**case), ["npc"])["npc"]
        for case in cases[list(PRICES)].to_dict("records")
    ])  # fmt: skip
    assert cases["npc"].tolist() == pytest.approx(npc.min(axis=1), rel=1e-6)
    assert has_only_listed_sizes(cases) and cases["system"].nunique() > 1
    regret = (npc - npc.min(axis=1, keepdims=True)).max(axis=0)
    assert result.cases["regret"].max() == pytest.approx(regret.min(), rel=1e-4)
    assert jg.load(folder, pick="least regret").simulate().design == pytest.approx(
        designs.loc[regret.argmin()].to_dict()
    )
    page = (folder / "report.html").read_text("utf-8")
    assert "Which system wins where" in page and "breaks even" in page and "regrets least" in page


@pytest.mark.slow
def test_other_values_of_the_cases_compile_nothing(run):
    other = {path: [2 * value for value in values] for path, values in PRICES.items()}
    study = jg.load(SITE, LISTED_SIZES | {"cases": other, "baseline": {"alone": "diesel"}})
    with compilations() as compiled:
        study.optimize(minimize=["npc", "fuel_litres"], population=32)
    # A front of another length compiles an operation or two.
    assert all(
        event["fun_name"] in ("jit(broadcast_in_dim)", "jit(multiply)") for event in compiled
    )


@pytest.mark.slow
def test_commands_go_on_from_a_pick_and_name_it(run, tmp_path):
    _, result, folder = run
    last = len(result.front) - 1
    for pick, row in (("cheapest", 0), ("lowest fuel_litres", last), (1, 1)):
        printed = json.loads(cli("simulate", folder, "--pick", pick, "--json").stdout)
        assert printed["metrics"]["npc"] == pytest.approx(result.front["npc"][row], rel=1e-5)
        assert str(pick) in printed["about"]
    swept = cli("sensitivity", folder, "--pick", last, "--metric", "npc",
                "--sweep", "diesel.fuel_price=1:2:2", "--out", tmp_path)  # fmt: skip
    assert f"row {last} of the front" in swept.stdout
    assert f"row {last} of the front" in (tmp_path / "report.html").read_text("utf-8")
    assert jg.load_result(tmp_path)["npc"].iloc[0] == pytest.approx(result.front["npc"][last], 1e-5)
    for pick, cause in (("best ever", "pick 'best ever'"), (999, "no row 999")):
        refused = cli("simulate", folder, "--pick", pick)
        assert refused.exit_code == 2 and cause in refused.stderr
    flow = pd.read_csv(folder / "cash_flow_lowest_npc.csv")
    assert flow["present_to_date"].iloc[-1] == pytest.approx(result.front["npc"][0], rel=1e-5)
    fuel = pd.read_csv(folder / "series_lowest_fuel_litres.csv")["diesel_kw"].mean() * 8760
    assert fuel == pytest.approx(result.front["diesel_kwh"][last], rel=1e-4)


@pytest.mark.slow
def test_the_workbook_has_the_runs_numbers_and_treats_no_text_as_a_formula(run):
    _, result, folder = run
    book = openpyxl.load_workbook(folder / "results.xlsx")
    assert book.sheetnames == ["Summary", "Assumptions", "Front", "Costs", "Cash flow", "Cases"]
    assert (book["Summary"]["A1"].value, book["Summary"]["A1"].data_type) == ("=1+1", "s")
    sheets = pd.read_excel(folder / "results.xlsx", None)
    assert sheets["Front"]["npc"].tolist() == pytest.approx(result.front["npc"].tolist())
    totals = sheets["Costs"].groupby("design")["total"].sum()
    assert totals["lowest npc"] == pytest.approx(result.front["npc"][0], rel=1e-5)


@pytest.mark.parametrize("scale", [0.01, 1000])
def test_init_scales_its_ranges_to_the_load(scale, tmp_path):
    load = timed(np.random.default_rng(0).uniform(20, 60, 8760) * scale)
    load.rename("Load (kW)").to_csv(file := tmp_path / "my load.csv")
    weather = locate_example("sand-point")[1]["703165TY.csv"]
    command = ("init", tmp_path / "site", "--load", file, "--weather", weather)
    assert cli(*command).exit_code == 0 and cli(*command).exit_code == 2
    with pytest.warns(jg.InputWarning, match="placeholders"):
        study = jg.load(tmp_path / "site" / "site.toml")
    assert list(study.variables) == ["pv.kw", "wind.count", "battery.kwh", "diesel.kw"]
    assert 1.2 <= study.variables["diesel.kw"][1] / load.max() <= 3
    assert 48 <= study.variables["battery.kwh"][1] / load.mean() <= 120
    assert study._evaluator.scenario.search.limits["unmet_share"].max == 0.001


@pytest.mark.slow
def test_an_examples_name_is_the_example_beside_a_run_of_that_name(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(run[2], "clinic")
    assert "Stored" not in repr(jg.load("clinic")) and "=1+1" not in repr(jg.load("clinic"))
    shutil.copy(SITE, ".")
    assert "=1+1" in repr(jg.load("clinic", pick=0)) and "=1+1" in repr(jg.load("./clinic"))
