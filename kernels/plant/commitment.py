"""Which gensets run: as many as it takes in their order, or the best of all sets of them."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, product
from operator import mul
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..loop.arithmetic import greater, ratio, sloped, smooth
from .diesel import Genset
from .record import Record
from .roles import total

COMMITMENTS = ("thriftiest", "smallest", "in_order")
_SETS_A_ROUND = 2  # of the loop over them: the quickest on a CPU
Units = tuple[Array, ...]  # that run, of each genset


class Need(NamedTuple):
    firm_kw: Array  # the rating that must run
    demand_kw: Array  # the output that it is likely to give
    held: Sequence[Array | None]  # the units that may not stop
    before: Units
    available: Sequence[Array | None]  # None: all


Chosen = tuple[
    tuple[str, ...], Array | None
]  # commitments by name, and the place of the one in force
Commitment = Callable[[Need], Units]


def rating_kw(gensets: Sequence[Genset], units: Sequence[Array | None]) -> Array:
    return total(n * own.unit_kw for own, n in zip(gensets, units, strict=True) if n is not None)


def has_a_choice(name: str, curves: Sequence[bool]) -> bool:
    """Of gensets that each have a fuel curve or a line. On one line, the fewest burn least."""
    return name != "in_order" and (len(curves) > 1 or (name == "thriftiest" and any(curves)))


def commitment(name: str, gensets: Mapping[str, Genset], record: Record) -> Commitment:
    listed = list(gensets.values())
    curves = [any(share for share, _ in own.curve.bends) for own in listed]
    if has_a_choice(name, curves) and sum(own.most_units for own in listed) > 1:
        return _Best(gensets, record, thriftiest=name == "thriftiest")

    def in_order(need: Need) -> Units:
        left_kw, units = need.firm_kw - rating_kw(listed, need.held), []
        for genset, held, available in zip(listed, need.held, need.available, strict=True):
            more = genset.units_for(left_kw, held, available)
            left_kw -= more * genset.unit_kw
            units.append(more if held is None else more + held)
        return tuple(units)

    return in_order


class _Best:
    """Tries every set in a loop. Of equals it takes the fewest units, then the first by name."""

    def __init__(self, gensets: Mapping[str, Genset], record: Record, thriftiest: bool) -> None:
        self._gensets, self._thriftiest = list(gensets.values()), thriftiest
        by_name = np.argsort(list(gensets))
        sets = sorted(
            product(*(range(own.most_units + 1) for own in self._gensets)),
            key=lambda units: (sum(units), [-units[i] for i in by_name]),
        )
        self._rounds = -(-len(sets) // _SETS_A_ROUND)
        self._rounds += self._rounds % 64 == 0  # or a GPU's kernel would take them for designs
        sets += sets[-1:] * (self._rounds * _SETS_A_ROUND - len(sets))
        self._sets = np.array(sets, record.load_kw.dtype)
        # A set is known by a number, with a digit for each genset.
        self._places = [1, *accumulate((own.most_units + 1 for own in self._gensets[:-1]), mul)]
        self._sizes = lax.stop_gradient(
            [jnp.minimum(own.size, own.most_units) for own in self._gensets]
        )
        codes = np.column_stack([self._sets @ self._places, self._sets])
        self._codes = codes.reshape(self._rounds, _SETS_A_ROUND, -1)
        self._knots = sorted({share for own in self._gensets for share, _ in own.curve.bends})
        table = lax.stop_gradient(self._constants(record.tolerance_kw))
        self._table = table.reshape(self._rounds, _SETS_A_ROUND, *table.shape[1:])
        self._window_kw = 2 / 3 / record.steepness_per_kw  # centred as a count's ramp is

    def _constants(self, tolerance_kw: Array) -> Array:
        """[sets, constants, *designs]: the most that each carries, and what its score takes."""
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
            rows += [ratio(1, rating), least]
            rows.append(cost(lambda own: own.curve.idle - total(s * b for s, b in own.curve.bends)))
            rows += [cost(lambda own, k=k: dict(own.curve.bends).get(k, 0)) for k in self._knots]  # type: ignore[misc]
        else:  # of ratings within 0.01%, the one that is cheaper at full load
            one = jnp.ones_like(tolerance_kw)
            full = ratio(cost(lambda own: own.curve.litres_per_hour(one, one)), rating)
            rows.append(rating * (1 + 1e-4 * ratio(full, full.max(axis=0))))
        return jnp.stack(jnp.broadcast_arrays(*rows), axis=1)

    def _score(self, row: Sequence[Array], demand_kw: Array) -> Array:
        if not self._thriftiest:
            return row[0]
        per_kw, least, cost, *bends = row
        share = jnp.maximum(demand_kw * per_kw, least)
        for knot, bend in zip(self._knots, bends, strict=True):
            cost += bend * (jnp.maximum(share, knot) if knot else share)
        return cost

    def _best(self, need: Need) -> Units:
        firm_kw, demand_kw, held, before, available = lax.stop_gradient(need)
        dtype, timed = self._table.dtype, any(own is not None for own in held)
        rounding = 32 * float(jnp.finfo(dtype).eps)
        codes = jnp.asarray(self._codes, dtype)
        # Where a start binds a unit, an equal that is running already is the better.
        stopped = [jnp.where(own > 0, 0, 2 * rounding).astype(dtype) for own in before] * timed

        def consider(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            place, least, chosen = carry
            rows = (lax.dynamic_index_in_dim(own, place, 0, False) for own in (self._table, codes))
            for (most_kw, *row), (code, *units) in zip(*rows, strict=True):
                score, able = self._score(row, demand_kw), most_kw >= firm_kw
                if timed:
                    score *= 1 + total(map(mul, units, stopped))
                for own, fewest, most in zip(units, held, available, strict=True):
                    able = able if fewest is None else able & (own >= fewest)
                    able = able if most is None else able & (own <= most)
                better = able & (score < least)
                least = jnp.where(better, score * (1 - rounding), least)
                chosen = jnp.where(better, code, chosen)
            return place + 1, least, chosen

        sizes = (
            size if own is None else own for size, own in zip(self._sizes, available, strict=True)
        )
        every = total(map(mul, self._places, sizes))
        shape = jnp.broadcast_shapes(self._table.shape[3:], firm_kw.shape, before[0].shape)
        first: Any = (
            np.int32(0),
            jnp.full(shape, math.inf, dtype),
            jnp.broadcast_to(every, shape),
        )
        code = lax.while_loop(lambda carry: carry[0] < len(codes), consider, first)[2]
        units = []
        for place in self._places[:0:-1]:
            units.append(jnp.floor((code + 0.5) * (1 / place)))
            code -= units[-1] * place
        return code, *units[::-1]

    def __call__(self, need: Need) -> Units:
        units = self._best(need)
        if not smooth():
            return units
        # The slope is the trend: the change from the set that a somewhat lower need would take.
        width_kw = self._window_kw
        lower = self._best(Need(need[0] - width_kw, need[1] - width_kw, *need[2:]))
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
