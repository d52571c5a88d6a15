"""A comparison of algorithms over several seeds, at an equal number of evaluations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ..algorithms.interface import Population
from ..engine.evaluator import Evaluator
from ..errors import InfeasibleError, InputError
from ..results import output
from ..results.labels import Labels
from .front import check_front
from .history import Milestone, scaled_hypervolume
from .indicators import indicators, non_dominated, scaling
from .job import Job
from .nearest import error_message
from .progress import progress_bar
from .settings import settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `Study.compare`: the quality and the time of each algorithm, over seeds.

    Attributes:
        measure: The name of the measure of quality. With several objectives it is "hypervolume",
            measured up to 1.1 where the joint front of all runs spans 0 to 1. With one objective it
            is that metric. It is "z", the largest weighted miss of the preferred values, if a
            single-objective algorithm had several objectives.
        table: A DataFrame with a row for each algorithm. `best`, `mean`, `worst` and `deviation`
            describe the final quality over the seeds. `seconds` is the mean time of a run, without
            compilation. `feasible_runs` counts the runs that met the limits. With "hypervolume",
            `igd`, `igd_plus` and `spread` are means against the joint front; see `indicators`.
        history: A DataFrame with about fifty rows for each run. Its columns are `algorithm`,
            `seed`, `evaluations`, `seconds`, and the measure.
    """

    measure: str
    table: pd.DataFrame
    history: pd.DataFrame
    _terms: Labels = field(default_factory=Labels, repr=False)

    _FILES = ("compare.csv", "history.csv", "convergence.png")

    def plot(self) -> "Figure":
        """Draw each algorithm's median quality against evaluations, with the range over the seeds.

        Returns:
            A matplotlib `Figure`.

        Example:
            >>> import jaxgrid as jg
            >>> study = jg.load("sand-point")
            >>> figure = study.compare(["nsga2"], runs=2, population=32, generations=5).plot()
        """
        from ..results.report.figures import convergence_figure

        return convergence_figure(self.history, self.measure, self._terms)

    def save(self, folder: output.Folder, force: bool = False) -> None:
        """Write `compare.csv`, `history.csv` and `convergence.png`.

        Args:
            folder: The folder for the files. It is made if it does not exist.
            force: Whether to overwrite files of those names.

        Raises:
            InputError: If a file exists and `force` is false, or a file can't be written.

        Example:
            >>> import jaxgrid as jg
            >>> study = jg.load("sand-point")
            >>> study.compare(["nsga2"], runs=2, population=32, generations=5).save("comparison")
        """
        table, history, picture = (Path(folder, name) for name in self._FILES)
        output.check_writable((table, history, picture), force)
        output.write_csv(table, self.table.reset_index())
        output.write_csv(history, self.history)
        output.write_figure(picture, self.plot())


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
    with progress_bar("Runs", len(jobs) * runs, progress) as report:
        for name, job in jobs.items():
            job.run(generations=1)  # compiles, so that no run's time includes compilation
            for seed in range(job.search.seed, job.search.seed + runs):
                best, by_run[name, seed], _ = job.run(seed=seed, stall_generations=None)
                report(len(by_run))
    final_fronts = [milestones[-1].front for milestones in by_run.values()]
    if not any(len(front) for front in final_fronts):
        raise _infeasible_error(job, best)

    measure = _choose_measure(list(jobs.values()), final_fronts)
    history = pd.DataFrame(
        (name, seed, point.generation * population, point.seconds, measure.quality(point.front))
        for (name, seed), milestones in by_run.items()
        for point in milestones
    ).set_axis(["algorithm", "seed", "evaluations", "seconds", measure.name], axis=1)
    table = _summary_table(history, final_fronts, measure, runs)
    return Comparison(measure.name, table, history, Labels.of(evaluator))


def _summary_table(
    history: pd.DataFrame, final_fronts: list[np.ndarray], measure: _Measure, runs: int
) -> pd.DataFrame:
    """Summarise the end of each algorithm's runs."""
    ends = history.drop_duplicates(["algorithm", "seed"], keep="last").reset_index(drop=True)
    others = pd.DataFrame([measure.other_indicators(front) for front in final_fronts])
    by_algorithm = ends.join(others).groupby("algorithm", sort=False)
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
