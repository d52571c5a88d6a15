"""Refuse a file that is no table, such as a web page or a program, whatever numbers it holds."""

import re
import tomllib
from contextlib import suppress

import pandas as pd

from ..errors import InputError
from .layout import cell_kind
from .rows import Row

_HEAD_CHARACTERS = 200_000
_FEWEST_VALUES = 12  # of a series without times: the months
_MOST_TITLES = 5  # around a short table that has only one column of values
_VALUES = ("number", "time")
_NAME_THE_TABLE = "name the file that has the table, as CSV or xlsx"
# A tag that is closed later. A heading such as <DATE> is none.
_MARKUP = re.compile(r"(?s)\s*<(\?|!|([\w:.-]+)(\s+[\w:.-]+\s*=|\s*/>|\s*>.*?</\2\s*>))")
_WEB_PAGE = re.compile(r"(?i)<(!doctype html|html|body|head)[\s>]")
_JSON = r"""\A\s*((\[\s*)*\{\s*["']|(\[\s*)+(-?\d[-+\d.eE]*|"[^"]*")\s*,)"""
_LINES_OF_CODE = (
    r"#! ?/|#include [<\"]|#(ifndef|define) \w",
    r"import [\w.]+( as \w+)?;?$|from [\w.]+ import [\w(*]",
    r"(def|function) \w+\(.*[:{(]$",
    r"[\w .\[\]]{1,80}(=|<-) ?[\w.]{0,40}[\[{(]+ *$",  # which opens a list
)
# Each kind of document, by a pattern that its text has and that no table has.
_DOCUMENTS = {
    _JSON: "JSON; save or download it as CSV",
    r"\A\s*\{\\rtf|\A%!PS": "a formatted document; save its table as CSV or xlsx",
    r'\A"?100\W+NEM13': "NEM13, which has a few readings a year; ask for the intervals, as NEM12",
    r"\Aversion https://git-lfs": "a pointer of Git LFS; fetch the data with git lfs pull",
    r"(?m)^ *(```|~~~)[a-z]*$": f"a page of Markdown; {_NAME_THE_TABLE}",
    f"(?m)^({'|'.join(_LINES_OF_CODE)})": f"source code; {_NAME_THE_TABLE}",
}


def is_markup(text: str) -> bool:
    """Return whether a text is XML or HTML."""
    return _MARKUP.match(text[:_HEAD_CHARACTERS]) is not None


def is_web_page(text: str) -> bool:
    head = text[:2000]
    return _WEB_PAGE.search(head) is not None or ("<table" in head and is_markup(text))


def _is_toml(head: str) -> bool:
    with suppress(ValueError, RecursionError):
        return "=" in head and bool(tomllib.loads(head))
    return False


def refuse_other_documents(text: str) -> None:
    """Refuse a text whose form shows that it is something else than a table."""
    head = text[:_HEAD_CHARACTERS]
    if is_web_page(head):
        raise InputError(
            "the file is a web page (HTML), perhaps the error page of a download; download the "
            "data again, or open the file in a spreadsheet and save it as CSV"
        )
    if is_markup(head):
        raise InputError(
            "the file is XML, which is read only for a load from Green Button; save or download "
            "the table as CSV"
        )
    if _is_toml(head):
        raise InputError(f"the file is TOML, as a scenario is; {_NAME_THE_TABLE}")
    for pattern, description in _DOCUMENTS.items():
        if re.search(pattern, head[:20_000]):
            raise InputError(f"the file is {description}")


def refuse_stray_numbers(text: str, separator: str, headings: Row, cells: pd.DataFrame) -> None:
    """Refuse rows that are sentences with a number, or a few numbers amid much other text.

    Args:
        text: The file's text, before any spaces were replaced by separators.
        separator: The character between the cells.
        headings: The heading of each column, which may be empty.
        cells: The rows that were taken for data, indexed by their line.
    """
    lines = text[:_HEAD_CHARACTERS].split("\n")
    if (first_line := cells.index[0]) > len(lines):
        return
    rows = [[cell.strip() for cell in row[:50]] for row in cells.head(50).to_numpy()]
    words = {cell for row in rows for cell in row if cell_kind(cell) == "text"}
    kinds = [cell_kind(cell) for cell in rows[-1]]
    named = [
        bool(heading) for heading, kind in zip(headings, kinds, strict=False) if kind != "empty"
    ]
    is_split_at_spaces = separator not in lines[first_line - 1].strip()
    is_ragged = len({sum(map(bool, row)) for row in rows}) > 1
    above = lines[first_line - 2] if first_line > 1 and not is_split_at_spaces else ""
    has_header = len(named) > 1 and (all(named) or above.count(separator) == len(headings) - 1)

    is_few = len(cells) < _FEWEST_VALUES
    is_sentences = is_split_at_spaces and len(words) > len(rows) + 2 * ("time" in kinds)
    is_sentences &= is_ragged or not has_header
    is_settings = is_few and any(word.endswith((":", "=")) for word in words) and not has_header
    notes = [line for line in lines if re.search(r"[^\W_]", line) and not line.startswith("#")]
    note_count = len(notes) - len(cells) - any(headings)
    is_amid_text = is_few and note_count > len(cells) and (len(cells) < 2 or "time" not in kinds)
    # A row of headings makes a table, unless it is a sentence or the table is part of a page.
    if has_header and not is_split_at_spaces and separator != "|":
        is_amid_text &= note_count > _MOST_TITLES and sum(kind in _VALUES for kind in kinds) < 2
    if is_sentences or is_settings or is_amid_text:
        raise InputError(
            f"the file is text with a few numbers, as on line {first_line}, and no table; "
            f"{_NAME_THE_TABLE}, or keep only its header and rows, with commas between the cells"
        )
