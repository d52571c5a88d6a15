"""What a report shows of one design."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...charts import Item, Listing, listing, spread
from ..labels import Terms, declared
from .means import averaged
from .picks import telling
from .words import Words

if TYPE_CHECKING:
    from ...engine.evaluator import Evaluator
    from ...kinds.interface import View


def _figures(title: str, table: pd.DataFrame, evaluator: "Evaluator", note: str = "") -> Listing:
    terms = Terms(evaluator.scenario.kind)
    table = table.loc[telling(table.T, Words(evaluator.scenario.resolved()))]
    found = listing(title, table.rename(terms.label), note)
    for row, (name, values) in zip(found.rows, table.iterrows(), strict=True):
        words = (terms.shown(name, value) for value in values)
        row[1:] = [
            own if isinstance(own, str) else cell for own, cell in zip(words, row[1:], strict=True)
        ]
    return found


def _over_realisations(
    title: str, metrics: pd.DataFrame, evaluator: "Evaluator", shown: int
) -> Listing:
    note = (
        f"Figures are the mean of {len(metrics):,} simulated futures. "
        f"Charts of power, energy and levels show one of them, number {shown}."
    )
    return _figures(title, spread(metrics), evaluator, note)


def pick_sheet(
    evaluator: "Evaluator", design: Mapping[str, Any]
) -> tuple[list[Item], dict[str, pd.DataFrame]]:
    """On the draws that gave the front its values. With the tables behind it."""
    view = averaged(evaluator, design, evaluator.view(design), fresh=True)
    items = evaluator.case.show(view)
    if view.realised:
        told = telling(view.draws, Words(evaluator.scenario.resolved()))
        each = {name: declared(name, evaluator.scenario.kind) for name in told}
        main = [
            n
            for n, own in each.items()
            if "." not in n and (own.is_money or bool(getattr(own, "need", "")))
        ]
        items.insert(
            0, _over_realisations("The spread", view.draws[main or list(each)], evaluator, 0)
        )
    return items, view.tables


def run_sheet(
    evaluator: "Evaluator", design: Mapping[str, Any], view: "View", realisation: int
) -> list[Item]:
    view = averaged(evaluator, design, view, fresh=False)
    metrics = (
        _over_realisations("All figures", view.draws, evaluator, realisation)
        if view.realised
        else _figures("All figures", pd.Series(view.metrics).to_frame(""), evaluator)
    )
    return [*evaluator.case.show(view), metrics]
