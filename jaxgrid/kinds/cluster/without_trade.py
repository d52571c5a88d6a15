"""The cost of a cluster's day if its microgrids didn't trade, for the report's comparison."""

from collections.abc import Callable
from typing import NamedTuple

from ...errors import InfeasibleError, InputError
from ...scenario.numbers import Range
from ...scenario.search import Search
from ..interface import ExactProblem, ExactSolution, SimulatedDesign
from .schema import LinkedMicrogrids

_SOLVER_SECONDS = 10


class WithoutTrade(NamedTuple):
    """The best schedule without trade."""

    cost: float
    extra_grid_kw: float
    """The power that was added to each limit at the main grid to make a schedule possible."""


def cost_without_trade(
    scenario: LinkedMicrogrids,
    solve: Callable[[ExactProblem], ExactSolution],
    variables: dict[str, Range],
    view: SimulatedDesign,
) -> WithoutTrade | None:
    """Solve the viewed design's day with its links closed. Return None if no schedule is found.

    If the microgrids can't get by alone, try again with their limits at the main grid raised by
    the peak load.
    """
    bounds = {path: (span.min, span.max) for path, span in variables.items()}
    numbers = {path: value for path, value in view.numbers.items() if path not in variables}
    search = Search(minimize=["total_cost"], exact_seconds=_SOLVER_SECONDS)
    grid_limits = [f"microgrids.{name}.grid_kw" for name in scenario.microgrids]
    for extra_kw in (0, float(view.tables["series"]["load_kw"].max())):
        changes = {"market.link_kw": 0.0}
        if extra_kw:
            changes |= {path: numbers[path] + extra_kw for path in grid_limits}
        try:
            designs = solve(ExactProblem(numbers | changes, bounds, search)).designs
            solved = view.changed(changes | {path: column[0] for path, column in designs.items()})
        except InfeasibleError:
            continue
        except InputError:  # time ran out, or one of the changed numbers is drawn at random
            return None
        return WithoutTrade(solved.draws["total_cost"].mean(), extra_kw)
    return None
