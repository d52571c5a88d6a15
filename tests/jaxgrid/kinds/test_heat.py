"""Heat: against a plain loop and closed forms, and against the ways to cheat with it."""

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from tests import reference_heat
from tests.helpers import SHARED, changed, needs_shared, ouessant_per_kw, timed
from tests.reference_heat import TMY3, heated_village

HOURS = 8760
OIL_PER_KWH = 1 / (0.8 * 9.84)


def flat(kw, steps=24):
    return np.full(steps, float(kw))


def small_plant(**tables):
    """A genset at 50 of 100 kW burns 15 litres an hour. So it has 100 kW of waste heat."""
    return {
        "project": {"years": 10, "discount_rate": 0},
        "load": {"power": flat(50)},
        "diesel": {"kw": 100, "idle_litres_per_kw_hour": 0.025, "litres_per_kwh": 0.25,
                   "fuel_price": 1, "heat_recovery": 0.4, "kwh_per_litre": 10},
        "heat": {"demand": flat(120)},
        "boiler": {"efficiency": 0.8, "fuel_price": 1.5},
    } | tables  # fmt: skip


def without(scenario, *names):
    kept = {name: table for name, table in scenario.items() if name not in names}
    if "heat" in names:
        genset = scenario["diesel"].items()
        kept["diesel"] = {k: v for k, v in genset if "heat" not in k and k != "kwh_per_litre"}
    return kept


def warnings_of(scenario, overrides=None):
    return "\n".join(jg.load(scenario, overrides).check()["warnings"])


@pytest.fixture(scope="module")
def village():
    return jg.load(heated_village() | {"precision": "float64"})


@pytest.fixture(scope="module")
def designs():
    random = np.random.default_rng(0)
    ranges = reference_heat.RANGES.items()
    return pd.DataFrame({path: random.uniform(*ends, 24) for path, ends in ranges})


def test_every_metric_matches_a_plain_loop_with_everything_at_once(village, designs):
    rows = [reference_heat.metrics(heated_village(), row) for row in designs.to_dict("records")]
    expected = pd.DataFrame(rows)
    assert expected.any().all()
    actual = village.evaluate(designs, list(expected))
    for name in expected:
        np.testing.assert_allclose(actual[name], expected[name], 1e-8, 1e-6, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("is_cyclic", [False, True])
def test_every_step_matches_the_loop_and_passes_the_audit(is_cyclic):
    scenario = heated_village() | {"precision": "float64"}
    start_kwh = None
    if is_cyclic:  # the heater takes only a surplus here
        scenario = changed(scenario, {"heater.use_cheap_power": False, "heat.scale": 0.1})
        start_kwh = reference_heat.series(scenario)["heat_store_kwh"][-1]
        assert start_kwh > 1
    expected = reference_heat.series(scenario, start_kwh)
    if is_cyclic:
        del scenario["heat_store"]["fill_initial"]
    run = jg.load(scenario).simulate()
    assert not [text for text in run.warnings if "AUDIT" in text]
    for name, values in expected.items():
        if name.startswith("from "):  # each source of the heater's power is used
            assert is_cyclic or values.any(), name
        else:
            np.testing.assert_allclose(run.series[name], values, 1e-7, 1e-6, err_msg=name)


@needs_shared
def test_the_four_reference_rows_for_ouessant():
    """Each row adds a part: the boiler, heat recovery, the heater, and the store."""
    load, sun, wind = ouessant_per_kw()
    deg_c = pd.read_csv(SHARED / "data" / "ouessant_2016.csv", skiprows=1)["Temp"].to_numpy()
    scenario = {
        "load": {"power": load},
        "pv": {"kw": 3000, "profile": sun},
        "wind": {"kw": 900, "profile": wind},
        "battery": {"kwh": 5000, "soc_initial": 0, "soc_min": 0, "charge_efficiency": 0.95,
                    "discharge_efficiency": 1 / 1.05, "charge_kw_per_kwh": 1,
                    "discharge_kw_per_kwh": 1},
        "diesel": {"kw": 1800, "idle_litres_per_kw_hour": 0, "litres_per_kwh": 0.24,
                   "heat_recovery": 0.4},
        "heat": {"demand": 100 + 60 * np.maximum(15 - deg_c, 0)},
        "boiler": {"efficiency": 0.85},
        "heater": {"kw": 500, "efficiency": 0.98},
        "heat_store": {"kwh": 5000, "loss_per_hour": 0.0004, "fill_initial": 0},
    }  # fmt: skip
    rows = {
        "diesel.heat_recovery": [0, 0.4, 0.4, 0.4],
        "heater.kw": [0, 0, 500, 500],
        "heat_store.kwh": [0, 0, 0, 5000],
    }
    expected = {
        "fuel_litres": [401_492.25] * 4,
        "heat.recovered_kwh": [0, *[911_119.74] * 3],
        "heater.kwh": [0, 0, 202_224.16, 427_264.29],
        "boiler.heat_kwh": [2_287_287.00, 1_535_634.22, 1_337_454.54, 1_010_204.92],
        "boiler.fuel_litres": [273_468.08, 183_600.46, 159_906.09, 120_780.12],
        "heat_store.discharged_kwh": [0, 0, 0, 327_249.62],
        "heat_store.lost_kwh": [0, 0, 0, 10_072.06],
    }
    table = jg.load(scenario).evaluate(rows, [*expected, "heat.dumped_kwh"])
    for name, values in expected.items():
        np.testing.assert_allclose(table[name], values, 1e-4, err_msg=name)
    used_kwh = table["heat.recovered_kwh"] - table["heat.dumped_kwh"]
    np.testing.assert_allclose(used_kwh, [0, 751_652.78, 751_652.78, 873_435.14], 1e-4)


def test_heat_changes_nothing_in_how_the_load_is_served(village, designs):
    """A heater makes no genset run, for heat or for reserve, and adds to no share of renewables."""
    names = ["diesel_hours", "diesel_starts", "served_kwh", "unmet_kwh", "renewable_share",
             "capacity_shortage_share", "battery_cycles"]  # fmt: skip
    plain = without(heated_village(), "heat", "boiler", "heater", "heat_store")
    expected = jg.load(plain | {"precision": "float64"}).evaluate(designs[["wind.kw"]], names)
    np.testing.assert_allclose(village.evaluate(designs, names), expected, 1e-9, 1e-9)


def test_the_boiler_and_the_recovered_heat_by_hand():
    recoveries = {"diesel.heat_recovery": [0, 0.4, 1, 1], "heat.scale": [1, 1, 1, 0.5]}
    names = ["boiler.fuel_litres", "total_fuel_litres", "heat.dumped_kwh", "co2_kg", "npc", "lcoe"]
    table = jg.load(small_plant()).evaluate(recoveries, names)
    oil = np.array([120, 80, 20, 0]) * HOURS * OIL_PER_KWH
    saved = np.array([0, 40, 100, 60]) * HOURS * OIL_PER_KWH
    diesel = 15 * HOURS
    expected = [oil, oil + diesel, np.array([0, 0, 0, 40]) * HOURS, 2.68 * (oil + diesel),
                10 * (diesel + 1.5 * oil), (diesel - 1.5 * saved) / (50 * HOURS)]  # fmt: skip
    np.testing.assert_allclose(table[names].to_numpy().T, expected, 1e-5, 1e-5)


def test_no_boiler_changes_the_cost_of_power_from_a_plant_that_gives_no_heat():
    """Neither a dear boiler, nor a small one that leaves heat unmet, nor its part of a grant."""
    scenario = small_plant(boiler={"kw": 200, "fuel_price": 1.5, "capex_per_kw": 300})
    money = {"project.grant": 70_000, "project.co2_price_per_tonne": 80}
    scenario = changed(scenario, money | {"diesel.heat_recovery": 0, "diesel.capex_per_kw": 500})
    boilers = {"boiler.kw": [200, 5000, 30, 0], "boiler.fuel_price": [1.5, 90, 1.5, 1.5]}
    table = jg.load(scenario).evaluate(boilers, ["lcoe", "unmet_heat_share"])
    plain = jg.load(without(scenario, "heat", "boiler")).evaluate({"diesel.kw": [100]}, ["lcoe"])
    np.testing.assert_allclose(table["lcoe"], plain["lcoe"][0], 1e-6)
    np.testing.assert_allclose(table["unmet_heat_share"], [0, 0, 0.75, 1], 1e-6)


def test_cheap_power_is_judged_with_the_heat_that_the_genset_adds():
    """A further kWh costs 0.25, and gives 0.6 kWh of waste heat beside the heater's 2."""
    heater = {"kw": 45, "efficiency": 2, "use_cheap_power": True}
    boiler = {"kw": 500, "efficiency": 0.8, "fuel_price": 1}
    study = jg.load(small_plant(heater=heater, boiler=boiler))
    even_price = 0.25 / 2.6 / OIL_PER_KWH
    cases = {
        "boiler.fuel_price": even_price * np.array([0.99, 1.01, 0, 1.01, 1.01]),
        "boiler.kw": [500, 500, 54, 500, 500],  # the third would leave 26 kW unmet
        "load.scale": [1, 1, 1, 1.9, 0],  # 5 kW to spare; and no genset that runs
        "heat.scale": [1, 1, 1, 1, 1],
    }
    names = ["heater.kwh", "heat.dumped_kwh", "unmet_heat_kwh", "diesel_hours"]
    table = study.evaluate(cases, names) / HOURS
    np.testing.assert_allclose(table["heater.kwh"], [0, 80 / 2.6, 10, 5, 0], 1e-5)
    np.testing.assert_allclose(table[names[1:3]], 0, atol=1e-4)
    np.testing.assert_allclose(table["diesel_hours"], [1, 1, 1, 1, 0], 1e-6)

    # With a resistive heater, power and heat together never exceed the energy in the fuel.
    random = np.random.default_rng(0)
    wild = {"diesel.heat_recovery": random.random(64), "diesel.litres_per_kwh": random.random(64),
            "heater.efficiency": np.ones(64), "boiler.kw": np.zeros(64)}  # fmt: skip
    names = ["fuel_litres", "served_kwh", "diesel_kwh", "heater.heat_kwh", "heat.recovered_kwh"]
    table = study.evaluate(wild, names)
    given_kwh = table["served_kwh"] + table["heater.heat_kwh"] + table["heat.recovered_kwh"]
    burns_too_little = table["diesel_kwh"] > 10 * table["fuel_litres"]
    assert burns_too_little.any() and not table["heat.recovered_kwh"][burns_too_little].any()
    assert (given_kwh <= 10.0001 * table["fuel_litres"])[~burns_too_little].all()


def windy_plant(**tables):
    """The wind leaves a surplus of 100 kW for half of the day, and just meets the load after it."""
    wind = {"kw": 150, "profile": np.repeat([1, 1 / 3], 12)}
    return without(small_plant(wind=wind, heater={"kw": 100}, **tables), "diesel")


def test_the_heater_makes_no_heat_in_vain_and_the_store_gives_none_for_free():
    study = jg.load(windy_plant(heat={"demand": flat(30)}, heat_store={"kwh": 0}))
    stores = {"heat_store.kwh": [0, 120, 120, 1e5], "heat_store.loss_per_hour": [0, 0, 0.05, 0.01]}
    names = ["spilled_kwh", "boiler.heat_kwh", "heat_store.lost_kwh"]
    by_day = study.evaluate(stores, names)[names].to_numpy() / 365
    # The third store loses 6 kW from its second hour until it is empty, in four hours of the calm.
    # The last loses at once all that it gets.
    expected = [[840, 360, 0], [720, 240, 0], [654, 264, 90], [0, 360, 840]]
    np.testing.assert_allclose(by_day, expected, 1e-4, 1e-2)


@pytest.mark.slow
def test_a_store_that_starts_full_for_free_gets_a_warning():
    store = {"kwh": 1000, "fill_initial": 1}
    warnings = jg.load(windy_plant(heat_store=store)).simulate().warnings
    assert any("ends 1,000 kWh lower (34.7% of its demand)" in text for text in warnings)


def test_the_heater_is_off_while_no_genset_can_form_the_grid():
    wind, dispatch = {"kw": 150, "profile": flat(1)}, {"diesels_off": False}
    study = jg.load(small_plant(wind=wind, heater={"kw": 20}, dispatch=dispatch))
    table = study.evaluate({"diesel.kw": [100, 0]}, ["heater.kwh"])
    np.testing.assert_allclose(table["heater.kwh"], [20 * HOURS, 0], 1e-6)


def test_the_heater_stops_at_once_in_an_event():
    """At their minimum load of 60 kW each, two gensets leave 65 kW over for the heater."""
    scenario = small_plant(heater={"kw": 0}, heat={"demand": flat(500)})
    scenario["frequency"] = {"nominal_hz": 50, "load_step_kw": 40, "load_step_share": 0}
    genset = {"diesel.count": 2, "diesel.min_load": 0.6, "reserve.load_share": 1, "load.scale": 1.1}
    heaters_kw = np.array([0, 25, 60, 100])
    table = jg.load(changed(scenario, genset)).evaluate(
        {"heater.kw": heaters_kw}, ["rocof_hz_per_s"]
    )
    # The worst event is the trip of one unit, and the other has an inertia of 2 s on 100 kW.
    expected = 50 * np.maximum(60 - heaters_kw, 0) / (2 * 2 * 100)
    np.testing.assert_allclose(table["rocof_hz_per_s"], expected, 1e-5, 1e-5)


@pytest.mark.slow
def test_a_secure_dispatch_counts_on_the_heater():
    scenario = small_plant(heater={"kw": 0}, heat={"demand": flat(500)}, dispatch={"secure": True})
    scenario["wind"] = {"kw": 100, "profile": flat(1)}
    scenario["battery"] = {"kwh": 10, "soc_initial": 1, "discharge_kw_per_kwh": 1}
    scenario["frequency"] = {"nominal_hz": 50, "load_step_kw": 15, "load_step_share": 0,
                             "wind_loss_share": 0}  # fmt: skip
    names = ["diesel_hours", "insecure_hours"]
    cases = {"heater.kw": [0, 20, 20], "heat.scale": [1, 1, 0]}
    table = jg.load(changed(scenario, {"diesel.count": 3, "diesel.kw": 200})).evaluate(cases, names)
    assert list(table["diesel_hours"] > 0) == [True, False, True]
    assert not table["insecure_hours"].any()


@pytest.mark.slow
def test_the_heater_burns_none_of_the_fuel_in_an_emergency():
    """Four hours take 60 litres for the load. The heater would add 30."""
    heater = {"kw": 45, "efficiency": 2, "use_cheap_power": True}
    survival = {"lose": "fuel", "hours": 4, "fuel_litres": 0}
    study = jg.load(small_plant(heater=heater, survival=survival))
    table = study.evaluate({"survival.fuel_litres": [59, 61]}, ["survival", "heater.kwh"])
    assert list(table["survival"]) == pytest.approx([0, 1]) and table["heater.kwh"].all()


def test_recovery_is_paid_for_on_existing_gensets_and_the_baseline_has_its_own():
    genset = {"used_hours": 0, "heat_recovery_capex_per_kw": 200, "heat_recovery_life_years": 10}
    scenario = small_plant(wind={"kw": 50, "profile": flat(1)})
    scenario["diesel"] |= genset
    cases = {"wind.kw": [0, 0, 50], "diesel.heat_recovery": [0.4, 0, 0.4]}
    table = jg.load(scenario).evaluate(cases, ["capex", "saving"])
    oil_cost = 10 * 1.5 * 40 * HOURS * OIL_PER_KWH  # that the recovered heat saves
    np.testing.assert_allclose(table["capex"], [20_000, 0, 20_000])
    savings = [0, 20_000 - oil_cost, 10 * 15 * HOURS - oil_cost]
    np.testing.assert_allclose(table["saving"], savings, 1e-5, 1)


@pytest.mark.slow
def test_the_report_has_the_balance_and_the_oil_beside_the_diesel():
    wind = {"kw": 80, "profile": np.repeat([1, 0], 12)}
    run = jg.load(small_plant(wind=wind, heater={"kw": 20})).simulate()
    answer, *items = run._sheets["the design"]
    by_title = {item.title: item for item in items}
    balance = {row[0]: row[1] / HOURS for row in by_title["The heat balance"].rows}
    expected = {"recovered from the gensets": 20, "from the heater": 10, "from the boiler": 90}
    assert balance == pytest.approx(expected | {"the demand": 120}, 1e-5)
    traces = {trace.name: trace.y[0] / 24 for trace in by_title["Heat by month"].traces}
    assert traces == pytest.approx(
        {"recovered heat": 20, "heater": 10, "boiler": 90, "heat demand": 120}, 1e-3
    )
    against = by_title["Against diesel alone"]
    assert "with heat recovery; boiler" in against.note and "heater" not in against.note
    saved = {row[0].partition(" ")[0]: row[3] for row in against.rows}
    assert saved["boiler.fuel_litres"] < 0 < saved["fuel_litres"]
    sentence = next(text for text in answer.sentences if text.startswith("In a year"))
    assert "litres less diesel" in sentence and "litres more heating oil" in sentence


@pytest.mark.slow
def test_diesel_alone_is_not_made_wasteful_to_supply_heat():
    scenario = without(
        small_plant(wind={"kw": 200, "profile": flat(1)}, heater={"kw": 150}), "boiler"
    )
    items = jg.load(scenario).simulate()._sheets["the design"]
    against = next(item for item in items if getattr(item, "title", "") == "Against diesel alone")
    assert "genset, 50 kW" in against.note and "It serves less" in against.note


@pytest.mark.slow
def test_a_search_warns_if_nothing_limits_unmet_heat():
    scenario = small_plant(boiler={"kw": {"min": 0, "max": 200}, "fuel_price": 1.5})
    scenario["search"] = {"minimize": ["npc"], "population": 16, "generations": 5}
    assert "nothing limits unmet heat" in "\n".join(jg.load(scenario).optimize().warnings)


def test_the_bound_and_the_perfect_operator_by_hand():
    """On its best fuel rate, the genset would burn 13.75 litres an hour."""
    study = jg.load(small_plant(), {"search.limits": {"unmet_kwh": {"max": 0}}})
    recovered_kw = 0.4 * (137.5 - 50)
    oil = (120 - recovered_kw) * OIL_PER_KWH
    assert study.bound("npc") == pytest.approx(10 * HOURS * (13.75 + 1.5 * oil), 1e-6)
    assert study.bound("total_fuel_litres") == pytest.approx(HOURS * (13.75 + oil), 1e-6)
    lcoe = (13.75 - 1.5 * recovered_kw * OIL_PER_KWH) / 50
    assert study.bound("lcoe") == pytest.approx(lcoe, 1e-6)

    # The operator runs a heat pump on the genset, as the rule does only if it may.
    table = (
        jg.load(small_plant(heater={"kw": 45, "efficiency": 2}))
        .simulate(foresight=True)
        .tables["foresight"]
    )
    best_litres = HOURS * (15 + 0.25 * 80 / 2.6)
    assert table.loc["foresight", "total_fuel_litres"] == pytest.approx(best_litres, 1e-4)
    rule_litres = HOURS * (15 + 80 * OIL_PER_KWH)
    assert table.loc["battery_first", "more_fuel"] == pytest.approx(
        rule_litres / best_litres - 1, 1e-3
    )


def weather_plant(folder, deg_c):
    folder.mkdir(exist_ok=True)
    table = timed(deg_c).rename("temp_air").rename_axis("time")
    table.to_csv(folder / "air.csv")
    curve = {"air_deg_c": [-20, 0, 10], "efficiency": [1.5, 2.5, 4]}
    return small_plant(
        load={"power": timed(flat(50, len(deg_c)))},
        weather={"file": folder / "air.csv"},
        heat={"yearly_kwh": 200 * HOURS, "base_kw": 10, "balance_deg_c": 12},
        heater={"kw": 25, "efficiency_curve": curve, "use_cheap_power": True},
        precision="float64",
    )


@pytest.mark.slow
def test_the_demand_and_the_heat_pump_follow_a_replaced_temperature_with_a_gradient(tmp_path):
    deg_c, other_deg_c = np.random.default_rng(0).uniform(-25, 18, (2, 24))
    study, names = jg.load(weather_plant(tmp_path, deg_c)), ["npc", "heat.demand_kwh"]
    design, nudged = {"heater.kw": [25]}, 1e-4 * np.eye(24)
    loaded = jg.load(weather_plant(tmp_path / "other", other_deg_c)).evaluate(design, names)
    replaced = study.evaluate(design, names, inputs={"weather.temp_air": other_deg_c})
    np.testing.assert_allclose(replaced[names], loaded[names], 1e-9)
    assert loaded["heat.demand_kwh"][0] == pytest.approx(200 * HOURS)

    def npc(values):
        return study.evaluate(design, names, inputs={"weather.temp_air": values})["npc"].iloc[0]

    differences = [(npc(deg_c + step) - npc(deg_c - step)) / 2e-4 for step in nudged]
    gradient = study.step_sensitivity({}, "npc")["weather.temp_air"]
    np.testing.assert_allclose(gradient, differences, 1e-4, 1e-2)


def test_each_date_counts_once_in_the_yearly_total():
    load = {"power": timed(flat(50, HOURS + 2000))}
    scenario = small_plant(load=load, weather={"file": TMY3}, heat={"yearly_kwh": 1e6})
    table = jg.load(scenario).evaluate({"heat.base_kw": [0, 100]}, ["heat.demand_kwh"])
    np.testing.assert_allclose(table["heat.demand_kwh"], 1e6, 1e-5)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"heat": None}, r"diesel.heat_recovery has no effect without a \[heat\]"),
        ({"heat": None, "diesel": None}, r"boiler needs a \[heat\] table"),
        ({"heat": {}}, "give demand as a time series, or yearly_kwh"),
        ({"heat": {"demand": flat(1), "base_kw": 1}}, "base_kw has no effect beside demand"),
        ({"heat": {"demand": flat(1), "mttf_hours": 9}}, "mttf_hours has no effect without equip"),
        ({"heat": {"yearly_kwh": 1e5}}, r"heat.yearly_kwh needs a \[weather\] file"),
        ({"heat": {"yearly_kwh": 1e5, "base_kw": 20}}, "base_kw alone takes 175,200 kWh"),
        ({"heat": {"yearly_kwh": 1e5, "balance_deg_c": -19}, "weather": {"file": TMY3},
          "load": {"power": flat(1, HOURS)}}, "the air is never colder than"),
        ({"boiler": {"capex_per_kw": 100}}, "capex_per_kw has no effect without kw"),
        ({"boiler": {"efficiency": 85}}, "write 0.85 for 85%"),
        ({"diesel": {"kw": 9, "kwh_per_litre": 10}}, "has no effect without heat_recovery"),
        ({"heater": {"kw": 1, "efficiency_curve": {"air_deg_c": [5, 0], "efficiency": [3, 2]}}},
         "air_deg_c must rise"),
        ({"kind": "operation", "project": None}, r"\[heat\] is for a sizing study"),
    ],
)  # fmt: skip
def test_bad_input_is_refused_with_its_cause(tables, message):
    scenario = {key: table for key, table in small_plant(**tables).items() if table is not None}
    with pytest.raises(jg.InputError, match=message):
        jg.load(scenario)


def test_doubtful_input_gets_a_warning():
    assert "boiler" not in warnings_of(small_plant())
    thrifty = {"diesel.litres_per_kwh": 0.05}
    assert "makes a kWh from 0.75 kWh of fuel" in warnings_of(small_plant(), thrifty)
    dearer = {"boiler.fuel_price": {"min": 1, "max": 3}}
    assert "lcoe can't choose boiler.fuel_price" in warnings_of(small_plant(), dearer)
    by_npc = dearer | {"search.minimize": ["npc"]}
    assert "lcoe can't choose" not in warnings_of(small_plant(), by_npc)


def test_a_users_component_may_still_be_named_heater():
    def steady(now, params):
        return 1.0 + 0 * now.hour

    scenario = {"load": {"power": flat(5)}, "heater": {"kw": 2}}
    study = jg.load(scenario, components={"heater": jg.Source(steady)})
    table = study.evaluate({"heater.kw": [2]}, ["unmet_kwh", "heater.kwh"])
    np.testing.assert_allclose(table[["unmet_kwh", "heater.kwh"]], [[3 * HOURS, 2 * HOURS]], 1e-6)
