"""A report's tables and charts, prepared for the templates: worded, scaled and coloured.

Nothing here is HTML. The templates escape all of this text.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import cycle, repeat
from typing import Any, NamedTuple

from ...charts import COLOURS, Chart, Item, Listing, has_palette_colour, shades, unnested
from ...kinds import kind_module
from ...quantities import number
from ..declarations import Appearance
from .wording import Wording, sentence_case

MAX_TABLE_ROWS = 400
# A card takes the page's whole width if it has more than this.
_MAX_POINTS_IN_HALF_WIDTH = 110
_MAX_COLUMNS_IN_HALF_WIDTH = 5
_CHARTS_OF_PHRASES = ("tornado", "curvature")  # their names are like "pv.kw with battery.kwh"
# For names that have no fixed colour. None of these is near a source's colour.
_FREE_COLOURS = ("#0e7490", "#a3a81f", "#e879a6", "#8a6a4f", "#4c1d95", "#f4a582", "#94a3b8",
                 "#65a30d", "#9f1239", "#67e8f9", "#ca8a04", "#14532d", "#c4552d")  # fmt: skip


class Cell(NamedTuple):
    text: str
    is_number: bool
    colour: str = ""  # of the background


class Table(NamedTuple):
    headings: list[Cell]  # empty if the table has no row of headings
    rows: list[list[Cell]]
    notes: list[str]
    totals: Sequence[int] = ()  # the positions of the rows that are totals


class Card(NamedTuple):
    """A box on the page, which holds a table or a chart."""

    title: str
    full_width: bool
    table: Table | None = None
    chart: Chart | None = None
    chart_index: int = 0  # the chart's position in the data of the page's script


def cell_of(value: str | float | None, colour: str, decimals: int | None) -> Cell:
    if isinstance(value, str):
        return Cell(value, False, colour)
    if value is None or math.isnan(value):
        return Cell("-", True, colour)
    if decimals is not None:
        return Cell(f"{value:z,.{decimals}f}", True, colour)
    if 0 < abs(value) < 1e-3:  # `number` would write an exponent
        return Cell(f"{value:.7f}".rstrip("0").rstrip("."), True, colour)
    return Cell(number(value), True, colour)


def table(
    headings: Sequence[str],
    rows: Sequence[Sequence[str | float | None]],
    note: str = "",
    colours: Sequence[Sequence[str]] | None = None,
    decimals: Sequence[int] | None = None,
) -> Table:
    """Format the cells of a table. A long table is cut off, with a note that says so."""
    colours = colours or [[""] * len(headings)] * len(rows)
    cells = [
        list(map(cell_of, row, row_colours, decimals or repeat(None)))
        for row, row_colours in zip(rows[:MAX_TABLE_ROWS], colours, strict=False)
    ]
    heading_cells = []
    if cells and any(headings):  # a heading is aligned like the cell below it
        pairs = zip(headings, cells[0], strict=True)
        heading_cells = [Cell(heading, below.is_number) for heading, below in pairs]
    notes = [note] if note else []
    if len(rows) > MAX_TABLE_ROWS:
        notes.insert(0, f"The first {MAX_TABLE_ROWS} of {len(rows):,} rows.")
    return Table(heading_cells, cells, notes)


def _scaled(values: Any, factor: int) -> Any:
    """Multiply a number, or the numbers in nested lists. Text and None stay as they are."""
    if factor == 1 or isinstance(values, str) or values is None:
        return values
    if isinstance(values, list):
        return [_scaled(value, factor) for value in values]
    return float(f"{factor * values:.9g}")  # 7, and not 7.000000000000001


def _has_data(chart: Chart) -> bool:
    return bool(chart.z) or any(any(trace.y) for trace in chart.traces)


class Layout:
    """Turns the items of one page into cards, and gives each name one colour on all of them.

    Attributes:
        charts: the charts of all cards so far, for the page's script.
        colours: the colour of each name so far.
        appearances: those of the built-in and the added components, by the key of the table.
    """

    def __init__(self, wording: Wording, items: Iterable[Item]) -> None:
        self._wording = wording.without_added_metrics()
        self._free_colours = cycle(_FREE_COLOURS)
        self.charts: list[Chart] = []
        charts = [item for item in unnested(items) if isinstance(item, Chart)]
        traces = [trace for chart in charts for trace in chart.traces]
        # A trace keeps a fixed colour. A palette's colours would differ from chart to chart.
        declared = {trace.name: trace.colour for trace in traces if not has_palette_colour(trace)}
        built_in = kind_module("sizing").Schema.component_kinds()
        self.appearances = {key: Appearance.of(component) for key, component in built_in.items()}
        self.appearances |= wording.labels.added.components
        for appearance in self.appearances.values():
            declared |= appearance.colours
        self.colours = declared | COLOURS | shades(dict.fromkeys(trace.name for trace in traces))

    def _colour(self, name: str) -> str:
        if name not in self.colours:
            self.colours[name] = next(self._free_colours)
        return self.colours[name]

    def _worded_chart(self, chart: Chart) -> Chart:
        wording = self._wording
        x_label, x_factor = wording.axis(chart.x_label)
        y_label, y_factor = wording.axis(chart.y_label)
        z_label, z_factor = wording.axis(chart.z_label)
        traces = [
            replace(
                trace,
                name=wording.name(trace.name),
                colour=self._colour(trace.name),
                y=_scaled(trace.y, y_factor),
            )
            for trace in chart.traces
        ]
        if chart.key in _CHARTS_OF_PHRASES:
            x = list(map(wording.replace_names, chart.x))
        elif chart.x_type == "name":
            x = [wording.name(str(name)) for name in chart.x]
        else:
            x = _scaled(chart.x, x_factor)
        return replace(
            chart,
            traces=traces,
            x_label=x_label,
            y_label=wording.replace_names(y_label),
            z_label=wording.replace_names(z_label),
            x=x,
            y=_scaled(chart.y, y_factor),
            z=_scaled(chart.z, z_factor),
        )

    def table(self, listing: Listing) -> Table:
        """Put a listing into words. A cell is in percent if its row or its column is a fraction."""
        wording = self._wording
        headings = [wording.axis(heading) for heading in listing.headings]
        column_factors = [factor for _, factor in headings[1:]]
        rows = []
        for first, *values in listing.rows:
            label, row_factor = wording.axis(first) if isinstance(first, str) else (first, 1)
            pairs = zip(values, column_factors, strict=True)
            rows.append([label, *(_scaled(v, max(row_factor, factor)) for v, factor in pairs)])
        colours = [
            [self._colour(category) if category else "" for category in row]
            for row in listing.kinds or ()
        ]
        note = wording.replace_names(listing.note)
        labels = [label for label, _ in headings]
        return table(labels, rows, note, colours, listing.decimals)._replace(totals=listing.totals)

    def cards(self, items: Iterable[Item]) -> list[Card]:
        """Return a card for each listing, and for each chart that is not all zeros."""
        cards = []
        for item in items:
            title = sentence_case(self._wording.replace_names(item.title))
            if isinstance(item, Chart) and _has_data(item):
                chart = self._worded_chart(item)
                full_width = chart.sideways or len(chart.x) > _MAX_POINTS_IN_HALF_WIDTH
                cards.append(Card(title, full_width, chart=chart, chart_index=len(self.charts)))
                self.charts.append(chart)
            elif isinstance(item, Listing):
                full_width = len(item.headings) > _MAX_COLUMNS_IN_HALF_WIDTH
                cards.append(Card(title, full_width, table=self.table(item)))
        return cards
