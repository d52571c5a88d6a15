"""A table of results as CSV, as LaTeX, and as text for the terminal and the page."""

import re
import textwrap
import unicodedata
from numbers import Integral, Real
from typing import TypedDict

import numpy as np
import pandas as pd

from experiments.papers.reproduction import Table

_PRINTED_DIGITS = 7  # enough to repeat each value as its paper prints it
_LINE_CHARACTERS = 90  # about as many as fit across a page in LaTeX's \small
_LATEX = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}", "*": "{*}", "\n": " ",
    "≤": r"$\leq$", "≥": r"$\geq$", "≈": r"$\approx$", "≠": r"$\neq$", "∞": r"$\infty$",
    "→": r"$\rightarrow$", "\N{MINUS SIGN}": "$-$", "₂": r"\textsubscript{2}",
}  # fmt: skip


class Cells(TypedDict):
    """A table as text. Each cell is [ours, the paper's], and "" stands for no value."""

    corner: list[str]  # the headings of the rows' labels
    headings: list[str]
    compared: list[bool]  # by column, whether the paper prints any of its values
    text: list[bool]  # by column, whether it holds text and not numbers
    labels: list[list[str]]
    rows: list[list[list[str]]]


def as_text(value: object, digits: int = 4, trim: bool = True) -> str:
    """Format a cell, with `digits` significant digits and all digits before the point."""
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, Real):
        return str(value)
    number = float(value) + 0.0  # no negative zero
    if np.isinf(number):
        return "∞" if number > 0 else "-∞"
    if isinstance(value, Integral) or number.is_integer():
        return f"{number:,.0f}"
    if abs(number) < 1e-5:
        return f"{number:.{min(digits, 3)}g}"
    magnitude = int(f"{number:.{digits - 1}e}".partition("e")[2])
    text = f"{number:,.{max(digits - 1 - magnitude, 0)}f}"
    return text.rstrip("0").rstrip(".") if trim and "." in text else text


def cells(table: Table) -> Cells:
    """Format every cell of a table."""
    ours, printed = table.ours, table.aligned_printed()
    paper = printed.reindex(columns=ours.columns)
    rows = [
        [
            [as_text(our_value, table.digits, trim=False), as_text(paper_value, _PRINTED_DIGITS)]
            for our_value, paper_value in zip(our_row, paper_row, strict=True)
        ]
        for our_row, paper_row in zip(ours.to_numpy(object), paper.to_numpy(object), strict=True)
    ]
    return Cells(
        corner=[str(name or "") for name in ours.index.names],
        headings=list(map(str, ours.columns)),
        compared=[heading in printed for heading in ours],
        text=[any(isinstance(value, str) for value in column) for _, column in ours.items()],
        labels=[list(map(as_text, row)) for row in ours.index.to_frame().to_numpy(object)],
        rows=rows,
    )


def side_by_side(table: Table) -> pd.DataFrame:
    """Return the rows' labels and the values for a CSV file, with the paper's beside ours."""
    ours, printed = table.ours, table.aligned_printed()
    columns = {
        str(name or f"Row{level or ''}"): ours.index.get_level_values(level).to_numpy()
        for level, name in enumerate(ours.index.names)
    }
    for heading in ours:
        columns[str(heading)] = ours[heading].to_numpy()
        if heading in printed:
            columns[f"{heading}, paper"] = printed[heading].to_numpy()
    return pd.DataFrame(columns)


def for_terminal(table: Table) -> str:
    """Return the caption and the table, with the paper's values in brackets."""
    shown = cells(table)
    rows = [
        [f"{ours} ({paper})" if paper else ours for ours, paper in row] for row in shown["rows"]
    ]
    caption = table.caption + " The paper's values are in brackets." * any(shown["compared"])
    text = pd.DataFrame(rows, table.ours.index, shown["headings"]).to_string()
    return f"{textwrap.fill(caption, 100)}\n{text}"


def escape_latex(text: str) -> str:
    """Make plain text safe for pdfLaTeX, which reads accents and signs such as ° and ³ itself."""

    def escape(sign: str) -> str:
        greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(sign, ""))
        if not greek:
            return _LATEX.get(sign, sign)
        letter = greek[2].lower().replace("lamda", "lambda")
        return f"$\\{letter if greek[1] == 'SMALL' else letter.title()}$"

    return re.sub(r"(?<![^\s(])-(?=\d)", "$-$", "".join(map(escape, text)))


def _stacked(text: str, width: int, align: str) -> str:
    """Escape a cell, and break it into lines if it is longer than `width` characters."""
    lines = textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
    body = r" \\ ".join(map(escape_latex, lines))
    return rf"\begin{{tabular}}[t]{{@{{}}{align}@{{}}}}{body}\end{{tabular}}" if lines[1:] else body


def to_latex(table: Table, label: str, warning: str = "") -> str:
    """Return a float for LaTeX, with the paper's values in a row below ours.

    Args:
        table: the table.
        label: its key for references.
        warning: a sentence to end the caption.
    """
    shown = cells(table)
    sources = ["Ours", "Paper"] if any(shown["compared"]) else []
    headings = [*shown["corner"], *[""] * bool(sources), *shown["headings"]]
    aligns = "l" * (len(headings) - len(shown["headings"]))
    aligns += "".join("l" if is_text else "r" for is_text in shown["text"])

    def line(texts: list[str], width: int) -> str:
        pairs = zip(texts, aligns, strict=True)
        return " & ".join(_stacked(text, width, align) for text, align in pairs) + r" \\"

    body = []
    for labels, row in zip(shown["labels"], shown["rows"], strict=True):
        ours, paper = zip(*row, strict=True)
        body.append(line([*labels, *sources[:1], *ours], 32))
        if any(paper):
            body += [line([*[""] * len(labels), sources[1], *paper], 32), r"\addlinespace"]
    if body[-1:] == [r"\addlinespace"]:
        body.pop()
    # LaTeX puts the table's number in front, which "Table 3: ..." would contradict.
    caption = re.sub(r"^(?=Tables? [\dIVX]+\b)", "After the paper's ", table.caption)
    return "\n".join(
        [
            r"% Needs \usepackage{booktabs,graphicx}. A table that is too large is scaled to fit.",
            r"\begin{table}",
            r"\centering\small",
            rf"\caption{{{escape_latex(f'{caption} {warning}'.strip())}}}",
            rf"\label{{{label}}}\smallskip",
            r"\resizebox*{!}{\ifdim\totalheight>.85\textheight.85\textheight\else\totalheight\fi}{%",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{aligns}}}",
            r"\toprule",
            line(headings, max(_LINE_CHARACTERS // len(headings) - 2, 8)),
            r"\midrule",
            *body,
            r"\bottomrule",
            r"\end{tabular}}}",
            "\\end{table}\n",
        ]
    )
