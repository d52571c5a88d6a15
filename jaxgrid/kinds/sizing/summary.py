"""The answer about one design: what to build, what it costs and saves, and how well it serves."""

from collections.abc import Iterator

from ...charts import Part, Summary
from ...kernels.plant.time_series import TimeSeries
from ...quantities import YES_OR_NO, Choice, Size, amount
from ...scenario.numbers import Range
from ..interface import SimulatedDesign
from ..plant.dispatch import PARAMS
from ..plant.summary import equipment, equipment_in_words
from .assumptions import RULE_NAMES, assumptions, load_in_words, omissions
from .cost_sentences import cost_sentences, revenue_sentences
from .heat_report import heat_network, heat_sentences
from .schema import Sizing
from .supply_sentences import loss_in_words, supply_sentences, survival_conditions

_GRANT_CONDITION = (
    "The first investment is before the grant; other costs, savings and returns are after it."
)
_FINANCE_CONDITION = (
    "Costs, savings and the project's returns are before any loan and tax. The figures of the "
    "owner and of equity are after them."
)


def _settings(view: SimulatedDesign, plant: Sizing, parts: list[Part]) -> Iterator[str]:
    """The design's value of each range that is a choice, but not a size or a year of building."""
    titles = {part.path: f"{part.name}: " for part in parts} | {"dispatch": ""}
    for path, span in plant.numbers().items():
        key, (table, _, name) = plant.declaration(path), path.rpartition(".")
        owner = next((owner for owner in titles if path.startswith(f"{owner}.")), None)
        if not (owner and isinstance(span, Range) and isinstance(key, Choice)):
            continue
        if table in titles and (isinstance(key, Size) or name in ("count", "install_year")):
            continue  # the list of equipment has these
        if path.startswith(PARAMS) and "[" in path:
            continue  # a network's weights would fill the page
        if span.names:
            word = span.names[int(view.numbers[path])]
            value = RULE_NAMES.get(word, word.replace("_", " "))
        elif key.unit == YES_OR_NO:
            value = "yes" if view.numbers[path] else "no"
        else:
            value = amount(view.numbers[path], key.unit.replace("units", ""), plant.currency_label)
        is_direct = table == owner or path.startswith(PARAMS)
        inner_table = "" if is_direct else f"{table.rpartition('.')[2]}'s "
        yield f"{titles[owner]}{inner_table}{key.words}, {value}"


def plant_in_words(view: SimulatedDesign, plant: Sizing) -> tuple[str, list[str]]:
    """The list of the new equipment, and sentences on the existing equipment and the settings."""
    parts, sentences = equipment(view.numbers, plant), []
    if existing := [part for part in parts if part.stands]:
        sentences.append(f"It works with what is there: {equipment_in_words(existing)}.")
    if settings := list(_settings(view, plant, parts)):
        sentences.append(f"The settings are: {'; '.join(settings)}.")
    return equipment_in_words([part for part in parts if not part.stands]), sentences


def summary(
    view: SimulatedDesign,
    plant: Sizing,
    time_series: TimeSeries,
    before_grant: SimulatedDesign | None,
    comparisons: list[str],
    for_lender: list[str],
) -> Summary:
    """The answer about the design in `view`.

    `before_grant` is the same design without its grant, if it gets one. `comparisons` are sentences
    that compare the design with other plants or operators, and `for_lender` those on its finance.
    """
    parts = equipment(view.numbers, plant)
    new, further = plant_in_words(view, plant)
    sentences = [f"Build {new}.", *further]
    sentences += cost_sentences(view, plant, before_grant)
    sentences += comparisons
    if "npv" in view.metrics:
        sentences += revenue_sentences(view, plant, before_grant)
    sentences += for_lender
    sentences += supply_sentences(view, plant)
    sentences += heat_sentences(view)

    conditions = [_GRANT_CONDITION] if before_grant else []
    if for_lender:
        conditions.append(_FINANCE_CONDITION)
    if plant.survival:
        conditions.append(
            f"The chance of lasting is for {plant.survival.hours:g} hours without "
            f"{loss_in_words(plant)}, and {survival_conditions(view, plant)}."
        )
    load = Part("load", "load", "load", load_in_words(view, plant, time_series), stands=True)
    return Summary(
        sentences,
        [*parts, load, *heat_network(view)],
        assumptions(view, plant, time_series, parts),
        omissions(view, plant),
        description=f"It would add {new}.",
        conditions=conditions,
    )
