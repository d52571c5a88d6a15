"""The further rounds of a search whose designs all fail the check that follows it.

A search favours designs that were lucky in its draws, or in its sampled years. If the check rejects
every design, the next round searches on the draws that rejected them. It also keeps a margin to
each limit, of one standard error more in each round. A new set of draws then checks that round.

The margin vanishes where a metric is the same in all draws, as it is at a limit of 0. There the
round still gains from its draws, which have proved harder than the earlier ones.
"""

from ..engine.draw_sets import DrawSets
from ..engine.evaluator import Evaluator
from ..errors import Notice
from ..scenario.search import Search

MOST_FURTHER_ROUNDS = 4


def draw_sets_of(round_number: int) -> DrawSets:
    """Return the draws on which a round searches and is checked. Rounds count from 0."""
    return DrawSets(search=round_number, fresh=round_number + 1)


def margin_of(is_random: bool, round_number: int) -> int:
    """Return the margin that a round keeps to each limit, in standard errors."""
    return round_number if is_random else 0


def sample_years_of(is_random: bool, search: Search, round_number: int) -> int | None:
    """Return the number of years that a round samples, or None for every year.

    Simulating every year is slow, so a random study first tries a margin alone.
    """
    last_sampled_round = 1 if is_random else 0
    return search.sample_years if round_number <= last_sampled_round else None


def another_may_help(
    is_random: bool, years_differ: bool, search: Search, round_number: int
) -> bool:
    """Tell whether a further round could do better than this one, whose designs were rejected."""
    if is_random:
        return round_number < MOST_FURTHER_ROUNDS
    return bool(years_differ and sample_years_of(is_random, search, round_number))


def on_further_rounds(evaluator: Evaluator, last_round: int) -> list[Notice]:
    """Warn if a search needed more than its first round."""
    if not last_round:
        return []
    if not evaluator.realisations.random:
        cause = (
            "the designs that met the limits in the sampled years missed them over the whole life, "
            "so the search went on with every year"
        )
        return [Notice(cause, "raise search.sample_years to avoid that")]
    plural = "s" if last_round > 1 else ""
    cause = (
        f"fresh draws rejected every design, so the search went on for {last_round} more "
        f"round{plural}, in the end with a margin of {last_round} standard error{plural} to each "
        "limit. A margin makes a design safer and more costly"
    )
    return [Notice(cause, "more uncertainty.realisations would make it smaller")]
