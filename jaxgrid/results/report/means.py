"""A design in every realisation, so that a report's money is the mean."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from ...engine import batch
from ...kinds.interface import Realised, View

if TYPE_CHECKING:
    from ...engine.evaluator import Evaluator

_MONEY = ("costs", "cash_flow", "years", "survival")
_BATCH = 128  # variants run as a batch of at least so many, so that their number compiles nothing


def _each(
    evaluator: "Evaluator", design: Mapping[str, Any], fresh: bool, pinned: Mapping[str, float]
) -> Iterator[tuple[dict[str, float], dict[str, pd.DataFrame]]]:
    """Metrics and tables, one realisation after another, as all together may not fit in memory."""
    program, values = evaluator.program(None, (), evaluator.space.checked(design), complete=True)
    own, known = evaluator.inputs, evaluator.realisations
    draws, count = (known.draw(fresh), known.fresh_count if fresh else known.count)
    assert draws is not None
    for column, uncertain in enumerate(known.uncertain):
        if uncertain.path in pinned:
            draws.numbers[:, column] = pinned[uncertain.path]
    for first in range(0, count, known.count):
        # In groups of the study's own size, for which the code is compiled already.
        rows = np.arange(first, first + known.count) % count
        with evaluator.precision():
            group = jax.tree.map(partial(_take, rows), draws, own.draws)
        for row in range(min(known.count, count - first)):
            with evaluator.precision():
                found = batch.details(program, values, own._replace(draws=group), row)
            metrics, details = jax.device_get(found)
            yield {name: float(metrics[name]) for name in metrics}, evaluator.case.tables(details)


def _take(rows: np.ndarray, drawn: np.ndarray, like: jax.Array) -> jax.Array:
    return jax.device_put(np.asarray(drawn[rows], like.dtype))


def _mean(tables: list[pd.DataFrame]) -> pd.DataFrame:
    longest = max(tables, key=len)
    total = np.zeros(longest.shape)
    for table in tables:
        if len(table) < len(longest):  # a project whose drawn life has ended pays no more
            table = table.reindex(longest.index)
            table = table.fillna(table.filter(like="_to_date").ffill()).fillna(0)
        total += table.to_numpy(float)
    # A year's figures are those of the projects that last until then.
    lasting = [[sum(len(own) > row for own in tables)] for row in range(len(longest))]
    counts = lasting if "load_kwh" in longest else len(tables)
    return pd.DataFrame(total / counts, longest.index, longest.columns)


def averaged(
    evaluator: "Evaluator",
    design: Mapping[str, Any],
    view: View,
    fresh: bool,
    pinned: Mapping[str, float] | None = None,
) -> View:
    """A design's `view`, with mean tables of money. `fresh` draws are those of a search's front.

    `pinned` has values for numbers that would be drawn, as a baseline's grant of 0 is.
    """
    known, pins = evaluator.realisations, dict(pinned or {})
    if not known.random:
        return view
    drawn = {uncertain.path for uncertain in known.uncertain if not uncertain.relative}

    def changed(changes: Mapping[str, float]) -> View:
        free = {path: value for path, value in changes.items() if path not in drawn}
        more = {path: value for path, value in changes.items() if path in drawn}
        return averaged(evaluator, {**design, **free}, view.changed(free), fresh, pins | more)

    def variants(changes: Mapping[str, Any], names: Sequence[str]) -> pd.DataFrame:
        size = max(_BATCH, *map(np.size, changes.values()))
        return evaluator.evaluate({**design, **changes}, names, fresh, out_of=size)

    found = view._replace(numbers={**view.numbers, **pins}, changed=changed, variants=variants)
    single = (known.fresh_count if fresh else known.count) == 1
    if single and not pins:
        return found
    each = partial(_each, evaluator, design, fresh, pins)
    rows, money = [], []
    for metrics, tables in each():
        rows.append(metrics)
        money.append({name: tables[name] for name in _MONEY if name in tables})
    found = found._replace(
        tables=view.tables | {name: _mean([one[name] for one in money]) for name in money[0]}
    )
    if single:
        return found._replace(metrics=rows[0])
    metrics_by_draw = pd.DataFrame(rows, columns=list(view.metrics))
    return found._replace(
        realised=Realised(metrics_by_draw, lambda: (tables["series"] for _, tables in each()))
    )
