import itertools

import jax
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jaxgrid as jg
from jaxgrid.kernels.cluster.forecast import Forecast
from jaxgrid.kernels.cluster.trade import least_trade
from tests.helpers import cli

TINY = 2e-3


@pytest.mark.parametrize("power", [0.0, 20.0, 47.0, 60.0])
def test_risks_equal_numerical_integration(power):
    forecast, density = Forecast(*np.float32([45, 18, 60])), stats.norm(45, 18).pdf
    short = integrate.quad(lambda x: (power - x) * density(x), 0, power)[0]
    spare = integrate.quad(lambda x: (x - power) * density(x), power, 60)[0]
    found = forecast.not_served_kw(np.float32(power)), forecast.curtailed_kw(np.float32(power))
    assert found == pytest.approx((short, spare), abs=1e-4)


@pytest.mark.parametrize("risk", ["chance", "cvar"])
def test_a_cautious_risk_model_schedules_the_quantile_or_the_mean_below_it(risk):
    grid = {"load": [90, 90], "wind": [40, 20], "wind_kw": 80, "grid_kw": 100}
    forecast = {"risk": risk, "confidence": 0.9, "wind_error": 0.2}
    scenario = {"microgrids": {"a": grid}, "market": {"grid_price": [1, 1]}, "forecast": forecast}
    study = jg.load({"kind": "cluster", **scenario})
    found = study.evaluate({f"schedule.wind.a.{t}": [1.0] for t in (0, 1)}, ["renewable_share"])
    wind = stats.norm(40, 8)
    most = wind.ppf(0.1) if risk == "chance" else wind.expect(ub=wind.ppf(0.1), conditional=True)
    assert found["renewable_share"][0] == pytest.approx((most + most / 2) / 180, rel=1e-5)


def least_kw(need_kw, grid_kw, links, link_kw):
    """One step's least trade, by a linear program."""
    ends = np.eye(len(need_kw))[links]
    inflow = (ends[:, 1] - ends[:, 0]).T
    found = optimize.linprog(
        [0] * len(need_kw) + [1] * 2 * len(links),
        A_eq=np.hstack([np.eye(len(need_kw)), inflow, -inflow]),
        b_eq=need_kw,
        bounds=[(-kw, kw) for kw in grid_kw] + [(0, link_kw)] * 2 * len(links),
    )
    return found.fun if found.success else np.inf


def test_the_least_trade_and_its_slopes_are_those_of_a_linear_program():
    random = np.random.default_rng(0)
    links = np.array([*itertools.pairwise([*range(8), 0]), (0, 4), (6, 2), (1, 5)])
    need_kw = random.normal(0, 20, (8, 80)).astype("f4")
    grid_kw = (random.uniform(0, 40, (8, 80)) * (random.random((8, 80)) < 0.6)).astype("f4")

    def total(need_kw):
        found = least_trade(need_kw, grid_kw, links, np.float32(15), np.float32(4e-5))
        return found.total_kw.sum(), found

    slopes, found = jax.jit(jax.grad(total, has_aux=True))(need_kw)
    nudge_kw = random.normal(0, 1e-3, need_kw.shape)
    right, nudged = (
        np.array([least_kw(kw[:, i], grid_kw[:, i], links, 15) for i in range(80)])
        for kw in (need_kw, need_kw + nudge_kw)
    )
    possible = np.isfinite(right)
    assert 20 < possible.sum() < 70 and found.possible.tolist() == possible.tolist()
    np.testing.assert_allclose(found.total_kw[possible], right[possible], atol=1e-3)
    np.testing.assert_allclose(
        (slopes * nudge_kw).sum(axis=0)[possible], nudged[possible] - right[possible], atol=1e-5
    )


def trips(places):
    return len(list(itertools.groupby(place for place in places if place != "(road)"))) - 1


def test_the_truck_takes_the_best_of_all_routes_that_do_its_work():
    loads = np.array([[28, 5, 18, 0, 15, 12], [0, 5, 18, 0, 0, 22], [5, 0, 0, 0, 28, 0]])
    names, links = "abc", np.array([(0, 1), (0, 2), (1, 2)])
    grids = {
        name: {"load": loads[i].tolist(), "grid_kw": 15, "east_km": 8 * i}  # a to c takes a step
        for i, name in enumerate(names)
    }
    storage = {"kwh": 100, "charge_kw": 10, "discharge_kw": 10}
    storage |= {"charge_efficiency": 1, "discharge_efficiency": 1}
    market = {"grid_price": [1] * 6, "link_kw": 5}
    study = jg.load({"kind": "cluster", "microgrids": grids, "market": market, "storage": storage})
    truck_kw = np.array([10, -10, 0, -10, 10, 0])
    traded = [
        [least_kw(loads[:, t] - kw * place, [15] * 3, links, 5) for place in np.eye(3)]
        for t, kw in enumerate(truck_kw)
    ]
    working, stops = np.flatnonzero(truck_kw), (0, 1, 2, 2, 3, 3)  # each step's next stop
    routes = {
        route: (trips(route), sum(traded[t][route[stop]] for t, stop in enumerate(stops)))
        for route in itertools.product(range(3), repeat=4)
        if (abs(np.diff(route)) <= np.diff(working)).all()
    }
    routes = {route: score for route, score in routes.items() if np.isfinite(score[1])}
    worst = max(routes, key=routes.get)
    run = study.simulate(
        {f"schedule.storage.truck.{t}": kw / 10 for t, kw in enumerate(truck_kw)}
        | {f"schedule.destination.truck.{t}": worst[stop] for t, stop in enumerate(stops)}
    )
    assert run.metrics["unmet_kwh"] == 0
    found = trips(run.tables["route"]["place"]), run.metrics["traded_kwh"]
    assert found == pytest.approx(min(routes.values())) and 0 < found[0] < routes[worst][0]
    np.testing.assert_allclose(run.series.groupby("time")["storage_kw"].sum(), truck_kw, atol=TINY)


def test_exact_runs_the_nearer_of_two_like_diesels_and_like_neighbours_sell_alike():
    def bills(**grids):
        market = {"grid_price": [1, 1], "trade_price": [3, 3], "link_kw": 50}
        study = jg.load({"kind": "cluster", "microgrids": grids, "market": market})
        return study.optimize(algorithm="exact").tables["costs"]["share"].tolist()

    diesel = {"diesel_max_kw": 90, "diesel_cost_per_kwh": 2}
    grids = {name: {"load": [kw, kw], **diesel} for name, kw in (("a", 10), ("b", 20), ("c", 30))}
    assert bills(**grids) == pytest.approx([40, 80, 120], abs=1e-3)
    neighbour = {"load": [0, 0], "grid_kw": 50}
    found = bills(a={"load": [30, 30], "grid_kw": 10}, b=neighbour, c=neighbour)
    assert found == pytest.approx([2 * (10 + 3 * 20), -40, -40], abs=1e-3)


def check(study, tables, total_cost):
    """Eq. 1-22, from the written tables and the scenario alone."""
    s, series = study._evaluator.scenario.resolved(), study._evaluator.case.timeline.series
    flows = tables.get("schedule", tables.get("series"))
    hours = next(iter(series.values())).step_minutes / 60
    trades, storage, cost = tables["trades"].drop(columns="time"), s["storage"], 0
    assert (trades.abs() <= s["market"]["link_kw"] + TINY).all(axis=None)
    need_kw = (flows["grid_kw"] + flows["traded_kw"]).to_numpy(float).reshape(-1, 3)
    links = np.array([(0, 1), (0, 2), (1, 2)])
    least = [least_kw(kw, [50 + TINY / 10] * 3, links, 50) for kw in need_kw]
    np.testing.assert_allclose(trades.abs().sum(axis=1), least, atol=TINY)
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
        assert trips(route["place"]) == trips(route["place"][moved["truck"] != 0])
    for name, kw in moved.items():
        level = 15 - (np.where(kw > 0, kw / 0.9, kw * 0.9) * hours).cumsum()
        np.testing.assert_allclose(
            tables.get("route", tables.get("storage"))[f"{name}_kwh"], level, atol=TINY
        )
        assert level.min() >= 6 - TINY and level.max() <= 30 + TINY and abs(level[-1] - 15) < TINY
    assert total_cost == pytest.approx(cost, rel=1e-4)
    assert tables["costs"]["share"].sum() == pytest.approx(cost, rel=1e-4)


@pytest.mark.slow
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


@pytest.mark.slow
def test_epps_lands_within_a_percent_of_the_bound():
    study = jg.load("three-microgrids")
    result, bound = study.optimize(), study.optimize(algorithm="exact").bounds["total_cost"]
    check(study, result.tables, result.front["total_cost"][0])
    assert result.schedule["imbalance_kw"].abs().max() < 2 * TINY
    assert bound <= result.front["total_cost"][0] <= 1.01 * bound
    run = study.simulate(result.front.iloc[0][list(study.variables)])
    assert run.series.equals(result.schedule) and run.tables["route"].equals(result.tables["route"])
    traded_kwh = result.tables["trades"].drop(columns="time").abs().sum(axis=None)
    assert [run.metrics["traded_kwh"], result.front["traded_kwh"][0]] == pytest.approx(
        [traded_kwh] * 2, rel=1e-5
    )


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
