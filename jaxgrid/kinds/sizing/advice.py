"""Warnings about doubtful inputs of a sizing scenario."""

from ...readers.files import Files
from ...scenario.numbers import highest, lowest
from ..plant.schema import Plant
from .schema import Project


def warn_of_negative_rate(project: Project, files: Files) -> None:
    nominal, inflation = lowest(project.discount_rate), highest(project.inflation_rate)
    if nominal < inflation:
        files.warn(
            f"the real discount rate is negative, {(1 + nominal) / (1 + inflation) - 1:.1%}, so "
            f"later money counts for more than today's: project.discount_rate is {nominal:g}, and "
            f"project.inflation_rate is {inflation:g}. The discount rate is nominal, so it must "
            "include the inflation"
        )


def rarest(plant: Plant) -> dict[str, float]:
    """Each metric's variance over its mean, if outages are rare and last as long as a repair."""
    hours = max((highest(own.mttr_hours) for _, own in plant.components()), default=0)
    if not hours:
        return {}
    return {"outages": 1, "unmet_hours": 2 * hours, "unmet_share": 2 * hours / 8760 / 3}
