"""The rule for an emergency in which fuel is not limited. No scenario can choose it."""

from .interface import Observation, Order


def all_out(now: Observation) -> Order:
    """Run every available genset, and keep the stores as full as possible."""
    return Order(output_kw=now.net_load_kw - now.charge_kw, all_units=True)
