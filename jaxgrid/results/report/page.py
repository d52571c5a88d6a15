"""`report.html`: one file that needs no network. The answer comes first, and the inputs last."""

import json
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from ...charts import Item, Summary, compact_json
from ...quantities import amount
from ...scenario.tables import flattened
from . import cases as by_case
from .estimates import summary_of
from .markup import Drawing, card, folded, paragraphs, points, table
from .notices import alerts, audit_passed, headline, misses_limits, other_warnings
from .picks import Front, front_data, side_by_side, what_others_buy
from .words import Words

_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:"
_MOST_KEYS = 400


def _alerts(record: Mapping[str, Any], words: Words) -> str:
    return "".join(
        card(alert.title, points(map(words.sentence, alert.sentences)), "alert")
        for alert in alerts(record)
    )


def _warnings(record: Mapping[str, Any], words: Words) -> str:
    told = ["The search was interrupted; this is the best so far."] * (
        not record.get("finished", True)
    )
    told += dict.fromkeys(map(words.warning, other_warnings(record)))
    return card("Warnings", points(told), "warnings")


def _grounds(own: Summary, drawing: Drawing) -> str:
    words = drawing.words
    assumed = words.assumptions(own.assumptions)
    return (
        f'<div class="cards">{card("The plant", drawing.diagram(own.parts), "third")}'
        f"{card('Main assumptions', table(['', ''], assumed), 'assumptions')}"
        f"{card('What the figures leave out', points(own.left_out), 'third')}</div>"
    )


def _bound(front: Front, record: Mapping[str, Any], words: Words) -> str:
    told = []
    for name, least in record.get("bounds", {}).items():
        # A bound holds only for designs within the limits.
        if least > 0 and name in front.table and not misses_limits(record):
            gap = amount(max(front.table[name].min() / least - 1, 0), "fraction")
            told.append(
                f"No design can bring the {words.name(name)} below {words.value(name, least)}. "
                f"The best that was found is {gap} above that."
            )
    relaxed = record.get("bound", {}).get("relaxed", ())
    freer = [words.prose(f"The bound is freer than any real plant: {'; '.join(relaxed)}.")] * bool(
        relaxed
    )
    return card(
        "How far from the best possible", paragraphs(told) + paragraphs(freer, "note"), "full"
    )


def _choices(
    front: Front, record: Mapping[str, Any], sheets: Mapping[str, Sequence[Item]], drawing: Drawing
) -> str:
    words = drawing.words
    main, rest = side_by_side(front, record["variables"], sheets, words)
    several = len(front.picks) > 1
    body = points(
        what_others_buy(front, record.get("cheapest_by"), words)
    ) * several + drawing.listed(main)
    more = f"<details><summary>All other figures</summary>{drawing.listed(rest)}</details>" * bool(
        rest.rows
    )
    found = card("What the others buy" if several else "The figures", body + more, "full")
    if len(front.table) > 1:
        selects = "".join(
            f'<label>{way} <select id="{axis}"></select></label>'
            for axis, way in (("x", "Across"), ("y", "Up"))
        )
        explorer = (
            '<ul class="legend" id="marks"></ul><div class="explorer"><div id="front"></div><div '
            'id="hovered"></div></div>'
        )
        title = f"The {len(front.table):,} designs that no other beats on every count"
        if misses_limits(record):
            title = f"The {len(front.table):,} designs that come nearest to the limits"
        found += card(title, f'<div class="controls">{selects}</div>{explorer}', "full")
    return (
        f'<h2>{"Other choices" if several else "In figures"}</h2><div class="cards">'
        f"{found}{_bound(front, record, words)}</div>"
    )


def _written(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text[:300] + "..." * (len(text) > 300)


def _inputs(record: Mapping[str, Any]) -> str:
    """For whoever ran the study, so in the scenario's own names."""
    read = record["inputs"]
    series = [[path, *own.values()] for path, own in read["series"].items()]
    headings = [
        "series",
        *(key.replace("_", " ") for key in next(iter(read["series"].values()), ())),
    ]
    zone = [f"Times are the site's standard time, {read['zone']}."] * bool(read["zone"])
    made = [[name, version] for name, version in record["versions"].items()]
    made += [[key, str(record[key])] for key in ("device", "seed", "evaluations") if key in record]
    keys = [[key, _written(v)] for key, v in flattened(record["scenario"]) if v not in ([], "")]
    tables = (
        table(["key", "value"], keys[i : i + _MOST_KEYS]) for i in range(0, len(keys), _MOST_KEYS)
    )
    return (
        '<section id="inputs"><h2>For whoever ran the study</h2>'
        + folded(
            "The warnings in full, with their cures",
            points(other_warnings(record)),
        )
        + folded("Series as read", table(headings, series) + paragraphs(zone, "note"))
        + folded("The scenario, with its defaults", "".join(tables))
        + folded(
            "Files and versions",
            table(["", ""], [*map(list, record["input_hashes"].items()), *made]),
        )
        + "</section>"
    )


def lead_in(record: Mapping[str, Any], front: Front | None) -> str:
    """Which design the answer is about."""
    if front is None:
        return f"This is about {record['design_from']}." if record.get("design_from") else ""
    what = "plan" if record.get("schedule_by") else "design"
    if misses_limits(record):
        nearest = f"the {what} that comes"
        if len(front.table) > 1:
            nearest = f"one of the {len(front.table):,} {what}s that come"
        return f"This is {nearest} nearest to the limits."
    best = f"cheapest {what}"
    if not (record.get("cheapest_by") or record.get("schedule_by")):
        best = f"{what} ({Words(record['scenario']).pick(next(iter(front.picks))).lower()})"
    limited = " that meets the limits" * bool(record["scenario"]["search"]["limits"])
    among = f", of {len(front.table):,} that were worth keeping" * (len(front.table) > 1)
    return f"This is the {best}{limited}{among}."


def page(
    record: Mapping[str, Any],
    sheets: Mapping[str, Sequence[Item]],
    front: Front | None = None,
    cases: pd.DataFrame | None = None,
) -> str:
    """`sheets` has what is shown of each design, by its name."""
    words = Words(record["scenario"])
    sheets = {name: sheets[name] for name in (front.picks if front else sheets) if name in sheets}
    drawing = Drawing(words, (item for own in sheets.values() for item in own))
    title, data = escape(record["scenario"]["name"] or "Microgrid study"), dict[str, Any]()
    lead = summary_of(next(iter(sheets.values()), ()))
    about = [words.prose(lead_in(record, front))]
    about += ["Money is in the currency of the prices that were given."] * (
        not words.terms.currency
    )
    body = f"<h1>{title}</h1>{_alerts(record, words)}"
    body += paragraphs([" ".join(about).strip()], "note")
    if lead:
        body += f'<div class="card" id="answer">{paragraphs(headline(record, lead))}</div>'
    body += paragraphs([audit_passed(record)], "audit")
    body += _warnings(record, words) + (_grounds(lead, drawing) if lead else "")
    if front:
        body += _choices(front, record, sheets, drawing)
        data["front"] = front_data(front, record, words) if len(front.table) > 1 else None
    if cases is not None:
        body += (
            "<h2>If the facts were different</h2>"
            f"{drawing.cards(by_case.shown(cases, record['cases'], words))}"
        )
    if len(sheets) > 1:
        buttons = "".join(
            f'<button type="button">{escape(words.pick(name))}</button>' for name in sheets
        )
        body += f'<h2 class="screen">In detail</h2><nav id="tabs">{buttons}</nav>'
    for place, (name, items) in enumerate(sheets.items()):
        heading = f"In detail: {words.pick(name).lower()}" if len(sheets) > 1 else "In detail"
        own = summary_of(items) if place else None
        told = f'<div class="card">{paragraphs(headline(record, own))}</div>' if own else ""
        heading = f'<h2 class="{"printed" * (len(sheets) > 1)}">{escape(heading)}</h2>'
        body += f'<section class="sheet">{heading}{told}{drawing.cards(items)}</section>'
    here = Path(__file__).parent
    script_data = compact_json(data | {"charts": drawing.charts}).replace("<", "\\u003c")
    script = "".join((here / name).read_text("utf-8") for name in ("charts.js", "page.js"))
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title>"
        f"<style>{(here / 'page.css').read_text('utf-8')}</style></head>\n"
        f"<body>{body}{_inputs(record)}\n"
        f'<script type="application/json" id="data">{script_data}</script>\n'
        f"<script>{script}</script></body></html>\n"
    )
