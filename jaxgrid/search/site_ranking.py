"""The order in which a programme's sites are built, and the sites that a budget pays for."""

import numpy as np

from ..engine.programme import Programme
from ..errors import InputError, unknown
from ..quantities import Metric
from ..results.goals import MISSED_LIMITS
from ..results.site_results import WARNINGS

_RESULT_COLUMNS = ("within_limits", MISSED_LIMITS, "rank", "within_budget", WARNINGS)


def ranking(programme: Programme) -> tuple[bool, int]:
    """Check `sites.rank_by`. Return whether it counts per investment, and 1 if more is better."""
    name, sites = programme.settings.rank_by, programme.sites()
    for group in programme.groups(range(len(sites))):
        structure = sites[group[0]].structure
        metrics = {key: one for key, one in structure.model.declared.items() if not one.on_request}
        if name not in metrics and name not in structure.paths:
            where = programme.in_words([programme.table.rows[number].name for number in group])
            known = [*metrics, *structure.paths]
            raise InputError(f"sites.rank_by: {where}: {unknown('metric or number', name, known)}")
        for note in programme.table.notes:
            if note in metrics or note in structure.paths or note in _RESULT_COLUMNS:
                raise InputError(
                    f"sites.notes: sites.csv has another column named {note!r}; rename the note"
                )
    if not isinstance(metric := metrics.get(name), Metric):
        return True, 1
    is_gain = metric.more_is_better and metric.unit.removesuffix("/year") in ("currency", "kWh")
    return is_gain, 1 if metric.more_is_better else -1


def build_order(
    merit: np.ndarray, capex: np.ndarray, is_candidate: np.ndarray, budget: float
) -> tuple[np.ndarray, np.ndarray]:
    """Rank the candidates by falling merit, and build each that the rest of the budget allows.

    Returns:
        Each site's rank from 1, or NaN if it is no candidate, and whether the site is built.
    """
    rank, built = np.full(len(merit), np.nan), np.zeros(len(merit), bool)
    order = [site for site in np.argsort(-merit, kind="stable") if is_candidate[site]]
    rank[order] = 1 + np.arange(len(order))
    for site in order:
        if capex[site] <= budget:
            built[site], budget = True, budget - capex[site]
    return rank, built
