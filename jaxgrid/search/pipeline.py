"""A study's search from start to end.

1. settings.py checks the settings.
2. An optimiser runs (job.py), or an exact solver (exact.py).
3. Useless sizes become 0 (tidying.py), and gradients may improve the designs (refine.py).
4. front.py checks the designs on every year and on fresh draws. If it rejects all of them, steps 2
   to 4 repeat (rounds.py).
5. result.py makes the `Result`, with the warnings of advice.py.
6. Lower bounds (foresight.py) and `[cases]` (cases.py) are added, if they were asked for.

resumable.py adds checkpoints and a folder to these steps.
"""

import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial

import jax
import numpy as np

from .. import devices
from ..engine.draw_sets import DrawSets
from ..engine.evaluator import Evaluator
from ..errors import Notice
from ..results.goals import Goals
from ..results.runs import Result
from ..scenario.search import Search
from . import cases, exact, foresight, rounds
from .engine import NO_HOOKS, Evolved, Hooks, Snapshot
from .front import check_front, evaluate_in_full
from .job import Job
from .population import on_idle_gpu
from .progress import progress_bar
from .refine import refine
from .result import SearchOutcome, make_result
from .settings import settings


def optimize(
    evaluator: Evaluator, changes: Mapping[str, object], progress: bool, hooks: Hooks = NO_HOOKS
) -> Result:
    """Search a study. If no design meets the limits, the result has the nearest designs.

    Args:
        evaluator: The study.
        changes: Values that replace keys of the scenario's `[search]`.
        progress: Whether to show progress bars.
        hooks: The callbacks for checkpoints and Ctrl-C.
    """
    search = settings(evaluator, changes)
    # A scenario that has no bound is refused now, before the wait.
    relaxation = foresight.relaxation(evaluator, search, search.minimize) if search.bound else None
    if search.algorithm == "exact":
        outcome = _solve_exactly(evaluator, search, hooks)
    else:
        outcome = _search_in_rounds(evaluator, changes, progress, hooks)

    # Series come from the study's first draws, as in `simulate`. Means come from the front's draws.
    evaluator = evaluator.with_draws(DrawSets(fresh=outcome.front.evaluator.draw_sets.fresh))
    result = make_result(evaluator, search, outcome)
    if not (outcome.finished and outcome.front.feasible):
        return result

    record = result._record
    if relaxation:
        programs = len(search.minimize) + len(foresight.LINE_POSITIONS)
        with progress_bar("Bounds", programs, progress) as report:
            record["bounds"], record["bound"] = foresight.bounds_under_front(
                relaxation, search, result.front, report
            )
    if evaluator.scenario.cases:
        with progress_bar("Cases", cases.STAGES, progress) as report:
            recommended = result.picks.loc[result._lead]
            by_case = cases.search_cases(evaluator, search, result.front, recommended, report)
        result.tables["cases"], record["cases"] = by_case.table, by_case.record
        record["warnings"] += by_case.notices
    return result


def _solve_exactly(evaluator: Evaluator, search: Search, hooks: Hooks) -> SearchOutcome:
    best, milestones, solution = exact.solve(evaluator, search)
    notices = []
    if not solution.proven:
        cause = "the solver ran out of time, so the bound shows how much better a design may be"
        notices.append(Notice(cause, "raise search.exact_seconds"))
    finished = True
    if search.refine:
        best = refine(
            evaluator, Goals.of(search), np.asarray(best.x), interrupted=hooks.interrupted
        )
        finished = not hooks.interrupted()
    front = check_front(evaluator, search, tuple(evaluator.variables), best)
    return SearchOutcome(front, (milestones,), finished, notices, solution.bounds)


def _search_in_rounds(
    evaluator: Evaluator, changes: Mapping[str, object], progress: bool, hooks: Hooks
) -> SearchOutcome:
    """Run one round, and further ones for as long as the check rejects every design."""
    ended_rounds, best = hooks.earlier_rounds, None

    def save(snapshot: Snapshot, at_once: bool) -> None:
        hooks.save(snapshot._replace(earlier_rounds=ended_rounds), at_once)

    round_hooks, will_report = hooks._replace(save=save), hooks is not NO_HOOKS
    while True:
        job = Job(evaluator, changes, len(ended_rounds), best)
        best, milestones, finished = _compile_and_run(job, progress, round_hooks, will_report)
        best, search = job.tidy(best), job.search
        if search.refine and finished:
            best = refine(
                job.evaluator, job.goals, np.asarray(best.x), interrupted=hooks.interrupted
            )
            finished = not hooks.interrupted()
        front = check_front(job.evaluator, search, job.paths, best)
        ended_rounds = (*ended_rounds, milestones)
        another_may_help = rounds.another_may_help(
            evaluator.realisations.random,
            bool(evaluator.definition.with_sampled_years),
            search,
            job.round_number,
        )
        if not (finished and front.rejected and another_may_help):
            break
        round_hooks = round_hooks._replace(restore=None)  # a checkpoint resumes only one round
    notices = job.recipe.on_unused_settings(search)
    notices += rounds.on_further_rounds(evaluator, job.round_number)
    return SearchOutcome(front, ended_rounds, finished, notices, {}, job.scalariser is not None)


def _compile_and_run(job: Job, progress: bool, hooks: Hooks, will_report: bool) -> Evolved:
    """Run a job, while other threads compile what will be needed during and after the run.

    Most of a short search is compilation. A thread compiles a function by calling it on one design.
    An error in a thread is ignored, because it comes again where the function is really used.
    """
    evaluator, device = job.evaluator, devices.chosen()
    if notice := on_idle_gpu(job.search, evaluator.realisations.count):
        warnings.warn(notice, RuntimeWarning, stacklevel=5)
    design = {path: low for path, (low, _) in evaluator.variables.items()}
    row = np.array([[design[path] for path in job.paths]], evaluator.dtype)
    columns = {path: [value] for path, value in design.items()}

    def on_device(function: Callable[[], object]) -> None:
        with jax.default_device(device):  # each thread has a separate default device
            function()

    with ThreadPoolExecutor(2) as threads:
        needed_first = (
            [threads.submit(on_device, partial(job.simulate, row))] if job.host_simulates else []
        )
        fresh = evaluator.realisations.random
        threads.submit(on_device, partial(evaluate_in_full, evaluator, job.search, columns, fresh))
        if will_report or evaluator.definition.audit or evaluator.definition.schedule_by:
            threads.submit(on_device, partial(evaluator.view, design))
        title = f"Generations, round {job.round_number + 1}" if job.round_number else "Generations"
        try:
            job.compile_optimiser()
            wait(needed_first)
            with progress_bar(title, job.search.generations, progress) as report:
                return job.run(report, hooks)
        except BaseException:
            threads.shutdown(cancel_futures=True)
            raise
