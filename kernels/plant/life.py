"""A plant's totals in each year of a life in which the load grows, stages come and parts fade.

Each year is the record, repeating, with the plant as it is when that year begins.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..economics.costs import Project
from ..economics.ledger import in_service, year_numbers
from ..loop.arithmetic import greater, ratio
from ..loop.timeloop import Layout
from .record import Record
from .roles import ZERO, Ageing, Own, scaled
from .system import System
from .totals import Totals, yearly_totals


class Condition(NamedTuple):
    """The plant in a year. What isn't named is as it was given."""

    load: Array | None  # a factor
    built: dict[str, Array]  # 0 or 1, by path
    health: dict[str, Array]  # the share of its output or capacity that is left


class Years(NamedTuple):
    """As [years, *designs]."""

    totals: Totals
    condition: Condition
    # Years of which none is harder than the hardest real one. None: all that `totals` has.
    hardest: tuple[Totals, Condition] | None = None


def in_condition(system: System, record: Record, now: Condition) -> tuple[System, Record]:
    components: dict[str, Any] = dict(system.components)
    for path, built in now.built.items():
        components[path] = replace(components[path], count=scaled(built, components[path].count))
    for path, health in now.health.items():
        components[path] = replace(components[path], health=health)
    if now.load is None:
        return replace(system, components=components), record
    peak_kw = record.peak_load_kw * greater(lax.stop_gradient(now.load), 1e-3)
    system = replace(system, components=components, load_scale=scaled(now.load, system.load_scale))
    return system, record._replace(peak_load_kw=peak_kw)


def _later(state: Ageing, yearly: Ageing, years: Array) -> Ageing:
    """A part that has worn through is replaced, and fades anew."""
    worn = state.worn + yearly.worn * years
    replaced = jnp.floor(worn * (1 + 1e-6))
    anew = yearly.faded * ratio(greater(worn - replaced, 0), yearly.worn)
    return Ageing(
        worn - replaced, jnp.where(replaced > 0, anew, state.faded + yearly.faded * years)
    )


class Lifetime:
    def __init__(
        self, system: System, project: Project, record: Record, horizon: int, shape: tuple[int, ...]
    ) -> None:
        self._system, self._project, self._record, self._shape = system, project, record, shape
        self._years = year_numbers(horizon, len(shape), record.load_kw.dtype)
        parts: Mapping[str, Any] = system.components
        self._staged = {
            p: own.install_year for p, own in parts.items() if own.install_year is not None
        }
        self._fading = {path: own for path, own in parts.items() if own.fades}

    @property
    def differs(self) -> bool:
        system = self._system
        grows = system.load_growth_rate is not None or self._record.year_factors is not None
        return bool(self._staged or self._fading or grows)

    def _load(self, years: Array) -> Array | None:
        if (rate := self._system.load_growth_rate) is not None:
            return jnp.exp((years - 1) * jnp.log1p(rate))
        factors = self._record.year_factors
        return None if factors is None else jnp.take(factors, years.astype("i4") - 1, mode="clip")

    def _condition(self, years: Array, states: Mapping[str, Ageing]) -> Condition:
        return Condition(
            self._load(years),
            {path: in_service(first, years) for path, first in self._staged.items()},
            {path: own.health_at(states[path].faded) for path, own in self._fading.items()},
        )

    def ageing(self, totals: Mapping[str, Array]) -> dict[str, Ageing]:
        """In a year with these totals."""
        hours = self._record.step_hours
        return {path: own.ageing(Own(path, totals, hours)) for path, own in self._fading.items()}

    def _aged(
        self, states: Mapping[str, Ageing], yearly: Mapping[str, Ageing], start: Array, years: Array
    ) -> dict[str, Ageing]:
        """So many `years` after year `start` begins, with no stage between."""
        return {
            path: _later(own, yearly[path], years * in_service(self._staged.get(path), start))
            for path, own in states.items()
        }

    def _run(self, now: Condition, names: Collection[str], layout: Layout) -> Totals:
        system, record = in_condition(self._system, self._record, now)
        return yearly_totals(system, record, names, self._shape, layout)[0]

    def _spread(self, tree: Any) -> Any:
        dtype = self._years.dtype
        return jax.tree.map(lambda own: jnp.broadcast_to(own, self._shape).astype(dtype), tree)

    def _first(self) -> dict[str, Ageing]:
        return self._spread(
            {p: _later(own.at_first, own.usual_ageing, ZERO) for p, own in self._fading.items()}
        )

    def every_year(self, names: Collection[str], layout: Layout) -> Years:
        def one(states: dict[str, Ageing], year: Array) -> Any:
            now = self._condition(year, states)
            totals = self._run(now, names, layout)
            states = self._aged(states, self.ageing(totals), year, jnp.ones_like(year))
            return self._spread((states, (totals, now)))

        return Years(*lax.scan(one, self._first(), self._years.ravel())[1])

    def sampled(self, runs: int, hardest: bool, names: Collection[str], layout: Layout) -> Years:
        """From about so many `runs`: one for each block of years, and one for each stage's hardest.

        A block is run in its mean condition, weighed by discounting, so what is linear is exact.
        """
        years, stages = self._years, self._starts(0)
        starts = self._starts(max(runs - len(stages) * (1 + hardest), 0))
        stops = jnp.concatenate([starts[1:], jnp.full_like(starts[:1], len(years) + 1)])

        def block(carry: Any, span: tuple[Array, Array]) -> Any:
            (states, yearly), (start, stop) = carry, span
            inside = (years >= start) & (years < stop)
            since = jnp.where(inside, years - start, 0)
            guess = self._condition(start + since, self._aged(states, yearly, start, since))
            weights = jnp.where(inside, jnp.exp(-self._project.log_rate * since), 1e-20)
            mean = jax.tree.map(
                lambda own: (own * weights).sum(axis=0) / weights.sum(axis=0), guess
            )
            built = {path: in_service(first, start) for path, first in self._staged.items()}
            totals = self._run(mean._replace(built=built), names, layout)
            # What isn't built yet keeps its guess.
            yearly = {
                path: Ageing(*map(partial(jnp.where, built.get(path, 1) > 0), own, yearly[path]))
                for path, own in self.ageing(totals).items()
            }
            each = self._condition(years, self._aged(states, yearly, start, since))
            found = jax.tree.map(
                lambda own: jnp.where(inside, own, 0) + self._spread(0.0), (totals, each)
            )
            return self._spread((self._aged(states, yearly, start, stop - start), yearly)), found

        guess = self._spread({path: own.usual_ageing for path, own in self._fading.items()})
        found = lax.scan(block, (self._first(), guess), (starts, stops))[1]
        totals, each = jax.tree.map(lambda own: own.sum(axis=0), found)
        if not hardest:
            return Years(totals, each)

        def stage(span: tuple[Array, Array]) -> Any:
            now = self._hardest(each, *span)
            return self._spread((self._run(now, names, layout), now))

        ends = jnp.concatenate([stages[1:], stops[-1:]])
        return Years(totals, each, lax.map(stage, (stages, ends)))

    def _starts(self, splits: int) -> Array:
        """The first years of the stages, and of the halves of the longest blocks, in order."""
        last = lax.stop_gradient(self._project.years)
        firsts = self._system.stage_years
        starts = [
            jnp.ones_like(last),
            *(jnp.clip(lax.stop_gradient(own), 1, last) for own in firsts),
        ]
        for _ in range(splits):
            longest, middle = jnp.zeros_like(last), jnp.ones_like(last)
            for start in starts:
                stop = reduce(jnp.minimum, (jnp.where(s > start, s, last + 1) for s in starts))
                # The error of a block grows with the cube of its length, and is discounted.
                error = (stop - start) ** 3 * jnp.exp(-self._project.log_rate * (start + stop) / 2)
                middle = jnp.where(error > longest, jnp.floor((start + stop) / 2), middle)
                longest = lax.stop_gradient(jnp.maximum(longest, error))
            starts.append(middle)
        rows = jnp.stack(jnp.broadcast_arrays(*starts))
        return jnp.sort(rows, axis=0)

    def _hardest(self, each: Condition, start: Array, stop: Array) -> Condition:
        """A stage's highest load, with each part as weak beside it as it is in any year."""
        years = self._years
        stop = jnp.maximum(jnp.minimum(stop, self._project.years + 1), start + 1)
        inside, loads = (years >= start) & (years < stop), 1 if each.load is None else each.load
        load = jnp.where(inside, loads, 0).max(axis=0)
        health = {
            path: jnp.where(inside, own * ratio(load, loads, 1), 1e9).min(axis=0)
            for path, own in each.health.items()
        }
        built = {path: in_service(first, start) for path, first in self._staged.items()}
        return Condition(None if each.load is None else load, built, health)
