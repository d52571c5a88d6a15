"""The cheapest schedule by a mixed-integer program, in which tangents bound the risk from below."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...kernels.cluster.schedule import REST, risk_per_hour
from ..interface import Exact, Numbers, Question
from ..milp import Milp, OutOfTimeError, Solution, Term
from .model import ClusterModel, Data

_TANGENTS = 16
_GAP = 1e-4


def _share(part: Any, whole: Any) -> np.ndarray:
    return np.clip(part / np.where(whole > 0, whole, np.inf), -1, 1)


def _add_storage(
    milp: Milp, cluster: Any, cost: float, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Charging and discharging at each microgrid, and whether the truck is there."""
    own, hours, (steps, grids) = cluster.storage, cluster.step_hours, shape
    truck = cluster.travel_steps is not None
    reach = np.ones((grids, 1)) if truck else cluster.sites
    stores = (steps, reach.shape[1])
    taken = milp.variables(shape, 0, own.charge_kw * reach.any(axis=1), cost)
    given = milp.variables(shape, 0, own.discharge_kw * reach.any(axis=1), cost)
    low, high = (np.full((steps + 1, stores[1]), kwh) for kwh in (own.lowest_kwh, own.highest_kwh))
    low[[0, -1]] = high[[0, -1]] = own.initial_kwh
    level = milp.variables(low.shape, low, high)
    flows: list[Term] = [
        (reach.T * hours * -own.charge_efficiency, taken[:, None]),
        (reach.T * hours / own.discharge_efficiency, given[:, None]),
    ]
    milp.require("storage", stores, [(1, level[1:]), (-1, level[:-1]), *flows], 0, 0)
    charging = milp.variables(stores, 0, 1, whole=True)
    milp.require("storage", stores, [(reach.T, taken[:, None]), (-own.charge_kw, charging)], high=0)
    terms: list[Term] = [(reach.T, given[:, None]), (own.discharge_kw, charging)]
    milp.require("storage", stores, terms, high=own.discharge_kw)
    if not truck:
        return taken, given, None

    there = milp.variables(shape, 0, 1, whole=True)
    milp.require("storage", (steps,), [(1, there)], high=1)
    use: list[Term] = [
        (1 / max(own.charge_kw, 1e-9), taken),
        (1 / max(own.discharge_kw, 1e-9), given),
    ]
    milp.require("storage", shape, [*use, (-1, there)], high=0)
    for later in range(1, min(cluster.travel_steps.max() + 1, steps)):
        away: list[Term] = [
            (1, there[:-later]),
            (cluster.travel_steps >= later, there[later:, None]),
        ]
        milp.require("the truck's travel times", (steps - later, grids), away, high=1)
    return taken, given, there


def _break_ties(
    milp: Milp, found: Solution, trades: np.ndarray, there: np.ndarray | None, most_kw: float
) -> Solution:
    """Of schedules that cost no more, that with the fewest trips, and then the least trade.

    The decoder does so for given powers. Here diesels and storage may shift theirs too.
    """
    milp.keep_cost(found)
    sizes = milp.variables(trades.shape, 0, np.inf, 1)
    for sign in (1, -1):
        milp.require("ties", trades.shape, [(1, sizes), (sign, trades)], low=0)
    if there is not None:
        bases = milp.variables(there.shape, 0, 1, whole=True)
        arrivals = milp.variables(bases[1:].shape, 0, 1, 1 + most_kw * trades.size)
        milp.require("ties", (len(there),), [(1, bases)], 1, 1)
        milp.require("ties", there.shape, [(1, bases), (-1, there)], low=0)
        moves: list[Term] = [(1, arrivals), (-1, bases[1:]), (1, bases[:-1])]
        milp.require("ties", arrivals.shape, moves, low=0)
    try:
        least = milp.solve(_GAP / 100) or found
    except OutOfTimeError:
        return found._replace(proven=False)
    return Solution(least.x, found.bound, least.proven)


def solve(model: ClusterModel, data: Data, question: Question) -> Exact:
    question.require(("total_cost",), ("unmet_kwh", "excess_kwh"))

    @jax.jit
    def prepare(values: dict[str, float]) -> Any:
        cluster, prices = model.plant(Numbers.of(values), data)
        low, high = cluster.renewable_limits_kw
        points = low + (high - low) * jnp.linspace(0, 1, _TANGENTS)
        risk = jax.jvp(
            lambda kw: risk_per_hour(cluster.renewables, prices, kw),
            [points],
            [jnp.ones_like(points)],
        )
        return cluster, prices, points, *risk

    with jax.enable_x64(True):
        cluster, prices, points, risk, slopes = jax.tree.map(np.asarray, prepare(question.numbers))
    hours, load = cluster.step_hours, cluster.load_kw[..., 0]
    shape, (low, high) = load.shape, (limit[..., 0] for limit in cluster.renewable_limits_kw)
    least, most, limit = (
        cluster.diesel_min_kw[:, 0],
        cluster.diesel_max_kw[:, 0],
        cluster.grid_kw[:, 0],
    )

    milp = Milp(question.seconds)
    renewables = milp.variables(low.shape, low, high)
    risked = milp.variables(low.shape, -np.inf, np.inf, hours)
    tangents: list[Term] = [(1, risked[..., None]), (-slopes, renewables[..., None])]
    milp.require("risk", points.shape, tangents, low=risk - slopes * points)
    diesel = milp.variables(shape, 0, np.inf, hours * prices.diesel_per_kwh[:, 0])
    grid = milp.variables(shape, -np.inf, np.inf, hours * prices.grid_per_kwh[..., 0])
    trades = milp.variables((model.steps, len(model.links)), -np.inf, np.inf)
    names = ["diesel_min_kw", "diesel_max_kw", "the diesels' ramps", "grid_kw", "market.link_kw"]
    milp.require(names[0], shape, [(1, diesel)], low=least)
    milp.require(names[1], shape, [(1, diesel)], high=most)
    ramps = -cluster.ramp_down_kw[:, 0], cluster.ramp_up_kw[:, 0]
    milp.require(names[2], diesel[1:].shape, [(1, diesel[1:]), (-1, diesel[:-1])], *ramps)
    milp.require(names[3], shape, [(1, grid)], -limit, limit)
    milp.require(names[4], trades.shape, [(1, trades)], -cluster.link_kw, cluster.link_kw)
    grids = np.arange(shape[1])[:, None]
    incidence = 1.0 * (grids == cluster.links[:, 1]) - (grids == cluster.links[:, 0])
    supply: list[Term] = [
        (1, renewables[0]),
        (1, renewables[1]),
        (1, diesel),
        (1, grid),
        (incidence, trades[:, None]),
    ]
    there = None
    if cluster.storage:
        taken, given, there = _add_storage(milp, cluster, hours * prices.storage_per_kwh, shape)
        supply += [(-1, taken), (1, given)]
    milp.require("balance", shape, supply, load, load)

    found = milp.solve(_GAP)
    if found is None:
        raise milp.infeasible("schedule", names)
    if found.proven:
        # Along a tangent the program's cost stays the same, but the true risk doesn't.
        milp.require("ties", low.shape, [(1, renewables)], found.x[renewables], found.x[renewables])
        most_kw = min(cluster.link_kw, np.abs(found.x[trades]).sum())
        found = _break_ties(milp, found, trades, there, most_kw)
    x = found.x
    wishes = {
        "renewables": _share(x[renewables] - low, high - low).clip(0),
        "diesel": _share(x[diesel] - least, most - least).clip(0),
        "trades": _share(x[trades], cluster.link_kw),
    }
    if own := cluster.storage:
        power = x[given] - x[taken]
        power = power.sum(axis=1) if model.truck else power @ cluster.sites
        share = _share(power, np.where(power > 0, own.discharge_kw, own.charge_kw))
        wishes["storage"] = np.where(
            np.abs(share) > 1e-9, np.sign(share) * REST + share * (1 - REST), 0
        )
        if there is not None:
            # The truck heads for its next stop as soon as it is free.
            working = (
                np.flatnonzero(wishes["storage"]) if wishes["storage"].any() else np.array([0])
            )
            following = working[
                np.searchsorted(working, range(model.steps)).clip(max=len(working) - 1)
            ]
            wishes["destinations"] = x[there].argmax(axis=1)[following]
    design = {
        path: np.array([value])
        for name, values in wishes.items()
        for path, value in zip(model.paths[name], values.ravel(), strict=True)
    }
    fixed = prices.labour + prices.diesel_per_hour.sum() * hours * model.steps
    return Exact(design, {"total_cost": float(found.bound + fixed)}, found.proven)
