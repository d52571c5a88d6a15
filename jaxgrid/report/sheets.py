"""What a report shows of one design."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from ..labels import label
from .charts import Item, Listing, listing

if TYPE_CHECKING:
    from ..evaluator import Evaluator
    from ..kinds.interface import View


def sheet(evaluator: "Evaluator", view: "View", realisation: int = 0) -> list[Item]:
    items = evaluator.case.show(view)
    if (count := evaluator.realisations.count) > 1:
        note = f"The charts show realisation {realisation}, one of {count}, and not their mean."
        items.insert(0, Listing("One realisation", note=note))
    return items


def summary(kind: str, design: Mapping[str, float], metrics: Mapping[str, float]) -> list[Item]:
    sizes = {path: size for path, size in design.items() if not path.startswith("schedule.")}
    return [
        listing(title, pd.Series(values).rename(lambda name: label(name, kind)).to_frame("value"))
        for title, values in (("Design", sizes), ("Metrics", metrics))
        if values
    ]
