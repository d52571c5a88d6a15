"""Reads docstrings from the source code, and turns them into Markdown.

Python keeps no docstring of an attribute at run time, and it invents one for a dataclass or a
named tuple, differently in each version. The source code has neither problem.
"""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cache
from itertools import pairwise

from .markdown import capitalised, table, with_links

# The sections whose entries are `name: meaning`, each with the heading of its first column.
_TABLE_SECTIONS = {"Args": "Argument", "Attributes": "Attribute", "Raises": "Raises"}
_SECTION = re.compile(
    r"^(Args|Attributes|Raises|Returns|Examples?):\n((?:(?: +.*)?(?:\n|$))+)", re.M
)


@cache
def _definition(cls: type) -> ast.ClassDef:
    (node,) = ast.parse(textwrap.dedent(inspect.getsource(cls))).body
    assert isinstance(node, ast.ClassDef)
    return node


def package_classes(cls: type) -> list[type]:
    """Return a class and its bases, nearest first, without those of other libraries."""
    return [base for base in cls.__mro__ if base.__module__.startswith("jaxgrid")]


def class_docstring(cls: type) -> str:
    """Return the docstring that is written in the class itself."""
    return ast.get_docstring(_definition(cls)) or ""


def attribute_docstring(cls: type, name: str) -> str:
    """Return the string on the line below a field, from the nearest class that has one."""
    for base in package_classes(cls):
        for statement, following in pairwise(_definition(base).body):
            match statement, following:
                case ast.AnnAssign(ast.Name(field)), ast.Expr(ast.Constant(str(text))):
                    if field == name:
                        return inspect.cleandoc(text)
    return ""


def first_paragraph(docstring: str) -> str:
    return docstring.partition("\n\n")[0]


def as_markdown(docstring: str) -> Iterator[str]:
    """Yield the blocks of a docstring whose sections are in Google's style."""
    position = 0
    for section in _SECTION.finditer(docstring):
        yield with_links(docstring[position : section.start()].strip())
        yield _section(section[1], textwrap.dedent(section[2]).strip())
        position = section.end()
    yield with_links(docstring[position:].strip())


def _section(title: str, body: str) -> str:
    if title in _TABLE_SECTIONS:
        entries = (entry.partition(":") for entry in re.split(r"\n(?=\S)", body))
        rows = ((f"`{name}`", capitalised(meaning.strip())) for name, _, meaning in entries)
        return table([_TABLE_SECTIONS[title], "Meaning"], rows)
    if title == "Returns":
        return f"**Returns:** {with_links(' '.join(body.split()))}"
    return f"```{'pycon' if body.startswith('>>>') else 'python'}\n{body}\n```"
