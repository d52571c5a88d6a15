"""Warnings about a search whose answer could mislead.

A report shows a warning's cause to a client, so a cause uses none of the optimisers' terms.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..engine.evaluator import Evaluator
from ..errors import InputWarning, Notice
from ..kernels.loop.statistics import Statistic
from ..kinds import kind_module
from ..kinds.audit import Audit, Finding
from ..kinds.interface import SimulatedDesign
from ..quantities import Choice, Metric, Quantity, Size, number
from ..results.goals import Goals
from ..results.labels import Labels
from ..scenario.numbers import Range
from ..scenario.search import Limit, Search
from ..scenario.uncertainty import MAX_REALISATIONS
from .front import batch_size

# Each of these thresholds is a fraction.
_MOST_UNSERVED = 0.01  # of a demand that nothing limits
_MOST_UNSERVED_AS_OBJECTIVE = 0.5  # where the shortfall is an objective, some is wanted
MOST_SAMPLING_ERROR = 0.005  # of a cost that was estimated from sampled years
_MOST_ERROR_AT_LIMIT = 0.2  # of a limit, as the standard error of a mean that is at the limit
_MOST_LATE_GAIN = 0.01  # of the result, in the last fifth of the generations

_LEAST_TAIL_REALISATIONS = 5  # beyond a quantile, for that quantile to mean something


class Sampling(NamedTuple):
    """The numbers of a random study's realisations, and the metrics that they estimate."""

    realisations: int
    fresh_realisations: int
    declared: Mapping[str, Metric]
    rare_event_dispersion: Mapping[str, float]


def warn(notices: Iterable[str]) -> None:
    """Issue an `InputWarning` for each notice, at the line that called the public function."""
    for notice in notices:
        warnings.warn(notice, InputWarning, stacklevel=3)


def _planner_chooses(evaluator: Evaluator, path: str) -> bool:
    """Tell whether a number is a decision, such as a size, and not a fact, such as a price."""
    return path in evaluator.definition.variables or evaluator.space.is_a(path, Choice)


def on_range_of_fact(path: str) -> Notice:
    """Warn of a range on a number, such as a price, that no planner can choose."""
    return Notice(
        f"{path} is a range, so a search chooses the value that suits it best",
        "if it is unknown rather than yours to choose, give it one value, or a distribution "
        "in [uncertainty]",
    )


def on_ranges(evaluator: Evaluator) -> list[Notice]:
    """Warn of each range on a number that no planner can choose."""
    return [
        on_range_of_fact(path)
        for path, (low, high) in evaluator.variables.items()
        if low < high and not _planner_chooses(evaluator, path)
    ]


def on_picks(evaluator: Evaluator, search: Search, picks: pd.DataFrame) -> list[Notice]:
    """Warn of picks that leave demand unserved, or that lie at the end of a range."""
    labels = Labels.of(evaluator)
    return [
        *on_unserved_demand(search, labels, picks),
        *_on_ends_of_ranges(evaluator, labels, picks),
    ]


def on_unserved_demand(
    search: Search, labels: Labels, picks: pd.DataFrame, noun: str = "pick"
) -> Iterator[Notice]:
    """Warn where no limit protects a demand, and a pick leaves much of that demand unserved."""

    def metric_of(name: str) -> Metric:
        quantity = labels.declared(name)
        return quantity if isinstance(quantity, Metric) else Metric(name)

    limited_needs = {
        metric_of(name).need
        for name, limit in search.limits.items()
        if (limit.min if metric_of(name).more_is_better else limit.max) is not None
    }
    objective_needs = {metric_of(name).need for name in search.minimize + search.maximize}
    # For each demand, such as "load" or "water", the metric that gives its unserved share.
    share_metrics = {
        metric.need: name
        for name, metric in kind_module(labels.kind).METRICS.items()
        if metric.need and metric.always_shown and metric.unit == "fraction" and name in picks
    }
    for need, name in share_metrics.items():
        if need in limited_needs:
            continue
        unexplained = picks[name]
        if need != "load":  # an outage stops other services too, and the load's limit allows that
            unexplained = unexplained - picks[share_metrics["load"]]
        allowed = _MOST_UNSERVED_AS_OBJECTIVE if need in objective_needs else _MOST_UNSERVED
        if unexplained.max() > allowed:
            worst_pick = unexplained.idxmax()
            subject, whole = f"unmet {need}", "it"
            if f"critical {need}" in limited_needs:  # the rest can still be dropped for free
                subject, whole = f"unmet {need} that is not critical", f"the {need}"
            yield Notice(
                f'nothing limits {subject}, and the {noun} "{worst_pick}" leaves '
                f"{picks[name][worst_pick]:.1%} of {whole} unserved",
                f"add a limit, such as search.limits.{name} = {{ max = 0.001 }}",
            )


def _weighs_cost(pick: str, labels: Labels) -> bool:
    """Tell whether a pick is the cheapest, or a balance of all objectives such as "compromise"."""
    direction, _, metric = pick.partition(" ")
    return not metric or (direction == "lowest" and labels.is_money(metric))


def _on_ends_of_ranges(
    evaluator: Evaluator, labels: Labels, picks: pd.DataFrame
) -> Iterator[Notice]:
    """Warn where a pick lies at an end of a range that could be wider.

    The best design for an objective other than cost nearly always wants more, so it is left out.
    Of an array's many elements, only the first at each end is named.
    """
    space, numbers = evaluator.space, evaluator.scenario.numbers()
    already_named: set[tuple[str, str]] = set()
    designs = {
        pick: design
        for pick, design in picks.to_dict("index").items()
        if _weighs_cost(pick, labels)
    }
    for path, (low, high) in evaluator.variables.items():
        # A variable that the kind of study adds, as for a schedule, has bounds that nobody chose.
        if path not in numbers or low == high or not _planner_chooses(evaluator, path):
            continue
        is_discrete = space.allowed[path].whole or path in space.listed
        for end, bound in (("min", low), ("max", high)):
            subject = path.partition("[")[0], end
            if subject in already_named or not space.can_widen(path, bound):
                continue
            names = [
                f'"{pick}"'
                for pick, design in designs.items()
                if is_at_end(design[path], bound, space.ranges[path], is_discrete)
                and is_built(type(evaluator.scenario).declaration, path, {**numbers, **design})
            ]
            if names:
                already_named.add(subject)
                noun = "picks" if len(names) > 1 else "pick"
                detail = f", {number(bound, 6)}, in the {noun} {' and '.join(names)}"
                yield on_end_of_range(path, end, detail)


def on_end_of_range(path: str, end: str, detail: str = "") -> Notice:
    """Warn of a design at the `end` of a range, which is "min" or "max"."""
    verb = "raise" if end == "max" else "lower"
    return Notice(
        f"{path} is at its {end}{detail}, so a better design may lie beyond",
        f"{verb} {path}.{end}, unless that is a real limit",
    )


def is_at_end(value: float, end: float, span: Range, is_discrete: bool) -> bool:
    """Tell whether a value lies at one end of its range, as nearly as a search would bring it."""
    tolerance = 0 if is_discrete else min(0.005 * (span.max - span.min), 0.01 * abs(end))
    return abs(value - end) <= tolerance


def is_built(
    declaration: Callable[[str], Quantity | None], path: str, numbers: Mapping[str, float | Range]
) -> bool:
    """Tell whether the component of `path` exists. If it has a size of 0, its keys mean nothing."""
    absent_tables = (
        size_path.rpartition(".")[0]
        for size_path, value in numbers.items()
        if value == 0 and isinstance(declaration(size_path), Size)
    )
    return not any(path.startswith(f"{table}.") for table in absent_tables)


def audit_of_picks(evaluator: Evaluator, picks: pd.DataFrame) -> Audit:
    """Audit each pick's first year, and its last year too where the years differ.

    Several picks often give the same notice with other figures. Notices with the same cure count
    as the same, and only the first pick's is kept.
    """
    findings: list[Finding] = []
    notices: list[Notice] = []
    already_given: set[str] = set()
    for place, view in _views_to_audit(evaluator, picks):
        audit = view.audit()
        for finding in audit.findings:
            findings.append(finding._replace(failure=f"in {place}, {finding.failure}"))
        by_subject = [(note.cure or note.cause, note) for note in map(Notice.of, audit.notes)]
        notices += [note.at(place) for subject, note in by_subject if subject not in already_given]
        already_given.update(subject for subject, _ in by_subject)
    return Audit(findings, notices)


def _views_to_audit(
    evaluator: Evaluator, picks: pd.DataFrame
) -> Iterator[tuple[str, SimulatedDesign]]:
    """Simulate each distinct pick, and yield each view with the words that name it."""
    if not evaluator.definition.audit:
        return
    designs = picks[list(evaluator.variables)].drop_duplicates()
    for pick, design in designs.to_dict("index").items():
        first_year = evaluator.view(design)
        yield f'the pick "{pick}"', first_year
        if evaluator.definition.in_year and (last := int(first_year.numbers["project.years"])) > 1:
            yield f'year {last} of the pick "{pick}"', first_year.in_year(last)


def on_sampled_years(evaluator: Evaluator, search: Search, front: pd.DataFrame) -> list[Notice]:
    """Warn if the search's sampled years misjudged the front's costs, or the user's objectives."""
    kind, goals = kind_module(evaluator.scenario.kind), Goals.of(search)
    labels, searched = Labels.of(evaluator), goals.metrics
    names = [c for c in kind.COSTS if c in searched and not kind.METRICS[c].more_is_better]
    names += filter(labels.is_added_metric, goals.objectives)
    if not names:
        return []
    estimates = evaluator.evaluate(
        front[list(evaluator.variables)],
        evaluator.with_costs(searched),  # the search's metrics, whose code is already compiled
        evaluator.realisations.random,
        search.sample_years,
        batch_size(evaluator, search),
    )
    # A user's metric may be 0 or change its sign, so its scale is that of the whole front.
    scales = front[names].abs()
    for name in filter(labels.is_added_metric, names):
        scales[name] = scales[name].max()
    errors = ((estimates[names] - front[names]).abs() / scales).max().fillna(0)
    if not errors.max() > MOST_SAMPLING_ERROR:
        return []
    worst = errors.idxmax()
    cause = (
        f"the search's sampled years missed the "
        f"{labels.name(worst) if labels.is_added_metric(worst) else 'cost'} by up to "
        f"{errors.max():.1%}. The front's figures are of every year, but better designs may have "
        "been passed over"
    )
    return [Notice(cause, "raise search.sample_years")]


def on_realisations(evaluator: Evaluator, search: Search, front: pd.DataFrame) -> list[Notice]:
    """Warn if the realisations are too few to tell a design at a limit from one beyond it."""
    if not evaluator.realisations.random:
        return []
    realisations, definition = evaluator.realisations, evaluator.definition
    counts = realisations.count, realisations.fresh_count
    sampling = Sampling(*counts, definition.model.declared, definition.rare_event_dispersion)
    return on_rare_events(sampling, search.limits, front)


def on_rare_events(
    sampling: Sampling, limits: Mapping[str, Limit], front: pd.DataFrame
) -> list[Notice]:
    """Do as `on_realisations`, for a random study that is known only by its `sampling`."""
    notices, count = [], sampling.realisations
    for name, limit in limits.items():
        needed = _realisations_needed(sampling, front, name, limit.max) if limit.max else 0
        if needed > count:
            enough = float(f"{1.05 * needed:.2g}")
            cause = (
                f"{count:,} realisations are too few for the limit on {name}, as what it counts "
                "is rare"
            )
            cure = f"raise uncertainty.realisations to about {enough:,.0f}"
            if enough > MAX_REALISATIONS:
                cure += f" (the most is {MAX_REALISATIONS:,}), or relax the limit"
            notices.append(Notice(cause, cure))
    return notices


def _realisations_needed(sampling: Sampling, front: pd.DataFrame, name: str, limit: float) -> float:
    """Estimate the realisations that an upper limit on unserved demand needs; 0 for other limits.

    The variance of a rare event is proportional to its mean. So the ratio of the two on the front
    gives the variance of a design that is at the limit.
    """
    statistic = Statistic.named(name)
    if not sampling.declared[statistic.metric].need or statistic.error:
        return 0
    if statistic.kind in ("p", "cvar"):
        return _LEAST_TAIL_REALISATIONS / (1 - statistic.level)
    if statistic.kind != "mean":
        return 0
    with_events = front[front[name] > 0]
    means, errors = with_events[name], with_events[f"{name}_se"]
    variance_over_mean = (errors**2 * sampling.fresh_realisations / means).median()
    if (errors > 0.5 * means).all():  # there were few events or none, so use the kind's estimate
        estimate = sampling.rare_event_dispersion.get(
            statistic.metric.removesuffix("_worst_year").removeprefix("critical_"), 0
        )
        variance_over_mean = np.fmax(variance_over_mean, estimate)
    return variance_over_mean / (limit * _MOST_ERROR_AT_LIMIT**2)


def on_convergence(evaluator: Evaluator, history: pd.DataFrame, scalarised: bool) -> list[Notice]:
    """Warn if a search that ran to its end was still improving.

    Args:
        evaluator: The study.
        history: The history of the search's last round.
        scalarised: Whether the search combined several objectives into one.
    """
    last = history.iloc[-1]
    earlier = history[history["generation"] <= 0.8 * last["generation"]]
    if earlier.empty or not earlier["front_size"].iloc[-1]:
        evidence = "it had only just found designs within the limits"
    else:
        measure = history.columns[-1]
        before, after = earlier[measure].iloc[-1], last[measure]
        # The hypervolume can fall when a front is thinned. A best value only ever improves.
        gain = after - before if measure == "hypervolume" else abs(after - before)
        # A scalarised objective is relative already, and may be near 0.
        gain /= max(abs(before), abs(after), 0.1 if scalarised else 1e-30)
        if not gain > _MOST_LATE_GAIN:
            return []
        subject = "best designs" if measure == "hypervolume" else "best value"
        evidence = f"its {subject} improved by {gain:.1%} in the last fifth"
    cure = f"raise search.generations from {last['generation']:,.0f}"
    if _has_exact_solver(evaluator):
        cure += ', or set search.algorithm = "exact"'
    return [Notice(f"the search was still improving when it stopped: {evidence}", cure)]


def _has_exact_solver(evaluator: Evaluator) -> bool:
    return (
        evaluator.definition.exact is not None
        and not evaluator.realisations.random
        and evaluator.variables.keys() <= evaluator.definition.variables.keys()
    )
