import json
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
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
    evaluator = jg.load(scenario, changes)._evaluator
    table = pd.DataFrame(picks).T
    middles = {p: sum(span) / 2 for p, span in evaluator.variables.items() if p not in table}
    table = table.join(pd.DataFrame(middles, table.index))
    return "\n".join(advice.on_picks(evaluator, evaluator.scenario.search, table))


def tables(sheet):
    return {
        item.title: (pd.DataFrame(item.rows, columns=item.headings).set_index(""), item.note)
        for item in sheet
        if getattr(item, "headings", None)
    }


def test_every_warning_reaches_the_terminal_python_json_and_the_top_of_the_report(tmp_path):
    settings = ["--set=diesel.kw={min=1,max=12}", "--set=diesel.fuel_price={min=1,max=2}"]
    ran = cli("optimize", SITE, "--out", tmp_path, "--json", *settings)
    told = json.loads(ran.stdout)["warnings"]
    for words in ("^load.power", r"price is a range.*\[uncertainty]", "limits.unmet_share"):
        assert any(re.search(words, note) for note in told)
    assert len(set(told)) == len(told)
    assert re.findall("warning: (.*)", ran.stderr) == told
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page[: page.index("The plant")].count("<li>") == len(told)
    assert "load unmet" in page[page.index("Other choices") : page.index("All other figures")]
    again = cli("optimize", SITE, "--out", tmp_path, "--resume", *settings)
    assert re.findall("warning: (.*)", again.stderr) == told and "unmet_share (" in again.stdout
    assert json.loads(cli("report", tmp_path, "--json").stdout)["warnings"] == told
    with warnings.catch_warnings(record=True, action="always", category=jg.InputWarning) as seen:
        result = jg.load(SITE, NO_LIMIT).optimize()
    assert [str(warning.message) for warning in seen] == result.warnings == told
    assert {warning.filename for warning in seen} == {__file__}


@pytest.mark.parametrize(
    "words",
    [
        "check",
        "simulate",
        "sensitivity --metric capex --sweep pv.kw=1,2",
        "simulate --realisation 1",  # an error
    ],
)
def test_each_command_puts_its_warnings_in_its_json(words):
    ran = cli(*words.split(), SITE, "--json")
    told = json.loads(ran.stdout)["warnings"]
    assert "load.power" in told[0] and re.findall("warning: (.*)", ran.stderr) == told


def test_a_kind_can_warn_about_a_design():
    study = jg.load(SITE)
    study._evaluator.case = replace(
        study._evaluator.case,
        audit=lambda view, _: Audit(notes=[f"pv.kw is {view.numbers['pv.kw']:g}"]),
    )
    with pytest.warns(jg.InputWarning, match="is 7"):
        assert study.simulate({"pv.kw": 7}).warnings[-1] == "pv.kw is 7"
    found = [note for note in study.optimize().warnings if ": pv.kw is" in note]
    assert len(found) == 1 and found[0].startswith('the pick "lowest capex"')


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
    told = on_picks({pick: design}, {p: {"min": a, "max": b} for p, (a, b) in ranges.items()})
    assert cure in told if cure else not told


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
def test_a_range_on_what_nobody_chooses(scenario, path):
    (told,) = jg.load(scenario, {path: {"min": 0.5, "max": 0.9}}).check()["warnings"]
    assert told.startswith(f"{path} is a range") and "[uncertainty]" in told


@pytest.mark.parametrize(
    ("scenario", "best", "words"),
    [
        (SITE, [9, 5, 3, 2, 1.999], None),
        (SITE, [9, 5, 3, 2, 1.9], "5.0% in the last fifth; raise search.generations from 5$"),
        (SITE, [np.nan] * 4 + [2], "only just"),
        ("three-microgrids", [9, 5, 3, 2, 1.9], '"exact"'),
    ],
)
def test_a_search_that_was_still_improving(scenario, best, words):
    columns = {"generation": range(1, 6), "front_size": np.isfinite(best), "best": best}
    told = advice.on_progress(jg.load(scenario)._evaluator, pd.DataFrame(columns), False)
    assert re.search(words, told[0]) if words else not told


def test_no_saving_comes_from_serving_less():
    study = jg.load(SITE, {"pv.kw": 0, "battery.kwh": 0})

    def compared(kw):
        return tables(study.simulate({"diesel.kw": kw})._sheets["the design"])[
            "Against diesel alone"
        ]

    table, note = compared(6)
    assert "saved" not in table and "No saving is claimed: this design leaves 30.00%" in note
    table, note = compared(11.5)  # 0.5% unmet, and itself a diesel alone
    assert table.loc["npc (currency)", "saved"] <= 0 and "leaves 0.50% of the load" in note


def test_money_in_a_report_is_the_mean_with_its_spread():
    study = jg.load(SITE, {"uncertainty": DRAWN})
    runs = [study.simulate(realisation=number) for number in range(5)]
    npc = np.array([run.metrics["npc"] for run in runs])
    fleet = {"diesel.count": 4, "diesel.kw": 3}
    alone = study.evaluate({"pv.kw": 0, "battery.kwh": 0} | fleet)["npc"][0]
    sheet = runs[3]._sheets["the design"]
    metrics, compared = (
        tables(sheet)[title][0] for title in ("All figures", "Against diesel alone")
    )
    right = [npc.mean(), *np.quantile(npc, [0.05, 0.95])]
    assert metrics.loc["npc (currency)", ["mean", "p5", "p95"]].tolist() == pytest.approx(
        right, rel=1e-5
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
            t.loc["lcoe (currency/kWh)"].iloc[0] for t, _ in tables(result._sheets[name]).values()
        ]
        assert shown == pytest.approx([lcoe, lcoe], rel=1e-5)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_load_without_a_warning(name):
    assert jg.load(name).check()["warnings"] == []


@pytest.mark.slow
def test_a_short_search_of_the_demo_has_no_warning():
    assert jg.load("sand-point").optimize(population=32, generations=40).warnings == []
