"""What a cluster's day would cost if its microgrids didn't trade."""

from collections.abc import Callable
from typing import NamedTuple

from ...errors import InfeasibleError, InputError
from ...scenario.numbers import Range
from ...scenario.search import Search
from ..interface import Exact, Question, View
from .schema import Linked

_SECONDS = 10


class Apart(NamedTuple):
    cost: float
    more_grid_kw: float  # that each microgrid needs beyond its limit, to get by alone


def apart(
    scenario: Linked, solve: Callable[[Question], Exact], spans: dict[str, Range], view: View
) -> Apart | None:
    """By the best schedule that is found in some seconds. None if there is none."""
    bounds = {path: (own.min, own.max) for path, own in spans.items()}
    numbers = {path: own for path, own in view.numbers.items() if path not in spans}
    search = Search(minimize=["total_cost"], exact_seconds=_SECONDS)
    for more_kw in (0, float(view.tables["series"]["load_kw"].max())):
        limits = (f"microgrids.{name}.grid_kw" for name in scenario.microgrids)
        changes = {"market.link_kw": 0.0} | {p: numbers[p] + more_kw for p in limits if more_kw}
        try:
            found = solve(Question(numbers | changes, bounds, search)).designs
            plan = view.changed(changes | {path: own[0] for path, own in found.items()})
        except InfeasibleError:
            continue
        except InputError:  # out of time, or one of those numbers is drawn
            return None
        return Apart(plan.draws["total_cost"].mean(), more_kw)
    return None
