"""Which gensets run: as many as it takes in their order, or the best of all sets of them."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import accumulate, product
from operator import mul
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..loop.arithmetic import greater, ratio, sloped, smooth
from ..loop.thresholds import Thresholds, tabulated
from .diesel import Genset
from .record import Record
from .roles import total

COMMITMENTS = ("thriftiest", "smallest", "in_order")
_MOST_UNROLLED_SETS = 16  # more would take too long to compile, so a loop tries them
_SETS_A_ROUND = 2  # of that loop: the quickest on a CPU
Units = tuple[Array, ...]  # that run, of each genset


class Need(NamedTuple):
    firm_kw: Array  # the rating that must run
    demand_kw: Array  # the output that it is likely to give
    held: Sequence[Array | None]  # the units that may not stop
    before: Units
    available: Sequence[Array | None]  # None: all


class Chosen(NamedTuple):
    """The commitments that a study can use."""

    names: tuple[str, ...]
    place: Array | None = None  # of the one in force, where there are several
    tabulate: bool = False  # whether a step may run a loop whose length is not known in advance


Commitment = Callable[[Need], Units]


def rating_kw(gensets: Sequence[Genset], units: Sequence[Array | None]) -> Array:
    return total(n * own.unit_kw for own, n in zip(gensets, units, strict=True) if n is not None)


def has_a_choice(name: str, curves: Sequence[bool]) -> bool:
    """Of gensets that each have a fuel curve or a line. On one line, the fewest burn least."""
    return name != "in_order" and (len(curves) > 1 or (name == "thriftiest" and any(curves)))


def commitment(
    name: str, gensets: Mapping[str, Genset], record: Record, tabulate: bool
) -> Commitment:
    listed = list(gensets.values())
    curves = [any(share for share, _ in own.curve.bends) for own in listed]
    if has_a_choice(name, curves) and sum(own.most_units for own in listed) > 1:
        return _Best(gensets, record, name == "thriftiest", tabulate)

    def in_order(need: Need) -> Units:
        left_kw, units = need.firm_kw - rating_kw(listed, need.held), []
        for genset, held, available in zip(listed, need.held, need.available, strict=True):
            more = genset.units_for(left_kw, held, available)
            left_kw -= more * genset.unit_kw
            units.append(more if held is None else more + held)
        return tuple(units)

    return in_order


def _extra_litres_per_kwh(load_share: float, genset: Genset) -> Any:
    """By how much the genset's fuel curve becomes steeper at this share of its rating."""
    return dict(genset.curve.bends).get(load_share, 0)


class _Leader(NamedTuple):
    """The best of the sets that were tried so far."""

    score: Array
    code: Array


class _Best:
    """Tries every set. Of equals it takes the fewest units, then the first by name."""

    def __init__(
        self, gensets: Mapping[str, Genset], record: Record, thriftiest: bool, tabulate: bool
    ) -> None:
        self._gensets, self._thriftiest = list(gensets.values()), thriftiest
        by_name = np.argsort(list(gensets))
        sets = sorted(
            product(*(range(own.most_units + 1) for own in self._gensets)),
            key=lambda units: (sum(units), [-units[i] for i in by_name]),
        )
        self._sets = np.array(sets, record.load_kw.dtype)
        # A set is known by its code: a number with a digit for each genset.
        self._places = [1, *accumulate((own.most_units + 1 for own in self._gensets[:-1]), mul)]
        self._codes = (self._sets @ self._places).astype(self._sets.dtype)
        self._sizes = lax.stop_gradient(
            [jnp.minimum(own.size, own.most_units) for own in self._gensets]
        )
        self._knots = sorted({share for own in self._gensets for share, _ in own.curve.bends})
        self._rounding = 32 * float(jnp.finfo(self._sets.dtype).eps)
        self._table = lax.stop_gradient(self._constants(record.tolerance_kw))
        self._window_kw = 2 / 3 / record.steepness_per_kw  # centred as a count's ramp is
        # All that a step reads is made here, before the time loop.
        self._unrolled = len(sets) <= _MOST_UNROLLED_SETS
        self._rows = [list(row) for row in self._table] if self._unrolled else self._in_rounds()
        tabulate &= self._table.ndim == 2 and not self._unrolled  # if all designs share the table
        self._thresholds = self._tabulated() if tabulate else None

    def _constants(self, tolerance_kw: Array) -> Array:
        """[sets, constants, *designs]: the most that each set carries, then those of its score."""
        gensets = self._gensets
        numbers: list[Any] = [
            (own.size, own.unit_kw, own.fuel_price, own.min_load) for own in gensets
        ]
        numbers += [(own.curve.idle, *dict(own.curve.bends).values()) for own in gensets]
        rank = max(np.ndim(number) for group in numbers for number in group)
        columns = [column.reshape(-1, *[1] * rank) for column in self._sets.T]
        pairs = list(zip(columns, gensets, strict=True))

        def cost(per_kw: Callable[[Genset], Array]) -> Array:
            return total(n * (own.unit_kw * own.fuel_price * per_kw(own)) for n, own in pairs)

        rating = total(n * own.unit_kw for n, own in pairs)
        missing = total(greater(n - own.size, 0) for n, own in pairs)
        rows = [jnp.where(missing > 0, -jnp.inf, rating + tolerance_kw)]
        if self._thriftiest:
            least = jnp.zeros_like(rating)
            for n, own in pairs:
                least = least if own.min_load is None else greater(least, (n > 0) * own.min_load)
            rows.append(cost(lambda own: own.curve.idle - total(s * b for s, b in own.curve.bends)))
            for knot in self._knots:
                cost_per_kwh = ratio(cost(partial(_extra_litres_per_kwh, knot)), rating)
                rows += [rating * jnp.maximum(least, knot), cost_per_kwh]
        else:  # of ratings within 0.01%, the one that is cheaper at full load
            one = jnp.ones_like(tolerance_kw)
            full = ratio(cost(lambda own: own.curve.litres_per_hour(one, one)), rating)
            rows.append(rating * (1 + 1e-4 * ratio(full, full.max(axis=0))))
        return jnp.stack(jnp.broadcast_arrays(*rows), axis=1)

    @staticmethod
    def _score(constants: Sequence[Array], demand_kw: Array) -> Array:
        """A constant, and for each knot of the fuel curves a ramp that begins at that output."""
        score, *ramps = constants
        for knot_kw, cost_per_kwh in zip(ramps[::2], ramps[1::2], strict=True):
            score += cost_per_kwh * jnp.maximum(demand_kw, knot_kw)
        return score

    def _challenged(
        self, leader: _Leader, need: Need, row: Sequence[Array], code: Any, units: Sequence[Any]
    ) -> _Leader:
        """The better of `leader` and one more set. Plain numbers as `units` save operations."""
        score, able = self._score(row[1:], need.demand_kw), row[0] >= need.firm_kw
        # With minimum run times, a tie between gensets goes to the one that is already running.
        stopped, binding = [], any(held is not None for held in need.held)
        each = zip(self._gensets, units, need.held, need.before, need.available, strict=True)
        for genset, count, held, before, available in each:
            known = isinstance(count, int)
            if held is not None and not (known and count == genset.most_units):
                able &= count >= held
            if known and not count:
                continue
            if available is not None:
                able &= count <= available
            if binding:
                penalty = 2 * self._rounding * count
                stopped.append(jnp.where(before > 0, 0, penalty).astype(score.dtype))
        if stopped:
            score += score * total(stopped)
        better = able & (score < leader.score)
        return _Leader(
            jnp.where(better, score * (1 - self._rounding), leader.score),
            jnp.where(better, code, leader.code),
        )

    def _in_rounds(self) -> Any:
        """The table, and each set's code and units, as [rounds, sets of a round, ...]."""
        rounds = -(-len(self._sets) // _SETS_A_ROUND)
        rounds += rounds % 64 == 0  # or a GPU's kernel would take the rounds for designs
        rows = np.minimum(np.arange(rounds * _SETS_A_ROUND), len(self._sets) - 1)
        rows = rows.reshape(rounds, _SETS_A_ROUND)
        return self._table[rows], np.column_stack([self._codes, self._sets])[rows]

    def _tabulated(self) -> Thresholds:
        """The best set for every power, where the rating that is needed equals the output."""
        most_kw, *constants = self._table.T

        def best_code(kw: Array) -> Array:
            scores = jnp.where(most_kw >= kw, self._score(constants, kw), jnp.inf)
            first = jnp.argmax(scores * (1 - self._rounding) <= scores.min())
            every = total(map(mul, self._places, self._sizes))
            return jnp.where(kw > most_kw.max(), every, jnp.asarray(self._codes)[first])

        return tabulated(best_code, jnp.concatenate([most_kw, *constants[1::2]]))

    def _best_code(self, need: Need, by_thresholds: bool) -> Array:
        shape = jnp.broadcast_shapes(self._table.shape[2:], *map(jnp.shape, jax.tree.leaves(need)))
        if by_thresholds and self._thresholds:
            return self._thresholds.at(jnp.broadcast_to(need.firm_kw, shape))
        pairs = zip(self._sizes, need.available, strict=True)
        every = total(map(mul, self._places, (size if n is None else n for size, n in pairs)))
        leader = _Leader(
            jnp.full(shape, math.inf, self._sets.dtype), jnp.broadcast_to(every, shape)
        )
        if self._unrolled:
            for row, code, units in zip(self._rows, self._codes, self._sets, strict=True):
                constants = row if code else row[:2]  # the empty set has no fuel curve
                leader = self._challenged(leader, need, constants, code, units.astype(int).tolist())
            return leader.code

        def one_round(carry: tuple[Array, _Leader]) -> tuple[Array, _Leader]:
            place, leader = carry
            rows = (lax.dynamic_index_in_dim(table, place, 0, False) for table in self._rows)
            for row, (code, *units) in zip(*rows, strict=True):
                leader = self._challenged(leader, need, list(row), code, units)
            return place + 1, leader

        first: Any = np.int32(0), leader
        return lax.while_loop(lambda carry: carry[0] < len(self._rows[1]), one_round, first)[1].code

    def _best(self, need: Need, by_thresholds: bool) -> Units:
        code, units = self._best_code(lax.stop_gradient(need), by_thresholds), []
        for place in self._places[:0:-1]:
            units.append(jnp.floor((code + 0.5) * (1 / place)))
            code -= units[-1] * place
        return code, *units[::-1]

    def __call__(self, need: Need) -> Units:
        by_thresholds = (need.demand_kw is need.firm_kw or not self._thriftiest) and all(
            limit is None for limit in (*need.held, *need.available)
        )
        units = self._best(need, by_thresholds)
        if not smooth():
            return units
        # The slope is the trend: the change from the set that a somewhat lower need would take.
        width_kw = self._window_kw
        lower = self._best(Need(need[0] - width_kw, need[1] - width_kw, *need[2:]), by_thresholds)
        beyond_kw = need.firm_kw - rating_kw(self._gensets, lower)
        short = need.firm_kw > rating_kw(self._gensets, units)
        found = []
        for own, other, held, available in zip(
            units, lower, need.held, need.available, strict=True
        ):
            own = sloped(own, beyond_kw, (own - other) * (1 / width_kw))
            if held is not None:
                own += held - lax.stop_gradient(held)
            if available is not None:
                own += jnp.where(short, available - lax.stop_gradient(available), 0)
            found.append(own)
        return tuple(found)
