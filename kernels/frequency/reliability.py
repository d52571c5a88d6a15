"""The reliability indices SAIFI, SAIDI and CAIDI, for components in series."""

from collections.abc import Iterable
from typing import NamedTuple

from jax import Array

from ..loop.arithmetic import ratio


class Outage(NamedTuple):
    """The failures of one type of component."""

    failures_per_year: Array
    repair_hours: Array
    customers: Array
    """The customers who lose supply in each failure."""


def indices(outages: Iterable[Outage], customers: Array) -> dict[str, Array]:
    """Return the three indices by their metrics' names (Hong et al. 2018, eq. 1-3).

        SAIFI = sum of (failures_per_year x customers affected) / all customers
        SAIDI = sum of (failures_per_year x repair_hours x customers affected) / all customers
        CAIDI = SAIDI / SAIFI

    Args:
        outages: the failures of each type of component.
        customers: the number of all customers.
    """
    interruptions = customer_hours = 0 * customers
    for outage in outages:
        interruptions += outage.failures_per_year * outage.customers
        customer_hours += outage.failures_per_year * outage.repair_hours * outage.customers
    return {
        "saifi": ratio(interruptions, customers),
        "saidi_hours": ratio(customer_hours, customers),
        "caidi_hours": ratio(customer_hours, interruptions),
    }
