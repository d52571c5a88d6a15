"""Every link within the manual, and every page that the source code names, exists."""

import re
from urllib.parse import unquote, urlsplit

import pytest

from tests.docs.pages import ALL_PAGES, ROOT, anchors, link_targets, page_name

SOURCE_FOLDERS = ("jaxgrid", "kernels", "algorithms", "experiments", "tests", "docs", ".ci")
SOURCE_SUFFIXES = (".py", ".toml", ".md", ".html", ".jinja", ".js", ".css", ".c", ".h", "")


def is_broken(target, page):
    address = urlsplit(target)
    if address.scheme:
        return False
    file = page.parent / unquote(address.path) if address.path else page
    return not file.exists() or bool(address.fragment and address.fragment not in anchors(file))


@pytest.mark.parametrize("page", ALL_PAGES, ids=page_name)
def test_every_relative_link_and_anchor_resolves(page):
    assert [target for target in set(link_targets(page)) if is_broken(target, page)] == []


def test_every_page_that_a_source_file_names_exists():
    files = [ROOT / "Makefile", ROOT / "pyproject.toml"]
    files += [file for folder in SOURCE_FOLDERS for file in (ROOT / folder).rglob("*")]
    broken = [
        f"{page_name(file)}: {target}"
        for file in files
        if file.is_file() and file.suffix in SOURCE_SUFFIXES
        for target in re.findall(r"\bdocs/[\w/-]+\.md(?:#[\w-]+)?", file.read_text("utf-8"))
        if is_broken(target, ROOT / "README.md")
    ]
    assert broken == []


def test_every_page_can_be_reached_from_the_readme():
    reached, waiting = set(), [ROOT / "README.md"]
    while waiting:
        page = waiting.pop()
        if page in ALL_PAGES and page not in reached:
            reached.add(page)
            paths = (urlsplit(target).path for target in link_targets(page))
            waiting += [(page.parent / path).resolve() for path in paths]
    assert [page_name(page) for page in ALL_PAGES if page not in reached] == []
