"""The cluster study against numerical integration, linear programs and the paper's constraints."""

import itertools

import jax
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jaxgrid as jg
from jaxgrid.kernels.cluster.forecast import Forecast
from jaxgrid.kernels.cluster.trade import least_trade
from tests.helpers import cli

TOLERANCE = 2e-3


@pytest.mark.parametrize("power", [0.0, 20.0, 47.0, 60.0])
def test_risks_equal_numerical_integration(power):
    forecast, density = Forecast(*np.float32([45, 18, 60])), stats.norm(45, 18).pdf
    not_served_kw = integrate.quad(lambda x: (power - x) * density(x), 0, power)[0]
    curtailed_kw = integrate.quad(lambda x: (x - power) * density(x), power, 60)[0]
    actual = forecast.not_served_kw(np.float32(power)), forecast.curtailed_kw(np.float32(power))
    assert actual == pytest.approx((not_served_kw, curtailed_kw), abs=1e-4)


@pytest.mark.parametrize("risk", ["chance", "cvar"])
def test_a_cautious_risk_model_schedules_the_quantile_or_the_mean_below_it(risk):
    grid = {"load": [90, 90], "wind": [40, 20], "wind_kw": 80, "grid_kw": 100}
    forecast = {"risk": risk, "confidence": 0.9, "wind_error": 0.2}
    scenario = {"microgrids": {"a": grid}, "market": {"grid_price": [1, 1]}, "forecast": forecast}
    study = jg.load({"kind": "cluster", **scenario})
    table = study.evaluate({f"schedule.wind.a.{t}": [1.0] for t in (0, 1)}, ["renewable_share"])
    wind = stats.norm(40, 8)
    highest_kw = (
        wind.ppf(0.1) if risk == "chance" else wind.expect(ub=wind.ppf(0.1), conditional=True)
    )
    assert table["renewable_share"][0] == pytest.approx(
        (highest_kw + highest_kw / 2) / 180, rel=1e-5
    )


def least_trade_by_linprog(net_load_kw, grid_kw, links, link_kw):
    """Return one step's least trade in kW, or infinity if the step is infeasible."""
    ends = np.eye(len(net_load_kw))[links]
    inflow = (ends[:, 1] - ends[:, 0]).T
    solution = optimize.linprog(
        [0] * len(net_load_kw) + [1] * 2 * len(links),
        A_eq=np.hstack([np.eye(len(net_load_kw)), inflow, -inflow]),
        b_eq=net_load_kw,
        bounds=[(-kw, kw) for kw in grid_kw] + [(0, link_kw)] * 2 * len(links),
    )
    return solution.fun if solution.success else np.inf


def test_the_least_trade_and_its_gradient_are_those_of_a_linear_program():
    random = np.random.default_rng(0)
    links = np.array([*itertools.pairwise([*range(8), 0]), (0, 4), (6, 2), (1, 5)])
    net_load_kw = random.normal(0, 20, (8, 80)).astype("f4")
    grid_kw = (random.uniform(0, 40, (8, 80)) * (random.random((8, 80)) < 0.6)).astype("f4")

    def total(net_load_kw):
        trade = least_trade(net_load_kw, grid_kw, links, np.float32(15), np.float32(4e-5))
        return trade.total_kw.sum(), trade

    gradient, trade = jax.jit(jax.grad(total, has_aux=True))(net_load_kw)
    nudge_kw = random.normal(0, 1e-3, net_load_kw.shape)
    expected, nudged = (
        np.array([least_trade_by_linprog(kw[:, i], grid_kw[:, i], links, 15) for i in range(80)])
        for kw in (net_load_kw, net_load_kw + nudge_kw)
    )
    feasible = np.isfinite(expected)
    assert 20 < feasible.sum() < 70 and trade.feasible.tolist() == feasible.tolist()
    np.testing.assert_allclose(trade.total_kw[feasible], expected[feasible], atol=1e-3)
    np.testing.assert_allclose(
        (gradient * nudge_kw).sum(axis=0)[feasible],
        nudged[feasible] - expected[feasible],
        atol=1e-5,
    )


def count_trips(places):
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
        [
            least_trade_by_linprog(loads[:, t] - kw * place, [15] * 3, links, 5)
            for place in np.eye(3)
        ]
        for t, kw in enumerate(truck_kw)
    ]
    working, stops = np.flatnonzero(truck_kw), (0, 1, 2, 2, 3, 3)  # each step's next stop
    routes = {
        route: (count_trips(route), sum(traded[t][route[stop]] for t, stop in enumerate(stops)))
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
    trips_and_trade = count_trips(run.tables["route"]["place"]), run.metrics["traded_kwh"]
    assert (
        trips_and_trade == pytest.approx(min(routes.values()))
        and 0 < trips_and_trade[0] < routes[worst][0]
    )
    np.testing.assert_allclose(
        run.series.groupby("time")["storage_kw"].sum(), truck_kw, atol=TOLERANCE
    )


def test_exact_prefers_the_local_diesel_and_equal_neighbours_sell_equally():
    def bills(**grids):
        market = {"grid_price": [1, 1], "trade_price": [3, 3], "link_kw": 50}
        study = jg.load({"kind": "cluster", "microgrids": grids, "market": market})
        return study.optimize(algorithm="exact").tables["costs"]["share"].tolist()

    diesel = {"diesel_max_kw": 90, "diesel_cost_per_kwh": 2}
    grids = {name: {"load": [kw, kw], **diesel} for name, kw in (("a", 10), ("b", 20), ("c", 30))}
    assert bills(**grids) == pytest.approx([40, 80, 120], abs=1e-3)
    neighbour = {"load": [0, 0], "grid_kw": 50}
    shares = bills(a={"load": [30, 30], "grid_kw": 10}, b=neighbour, c=neighbour)
    assert shares == pytest.approx([2 * (10 + 3 * 20), -40, -40], abs=1e-3)


def assert_within(values, low, high):
    assert values.between(low - TOLERANCE, high + TOLERANCE).all()


def assert_least_trade(flows, trades, link_kw):
    assert (trades.abs() <= link_kw + TOLERANCE).all(axis=None)
    net_load_kw = (flows["grid_kw"] + flows["traded_kw"]).to_numpy(float).reshape(-1, 3)
    links, grid_kw = np.array([(0, 1), (0, 2), (1, 2)]), [50 + TOLERANCE / 10] * 3
    least_kw = [least_trade_by_linprog(kw, grid_kw, links, 50) for kw in net_load_kw]
    np.testing.assert_allclose(trades.abs().sum(axis=1), least_kw, atol=TOLERANCE)


def assert_balanced_within_limits(rows, load_kw, grid, storage, step_hours):
    sources = rows[["wind_kw", "pv_kw", "diesel_kw", "grid_kw", "traded_kw", "storage_kw"]]
    np.testing.assert_allclose(sources.sum(axis=1) + rows["imbalance_kw"], load_kw, atol=TOLERANCE)
    assert_within(rows["diesel_kw"], grid["diesel_min_kw"], grid["diesel_max_kw"])
    ramps = rows["diesel_kw"].diff().dropna() / step_hours
    assert_within(ramps, -grid["ramp_down_kw_per_hour"], grid["ramp_up_kw_per_hour"])
    assert_within(rows["grid_kw"], -grid["grid_kw"], grid["grid_kw"])
    assert_within(rows["storage_kw"], -storage["charge_kw"], storage["discharge_kw"])


def hourly_risk(scheduled_kw, mean_kw, error, rating_kw, price, curtailment_price):
    """Integrate the cost of a forecast's error numerically, and check the scheduled power."""
    deviation_kw = error * mean_kw
    assert (abs(scheduled_kw - mean_kw) <= 1.96 * deviation_kw + TOLERANCE).all()
    assert scheduled_kw.max() <= rating_kw
    x = np.linspace(0, rating_kw, 20_001)[:, None]
    loss = np.where(x < scheduled_kw, price, -curtailment_price) * (scheduled_kw - x)
    density = stats.norm.pdf(x, mean_kw, np.where(mean_kw > 0, deviation_kw, 1)) * (mean_kw > 0)
    return np.trapezoid(loss * density, x, axis=0)


def assert_possible_route(scenario, places, storage_kw, step_hours):
    truck, grids = scenario["storage"], scenario["microgrids"]
    assert all((kw[places != name] == 0).all() for name, kw in storage_kw.items())
    stops = [(step, grids[place]) for step, place in enumerate(places) if place != "(road)"]
    for (step, start), (later_step, end) in itertools.combinations(stops, 2):
        km = np.hypot(start["east_km"] - end["east_km"], start["north_km"] - end["north_km"])
        travel_steps = round((km / truck["speed_km_h"] + truck["delay_hours"]) / step_hours)
        assert start is end or later_step - step > travel_steps
    assert count_trips(places) == count_trips(places[sum(storage_kw.values()) != 0])


def assert_valid_schedule(study, tables, total_cost):
    """Check eq. 1-22 of Qu et al. 2021, from the written tables and the scenario alone."""
    scenario, series = (
        study._evaluator.scenario.to_dict(),
        study._evaluator.definition.timeline.series,
    )
    market, storage = scenario["market"], scenario["storage"]
    flows, trades = tables.get("schedule", tables.get("series")), tables["trades"].set_index("time")
    step_hours = next(iter(series.values())).step_minutes / 60
    price = series["market.grid_price"].values
    assert_least_trade(flows, trades, market["link_kw"])

    cost, storage_kw = 0, {}
    for name, rows in flows.groupby("microgrid"):
        grid, rows = scenario["microgrids"][name], rows.reset_index()
        load_kw = series[f"microgrids.{name}.load"].values
        assert_balanced_within_limits(rows, load_kw, grid, storage, step_hours)
        inflow_kw = trades.filter(like=f">{name}_").sum(axis=1)
        outflow_kw = trades.filter(like=f"{name}>").sum(axis=1)
        np.testing.assert_allclose(rows["traded_kw"], inflow_kw - outflow_kw, atol=TOLERANCE)
        storage_kw[name] = rows["storage_kw"]
        hourly = grid["diesel_cost_per_kwh"] * rows["diesel_kw"] + price * rows["grid_kw"]
        hourly += storage["cost_per_kwh"] * rows["storage_kw"].abs()
        for source in ("wind", "pv"):
            hourly += hourly_risk(
                rows[f"{source}_kw"].to_numpy(),
                series[f"microgrids.{name}.{source}"].values,
                scenario["forecast"][f"{source}_error"],
                grid[f"{source}_kw"],
                price,
                market["curtailment_per_kwh"],
            )
        cost += hourly.sum() * step_hours

    if storage["kind"] == "truck":
        assert_possible_route(scenario, tables["route"]["place"], storage_kw, step_hours)
        cost += storage["labour_cost"]
        storage_kw = {"truck": sum(storage_kw.values())}
    levels = tables.get("route", tables.get("storage"))
    for name, kw in storage_kw.items():
        kwh = 15 - (np.where(kw > 0, kw / 0.9, kw * 0.9) * step_hours).cumsum()
        np.testing.assert_allclose(levels[f"{name}_kwh"], kwh, atol=TOLERANCE)
        assert kwh.min() >= 6 - TOLERANCE and kwh.max() <= 30 + TOLERANCE
        assert abs(kwh[-1] - 15) < TOLERANCE
    assert total_cost == pytest.approx(cost, rel=1e-4)
    assert tables["costs"]["share"].sum() == pytest.approx(cost, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"storage.speed_km_h": 5}, {"storage.kind": "fixed"}])
def test_exact_and_random_schedules_meet_every_constraint(changes):
    study = jg.load("three-microgrids", changes)
    result = study.optimize(algorithm="exact")
    cost, bound = result.front["total_cost"][0], result.bounds["total_cost"]
    assert_valid_schedule(study, result.tables, cost)
    assert (
        bound <= cost <= 1.001 * bound and result.schedule["imbalance_kw"].abs().max() < TOLERANCE
    )
    for seed in range(3):
        run = study.simulate({p: v[0] for p, v in study._space.random(1, seed).items()})
        assert_valid_schedule(study, run.tables, run.metrics["total_cost"])


@pytest.mark.slow
def test_epps_lands_within_a_percent_of_the_bound():
    study = jg.load("three-microgrids")
    result, bound = study.optimize(), study.optimize(algorithm="exact").bounds["total_cost"]
    assert_valid_schedule(study, result.tables, result.front["total_cost"][0])
    assert result.schedule["imbalance_kw"].abs().max() < 2 * TOLERANCE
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


@pytest.mark.parametrize(
    ("net_load_kw", "without_storage", "with_storage"),
    [
        # Load factor and peak to valley; then, with the storage, the same and the peak reduction.
        ([-10, 20, 10, 0], [5 / 20, 30 / 20], [5 / 15, 20 / 15, 5 / 20]),
        ([-30, 20, -10, 0], [5 / 30, 50 / 20], [5 / 25, 40 / 15, 5 / 20]),
        ([-30, -10, -20, -20], [20 / 30, 20 / 30], [20 / 25, 10 / 25, 5 / 30]),
    ],
    ids=["a surplus in one hour", "a surplus over the day", "a surplus in every hour"],
)
def test_storage_that_flattens_a_curve_raises_its_load_factor_also_with_a_surplus(
    net_load_kw, without_storage, with_storage
):
    grid = {"load": np.add(net_load_kw, 40), "wind": [40] * 4, "wind_kw": 80, "grid_kw": 50}
    storage = {"kind": "fixed", "kwh": 20, "charge_kw": 5, "discharge_kw": 5}
    storage |= {"charge_efficiency": 1, "discharge_efficiency": 1}
    tables = {"microgrids": {"a": grid}, "market": {"grid_price": [1] * 4}, "storage": storage}
    study = jg.load({"kind": "cluster", **tables})
    run = study.simulate({"schedule.storage.a.0": -1, "schedule.storage.a.1": 1})
    curves, names = run.tables["curves"].loc["a"], ["load_factor", "peak_to_valley"]
    before = curves[[f"{name}_without_storage" for name in names]]
    assert before.tolist() == pytest.approx(without_storage, abs=1e-5)
    assert curves[[*names, "peak_reduction"]].tolist() == pytest.approx(with_storage, abs=1e-5)


@pytest.mark.slow
def test_the_examples_microgrid_with_a_surplus_has_the_load_factor_of_that_surplus():
    result = jg.load("three-microgrids").optimize(algorithm="exact")
    flows = result.schedule.query("microgrid == 'MG3'")
    surplus_kw = flows["wind_kw"] + flows["pv_kw"] + flows["storage_kw"] - flows["load_kw"]
    load_factors = result.tables["curves"]["load_factor"]
    assert load_factors["MG3"] == pytest.approx(surplus_kw.mean() / surplus_kw.max(), rel=1e-4)
    assert load_factors.between(0, 1).all()


@pytest.mark.slow
def test_the_touring_truck_serves_every_microgrid_and_beats_fixed_storage_of_its_size():
    result = jg.load("touring-truck").optimize()
    assert (result.schedule.groupby("microgrid")["storage_kw"].max() > 10).all()
    assert result.front["traded_kwh"][0] > 0
    for kwh in (0, 20):  # in each of three microgrids, against 60 kWh on the truck
        fixed = jg.load("touring-truck", {"storage.kind": "fixed", "storage.kwh": kwh}).optimize()
        assert result.front["total_cost"][0] < fixed.bounds["total_cost"]


def test_a_load_that_no_schedule_meets_exits_3_and_names_the_limits(tmp_path):
    settings = ["--set", "microgrids.MG1.diesel_max_kw=40", "--algorithm", "exact"]
    result = cli("optimize", "three-microgrids", "--out", tmp_path, *settings)
    assert (
        result.exit_code == 3 and "diesel_max_kw" in result.stderr and "ramps" not in result.stderr
    )
