"""The reference of commands, from typer's declarations and not from the terminal's help."""

import inspect
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple, get_args

from typer.core import TyperArgument, TyperCommand, TyperGroup, TyperOption
from typer.main import get_command

from jaxgrid.cli.commands import app

from .docstrings import as_markdown, first_paragraph
from .markdown import link_to, listed, table

_SHARED_HEADING = "Arguments and options that many commands share"
_SHARED_FROM_COMMANDS = 5  # a row that is the same in so many commands is listed once
_COLUMNS = ("Argument or option", "Default", "Meaning")
_EXIT_CODES = {
    0: "The command succeeded.",
    1: "Another process of the same run stopped answering.",
    2: "The input is wrong. The message names the place, the cause and the cure.",
    3: "[No design meets the limits](../how-to/set-up-a-search.md#if-no-design-meets-the-limits).",
    130: "You pressed Ctrl-C.",
}


class ParameterRow(NamedTuple):
    """The cells of one argument's or option's row."""

    written: str  # as on a command line, such as "--out OUT"
    default: str
    meaning: str

    def cells(self) -> tuple[str, ...]:
        return f"`{self.written}`", self.default, self.meaning


def commands_by_name() -> dict[str, TyperCommand]:
    """Return the commands of `jaxgrid`, in the order of its help."""
    group = get_command(app)
    assert isinstance(group, TyperGroup)
    return {
        name: command
        for name, command in group.commands.items()
        if isinstance(command, TyperCommand)
    }


def _declared_help(command: TyperCommand, name: str | None) -> str:
    """Read the function's annotation, because some versions of click lose an argument's help."""
    assert command.callback and name
    annotation = inspect.signature(command.callback).parameters[name].annotation
    return get_args(annotation)[1].help or ""


def parameter_rows(command: TyperCommand) -> list[ParameterRow]:
    rows = []
    for parameter in command.params:
        assert isinstance(parameter, TyperArgument | TyperOption)
        written = parameter.metavar or parameter.opts[0].lstrip("-").replace("-", "_").upper()
        if isinstance(parameter, TyperOption):
            written = parameter.opts[0] if parameter.is_flag else f"{parameter.opts[0]} {written}"
        has_default = parameter.default is not None and parameter.default is not False
        default = f"`{parameter.default}`" if has_default else ""
        if parameter.required:
            default = "required"
        rows.append(ParameterRow(written, default, _declared_help(command, parameter.name)))
    return rows


def _usage(name: str, rows: list[ParameterRow]) -> str:
    words = [
        row.written if row.default == "required" else f"[{row.written}]"
        for row in rows
        if row.default == "required" or not row.written.startswith("-")
    ]
    return f"```text\n{' '.join(['jaxgrid', name, *words, '[OPTIONS]'])}\n```"


def page() -> Iterator[str]:
    """Yield the page's blocks."""
    commands = commands_by_name()
    docstrings = {name: inspect.cleandoc(c.help or "") for name, c in commands.items()}
    rows_by_command = {name: parameter_rows(command) for name, command in commands.items()}
    counts = Counter(row for rows in rows_by_command.values() for row in rows)
    shared = [row for row, count in counts.items() if count >= _SHARED_FROM_COMMANDS]

    yield "# Commands"
    yield "`jaxgrid COMMAND --help` prints the same facts, and `jaxgrid --version` the version."
    yield table(
        ("Command", "Purpose"),
        ((link_to(f"`{name}`"), first_paragraph(text)) for name, text in docstrings.items()),
    )
    for name, rows in rows_by_command.items():
        yield f"## `{name}`"
        yield _usage(name, rows)
        yield from as_markdown(docstrings[name])
        yield table(_COLUMNS, (row.cells() for row in rows if row not in shared))
        if shared_flags := [f"`{row.written.split()[0]}`" for row in rows if row in shared]:
            shared_link = link_to(_SHARED_HEADING, "Described below")
            yield f"{shared_link}: {listed(shared_flags)}."
    yield f"## {_SHARED_HEADING}"
    yield table(_COLUMNS, (row.cells() for row in shared))
    yield "## Exit codes"
    yield table(("Code", "Meaning"), ((str(code), text) for code, text in _EXIT_CODES.items()))
