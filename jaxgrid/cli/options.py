"""What all commands share: their options, and how they end."""

import sys
import tomllib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InfeasibleError, InputError, InputWarning

if TYPE_CHECKING:
    from ..study import Study

Scenario = Annotated[str, typer.Argument(help="A scenario file, or a bundled example's name.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="PATH=VALUE", help="Set a scenario key; a number fixes a range."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on stdout.")]
Population = Annotated[int | None, typer.Option(help="Designs in each generation.")]
Generations = Annotated[int | None, typer.Option(help="The first, random one counts.")]
Seed = Annotated[int | None, typer.Option(help="The same seed gives the same front.")]
Decimal = Annotated[str | None, typer.Option(help="The designs' decimal mark, if in doubt.")]
Encoding = Annotated[str | None, typer.Option(help="The designs' code page, such as cp1251.")]
Sheet = Annotated[str | None, typer.Option(help="The designs' sheet, in a workbook of several.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite earlier results.")]


def overrides(settings: list[str] | None) -> dict[str, Any]:
    """Values are TOML, except that text needs no quotes."""
    parsed = {}
    for setting in settings or ():
        path, equals, text = (part.strip() for part in setting.partition("="))
        if not (path and equals and text):
            raise InputError(f"--set {setting}: write it as PATH=VALUE, such as battery.kwh=500")
        try:
            parsed[path] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            try:
                parsed[path] = float(text)  # ".5" is no TOML
            except ValueError:
                parsed[path] = text
    return parsed


def open_study(scenario: str, settings: list[str] | None) -> "Study":
    from ..study import load

    return load(scenario, overrides(settings))


def print_json(value: Any) -> None:
    from ..output import to_json

    print(to_json(value))


@contextmanager
def exit_codes(as_json: bool) -> Iterator[None]:
    """End with a message instead of a traceback: 2 for bad input, 3 if no design will do."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
            yield
    except (InputError, InfeasibleError) as error:
        for line in str(error).split("\n"):
            print(f"error: {line}", file=sys.stderr)
        if as_json:
            print_json({"error": str(error), **vars(error)})
        raise typer.Exit(2 if isinstance(error, InputError) else 3) from None
