"""A year of a village's behaviour: the load of each class of users, by the minute."""

import zlib
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import jax
import numpy as np
from jax import Array

from ...cache.executables import CachedJit, cached_jit
from ...kernels.plant import appliances as kernel
from ...kernels.plant.appliances import DAY_MINUTES, DAYS, Appliance
from ...readers.survey import Survey, SurveyRow, UserClass, Window

_PEAK_SPREAD = 0.15  # of the peak period's half length, as a share of its time of day
_IS_WEEKEND = np.arange(DAYS) % 7 >= 5  # the year starts on a Monday


@cache
def _compiled_use() -> CachedJit[Array]:
    # XLA's older emitters make this code twice as fast on a CPU. JAX 0.11 no longer has them.
    options = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
    return cached_jit(
        kernel.add_use, "appliance use", options | {"xla_cpu_prefer_vector_width": 512}
    )


def _padded(rows: Sequence[object], shape: tuple[int, ...], dtype: type) -> np.ndarray:
    array: np.ndarray = np.zeros(shape, dtype)
    if rows:
        array[: len(rows)] = rows
    return array


def _appliance(row: SurveyRow, choices: int, unit_watts: float) -> Appliance:
    unused: list[Window] = [(0, 0)] * (kernel.MAX_WINDOWS - len(row.windows))
    windows = np.array([*unused, *row.windows], np.int32)
    on_day = (~_IS_WEEKEND, _IS_WEEKEND, np.ones(DAYS))[row.days]
    cycles = row.cycles
    # These stay NumPy arrays until the compiled code is called.
    fields: dict[str, Any] = dict(
        units=np.int32(row.units),
        power=np.broadcast_to(np.divide(row.watts, unit_watts), DAYS).astype(np.float32),
        use_chance=(row.use_chance * on_day).astype(np.float32),
        minutes=np.int32(row.minutes),
        minutes_spread=np.float32(row.minutes_spread),
        shortest_run=np.int32(row.shortest_run),
        windows=windows,
        window_shifts=(row.window_spread * np.diff(windows)[:, 0]).astype(np.int32),
        together=np.bool_(row.together),
        flat=np.bool_(row.flat),
        power_spread=np.float32(row.power_spread),
        preference=np.int32(row.preference),
        choices=np.int32(choices),
        cycles=np.int32(len(cycles)),
        repeats=np.bool_(row.repeats),
        cycle_power=_padded([np.divide(c.watts, unit_watts) for c in cycles], (3, 2), np.float32),
        cycle_minutes=_padded([c.minutes for c in cycles], (3, 2), np.int32),
        cycle_spread=_padded([c.spread for c in cycles], (3,), np.float32),
        cycle_windows=_padded(
            [_padded(c.windows, (2, 2), np.int32) for c in cycles], (3, 2, 2), np.int32
        ),
    )
    return Appliance(**fields)


def peak_period(survey: Survey, users: Sequence[int], random: np.random.Generator) -> np.ndarray:
    """Draw the period's start and end, around the minutes in which the most power could be on."""
    possible_watts = np.zeros(DAY_MINUTES)
    for group, count in zip(survey.values(), users, strict=True):
        for row in group.appliances:
            is_open = np.zeros(DAY_MINUTES, bool)
            for start, end in row.windows:
                is_open[start:end] = True
            possible_watts += is_open * (count * row.units * np.mean(row.watts))
    minutes = np.flatnonzero(np.isclose(possible_watts, possible_watts.max(), rtol=1e-9))
    centre = random.normal(minutes.mean(), np.ptp(minutes) / 3)
    half = abs(centre * random.normal(0, _PEAK_SPREAD))
    return np.round([centre - half, centre + half]).astype(np.int32)


def _key(*entropy: int) -> np.ndarray:
    return np.random.SeedSequence(entropy).generate_state(2)


class _ClassLoad:
    """The load of one class, to which users are added."""

    def __init__(self, name: str, group: UserClass, most_users: int, seed: int) -> None:
        rows = {i: row for i, row in enumerate(group.appliances) if row.units and row.minutes}
        most_watts = sum(
            row.units * max(*row.watts, 0, *(max(c.watts) for c in row.cycles))
            for row in rows.values()
        )
        # The finest unit in which the class fits int32, with room for the spread of power.
        self._unit_watts = 2.0 ** np.ceil(np.log2(max(most_watts * most_users, 1)) - 29)
        stream = zlib.crc32(name.encode())  # so that no class depends on the others
        self._appliances = [
            (
                _appliance(row, group.choices, self._unit_watts),
                np.stack([_key(seed, stream, 1 + index), _key(seed, stream, 0)]),
            )
            for index, row in rows.items()
        ]
        self._changes, self._users = kernel.no_changes(), 0

    def grow_to(self, users: int, peak: np.ndarray) -> None:
        """Start to simulate the new users. The call does not wait for the result."""
        added = np.array([self._users, users], np.int32)
        for appliance, seeds in self._appliances if users > self._users else ():
            self._changes = _compiled_use()(self._changes, appliance, seeds, added, peak)
        self._users = users

    def kw(self) -> np.ndarray:
        return kernel.power_by_minute(self._changes).ravel() * (self._unit_watts / 1000)


def minute_loads(survey: Survey, users: np.ndarray, seed: int) -> Iterator[Iterator[np.ndarray]]:
    """For each year of a project, yield each class's load in kW in every minute of 365 days.

    A user behaves alike in all years, so only the new users of each year are simulated.

    Args:
        survey: The classes.
        users: The number of users as [years, classes]. It never falls.
        seed: The seed of the behaviour.
    """
    peak = peak_period(survey, users[-1].tolist(), np.random.default_rng(seed))
    loads = [
        _ClassLoad(name, group, int(most), seed)
        for (name, group), most in zip(survey.items(), users[-1], strict=True)
    ]
    for counts in users:
        for load, count in zip(loads, counts, strict=True):
            load.grow_to(count, peak)
        yield (load.kw() for load in loads)
