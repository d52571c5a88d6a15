"""The errors and warnings that a user can meet, and helpers for their messages."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Self

_MAX_NAMES_LISTED = 40


class InputError(ValueError):
    """The input can't be used. The message names the file or key, the cause and the cure.

    Example:
        >>> import jaxgrid as jg
        >>> try:
        ...     jg.load("sand-point", overrides={"diesel.fuel_price": -1})
        ... except jg.InputError as error:
        ...     message = str(error)
    """


class InputWarning(UserWarning):
    """The input can be used, but may not be what was meant.

    The warning's first argument is its text, which also has the attributes `cause` and `cure`.

    Example:
        >>> import warnings
        >>> import jaxgrid as jg
        >>> with warnings.catch_warnings(action="error", category=jg.InputWarning):
        ...     study = jg.load("sand-point")  # doubtful input would now raise
    """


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

    @staticmethod
    def of(warning: str | Warning) -> "Notice":
        """Return the notice that a warning carries. Any other text becomes a cause without cure."""
        # `str(warning)` would copy the text and lose its parts.
        text = warning.args[0] if isinstance(warning, Warning) and warning.args else warning
        return text if isinstance(text, Notice) else Notice(str(warning))

    def at(self, place: str) -> "Notice":
        """Return the same notice, with the file or key that it is about in front."""
        return Notice(f"{place}: {self.cause}", self.cure)


class InfeasibleError(Exception):
    """No design meets the limits.

    Attributes:
        design: The design that comes nearest to the limits, as values by dotted path.
        metrics: The metrics of that design, by name.
        result: After a search, a `Result` whose `front` has the nearest designs. Otherwise None.

    Example:
        >>> import jaxgrid as jg
        >>> study = jg.load("sand-point")
        >>> try:
        ...     result = study.optimize(limits={"npc": {"max": 1}})
        ... except jg.InfeasibleError as error:
        ...     nearest_designs = error.result.front
    """

    # `Result` is defined in a layer above this module, so its type can't be named here.
    def __init__(
        self, message: str, design: dict[str, float], metrics: dict[str, float], result: Any = None
    ) -> None:
        super().__init__(message)
        self.design = design
        self.metrics = metrics
        self.result = result


class ProcessLostError(Exception):
    """Another process of the same run has stopped answering."""


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put `place` in front of each line of any `InputError` that is raised inside."""
    try:
        yield
    except InputError as error:
        message = "\n".join(f"{place}: {line}" for line in str(error).split("\n"))
        raise InputError(message) from error.__cause__  # such as an error in a user's function


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """Return the message for an unknown name, with the nearest known name or a list of them.

    Args:
        what: The sort of name, such as "metric".
        name: The name that the user gave.
        known: The valid names.
    """
    known = list(known)
    by_lower_case = {choice.lower(): choice for choice in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if nearest:
        return f"unknown {what} {name!r}; did you mean {by_lower_case[nearest[0]]!r}?"
    listed = ", ".join(known[:_MAX_NAMES_LISTED])
    if len(known) > _MAX_NAMES_LISTED:
        listed += ", ..."
    return f"unknown {what} {name!r}; choose from {listed or '(none)'}"
