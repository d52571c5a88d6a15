"""What a report shows of one design."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...charts import Item, Listing, listing, spread
from ..labels import Terms, declared
from .means import averaged

if TYPE_CHECKING:
    from ...engine.evaluator import Evaluator
    from ...kinds.interface import View


def _labelled(title: str, table: pd.DataFrame, kind: str, note: str = "") -> Listing:
    found = listing(title, table.rename(Terms(kind).label), note)
    for row, (name, values) in zip(found.rows, table.iterrows(), strict=True):
        words = (Terms(kind).shown(name, value) for value in values)
        row[1:] = [
            own if isinstance(own, str) else cell for own, cell in zip(words, row[1:], strict=True)
        ]
    return found


def _priced(items: list[Item], terms: Terms) -> list[Item]:
    """With the scenario's currency in their labels."""

    def cell(own: Any) -> Any:
        return terms.priced(own) if isinstance(own, str) else own

    return [
        replace(item, rows=[list(map(cell, row)) for row in item.rows])
        if isinstance(item, Listing)
        else replace(item, y_label=cell(item.y_label))
        for item in items
    ]


def _over_realisations(title: str, metrics: pd.DataFrame, kind: str, shown: int) -> Listing:
    note = (
        f"Money is the mean of {len(metrics):,} realisations, and nine in ten of them lie between "
        f"p5 and p95. Charts of power, energy and levels show realisation {shown} alone."
    )
    return _labelled(title, spread(metrics), kind, note)


def pick_sheet(evaluator: "Evaluator", design: Mapping[str, Any]) -> list[Item]:
    """On the draws that gave the front its values."""
    kind = evaluator.scenario.kind
    view = averaged(evaluator, design, evaluator.view(design), fresh=True)
    items = evaluator.case.show(view)
    if view.realised:
        money = view.realised.metrics[
            [name for name in view.metrics if declared(name, kind).is_money]
        ]
        shown = view.realised.metrics if money.empty else money
        items.insert(0, _over_realisations("Over the realisations", shown, kind, 0))
    return _priced(items, Terms.of(evaluator.scenario))


def run_sheet(
    evaluator: "Evaluator", design: Mapping[str, Any], view: "View", realisation: int
) -> list[Item]:
    kind, view = evaluator.scenario.kind, averaged(evaluator, design, view, fresh=False)
    sizes = {path: size for path, size in design.items() if not path.startswith("schedule.")}
    metrics = (
        _over_realisations("Metrics", view.realised.metrics, kind, realisation)
        if view.realised
        else _labelled("Metrics", pd.Series(view.metrics).to_frame("value"), kind)
    )
    chosen = [_labelled("Design", pd.Series(sizes).to_frame("value"), kind)] if sizes else []
    return _priced([*chosen, metrics, *evaluator.case.show(view)], Terms.of(evaluator.scenario))
