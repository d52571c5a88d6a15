"""`inputs`, for one site and for many, against a NumPy loop and against loading each site."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid import devices
from jaxgrid.engine import plans
from tests import reference
from tests.helpers import (
    ageing_village,
    as_on_a_gpu,
    assert_alike,
    changed,
    compilations,
    timed,
    village,
    village_designs,
)

STEPS = 50  # no multiple of a group
METRICS = ["lcoe", "fuel_litres"]
PATHS = ["load.power", "pv.profile"]


def site_series(count, seed=0):
    random = np.random.default_rng(seed)
    load_kw = random.uniform(20, 100, (count, STEPS)) * random.uniform(0.3, 2, (count, 1))
    return {"load.power": load_kw, "pv.profile": random.random((count, STEPS))}


def at_site(scenario, series, site):
    return changed(scenario, {path: timed(values[site], 30) for path, values in series.items()})


@pytest.fixture(scope="module")
def study():
    return jg.load(village(STEPS))


def test_each_site_and_design_equals_a_numpy_loop(study):
    designs, series = village_designs(3).set_axis(list("abc")) + 1, site_series(4)
    table = study.evaluate(designs, METRICS, inputs=series)
    assert table.index.names == ["site", "design"]
    assert table.index.tolist() == [(site, design) for site in range(4) for design in "abc"]
    for site, design in table.index:
        scenario = changed(at_site(village(STEPS), series, site), designs.loc[design])
        expected = reference.simulate(scenario)[1]
        assert table.loc[site, design].to_dict() == pytest.approx(
            {name: expected[name] for name in METRICS}, rel=1e-4
        )


def test_other_sites_and_values_compile_nothing(study):
    designs, series = village_designs(3) + 1, site_series(70, seed=1)
    two = study.evaluate(designs, METRICS, inputs={path: series[path][:2] for path in PATHS})
    with compilations() as compiled:
        table = study.evaluate(designs, METRICS, inputs=series)
        alone = study.evaluate(designs, METRICS, inputs={path: series[path][69] for path in PATHS})
        mixed = study.evaluate(
            designs, METRICS, inputs=series | {"pv.profile": series["pv.profile"][69]}
        )
        none = study.evaluate(designs, METRICS, inputs={"load.power": np.zeros((0, STEPS))})
    assert not compiled and none.shape == (0, 2)
    pd.testing.assert_frame_equal(table.loc[:1], two, check_index_type=False)
    pd.testing.assert_frame_equal(alone, table.loc[69].rename_axis(None), check_index_type=False)
    pd.testing.assert_frame_equal(mixed.loc[69], table.loc[69])


def test_a_site_may_span_groups_and_chunks(study, monkeypatch):
    designs, series = village_designs(3) + 1, site_series(3)
    expected = study.evaluate(designs, METRICS, inputs=series)
    monkeypatch.setattr(plans, "_GROUP_SIZES", (16,))
    table = study.evaluate(pd.concat([designs] * 113), METRICS, inputs=series)
    pd.testing.assert_frame_equal(table.groupby(["site", "design"]).mean(), expected)


def test_each_site_may_have_other_designs_under_vmap(study):
    series, model = site_series(3), study.function(METRICS, batched=True)
    designs = [village_designs(5, seed) + 1 for seed in range(3)]
    stacked = {path: np.array([table[path] for table in designs]) for path in designs[0]}
    at_each_site = jax.vmap(lambda designs, inputs: model(designs, inputs=inputs))
    for results in (at_each_site(stacked, series), jax.jit(at_each_site)(stacked, series)):
        for site, table in enumerate(designs):
            expected = study.evaluate(table, METRICS, inputs=series).loc[site]
            assert_alike(np.array([results[name][site] for name in METRICS]).T, expected)
    series["pv.profile"][1, 7] = np.nan
    assert np.isnan(at_each_site(stacked, series)["lcoe"]).sum(axis=1).tolist() == [0, 5, 0]


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"load.powr": np.ones(STEPS)}, "unknown series 'load.powr'; did you mean 'load.power'"),
        ({"pv.kw": np.ones(STEPS)}, "pv.kw is a number in this scenario"),
        ({"load.power": np.ones(49)}, r"load.power: expected shape \(50,\).*not \(49,\)"),
        ({"load.power": np.ones((STEPS, 2))}, "transpose it"),
        ({"load.power": 5}, "one value for each of the load's steps"),
        (np.ones(STEPS), "inputs must be a dict"),
    ],
)
def test_a_wrong_path_or_shape_is_refused(inputs, message, study):
    with pytest.raises(jg.InputError, match=message):
        study.evaluate({}, inputs=inputs)
    with pytest.raises(jg.InputError, match=message):
        study.function()({}, inputs=inputs)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("load.power", np.nan, "NaN is not a number"),
        ("load.power", -1, "-1 must be at least 0"),
        ("load.power", np.inf, "inf can't be real"),
        ("pv.profile", 80, "80 can't be real; the unit is kW/kW"),
    ],
)
def test_a_wrong_value_is_named_with_its_site_and_row(path, value, message, study):
    series = site_series(3)
    series[path][2, 7] = value
    with pytest.raises(
        jg.InputError, match=rf"{path}: site 2, row 7 \(counted from 0\): {message}"
    ):
        study.evaluate({}, inputs=series)


def test_the_number_of_sites_must_agree_and_a_function_leaves_them_to_vmap(study):
    series = site_series(3)
    with pytest.raises(jg.InputError, match=r"load\.power has 3, pv\.profile has 2"):
        study.evaluate({}, inputs=series | {"pv.profile": series["pv.profile"][:2]})
    with pytest.raises(jg.InputError, match=r"for many sites, use jax\.vmap"):
        study.function(batched=True)({"pv.kw": np.ones(3)}, inputs=series)


def test_many_sites_are_one_launch_on_a_gpu(study):
    model = study.function(METRICS, batched=True)
    designs = {"pv.kw": np.ones((40, 20))}
    traced = jax.jit(jax.vmap(model)).trace(designs, site_series(40))
    code = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert code.count("custom_call @mosaic_gpu") == 1 and "stablehlo.while" not in code


@pytest.mark.slow
def test_a_rule_that_gives_nan_at_one_site_is_named():
    def rooted(now, params, memory):
        return jg.Order(diesel_kw=jnp.sqrt(150 - now.load_kw)), memory

    scenario = village(STEPS)
    del scenario["dispatch"]
    loads_kw = np.array([[100.0], [200]]).repeat(STEPS, axis=1)
    study = jg.load(scenario, rule=jg.Rule(rooted))
    with pytest.raises(jg.InputError, match=r"site 1: lcoe can't be computed: .*rooted.* gives"):
        study.evaluate({}, ["lcoe"], inputs={"load.power": loads_kw})


@pytest.mark.slow
def test_gradients_by_series_and_by_design_equal_finite_differences():
    scenario = changed(village(STEPS), {"diesel.min_load": 0, "diesel.idle_litres_per_kw_hour": 0})
    del scenario["battery"]["soc_initial"]
    study = jg.load(scenario | {"precision": "float64"})
    batched, plain = (study.function(["fuel_litres"], raw=True, batched=b) for b in (True, False))
    designs, series = {"battery.kwh": np.array([[40.0, 90], [60, 150]])}, site_series(2)
    directions = jax.tree.map(lambda x: x * np.cos(np.arange(x.shape[1])), (designs, series))

    def total(designs, series):
        return jax.vmap(batched)(designs, series)["fuel_litres"].sum()

    def moved(step, designs_move):
        steps = step * designs_move, step * (not designs_move)
        trees = zip((designs, series), directions, steps, strict=True)
        return total(*(jax.tree.map(lambda x, d, h=h: x + h * d, x, d) for x, d, h in trees))

    with jax.enable_x64(True):
        gradients = jax.grad(total)(designs, series), jax.jit(jax.grad(total, 1))(designs, series)
        for index, gradient in enumerate(gradients):
            expected = (moved(1e-7, index == 0) - moved(-1e-7, index == 0)) / 2e-7
            actual = sum(jnp.vdot(gradient[path], directions[index][path]) for path in gradient)
            assert actual == pytest.approx(float(expected), rel=1e-5)
        design = {"battery.kwh": designs["battery.kwh"][1]}
        by_plain = jax.grad(lambda x: plain(design, x)["fuel_litres"].sum())
        for path, gradient in by_plain({path: series[path][1] for path in PATHS}).items():
            assert_alike(gradient, gradients[1][path][1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "designs"),
    [
        (changed(village(STEPS), {"dispatch.rule": "look_ahead"}), 2),
        (changed(ageing_village(STEPS), {"project.years": 4}), 2),
        (changed(village(STEPS), {"diesel.mttf_hours": 20, "diesel.mttr_hours": 4}), 3),
        (changed(village(STEPS), {"diesel.mttf_hours": 20, "diesel.mttr_hours": 4}), 70),
    ],
    ids=["forecast", "years", "pairs", "realisations"],
)
def test_a_site_equals_its_scenario(scenario, designs):
    designs, series = village_designs(designs) + 1, {"load.power": site_series(2)["load.power"]}
    table = jg.load(scenario).evaluate(designs, METRICS, inputs=series)
    assert_alike(table.loc[1], jg.load(at_site(scenario, series, 1)).evaluate(designs, METRICS))


@pytest.mark.slow
def test_weather_is_drawn_from_the_new_series():
    scenario = village(8760, minutes=60) | {"uncertainty": {"weather": "blocks", "realisations": 2}}
    profile, designs = np.random.default_rng(0).random(8760), village_designs(2) + 1
    actual = jg.load(scenario).evaluate(designs, METRICS, inputs={"pv.profile": profile})
    loaded = jg.load(changed(scenario, {"pv.profile": timed(profile)}))
    assert_alike(actual, loaded.evaluate(designs, METRICS))


@pytest.mark.slow
def test_sites_and_their_series_run_side_by_side_in_the_gpus_kernel(monkeypatch):
    scenario = {table: village(STEPS)[table] for table in ("load", "pv", "battery")}
    del scenario["battery"]["soc_initial"]
    study, series = jg.load(scenario), site_series(3)
    designs = {"battery.kwh": np.linspace(30, 300, 15).reshape(3, 5)}
    model = jax.vmap(study.function([], batched=True, series=["battery_soc"]))

    def results():
        first_designs = {"battery.kwh": designs["battery.kwh"][0]}
        soc, pullback = jax.vjp(lambda x: model(x, series)["battery_soc"], designs)
        table = study.evaluate(first_designs, ["unmet_kwh"], inputs=series)
        return table.to_numpy(), soc.ravel(), pullback(soc)[0]["battery.kwh"].ravel()

    expected, cpus = results(), devices.local()
    layout = replace(plans.GPU.layout, kernel="interpreted")
    with as_on_a_gpu(), monkeypatch.context() as patch:
        patch.setattr(devices, "local", lambda platform=None: () if platform == "gpu" else cpus)
        patch.setattr(plans, "GPU", replace(plans.GPU, tile=128, layout=layout))
        jax.tree.map(assert_alike, results(), expected)
