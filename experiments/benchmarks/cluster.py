"""Measure the search and the exact solver of a cluster study.

30 runs of PSO, of 100,000 evaluations each, are timed against pymoo's PSO on the same objective
written in NumPy. The exact solver is then timed on ten microgrids at a 15-minute step.

    python -m experiments.benchmarks.cluster [--pymoo-runs N]
"""

import time
import tomllib
from importlib.resources import files
from itertools import combinations

import numpy as np
import pandas as pd
from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from scipy.special import ndtr

import jaxgrid as jg
from experiments.common import basic_parser, random_designs

FOLDER = files("jaxgrid.examples") / "three-microgrids"
SCENARIO = tomllib.loads((FOLDER / "three-microgrids.toml").read_text())
DAY = pd.read_csv(str(FOLDER / "forecast.csv"))
LINKS = list(combinations(range(3), 2))


def by_microgrid(key: str) -> np.ndarray:
    return np.array([grid[key] for grid in SCENARIO["microgrids"].values()], float)


def truck_kw(requests: np.ndarray, destinations: np.ndarray) -> np.ndarray:
    """Return the truck's power as [designs, steps, microgrids], as `kernels/cluster` does."""
    places = np.stack([by_microgrid("east_km"), by_microgrid("north_km")], axis=1)
    travel = np.floor(np.linalg.norm(places[:, None] - places, axis=2) / 20 + 0.6) * (1 - np.eye(3))
    place, steps_to_go, route = destinations[:, 0], -1, []
    for destination in destinations.T:
        steps_to_go, place = (
            np.where(steps_to_go < 0, travel[place, destination], steps_to_go) - 1,
            np.where(steps_to_go < 0, destination, place),
        )
        route.append(np.where(steps_to_go >= 0, -1, place))
    steps_left, level, powers_kw = np.sum(np.array(route) >= 0, axis=0), 15.0, []
    for request, place in zip(requests.T, route, strict=True):
        steps_left = steps_left - (place >= 0)
        change = (
            (place >= 0)
            * np.maximum(abs(request) - 0.2, 0)
            / 0.8
            * np.where(request > 0, -20 / 0.9, 22.5)
        )
        after = np.clip(
            level + change,
            np.maximum(6, 15 - steps_left * 22.5),
            np.minimum(30, 15 + steps_left * 20 / 0.9),
        )
        drawn, level = level - after, after
        powers_kw.append(
            np.minimum(drawn * 0.9, drawn / 0.9)[:, None] * (place[:, None] == range(3))
        )
    return np.stack(powers_kw, axis=1)


def numpy_cost(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the example's cost and imbalance for each row of `x`, with its numbers written in."""
    requests, diesel, trades, storage, route = np.split(x, [144, 216, 288, 312], axis=1)
    mean = np.array([DAY.filter(like=key).to_numpy(float) for key in ("wind", "pv")])
    sd, rating = (
        mean * np.array([0.15, 0.1])[:, None, None],
        np.array([by_microgrid("wind_kw"), by_microgrid("pv_kw")])[:, None],
    )
    low, high = (np.clip(mean + z * sd, 0, rating) for z in (-1.959964, 1.959964))
    renewable = low + requests.reshape(-1, 2, 24, 3) * (high - low)
    down, up = (renewable - low).sum(axis=1), (high - renewable).sum(axis=1)
    stored = truck_kw(storage, route.round().astype(int))
    net_load = DAY.filter(like="load").to_numpy() - stored - renewable.sum(axis=1)
    diesel_low, diesel_high = diesel_min, diesel_max = (
        by_microgrid("diesel_min_kw"),
        by_microgrid("diesel_max_kw"),
    )
    diesel, trades = (
        diesel_min + diesel.reshape(-1, 24, 3) * (diesel_max - diesel_min),
        50 * trades.reshape(-1, 24, 3),
    )
    for t in range(24):
        max_export, max_import = (
            diesel_high + 50 + up[:, t] - net_load[:, t],
            net_load[:, t] - diesel_low + 50 + down[:, t],
        )
        imports = trades[:, t] @ np.array([[-1, 1, 0], [-1, 0, 1], [0, -1, 1]])
        for link, (a, b) in [*enumerate(LINKS)] * 2:
            one = np.maximum(-max_export[:, b] - imports[:, b], imports[:, a] - max_import[:, a])
            other = np.minimum(max_export[:, a] + imports[:, a], max_import[:, b] - imports[:, b])
            shift = np.clip(0, np.minimum(one, other), np.maximum(one, other))
            shift = np.clip(trades[:, t, link] + shift, -50, 50) - trades[:, t, link]
            trades[:, t, link] += shift
            imports[:, [a, b]] += shift[:, None] * [-1, 1]
        net_load[:, t] -= imports
        diesel[:, t] = np.clip(
            np.clip(diesel[:, t], net_load[:, t] - 50, net_load[:, t] + 50), diesel_low, diesel_high
        )
        diesel_low = np.maximum(diesel_min, diesel[:, t] - by_microgrid("ramp_down_kw_per_hour"))
        diesel_high = np.minimum(diesel_max, diesel[:, t] + by_microgrid("ramp_up_kw_per_hour"))
    grid = np.clip(net_load - diesel, -50, 50)
    adjustment = np.clip(net_load - diesel - grid, -down, up)
    reach = np.where(adjustment[:, None] > 0, high - renewable, renewable - low)
    renewable += adjustment[:, None] * reach / np.maximum(reach.sum(axis=1, keepdims=True), 1e-9)

    zs = [np.clip((end - mean) / np.maximum(sd, 1e-6), -8, 8) for end in (0, renewable, rating)]
    areas = [
        (mean - renewable) * ndtr(z) - sd * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) for z in zs
    ]
    price = DAY[["grid_price"]].to_numpy()
    risk = (price * (areas[0] - areas[1]) + 0.3 * (areas[2] - areas[1])).sum(axis=1)
    cost = by_microgrid("diesel_cost_per_kwh") * diesel + price * grid + 0.231 * abs(stored) + risk
    return cost.sum(axis=(1, 2)) + 2, abs(net_load - diesel - grid - adjustment).sum(axis=(1, 2))


class PymooProblem(Problem):
    def _evaluate(
        self, x: np.ndarray, out: dict[str, np.ndarray], *args: object, **kwargs: object
    ) -> None:
        out["F"], imbalance = numpy_cost(x)
        out["G"] = imbalance - 1e-3


def ten_microgrids() -> jg.Study:
    """Make a larger study from scaled copies of the example's three microgrids."""

    def quarter_hourly(column: str, factor: float = 1) -> dict[str, np.ndarray | int]:
        hourly = DAY[column].to_numpy(float) * factor
        return {"values": np.interp(np.arange(96) / 4, range(24), hourly), "step_minutes": 15}

    grids = {}
    for i in range(10):
        series = {
            key: quarter_hourly(f"{key}_{i % 3 + 1}", 1 - i / 50) for key in ("load", "wind", "pv")
        }
        place = {"east_km": 3.0 * (i % 4), "north_km": 3.0 * (i // 4)}
        grids[f"MG{i + 1}"] = SCENARIO["microgrids"][f"MG{i % 3 + 1}"] | series | place
    market = SCENARIO["market"] | {
        key: quarter_hourly(key) for key in ("grid_price", "trade_price")
    }
    return jg.load(SCENARIO | {"microgrids": grids, "market": market})


def main() -> None:
    arguments = basic_parser(__doc__)
    arguments.add_argument("--pymoo-runs", type=int, default=3, help="timed, and scaled to 30")
    peer_runs = arguments.parse_args().pymoo_runs
    study = jg.load("three-microgrids")
    designs = random_designs(study.variables, 50)
    by_numpy, by_jaxgrid = (
        numpy_cost(designs.to_numpy(float))[0],
        study.evaluate(designs)["total_cost"],
    )
    print(f"The two objectives differ by at most {abs(by_numpy / by_jaxgrid - 1).max():.1e}")

    start = time.perf_counter()
    table = study.compare(["pso"], runs=30).table
    jaxgrid_s = time.perf_counter() - start
    lower, upper = np.array(list(study.variables.values()), float).T
    problem, start = (
        PymooProblem(n_var=len(lower), n_ieq_constr=1, xl=lower, xu=upper),
        time.perf_counter(),
    )
    # By default pymoo adapts its weights from all pairwise distances, which is far slower.
    swarm = PSO(250, adaptive=False)
    pymoo_costs = [
        minimize(problem, swarm, ("n_eval", 100_000), seed=s).F[0] for s in range(peer_runs)
    ]
    pymoo_s = (time.perf_counter() - start) * 30 / peer_runs
    print(f"PSO, 30 runs with compilation: {jaxgrid_s:.1f} s, mean cost {table['mean'].item():.1f}")
    print(
        f"pymoo: {pymoo_s:.0f} s ({pymoo_s / jaxgrid_s:.1f}x), mean cost {np.mean(pymoo_costs):.1f}"
    )

    start = time.perf_counter()
    result = ten_microgrids().optimize(algorithm="exact", exact_seconds=60)
    cost, bound = result.front["total_cost"].item(), result.bounds["total_cost"]
    seconds, gap = time.perf_counter() - start, cost / bound - 1
    print(f"Ten microgrids, 96 steps: {cost:.1f}, {gap:.2%} above the bound, in {seconds:.0f} s")


if __name__ == "__main__":
    main()
