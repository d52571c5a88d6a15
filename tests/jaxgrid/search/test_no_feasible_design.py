"""A search in which no design meets the limits still writes its run, and says what fails."""

import json
import signal

import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.search import checkpoint
from tests.helpers import cli

# The largest genset serves 8 of the 10 kW, so the least unmet share is 0.2.
SCENARIO = """
[load]
power = [10, 10, 10, 10]
[diesel]
kw = { min = 0, max = 8, step = 0.5, default = 1 }
capex_per_kw = 100
fuel_price = 1
[search]
minimize = ["capex", "fuel_litres"]
limits = { unmet_share = { max = 0.05 }, capex = { max = 900 } }
population = 32
generations = 6
[cases]
"diesel.fuel_price" = [1, 2]
"""
MISS = "unmet_share is 0.2, but must be at most 0.05: the nearest design misses by 0.15"


@pytest.fixture
def site(tmp_path):
    (path := tmp_path / "site.toml").write_text(SCENARIO)
    return path


def test_the_error_carries_the_nearest_designs_and_the_folder_has_them(site):
    with pytest.raises(jg.InfeasibleError, match=MISS) as raised:
        (study := jg.load(site)).optimize(out=site.parent / "run", bound=True)
    stored = jg.load_result(site.parent / "run")
    assert raised.value.design == {"diesel.kw": 8}
    assert stored.missed_limits == raised.value.result.missed_limits == [MISS]
    pd.testing.assert_frame_equal(stored.front, raised.value.result.front, check_dtype=False)
    assert stored.front["diesel.kw"].tolist()[:3] == [8, 7.5, 7]
    assert set(stored.front["missed_limits"]) == {"unmet_share"}
    assert stored.picks.index.tolist() == ["nearest"] and not stored.bounds
    assert "No design meets" in stored.plot().get_suptitle()
    with pytest.raises(jg.InfeasibleError, match=MISS):
        stored.pick(minimize="capex")
    assert study.evaluate(stored.front, ["capex"])["capex"].tolist()[:2] == [800, 750]
    assert not (site.parent / "run" / "checkpoint.npz").exists()


def test_each_command_opens_such_a_run_and_says_that_it_misses(site):
    run = site.parent / "run"
    first = cli("optimize", site, "--out", run)
    assert first.exit_code == 3 and MISS in first.stderr and "On the front" not in first.stdout
    written = (run / "front.csv").read_text()
    assert cli("optimize", site, "--out", run).exit_code == 2
    again = cli("optimize", site, "--out", run, "--resume", "--json")
    printed = json.loads(again.stdout)
    assert (again.exit_code, printed["missed_limits"], printed["out"]) == (3, [MISS], str(run))
    assert printed["design"] == {"diesel.kw": 8} and (run / "front.csv").read_text() == written

    assert MISS in cli("report", run).stderr
    page = (run / "report.html").read_text("utf-8")
    assert "No design meets the limits" in page and "that meets the limits" not in page
    for pick in ([], ["--pick", 1]):
        assert "which misses the limits" in cli("simulate", run, *pick).stdout
    assert cli("simulate", run, "--pick", "cheapest").exit_code == 2
    assert cli("evaluate", site, run / "front.csv", "--out", site.parent / "e.csv").exit_code == 0


def test_ctrl_c_before_any_design_meets_the_limits_writes_the_nearest(site, monkeypatch):
    keep = checkpoint.Checkpoint.save

    def keep_then_press(self, snapshot, at_once=False):
        keep(self, snapshot, at_once)
        if snapshot.generation == 2 and not at_once:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(checkpoint.Checkpoint, "save", keep_then_press)
    command = ["optimize", site, "--out", site.parent / "run"]
    stopped = cli(*command)
    assert stopped.exit_code == 130 and "no design meets the limits yet" in stopped.stderr
    assert jg.load_result(site.parent / "run").missed_limits
    assert cli(*command, "--resume").exit_code == 3


def test_an_objective_that_is_never_finite_is_named(site):
    """A load of nothing has no cost for each kWh."""
    study = jg.load(site, {"load.scale": 0})
    with pytest.raises(jg.InfeasibleError, match="lcoe is inf, but an objective must be finite"):
        study.optimize(minimize="lcoe", out=site.parent / "run")
    assert jg.load_result(site.parent / "run").front["missed_limits"].tolist() == ["lcoe"]


def test_a_comparison_names_the_nearest_miss(site):
    with pytest.raises(jg.InfeasibleError, match=MISS):
        jg.load(site).compare(["nsga2"], runs=1)
