"""The `jaxgrid` command."""

import atexit
import gc
import os
import sys
from contextlib import suppress

_LOG_SETTINGS = "JAX_LOG", "JAX_DEBUG_LOG", "JAX_EXPLAIN", "TF_CPP_V"


def _leave(codes: list[object]) -> None:
    """The system frees the process at once; Python would take a tenth of a second over it."""
    if codes and isinstance(codes[0], int):
        with suppress(OSError, ValueError, AttributeError):  # Python deals with a closed stream
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(codes[0])


def main() -> None:
    # Importing and tracing make millions of small objects that last. Searching them for cycles,
    # time and again, would take a fifth of a short run.
    gc.set_threshold(200_000, 20, 100)
    gc.disable()  # until a study is open
    # XLA's and JAX's own messages mean nothing to a planner. Whoever asks for logs gets them.
    if not any(name.startswith(_LOG_SETTINGS) for name in os.environ):
        os.environ.update(TF_CPP_MIN_LOG_LEVEL="3", JAX_LOGGING_LEVEL="CRITICAL")
    codes: list[object] = []
    atexit.register(_leave, codes)  # before the libraries' handlers, and so it runs after them
    from .commands import app

    try:
        app(prog_name="jaxgrid")
    except SystemExit as ending:
        codes.append(ending.code)
        raise
