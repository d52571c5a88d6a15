"""The before and after of two designs, for `jaxgrid diff` and for the live page.

`difference` compares plain data, and simulates nothing. `fragment` renders its result as HTML. A
page that shows the fragment needs `page.css`, `difference.css`, `charts.js` and `difference.js`,
and calls `drawDifference(element)` after inserting it, and whenever its width changes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...charts import Chart, Trace, json_values
from ...errors import InputError
from ...quantities import amount, joined
from .changed_inputs import PRESENT, changed_files, changed_keys, changed_series
from .changed_results import (
    NONE,
    SCHEDULE,
    cost_changes,
    limit_changes,
    metric_changes,
    plant_changes,
)
from .layout import MAX_TABLE_ROWS
from .notices import Alert
from .page import template
from .sides import Change, Side, percentage
from .wording import sentence_case

__all__ = ["Difference", "Side", "difference", "fragment"]

_MAX_NAMED = 4  # in one sentence
_MAX_PLOTTED_DESIGNS = 400  # of each front
_NAMES = ("Before", "After")
_FRONT_COLOURS = ("#b4bfcc", "#f2b866")
_DESIGN_COLOURS = ("#39434e", "#c4552d")
_COST_TITLES = {
    "capital": "Capital by component",
    "yearly": "Yearly cost by component",
    "whole_life": "Whole-life cost by component",
    "by_kind": "Whole-life cost by kind",
}
_COST_NOTES = {
    "capital": "Present values, with any later stages, and after any grant.",
    "yearly": "The whole-life cost, spread evenly over the project's years with interest.",
    "whole_life": "Present values, which add up to the net present cost.",
}
_BASIS_OF_COSTS = ("project.years", "project.discount_rate", "project.inflation_rate")


class Rows(NamedTuple):
    """One table of the comparison."""

    title: str
    rows: list[Change]
    note: str = ""
    has_total: bool = False  # as its last row

    @property
    def shown(self) -> list[Change]:
        return self.rows[:MAX_TABLE_ROWS]


@dataclass(frozen=True)
class Difference:
    """All that differs between two designs. None of its text is HTML."""

    alerts: list[Alert]
    sentences: list[str]
    notes: list[str]
    """The conditions under which the figures can be compared."""
    tables: dict[str, Rows]
    """The tables that have rows, in the order in which to show them."""
    charts: list[Chart]
    """The two fronts, and the change in cost by component, in words."""
    only_before: list[str]
    """The warnings that only the first side has, as sentences."""
    only_after: list[str]


def _some(phrases: Sequence[str]) -> str:
    """Join phrases that may hold commas. Beyond a few, they are only counted."""
    if len(phrases) > _MAX_NAMED + 1:
        phrases = [*phrases[:_MAX_NAMED], f"and {len(phrases) - _MAX_NAMED:,} more"]
    return "; ".join(phrases)


def _lower(words: str) -> str:
    return words if words[1:2].isupper() else words[:1].lower() + words[1:]  # but not "CO2"


def _from_to(row: Change) -> str:
    if row.after_text == PRESENT:
        return f"{_lower(row.words)} added"
    if row.before_text == PRESENT:
        return f"{_lower(row.words)} removed"
    if row.name == SCHEDULE:
        return f"{_lower(row.words)} {row.after_text}"
    if row.before is None:
        return f"{_lower(row.words)}, {row.after_text} (new)"
    if row.after is None:
        return f"{_lower(row.words)}, no longer given"
    return f"{_lower(row.words)}, {row.after_text} instead of {row.before_text}"


def _inputs_sentence(
    assumptions: list[Change], files: list[Change], settings: list[Change]
) -> Iterator[str]:
    phrases = list(map(_from_to, assumptions))
    if phrases:
        yield f"The assumptions change: {_some(phrases)}."
    if files:
        yield "The input data differ too." if phrases else "The input data differ."
    if not (phrases or files):
        but = ", but the search's settings differ" if settings else ""
        yield f"The assumptions are the same{but}."


def _plant_sentence(plant: list[Change], kind: str) -> str:
    noun = "plant" if kind == "sizing" else "design"
    if not (changed := [row for row in plant if row.differs]):
        return f"The {noun} is the same."
    phrases = [
        f"no {_lower(row.words)}" if row.after_text == NONE else _from_to(row) for row in changed
    ]
    return f"The {noun} changes: {_some(phrases)}."


def _figure_sentence(row: Change) -> str:
    subject = f"The {_lower(row.words)}{',' if ',' in row.words else ''}"
    if not row.differs:
        return f"{subject} stays at {row.after_text}."
    if row.change is None:
        return f"{subject} is {row.after_text}, and was {row.before_text}."
    verb = "rises" if row.change > 0 else "falls"
    has_share = row.change_text.endswith("%)")
    share = f" by {percentage(abs(row.change) / row.before)}," if has_share else ""
    if row.before_text == row.after_text:
        return f"{subject} {verb}{share or ' a little,'} and is still about {row.after_text}."
    return f"{subject} {verb}{share} from {row.before_text} to {row.after_text}."


def _figure_sentences(rows: list[Change], before: Side, after: Side) -> Iterator[str]:
    """Yield a paragraph on the main sums of money, and one on the other objectives."""
    known = {row.name: row for row in rows if None not in (row.before, row.after)}
    money = [name for name in ("capex", "npc", "lcoe") if name in known]
    goals = dict.fromkeys([*after.goals.objectives, *before.goals.objectives, "fuel_litres"])
    others = [name for name in goals if name in known and name not in money]
    # A design that saves money by serving less must not look simply better.
    shortfalls = filter(after.labels.is_always_shown, known)
    others += [name for name in shortfalls if known[name].differs and name not in others]
    for names in (money, others):
        if names:
            yield " ".join(_figure_sentence(known[name]) for name in names)


def _largest_cost_sentence(whole_life: list[Change]) -> Iterator[str]:
    if moved := [row for row in whole_life[:-1] if row.change]:
        row = max(moved, key=lambda row: abs(row.change or 0))
        yield f"The largest change in whole-life cost: {_lower(row.words)}, {row.change_text}."


def _alerts(before: Side, after: Side, limits: list[Change]) -> Iterator[Alert]:
    for name, side in zip(_NAMES, (before, after), strict=True):
        for alert in side.alerts:
            sentences = list(map(side.wording.sentence, alert.sentences))
            yield Alert(f"{name}: {_lower(alert.title)}", sentences)
        states = [(row.before, row.before_text) for row in limits]
        if side is after:
            states = [(row.after, row.after_text) for row in limits]
        missed = [
            f"{row.words}: {text}."
            for row, (is_met, text) in zip(limits, states, strict=True)
            if is_met is False
        ]
        if missed and not side.misses_limits:
            yield Alert(f"{name}: this design misses the limits", missed)


def _notes(before: Side, after: Side, assumptions: list[Change], has_costs: bool) -> Iterator[str]:
    sides = dict(zip(_NAMES, (before, after), strict=True))
    currencies = [side.labels.currency or "not named" for side in sides.values()]
    if before.labels.currency != after.labels.currency:
        yield f"The currencies differ ({joined(currencies)}), so no change in money is given."
    if not (before.row and after.row):
        yield "One run keeps no design with its figures, so only inputs and warnings are compared."
        return
    basis = [_lower(row.words) for row in assumptions if row.name in _BASIS_OF_COSTS]
    if basis:
        yield (
            f"A change in the {joined(basis)} alone changes the whole-life and yearly costs, "
            "even of the same plant."
        )
    if before.front and after.front and not _have_same_objectives(before, after):
        yield "The two searches have different objectives, so their fronts are not drawn."
    for name, side in sides.items():
        if side.labels.kind == "sizing" and not has_costs and not side.sheet:
            yield f"{name}: costs by component are kept only for a search's picks."
        if side.summary and side.summary.futures > 1:
            text = f"{name}: figures are means of {side.summary.futures:,} simulated futures"
            if error := side.summary.errors.get("npc"):
                money = amount(error, "currency", side.labels.currency)
                text += f", and the net present cost has a standard error of {money}"
            yield f"{text}."


def _have_same_objectives(before: Side, after: Side) -> bool:
    first, second = (zip(s.goals.objectives, s.goals.signs, strict=True) for s in (before, after))
    return set(first) == set(second)


def _front_chart(before: Side, after: Side, x_name: str, y_name: str) -> Chart:
    """Draw both fronts, and on top of them the two designs that are compared."""
    (x_label, x_factor), (y_label, y_factor) = map(after.wording.axis, (x_name, y_name))
    fronts, designs = [], []
    for index, side in enumerate((before, after)):
        name = _NAMES[index]
        if side.front:
            points = side.front.table[[x_name, y_name]].to_numpy(float)
            rows = np.linspace(0, len(points) - 1, min(len(points), _MAX_PLOTTED_DESIGNS))
            label = f"{name}: {'nearest to the limits' if side.misses_limits else 'the front'}"
            fronts.append((label, _FRONT_COLOURS[index], points[rows.round().astype(int)]))
        point = np.array([[side.row[x_name], side.row[y_name]]], float)
        designs.append((f"{name}: this design", _DESIGN_COLOURS[index], point))
    x: list[float] = []
    traces = []
    for label, colour, points in (*fronts, *designs):  # a chart's traces share their x
        points = points[np.isfinite(points).all(axis=1)]
        y = [*[None] * len(x), *json_values(points[:, 1] * y_factor)]
        traces.append(Trace(label, "marks", y, colour))
        x += json_values(points[:, 0] * x_factor)
    for trace in traces:
        trace.y.extend([None] * (len(x) - len(trace.y)))
    title = "The two fronts" if len(fronts) > 1 else "The front and the two designs"
    return Chart(f"fronts_{y_name}", title, x_label, y_label, x, traces=traces)


def _charts(before: Side, after: Side, whole_life: list[Change]) -> Iterator[Chart]:
    fronts = [side.front for side in (after, before) if side.front]
    if fronts and (len(fronts) == 1 or _have_same_objectives(before, after)):
        first, *others = fronts[0].objectives
        for other in others:
            if (
                all(
                    name in before.row
                    and name in after.row
                    and before.unit(name) == after.unit(name)
                    for name in (first, other)
                )
                and (chart := _front_chart(before, after, first, other)).x
            ):
                yield chart
    if any(row.change for row in whole_life):
        rows = whole_life[:-1]
        traces = [
            Trace(_NAMES[0], "bar", [row.before for row in rows], _FRONT_COLOURS[0]),
            Trace(_NAMES[1], "bar", [row.after for row in rows], _FRONT_COLOURS[1]),
        ]
        label = after.wording.axis("present value (currency)")[0]
        names = [row.words for row in rows]
        title = "Where the money goes, over the whole life"
        yield Chart("costs", title, "", label, names, "name", traces, sideways=True)


def _warnings_only_of(side: Side, other: Side) -> list[str]:
    shared = set(map(other.wording.warning, other.warnings))
    sentences = dict.fromkeys(map(side.wording.warning, side.warnings))
    return [sentence for sentence in sentences if sentence not in shared]


def difference(before: Side, after: Side) -> Difference:
    """Compare two designs. A side with an empty `row` is compared only in its inputs.

    Raises:
        InputError: If the two are of different kinds of study.
    """
    if (kind := before.labels.kind) != after.labels.kind:
        raise InputError(
            f"these are different kinds of study, {kind} and {after.labels.kind}, whose figures "
            "don't mean the same; compare two of one kind"
        )
    assumptions, added, settings = changed_keys(before, after)
    if not (before.front and after.front):
        settings = []
    files, plant = changed_files(before, after), plant_changes(before, after)
    money, headlines, further = metric_changes(before, after)
    costs = cost_changes(before, after) if kind == "sizing" else {}
    limits, whole_life = limit_changes(before, after), costs.get("whole_life", [])

    sentences = list(_inputs_sentence(assumptions, files, settings))
    if before.row and after.row:
        sentences.append(_plant_sentence(plant, kind))
        sentences += _figure_sentences([*money, *headlines], before, after)
        sentences += _largest_cost_sentence(whole_life)
    tables = {
        "assumptions": Rows("Assumptions that differ", assumptions),
        "files": Rows("Input data that differ", [*files, *changed_series(before, after)]),
        "search": Rows("Settings of the search that differ", settings),
        "plant": Rows("The plant" if kind == "sizing" else "Choices that differ", plant),
        "money": Rows("The money", money),
        "figures": Rows("Other main figures", headlines),
        "limits": Rows("The limits", limits),
        **{
            key: Rows(_COST_TITLES[key], rows, _COST_NOTES.get(key, ""), has_total=True)
            for key, rows in costs.items()
        },
        "added": Rows("Assumptions about what is added", added),
        "further": Rows("Further figures", further),
    }
    return Difference(
        alerts=list(_alerts(before, after, limits)),
        sentences=list(map(sentence_case, sentences)),
        notes=list(_notes(before, after, assumptions, bool(costs))),
        tables={key: table for key, table in tables.items() if table.rows},
        charts=list(_charts(before, after, whole_life)),
        only_before=_warnings_only_of(before, after),
        only_after=_warnings_only_of(after, before),
    )


def fragment(result: Difference) -> str:
    """Render a comparison as one `<section>` of HTML, which holds the data of its charts."""
    return template("difference.html").render(difference=result)
