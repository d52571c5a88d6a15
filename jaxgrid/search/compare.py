"""Algorithms side by side, over seeds, at an equal number of evaluations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..algorithms.interface import Population
from ..engine.evaluator import Evaluator
from ..errors import InfeasibleError, InputError
from ..results import output
from ..results.labels import Terms
from .engine import progress_bar
from .front import checked
from .history import Milestone, hypervolume_beside
from .indicators import indicators, non_dominated, scaling
from .nearest import error_message
from .optimize import Job, settings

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
    _terms: Terms = field(default_factory=Terms, repr=False)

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


def compare(
    evaluator: Evaluator,
    algorithms: Sequence[str],
    runs: int,
    changes: Mapping[str, Any],
    progress: bool,
) -> Comparison:
    if isinstance(algorithms, str) or not algorithms or not isinstance(runs, int) or runs < 1:
        raise InputError("compare needs a list of algorithms, and at least one run")
    # With "auto", all take the population of the one that can take the fewest.
    sizes = (settings(evaluator, {**changes, "algorithm": name}).designs for name in algorithms)
    changes = {**changes, "population": min(sizes)}
    jobs = {name: Job(evaluator, {**changes, "algorithm": name}) for name in algorithms}
    trails: dict[tuple[str, int], list[Milestone]] = {}
    with progress_bar("Runs", len(jobs) * runs, progress) as report:
        for name, job in jobs.items():
            job.run(generations=1)  # compiles, so that no run's time includes that
            for seed in range(job.search.seed, job.search.seed + runs):
                last, trails[name, seed], _ = job.run(seed=seed, stall_generations=None)
                report(len(trails))
    fronts = [trail[-1].front for trail in trails.values() if len(trail[-1].front)]
    if not fronts:
        raise _no_feasible_run(job, last)

    measure, sign, quality, extras = _measures(jobs, fronts)
    history = pd.DataFrame(
        (name, seed, point.generation * job.search.designs, point.seconds, quality(point.front))
        for (name, seed), trail in trails.items()
        for point in trail
    ).set_axis(["algorithm", "seed", "evaluations", "seconds", measure], axis=1)
    ends = history.drop_duplicates(["algorithm", "seed"], keep="last").reset_index(drop=True)
    more = pd.DataFrame([extras(trail[-1].front) for trail in trails.values()])
    by_algorithm = ends.join(more).groupby("algorithm", sort=False)
    found = by_algorithm[measure]
    best, worst = (found.min(), found.max())[::sign]
    table = pd.DataFrame(
        {"best": best, "mean": found.mean(), "worst": worst, "deviation": found.std(ddof=runs > 1)}
    ).join(by_algorithm[["seconds", *more]].mean())
    return Comparison(
        measure, table.assign(feasible_runs=found.count()), history, Terms.of(evaluator.scenario)
    )


def _no_feasible_run(job: Job, last: Population) -> InfeasibleError:
    check = checked(job.evaluator, job.search, job.paths, last)
    message = "no run found a design within the limits; search longer"
    if not check.feasible:
        message = error_message(job.evaluator, job.goals, check.table, on_fresh_draws=False)
    nearest = check.table.iloc[0]
    design, metrics = (nearest[list(names)] for names in (job.paths, job.evaluator.metrics))
    return InfeasibleError(message, design.to_dict(), metrics.to_dict())


def _measures(
    jobs: Mapping[str, Job], fronts: list[np.ndarray]
) -> tuple[str, int, Callable[[np.ndarray], float], Callable[[np.ndarray], dict[str, float]]]:
    """The quality's name, 1 if less is better, its value for a front, and further indicators."""
    goals = next(iter(jobs.values())).goals
    as_one = next((job.as_one for job in jobs.values() if job.as_one), None)
    if as_one or len(goals.objectives) == 1:
        sign = 1 if as_one else goals.signs[0]

        def best(front: np.ndarray) -> float:
            if not len(front):
                return np.nan
            return sign * (as_one(front) if as_one and front.shape[1] > 1 else front).min()

        return "z" if as_one else goals.objectives[0], sign, best, lambda front: {}

    joint = np.vstack(fronts)
    joint = joint[non_dominated(joint)]
    scale, volume = scaling(joint), hypervolume_beside(joint)

    def extras(front: np.ndarray) -> dict[str, float]:
        found = indicators(scale(front), scale(joint)) if len(front) else {}
        return {name: found.get(name, np.nan) for name in ("igd", "igd_plus", "spread")}

    return "hypervolume", -1, lambda front: volume(front) if len(front) else np.nan, extras
