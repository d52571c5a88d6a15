"""Frequency security: whether the plant would ride through a sudden loss, and a dispatch that does.

The events are the largest step in load, PV or wind, and the trip of each running genset. The trip
of the largest unit need not be the worst, because a smaller unit may have more inertia. While a
line is up, the utility holds the frequency, and the only event is the loss of that line.
`kernels/frequency/nadir.py` gives an event's nadir and rate of change of frequency (RoCoF).
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ...frequency.nadir import DroopGroup, Swing
from ...loop.arithmetic import clip, exceeds, maximum, minimum
from ..flows import ZERO, Flows, scaled, total
from ..roles import Supply
from ..rules.interface import Observation
from ..selection import blend
from ..time_series import TimeSeries
from .commitment import Units
from .fleet import Fleet, GensetDispatch
from .turbines import RunningTurbines, WaterPower

_SHORTEST_LAG_S = 1e-3  # where no unit responds, so that nothing is divided by 0


class DroopResponse(NamedTuple):
    """How a genset, a turbine or a battery responds to a fall in frequency."""

    inertia_s: Array
    droop: Array
    lag_s: Array
    second_lag_s: Array = ZERO  # a governor has two lags


class FrequencySettings(NamedTuple):
    """The limits on the frequency, and the events that are checked."""

    nominal_hz: int
    trip: bool  # whether the trip of a genset is an event
    turbine_trip: bool  # and that of a water turbine
    line_loss: bool  # and the loss of the line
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


class Line(NamedTuple):
    """The grid connection in a step."""

    is_up: Array  # 1 or 0
    import_kw: Callable[[Array], Array]  # by the gensets' output, before a surplus lowers it
    batteries_first_kw: Array  # see `TradePlan`


class OperatingPoint(NamedTuple):
    """A step before an event, apart from the gensets."""

    load_kw: Array
    net_load_kw: Array
    drops_kw: Mapping[str, Array]  # by resource: the fall in the power that can reach the load
    batteries: Supply  # their limits, as seen from the AC bus
    battery_ratings_kw: Mapping[str, Array]  # by path: the discharge limit, on which droop is based
    ac_stores: Supply  # their limits; these stores respond only if they have turbines
    line: Line | None = None
    water: WaterPower | None = None
    # The further load that stops at once in an event, by the gensets' units and output.
    interruptible_kw: Callable[[Units, Array], Array] | None = None


class _Event(NamedTuple):
    grid: Swing  # what is left running after the event
    loss_kw: Array
    tripped: int = -1  # the index of the table that loses a unit: gensets first, and then turbines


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

    def _without_machines(
        self, point: OperatingPoint, diesel_kw: Array
    ) -> tuple[_Event, dict[str, RunningTurbines], Flows]:
        """The event that trips no unit, met by the batteries and the load's damping.

        Also returns the turbines that run, whose output follows from the same balance.
        """
        settings, ratings_kw, line = self.settings, point.battery_ratings_kw, point.line
        requested_kw, first_kw = point.net_load_kw - diesel_kw, point.batteries.discharge_kw
        if line:
            import_kw = line.import_kw(diesel_kw)
            requested_kw, first_kw = requested_kw - import_kw, line.batteries_first_kw
        lacking_kw = requested_kw - first_kw
        if line:  # the price or a threshold may hold the batteries back behind the AC stores
            requested_kw -= clip(lacking_kw, ZERO, point.ac_stores.discharge_kw)
        battery_kw = clip(requested_kw, point.batteries.charge_kw, point.batteries.discharge_kw)
        # Output that is being spilled is lost first, and causes no fall in frequency.
        spilled_kw = maximum(battery_kw - requested_kw + point.ac_stores.charge_kw, 0)
        if line:
            import_kw, spilled_kw = import_kw - spilled_kw, (1 - line.is_up) * spilled_kw
        turbines: dict[str, RunningTurbines] = {}
        if point.water:
            turbines, spilled_kw = point.water.running(lacking_kw, spilled_kw)
        load_step_kw = settings.load_step_share * point.load_kw + settings.load_step_kw
        loss_kw = reduce(maximum, (kw - spilled_kw for kw in point.drops_kw.values()), load_step_kw)
        if line:
            loss_kw = blend(line.is_up, maximum(import_kw, 0), loss_kw)

        momentum_kw_s = self._momentum_kw_s(ratings_kw)
        stiffness_kw = self._stiffness_kw(ratings_kw)
        lags_s = [settings.responses[path].lag_s for path in ratings_kw]
        lag_s = _longest_lag_s(lags_s, list(ratings_kw.values()))
        batteries = DroopGroup(stiffness_kw, point.batteries.discharge_kw - battery_kw, lag_s)
        damping_kw = settings.load_damping * point.load_kw
        grid = Swing(momentum_kw_s, damping_kw, batteries if ratings_kw else None, None)
        return (
            _Event(grid, loss_kw),
            turbines,
            {
                "load_kw": point.load_kw,
                "loss_kw": loss_kw,
                "battery_kw": total(ratings_kw.values()),
                "battery_headroom_kw": batteries.headroom_kw,
                "battery_stiffness_kw": stiffness_kw,
                "battery_momentum_kw_s": momentum_kw_s,
                "battery_lag_s": lag_s,
            },
        )

    def _governors(self, ratings_kw: Mapping[str, Array], headroom_kw: Array) -> DroopGroup:
        responses = [self.settings.responses[path] for path in ratings_kw]
        each_kw = list(ratings_kw.values())
        return DroopGroup(
            self._stiffness_kw(ratings_kw),
            headroom_kw,
            _longest_lag_s([response.lag_s for response in responses], each_kw),
            _longest_lag_s([response.second_lag_s for response in responses], each_kw),
        )

    def _with_gensets(
        self, grid: Swing, fleet: Fleet | None, units: Sequence[Array], output_kw: Array
    ) -> Swing:
        """Add the inertia and the governors of running gensets to `grid`."""
        if not fleet:
            return grid
        ratings_kw = [n * genset.unit_kw for n, genset in zip(units, fleet.gensets, strict=True)]
        by_path = dict(zip(self._genset_paths, ratings_kw, strict=True))
        return grid._replace(
            momentum_kw_s=grid.momentum_kw_s + self._momentum_kw_s(by_path),
            governors=self._governors(by_path, maximum(total(ratings_kw) - output_kw, 0)),
        )

    def _with_turbines(self, grid: Swing, turbines: Mapping[str, RunningTurbines]) -> Swing:
        """Add the inertia of running turbines, and the governors of those with water to spare."""
        if not turbines:
            return grid
        ratings_kw = {path: group.rating_kw for path, group in turbines.items()}
        responding_kw = {
            path: jnp.where(group.headroom_kw > self._time_series.tolerance_kw, ratings_kw[path], 0)
            for path, group in turbines.items()
        }
        headroom_kw = total(group.headroom_kw for group in turbines.values())
        return grid._replace(
            momentum_kw_s=grid.momentum_kw_s + self._momentum_kw_s(ratings_kw),
            turbines=self._governors(responding_kw, headroom_kw),
        )

    def _events(
        self, fleet: Fleet | None, point: OperatingPoint, units: Units, diesel_kw: Array
    ) -> tuple[list[_Event], Flows]:
        """The loss of the line or the step in load, PV or wind; then one trip for each table."""
        if point.interruptible_kw:
            kw = point.interruptible_kw(units, diesel_kw)
            loaded = point._replace(net_load_kw=point.net_load_kw + kw, interruptible_kw=None)
            events, flows = self._events(fleet, loaded, units, diesel_kw)
            events = [event._replace(loss_kw=maximum(event.loss_kw - kw, 0)) for event in events]
            return events, flows | {"loss_kw": events[0].loss_kw, "interruptible_kw": kw}
        first, turbines, flows = self._without_machines(point, diesel_kw)
        grid = self._with_turbines(first.grid, turbines)
        events = [first._replace(grid=self._with_gensets(grid, fleet, units, diesel_kw))]
        is_island = 1 - point.line.is_up if point.line else None
        if fleet and self.settings.trip:
            running_kw = fleet.rating_kw(units)
            load_share = diesel_kw / jnp.where(running_kw > 0, running_kw, 1)
            for index, genset in enumerate(fleet.gensets):
                tripped = scaled(exceeds(units[index], 0), is_island)
                lost_kw = tripped * genset.unit_kw * load_share
                others = [*units[:index], units[index] - tripped, *units[index + 1 :]]
                after_trip = self._with_gensets(grid, fleet, others, diesel_kw - lost_kw)
                events.append(_Event(after_trip, lost_kw, index))
        for index, (path, group) in enumerate(turbines.items(), len(units)):
            flows |= {f"{path}_{name}": value for name, value in group._asdict().items()}
            if self.settings.turbine_trip:
                left, lost_kw = group.after_trip(scaled(exceeds(group.units, 0), is_island))
                after_trip = self._with_turbines(first.grid, turbines | {path: left})
                after_trip = self._with_gensets(after_trip, fleet, units, diesel_kw)
                events.append(_Event(after_trip, lost_kw, index))
        return events, flows | ({"line_up": point.line.is_up} if point.line else {})

    def _is_judged(self, point: OperatingPoint) -> Array:
        """1 in a step that has load, and an event to judge."""
        has_load = exceeds(point.load_kw, self._time_series.negligible_kw)
        if point.line and not self.settings.line_loss:
            return has_load * (1 - point.line.is_up)
        return has_load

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
        if point.line:
            unmet_kw -= point.line.import_kw(diesel_kw)
        unmet_kw = maximum(unmet_kw - point.ac_stores.discharge_kw, 0)
        worst_kw = reduce(maximum, map(excess_kw, events)) + unmet_kw
        return self._is_judged(point) * exceeds(worst_kw, 1e-6, steepness_per_kw)

    def assess(
        self, fleet: Fleet | None, point: OperatingPoint, units: Units, diesel_kw: Array
    ) -> Flows:
        """The flows of the frequency check in a step with this dispatch."""
        events, flows = self._events(fleet, point, units, diesel_kw)
        deviations = [event.grid.deviation(event.loss_kw) for event in events]
        is_judged = self._is_judged(point)
        worst, tripped_genset = deviations[0], ZERO - 1
        for event, deviation in zip(events[1:], deviations[1:], strict=True):
            worst, tripped_genset = (
                maximum(worst, deviation),
                jnp.where(deviation > worst, event.tripped, tripped_genset),
            )
        rocofs_per_s = (event.grid.rocof_per_s(event.loss_kw) for event in events)
        return flows | {
            "insecure": self._is_insecure(
                events, point, diesel_kw, self._time_series.steepness_per_kw
            ),
            "deviation": is_judged * worst,
            "rocof_per_s": is_judged * reduce(maximum, rocofs_per_s),
            "trip_is_worst": exceeds(worst - deviations[0], 0),
            "tripped_genset": tripped_genset,
        }

    def secure_dispatch(
        self, fleet: Fleet, point: OperatingPoint, now: Observation, by_rule: GensetDispatch
    ) -> GensetDispatch:
        """The first secure dispatch of those below, or the rule's dispatch if none is secure.

        1. The rule's dispatch.
        2. The gensets carry the net load, so that the batteries keep their headroom, and the
           line carries no load.
        3. The same with one unit more, then with two more, and then with all units.
        """
        net_load_kw = point.net_load_kw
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
