"""A year of one appliance's use by the minute, after the method of RAMP (Lombardi et al. 2019).

docs/models/appliances.md describes the method. The days of a few users are simulated side by side.
A run only notes its changes of power, as whole numbers, so that sums are exact in any order. Every
shape is fixed: one compilation serves all surveys, and memory does not depend on the users.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

DAYS, DAY_MINUTES = 365, 1440
MAX_WINDOWS = MAX_CYCLES = 3
MAX_RUNS = 1020  # of one appliance in a day, with the runs that are drawn again
_BLOCK_USERS = 2
_LANES = _BLOCK_USERS * DAYS  # the days of use that are simulated side by side
_MAX_MISSES = 50  # runs in a row that touch no duty cycle's window, after which a day ends
_DAY_DRAWS = 24
_GAPS_AT_ONCE = 4
_MINUTE_BITS = 11
_I32, _F32 = jnp.int32, jnp.float32


class Appliance(NamedTuple):
    """One row of a survey. Times are int32 minutes, and powers are float32 in the caller's unit."""

    units: Array
    power: Array  # of one unit, as [days]
    use_chance: Array  # as [days]; 0 on the days of the week on which it is not used
    minutes: Array  # of use in a day
    minutes_spread: Array
    shortest_run: Array
    windows: Array  # as [windows, start and end], in the order of time; unused ones come first
    window_shifts: Array  # the most by which each window's ends move
    together: Array  # whether all units switch together
    flat: Array  # whether all units are on throughout the windows
    power_spread: Array
    preference: Array  # the user's daily choice with which it runs. 0: any.
    choices: Array  # among which the user chooses
    cycles: Array  # the number of duty cycles
    repeats: Array  # whether a duty cycle repeats through a run
    cycle_power: Array  # as [cycles, parts]
    cycle_minutes: Array  # as [cycles, parts]
    cycle_spread: Array  # as [cycles]
    cycle_windows: Array  # as [cycles, 2, start and end]


class _Day(NamedTuple):
    """The draws that hold for a whole day, with the lanes on the last axis."""

    starts: Array  # of the windows
    ends: Array
    minutes: Array  # 0 on a day without use
    cycle_power: Array
    cycle_minutes: Array


class _Runs(NamedTuple):
    """The state of the loop that adds one run to each lane."""

    number: Array
    gaps: Array  # the free spans of the windows, packed, as [gaps, lanes]
    free_starts: Array  # the number of minutes at which a run could start
    minutes_left: Array
    misses: Array
    changes: Array


def no_changes() -> Array:
    """The changes of power in each minute of each day, and at its end, before any use."""
    return jnp.asarray(np.zeros(DAYS * (DAY_MINUTES + 1), np.int32))


def power_by_minute(changes: Array) -> np.ndarray:
    """The power as [days, minutes], in the unit of `Appliance.power`."""
    by_day = np.asarray(changes).reshape(DAYS, -1)[:, :DAY_MINUTES]
    return np.cumsum(by_day, axis=1, dtype=np.int32)


def _mixed(bits: Array) -> Array:
    """The last step of MurmurHash3, after which every bit depends on all bits of the input."""
    bits = (bits ^ bits >> 16) * np.uint32(0x85EBCA6B)
    bits = (bits ^ bits >> 13) * np.uint32(0xC2B2AE35)
    return bits ^ bits >> 16


def _uniform(key: Array, position: Array | np.ndarray) -> Array:
    """The number from 0 to 1 at a position in each lane's random sequence.

    `key` is [2, lanes], from JAX's generator. That generator would take most of the time here.
    """
    bits = _mixed(_mixed(key[0] + position.astype(np.uint32) * np.uint32(0x9E3779B9)) ^ key[1])
    return (bits >> 8).astype(_I32).astype(_F32) * 2.0**-24


def _whole(values: Array) -> Array:
    return jnp.floor(values).astype(_I32)


def _around_1(uniform: Array, spread: Array) -> Array:
    return 1 + spread * (2 * uniform - 1)


def _draw_day(appliance: Appliance, key: Array, choice: Array, is_user: Array) -> _Day:
    uniform = _uniform(key, np.arange(_DAY_DRAWS)[:, None])
    used, time, time_limit, shifts, powers, lengths, swaps = jnp.split(
        uniform, [1, 2, 3, 9, 15, 21]
    )
    shifts, powers, lengths = (draws.reshape(3, 2, _LANES) for draws in (shifts, powers, lengths))

    most = appliance.window_shifts[:, None, None]
    moved = appliance.windows[..., None] + _whole(shifts * (2 * most + 1)) - most
    starts, ends = jnp.clip(moved, 0, DAY_MINUTES).swapaxes(0, 1)
    # A minute that two windows share belongs to the earlier one.
    taken = jnp.stack([0 * ends[0], ends[0], jnp.maximum(ends[0], ends[1])])
    starts = jnp.maximum(starts, taken)
    ends = jnp.maximum(ends, starts)

    limit = _whole(appliance.minutes * _around_1(time_limit[0], appliance.minutes_spread))
    minutes = _whole(appliance.minutes + time[0] * (limit - appliance.minutes) + 0.5)
    minutes = jnp.maximum(minutes, appliance.shortest_run)
    minutes = jnp.minimum(minutes, 99 * (ends - starts).sum(axis=0, dtype=_I32) // 100)
    is_chosen = (appliance.preference == 0) | (
        appliance.preference
        == jnp.minimum(_whole(choice * appliance.choices) + 1, appliance.choices)
    )
    is_used = is_user & is_chosen & (used[0] < jnp.tile(appliance.use_chance, _BLOCK_USERS))

    cycle_power = appliance.cycle_power[..., None] * _around_1(powers, appliance.power_spread)
    factors = _around_1(lengths, appliance.cycle_spread[:, None, None])
    cycle_minutes = _whole(appliance.cycle_minutes[..., None] * factors)
    swapped = (appliance.cycles == MAX_CYCLES) & (swaps[:, None] < 0.5)
    return _Day(
        starts,
        jnp.where(is_used, ends, starts),
        jnp.where(is_used, minutes, 0),
        jnp.where(swapped, cycle_power[:, ::-1], cycle_power),
        jnp.where(swapped, cycle_minutes[:, ::-1], cycle_minutes),
    )


def _changed(changes: Array, minutes: Array, by: Array) -> Array:
    """Add changes of power. `minutes` and `by` have the lanes on their last axis."""
    day_starts = np.tile(np.arange(DAYS, dtype=np.int32) * (DAY_MINUTES + 1), _BLOCK_USERS)
    return changes.at[(day_starts + minutes).ravel()].add(by.ravel(), mode="promise_in_bounds")


def _packed(start: Array, end: Array) -> Array:
    return start << _MINUTE_BITS | end


def _unpacked(gap: Array) -> tuple[Array, Array]:
    return gap >> _MINUTE_BITS, gap & (2**_MINUTE_BITS - 1)


def _starts_in(gap: Array, shortest_run: Array) -> Array:
    start, end = _unpacked(gap)
    return jnp.maximum(end - start - shortest_run + 1, 0)


def _find_start(runs: _Runs, rank: Array, shortest_run: Array) -> tuple[Array, Array]:
    """The gap that has the free start of this `rank`, and that start's rank within the gap."""

    def skip_gaps(group: Array, place: Array) -> Array:
        # `place` packs a gap's index with a rank. A lane moves on while its rank is beyond the gap.
        first = group * _GAPS_AT_ONCE
        at, left = _unpacked(place)
        moves = at == first
        for gap in lax.dynamic_slice_in_dim(runs.gaps, first, _GAPS_AT_ONCE):
            starts = _starts_in(gap, shortest_run)
            moves &= left >= starts
            at, left = at + moves, left - moves * starts
        return _packed(at, left)

    groups = (MAX_WINDOWS + runs.number - 1) // _GAPS_AT_ONCE + 1
    return _unpacked(lax.fori_loop(_I32(0), groups, skip_gaps, rank))


def _units_on(appliance: Appliance, uniform: Array, in_peak: Array) -> Array:
    units = appliance.units.astype(_F32)

    def drawn() -> Array:
        normal = 2**0.5 * lax.erf_inv(jnp.maximum(2 * uniform - 1, -0.999999))
        at_peak = jnp.ceil(units / 2 + units / 4 * normal)
        return jnp.clip(
            jnp.where(in_peak, at_peak, jnp.floor(uniform * (units - 0.5)) + 1), 1, units
        )

    return lax.cond(appliance.together | (units == 1), lambda: jnp.full(_LANES, units), drawn)


def _cycle_of_run(
    appliance: Appliance, day: _Day, start: Array, end: Array
) -> tuple[Array, Array, Array]:
    """Whether a run touches a duty cycle's window, and the first such cycle's powers and times."""
    found, power, minutes = jnp.zeros(_LANES, bool), day.cycle_power[0], day.cycle_minutes[0]
    for cycle in reversed(range(MAX_CYCLES)):
        touches = jnp.zeros(_LANES, bool)
        for first, last in appliance.cycle_windows[cycle]:
            touches |= (last > first) & (start <= last) & (end > first)
        power = jnp.where(touches, day.cycle_power[cycle], power)
        minutes = jnp.where(touches, day.cycle_minutes[cycle], minutes)
        found |= touches
    return found, power, minutes


def _with_second_parts(
    changes: Array, start: Array, end: Array, step: Array, minutes: Array
) -> Array:
    """Add a `step` of power during each second part of a duty cycle whose parts have `minutes`."""
    period = jnp.maximum(minutes[0] + minutes[1], 1)

    def add_period(number: Array, changes: Array) -> Array:
        first = start + number * period
        changes = _changed(changes, jnp.minimum(first + minutes[0], end), step)
        return _changed(changes, jnp.minimum(first + period, end), -step)

    periods = jnp.where(step != 0, jnp.ceil((end - start).astype(_F32) / period), 0).max()
    return lax.fori_loop(_I32(0), periods.astype(_I32), add_period, changes)


def _is_open(runs: _Runs) -> Array:
    return (runs.minutes_left > 0) & (runs.free_starts > 0) & (runs.misses < _MAX_MISSES)


def _add_run(appliance: Appliance, day: _Day, peak: Array, key: Array, runs: _Runs) -> _Runs:
    where, how_long, how_many, how_strong = (
        _uniform(key, _DAY_DRAWS + 4 * runs.number + draw) for draw in range(4)
    )
    shortest, lanes, is_open = appliance.shortest_run, np.arange(_LANES), _is_open(runs)
    rank = jnp.minimum(_whole(where * runs.free_starts), runs.free_starts - 1)
    index, offset = _find_start(runs, jnp.maximum(rank, 0), shortest)
    index = jnp.where(is_open, index, 0)
    gap = runs.gaps.at[index, lanes].get(mode="promise_in_bounds")
    gap_start, gap_end = _unpacked(gap)
    start = jnp.where(is_open, gap_start + offset, 0)
    longest = jnp.maximum(jnp.minimum(gap_end - start, day.minutes), shortest)
    length = shortest + _whole(how_long * (longest - shortest))

    def with_duty_cycle() -> tuple[Array, Array, Array]:
        found, power, minutes = _cycle_of_run(appliance, day, start, start + length)
        once = jnp.clip(minutes[0] + minutes[1], 1, length)
        return jnp.where(found, jnp.where(appliance.repeats, length, once), 0), power, minutes

    def steady() -> tuple[Array, Array, Array]:
        factor = _around_1(how_strong, appliance.power_spread)
        power = jnp.tile(appliance.power, _BLOCK_USERS) * factor
        return length, jnp.broadcast_to(power, (2, _LANES)), jnp.ones((2, _LANES), _I32)

    minutes, unit_power, cycle_minutes = lax.cond(appliance.cycles > 0, with_duty_cycle, steady)
    counts = is_open & (minutes > 0)
    end = start + jnp.where(counts, jnp.minimum(minutes, runs.minutes_left), 0)
    units = _units_on(appliance, how_many, (start < peak[1]) & (end > peak[0]))
    power, later_power = _whole(units * unit_power + 0.5)
    changes = _changed(_changed(runs.changes, start, power), end, -power)

    before = jnp.where(counts, _packed(gap_start, start), gap)
    after = jnp.where(counts, _packed(end, gap_end), 0)
    gained = _starts_in(before, shortest) + _starts_in(after, shortest) - _starts_in(gap, shortest)
    return _Runs(
        runs.number + 1,
        runs.gaps.at[index, lanes].set(before).at[MAX_WINDOWS + runs.number].set(after),
        runs.free_starts + gained,
        runs.minutes_left - (end - start),
        jnp.where(counts, 0, runs.misses + 1),
        _with_second_parts(changes, start, end, later_power - power, cycle_minutes),
    )


def add_use(changes: Array, appliance: Appliance, seeds: Array, users: Array, peak: Array) -> Array:
    """Add a year of some users' use of one appliance to `changes`.

    Args:
        changes: From `no_changes` or an earlier call.
        appliance: The appliance.
        seeds: Two keys as uint32 [2, 2]: that of the appliance, and that of its class of users.
        users: The first user, and the one after the last. No user's draws depend on these two.
        peak: The first minute of the peak period, and the one after its last.
    """
    appliance_key, class_key = jax.random.wrap_key_data(seeds, impl="threefry2x32")

    def add_block(block: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        changes, gaps = carry
        user = block * _BLOCK_USERS + np.arange(_LANES, dtype=np.int32) // DAYS
        key = jax.random.bits(jax.random.fold_in(appliance_key, block), (2, _LANES), jnp.uint32)
        choice = jax.random.uniform(jax.random.fold_in(class_key, block), (_LANES,), _F32)
        is_user = (user >= users[0]) & (user < users[1])
        day = _draw_day(appliance, key, choice, is_user)

        all_on = _whole(appliance.units * jnp.tile(appliance.power, _BLOCK_USERS) + 0.5)
        flat = jnp.broadcast_to(jnp.where(appliance.flat, all_on, 0), day.starts.shape)
        changes = _changed(changes, jnp.stack([day.starts, day.ends]), jnp.stack([flat, -flat]))

        windows = _packed(day.starts, day.ends)
        runs = _Runs(
            number=_I32(0),
            gaps=gaps.at[:MAX_WINDOWS].set(windows),  # no lane reaches the rows of an earlier block
            free_starts=_starts_in(windows, appliance.shortest_run).sum(axis=0, dtype=_I32),
            minutes_left=jnp.where(appliance.flat, 0, day.minutes),
            misses=jnp.zeros(_LANES, _I32),
            changes=changes,
        )
        runs = lax.while_loop(
            lambda runs: _is_open(runs).any() & (runs.number < MAX_RUNS),
            partial(_add_run, appliance, day, peak, key),
            runs,
        )
        return runs.changes, runs.gaps

    gaps = jnp.zeros((MAX_RUNS + _GAPS_AT_ONCE, _LANES), _I32)
    blocks = users[0] // _BLOCK_USERS, (users[1] + _BLOCK_USERS - 1) // _BLOCK_USERS
    return lax.fori_loop(*blocks, add_block, (changes, gaps))[0]
