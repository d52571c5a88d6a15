"""Compiling all that a move of a slider can need, before the move."""

import threading
from collections.abc import Callable, Iterator
from contextlib import suppress

import jax
import numpy as np

from .. import devices
from ..engine.draw_sets import DrawSets
from ..engine.evaluator import Evaluator
from ..results.report.sheets import pick_sheet
from ..search import advice
from ..search.front import design_table, evaluate_in_full
from .cancelling import raise_if_cancelled
from .search import Round
from .variants import Variant

Task = Callable[[], object]
_POLL_S = 0.05
_ROUNDS_THAT_DIFFER = 3  # later rounds run the code of the third


class _Compilation:
    """Tasks that run on all cores. Their threads don't keep the process from ending."""

    def __init__(self, tasks: list[Task]) -> None:
        self._tasks = iter(tasks)
        count = min(len(tasks), devices.cores())
        self._threads = [threading.Thread(target=self._work, daemon=True) for _ in range(count)]
        for thread in self._threads:
            thread.start()

    def _work(self) -> None:
        for task in self._tasks:
            with suppress(Exception):  # the error comes again where the code is really used
                task()

    @property
    def is_done(self) -> bool:
        return not any(thread.is_alive() for thread in self._threads)

    def wait(self) -> None:
        for thread in self._threads:
            while thread.is_alive():
                raise_if_cancelled()
                thread.join(_POLL_S)


def _one_generation(*jobs: Round) -> None:
    for job in jobs:
        starts = job.random_designs()
        job.table(starts[:1])  # one tile, so that it compiles in this thread and not in the pool's
        job.run(starts, lambda values: None, generations=1)


def _usual_tasks(variant: Variant) -> Iterator[Task]:
    """Yield calls that compile what every search needs, the longest first."""
    evaluator, job = variant.evaluator, Round(variant)
    designs = design_table(evaluator, job.paths, job.random_designs()[:1])
    yield lambda: evaluate_in_full(evaluator, variant.search, designs, _is_random(evaluator))
    yield lambda: pick_sheet(evaluator, designs.iloc[0].to_dict(), {})
    yield lambda: _one_generation(job)


def _rare_tasks(variant: Variant) -> Iterator[Task]:
    """Yield calls that compile the further rounds, and a search that finds nothing feasible."""
    evaluator, search, job = variant.evaluator, variant.search, Round(variant)
    designs = design_table(evaluator, job.paths, job.random_designs()[:1])
    if _is_random(evaluator):
        on_search_draws = evaluator.with_draws(DrawSets(fresh=0))
        yield lambda: evaluate_in_full(on_search_draws, search, designs, True)
        yield lambda: pick_sheet(on_search_draws, designs.iloc[0].to_dict(), {})
    samples_years = search.sample_years and evaluator.definition.with_sampled_years
    if samples_years:
        front = designs.join(evaluate_in_full(evaluator, search, designs, _is_random(evaluator)))
        yield lambda: advice.on_sampled_years(evaluator, search, front)
    if job.paths and (samples_years or _is_random(evaluator)):
        yield lambda: _one_generation(*(Round(variant, n) for n in range(1, _ROUNDS_THAT_DIFFER)))


def _is_random(evaluator: Evaluator) -> bool:
    return evaluator.realisations.random


class WarmUp:
    """Keeps track of the variants whose code is compiled. Nearly all variants share their code."""

    def __init__(self) -> None:
        self._started: dict[object, _Compilation] = {}
        self._lock = threading.Lock()

    @staticmethod
    def _key(variant: Variant) -> tuple[object, ...]:
        """Return all by which the compiled code of two variants can differ."""
        evaluator = variant.evaluator
        arrays = evaluator.definition.data, evaluator.realisations.study_draws
        leaves, structure = jax.tree.flatten(arrays)
        shapes = tuple(map(np.shape, leaves))
        numbers = *evaluator.space.numbers, evaluator.kept_paths, evaluator.realisations.uncertain
        return evaluator.definition.model, numbers, structure, shapes

    def is_done(self, variant: Variant) -> bool:
        compilation = self._started.get((self._key(variant), False))
        return compilation is not None and compilation.is_done

    def compile(self, variant: Variant, rare: bool = False) -> None:
        """Compile the usual code or else the rare code, unless that has been done, and wait."""
        key = self._key(variant), rare
        with self._lock:
            if key not in self._started:
                tasks = _rare_tasks(variant) if rare else _usual_tasks(variant)
                self._started[key] = _Compilation(list(tasks))
        self._started[key].wait()
