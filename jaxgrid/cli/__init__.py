"""The `jaxgrid` command. `commands.py` lists the subcommands, each of which has its own module."""

import atexit
import gc
import os
import sys
from contextlib import suppress

# The beginnings of the environment variables by which a user asks JAX or XLA for logs.
_LOG_VARIABLES = ("JAX_LOG", "JAX_DEBUG_LOG", "JAX_EXPLAIN", "TF_CPP_V")


def _exit_without_teardown(exit_codes: list[object]) -> None:
    """End the process at once. Python would take a tenth of a second to free its objects."""
    if exit_codes and isinstance(exit_codes[0], int):
        with suppress(OSError, ValueError, AttributeError):  # Python deals with a closed stream
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(exit_codes[0])


def main() -> None:
    """Run the command line."""
    # Importing and tracing make millions of small, long-lived objects. Searching them for cycles
    # again and again would take a fifth of a short run.
    gc.set_threshold(200_000, 20, 100)
    gc.disable()  # until `open_study` has loaded a study
    # XLA's and JAX's messages mean nothing to a planner, so they are off unless asked for.
    if not any(name.startswith(_LOG_VARIABLES) for name in os.environ):
        os.environ.update(TF_CPP_MIN_LOG_LEVEL="3", JAX_LOGGING_LEVEL="CRITICAL")
    exit_codes: list[object] = []
    # This handler is registered before those of the libraries, so it runs after them.
    atexit.register(_exit_without_teardown, exit_codes)
    from .commands import app

    try:
        app(prog_name="jaxgrid")
    except SystemExit as system_exit:
        exit_codes.append(system_exit.code)
        raise
