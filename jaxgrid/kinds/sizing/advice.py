"""Advice on a sizing scenario: doubtful inputs, and how rare its outages may be."""

from ...kernels.economics.loan import SCULPTED
from ...kernels.plant.time_series import HOURS_PER_YEAR
from ...readers.files import Files
from ...scenario.numbers import highest, lowest
from ..plant.project import Project
from ..plant.schema import Plant
from .finance_tables import Loan


def warn_of_negative_rate(project: Project, files: Files) -> None:
    nominal, inflation = lowest(project.discount_rate), highest(project.inflation_rate)
    if nominal < inflation:
        files.warn(
            f"the real discount rate is negative, {(1 + nominal) / (1 + inflation) - 1:.1%}, so "
            f"later money counts for more than today's: project.discount_rate is {nominal:g}, and "
            f"project.inflation_rate is {inflation:g}",
            "the discount rate is nominal, so it must include the inflation",
        )


def warn_of_loan_with_hindsight(loan: Loan | None, files: Files) -> None:
    """Warn, in a random study, of a loan that follows each realisation's cash flow."""
    if loan and (loan.dscr is not None or loan.repayment == SCULPTED):
        files.warn(
            "the loan is fitted to the cash flow of each future, as if the lender knew that future "
            "in advance, so the spread of the cover understates the risk",
            'for a P90 cover, give loan.share or loan.amount, with a repayment of "level" or '
            '"equal_principal"',
        )


def outage_dispersions(plant: Plant) -> dict[str, float]:
    """The variance over the mean of each metric of outages, for a search that has seen none.

    The estimate takes outages to be rare, and to last as long as the longest repair.
    """
    repair_hours = max((highest(table.mttr_hours) for _, table in plant.components()), default=0)
    if not repair_hours:
        return {}
    return {
        "outages": 1,
        "unmet_hours": 2 * repair_hours,
        "unmet_share": 2 * repair_hours / HOURS_PER_YEAR / 3,
    }
