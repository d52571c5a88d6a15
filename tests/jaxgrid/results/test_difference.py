"""The before and after of two designs, from plain data."""

import copy
import html
import json
import re
from dataclasses import replace

import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.charts import Summary
from jaxgrid.results.record import record_of
from jaxgrid.results.report.difference import Side, difference, fragment
from jaxgrid.scenario.loading import override
from tests.helpers import STORED

RUNS = STORED / "format-1"


@pytest.fixture(scope="module")
def run():
    return jg.load_result(RUNS / "simulate")


@pytest.fixture(scope="module")
def search():
    return jg.load_result(RUNS / "optimize")


def side(run, keys=None, row=None, pick="compromise", **entries):
    """A side of a stored run, with some keys, figures or entries of the record changed."""
    record = copy.deepcopy(run._record) | entries
    override(record["scenario"], keys or {})
    if isinstance(run, jg.Run):
        return Side.of(record, run.design | run.metrics | (row or {}), run._sheets["the design"])
    return Side.of(record, run.picks.loc[pick].to_dict(), run._sheets[pick], run._front)


def rows(result, table):
    return {row.name: row for row in result.tables[table].rows}


def texts(row):
    return row.words, row.before_text, row.after_text, row.change_text


def test_a_design_does_not_differ_from_itself(run):
    bare = Side(run._record["scenario"], side(run).labels, run.design | run.metrics)
    for one in (side(run), bare):
        result = difference(one, one)
        assert result.sentences[:2] == ["The assumptions are the same.", "The plant is the same."]
        assert not [row for table in result.tables.values() for row in table.rows if row.differs]
        assert not (result.alerts or result.charts or result.only_before or result.only_after)


def test_costs_by_component_are_those_of_the_table_of_costs(run, search):
    result = difference(side(search), side(run))
    costs = pd.read_csv(RUNS / "simulate" / "costs.csv", index_col=0)
    recovery_factor = 0.05 / (1 - 1.05**-25)
    expected = {
        "capital": costs["capital"],
        "whole_life": costs["total"],
        "yearly": costs["total"] * recovery_factor,
    }
    for key, column in expected.items():
        *parts, total = result.tables[key].rows
        assert {row.name: row.after for row in parts} == pytest.approx(column.to_dict(), rel=1e-5)
        assert sum(row.change for row in parts) == pytest.approx(total.change, rel=1e-4)
    assert rows(result, "by_kind")["fuel or power"].after == pytest.approx(
        costs["fuel"].sum(), 1e-5
    )
    npc = run.metrics["npc"] - search.picks.loc["compromise", "npc"]
    assert rows(result, "money")["npc"].change == npc < 0
    assert "The net present cost falls by 19.3%, from 320,100 to 258,200." in result.sentences[2]
    assert rows(result, "plant")["pv.kw"].change_text == "+16.1 kW (+418%)"


def test_assumptions_are_in_words_with_units_and_all_their_digits(run):
    keys = {
        "diesel.fuel_price": 1.0001,
        "project.discount_rate": 0.08,
        "pv.kw.max": 50,
        "battery.kwh.default": 5,
        "dispatch.rule": "diesel_first",
        "search.limits.unmet_share.max": 0.001,
        "search.seed": 3,
    }
    euros = {"project.currency": "EUR"}
    result = difference(side(run, euros), side(run, euros | keys))
    found = {name: texts(row) for name, row in rows(result, "assumptions").items()}
    assert found.pop("dispatch.rule")[1:3] == ("battery first", "diesel first")
    assert found == {
        "diesel.fuel_price": (
            "Genset: price of fuel", "1 EUR/litre", "1.0001 EUR/litre", "+0.0001 EUR/litre (+0.01%)"
        ),
        "project.discount_rate": ("Discount rate", "5%", "8%", "+3 points"),
        "pv.kw": ("Solar PV: rating", "0 to 40 kW", "0 to 50 kW", ""),
        "search.limits.unmet_share.max": (
            "Upper limit on share of the load unmet", "not given", "0.1%", ""
        ),
    }  # fmt: skip
    assert "discount rate alone" in result.notes[0] and "search" not in result.tables


def test_a_number_that_a_design_sets_is_an_assumption(run):
    after = side(run, row={"diesel.fuel_price": 2.0, "battery.replacement_per_kwh": 100.0})
    found = rows(difference(side(run), after), "assumptions")
    assert [(row.before, row.after) for row in found.values()] == [(1, 2), (None, 100)]


def test_a_component_is_added_or_removed_as_a_whole(run):
    without = side(run, {"battery": None})
    without = replace(without, row={k: v for k, v in without.row.items() if k != "battery.kwh"})
    removed = difference(side(run), without)
    assert list(rows(removed, "assumptions")) == ["battery"]
    assert removed.sentences[0] == "The assumptions change: battery removed."
    added = difference(without, side(run, defaults=["battery.soc_min"]))
    assert added.sentences[0] == "The assumptions change: battery added."
    keys = rows(added, "added")
    assert "battery.capex_per_kwh" in keys and "battery.soc_min" not in keys


@pytest.mark.parametrize("path", ["security.nominal_hz", "pv.inverter.efficiency"])
def test_a_table_counts_even_if_all_its_keys_are_defaults(run, path):
    assert "assumptions" in difference(side(run), side(run, {path: 1}, defaults=[path])).tables


@pytest.mark.parametrize("currency", ["USD", None])
def test_money_in_two_currencies_has_no_difference(search, currency):
    after = side(search, {"project.currency": currency, "pv.capex_per_kw": 9}, pick="lowest capex")
    result = difference(side(search, {"project.currency": "EUR"}), after)
    for key in ("assumptions", "money", "capital", "yearly", "whole_life", "by_kind"):
        assert {(row.change, row.change_text) for row in result.tables[key].rows} == {(None, "")}
    assert rows(result, "figures")["fuel_litres"].change > 0
    assert not result.charts and "currencies differ" in result.notes[0]
    assert not re.search("rises|falls|stays", result.sentences[2])


def test_files_count_by_their_content(run):
    before = side(run, input_hashes={"a.toml": "1", "load.csv": "2", "old.csv": "3", "x.csv": "4"})
    after = side(run, input_hashes={"a.toml": "5", "load.csv": "6", "new.csv": "3", "y.csv": "7"})
    result = difference(before, after)
    assert list(rows(result, "files")) == ["load.csv", "x.csv", "y.csv"]
    assert result.sentences[0] == "The input data differ."


@pytest.mark.parametrize(("digest", "is_change"), [("1", False), ("2", True)])
def test_a_copy_of_a_file_is_no_new_assumption(run, digest, is_change):
    before = side(run, {"load.power": {"file": "a.csv"}}, input_hashes={"a.csv": "1"})
    after = side(run, {"load.power": {"file": "b.csv"}}, input_hashes={"b.csv": digest})
    assert ("assumptions" in difference(before, after).tables) == is_change


def test_a_missed_limit_and_a_new_warning_are_told(run):
    limits = {"search.limits": {"fuel_litres": {"max": 15_000}, "lcoe_p90": {"max": 1}}}
    warnings = [*run._record["warnings"][1:], "the sun is dim"]
    after = side(run, limits, {"fuel_litres": 16_000.0}, warnings=warnings)
    result = difference(side(run, limits), after)
    assert [(row.before, row.after) for row in result.tables["limits"].rows] == [
        (True, False),
        (None, None),
    ]
    assert [alert.title for alert in result.alerts] == ["After: this design misses the limits"]
    assert result.only_after == ["The sun is dim."] and len(result.only_before) == 1


def test_a_value_that_stands_for_a_word_has_no_difference(run):
    sides = (side(run, row={"payback_years": years}) for years in (4.0, float("inf")))
    row = rows(difference(*sides), "figures")["payback_years"]
    assert (row.after_text, row.change, row.differs) == ("never", None, True)


def test_rounding_is_no_change_but_a_small_change_is(run):
    def sentence(capex):
        return difference(side(run), side(run, row={"capex": capex})).sentences[2]

    assert sentence(29_000.01).startswith("The first investment stays at 29,000.")
    assert sentence(29_002.9).startswith("The first investment rises by 0.01%, and is still about")


def test_a_random_simulation_is_compared_by_its_means(run):
    summary = Summary([], [], [], [], futures=8, means={"npc": 5.0}, errors={"npc": 2.0})
    random = Side.of(run._record, run.design | run.metrics, [summary])
    result = difference(side(run), random)
    assert rows(result, "money")["npc"].after == 5 and "means of 8" in result.notes[0]


def test_the_fronts_share_a_chart_only_with_the_same_objectives(search):
    before, after = side(search), side(search, pick="lowest capex")
    after = replace(after, front=after.front._replace(table=after.front.table[:3]))
    chart = difference(before, after).charts[0]
    points = [
        [(x, y) for x, y in zip(chart.x, trace.y, strict=True) if y is not None]
        for trace in chart.traces
    ]
    front = search.front[["capex", "fuel_litres"]].to_numpy()
    assert [len(trace) for trace in points] == [8, 3, 1, 1]
    assert front == pytest.approx(pd.DataFrame(points[0]).to_numpy(), rel=1e-5)
    assert points[3] == points[1][:1]
    other = difference(before, side(search, {"search.minimize": ["npc", "fuel_litres"]}))
    assert not other.charts and "different objectives" in other.notes[0]


def test_names_stay_text(search):
    text = "<b a='1'>&"
    keys = {"project.currency": text, "load.power.column": text}
    before = side(search, {"project.currency": text}, pick="lowest capex")
    page = fragment(difference(before, side(search, keys, warnings=[text])))
    assert "<b" not in page and text in html.unescape(page)
    charts = [json.loads(data) for data in re.findall("data-content='([^']*)'", page)]
    assert len(charts) == 2 and text in charts[0]["x_label"]


def test_a_schedule_is_one_row():
    evaluator = jg.load("island-day")._evaluator
    record, paths = record_of(evaluator, "optimize"), list(evaluator.variables)
    design = dict.fromkeys(paths, 1.0)
    result = difference(
        Side.of(record, design), Side.of(record, design | {paths[0]: 0, paths[1]: 0})
    )
    assert result.sentences[1] == "The design changes: the schedule differs in 2 of its values."


def test_two_kinds_of_study_are_refused(run):
    other = replace(side(run), labels=replace(side(run).labels, kind="cluster"))
    with pytest.raises(jg.InputError, match="sizing and cluster"):
        difference(side(run), other)
