"""The list of commands.

A command's docstring and the help of its options are Markdown. They are shown by `--help`, and
docs/reference/commands.md is generated from them. Each command imports JAX and pandas only when it
runs, so that `--help` is quick.
"""

from typing import Annotated

import typer

from .. import __version__
from .bench import bench
from .check import check
from .compare import compare
from .diff import diff
from .evaluate import evaluate
from .init import init
from .machines import with_machine_options
from .optimize import optimize
from .report import report
from .scaling import with_scaling
from .sensitivity import sensitivity
from .serve import serve
from .simulate import simulate
from .transient import transient

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)


def _print_version(requested: bool) -> None:
    if requested:
        print(f"jaxgrid {__version__}")
        raise typer.Exit


@app.callback()
def jaxgrid(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Design isolated microgrids. Try: `jaxgrid optimize sand-point --out run`

    The exit code is 0 on success, 1 if another process of the run is lost, 2 on bad input, 3 if no
    design meets the limits, and 130 after Ctrl-C.
    """


app.command()(with_scaling(init))
app.command()(check)
app.command()(with_machine_options(simulate))
app.command()(transient)
app.command()(with_machine_options(evaluate))
app.command()(with_machine_options(optimize))
app.command()(with_machine_options(compare))
app.command()(with_machine_options(sensitivity))
app.command()(serve)
app.command()(report)
app.command()(diff)
app.command()(with_machine_options(bench))
