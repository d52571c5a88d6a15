"""Gradients that follow the trend of a plant that switches, and their check against secants."""

import json
import re
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from experiments.benchmarks.gradient_accuracy import accuracy
from jaxgrid.engine.loop_inputs import paths_into_loops
from jaxgrid.engine.secants import method_for, slope, steppers_of, values_read
from jaxgrid.quantities import number
from jaxgrid.sensitivity import perturbed
from jaxgrid.sensitivity.charts import chart_of
from jaxgrid.sensitivity.saving import save
from tests.helpers import changed, cli, village

# The load is spread evenly from 0 to 100 kW, and PV gives its rating all the time. So the genset
# runs for the share 1 - pv.kw / 100 of the year, and each stair is 8.76 hours high.
RAMP = {
    "load": {"power": np.arange(0.05, 100, 0.1)},
    "pv": {"kw": 50.0, "profile": np.ones(1000), "capex_per_kw": 1000},
    "diesel": {"kw": 100.0, "idle_litres_per_kw_hour": 0.1, "litres_per_kwh": 0.25,
               "fuel_price": 1.5},
}  # fmt: skip
HOURS_PER_KW = -87.6


def litres_per_kw(pv_kw):
    return HOURS_PER_KW * (10 + 0.25 * (100 - pv_kw))


def test_the_gradient_is_the_trend_of_the_staircase_and_agrees_with_its_secant():
    study = jg.load(RAMP)
    with warnings.catch_warnings(action="error", category=jg.InputWarning):
        table = study.sensitivity({}, "fuel_litres", paths=["pv.kw", "diesel.kw"])
    expected = [litres_per_kw(50), 0.1 * 4380]
    for column in ("gradient", "secant"):
        np.testing.assert_allclose(table.loc[["pv.kw", "diesel.kw"], column], expected, rtol=1e-3)
    assert table["agrees"].all() and len(table) == 2


def test_a_gradient_that_misses_the_stairs_is_named_and_the_chart_shows_the_secant():
    with pytest.warns(jg.InputWarning, match="diesel_hours disagrees .* for pv.kw;"):
        table = jg.load(RAMP).sensitivity({}, "diesel_hours", paths=["pv.kw"], raw=True)
    row = table.loc["pv.kw"]
    assert row["gradient"] == 0 and not row["agrees"]
    assert row["secant"] == pytest.approx(HOURS_PER_KW, 1e-3)
    chart = chart_of(table)
    assert chart.x == ["pv.kw (secant)"] and chart.traces[0].y == pytest.approx([-1], 1e-3)


@pytest.mark.parametrize("batched", [False, True])
def test_a_function_has_the_same_values_and_the_trend_in_both_modes(batched):
    model = jg.load(RAMP).function(["fuel_litres", "diesel_hours"], batched=batched)
    design = {"pv.kw": np.array([20.0, 50], "f4") if batched else np.float32(20)}
    metrics, changes = jax.jvp(model, (design,), (jax.tree.map(np.ones_like, design),))
    np.testing.assert_allclose(metrics["fuel_litres"], model(design)["fuel_litres"], rtol=1e-6)
    np.testing.assert_allclose(changes["diesel_hours"], HOURS_PER_KW, rtol=1e-3)
    gradient = jax.jit(jax.grad(lambda x: model(x)["fuel_litres"].sum()))(design)
    np.testing.assert_allclose(gradient["pv.kw"], litres_per_kw(design["pv.kw"]), rtol=1e-3)
    if batched:
        with pytest.raises(NotImplementedError, match="first derivatives only"):
            jax.make_jaxpr(jax.hessian(lambda x: model(x)["fuel_litres"].sum()))(design)


def test_secants_work_in_float64_with_realisations_and_at_many_sites():
    scale = {"load.scale": {"distribution": "uniform", "min": 0.9999, "max": 1.0001}}
    changes = {"precision": "float64", "uncertainty": {"realisations": 3, "distributions": scale}}
    model = jg.load(RAMP, changes).function(["diesel_hours"], batched=True)
    loads = np.outer([1, 2], RAMP["load"]["power"])  # twice the load has half as many stairs
    with jax.enable_x64(True):
        by_site = jax.vmap(
            jax.grad(lambda x, load: model(x, {"load.power": load})["diesel_hours"].sum()),
            (None, 0),
        )
        gradients = by_site({"pv.kw": np.array([40.0])}, loads)["pv.kw"]
    assert gradients.dtype == np.float64
    np.testing.assert_allclose(gradients.ravel(), [HOURS_PER_KW, HOURS_PER_KW / 2])


def test_rates_stay_exact_beside_a_secant_and_the_hessian_is_a_second_difference():
    study = jg.load(RAMP)
    design = {"pv.kw": 50.0, "project.discount_rate": 0.1}
    years, yearly_cost = study._space.numbers["project.years"], 1.5 * 4380 * (10 + 0.25 * 25)
    discounts = 1.1 ** -np.arange(1.0, years + 1)
    by_rate = -yearly_cost * (np.arange(1, years + 1) * discounts / 1.1).sum()
    free_pv = {"pv.capex_per_kw": 0.0}
    model = study.function(["npc"])
    gradient = jax.grad(lambda x: model(x | free_pv)["npc"])(design)
    table = study.sensitivity(design | free_pv, "npc", paths=list(design))
    for found in (gradient, table["gradient"]):
        assert found["project.discount_rate"] == pytest.approx(by_rate, 2e-5)
        assert found["pv.kw"] == pytest.approx(1.5 * litres_per_kw(50) * discounts.sum(), 1e-3)
    assert table.loc["project.discount_rate", "secant"] != pytest.approx(by_rate, 1e-4)
    energy = jg.load(changed(RAMP, {"diesel.count": 2})).function(["diesel_kwh"])
    second = jax.hessian(lambda kw: energy({"pv.kw": kw})["diesel_kwh"])(50.0)
    assert second == pytest.approx(-HOURS_PER_KW, 0.01)


def test_a_price_acts_on_the_dispatch_only_if_the_plant_chooses_by_it():
    def stepped(scenario):
        evaluator = jg.load(scenario)._evaluator
        return paths_into_loops(evaluator, evaluator.program(["npc"], ["load.scale"], {})[0])

    line = {"import_kw": 50, "price": 0.3}
    alone, with_line = stepped(RAMP), stepped(RAMP | {"utility": line})
    assert {"pv.kw", "load.scale", "diesel.kw"} <= alone
    assert not {"diesel.fuel_price", "pv.capex_per_kw", "project.discount_rate"} & alone
    assert "diesel.fuel_price" in with_line and "pv.capex_per_kw" not in with_line


NO_IDLING = {"diesel.idle_litres_per_kw_hour": 0}


@pytest.mark.parametrize(
    ("changes", "metric", "switches"),
    [
        ({}, "diesel_kwh", False),
        ({}, "fuel_litres", True),
        ({}, "diesel_starts", True),
        (NO_IDLING, "fuel_litres", False),
        (NO_IDLING | {"diesel.start_litres": 5}, "fuel_litres", True),
        (NO_IDLING, "npc", True),  # the genset wears by its running hours
        ({"diesel.min_load": 0.3}, "diesel_kwh", True),
        ({"diesel.count": 2}, "diesel_kwh", True),
        ({"battery.kwh": 50}, "diesel_kwh", False),
        ({"battery.kwh": 50, "dispatch.rule": "cycle_charging"}, "diesel_kwh", True),
    ],
)
def test_secants_are_taken_only_where_a_metric_has_jumps(changes, metric, switches):
    evaluator = jg.load(changed(RAMP, changes))._evaluator
    method = method_for(evaluator, evaluator.program([metric], (), {})[0], {})
    assert method.switches == switches == ("pv.kw" in method.by_secant)
    assert "project.years" in method.by_secant


def test_the_threshold_in_a_users_rule_has_a_gradient():
    def rule(now, params, memory):
        return jg.Order(diesel_kw=jnp.where(now.load_kw > params["above_kw"], 100.0, 0)), memory

    plenty_of_pv = changed(RAMP, {"pv.kw": 200.0})
    model = jg.load(plenty_of_pv, rule=jg.Rule(rule, params={"above_kw": 50.0})).function(
        ["diesel_hours"]
    )
    gradient = jax.grad(lambda kw: model({"dispatch.params.above_kw": kw})["diesel_hours"])(50.0)
    assert gradient == pytest.approx(HOURS_PER_KW, 1e-3)


@pytest.mark.parametrize(
    ("design", "path", "expected"),
    [
        ({}, "pv.kw", (115.2, 124.8)),
        ({}, "diesel.count", (1, 3)),
        ({"pv.count": 100}, "pv.count", (96, 104)),
        ({"pv.count": 0}, "pv.count", (0, 1)),
        ({"battery.charge_efficiency": 0.99}, "battery.charge_efficiency", (0.9504, 1)),
        ({"battery.soc_initial": 0.2}, "battery.soc_min", (0.192, 0.2)),
        ({"battery.soc_initial": 0.94}, "battery.soc_max", (0.94, 0.988)),
        ({"battery.soc_initial": 1, "battery.soc_max": 1}, "battery.soc_max", (0.96, 1)),
        ({"pv.kw": 0}, "pv.kw", (0.00012, 0.48)),
    ],
)
def test_the_ends_of_a_secant_are_values_that_the_scenario_allows(design, path, expected):
    evaluator = jg.load(village(24))._evaluator
    stepper = steppers_of(evaluator, [path])[path]
    values = values_read(evaluator, [stepper], design)
    for library in (np, jnp):
        arrays = {name: library.asarray(value, "f4") for name, value in values.items()}
        np.testing.assert_allclose(stepper.ends(arrays, 0.04), expected, rtol=1e-5)


def test_an_infinite_end_and_rounding_give_no_false_slope():
    metrics = np.array(
        [[1, 2, 5], [1, 2, np.inf], [np.nan, 2, 5], [1, np.inf, 5], [1, 1, 1 + 1e-7]]
    )
    numbers = np.array([0, 1, 2], "f4")
    assert slope(tuple(numbers), tuple(metrics.astype("f4").T)).tolist() == [2, 1, 3, 0, 0]


def test_a_size_and_a_price_of_zero_have_the_gradient_just_above_zero():
    lasting = {"pv.life_years": 40, "project.years": 20, "project.discount_rate": 0.05}
    study = jg.load(changed(RAMP, lasting))
    table = study.sensitivity({"pv.capex_per_kw": 0}, "npc", paths=["pv.capex_per_kw"])
    assert table["gradient"].item() == pytest.approx(50 * (1 - 0.5 / 1.05**20), 1e-5)
    table = study.sensitivity({"pv.kw": 0, "diesel.count": 2}, "diesel_kwh", paths=["pv.kw"])
    assert table["gradient"].item() == pytest.approx(-8760, 0.01)


def test_many_designs_in_several_batches_equal_one_by_one(monkeypatch):
    study, paths = jg.load(RAMP), ["pv.kw", "diesel.kw"]
    monkeypatch.setattr(perturbed, "_MOST_VALUES_AT_ONCE", 50)
    sizes = [10.0, 25, 50, 75, 90]
    many = study.sensitivity({"pv.kw": sizes}, "fuel_litres", paths=paths)
    for index, size in enumerate(sizes):
        one = study.sensitivity({"pv.kw": size}, "fuel_litres", paths=paths)
        pd.testing.assert_frame_equal(many.loc[index], one, check_like=True)


@pytest.mark.parametrize(
    ("paths", "message"),
    [([], "at least one path"), (["pv.kww"], "did you mean 'pv.kw'"), ("dispatch.rule", "words")],
)
def test_wrong_paths_are_refused(paths, message):
    rules = {"dispatch.rule": {"choices": ["battery_first", "diesel_first"]}}
    with pytest.raises(jg.InputError, match=message):
        jg.load(village(24), rules).sensitivity({"dispatch.rule": 0}, "npc", paths=paths)


def test_a_number_without_a_value_is_refused_as_giving_it_one_would_change_the_plant():
    with pytest.raises(jg.InputError, match=r"battery\.soc_initial has no value"):
        jg.load(changed(RAMP, {"battery.kwh": 5})).sensitivity(
            {}, "npc", paths=["battery.soc_initial"]
        )


def test_no_designs_give_an_empty_table():
    table = jg.load(RAMP).sensitivity({"pv.kw": []}, "fuel_litres", paths=["pv.kw", "diesel.kw"])
    assert table.empty and "secant" in table


def test_a_choice_of_words_has_a_gradient_of_zero():
    rules = {"dispatch.rule": {"choices": ["battery_first", "diesel_first"]}}
    model = jg.load(village(24), rules).function(["fuel_litres"])
    gradient = jax.grad(lambda x: model(x)["fuel_litres"])({"dispatch.rule": 0.0, "pv.kw": 120.0})
    assert gradient["dispatch.rule"] == 0 and gradient["pv.kw"] < 0


def test_the_command_prints_and_writes_the_check(tmp_path):
    ask = "sensitivity", "island-day", "--metric", "total_cost", "--path", "diesel.fuel_price"
    printed = json.loads(cli(*ask, "--json", "--out", tmp_path).stdout)
    assert printed["agrees"] == {"diesel.fuel_price": True}
    assert printed["secant"] == pytest.approx(printed["gradient"], 1e-4)
    assert pd.read_csv(tmp_path / "sensitivity.csv")["agrees"].tolist() == [True]
    assert "secant" in cli(*ask).stdout and "secant" not in cli(*ask, "--no-secants").stdout


def test_the_report_shows_the_elasticity_of_a_fraction_as_it_is(tmp_path):
    study = jg.load(RAMP)
    table = study.sensitivity({}, "npc", paths=["project.discount_rate"])
    save(study._evaluator, "sensitivity", table, None, [], "the design", tmp_path, force=False)
    cells = re.findall(r"<td[^>]*>([^<]*)<", (tmp_path / "report.html").read_text())
    assert number(table["elasticity"].item()) in cells and "yes" in cells


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "rule", "sizes"),
    [
        ("diesel-village", "battery_first", ["pv.field.kw", "battery.kwh", "converter.kw"]),
        ("sand-point", "cycle_charging", ["battery.kwh", "diesel.kw", "wind.count"]),
        ("sand-point", "look_ahead", ["pv.kw", "diesel.kw"]),
        ("solar-minigrid", "diesel_first", ["battery.second.kwh"]),
        ("clinic", "battery_first", ["battery.kwh"]),
        ("island-outpost", "diesel_first", ["pv.count", "battery.kwh"]),
    ],
)
def test_a_sample_of_the_accuracy_table(example, rule, sizes):
    table = accuracy(jg.load(example, {"dispatch.rule": rule}), sizes)
    assert len(table) >= 2 * len(sizes)
    assert table[["secant error", "line error"]].le(table["allowed"], axis=0).all(axis=None)
    assert (table["secant wrong signs"] <= 0.02 * table["designs"]).all()
