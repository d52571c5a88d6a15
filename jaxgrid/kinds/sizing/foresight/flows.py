"""A plant's steps as the rows of a linear program. Nothing here is priced."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ....kernels.plant.battery import Battery
from ....kernels.plant.diesel import Diesel
from ....kernels.plant.hydro import rating_kw
from ....kernels.plant.hydrogen import TANK
from ....kernels.plant.record import HOURS_PER_YEAR
from ...milp import Milp, Term, times
from . import gensets
from .plant import LineSeries, Plant

_AC, _DC = 0, 1  # the sides of the converter. Without a converter, everything is on the AC side.


class Operation(NamedTuple):
    """How a program operates one design. By default its steps repeat, and nothing is switched."""

    # The first steps, in which units are on or off and flows go one way. Later ones may mix those.
    whole_steps: int = 0
    levels: Mapping[str, float] | None = None  # of the stores before the first step
    earlier_units: Mapping[str, np.ndarray] | None = None  # that ran in each earlier step
    later_units: Mapping[str, np.ndarray] | None = None  # that run after the last step


class _Store(NamedTuple):
    """The level is in deliverable kWh. Each limit is its value at full size, and that size."""

    full_kwh: tuple[float, str]
    take_kw: tuple[float, str]
    give_kw: tuple[float, str]
    round_trip: float
    first_share: float | None  # None: it starts where the record ends


class Flows:
    """`sizes` has a variable for each size that is open: its share of the plant's.

    With an `operation`, the reserve holds. `totals` has sums by name, in which a step counts for
    its `hours`.
    """

    def __init__(
        self,
        program: Milp,
        plant: Plant,
        steps: slice,
        sizes: Mapping[str, np.ndarray],
        operation: Operation | None = None,
    ) -> None:
        self._program, self._plant, self._steps, self._sizes = program, plant, steps, sizes
        self._operation, self.hours = operation, plant.hours[steps]
        self._shape, self._load_kw = self.hours.shape, plant.load_kw[steps]
        self._whole = np.arange(*self._shape) < (operation.whole_steps if operation else 0)
        self._reserve_kw = plant.reserve_kw if operation else None
        self.totals: dict[str, list[Term]] = defaultdict(list)
        self.levels: dict[str, np.ndarray] = {}  # before each step, and after the last
        self.repeating: set[str] = set()  # the stores that start where the record ends
        self.units: dict[str, np.ndarray] = {}
        self.output: dict[str, np.ndarray] = {}
        self.opposed: list[tuple[np.ndarray, np.ndarray]] = []  # flows that exclude each other
        # On each side: generation, which may spill; power that is only passed on; the power that
        # stores and the converter draw; what could be given; and the sources of a fixed size.
        self._generated: tuple[list[Term], ...] = ([], [])
        self._passed: tuple[list[Term], ...] = ([], [])
        self._drawn: tuple[list[Term], ...] = ([], [])
        self._ready: tuple[list[Term], ...] = ([], [])
        self._fixed_kw = [0 * self._load_kw, 0 * self._load_kw]
        self._converter: Any = plant.parts.get("converter")
        # Otherwise nothing is gained by wasting energy, and rows against that would only be slow.
        self._waste_pays = bool(plant.line and plant.line.pays_for_imports)

        for path in plant.made:
            self._source(path)
        for path, store in self._stores().items():
            self._store(path, store)
        for path, part in plant.parts.items():
            if isinstance(part, Diesel):
                self._genset(path, part)
        if self._converter:
            self._convert()
        unmet = program.variables(self._shape, 0, self._load_kw)
        self._passed[_AC].append((1, unmet))
        self.totals["unmet_kwh"].append((self.hours, unmet))
        self.totals["unmet_hours"].append((self.hours / np.maximum(self._load_kw, 1e-9), unmet))
        if plant.line:
            self._line(LineSeries._make(series[steps] for series in plant.line), unmet)
        self._balance()
        if self._reserve_kw is not None:
            self._keep_reserve(*(kw[steps] for kw in self._reserve_kw))

    def _flow(self, most: Any, size: str, of_size: Any = None, steps: int = 0) -> np.ndarray:
        """A variable for each step, up to `most`, and in proportion if its size is open."""
        shape = (steps,) if steps else self._shape
        flow = self._program.variables(shape, 0, most)
        if size in self._sizes:
            share = (
                -(most if of_size is None else of_size),
                np.broadcast_to(self._sizes[size], shape),
            )
            self._program.require("sizes", shape, [(1, flow), share], high=0)
        return flow

    def _one_way(self, flows: list[tuple[np.ndarray, Any]], where: Any = True) -> None:
        """Of two opposed flows, each with its limit, only one runs in each of the steps `where`."""
        (forward, forward_kw), (backward, backward_kw) = (
            (flow, np.broadcast_to(kw, self._shape)) for flow, kw in flows
        )
        at = np.flatnonzero(where & (forward_kw > 0) & (backward_kw > 0))
        program, shape = self._program, at.shape
        way = program.variables(shape, 0, 1, whole=self._whole[at])
        program.require("one way", shape, [(1 / forward_kw[at], forward[at]), (-1, way)], high=0)
        program.require("one way", shape, [(1 / backward_kw[at], backward[at]), (1, way)], high=1)
        self.opposed.append((forward[at], backward[at]))

    def _convert(self) -> None:
        rating_kw, efficiency = self._converter.total_kw, self._converter.efficiency
        out, back = (self._flow(rating_kw, "converter") for _ in range(2))
        self._passed[_AC].append((1, out))
        self._drawn[_DC].append((1 / efficiency, out))
        self._drawn[_AC].append((1, back))
        self._passed[_DC].append((efficiency, back))
        if self._waste_pays:
            self._one_way([(out, rating_kw), (back, rating_kw)])

    def _balance(self) -> None:
        """Any surplus of generation spills."""
        for side in (_AC, _DC) if self._converter else (_AC,):
            load_kw = self._load_kw * (side == _AC)
            net = self._passed[side] + times(-1, self._drawn[side])
            needed_kw = load_kw - self._fixed_kw[side]
            self._program.require("balance", self._shape, net + self._generated[side], needed_kw)
            if self._waste_pays:
                self._program.require("no dumping", self._shape, net, high=load_kw)

    def _keep_reserve(self, ac_kw: np.ndarray, dc_kw: np.ndarray) -> None:
        """Batteries make up for a drop in PV behind the converter, before any power passes it."""
        program, ready = self._program, self._ready
        short = program.variables(self._shape, 0, np.inf)
        self.totals["short_kwh"].append((self.hours, short))
        if self._converter:
            firm = self._flow(self._converter.total_kw, "converter")
            ready[_AC].append((1, firm))
            ready[_DC].append((-1 / self._converter.efficiency, firm))
            program.require("reserve", self._shape, ready[_DC], dc_kw - self._fixed_kw[_DC])
        needed_kw = self._load_kw + ac_kw - self._fixed_kw[_AC]
        program.require("reserve", self._shape, [*ready[_AC], (1, short)], needed_kw)

    def _source(self, path: str) -> None:
        made = self._plant.made[path]
        side, kw = made.behind_converter, made.kw[self._steps]
        if path not in self._sizes:
            self._fixed_kw[side] = self._fixed_kw[side] + kw
        elif made.unlimited_kw is None:
            self._generated[side].append((kw, np.broadcast_to(self._sizes[path], self._shape)))
        else:
            self._generated[side].append((1, self._flow(kw, path, made.unlimited_kw[self._steps])))

    def _stores(self) -> dict[str, _Store]:
        parts, found = self._plant.parts, {}
        batteries: dict[str, Any] = {p: one for p, one in parts.items() if isinstance(one, Battery)}
        for path, battery in batteries.items():
            usable, kwh = battery.soc_max - battery.soc_min, battery.total_kwh
            first = (battery.soc_initial - battery.soc_min) / max(usable, 1e-12)
            found[path] = _Store(
                (usable * kwh * battery.discharge_efficiency, path),
                (battery.charge_kw_per_kwh * kwh, path),
                (battery.discharge_kw_per_kwh * kwh, path),
                battery.charge_efficiency * battery.discharge_efficiency,
                None if battery.repeating else first,
            )
        if own := parts.get(path := "pumped_storage"):
            found[path] = _Store(
                (rating_kw(own.count * own.m3 / 3600, own.head_m, own.turbine_efficiency, 0), path),
                (own.count * own.pump_kw, "pump"),
                (own.count * own.turbine_kw, "turbine"),
                own.pump_efficiency * own.turbine_efficiency,
                None if own.repeating else own.fill_initial,
            )
        cell, split = parts.get("fuel_cell"), parts.get("electrolyser")
        # An electrolyser alone is a load, which earns money at a negative price.
        if stack := cell or split:
            tank = parts[TANK]
            found[TANK] = _Store(
                (tank.total_kg * stack.kwh_per_kg, TANK),
                (split.total_kw if split else 0, "electrolyser"),
                (cell.total_kw if cell else 0, "fuel_cell"),
                stack.kwh_per_kg / split.kwh_per_kg if split else 1,
                None if tank.repeating else tank.fill_initial,
            )
        return found

    def _store(self, path: str, store: _Store) -> None:
        program, step_hours = self._program, self._plant.step_hours
        full_kwh, size = store.full_kwh
        side = isinstance(self._plant.parts[path], Battery) and bool(self._converter)

        def power(kw: float, power_size: str, kept: float) -> np.ndarray:
            # A limit that the level implies would only slow the solver.
            implied = power_size == size and kw * kept * step_hours >= full_kwh
            return self._flow(kw, "" if implied else power_size)

        take, give = power(*store.take_kw, store.round_trip), power(*store.give_kw, 1)
        self.levels[path] = level = self._flow(full_kwh, size, steps=len(take) + 1)
        change = [(1, level[1:]), (-1, level[:-1]), (step_hours, give)]
        program.require(
            "levels", self._shape, [*change, (-store.round_trip * step_hours, take)], 0, 0
        )
        self._first_level(path, store, level)
        # A fuel cell spills at its minimum load, as a genset does.
        (self._generated if path == TANK else self._passed)[side].append((1, give))
        self._drawn[side].append((1, take))
        if self._waste_pays:
            self._one_way([(take, store.take_kw[0]), (give, store.give_kw[0])])
        self.totals[f"{store.take_kw[1]}.kwh"].append((self.hours, take))
        self.totals[f"{store.give_kw[1]}.kwh"].append((self.hours, give))
        if self._reserve_kw is not None:
            ready = self._flow(store.give_kw[0], "")
            program.require("ready", self._shape, [(step_hours, ready), (-1, level[:-1])], high=0)
            self._ready[side].append((1, ready))

    def _first_level(self, path: str, store: _Store, level: np.ndarray) -> None:
        plant, operation, (full_kwh, size) = self._plant, self._operation, store.full_kwh
        first: list[Term] = [(1, level[0])]
        if operation and operation.levels is not None:
            least_kwh = most_kwh = operation.levels[path]
        elif store.first_share is None:
            self.repeating.add(path)
            first.append((-1, level[plant.cycle_steps]))
            # A store may end higher, by at most one filling in a year.
            years = min(plant.cycle_steps * plant.step_hours / HOURS_PER_YEAR, 1)
            least_kwh, most_kwh = -years * full_kwh, plant.same_kwh
        elif size in self._sizes:
            first.append((-store.first_share * full_kwh, self._sizes[size]))
            least_kwh = most_kwh = 0
        else:
            least_kwh = most_kwh = store.first_share * full_kwh
        exact = operation and self._waste_pays
        self._program.require("first", (), first, least_kwh if exact else -np.inf, most_kwh)

    def _genset(self, path: str, genset: Any) -> None:
        program, operation, rating_kw = self._program, self._operation, genset.count * genset.kw
        self.output[path] = output = self._flow(rating_kw, path)
        self._generated[_AC].append((1, output))
        self.totals[f"{path}.kwh"].append((self.hours, output))
        if not (operation and operation.whole_steps):
            litres_per_kwh = gensets.best_litres_per_kwh(genset)
            self.totals[f"{path}.litres"].append((litres_per_kwh * self.hours, output))
            if self._reserve_kw is not None:
                self._ready[_AC].append((1, self._flow(rating_kw, "")))
            return
        whole = self._whole & gensets.switches(genset)
        self.units[path] = units = program.variables(self._shape, 0, genset.count, whole=whole)
        self._ready[_AC].append((genset.kw, units))
        litres = gensets.litres_per_hour(program, genset, units, output)
        self.totals[f"{path}.litres"].append((self.hours, litres))

        held_steps = gensets.run_steps(genset, self._plant.step_hours)
        if operation.earlier_units is None:
            starts = gensets.starts_in_cycle(program, units, held_steps)
        else:
            earlier = operation.earlier_units.get(path, np.zeros(0))
            starts = gensets.starts_after(program, units, held_steps, earlier)
        repeats = self.hours / self._plant.step_hours
        self.totals[f"{path}.starts"].append((repeats, starts))
        if operation.later_units:
            later = operation.later_units[path]
            closing = gensets.closing_starts(program, units, starts, held_steps, later)
            in_last_step = np.append(np.zeros(len(repeats) - 1), repeats[-1])
            self.totals[f"{path}.starts"].append((in_last_step, np.full(self._shape, closing)))

    def _line(self, line: LineSeries, unmet: np.ndarray) -> None:
        self.output["utility"] = bought = self._flow(line.import_kw, "import")
        sold = self._flow(line.export_kw, "export")
        self._passed[_AC].extend([(1, bought), (-1, sold)])
        reselling_pays = (line.export_price > line.price) & (line.export_kw > 0)
        self._one_way([(bought, line.import_kw), (sold, line.export_kw)], reselling_pays)
        if reselling_pays.any():
            # Imports go to the load and the stores. That also holds where the way isn't whole.
            terms: list[Term] = [(1, bought), (1, unmet), *times(-1, self._drawn[_AC])]
            self._program.require("imports", self._shape, terms, high=self._load_kw)
        if self._reserve_kw is not None:
            self._ready[_AC].append((1, self._flow(line.import_kw, "")))
        netted_price = (line.price - line.export_price).clip(0)
        self.totals["utility.kwh"].append((self.hours, bought))
        self.totals["utility.paid"].append((self.hours * line.price, bought))
        self.totals["utility.earned"].append((self.hours * line.export_price, sold))
        self.totals["utility.netted"].append((self.hours * netted_price, sold))
