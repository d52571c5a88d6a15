"""What a report shows of one design."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...charts import Item, Listing, Summary, listing, spread
from ...kernels.economics.returns import NO_RATE
from ...quantities import Metric, amount
from ...scenario.uncertainty import Distribution
from ..labels import Terms, declared
from .estimates import tied_to_npc
from .means import averaged
from .picks import telling
from .words import Words

if TYPE_CHECKING:
    from ...engine.evaluator import Evaluator
    from ...kinds.interface import View


def _figures(title: str, table: pd.DataFrame, evaluator: "Evaluator", note: str = "") -> Listing:
    terms = Terms(evaluator.scenario.kind)
    table = table.loc[
        telling(
            table.drop(columns="standard error", errors="ignore").T,
            Words(evaluator.scenario.resolved()),
        )
    ]
    found = listing(title, table.rename(terms.label), note)
    for row, (name, values) in zip(found.rows, table.iterrows(), strict=True):
        words = (terms.shown(name, value) for value in values)
        row[1:] = [
            own if isinstance(own, str) else cell for own, cell in zip(words, row[1:], strict=True)
        ]
    return found


def _spread(view: "View") -> pd.DataFrame:
    """A row for each metric. What a front states has the front's digits."""
    table, stated = spread(view.draws), view.on_front or {}
    table["mean"] = pd.Series(view.means)
    for name in table.index:
        if math.isfinite(stated.get(f"{name}_se", math.nan)):
            table.loc[name, "standard error"] = stated[f"{name}_se"]
    constant = (view.draws == view.draws.iloc[0]).all()
    for column in ("p5", "median", "p95"):
        table[column] = table[column].mask(constant, table["mean"])
    return table


def _over_realisations(
    title: str, view: "View", names: list[str], evaluator: "Evaluator", shown: int
) -> Listing:
    note = (
        f"These are over {len(view.draws):,} simulated futures. The mean of a share or a price is "
        "the mean of each future's value, so it may differ from the ratio of two means. "
    )
    if (view.draws.filter([name for name in names if name.endswith("irr")]) == NO_RATE).any(
        axis=None
    ):
        note += "In a mean, a future without a rate of return counts as -100%. "
    note += f"Charts of power, energy and levels show one future, number {shown}."
    return _figures(title, _spread(view).loc[names], evaluator, note)


def _distribution_in_words(given: Distribution, unit: str, currency: str) -> str:
    keys = {"min": "from", "mode": "most likely", "max": "up to", "mean": "mean",
            "sd": "standard deviation"}  # fmt: skip
    values = (
        f"{words} {amount(getattr(given, key), '' if given.relative else unit, currency)}"
        for key, words in keys.items()
        if getattr(given, key) is not None
    )
    return f"{'times a factor: ' * given.relative}{given.distribution}, {', '.join(values)}"


def _with_uncertainty(summary: Summary, view: "View", evaluator: "Evaluator") -> Summary:
    """A kind's answer, with the distributions as entered and what its figures are means of."""
    scenario = evaluator.scenario
    table = scenario.uncertainty
    replaced = {path for path, given in table.drawn.items() if not given.relative}
    assumed = [row for row in summary.assumptions if row[0] not in replaced]
    for path, given in table.distributions.items():
        unit = declared(path, scenario.kind).unit
        assumed.append([path, _distribution_in_words(given, unit, scenario.money)])
    if not view.realised:
        alone = "These figures are of one simulated future; another would give other figures."
        return replace(summary, sentences=[*summary.sentences, alone], assumptions=assumed)
    figures, futures = _spread(view), len(view.draws)
    money = [name for name in figures.index if declared(name, scenario.kind).is_money]
    errors = figures.loc[money, "standard error"]
    told = f"Figures are means of {futures:,} simulated futures, unless they say otherwise."
    if any("±" in sentence for sentence in summary.sentences):
        told += " After ± is the standard error of that mean."
    return replace(
        summary,
        sentences=[*summary.sentences, told],
        assumptions=[*assumed, ["Simulated futures", f"{futures:,}"]],
        futures=futures,
        means=_for_json(figures["mean"]),
        errors=_for_json(errors[errors > 0]),
    )


def _for_json(values: pd.Series) -> dict[str, float | None]:
    return {str(name): value if math.isfinite(value) else None for name, value in values.items()}


def _shown(evaluator: "Evaluator", view: "View") -> list[Item]:
    items = evaluator.case.show(view)
    if not evaluator.realisations.random:
        return items
    return [
        _with_uncertainty(item, view, evaluator) if isinstance(item, Summary) else item
        for item in items
    ]


def _is_main(name: str, kind: str) -> bool:
    """Whether a metric is of the whole plant, and about money, returns or a shortfall."""
    metric = declared(name, kind)
    if "." in name or not isinstance(metric, Metric):
        return False
    return bool(metric.is_money or metric.need or metric.no_number)


def pick_sheet(
    evaluator: "Evaluator", design: Mapping[str, Any], on_front: Mapping[str, Any]
) -> tuple[list[Item], dict[str, pd.DataFrame]]:
    """On the draws that gave `on_front`, the pick's row of the front. With the tables behind it."""
    view = averaged(evaluator, design, evaluator.view(design), fresh=True)
    stated = {k: v for k, v in on_front.items() if k.removesuffix("_se") in view.metrics}
    view = view._replace(on_front=stated, tables=tied_to_npc(view.tables, stated.get("npc")))
    items = _shown(evaluator, view)
    if view.realised:
        told = telling(view.draws, Words(evaluator.scenario.resolved()))
        main = [name for name in told if _is_main(name, evaluator.scenario.kind)]
        items.insert(0, _over_realisations("The spread", view, main or told, evaluator, 0))
    return items, view.tables


def run_sheet(
    evaluator: "Evaluator", design: Mapping[str, Any], view: "View", realisation: int
) -> list[Item]:
    view = averaged(evaluator, design, view, fresh=False)
    metrics = (
        _over_realisations("All figures", view, list(view.metrics), evaluator, realisation)
        if view.realised
        else _figures("All figures", pd.Series(view.metrics).to_frame(""), evaluator)
    )
    return [*_shown(evaluator, view), metrics]
