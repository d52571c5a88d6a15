"""The commands, their JSON, and their exit codes."""

import json
import os

import pandas as pd
import pytest

import jaxgrid as jg
from tests.helpers import cli, imbalance_kw

SCENARIO = """
[load]
power = { file = "data.csv", column = "load" }
[pv]
kw = { min = 0, max = 50, default = 20 }
profile = { file = "data.csv", column = "sun", unit = "W/kW" }
capex_per_kw = 1000
[diesel]
kw = 8
capex_per_kw = 500
fuel_price = 1
[search]
minimize = ["capex", "fuel_litres"]
population = 16
generations = 5
"""
DATA = "A title\ntime,load,sun\n" + "".join(
    f"2020-06-01 {hour:02}:00,10,{500 * (8 <= hour < 16)}\n" for hour in range(24)
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "s.toml").write_text(SCENARIO)
    (tmp_path / "site" / "data.csv").write_text(DATA)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_init_copies_an_example_that_loads_and_keeps_edits(folder):
    assert "sand-point" in cli("init").stdout
    assert (
        cli("init", "sand-point", "mine", "--set", "load.synthetic.yearly_kwh=8760").exit_code == 0
    )
    checked = json.loads(cli("check", "mine/sand-point.toml", "--json").stdout)
    assert checked["series"]["load.power"]["mean"] == pytest.approx(1)
    assert checked["series"]["weather.wind_speed"]["peak"] == 23.7
    assert checked["warnings"] == []
    assert cli("init", "sand-point", "mine").exit_code == 2
    text = (folder / "mine" / "sand-point.toml").read_text()
    assert "yearly_kwh = 8760" in text and "# The load is synthetic" in text


def test_simulate_prints_json_and_writes_series():
    result = cli("simulate", "site/s.toml", "--json", "--out", "one")
    printed = json.loads(result.stdout)
    assert printed["design"] == {"pv.kw": 20}
    assert printed["metrics"]["unmet_kwh"] == pytest.approx(2 * 16 * 365)
    assert "warning: load.power covers only" in result.stderr
    series = pd.read_csv("one/series.csv")
    assert series["time"][1] == "2020-06-01 01:00:00" and imbalance_kw(series) < 1e-5
    assert cli("simulate", "site/s.toml", "--out", "one").exit_code == 2


def test_nothing_served_is_null_in_json():
    result = cli("simulate", "site/s.toml", "--json", "--set", "pv.kw=0", "--set", "diesel.kw=0")
    assert json.loads(result.stdout)["metrics"]["lcoe"] is None


def test_optimize_then_evaluate_its_front(folder):
    result = cli("optimize", "site/s.toml", "--out", "run", "--seed", 2)
    assert "compromise" in result.stdout and "lowest capex" in result.stdout
    before = (folder / "run" / "front.csv").read_text()
    again = cli("optimize", "site/s.toml", "--out", "run")
    assert again.exit_code == 2 and "--force" in again.stderr
    assert (folder / "run" / "front.csv").read_text() == before
    assert cli("evaluate", "site/s.toml", "run/front.csv", "--out", "again.csv").exit_code == 0
    pd.testing.assert_frame_equal(pd.read_csv("again.csv"), pd.read_csv("run/front.csv"))
    forced = cli("optimize", "site/s.toml", "--out", "run", "--force", "--json")
    assert json.loads(forced.stdout)["evaluations"] == 80
    record = json.loads((folder / "run" / "run.json").read_text())
    os.chdir("site")
    repeated = jg.load(record["scenario"]).optimize().front
    pd.testing.assert_frame_equal(repeated, pd.read_csv(folder / "run" / "front.csv"))


def test_no_feasible_design_exits_3(folder):
    result = cli(
        "optimize", "site/s.toml", "--out", "run", "--set", "search.limits.unmet_kwh.max=0"
    )
    assert result.exit_code == 3 and "nearest miss" in result.stderr
    assert jg.load_result(folder / "run").missed_limits


def test_bench_reports_throughput():
    timing = json.loads(cli("bench", "site/s.toml", "--designs", 100, "--json").stdout)
    assert timing["designs_per_second"] == pytest.approx(100 / timing["seconds"])


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("s.toml", "[pv]", "[pv", "broken TOML"),
        ("s.toml", "data.csv", "gone.csv", "no such file: site/gone.csv"),
        ("s.toml", '"load" }', '"loads" }', "unknown column 'loads'; did you mean 'load'?"),
        ("s.toml", "W/kW", "Wh", "unknown unit 'Wh'"),
        ("s.toml", '"capex"', '"[red]"', "unknown metric '[red]'"),
        ("data.csv", "03:00,10", "03:00,ten", "line 6, column 'load'"),
        ("data.csv", ":00,10,0", ":00,NaN,0", "missing (NaN) from 2020-06-01 00:00"),
        ("data.csv", "2020-06-01", "2020-06-31", "is no date"),
    ],
)
def test_bad_files_exit_2_with_the_cause(folder, file, old, new, message):
    path = folder / "site" / file
    path.write_text(path.read_text().replace(old, new))
    result = cli("check", "site/s.toml")
    assert result.exit_code == 2
    assert "site/s.toml" in result.stderr and message in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["check", "sandpoint"], "did you mean 'sand-point'?"),
        (["check", "site/s.toml", "--set", "pv.kw"], "PATH=VALUE"),
        (["simulate", "site/s.toml", "--set", "pv.kw={min=0,max=1}"], "no value for pv.kw"),
        (["optimize", "site/s.toml", "--out", "r", "--set", "pv.kw=1"], "nothing to optimize"),
        (["optimize", "site/s.toml", "--out", "r", "--algorithm", "nsga"], "'nsga2'?"),
        (["optimize", "three-microgrids", "--out", "r", "--population", 10**6], "the limit is"),
        (["optimize", "site/s.toml", "--out", "site/data.csv"], "not a folder"),
    ],
)
def test_bad_arguments_exit_2_with_the_cause(arguments, message):
    result = cli(*arguments)
    assert result.exit_code == 2 and message in result.stderr


def test_compare_prints_a_table_and_draws_a_plot(folder):
    result = cli(
        "compare", "site/s.toml", "--algorithms", "nsga2", "--runs", 2, "--out", "c", "--json"
    )
    printed = json.loads(result.stdout)
    assert printed["evaluations"] == 80 and printed["algorithms"]["nsga2"]["feasible_runs"] == 2
    assert (folder / "c" / "convergence.png").exists()
