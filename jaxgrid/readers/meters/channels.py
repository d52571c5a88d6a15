"""Rows of several channels in one table, told apart by a column of words."""

import re

import pandas as pd

from ...errors import InputError
from ..clock import Warn
from ..table import Table

_IMPORT = re.compile(
    r"(?i)import|offtake|afname|consum|consom|verbr(au|ui)|bezug|deliver|levering|soutir|pr[eé]l[eè]v|"
    r"usage|withdraw|forward|pobra|förbruk|forbru|\b1\.(8|29)\.|\ba\+|^(e\d|gc|cl)$"
)
_EXPORT = re.compile(
    r"(?i)export|inje[ck]t|terug|einspeis|receiv|generat|produ[cz]|erzeug|feed.?in|immess|reverse|"
    r"vertid|odda|return|\b2\.(8|29)\.|\ba-|^(b\d|gg)$"
)
_REACTIVE = re.compile(r"(?i)r[eé]a[ck]ti|blind|kva")
_MOST_CHANNELS = 24


def is_export(words: str) -> bool:
    return bool(_EXPORT.search(words))


def is_import(words: str) -> bool:
    return bool(_IMPORT.search(words)) and not is_export(words) and not _REACTIVE.search(words)


def _labels(table: Table) -> list[pd.Series]:
    """The columns that hold a few words, again and again."""
    texts = (table.column(place) for place, kind in enumerate(table.kinds) if kind == "text")
    return [own for own in texts if 1 < own.nunique() <= min(_MOST_CHANNELS, len(own) / 2)]


def _listed(words: pd.Series) -> str:
    return ", ".join(repr(own.strip()) for own in words.unique()[:_MOST_CHANNELS])


def _repeats(table: Table) -> bool:
    """Whether many rows have the time of another."""
    timing = [place for place, kind in enumerate(table.kinds) if kind == "time"]
    return bool(timing) and table.cells[timing].duplicated().mean() > 0.3


def _named(table: Table, rows: str) -> tuple[Table, pd.Series]:
    for fits in (str.__eq__, str.__contains__):
        for place in sorted(range(len(table.names)), key=lambda own: table.kinds[own] != "text"):
            if fits is str.__contains__ and table.kinds[place] != "text":
                continue
            cells = table.column(place)
            if words := [
                own for own in cells.unique() if fits(own.strip().casefold(), rows.casefold())
            ]:
                return table.rows(cells.isin(words)), cells[cells.isin(words)]
    known = "; ".join(map(_listed, _labels(table)))
    raise InputError(f"no row holds {rows!r}" + f"; choose from {known}" * bool(known))


def channels(table: Table, rows: str | None, is_load: bool, warn: Warn) -> list[Table]:
    """Those that add up to the series: the ones that `rows` names, and of a load its imports."""
    taken = None
    if rows is not None:
        table, taken = _named(table, rows)
    for words in _labels(table) if is_load else ():
        kinds = words.unique()
        imports = [own for own in kinds if is_import(own.strip())]
        if imports and (any(is_export(own.strip()) for own in kinds) or _repeats(table)):
            table, taken = table.rows(words.isin(imports)), words[words.isin(imports)]
            left = words[~words.isin(imports)]
            told = f", and not those of {_listed(left)}" * bool(len(left))
            warn(f'the rows of {_listed(taken)} are taken{told}; rows = "..." picks others')
            break
    if not _labels(table) or not _repeats(table):
        return [table]
    # Each of several registers may have a row for every step.
    for words in ([] if taken is None else [taken[table.cells.index]]) + _labels(table):
        each = [table.rows(words == own) for own in words.unique()]
        if len(each) > 1 and not any(map(_repeats, each)):
            if taken is not None and words.name == taken.name:
                return each
            raise InputError(
                f"each time has several rows; say which: rows = one of {_listed(words)}"
            )
    return [table]
