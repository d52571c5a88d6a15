"""A user's dispatch rule, against a plain NumPy loop and against the built-in rules."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.kernels.plant.rules import RULES
from tests.helpers import (
    assert_alike,
    changed,
    imbalance_kw,
    timed,
    village,
    village_designs,
)

STEPS, STEP_HOURS, START = 144, 0.5, "2001-12-30 05:00"
_random = np.random.default_rng(3)
LOAD_KW, SUN = _random.uniform(20, 100, STEPS), _random.random(STEPS) ** 3
PRICE = _random.uniform(0.05, 0.3, STEPS)
TIMES = timed(LOAD_KW, 30, START).index
PLANT = {
    "load": {"power": timed(LOAD_KW, 30, START)},
    "pv": {"kw": 150, "profile": timed(SUN, 30, START), "capex_per_kw": 1000},
    "battery": {"kwh": 120, "charge_kw_per_kwh": 0.4, "discharge_kw_per_kwh": 0.5, "soc_min": 0.1,
                "charge_efficiency": 0.9, "discharge_efficiency": 0.95, "soc_initial": 0.5,
                "capex_per_kwh": 400},
    "diesel": {"count": 3, "kw": 30, "min_load": 0.4, "idle_litres_per_kw_hour": 0.08,
               "litres_per_kwh": 0.25, "fuel_price": 1.3, "capex_per_kw": 500},
}  # fmt: skip
UTILITY = {"import_kw": 35, "export_kw": 20, "price": timed(PRICE, 30, START), "export_price": 0.04}


def by_hand(decide, import_limit_kw=0, export_limit_kw=0, genset_count=3):
    """`PLANT`, step by step. `decide(step, soc)` asks for the gensets' and the line's power."""
    kwh, rows = 60.0, []
    for step, net_kw in enumerate(LOAD_KW - 150 * SUN):
        can_discharge = min(60, (kwh - 12) * 0.95 / STEP_HOURS)
        can_charge = min(48, (120 - kwh) / 0.9 / STEP_HOURS)
        asked_kw, line_kw = decide(step, kwh / 120)
        wanted_kw = max(asked_kw, net_kw - can_discharge - import_limit_kw, 0)
        units = min(math.ceil(wanted_kw / 30 - 1e-6), genset_count)
        diesel_kw = np.clip(wanted_kw, 12 * units, 30 * units)
        line_kw = np.clip(
            line_kw, net_kw - diesel_kw - can_discharge, net_kw - diesel_kw + can_charge
        )
        line_kw = np.clip(line_kw, -export_limit_kw, import_limit_kw)
        battery_kw = np.clip(net_kw - diesel_kw - line_kw, -can_charge, can_discharge)
        kwh -= (battery_kw / 0.95 if battery_kw > 0 else battery_kw * 0.9) * STEP_HOURS
        rest_kw = net_kw - diesel_kw - line_kw - battery_kw
        rows.append([diesel_kw, units, battery_kw, max(rest_kw, 0), max(-rest_kw, 0), line_kw])
    columns = ["diesel_kw", "diesel_units", "battery_kw", "unmet_kw", "spilled_kw", "line_kw"]
    return pd.DataFrame(rows, columns=columns)


def yearly_litres(table):
    return (0.08 * 30 * table["diesel_units"] + 0.25 * table["diesel_kw"]).mean() * 8760


def assert_audit_passed(run):
    assert not [warning for warning in run.warnings if "AUDIT" in warning]


def assert_series_match(run, expected):
    series = run.series.assign(
        line_kw=run.series.get("import_kw", 0) - run.series.get("export_kw", 0)
    )
    np.testing.assert_allclose(series[list(expected)], expected, atol=2e-3)
    assert_audit_passed(run)


def hysteresis(now, params, memory):
    is_on = (now.battery_soc < params["low"]) | (memory["on"] & (now.battery_soc < params["high"]))
    is_quiet = (now.hour >= 22.5) & (now.weekday == 6) | (now.day_of_year == 1) & (now.hour < 3)
    kw = jnp.where(is_on & ~is_quiet, params["kw"] + memory["steps"] % 3, 0)
    return jg.Order(diesel_kw=kw), {"on": is_on, "steps": memory["steps"] + 1}


def hysteresis_by_hand(low=0.3, high=0.7, kw=70):
    is_on = False

    def decide(step, soc):
        nonlocal is_on
        is_on, time = soc < low or (is_on and soc < high), TIMES[step]
        is_quiet = "2001-12-30 22:30" <= str(time) < "2001-12-31" or (
            "2002-01-01" <= str(time) < "2002-01-01 03"
        )
        return (kw + step % 3) * (is_on and not is_quiet), 0

    return by_hand(decide)


HYSTERESIS = jg.Rule(hysteresis, {"low": 0.3, "high": 0.7, "kw": 70}, {"on": False, "steps": 0})


@pytest.mark.real_compiler
def test_a_rule_with_memory_and_a_clock_matches_a_numpy_loop():
    study = jg.load(PLANT, rule=HYSTERESIS)
    assert_series_match(study.simulate(), hysteresis_by_hand())
    designs = pd.DataFrame({"low": [0.15, 0.3, 0.5], "kw": [20, 70, 1e9]})
    litres = study.evaluate(designs.add_prefix("dispatch.params."), ["fuel_litres"])["fuel_litres"]
    expected = [yearly_litres(hysteresis_by_hand(**row)) for row in designs.to_dict("records")]
    np.testing.assert_allclose(litres, expected, rtol=1e-5)


@pytest.mark.parametrize("genset_count", [3, 0])
def test_an_order_for_the_line_matches_a_numpy_loop(genset_count):
    def trade(now, params, memory):
        import_kw = jnp.where(now.price < 0.15, jnp.inf, -100 * now.battery_soc + 50)
        return jg.Order(jnp.where(now.price > 0.28, 25, 0), import_kw), memory

    def decide(step, soc):
        return 25 * (PRICE[step] > 0.28), np.inf if PRICE[step] < 0.15 else 50 - 100 * soc

    plant = PLANT | {"utility": UTILITY} | ({} if genset_count else {"diesel": None})
    run = jg.load(plant, rule=jg.Rule(trade)).simulate()
    assert_series_match(run, by_hand(decide, 35, 20, genset_count))
    assert run.series["export_kw"].max() == 20


def test_a_cheap_grid_does_not_lower_the_output_that_a_rule_asks_for():
    rule = jg.Rule(lambda now, params, memory: (jg.Order(diesel_kw=40.0), memory))
    series = jg.load(PLANT | {"utility": UTILITY}, rule=rule).simulate().series
    assert series["diesel_kw"].min() == 40


@pytest.mark.slow
@pytest.mark.parametrize("rating_kw", [None, 50.0])
def test_an_infinite_order_equals_a_large_one_also_in_its_gradient(rating_kw):
    def rule(now, params, memory):
        kw = jnp.where(params["is_infinite"] > 0, jnp.inf, 1e6)
        return jg.Order(jnp.where(now.hour < 9, kw, -kw), rating_kw=rating_kw), memory

    gensets = [PLANT["diesel"] | {"name": f"g{kw}", "count": 1, "kw": kw} for kw in (40, 60)]
    study = jg.load(PLANT | {"diesel": gensets}, rule=jg.Rule(rule, {"is_infinite": 0}))
    results = jax.vmap(jax.value_and_grad(lambda design: study.function(["lcoe"])(design)["lcoe"]))
    designs = {"pv.kw": jnp.full(2, 50.0), "dispatch.params.is_infinite": jnp.arange(2.0)}
    lcoe, gradient = jax.device_get(results(designs))
    for large, infinite in (lcoe, gradient["pv.kw"]):
        assert infinite == pytest.approx(large, rel=1e-5)


def network(now, params, memory):
    inputs = jnp.stack([now.battery_soc, now.net_load_kw / 100])
    hidden = jnp.tanh(params["hidden"]["w"] @ inputs + params["hidden"]["b"])
    return jg.Order(diesel_kw=60 * hidden @ params["out"]), memory


@pytest.mark.real_compiler
def test_each_design_of_a_batch_can_have_other_weights():
    random = np.random.default_rng(0)
    w, b, out = random.normal(size=(5, 3, 2)), random.normal(size=3), random.normal(size=(5, 3))
    params = {"hidden": {"w": np.zeros((3, 2)), "b": b}, "out": [0, 0, 0]}
    study = jg.load(PLANT, rule=jg.Rule(network, params))
    designs = {"dispatch.params.hidden.w": w, "dispatch.params.out": out}

    def expected(w, out):
        net_kw = LOAD_KW - 150 * SUN
        table = by_hand(lambda t, soc: (60 * np.tanh(w @ [soc, net_kw[t] / 100] + b) @ out, 0))
        return yearly_litres(table)

    litres = study.evaluate(designs, ["fuel_litres"])["fuel_litres"]
    np.testing.assert_allclose(litres, list(map(expected, w, out)), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", RULES)
def test_a_built_in_rule_gives_the_same_numbers_as_a_users_rule(name):
    scenario = village(96) | {"utility": UTILITY | {"price": 0.45, "import_kw": 10}}
    params = {"run_share": 1.0, "fill_share": 1.0} if name == "look_ahead" else {}
    designs, metrics = village_designs(40), ["lcoe", "fuel_litres", "diesel_starts", "unmet_kwh"]
    as_users = jg.load(scenario, rule=jg.Rule(RULES[name], params)).evaluate(designs, metrics)
    assert_alike(as_users, jg.load(scenario, {"dispatch.rule": name}).evaluate(designs, metrics))


def test_a_rule_sees_the_forecast_and_the_state_of_the_plant():
    """The order carries what the rule saw, as a genset without a minimum load just follows it."""
    plant = changed(PLANT, {"diesel.min_load": 0, "diesel.kw": 1000, "diesel.count": 1})
    plant["dispatch"] = {"forecast": "perfect", "forecast_hours": 4}

    def echo(now, params, memory):
        battery = now.stores["battery"]
        seen = [now.load_kw, now.renewable_kw, now.forecast_load_kw[1], battery.soc,
                now.forecast_renewable_kw[3], battery.max_charge_kw, now.max_discharge_kw,
                now.diesel_running_kw / 100, now.step_hours]  # fmt: skip
        return jg.Order(diesel_kw=200 + jnp.stack(seen) @ params["pick"]), memory

    study = jg.load(plant, rule=jg.Rule(echo, {"pick": np.zeros(9)}))
    for index, pick in enumerate(np.eye(9)):
        series = study.simulate({"dispatch.params.pick": pick}).series
        soc = np.r_[0.5, series["battery_soc"][:-1]]
        expected = [
            LOAD_KW,
            150 * SUN,
            np.mean([np.roll(LOAD_KW, -ahead) for ahead in range(1, 5)], axis=0),
            soc,
            np.mean([np.roll(150 * SUN, -ahead) for ahead in range(1, 9)], axis=0),
            np.minimum(48, 120 * (1 - soc) / 0.9 / 0.5),
            np.minimum(60, 120 * (soc - 0.1) * 0.95 / 0.5),
            10,
            0.5,
        ]
        np.testing.assert_allclose(series["diesel_kw"] - 200, expected[index], atol=1e-3)


@pytest.mark.slow
def test_no_order_breaks_the_balance_or_a_limit_of_a_plant_with_every_store():
    def erratic(now, params, memory):
        levels = sum(store.soc for store in now.stores.values())
        noise = jnp.sin(params["seed"] * (now.net_load_kw + levels + jnp.arange(5)))
        return jg.Order(*(150 * noise**3)), memory

    scenario = village(192) | {
        "utility": {"import_kw": 30, "export_kw": 45, "price": 0.2, "reserve_soc": 0.4},
        "pumped_storage": {"m3": 300, "head_m": 100, "pump_kw": 15, "turbine_kw": 15},
        "electrolyser": {"kw": 20, "min_load": 0.2},
        "hydrogen_tank": {"kg": 5},
        "fuel_cell": {"kw": 15, "min_load": 0.3},
    }
    scenario = changed(scenario, {"diesel.count": 4, "battery.soc_initial": None})
    study = jg.load(scenario, rule=jg.Rule(erratic, {"seed": 1}))
    for seed in (3, 17, 91):
        run = study.simulate({"dispatch.params.seed": seed})
        assert_audit_passed(run)
        assert imbalance_kw(run.series) < 1e-3
        assert run.metrics["unmet_kwh"] == 0 and run.series["battery_soc"].min() > 0.4 - 1e-5


def smooth(now, params, memory):
    return jg.Order(diesel_kw=params["kw"] * (1.2 - now.battery_soc)), memory


def test_a_parameter_is_a_path_for_ranges_draws_and_gradients():
    rule, path = jg.Rule(smooth, {"kw": 50}), "dispatch.params.kw"
    plant = changed(PLANT, {"diesel.min_load": 0, "diesel.idle_litres_per_kw_hour": 0})
    study = jg.load(plant | {"precision": "float64"}, {path: {"min": -5, "max": 80}}, rule=rule)
    assert study.variables == {path: (-5, 80)}
    low, middle, high = study.evaluate({path: [49.999, 50, 50.001]}, ["fuel_litres"])["fuel_litres"]
    with jax.enable_x64(True):
        model = study.function(["fuel_litres"], raw=True)
        assert model({})["fuel_litres"] == pytest.approx(middle)  # the rule's value is the default
        gradient = jax.grad(lambda design: model(design)["fuel_litres"])({path: 50.0})[path]
    assert float(gradient) == pytest.approx((high - low) / 0.002, rel=1e-4)

    uniform = {"distribution": "uniform", "min": 49.999, "max": 50.001}
    draws = {"realisations": 4, "distributions": {path: uniform}}
    drawn = jg.load(plant | {"uncertainty": draws}, rule=jg.Rule(smooth, {"kw": 0}))
    assert drawn.evaluate({}, ["fuel_litres"]).iat[0, 0] == pytest.approx(middle, rel=1e-4)


def test_a_search_can_choose_between_a_users_rule_and_a_built_in_one():
    choices = {"dispatch.rule": {"choices": ["battery_first", "custom"]}}
    study = jg.load(PLANT, choices, rule=HYSTERESIS)
    table = study.evaluate({"dispatch.rule": ["custom", "battery_first"]}, ["fuel_litres"])
    expected = hysteresis_by_hand(), by_hand(lambda step, soc: (0, 0))
    np.testing.assert_allclose(table["fuel_litres"], list(map(yearly_litres, expected)), rtol=1e-5)


def test_a_rule_cannot_gain_by_running_the_baseline_badly():
    def sabotage(now, params, memory):
        return jg.Order(diesel_kw=jnp.where(now.battery_kwh > 0, 0, params["kw"])), memory

    plant = PLANT | {"baseline": {"alone": "diesel"}}
    rule = jg.Rule(sabotage, {"kw": {"min": 0, "max": 90}})
    savings = jg.load(plant, rule=rule).evaluate({"dispatch.params.kw": [0, 90]}, ["saving"])
    expected = jg.load(plant).evaluate({}, ["saving"]).iat[0, 0]
    np.testing.assert_allclose(savings["saving"], expected, rtol=1e-4)


def test_foresight_has_a_row_for_a_users_rule():
    short = changed(PLANT, {"load.power": timed(LOAD_KW[:12]), "pv.profile": timed(SUN[:12])})
    run = jg.load(short, rule=HYSTERESIS).simulate(foresight=True)
    table = run.tables["foresight"]
    assert list(table.index) == [*RULES, "custom", "foresight"]
    assert table.at["custom", "fuel_litres"] == pytest.approx(run.metrics["fuel_litres"], rel=1e-5)


@pytest.mark.real_compiler
def test_nan_is_refused_with_the_name_of_the_rule_even_where_a_limit_would_hide_it():
    def per_kwh(now, params, memory):
        return jg.Order(diesel_kw=now.max_charge_kw / now.battery_kwh), memory

    study = jg.load(PLANT, rule=jg.Rule(per_kwh))
    assert np.isfinite(study.evaluate({"battery.kwh": [5, 10]}, ["lcoe"])["lcoe"]).all()
    message = r"battery.kwh = 0: the rule `per_kwh` \(test_user_rule.py, line \d+\) gives"
    with pytest.raises(jg.InputError, match=message):
        study.evaluate({"battery.kwh": [5, 0]}, ["lcoe"])


@pytest.mark.parametrize(
    "value",
    [
        lambda now: np.nan,
        lambda now: jnp.where(now.hour > 7, jnp.nan, 0),
        lambda now: now.load_kw + jnp.inf - jnp.inf,
    ],
)
def test_nan_from_a_constant_is_refused_too(value):
    with pytest.raises(jg.InputError, match=r"the rule .* gives a result that is not a number"):
        jg.load(PLANT, rule=jg.Rule(ordering(value))).evaluate({}, ["fuel_litres"])


def test_a_rule_that_is_not_elementwise_gives_the_same_numbers_with_a_warning():
    def median(now, params, memory):
        kw = jnp.sort(jnp.stack([now.net_load_kw, 100 * now.battery_soc - 50, 30.0]))[1]
        return jg.Order(diesel_kw=kw), memory

    with pytest.warns(jg.InputWarning, match="`median` .* has sort, so .* the plain scan"):
        study = jg.load(PLANT, rule=jg.Rule(median))
    net_kw = LOAD_KW - 150 * SUN
    expected = by_hand(lambda step, soc: (np.median([net_kw[step], 100 * soc - 50, 30]), 0))
    litres = study.evaluate({"battery.kwh": [120, 120]}, ["fuel_litres"])["fuel_litres"]
    np.testing.assert_allclose(litres, yearly_litres(expected), rtol=1e-5)


def ordering(value):
    return lambda now, params, memory: (jg.Order(diesel_kw=value(now)), memory)


@pytest.mark.parametrize(
    ("function", "memory", "message"),
    [
        (ordering(lambda now: jnp.zeros(3)), None, r"diesel_kw has the shape \(3,\)"),
        (ordering(lambda now: "high"), None, "must be a real number, not str"),
        (ordering(lambda now: 9 if now.hour < 6 else 0), None, "can't be batched.*jnp.where"),
        (ordering(lambda now: np.sqrt(now.load_kw)), None, "can't be batched.*jax.numpy"),
        (ordering(lambda now: now.batery_soc), None, "did you mean 'battery_soc'"),
        (ordering(lambda now: 1 / 0), None, "failed with ZeroDivisionError"),
        (lambda now, params, memory: jg.Order(), None, "must return two things"),
        (lambda now, params: (jg.Order(), None), None, "failed with TypeError"),
        (lambda now, params, memory: (jg.Order(), now.hour), None, r"memory=\.\.\."),
        (lambda now, params, memory: (jg.Order(), jnp.zeros(2)), 0, r"shape \(2,\), but starts"),
        (lambda now, params, memory: (jg.Order(), now.hour), False, "start it as a float"),
    ],
)
def test_a_faulty_rule_is_refused_by_name_when_the_study_is_loaded(function, memory, message):
    with pytest.raises(jg.InputError, match=rf"the rule \(test_user_rule.py, line .*{message}"):
        jg.load(PLANT, rule=jg.Rule(function, memory=memory))


@pytest.mark.parametrize(
    ("scenario", "overrides", "rule", "message"),
    [
        (PLANT, {}, smooth, r"write jaxgrid.Rule\(function\)"),
        (PLANT, {"dispatch.rule": "custom"}, None, "a scenario file never runs code"),
        (PLANT, {"dispatch.params.low": 1}, None, "params is for your own rule"),
        (PLANT, {"dispatch.rule": "diesel_first"}, HYSTERESIS, "remove one"),
        (PLANT, {"dispatch.params.lo": 1}, HYSTERESIS, "did you mean 'low'"),
        (PLANT, {"dispatch.params.low": [1, 2]}, HYSTERESIS, r"shape \(2,\), but the rule's"),
        (PLANT, {"dispatch.params.low": "x"}, HYSTERESIS, "low: 'x' is not a number"),
        (PLANT, {}, jg.Rule(smooth, {"kw": np.nan}), "kw: NaN is not a finite number"),
        (PLANT, {}, jg.Rule(smooth, {"kw": "high"}), "kw must be a number"),
        (PLANT, {}, jg.Rule(smooth, {"kw": np.zeros(30_000)}), "the limit is 20,000"),
        (PLANT, {}, jg.Rule(smooth, {"kw": 1}, "off"), "memory: it may hold only numbers"),
        (PLANT, {"diesel": None}, HYSTERESIS, "has nothing to decide"),
        ("island-day", {}, HYSTERESIS, "only a sizing study"),
    ],
)
def test_a_rule_that_does_not_fit_the_scenario_is_refused(scenario, overrides, rule, message):
    with pytest.raises(jg.InputError, match=message):
        jg.load(scenario, overrides, rule=rule)


def test_a_range_for_an_array_applies_to_each_element():
    overrides = {"dispatch.params.kw": {"min": 0, "max": 9}, "dispatch.params.kw[1]": 4}
    rule = jg.Rule(ordering(lambda now: 0), {"kw": [1, 2, 3]})
    variables = jg.load(PLANT, overrides, rule=rule).variables
    assert variables == {"dispatch.params.kw[0]": (0, 9), "dispatch.params.kw[2]": (0, 9)}
