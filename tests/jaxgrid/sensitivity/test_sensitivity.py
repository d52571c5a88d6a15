"""Gradients, Sobol indices, sweeps and refinement."""

import json

import jax
import moocore
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.sensitivity.sobol import sobol_indices
from tests.helpers import OUESSANT, changed, cli, needs_shared, village


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["battery_first", "diesel_first", "cycle_charging"])
def test_raw_gradients_equal_central_differences_in_float64(rule):
    sizes = {"dispatch.rule": rule, "pv.life_years": 27.3, "converter.life_years": 9.1}
    study = jg.load(changed(village(150), sizes) | {"precision": "float64"})
    table = study.sensitivity({}, "lcoe", raw=True)
    table = table[[not path.endswith((".count", ".years")) for path in table.index]]
    values = table["value"].to_numpy()
    steps = np.diag(1e-7 * values)
    perturbed = study.evaluate(
        pd.DataFrame(values + np.vstack([steps, -steps]), columns=table.index), ["lcoe"]
    )
    up, down = perturbed["lcoe"].to_numpy().reshape(2, -1)
    differences = (up - down) / 2e-7 / table.attrs["value"]
    assert (table["elasticity"] != 0).sum() > 30
    np.testing.assert_allclose(table["elasticity"], differences, rtol=1e-4, atol=1e-8)


@pytest.mark.slow
def test_the_fused_backward_pass_equals_plain_autodiff():
    scenario = village(131)  # a prime, so that the blocks leave a remainder
    del scenario["converter"], scenario["reserve"], scenario["pv"]
    speed = 15 * scenario["wind"].pop("profile")
    scenario["wind"] |= {"speed": speed, "power_curve": {"speed_m_s": [2, 12], "power_kw": [0, 40]}}
    study = jg.load(scenario)
    many = study.sensitivity({"battery.kwh": np.arange(10.0, 210, 10)}, "lcoe", secants=False).loc[
        6
    ]
    one = study.sensitivity({"battery.kwh": 70}, "lcoe", secants=False)
    np.testing.assert_allclose(many["elasticity"][one.index], one["elasticity"], 1e-3, 1e-5)
    assert one.loc[["wind.resource_scale", "diesel.min_load"], "gradient"].all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "overrides", "most_fuel_error"),
    [
        pytest.param(OUESSANT, {}, 0.03, marks=needs_shared, id="ouessant"),
        pytest.param(
            "sand-point", {"pv.kw.max": 2500, "battery.soc_initial": 0.5}, 0.05, id="demo"
        ),
    ],
)
def test_gradients_through_the_steps_follow_the_trend_of_fuel_and_running_hours(
    scenario, overrides, most_fuel_error
):
    study = jg.load(scenario, overrides)
    designs = pd.DataFrame(study._space.random(200, seed=0))
    for metric, most in (("fuel_litres", most_fuel_error), ("diesel_hours", 0.25)):
        gradients = study.sensitivity(designs, metric, secants=False)["gradient"].unstack()
        for path in ("pv.kw", "battery.kwh"):
            up, down = (
                study.evaluate(designs.assign(**{path: designs[path] * f}), [metric])
                for f in (1.05, 0.95)
            )
            secant = (up - down)[metric] / (0.1 * designs[path])
            assert (gradients[path] / secant - 1).abs().median() < most


@pytest.mark.slow
@pytest.mark.parametrize("secants", [True, False])
def test_zero_sizes_a_zero_rate_night_and_calm_give_no_nan(secants):
    study = jg.load(changed(village(48), {"project.discount_rate": 0, "project.inflation_rate": 0}))
    paths = ["pv.kw", "wind.kw", "battery.kwh", "diesel.kw", "converter.kw"]
    function = study.function(secants=secants)
    jacobian = jax.jit(
        jax.vmap(jax.jacfwd(lambda row: function(dict(zip(paths, row, strict=True)))))
    )
    sizes = np.vstack([50 * (1 - np.eye(5)), np.zeros(5)])
    assert all(np.isfinite(gradients).all() for gradients in jacobian(sizes).values())
    table = study.sensitivity(pd.DataFrame(sizes, columns=paths), "lcoe", secants=secants)
    assert np.isfinite(table).all(axis=None)


def test_gradients_by_step_add_up_to_the_gradient_by_scale(tmp_path):
    result = cli(
        "sensitivity", "island-day", "--metric", "total_cost", "--raw", "--json", "--out", tmp_path
    )
    printed, steps = json.loads(result.stdout), pd.read_csv(tmp_path / "steps.csv")
    series = jg.load("island-day").simulate().series
    assert steps["load.power"] @ series["load_kw"] == pytest.approx(
        printed["gradient"]["load.scale"], 1e-4
    )
    fuel_cost = 2.1 * series["diesel_kw"].sum()
    assert printed["elasticity"]["diesel.fuel_price"] == pytest.approx(
        fuel_cost / printed["value"], 1e-4
    )
    assert (tmp_path / "sensitivity.png").exists()


def test_sobol_indices_of_the_ishigami_function():
    def ishigami(unit):
        x = (2 * unit.T - 1) * np.pi
        return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2

    parts = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
    joint = 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    table = sobol_indices(ishigami, 3, 4096, 0)
    for name, part in (("first_order", parts), ("total", parts + [joint, 0, joint])):  # noqa: RUF005
        exact = part / (parts.sum() + joint)
        assert (table[f"{name}_low"] <= exact).all() and (exact <= table[f"{name}_high"]).all()
        assert (table[f"{name}_high"] - table[f"{name}_low"]).max() < 0.1


def test_sobol_and_sweep_on_a_sum_of_prices():
    study = jg.load(village(24))
    ranges = {"pv.capex_per_kw": (0, 100), "diesel.capex_per_kw": (0, 100)}
    table = study.sobol("capex", ranges, samples=1024)
    np.testing.assert_allclose(table[["first_order", "total"]], [[0.8, 0.8], [0.2, 0.2]], atol=0.01)
    swept = study.sweep({"pv.capex_per_kw": [0, 10], "diesel.capex_per_kw": [0, 1, 2]}, ["capex"])
    assert (swept["capex"] - swept["capex"][0]).tolist() == [0, 60, 120, 1200, 1260, 1320]
    assert len(jg.plot(table).axes) == 1 and len(jg.plot(swept).axes) == 2


def test_sobol_indices_of_rounding_noise_are_zero():
    # Diesel covers whatever PV leaves, so only the order of the sums changes.
    study = jg.load(village(), {"diesel.kw": 70, "reserve": None})
    ranges = {"pv.kw": (0, 300), "battery.kwh": (0, 300)}
    assert not study.sobol("served_kwh", ranges, samples=64).to_numpy().any()
    noisy = sobol_indices(lambda unit: (1 + unit[:, 0]) * 0.1 / (1 + unit[:, 0]), 2, 64, 0)
    assert not noisy.to_numpy().any()
    slight = study.sobol("capex", {"diesel.capex_per_kw": (500, 501)}, samples=64)
    assert slight["total"].iloc[0] == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_refinement_improves_designs_and_worsens_none():
    ranges = {path: {"min": 0, "max": 300} for path in ("pv.kw", "battery.kwh", "diesel.kw")}
    search = {"minimize": ["lcoe", "fuel_litres"], "limits": {"unmet_share": {"max": 0.02}}}
    scenario = changed(village(96), ranges | {"wind.count": {"min": 0, "max": 3}})
    del scenario["converter"], scenario["reserve"]
    study = jg.load(scenario | {"search": search | {"population": 32, "generations": 3}})
    before, goals = study.optimize().front, ["lcoe", "fuel_litres"]
    after = study.refine(before)
    assert (after[goals] <= before[goals] * (1 + 1e-5)).all(axis=None)
    assert (after["unmet_share"] <= 0.02 + 1e-7).all() and after["wind.count"].equals(
        before["wind.count"]
    )
    corner = before[goals].max() * 1.1
    refined = study.optimize(refine=True).front
    assert moocore.hypervolume(refined[goals], corner) > 1.02 * moocore.hypervolume(
        before[goals], corner
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "metric", "path"),
    [
        ("island-day", "total_cost", "diesel.fuel_price"),
        ("emergency-station", "annual_cost", "project.discount_rate"),
        ("three-microgrids", "total_cost", "microgrids.MG1.diesel_cost_per_kwh"),
        ("frequency-testbed", "nadir_hz", "machines.turbine-1.inertia_s"),
    ],
)
def test_every_kind_works_under_every_transformation(name, metric, path):
    changes = {
        "emergency-station": {"units.DE-K-200": 1},
        "frequency-testbed": {"grid.duration_s": 1},
    }
    study = jg.load(name, {"precision": "float64", **changes.get(name, {})})
    value, function = study._space.numbers[path], study.function([metric])

    def metric_at(number):
        return function({path: number})[metric]

    with jax.enable_x64(True):
        low, high = jax.jit(jax.vmap(metric_at))(value * np.array([1 - 1e-5, 1 + 1e-5]))
        gradients = [
            float(differentiate(metric_at)(value)) for differentiate in (jax.grad, jax.jacfwd)
        ]
        secant = float(high - low) / (2e-5 * value)
    assert secant and gradients == pytest.approx([secant] * 2, rel=1e-3)
