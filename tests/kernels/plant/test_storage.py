import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from experiments.benchmarks import pypsa_dispatch
from experiments.benchmarks.everything import FIRST_LEVELS, METRICS, SIZES, everything
from experiments.rivals import numba_everything, numba_loops
from tests.helpers import (
    connected_village,
    imbalance_kw,
    needs_shared,
    ouessant_per_kw,
    series_of,
    village,
)

RIVER = {"head_m": 25, "efficiency": 0.8, "pipe_loss": 0.2, "design_flow_m3_s": 1}


def test_homers_formula_and_its_limits_on_the_flow():
    flow = {"values": [1100, 5000, 400, 350, 0], "unit": "L/s"}
    hydro = RIVER | {"flow": flow, "min_flow_share": 0.3, "residual_flow_m3_s": 0.1}
    series = jg.load({"load": {"power": [200.0] * 5}, "hydro": hydro}).simulate().series
    np.testing.assert_allclose(series["hydro_kw"], np.array([1, 1, 0.3, 0, 0]) * 156.96, rtol=1e-6)


def test_a_flow_by_the_month_or_the_day_is_laid_on_the_loads_dates(tmp_path):
    load = pd.Series(1.0, pd.date_range("2023-01-30", periods=96, freq="h"))
    days = pd.DataFrame({"date": pd.date_range("2023", periods=365), "Q (L/s)": np.arange(365)})
    days.to_csv(tmp_path / "river.csv", index=False)
    for flow, expected in (
        (list(range(12)), [0, 0, 1, 1]),
        (list(range(365)), [29, 30, 31, 32]),
        ({"file": tmp_path / "river.csv"}, [0.029, 0.03, 0.031, 0.032]),
    ):
        actual = series_of({"load": {"power": load}, "hydro": RIVER | {"flow": flow}})["hydro"]
        np.testing.assert_allclose(actual, np.repeat(expected, 24))


@needs_shared
def test_the_pumped_year():
    load, sun, _ = ouessant_per_kw()
    pumped = {"m3": 50_000, "head_m": 100, "pump_kw": 1000, "turbine_kw": 1000, "fill_initial": 0}
    scenario = {"load": {"power": load}, "pv": {"kw": 6000, "profile": sun}, "diesel": {"kw": 1800}}
    actual = jg.load(scenario | {"pumped_storage": pumped}).evaluate({}, ["diesel_kwh"])
    assert actual.iloc[0, 0] == pytest.approx(3_188_935.83, abs=2)


@needs_shared
def test_the_hydrogen_year_and_its_first_filling():
    load, sun, wind = ouessant_per_kw()
    scenario = {
        "load": {"power": load},
        "pv": {"kw": 5000, "profile": sun},
        "wind": {"kw": 1800, "profile": wind},
        "battery": {"kwh": 5000, "discharge_efficiency": 1 / 1.05, "soc_initial": 0},
        "electrolyser": {"kw": 2000, "min_load": 0.05},
        "fuel_cell": {"kw": 1800, "min_load": 0.05},
        "hydrogen_tank": {"kg": 12_000},
    }
    run = jg.load(scenario, {"hydrogen_tank.fill_initial": 0.5}).simulate()
    expected = {"unmet_kwh": 12_746.6, "unmet_hours": 10, "fuel_cell.kwh": 651_687,
             "fuel_cell.hours": 1169, "fuel_cell.starts": 133, "electrolyser.kwh": 1_944_905,
             "electrolyser.hours": 2050, "electrolyser.starts": 161}  # fmt: skip
    assert {name: run.metrics[name] for name in expected} == pytest.approx(expected, rel=2e-5)
    assert "ends 6,000 kg lower" in str(run.warnings)
    made, used = jg.load(scenario).evaluate({}, ["electrolyser.kg", "fuel_cell.kg"]).iloc[0]
    assert made == pytest.approx(used, abs=10)


def test_no_seasonal_store_uses_up_its_initial_level():
    scenario, _ = everything()
    study = jg.load(scenario, dict.fromkeys((*FIRST_LEVELS, "utility", "diesel")))
    designs = pd.DataFrame(study._space.random(64, seed=0))
    # Some hold years of the load.
    for path in ("battery.kwh", "pumped_storage.m3", "hydrogen_tank.kg"):
        designs[path] *= 10.0 ** np.random.default_rng(len(path)).integers(0, 4, 64)
    names = ["fuel_cell.kg", "electrolyser.kg", "pumped_storage.kwh", "pumped_storage.pumped_kwh"]
    used, made, given, pumped = study.evaluate(designs, names).to_numpy().T
    assert (used <= made + 2).all() and (given <= 0.85 * 0.9 * pumped + 20).all()
    assert (used > 100).sum() > 15


def test_a_plant_with_every_store_equals_a_plain_loop():
    scenario, series = everything()
    study = jg.load(scenario)
    designs = pd.DataFrame(study._space.random(6, seed=2))[list(SIZES)]
    numbers, year = numba_loops.constants(scenario), numba_everything.year.py_func
    expected = [year(numbers, sizes, series) for sizes in designs.to_numpy()]
    np.testing.assert_allclose(study.evaluate(designs, METRICS), expected, rtol=2e-4, atol=1)


@pytest.mark.parametrize(
    ("case", "expected"), [("utility", 111_089.12), ("hydrogen", 126_678.08), ("pumped", 112_846.2)]
)
def test_the_rule_costs_what_pypsas_optimum_does(case, expected):
    assert pypsa_dispatch.by_rule(pypsa_dispatch.cases()[case]) == pytest.approx(expected, rel=1e-5)


def test_power_balances_within_every_limit():
    study = jg.load(connected_village(), {"dispatch.rule": "cycle_charging"})
    random = np.random.default_rng(0)
    for _ in range(12):
        sizes = {"pv.kw": 400, "battery.kwh": 200, "diesel.kw": 30, "converter.kw": 90,
                 "utility.import_kw": 80, "fuel_cell.kw": 50, "electrolyser.kw": 50}  # fmt: skip
        design = {
            path: most * random.random() * (random.random() > 0.2) for path, most in sizes.items()
        }
        series = study.simulate(design).series
        assert imbalance_kw(series) < 1e-3
        assert (
            series["import_kw"] <= design["utility.import_kw"] * series["utility_up"] + 1e-4
        ).all()
        assert series["export_kw"].max() <= 15 + 1e-4
        for one, other in (
            ("import", "export"),
            ("fuel_cell", "electrolyser"),
            ("export", "unmet"),
        ):
            assert series[[f"{one}_kw", f"{other}_kw"]].min(axis=1).max() < 1e-3
        assert series["hydrogen_kg"].between(0, 6 + 1e-4).all()
        assert series["pumped_storage_m3"].between(-1e-3, 500 + 1e-3).all()


def test_hydro_hydrogen_and_a_utility_of_size_zero_change_nothing():
    added = connected_village().keys() - village().keys()
    rule, names = {"dispatch.rule": "cycle_charging"}, ["npc", "co2_kg", "renewable_share"]
    actual = jg.load(connected_village(), rule).evaluate(
        {f"{path}.count": 0 for path in added}, names
    )
    np.testing.assert_allclose(actual, jg.load(village(96), rule).evaluate({}, names), rtol=1e-5)


@pytest.mark.slow
def test_gradients_equal_differences():
    study = jg.load(
        connected_village() | {"precision": "float64"},
        dict.fromkeys(("diesel", "converter", "wind", "utility.ratchet")) | {"pv.kw": 700.0},
    )
    gradients = study.sensitivity({}, "npc", raw=True)
    paths = ["hydro.design_flow_m3_s", "pumped_storage.turbine_kw", "hydrogen_tank.kg",
             "fuel_cell.kwh_per_kg", "utility.reserve_soc",
             "utility.shave_above_kw", "utility.price_scale"]  # fmt: skip
    values, nudges = gradients["value"][paths], 1e-7 * np.vstack([np.eye(7), -np.eye(7)])
    up, down = (
        study.evaluate(pd.DataFrame(values.to_numpy() * (1 + nudges), columns=paths), ["npc"])[
            "npc"
        ]
        .to_numpy()
        .reshape(2, -1)
    )
    assert np.abs(up - down).min() > 0
    np.testing.assert_allclose(
        gradients["gradient"][paths], (up - down) / (2e-7 * values), rtol=1e-3
    )


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"fuel_cell": {"kw": 1}}, r"fuel_cell needs a \[hydrogen_tank\]"),
        ({"fuel_cell": {"kw": 1, "kwh_per_kg": 56}}, "fuel_cell.kwh_per_kg: 56 must lie"),
        ({"hydro": RIVER | {"flow": [1, -1] * 12}}, "hydro.flow: value 2 is negative"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tables, message):
    with pytest.raises(jg.InputError, match=message):
        jg.load({"load": {"power": [1.0] * 24}} | tables)
