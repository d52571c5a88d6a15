"""A plant's flows, summed over a year of a record that repeats."""

from collections.abc import Collection
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..loop.arithmetic import greater, ratio, rise
from ..loop.lanes import is_variable, live
from ..loop.lazy import first_row, window
from ..loop.repeating import Laps, Levels, Settling, sloped_as, without_slopes
from ..loop.timeloop import Layout, accumulate, laps
from .bus import State
from .record import HOURS_PER_YEAR, Record
from .roles import scaled
from .survival import survival
from .system import Loop, System, assembled

LONGEST_OUTAGE, SURVIVAL = "longest_outage_hours", "survival"
PEAKS = (LONGEST_OUTAGE, "frequency.deviation", "frequency.slope_per_s")  # the greatest, not sums
# A long record is led in by its last sixteenth, which nearly always saves a second lap.
_LEAD_IN, _LONG_STEPS = 16, 2048
Totals = dict[str, Array]


class Counted(NamedTuple):
    """The laps of the record that the totals are the mean of. Nearly always there is one."""

    start: State  # of the first
    laps: Array | int
    gained_shares: dict[str, Array]  # by a store's path: of its capacity, in the mean lap


def _needs_laps(loop: Loop) -> bool:
    """Whether the record's end bears on its start by more than the count of starts."""
    if not loop.spans or loop.spans.keys() != set(loop.rises.values()):
        return bool(loop.spans)

    def others(running: Levels) -> Any:
        state, flows = loop.step(loop.first | running, first_row(loop.series))
        return state, {name: flow for name, flow in flows.items() if name not in loop.rises}

    jaxpr = jax.make_jaxpr(others)({name: loop.first[name] for name in loop.spans}).jaxpr
    read = [*jaxpr.outvars, *(atom for equation in live(jaxpr) for atom in equation.invars)]
    return not set(filter(is_variable, read)).isdisjoint(jaxpr.invars)


def _carries_only_machines(loop: Loop) -> bool:
    """Whether only the running units and their clocks carry over the record's end."""
    machines = {level.rpartition(".")[0] for level in loop.rises.values()}
    return all(level.rpartition(".")[0] in machines for level in loop.spans)


class _Tally:
    """Laps of the record that carry only the named totals."""

    def __init__(
        self, system: System, record: Record, names: Collection[str], shape: tuple[int, ...]
    ) -> None:
        self.loop, self._names = assembled(system, record, shape), names
        self.series, self._record = (self.loop.series, record.weights), record
        self.cycle_steps = system.repeats_after_steps or record.length
        self.cycle = window(self.series, 0, self.cycle_steps)
        self._zero = jnp.zeros(shape, record.load_kw.dtype)

    def _step(self, carry: tuple[State, Any], row: Any) -> tuple[tuple[State, Any], Totals]:
        state, flows = self.loop.step(carry[0], row[0])
        kept = dict(carry[1])
        if "lasting" in kept:
            kept["lasting"] = flows[LONGEST_OUTAGE] = (kept["lasting"] + 1) * flows["outage"]
        if "dark" in kept:
            kept["dark"], flows["outages"] = (
                flows["outage"] + self._zero,
                rise(flows["outage"], kept["dark"]),
            )
        kept |= {name: greater(kept[name], flows[name]) for name in PEAKS if name in kept}
        for level in self.loop.rises.values():
            if level in kept:  # as the first step leaves it
                kept[level] = jnp.where(kept[level] < 0, state[level], kept[level])
        summed = (name for name in self._names if name not in PEAKS)
        return (state, kept), {name: scaled(flows[name], row[1]) for name in summed}

    def _begun(self, levels: Levels) -> tuple[State, Any]:
        kept = [name for name in PEAKS if name in self._names]
        kept += ["lasting"] * (LONGEST_OUTAGE in kept) + ["dark"] * ("outages" in self._names)
        return self.loop.first | levels, dict.fromkeys(kept, self._zero)

    def _ended(self, last: tuple[State, Any], sums: Totals) -> tuple[Levels, Totals]:
        totals = {k: own * (HOURS_PER_YEAR / self._record.length) for k, own in sums.items()}
        totals |= {name: last[1][name] for name in PEAKS if name in last[1]}
        if LONGEST_OUTAGE in totals:
            totals[LONGEST_OUTAGE] *= self._record.step_hours
        return {name: last[0][name] for name in self.loop.spans}, totals

    def run(self, series: Any, levels: Levels, layout: Layout) -> tuple[Levels, Totals]:
        return self._ended(*accumulate(self._step, self._begun(levels), series, layout))

    def once(self, layout: Layout) -> Totals:
        """One lap from rest. A unit that runs in the last step needs no start in the first."""
        rises = {flow: level for flow, level in self.loop.rises.items() if flow in self._names}
        state, kept = self._begun({})
        kept |= dict.fromkeys(rises.values(), self._zero - 1)
        (end, kept), sums = accumulate(self._step, (state, kept), self.series, layout)
        sums |= {
            flow: sums[flow] - rise(kept[level], state[level]) + rise(kept[level], end[level])
            for flow, level in rises.items()
        }
        return self._ended((end, kept), sums)[1]

    def settled(self, layout: Layout) -> Laps:
        """The levels with which the cycle ends as it began, and that lap's totals."""
        steps, spans = self.cycle_steps, self.loop.spans
        guess = {name: self.loop.first[name] for name in spans}
        # The lead-in starts at a multiple of 4, so that a loop can take several steps a round.
        lead_in = (steps - (steps - steps // _LEAD_IN) // 4 * 4) * (steps > _LONG_STEPS)
        repeats = self._record.repeats(steps)
        # Beside a store with a given level, a genset may end each lap in another state. More laps
        # would take five times as long, and change the result by one run of a year.
        one_lap = (repeats == 1) & bool(lead_in and _carries_only_machines(self.loop))
        settling = Settling(spans, guess, repeats, PEAKS, one_lap)

        def after(lap: Array, known: Laps, *found: Any) -> tuple[Laps, Any, Array]:
            known = settling.after(lap, known, *self._ended(*found))
            return known, self._begun(known.start), known.going > 0

        known = settling.before(dict.fromkeys(self._names, self._zero))
        return laps(self._step, self._begun(guess), self.cycle, layout, lead_in, known, after)


def yearly_totals(
    system: System, record: Record, names: Collection[str], shape: tuple[int, ...], layout: Layout
) -> tuple[Totals, Counted]:
    """The named flows' yearly totals for designs of this shape, and the laps that they count."""
    if SURVIVAL in names:
        others = [name for name in names if name != SURVIVAL] or ["unmet_kw"]
        totals, counted = yearly_totals(system, record, others, shape, layout)
        return totals | {SURVIVAL: survival(system, record, counted.start, shape, layout)}, counted
    tally = _Tally(system, record, names, shape)
    # With weights, the first step and the last may not be neighbours.
    weighed = record.weights is not None and any(flow in names for flow in tally.loop.rises)
    if not names or not (weighed or _needs_laps(tally.loop)):
        return tally.once(layout), Counted(tally.loop.first, 1, {})
    known = without_slopes(lambda: tally.settled(layout))
    levels, totals = known.opening, known.totals
    # The levels move with the design as the end of a lap does, so slopes take one lap more.
    if tally.cycle_steps < record.length:
        if not layout.values_only:
            levels = sloped_as(levels, tally.run(tally.cycle, levels, layout)[0])
        totals = tally.run(tally.series, levels, layout)[1]
    elif not layout.values_only and _carries_only_machines(tally.loop):
        totals = sloped_as(totals, tally.run(tally.series, levels, layout)[1])
    elif not layout.values_only:

        def lap(start: Levels, _: None) -> tuple[Levels, Totals]:
            end, own = tally.run(tally.series, start, layout)
            return sloped_as(levels, end), {k: jnp.broadcast_to(v, shape) for k, v in own.items()}

        both = lax.scan(lap, levels, length=2, unroll=bool(layout.kernel))[1]
        totals = sloped_as(totals, {name: own[1] for name, own in both.items()})
    gained_shares = {
        name.rpartition(".")[0]: ratio(known.start[name] - levels[name], span.most * known.counted)
        for name, span in tally.loop.spans.items()
        if span.stored
    }
    return totals, Counted(tally.loop.first | levels, known.counted, gained_shares)
