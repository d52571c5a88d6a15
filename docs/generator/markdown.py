"""Pieces of Markdown, in GitHub's dialect."""

import re
from collections.abc import Iterable, Sequence

# A docstring names a page by its path from the repository's root.
_PAGE_PATH = re.compile(r"`?\bdocs/([\w/-]+\.md(?:#[\w-]+)?)`?")
_SMALL_WORDS = {"a", "an", "the", "of", "in", "on", "for", "to", "and", "or", "its"}


def anchor(heading: str) -> str:
    """Return the anchor that GitHub gives to a heading."""
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def link_to(heading: str, label: str = "") -> str:
    """Return a link to a heading of the same page."""
    return f"[{label or heading}](#{anchor(heading)})"


def with_links(text: str) -> str:
    """Turn each path of a manual's page into a link that works from docs/reference."""
    return _PAGE_PATH.sub(r"[\1](../\1)", text)


def capitalised(text: str) -> str:
    """Make the first letter a capital, unless the first word is a name such as "kW" or "nsga2"."""
    return re.sub(r"^[a-z][a-z']*(?!\w)", lambda word: word[0].capitalize(), text)


def meaning_from(label: str, explanation: str) -> str:
    """Join a declaration's short label and its explanation, without saying the same twice.

    The label is left out if the explanation begins with a definition that has all its words.
    """
    label_words = set(re.findall(r"\w+", label.lower())) - _SMALL_WORDS
    opening_words = set(re.findall(r"\w+", explanation.partition(". ")[0].lower()))
    is_definition = explanation.startswith(("The ", "A ", "An "))
    if not label or (is_definition and label_words <= opening_words):
        return explanation
    return f"{capitalised(label)}. {explanation}".strip()


def listed(items: Sequence[str], last_word: str = "and") -> str:
    """Join items as a sentence does: "a, b and c"."""
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} {last_word} {items[-1]}"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table without its empty columns, or no text if there is no row."""
    cells = [[with_links(" ".join(cell.split())).replace("|", r"\|") for cell in r] for r in rows]
    if not cells:
        return ""
    columns = [column for column in range(len(headings)) if any(row[column] for row in cells)]
    lines = (
        " | ".join(row[column] for column in columns)
        for row in (headings, ["---"] * len(headings), *cells)
    )
    return "\n".join(f"| {line} |" for line in lines)
