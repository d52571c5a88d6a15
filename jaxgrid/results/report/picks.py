"""The picks side by side, and the front's data for the page's script."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...charts import Item, Listing
from ...quantities import amount
from .estimates import summary_of, with_errors, with_their_errors
from .words import Words

_MOST_POINTS = 3000
_USUAL = ("capex", "npc", "lcoe", "saving", "payback_years", "fuel_litres", "renewable_share")


class Front(NamedTuple):
    table: pd.DataFrame
    objectives: Sequence[str]
    judged: Sequence[str]  # the objectives, and the metrics with limits
    picks: Mapping[str, int]  # the rows of those that differ, with the lead first


def telling(table: pd.DataFrame, words: Words) -> list[str]:
    """The columns that say something, as those of an absent component don't."""

    def tells(name: str) -> bool:
        own = words.declared(name)
        if getattr(own, "always_shown", False) and not name.endswith("_se"):
            return True
        beside = getattr(own, "beside", "")
        return bool(table[name].any() and (beside not in table or table[beside].any()))

    return [name for name in table if not name.startswith("schedule.") and tells(name)]


def what_others_buy(front: Front, cost: str | None, words: Words) -> list[str]:
    (_, first), *others = front.picks.items()
    lead, found = front.table.iloc[first], []
    for name, row in others:
        own, told = front.table.iloc[row], []
        for metric in dict.fromkeys([cost, *front.objectives] if cost else front.objectives):
            before, after = (words.value(metric, one[metric]) for one in (lead, own))
            if before != after:
                change = (
                    own[metric] / lead[metric] - 1 if metric == cost and lead[metric] > 0 else 0
                )
                share = f" ({'+' * bool(change > 0)}{amount(change, 'fraction')})" * bool(change)
                told.append(f"{words.name(metric)} {after}{share} instead of {before}")
        found.append(f"{words.pick(name)}: {'; '.join(told) or 'much the same'}.")
    return found


def side_by_side(
    front: Front, variables: Sequence[str], sheets: Mapping[str, Sequence[Item]], words: Words
) -> tuple[Listing, Listing]:
    """The equipment with the main figures, and all other figures."""
    picks = front.table.iloc[list(front.picks.values())].set_axis(list(front.picks))
    picks = with_errors(picks, sheets)
    summaries = {name: found for name in front.picks if (found := summary_of(sheets.get(name, ())))}
    names, headings = telling(picks, words), ["", *map(words.pick, front.picks)]
    sizes = [
        {part.name: part.size for part in own.parts if not part.stands}
        for own in summaries.values()
    ]
    rows: list[list[Any]] = [
        [name, *(own.get(name, "none") for own in sizes)]
        for name in dict.fromkeys(n for own in sizes for n in own)
    ]
    rows = [row for row in rows if len(set(row[1:])) > 1 or words.terms.kind == "sizing"]
    first = [
        *([] if summaries else variables),
        *front.judged,
        *words.terms.shortfalls(picks),
        *_USUAL,
    ]
    first = with_their_errors(
        [name for name in first if not name.endswith("_margin")], picks[names]
    )

    def figures(own: Sequence[str]) -> list[list[Any]]:
        return [[name, *(words.terms.shown(name, one) for one in picks[name])] for name in own]

    rest = figures([name for name in names if name not in first])
    notes = list(dict.fromkeys(text for found in summaries.values() for text in found.conditions))
    futures = max((found.futures for found in summaries.values()), default=1)
    notes += [f"Figures are means of {futures:,} simulated futures."] * (futures > 1)
    main = Listing("The designs side by side", headings, rows + figures(first), " ".join(notes))
    return main, Listing("", headings, rest)


def front_data(front: Front, record: Mapping[str, Any], words: Words) -> dict[str, Any]:
    count, objectives = len(front.table), list(front.objectives)
    even = np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int)
    rows = np.union1d(even, list(front.picks.values()))
    table = front.table.select_dtypes("number").iloc[rows]
    names = list(
        dict.fromkeys([*objectives, *(n for n in telling(table, words) if not n.endswith("_se"))])
    )[:60]
    labels, factors = zip(*map(words.axis, names), strict=True)
    packed = ((table[n] * k).to_numpy("<f4").tobytes() for n, k in zip(names, factors, strict=True))
    shown = dict.fromkeys([*front.judged, *words.terms.shortfalls(table), *record["variables"]])
    return {
        "labels": labels,
        "columns": [base64.b64encode(own).decode() for own in packed],
        "rows": rows.tolist(),
        "shown": [names.index(name) for name in shown if name in names],
        "picks": [
            [words.pick(name), int(rows.searchsorted(row))] for name, row in front.picks.items()
        ],
        "least": [record.get("bounds", {}).get(name) for name in names],
        "lines": record.get("bound", {}).get("lines", []),
    }
