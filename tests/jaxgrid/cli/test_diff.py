"""`jaxgrid diff`, on the stored runs."""

import itertools
import json
import shutil

import pytest

import jaxgrid as jg
from jaxgrid.results.record import record_of
from tests.helpers import SITE, STORED, cli


@pytest.fixture(autouse=True)
def runs(tmp_path, monkeypatch):
    folder = shutil.copytree(STORED / "format-1", tmp_path / "runs")
    monkeypatch.chdir(folder)
    return folder


def diff(*arguments):
    result = cli("diff", *arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def refusal(*arguments):
    result = cli("diff", *arguments)
    assert result.exit_code == 2, result.output
    return result.stderr


def edit_record(folder, edit):
    record = json.loads((folder / "run.json").read_text())
    edit(record)
    (folder / "run.json").write_text(json.dumps(record))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_every_pair_of_stored_runs_is_compared_and_left_as_it_was(runs):
    before = contents(runs)
    for pair in itertools.product(("optimize", "simulate", "sensitivity"), repeat=2):
        output = diff(*pair)
        assert output["sentences"][0] == "The assumptions are the same."
        assert ("money" in output["tables"]) == ("sensitivity" not in pair)
        assert "Stored site" in (runs / output["page"]).read_text("utf-8")
    assert before.items() <= contents(runs).items() and len(contents(runs)) == len(before) + 9


def test_the_terminal_has_the_sentences_and_the_tables():
    printed = " ".join(cli("diff", "optimize", "simulate").stdout.split())
    assert "The first investment rises by 83.9%, from 15,770 to 29,000." in printed
    assert "Solar PV 3,864 20,000 +16,140 (+418%)" in printed
    assert printed.endswith("Wrote optimize-vs-simulate.html")


def test_a_pick_is_for_every_search_or_for_each_run():
    def capex(output):
        row = output["tables"]["money"][0]
        return row["before"], row["after"], row["change"]

    front = jg.load_result("optimize").front["capex"]
    assert capex(diff("optimize", "simulate", "--pick", "lowest capex")) == (6000, 29_000, 23_000)
    ends = diff("optimize", "optimize", "--pick", "0", "--pick", "lowest fuel_litres")
    assert capex(ends)[:2] == (front.min(), front.max()) and "capital" in ends["tables"]
    other = diff("optimize", "simulate", "--pick", "6")
    assert capex(other)[0] == front[6] and "only for a search's picks" in other["notes"][0]
    assert "no picks" in refusal("simulate", "simulate", "--pick", "0")
    assert "optimize: unknown pick" in refusal("optimize", "simulate", "--pick", "best")
    assert "once" in refusal("optimize", "optimize", *["--pick", "0"] * 3)


def test_the_page_overwrites_nothing(runs, monkeypatch):
    (mine := runs / "optimize-vs-simulate.html").write_text("mine")
    for _ in range(2):
        assert diff("optimize", "simulate")["page"] == "optimize-vs-simulate-2.html"
    assert "--force" in refusal("optimize", "simulate", "--out", mine)
    for name in ("simulate/report.html", "simulate/run.json", "optimize/front.csv"):
        refusal("optimize", "simulate", "--out", name, "--force")
    assert mine.read_text() == "mine"
    diff("optimize", "simulate", "--out", mine, "--force")
    assert mine.read_text("utf-8").startswith("<!doctype html>")
    assert diff("optimize", "simulate", "--out", "new")["page"] == "new/optimize-vs-simulate.html"
    monkeypatch.chdir(runs / "simulate")
    assert diff(".", "../optimize")["page"] == "../simulate-vs-optimize.html"


def test_a_search_without_a_feasible_design_is_named(runs):
    edit_record(runs / "optimize", lambda record: record.update(missed_limits=["capex is high"]))
    output = diff("simulate", "optimize")
    assert output["after"].endswith("misses the limits")
    assert output["alerts"] == [
        {"title": "After: no design meets the limits", "sentences": ["First investment is high."]}
    ]


def test_other_folders_are_refused_with_the_cause(runs):
    assert "--resume" in refusal("unfinished", "simulate")
    assert "is no folder" in refusal("simulate", "sand-point")
    assert "no run.json" in refusal("simulate", ".")
    edit_record(runs / "simulate", lambda record: record["scenario"].pop("search"))
    assert "damaged" in refusal("optimize", "simulate")
    assert not list(runs.glob("*.html"))


def test_a_programme_of_sites_is_refused_with_a_way_to_compare_one_site(runs):
    (runs / "optimize" / "sites.csv").write_text("site,capex\nA,1\n")
    layout = {"sites": {"index": ["site"], "times": [], "text": ["site"]}}
    edit_record(runs / "optimize", lambda record: record.update(sites={"notes": []}, tables=layout))
    assert "jaxgrid simulate optimize --site NAME" in refusal("optimize", "simulate")


@pytest.mark.filterwarnings("ignore::jaxgrid.InputWarning")
def test_a_record_of_today_differs_from_an_old_one_only_in_what_was_set(runs):
    name = "</title><script>x</script>"
    study = jg.load(SITE, {"diesel.fuel_price": 1.3, "name": name})
    today = record_of(study._evaluator, "simulate")
    edit_record(shutil.copytree("simulate", runs / "dearer"), lambda record: record.update(today))
    output = diff("simulate", "dearer")
    assert [row["name"] for row in output["tables"]["assumptions"]] == ["diesel.fuel_price"]
    assert "files" not in output["tables"]
    assert name not in (runs / output["page"]).read_text("utf-8")
