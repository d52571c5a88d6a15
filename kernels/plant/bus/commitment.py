"""Unit commitment: which gensets run in a step. No commitment looks ahead.

- "in_order": as many units as are needed, in the order of the scenario's tables.
- "smallest": the set of units with the least rating; of equals, the cheapest at full load.
- "thriftiest": the set that supplies the expected output at the least cost of fuel.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import accumulate, product
from operator import mul
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ...loop.arithmetic import is_smoothing, maximum, ratio
from ...loop.thresholds import Thresholds, tabulated
from ...loop.types import Batch
from ..flows import ZERO, total
from ..roles import Generator
from ..time_series import TimeSeries
from .switching import Switch

COMMITMENTS = ("thriftiest", "smallest", "in_order")
_MOST_UNROLLED_SETS = 16  # more would take too long to compile, so a loop tries them
_SETS_PER_ITERATION = 2  # of that loop: the fastest on a CPU

Units = tuple[Array, ...]  # a number of units for each genset table


class Requirement(NamedTuple):
    """The conditions for a commitment. The sequences have an entry for each genset table."""

    rating_kw: Array  # that must run
    expected_kw: Array  # the likely output
    must_run: Sequence[Array | None]  # the units that may not stop yet. None: no minimum run time.
    previous_units: Units  # that ran in the previous step
    available: Sequence[Array | None]  # the units that can run. None: all.


class CommitmentSettings(NamedTuple):
    """The commitments that a study uses."""

    names: tuple[str, ...]
    selected: Array | None = None  # the index of the one in force, where there are several
    tabulate: bool = False  # whether a step may run a loop whose length is known only at run time


class Commitment(Protocol):
    """A way to choose the units that run."""

    def units(self, need: Requirement) -> Units:
        """The units for this requirement."""

    def switch(self, need: Requirement, units: Units, window_kw: Array) -> Switch:
        """The first change from `units`, if the need falls by up to about `window_kw`."""


def rating_kw(gensets: Sequence[Generator], units: Sequence[Array | None]) -> Array:
    """The total rating of so many units of each genset. None counts as 0."""
    return total(
        n * genset.unit_kw for genset, n in zip(gensets, units, strict=True) if n is not None
    )


def has_a_choice(name: str, has_curve: Sequence[bool]) -> bool:
    """Whether a commitment has to compare sets of units.

    `has_curve` says for each genset table whether its fuel curve is more than one straight line.
    For identical units on a straight line, the fewest units always burn least.
    """
    return name != "in_order" and (len(has_curve) > 1 or (name == "thriftiest" and any(has_curve)))


def commitment(
    name: str, by_path: Mapping[str, Generator], time_series: TimeSeries, tabulate: bool
) -> Commitment:
    """Build one of `COMMITMENTS` for these gensets."""
    gensets = list(by_path.values())
    has_curve = [any(share for share, _ in genset.fuel_curve.segments) for genset in gensets]
    if has_a_choice(name, has_curve) and sum(genset.most_units for genset in gensets) > 1:
        return _BestSet(by_path, time_series, name == "thriftiest", tabulate)
    return _InOrder(gensets, time_series.tolerance_kw)


class _InOrder(NamedTuple):
    """A commitment that takes as many units as are needed from each genset table in turn."""

    gensets: Sequence[Generator]
    tolerance_kw: Array

    def units(self, need: Requirement) -> Units:
        missing_kw, units = need.rating_kw - rating_kw(self.gensets, need.must_run), []
        for genset, must_run, most in zip(self.gensets, need.must_run, need.available, strict=True):
            more = genset.units_for(missing_kw, must_run, most)
            missing_kw -= more * genset.unit_kw
            units.append(more if must_run is None else more + must_run)
        return tuple(units)

    def switch(self, need: Requirement, units: Units, window_kw: Array) -> Switch:
        """The unit that was taken last stops."""
        lower_units: Units = ()
        unit_kw = ZERO  # of that unit
        rows = zip(self.gensets, lax.stop_gradient(units), need.must_run, strict=True)
        for genset, count, must_run in reversed(list(rows)):
            stops = count > (0 if must_run is None else must_run)
            if lower_units:
                stops &= unit_kw == 0
            unit_kw = jnp.where(stops, genset.unit_kw, unit_kw)
            lower_units = jnp.where(stops, count - 1, count), *lower_units
        if len(units) == 1:  # the same in every step, which saves a division there
            unit_kw = self.gensets[0].unit_kw
        margin_kw = need.rating_kw - rating_kw(self.gensets, lower_units)
        return Switch(lower_units, margin_kw, maximum(unit_kw, self.tolerance_kw))


def _extra_litres_per_kwh(load_share: float, genset: Generator) -> Batch:
    """By how much the genset's fuel curve becomes steeper at this share of its rating."""
    return dict(genset.fuel_curve.segments).get(load_share, 0)


def _intercept_litres_per_kw_hour(genset: Generator) -> Batch:
    """The constant term, if each ramp of the fuel curve is written as max(output, its start)."""
    curve = genset.fuel_curve
    return curve.idle_litres_per_kw_hour - total(share * extra for share, extra in curve.segments)


class _Candidate(NamedTuple):
    """The best of the sets that have been tried so far."""

    score: Array  # lower is better
    code: Array


class _BestSet:
    """A commitment that tries every set of units.

    A set is identified by its code: a number with one digit for each genset table, which is the
    number of running units. Of sets with equal scores, the one with the fewest units wins, and then
    the first by name.
    """

    def __init__(
        self,
        by_path: Mapping[str, Generator],
        time_series: TimeSeries,
        thriftiest: bool,
        tabulate: bool,
    ) -> None:
        self._gensets = gensets = list(by_path.values())
        self._thriftiest = thriftiest
        by_name = np.argsort(list(by_path))
        sets = sorted(
            product(*(range(genset.most_units + 1) for genset in gensets)),
            key=lambda units: (sum(units), [-units[i] for i in by_name]),
        )
        self._sets = np.array(sets, time_series.load_kw.dtype)
        self._digit_values = [1, *accumulate((g.most_units + 1 for g in gensets[:-1]), mul)]
        self._codes = (self._sets @ self._digit_values).astype(self._sets.dtype)
        self._installed = lax.stop_gradient(
            [jnp.minimum(genset.installed_units, genset.most_units) for genset in gensets]
        )
        self._breakpoints = sorted({share for g in gensets for share, _ in g.fuel_curve.segments})
        self._rounding = 32 * float(jnp.finfo(self._sets.dtype).eps)
        self._table = lax.stop_gradient(self._constants(time_series.tolerance_kw))
        # All that a step reads is made here, before the time loop.
        is_unrolled = len(sets) <= _MOST_UNROLLED_SETS
        self._rows = [list(row) for row in self._table] if is_unrolled else None
        self._blocks = () if is_unrolled else self._in_blocks()
        is_shared = self._table.ndim == 2  # all designs have the same gensets
        self._thresholds = self._tabulated() if tabulate and is_shared and not is_unrolled else None

    def _constants(self, tolerance_kw: Array) -> Array:
        """A table of [sets, constants, *designs]: a set's rating, then those of `_score`."""
        gensets = self._gensets
        numbers = [
            (g.installed_units, g.unit_kw, g.fuel_price, g.min_load, g.fuel_curve) for g in gensets
        ]
        rank = max(map(np.ndim, jax.tree.leaves(numbers)))
        columns = [column.reshape(-1, *[1] * rank) for column in self._sets.T]
        pairs = list(zip(columns, gensets, strict=True))

        def fuel_cost(litres_per_kw: Callable[[Generator], Batch]) -> Array:
            return total(n * (g.unit_kw * g.fuel_price * litres_per_kw(g)) for n, g in pairs)

        set_kw = total(n * genset.unit_kw for n, genset in pairs)
        missing_units = total(maximum(n - genset.installed_units, 0) for n, genset in pairs)
        rows = [jnp.where(missing_units > 0, -jnp.inf, set_kw + tolerance_kw)]
        if self._thriftiest:
            min_load = jnp.zeros_like(set_kw)
            for n, genset in pairs:
                if genset.min_load is not None:
                    min_load = maximum(min_load, (n > 0) * genset.min_load)
            rows.append(fuel_cost(_intercept_litres_per_kw_hour))
            for share in self._breakpoints:
                cost_per_kwh = ratio(fuel_cost(partial(_extra_litres_per_kwh, share)), set_kw)
                rows += [set_kw * jnp.maximum(min_load, share), cost_per_kwh]
        else:  # of ratings within 0.01%, the one that is cheaper at full load wins
            one = jnp.ones_like(tolerance_kw)
            full_load = ratio(fuel_cost(lambda g: g.fuel_curve.litres_per_hour(one, one)), set_kw)
            rows.append(set_kw * (1 + 1e-4 * ratio(full_load, full_load.max(axis=0))))
        return jnp.stack(jnp.broadcast_arrays(*rows), axis=1)

    @staticmethod
    def _score(constants: Sequence[Array], expected_kw: Array) -> Array:
        """A constant, plus a ramp that begins at each breakpoint of the fuel curves."""
        score, *ramps = constants
        for start_kw, cost_per_kwh in zip(ramps[::2], ramps[1::2], strict=True):
            score += cost_per_kwh * jnp.maximum(expected_kw, start_kw)
        return score

    def _better(
        self,
        best: _Candidate,
        need: Requirement,
        row: Sequence[Array],
        code: ArrayLike,
        units: Sequence[Array | int],
    ) -> _Candidate:
        """The better of `best` and one more set. Python integers as `units` save operations."""
        score, is_allowed = self._score(row[1:], need.expected_kw), row[0] >= need.rating_kw
        # With minimum run times, a tie between gensets goes to the one that is already running.
        has_minimum_run = any(must_run is not None for must_run in need.must_run)
        start_penalties = []
        for genset, count, must_run, previous, available in zip(
            self._gensets, units, need.must_run, need.previous_units, need.available, strict=True
        ):
            is_static = isinstance(count, int)
            if must_run is not None and not (is_static and count == genset.most_units):
                is_allowed &= count >= must_run
            if is_static and not count:
                continue
            if available is not None:
                is_allowed &= count <= available
            if has_minimum_run:
                penalty = 2 * self._rounding * count
                start_penalties.append(jnp.where(previous > 0, 0, penalty).astype(score.dtype))
        if start_penalties:
            score += score * total(start_penalties)
        is_better = is_allowed & (score < best.score)
        return _Candidate(
            jnp.where(is_better, score * (1 - self._rounding), best.score),
            jnp.where(is_better, code, best.code),
        )

    def _in_blocks(self) -> tuple[Array | np.ndarray, ...]:
        """The table, and each set's code and units, as [iterations, sets of an iteration, ...]."""
        iterations = -(-len(self._sets) // _SETS_PER_ITERATION)
        iterations += iterations % 64 == 0  # or the GPU kernel would take this axis for designs
        rows = np.minimum(np.arange(iterations * _SETS_PER_ITERATION), len(self._sets) - 1)
        rows = rows.reshape(iterations, _SETS_PER_ITERATION)
        return self._table[rows], np.column_stack([self._codes, self._sets])[rows]

    def _tabulated(self) -> Thresholds:
        """The best set for every power, where the required rating equals the expected output."""
        set_kw, *constants = self._table.T

        def best_code(kw: Array) -> Array:
            scores = jnp.where(set_kw >= kw, self._score(constants, kw), jnp.inf)
            first_best = jnp.argmax(scores * (1 - self._rounding) <= scores.min())
            all_units = total(map(mul, self._digit_values, self._installed))
            return jnp.where(kw > set_kw.max(), all_units, jnp.asarray(self._codes)[first_best])

        return tabulated(best_code, jnp.concatenate([set_kw, *constants[1::2]]))

    def _best_code(self, need: Requirement, by_thresholds: bool) -> Array:
        shape = jnp.broadcast_shapes(self._table.shape[2:], *map(jnp.shape, jax.tree.leaves(need)))
        if by_thresholds and self._thresholds:
            return self._thresholds.at(jnp.broadcast_to(need.rating_kw, shape))
        # If no set is large enough, all available units run.
        pairs = zip(self._installed, need.available, strict=True)
        all_units = total(
            map(mul, self._digit_values, (installed if n is None else n for installed, n in pairs))
        )
        best = _Candidate(
            jnp.full(shape, math.inf, self._sets.dtype), jnp.broadcast_to(all_units, shape)
        )
        if self._rows is not None:
            for row, code, units in zip(self._rows, self._codes, self._sets, strict=True):
                constants = row if code else row[:2]  # the empty set has no fuel curve
                best = self._better(best, need, constants, code, units.astype(int).tolist())
            return best.code

        def try_block(carry: tuple[ArrayLike, _Candidate]) -> tuple[ArrayLike, _Candidate]:
            iteration, best = carry
            blocks = (lax.dynamic_index_in_dim(t, iteration, 0, False) for t in self._blocks)
            for row, (code, *units) in zip(*blocks, strict=True):
                best = self._better(best, need, list(row), code, units)
            return iteration + 1, best

        iterations = len(self._blocks[1])
        initial: tuple[ArrayLike, _Candidate] = np.int32(0), best
        return lax.while_loop(lambda carry: jnp.less(carry[0], iterations), try_block, initial)[
            1
        ].code

    def _best_units(self, need: Requirement, by_thresholds: bool) -> Units:
        code, digits = self._best_code(lax.stop_gradient(need), by_thresholds), []
        for digit_value in self._digit_values[:0:-1]:
            digits.append(jnp.floor((code + 0.5) * (1 / digit_value)))
            code -= digits[-1] * digit_value
        return code, *digits[::-1]

    def _by_thresholds(self, need: Requirement) -> bool:
        one_power_decides = need.expected_kw is need.rating_kw or not self._thriftiest
        return one_power_decides and all(
            limit is None for limit in (*need.must_run, *need.available)
        )

    def units(self, need: Requirement) -> Units:
        units = self._best_units(need, self._by_thresholds(need))
        return self._with_derivatives_of_limits(units, need) if is_smoothing() else units

    def _with_derivatives_of_limits(self, units: Units, need: Requirement) -> Units:
        """Give `units` the derivatives of the units that must run, and of those available."""
        falls_short = need.rating_kw > rating_kw(self._gensets, units)
        result = []
        for count, must_run, available in zip(units, need.must_run, need.available, strict=True):
            if must_run is not None:
                count += must_run - lax.stop_gradient(must_run)
            if available is not None:
                count += jnp.where(falls_short, available - lax.stop_gradient(available), 0)
            result.append(count)
        return tuple(result)

    def switch(self, need: Requirement, units: Units, window_kw: Array) -> Switch:
        """The change to the best set for a somewhat lower need."""
        lower_need = need._replace(
            rating_kw=need.rating_kw - window_kw, expected_kw=need.expected_kw - window_kw
        )
        lower_units = self._best_units(lower_need, self._by_thresholds(need))
        lower_kw = rating_kw(self._gensets, lower_units)
        # If the lower set is large enough, its cost at the expected output has ruled it out.
        deciding_kw = jnp.where(need.rating_kw > lower_kw, need.rating_kw, need.expected_kw)
        return Switch(lower_units, deciding_kw - lower_kw, None)
