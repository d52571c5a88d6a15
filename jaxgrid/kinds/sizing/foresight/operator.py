"""The best dispatch of one design, by an operator who knows what is coming."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from ....errors import InputError
from ....kernels.plant.diesel import Diesel
from ....kernels.plant.record import Record
from ....kernels.plant.rules import RULES
from ...interface import Foreseen
from ...milp import Milp, Term, times, value_of
from ..model import SizingModel
from ..schema import Sizing
from .coverage import refuse_uncovered
from .flows import Flows, Operation
from .gensets import fuel_lines, run_steps, switches
from .plant import Plant, plant_at

_KEPT_HOURS, _SEEN_HOURS = 12, 30
_WHOLE_RECORD_STEPS = 48  # up to which one integer program takes the whole record
GAP = 3e-3
# HiGHS's heuristics and strong branching take several times as long as such small programs need.
_QUICK: dict[str, Any] = {
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_max_nodes": 500,
} | {
    f"mip_heuristic_run_{name}": False
    for name in ("rins", "rens", "feasibility_jump", "root_reduced_cost")
}
_THOROUGH = {"mip_max_nodes": 5000}
_UNMET, _SHORT = 1000, 100  # times the dearest kWh
_NEGLIGIBLE = 1e-7  # of the load


class Operated(NamedTuple):
    totals: dict[str, float]  # in a year
    output_kw: dict[str, np.ndarray]  # of each genset


def _gensets(plant: Plant) -> dict[str, Any]:
    return {path: part for path, part in plant.parts.items() if isinstance(part, Diesel)}


class _Window:
    """A program for some steps of the record, or for all."""

    def __init__(self, plant: Plant, steps: slice, operation: Operation, seconds: float) -> None:
        self.program = Milp(seconds)
        self.flows = Flows(self.program, plant, steps, {}, operation)
        totals = self.flows.totals
        self.sums: dict[str, list[Term]] = {
            "fuel_litres": [],
            "running_cost": totals["utility.paid"] + times(-1, totals["utility.earned"]),
            "unmet_kwh": totals["unmet_kwh"],
            "short_kwh": totals["short_kwh"],
        }
        line, self._tie_breaks = plant.line, list[Term]()
        prices = [np.abs([line.price, line.export_price]).max()] if line else []
        for path, genset in _gensets(plant).items():
            starts = totals[f"{path}.starts"]
            litres = totals[f"{path}.litres"] + times(genset.start_litres or 0, starts)
            price = max(float(genset.fuel_price), 1e-6)  # free fuel still isn't wasted
            self._tie_breaks += times(price - genset.fuel_price, litres)
            self.sums["fuel_litres"] += litres
            self.sums["running_cost"] += times(genset.fuel_price, litres)
            self.sums["running_cost"] += times(genset.start_cost or 0, starts)
            prices.append(price * max(idle + slope for idle, slope in fuel_lines(genset)))
        self.price = max(prices, default=0) or 1.0
        self.negligible_kwh = _NEGLIGIBLE * float(plant.load_kw[steps] @ self.flows.hours)

    def solved(
        self, options: Mapping[str, Any], costs: Sequence[Term] = (), owed_kwh: Sequence[Term] = ()
    ) -> np.ndarray:
        """The least of `owed_kwh`, then of unmet load, then of lacking reserve, and then of cost.

        Weights nearly always bring the first three to zero. If they don't, a weight could trade
        one for another, so each is then minimised in its turn.
        """
        program, cost = self.program, [*self.sums["running_cost"], *self._tie_breaks, *costs]
        failings = [list(owed_kwh), self.sums["unmet_kwh"], self.sums["short_kwh"]]
        penalties = [
            term
            for weight, failing in zip((_UNMET, _UNMET, _SHORT), failings, strict=True)
            for term in times(weight * self.price, failing)
        ]
        program.minimise(cost + penalties)
        found = program.solve(GAP, **options)
        assert found is not None  # load can always go unmet
        if all(value_of(failing, found.x) <= self.negligible_kwh for failing in failings):
            return found.x
        for failing in filter(None, failings):
            if value_of(failing, found.x) > self.negligible_kwh:
                program.minimise(failing)
                found = program.solve(0, start=found.x, **options) or found
            program.require("failing", (), failing, high=value_of(failing, found.x))
        program.minimise(cost)
        return (program.solve(GAP, start=found.x, **options) or found).x

    def operated(self, x: np.ndarray, steps: int | None = None) -> Operated:
        """The solution's first `steps`, or all."""
        totals = {
            name: value_of([(factors[:steps], places[:steps]) for factors, places in terms], x)  # type: ignore[index]
            for name, terms in self.sums.items()
        }
        return Operated(totals, {p: x[kw[:steps]] for p, kw in self.flows.output.items()})

    def goes_one_way(self, x: np.ndarray) -> bool:
        both_kw = (np.minimum(x[forward], x[backward]) for forward, backward in self.flows.opposed)
        return all(kw.max(initial=0) < 1e-6 for kw in both_kw)


class _Plan(NamedTuple):
    """The stores' levels before each step, and the least with which each may end the record."""

    levels: dict[str, np.ndarray]
    last_levels: dict[str, float]


def _in_windows(
    plant: Plant, plan: _Plan, strict: bool, seconds: float, report: Callable[[float], None]
) -> tuple[Operated, float]:
    """The dispatch by half days, and the kWh by which the stores end the record too low.

    A window pays for ending below the plan. If `strict`, a window sheds load before it does that.
    """
    steps, gensets, parts = len(plant.load_kw), _gensets(plant), list[Operated]()
    kept, seen = (max(round(hours / plant.step_hours), 1) for hours in (_KEPT_HOURS, _SEEN_HOURS))
    levels = {path: planned[0] for path, planned in plan.levels.items()}
    # The first step's starts are paid for in the last window, which knows what ran before them.
    lead_steps = max((run_steps(unit, plant.step_hours) for unit in gensets.values()), default=0)
    units = {path: np.full(lead_steps, genset.count) for path, genset in gensets.items()}
    for first in range(0, steps, kept):
        report(first / steps)
        stop, count = min(first + seen, steps), min(kept, steps - first)
        # A window that first sees the end has so many steps in which to begin a minimum run.
        opening = slice(lead_steps, lead_steps + max(seen - kept, 1))
        later = {path: ran[opening] for path, ran in units.items() if stop == steps}
        window = _Window(plant, slice(first, stop), Operation(kept, levels, units, later), seconds)
        flows, program = window.flows, window.program
        repeats, owed_kwh, costs = flows.hours[-1] / plant.step_hours, list[Term](), list[Term]()
        for path, level in flows.levels.items():
            owed = program.variables((), 0, np.inf)
            target = plan.last_levels[path] if stop == steps else plan.levels[path][stop]
            program.require("plan", (), [(1, level[-1]), (1, owed)], target)
            owed_kwh.append((repeats, owed))
            costs.append((-1e-3 * window.price * repeats, level[-1]))
        # The record's last level is the next year's first, so that debt must be paid.
        if strict or stop == steps:
            x = window.solved(_QUICK, costs, owed_kwh)
        else:
            x = window.solved(_QUICK, costs + times(window.price, owed_kwh))
        parts.append(window.operated(x, count))
        levels = {path: max(x[level[count]], 0) for path, level in flows.levels.items()}
        units = {path: np.append(units[path], x[on[:count]]) for path, on in flows.units.items()}
    totals = {name: sum(part.totals[name] for part in parts) for name in parts[0].totals}
    output_kw = {p: np.concatenate([part.output_kw[p] for part in parts]) for p in gensets}
    return Operated(totals, output_kw), value_of(owed_kwh, x)


def operated(
    plant: Plant,
    seconds: float,
    units: Mapping[str, np.ndarray] | None = None,
    report: Callable[[float], None] = lambda done: None,
) -> Operated:
    """A short record is one integer program, before which the given `units` may have run.

    In a long record, a linear program plans the stores. If units switch, or if that plan has two
    opposed flows in one step, integer programs then take half a day at a time.
    """
    steps, gensets = len(plant.load_kw), _gensets(plant).values()
    if steps <= max(_WHOLE_RECORD_STEPS, round(_SEEN_HOURS / plant.step_hours)):
        whole = _Window(plant, slice(None), Operation(steps, earlier_units=units), seconds)
        return whole.operated(whole.solved(_THOROUGH))

    # Where the gensets alone can keep the reserve, its rows would only slow the plan.
    rating_kw, planned_plant = sum(genset.count * genset.kw for genset in gensets), plant
    if plant.reserve_kw and np.all(plant.load_kw + plant.reserve_kw[0] <= rating_kw):
        planned_plant = plant._replace(reserve_kw=None)
    year = _Window(planned_plant, slice(None), Operation(), seconds)
    planned = year.operated(x := year.solved(_QUICK))
    if not any(map(switches, gensets)) and year.goes_one_way(x):
        return planned

    levels = {path: x[places] for path, places in year.flows.levels.items()}
    end = 0 if plant.cycle_steps == steps else -1
    plan = _Plan(levels, {p: kwh[end] * (p in year.flows.repeating) for p, kwh in levels.items()})
    # Leaving the plan saves fuel, but a window can't see that the energy will be needed later.
    if planned.totals["unmet_kwh"] + planned.totals["short_kwh"] <= year.negligible_kwh:
        found, owed_kwh = _in_windows(plant, plan, False, seconds, report)
        if owed_kwh + found.totals["unmet_kwh"] + found.totals["short_kwh"] <= year.negligible_kwh:
            return found
    return _in_windows(plant, plan, True, seconds, report)[0]


def foresee(
    scenario: Sizing,
    model: SizingModel,
    record: Record,
    values: Mapping[str, float],
    report: Callable[[float], None],
) -> Foreseen:
    refuse_uncovered(scenario)
    if (line := scenario.utility) and (line.net_metering or record.plans):
        key = "net_metering" if line.net_metering else "demand_charge_per_kw_month"
        raise InputError(f"its program can't hold utility.{key}; leave that out for this question")
    with jax.enable_x64(True):
        plant = plant_at(scenario, model, record, values)
        found = operated(plant._replace(same_kwh=0), scenario.search.exact_seconds, None, report)
    totals = dict(found.totals)
    short_kwh = totals.pop("short_kwh")
    if plant.reserve_kw:
        totals["capacity_shortage_share"] = short_kwh / (float(plant.load_kw @ plant.hours) or 1)
    rule, rules = model.wiring.rules[int(values.get("dispatch.rule", 0))], tuple(RULES)
    return Foreseen(totals, rule, rules, replace(model, wiring=replace(model.wiring, rules=rules)))
