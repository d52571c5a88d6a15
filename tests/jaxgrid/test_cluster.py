import itertools

import numpy as np
import pytest
from scipy import integrate, stats

import jaxgrid as jg
from jaxgrid.kernels.forecast import Forecast
from tests.helpers import cli

TINY = 2e-3


@pytest.mark.parametrize("power", [0.0, 20.0, 47.0, 60.0])
def test_risks_equal_numerical_integration(power):
    forecast, density = Forecast(*np.float32([45, 18, 60])), stats.norm(45, 18).pdf
    short = integrate.quad(lambda x: (power - x) * density(x), 0, power)[0]
    spare = integrate.quad(lambda x: (x - power) * density(x), power, 60)[0]
    found = forecast.not_served_kw(np.float32(power)), forecast.curtailed_kw(np.float32(power))
    assert found == pytest.approx((short, spare), abs=1e-4)


def check(study, tables, total_cost):
    """Eq. 1-22, from the written tables and the scenario alone."""
    s, series = study._evaluator.scenario.resolved(), study._evaluator.case.timeline.series
    flows = tables.get("schedule", tables.get("series"))
    hours = next(iter(series.values())).step_minutes / 60
    trades, storage, cost = tables["trades"].drop(columns="time"), s["storage"], 0
    assert (trades.abs() <= s["market"]["link_kw"] + TINY).all(axis=None)
    price, moved = series["market.grid_price"].values, {}
    for name, own in flows.groupby("microgrid"):
        grid, own = s["microgrids"][name], own.reset_index()
        sources = own[["wind_kw", "pv_kw", "diesel_kw", "grid_kw", "traded_kw", "storage_kw"]]
        np.testing.assert_allclose(
            sources.sum(axis=1) + own["imbalance_kw"],
            series[f"microgrids.{name}.load"].values,
            atol=TINY,
        )
        bought = trades.filter(like=f">{name}_").sum(axis=1) - trades.filter(like=f"{name}>").sum(
            axis=1
        )
        np.testing.assert_allclose(own["traded_kw"], bought, atol=TINY)
        assert (
            own["diesel_kw"]
            .between(grid["diesel_min_kw"] - TINY, grid["diesel_max_kw"] + TINY)
            .all()
        )
        ramps = own["diesel_kw"].diff().dropna() / hours
        assert ramps.between(
            -grid["ramp_down_kw_per_hour"] - TINY, grid["ramp_up_kw_per_hour"] + TINY
        ).all()
        assert own["grid_kw"].abs().max() <= grid["grid_kw"] + TINY
        assert (
            own["storage_kw"]
            .between(-storage["charge_kw"] - TINY, storage["discharge_kw"] + TINY)
            .all()
        )
        moved[name] = own["storage_kw"]
        cost += (
            grid["diesel_cost_per_kwh"] * own["diesel_kw"] + price * own["grid_kw"]
        ).sum() * hours
        cost += storage["cost_per_kwh"] * own["storage_kw"].abs().sum() * hours
        for key in ("wind", "pv"):
            mean, power = series[f"microgrids.{name}.{key}"].values, own[f"{key}_kw"].to_numpy()
            deviation = s["forecast"][f"{key}_error"] * mean
            assert (abs(power - mean) <= 1.96 * deviation + TINY).all() and power.max() <= grid[
                f"{key}_kw"
            ]
            x = np.linspace(0, grid[f"{key}_kw"], 20_001)[:, None]
            loss = np.where(
                x < power, price * (power - x), s["market"]["curtailment_per_kwh"] * (x - power)
            )
            density = stats.norm.pdf(x, mean, np.where(mean > 0, deviation, 1)) * (mean > 0)
            cost += np.trapezoid(loss * density, x, axis=0).sum() * hours

    if storage["kind"] == "truck":
        cost, route = cost + storage["labour_cost"], tables["route"]
        assert all((kw[route["place"] != name] == 0).all() for name, kw in moved.items())
        stops = [(t, s["microgrids"][p]) for t, p in enumerate(route["place"]) if p != "(road)"]
        for (t, a), (later, b) in itertools.combinations(stops, 2):
            km = np.hypot(a["east_km"] - b["east_km"], a["north_km"] - b["north_km"])
            assert a is b or later - t > round(
                (km / storage["speed_km_h"] + storage["delay_hours"]) / hours
            )
        moved = {"truck": sum(moved.values())}
    for name, kw in moved.items():
        level = 15 - (np.where(kw > 0, kw / 0.9, kw * 0.9) * hours).cumsum()
        np.testing.assert_allclose(
            tables.get("route", tables.get("storage"))[f"{name}_kwh"], level, atol=TINY
        )
        assert level.min() >= 6 - TINY and level.max() <= 30 + TINY and abs(level[-1] - 15) < TINY
    assert total_cost == pytest.approx(cost, rel=1e-4)
    assert tables["costs"]["share"].sum() == pytest.approx(cost, rel=1e-4)


@pytest.mark.parametrize("changes", [{"storage.speed_km_h": 5}, {"storage.kind": "fixed"}])
def test_exact_and_random_schedules_meet_every_constraint(changes):
    study = jg.load("three-microgrids", changes)
    result = study.optimize(algorithm="exact")
    cost, bound = result.front["total_cost"][0], result.bounds["total_cost"]
    check(study, result.tables, cost)
    assert bound <= cost <= 1.001 * bound and result.schedule["imbalance_kw"].abs().max() < TINY
    for seed in range(3):
        run = study.simulate({p: v[0] for p, v in study._space.random(1, seed).items()})
        check(study, run.tables, run.metrics["total_cost"])


def test_epps_lands_within_a_percent_of_the_bound():
    study = jg.load("three-microgrids")
    result, bound = study.optimize(), study.optimize(algorithm="exact").bounds["total_cost"]
    check(study, result.tables, result.front["total_cost"][0])
    assert result.schedule["imbalance_kw"].abs().max() < 2 * TINY
    assert bound <= result.front["total_cost"][0] <= 1.01 * bound


def test_identical_microgrids_get_identical_shares_and_curves_follow_eq_31_to_33():
    grid = {
        "load": [10, 30, 20, 20],
        "wind": [5] * 4,
        "wind_kw": 9,
        "diesel_max_kw": 20,
        "grid_kw": 50,
    }
    market = {"grid_price": [1, 2, 3, 4], "curtailment_per_kwh": 1}
    storage = {"kind": "fixed", "kwh": 10, "charge_kw": 5, "discharge_kw": 5}
    storage |= {"charge_efficiency": 1, "discharge_efficiency": 1}
    study = jg.load(
        {
            "kind": "cluster",
            "microgrids": {"a": grid, "b": grid},
            "market": market,
            "storage": storage,
        }
    )
    run = study.simulate(
        {f"schedule.storage.{n}.{t}": w for n in "ab" for t, w in enumerate([-1, 1])}
    )
    assert run.costs["share"].tolist() == pytest.approx([run.metrics["total_cost"] / 2] * 2, 1e-5)
    curves = run.tables["curves"].loc["a"]  # 5, 25, 15, 15 becomes 10, 20, 15, 15
    assert curves[["load_factor", "peak_to_valley", "peak_reduction"]].tolist() == pytest.approx(
        [0.75, 0.5, 0.2]
    )


def test_a_load_that_no_schedule_meets_exits_3_and_names_the_limits(tmp_path):
    settings = ["--set", "microgrids.MG1.diesel_max_kw=40", "--algorithm", "exact"]
    result = cli("optimize", "three-microgrids", "--out", tmp_path, *settings)
    assert (
        result.exit_code == 3 and "diesel_max_kw" in result.stderr and "ramps" not in result.stderr
    )
