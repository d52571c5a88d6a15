"""What all commands share: their options and warnings, and how they end."""

import sys
import tomllib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from ..errors import InfeasibleError, InputError, InputWarning, LostError

Scenario = Annotated[
    str, typer.Argument(help="A scenario file, an example's name, or a run's folder.")
]
Pick = Annotated[
    str | None,
    typer.Option(help="Of a search's folder: a pick's name, or a row of the front from 0."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="PATH=VALUE", help="Set a scenario key; a number fixes a range."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on stdout.")]
Population = Annotated[
    str | None, typer.Option(help="Designs in each generation, or auto to suit the device.")
]
Generations = Annotated[int | None, typer.Option(help="The first, random one counts.")]
Seed = Annotated[int | None, typer.Option(help="The same seed gives the same front.")]
Realisation = Annotated[int, typer.Option(help="Which one, from 0, if the study is random.")]
Year = Annotated[int, typer.Option(help="Whose steps to take, from 1, if the years differ.")]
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
        except RecursionError:
            raise InputError(f"--set {path}: the value is nested too deeply") from None
        except ValueError:
            try:
                parsed[path] = float(text)  # ".5" is no TOML
            except ValueError:
                parsed[path] = text
    return parsed


def number_or_word(text: str | None) -> int | str | None:
    try:
        return None if text is None else int(text)
    except ValueError:
        return text


# The running command's warnings, for its JSON.
told: list[str] = []


def tell(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=2)


def _show_once(message: Warning | str, *_: Any) -> None:
    if str(message) not in told:
        told.append(str(message))
        print(f"warning: {message}", file=sys.stderr)


def print_json(found: Mapping[str, Any]) -> None:
    from ..results.output import to_json

    print(to_json({**found, "warnings": told}))


@contextmanager
def exit_codes(as_json: bool, outcome: Mapping[str, Any] | None = None) -> Iterator[None]:
    """End with a message instead of a traceback.

    What the command has put into `outcome` by then is added to the JSON of an error.
    """
    from ..readers.files import holding_inputs

    told.clear()
    codes = {LostError: 1, InputError: 2, InfeasibleError: 3, KeyboardInterrupt: 130}
    try:
        with warnings.catch_warnings(), holding_inputs():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = _show_once  # type: ignore[assignment]
            yield
    except (LostError, InputError, InfeasibleError, KeyboardInterrupt) as error:
        code = next(code for kind, code in codes.items() if isinstance(error, kind))
        text = f"interrupted; {error}".removesuffix("; ") if code == 130 else str(error)
        for line in text.split("\n"):
            print(f"error: {line}", file=sys.stderr)
        if as_json:
            details = {key: value for key, value in vars(error).items() if key != "result"}
            print_json({"error": text, **details, **(outcome or {})})
        raise typer.Exit(code) from None
