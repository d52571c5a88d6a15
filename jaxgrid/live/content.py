"""The updates of the live page. Each has all that the page shows, so none builds on an earlier one.

The HTML comes from `templates/parts.html`, which uses the report's macros and escapes every value.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..charts import Chart, Item, json_values
from ..engine.evaluator import Evaluator
from ..errors import InputError
from ..kinds.interface import SimulatedDesign
from ..kinds.plant.summary import equipment, equipment_in_words
from ..kinds.sizing.charts import hardest_year
from ..kinds.sizing.series_charts import steps_in_week, week_chart
from ..kinds.sizing.summary import plant_in_words
from ..quantities import amount
from ..results.goals import Goals
from ..results.report import notices
from ..results.report.difference import difference, fragment
from ..results.report.estimates import summary_of
from ..results.report.layout import Layout
from ..results.report.page import answer_of, chapters_of, template, warning_sentences
from ..results.report.sides import change_in_words, percentage, rounded_difference
from ..results.report.wording import Wording, sentence_case
from .answers import Answer, Described, Design, Row
from .assumptions import BUDGET_METRIC
from .controls import size_stops
from .search import HEADLINE_METRICS, lead_metric
from .sliders import even_stops
from .variants import Variant

Update = dict[str, Any]  # `templates/live.js` reads it

TEMPLATES = Path(__file__).with_name("templates")
_COST_CHARTS = ("costs", "cash_flow")


class Week(NamedTuple):
    """The week to show, and its year of the project. Both count from 1, and None is the worst."""

    number: int | None
    year: int | None


class Shown(NamedTuple):
    """A front, and the design that the page is about."""

    variant: Variant
    table: pd.DataFrame  # the front, or else the designs that are nearest to the limits
    feasible: bool
    lead: int  # the position of the recommended or nearest design
    row: Row
    is_chosen: bool  # by the user, in place of the recommended design

    @property
    def evaluator(self) -> Evaluator:
        """The study on its first draws, of which a report also shows the series."""
        return self.variant.evaluator

    @property
    def goals(self) -> Goals:
        return Goals.of(self.variant.search)

    @property
    def design(self) -> Design:
        return {path: self.row[path] for path in self.evaluator.variables}


class Figure(NamedTuple):
    """One of the main figures at the top of the page."""

    name: str
    words: str
    value: str
    change: str  # from the pinned state
    misses_limit: bool


def _part(macro: str, layout: Layout | None = None, **values: object) -> Update:
    html = getattr(template("parts.html", TEMPLATES).module, macro)(**values)
    return {"html": str(html).strip(), "charts": layout.charts if layout else []}


class Content:
    """Makes the updates for one request."""

    def __init__(self, wording: Wording, week: Week, pinned: Described | None) -> None:
        self._wording, self._week, self._pinned = wording, week, pinned

    def provisional(self, state: str, shown: Shown) -> Update:
        """Show a front on which the search still works."""
        return self._overview(shown, is_final=False) | {"state": state}

    def settled(self, answer: Answer, chosen: Design | None, row: Row) -> Update:
        """Show the final front, while the design's sheet is still to come."""
        variant, table = answer.variant, answer.table
        shown = Shown(variant, table, answer.feasible, answer.lead, row, chosen is not None)
        update = self._overview(shown, is_final=True, within_budget=answer.settled.within_budget)
        update |= {"state": "settled", "evaluations": answer.evaluations}
        if BUDGET_METRIC not in variant.search.limits:
            highest = max(table[BUDGET_METRIC].max(), 1.5 * table[BUDGET_METRIC][answer.lead])
            update["budget_stops"] = even_stops(0, float(f"{highest:.2g}"))
        return update

    def complete(self, described: Described) -> Update:
        """Show the final front with all that the report has about the design."""
        record, wording, sheet = described.record, self._wording, described.sheet
        update = self.settled(described.answer, described.chosen, described.row)
        summary = summary_of(sheet)
        assert summary is not None
        failures = record["audit"]["failures"] if "audit" in record else []
        warnings = warning_sentences(record, wording)
        costs = [item for item in sheet if _key(item) in _COST_CHARTS]
        others = [item for item in sheet if _key(item) not in (*_COST_CHARTS, "worst_week")]
        layout, further = Layout(wording, sheet), Layout(wording, sheet)
        answer = answer_of(record, summary, wording, layout)
        update["parts"] |= {
            "audit": _part("failed_audit", failures=list(map(wording.sentence, failures))),
            "warnings": _part("warnings", sentences=warnings),
            "story": _part(
                "story",
                layout,
                answer=answer._replace(sentences=summary.sentences[update["leading_sentences"] :]),
                audit=notices.audit_passed(record),
                costs=layout.cards(costs),
            ),
            "details": _part(
                "details",
                further,
                cards=further.cards(others),
                chapters=chapters_of(others, further),
            ),
        }
        if self._pinned:
            compared = difference(self._pinned.side, described.side)
            charts = [chart for chart in compared.charts if chart.x_type == "name"]  # no fronts
            html = fragment(replace(compared, charts=charts))
            update["parts"]["comparison"] = {"html": html, "charts": []}
        return update | {"state": "complete", "warnings": len(warnings)}

    def _overview(
        self, shown: Shown, is_final: bool, within_budget: pd.Series | None = None
    ) -> Update:
        """Show the plant, its main figures, the front and a week. That takes one simulation."""
        view = shown.evaluator.view(shown.design)
        row = shown.row
        if not (is_final or shown.evaluator.realisations.random):
            row = {**row, **view.metrics}  # the search computes few metrics, and few years
        misses = dict(self._misses(shown.goals, row))
        new, further = plant_in_words(view, shown.variant.plant)
        week, weeks = self._week_part(shown, view)
        answer = _part(
            "answer",
            lead_in=self._lead_in(shown, is_final, bool(misses)),
            sentence=f"It would add {new}." if misses or shown.is_chosen else f"Build {new}.",
            further=further,
            figures=list(self._figures(shown.goals, row, misses)),
            has_currency=bool(self._wording.labels.currency),
        )
        parts = {"answer": answer, "week": week}
        if shown.is_chosen:  # beside the sizes, so that their sliders don't move under the finger
            parts["misses"] = _part("misses", sentences=list(misses.values()))
        if not shown.feasible:
            nearest = shown.table.iloc[shown.lead].to_dict()
            parts["alert"] = _part(
                "infeasible",
                is_final=is_final,
                sentences=[sentence for _, sentence in self._misses(shown.goals, nearest)],
                budget=self._what_the_budget_buys(shown, within_budget),
            )
        return {
            "parts": parts,
            "design": shown.design,
            "size_stops": size_stops(shown.evaluator.space),
            "leading_sentences": 1 + len(further),  # of the summary, which the top of the page has
            "weeks": weeks,
            "front": self._front(shown),
            "pinned_values": self._pinned.answer.values if self._pinned else None,
        }

    def _misses(self, goals: Goals, row: Row) -> Iterator[tuple[str, str]]:
        """Yield each metric that is beyond its limit, with a sentence about it."""
        wording = self._wording
        for limit in goals.constraints:
            if not limit.excess(value := row[limit.metric]) <= 0:
                texts = [wording.value(limit.metric, each) for each in (value, limit.value)]
                side = "at most" if limit.sign > 0 else "at least"
                verb = f"is {texts[0]}, but" if texts[0] != texts[1] else "just misses, as it"
                words = sentence_case(wording.name(limit.metric))
                yield limit.metric, f"{words} {verb} must be {side} {texts[1]}."
        for name in goals.objectives:
            if not math.isfinite(row[name]):
                yield name, f"{sentence_case(wording.name(name))} has no finite value."

    def _what_the_budget_buys(self, shown: Shown, row: pd.Series | None) -> Update | None:
        if row is None:
            return None
        space = shown.evaluator.space
        numbers = space.completed(space.columns(row[list(space.variables)].to_dict()))
        parts = [part for part in equipment(numbers, shown.variant.plant) if not part.stands]
        misses = " ".join(sentence for _, sentence in self._misses(shown.goals, row.to_dict()))
        return {
            "sentence": f"The budget buys {equipment_in_words(parts)}. {misses}",
            "design": {path: space.value_for_display(path, numbers[path]) for path in space.ranges},
        }

    def _lead_in(self, shown: Shown, is_final: bool, misses_limits: bool) -> str:
        if not shown.evaluator.variables:
            return "This is the scenario's design. It has no ranges, so nothing is searched."
        name = lead_metric(shown.variant)
        if not shown.is_chosen:
            if not shown.feasible:
                return "This design comes nearest to the limits, and is not recommended."
            limits = " that meets the limits" if shown.goals.constraints else ""
            direction = "highest" if name in shown.variant.search.maximize else "lowest"
            best = f"design with the {direction} {self._wording.name(name)}"
            return f"This is the {best}{limits}{'' if is_final else ', so far'}."
        if misses_limits:  # so no saving is claimed
            return "This is your design. It misses the limits, and is not recommended."
        if not shown.feasible:
            return "This is your design."
        least = float(shown.table[name][shown.lead])
        change = rounded_difference(least, shown.row[name], self._wording.labels.unit(name))
        gap = "the same as"
        if change:
            size = percentage(abs(change / least)) if least else self._wording.value(name, change)
            gap = f"{size} {'above' if change > 0 else 'below'}"
        objectives = shown.goals.minimised(shown.table)
        chosen = shown.goals.minimised(pd.DataFrame([shown.row]))
        better = (objectives <= chosen).all(axis=1) & (objectives < chosen).any(axis=1)
        beaten = ""
        if better.any() and len(shown.goals.objectives) > 1:
            beaten = " The front has a design that is better on every count."
        return (
            f"This is your design. Its {self._wording.name(name)} is {gap} that of the recommended "
            f"one.{beaten}"
        )

    def _figures(self, goals: Goals, row: Row, misses: dict[str, str]) -> Iterator[Figure]:
        wording, pinned = self._wording, self._pinned.row if self._pinned else {}
        names = dict.fromkeys([goals.objectives[0], *HEADLINE_METRICS, *goals.objectives])
        if "total_fuel_litres" in row and "fuel_litres" not in goals.objectives:
            del names["fuel_litres"]
        for name in (name for name in names if name in row):
            change, before, unit = "", pinned.get(name), wording.labels.unit(name)
            if before is not None and math.isfinite(before - row[name]):
                gap = rounded_difference(before, row[name], unit)
                change = change_in_words(before, gap, unit, wording.labels.currency)
            words, value = sentence_case(wording.name(name)), wording.value(name, row[name])
            yield Figure(name, words, value, change, name in misses)

    def _week_part(self, shown: Shown, view: SimulatedDesign) -> tuple[Update, Update]:
        """Return the chart of a week, and the state of the controls that choose the week."""
        years, year, notes = view.tables.get("years"), 1, []
        if years is not None:
            year = min(self._week.year or hardest_year(years), len(years))
            view = view.in_year(year) if year > 1 else view
            notes.append(f"This is year {year} of {len(years)}.")
        if shown.evaluator.realisations.random:
            notes.append("The chart shows one simulated future.")
        timeline, series = shown.evaluator.definition.timeline, view.tables["series"]
        assert timeline is not None
        step_hours = timeline.load.step_minutes / 60
        week_steps = steps_in_week(step_hours)
        count, start = math.ceil(len(series) / week_steps), None
        if self._week.number:
            if self._week.number > count:
                raise InputError(f"the time series has only {amount(count)} weeks")
            start = min((self._week.number - 1) * week_steps, max(len(series) - week_steps, 0))
        chart, start = week_chart(shown.variant.plant, series, step_hours, start)
        layout = Layout(self._wording, [chart])
        part = _part("week", layout, cards=layout.cards([chart]), notes=notes)
        number = self._week.number or round(start / week_steps) + 1
        year_count = 0 if years is None else len(years)
        return part, {"count": count, "week": number, "years": year_count, "year": year}

    def _front(self, shown: Shown) -> Update:
        """Return the data from which `templates/front.js` draws the front."""
        names = list(dict.fromkeys([*shown.goals.objectives, BUDGET_METRIC, *shown.goals.metrics]))
        axes = list(map(self._wording.axis, names))

        def points(rows: pd.DataFrame | Sequence[Row]) -> list[list[float | None]]:
            table = pd.DataFrame(rows).reindex(columns=names).astype(float)
            return [json_values(point) for point in table.to_numpy() * [f for _, f in axes]]

        pinned, paths = self._pinned, list(shown.evaluator.variables)
        return {
            "labels": [label for label, _ in axes],
            "points": points(shown.table),
            "designs": shown.table[paths].to_dict("records"),
            "feasible": shown.feasible,
            "lead": shown.lead,
            "chosen": points([shown.row])[0] if shown.is_chosen else None,
            "pinned_points": points(pinned.answer.table) if pinned else [],
            "pinned": points([pinned.row])[0] if pinned else None,
        }


def _key(item: Item) -> str:
    return item.key if isinstance(item, Chart) else ""


def plain(value: object) -> object:
    """Convert what `json.dumps` can't: charts and NumPy's numbers."""
    return value.item() if isinstance(value, np.generic) else vars(value)
