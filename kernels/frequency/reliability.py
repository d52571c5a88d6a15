"""Interruption indices of components in series: Hong et al. 2018, eq. 1-3."""

from collections.abc import Iterable

from jax import Array

from ..loop.arithmetic import ratio


def indices(outages: Iterable[tuple[Array, Array, Array]], customers: Array) -> dict[str, Array]:
    """Each outage is (failures a year, hours for each, customers who lose supply)."""
    interruptions = hours = 0 * customers
    for failures_per_year, repair_hours, affected in outages:
        interruptions += failures_per_year * affected
        hours += failures_per_year * repair_hours * affected
    return {
        "saifi": ratio(interruptions, customers),
        "saidi_hours": ratio(hours, customers),
        "caidi_hours": ratio(hours, interruptions),
    }
