"""Every code block of the README, the tutorials and the how-to pages works. See reader.py."""

import pytest

import jaxgrid as jg
from tests.docs.pages import EXAMPLE_PAGES, ROOT, CodeBlock, code_blocks, page_name
from tests.docs.reader import Reader, parse_without_running

RUNNABLE_PAGES = [
    page for page in EXAMPLE_PAGES if any(not block.reason_not_run for block in code_blocks(page))
]


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))  # for a block that starts Python


@pytest.mark.slow
@pytest.mark.real_compiler
@pytest.mark.parametrize("page", RUNNABLE_PAGES, ids=page_name)
def test_the_code_blocks_of_a_page_run_in_order(page, empty_folder):
    reader = Reader()
    for block in code_blocks(page):
        if not block.reason_not_run:
            print(f"{page_name(page)}, line {block.line}")
            reader.follow(block)


def test_the_few_blocks_that_cannot_run_have_valid_commands():
    blocks = [block for page in EXAMPLE_PAGES for block in code_blocks(page)]
    not_run = [block for block in blocks if block.reason_not_run]
    assert 0 < len(not_run) <= 6
    for block in not_run:
        parse_without_running(block)


@pytest.mark.parametrize(
    ("language", "text"),
    [
        ("sh", "jaxgrid check no-such-example\n"),
        ("sh", "jaxgrid init    # exit code 3\n"),
        ("sh", "python -c 'raise SystemExit(1)'\n"),
        ("toml", "[load.synthetic]\nyearly_kwh = 1\n"),
        ("toml", "# New file: site.toml\n[load.synthetic]\nyearly_kw = 1\n"),
        ("toml", "# In missing.toml, set these keys:\nname = 'x'\n"),
        ("text", "Output that no command gave.\n"),
        ("bash", "jaxgrid init\n"),
    ],
)
def test_a_wrong_block_fails(language, text, empty_folder):
    with pytest.raises((AssertionError, jg.InputError, FileNotFoundError)):
        Reader().follow(CodeBlock(language, text, 1, ""))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("jaxgrid bench --gpu", "No such option"),
        ("make nothing", "no target"),
        ("pip install .[tpu]", "no extra"),
        ("ls", "cannot check"),
    ],
)
def test_a_wrong_command_fails_even_if_it_is_not_run(command, message):
    with pytest.raises(Exception, match=message):
        parse_without_running(CodeBlock("sh", command, 1, "a reason"))
