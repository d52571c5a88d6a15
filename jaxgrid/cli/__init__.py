"""The `jaxgrid` command."""

import gc

from .commands import app


def main() -> None:
    # Importing and tracing make millions of small objects that last. Searching them for cycles,
    # time and again and once more at the end, would take a fifth of a short run.
    gc.set_threshold(200_000, 20, 100)
    try:
        app(prog_name="jaxgrid")
    finally:
        gc.freeze()
