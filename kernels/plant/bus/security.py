"""Frequency security: whether the plant would ride through a sudden loss, and a dispatch that does.

The events are the largest step in load, PV or wind, and the trip of each running genset. The trip
of the largest unit need not be the worst, because a smaller unit may have more inertia.
`kernels/frequency/nadir.py` gives an event's nadir and rate of change of frequency (RoCoF).
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ...frequency.nadir import DroopGroup, Swing
from ...loop.arithmetic import clip, exceeds, maximum, minimum
from ..flows import ZERO, Flows, total
from ..roles import Supply
from ..rules.interface import Observation
from ..selection import blend
from ..time_series import TimeSeries
from .commitment import Units
from .fleet import Fleet, GensetDispatch

_SHORTEST_LAG_S = 1e-3  # where no unit responds, so that nothing is divided by 0


class DroopResponse(NamedTuple):
    """How a genset or a battery responds to a fall in frequency."""

    inertia_s: Array
    droop: Array
    lag_s: Array
    second_lag_s: Array = ZERO  # a genset's governor has two lags


class FrequencySettings(NamedTuple):
    """The limits on the frequency, and the events that are checked."""

    nominal_hz: int
    trip: bool  # whether the trip of a genset is an event
    secure: bool  # whether the dispatch is changed to make a step secure
    responses: Mapping[str, DroopResponse]  # by path
    load_damping: Array
    lowest_hz: Array
    max_rocof_hz_per_s: Array
    pv_loss_share: Array
    wind_loss_share: Array
    load_step_share: Array
    load_step_kw: Array

    def loss_share(self, resource: str) -> Array:
        """The share of a `Source.resource` that is lost at once."""
        return {"pv": self.pv_loss_share, "wind": self.wind_loss_share}[resource]


class OperatingPoint(NamedTuple):
    """A step before an event, apart from the gensets."""

    load_kw: Array
    net_load_kw: Array
    drops_kw: Mapping[str, Array]  # by resource: the fall in the power that can reach the load
    batteries: Supply  # their limits, as seen from the AC bus
    battery_ratings_kw: Mapping[str, Array]  # by path: the discharge limit, on which droop is based
    ac_stores: Supply  # their limits; these stores do not respond to the frequency
    # The further load that stops at once in an event, by the gensets' units and output.
    interruptible_kw: Callable[[Units, Array], Array] | None = None


class _Event(NamedTuple):
    grid: Swing  # what is left running after the event
    loss_kw: Array


def _longest_lag_s(lags_s: Sequence[Array], ratings_kw: Sequence[Array]) -> Array:
    """The longest lag among the units that respond, which are those with a rating above 0."""
    if len(lags_s) == 1:
        return lags_s[0]
    responding = (jnp.where(kw > 0, lag_s, 0) for lag_s, kw in zip(lags_s, ratings_kw, strict=True))
    return reduce(maximum, responding, ZERO + _SHORTEST_LAG_S)


class FrequencyCheck:
    """Checks a step against every event. Deviations and RoCoF are per unit of nominal frequency."""

    def __init__(
        self, settings: FrequencySettings, genset_paths: Sequence[str], time_series: TimeSeries
    ) -> None:
        self.settings, self._genset_paths, self._time_series = settings, genset_paths, time_series
        self._max_deviation = 1 - settings.lowest_hz / settings.nominal_hz
        self._max_rocof_per_s = settings.max_rocof_hz_per_s / settings.nominal_hz
        self._gains = {path: 1 / response.droop for path, response in settings.responses.items()}

    def _momentum_kw_s(self, ratings_kw: Mapping[str, Array]) -> Array:
        """The sum of 2 x inertia constant x rating."""
        responses = self.settings.responses
        return total(kw * (2 * responses[path].inertia_s) for path, kw in ratings_kw.items())

    def _stiffness_kw(self, ratings_kw: Mapping[str, Array]) -> Array:
        """The sum of rating / droop."""
        return total(kw * self._gains[path] for path, kw in ratings_kw.items())

    def _without_gensets(self, point: OperatingPoint, diesel_kw: Array) -> tuple[_Event, Flows]:
        """The largest step in load, PV or wind, met by the batteries and the load's damping."""
        settings, ratings_kw = self.settings, point.battery_ratings_kw
        requested_kw = point.net_load_kw - diesel_kw
        battery_kw = clip(requested_kw, point.batteries.charge_kw, point.batteries.discharge_kw)
        # Output that is being spilled is lost first, and causes no fall in frequency.
        spilled_kw = maximum(battery_kw - requested_kw + point.ac_stores.charge_kw, 0)
        load_step_kw = settings.load_step_share * point.load_kw + settings.load_step_kw
        loss_kw = reduce(maximum, (kw - spilled_kw for kw in point.drops_kw.values()), load_step_kw)

        momentum_kw_s = self._momentum_kw_s(ratings_kw)
        stiffness_kw = self._stiffness_kw(ratings_kw)
        lags_s = [settings.responses[path].lag_s for path in ratings_kw]
        lag_s = _longest_lag_s(lags_s, list(ratings_kw.values()))
        batteries = DroopGroup(stiffness_kw, point.batteries.discharge_kw - battery_kw, lag_s)
        damping_kw = settings.load_damping * point.load_kw
        grid = Swing(momentum_kw_s, damping_kw, batteries if ratings_kw else None, None)
        return _Event(grid, loss_kw), {
            "load_kw": point.load_kw,
            "loss_kw": loss_kw,
            "battery_kw": total(ratings_kw.values()),
            "battery_headroom_kw": batteries.headroom_kw,
            "battery_stiffness_kw": stiffness_kw,
            "battery_momentum_kw_s": momentum_kw_s,
            "battery_lag_s": lag_s,
        }

    def _with_gensets(
        self, grid: Swing, fleet: Fleet, units: Sequence[Array], output_kw: Array
    ) -> Swing:
        """Add the inertia and the governors of running gensets to `grid`."""
        ratings_kw = [n * genset.unit_kw for n, genset in zip(units, fleet.gensets, strict=True)]
        by_path = dict(zip(self._genset_paths, ratings_kw, strict=True))
        responses = [self.settings.responses[path] for path in by_path]
        stiffness_kw = self._stiffness_kw(by_path)
        return grid._replace(
            momentum_kw_s=grid.momentum_kw_s + self._momentum_kw_s(by_path),
            governors=DroopGroup(
                stiffness_kw,
                maximum(total(ratings_kw) - output_kw, 0),
                _longest_lag_s([response.lag_s for response in responses], ratings_kw),
                _longest_lag_s([response.second_lag_s for response in responses], ratings_kw),
            ),
        )

    def _events(
        self, fleet: Fleet | None, point: OperatingPoint, units: Units, diesel_kw: Array
    ) -> tuple[list[_Event], Flows]:
        """The step in load, PV or wind, and then the trip of one unit of each genset table."""
        if point.interruptible_kw:
            kw = point.interruptible_kw(units, diesel_kw)
            loaded = point._replace(net_load_kw=point.net_load_kw + kw, interruptible_kw=None)
            events, flows = self._events(fleet, loaded, units, diesel_kw)
            events = [event._replace(loss_kw=maximum(event.loss_kw - kw, 0)) for event in events]
            return events, flows | {"loss_kw": events[0].loss_kw, "interruptible_kw": kw}
        (grid, loss_kw), flows = self._without_gensets(point, diesel_kw)
        if not fleet:
            return [_Event(grid, loss_kw)], flows
        events = [_Event(self._with_gensets(grid, fleet, units, diesel_kw), loss_kw)]
        running_kw = fleet.rating_kw(units)
        load_share = diesel_kw / jnp.where(running_kw > 0, running_kw, 1)
        for index, genset in enumerate(fleet.gensets if self.settings.trip else ()):
            tripped = exceeds(units[index], 0)
            lost_kw = tripped * genset.unit_kw * load_share
            others = [*units[:index], units[index] - tripped, *units[index + 1 :]]
            after_trip = self._with_gensets(grid, fleet, others, diesel_kw - lost_kw)
            events.append(_Event(after_trip, lost_kw))
        return events, flows

    def _is_insecure(
        self,
        events: Sequence[_Event],
        point: OperatingPoint,
        diesel_kw: Array,
        steepness_per_kw: Array,
    ) -> Array:
        """1 if an event breaks a limit, or load is unmet; else 0.

        The test is on a margin in kW, which has a derivative even where the frequency collapses.
        """

        def excess_kw(event: _Event) -> Array:
            within_nadir_kw = event.grid.bearable_kw(self._max_deviation)
            within_rocof_kw = self._max_rocof_per_s * event.grid.momentum_kw_s
            return event.loss_kw - minimum(within_nadir_kw, within_rocof_kw)

        unmet_kw = point.net_load_kw - diesel_kw - point.batteries.discharge_kw
        unmet_kw = maximum(unmet_kw - point.ac_stores.discharge_kw, 0)
        worst_kw = reduce(maximum, map(excess_kw, events)) + unmet_kw
        has_load = exceeds(point.load_kw, self._time_series.negligible_kw)
        return has_load * exceeds(worst_kw, 1e-6, steepness_per_kw)

    def assess(
        self, fleet: Fleet | None, point: OperatingPoint, units: Units, diesel_kw: Array
    ) -> Flows:
        """The flows of the frequency check in a step with this dispatch."""
        events, flows = self._events(fleet, point, units, diesel_kw)
        deviations = [grid.deviation(loss_kw) for grid, loss_kw in events]
        has_load = exceeds(point.load_kw, self._time_series.negligible_kw)
        worst, tripped_genset = deviations[0], ZERO - 1
        for index, deviation in enumerate(deviations[1:]):
            worst, tripped_genset = (
                maximum(worst, deviation),
                jnp.where(deviation > worst, index, tripped_genset),
            )
        rocofs_per_s = (grid.rocof_per_s(loss_kw) for grid, loss_kw in events)
        return flows | {
            "insecure": self._is_insecure(
                events, point, diesel_kw, self._time_series.steepness_per_kw
            ),
            "deviation": has_load * worst,
            "rocof_per_s": has_load * reduce(maximum, rocofs_per_s),
            "trip_is_worst": exceeds(worst - deviations[0], 0),
            "tripped_genset": tripped_genset,
        }

    def secure_dispatch(
        self, fleet: Fleet, point: OperatingPoint, now: Observation, by_rule: GensetDispatch
    ) -> GensetDispatch:
        """The first secure dispatch of those below, or the rule's dispatch if none is secure.

        1. The rule's dispatch.
        2. The gensets carry the net load, so that the batteries keep their headroom.
        3. The same with one unit more, then with two more, and then with all units.
        """
        net_load_kw = now.remaining_load_kw
        carried_kw = maximum(net_load_kw, by_rule.diesel_kw)
        rating_kw = maximum(
            net_load_kw, fleet.rating_kw(lax.stop_gradient(by_rule.units)) - fleet.tolerance_kw
        )
        candidates = [by_rule]
        for _ in range(3):
            units, kw = fleet.commit(rating_kw, carried_kw, carried_kw, now.shortfall_kw)
            candidates.append(GensetDispatch(units, kw, net_load_kw - kw))
            # Ask for half a unit more, so that rounding can't start two.
            more_kw = maximum(0.5 * fleet.largest_unit_kw(units), 2 * fleet.tolerance_kw)
            rating_kw = fleet.rating_kw(lax.stop_gradient(units)) + more_kw
        kw = fleet.output_kw(fleet.available_units, carried_kw)
        candidates.append(GensetDispatch(fleet.available_units, kw, net_load_kw - kw))
        chosen = by_rule
        for candidate in reversed(candidates):
            units, kw = lax.stop_gradient(candidate.units), candidate.diesel_kw
            events = self._events(fleet, point, units, kw)[0]
            # The derivatives stay bounded with a ramp of twice the jump; see `switching.py`.
            width_kw = maximum(fleet.ramp_width_kw, 2 * jnp.abs(chosen.diesel_kw - kw))
            chosen = blend(self._is_insecure(events, point, kw, 1 / width_kw), chosen, candidate)
        return chosen
