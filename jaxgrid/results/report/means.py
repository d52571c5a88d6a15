"""Simulating one design in every realisation, so that a report's money is the mean over them."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...charts import median_row
from ...engine import batch
from ...kinds.interface import RealisationResults, SimulatedDesign

if TYPE_CHECKING:
    from ...engine.evaluator import Evaluator
    from ...engine.realisations import Draws

_AVERAGED_TABLES = ("costs", "cash_flow", "years", "survival")
# Statements can't be averaged, as neither a cover nor a tax is linear. A report shows those of the
# realisation in which this metric has its median.
_STATEMENTS, _MEDIAN_METRIC = "statements", "equity_npv"
# Variants of a design are padded to a batch of this size, so that their number compiles nothing.
_MIN_VARIANT_BATCH = 128


def _rows_on_device(rows: np.ndarray, draws: np.ndarray, like: jax.Array) -> jax.Array:
    return jax.device_put(np.asarray(draws[rows], like.dtype))


def _draws(evaluator: "Evaluator", fresh: bool, fixed: Mapping[str, float]) -> "Draws":
    draws = evaluator.realisations.draw(fresh)
    assert draws is not None
    for column, uncertain in enumerate(evaluator.realisations.uncertain):
        if uncertain.path in fixed:
            draws.numbers[:, column] = fixed[uncertain.path]
    return draws


def _drawn_numbers(
    evaluator: "Evaluator", draws: "Draws", numbers: Mapping[str, float]
) -> pd.DataFrame:
    """Return the value that each uncertain number takes in each realisation."""
    columns, leaders = {}, evaluator.scenario.default_sources()
    for (path, relative, allowed, fallback), values in zip(
        evaluator.realisations.uncertain, draws.numbers.T, strict=True
    ):
        if relative:
            values = values * numbers.get(path, numbers.get(leaders.get(path, ""), fallback))
        columns[path] = np.clip(
            values.round() if allowed.whole else values, allowed.low, allowed.high
        )
    return pd.DataFrame(columns)


def _simulate_each(
    evaluator: "Evaluator", design: Mapping[str, float], fresh: bool, fixed: Mapping[str, float]
) -> Iterator[tuple[dict[str, float], dict[str, pd.DataFrame]]]:
    """Yield each realisation's metrics and tables. All of them together may not fit in memory."""
    program, values = evaluator.program(None, (), evaluator.space.checked(design), complete=True)
    inputs, realisations = evaluator.inputs, evaluator.realisations
    draws = _draws(evaluator, fresh, fixed)
    count = realisations.fresh_count if fresh else realisations.count
    # The code is already compiled for groups of this size. The last group wraps around to fill up.
    group_size = realisations.count
    for first in range(0, count, group_size):
        rows = np.arange(first, first + group_size) % count
        with evaluator.precision():
            group = jax.tree.map(partial(_rows_on_device, rows), draws, inputs.draws)
        for row in range(min(group_size, count - first)):
            with evaluator.precision():
                outputs = batch.details(program, values, inputs._replace(draws=group), row)
            metrics, details = jax.device_get(outputs)
            yield (
                {name: float(metrics[name]) for name in metrics},
                evaluator.definition.tables(details),
            )


def _mean_table(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Average one table over the realisations, in which the project's life may differ."""
    longest = max(tables, key=len)
    total = np.zeros(longest.shape)
    for table in tables:
        if len(table) < len(longest):  # a project whose life has ended pays no more
            table = table.reindex(longest.index)
            table = table.fillna(table.filter(like="_to_date").ffill()).fillna(0)
        total += table.to_numpy(float)
    if "load_kwh" in longest:
        # In the table `years`, a year's figures are those of the projects that last until then.
        lasting = [[sum(len(table) > row for table in tables)] for row in range(len(longest))]
        return pd.DataFrame(total / lasting, longest.index, longest.columns)
    return pd.DataFrame(total / len(tables), longest.index, longest.columns)


def averaged(
    evaluator: "Evaluator",
    design: Mapping[str, float],
    view: SimulatedDesign,
    fresh: bool,
    fixed: Mapping[str, float] | None = None,
) -> SimulatedDesign:
    """Return `view` with its tables of money averaged over the realisations.

    The new view also has every realisation's metrics. A study that is not random keeps its view.

    Args:
        evaluator: the study.
        design: the design's values by path.
        view: the design, simulated in one realisation.
        fresh: whether to use the fresh draws, on which a search's front was checked.
        fixed: values for numbers that would otherwise be drawn, such as a baseline's grant of 0.
    """
    realisations, fixed_values = evaluator.realisations, dict(fixed or {})
    if not realisations.random:
        return view
    drawn_paths = {uncertain.path for uncertain in realisations.uncertain if not uncertain.relative}

    def changed(changes: Mapping[str, float]) -> SimulatedDesign:
        in_design = {path: value for path, value in changes.items() if path not in drawn_paths}
        in_draws = {path: value for path, value in changes.items() if path in drawn_paths}
        new_view = view.changed(in_design)
        return averaged(
            evaluator, {**design, **in_design}, new_view, fresh, fixed_values | in_draws
        )

    def variants(changes: Mapping[str, ArrayLike], names: Sequence[str]) -> pd.DataFrame:
        batch_size = max(_MIN_VARIANT_BATCH, *map(np.size, changes.values()))
        return evaluator.evaluate({**design, **changes}, names, fresh, out_of=batch_size)

    numbers = {**view.numbers, **fixed_values}
    mean_view = view._replace(numbers=numbers, changed=changed, variants=variants)
    only_one = (realisations.fresh_count if fresh else realisations.count) == 1
    if only_one and not fixed_values:
        return mean_view

    simulations = partial(_simulate_each, evaluator, design, fresh, fixed_values)
    metrics_by_draw = []
    tables_by_name: dict[str, list[pd.DataFrame]] = {}
    for metrics, tables in simulations():
        metrics_by_draw.append(metrics)
        for name in (*_AVERAGED_TABLES, _STATEMENTS):
            if name in tables:
                tables_by_name.setdefault(name, []).append(tables[name])
    draws = pd.DataFrame(metrics_by_draw, columns=list(view.metrics))
    row = median_row(draws[_MEDIAN_METRIC]) if _STATEMENTS in tables_by_name else 0
    shown = {
        name: by_draw[row] if name == _STATEMENTS else _mean_table(by_draw)
        for name, by_draw in tables_by_name.items()
    }
    mean_view = mean_view._replace(tables=view.tables | shown)
    if only_one:
        return mean_view._replace(metrics=metrics_by_draw[0])
    realised = RealisationResults(
        draws,
        lambda: (tables["series"] for _, tables in simulations()),
        tables_by_name,
        _drawn_numbers(evaluator, _draws(evaluator, fresh, fixed_values), numbers),
        row,
    )
    return mean_view._replace(realised=realised)
