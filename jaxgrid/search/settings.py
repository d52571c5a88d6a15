"""The settings of one search: the scenario's `[search]` table, with the caller's changes."""

from collections.abc import Mapping

from ..engine.evaluator import Evaluator
from ..errors import InputError, within
from ..kernels.loop.statistics import Statistic
from ..kinds.interface import Model
from ..results.goals import Goals
from ..scenario.loading import validate
from ..scenario.search import Limit, Search
from .population import resolve_population


def settings(evaluator: Evaluator, changes: Mapping[str, object]) -> Search:
    """Apply `changes` to the keys of `[search]`, and check the result. A change to None is ignored.

    In the result the population is a number, and the limits include those that are implied.
    """
    if not evaluator.variables:
        raise InputError(
            "nothing to optimize: no number is a range; "
            "write one as { min = 0, max = 100 }, or use simulate"
        )
    with within("search"):
        search = changed(evaluator.scenario.search, changes)
        evaluator.check_metrics(Goals.of(search).metrics)
    hosts = evaluator.hosts.count if evaluator.hosts else 1
    variables, realisations = len(evaluator.variables), evaluator.realisations.count
    search = resolve_population(search, variables, realisations, hosts)
    return with_implied_limits(evaluator, search)


def changed(search: Search, changes: Mapping[str, object]) -> Search:
    """Return `search` with the changes that are not None."""
    keys = search.to_dict()
    new_keys = {key: value for key, value in changes.items() if value is not None}
    if new_keys.keys() & {"minimize", "maximize"}:  # new objectives replace all the old ones
        keys |= {"minimize": [], "maximize": [], "preferred": {}, "base": {}, "weights": {}}
    if isinstance(new_limits := new_keys.get("limits"), Mapping):
        # The other limits stay, because a kind of study may have set some that it needs.
        new_keys["limits"] = keys["limits"] | dict(new_limits)
    search = validate(Search, keys | new_keys)
    if not search.minimize and not search.maximize:
        raise InputError("name at least one metric to minimize or maximize")
    return search


def with_implied_limits(evaluator: Evaluator, search: Search) -> Search:
    """Add the upper limits that the metrics' declarations imply.

    For example, a limit on unmet load also holds for the worst year, unless that has a limit.
    """
    limits = implied_limits(search.limits, evaluator.definition.model)
    return search.model_copy(update={"limits": limits})


def implied_limits(stated: Mapping[str, Limit], model: Model) -> dict[str, Limit]:
    """Return the stated limits together with those that they imply."""
    limits = dict(stated)
    for name, limit in stated.items():
        metric = Statistic.named(name).metric
        also_limited = model.declared[metric].also_limited
        if also_limited and limit.max is not None:
            suffix = name.removeprefix(metric)  # a statistic, such as "_p95"
            limits.setdefault(also_limited + suffix, Limit(max=limit.max))
    return limits
