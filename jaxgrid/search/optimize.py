"""Run an optimiser on a study, and reduce what it finds to a front."""

import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..algorithms import SINGLE_OBJECTIVE
from ..algorithms.interface import Population
from ..engine import batch, devices, plans
from ..engine.cache import kept
from ..engine.draw_sets import DrawSets
from ..engine.evaluator import Evaluator
from ..engine.program import Program
from ..errors import InputError, within
from ..kernels.loop.statistics import Statistic
from ..kinds import kind_module
from ..results.goals import MISSED_LIMITS, Goals
from ..results.picks import MinMax
from ..results.record import record_of
from ..results.report.sheets import pick_sheet
from ..results.runs import Result, Shown, table_names
from ..scenario.loading import validate
from ..scenario.search import Limit, Search
from . import advice, exact, foresight, nearest, rounds
from .cases import search_cases
from .engine import UNWATCHED, Engine, Outcome, Problem, Progress, Recipe, Watch, progress_bar
from .front import Checked, batch_size, checked, measured
from .history import Rounds, history_of_rounds, history_table
from .lattice import Lattice, search_space, values_of
from .population import idle_card, with_population
from .refine import refine
from .tidying import tidied


class _Inputs(NamedTuple):
    shared: Any
    data: Any
    as_one: MinMax | None
    lattice: Lattice | None


class _StudyEngine(Engine):
    def __init__(self, recipe: Recipe, program: Program, goals: Goals, plan: plans.Plan) -> None:
        def scores(inputs: _Inputs, found: Array) -> tuple[Array, Array]:
            objectives, violation = goals.score(found)
            if inputs.as_one is None:
                return objectives, violation
            sound = jnp.isfinite(objectives).all(axis=1)
            return inputs.as_one(objectives)[:, None], jnp.where(sound, violation, jnp.inf)

        rows = np.array(list(map(program.metrics.index, goals.metrics)))

        def score(inputs: _Inputs, x: Array) -> tuple[Array, Array]:
            varied = values_of(inputs.lattice, x).T
            found = plans.evaluate_traced(program, plan, inputs.shared, varied, inputs.data)
            return scores(inputs, found[rows])

        def tell(problem: Problem, state: Any, x: Array, found: Array) -> Any:
            return self._algorithm(problem).tell(state, x, *scores(problem.inputs, found))

        def ask(problem: Problem, state: Any) -> tuple[Array, Any]:
            return self._algorithm(problem).ask(state)

        super().__init__(recipe, score, dict(plan.options), (program, goals, plan))
        self._ask = kept(ask, ("ask", recipe), self._quickly)
        self._tell = kept(tell, ("tell", recipe, goals), self._quickly)

    def feed(
        self, simulate: Callable[[Any], np.ndarray], problem: Problem, state: Any, generations: int
    ) -> Any:
        """`advance`, with each generation's designs handed to `simulate` on the host."""
        problem = problem._replace(inputs=_Inputs(None, None, problem.inputs.as_one, None))
        for _ in range(generations):
            x, state = self._ask(problem, state)
            state = self._tell(problem, state, x, simulate(x))
        return state

    def prepare(self, problem: Problem, metrics: int) -> None:
        """Compile what `feed` runs, by a generation of made-up metrics."""
        self.feed(
            lambda x: np.zeros((metrics, len(x)), x.dtype), problem, self._init(problem, 0), 1
        )


_engine = lru_cache(maxsize=32)(_StudyEngine)


def settings(evaluator: Evaluator, changes: Mapping[str, Any]) -> Search:
    if not evaluator.variables:
        raise InputError(
            "nothing to optimize: no number is a range; "
            "write one as { min = 0, max = 100 }, or use simulate"
        )
    own = evaluator.scenario.search.resolved()
    given = {key: value for key, value in changes.items() if value is not None}
    if given.keys() & {"minimize", "maximize"}:  # new objectives replace all the old
        own |= {"minimize": [], "maximize": [], "preferred": {}, "base": {}, "weights": {}}
    if isinstance(given.get("limits"), Mapping):  # a kind's own limits must not get lost
        given["limits"] = own["limits"] | dict(given["limits"])
    with within("search"):
        search = validate(Search, own | given)
        if not search.minimize and not search.maximize:
            raise InputError("name at least one metric to minimize or maximize")
        evaluator.check_metrics(Goals.of(search).metrics)
    hosts = evaluator.hosts.count if evaluator.hosts else 1
    search = with_population(search, len(evaluator.variables), evaluator.realisations.count, hosts)
    return with_implied_limits(evaluator, search)


def with_implied_limits(evaluator: Evaluator, search: Search) -> Search:
    """A limit on unmet load holds for the worst year too, unless that has one of its own."""
    implied = {}
    for name, limit in search.limits.items():
        metric = Statistic.named(name).metric
        if (twin := evaluator.case.model.declared[metric].also_limited) and limit.max is not None:
            implied[twin + name.removeprefix(metric)] = Limit(max=limit.max)
    return search.model_copy(update={"limits": search.limits | (implied | search.limits)})


class Job:
    """One round of a study's search, checked and ready to run.

    `changes` replace keys of `[search]`. `earlier` is the last population of the round before.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        changes: Mapping[str, Any],
        round_number: int = 0,
        earlier: Population | None = None,
    ) -> None:
        self.search = search = settings(evaluator, changes)
        self.evaluator = evaluator = evaluator.with_draws(rounds.draw_sets_of(round_number))
        self.round_number = round_number
        with within("search"), evaluator.precision():
            self.goals = replace(Goals.of(search), margin=rounds.margin_of(evaluator, round_number))
            metrics = evaluator.with_costs(self.goals.metrics)
            sample_years = rounds.sample_years_of(evaluator, search, round_number)
            program, shared = evaluator.program(
                metrics, evaluator.variables, {}, sample_years=sample_years
            )
            self._program, self._shared, self.paths = program, shared, program.varied
            self._rows = list(map(metrics.index, self.goals.metrics))
            space, lattice = search_space(evaluator, self.paths)

            self.as_one, objectives = None, len(self.goals.objectives)
            if search.preferred:
                MinMax.of(self.goals, search.preferred, search.base, search.weights)
            if search.algorithm in SINGLE_OBJECTIVE and objectives > 1:
                with within(search.algorithm):
                    self.as_one = MinMax.of(
                        self.goals, search.preferred, search.base, search.weights
                    )
                objectives = 1
            self.recipe = Recipe.of(search, objectives, space)
            rows = [
                [start.get(p, evaluator.variables[p][0]) for p in self.paths]
                for start in evaluator.case.starts
            ]
            if earlier is not None:  # at least half of the first generation stays random
                rows += np.asarray(earlier.x)[::2].tolist()
            first = np.array(rows, evaluator.dtype)
            starts = jax.device_put(lattice.places(first) if lattice else first) if rows else None
            inputs = jax.device_put(_Inputs(shared, evaluator.inputs, self.as_one, lattice))
            # One compiled loop runs on one GPU. Elsewhere the host feeds the batch driver, whose
            # compiled plant serves every population and algorithm.
            self.fed = devices.platform() == "cpu" or len(devices.local()) > 1
            self.fed |= evaluator.hosts is not None
            plan = plans.of_platform(devices.platform())
            if not self.fed:
                shape = len(self.paths), search.designs
                plan, _, self.fed = batch.path_for(program, shared, shape, inputs.data, fixed=True)
        self.engine = _engine(self.recipe, program, self.goals, plan)
        self._problem = Problem(space, search.generations, inputs, starts)
        self._lattice = jax.device_get(lattice)

    def simulated(self, values: np.ndarray) -> np.ndarray:
        """From designs, a row each, to the goals' metrics as [metrics, designs]."""
        size = batch_size(self.evaluator, self.search)
        return self.evaluator.run(self._program, self._shared, values.T, out_of=size)[self._rows]

    def prepare(self) -> None:
        """Compile the optimiser's own steps, where those are apart from the plant's."""
        if self.fed:
            with self.evaluator.precision():
                self.engine.prepare(self._problem, len(self._rows))

    def run(
        self,
        report: Callable[[int], None] = lambda done: None,
        watch: Watch = UNWATCHED,
        **changes: Any,
    ) -> Outcome:
        feed = partial(self.engine.feed, lambda x: self.simulated(self.values(x)))
        advance = feed if self.fed else None
        with self.evaluator.precision():
            search = self.search.model_copy(update=changes)
            found = self.engine.search(self._problem, search, report, watch, advance)
            x: Any = self.values(found.best.x)
            return found._replace(best=found.best._replace(x=x))

    def values(self, x: Any) -> np.ndarray:
        """Of the designs that an optimiser's rows stand for."""
        return values_of(self._lattice, np.asarray(x))

    def tidied(self, last: Population) -> Population:
        with self.evaluator.precision():
            x: Any = tidied(
                self.evaluator, self.paths, np.asarray(last.x), self.goals, self.simulated
            )
        return last._replace(x=x)


def _evolve(job: Job, progress: bool, watch: Watch) -> Outcome:
    """Most of a short search is compilation, so all that it will need compiles side by side."""
    evaluator, device = job.evaluator, devices.chosen()
    if note := idle_card(job.search, evaluator.realisations.count):
        warnings.warn(note, RuntimeWarning, stacklevel=5)
    corner = {path: low for path, (low, _) in evaluator.variables.items()}
    column = {path: [low] for path, low in corner.items()}
    first = [partial(job.simulated, np.array([[corner[p] for p in job.paths]], evaluator.dtype))]
    later = [partial(measured, evaluator, job.search, column, evaluator.realisations.random)]
    if watch is not UNWATCHED or evaluator.case.audit or evaluator.case.schedule_by:
        later.append(partial(evaluator.view, corner))

    def on_device(work: Callable[[], Any]) -> None:
        with jax.default_device(device):  # it belongs to a thread
            work()

    with ThreadPoolExecutor(2) as aside:
        # An error there comes again where the result is needed.
        compiling = [aside.submit(on_device, work) for work in first * job.fed + later]
        try:
            job.prepare()
            wait(compiling[: job.fed])
            title = (
                f"Generations, round {job.round_number + 1}" if job.round_number else "Generations"
            )
            with progress_bar(title, job.search.generations, progress) as report:
                return job.run(report, watch)
        except BaseException:
            aside.shutdown(cancel_futures=True)
            raise


class _Found(NamedTuple):
    """The designs that a solver or an optimiser has found."""

    check: Checked
    rounds: Rounds
    finished: bool
    notes: list[str]
    bounds: dict[str, float]
    weighed: bool = False  # whether several objectives were taken as one


def _solve_exactly(evaluator: Evaluator, search: Search, watch: Watch) -> _Found:
    last, milestones, found = exact.solve(evaluator, search)
    notes = [] if found.proven else ["HiGHS ran out of time; the bound shows what may be left"]
    finished = True
    if search.refine:
        last = refine(
            evaluator, Goals.of(search), np.asarray(last.x), interrupted=watch.interrupted
        )
        finished = not watch.interrupted()
    check = checked(evaluator, search, tuple(evaluator.variables), last)
    return _Found(check, (milestones,), finished, notes, found.bounds)


def _search_in_rounds(
    evaluator: Evaluator, changes: Mapping[str, Any], progress: bool, watch: Watch
) -> _Found:
    """One round, unless the check rejects all of its designs; see `rounds`."""
    ended, last = watch.earlier_rounds, None

    def keep(now: Progress, at_once: bool) -> None:
        watch.keep(now._replace(earlier_rounds=ended), at_once)

    watch_of_round = watch if watch is UNWATCHED else watch._replace(keep=keep)
    while True:
        job = Job(evaluator, changes, len(ended), last)
        last, milestones, finished = _evolve(job, progress, watch_of_round)
        last, search = job.tidied(last), job.search
        if search.refine and finished:
            last = refine(
                job.evaluator, job.goals, np.asarray(last.x), interrupted=watch.interrupted
            )
            finished = not watch.interrupted()
        check = checked(job.evaluator, search, job.paths, last)
        ended = (*ended, milestones)
        if not (
            finished and check.rejected and rounds.can_follow(evaluator, search, job.round_number)
        ):
            notes = job.recipe.ignored(search) + rounds.notes_on(evaluator, job.round_number)
            return _Found(check, ended, finished, notes, {}, job.as_one is not None)
        if watch_of_round.restore:
            watch_of_round = watch_of_round._replace(restore=None)


def _notes_on_front(evaluator: Evaluator, search: Search, found: _Found) -> list[str]:
    front, notes = found.check.table, list(found.check.notes)
    if evaluator.case.sampled and rounds.sample_years_of(evaluator, search, len(found.rounds) - 1):
        notes += advice.on_samples(evaluator, search, front)
    notes += advice.on_draws(evaluator, search, front)
    if found.finished and search.algorithm != "exact":
        last_round = history_table(found.rounds[-1], search.designs)
        notes += advice.on_progress(evaluator, last_round, found.weighed)
    return notes


def optimize(
    evaluator: Evaluator, changes: Mapping[str, Any], progress: bool, watch: Watch = UNWATCHED
) -> Result:
    """If no design meets the limits, the result has the nearest designs and `missed_limits`."""
    search = settings(evaluator, changes)
    goals, paths = Goals.of(search), tuple(evaluator.variables)
    relaxed = foresight.relaxation(evaluator, search, search.minimize) if search.bound else None
    if search.algorithm == "exact":
        found = _solve_exactly(evaluator, search, watch)
    else:
        found = _search_in_rounds(evaluator, changes, progress, watch)
    check, finished = found.check, found.finished
    # Series come from the study's first draws, as in `simulate`. Means are those of the front.
    evaluator = evaluator.with_draws(DrawSets(fresh=check.evaluator.draw_sets.fresh))
    front, notes = check.table, found.notes
    if check.feasible:
        notes += _notes_on_front(evaluator, search, found)
    history = history_of_rounds(
        found.rounds, search.designs, 1 if found.weighed else goals.signs[0]
    )
    tables = {}
    if metric := evaluator.case.schedule_by:
        tables = dict(evaluator.view(front.loc[front[metric].idxmin(), list(paths)]).tables)
        tables["schedule"] = tables.pop("series")
    record = record_of(evaluator, "optimize", search=search)
    record |= {
        "finished": finished,
        "seed": search.seed,
        "evaluations": int(history["evaluations"].iloc[-1]),
        "seconds": round(float(history["seconds"].iloc[-1]), 3),
        "draw_set": evaluator.draw_sets.fresh,
        "variables": list(paths),
        "schedule_by": evaluator.case.schedule_by,
        "cheapest_by": _cheapest_by(evaluator, goals),
        "bounds": found.bounds,
        "warnings": [*evaluator.warnings, *advice.on_ranges(evaluator), *notes],
    }
    if not check.feasible:
        on_fresh_draws = check.rejected and evaluator.realisations.random
        record[MISSED_LIMITS] = nearest.missed_limits(goals, front)
        record["error"] = nearest.error_message(evaluator, goals, front, on_fresh_draws)
    result = Result(front, history, record, tables, partial(_sheets, evaluator))
    audit = advice.audit_of_picks(evaluator, result.picks)
    record |= audit.recorded()
    record["warnings"] += advice.on_picks(evaluator, search, result.picks) + audit.warnings
    if relaxed and finished and check.feasible:
        with progress_bar("Bounds", len(search.minimize) + 3, progress) as report:
            record["bounds"], record["bound"] = foresight.under_front(
                relaxed, search, front, report
            )
    if evaluator.scenario.cases and finished and check.feasible:
        with progress_bar("Cases", 3, progress) as report:
            lead = result.picks.loc[result._lead]
            tables["cases"], record["cases"], notes = search_cases(
                evaluator, search, front, lead, report
            )
        record["warnings"] += notes
    return result


def _cheapest_by(evaluator: Evaluator, goals: Goals) -> str | None:
    """The kind's own measure of cost, unless an objective is one."""
    costs = kind_module(evaluator.scenario.kind).COSTS
    own = (name for name in goals.objectives if Statistic.named(name).metric in costs)
    return evaluator.case.schedule_by or next(own, costs[0] if costs else None)


def _sheets(evaluator: Evaluator, result: Result) -> Shown:
    designs = result.picks[list(evaluator.variables)].to_dict("index")
    made: dict[int, Any] = {}
    shown = Shown({}, {})
    for name, row in result._pick_rows.items():
        made[row] = made.get(row) or pick_sheet(
            evaluator, designs[name], result.front.iloc[row].to_dict()
        )
        shown.sheets[name], tables = made[row]
        shown.tables.update({own: tables[k] for k, own in table_names(name).items() if k in tables})
    return shown
