"""A plant's steps as the rows of a linear program. Nothing here is priced."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ....kernels.plant.battery import Battery
from ....kernels.plant.diesel import Diesel
from ....kernels.plant.hydro import rating_kw
from ....kernels.plant.hydrogen import TANK
from ...milp import Milp, Term, lower_hull
from .plant import Plant


class Start(NamedTuple):
    """What a window takes over from the one before."""

    levels: Mapping[str, float]
    units: Mapping[str, np.ndarray]  # that ran in each earlier step
    whole_steps: int  # in which units are on or off; in later ones they may be in between


class _Store(NamedTuple):
    """Its level is in kWh that it can give. Each limit is its value at full size, and that size."""

    full_kwh: tuple[float, str]
    take_kw: tuple[float, str]
    give_kw: tuple[float, str]
    round_trip: float
    first_share: float | None  # None: it starts where the record ends


def fuel_lines(genset: Diesel) -> list[tuple[float, float]]:
    """Litres an hour for each running kW and each kW of output, of lines under its curve."""
    least, curve = float(genset.min_load or 0), genset.curve
    shares = np.unique([least, 1, *(share for share, _ in curve.bends if least < share < 1)])
    return lower_hull(shares, np.array(curve.litres_per_hour(np.ones(1), shares)))  # type: ignore[arg-type]


def switches(genset: Diesel) -> bool:
    """Whether it matters which of its units run."""
    keys = (genset.min_load, genset.start_cost, genset.start_litres, genset.curve.idle)
    return any(own is not None and own > 0 for own in keys)


class Flows:
    """`sizes` has a variable for each size that is open: its share of the plant's.

    With a `start`, gensets have units that switch, and the reserve holds. `totals` has sums by
    name, in which a step counts for its `hours`.
    """

    def __init__(
        self,
        program: Milp,
        plant: Plant,
        steps: slice,
        sizes: Mapping[str, np.ndarray],
        start: Start | None = None,
    ) -> None:
        self._program, self._plant, self._steps, self._sizes = program, plant, steps, sizes
        self._start, self._whole, self.hours = start, bool(start), plant.hours[steps]
        self._shape, load_kw = self.hours.shape, plant.load_kw[steps]
        self.totals: dict[str, list[Term]] = defaultdict(list)
        self.levels: dict[str, np.ndarray] = {}  # before each step, and after the last
        self.units: dict[str, np.ndarray] = {}
        self.output: dict[str, np.ndarray] = {}
        # By whether it is behind the converter: what is given, what could be, and what is fixed.
        self._given: list[list[Term]] = [[], []]
        self._ready: list[list[Term]] = [[], []]
        self._fixed_kw = [-load_kw, 0 * load_kw]
        self._converter: Any = plant.parts.get("converter")

        for path in plant.made:
            self._source(path)
        for path, store in self._stores().items():
            self._store(path, store, isinstance(plant.parts[path], Battery))
        for path, part in plant.parts.items():
            if isinstance(part, Diesel):
                self._genset(path, part)
        if "utility" in plant.parts:
            self._line(plant.parts["utility"])
        unmet = program.variables(self._shape, 0, load_kw)
        self._given[0].append((1, unmet))
        self.totals["unmet_kwh"].append((self.hours, unmet))
        self.totals["unmet_hours"].append((self.hours / np.maximum(load_kw, 1e-9), unmet))
        self._balance(self._given, 0, two_ways=True)
        if start and plant.reserve_kw is not None:
            short = program.variables(self._shape, 0, np.inf)
            self._ready[0].append((1, short))
            self.totals["short_kwh"].append((self.hours, short))
            self._balance(self._ready, plant.reserve_kw[steps], two_ways=False)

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

    def _balance(self, terms: list[list[Term]], more_kw: Any, two_ways: bool) -> None:
        """Any surplus spills."""
        if own := self._converter:
            out = self._flow(own.total_kw, "converter")
            terms[0].append((1, out))
            terms[1].append((-1 / own.efficiency, out))
            if two_ways:
                back = self._flow(own.total_kw, "converter")
                terms[0].append((-1, back))
                terms[1].append((own.efficiency, back))
            self._program.require("balance", self._shape, terms[1], -self._fixed_kw[1])
        self._program.require("balance", self._shape, terms[0], more_kw - self._fixed_kw[0])

    def _source(self, path: str) -> None:
        made = self._plant.made[path]
        side, kw = made.behind_converter and bool(self._converter), made.kw[self._steps]
        if path not in self._sizes:
            self._fixed_kw[side] = self._fixed_kw[side] + kw
        elif made.unlimited_kw is None:
            self._given[side].append((kw, np.broadcast_to(self._sizes[path], self._shape)))
        else:
            self._given[side].append((1, self._flow(kw, path, made.unlimited_kw[self._steps])))

    def _stores(self) -> dict[str, _Store]:
        parts, found = self._plant.parts, {}
        for path, own in parts.items():
            if path.split(".")[0] == "battery":
                usable, kwh = own.soc_max - own.soc_min, own.total_kwh
                first = (own.soc_initial - own.soc_min) / max(usable, 1e-12)
                found[path] = _Store(
                    (usable * kwh * own.discharge_efficiency, path),
                    (own.charge_kw_per_kwh * kwh, path),
                    (own.discharge_kw_per_kwh * kwh, path),
                    own.charge_efficiency * own.discharge_efficiency,
                    None if own.repeating else first,
                )
        if own := parts.get(path := "pumped_storage"):
            found[path] = _Store(
                (rating_kw(own.count * own.m3 / 3600, own.head_m, own.turbine_efficiency, 0), path),
                (own.count * own.pump_kw, "pump"),
                (own.count * own.turbine_kw, "turbine"),
                own.pump_efficiency * own.turbine_efficiency,
                None if own.repeating else own.fill_initial,
            )
        if cell := parts.get("fuel_cell"):
            tank, split = parts[TANK], parts.get("electrolyser")
            found[TANK] = _Store(
                (tank.total_kg * cell.kwh_per_kg, TANK),
                (split.total_kw if split else 0, "electrolyser"),
                (cell.total_kw, "fuel_cell"),
                cell.kwh_per_kg / split.kwh_per_kg if split else 1,
                None if tank.repeating else tank.fill_initial,
            )
        return found

    def _store(self, path: str, store: _Store, behind: bool) -> None:
        program, step_hours = self._program, self._plant.step_hours
        (full_kwh, size), side = store.full_kwh, behind and bool(self._converter)

        def power(kw: float, own_size: str, kept: float) -> np.ndarray:
            # A limit that the level implies would only slow the solver.
            implied = own_size == size and kw * kept * step_hours >= full_kwh
            return self._flow(kw, "" if implied else own_size)

        take, give = power(*store.take_kw, store.round_trip), power(*store.give_kw, 1)
        self.levels[path] = level = self._flow(full_kwh, size, steps=len(take) + 1)
        change = [(1, level[1:]), (-1, level[:-1]), (step_hours, give)]
        program.require(
            "levels", self._shape, [*change, (-store.round_trip * step_hours, take)], 0, 0
        )
        if self._start:
            program.require("first", (), [(1, level[0])], high=self._start.levels[path])
        elif store.first_share is None:
            end = level[self._plant.cycle_steps]
            program.require("first", (), [(1, level[0]), (-1, end)], high=self._plant.same_kwh)
        elif size in self._sizes:
            share = -store.first_share * full_kwh, self._sizes[size]
            program.require("first", (), [(1, level[0]), share], high=0)
        else:
            program.require("first", (), [(1, level[0])], high=store.first_share * full_kwh)
        self._given[side] += [(1, give), (-1, take)]
        self.totals[f"{store.take_kw[1]}.kwh"].append((self.hours, take))
        self.totals[f"{store.give_kw[1]}.kwh"].append((self.hours, give))
        if self._whole and self._plant.reserve_kw is not None:
            ready = self._flow(store.give_kw[0], "")
            program.require("ready", self._shape, [(step_hours, ready), (-1, level[:-1])], high=0)
            self._ready[side].append((1, ready))

    def _genset(self, path: str, genset: Any) -> None:
        program, shape, lines = self._program, self._shape, fuel_lines(genset)
        self.output[path] = output = self._flow(genset.count * genset.kw, path)
        self._given[0].append((1, output))
        self.totals[f"{path}.kwh"].append((self.hours, output))
        if not self._whole:
            shares = [
                max(genset.min_load, 1e-9),
                1,
                *(_crossing(*pair) for pair in pairwise(lines)),
            ]
            best = min(max(idle / own + slope for idle, slope in lines) for own in shares)
            self.totals[f"{path}.litres"].append((best * self.hours, output))
            return
        assert self._start
        whole = (np.arange(*shape) < self._start.whole_steps) & switches(genset)
        self.units[path] = units = program.variables(shape, 0, genset.count, whole=whole)
        self._ready[0].append((genset.kw, units))
        program.require("rating", shape, [(1, output), (-genset.kw, units)], high=0)
        program.require("least", shape, [(1, output), (-genset.min_load * genset.kw, units)], 0)
        litres, starts = (program.variables(shape, 0, np.inf) for _ in range(2))
        for idle, slope in lines:
            program.require(
                "fuel", shape, [(1, litres), (-idle * genset.kw, units), (-slope, output)], 0
            )
        self.totals[f"{path}.litres"].append((self.hours, litres))
        self.totals[f"{path}.starts"].append((self.hours / self._plant.step_hours, starts))

        held = max(int(np.ceil((genset.min_run_hours or 0) / self._plant.step_hours - 1e-3)), 1)
        past = np.append(np.zeros(held), self._start.units.get(path, ()))[-held:]
        before = np.append(program.variables((1,), past[-1], past[-1]), units[:-1])
        program.require("starts", shape, [(1, starts), (-1, units), (1, before)], 0)
        if held > 1:
            earlier = np.diff(past).clip(0)
            every = np.append(program.variables(earlier.shape, earlier, earlier), starts)
            recent = np.lib.stride_tricks.sliding_window_view(every, held)
            program.require("runs", shape, [(1, units), (-1, recent)], 0)

    def _line(self, line: Any) -> None:
        up, price, export_price = (own[self._steps] for own in self._plant.line)
        self.output["utility"] = bought = self._flow(up * line.import_kw, "import")
        sold = self._flow(up * line.export_kw, "export")
        self._given[0] += [(1, bought), (-1, sold)]
        if self._whole:
            self._ready[0].append((1, self._flow(up * line.import_kw, "")))
        self.totals["utility.kwh"].append((self.hours, bought))
        self.totals["utility.paid"].append((self.hours * price, bought))
        self.totals["utility.earned"].append((self.hours * export_price, sold))
        self.totals["utility.netted"].append((self.hours * (price - export_price).clip(0), sold))


def _crossing(one: tuple[float, float], other: tuple[float, float]) -> float:
    return (one[0] - other[0]) / (other[1] - one[1])
