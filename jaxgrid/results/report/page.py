"""`report.html`: one file that needs no network. Every piece of users' text is escaped here."""

import base64
import json
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ...charts import PALETTE, Chart, Item, Listing, compact_json
from ...quantities import number
from ...scenario.tables import flattened, is_range
from ..labels import Terms

# Nothing may be fetched. Plotly compiles its WebGL code with eval.
_POLICY = ("default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; "
           "style-src 'unsafe-inline'; img-src data: blob:")  # fmt: skip
_MOST_ROWS = 200


class Front(NamedTuple):
    table: pd.DataFrame
    objectives: Sequence[str]
    judged: Sequence[str]  # the objectives, and the metrics with limits
    picks: Mapping[str, int]  # their rows


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return f'<td class="text">{escape(value)}</td>'
    return f"<td>{'-' if value is None else number(value)}</td>"


def _table(headings: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    kinds = [' class="text"' * isinstance(value, str) for value in rows[0]]
    head = "".join(
        f"<th{kind}>{escape(name)}</th>" for name, kind in zip(headings, kinds, strict=True)
    )
    body = "".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in rows[:_MOST_ROWS])
    more = f'<p class="note">The first {_MOST_ROWS} of {len(rows):,} rows.</p>' * (
        len(rows) > _MOST_ROWS
    )
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return f'<div class="wide">{table}</div>{more}'


def _items(items: Iterable[Item], charts: list[Chart]) -> str:
    """Charts are added to `charts`, for the page's script to draw."""
    cards = []
    for item in items:
        if isinstance(item, Chart):
            body = f'<div class="chart" data-chart="{len(charts)}"></div>'
            wide = item.sideways or len(item.x) > 110
            charts.append(item)
        else:
            body = _table(item.headings, item.rows) if item.rows else ""
            body += f'<p class="note">{escape(item.note)}</p>' * bool(item.note)
            wide = len(item.headings) > 6
        cards.append(f'<div class="card{" full" * wide}"><h3>{escape(item.title)}</h3>{body}</div>')
    return f'<div class="cards">{"".join(cards)}</div>'


def _explorer(front: Front, record: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    terms = Terms.of(record["scenario"])
    table = front.table[[name for name in front.table if not name.startswith("schedule.")]]
    names = list(table.columns)
    sizes = [path for path in record["variables"] if path in table and table[path].any()]
    data = {
        "labels": [terms.label(name) for name in names],
        "columns": [base64.b64encode(table[n].to_numpy("<f4").tobytes()).decode() for n in names],
        "objectives": [names.index(name) for name in front.objectives],
        "sizes": [names.index(path) for path in sizes],
        "shown": [
            names.index(name)
            for name in dict.fromkeys([*front.judged, *terms.shortfalls(table), *sizes])
        ],
        "picks": list(front.picks.items()),
    }
    selects = "".join(
        f'<label>{name} <select id="{name}"></select></label>' for name in ("x", "y", "colour")
    )
    parallel = (
        '<div class="card full"><h3>All objectives</h3><p class="note" id="parallel-note">'
        'Drag along an axis to keep a range.</p><div id="parallel"></div></div>'
    ) * (len(front.objectives) > 3)
    return (
        f'<h2>The front: {len(table):,} designs</h2><div class="cards"><div class="card full">'
        f'<div class="controls">{selects}</div><div class="explorer"><div id="front"></div>'
        f'<div id="hovered"></div></div></div>{parallel}</div>'
    ), data


def _recommended(front: Front, record: Mapping[str, Any]) -> str:
    picks, terms = front.table.iloc[list(front.picks.values())], Terms.of(record["scenario"])
    sizes = [p for p in record["variables"] if not p.startswith("schedule.") and picks[p].any()]
    judged = [name + suffix for name in front.judged for suffix in ("", "_se")]
    first = [
        name for name in dict.fromkeys([*sizes, *judged, *terms.shortfalls(picks)]) if name in picks
    ]
    others = [name for name in picks if name not in first and name not in record["variables"]]

    def table(names: list[str]) -> str:
        rows = [
            [terms.label(name), *(terms.shown(name, own) for own in picks[name])] for name in names
        ]
        return _table(["", *front.picks], rows) if rows else ""

    return (
        f'<h2>Recommended designs</h2><div class="card">{table(first)}'
        f"<details><summary>All other metrics</summary>{table(others)}</details></div>"
    )


def _written(value: Any) -> str:
    if is_range(value):
        return f"from {value['min']:,.10g} to {value['max']:,.10g}"
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text[:300] + "..." * (len(text) > 300)


def _inputs(record: Mapping[str, Any]) -> str:
    read = record["inputs"]
    series = [[path, *own.values()] for path, own in read["series"].items()]
    headings = [
        "series",
        *(key.replace("_", " ") for key in next(iter(read["series"].values()), ())),
    ]
    zone = f"Times are the site's standard time, {read['zone']}." if read["zone"] else ""
    items = [Listing("Series as read", headings, series, zone)] * bool(series)
    made = [[name, version] for name, version in record["versions"].items()]
    made += [[key, str(record[key])] for key in ("device", "seed", "evaluations") if key in record]
    keys = [[key, _written(v)] for key, v in flattened(record["scenario"]) if v not in ([], "")]
    folded = (
        (
            "The scenario, with its defaults",
            "".join(
                _table(["key", "value"], keys[i : i + _MOST_ROWS])
                for i in range(0, len(keys), _MOST_ROWS)
            ),
        ),
        (
            "Files and versions",
            _table(["", ""], [*map(list, record["input_hashes"].items()), *made]),
        ),
    )
    return f"<h2>Inputs</h2>{_items(items, [])}" + "".join(
        f'<details class="card"><summary>{t}</summary>{body}</details>' for t, body in folded
    )


def _plotly() -> str:
    """Importing the package would take longer than writing the page."""
    package = find_spec("plotly")
    assert package is not None and package.origin is not None
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")


def page(
    record: Mapping[str, Any], sheets: Mapping[str, Sequence[Item]], front: Front | None = None
) -> str:
    """`sheets` has what is shown of each design, by its name."""
    scenario, charts = record["scenario"], list[Chart]()
    data: dict[str, Any] = {"palette": PALETTE}
    title = escape(scenario["name"] or "Microgrid study")
    about = f"A {escape(scenario['kind'])} study, from jaxgrid {escape(record['command'])}."
    currency = escape(Terms.of(scenario).currency) or "the currency of the scenario's prices"
    about = about.replace("A o", "An o") + f" Costs are in {currency}."
    body = f'<h1>{title}</h1><p class="note">{about}</p>'
    if not record.get("finished", True):
        body += '<p class="card warnings">The search was interrupted; this is the best so far.</p>'
    if warnings := "".join(f"<li>{escape(warning)}</li>" for warning in record["warnings"]):
        body += f'<h2 id="warnings">Warnings</h2><ul class="card warnings">{warnings}</ul>'
    if front:
        if len(front.table) > 1:
            explorer, data["front"] = _explorer(front, record)
            body += explorer
        body += _recommended(front, record)
    if len(sheets) > 1:
        buttons = "".join(f'<button type="button">{escape(name)}</button>' for name in sheets)
        body += f'<h2>In detail</h2><nav id="tabs">{buttons}</nav>'
    for name, items in sheets.items():
        heading = f'<h2 class="{"printed" * (len(sheets) > 1)}">{escape(name.capitalize())}</h2>'
        body += f'<section class="sheet">{heading}{_items(items, charts)}</section>'
    data["charts"] = charts
    here = Path(__file__).parent
    script_data = compact_json(data).replace("<", "\\u003c")
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title>"
        f"<style>{(here / 'page.css').read_text('utf-8')}</style></head>\n"
        f"<body>{body}{_inputs(record)}\n"
        f'<script type="application/json" id="data">{script_data}</script>\n'
        f"<script>{_plotly()}</script>\n"
        f"<script>{(here / 'page.js').read_text('utf-8')}</script></body></html>\n"
    )
