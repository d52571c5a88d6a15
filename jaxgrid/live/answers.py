"""A settled search, and all that the report says about one design under its assumptions."""

from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import pandas as pd

from ..charts import Item
from ..engine.draw_sets import DrawSets
from ..results.goals import MISSED_LIMITS
from ..results.record import add_audit
from ..results.report.front import Front
from ..results.report.sheets import pick_sheet
from ..results.report.sides import Side
from ..results.run_record import RunRecord
from ..results.runs import Result
from ..scenario.loading import copy_tree, override
from ..search.front import evaluate_in_full
from ..search.result import make_result
from .recent import Recent
from .search import Settled, lead_row
from .variants import Values, Variant

Design = Mapping[str, float | str]  # the value of each design variable
Row = Mapping[str, Any]  # a design's variables and metrics

_MOST_SHEETS = 4


class Described(NamedTuple):
    """One design with its sheet, as the page shows it once the search has settled."""

    answer: "Answer"
    chosen: Design | None  # None for the recommended design
    record: RunRecord
    row: Row
    sheet: list[Item]
    front: Front

    @property
    def side(self) -> Side:
        return Side.of(self.record, self.row, self.sheet, self.front)


class Answer:
    """The outcome of the search with one set of values.

    Attributes:
        evaluator: The study on the draws that gave the front its figures.
        table: The front, or else the designs that are nearest to the limits.
        lead: The position of the recommended design in that table.
    """

    def __init__(self, values: Values, variant: Variant, settled: Settled) -> None:
        self.values, self.variant, self.settled = values, variant, settled
        checked = settled.outcome.front
        self.table, self.feasible = checked.table, checked.feasible
        self.lead = lead_row(variant, self.table) if self.feasible else 0
        # As in a report, series are of the study's first draws, and means of the front's draws.
        sets = DrawSets(fresh=checked.evaluator.draw_sets.fresh)
        self.evaluator = variant.evaluator.with_draws(sets)
        self._result: Result | None = None
        self._described = Recent[object, Described](_MOST_SHEETS)

    @property
    def evaluations(self) -> int:
        generations = sum(milestones[-1].generation for milestones in self.settled.outcome.rounds)
        return generations * self.variant.search.designs

    def row(self, chosen: Design | None) -> Row:
        """Return the figures of a design, or of the recommended one, as the front has them."""
        table = self.table.drop(columns=MISSED_LIMITS, errors="ignore")
        if chosen is None:
            return table.iloc[[self.lead]].to_dict("records")[0]
        on_front = table[(table[list(chosen)] == pd.Series(chosen)).all(axis=1)]
        if len(on_front):
            return on_front.to_dict("records")[0]
        evaluator = self.evaluator
        metrics = evaluate_in_full(
            evaluator, self.variant.search, pd.DataFrame([chosen]), evaluator.realisations.random
        )
        return {**chosen, **metrics.iloc[0].to_dict()}

    def known_description(self, chosen: Design | None) -> Described | None:
        return self._described.get(_key(chosen))

    def describe(self, chosen: Design | None, row: Row) -> Described:
        """Simulate and audit a design as a report does. `row` comes from the method `row`."""
        if self._result is None:
            self._result = make_result(self.evaluator, self.variant.search, self.settled.outcome)
            override(self._result._record["scenario"], self.variant.unloaded)
        design = {path: row[path] for path in self.evaluator.variables}
        record = self._result._record
        if chosen is not None:
            record = cast(RunRecord, copy_tree(record) | {"warnings": [*record["warnings"]]})
            audit = self.evaluator.view(design).audit()
            add_audit(record, audit)
            record["warnings"] += audit.warnings
            record.pop(MISSED_LIMITS, None)  # that entry is about the nearest design
        sheet, _ = pick_sheet(self.evaluator, design, row)
        described = Described(self, chosen, record, row, sheet, self._result._front)
        return self._described.put(_key(chosen), described)


def _key(chosen: Design | None) -> object:
    return None if chosen is None else frozenset(chosen.items())
