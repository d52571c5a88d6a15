"""The rule for an emergency in which fuel is not limited. No scenario can choose it."""

from ...loop.cyclic import State
from .interface import Observation, Order, Params


class AllUnitsOrder(Order):
    """An order for which every available genset runs."""


def all_out(now: Observation, params: Params, memory: State) -> tuple[Order, State]:
    """Run every available genset, and keep the stores as full as possible."""
    return AllUnitsOrder(diesel_kw=now.remaining_load_kw + now.genset_charge_kw), memory
