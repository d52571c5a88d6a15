"""Warnings about a search whose answer would mislead."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..engine.evaluator import Evaluator
from ..errors import InputWarning
from ..kernels.loop.statistics import Statistic
from ..kinds.audit import Audit, Finding
from ..quantities import Choice, Size, number
from ..results.goals import Goals
from ..results.labels import declared
from ..scenario.search import Search
from ..scenario.uncertainty import MOST_REALISATIONS
from .front import batch_size

_SHORTFALLS = {"unmet_share": "load", "water_shortage_share": "water"}
_SAMPLED_WITHIN = 0.005
_LIMIT_WITHIN = 0.2  # the standard error of a mean that is at its limit
_QUICK_GAIN = 0.01  # in the last fifth of a search


def tell(notes: Iterable[str]) -> None:
    """Warn the caller of a `Study`'s method."""
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=3)


def _is_choice(evaluator: Evaluator, path: str) -> bool:
    return path in evaluator.case.variables or evaluator.space.is_a(path, Choice)


def on_ranges(evaluator: Evaluator) -> list[str]:
    return [
        f"{path} is a range, so a search chooses the value that suits it best; if it is unknown "
        f"rather than yours to choose, give it one value, or a distribution in [uncertainty]"
        for path, (low, high) in evaluator.variables.items()
        if low < high and not _is_choice(evaluator, path)
    ]


def on_picks(evaluator: Evaluator, search: Search, picks: pd.DataFrame) -> list[str]:
    """`picks` has a row for each, by name."""
    return [*_unserved(search, evaluator.scenario.kind, picks), *_on_bounds(evaluator, picks)]


def audit_of_picks(evaluator: Evaluator, picks: pd.DataFrame) -> Audit:
    """The audit of each pick's first year, and of its last where years differ."""
    findings, notes = list[Finding](), dict[str, str]()
    designs = (
        picks[list(evaluator.variables)].drop_duplicates() if evaluator.case.audit else picks[:0]
    )
    for name, design in designs.to_dict("index").items():
        views = {f'the pick "{name}"': (first := evaluator.view(design))}
        if evaluator.case.in_year and (last := int(first.numbers["project.years"])) > 1:
            views[f'year {last} of the pick "{name}"'] = first.in_year(last)
        for place, view in views.items():
            audit = view.audit()
            findings += (
                one._replace(failure=f"in {place}, {one.failure}") for one in audit.findings
            )
            for note in audit.notes:  # the same note with other figures is told once
                notes.setdefault(re.sub(r"\d[\d.,e+-]*", "", note), f"{place}: {note}")
    return Audit(findings, list(notes.values()))


def _unserved(search: Search, kind: str, picks: pd.DataFrame) -> Iterator[str]:
    def need_of(name: str) -> str:
        return getattr(declared(name, kind), "need", "")

    limited = {
        need_of(name)
        for name, limit in search.limits.items()
        if (limit.min if getattr(declared(name, kind), "more_is_better", 0) else limit.max)
        is not None
    }
    for share, need in _SHORTFALLS.items():
        if share not in picks or need in limited:
            continue
        # Where it is an objective, some shortfall is what was asked for.
        traded = need in map(need_of, search.minimize + search.maximize)
        # An outage stops the pumps too, which a limit on the load has allowed.
        own = picks[share] - (0 if need == "load" else picks["unmet_share"])
        if own.max() > (0.5 if traded else 0.01):
            yield (
                f'nothing limits unmet {need}, and the pick "{own.idxmax()}" leaves '
                f"{picks[share][own.idxmax()]:.1%} of it unserved; add a limit, such as "
                f"search.limits.{share} = {{ max = 0.001 }}"
            )


def _on_bounds(evaluator: Evaluator, picks: pd.DataFrame) -> Iterator[str]:
    """The best for an objective other than cost nearly always wants more, so it doesn't count."""
    kind = evaluator.scenario.kind
    watched = {
        name: design
        for name, design in picks.to_dict("index").items()
        if " " not in name
        or (name.startswith("lowest ") and declared(name.removeprefix("lowest "), kind).is_money)
    }
    # A kind's own variables, such as a schedule's, have bounds that nobody chose.
    written = evaluator.scenario.numbers()
    for path, (low, high) in evaluator.variables.items():
        if path not in written or low == high or not _is_choice(evaluator, path):
            continue
        allowed = evaluator.space.allowed[path]
        for end, bound, cure in (("min", low, "lower"), ("max", high, "raise")):
            if not evaluator.space.can_widen(path, bound):
                continue
            near = (
                0
                if allowed.whole or path in evaluator.space.listed
                else min(0.005 * (high - low), 0.01 * abs(bound))
            )
            names = [
                f'"{name}"'
                for name, design in watched.items()
                if abs(design[path] - bound) <= near
                and _is_built(evaluator, path, {**written, **design})
            ]
            if names:
                yield (
                    f"{path} is at its {end}, {number(bound, 6)}, in the pick"
                    f"{'s' * (len(names) > 1)} {' and '.join(names)}, so a better design may lie "
                    f"beyond; {cure} {path}.{end}, unless that is a real limit"
                )


def _is_built(evaluator: Evaluator, path: str, numbers: Mapping[str, Any]) -> bool:
    """The height of no turbine is arbitrary."""
    zeros = (
        own for own, value in numbers.items() if value == 0 and evaluator.space.is_a(own, Size)
    )
    return not any(path.startswith(own.rpartition(".")[0] + ".") for own in zeros)


def on_samples(evaluator: Evaluator, search: Search, front: pd.DataFrame) -> list[str]:
    """Whether the years that a search sampled stood for all, in what the front's designs cost."""
    designs = front[list(evaluator.variables)]
    fresh = evaluator.realisations.random
    goals = Goals.of(search).metrics
    sampled = evaluator.evaluate(
        designs,
        evaluator.with_costs(goals),
        fresh,
        search.sample_years,
        batch_size(evaluator, search),
    )
    costs = [name for name in ("npc", "lcoe", "annual_cost") if name in goals]
    error = (sampled[costs] / front[costs] - 1).abs().max(axis=None) if costs else 0
    return [
        f"the search's sampled years missed the cost by up to {error:.1%}. The front's figures are "
        "of every year, but better designs may have been passed over; raise search.sample_years"
    ] * bool(error > _SAMPLED_WITHIN)


def on_draws(evaluator: Evaluator, search: Search, front: pd.DataFrame) -> list[str]:
    """Whether there are too few realisations to tell a design at a limit from one beyond it.

    A rare event's variance is in proportion to its mean, which carries it over to the limit.
    """
    notes, known = [], evaluator.realisations
    for name, limit in search.limits.items() if known.random else ():
        statistic = Statistic.named(name)
        metric, needed = statistic.metric, 0.0
        if not limit.max or not evaluator.case.model.declared[metric].need or statistic.error:
            continue
        if statistic.kind in ("p", "cvar"):
            needed = 5 / (1 - statistic.level)
        elif statistic.kind == "mean":
            seen = front[front[name] > 0]
            spread = (seen[f"{name}_se"] ** 2 * known.fresh_count / seen[name]).median()
            if (
                not len(seen) or (seen[f"{name}_se"] > 0.5 * seen[name]).all()
            ):  # a handful tell little
                spread = np.fmax(
                    spread, evaluator.case.rarest.get(metric.removesuffix("_worst_year"), 0)
                )
            needed = spread / (limit.max * _LIMIT_WITHIN**2)
        if needed > known.count:
            enough = float(f"{1.05 * needed:.2g}")
            notes.append(
                f"{known.count:,} realisations are too few for the limit on {name}, as what it "
                f"counts is rare; raise uncertainty.realisations to about {enough:,.0f}"
                + f" (the most is {MOST_REALISATIONS:,}), or relax the limit"
                * (enough > MOST_REALISATIONS)
            )
    return notes


def on_progress(evaluator: Evaluator, history: pd.DataFrame, weighed: bool) -> list[str]:
    """Of a search that ran to its end. `weighed` is whether it took several objectives as one."""
    last = history.iloc[-1]
    earlier = history[history["generation"] <= 0.8 * last["generation"]]
    if earlier.empty or not earlier["front_size"].iloc[-1]:
        news = "it had only just found designs within the limits"
    else:
        measure = history.columns[-1]
        before, now = earlier[measure].iloc[-1], last[measure]
        # Thinning can lose hypervolume. A weighed miss is relative already, and may be near 0.
        gain = now - before if measure == "hypervolume" else abs(now - before)
        gain /= max(abs(before), abs(now), 0.1 if weighed else 1e-30)
        if not gain > _QUICK_GAIN:
            return []
        what = "hypervolume" if measure == "hypervolume" else "best value"
        news = f"its {what} gained {gain:.1%} in the last fifth"
    solvable = (
        evaluator.case.exact
        and not evaluator.realisations.random
        and evaluator.variables.keys() <= evaluator.case.variables.keys()
    )
    return [
        f"the search was still improving when it stopped: {news}; raise search.generations "
        f"from {last['generation']:,.0f}" + ', or set search.algorithm = "exact"' * bool(solvable)
    ]
