"""What a report shows of `[cases]`."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...charts import Item, Listing
from .words import Words, sentence_case

_MOST_MAPS = 6
_LETTERS = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"


def _at(words: Words, values: Mapping[str, Any]) -> str:
    return ", ".join(f"{words.name(path)} {words.value(path, own)}" for path, own in values.items())


def _groups(table: pd.DataFrame, paths: list[str]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    if not paths:
        yield {}, table
    for values, own in table.groupby(paths) if paths else ():
        yield dict(zip(paths, values, strict=True)), own


def _maps(table: pd.DataFrame, paths: list[str], objective: str, words: Words) -> Iterator[Item]:
    """A letter and a colour for each kind of system."""
    system = table["system"] if "system" in table else pd.Series("the best design", table.index)
    system = system.where(table["within_limits"] > 0, "none within the limits")
    table = table.assign(system=system)
    if len(paths) == 1:
        shown = [objective, *["saving"] * ("saving" in table and objective != "saving")]
        rows = table.sort_values(paths[0])[[paths[0], "system", *shown]]
        cells = [[words.value(paths[0], first), *rest] for first, *rest in rows.to_numpy().tolist()]
        kinds = [["", own, *[""] * len(shown)] for own in rows["system"]]
        yield Listing(
            "Which system wins where", [words.name(paths[0]), "system", *shown], cells, kinds=kinds
        )
        return
    letters = {name: _LETTERS[place % 26] for place, name in enumerate(system.unique())}
    table["cell"] = [
        f"{letters[k]} {words.value(objective, v).split()[0]}"
        for k, v in zip(system, table[objective], strict=True)
    ]
    groups = list(_groups(table, paths[2:]))
    for place, (rest, own) in enumerate(groups[:_MOST_MAPS]):
        cells, kinds = (
            own.pivot(index=paths[0], columns=paths[1], values=n) for n in ("cell", "system")
        )
        note = (
            f"Down: {words.name(paths[0])}. Across: {words.name(paths[1])}. Each cell has the "
            f"{words.axis(objective)[0]}."
        )
        note += " cases.csv has the maps that aren't shown." * (
            place + 1 == _MOST_MAPS < len(groups)
        )
        yield Listing(
            "Which system wins where" + f", at {_at(words, rest)}" * bool(rest),
            ["", *(words.value(paths[1], one) for one in cells.columns)],
            [
                [words.value(paths[0], k), *row]
                for k, row in zip(cells.index, cells.to_numpy().tolist(), strict=True)
            ],
            note,
            [["", *row] for row in kinds.to_numpy().tolist()],
        )
    rows = [[letter, name] for name, letter in letters.items()]
    yield Listing("The systems", ["", ""], rows, kinds=[[name, ""] for name in letters])


def _break_even(table: pd.DataFrame, paths: list[str], words: Words) -> Listing:
    """The break-even points of the answer's design along the first path, by interpolation."""
    rows = []
    for rest, own in _groups(table, paths[1:]):
        x, saving = own.sort_values(paths[0])[[paths[0], "lead"]].to_numpy(float).T
        told = [
            f"{'above' if saving[i + 1] > 0 else 'below'} "
            + words.value(
                paths[0], x[i] - saving[i] * (x[i + 1] - x[i]) / (saving[i + 1] - saving[i])
            )
            for i in np.flatnonzero(np.diff(saving > 0))
        ]
        always = "at every value tried" if saving[0] > 0 else "at no value tried"
        rows.append([_at(words, rest) or "In these cases", " and ".join(told) or always])
    headings = ["", f"it pays, by {words.name(paths[0])}"]
    return Listing("Where the design in the answer breaks even with the baseline", headings, rows)


def shown(table: pd.DataFrame, about: Mapping[str, Any], words: Words) -> list[Item]:
    paths, objective = about["paths"], about["objective"]
    items = list(_maps(table, paths, objective, words))
    if "saving_of_the_lead" in about:
        items.append(_break_even(table.assign(lead=about["saving_of_the_lead"]), paths, words))
    counted = table[table["within_limits"] >= table["within_limits"].max()]
    worst = counted.loc[counted["regret"].idxmax()]
    note = (
        f"Its {words.name(objective)} is never more than {words.value(objective, worst['regret'])} "
        "from that of a case's own best design. The gap is widest for "
        f"{_at(words, worst[paths].to_dict())}."
    ) + " It breaks a limit in some cases." * (not about["always_within_limits"])
    design = [
        [sentence_case(words.name(path)), words.value(path, own)]
        for path, own in about["least_regret"].items()
        if own and not path.startswith("schedule.")
    ]
    return [*items, Listing("The one design that regrets least", ["", ""], design, note)]
