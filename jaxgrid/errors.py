"""What can go wrong for a user, and help in wording it."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Self


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the cure."""


class InputWarning(UserWarning):
    """Input that can be used, but may not be what was meant."""


class Notice(str):
    """A warning: what is doubtful (`cause`), and what the user can do about it (`cure`).

    A notice is also the text "cause; cure", so a program can treat a run's warnings as strings.
    The report shows only the cause, because its reader does not edit the scenario.
    """

    cause: str
    cure: str

    def __new__(cls, cause: str, cure: str = "") -> Self:
        notice = super().__new__(cls, f"{cause}; {cure}" if cure else cause)
        notice.cause, notice.cure = cause, cure
        return notice

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.cause, self.cure

    def at(self, place: str) -> "Notice":
        """The same notice, with the file or key that it is about in front."""
        return Notice(f"{place}: {self.cause}", self.cure)


class InfeasibleError(Exception):
    """No design meets the limits. `design` and `metrics` are those of the nearest miss.

    After a search, `result` is a `Result` that has the nearest designs in place of a front.
    Otherwise it is None.
    """

    def __init__(
        self, message: str, design: dict[str, float], metrics: dict[str, float], result: Any = None
    ) -> None:
        super().__init__(message)
        self.design = design
        self.metrics = metrics
        self.result = result


class LostError(Exception):
    """Another process of the same run has stopped answering."""


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put `place` in front of each line of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError("\n".join(f"{place}: {line}" for line in str(error).split("\n"))) from None


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is no known `what`, with the nearest one or else all of them."""
    known = list(known)
    lower = {choice.lower(): choice for choice in known}
    nearest = difflib.get_close_matches(str(name).lower(), lower, n=1)
    if nearest:
        return f"unknown {what} {name!r}; did you mean {lower[nearest[0]]!r}?"
    listed = ", ".join(known[:40]) + (", ..." if len(known) > 40 else "")
    return f"unknown {what} {name!r}; choose from {listed or '(none)'}"
