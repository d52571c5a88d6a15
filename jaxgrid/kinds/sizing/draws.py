"""What is random in a sizing study: the packs' missions, failures, and the year's days."""

import copy
from itertools import starmap
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ...errors import InputError
from ...kernels.loop.lazy import Lazy, expanded
from ...kernels.plant.mobile import Missions
from ...kernels.plant.record import Record
from ...readers.series import Series
from ..interface import Streams
from ..plant.mobile import Mobile
from .dates import anniversaries
from .schema import SiteUncertainty

_MOST_CHANGES = 50_000_000


class Data(NamedTuple):
    """A sizing study's data. `latest` counts, for each simulated step, the changes so far."""

    record: Record
    latest: Any = None
    day_steps: Any = None  # 0, 1, ... for the steps of one day
    baseline: Any = None  # its values, by path
    year: Any = None  # whose steps are shown, where they differ


class Draw(NamedTuple):
    """Compact, and spread over the steps only when a realisation's turn comes.

    Where each lane has a realisation of its own, the lanes are a further, last axis.
    """

    days: Any  # of the record
    missions: Missions | None  # at the start, then at each change
    failures: Any

    def applied(self, data: Data) -> Data:
        record = data.record._replace(failures=self.failures)
        if self.days is not None:
            length = len(data.day_steps)
            starts = self.days * length
            steps = Lazy(len(starts) * length, lambda t: starts[t // length] + t % length)
            record = record._replace(steps=steps)
        if self.missions is not None:
            online, gained, lost = self.missions
            changing = jnp.diff(data.latest, prepend=0) > 0

            def spread(rows: Array, counted: Array) -> Lazy:
                return Lazy(len(counted), lambda t: rows[data.latest[t]] * counted[t])

            columns = (online, jnp.ones_like(changing)), (gained, changing), (lost, changing)
            record = record._replace(
                plans=record.plans | {"mobile": Missions._make(starmap(spread, columns))}
            )
        # A source's model runs before the loop: on the one year, or on what all lanes draw from.
        alike = jax.tree.leaves(self)[0].ndim == 1
        return data._replace(record=expanded(record.taken()) if alike else record)


class Days:
    """Years of 365 days, taken from a record. All series take the same days."""

    def __init__(self, table: SiteUncertainty, load: Series) -> None:
        self.table, self.steps_a_day = table, round(1440 / load.step_minutes)
        if not np.isclose(self.steps_a_day * load.step_minutes, 1440):
            raise InputError(f"a day is no whole number of {load.step_minutes:g}-minute steps")
        self.total, starts = len(load.values) // self.steps_a_day, anniversaries(load)
        self.starts = starts[starts + 365 <= self.total]
        needed = 2 if table.weather == "years" else 1
        if len(self.starts) < needed:
            raise InputError(
                f'"{table.weather}" needs a record of at least {needed * 365} days, '
                f"but the load covers {self.total}"
            )

    def draw(self, random: np.random.Generator, count: int) -> np.ndarray:
        days = np.arange(365)
        if self.table.weather == "years":
            return np.resize(self.starts, count)[:, None] + days
        blocks, window = days // self.table.block_days, self.table.window_days
        shape = (count, blocks[-1] + 1)
        shifts = random.choice(self.starts, shape) + random.integers(-window, window + 1, shape)
        # A block that would leave the record goes round to the same season of its other end.
        found = shifts[:, blocks] + days
        return np.where(found < 0, found + 365, np.where(found >= self.total, found - 365, found))


class Rota:
    """When packs change, and each pack's Markov chain.

    With a first charge given, all start online. Otherwise they start as the record leaves them.
    """

    def __init__(self, mobile: Mobile, times: pd.DatetimeIndex, step: float) -> None:
        self.changes = changes = mobile.missions
        self.packs, self.repeating = mobile.count, mobile.soc_initial is None
        first = (times[0] - times[0].normalize()) / pd.Timedelta(minutes=1)
        clock = np.array([change.minute for change in changes])
        self.period_hours = np.diff(clock, append=clock[0] + 1440) / 60
        if self.period_hours.min() * 60 < step:
            raise InputError(f"two times are less than a step of {step:g} minutes apart")
        days = np.arange(int(len(times) * step / 1440) + 2)
        # A change takes place at the start of the step in which its time falls.
        steps = np.floor(((days[:, None] * 1440 + clock).ravel() - first) / step + 1e-9)
        inside = (steps >= 0) & (steps < len(times))
        self.order = np.tile(np.arange(len(changes)), len(days))[inside]
        self.latest = np.searchsorted(steps[inside], np.arange(len(times)), "right").astype("i4")

    def draw(self, random: np.random.Generator, count: int) -> Missions:
        if count * len(self.order) > _MOST_CHANGES:
            raise InputError(
                f"{count:,} realisations of {len(self.order):,} mission changes are more than the "
                f"limit of {_MOST_CHANGES:,} in all; lower uncertainty.realisations"
            )
        periods_out = np.zeros((count, self.packs), int)
        if self.repeating:
            periods_out = self._follow(copy.deepcopy(random), periods_out)[1]
        return self._follow(random, periods_out)[0]

    def _follow(
        self, random: np.random.Generator, periods_out: np.ndarray
    ) -> tuple[Missions, np.ndarray]:
        found = np.zeros((3, len(periods_out), len(self.order) + 1))
        found[0, :, 0] = (periods_out == 0).sum(axis=1)
        for place, which in enumerate(self.order, 1):
            change, luck = self.changes[which], random.random(periods_out.shape)
            back = (periods_out > 0) & (luck < change.return_probability)
            leaving = (periods_out == 0) & (luck < change.leave_probability)
            charge = np.take(change.return_charge, periods_out - 1, mode="clip")
            periods_out = np.where(back, 0, periods_out + (periods_out > 0) + leaving)
            leavers = leaving.sum(axis=1)
            found[0, :, place] = (periods_out == 0).sum(axis=1)
            found[1, :, place] = (charge * back).sum(axis=1) - leavers
            found[2, :, place] = self.period_hours[which] / np.maximum(leavers, 1)
        return Missions._make(found), periods_out


def drawer(days: Days | None, rota: Rota | None, failures: Any) -> Any:
    """The `Case.draw` for these sources, or None if there are none."""

    def draw(streams: Streams, count: int) -> Draw:
        return Draw(
            days.draw(streams("weather"), count).astype("i4") if days else None,
            rota.draw(streams("missions"), count) if rota else None,
            failures and failures(streams, count),
        )

    return draw if days or rota or failures else None
