"""The arguments and options that several commands share, and the parsing of their values."""

import sys
import tomllib
from typing import Annotated, NamedTuple

import typer

from ..errors import InputError

Scenario = Annotated[
    str,
    typer.Argument(
        help="A scenario file, the name of a bundled example, or the folder of an earlier run. "
        "For a run, its input files must be unchanged, and lie where they were, beside the run, or "
        "in the working folder."
    ),
]
Pick = Annotated[
    str | None,
    typer.Option(
        help="The design to take if SCENARIO is a search's folder: a name from its table of picks, "
        '`cheapest` (the default), `"least regret"` if it had cases, or a row of the front, '
        "counted from 0. The design replaces the ranges' defaults, and `--set` still changes it."
    ),
]
Site = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="With `[sites]`, take this one site's scenario. If SCENARIO is the folder of a search "
        "over the sites, the design found for this site replaces the ranges' defaults.",
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="PATH=VALUE",
        help="Set any key of the scenario; repeat it for several. A number in place of a range "
        "fixes that range. The value is TOML, but text needs no quotes: "
        "`--set dispatch.rule=diesel_first --set pv.kw.max=500`. `PATH*=FACTOR` multiplies a "
        "number or a range, after any earlier `--set`: `--set 'diesel.fuel_price*=1.3'`.",
    ),
]
Json = Annotated[
    bool,
    typer.Option(
        "--json",
        help="Print the result as one JSON object on stdout, with a list of `warnings`. Infinity "
        "is `null`. Progress and warnings go to stderr as usual.",
    ),
]
Force = Annotated[
    bool,
    typer.Option(
        "--force",
        help="Overwrite earlier results, and remove an earlier run's files that the new run lacks. "
        "An input is never overwritten.",
    ),
]

Population = Annotated[
    str | None,
    typer.Option(
        help="The number of designs in each generation, or `auto` to suit the device. "
        "Default: the scenario's `search.population`."
    ),
]
Generations = Annotated[
    int | None,
    typer.Option(
        help="The number of generations, including the first, random one. "
        "Default: the scenario's `search.generations`."
    ),
]
Seed = Annotated[
    int | None,
    typer.Option(
        help="The seed of the search. The same seed gives the same front on the same machine and "
        "version of JAX. Default: the scenario's `search.seed`."
    ),
]

Realisation = Annotated[
    int, typer.Option(help="In a random study, the realisation to simulate, counted from 0.")
]
Year = Annotated[
    int,
    typer.Option(
        help="If the project's years differ, the year whose time steps to take, counted from 1."
    ),
]

Decimal = Annotated[
    str | None,
    typer.Option(help="The decimal mark in the table of designs, `.` or `,`, if it is ambiguous."),
]
Encoding = Annotated[
    str | None, typer.Option(help="The text encoding of the table of designs, such as `cp1251`.")
]
Sheet = Annotated[
    str | None, typer.Option(help="The sheet that holds the designs, in a workbook with several.")
]


def _parse_value(text: str) -> object:
    """Parse the value of `--set`. It is TOML, except that text needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        pass
    try:
        return float(text)  # TOML doesn't allow ".5"
    except ValueError:
        return text


class Factor(NamedTuple):
    """The value of `--set PATH*=FACTOR`. scaling.py turns it into a number."""

    value: float


Setting = tuple[str, object]  # a dotted path, and its value or `Factor`


def parse_setting(setting: str) -> Setting:
    """Parse one argument of `--set`."""
    path, equals, text = (part.strip() for part in setting.partition("="))
    if not (path.removesuffix("*") and equals and text):
        raise InputError(
            f"--set {setting}: write it as PATH=VALUE, such as battery.kwh=500, or as PATH*=FACTOR"
        )
    try:
        value = _parse_value(text)
    except RecursionError:
        raise InputError(f"--set {path}: the value is nested too deeply") from None
    if not path.endswith("*"):
        return path, value
    largest = sys.float_info.max
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= largest:
        return path.removesuffix("*").rstrip(), Factor(float(value))
    raise InputError(f"--set {setting}: the factor must be a finite number, such as 1.3")


def parse_settings(settings: list[str] | None) -> dict[str, object]:
    """Parse the arguments of `--set` by dotted path. `open_study` also applies each `Factor`."""
    return dict(map(parse_setting, settings or ()))


def parse_population(text: str | None) -> int | str | None:
    """Return `--population` as a number if it is one. The search checks any other text."""
    try:
        return None if text is None else int(text)
    except ValueError:
        return text
