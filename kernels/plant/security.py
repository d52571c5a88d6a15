"""Whether a step's frequency would survive a loss, and a dispatch that sees to it."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..frequency.nadir import Droop, Swing
from ..loop.arithmetic import between, exceeds, greater, lesser
from .commitment import Units
from .converter import Supply
from .fleet import Fleet
from .record import Record
from .roles import ZERO, Flows, total
from .rules.situation import Dispatch, Situation

_SHORTEST_LAG_S = 1e-3  # where no unit answers, so that nothing is divided by 0


class Response(NamedTuple):
    """How a genset or a battery answers the frequency."""

    inertia_s: Array
    droop: Array
    lag_s: Array
    second_lag_s: Array | None = None


class Frequency(NamedTuple):
    """What is asked of the frequency, and the events."""

    nominal_hz: int
    trip: bool
    secure: bool  # whether dispatch sees to it
    responses: Mapping[str, Response]  # by path
    load_damping: Array
    lowest_hz: Array
    max_rocof_hz_per_s: Array
    pv_loss_share: Array
    wind_loss_share: Array
    load_step_share: Array
    load_step_kw: Array


class Moment(NamedTuple):
    """A step, before the gensets are set."""

    load_kw: Array
    deficit_kw: Array
    drops_kw: Mapping[str, Array]  # of the power that can reach the load, if "pv" or "wind" drops
    ac: Supply
    batteries_kw: Mapping[str, Array]  # what each can give, which is the rating that it answers by
    storage_kw: tuple[Array, Array]  # what other stores can give and take; they don't answer


def _slowest_s(lags_s: Sequence[Any], ratings_kw: Sequence[Array]) -> Array:
    """The longest lag among the units that answer the frequency, which have a rating above 0."""
    if len(lags_s) == 1:
        return lags_s[0]
    answering = (jnp.where(kw > 0, lag_s, 0) for lag_s, kw in zip(lags_s, ratings_kw, strict=True))
    return reduce(greater, answering, ZERO + _SHORTEST_LAG_S)


class Watch:
    """Judges the greatest change of load, PV or wind, and the trip of each running genset.

    The largest unit's trip need not be the worst, as a smaller unit may have more inertia.
    """

    def __init__(self, frequency: Frequency, gensets: Sequence[str], record: Record) -> None:
        self._frequency, self._record = frequency, record
        self._machines = [frequency.responses[path] for path in gensets]
        self._deviation = 1 - frequency.lowest_hz / frequency.nominal_hz
        self._slope_per_s = frequency.max_rocof_hz_per_s / frequency.nominal_hz
        self.lost_shares = {"pv": frequency.pv_loss_share, "wind": frequency.wind_loss_share}
        self._per_droop = {path: 1 / own.droop for path, own in frequency.responses.items()}
        self._gensets = gensets

    def _events(
        self, fleet: Fleet | None, now: Moment, units: Units, diesel_kw: Array
    ) -> tuple[list[tuple[Swing, Array]], Flows]:
        """Each with the grid that is left, and its loss. The trips follow the first, by genset."""
        asked, responses = self._frequency, self._frequency.responses
        wanted_kw = now.deficit_kw - diesel_kw
        battery_kw = between(wanted_kw, now.ac.charge_kw, now.ac.discharge_kw)
        # What is being spilled is lost first, and makes no dip.
        spilled_kw = greater(battery_kw - wanted_kw + now.storage_kw[1], 0)
        step_kw = asked.load_step_share * now.load_kw + asked.load_step_kw
        loss_kw = reduce(greater, (kw - spilled_kw for kw in now.drops_kw.values()), step_kw)

        each = now.batteries_kw.items()
        momentum = total(kw * (2 * responses[path].inertia_s) for path, kw in each)
        stiffness_kw = total(kw * self._per_droop[path] for path, kw in each)
        lag_s = _slowest_s([responses[path].lag_s for path, _ in each], [kw for _, kw in each])
        batteries = Droop(stiffness_kw, now.ac.discharge_kw - battery_kw, lag_s)
        grid = Swing(momentum, asked.load_damping * now.load_kw, batteries if each else None, None)
        told = {
            "load_kw": now.load_kw,
            "loss_kw": loss_kw,
            "battery_kw": total(now.batteries_kw.values()),
            "battery_headroom_kw": batteries.headroom_kw,
            "battery_stiffness_kw": stiffness_kw,
            "battery_momentum_kw_s": momentum,
            "battery_lag_s": lag_s,
        }
        if not fleet:
            return [(grid, loss_kw)], told

        def with_running(own: Sequence[Array], output_kw: Array) -> Swing:
            ratings = [n * genset.unit_kw for n, genset in zip(own, fleet.gensets, strict=True)]
            paired = list(zip(ratings, self._gensets, strict=True))
            stiffness_kw = total(kw * self._per_droop[path] for kw, path in paired)
            return grid._replace(
                momentum_kw_s=momentum
                + total(kw * (2 * responses[p].inertia_s) for kw, p in paired),
                governors=Droop(
                    stiffness_kw,
                    greater(total(ratings) - output_kw, 0),
                    _slowest_s([machine.lag_s for machine in self._machines], ratings),
                    _slowest_s([machine.second_lag_s for machine in self._machines], ratings),
                ),
            )

        events = [(with_running(units, diesel_kw), loss_kw)]
        running_kw = fleet.rating_kw(units)
        load_share = diesel_kw / jnp.where(running_kw > 0, running_kw, 1)
        for place, genset in enumerate(fleet.gensets if asked.trip else ()):
            lost = exceeds(units[place], 0)
            lost_kw = lost * genset.unit_kw * load_share
            left = [*units[:place], units[place] - lost, *units[place + 1 :]]
            events.append((with_running(left, diesel_kw - lost_kw), lost_kw))
        return events, told

    def _insecure(
        self, events: Sequence[tuple[Swing, Array]], now: Moment, diesel_kw: Array
    ) -> Array:
        """By the margin in kW, which has a slope also where the frequency collapses."""
        beyond_kw = (
            loss_kw
            - lesser(grid.bearable_kw(self._deviation), self._slope_per_s * grid.momentum_kw_s)
            for grid, loss_kw in events
        )
        unmet_kw = greater(now.deficit_kw - diesel_kw - now.ac.discharge_kw - now.storage_kw[0], 0)
        margin_kw, record = reduce(greater, beyond_kw) + unmet_kw, self._record
        return exceeds(now.load_kw, record.residue_kw) * exceeds(
            margin_kw, 1e-6, record.steepness_per_kw
        )

    def judged(self, fleet: Fleet | None, now: Moment, units: Units, diesel_kw: Array) -> Flows:
        events, told = self._events(fleet, now, units, diesel_kw)
        deviations = [grid.deviation(loss_kw) for grid, loss_kw in events]
        loaded = exceeds(now.load_kw, self._record.residue_kw)
        worst, tripped = deviations[0], ZERO - 1
        for place, deviation in enumerate(deviations[1:]):
            worst, tripped = greater(worst, deviation), jnp.where(deviation > worst, place, tripped)
        return told | {
            "insecure": self._insecure(events, now, diesel_kw),
            "deviation": loaded * worst,
            "slope_per_s": loaded * reduce(greater, (grid.slope_per_s(kw) for grid, kw in events)),
            "trip_is_worst": exceeds(worst - deviations[0], 0),
            "tripped_genset": tripped,
        }

    def secured(self, fleet: Fleet, now: Moment, situation: Situation, ruled: Dispatch) -> Dispatch:
        """The first that is secure of: the rule's dispatch; the gensets carrying the deficit, with
        the batteries held back; that with a unit more, or two, or all. If none is, the rule's."""

        def carrying(units: Units) -> Dispatch:
            kw = fleet.output_kw(units, greater(situation.deficit_kw, ruled.diesel_kw))
            return Dispatch(units, kw, situation.deficit_kw - kw)

        firm_kw = greater(situation.deficit_kw, fleet.rating_kw(ruled.units) - fleet.tolerance_kw)
        tries = [ruled]
        for _ in range(3):
            units = fleet.units_for(firm_kw, greater(situation.deficit_kw, ruled.diesel_kw))
            tries.append(carrying(units))
            # Half a unit more, so that rounding can't make it two.
            more_kw = greater(0.5 * fleet.largest_kw(units), 2 * fleet.tolerance_kw)
            firm_kw = fleet.rating_kw(units) + more_kw
        chosen: Any = ruled
        for own in (carrying(fleet.available), *reversed(tries)):
            events = self._events(fleet, now, own.units, own.diesel_kw)[0]
            insecure = self._insecure(events, now, own.diesel_kw)
            chosen = jax.tree.map(lambda a, b, on=insecure: (1 - on) * a + on * b, own, chosen)
        return chosen
