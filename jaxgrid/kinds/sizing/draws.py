"""The data of a sizing study, and its random draws: weather, missions, failures and behaviour."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.typing import ArrayLike

from ...errors import InputError
from ...kernels.loop.lazy import Lazy, expanded
from ...kernels.plant.components.mobile import Missions
from ...kernels.plant.customers import Customers
from ...kernels.plant.time_series import TimeSeries
from ...readers.series import Series
from ..interface import RandomStreams
from ..plant.failures import FailureSampler
from ..plant.mobile import Mobile
from ..plant.site import SiteData
from ..plant.year_weights import year_start_days
from .schema import SiteUncertainty

_MAX_SHIFT_CHANGES = 50_000_000  # in all realisations together
_DAY_MINUTES = 1440

AnyArray = Array | np.ndarray | np.generic  # NumPy's, until the engine puts it on a device


class SizingData(NamedTuple):
    """The arrays that a sizing model runs on."""

    time_series: TimeSeries
    changes_so_far: AnyArray | None = None  # in each step, the packs' shift changes up to it
    day_steps: AnyArray | None = None  # 0, 1, ... for the steps of one day, if days are drawn
    baseline: dict[str, Any] | None = None  # the baseline's values as scalar arrays, by path
    year: AnyArray | None = None  # the year whose series is shown, where the years differ


class Draw(NamedTuple):
    """The draws of one realisation. They are spread over the steps only when it is simulated.

    Where each design of a batch has its own realisation, the batch is a further, last axis.
    """

    days: AnyArray | None  # the days of the time series that make the year
    missions: Missions | None  # at the start, and then at each shift change
    failures: Mapping[str, ArrayLike] | None
    customers: Customers | None = None  # in another year of a survey's behaviour

    def applied(self, data: SizingData) -> SizingData:
        """The study's data in this realisation."""
        time_series = data.time_series._replace(failure_draws=self.failures, customers=None)
        if self.days is not None:
            time_series = time_series._replace(steps=_steps_of_days(self.days, data.day_steps))
        if self.missions is not None:
            missions = _missions_by_step(self.missions, data.changes_so_far)
            time_series = time_series._replace(
                schedules=time_series.schedules | {"mobile": missions}
            )
        # A source's model runs before the time loop. It takes the drawn year if the batch shares
        # one, and otherwise the whole time series that the batch draws from.
        is_shared = jax.tree.leaves(self)[0].ndim == 1
        time_series = expanded(time_series.reordered()) if is_shared else time_series
        customers = self.customers or data.time_series.customers
        return data._replace(time_series=time_series._replace(customers=customers))


def _steps_of_days(days: Any, day_steps: Any) -> Lazy:
    length = len(day_steps)
    starts = days * length
    return Lazy(len(starts) * length, lambda step: starts[step // length] + step % length)


def _missions_by_step(missions: Missions, changes_so_far: Any) -> Missions:
    has_change = jnp.diff(changes_so_far, prepend=0) > 0

    def by_step(by_change: Array, counts: Array) -> Lazy:
        return Lazy(len(counts), lambda step: by_change[changes_so_far[step]] * counts[step])

    online, gained, lost_hours = missions
    always = jnp.ones_like(has_change)
    return Missions._make(
        [by_step(online, always), by_step(gained, has_change), by_step(lost_hours, has_change)]
    )


class DaySampler:
    """Draws years of 365 days from a time series. All series take the same days."""

    def __init__(self, table: SiteUncertainty, load: Series) -> None:
        self._table, self.steps_per_day = table, round(_DAY_MINUTES / load.step_minutes)
        if not np.isclose(self.steps_per_day * load.step_minutes, _DAY_MINUTES):
            raise InputError(f"a day is no whole number of {load.step_minutes:g}-minute steps")
        self._total_days, starts = len(load.values) // self.steps_per_day, year_start_days(load)
        self.year_starts = starts[starts + 365 <= self._total_days]
        needed_years = 2 if table.weather == "years" else 1
        if len(self.year_starts) < needed_years:
            raise InputError(
                f'"{table.weather}" needs a time series of at least {needed_years * 365} days, '
                f"but the load covers {self._total_days}"
            )

    def draw(self, random: np.random.Generator, realisations: int) -> np.ndarray:
        """The days of the time series, as [realisations, 365]."""
        dates = np.arange(365)
        if self._table.weather == "years":
            return np.resize(self.year_starts, realisations)[:, None] + dates
        blocks, window = dates // self._table.block_days, self._table.window_days
        shape = (realisations, blocks[-1] + 1)
        offsets = random.choice(self.year_starts, shape) + random.integers(
            -window, window + 1, shape
        )
        days = offsets[:, blocks] + dates
        # A day beyond an end of the time series is replaced by the same date a year further in.
        return np.where(days < 0, days + 365, np.where(days >= self._total_days, days - 365, days))


class MissionSampler:
    """Draws the missions of mobile packs. Each pack is a Markov chain over the shift changes.

    With `soc_initial`, all packs start connected. Otherwise they start as the time series ends.
    """

    def __init__(self, mobile: Mobile, times: pd.DatetimeIndex, step_minutes: float) -> None:
        self._changes, self._packs = mobile.missions, mobile.count
        self._is_cyclic = mobile.soc_initial is None
        minutes = np.array([change.minute_of_day for change in self._changes])
        self._shift_hours = np.diff(minutes, append=minutes[0] + _DAY_MINUTES) / 60
        if self._shift_hours.min() * 60 < step_minutes:
            raise InputError(f"two times are less than a step of {step_minutes:g} minutes apart")
        days = np.arange(int(len(times) * step_minutes / _DAY_MINUTES) + 2)
        start_minute = (times[0] - times[0].normalize()) / pd.Timedelta(minutes=1)
        all_minutes = (days[:, None] * _DAY_MINUTES + minutes).ravel() - start_minute
        # A change takes place at the start of the step in which its time falls.
        steps = np.floor(all_minutes / step_minutes + 1e-9)
        inside = (steps >= 0) & (steps < len(times))
        self._sequence = np.tile(np.arange(len(self._changes)), len(days))[inside]
        counts = np.searchsorted(steps[inside], np.arange(len(times)), "right")
        self.changes_so_far = counts.astype("i4")

    def draw(self, random: np.random.Generator, realisations: int) -> Missions:
        """The missions as [realisations, the start and each shift change]."""
        if realisations * len(self._sequence) > _MAX_SHIFT_CHANGES:
            raise InputError(
                f"{realisations:,} realisations of {len(self._sequence):,} mission changes are "
                f"more than the limit of {_MAX_SHIFT_CHANGES:,} in all; "
                "lower uncertainty.realisations"
            )
        shifts_away = np.zeros((realisations, self._packs), int)
        if self._is_cyclic:
            shifts_away = self._simulate(copy.deepcopy(random), shifts_away)[1]
        return self._simulate(random, shifts_away)[0]

    def _simulate(
        self, random: np.random.Generator, shifts_away: np.ndarray
    ) -> tuple[Missions, np.ndarray]:
        """The missions from a first state, and the last state: how long each pack has been away."""
        online, gained, lost_hours = np.zeros((3, len(shifts_away), len(self._sequence) + 1))
        online[:, 0] = (shifts_away == 0).sum(axis=1)
        for column, index in enumerate(self._sequence, 1):
            change, uniform = self._changes[index], random.random(shifts_away.shape)
            returning = (shifts_away > 0) & (uniform < change.return_probability)
            leaving = (shifts_away == 0) & (uniform < change.leave_probability)
            charge = np.take(change.return_charge, shifts_away - 1, mode="clip")
            shifts_away = np.where(returning, 0, shifts_away + (shifts_away > 0) + leaving)
            leavers = leaving.sum(axis=1)
            online[:, column] = (shifts_away == 0).sum(axis=1)
            gained[:, column] = np.where(returning, charge, 0).sum(axis=1) - leavers
            lost_hours[:, column] = self._shift_hours[index] / np.maximum(leavers, 1)
        return Missions._make([online, gained, lost_hours]), shifts_away


class BehaviourSampler:
    """Draws years of a survey's behaviour, on the days of each realisation's weather."""

    def __init__(self, site: SiteData, table: SiteUncertainty) -> None:
        assert site.village
        self._village, self._drawn_users = site.village, table.drawn_users
        # A search draws its fresh realisations only at its end, which is too late to refuse them.
        site.village.check_realisations(table.fresh_realisations or 1)
        # Each date takes the nearest day of the same weekday, in a year that starts on a Monday.
        day_steps = round(_DAY_MINUTES / site.load.step_minutes)
        dates = site.load.times[::day_steps]
        days = dates.day_of_year.to_numpy() - 1
        days += (dates.day_of_week.to_numpy() - days + 3) % 7 - 3
        days += 7 * (days < 0) - 7 * (days >= 365)
        self._day_rows = days[:, None] * day_steps + np.arange(day_steps)

    def draw(self, streams: RandomStreams, realisations: int, days: np.ndarray | None) -> Customers:
        days = np.tile(np.arange(365), (realisations, 1)) if days is None else days
        return self._village.draw(self._drawn_users, streams, self._day_rows, days)


def combined_sampler(
    days: DaySampler | None,
    missions: MissionSampler | None,
    failures: FailureSampler | None,
    behaviour: BehaviourSampler | None = None,
) -> Callable[[RandomStreams, int], Draw] | None:
    """The study's `StudyDefinition.draw` for these samplers, or None if there are none."""

    def draw(streams: RandomStreams, realisations: int) -> Draw:
        drawn_days = days.draw(streams("weather"), realisations).astype("i4") if days else None
        return Draw(
            drawn_days,
            missions.draw(streams("missions"), realisations) if missions else None,
            failures(streams, realisations) if failures else None,
            behaviour.draw(streams, realisations, drawn_days) if behaviour else None,
        )

    return draw if days or missions or failures or behaviour else None
