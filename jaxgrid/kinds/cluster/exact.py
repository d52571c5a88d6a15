"""The cheapest schedule of a cluster, by a mixed-integer program.

The risk of a forecast's error is convex in the scheduled power, so tangents bound it from below.
The program's optimum is therefore a lower bound on the true cost of any schedule. Its solution is
encoded as requests, which the model then simulates at their true cost.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from ...cache import cached_jit
from ...kernels.cluster.costs import Prices, risk_per_hour
from ...kernels.cluster.schedule import STORAGE_DEADBAND, Cluster, Storage
from ..interface import ExactProblem, ExactSolution, Numbers
from ..milp import Milp, OutOfTimeError, Solution, Term
from .model import ClusterModel, Data

_TANGENTS = 16
_GAP = 1e-4  # relative, between the solution and the bound
# The constraints that the message about an infeasible day may name.
_LIMITS = ("diesel_min_kw", "diesel_max_kw", "the diesels' ramps", "grid_kw", "market.link_kw")


class _Tangents(NamedTuple):
    """Tangents to the hourly risk, as [wind and PV, steps, microgrids, tangents]."""

    power_kw: Array
    risk: Array
    derivative: Array


class _StorageVariables(NamedTuple):
    """Indices of the program's variables, as [steps, microgrids]."""

    charge_kw: np.ndarray
    discharge_kw: np.ndarray
    truck_is_here: np.ndarray | None


class _Variables(NamedTuple):
    """Indices of the program's variables, with the axes of the fields of `Requests`."""

    renewables_kw: np.ndarray
    diesel_kw: np.ndarray
    trades_kw: np.ndarray
    storage: _StorageVariables | None


def solve(model: ClusterModel, data: Data, question: ExactProblem) -> ExactSolution:
    """Return the cheapest schedule and a lower bound on its cost."""
    question.require(("total_cost",), ("unmet_kwh", "excess_kwh"))
    cluster, prices, tangents = _inputs(model, data, question.numbers)
    milp = Milp(question.seconds)
    variables = _add_schedule(milp, cluster, prices, tangents)
    solution = milp.solve(_GAP)
    if solution is None:
        raise milp.infeasible("schedule", _LIMITS)
    if solution.proven:
        solution = _break_ties(milp, solution, variables, float(cluster.link_kw))
    design = {
        path: np.array([value])
        for field, values in _requests(cluster, variables, solution.x).items()
        for path, value in zip(model.request_paths[field], values.ravel(), strict=True)
    }
    fixed_cost = prices.labour + prices.diesel_per_hour.sum() * cluster.step_hours * model.steps
    return ExactSolution(
        design, {"total_cost": float(solution.bound + fixed_cost)}, solution.proven
    )


def _coefficients(
    model: ClusterModel, data: Data, numbers: dict[str, float]
) -> tuple[Cluster, Prices, _Tangents]:
    cluster, prices = model.cluster_and_prices(Numbers.of(numbers), data)
    low_kw, high_kw = cluster.renewable_limits_kw
    power_kw = low_kw + (high_kw - low_kw) * jnp.linspace(0, 1, _TANGENTS)
    risk, derivative = jax.jvp(
        lambda kw: risk_per_hour(cluster.renewables, prices, kw),
        [power_kw],
        [jnp.ones_like(power_kw)],
    )
    return cluster, prices, _Tangents(power_kw, risk, derivative)


def _inputs(
    model: ClusterModel, data: Data, numbers: dict[str, float]
) -> tuple[Cluster, Prices, _Tangents]:
    """Compute the program's coefficients with the model's kernels, as float64 NumPy arrays."""
    compute = cached_jit(partial(_coefficients, model), ("cluster coefficients", model))
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, compute(data, numbers))


def _add_schedule(milp: Milp, cluster: Cluster, prices: Prices, tangents: _Tangents) -> _Variables:
    """Add the variables, costs and constraints of the whole day."""
    step_hours, load_kw = cluster.step_hours, cluster.load_kw[..., 0]
    steps, microgrids = shape = load_kw.shape

    low_kw, high_kw = (limit_kw[..., 0] for limit_kw in cluster.renewable_limits_kw)
    renewables = milp.variables(low_kw.shape, low_kw, high_kw)
    risk = milp.variables(low_kw.shape, -np.inf, np.inf, step_hours)
    milp.require(
        "risk",
        tangents.power_kw.shape,
        [(1, risk[..., None]), (-tangents.derivative, renewables[..., None])],
        low=tangents.risk - tangents.derivative * tangents.power_kw,
    )

    diesel = milp.variables(shape, 0, np.inf, step_hours * prices.diesel_per_kwh[:, 0])
    grid = milp.variables(shape, -np.inf, np.inf, step_hours * prices.grid_per_kwh[..., 0])
    trades = milp.variables((steps, len(cluster.links)), -np.inf, np.inf)
    # These limits are constraints and not bounds, so that `Milp.infeasible` can drop each in turn.
    milp.require("diesel_min_kw", shape, [(1, diesel)], low=cluster.diesel_min_kw[:, 0])
    milp.require("diesel_max_kw", shape, [(1, diesel)], high=cluster.diesel_max_kw[:, 0])
    milp.require(
        "the diesels' ramps",
        (steps - 1, microgrids),
        [(1, diesel[1:]), (-1, diesel[:-1])],
        low=-cluster.ramp_down_kw[:, 0],
        high=cluster.ramp_up_kw[:, 0],
    )
    milp.require("grid_kw", shape, [(1, grid)], -cluster.grid_kw[:, 0], cluster.grid_kw[:, 0])
    milp.require("market.link_kw", trades.shape, [(1, trades)], -cluster.link_kw, cluster.link_kw)

    indices = np.arange(microgrids)[:, None]
    incidence = 1.0 * (indices == cluster.links[:, 1]) - (indices == cluster.links[:, 0])
    supply: list[Term] = [
        (1, renewables[0]),
        (1, renewables[1]),
        (1, diesel),
        (1, grid),
        (incidence, trades[:, None]),
    ]
    storage = None
    if cluster.storage:
        storage = _add_storage(milp, cluster, cluster.storage, step_hours * prices.storage_per_kwh)
        supply += [(-1, storage.charge_kw), (1, storage.discharge_kw)]
    milp.require("balance", shape, supply, load_kw, load_kw)
    return _Variables(renewables, diesel, trades, storage)


def _add_storage(
    milp: Milp, cluster: Cluster, storage: Storage, cost_per_kw: ArrayLike
) -> _StorageVariables:
    """Add the truck or the fixed batteries."""
    steps, microgrids = shape = cluster.load_kw.shape[:2]
    has_truck, step_hours = cluster.travel_steps is not None, cluster.step_hours
    # [stores, microgrids]: 1 where a store can connect
    connects = np.ones((1, microgrids)) if has_truck else np.asarray(cluster.sites.T)
    by_store = (steps, len(connects))
    charge = milp.variables(shape, 0, storage.charge_kw * connects.any(axis=0), cost_per_kw)
    discharge = milp.variables(shape, 0, storage.discharge_kw * connects.any(axis=0), cost_per_kw)

    low_kwh = np.full((steps + 1, len(connects)), storage.lowest_kwh)
    high_kwh = np.full_like(low_kwh, storage.highest_kwh)
    low_kwh[[0, -1]] = high_kwh[[0, -1]] = storage.initial_kwh
    energy = milp.variables(low_kwh.shape, low_kwh, high_kwh)
    energy_balance: list[Term] = [
        (1, energy[1:]),
        (-1, energy[:-1]),
        (connects * step_hours * -storage.charge_efficiency, charge[:, None]),
        (connects * step_hours / storage.discharge_efficiency, discharge[:, None]),
    ]
    milp.require("storage", by_store, energy_balance, 0, 0)

    # A store can't charge and discharge in the same step.
    is_charging = milp.variables(by_store, 0, 1, whole=True)
    charging: list[Term] = [(connects, charge[:, None]), (-storage.charge_kw, is_charging)]
    milp.require("storage", by_store, charging, high=0)
    discharging: list[Term] = [(connects, discharge[:, None]), (storage.discharge_kw, is_charging)]
    milp.require("storage", by_store, discharging, high=storage.discharge_kw)
    if cluster.travel_steps is None:
        return _StorageVariables(charge, discharge, None)

    # The truck is at one microgrid at most, and works only there.
    is_here = milp.variables(shape, 0, 1, whole=True)
    milp.require("storage", (steps,), [(1, is_here)], high=1)
    share_of_rating: list[Term] = [
        (1 / max(float(storage.charge_kw), 1e-9), charge),
        (1 / max(float(storage.discharge_kw), 1e-9), discharge),
    ]
    milp.require("storage", shape, [*share_of_rating, (-1, is_here)], high=0)
    # Some steps after being here, the truck can't be anywhere that takes longer to reach.
    for delay in range(1, min(int(cluster.travel_steps.max()) + 1, steps)):
        out_of_reach = cluster.travel_steps >= delay
        both: list[Term] = [(1, is_here[:-delay]), (out_of_reach, is_here[delay:, None])]
        milp.require("the truck's travel times", (steps - delay, microgrids), both, high=1)
    return _StorageVariables(charge, discharge, is_here)


def _break_ties(milp: Milp, cheapest: Solution, variables: _Variables, link_kw: float) -> Solution:
    """Among schedules that cost no more, find that with the fewest trips, then the least trade.

    The model does the same for fixed powers. Here the diesels and the storage may shift theirs too.
    """
    renewables, trades = variables.renewables_kw, variables.trades_kw
    # Along a tangent the program's cost stays the same, but the true risk doesn't.
    renewables_kw = cheapest.x[renewables]
    milp.require("ties", renewables.shape, [(1, renewables)], renewables_kw, renewables_kw)
    milp.keep_cost(cheapest)
    trade_magnitudes = milp.variables(trades.shape, 0, np.inf, cost=1)
    for sign in (1, -1):
        milp.require("ties", trades.shape, [(1, trade_magnitudes), (sign, trades)], low=0)
    if variables.storage and (is_here := variables.storage.truck_is_here) is not None:
        # One trip costs more than all of the day's trade.
        trip_cost = 1 + min(link_kw, np.abs(cheapest.x[trades]).sum()) * trades.size
        # The truck is based at exactly one microgrid in each step, and a new base is a trip.
        is_base = milp.variables(is_here.shape, 0, 1, whole=True)
        arrives = milp.variables(is_base[1:].shape, 0, 1, trip_cost)
        milp.require("ties", (len(is_here),), [(1, is_base)], 1, 1)
        milp.require("ties", is_here.shape, [(1, is_base), (-1, is_here)], low=0)
        new_base: list[Term] = [(1, arrives), (-1, is_base[1:]), (1, is_base[:-1])]
        milp.require("ties", arrives.shape, new_base, low=0)
    try:
        simplest = milp.solve(_GAP / 100) or cheapest
    except OutOfTimeError:
        return cheapest._replace(proven=False)
    return Solution(simplest.x, cheapest.bound, simplest.proven)


def _share(part: ArrayLike, whole: ArrayLike) -> np.ndarray:
    """Return part / whole within -1 and 1, or 0 where the whole is 0."""
    return np.clip(np.divide(part, np.where(np.greater(whole, 0), whole, np.inf)), -1, 1)


def _requests(cluster: Cluster, variables: _Variables, x: np.ndarray) -> dict[str, np.ndarray]:
    """Encode the solution vector `x` as the fields of `Requests` that decode to it."""
    low_kw, high_kw = (limit_kw[..., 0] for limit_kw in cluster.renewable_limits_kw)
    min_kw, max_kw = cluster.diesel_min_kw[:, 0], cluster.diesel_max_kw[:, 0]
    requests = {
        "renewables": _share(x[variables.renewables_kw] - low_kw, high_kw - low_kw).clip(0),
        "diesel": _share(x[variables.diesel_kw] - min_kw, max_kw - min_kw).clip(0),
        "trades": _share(x[variables.trades_kw], cluster.link_kw),
    }
    if not (cluster.storage and variables.storage):
        return requests
    charge, discharge, truck_is_here = variables.storage
    by_microgrid_kw = x[discharge] - x[charge]
    kw = by_microgrid_kw @ cluster.sites if truck_is_here is None else by_microgrid_kw.sum(axis=1)
    share = _share(kw, np.where(kw > 0, cluster.storage.discharge_kw, cluster.storage.charge_kw))
    beyond_deadband = np.sign(share) * STORAGE_DEADBAND + share * (1 - STORAGE_DEADBAND)
    requests["storage"] = np.where(np.abs(share) > 1e-9, beyond_deadband, 0)
    if truck_is_here is not None:
        # The truck heads for its next stop as soon as it is free.
        working = (
            np.flatnonzero(requests["storage"]) if requests["storage"].any() else np.array([0])
        )
        next_working = working[np.searchsorted(working, range(len(kw))).clip(max=len(working) - 1)]
        requests["destinations"] = x[truck_is_here].argmax(axis=1)[next_working]
    return requests
