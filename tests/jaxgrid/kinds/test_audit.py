"""The audit passes on true results, and names the component when a result is falsified."""

import json
from dataclasses import replace

import numpy as np
import pytest

import jaxgrid as jg
from tests.helpers import SITE, ageing_village, cli, connected_village

EVERYTHING = connected_village(48) | {
    "shiftable": {"kw": 2, "m3_per_hour": 1, "demand": np.full(24, 0.5), "tank_m3": 9},
    "mobile": {"count": 3, "kwh": 20},
    "heat": {"demand": np.full(24, 40.0)},
    "boiler": {"kw": 30},
    "heater": {"kw": 10, "efficiency": 2},
    "heat_store": {"kwh": 50, "loss_per_hour": 0.01},
}
EVERYTHING["diesel"]["heat_recovery"] = 0.4
del EVERYTHING["battery"]["soc_initial"]


def falsified(study, table, change):
    """The study, with `change` applied to one of the tables of each design that it shows."""
    case = study._evaluator.definition

    def tables(details):
        by_name = case.tables(details)
        by_name[table] = by_name[table].copy()
        change(by_name[table])
        return by_name

    return replace(case, tables=tables)


def failures_of(study, table, change, monkeypatch):
    monkeypatch.setattr(study._evaluator, "definition", falsified(study, table, change))
    return study.simulate()._record["audit"]["failures"]


def adding(column, amount, rows=5):
    def change(table):
        table.loc[table.index[rows], column] += np.float32(amount)

    return change


@pytest.fixture(scope="module")
def plant():
    return jg.load(EVERYTHING)


def test_a_true_result_passes_every_check(plant):
    audit = plant.simulate()._record["audit"]
    assert not audit["failures"] and len(audit["checks"]) >= 4


@pytest.mark.parametrize(
    ("column", "amount", "message"),
    [
        ("load_kw", 0.1, "the net supply of pv, "),
        ("unmet_kw", 1000, "the unmet load is"),
        ("pv_kw", -1000, "the output of pv is"),
        ("pv_kw", 500, "the power that converter draws from the DC bus"),
        ("hydro_kw", 20, "the output of hydro"),
        ("diesel_kw", 61, "the output of diesel"),
        ("diesel_units", 3, "the number of running units of diesel"),
        ("battery_kw", 200, "the power of battery"),
        ("battery_soc", 0.001, "the content of battery"),
        ("import_kw", 51, "the import of utility"),
        ("export_kw", 16, "the export of utility"),
        ("pumped_storage_m3", 1, "the content of pumped_storage"),
        ("pumped_storage_kw", -20, "the power of pumped_storage"),
        ("hydrogen_kg", 0.01, "the content of hydrogen_tank"),
        ("fuel_cell_kw", 21, "the power of fuel_cell"),
        ("electrolyser_kw", 21, "the power of electrolyser"),
        ("water_level_m3", 0.1, "the content of shiftable"),
        ("mobile_kwh", 0.1, "the content of mobile"),
        ("heat_demand_kw", 0.1, "the net heat of heat, boiler, heater, heat_store"),
        ("recovered_heat_kw", 0.1, "the heat that heat recovers"),
        ("dumped_heat_kw", 200, "the dumped part of heat"),
        ("boiler_heat_kw", 31, "the heat of boiler"),
        ("heater_kw", 11, "the power of heater"),
        ("heater_heat_kw", 0.1, "the heat of heater"),
        ("heat_store_kwh", 0.1, "the content of heat_store"),
        ("heat_store_loss_kw", 1, "the standing loss of heat_store"),
    ],
)
def test_a_wrong_step_is_found_and_named(plant, column, amount, message, monkeypatch):
    failures = failures_of(plant, "series", adding(column, amount), monkeypatch)
    assert any(message in text and "at 2001-01-01 02:30" in text for text in failures), failures


@pytest.mark.parametrize(
    ("table", "column", "amount", "rows", "message"),
    [
        ("costs", "total", 5000, 0, "the sum of the components' costs"),
        ("costs", "salvage", -1e6, 0, "the salvage of battery"),
        ("cash_flow", "present_to_date", 5000, -1, "the present value of the cash flow"),
    ],
)
def test_wrong_costs_are_found(plant, table, column, amount, rows, message, monkeypatch):
    failures = failures_of(plant, table, adding(column, amount, rows), monkeypatch)
    assert message in failures[0]


def test_a_series_that_disagrees_with_the_metrics_is_found(monkeypatch):
    def burning_more(series):
        series[["diesel_kw", "spilled_kw"]] += 5

    study = jg.load({"load": {"power": np.full(4, 10.0)}, "diesel": {"kw": 20}})
    failures = failures_of(study, "series", burning_more, monkeypatch)
    assert [text.split()[2] for text in failures] == ["diesel_kwh,", "spilled_kwh,"]


def test_a_store_that_drains_in_every_pass_is_found(monkeypatch):
    def draining(series):
        series["battery_kw"], series["unmet_kw"] = 10.0, 0.0
        series["battery_soc"] = 1 - 0.01 * np.arange(1, 25)

    battery = {"kwh": 1000, "discharge_efficiency": 1}
    study = jg.load({"load": {"power": np.full(24, 10.0)}, "battery": battery})
    message = "the net gain of battery over the time series is -240 kWh, but must be at least 0 kWh"
    with pytest.warns(jg.InputWarning, match=f"AUDIT FAILED: {message}"):
        assert message in failures_of(study, "series", draining, monkeypatch)[0]


def test_a_store_too_large_for_float32_is_found():
    # The level never moves, as a step takes less than its rounding error.
    tables = {"load": {"power": np.full(24, 1.0)}, "diesel": {"kw": 1e5}, "battery": {"kwh": 1e8}}
    assert 'set precision = "float64"' in jg.load(tables).simulate()._record["audit"]["failures"][0]
    assert not jg.load(tables | {"precision": "float64"}).simulate()._record["audit"]["failures"]


def test_each_year_of_a_life_and_each_draw_passes():
    drawn = {"battery.discharge_efficiency": {"distribution": "uniform", "min": 0.7, "max": 0.9}}
    study = jg.load(
        ageing_village(48) | {"uncertainty": {"realisations": 2, "distributions": drawn}}
    )
    for realisation, year in ((0, 1), (1, 3), (1, 14)):
        assert not study.simulate({}, realisation, year)._record["audit"]["failures"]


def test_a_days_operation_is_audited(monkeypatch):
    study, message = jg.load("island-day"), "the content of battery"
    assert not study.simulate()._record["audit"]["failures"]
    assert message in failures_of(study, "series", adding("battery_soc", -0.01), monkeypatch)[0]


def test_a_cluster_is_audited():
    study = jg.load("three-microgrids")
    evaluator = study._evaluator
    design = {path: column[0] for path, column in study._space.random(1, 0).items()}
    assert not study.simulate(design)._record["audit"]["failures"]
    view = evaluator.view(design)
    details = view.audit.args[-1]
    for field, message in (
        ("stored_kwh", "the content of the store"),
        ("imbalance_kw", "the supply"),
    ):
        wrong = details.schedule._replace(**{field: getattr(details.schedule, field) + 9})
        audit = evaluator.definition.audit(view, details._replace(schedule=wrong))
        assert message in audit.failures[0]


@pytest.mark.slow
def test_each_pick_is_audited_and_the_report_says_so(tmp_path, monkeypatch):
    result = cli("optimize", SITE, "--out", tmp_path / "run", "--generations", 3, "--json")
    assert not any("AUDIT" in text for text in json.loads(result.stdout)["warnings"])
    assert "The audit of the results passed" in (tmp_path / "run" / "report.html").read_text()
    study = jg.load(SITE)
    wrong = falsified(study, "series", adding("load_kw", 1))
    monkeypatch.setattr(study._evaluator, "definition", wrong)
    with pytest.warns(jg.InputWarning, match='AUDIT FAILED: in the pick "lowest'):
        study.optimize(generations=3).save(tmp_path / "wrong")
    assert "The audit failed" in (tmp_path / "wrong" / "report.html").read_text()
