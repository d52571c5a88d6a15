"""The geometry of the one-line diagram, which `templates/diagram.html` draws.

The bus runs down the left side, with a row for each part. A part that is connected through
another, such as a battery behind a converter, is indented below that one. Lengths are in pixels.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...charts import Part
from ..declarations import Appearance
from .wording import sentence_case

_ROW_HEIGHT = 46
_X_ON_BUS, _X_INDENTED = 40, 76  # of a symbol's centre
_MIN_WIDTH, _WIDTH_WITHOUT_TEXT, _LETTER_WIDTH = 340, 105, 6.3
_EXISTING = " \u00b7 existing"
_GREY = "#59636e"
# For the parts that are no component of a plant. Any other such part is an empty circle.
_OTHER_SYMBOLS = {"gas": "G", "load": "\u25bc"}


class Node(NamedTuple):
    """One part: a circle with a symbol, and two lines of text."""

    x: int
    y: int
    parent: "Node | None"  # None if the part is connected straight to the bus
    symbol: str
    colour: str
    title: str
    size: str


class Diagram(NamedTuple):
    nodes: list[Node]
    width: float
    height: int


def _node(
    part: Part,
    row: int,
    parent: Node | None,
    appearances: Mapping[str, Appearance],
    colours: Mapping[str, str],
) -> Node:
    table = part.path.partition(".")[0]
    symbol, trace_name = _OTHER_SYMBOLS.get(table, ""), table.replace("_", " ")
    if appearance := appearances.get(table):
        symbol, trace_name = appearance.symbol, appearance.trace or table
    # A name that the user chose keeps its case.
    title = sentence_case(part.name) if part.name.startswith(part.kind) else part.name
    if part.stands and table != "load":
        title += _EXISTING
    return Node(
        x=_X_INDENTED if parent else _X_ON_BUS,
        y=_ROW_HEIGHT * row + _ROW_HEIGHT // 2,
        parent=parent,
        symbol=symbol,
        colour=colours.get(part.path) or colours.get(trace_name, _GREY),
        title=title,
        size=part.size,
    )


def one_line_diagram(
    parts: Sequence[Part], appearances: Mapping[str, Appearance], colours: Mapping[str, str]
) -> Diagram | None:
    """Place the parts, each in the colour that it has in the charts. Return None without parts."""
    if not parts:
        return None
    paths = {part.path for part in parts}
    nodes: list[Node] = []
    for part in parts:
        if part.under in paths:
            continue
        parent = _node(part, len(nodes), None, appearances, colours)
        nodes.append(parent)
        for child in parts:
            if child.under == part.path:
                nodes.append(_node(child, len(nodes), parent, appearances, colours))
    letters = max(max(len(part.size), len(part.name + _EXISTING)) for part in parts)
    width = max(_MIN_WIDTH, _WIDTH_WITHOUT_TEXT + _LETTER_WIDTH * letters)
    return Diagram(nodes, width, _ROW_HEIGHT * len(nodes))
