"""How a command reports its warnings, errors and JSON, and with which exit code it ends."""

import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

import typer

from ..errors import InfeasibleError, InputError, InputWarning, Notice, ProcessLostError

BAD_INPUT = 2
_EXIT_CODES = {
    ProcessLostError: 1,
    InputError: BAD_INPUT,
    InfeasibleError: 3,
    KeyboardInterrupt: 130,
}

_printed_warnings: list[Notice] = []  # of the running command


def printed_warnings() -> list[str]:
    """Return the running command's warnings so far. Each is a `Notice`."""
    return list(_printed_warnings)


def warn(notices: Iterable[str]) -> None:
    """Issue each notice as an `InputWarning`, which `exit_codes` prints."""
    for notice in notices:
        warnings.warn(notice, InputWarning, stacklevel=2)


def _print_warning_once(message: Warning | str, *_: object, **__: object) -> None:
    notice = Notice.of(message)
    if notice not in _printed_warnings:
        _printed_warnings.append(notice)
        print(f"warning: {notice}", file=sys.stderr)


def print_json(output: Mapping[str, object]) -> None:
    """Print a command's output for `--json`, together with the warnings."""
    from ..results.file_formats import to_json

    print(to_json({**output, "warnings": printed_warnings()}))


@contextmanager
def _keeping_interrupts() -> Iterator[None]:
    """Undo a race in Python: Ctrl-C while a thread's lock changes hands raises `RuntimeError`."""
    try:
        yield
    except RuntimeError as error:
        if isinstance(error.__context__, KeyboardInterrupt):
            raise error.__context__ from None
        raise


@contextmanager
def exit_codes(as_json: bool, error_details: Mapping[str, object] | None = None) -> Iterator[None]:
    """Run a command's work: print each warning once, and turn an error into an exit code.

    The user sees the error's message and no traceback. Every file that is read inside counts as an
    input until the end, and so can't be overwritten.

    Args:
        as_json: whether to print an error as JSON too.
        error_details: more entries for that JSON. The command may fill this in while it works.
    """
    from ..readers.files import holding_inputs

    _printed_warnings.clear()
    try:
        with warnings.catch_warnings(), holding_inputs(), _keeping_interrupts():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = _print_warning_once
            yield
    except (ProcessLostError, InputError, InfeasibleError, KeyboardInterrupt) as error:
        message = str(error)
        if isinstance(error, KeyboardInterrupt):
            message = f"interrupted; {message}" if message else "interrupted"
        for line in message.split("\n"):
            print(f"error: {line}", file=sys.stderr)
        if as_json:
            attributes = {key: value for key, value in vars(error).items() if key != "result"}
            print_json({"error": message, **attributes, **(error_details or {})})
        code = next(code for kind, code in _EXIT_CODES.items() if isinstance(error, kind))
        raise typer.Exit(code) from None
