"""The `jaxgrid` command."""

from .commands import app


def main() -> None:
    app(prog_name="jaxgrid")
