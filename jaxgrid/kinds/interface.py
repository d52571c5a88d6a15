"""What a kind of study gives to the batch driver, the search and the commands."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ..charts import Item
from ..errors import InputError
from ..kernels.loop.timeloop import Layout
from ..quantities import Metric
from ..readers.timeline import Timeline
from ..scenario.numbers import Allowed, Range
from ..scenario.search import Search
from .audit import Audit

Streams = Callable[[str], np.random.Generator]  # a generator for each named source of chance


class Numbers(Mapping[str, Array]):
    """Scenario numbers by path. Rows are taken on demand, as a schedule can have thousands."""

    def __init__(
        self, shared: tuple[tuple[str, ...], Array], varied: tuple[tuple[str, ...], Array]
    ) -> None:
        self.varied = varied[0]  # the paths whose values can differ by design
        self._arrays = shared[1], varied[1]
        self._places = {
            path: (side, row)
            for side, (paths, _) in enumerate((shared, varied))
            for row, path in enumerate(paths)
        }
        self.replaced: dict[str, Array] = {}
        self.following: dict[str, str] = {}  # of those, the ones that only stand in for another

    def given(self, path: str) -> bool:
        return path in self and path not in self.following

    def changed(self, values: Mapping[str, Array]) -> "Numbers":
        other = copy.copy(self)
        other.replaced = self.replaced | dict(values)
        other.varied = tuple(path for path in self.varied if path not in values)
        other.following = {p: leader for p, leader in self.following.items() if p not in values}
        other.replaced |= {path: other[leader] for path, leader in other.following.items()}
        return other

    def follow(self, leaders: Mapping[str, str]) -> None:
        """Give each path that is left out its leader's value."""
        for path, leader in leaders.items():
            if path not in self:
                self.replaced[path], self.following[path] = self[leader], leader

    @staticmethod
    def of(values: Mapping[str, Any]) -> "Numbers":
        return Numbers((tuple(values), jnp.array(list(values.values()))), ((), jnp.zeros(0)))

    def __getitem__(self, path: str) -> Array:
        if path in self.replaced:
            return self.replaced[path]
        side, row = self._places[path]
        return self._arrays[side][row]

    def __iter__(self) -> Iterator[str]:
        return iter({**self._places, **self.replaced})

    def __len__(self) -> int:
        return len(self._places.keys() | self.replaced.keys())

    def block(self, paths: Sequence[str], shape: tuple[int, ...]) -> Array:
        """A kind's own variables as [paths, designs], taken in as few slices as can be."""
        designs = math.prod(shape)
        parts = [jnp.zeros((0, designs), self._arrays[0].dtype)]
        offsets = (
            (side, row - i) for i, (side, row) in enumerate(map(self._places.__getitem__, paths))
        )
        done = 0
        for (side, offset), run in groupby(offsets):
            count = len(list(run))
            rows = self._arrays[side][done + offset : done + offset + count]
            parts.append(jnp.broadcast_to(rows.reshape(count, -1), (count, designs)))
            done += count
        return jnp.concatenate(parts)


class Question(NamedTuple):
    """What an exact solver is asked: the scenario's numbers, and bounds on the kind's variables."""

    numbers: dict[str, float]
    bounds: dict[str, tuple[float, float]]
    search: Search

    @property
    def seconds(self) -> float:
        return self.search.exact_seconds

    def require(self, objectives: Sequence[str], limits: Sequence[str]) -> None:
        """Refuse objectives and limits other than the program's own, which are at 0."""
        search = self.search
        if search.maximize or not set(search.minimize) <= set(objectives):
            raise InputError(f"it can only minimize {' and '.join(objectives)}")
        for name, limit in search.limits.items():
            capped = name in objectives and limit.min is None
            if not capped and (name not in limits or limit.min or limit.max):
                raise InputError(f"it can't take the limit on {name}; use another algorithm")


class Exact(NamedTuple):
    designs: dict[str, np.ndarray]
    bounds: dict[str, float]  # by metric: no design has less
    proven: bool = True  # False if time ran out


class Bound(float):
    """A value that no design can beat.

    `sizes` are those at which the program reaches it. `relaxed` says how it is freer than a design.
    """

    sizes: dict[str, float]
    relaxed: list[str]

    @staticmethod
    def of(value: float, sizes: dict[str, float], relaxed: list[str]) -> "Bound":
        bound = Bound(value)
        bound.sizes, bound.relaxed = sizes, relaxed
        return bound


class Model(Protocol):
    """A study's pure functions.

    A model is hashable and holds structure only: models that are equal share compiled code.
    `numbers` has every scenario number by path, each a scalar or of the designs' `shape`.
    """

    @property
    def neutral(self) -> Mapping[str, float]:
        """Values that switch a feature off. Where all designs have one, its path is left out."""

    @property
    def declared(self) -> Mapping[str, Metric]:
        """Its metrics."""

    def metrics(
        self,
        names: tuple[str, ...],
        numbers: Numbers,
        data: Any,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> dict[str, Array]: ...

    def details(self, numbers: Numbers, data: Any, layout: Layout) -> tuple[dict[str, Array], Any]:
        """One design's metrics, and the arrays that `Case.tables` lays out."""


class Relaxation(Protocol):
    metrics: tuple[str, ...]  # that it can bound

    def least(self, weights: Mapping[str, float]) -> Bound:
        """Of the sum of metrics with these weights, none of which is negative."""


class Foreseen(NamedTuple):
    totals: dict[str, float]  # of a perfect operator, by metric
    own_rule: str
    rules: tuple[str, ...]
    model: Model  # in which the number `dispatch.rule` chooses among them


class Realised(NamedTuple):
    """One design in every realisation."""

    metrics: pd.DataFrame  # a row for each
    series: Callable[[], Iterator[pd.DataFrame]]


class View(NamedTuple):
    """One design, simulated."""

    numbers: Mapping[str, float]
    metrics: dict[str, float]
    tables: dict[str, pd.DataFrame]
    changed: Callable[[Mapping[str, float]], "View"]  # the same, with some numbers replaced
    in_year: Callable[[int], "View"]  # the same, with the series of another year
    # The named metrics of many variants of the design, whose changes are given as columns.
    variants: Callable[[Mapping[str, Any], Sequence[str]], pd.DataFrame]
    audit: Callable[[], Audit]
    # In the report of a random study, where the tables `costs` and `cash_flow` are means.
    realised: Realised | None = None
    # A pick's metrics as its front has them. Other compiled code rounds differently.
    on_front: Mapping[str, float] | None = None

    @property
    def draws(self) -> pd.DataFrame:
        """The metrics, a row for each realisation."""
        return self.realised.metrics if self.realised else pd.DataFrame([self.metrics])

    @property
    def means(self) -> dict[str, float]:
        return self.draws.mean().to_dict() | dict(self.on_front or {})


@dataclass(frozen=True)
class Case:
    """A model with its data."""

    model: Model
    data: Any  # a pytree of NumPy arrays
    timeline: Timeline | None  # with the series as read
    tables: Callable[[Any], dict[str, pd.DataFrame]]
    show: Callable[[View], list[Item]]  # what a report shows of a design
    # Design variables that no scenario key stands for, such as those of a schedule.
    variables: dict[str, tuple[Allowed, Range | float]] = field(default_factory=dict)
    # Designs that a search starts from, beside random ones. A variable left out is at its least.
    starts: tuple[dict[str, float], ...] = ()
    # Makes draws for a number of realisations: a pytree with a method `applied(data) -> data`.
    draw: Callable[[Streams, int], Any] | None = None
    realisations: int | None = None  # the default number, if the kind knows better
    # From slopes by `data`, a table of slopes by each step of each series.
    step_slopes: Callable[[Any], pd.DataFrame] | None = None
    # Where years differ: `data` for the series of one of them, and a model of about so many.
    in_year: Callable[[Any, Any], Any] | None = None
    sampled: Callable[[int], Model] | None = None
    # One step of a design, or its worst, as a frequency scenario.
    transient: Callable[[View, int | None], dict[str, Any]] | None = None
    # For metrics of rare events, their variance over their mean, for when a search has seen none.
    rarest: dict[str, float] = field(default_factory=dict)
    exact: Callable[[Question], Exact] | None = None
    relax: Callable[[Search], Relaxation] | None = None
    # Of one design's numbers. It reports the share that is done.
    foresee: Callable[[Mapping[str, float], Callable[[float], None]], Foreseen] | None = None
    equipment: Callable[[Mapping[str, Any]], list[str]] | None = None  # the kinds that are built
    schedule_by: str | None = None  # the metric by which a search chooses a schedule to write
    # Checks a design that is simulated or picked, from its view and the model's `details`.
    audit: Callable[[View, Any], Audit] | None = None


def table_of(numbers: Mapping[str, Any], name: str) -> dict[str, Any]:
    """The numbers of one scenario table, by key."""
    parts = ((path, *path.rpartition(".")) for path in numbers)
    return {key: numbers[path] for path, table, _, key in parts if table == name}
