"""The search over `[sites]`, its run and its report."""

import json
import signal
from unittest import mock

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.engine import batch, plans
from jaxgrid.engine.draw_sets import DrawSets
from jaxgrid.engine.site_batch import SiteBatch
from jaxgrid.readers.scenario import locate_example
from jaxgrid.results.goals import Goals
from jaxgrid.search import checkpoint
from jaxgrid.search.side_by_side import SideBySide
from jaxgrid.search.site_ranking import build_order
from jaxgrid.search.site_tidying import tidied
from jaxgrid.search.tidying import Sizes, zero_useless_sizes
from tests.helpers import cli
from tests.jaxgrid.engine.test_hosts import ended, start_pair
from tests.jaxgrid.results.test_report import visit  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::jaxgrid.InputWarning")

SCENARIO = """
name = "Coast"
sites = { file = "data/table.csv", notes = ["ward"], budget = 9000 }
pv = { kw = { min = 0, max = 20 }, capex_per_kw = 900, profile = { file = "data/sun.csv" } }
diesel = { kw = { min = 0, max = 10 }, capex_per_kw = 500, fuel_price = 1.2 }
search = { minimize = "lcoe", limits = { unmet_share = { max = 0.01 } }, generations = 40 }
"""
NAMES = ['=1+1, "Süd"', "</script><b>../x", "NA", "short", "fixed"]
SCALES = [1, 1e4, 1e-2, 1, 1]
TABLE = {
    "site": NAMES,
    "ward": ["@a", "", "1.0", "b", "c"],
    "latitude": [1.0, 1.2, 1.4, None, 1.1],
    "longitude": [179.9, -179.8, 179.5, None, 179.7],
    "load.power.file": [f"{number}.csv" for number in range(5)],
    "diesel.fuel_price": [None, 0.4, 2.5, None, None],
    "pv.kw.max": [None, 2e5, 0.2, 1, None],
    "pv.kw.step": [0.5, None, None, None, None],
    "diesel.kw.max": [None, 1e5, 0.1, 1, None],
    "diesel.kw": [None, None, None, None, 8],
    "search.limits.unmet_share.max": [None, 0.05, None, None, None],
}


def write_programme(folder):
    (data := folder / "data").mkdir()
    random = np.random.default_rng(0)
    sun = np.maximum(np.sin((np.arange(48) - 5.5) / 12 * np.pi), 0) * 0.7
    pd.DataFrame({"pv": sun}).to_csv(data / "sun.csv", index=False)
    for number, scale in enumerate(SCALES):
        load = pd.DataFrame({"kW": scale * random.uniform(2, 6, 48)})
        load.to_csv(data / f"{number}.csv", index=False)
    pd.DataFrame(TABLE).to_csv(data / "table.csv", index=False)
    (folder / "coast.toml").write_text(SCENARIO)
    return folder / "coast.toml"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The folder of a finished search, beside its scenario."""
    scenario = write_programme(tmp_path_factory.mktemp("coast"))
    with mock.patch.object(plans, "compiled", side_effect=plans.compiled) as compiled:
        ran = cli("optimize", scenario, "--out", scenario.parent / "run")
    assert ran.exit_code == 0, ran.output
    assert "4 of the 5 sites need" in ran.stdout and "site 'short': no design" in ran.stderr
    programs = {call.args[0] for call in compiled.mock_calls if hasattr(call.args[0], "differing")}
    assert len(programs) == 2  # the search's, and that of all metrics
    return scenario.parent / "run"


def test_each_design_is_the_best_of_a_grid_at_its_site_alone(run):
    sites = jg.load_result(run).sites
    assert list(sites.index) == NAMES and list(sites["ward"]) == TABLE["ward"]
    assert list(sites["within_limits"]) == [1, 1, 1, 0, 1]
    assert sites.loc["short", ["missed_limits", "diesel.kw"]].tolist() == ["unmet_share", 1]
    assert sites.loc["fixed", "diesel.kw"] == 8 and sites["pv.kw"].iloc[0] % 0.5 == 0
    for number in (0, 1, 2, 4):
        row, scale = sites.iloc[number], SCALES[number]
        # The site's scenario is written out here, so that no code of [sites] makes it.
        alone = jg.load(
            run.parent / "coast.toml",
            {
                "sites": None,
                "load.power.file": f"data/{number}.csv",
                "diesel.fuel_price": {1: 0.4, 2: 2.5}.get(number, 1.2),
            },
        )
        pv_kw, diesel_kw = np.meshgrid(np.arange(41) / 2, np.linspace(0, 10, 201))
        designs = {
            "pv.kw": [row["pv.kw"], *scale * pv_kw.ravel()],
            "diesel.kw": [row["diesel.kw"], *scale * np.where(number == 4, 8, diesel_kw).ravel()],
        }
        grid = alone.evaluate(designs, ["lcoe", "unmet_share", "capex", "fuel_litres"])
        np.testing.assert_allclose(row[list(grid)].astype(float), grid.iloc[0], 1e-4, 1e-7)
        limit = 0.05 if number == 1 else 0.01
        assert row["unmet_share"] <= limit * 1.0001
        assert row["lcoe"] <= 1.001 * grid["lcoe"][1:][grid["unmet_share"] <= limit].min()


def test_a_small_site_keeps_its_tolerance_beside_a_large_one(run):
    """The large site takes 0.1 kW for a rounding error, which is more than the small one's load."""
    pair = jg.load(run.parent / "coast.toml")._programme.batch([1, 2], DrawSets())
    unmet_share = pair.run(["unmet_share"], np.arange(2), np.zeros((2, 1, 2)))
    np.testing.assert_allclose(unmet_share, 1, rtol=1e-5)


def test_totals_leave_out_the_infeasible_site_and_follow_the_budget(run):
    result = jg.load_result(run)
    sites, totals = result.sites, result.tables["totals"]
    feasible = sites.drop("short")
    for name in ("capex", "served_kwh", "pv.kw"):
        assert totals.loc["within_limits", name] == pytest.approx(feasible[name].sum())
    lcoe = feasible["annual_cost"].sum() / feasible["served_kwh"].sum()
    assert totals.loc["within_limits", "lcoe"] == pytest.approx(lcoe, rel=1e-5)
    by_merit = (feasible["served_kwh"] / feasible["capex"]).rank(ascending=False)
    assert list(feasible["rank"]) == list(by_merit) and np.isnan(sites.loc["short", "rank"])
    spent = sites["capex"][sites["within_budget"] == 1].sum()
    assert 0 < spent <= 9000 and totals.loc["within_budget", "capex"] == pytest.approx(spent)
    assert (feasible["capex"][feasible["within_budget"] == 0] > 9000 - spent).all()
    assert "\n\"'=1+1" in (run / "sites.csv").read_text("utf-8")
    assert len(result.plot().axes[0].collections) == 3
    with pytest.raises(jg.InputError, match="no picks"):
        result.pick()


def test_the_budget_passes_over_a_site_that_is_too_dear():
    merit, capex = np.array([1, 9, 5, 3, 7]), np.array([2, 1, 9, 4, 4])
    rank, built = build_order(merit, capex, merit < 9, 8)
    np.testing.assert_equal(rank, [4, np.nan, 2, 3, 1])
    assert list(built) == [False, False, False, True, True]


def test_tidying_with_a_look_ahead_gives_the_same_designs_in_fewer_simulations():
    def cost(rows, designs):
        calls.append(len(rows))
        return (10 - designs * worth[rows, None]).sum(axis=2).reshape(1, -1)

    random, calls, goals = np.random.default_rng(0), [], Goals(("lcoe",), (1,), ())
    x, worth = random.choice([0, 1e-6, 1, 2], (40, 3)), random.choice([0, 1, 1, 1], (40, 3))
    sizes = Sizes(np.full((40, 3), 1e-3), random.random((40, 3)) < 0.8)
    expected = zero_useless_sizes(sizes, x, goals, lambda one: cost(np.arange(40), one[:, None]))
    one_by_one, calls = sum(calls), []
    np.testing.assert_equal(tidied(sizes, x, goals, cost), expected)
    assert (expected[x >= 1] == 0).any() and sum(calls) < one_by_one / 2


def test_a_site_opens_as_a_full_run_though_another_sites_file_is_gone(run, tmp_path):
    row, other = jg.load_result(run).sites.iloc[0], run.parent / "data" / "1.csv"
    other.rename(away := tmp_path / "away.csv")
    try:
        ran = cli("simulate", run, "--site", NAMES[0], "--out", tmp_path / "one", "--json")
    finally:
        away.rename(other)
    metrics = json.loads(ran.stdout)["metrics"]
    assert metrics == pytest.approx(row[list(metrics)].to_dict(), rel=1e-4, abs=1e-6)
    assert jg.load(tmp_path / "one")._space.defaults()["pv.kw"] == row["pv.kw"]
    assert "misses the limits" in jg.load(run, site="short")._evaluator.design_from
    assert jg.load(run, site="fixed").variables == {"pv.kw": (0, 20)}


def test_each_site_has_the_audit_and_the_warnings_of_a_run_of_its_own(run):
    result = jg.load_result(run)
    texts = result.sites["warnings"]
    for name, text in texts.items():
        audit = jg.load(run, site=name)._evaluator.view({}).audit()
        assert [cause for cause in text.split(" | ") if "form the grid" in cause] == [
            note.cause for note in audit.notes
        ]
    assert texts.str.contains("form the grid").sum() == 4 and "2 days" not in texts.sum()
    assert texts.str.contains("pv.kw is at its max").tolist() == [False, False, True, True, False]
    (merged,) = (warning for warning in result.warnings if "form the grid" in warning)
    assert merged.startswith(f"site {NAMES[0]!r}: in ") and "'NA' and 'fixed'; set" in merged
    assert "The audit of the results passed" in (run / "report.html").read_text("utf-8")


def test_a_failed_audit_names_its_site_above_the_answer(run, tmp_path):
    def with_free_power_at_the_large_site(*arguments):
        metrics, details = simulate(*arguments)
        if (load_kw := np.asarray(details.columns["load_kw"])).max() > 1e3:
            details.columns["load_kw"] = 2 * load_kw
        return metrics, details

    simulate, changes = batch.details, {"pv.kw.min": 0.5e-2, "pv.capex_per_kw": 1e9}
    with mock.patch.object(batch, "details", with_free_power_at_the_large_site):
        result = jg.load(run.parent / "coast.toml", changes).optimize(generations=15, out=tmp_path)
    failed = result.sites["warnings"].str.contains("AUDIT FAILED")
    assert list(result.sites.index[failed]) == [NAMES[1]]
    assert result.warnings[0].startswith(f"site {NAMES[1]!r}: AUDIT FAILED: the net supply")
    assert any("pv.kw is at its min" in warning for warning in result.warnings)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index("the net supply") < page.index('id="answer"') and "results passed" not in page


def test_check_and_transient_take_one_site(run, tmp_path):
    checked = json.loads(cli("check", run.parent / "coast.toml", "--site", "NA", "--json").stdout)
    assert checked["variables"]["pv.kw"]["max"] == 0.2 and "sites" not in checked
    with mock.patch.object(jg.Study, "frequency_scenario", lambda study, **_: study.variables):
        cli("transient", run, "--site", "NA", "--out", tmp_path / "trip.toml")
    assert '"pv.kw" = [0.0, 0.2]' in (tmp_path / "trip.toml").read_text()


def test_a_search_in_turns_resumes_exactly_and_refuses_a_changed_file(run, tmp_path, monkeypatch):
    monkeypatch.setattr(SiteBatch, "sites_at_once", lambda *_: 3)  # `run` took all five at once
    scenario, out, advance = write_programme(tmp_path), tmp_path / "run", SideBySide.advance

    def press_ctrl_c(searches, score):
        if searches.state.generation[0] == 34 and len(searches.best) == 2:
            signal.raise_signal(signal.SIGINT)
        advance(searches, score)

    with mock.patch.object(SideBySide, "advance", press_ctrl_c):
        assert cli("optimize", scenario, "--out", out).exit_code == 130
    assert "unfinished search" in cli("optimize", scenario, "--out", out).stderr
    text = (load := tmp_path / "data" / "2.csv").read_text()
    load.write_text(text + "\n")
    assert "data/2.csv differs" in cli("optimize", scenario, "--out", out, "--resume").stderr
    load.write_text(text)
    with mock.patch.object(SideBySide, "advance", autospec=True, side_effect=advance) as counted:
        for _ in range(2):  # the second time, the run is finished
            assert cli("optimize", scenario, "--out", out, "--resume").exit_code == 0
    assert counted.call_count == 5 and not (out / "checkpoint.npz").exists()
    assert (out / "sites.csv").read_text() == (run / "sites.csv").read_text()


def test_no_feasible_site_is_an_error_and_the_table_is_never_overwritten(run, tmp_path):
    scenario = write_programme(tmp_path)
    with pytest.raises(jg.InfeasibleError, match="no site has a design") as error:
        jg.load(scenario).optimize(
            limits={"lcoe": {"max": 1e-6}}, generations=2, out=tmp_path / "a"
        )
    assert len(error.value.result.sites) == 5 and cli("report", tmp_path / "a").exit_code == 0
    (tmp_path / "data" / "table.csv").rename(tmp_path / "data" / "sites.csv")
    with pytest.raises(jg.InputError, match=r"sites\.csv is an input"):
        jg.load(scenario, {"sites.file": "data/sites.csv"}).optimize(
            out=tmp_path / "data", force=True
        )


@pytest.mark.slow
def test_the_page_sorts_and_keeps_names_as_text(run, visit):  # noqa: F811
    page = visit(run)
    names = page.locator("#sites td:first-child")
    assert names.all_text_contents() == NAMES and not page.locator("b").count()
    assert page.locator("#places circle").count() == 4
    by_rank = list(jg.load_result(run).sites["rank"].dropna().sort_values().index)
    for expected in (by_rank, by_rank[::-1]):
        page.get_by_role("button", name="rank").click()
        assert names.all_text_contents() == [*expected, "short"]


@pytest.mark.slow
def test_a_killed_search_goes_on_over_two_hosts_and_three_devices(run, tmp_path, start):
    arguments = ["optimize", run.parent / "coast.toml", "--out", tmp_path, "--resume"]
    with (  # no handler sees a kill, so only the regular checkpoint is left
        mock.patch.object(checkpoint, "_INTERVAL_S", 0),
        mock.patch.object(SideBySide, "advance", autospec=True) as advance,
        pytest.raises(SystemExit),
    ):
        advance.side_effect = [None, SystemExit]
        jg.load(arguments[1]).optimize(out=tmp_path)
    assert (tmp_path / "checkpoint.npz").exists()
    first, second = start_pair(start, *arguments, JAX_NUM_CPU_DEVICES="2")
    assert ended(first)[0] == ended(second)[0] == 0
    actual, expected = jg.load_result(tmp_path), jg.load_result(run)
    assert actual._record["processes"] == 2
    np.testing.assert_allclose(actual.sites["lcoe"], expected.sites["lcoe"], rtol=1e-3)


@pytest.mark.slow
def test_sites_that_differ_in_place_steps_years_and_draws_equal_their_scenarios(tmp_path):
    """The first two sites are one batch. The others are random, and some need further rounds."""
    south, north = (locate_example(name)[1] for name in ("clinic", "sand-point"))
    times = pd.date_range("2024-06-01", periods=96, freq="30min")
    pd.Series(np.linspace(3, 9, 96), times, name="kW").to_csv(tmp_path / "half.csv")
    pd.Series(np.linspace(9, 2, 48), times[::2], name="kW").to_csv(tmp_path / "hour.csv")
    warm, cold = south["723170TYA.CSV"], north["703165TY.csv"]
    drawn = '{ "load.scale" = { distribution = "uniform", min = 0.6, max = 1.4 } }'
    columns = ["site", "weather.file", "load.power.file", "load.growth_rate"]
    rows = [
        ["a", warm, "half.csv", 0.05, None, None],
        ["b", cold, "half.csv", 0.01, None, None],
        *([f"c{seed}", (warm, cold)[seed % 2], "hour.csv", None, drawn, seed] for seed in range(6)),
    ]
    table = pd.DataFrame(rows, columns=[*columns, "uncertainty.distributions", "uncertainty.seed"])
    table.to_csv(tmp_path / "table.csv", index=False)
    scenario = {
        "sites": {"file": tmp_path / "table.csv"},
        "project": {"years": 4},
        "pv": {"kw": {"min": 0, "max": 20}, "capex_per_kw": 300},
        "diesel": {"kw": {"min": 0, "max": 20}, "capex_per_kw": 500, "fuel_price": 1.2},
        "search": {"minimize": "lcoe", "limits": {"unmet_share": {"max": 0.01}}},
    }
    result = jg.load(scenario).optimize(generations=25)
    assert result._record["sites"]["batches"] == 2 and result.sites["within_limits"].all()
    assert (result.sites["unmet_share_worst_year"][:2] <= 0.01001).all()
    retried = [notice for notice in result.warnings if "fresh draws rejected" in notice]
    assert (result.sites["warnings"][2:].str.contains("realisations are too few")).any()
    assert retried and "every site" not in retried[0]
    for name, row in result.sites.iterrows():
        evaluator, design = jg.load(scenario, site=name)._evaluator, row[["pv.kw", "diesel.kw"]]
        for number in range(5):  # the first set of fresh draws on which the design passes
            on_draws = evaluator.with_draws(evaluator.draw_sets._replace(fresh=number + 1))
            metrics = on_draws.evaluate(design.to_dict(), ["lcoe", "unmet_share"], fresh=True)
            if np.allclose(metrics.iloc[0], row[list(metrics)].astype(float), rtol=1e-4):
                assert (number > 0) == (repr(name) in retried[0])
                break
        else:
            raise AssertionError(name)


@pytest.mark.slow
def test_a_users_code_and_a_choice_of_words_run_at_every_site(tmp_path):
    def top_up(now, params, memory):
        return jg.Order(diesel_kw=jnp.where(now.battery_soc < params["low"], 6.0, 0.0)), memory

    def roof_m2(design, metrics):
        return 6 * design["pv.kw"]

    (tmp_path / "t.csv").write_text(
        "site,dispatch.params.low,search.limits.roof.max\nA,0.2,12\nB,0.6,30\n"
    )
    scenario = {
        "sites": {"file": tmp_path / "t.csv"},
        "load": {"power": [4.0, 5.0, 3.0, 6.0]},
        "pv": {"kw": {"min": 0, "max": 9}, "profile": [0, 0.6, 0.8, 0.2], "capex_per_kw": 100},
        "battery": {"kwh": 5, "capex_per_kwh": 100},
        "diesel": {"kw": 7, "capex_per_kw": 500, "fuel_price": 1.2},
        "dispatch": {"commitment": {"choices": ["smallest", "thriftiest"]}},
    }
    code = {"rule": jg.Rule(top_up, {"low": 0.1}), "metrics": {"roof": jg.Derived(roof_m2)}}
    result = jg.load(scenario, **code).optimize(generations=20, out=tmp_path / "run")
    assert result._record["sites"]["batches"] == 1
    np.testing.assert_allclose(result.sites["pv.kw"], [2, 5], rtol=0.01)
    assert set(result.sites["dispatch.commitment"]) <= {"smallest", "thriftiest"}
    alone = jg.load(tmp_path / "run", site="B", **code).evaluate({}, ["lcoe"])["lcoe"][0]
    assert result.sites.loc["B", "lcoe"] == pytest.approx(alone, rel=1e-5)


@pytest.mark.slow
def test_the_example_is_one_batch_and_warns_of_a_sites_hidden_peaks(tmp_path):
    checked = cli("check", "village-programme")
    assert "The sites run in one batch" in checked.stdout and "Far Spring" in checked.stdout
    (tmp_path / "t.csv").write_text("site,converter.kw\nsmall,3\nlarge,30\n")
    changes = {"sites": {"file": tmp_path / "t.csv"}, "converter.capex_per_kw": 1, "diesel.kw": 1}
    result = jg.load("village-programme", changes).optimize(
        generations=2, limits={"unmet_share": {"max": 0.2}}
    )
    peaks = [notice for notice in result.warnings if "a minute of the load" in notice]
    assert len(peaks) == 1 and peaks[0].startswith("site 'small'")


@pytest.mark.slow
def test_a_site_is_warned_where_the_sampled_years_miss_its_cost(tmp_path):
    (tmp_path / "t.csv").write_text("site,load.growth_rate\nslow,0.001\nfast,0.3\n")
    scenario = {
        "sites": {"file": tmp_path / "t.csv"},
        "project": {"years": 12},
        "load": {"power": [4.0, 5.0, 3.0, 6.0]},
        "pv": {"kw": {"min": 20, "max": 40}, "profile": [0, 0.6, 0.8, 0.2], "capex_per_kw": 2000},
        "diesel": {"kw": 150, "min_load": 0.1, "capex_per_kw": 5, "fuel_price": 1.2},
        "search": {"minimize": "lcoe", "sample_years": 2},
    }
    slow, fast = jg.load(scenario).optimize(generations=3).sites.to_dict("records")
    alone = jg.load(scenario, site="fast")
    sampled = alone.evaluate({"pv.kw": fast["pv.kw"]}, ["lcoe"], sample_years=2)["lcoe"][0]
    assert f"missed the cost by {abs(sampled / fast['lcoe'] - 1):.1%}" in fast["warnings"]
    assert "sampled years" not in slow["warnings"]
