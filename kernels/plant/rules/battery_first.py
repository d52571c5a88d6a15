"""Load following: Tang et al. 2014, section 3.4."""

from ...loop.cyclic import State
from .interface import Observation, Order, Params


def battery_first(now: Observation, params: Params, memory: State) -> tuple[Order, State]:
    """Ask nothing of the gensets, so that they supply only what the stores can't."""
    return Order(), memory
