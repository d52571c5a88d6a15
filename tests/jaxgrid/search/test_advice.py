"""The warnings of a search, and their way to the terminal, to Python and to the report."""

import json
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.errors import Notice
from jaxgrid.examples import EXAMPLES
from jaxgrid.kinds.audit import Audit
from jaxgrid.search import advice
from tests.helpers import SITE, cli

NO_LIMIT = {"diesel.kw": {"min": 1, "max": 12}, "diesel.fuel_price": {"min": 1, "max": 2}}
DRAWN = {
    "realisations": 5,
    "fresh_realisations": 12,
    "distributions": {
        "diesel.fuel_price": {"distribution": "uniform", "min": 1, "max": 9},
        "project.years": {"distribution": "uniform", "min": 10, "max": 30},
    },
}


def on_picks(picks, changes=None, scenario=SITE):
    """Return the warnings about made-up picks, whose other variables are in mid-range."""
    evaluator = jg.load(scenario, changes)._evaluator
    table = pd.DataFrame(picks).T
    middles = {p: sum(span) / 2 for p, span in evaluator.variables.items() if p not in table}
    table = table.join(pd.DataFrame(middles, table.index))
    return "\n".join(advice.on_picks(evaluator, evaluator.scenario.search, table))


def listings(sheet):
    """Return the tables of a report's sheet, each with its note, by title."""
    return {
        item.title: (pd.DataFrame(item.rows, columns=item.headings).set_index(""), item.note)
        for item in sheet
        if getattr(item, "headings", None)
    }


def test_every_warning_reaches_the_terminal_python_json_and_the_top_of_the_report(tmp_path):
    settings = ["--set=diesel.kw={min=1,max=12}", "--set=diesel.fuel_price={min=1,max=2}"]
    completed = cli("optimize", SITE, "--out", tmp_path, "--json", *settings)
    notices = json.loads(completed.stdout)["warnings"]
    for pattern in ("^load.power", r"price is a range.*\[uncertainty]", "limits.unmet_share"):
        assert any(re.search(pattern, note) for note in notices)
    assert len(set(notices)) == len(notices)
    assert re.findall("warning: (.*)", completed.stderr) == notices
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page[: page.index("The plant")].count("<li>") == len(notices)
    assert "load unmet" in page[page.index("Other choices") : page.index("All other figures")]
    again = cli("optimize", SITE, "--out", tmp_path, "--resume", *settings)
    assert re.findall("warning: (.*)", again.stderr) == notices and "unmet_share (" in again.stdout
    assert json.loads(cli("report", tmp_path, "--json").stdout)["warnings"] == notices
    with warnings.catch_warnings(record=True, action="always", category=jg.InputWarning) as issued:
        result = jg.load(SITE, NO_LIMIT).optimize()
    assert [str(warning.message) for warning in issued] == result.warnings == notices
    assert {warning.filename for warning in issued} == {__file__}


@pytest.mark.parametrize(
    "command",
    [
        "check",
        "simulate",
        "sensitivity --metric capex --sweep pv.kw=1,2",
        "simulate --realisation 1",  # an error
    ],
)
def test_each_command_puts_its_warnings_in_its_json(command):
    completed = cli(*command.split(), SITE, "--json")
    notices = json.loads(completed.stdout)["warnings"]
    assert "load.power" in notices[0] and re.findall("warning: (.*)", completed.stderr) == notices


def test_a_kinds_warning_about_a_design_is_given_once_for_all_picks():
    study = jg.load(SITE)
    study._evaluator.definition = replace(
        study._evaluator.definition,
        audit=lambda view, _: Audit(notes=[Notice(f"pv.kw is {view.numbers['pv.kw']:g}", "check")]),
    )
    with pytest.warns(jg.InputWarning, match="is 7"):
        assert study.simulate({"pv.kw": 7}).warnings[-1] == "pv.kw is 7; check"
    notices = [note for note in study.optimize().warnings if ": pv.kw is" in note]
    assert len(notices) == 1 and notices[0].startswith('the pick "lowest capex"')
    assert notices[0].cure == "check"


def test_warnings_of_picks_with_other_cures_or_without_a_cure_are_all_kept():
    def audit(view, _):
        kw = f"{view.numbers['pv.kw']:g} kW"
        return Audit(notes=[Notice(kw, f"cure for {kw}"), Notice(f"also {kw}"), Notice("always")])

    evaluator = jg.load(SITE)._evaluator
    evaluator.definition = replace(evaluator.definition, audit=audit)
    picks = pd.DataFrame({"pv.kw": [1, 2], "battery.kwh": 5}, index=["a", "b"])
    assert [notice.cause for notice in advice.audit_of_picks(evaluator, picks).notes] == [
        'the pick "a": 1 kW',
        'the pick "a": also 1 kW',
        'the pick "a": always',
        'the pick "b": 2 kW',
        'the pick "b": also 2 kW',
    ]


@pytest.mark.parametrize(
    ("search", "unmet", "warns"),
    [
        ({}, 0.02, True),
        ({}, 0.005, False),
        ({"search.limits.unmet_kwh.min": 0}, 0.9, True),
        ({"search.limits.unmet_hours.max": 4000}, 0.3, False),
        ({"search.limits.served_kwh.min": 4000}, 0.3, False),
        ({"search.minimize": ["lcoe", "unmet_share"]}, 0.3, False),
        ({"search.minimize": ["lcoe", "unmet_share"]}, 0.9, True),
    ],
)
def test_unmet_load_that_nothing_limits(search, unmet, warns):
    assert ("nothing limits" in on_picks({"compromise": {"unmet_share": unmet}}, search)) == warns


def test_unmet_water_that_no_outage_explains():
    for unmet, warns in ((0.0, True), (0.04, False)):
        pick = {"unmet_share": unmet, "water_shortage_share": 0.03}
        limit = {"search.limits.unmet_share.max": 0.05}
        assert ("limits.water_shortage_share" in on_picks({"best": pick}, limit)) == warns


@pytest.mark.parametrize(
    ("pick", "design", "cure"),
    [
        ("lowest lcoe", {"pv.kw": 40}, "raise pv.kw.max"),
        ("compromise", {"pv.kw": 39.9}, "raise pv.kw.max"),
        ("best", {"diesel.kw": 2}, "lower diesel.kw.min"),
        ("preferred", {"diesel.count": 3}, "raise diesel.count.max"),
        ("lowest fuel_litres", {"pv.kw": 40}, None),
        ("compromise", {"pv.kw": 39}, None),
        ("compromise", {"pv.kw": 0, "diesel.count": 1}, None),
        ("compromise", {"battery.soc_min": 0.1}, "lower battery.soc_min.min"),
        ("compromise", {"battery.soc_min": 0.1, "battery.kwh": 0}, None),
        ("compromise", {"dispatch.setpoint_soc": 1}, None),
    ],
)
def test_a_pick_on_a_bound(pick, design, cure):
    ranges = {"diesel.kw": (2, 9), "diesel.count": (1, 3), "battery.soc_min": (0.1, 0.5)}
    ranges["dispatch.setpoint_soc"] = (0.5, 1)
    text = on_picks({pick: design}, {p: {"min": a, "max": b} for p, (a, b) in ranges.items()})
    assert cure in text if cure else not text


def test_a_schedule_may_sit_on_its_bounds():
    assert not on_picks({"compromise": {"schedule.shiftable_units.3": 8}}, None, "island-day")


@pytest.mark.parametrize(
    ("scenario", "path"),
    [
        ("island-day", "battery.charge_efficiency"),
        ("three-microgrids", "storage.cost_per_kwh"),
        ("emergency-station", "project.discount_rate"),
        ("frequency-testbed", "battery.repair_hours"),
    ],
)
def test_a_range_on_a_number_that_no_planner_chooses(scenario, path):
    (notice,) = jg.load(scenario, {path: {"min": 0.5, "max": 0.9}}).check()["warnings"]
    assert notice.cause.startswith(f"{path} is a range") and "[uncertainty]" in notice.cure


@pytest.mark.parametrize(
    ("scenario", "best", "pattern"),
    [
        (SITE, [9, 5, 3, 2, 1.999], None),
        (SITE, [9, 5, 3, 2, 1.9], "5.0% in the last fifth; raise search.generations from 5$"),
        (SITE, [np.nan] * 4 + [2], "only just"),
        ("three-microgrids", [9, 5, 3, 2, 1.9], '"exact"'),
    ],
)
def test_a_search_that_was_still_improving(scenario, best, pattern):
    columns = {"generation": range(1, 6), "front_size": np.isfinite(best), "best": best}
    notices = advice.on_convergence(jg.load(scenario)._evaluator, pd.DataFrame(columns), False)
    assert re.search(pattern, notices[0]) if pattern else not notices


def test_the_cause_of_a_warning_has_no_term_of_optimisation():
    history = pd.DataFrame({"generation": [4, 5], "front_size": 9, "hypervolume": [0.5, 1]})
    (notice,) = advice.on_convergence(jg.load(SITE)._evaluator, history, scalarised=False)
    assert notice.cause.endswith("its best designs improved by 50.0% in the last fifth")
    assert notice.cure == "raise search.generations from 5"


def test_no_saving_comes_from_serving_less():
    study = jg.load(SITE, {"pv.kw": 0, "battery.kwh": 0})

    def compared(kw):
        return listings(study.simulate({"diesel.kw": kw})._sheets["the design"])[
            "Against diesel alone"
        ]

    table, note = compared(6)
    assert "saved" not in table and "No saving is claimed: this design leaves 30.00%" in note
    table, note = compared(11.5)  # 0.5% unmet, and itself a diesel alone
    assert table.loc["npc (currency)", "saved"] <= 0 and "leaves 0.50% of the load" in note


@pytest.mark.slow
def test_money_in_a_report_is_the_mean_with_its_spread():
    study = jg.load(SITE, {"uncertainty": DRAWN})
    runs = [study.simulate(realisation=number) for number in range(5)]
    npc = np.array([run.metrics["npc"] for run in runs])
    fleet = {"diesel.count": 4, "diesel.kw": 3}
    alone = study.evaluate({"pv.kw": 0, "battery.kwh": 0} | fleet)["npc"][0]
    sheet = runs[3]._sheets["the design"]
    metrics, compared = (
        listings(sheet)[title][0] for title in ("All figures", "Against diesel alone")
    )
    expected = [npc.mean(), *np.quantile(npc, [0.05, 0.95])]
    assert metrics.loc["npc (currency)", ["mean", "p5", "p95"]].tolist() == pytest.approx(
        expected, rel=1e-5
    )
    saved = compared.loc["npc (currency)"]
    assert saved["saved p5"] < saved["saved"] < saved["saved p95"]
    assert saved["saved"] == pytest.approx(alone - npc.mean(), rel=1e-4)
    charts = {item.key: item for item in sheet if hasattr(item, "key")}
    assert sum(sum(bar.y) for bar in charts["costs"].traces) == pytest.approx(npc.mean(), rel=1e-4)
    assert charts["savings"].traces[0].y[-1] == pytest.approx(npc.mean(), rel=1e-4)

    result = study.optimize()
    for name, lcoe in result.picks["lcoe"].items():
        shown = [
            t.loc["lcoe (currency/kWh)"].iloc[0] for t, _ in listings(result._sheets[name]).values()
        ]
        assert shown == pytest.approx([lcoe, lcoe], rel=1e-5)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_load_without_a_warning(name):
    assert jg.load(name).check()["warnings"] == []


@pytest.mark.slow
def test_a_short_search_of_the_demo_has_no_warning():
    assert jg.load("sand-point").optimize(population=32, generations=40).warnings == []
