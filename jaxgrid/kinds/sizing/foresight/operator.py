"""The best dispatch of one design, by an operator who knows the whole time series in advance."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from ....kernels.plant.rules import RULES
from ....kernels.plant.time_series import TimeSeries
from ...interface import ForesightResult
from ...milp import Milp, Term, scaled, value_of
from ...plant.linear_dispatch import OperatingConditions
from ..model import SizingModel
from ..schema import Sizing
from .coverage import refuse_uncovered_by_foresight
from .plant import LinearPlant, linear_plant

GAP = 3e-3  # the relative gap at which an integer program stops
# A rolling horizon: each window looks this far ahead, and keeps the first part of its solution.
_WINDOW_HOURS, _KEPT_HOURS = 30, 12
_MAX_STEPS_IN_ONE_PROGRAM = 48
# HiGHS's heuristics and strong branching take several times as long as such small programs need.
_QUICK_OPTIONS: Mapping[str, Any] = {
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_max_nodes": 500,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_THOROUGH_OPTIONS: Mapping[str, Any] = {"mip_max_nodes": 5000}
# As multiples of the highest price of a kWh.
_UNMET_PENALTY, _SHORTAGE_PENALTY, _HEAT_PENALTY = 1000, 100, 20
_NEGLIGIBLE_SHARE = 1e-7  # of the load's energy
_TOTALS = ("fuel_litres", "running_cost", "unmet_kwh", "shortage_kwh")
_HEAT_TOTALS = ("total_fuel_litres", "unmet_heat_kwh")  # of a plant with a demand for heat

Progress = Callable[[float], None]  # receives the share of the work that is done


class OptimalDispatch(NamedTuple):
    totals: dict[str, float]  # in a year
    output_kw: dict[str, np.ndarray]  # of the gensets, by path

    @property
    def shortfall_kwh(self) -> float:
        """The unmet load plus the shortage of reserve."""
        return self.totals["unmet_kwh"] + self.totals["shortage_kwh"]

    @property
    def unmet_heat_kwh(self) -> float:
        return self.totals.get("unmet_heat_kwh", 0)


class _Window:
    """A program for some steps of the time series, or for all of them."""

    def __init__(
        self, plant: LinearPlant, steps: slice, conditions: OperatingConditions, seconds: float
    ) -> None:
        self.program = Milp(seconds)
        self.rows = rows = plant.add_dispatch(self.program, steps, {}, conditions)
        self.kwh_price = max(rows.kwh_prices, default=0) or 1.0
        self.negligible_kwh = _NEGLIGIBLE_SHARE * float(rows.load_kw @ rows.yearly_hours)

    def solve(
        self,
        options: Mapping[str, Any],
        more_costs: Sequence[Term] = (),
        deficit_kwh: Sequence[Term] = (),
    ) -> np.ndarray:
        """Minimise the stores' `deficit_kwh`, then unmet load, shortage and unmet heat, then cost.

        Penalties nearly always bring the first four to zero. If they don't, a penalty could trade
        one for another, so each is then minimised in turn.
        """
        program, totals = self.program, self.rows.totals
        cost = [*totals["running_cost"], *self.rows.tie_breaks, *more_costs]
        shortfalls = [list(deficit_kwh), totals["unmet_kwh"], totals["shortage_kwh"]]
        shortfalls.append(self.rows.metrics.get("unmet_heat_kwh", []))
        weights = _UNMET_PENALTY, _UNMET_PENALTY, _SHORTAGE_PENALTY, _HEAT_PENALTY
        penalties = [
            term
            for weight, shortfall in zip(weights, shortfalls, strict=True)
            for term in scaled(weight * self.kwh_price, shortfall)
        ]
        program.minimise(cost + penalties)
        solution = program.solve(GAP, **options)
        assert solution is not None  # load can always go unmet
        if all(value_of(shortfall, solution.x) <= self.negligible_kwh for shortfall in shortfalls):
            return solution.x
        for shortfall in filter(None, shortfalls):
            if value_of(shortfall, solution.x) > self.negligible_kwh:
                program.minimise(shortfall)
                solution = program.solve(0, start=solution.x, **options) or solution
            program.require("shortfall", (), shortfall, high=value_of(shortfall, solution.x))
        program.minimise(cost)
        return (program.solve(GAP, start=solution.x, **options) or solution).x

    def dispatch(self, x: np.ndarray, steps: int | None = None) -> OptimalDispatch:
        """The first `steps` of the solution `x`, or all of them."""

        def total(terms: list[Term]) -> float:
            first = ((np.asarray(factors)[:steps], indices[:steps]) for factors, indices in terms)
            return value_of(list(first), x)

        totals = {name: total(self.rows.totals[name]) for name in _TOTALS}
        metrics = self.rows.metrics
        totals |= {name: total(metrics[name]) for name in _HEAT_TOTALS if name in metrics}
        output_kw = {path: x[indices[:steps]] for path, indices in self.rows.output_kw.items()}
        return OptimalDispatch(totals, output_kw)

    def has_opposed_flows(self, x: np.ndarray) -> bool:
        """Whether the solution `x` runs two opposed flows in the same step."""
        pairs = self.rows.opposed_flows
        both_kw = (np.minimum(x[forward], x[backward]) for forward, backward in pairs)
        return any(kw.max(initial=0) >= 1e-6 for kw in both_kw)


class _StoragePlan(NamedTuple):
    """The stores' levels in kWh, as the linear program of the whole time series plans them."""

    levels: dict[str, np.ndarray]  # before each step
    min_final_levels: dict[str, float]


def _rolling_horizon(
    plant: LinearPlant, plan: _StoragePlan, strict: bool, seconds: float, progress: Progress
) -> tuple[OptimalDispatch, float]:
    """The dispatch window by window, and the kWh by which the stores end too low.

    A window pays for ending below the plan. If `strict`, it sheds load before it does that.
    """
    steps, step_hours = len(plant.series.load_kw), plant.series.step_hours
    kept_steps = max(round(_KEPT_HOURS / step_hours), 1)
    window_steps = max(round(_WINDOW_HOURS / step_hours), 1)
    commitments, parts = plant.commitments, list[OptimalDispatch]()
    levels = {path: planned[0] for path, planned in plan.levels.items()}
    # All units run before the first step. The last window then pays for the first step's starts.
    lead_steps = max((group.min_run_steps for group in commitments.values()), default=0)
    history = {path: np.full(lead_steps, group.units) for path, group in commitments.items()}
    # The first window that sees the end has this many steps in which to begin a minimum run.
    opening = slice(lead_steps, lead_steps + max(window_steps - kept_steps, 1))
    for start in range(0, steps, kept_steps):
        progress(start / steps)
        stop, kept = min(start + window_steps, steps), min(kept_steps, steps - start)
        sees_the_end = stop == steps
        later_units = {path: ran[opening] for path, ran in history.items() if sees_the_end}
        conditions = OperatingConditions(kept_steps, levels, history, later_units)
        window = _Window(plant, slice(start, stop), conditions, seconds)
        rows, program = window.rows, window.program

        repeats = rows.yearly_hours[-1] / step_hours
        deficit_kwh, rewards = list[Term](), list[Term]()
        for path, level in rows.levels.items():
            deficit = program.variables((), 0, np.inf)
            target_kwh = plan.min_final_levels[path] if sees_the_end else plan.levels[path][stop]
            program.require("plan", (), [(1, level[-1]), (1, deficit)], target_kwh)
            deficit_kwh.append((repeats, deficit))
            rewards.append((-1e-3 * window.kwh_price * repeats, level[-1]))
        # The last level is the next year's first, so the last window must reach it.
        if strict or sees_the_end:
            x = window.solve(_QUICK_OPTIONS, rewards, deficit_kwh)
        else:
            x = window.solve(_QUICK_OPTIONS, rewards + scaled(window.kwh_price, deficit_kwh))

        parts.append(window.dispatch(x, kept))
        levels = {path: max(x[level[kept]], 0) for path, level in rows.levels.items()}
        history = {
            path: np.append(history[path], x[units[:kept]])
            for path, units in rows.running_units.items()
        }
    totals = {name: sum(part.totals[name] for part in parts) for name in parts[0].totals}
    output_kw = {
        path: np.concatenate([part.output_kw[path] for part in parts]) for path in commitments
    }
    return OptimalDispatch(totals, output_kw), value_of(deficit_kwh, x)


def optimal_dispatch(
    plant: LinearPlant,
    seconds: float,
    earlier_units: Mapping[str, np.ndarray] | None = None,
    progress: Progress = lambda done: None,
) -> OptimalDispatch:
    """The dispatch that serves the most load, then keeps the most reserve, and then costs least.

    A short time series is one integer program, before which the `earlier_units` may have run. For
    a long one, a linear program plans the stores. If it matters which units run, or if the plan has
    opposed flows in one step, integer programs then take half a day at a time.
    """
    series, commitments = plant.series, plant.commitments.values()
    steps = len(series.load_kw)
    if steps <= max(_MAX_STEPS_IN_ONE_PROGRAM, round(_WINDOW_HOURS / series.step_hours)):
        conditions = OperatingConditions(steps, earlier_units=earlier_units)
        whole = _Window(plant, slice(None), conditions, seconds)
        return whole.dispatch(whole.solve(_THOROUGH_OPTIONS))

    # Where the gensets alone can keep the reserve, its constraints would only slow the plan.
    rating_kw, planned_plant = sum(group.total_kw for group in commitments), plant
    if series.reserves and np.all(series.load_kw + series.reserves.ac_kw <= rating_kw):
        planned_plant = plant._replace(series=series._replace(reserves=None))
    year = _Window(planned_plant, slice(None), OperatingConditions(), seconds)
    x = year.solve(_QUICK_OPTIONS)
    planned = year.dispatch(x)
    if not any(group.matters for group in commitments) and not year.has_opposed_flows(x):
        return planned

    levels = {path: x[indices] for path, indices in year.rows.levels.items()}
    final_step = 0 if series.cycle_steps == steps else -1
    final_levels = {
        path: kwh[final_step] if path in year.rows.cyclic_stores else 0.0
        for path, kwh in levels.items()
    }
    plan = _StoragePlan(levels, final_levels)
    # Leaving the plan saves fuel, but a window can't see that the energy will be needed later.
    if planned.shortfall_kwh <= year.negligible_kwh:
        dispatch, deficit_kwh = _rolling_horizon(plant, plan, False, seconds, progress)
        more_kwh = dispatch.unmet_heat_kwh - planned.unmet_heat_kwh
        if deficit_kwh + dispatch.shortfall_kwh + max(more_kwh, 0) <= year.negligible_kwh:
            return dispatch
    return _rolling_horizon(plant, plan, True, seconds, progress)[0]


def foresee(
    scenario: Sizing,
    model: SizingModel,
    time_series: TimeSeries,
    values: Mapping[str, float],
    progress: Progress,
) -> ForesightResult:
    """A perfect operator's totals for the design with these `values`, and the rules to compare."""
    refuse_uncovered_by_foresight(scenario, values)
    with jax.enable_x64(True):
        plant = linear_plant(scenario, model, time_series, values)
        plant = plant._replace(series=plant.series._replace(level_tolerance_kwh=0))
        dispatch = optimal_dispatch(plant, scenario.search.exact_seconds, progress=progress)
    totals = dict(dispatch.totals)
    shortage_kwh = totals.pop("shortage_kwh")
    if plant.series.reserves:
        totals["capacity_shortage_share"] = shortage_kwh / (plant.yearly_load_kwh or 1)
    rule = model.structure.rules[int(values.get("dispatch.rule", 0))]
    all_rules = tuple(dict.fromkeys((*RULES, *model.structure.rules)))
    with_all_rules = replace(model, structure=replace(model.structure, rules=all_rules))
    return ForesightResult(totals, rule, all_rules, with_all_rules)
