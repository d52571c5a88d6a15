"""A design's sheet: the summary, charts and tables that a report shows of that design.

The kind of study supplies most items. This module adds those about uncertainty, and the table of
all metrics. In a report, a realisation is called a "simulated future".
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from ...charts import Item, Listing, Summary, listing, spread
from ...kernels.economics.returns import NO_RATE
from ...kernels.loop.statistics import Statistic
from ...kinds.exceedance import p50_and_p90
from ...quantities import amount
from ...scenario.base import Scenario
from ...scenario.uncertainty import Distribution
from ..labels import Labels
from .estimates import informative_columns, is_main_metric, tied_to_npc
from .means import averaged
from .wording import Wording

if TYPE_CHECKING:
    from ...engine.evaluator import Evaluator
    from ...kinds.interface import SimulatedDesign

_DISTRIBUTION_WORDS = {
    "min": "from",
    "mode": "most likely",
    "max": "up to",
    "mean": "mean",
    "sd": "standard deviation",
}


def _metric_listing(title: str, table: pd.DataFrame, wording: Wording, note: str = "") -> Listing:
    """List the informative rows of a table that has a row for each metric."""
    labels = wording.labels
    by_metric = table.drop(columns="standard error", errors="ignore").T
    table = table.loc[informative_columns(by_metric, labels)]
    without_currency = replace(labels, currency="")  # the page fills it in
    result = listing(title, table.rename(without_currency.label), note)
    for row, (name, values) in zip(result.rows, table.iterrows(), strict=True):
        for column, value in enumerate(values, 1):
            if isinstance(text := labels.display_value(name, value), str):
                row[column] = text
    return result


def _statistics(view: "SimulatedDesign") -> pd.DataFrame:
    """Return each metric's mean, standard error and quantiles over the realisations.

    Where the front has a value, that value is used, so that all outputs agree to the last digit.
    """
    table, on_front = spread(view.draws), view.on_front or {}
    table["mean"] = pd.Series(view.means)
    for name in table.index:
        if math.isfinite(on_front.get(f"{name}_se", math.nan)):
            table.loc[name, "standard error"] = on_front[f"{name}_se"]
    is_constant = (view.draws == view.draws.iloc[0]).all()
    for column in ("p5", "median", "p95"):
        table[column] = table[column].mask(is_constant, table["mean"])
    return table


def _statistics_listing(
    title: str,
    view: "SimulatedDesign",
    names: list[str],
    wording: Wording,
    charted_realisation: int,
) -> Listing:
    note = (
        f"These are over {len(view.draws):,} simulated futures. The mean of a share or a price is "
        "the mean of each future's value, so it may differ from the ratio of two means. "
    )
    rates_of_return = view.draws.filter([name for name in names if name.endswith("irr")])
    if (rates_of_return == NO_RATE).any(axis=None):
        note += "In a mean, a future without a rate of return counts as -100%. "
    note += f"Charts of power, energy and levels show one future, number {charted_realisation}."
    return _metric_listing(title, _statistics(view).loc[names], wording, note)


def _distribution_in_words(distribution: Distribution, unit: str, currency: str) -> str:
    parameters = ", ".join(
        f"{words} {amount(value, '' if distribution.relative else unit, currency)}"
        for key, words in _DISTRIBUTION_WORDS.items()
        if (value := getattr(distribution, key)) is not None
    )
    text = f"{distribution.distribution}, {parameters}"
    return f"times a factor: {text}" if distribution.relative else text


def _finite_or_none(values: pd.Series) -> dict[str, float | None]:
    return {str(name): value if math.isfinite(value) else None for name, value in values.items()}


def _with_uncertainty(
    summary: Summary, view: "SimulatedDesign", scenario: Scenario, labels: Labels
) -> Summary:
    """Add the distributions to a summary's assumptions, and say what its figures are means of."""
    uncertainty = scenario.uncertainty
    replaced_paths = {path for path, drawn in uncertainty.drawn.items() if not drawn.relative}
    assumptions = [row for row in summary.assumptions if row[0] not in replaced_paths]
    for path, distribution in uncertainty.distributions.items():
        words = _distribution_in_words(distribution, labels.unit(path), labels.currency)
        assumptions.append([path, words])
    if not view.realised:
        caveat = "These figures are of one simulated future; another would give other figures."
        return replace(summary, sentences=[*summary.sentences, caveat], assumptions=assumptions)
    statistics, futures = _statistics(view), len(view.draws)
    money = list(filter(labels.is_money, statistics.index))
    errors = statistics.loc[money, "standard error"]
    exceedance = p50_and_p90(view, set(filter(labels.more_is_better, view.metrics)))
    caveat = f"Figures are means of {futures:,} simulated futures, unless they say otherwise."
    if any("±" in sentence for sentence in summary.sentences):
        caveat += " After ± is the standard error of that mean."
    return replace(
        summary,
        sentences=[*summary.sentences, caveat],
        assumptions=[*assumptions, ["Simulated futures", f"{futures:,}"]],
        futures=futures,
        means=_finite_or_none(statistics["mean"]),
        errors=_finite_or_none(errors[errors > 0]),
        p50=_finite_or_none(exceedance["P50"]),
        p90=_finite_or_none(exceedance["P90"]),
    )


def _with_added_metrics(summary: Summary, view: "SimulatedDesign", wording: Wording) -> Summary:
    """End a summary with the values of the user's metrics."""
    names = [name for name in wording.labels.added.metrics if name in view.metrics]
    if not names:
        return summary
    means = view.means
    figures = "; ".join(f"{wording.name(n)}, {wording.value(n, means[n])}" for n in names)
    return replace(summary, sentences=[*summary.sentences, f"Further figures: {figures}."])


def _items_of_kind(evaluator: "Evaluator", view: "SimulatedDesign", wording: Wording) -> list[Item]:
    def completed(summary: Summary) -> Summary:
        summary = _with_added_metrics(summary, view, wording)
        if evaluator.realisations.random:
            return _with_uncertainty(summary, view, evaluator.scenario, wording.labels)
        return summary

    items = evaluator.definition.show(view)
    return [completed(item) if isinstance(item, Summary) else item for item in items]


def pick_sheet(
    evaluator: "Evaluator", design: Mapping[str, float], on_front: Mapping[str, float]
) -> tuple[list[Item], dict[str, pd.DataFrame]]:
    """Simulate a search's pick on the draws of its front.

    Args:
        evaluator: the study.
        design: the pick's values by path.
        on_front: the pick's row of the front.

    Returns:
        The report's items about the pick, and the tables from which they were made.
    """
    view = averaged(evaluator, design, evaluator.view(design), fresh=True)
    metrics = {
        name: value
        for name, value in on_front.items()
        if Statistic.named(name).metric in view.metrics
    }
    view = view._replace(on_front=metrics, tables=tied_to_npc(view.tables, metrics.get("npc")))
    wording = Wording.of(evaluator)
    items = _items_of_kind(evaluator, view, wording)
    if view.realised:
        names = informative_columns(view.draws, wording.labels)
        main = [name for name in names if is_main_metric(name, wording.labels)]
        items.insert(0, _statistics_listing("The spread", view, main or names, wording, 0))
    return items, view.tables


def run_sheet(
    evaluator: "Evaluator", design: Mapping[str, float], view: "SimulatedDesign", realisation: int
) -> list[Item]:
    """Return the report's items about a design, whose `view` is of the given realisation."""
    view = averaged(evaluator, design, view, fresh=False)
    if view.realised and evaluator.definition.user_code.functions:  # a mean would skip a NaN
        evaluator.refuse_nan(
            view.draws.min(skipna=False).to_dict(), evaluator.space.checked(design)
        )
    title, wording = "All figures", Wording.of(evaluator)
    if view.realised:
        all_metrics = _statistics_listing(title, view, list(view.metrics), wording, realisation)
    else:
        all_metrics = _metric_listing(title, pd.Series(view.metrics).to_frame(""), wording)
    return [*_items_of_kind(evaluator, view, wording), all_metrics]
