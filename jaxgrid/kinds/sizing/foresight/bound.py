"""A value that no design can beat: one linear program over the sizes and every step's dispatch."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import jax
import numpy as np

from ....errors import InfeasibleError, InputError
from ....kernels.plant.time_series import TimeSeries
from ....kernels.plant.yearly import WORST_YEAR
from ....scenario.numbers import Range, lowest
from ....scenario.search import Search
from ...interface import Bound
from ...milp import Milp, Term, scaled, value_of
from ...plant.critical import CRITICAL
from ...plant.linear_dispatch import DispatchRows
from ...plant.project import GRANT_KEYS
from ..model import SizingModel
from ..schema import Sizing
from .coverage import linear_model_of, refuse_uncovered
from .plant import linear_plant
from .sizes import largest_design, open_sizes

_MAX_BRANCHINGS = 3
_TOTALS = ("npc", "capex", "fuel_litres", "co2_kg", "diesel_kwh", "unmet_kwh", "unmet_hours")
_Box = dict[int, tuple[float, float]]  # the bounds of some variables, by their index


class _Branch(NamedTuple):
    """A part of the designs, with the program's solution within it."""

    value: float
    box: _Box
    x: np.ndarray


def _relaxations(scenario: Sizing) -> Iterator[str]:
    """The ways in which the program is freer than a design, in words."""
    numbers = scenario.numbers()
    yield "dispatch knows the whole time series in advance"
    if any(isinstance(number, Range) for number in numbers.values()):
        yield "sizes may lie between their values, at the price for each unit of the largest"
    for path, component in scenario.components():
        yield from linear_model_of(path, component).relaxations(component)
    if any("life_" in path and not path.endswith("life_years") for path in numbers):
        yield (
            "where a life follows use, replacements and salvage cost no more than lines under "
            "their true cost"
        )
    if scenario.reserve:
        yield "no reserve is kept"
    if any(f"{path}.{table.reserve_key}" in numbers for path, table in scenario.components()):
        yield "the stores keep nothing back for the critical load"
    if scenario.dispatch.diesels_off is not None:
        yield "all gensets may stop, and the upgrade for that is free"
    if scenario.frequency:
        yield "frequency is not judged"
    if any(f"project.{key}" in numbers for key in GRANT_KEYS):
        yield "a grant doesn't lower the salvage value"


def _critical_terms(dispatch: DispatchRows, critical_kw: np.ndarray) -> dict[str, list[Term]]:
    """The unmet critical load, which is the unmet load beyond all the load that isn't critical."""
    program, shape, hours = dispatch.program, dispatch.shape, dispatch.yearly_hours
    unmet = program.variables(shape, 0, critical_kw)
    beyond: list[Term] = [(1, dispatch.unmet_kw), (-1, unmet)]
    program.require("critical load", shape, beyond, high=dispatch.load_kw - critical_kw)
    return {
        "critical_unmet_kwh": [(hours, unmet)],
        "critical_unmet_hours": [(hours / np.maximum(critical_kw, 1e-9), unmet)],
    }


class BoundProgram:
    """The linear program of a scenario under its limits. Each solve starts from the last one."""

    metrics: tuple[str, ...] = ("annual_cost", "npc", "lcoe", "fuel_litres", "co2_kg")

    def __init__(
        self, scenario: Sizing, model: SizingModel, time_series: TimeSeries, search: Search
    ) -> None:
        refuse_uncovered(scenario)
        self._largest, self._sizes = largest_design(scenario), open_sizes(scenario)
        self._program = program = Milp(search.exact_seconds)
        self._shares = {
            name: program.variables((), size.least_share, 1) for name, size in self._sizes.items()
        }
        self._listed_shares = {
            int(self._shares[name]): shares
            for name in sorted(self._sizes)
            if (shares := self._sizes[name].listed_shares) is not None
        }
        with jax.enable_x64(True):
            plant = linear_plant(scenario, model, time_series, self._largest)
            dispatch = plant.add_dispatch(program, slice(None), self._shares)
            annuity_factor = plant.add_costs(dispatch, model.year_settings.horizon).annuity_factor

        totals, load_kwh = dispatch.totals, max(plant.yearly_load_kwh, 1e-9)
        power_npc = totals["npc"] + scaled(-1, totals["other_demands"])
        unmet_share = scaled(1 / load_kwh, totals["unmet_kwh"])
        self._terms: dict[str, list[Term]] = {name: totals[name] for name in _TOTALS} | {
            "annual_cost": scaled(1 / annuity_factor, totals["npc"]),
            "lcoe": scaled(1 / annuity_factor / load_kwh, power_npc),
            "unmet_share": unmet_share,
            "capacity_shortage_share": unmet_share,
        }
        if time_series.critical_kw is not None:
            critical_kw = np.asarray(time_series.critical_kw) * self._largest["load.scale"]
            self._terms |= _critical_terms(dispatch, critical_kw)
        elif (share := scenario.numbers().get(CRITICAL)) is not None:
            self._terms |= _critical_terms(dispatch, lowest(share) * dispatch.load_kw)
        self._terms |= dispatch.metrics
        if "total_fuel_litres" in self._terms:
            self.metrics += ("total_fuel_litres",)
        self._relaxations = list(dict.fromkeys(_relaxations(scenario)))
        self._is_solved = False
        self._add_limits(search)

    def _add_limits(self, search: Search) -> None:
        for name, limit in search.limits.items():
            terms = self._terms.get(name.removesuffix(WORST_YEAR))
            if terms and limit.max is not None and (name != "lcoe" or limit.max >= 0):
                self._program.require(name, (), terms, high=limit.max)
            if terms is None or limit.min is not None:
                self._relaxations.append(f"the limit on {name} is left out")

    def _solve_within(self, objective: list[Term], box: _Box) -> list[_Branch]:
        """The branch for this box, or nothing if the program has no solution there."""
        solution = self._program.solve_again(box) if self._is_solved else self._program.solve(0)
        self._is_solved = True
        if solution is None:
            return []
        return [_Branch(value_of(objective, solution.x), box, solution.x)]

    def _branch_and_bound(self, objective: list[Term], branchings: int) -> np.ndarray | None:
        """Solve, and branch a few times where a size lies between two of its listed values.

        The branches always cover all designs, so the least of them is a bound at any time.
        """
        listed = self._listed_shares
        whole_box = {index: (shares[0], shares[-1]) for index, shares in listed.items()}
        branches = self._solve_within(objective, whole_box)
        while branches:
            branches.sort(key=lambda branch: branch.value)
            _, box, x = branches.pop(0)
            distances = {index: np.abs(shares - x[index]).min() for index, shares in listed.items()}
            if not branchings or max(distances.values(), default=0) < 1e-6:
                return x
            branchings -= 1
            index = max(distances, key=distances.__getitem__)
            position = listed[index].searchsorted(x[index])
            below, above = listed[index][position - 1], listed[index][position]
            for bounds in ((box[index][0], below), (above, box[index][1])):
                branches += self._solve_within(objective, box | {index: bounds})
        return None

    def least(self, weights: Mapping[str, float]) -> Bound:
        """The bound on the sum of the metrics with these `weights`, none of which is negative."""
        objective = [
            term for name, weight in weights.items() for term in scaled(weight, self._terms[name])
        ]
        self._program.minimise(objective)
        x = self._branch_and_bound(objective, _MAX_BRANCHINGS if len(weights) == 1 else 0)
        if x is None:
            raise InfeasibleError(
                "no design meets the limits, even with perfect foresight; widen the ranges", {}, {}
            )
        relaxations = list(self._relaxations)
        if "lcoe" in weights:
            if value_of(self._terms["lcoe"], x) < 0:
                raise InputError("the cost can be negative, so lcoe has no bound; take annual_cost")
            relaxations.append("the cost is spread over all the load, served or not")
        sizes = {
            path: float(self._largest[path] * x[self._shares[name]])
            for name, size in self._sizes.items()
            if (path := size.reported_path)
        }
        return Bound.of(value_of(objective, x), sizes, relaxations)
