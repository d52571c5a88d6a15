"""The portfolio study against the paper's tables, sampling and exhaustive search."""

import jax.numpy as jnp
import moocore
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.errors import InputError, InputWarning
from jaxgrid.kernels.station.intervals import Interval, possibility, pv_interval
from jaxgrid.kinds.milp import Milp
from jaxgrid.readers.scenario import locate_example
from tests.helpers import cli

OBJECTIVES = ["annual_cost", "mobility_kg"]


@pytest.fixture(scope="module")
def study():
    return jg.load("emergency-station")


def station(study, **counts):
    return dict.fromkeys(study.variables, 0) | {f"units.{name}": n for name, n in counts.items()}


def test_the_three_schemes_of_table_vi(study):
    schemes = [
        {"MSX-83": 463, "DE-K-200": 1, "LA-2.5": 30, "diesel-tank": 9},
        {"DE-K-60": 1, "DE-K-200": 1, "MTL-C-65": 1, "diesel-tank": 9},
        {"DE-K-60": 2, "DE-K-200": 1, "diesel-tank": 7},
    ]
    designs = pd.DataFrame([station(study, **counts) for counts in schemes])
    expected = [
        [66571.62, 7815.10, 1137.920],
        [81502.36, 6761.18, 1560.312],
        [77252.78, 6854.82, 1820.672],
    ]
    actual = study.evaluate(designs)
    np.testing.assert_allclose(actual[[*OBJECTIVES, "environmental_cost"]], expected, atol=0.006)
    # Without a gas turbine, gas adds mass and no energy.
    assert study.evaluate(designs.assign(**{"units.LNG-tank": 1}))["energy_kwh"].sub(
        actual["energy_kwh"]
    ).tolist() == pytest.approx([0, 0.35 * 204.64, 0])
    from_tables = jg.load("emergency-station", {"diesel": None, "gas": None})
    assert from_tables.simulate(designs.iloc[1]).metrics["environmental_cost"] == pytest.approx(
        1560.312, 1e-4
    )


def test_pv_and_wind_supply_energy_only_for_the_hours_of_the_mission():
    study = jg.load("emergency-station", {"demand.hours": 4.2})
    counts = {"MSX-83": 463, "LA-2.5": 30, "DE-K-200": 1}
    actual = study.evaluate(
        pd.DataFrame([station(study, **counts), station(study, **{"WT-10": 2})])
    )
    assert actual["energy_kwh"].tolist() == pytest.approx([1380.9, 84], abs=0.01)
    assert actual["energy_margin"][0] == pytest.approx(1380.9 / 1428 - 1, abs=1e-5)


def test_the_exact_front_for_a_short_mission_equals_that_of_exhaustive_search():
    hours, max_counts = 4.2, {"MSX-83": 400, "LA-2.5": 40, "diesel-tank": 2}
    units = dict.fromkeys(["WT-1", "WT-10", "DE-K-15", "DE-K-30", "DE-K-60", "DE-K-105"], 0)
    units |= {name: {"min": 0, "max": max_count} for name, max_count in max_counts.items()} | {
        "DE-K-200": 1
    }
    changes = {"catalogue.technologies": ["pv", "battery", "diesel"], "demand.hours": hours}
    study = jg.load("emergency-station", changes | {"units": units})
    panels, batteries, tanks = np.indices(
        [max_count + 1 for max_count in max_counts.values()]
    ).reshape(3, -1)
    enough = (
        0.083 * panels * hours + 2.25 * batteries + 0.4 * (2880 + 375.67 * tanks) >= 340 * hours
    )
    counts = zip(max_counts, (panels, batteries, tanks), strict=True)
    all_stations = study.evaluate({f"units.{name}": count[enough] for name, count in counts})
    margins = all_stations.filter(like="_margin").drop(columns="energy_margin")
    best = moocore.filter_dominated(
        all_stations.loc[(margins >= 0).all(axis=1), OBJECTIVES].to_numpy()
    )
    exact = study.optimize(algorithm="exact").front[OBJECTIVES].to_numpy()
    np.testing.assert_allclose(exact, best[best[:, 0].argsort()])


def test_an_energy_listed_for_pv_is_warned_of_unless_it_is_that_of_eq_2(tmp_path):
    table = pd.read_csv(locate_example("emergency-station")[1]["catalogue.csv"])
    table.loc[0, "energy_kwh"] = 0.664
    table.to_csv(tmp_path / "c.csv", index=False)
    changes = {"catalogue.file": tmp_path / "c.csv"}
    assert not jg.load("emergency-station", changes)._evaluator.warnings
    with pytest.warns(InputWarning, match="energy_kwh of MSX-83 is not used"):
        jg.load("emergency-station", changes | {"demand.hours": 4.2})


def test_the_examples_ranges_leave_scheme_2s_front_whole():
    study = jg.load("emergency-station", {"catalogue.technologies": ["diesel", "gas"]})
    assert len(study.optimize(algorithm="exact").front) == 56


def test_a_program_that_highs_refuses_is_not_called_infeasible():
    milp = Milp(seconds=10)
    x = milp.variables((1,), 0, 1, whole=True)
    milp.require("limit", (), [(1, x)], low=2)
    assert milp.solve(0) is None
    milp.drop("limit")
    milp.require("limit", (), [(1e16, x)], low=2)  # x = 1 would do
    with pytest.raises(InputError, match=r"can't solve.*far too large"):
        milp.solve(0)


@pytest.mark.parametrize(
    "supply", [(0, 1), (1, 3), (1, 7), (3, 5), (4, 8), (7, 9), (3, 3), (6, 6), (1, 1)]
)
@pytest.mark.parametrize("load", [(2, 6), (3, 3)])
def test_possibility_matches_sampling(supply, load):
    random = np.random.default_rng(0)
    sampled = np.mean(random.uniform(*supply, 400_000) >= random.uniform(*load, 400_000))
    actual = possibility(Interval(*np.float32(supply)), Interval(*np.float32(load)))
    assert actual == pytest.approx(sampled, abs=0.003)


def test_the_pv_interval_encloses_the_output():
    actual = pv_interval(Interval(600, 1200), Interval(20, 23), jnp.float32(-0.0048))
    assert list(actual) == pytest.approx([0.6058, 1.2288], abs=1e-4)


def test_an_outage_lasts_as_long_as_the_fuel():
    outage = {"load": {"values": [100] * 60, "step_minutes": 30}}
    study = jg.load("emergency-station", {"outage": outage})
    run = study.simulate(station(study, **{"DE-K-200": 1, "MTL-C-65": 1}))
    assert run.metrics["hours_sustained"] == 15  # 1,152 + 380 kWh
    assert run.metrics["outage_fuel_kwh"] == pytest.approx(2880 + 1085.76)
    assert run.metrics["outage_co2_kg"] == pytest.approx(1152 * 0.232 + 380.016 * 0.184)
    assert run.series.loc[0, ["gas_kw", "diesel_kw"]].tolist() == [65, 35]


def test_many_outages_in_one_batch_equal_a_plain_loop(study):
    random = np.random.default_rng(0)
    loads_kw, suns_w_m2 = random.uniform(120, 260, (5, 16)), random.uniform(0, 1100, (5, 16))
    inputs = {"outage.load": loads_kw, "outage.irradiance": suns_w_m2}
    metrics = ["hours_sustained", "outage_unmet_kwh", "outage_fuel_cost"]
    # The default design, with a turbine that the scenario's wind drives.
    actual = study.evaluate({"units.WT-10": [1]}, metrics, inputs=inputs)
    wind_kw = 10 * (np.array([5, 5, 6, 6, 7, 8, 9, 9, 10, 9, 8, 7, 7, 6, 6, 5]) - 2.5) / 9.5
    pv_kw = 463 * 0.083 * suns_w_m2 / 1000 * (1 - 0.0048 * (21.5 - 25))
    for site, net_loads_kw in enumerate(loads_kw - pv_kw - wind_kw):
        fuel_kwh, battery_kwh, engine_kwh, unmet_kwh = 0.4 * (2880 + 9 * 375.67), 67.5, 0, []
        for net_kw in net_loads_kw:
            engine_kw = min(net_kw, 200, fuel_kwh - engine_kwh)
            battery_kw = min(net_kw - engine_kw, battery_kwh)
            engine_kwh, battery_kwh = engine_kwh + engine_kw, battery_kwh - battery_kw
            unmet_kwh.append(net_kw - engine_kw - battery_kw)
        hours = next((hour for hour, kwh in enumerate(unmet_kwh) if kwh > 0.01), 16)
        expected = [hours, sum(unmet_kwh), 0.145 * engine_kwh]
        assert actual.loc[site, 0].tolist() == pytest.approx(expected)
    assert actual["hours_sustained"].nunique() > 1


def test_inputs_are_refused_without_an_outage():
    study = jg.load("emergency-station", {"outage": None})
    with pytest.raises(InputError, match=r"unknown series.*outage\.load"):
        study.evaluate({}, inputs={"outage.load": [100.0]})


@pytest.mark.slow
def test_the_exact_front_has_27_points_and_mode_comes_close(study):
    exact = study.optimize(algorithm="exact").front[OBJECTIVES].to_numpy()
    assert len(exact) == 27
    np.testing.assert_allclose(
        exact[[0, -1]], [[64399.77, 8940.30], [73164.79, 5147.74]], atol=0.006
    )
    actual = study.optimize().front[OBJECTIVES].to_numpy()
    assert (exact[:, None] <= actual + 1e-6).all(axis=2).any(axis=0).all()
    corner = exact.max(axis=0) + 0.1 * np.ptp(exact, axis=0)
    assert moocore.hypervolume(actual, corner) >= 0.99 * moocore.hypervolume(exact, corner)


def test_technologies_restrict_the_catalogue_and_names_may_contain_dots():
    study = jg.load(
        "emergency-station", {"catalogue.technologies": ["battery", "gas"], "units.LA-2.5": 3}
    )
    assert list(study.variables) == ["units.MTL-C-30", "units.MTL-C-65", "units.LNG-tank"]


def test_a_demand_that_no_truck_meets_exits_3_and_names_the_limit(tmp_path):
    result = cli(
        "optimize",
        "emergency-station",
        "--out",
        tmp_path,
        "--algorithm",
        "exact",
        "--set",
        "demand.hours=200",
    )
    assert result.exit_code == 3 and "demand.hours" in result.stderr
    assert "demand.low_kw" not in result.stderr
