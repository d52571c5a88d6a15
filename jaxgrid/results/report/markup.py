"""Tables, charts and the one-line diagram as HTML. Every piece of users' text is escaped here."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from html import escape
from itertools import cycle
from typing import Any

from ...charts import COLOURS, Chart, Item, Listing, Part, shades
from ...quantities import number
from .words import Words, sentence_case

_MOST_ROWS = 400
# For what has no colour of its own. None is near a source's.
_SPARE = ("#0e7490", "#a3a81f", "#e879a6", "#8a6a4f", "#4c1d95", "#f4a582", "#94a3b8",
          "#65a30d", "#9f1239", "#67e8f9", "#ca8a04", "#14532d", "#c4552d")  # fmt: skip
_SYMBOLS = {"pv": "PV", "wind": "W", "diesel": "G", "gas": "G", "battery": "+ \u2212",
            "converter": "= ~", "utility": "~", "hydro": "H", "pumped_storage": "P",
            "electrolyser": "E", "fuel_cell": "FC", "hydrogen_tank": "H2", "load": "\u25bc",
            "shiftable": "\u25bc", "mobile": "+ \u2212"}  # fmt: skip
_COLOURED_AS = {"utility": "import", "hydrogen_tank": "hydrogen"}


def paragraphs(texts: Iterable[str], kind: str = "") -> str:
    start = f'<p class="{kind}">' if kind else "<p>"
    return "".join(f"{start}{escape(text)}</p>" for text in texts if text)


def points(texts: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return items and f"<ul>{items}</ul>"


def card(title: str, body: str, kind: str = "") -> str:
    return f'<div class="card {kind}"><h3>{escape(title)}</h3>{body}</div>' if body else ""


def folded(title: str, body: str) -> str:
    return (
        f'<details class="card"><summary>{escape(title)}</summary>{body}</details>' if body else ""
    )


def _cell(value: Any, shade: str = "") -> str:
    style = f' style="background:{shade}44"' * bool(shade)
    if isinstance(value, str):
        return f'<td class="text"{style}>{escape(value)}</td>'
    tiny = value is not None and 0 < abs(value) < 1e-3
    text = (
        "-"
        if value is None or math.isnan(value)
        else f"{value:.7f}".rstrip("0").rstrip(".")
        if tiny
        else number(value)
    )
    return f"<td{style}>{text}</td>"


def table(headings: Sequence[str], rows: Sequence[Sequence[Any]], fills: Any = None) -> str:
    if not rows:
        return ""
    kinds = [' class="text"' * isinstance(value, str) for value in rows[0]]
    head = "".join(
        f"<th{kind}>{escape(own)}</th>" for own, kind in zip(headings, kinds, strict=True)
    )
    fills = fills or [[""] * len(headings)] * len(rows)
    body = "".join(
        f"<tr>{''.join(map(_cell, row, fill))}</tr>"
        for row, fill in zip(rows[:_MOST_ROWS], fills, strict=False)
    )
    more = [f"The first {_MOST_ROWS} of {len(rows):,} rows."] * (len(rows) > _MOST_ROWS)
    head = f"<thead><tr>{head}</tr></thead>" * any(headings)
    return (
        f'<div class="wide"><table>{head}<tbody>{body}</tbody></table></div>'
        f"{paragraphs(more, 'note')}"
    )


def _times(factor: int, values: Any) -> Any:
    if factor == 1 or isinstance(values, str) or values is None:
        return values
    return (
        [_times(factor, own) for own in values]
        if isinstance(values, list)
        else float(f"{factor * values:.9g}")
    )


class Drawing:
    """Lays out items in a client's words. A name has one colour in all of them."""

    def __init__(self, words: Words, items: Iterable[Item]) -> None:
        self.words, self.charts, self._spare = words, list[Chart](), cycle(_SPARE)
        names = [own.name for item in items if isinstance(item, Chart) for own in item.traces]
        self._colours = COLOURS | shades(dict.fromkeys(names))

    def colour(self, name: str) -> str:
        if name not in self._colours:
            self._colours[name] = next(self._spare)
        return self._colours[name]

    def _chart(self, chart: Chart) -> str:
        words = self.words
        (x_label, along), (y_label, up), (z_label, deep) = map(
            words.axis, (chart.x_label, chart.y_label, chart.z_label)
        )
        traces = [
            replace(
                own, name=words.name(own.name), colour=self.colour(own.name), y=_times(up, own.y)
            )
            for own in chart.traces
        ]
        x = (
            [words.name(str(own)) for own in chart.x]
            if chart.x_type == "name"
            else _times(along, chart.x)
        )
        labels: dict[str, Any] = {"y_label": words.prose(y_label), "z_label": words.prose(z_label)}
        values: dict[str, Any] = {"x": x, "y": _times(up, chart.y), "z": _times(deep, chart.z)}
        self.charts.append(replace(chart, traces=traces, x_label=x_label, **labels, **values))
        keys = "".join(
            (
                f'<li><i class="{own.style}" style="background:{own.colour}"></i>'
                f"{escape(own.name)}</li>"
            )
            for own in traces
        )
        legend = f'<ul class="legend">{keys}</ul>' * (len(traces) > 1)
        return f'{legend}<div class="chart" data-chart="{len(self.charts) - 1}"></div>'

    def listed(self, listing: Listing) -> str:
        columns, rows = [self.words.axis(own) for own in listing.headings], []
        for first, *cells in listing.rows:
            label, factor = self.words.axis(first) if isinstance(first, str) else (first, 1)
            rows.append(
                [
                    label,
                    *(
                        _times(max(factor, k), own)
                        for own, (_, k) in zip(cells, columns[1:], strict=True)
                    ),
                ]
            )
        fills = listing.kinds and [
            [own and self.colour(own) for own in row] for row in listing.kinds
        ]
        return table([label for label, _ in columns], rows, fills) + paragraphs(
            [self.words.prose(listing.note)], "note"
        )

    def cards(self, items: Iterable[Item]) -> str:
        found = []
        for item in items:
            title = sentence_case(self.words.prose(item.title))
            if isinstance(item, Chart) and (item.z or any(any(own.y) for own in item.traces)):
                found.append(
                    card(title, self._chart(item), "full" * (item.sideways or len(item.x) > 110))
                )
            elif isinstance(item, Listing):
                found.append(card(title, self.listed(item), "full" * (len(item.headings) > 5)))
        return f'<div class="cards">{"".join(found)}</div>'

    def diagram(self, parts: Sequence[Part]) -> str:
        """One line: the bus runs down the left, and a branch off each converter or electrolyser."""
        heads = {own.path for own in parts}
        rows = [
            (own, own is not head)
            for head in parts
            if head.under not in heads
            for own in (head, *(one for one in parts if one.under == head.path))
        ]
        shapes, head_y = [f'<path d="M6 4V{46 * len(rows) - 4}" class="bus"/>'], 0
        for place, (own, below) in enumerate(rows):
            x, y, kind = 76 if below else 40, 46 * place + 23, own.path.partition(".")[0]
            head_y = head_y if below else y
            name = (
                own.path
                if own.path in self._colours
                else _COLOURED_AS.get(kind, kind.replace("_", " "))
            )
            colour = self._colours.get(name, "#59636e")
            line = f"M40 {head_y + 16}V{y}H{x - 16}" if below else f"M6 {y}H{x - 16}"
            title = sentence_case(own.name) if own.name.startswith(own.kind) else own.name
            there = " \u00b7 existing" * (own.stands and kind != "load")
            shapes.append(
                f'<path d="{line}"/><circle cx="{x}" cy="{y}" r="16" stroke="{colour}"/>'
                f'<text x="{x}" y="{y + 4}" class="symbol">{_SYMBOLS.get(kind, "")}</text>'
                f'<text x="{x + 24}" y="{y - 3}" class="name">'
                f"{escape(title)}{there}</text>"
                f'<text x="{x + 24}" y="{y + 13}">{escape(own.size)}</text>'
            )
        width = max([340, *(105 + 6.3 * max(len(own.size), len(own.name) + 11) for own in parts)])
        box = f'viewBox="0 0 {width:.0f} {46 * len(rows)}" style="max-width:{1.1 * width:.0f}px"'
        return f'<svg class="diagram" role="img" {box}>{"".join(shapes)}</svg>' * bool(parts)
