"""The dispatch of a plant as the variables and constraints of a linear program, without prices.

Each component's `LinearModel` adds itself to `DispatchRows`, which knows no component.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...kernels.plant.time_series import HOURS_PER_YEAR
from ..milp import Milp, Term, scaled

Power = float | np.ndarray  # in kW: one value, or one for each step
Variables = np.ndarray  # the indices of variables in the program


class Reserves(NamedTuple):
    """The operating reserve that each step needs, on each side of the converter."""

    ac_kw: np.ndarray
    dc_kw: np.ndarray


class ProgramSeries(NamedTuple):
    """The time steps of a program, and what the plant has to do in them."""

    step_hours: float
    yearly_hours: np.ndarray  # the hours of a year for which each step stands
    load_kw: np.ndarray
    reserves: Reserves | None
    cycle_steps: int  # after which the time series repeats
    level_tolerance_kwh: float  # by which a cyclic store may end below its first level
    # True if the plant is paid to consume. Constraints against waste would otherwise only be slow.
    rewards_waste: bool


class OperatingConditions(NamedTuple):
    """How a program operates one design. By default the steps repeat, and no variable is whole."""

    # The number of first steps in which units are on or off, and opposed flows exclude each other.
    integer_steps: int = 0
    initial_levels: Mapping[str, float] | None = None  # of the stores, by path
    earlier_units: Mapping[str, np.ndarray] | None = None  # that ran in each earlier step
    later_units: Mapping[str, np.ndarray] | None = None  # that run after the last step


class Limit(NamedTuple):
    """A limit at the largest size, and the name of the size with which it shrinks."""

    value: float
    size: str


class Store(NamedTuple):
    """A store whose level E is in kWh that it can deliver.

    E[t + 1] = kept_share x E[t] + (round_trip x charge[t] - discharge[t]) x step_hours
    """

    capacity_kwh: Limit
    charge_kw: Limit
    discharge_kw: Limit
    round_trip: float
    initial_share: float | None  # None: the store is cyclic, so it ends as it starts
    on_dc_bus: bool = False
    can_spill: bool = False  # whether discharged power may be spilled, as at a minimum load
    holds_heat: bool = False
    kept_share: float = 1  # of the level, after a step's standing loss


class BusTerms:
    """The terms of one bus in each step. Each term is a factor and its variables."""

    def __init__(self, steps: int) -> None:
        self.fixed_kw = np.zeros(steps)  # the output of the sources whose size is fixed
        self.generated: list[Term] = []  # power that may be spilled
        self.delivered: list[Term] = []  # power that must be used
        self.drawn: list[Term] = []  # by stores and the converter
        self.available: list[Term] = []  # the power that counts towards the reserve


class _Converter(NamedTuple):
    rating_kw: Limit
    efficiency: float


class DispatchRows:
    """The dispatch in some `steps` of the time series, while it is added to a program.

    The bound has no `conditions`, and keeps no reserve. Foresight has them, and has no open sizes.

    Attributes:
        sizes: a variable for each size that is open, which is its share of the largest size.
        totals: yearly sums by name. The programs read "running_cost", "fuel_litres", "diesel_kwh",
            "co2_kg", "unmet_kwh", "unmet_hours" and "shortage_kwh". A component keeps its sums
            under names that begin with its path.
        metrics: further yearly sums, by the names of the metrics on which they can hold a limit.
        heat: the terms of the heat network, which count only if the plant has a demand for heat.
    """

    def __init__(
        self,
        program: Milp,
        series: ProgramSeries,
        steps: slice,
        sizes: Mapping[str, Variables],
        conditions: OperatingConditions | None = None,
    ) -> None:
        self.program, self.series, self.steps = program, series, steps
        self.sizes, self.conditions = sizes, conditions
        self.yearly_hours, self.load_kw = series.yearly_hours[steps], series.load_kw[steps]
        self.shape = self.load_kw.shape
        step_count = len(self.load_kw)
        self.is_integer = np.arange(step_count) < (conditions.integer_steps if conditions else 0)
        self._reserves = series.reserves if conditions else None
        self.ac, self.dc = BusTerms(step_count), BusTerms(step_count)
        self._converter: _Converter | None = None
        self.heat = BusTerms(step_count)
        self.heat_demand_kw: np.ndarray | None = None

        self.totals: dict[str, list[Term]] = defaultdict(list)
        self.metrics: dict[str, list[Term]] = {}
        self.tie_breaks: list[Term] = []  # tiny costs that choose among equally cheap solutions
        self.kwh_prices: list[float] = []  # the highest price of a kWh from each supply
        self.levels: dict[str, Variables] = {}  # of each store before each step, and after the last
        self.cyclic_stores: set[str] = set()
        self.running_units: dict[str, Variables] = {}
        self.output_kw: dict[str, Variables] = {}  # of each supply that has a running cost
        self.opposed_flows: list[tuple[Variables, Variables]] = []

    @property
    def keeps_reserve(self) -> bool:
        return self._reserves is not None

    def bus(self, on_dc_bus: bool) -> BusTerms:
        return self.dc if on_dc_bus else self.ac

    def flow(
        self, limit: Power, size: str = "", full_size_limit: Power | None = None, count: int = 0
    ) -> Variables:
        """Add a variable from 0 to `limit` for each step, or `count` such variables.

        If the named `size` is open, each is also at most that size's share of `full_size_limit`,
        which by default is `limit`.
        """
        shape = (count,) if count else self.shape
        variables = self.program.variables(shape, 0, limit)
        if size in self.sizes:
            factor = limit if full_size_limit is None else full_size_limit
            share = np.broadcast_to(self.sizes[size], shape)
            self.program.require("sizes", shape, [(1, variables), (-factor, share)], high=0)
        return variables

    def one_way(
        self,
        forward: tuple[Variables, Power],
        backward: tuple[Variables, Power],
        where: bool | np.ndarray = True,
    ) -> None:
        """Let only one of two opposed flows run in each step `where`. Each comes with its limit."""
        forward_kw = np.broadcast_to(forward[1], self.shape)
        backward_kw = np.broadcast_to(backward[1], self.shape)
        steps = np.flatnonzero(where & (forward_kw > 0) & (backward_kw > 0))
        forwards, backwards = forward[0][steps], backward[0][steps]
        program, shape = self.program, steps.shape
        direction = program.variables(shape, 0, 1, whole=self.is_integer[steps])
        forward_terms: list[Term] = [(1 / forward_kw[steps], forwards), (-1, direction)]
        backward_terms: list[Term] = [(1 / backward_kw[steps], backwards), (1, direction)]
        program.require("one way", shape, forward_terms, high=0)
        program.require("one way", shape, backward_terms, high=1)
        self.opposed_flows.append((forwards, backwards))

    def add_source(
        self, size: str, output_kw: np.ndarray, on_dc_bus: bool, unclipped_kw: np.ndarray | None
    ) -> None:
        """Add a source that can't be dispatched, with its output at the largest size.

        A smaller source has its share of `output_kw`. With `unclipped_kw`, it has the lesser of
        `output_kw` and its share of `unclipped_kw`.
        """
        bus, kw = self.bus(on_dc_bus), output_kw[self.steps]
        if size not in self.sizes:
            bus.fixed_kw = bus.fixed_kw + kw
        elif unclipped_kw is None:
            bus.generated.append((kw, np.broadcast_to(self.sizes[size], self.shape)))
        else:
            bus.generated.append((1, self.flow(kw, size, unclipped_kw[self.steps])))

    def add_store(self, path: str, store: Store) -> None:
        """Add a store. Its throughput counts in "SIZE.kwh", under the sizes of its power limits."""
        program, step_hours = self.program, self.series.step_hours
        bus = self.heat if store.holds_heat else self.bus(store.on_dc_bus)
        capacity_kwh, capacity_size = store.capacity_kwh

        def power(limit: Limit, efficiency: float) -> Variables:
            # A limit that follows from the capacity would only slow the solver.
            step_kwh = limit.value * efficiency * step_hours
            is_implied = limit.size == capacity_size and step_kwh >= capacity_kwh
            return self.flow(limit.value, "" if is_implied else limit.size)

        charge, discharge = power(store.charge_kw, store.round_trip), power(store.discharge_kw, 1)
        self.levels[path] = level = self.flow(capacity_kwh, capacity_size, count=len(charge) + 1)
        change: list[Term] = [(1, level[1:]), (-store.kept_share, level[:-1])]
        change += [(step_hours, discharge), (-store.round_trip * step_hours, charge)]
        program.require("levels", self.shape, change, 0, 0)
        self._limit_initial_level(path, store, level)

        (bus.generated if store.can_spill else bus.delivered).append((1, discharge))
        bus.drawn.append((1, charge))
        if store.holds_heat:
            return
        if self.series.rewards_waste:
            self.one_way((charge, store.charge_kw.value), (discharge, store.discharge_kw.value))
        self.totals[f"{store.charge_kw.size}.kwh"].append((self.yearly_hours, charge))
        self.totals[f"{store.discharge_kw.size}.kwh"].append((self.yearly_hours, discharge))
        if self.keeps_reserve:
            available = self.flow(store.discharge_kw.value)
            backed: list[Term] = [(step_hours, available), (-1, level[:-1])]
            program.require("available", self.shape, backed, high=0)
            bus.available.append((1, available))

    def _limit_initial_level(self, path: str, store: Store, level: Variables) -> None:
        series, conditions, (capacity_kwh, size) = self.series, self.conditions, store.capacity_kwh
        terms: list[Term] = [(1, level[0])]
        if conditions and conditions.initial_levels is not None:
            low_kwh = high_kwh = conditions.initial_levels[path]
        elif store.initial_share is None:
            self.cyclic_stores.add(path)
            terms.append((-1, level[series.cycle_steps]))
            # A store may end higher than it starts, by at most one filling in a year.
            years = min(series.cycle_steps * series.step_hours / HOURS_PER_YEAR, 1)
            low_kwh, high_kwh = -years * capacity_kwh, series.level_tolerance_kwh
        elif size in self.sizes:
            terms.append((-store.initial_share * capacity_kwh, self.sizes[size]))
            low_kwh = high_kwh = 0
        else:
            low_kwh = high_kwh = store.initial_share * capacity_kwh
        if not (conditions and series.rewards_waste):
            low_kwh = -np.inf
        self.program.require("first", (), terms, low_kwh, high_kwh)

    def add_converter(self, rating_kw: Limit, efficiency: float) -> None:
        """Join the DC bus to the AC bus. The rating applies on the AC side, in both directions."""
        self._converter = _Converter(rating_kw, efficiency)
        to_ac, to_dc = self.flow(*rating_kw), self.flow(*rating_kw)
        self.ac.delivered.append((1, to_ac))
        self.dc.drawn.append((1 / efficiency, to_ac))
        self.ac.drawn.append((1, to_dc))
        self.dc.delivered.append((efficiency, to_dc))
        if self.series.rewards_waste:
            self.one_way((to_ac, rating_kw.value), (to_dc, rating_kw.value))

    def add_unmet_load(self) -> None:
        self.unmet_kw = unmet = self.program.variables(self.shape, 0, self.load_kw)
        self.ac.delivered.append((1, unmet))
        hours_per_kw = self.yearly_hours / np.maximum(self.load_kw, 1e-9)
        self.totals["unmet_kwh"].append((self.yearly_hours, unmet))
        self.totals["unmet_hours"].append((hours_per_kw, unmet))

    def add_heat_demand(self, demand_kw: np.ndarray) -> Variables:
        """Add the demand that `heat` must meet. Returns the variables of the unmet heat."""
        self.heat_demand_kw = demand_kw
        self.unmet_heat_kw = unmet = self.program.variables(self.shape, 0, demand_kw)
        self.heat.delivered.append((1, unmet))
        return unmet

    def add_balance(self) -> None:
        """Require each bus's power balance, and the reserve, once every component is added."""
        self._balance(self.ac, self.load_kw)
        if self._converter:
            self._balance(self.dc, np.zeros(self.shape))
        if self.heat_demand_kw is not None:
            self._balance(self.heat, self.heat_demand_kw)
        if self._reserves:
            self._keep_reserve(self._reserves.ac_kw[self.steps], self._reserves.dc_kw[self.steps])

    def _balance(self, bus: BusTerms, load_kw: np.ndarray) -> None:
        """The supply is at least the load, as any surplus of generation is spilled."""
        net = bus.delivered + scaled(-1, bus.drawn)
        self.program.require("balance", self.shape, net + bus.generated, load_kw - bus.fixed_kw)
        if self.series.rewards_waste:
            self.program.require("no dumping", self.shape, net, high=load_kw)

    def _keep_reserve(self, ac_kw: np.ndarray, dc_kw: np.ndarray) -> None:
        """Batteries make up for a drop in PV on the DC bus, before any power is converted."""
        program, ac, dc = self.program, self.ac, self.dc
        shortage = program.variables(self.shape, 0, np.inf)
        self.totals["shortage_kwh"].append((self.yearly_hours, shortage))
        if self._converter:
            firm = self.flow(*self._converter.rating_kw)
            ac.available.append((1, firm))
            dc.available.append((-1 / self._converter.efficiency, firm))
            program.require("reserve", self.shape, dc.available, dc_kw - dc.fixed_kw)
        needed_kw = self.load_kw + ac_kw - ac.fixed_kw
        program.require("reserve", self.shape, [*ac.available, (1, shortage)], needed_kw)
