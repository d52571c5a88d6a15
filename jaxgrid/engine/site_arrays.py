"""One site of `[sites]`, reduced to the numbers and arrays that its simulations need.

A site is loaded as a scenario like any other. So all that loading derives, such as the sun's
position, a default tilt, the tolerances and the random draws, is the site's.
"""

import hashlib
import pickle
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
import pandas as pd

from ..errors import Notice
from ..kernels.loop.types import PyTree
from ..kinds.audit import Audit
from ..kinds.interface import Model, SimulatedDesign
from ..quantities import Quantity
from ..scenario.numbers import Range
from ..scenario.search import Limit
from .evaluator import Evaluator
from .program import Inputs
from .realisations import Draws, UncertainNumber

Coordinates = tuple[float | None, float | None]  # latitude and longitude, in degrees
_Part = TypeVar("_Part")

_LARGEST_EXACT = 2**24  # of the whole numbers that a float32 holds


@dataclass(frozen=True)
class Structure:
    """All of a site that shapes compiled code. Sites of one structure run in one batch."""

    model: Model
    paths: tuple[str, ...]  # of the numbers that have a value or a range
    whole: frozenset[str]  # the paths of the whole numbers
    leaders: tuple[tuple[str, str], ...]
    uncertain: tuple[UncertainNumber, ...]
    shapes: tuple[Hashable, ...]  # of the arrays, each with its place among them
    limited: tuple[tuple[str, bool, bool], ...]  # each limited metric: no min? no max?
    dtype: np.dtype
    random: bool
    with_sampled_years: Callable[[int], Model] | None = field(compare=False)
    schema: Callable[[str], Quantity | None] = field(compare=False)  # declares a path
    has_user_code: bool = field(compare=False)


class SiteSummary(NamedTuple):
    """The facts by which a user can see that a site's files were understood."""

    steps: int
    step_minutes: float
    yearly_kwh: float
    peak_kw: float
    zone: str


class Auditor(NamedTuple):
    """The parts of a site's `StudyDefinition` that audit a simulated design."""

    tables: Callable[[Any], dict[str, pd.DataFrame]]
    audit: Callable[[SimulatedDesign, Any], Audit]
    in_year: Callable[[Any, Any], Any] | None


@dataclass(frozen=True)
class Site:
    """A loaded site. It holds no scenario and no file, so a thousand take little memory."""

    structure: Structure
    numbers: np.ndarray  # the value of each of `structure.paths`, or NaN for a range
    ranges: dict[str, Range]
    open_ends: tuple[tuple[str, str], ...]  # each path and "min" or "max" that the user could move
    limits: dict[str, Limit]
    inputs: Inputs  # as NumPy arrays, in the study's precision
    fresh_draws: Draws | None
    summary: SiteSummary
    auditor: Auditor
    rare_event_dispersion: Mapping[str, float]
    coordinates: Coordinates  # of the weather
    hashes: dict[str, str]  # of its files, by name
    warnings: list[Notice]

    @staticmethod
    def of(evaluator: Evaluator, coordinates: Coordinates) -> "Site":
        """Take a site from its loaded study, with that study's sets of draws."""
        space, definition, scenario = evaluator.space, evaluator.definition, evaluator.scenario

        def in_precision(leaf: np.ndarray) -> np.ndarray:
            return np.array(leaf, evaluator.dtype if leaf.dtype.kind == "f" else None)

        inputs = Inputs(definition.data, evaluator.realisations.study_draws)
        inputs, fresh_draws = jax.tree.map(in_precision, (inputs, evaluator.fresh_draws))
        paths = tuple(path for path in space.allowed if path in space.numbers)
        limits = scenario.search.limits
        structure = Structure(
            definition.model,
            paths,
            frozenset(path for path in paths if space.allowed[path].whole),
            tuple(scenario.default_sources().items()),
            evaluator.realisations.uncertain,
            _shapes((inputs, fresh_draws)),
            tuple((name, x.min is None, x.max is None) for name, x in limits.items()),
            evaluator.dtype,
            evaluator.realisations.random,
            definition.with_sampled_years,
            type(scenario).declaration,
            bool(definition.user_code.functions),
        )
        assert definition.timeline is not None and definition.audit is not None
        load = definition.timeline.series["load.power"]
        yearly_kwh, peak_kw = float(load.values.mean() * 8760), float(load.values.max())
        zone = definition.timeline.zone
        return Site(
            structure,
            np.array([np.nan if p in space.ranges else space.numbers[p] for p in paths], float),
            space.ranges,
            tuple(
                (path, end)
                for path, span in space.ranges.items()
                for end in ("min", "max")
                if span.min < span.max and space.can_widen(path, getattr(span, end))
            ),
            limits,
            inputs,
            fresh_draws,
            SiteSummary(len(load.values), load.step_minutes, yearly_kwh, peak_kw, zone or ""),
            Auditor(definition.tables, definition.audit, definition.in_year),
            definition.rare_event_dispersion,
            coordinates,
            {name: evaluator.hashes[name] for name in evaluator.files.source()["files"]},
            list(evaluator.warnings),
        )

    def number(self, path: str) -> float:
        """Return a fixed number, or NaN if the site has none at this path."""
        paths = self.structure.paths
        return float(self.numbers[paths.index(path)]) if path in paths else np.nan

    def numbers_of(self, design: Mapping[str, float]) -> dict[str, float]:
        """Return all numbers by path, with a design's values in place of the ranges."""
        return dict(zip(self.structure.paths, self.numbers.tolist(), strict=True)) | dict(design)

    def span(self, path: str) -> Range:
        """Return a number's range. That of a fixed number holds only its value."""
        return self.ranges.get(path) or Range(self.number(path), self.number(path))


def _digest(array: np.ndarray) -> Hashable:
    return array.shape, array.dtype.str, hashlib.sha256(array.tobytes()).digest()


def _shapes(arrays: PyTree) -> tuple[Hashable, ...]:
    """Describe the arrays. A batch holds only floats, so huge integers must be equal in it."""
    leaves, tree = jax.tree.flatten(arrays)
    return str(tree), *(
        _digest(leaf)
        if leaf.dtype.kind in "iu" and np.abs(leaf).max(initial=0) > _LARGEST_EXACT
        else (leaf.shape, leaf.dtype.str)
        for leaf in leaves
    )


class SitePool:
    """Keeps one copy of each array, structure and auditor, however many sites have it."""

    def __init__(self) -> None:
        self._arrays: dict[Hashable, np.ndarray] = {}
        self._structures: dict[Structure, Structure] = {}
        self._parts: dict[bytes, Any] = {}

    def _kept(self, part: _Part) -> _Part:
        """Return the first part that had the same content."""
        return self._parts.setdefault(hashlib.sha256(pickle.dumps(part)).digest(), part)

    def add(self, site: Site) -> Site:
        """Return the same site, made of the pool's copies."""
        inputs, fresh_draws = jax.tree.map(
            lambda array: self._arrays.setdefault(_digest(array), array),
            (site.inputs, site.fresh_draws),
        )
        structure = self._structures.setdefault(site.structure, site.structure)
        tables, audit, in_year = site.auditor
        # A user's functions are part of the audit's model, and can't be pickled.
        audit = audit if structure.has_user_code else self._kept(audit)
        return replace(
            site,
            structure=structure,
            inputs=inputs,
            fresh_draws=fresh_draws,
            auditor=Auditor(self._kept(tables), audit, in_year),
        )
