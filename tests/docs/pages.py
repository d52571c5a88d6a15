"""Reads the manual's Markdown: its code blocks, its links and its headings."""

import re
from collections import Counter
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from markdown_it import MarkdownIt

from docs.generator.markdown import anchor

ROOT = Path(__file__).resolve().parents[2]
ALL_PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_EXAMPLE_FOLDERS = (ROOT, ROOT / "docs" / "tutorials", ROOT / "docs" / "how-to")
EXAMPLE_PAGES = [page for page in ALL_PAGES if page.parent in _EXAMPLE_FOLDERS]

_NOT_RUN = re.compile(r"<!-- not run: (.+) -->")


class CodeBlock(NamedTuple):
    language: str
    text: str
    line: int  # of the opening fence, counted from 1
    reason_not_run: str  # from a comment `<!-- not run: REASON -->` just above the block


def page_name(page):
    return page.relative_to(ROOT).as_posix()


@cache
def _tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text("utf-8"))


def code_blocks(page):
    blocks, reason = [], ""
    for token in _tokens(page):
        if token.type in ("fence", "code_block"):
            blocks.append(CodeBlock(token.info, token.content, token.map[0] + 1, reason))
        mark = token.type == "html_block" and _NOT_RUN.match(token.content)
        reason = mark[1] if mark else ""
    return blocks


def link_targets(page):
    inline_tokens = (child for token in _tokens(page) for child in token.children or ())
    targets = (token.attrGet("href") or token.attrGet("src") for token in inline_tokens)
    return [target for target in targets if target]


def anchors(page):
    """GitHub numbers the anchors of a heading that is repeated."""
    tokens, seen, names = _tokens(page), Counter(), set()
    for opening, heading in pairwise(tokens):
        if opening.type == "heading_open":
            name = anchor("".join(child.content for child in heading.children))
            names.add(f"{name}-{seen[name]}" if seen[name] else name)
            seen[name] += 1
    return names
