"""A plant's flows, added up over a year of a time series that repeats.

Unless a scenario gives a store's initial level, the store starts where the time series ends.
`loop/cyclic.py` finds that cyclic state.
"""

from collections.abc import Collection
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..loop.arithmetic import increase, maximum, ratio
from ..loop.cyclic import (
    CyclicSearch,
    Progress,
    State,
    StateKind,
    with_gradient_of,
    without_gradients,
)
from ..loop.jaxprs import is_variable, live_equations
from ..loop.lazy import first_row, window
from ..loop.timeloop import Layout, accumulate, repeat_passes
from .flows import Flows, scaled
from .survival import survival
from .system import PlantLoop, Row, System, build_loop, path_of
from .time_series import HOURS_PER_YEAR, TimeSeries

LONGEST_OUTAGE, SURVIVAL = "longest_outage_hours", "survival"
_PEAKS = (LONGEST_OUTAGE, "frequency.deviation", "frequency.rocof_per_s")
# The prefixes of the flows of `System.step_metrics`. Such a flow may be negative.
USER_TOTAL, USER_PEAK = "user total: ", "user peak: "
# A time series of more than so many steps gets a warm-up over its last sixteenth, which nearly
# always saves a second pass.
_LONG_SERIES_STEPS, _WARM_UP_DIVISOR = 2048, 16

Totals = dict[str, Array]
_WeightedRow = tuple[Row, Array | None]


def is_peak(name: str) -> bool:
    """Whether a total is the greatest value of its flow, and not the flow's sum."""
    return name in _PEAKS or name.startswith(USER_PEAK)


class CountedPasses(NamedTuple):
    """The passes over the time series that the totals are the mean of. Nearly always one."""

    start: State  # of the first of them
    passes: Array | int
    gained_shares: dict[str, Array]  # by a store's path: the share of its capacity, in a mean pass


class _Carry(NamedTuple):
    state: State
    tracked: dict[str, Array]  # what the totals must remember between steps, such as peaks


class _Accumulator:
    """Runs passes over the time series. Only the named totals are computed."""

    def __init__(
        self,
        system: System,
        time_series: TimeSeries,
        names: Collection[str],
        shape: tuple[int, ...],
    ) -> None:
        self.loop, self._names = build_loop(system, time_series, shape), names
        self._time_series, self._peaks = time_series, list(filter(is_peak, names))
        self.rows: _WeightedRow = self.loop.rows, time_series.weights
        self.cycle_steps = system.cycle_steps or time_series.length
        self.cycle_rows = window(self.rows, 0, self.cycle_steps)
        self._zero = jnp.zeros(shape, time_series.load_kw.dtype)

    def _step(self, carry: _Carry, weighted_row: _WeightedRow) -> tuple[_Carry, Totals]:
        row, weight = weighted_row
        state, flows = self.loop.step(carry.state, row)
        tracked = dict(carry.tracked)
        if "outage_steps" in tracked:  # the steps for which the present outage has lasted
            outage_steps = (tracked["outage_steps"] + 1) * flows["outage"]
            tracked["outage_steps"] = flows[LONGEST_OUTAGE] = outage_steps
        if "in_outage" in tracked:
            was_in_outage, tracked["in_outage"] = tracked["in_outage"], flows["outage"] + self._zero
            flows["outages"] = increase(flows["outage"], was_in_outage)
        tracked |= {name: maximum(tracked[name], flows[name]) for name in self._peaks}
        for units in self.loop.start_counters.values():
            if units in tracked:  # the units that run in the first step; negative before that
                tracked[units] = jnp.where(tracked[units] < 0, state[units], tracked[units])
        terms = {name: scaled(flows[name], weight) for name in self._names if not is_peak(name)}
        return _Carry(state, tracked), terms

    def _initial_carry(self, cyclic_state: State) -> _Carry:
        zero = self._zero
        tracked = {name: zero if name in _PEAKS else zero - jnp.inf for name in self._peaks}
        if LONGEST_OUTAGE in self._names:
            tracked["outage_steps"] = zero
        if "outages" in self._names:
            tracked["in_outage"] = zero
        return _Carry(self.loop.initial_state | cyclic_state, tracked)

    def _result(self, end: _Carry, sums: Totals) -> tuple[State, Totals]:
        """The cyclic variables at the end of a pass, and the pass's totals scaled to a year."""
        hours_per_step = HOURS_PER_YEAR / self._time_series.length
        totals = {name: value * hours_per_step for name, value in sums.items()}
        totals |= {name: end.tracked[name] for name in self._peaks}
        if LONGEST_OUTAGE in totals:
            totals[LONGEST_OUTAGE] *= self._time_series.step_hours
        return {name: end.state[name] for name in self.loop.cyclic}, totals

    def run_pass(self, rows: _WeightedRow, start: State, layout: Layout) -> tuple[State, Totals]:
        """One pass from these values of the cyclic variables."""
        return self._result(*accumulate(self._step, self._initial_carry(start), rows, layout))

    def single_pass(self, layout: Layout) -> Totals:
        """One pass from the initial state, for a plant in which only the starts are cyclic.

        The starts are corrected: a unit that runs in the last step needs no start in the first.
        """
        counters = self.loop.start_counters
        counters = {flow: units for flow, units in counters.items() if flow in self._names}
        start = self._initial_carry({})
        start = start._replace(
            tracked=start.tracked | dict.fromkeys(counters.values(), self._zero - 1)
        )
        end, sums = accumulate(self._step, start, self.rows, layout)
        for flow, units in counters.items():
            in_first_step = end.tracked[units]
            after_first_step = sums[flow] - increase(in_first_step, start.state[units])
            sums[flow] = after_first_step + increase(in_first_step, end.state[units])
        return self._result(end, sums)[1]

    def find_cyclic_state(self, layout: Layout) -> Progress:
        """Run passes until every design's state ends as it began."""
        steps, variables = self.cycle_steps, self.loop.cyclic
        guess = {name: self.loop.initial_state[name] for name in variables}
        warm_up_steps = 0
        if steps > _LONG_SERIES_STEPS:
            # It starts at a multiple of 4, so that the loop can take several steps per iteration.
            warm_up_steps = steps - (steps - steps // _WARM_UP_DIVISOR) // 4 * 4
        passes_per_year = self._time_series.passes_per_year(steps)
        # Beside a store with a given level, a genset may end each pass in another state. More
        # passes would take five times as long, and change the result by one start in a year.
        single_pass = (passes_per_year == 1) & bool(warm_up_steps and _only_machines(self.loop))
        search = CyclicSearch(variables, guess, passes_per_year, self._peaks, single_pass)

        def after_pass(
            pass_number: Array, progress: Progress, end: _Carry, sums: Totals
        ) -> tuple[Progress, _Carry, Array]:
            progress = search.update(pass_number, progress, *self._result(end, sums))
            return progress, self._initial_carry(progress.next_start), progress.unfinished > 0

        progress = search.start(dict.fromkeys(self._names, self._zero))
        carry = self._initial_carry(guess)
        return repeat_passes(
            self._step, carry, self.cycle_rows, layout, warm_up_steps, progress, after_pass
        )


def _only_machines(loop: PlantLoop) -> bool:
    """Whether all cyclic variables are running units or their timers, and none is a store."""
    return all(variable.kind is StateKind.MACHINE for variable in loop.cyclic.values())


def _only_starts_are_cyclic(loop: PlantLoop) -> bool:
    """Whether the state at the end of the time series affects nothing but the count of starts."""
    if loop.cyclic.keys() != set(loop.start_counters.values()):
        return False
    if not loop.cyclic:
        return True

    # A rule may read the running units, as cycle charging does. Tracing a step shows that.
    def all_but_starts(running_units: State) -> tuple[State, Flows]:
        state, flows = loop.step(loop.initial_state | running_units, first_row(loop.rows))
        return state, {k: flow for k, flow in flows.items() if k not in loop.start_counters}

    jaxpr = jax.make_jaxpr(all_but_starts)({k: loop.initial_state[k] for k in loop.cyclic}).jaxpr
    read = [
        *jaxpr.outvars,
        *(atom for equation in live_equations(jaxpr) for atom in equation.invars),
    ]
    return set(filter(is_variable, read)).isdisjoint(jaxpr.invars)


def yearly_totals(
    system: System,
    time_series: TimeSeries,
    names: Collection[str],
    shape: tuple[int, ...],
    layout: Layout,
) -> tuple[Totals, CountedPasses]:
    """Simulate a batch of designs, and add up the named flows over a year.

    A total is a flow's integral over hours, scaled to 8,760 hours; but see `is_peak`.
    """
    if SURVIVAL in names:
        others = [name for name in names if name != SURVIVAL] or ["unmet_kw"]
        totals, counted = yearly_totals(system, time_series, others, shape, layout)
        chance = survival(system, time_series, counted.start, shape, layout)
        return totals | {SURVIVAL: chance}, counted

    accumulator = _Accumulator(system, time_series, names, shape)
    loop = accumulator.loop
    # With weights, the first step may not follow the last, so `single_pass` can't correct starts.
    weighted_starts = time_series.weights is not None and any(
        flow in names for flow in loop.start_counters
    )
    if not names or (not weighted_starts and _only_starts_are_cyclic(loop)):
        return accumulator.single_pass(layout), CountedPasses(loop.initial_state, 1, {})

    progress = without_gradients(lambda: accumulator.find_cyclic_state(layout))
    start, totals = progress.counted_start, progress.totals
    if accumulator.cycle_steps < time_series.length:  # part of a further year follows the cycle
        if not layout.values_only:
            cycle_end = accumulator.run_pass(accumulator.cycle_rows, start, layout)[0]
            start = with_gradient_of(start, cycle_end)
        totals = accumulator.run_pass(accumulator.rows, start, layout)[1]
    elif not layout.values_only:
        totals = with_gradient_of(totals, _totals_for_gradient(accumulator, start, shape, layout))
    gained_shares = {
        path_of(name): ratio(
            progress.next_start[name] - start[name], variable.maximum * progress.counted_passes
        )
        for name, variable in loop.cyclic.items()
        if variable.is_storage
    }
    return totals, CountedPasses(loop.initial_state | start, progress.counted_passes, gained_shares)


def _totals_for_gradient(
    accumulator: _Accumulator, start: State, shape: tuple[int, ...], layout: Layout
) -> Totals:
    """The totals from the cyclic state `start`, computed so that JAX can differentiate them.

    The cyclic state moves with the design as the end of a pass does. So a first pass gives the
    derivative of the start, and a second pass that of the totals.
    """
    if _only_machines(accumulator.loop):
        return accumulator.run_pass(accumulator.rows, start, layout)[1]

    def one_pass(state: State, _: None) -> tuple[State, Totals]:
        # Both passes have the same values, so JAX computes those only once.
        end, totals = accumulator.run_pass(accumulator.rows, with_gradient_of(start, state), layout)
        return end, {name: jnp.broadcast_to(value, shape) for name, value in totals.items()}

    both = lax.scan(one_pass, start, length=2, unroll=bool(layout.kernel))[1]
    return {name: values[1] for name, values in both.items()}
