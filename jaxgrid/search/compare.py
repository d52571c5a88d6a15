"""A comparison of algorithms over several seeds, at an equal number of evaluations."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..algorithms.interface import Population
from ..engine.evaluator import Evaluator
from ..errors import InfeasibleError, InputError
from ..results.labels import Labels
from ..results.report.wording import Wording, sentence_case
from .attainment import Scale, attainment_table
from .comparison import Comparison
from .front import check_front, design_table
from .history import Milestone, scaled_hypervolume
from .indicators import indicators, non_dominated, scaling
from .job import Job
from .nearest import error_message
from .progress import progress_bar
from .rank_tests import rank_tests
from .settings import settings

_MEASURE_LABELS = {"hypervolume": "Hypervolume", "z": "Z, the largest weighted miss"}


class _Measure(NamedTuple):
    """The way in which the runs' fronts are compared. A front without rows gives NaN."""

    name: str
    less_is_better: bool
    quality: Callable[[np.ndarray], float]
    other_indicators: Callable[[np.ndarray], dict[str, float]] = lambda front: {}


def compare(
    evaluator: Evaluator,
    algorithms: Sequence[str],
    runs: int,
    changes: Mapping[str, object],
    progress: bool,
) -> Comparison:
    """Run each algorithm on `runs` seeds, and compare the fronts. See `Study.compare`."""
    if isinstance(algorithms, str) or not algorithms or not isinstance(runs, int) or runs < 1:
        raise InputError("compare needs a list of algorithms, and at least one run")
    # With "auto", all algorithms take the smallest population that any of them would get.
    population = min(
        settings(evaluator, {**changes, "algorithm": name}).designs for name in algorithms
    )
    jobs = {
        name: Job(evaluator, {**changes, "population": population, "algorithm": name})
        for name in algorithms
    }
    by_run: dict[tuple[str, int], list[Milestone]] = {}
    fronts: list[pd.DataFrame] = []
    with progress_bar("Runs", len(jobs) * runs, progress) as report:
        for name, job in jobs.items():
            job.run(generations=1)  # compiles, so that no run's time includes compilation
            for seed in range(job.search.seed, job.search.seed + runs):
                best, by_run[name, seed], _ = job.run(seed=seed, stall_generations=None)
                if (best.violation == 0).any():
                    fronts.append(_front_table(job, best, seed))
                report(len(by_run))
    final_fronts = [milestones[-1].front for milestones in by_run.values()]
    if not fronts:
        raise _infeasible_error(job, best)

    measure = _choose_measure(list(jobs.values()), final_fronts)
    history = pd.DataFrame(
        (name, seed, point.generation * population, point.seconds, measure.quality(point.front))
        for (name, seed), milestones in by_run.items()
        for point in milestones
    ).set_axis(["algorithm", "seed", "evaluations", "seconds", measure.name], axis=1)
    ends = history.drop_duplicates(["algorithm", "seed"], keep="last").reset_index(drop=True)
    others = pd.DataFrame([measure.other_indicators(front) for front in final_fronts])
    ends = ends.join(others).assign(front_size=list(map(len, final_fronts)))
    all_fronts = pd.concat(fronts, ignore_index=True)

    wording, goals = Wording.of(evaluator), job.goals
    quality = _scale(wording, measure.name, 1 if measure.less_is_better else -1)
    attained, results = [quality], ends[ends["front_size"] > 0]
    if measure.name == "hypervolume" and len(goals.objectives) == 2:
        pairs = zip(goals.objectives, goals.signs, strict=True)
        attained, results = [_scale(wording, *pair) for pair in pairs], all_fronts
    by_algorithm = ends.groupby("algorithm", sort=False)[measure.name]
    return Comparison(
        measure.name,
        _summary_table(ends, list(others), measure, runs),
        history,
        Labels.of(evaluator),
        runs=ends,
        fronts=all_fronts,
        tests=rank_tests({name: quality.sign * values.to_numpy() for name, values in by_algorithm}),
        attainment=attainment_table(results, attained, runs),
        _quality=quality,
        _attained=tuple(attained),
    )


def _front_table(job: Job, best: Population, seed: int) -> pd.DataFrame:
    """Make a run's rows of `Comparison.fronts` from its last population, of decoded designs."""
    feasible = np.flatnonzero(best.violation == 0)
    rows = feasible[non_dominated(np.asarray(best.objectives, float)[feasible])]
    values, names = np.asarray(best.x)[rows], list(job.goals.objectives)
    if job.scalariser:  # the optimiser has kept only Z
        with job.evaluator.precision():
            objectives = job.simulate(values)[: len(names)].T
    else:
        objectives = np.asarray(best.objectives)[rows] * job.goals.signs
    parts = [
        pd.DataFrame({"algorithm": job.search.algorithm, "seed": [seed] * len(rows)}),
        pd.DataFrame(objectives, columns=names, dtype=float),
        design_table(job.evaluator, job.paths, values),
    ]
    return pd.concat(parts, axis=1)


def _scale(wording: Wording, column: str, sign: int) -> Scale:
    if column in _MEASURE_LABELS and not wording.labels.declared(column):
        return Scale(column, sign, _MEASURE_LABELS[column])
    label, factor = wording.axis(column)
    return Scale(column, sign, sentence_case(label), factor)


def _summary_table(
    ends: pd.DataFrame, others: list[str], measure: _Measure, runs: int
) -> pd.DataFrame:
    """Summarise each algorithm's runs, with the means of the `others` among their indicators."""
    by_algorithm = ends.groupby("algorithm", sort=False)
    quality = by_algorithm[measure.name]
    statistics = {
        "best": quality.min() if measure.less_is_better else quality.max(),
        "mean": quality.mean(),
        "worst": quality.max() if measure.less_is_better else quality.min(),
        "deviation": quality.std(ddof=1 if runs > 1 else 0),
    }
    table = pd.DataFrame(statistics).join(by_algorithm[["seconds", *others]].mean())
    return table.assign(feasible_runs=quality.count())


def _infeasible_error(job: Job, best: Population) -> InfeasibleError:
    """Make the error for a comparison without a feasible run, from the last run's designs."""
    front = check_front(job.evaluator, job.search, job.paths, best)
    message = "no run found a design within the limits; search longer"
    if not front.feasible:
        message = error_message(job.evaluator, job.goals, front.table, on_fresh_draws=False)
    nearest = front.table.iloc[0]
    design, metrics = nearest[list(job.paths)], nearest[list(job.evaluator.metrics)]
    return InfeasibleError(message, design.to_dict(), metrics.to_dict())


def _choose_measure(jobs: list[Job], final_fronts: list[np.ndarray]) -> _Measure:
    """Choose the measure that `Comparison` describes."""
    goals = jobs[0].goals
    scalariser = next((job.scalariser for job in jobs if job.scalariser), None)
    if scalariser or len(goals.objectives) == 1:
        sign = 1 if scalariser else goals.signs[0]

        def best_value(front: np.ndarray) -> float:
            if not len(front):
                return np.nan
            if scalariser and front.shape[1] > 1:  # the front of a multi-objective algorithm
                front = scalariser(front)
            return sign * front.min()

        return _Measure("z" if scalariser else goals.objectives[0], sign > 0, best_value)

    joint_front = np.vstack([front for front in final_fronts if len(front)])
    joint_front = joint_front[non_dominated(joint_front)]
    scale, volume = scaling(joint_front), scaled_hypervolume(joint_front)

    def other_indicators(front: np.ndarray) -> dict[str, float]:
        values = indicators(scale(front), scale(joint_front)) if len(front) else {}
        return {name: values.get(name, np.nan) for name in ("igd", "igd_plus", "spread")}

    return _Measure(
        "hypervolume",
        less_is_better=False,
        quality=lambda front: volume(front) if len(front) else np.nan,
        other_indicators=other_indicators,
    )
