"""Load following: Tang et al. 2014, section 3.4."""

from .interface import Observation, Order


def battery_first(now: Observation) -> Order:
    """Ask nothing of the gensets, so that they supply only what the stores can't."""
    return Order()
