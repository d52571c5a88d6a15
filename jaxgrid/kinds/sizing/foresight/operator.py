"""The best dispatch of one design, by an operator who knows what is coming."""

from collections.abc import Callable, Mapping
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
from .flows import Flows, Start, fuel_lines, switches
from .plant import Plant, plant_at, refuse_others

_KEPT_HOURS, _SEEN_HOURS = 12, 30
_GAP = 3e-3
# HiGHS's heuristics and strong branching take several times as long as such small programs need.
_QUICK: dict[str, Any] = {
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_max_nodes": 500,
} | {
    f"mip_heuristic_run_{name}": False
    for name in ("rins", "rens", "feasibility_jump", "root_reduced_cost")
}
_UNMET, _SHORT = 1000, 100  # times the dearest kWh


class Operated(NamedTuple):
    totals: dict[str, float]  # in a year
    output_kw: dict[str, np.ndarray]  # of each genset


class _Window:
    def __init__(self, plant: Plant, steps: slice, start: Start | None, seconds: float) -> None:
        self.program, self._plant = Milp(seconds), plant
        self.flows = Flows(self.program, plant, steps, {}, start)
        totals = self.flows.totals
        self.sums: dict[str, list[Term]] = {
            "fuel_litres": [],
            "running_cost": totals["utility.paid"] + times(-1, totals["utility.earned"]),
            "unmet_kwh": totals["unmet_kwh"],
        }
        prices = [*(own.max() for own in plant.line[1:2])]
        for path, own in plant.parts.items():
            if isinstance(own, Diesel):
                starts = totals[f"{path}.starts"]
                litres = totals[f"{path}.litres"] + times(own.start_litres or 0, starts)
                self.sums["fuel_litres"] += litres
                price = max(float(own.fuel_price), 1e-6)  # free fuel still isn't wasted
                self.sums["running_cost"] += times(price, litres) + times(
                    own.start_cost or 0, starts
                )
                prices.append(price * max(sum(line) for line in fuel_lines(own)))
        self.price = max(prices, default=0) or 1.0

    def solved(self, more: list[Term]) -> np.ndarray:
        totals = self.flows.totals
        failing = times(_UNMET, totals["unmet_kwh"]) + times(_SHORT, totals["short_kwh"])
        self.program.minimise(self.sums["running_cost"] + times(self.price, failing) + more)
        found = self.program.solve(_GAP, **_QUICK)
        assert found is not None  # load can always go unmet
        return found.x


def operated(
    plant: Plant,
    seconds: float,
    units: Mapping[str, np.ndarray] | None = None,
    report: Callable[[float], None] = lambda done: None,
) -> Operated:
    """A linear program plans the stores for the whole record. Where units switch, an integer one
    then takes half a day at a time, and pays for ending its window below that plan.

    `units` ran before the record.
    """
    year = _Window(plant, slice(None), None, seconds)
    x, steps = year.solved([]), len(plant.load_kw)
    gensets = {path: own for path, own in plant.parts.items() if isinstance(own, Diesel)}
    if not any(map(switches, gensets.values())):
        totals = {name: value_of(terms, x) for name, terms in year.sums.items()}
        return Operated(totals, {path: x[year.flows.output[path]] for path in gensets})

    plan = {path: x[places] for path, places in year.flows.levels.items()}
    totals, output_kw = dict.fromkeys(year.sums, 0.0), {path: np.zeros(0) for path in gensets}
    kept, seen = (max(round(own / plant.step_hours), 1) for own in (_KEPT_HOURS, _SEEN_HOURS))
    start = Start({path: own[0] for path, own in plan.items()}, units or {}, kept)
    for first in range(0, steps, kept):
        report(first / steps)
        stop = min(first + seen, steps)
        window, debts = _Window(plant, slice(first, stop), start, seconds), list[Term]()
        flows, program = window.flows, window.program
        for path, level in flows.levels.items():
            owed = program.variables((), 0, np.inf)
            program.require("plan", (), [(1, level[-1]), (1, owed)], plan[path][stop])
            # The record's last level is the next year's first, so that debt must be paid.
            price = window.price * flows.hours[-1] / plant.step_hours
            debts += [(price * (10 if stop == steps else 1), owed), (-1e-3 * price, level[-1])]
        x, count = window.solved(debts), min(kept, steps - first)
        for name, terms in window.sums.items():
            totals[name] += value_of([(k[:count], own[:count]) for k, own in terms], x)  # type: ignore[index]
        output_kw = {p: np.append(own, x[flows.output[p][:count]]) for p, own in output_kw.items()}
        start = Start(
            {path: max(x[level[count]], 0) for path, level in flows.levels.items()},
            {
                p: np.append(start.units.get(p, ()), x[own[:count]])
                for p, own in flows.units.items()
            },
            kept,
        )
    return Operated(totals, output_kw)


def foresee(
    scenario: Sizing,
    model: SizingModel,
    record: Record,
    values: Mapping[str, float],
    report: Callable[[float], None],
) -> Foreseen:
    refuse_others(scenario)
    if (line := scenario.utility) and (line.net_metering or record.plans):
        key = "net_metering" if line.net_metering else "demand_charge_per_kw_month"
        raise InputError(f"its program can't hold utility.{key}; leave that out for this question")
    with jax.enable_x64(True):
        plant = plant_at(scenario, model, record, values)
        found = operated(plant._replace(same_kwh=0), scenario.search.exact_seconds, None, report)
    own, rules = model.wiring.rules[int(values.get("dispatch.rule", 0))], tuple(RULES)
    return Foreseen(
        found.totals, own, rules, replace(model, wiring=replace(model.wiring, rules=rules))
    )
