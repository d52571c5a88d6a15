"""The search over `[sites]`: each site's best design, by the first objective and within the limits.

Each site has a separate search (side_by_side.py), whose seed depends on the site's name alone. So
no site's result depends on the other rows. Sites of one structure share each batch of simulations,
in turns of as many sites as keep the devices busy.

The steps are those of a single site's search: useless sizes become 0 (tidying.py), and the design
is checked in every year and on fresh draws. A site that fails goes into a further round
(rounds.py), together with the others that did.
"""

import time
import zlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from ..algorithms import Space
from ..engine.evaluator import Evaluator
from ..engine.plans import power_of_two
from ..engine.programme import Programme, sites_in_words
from ..engine.site_arrays import Site
from ..engine.site_batch import SiteBatch
from ..errors import InputError, Notice, unknown, within
from ..kernels.loop.statistics import Statistic
from ..results.goals import Constraint, Goals, constraints_of
from ..scenario.search import AUTO, Limit, Search, Tuning
from . import rounds
from .decimals import as_written
from .engine import Recipe
from .front import LIMIT_ROUNDING
from .lattice import decode, encode, space_of_ranges
from .nearest import misses
from .progress import progress_bar
from .settings import changed, implied_limits
from .side_by_side import Scores, SideBySide
from .site_checkpoint import Found, SiteProgress
from .site_tidying import tidied
from .tidying import Sizes

# The least defaults. A site's series cost as much as about 30 designs in each generation, so a
# much smaller population would save little time.
_POPULATION, _GENERATIONS = 128, 70
_LATE = 0.2  # the last part of the generations, in which a search should gain little
_MOST_LATE_GAIN = 0.005  # of the objective


class SiteOutcome(NamedTuple):
    """One site's design, after its check."""

    design: dict[str, float]  # by path; a choice of words is still its number
    metrics: dict[str, float]
    misses: dict[str, str]  # a sentence for each metric that makes the design infeasible
    limits: dict[str, Limit]  # the site's, and those that the caller has given
    round_number: int
    still_improving: bool
    sampling_error: float  # of a cost that the search took from sampled years, as a fraction


class SitesOutcome(NamedTuple):
    sites: list[SiteOutcome]  # in the table's order
    batches: int  # the number of structures among the sites
    evaluations: int
    seconds: float


def site_settings(
    evaluator: Evaluator, programme: Programme, changes: Mapping[str, object]
) -> tuple[Search, list[Notice]]:
    """Return the settings of each site's search, and a warning for those that have no effect."""
    sites = programme.sites()
    if not (variables := max(len(site.ranges) for site in sites)):
        raise InputError(
            "nothing to optimize: no number is a range at any site; "
            "write one as { min = 0, max = 100 }"
        )
    stated = {key for key, value in changes.items() if value is not None}
    stated |= evaluator.scenario.search.model_fields_set
    with within("search"):
        search = changed(evaluator.scenario.search, changes)
        for key in ("refine", "bound"):
            if getattr(search, key):
                raise InputError(f"{key} needs a single site; remove it, or name one with --site")
        population = search.population
        if population == AUTO or "population" not in stated:
            population = min(max(power_of_two(10 * variables), _POPULATION), 256)
        generations = search.generations
        if "generations" not in stated:
            generations = min(max(18 * variables, _GENERATIONS), 300)
        unused = [key for key in (*Tuning.model_fields, "stall_generations") if key in stated]
        unused += ["algorithm"] * ("algorithm" in stated and search.algorithm != "de")
        search = search.model_copy(
            update={"population": population, "generations": generations, "algorithm": "de"}
        )
        Recipe.of(search, 1, Space._make(np.ones((3, variables))))  # which refuses a bad size
        for group in programme.groups(range(len(sites))):
            _check_metrics(Goals.of(search).metrics, programme, group, evaluator)
    return search, [Notice(f"search.{key} has no effect on [sites]") for key in unused]


def _check_metrics(
    names: Sequence[str], programme: Programme, group: list[int], evaluator: Evaluator
) -> None:
    structure = programme.sites()[group[0]].structure
    declared = structure.model.declared
    for name in names:
        if name not in declared and not (
            structure.random and Statistic.named(name).metric in declared
        ):
            with within(programme.in_words([programme.table.rows[row].name for row in group])):
                evaluator.check_metrics([name])  # which has the better messages
                raise InputError(unknown("metric", name, declared))


class _SiteLimit(Constraint):
    """A limit whose `value` is an array, with an element for each design."""

    def excess(self, metric: np.ndarray) -> np.ndarray:  # type: ignore[override]
        return self.sign * (metric - self.value) / np.where(self.value, np.abs(self.value), 1)


class _SiteSearches:
    """Scores, evolves and checks the designs of one batch of sites, in one round.

    `members` are positions in the batch. `x` is designs as the optimiser encodes them, and `values`
    is decoded designs; see lattice.py.
    """

    def __init__(
        self,
        batch: SiteBatch,
        names: list[str],
        search: Search,
        new_limits: Mapping[str, object],
        round_number: int,
    ) -> None:
        self.batch, self._names, self._search = batch, names, search
        self._round, structure = round_number, batch.structure
        self._margin = rounds.margin_of(structure.random, round_number)
        self._sample_years = rounds.sample_years_of(structure.random, search, round_number)
        self._objective = Goals.of(search).objectives[:1], Goals.of(search).signs[:1]
        limits = {name: search.limits[name] for name in new_limits}
        self._stated_limits = [site.limits | limits for site in batch.sites]
        self._constraints = [
            constraints_of(implied_limits(stated, structure.model))
            for stated in self._stated_limits
        ]
        self._limits = np.array([[side.value for side in row] for row in self._constraints])
        self._whole = [path in structure.whole for path in batch.variables]
        self._ranges = [list(map(site.span, batch.variables)) for site in batch.sites]

    def _goals(self, members: np.ndarray, designs: int, margin: int) -> Goals:
        """Return the goals for so many designs of each member: first all of one, and so on."""
        limits = self._limits[members].repeat(designs, axis=0).T.astype(self.batch.structure.dtype)
        sides = zip(self._constraints[0], limits, strict=True)
        constraints = tuple(_SiteLimit(side.metric, side.sign, values) for side, values in sides)
        return Goals(*self._objective, constraints, margin)

    def _refuse_nan(self, members: np.ndarray, results: np.ndarray) -> None:
        if (has_nan := np.isnan(results).any(axis=(0, 2))).any():
            names = [self._names[member] for member in members[has_nan]]
            raise InputError(
                f"{sites_in_words(names, 0)}: a metric is not a number for some designs; "
                "optimize one of these sites alone, with --site, to see the cause"
            )

    def _simulate(self, goals: Goals, members: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Compute the goals' metrics as [metrics, designs], from the designs of all members."""
        by_member = values.reshape(len(members), -1, values.shape[-1])
        results = self.batch.run(
            goals.metrics, members, by_member, self._sample_years, out_of=self._search.designs
        )
        if self.batch.structure.has_user_code:  # see not_a_number.py
            self._refuse_nan(members, results)
        return results.reshape(len(results), -1)

    def find(
        self,
        members: np.ndarray,
        starts: np.ndarray,
        progress: SiteProgress,
        report: Callable[[int], None],
        out_of: int,
    ) -> list[Found]:
        """Search at these members, each from a start as [variables], in which NaN means none.

        `report` gets the number of generations that are done. `out_of` is as for `SideBySide`.
        """
        dtype, search, names = self.batch.structure.dtype, self._search, self._names
        ranges = [self._ranges[member] for member in members]
        spaces, lattices = zip(
            *(space_of_ranges(r, self._whole, dtype) for r in ranges), strict=True
        )
        space = Space._make(map(np.stack, zip(*spaces, strict=True)))
        goals = self._goals(members, search.designs, self._margin)

        def decoded(x: np.ndarray) -> np.ndarray:
            return np.stack(list(map(decode, lattices, x))) if any(lattices) else x

        def score(x: np.ndarray) -> Scores:
            objectives, violation = goals.score(self._simulate(goals, members, decoded(x)))
            return objectives.reshape(x.shape[:2]), violation.reshape(x.shape[:2])

        # Without an earlier design, the largest plant is the likeliest to meet the limits.
        largest = [[span.max for span in row] for row in ranges]
        starts = np.where(np.isnan(starts), largest, starts).astype(dtype)[:, None]
        seeds = [zlib.crc32(f"{search.seed} {self._round} {names[m]}".encode()) for m in members]
        x = np.stack(list(map(encode, lattices, starts)))
        searches = SideBySide(search.designs, space, np.array(seeds, "u4"), x, out_of)
        job = [self._round, out_of, *(names[member] for member in members)]
        done, earlier = progress.resume(job, searches)
        for generation in range(done + 1, search.generations + 1):
            searches.advance(score)
            if generation <= max(round((1 - _LATE) * search.generations), 1):
                earlier = np.where(searches.least_violation, np.nan, searches.best_objective)
            report(generation)
            progress.advance(job, searches, generation, earlier)
        gain = earlier - searches.best_objective
        is_improving = ~(gain <= _MOST_LATE_GAIN * np.abs(earlier))
        keys = list(map(self.batch.structure.schema, self.batch.variables))
        sizes = zip(*(Sizes.of_ranges(row, keys, self._whole) for row in ranges), strict=True)
        goals = self._goals(members, 1, self._margin)
        values = tidied(
            Sizes._make(map(np.stack, sizes)),
            decoded(searches.best[:, None])[:, 0],
            goals,
            lambda rows, designs: self._simulate(goals, members[rows], designs),
        )
        found = zip(members, values, searches.least_violation, is_improving, strict=True)
        return [
            Found(self._as_written(member, row), bool(violation == 0), bool(improving))
            for member, row, violation, improving in found
        ]

    def find_in_turns(
        self, members: np.ndarray, starts: np.ndarray, progress: SiteProgress, shown: bool
    ) -> None:
        """Do as `find`, for some sites at a time to bound the memory, and tell `progress`."""
        generations, found = self._search.generations, progress.found[str(self._round)]
        size = min(self.batch.sites_at_once(self._search.designs), len(self._names))
        turns = [slice(first, first + size) for first in range(0, len(members), size)]
        title = f"Generations at {len(members):,} site{'s' * (len(members) > 1)}"
        title += f", in {len(turns):,} turns" if len(turns) > 1 else ""
        title += f", round {self._round + 1}" if self._round else ""
        with progress_bar(title, len(turns) * generations, shown) as report:

            def report_after(earlier: int, generation: int) -> None:
                report(earlier + generation)

            for number, turn in enumerate(turns):
                in_turn = partial(report_after, number * generations)
                new = self.find(members[turn], starts[turn], progress, in_turn, size)
                found |= zip((self._names[member] for member in members[turn]), new, strict=True)
                progress.end_job()

    def _as_written(self, member: int, values: np.ndarray) -> dict[str, float]:
        """Undo the rounding to float32, which can move a value off its step or out of its range."""
        design, written = {}, as_written(values, self.batch.structure.dtype)
        for path, span, value in zip(
            self.batch.variables, self._ranges[member], written, strict=True
        ):
            if (listed := span.discrete_values) is not None:
                value = listed[np.abs(listed - value).argmin()]
            design[path] = float(min(max(value, span.min), span.max))
        return design

    def _sampling_errors(
        self, members: np.ndarray, values: np.ndarray, in_full: pd.DataFrame
    ) -> np.ndarray:
        """Return the share by which the sampled years miss each design's objective, if a cost."""
        structure, goals = self.batch.structure, self._goals(members, 1, self._margin)
        name, years = goals.objectives[0], self._sample_years
        metric = structure.model.declared[Statistic.named(name).metric]
        if (
            not (structure.with_sampled_years and years and metric.is_money)
            or metric.more_is_better
        ):
            return np.zeros(len(members))
        estimates = self.batch.run(
            goals.metrics, members, values, years, structure.random, self._search.designs
        )
        with np.errstate(all="ignore"):
            return np.abs(estimates[goals.metrics.index(name), :, 0] / in_full[name].to_numpy() - 1)

    def check(self, found: list[Found]) -> list[tuple[SiteOutcome, bool]]:
        """Evaluate each member's design in full. Tell too whether a further round may help it."""
        structure, members = self.batch.structure, np.arange(len(found))
        goals = self._goals(members, 1, 0)
        names = [name for name, metric in structure.model.declared.items() if not metric.on_request]
        searched = Goals.of(self._search).objectives + goals.metrics
        errors = [f"{name}_se" for name in searched if structure.random and name[-3:] != "_se"]
        names = list(dict.fromkeys([*names, *searched, *errors]))
        values = np.array([[list(one.design.values())] for one in found])

        def evaluate(fresh: bool) -> tuple[pd.DataFrame, np.ndarray]:
            results = self.batch.run(names, members, values, fresh=fresh)
            self._refuse_nan(members, results)
            table = pd.DataFrame(as_written(results[..., 0].T, structure.dtype), columns=names)
            scored = table[list(goals.metrics)].to_numpy(structure.dtype).T
            objective, violation = goals.score(scored)
            return table, np.where(np.isfinite(objective[:, 0]), violation, np.inf)

        table, violation = evaluate(structure.random)
        met_in_search = np.array([one.met_limits for one in found])
        if not structure.random:
            # This compiled code rounds differently from the search's, which can cross a limit.
            feasible = violation <= np.where(met_in_search, LIMIT_ROUNDING, 0)
        else:
            if not met_in_search.all():  # but perhaps only the margin was missed
                on_search_draws, missed = evaluate(fresh=False)
                met_in_search |= missed == 0
                table.loc[~met_in_search] = on_search_draws.loc[~met_in_search]
            feasible = met_in_search & (violation == 0)
        may_help = rounds.another_may_help(
            structure.random, bool(structure.with_sampled_years), self._search, self._round
        )
        outcomes, errors_of_years = [], self._sampling_errors(members, values, table)
        for member, metrics in enumerate(table.to_dict("records")):
            site_goals = Goals(*self._objective, self._constraints[member])
            missing = {} if feasible[member] else dict(misses(site_goals, pd.Series(metrics)))
            design, _, improving = found[member]
            limits, error = self._stated_limits[member], float(errors_of_years[member])
            outcome = SiteOutcome(design, metrics, missing, limits, self._round, improving, error)
            outcomes.append((outcome, bool(missing and may_help and met_in_search[member])))
        return outcomes


def search_sites(
    evaluator: Evaluator,
    programme: Programme,
    search: Search,
    new_limits: Mapping[str, object],
    progress: SiteProgress,
    shown: bool,
) -> SitesOutcome:
    """Find and check each site's best design.

    Args:
        evaluator: The scenario's study, which knows the other hosts.
        programme: The sites.
        search: The settings from `site_settings`.
        new_limits: The limits that the caller has given. They hold at every site.
        progress: Has the designs that an earlier run has found, and stores the new ones.
        shown: Whether to show progress bars.
    """
    sites: list[Site] = programme.sites()
    names, started_s, evaluations = programme.names, time.monotonic(), 0
    outcomes: dict[int, SiteOutcome] = {}
    jobs = [(group, 0) for group in programme.groups(range(len(sites)))]
    batches = len(jobs)
    for group, round_number in jobs:
        batch = programme.batch(group, rounds.draw_sets_of(round_number), evaluator.hosts)
        group_names = [names[number] for number in group]
        searches = _SiteSearches(batch, group_names, search, new_limits, round_number)
        found = progress.found.setdefault(str(round_number), {})
        members = np.flatnonzero([name not in found for name in group_names])
        with jax.enable_x64(batch.structure.dtype == np.float64):
            if not batch.variables:
                found |= dict.fromkeys(group_names, Found({}, False, False))
            elif len(members):
                earlier = (outcomes[group[m]].design if round_number else {} for m in members)
                starts = [
                    [design.get(path, np.nan) for path in batch.variables] for design in earlier
                ]
                searches.find_in_turns(members, np.array(starts), progress, shown)
            checked = searches.check([found[name] for name in group_names])
        evaluations += len(group) * search.designs * search.generations * bool(batch.variables)
        outcomes |= {number: outcome for number, (outcome, _) in zip(group, checked, strict=True)}
        rejected = [number for number, (_, again) in zip(group, checked, strict=True) if again]
        if rejected and batch.variables:
            jobs.append((rejected, round_number + 1))
    seconds = progress.earlier_seconds + time.monotonic() - started_s
    return SitesOutcome([outcomes[row] for row in range(len(sites))], batches, evaluations, seconds)
