"""What a report shows of one design."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...charts import Item, Listing, listing, spread
from ..labels import declared, label
from .means import averaged

if TYPE_CHECKING:
    from ...engine.evaluator import Evaluator
    from ...kinds.interface import View


def _labelled(title: str, table: pd.DataFrame, kind: str, note: str = "") -> Listing:
    return listing(title, table.rename(lambda name: label(name, kind)), note)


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
    return items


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
    return [*chosen, metrics, *evaluator.case.show(view)]
