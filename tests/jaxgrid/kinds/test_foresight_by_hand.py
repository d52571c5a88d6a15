"""Small cases of the bound and of foresight, whose answers are worked out by hand."""

from typing import ClassVar

import numpy as np
import pytest

import jaxgrid as jg
from jaxgrid.kernels.plant.failures import FAILURE_KEYS
from jaxgrid.kinds import sizing
from jaxgrid.kinds.plant.battery import Battery
from jaxgrid.kinds.plant.converter import Converter
from jaxgrid.kinds.sizing.foresight import coverage, operator
from jaxgrid.scenario.tables import Table

SERVED = {"search.limits": {"unmet_share": {"max": 0}}}
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}
PROPORTIONAL = {"idle_litres_per_kw_hour": 0, "litres_per_kwh": 0.25, "fuel_price": 1}
# A day is one integer program. Three days are solved by a rolling horizon.
short_and_long = pytest.mark.parametrize("hours", [24, 72])


def foresight(scenario):
    """The programs' totals, for which no rule has to be compiled."""
    evaluator = jg.load(scenario)._evaluator
    values = {path: float(value) for path, value in evaluator.space.completed({}).items()}
    return evaluator.definition.foresee(values, lambda done: None).totals


def on_a_line(hours, price, export_price=0.0, **tables):
    line = {"import_kw": 50, "export_kw": 30, "export_price": export_price}
    return {
        "load": {"power": [10] * hours},
        "utility": line | {"price": np.resize(price, hours)},
        **tables,
    }


@short_and_long
def test_a_line_does_not_buy_and_sell_at_once(hours):
    scenario = on_a_line(hours, 0.1, 0.25)
    assert foresight(scenario)["running_cost"] == pytest.approx(8760)
    assert jg.load(scenario, SERVED).bound("annual_cost") == pytest.approx(8760)


@short_and_long
def test_a_battery_buys_in_one_step_and_sells_in_the_next(hours):
    """In two hours the plant buys 50 kWh, and then sells the 30 that its load leaves."""
    scenario = on_a_line(hours, 0.1, 0.25, battery={"kwh": 40, **LOSSLESS})
    expected = (50 * 0.1 - 30 * 0.25) * 8760 / 2
    assert foresight(scenario)["running_cost"] == pytest.approx(expected, rel=0.02)


@short_and_long
def test_a_negative_price_pays_only_for_what_the_load_takes(hours):
    scenario = on_a_line(hours, -0.1)
    assert foresight(scenario)["running_cost"] == pytest.approx(-8760)
    assert jg.load(scenario, SERVED).bound("annual_cost") == pytest.approx(-8760)


@pytest.mark.parametrize("hours", [4, 72])
def test_no_energy_is_burnt_in_a_converter_that_runs_both_ways(hours):
    scenario = on_a_line(hours, -0.1, converter={"kw": 100, "efficiency": 0.5}, battery={"kwh": 0})
    assert foresight(scenario)["running_cost"] == pytest.approx(-8760)


def test_a_battery_at_a_negative_price_loses_only_what_its_cycles_do():
    """The battery serves the load for an hour, and takes twice that energy in the other hour.
    Over the year it may also fill once."""
    battery = {"kwh": 100, "charge_efficiency": 0.5, "discharge_efficiency": 1}
    scenario = on_a_line(2, -0.1, battery=battery)
    scenario["utility"]["export_kw"] = 0
    expected = -0.1 * (30 * 8760 / 2 + 200)
    assert foresight(scenario)["running_cost"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("net_metering", [False, True])
def test_a_surplus_is_spilled_where_selling_would_cost_money(net_metering):
    scenario = on_a_line(4, -0.1, -0.05, pv={"kw": 100, "profile": [1, 0, 1, 0]})
    scenario["utility"]["net_metering"] = net_metering
    # The programs curtail PV in order to import, which no rule does.
    assert jg.load(scenario, SERVED).bound("annual_cost") == pytest.approx(-8760)


def test_the_bound_knows_that_an_electrolyser_alone_earns_a_negative_price():
    tank = {"kg": 1000, "fill_initial": 0}
    scenario = on_a_line(4, -0.1, electrolyser={"kw": 20}, hydrogen_tank=tank)
    assert jg.load(scenario, SERVED).bound("annual_cost") == pytest.approx(-0.1 * 30 * 8760)


def test_the_bound_allows_for_starts_that_bring_a_cheaper_replacement():
    """Prices rise faster than the discount, so an earlier replacement costs less."""
    cell = {"kw": 10, "capex_per_kw": 1000, "life_years": 19, "life_starts": 4380 * 11}
    scenario = {
        "project": {"years": 20, "discount_rate": 0, "inflation_rate": 0.1, "salvage": "none"},
        "load": {"power": [10, 0] * 2},
        "hydrogen_tank": {"kg": 100, "fill_initial": 1},
        "fuel_cell": cell,
    }
    study = jg.load(scenario, SERVED)
    npc = study.evaluate({}, ["npc"])["npc"].item()
    assert npc == pytest.approx(10_000 * (1 + 1.1**11), rel=1e-4) and study.bound("npc") <= npc


@short_and_long
def test_a_genset_that_never_stops_pays_for_no_start(hours):
    genset = {"kw": 20, "start_cost": 100, **PROPORTIONAL}
    totals = foresight({"load": {"power": [10] * hours}, "diesel": genset})
    assert totals["running_cost"] == pytest.approx(0.25 * 10 * 8760)


@short_and_long
@pytest.mark.parametrize("hour", [0, -1])
def test_a_start_and_its_minimum_run_count_at_either_end_of_the_series(hours, hour):
    load_kw = np.zeros(hours)
    load_kw[hour] = 10
    genset = {"kw": 20, "min_load": 0.5, "min_run_hours": 4, "start_cost": 7, **PROPORTIONAL}
    totals = foresight({"load": {"power": load_kw}, "diesel": genset})
    assert totals["running_cost"] == pytest.approx((7 + 4 * 10 * 0.25) * 8760 / hours)


@short_and_long
def test_no_load_is_shed_to_keep_the_reserve(hours):
    """A full battery would keep the reserve all day, but the first hour's load comes first."""
    scenario = {
        "load": {"power": [20] + [10] * (hours - 1)},
        "wind": {"kw": 10, "profile": [1] * hours},
        "battery": {"kwh": 10, "soc_initial": 1, **LOSSLESS},
        "diesel": {"kw": 0.1, "min_load": 0.5, **PROPORTIONAL},
        "reserve": {"load_share": 1},
    }
    assert foresight(scenario)["unmet_kwh"] == pytest.approx(0, abs=1e-3)


def test_a_store_discharges_no_more_than_it_charged():
    """The battery starts full for the reserve's sake. The genset is too small in every hour, so
    whatever the battery gives has to be made up by unmet load."""
    scenario = {
        "load": {"power": [500] + [10] * 71},
        "diesel": {"kw": 5, "min_load": 0.5, **PROPORTIONAL},
        "battery": {"kwh": 500, **LOSSLESS},
        "reserve": {"load_share": 0.1},
    }
    assert foresight(scenario)["unmet_kwh"] == pytest.approx((495 + 5 * 71) * 8760 / 72)


@pytest.mark.parametrize(("battery_kw", "idle_litres"), [(30, 0), (29, 4)])
def test_a_battery_covers_a_drop_in_pv_behind_a_full_converter(battery_kw, idle_litres):
    """A quarter of the PV, 15 kW, is firm. With the battery's 30 kW, 0.8 x 45 kW is the load."""
    scenario = {
        "load": {"power": [36] * 4},
        "pv": {"kw": 60, "profile": [1] * 4},
        "converter": {"kw": 36, "efficiency": 0.8},
        "battery": {"kwh": 100, "discharge_kw_per_kwh": battery_kw / 100},
        "diesel": {"kw": 40, **PROPORTIONAL, "idle_litres_per_kw_hour": 0.1},
        "reserve": {"pv_share": 0.75},
    }
    assert foresight(scenario)["fuel_litres"] == pytest.approx(idle_litres * 8760, abs=1e-3)


def test_a_perfect_operator_follows_a_rule_that_beats_the_programs():
    """The rule starts the genset once in five passes, which a program of one pass can't."""
    genset = {"kw": 100, "min_load": 1, "start_cost": 50, **PROPORTIONAL}
    scenario = {"load": {"power": [10, 10]}, "diesel": genset, "battery": {"kwh": 90, **LOSSLESS}}
    table = jg.load(scenario).simulate(foresight=True).tables["foresight"]
    assert foresight(scenario)["running_cost"] > 2 * table["running_cost"]["foresight"]
    assert table["running_cost"]["foresight"] == pytest.approx(75 * 876, rel=operator.GAP)


class Flywheel(Converter):
    pass


class LeakyBattery(Battery):
    linear_model: ClassVar = Battery.linear_model
    leak_per_hour: float | None = None


class Curfew(Table):
    hours: float = 1


class ExtendedSchema(sizing.Schema):
    flywheel: Flywheel | None = None
    curfew: Curfew | None = None
    converter: Flywheel | None = None


@pytest.mark.parametrize("table", ["flywheel", "converter", "curfew", "mobile"])
def test_a_table_without_a_linear_model_is_refused_by_name(table, monkeypatch):
    keys = {"curfew": {}, "mobile": {"kwh": 5, "count": 1}}.get(table, {"kw": 5})
    monkeypatch.setattr(sizing, "Schema", ExtendedSchema)
    scenario = on_a_line(4, 0.1, battery={"kwh": 5})
    assert jg.load(scenario, SERVED).bound("annual_cost") > 0
    with pytest.raises(jg.InputError, match=rf"can't hold \[{table}\]"):
        jg.load(scenario | {table: keys}).bound("npc")
    with pytest.raises(jg.InputError, match=rf"can't hold \[{table}\]"):
        foresight(scenario | {table: keys})


def test_a_key_that_is_not_covered_is_refused_by_name_once_it_is_set():
    scenario = jg.load(on_a_line(4, 0.1, battery=[{"name": "lead", "kwh": 5}]))._evaluator.scenario
    scenario.battery["lead"] = LeakyBattery(kwh=5)
    coverage.refuse_uncovered(scenario)
    scenario.battery["lead"] = LeakyBattery(kwh=5, leak_per_hour=0.01)
    with pytest.raises(jg.InputError, match=r"can't hold battery\.lead\.leak_per_hour"):
        coverage.refuse_uncovered(scenario)


@pytest.mark.parametrize(
    ("key", "value"), [("net_metering", True), ("demand_charge_per_kw_month", 9)]
)
def test_foresight_refuses_the_keys_that_only_the_bound_models(key, value):
    scenario = on_a_line(4, 0.1)
    scenario["utility"][key] = value
    with pytest.raises(jg.InputError, match=rf"can't hold utility\.{key}"):
        foresight(scenario)


def test_every_key_of_a_covered_table_is_listed_or_meant_to_be_refused():
    kinds = sizing.Schema.component_kinds()
    refused = {"growth_rate", "year_factors", "install_year", "install_with", "fade_rate",
               "fade_per_year", "fade_per_cycle", "appliances", "monthly_kwh",
               *FAILURE_KEYS}  # fmt: skip
    covered = dict(coverage.TABLE_COVERAGE)
    for table in kinds.values():
        if isinstance(model := table.declared_linear_model(), type):
            covered |= {table: model.coverage, **model.inner_tables}
    for table, keys in covered.items():
        assert set(keys.all_keys) == table.model_fields.keys() - refused, table
    assert set(coverage.SCENARIO_COVERAGE.all_keys) == sizing.Schema.model_fields.keys() - kinds
