"""A scenario's survey as a load on its steps, over the project's years and in each realisation."""

import os
import re
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from ...errors import InputError, unknown, within
from ...kernels.plant.appliances import DAY_MINUTES, DAYS
from ...kernels.plant.customers import Customers
from ...readers.files import Files
from ...readers.series import ClassSummary, Series, warn_at
from ...readers.stamps import NOMINAL_YEAR_START
from ...readers.survey import MAX_USERS, read_survey
from ...scenario.uncertainty import Distribution
from ..interface import RandomStreams
from .appliances import APPLIANCES, CLASSES, Appliances, CustomerClass
from .behaviour import minute_loads

ALL_CLASSES = "all classes"
_MAX_STEPS = 50_000_000  # in all years and realisations together
_MAX_APPLIANCE_YEARS = 2_000_000  # in all realisations together; a core takes about 20 minutes
_MAX_THREADS = 8


class _Years(NamedTuple):
    """One year of behaviour, with the users of each year of the project. The years come first."""

    load_kw: np.ndarray  # by step
    peak_kw: np.ndarray  # by step
    users: np.ndarray  # by class
    kwh: np.ndarray  # by class


def _plain(name: str) -> str:
    """A class's name without the characters that a dotted path can't hold, in any letter case."""
    return re.sub(r"[\W_]", "", name).casefold()


def _summary(users: int, minute_kw: np.ndarray, step_minutes: int) -> ClassSummary:
    days = minute_kw.reshape(DAYS, -1)
    return {
        "users": users,
        "yearly_kwh": float(minute_kw.sum() / 60),
        "minute_peak_kw": float(days.max(axis=1).mean()),
        "step_peak_kw": float(days.reshape(DAYS, -1, step_minutes).mean(axis=2).max(axis=1).mean()),
    }


class Village:
    """The users of a survey.

    Args:
        table: The scenario's `[load.appliances]`.
        files: Opens the survey, and records the warnings.
        years: The most years that the project can have.

    Attributes:
        load: The load in year 1, with a summary of each class.
        first_users: The number of users in year 1.
        year_factors: Each year's energy, as a factor on that of year 1. None if all are the same.
    """

    def __init__(self, table: Appliances, files: Files, years: int) -> None:
        self._table = table
        with within(APPLIANCES):
            self._survey = read_survey(table, files, warn_at(APPLIANCES, files))
            self._listed = self._match_classes()
            given = {index: table.classes[key] for key, index in self._listed.items()}
            self._classes = [given.get(i, CustomerClass()) for i in range(len(self._survey))]
            self._users = np.array(self._stated_users(), float)
            self._years = years if any(one.growth_rate for one in self._classes) else 1
            self._years = min(
                max(self._years, *(len(c.connected or ()) for c in self._classes)), years
            )
            users = self._users_by_year(self._users)
            self._refuse_too_much(users[None])
            summaries: list[ClassSummary] = []
            self._usual = self._simulate(users, table.seed, summaries)
            if not self._usual.kwh[0].sum() > 0:
                raise InputError("no user takes any energy in year 1")
        self._factors = self._usual.kwh.sum(axis=1) / self._usual.kwh[0].sum()
        self.year_factors = None
        if table.changing_paths():
            self.year_factors = np.take(self._factors, np.arange(years), mode="clip")
        self.first_users = int(users[0].sum())
        self.load = Series(
            self._usual.load_kw[0],
            "kW",
            table.step_minutes,
            pd.Timestamp(NOMINAL_YEAR_START),
            read_as=f"appliances of {self.first_users:,} users",
            classes=dict(zip([*self._survey, ALL_CLASSES], summaries, strict=True)),
        )

    def _match_classes(self) -> dict[str, int]:
        """The index in the survey of each class that the scenario lists."""
        names, listed = list(self._survey), dict[str, int]()
        if ALL_CLASSES in names:
            raise InputError(f"the name {ALL_CLASSES!r} is that of the total; rename that class")
        for key in self._table.classes:
            alike = [name for name in names if _plain(name) == _plain(key)]
            if key not in names and len(alike) != 1:
                raise InputError(f"classes: {unknown('class', key, names)}")
            if (index := names.index(key if key in names else alike[0])) in listed.values():
                raise InputError(f"classes: two tables mean {names[index]!r}; spell them alike")
            listed[key] = index
        return listed

    def _stated_users(self) -> list[int]:
        counts = []
        for (name, group), table in zip(self._survey.items(), self._classes, strict=True):
            if (count := group.users if table.users is None else table.users) is None:
                raise InputError(f"{name!r} has no num_users; add that, or classes.{name}.users")
            counts.append(count)
        return counts

    def _users_by_year(self, users: np.ndarray) -> np.ndarray:
        pairs = zip(self._classes, users, strict=True)
        by_year = np.stack([table.users_by_year(n, self._years) for table, n in pairs], axis=1)
        if (most := by_year[-1].sum()) > MAX_USERS:
            raise InputError(f"the classes reach {most:,.0f} users; the limit is {MAX_USERS:,}")
        return by_year.astype(int)

    def check_realisations(self, count: int) -> None:
        """Refuse so many years of behaviour if they are too much work, before any is simulated."""
        with within(APPLIANCES):
            self._refuse_too_much(
                np.broadcast_to(self._usual.users, (count, *self._usual.users.shape))
            )

    def _refuse_too_much(self, users: np.ndarray) -> None:
        """`users` is [realisations, years, classes]."""
        appliances = [len(group.appliances) for group in self._survey.values()]
        steps = len(users) * self._years * DAYS * DAY_MINUTES // self._table.step_minutes
        cure = "lower uncertainty.realisations and fresh_realisations, or " * (len(users) > 1)
        if (count := (users[:, -1] @ appliances).sum()) > _MAX_APPLIANCE_YEARS:
            raise InputError(
                f"{count:,} years of single appliances would be simulated, and the limit is "
                f"{_MAX_APPLIANCE_YEARS:,}; {cure}take fewer users and raise load.scale"
            )
        if steps > _MAX_STEPS:
            raise InputError(
                f"the years in which the users differ have {steps:,} steps in all, and the limit "
                f"is {_MAX_STEPS:,}; {cure}raise step_minutes"
            )

    def _simulate(
        self, users: np.ndarray, seed: int, summaries: list[ClassSummary] | None = None
    ) -> _Years:
        """Simulate these users. `summaries` gets those of year 1: each class, and then all."""
        step_minutes, load_kw, peak_kw = self._table.step_minutes, [], []
        kwh = np.zeros(users.shape)
        for year, loads in enumerate(minute_loads(self._survey, users, seed)):
            total_kw = np.zeros(DAYS * DAY_MINUTES)
            for index, minute_kw in enumerate(loads):
                total_kw += minute_kw
                kwh[year, index] = minute_kw.sum() / 60
                if summaries is not None and not year:
                    summaries.append(_summary(int(users[0, index]), minute_kw, step_minutes))
            if summaries is not None and not year:
                summaries.append(_summary(int(users[0].sum()), total_kw, step_minutes))
            load_kw.append(total_kw.reshape(-1, step_minutes).mean(axis=1))
            peak_kw.append(total_kw.reshape(-1, step_minutes).max(axis=1))
        return _Years(np.array(load_kw), np.array(peak_kw), users, kwh)

    def _customers(self, years: _Years, rows: np.ndarray | slice) -> Customers:
        listed = list(self._listed.values())
        series = (kw[:, rows] / self._factors[:, None] for kw in (years.load_kw, years.peak_kw))
        shares = years.kwh / np.maximum(years.kwh.sum(axis=1, keepdims=True), 1e-30)
        by_class = (
            a[:, listed].astype(float).ravel() if listed else None for a in (years.users, shares)
        )
        return Customers._make([*(kw.ravel() for kw in series), *by_class])

    @property
    def pays_project_tariff(self) -> bool:
        """Whether any user's tariff is the project's, or follows it."""
        pairs = zip(self._classes, self._usual.users[-1], strict=True)
        return any(users and table.tariff_per_kwh is None for table, users in pairs)

    @property
    def customers(self) -> Customers:
        """The classes in the year of behaviour that `seed` gives."""
        customers = self._customers(self._usual, slice(None))
        return customers._replace(load_kw=None) if self.year_factors is None else customers

    def draw(
        self,
        drawn_users: Mapping[str, Distribution],
        streams: RandomStreams,
        day_rows: np.ndarray,
        days: np.ndarray,
    ) -> Customers:
        """Simulate another year of behaviour for each realisation, along a first axis.

        Args:
            drawn_users: The distributions of the numbers of users, by the name of a class.
            streams: The random generators.
            day_rows: For each day of the time series, its steps in a year of behaviour.
            days: The days of the time series that are simulated, as [realisations, 365].
        """
        users = np.tile(self._users, (len(days), 1))
        for key, index in self._listed.items():
            if distribution := drawn_users.get(key):
                draws = distribution.sample(streams(f"{CLASSES}.{key}.users"), len(days))
                draws *= users[:, index] if distribution.relative else 1
                users[:, index] = np.maximum(draws.round(), 0)
        with within(APPLIANCES):
            by_year = np.array(list(map(self._users_by_year, users)))
            self._refuse_too_much(by_year)
        seeds = streams(f"{APPLIANCES} {self._table.seed}").integers(2**63, size=len(days))

        def realisation(number: int) -> Customers:
            years = self._simulate(by_year[number], int(seeds[number]))
            return self._customers(years, day_rows[days[number]].ravel())

        first = realisation(0)
        with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS)) as pool:
            others = list(pool.map(realisation, range(1, len(days))))
        return jax.tree.map(lambda *arrays: np.stack(arrays), first, *others)
