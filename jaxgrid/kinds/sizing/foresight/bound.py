"""A value that no design can beat: a linear program over the sizes and every step's dispatch."""

import math
from collections.abc import Iterable, Iterator, Mapping

import jax
import numpy as np

from ....errors import InfeasibleError, InputError
from ....kernels.plant.record import Record
from ....scenario.numbers import Range, highest, lowest
from ....scenario.search import Search
from ...interface import Bound
from ...milp import Milp, Term, times, value_of
from ..model import SizingModel
from ..schema import Sizing
from .coverage import refuse_uncovered
from .flows import Flows
from .plant import plant_at
from .prices import Prices

_SIZES = ("count", "kw", "kwh", "kg", "m3", "design_flow_m3_s")
# Sizes beside a table's own, each with its key.
_PARTS = {"pump": "pumped_storage.pump_kw", "turbine": "pumped_storage.turbine_kw",
          "import": "utility.import_kw", "export": "utility.export_kw"}  # fmt: skip
# What only steers the dispatch, or is left out of the program.
_STEERING = ("dispatch.", "reserve.", "frequency.", "survival.")
_THRESHOLDS = ("reserve_soc", "shave_above_kw", "shave_soc", "charge_below_price",
               "discharge_above_price", "droop", "soc_max")  # fmt: skip
_MOST_VALUES, _MOST_SPLITS = 32, 3
_RELAXED = {
    "diesel.": "gensets give any output at their best fuel rate, with no minimum load, run time or "
    "start, and pay upkeep and wear only for the kW that they give",
    "life_": "where a life follows use, replacements and salvage cost no more than lines under "
    "their true cost",
    "reserve.": "no reserve is kept",
    "frequency.": "frequency is not judged",
    ".kinetic.": "all of a battery's charge is available at once",
    "hydro.": "a river has no minimum flow",
    "fuel_cell.": "hydrogen has no minimum loads",
    "utility.": "stores and gensets can export, all exports are netted, and no ratchet applies",
    "project.grant": "a grant doesn't lower the salvage value",
}
_Box = dict[int, tuple[float, float]]


def _largest(scenario: Sizing) -> tuple[dict[str, float], dict[str, float]]:
    """The numbers of the largest design, and for each open size the least share of it."""
    numbers, parts = scenario.numbers(), dict(scenario.components())
    values = {path: highest(own) for path, own in numbers.items()}

    def least(*paths: str) -> float:
        return math.prod(lowest(numbers[p]) / values[p] for p in paths if values.get(p))

    for path in (path for path, own in numbers.items() if lowest(own) < highest(own)):
        table, _, key = path.rpartition(".")
        sized = (
            table in parts
            and key in _SIZES
            and not (key == "kw" and f"{table}.rotor.rated_m_s" in numbers)
        )
        if key == "soc_min":
            values[path] = lowest(numbers[path])
        elif not (
            sized or path in _PARTS.values() or path.startswith(_STEERING) or key in _THRESHOLDS
        ):
            raise InputError(f"{path} is a range, and the program isn't linear in it; fix it")
    shares = {path: least(*(f"{path}.{key}" for key in _SIZES)) for path in parts}
    shares |= {name: least(path, f"{path.split('.')[0]}.count") for name, path in _PARTS.items()}
    if "utility" in shares and min(shares["import"], shares["export"]) < 1:
        shares["utility"] = 0  # it follows those two
    if "hydro" in parts:
        values["hydro.min_flow_share"] = 0
    return values, {name: share for name, share in shares.items() if share < 1}


def _few_values(scenario: Sizing, names: Iterable[str]) -> dict[str, np.ndarray]:
    """The shares that a size can take, where it has few."""
    numbers, allowed, found = scenario.numbers(), scenario.allowed(), {}
    for name in set(names) - {"utility", *_PARTS}:
        paths = [f"{name}.{key}" for key in _SIZES]
        ranges = {p: own for p in paths if isinstance(own := numbers.get(p), Range)}
        for path, own in ranges.items() if len(ranges) == 1 else ():
            values = own.listed
            if values is None and allowed[path].whole:
                values = np.arange(own.min, own.max + 1)
            if values is not None and len(values) <= _MOST_VALUES:
                found[name] = values / own.max
    return dict(sorted(found.items()))


def _relaxed(scenario: Sizing) -> Iterator[str]:
    numbers = scenario.numbers()
    yield "dispatch knows the whole record in advance"
    if any(isinstance(own, Range) for own in numbers.values()):
        yield "sizes may lie between their values, at the price for each unit of the largest"
    used = [p for p in numbers if "life_" not in p or not p.endswith("life_years")]
    yield from (words for part, words in _RELAXED.items() if any(part in path for path in used))


class Relaxed:
    """The program of a scenario under its limits. It is solved anew from its last solution."""

    metrics: tuple[str, ...] = ("annual_cost", "npc", "lcoe", "fuel_litres", "co2_kg")

    def __init__(
        self, scenario: Sizing, model: SizingModel, record: Record, search: Search
    ) -> None:
        refuse_uncovered(scenario)
        (self._values, shares), self._numbers = _largest(scenario), scenario.numbers()
        self._program = program = Milp(search.exact_seconds)
        self._sizes = sizes = {name: program.variables((), low, 1) for name, low in shares.items()}
        self._few = {int(sizes[n]): own for n, own in _few_values(scenario, shares).items()}
        with jax.enable_x64(True):
            plant = plant_at(scenario, model, record, self._values)
            flows = Flows(program, plant, slice(None), sizes)
            annuity = Prices(program, plant, flows, sizes, model.span.horizon).annuity
        totals, load_kwh = flows.totals, max(float(plant.load_kw @ plant.hours), 1e-9)
        unmet_share = times(1 / load_kwh, totals["unmet_kwh"])
        known = ("npc", "capex", "fuel_litres", "co2_kg", "diesel_kwh", "unmet_kwh", "unmet_hours")
        self._sums: dict[str, list[Term]] = {name: totals[name] for name in known} | {
            "annual_cost": times(1 / annuity, totals["npc"]),
            "lcoe": times(1 / annuity / load_kwh, totals["npc"]),
            "unmet_share": unmet_share,
            "capacity_shortage_share": unmet_share,
        }
        self._relaxed, self._solved = list(_relaxed(scenario)), False
        for name, limit in search.limits.items():
            own = self._sums.get(name.removesuffix("_worst_year"))
            if own and limit.max is not None and (name != "lcoe" or limit.max >= 0):
                program.require(name, (), own, high=limit.max)
            if own is None or limit.min is not None:
                self._relaxed.append(f"the limit on {name} is left out")

    def _solution(self, objective: list[Term], splits: int) -> np.ndarray | None:
        """Where a size of few values lies between two, the lesser of the solutions on each side.

        The parts always cover all designs, so the least of them is a bound after any split.
        """

        def solved(within: _Box) -> list[tuple[float, _Box, np.ndarray]]:
            program, first, self._solved = self._program, not self._solved, True
            found = program.solve(0) if first else program.solve_again(within)
            return [] if found is None else [(value_of(objective, found.x), within, found.x)]

        parts = solved({place: (own[0], own[-1]) for place, own in self._few.items()})
        while parts:
            parts.sort(key=lambda part: part[0])
            _, within, x = parts.pop(0)
            off = {place: np.abs(own - x[place]).min() for place, own in self._few.items()}
            if not splits or max(off.values(), default=0) < 1e-6:
                return x
            place, splits = max(off, key=off.__getitem__), splits - 1
            below, above = self._few[place][self._few[place].searchsorted(x[place]) - 1 :][:2]
            for ends in ((within[place][0], below), (above, within[place][1])):
                parts += solved(within | {place: ends})
        return None

    def least(self, weights: Mapping[str, float]) -> Bound:
        objective = [own for name, k in weights.items() for own in times(k, self._sums[name])]
        self._program.minimise(objective)
        x = self._solution(objective, _MOST_SPLITS * (len(weights) == 1))
        if x is None:
            raise InfeasibleError(
                "no design meets the limits, even with perfect foresight; widen the ranges", {}, {}
            )
        if "lcoe" in weights and value_of(self._sums["lcoe"], x) < 0:
            raise InputError("the cost can be negative, so lcoe has no bound; take annual_cost")
        sizes = {}
        for name, place in self._sizes.items():
            keys = [_PARTS[name]] if name in _PARTS else [f"{name}.{key}" for key in _SIZES[::-1]]
            if path := next((p for p in keys if isinstance(self._numbers.get(p), Range)), None):
                sizes[path] = float(self._values[path] * x[place])
        spread = ["the cost is spread over all the load, served or not"] * ("lcoe" in weights)
        return Bound.of(value_of(objective, x), sizes, self._relaxed + spread)
