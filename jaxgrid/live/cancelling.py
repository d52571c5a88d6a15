"""The early end of work whose result nobody waits for any more."""

import threading
from contextvars import ContextVar

_cancelled: ContextVar[threading.Event | None] = ContextVar("cancelled", default=None)


class CancelledError(Exception):
    """A newer request has replaced the one that this thread works on."""


def cancel_on(event: threading.Event) -> None:
    """From here on, let `raise_if_cancelled` in this thread raise once `event` is set."""
    _cancelled.set(event)


def raise_if_cancelled() -> None:
    if (event := _cancelled.get()) and event.is_set():
        raise CancelledError
