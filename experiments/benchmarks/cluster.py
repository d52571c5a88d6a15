"""30 runs of 100,000 evaluations beside pymoo's PSO; and ten microgrids at a 15-minute step."""

import argparse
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
from experiments.common import random_designs

FOLDER = files("jaxgrid.examples") / "three-microgrids"
SCENARIO = tomllib.loads((FOLDER / "three-microgrids.toml").read_text())
DAY = pd.read_csv(str(FOLDER / "forecast.csv"))
LINKS = list(combinations(range(3), 2))


def each(key: str) -> np.ndarray:
    return np.array([grid[key] for grid in SCENARIO["microgrids"].values()], float)


def truck_kw(wishes: np.ndarray, destinations: np.ndarray) -> np.ndarray:
    places = np.stack([each("east_km"), each("north_km")], axis=1)
    travel = np.floor(np.linalg.norm(places[:, None] - places, axis=2) / 20 + 0.6) * (1 - np.eye(3))
    place, wait, route = destinations[:, 0], -1, []
    for wanted in destinations.T:
        wait, place = (
            np.where(wait < 0, travel[place, wanted], wait) - 1,
            np.where(wait < 0, wanted, place),
        )
        route.append(np.where(wait >= 0, -1, place))
    chances, level, found = np.sum(np.array(route) >= 0, axis=0), 15.0, []
    for wish, place in zip(wishes.T, route, strict=True):
        chances = chances - (place >= 0)
        change = (
            (place >= 0)
            * np.maximum(abs(wish) - 0.2, 0)
            / 0.8
            * np.where(wish > 0, -20 / 0.9, 22.5)
        )
        after = np.clip(
            level + change,
            np.maximum(6, 15 - chances * 22.5),
            np.minimum(30, 15 + chances * 20 / 0.9),
        )
        drawn, level = level - after, after
        found.append(np.minimum(drawn * 0.9, drawn / 0.9)[:, None] * (place[:, None] == range(3)))
    return np.stack(found, axis=1)


def numpy_cost(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The example's cost and imbalance for a population, vectorised over it."""
    wishes, diesel, trades, storage, route = np.split(x, [144, 216, 288, 312], axis=1)
    mean = np.array([DAY.filter(like=key).to_numpy(float) for key in ("wind", "pv")])
    sd, rating = (
        mean * np.array([0.15, 0.1])[:, None, None],
        np.array([each("wind_kw"), each("pv_kw")])[:, None],
    )
    low, high = (np.clip(mean + z * sd, 0, rating) for z in (-1.959964, 1.959964))
    renewable = low + wishes.reshape(-1, 2, 24, 3) * (high - low)
    down, up = (renewable - low).sum(axis=1), (high - renewable).sum(axis=1)
    stored = truck_kw(storage, route.round().astype(int))
    need = DAY.filter(like="load").to_numpy() - stored - renewable.sum(axis=1)
    least, most = floor, top = each("diesel_min_kw"), each("diesel_max_kw")
    diesel, trades = (
        floor + diesel.reshape(-1, 24, 3) * (top - floor),
        50 * trades.reshape(-1, 24, 3),
    )
    for t in range(24):
        spare, room = most + 50 + up[:, t] - need[:, t], need[:, t] - least + 50 + down[:, t]
        bought = trades[:, t] @ np.array([[-1, 1, 0], [-1, 0, 1], [0, -1, 1]])
        for link, (a, b) in [*enumerate(LINKS)] * 2:
            one = np.maximum(-spare[:, b] - bought[:, b], bought[:, a] - room[:, a])
            other = np.minimum(spare[:, a] + bought[:, a], room[:, b] - bought[:, b])
            shift = np.clip(0, np.minimum(one, other), np.maximum(one, other))
            shift = np.clip(trades[:, t, link] + shift, -50, 50) - trades[:, t, link]
            trades[:, t, link] += shift
            bought[:, [a, b]] += shift[:, None] * [-1, 1]
        need[:, t] -= bought
        diesel[:, t] = np.clip(np.clip(diesel[:, t], need[:, t] - 50, need[:, t] + 50), least, most)
        least = np.maximum(floor, diesel[:, t] - each("ramp_down_kw_per_hour"))
        most = np.minimum(top, diesel[:, t] + each("ramp_up_kw_per_hour"))
    grid = np.clip(need - diesel, -50, 50)
    more = np.clip(need - diesel - grid, -down, up)
    reach = np.where(more[:, None] > 0, high - renewable, renewable - low)
    renewable += more[:, None] * reach / np.maximum(reach.sum(axis=1, keepdims=True), 1e-9)

    zs = [np.clip((end - mean) / np.maximum(sd, 1e-6), -8, 8) for end in (0, renewable, rating)]
    areas = [
        (mean - renewable) * ndtr(z) - sd * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) for z in zs
    ]
    price = DAY[["grid_price"]].to_numpy()
    risk = (price * (areas[0] - areas[1]) + 0.3 * (areas[2] - areas[1])).sum(axis=1)
    cost = each("diesel_cost_per_kwh") * diesel + price * grid + 0.231 * abs(stored) + risk
    return cost.sum(axis=(1, 2)) + 2, abs(need - diesel - grid - more).sum(axis=(1, 2))


class Day(Problem):
    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        out["F"], imbalance = numpy_cost(x)
        out["G"] = imbalance - 1e-3


def ten_microgrids() -> jg.Study:
    def fine(column: str, factor: float = 1) -> dict:
        hourly = DAY[column].to_numpy(float) * factor
        return {"values": np.interp(np.arange(96) / 4, range(24), hourly), "step_minutes": 15}

    grids = {}
    for i in range(10):
        series = {key: fine(f"{key}_{i % 3 + 1}", 1 - i / 50) for key in ("load", "wind", "pv")}
        place = {"east_km": 3.0 * (i % 4), "north_km": 3.0 * (i // 4)}
        grids[f"MG{i + 1}"] = SCENARIO["microgrids"][f"MG{i % 3 + 1}"] | series | place
    market = SCENARIO["market"] | {key: fine(key) for key in ("grid_price", "trade_price")}
    return jg.load(SCENARIO | {"microgrids": grids, "market": market})


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--pymoo-runs", type=int, default=3, help="timed, and scaled to 30")
    peer_runs = arguments.parse_args().pymoo_runs
    study = jg.load("three-microgrids")
    designs = random_designs(study.variables, 50)
    theirs, ours = numpy_cost(designs.to_numpy(float))[0], study.evaluate(designs)["total_cost"]
    print(f"The two objectives differ by at most {abs(theirs / ours - 1).max():.1e}")

    start = time.perf_counter()
    table = study.compare(["pso"], runs=30).table
    fast = time.perf_counter() - start
    lower, upper = np.array(list(study.variables.values()), float).T
    problem, start = Day(n_var=len(lower), n_ieq_constr=1, xl=lower, xu=upper), time.perf_counter()
    # By default pymoo adapts its weights from all pairwise distances, which is far slower.
    swarm = PSO(250, adaptive=False)
    found = [minimize(problem, swarm, ("n_eval", 100_000), seed=s).F[0] for s in range(peer_runs)]
    slow = (time.perf_counter() - start) * 30 / peer_runs
    print(f"PSO, 30 runs with compilation: {fast:.1f} s, mean cost {table['mean'].item():.1f}")
    print(f"pymoo: {slow:.0f} s ({slow / fast:.1f}x), mean cost {np.mean(found):.1f}")

    start = time.perf_counter()
    result = ten_microgrids().optimize(algorithm="exact", exact_seconds=60)
    cost, bound = result.front["total_cost"].item(), result.bounds["total_cost"]
    seconds, gap = time.perf_counter() - start, cost / bound - 1
    print(f"Ten microgrids, 96 steps: {cost:.1f}, {gap:.2%} above the bound, in {seconds:.0f} s")


if __name__ == "__main__":
    main()
