"""A command's warnings, gathered for its JSON as they are shown on the terminal."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ..errors import InputWarning
from . import options

told: list[str] = []


@contextmanager
def exit_codes(as_json: bool) -> Iterator[None]:
    """`options.exit_codes`, in which each warning is shown once, and kept in `told`."""
    told.clear()
    with options.exit_codes(as_json):
        show = warnings.showwarning

        def keep(message: Warning | str, *more: Any, **named: Any) -> None:
            if str(message) not in told:
                told.append(str(message))
                show(message, *more, **named)

        warnings.showwarning = keep
        try:
            yield
        except BaseException as error:
            vars(error)["warnings"] = told  # an error's JSON has its attributes
            raise


def tell(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=2)


def print_json(found: Mapping[str, Any]) -> None:
    options.print_json({**found, "warnings": told})
