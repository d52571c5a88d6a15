"""The `init` command."""

from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from ..examples import EXAMPLES
from .display import print_rows
from .messages import exit_codes, print_json
from .options import Force, Json, Settings, parse_settings
from .starter import copy_example, write_site_scenario


def _list_examples(as_json: bool) -> None:
    descriptions = {name: example.about for name, example in EXAMPLES.items()}
    if as_json:
        print_json({"examples": descriptions})
    else:
        print_rows(["example", "about"], descriptions.items())


def init(
    example: Annotated[
        str | None,
        typer.Argument(
            help="The bundled example to copy. Leave it out to list the examples. With `--load`, "
            "this is the folder for `site.toml` instead, by default the working folder."
        ),
    ] = None,
    folder: Annotated[
        Path | None,
        typer.Argument(help="The folder to copy the example to. Default: the example's name."),
    ] = None,
    load: Annotated[
        Path | None,
        typer.Option(help="Your file of the load, such as a meter's export. Needs `--weather`."),
    ] = None,
    weather: Annotated[
        Path | None, typer.Option(help="Your site's weather file, such as an EPW. Needs `--load`.")
    ] = None,
    settings: Settings = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a commented scenario to edit: a bundled example, or one for your own files.

    `jaxgrid init EXAMPLE [FOLDER]` copies an example with its data.

    `jaxgrid init [FOLDER] --load FILE --weather FILE` writes `site.toml` for your files, which stay
    where they are. Its ranges are scaled to the load, and its prices are placeholders. It has wind
    turbines if the mean wind speed at 10 m is 4.5 m/s or more.
    """
    with exit_codes(as_json):
        if load or weather:
            if not (load and weather) or folder:
                raise InputError("write it as: jaxgrid init [FOLDER] --load FILE --weather FILE")
            folder = Path(example or ".")
            scenario = write_site_scenario(load, weather, folder, parse_settings(settings), force)
        elif example:
            folder = folder or Path(example)
            scenario = copy_example(example, folder, parse_settings(settings), force)
        else:
            return _list_examples(as_json)
    if as_json:
        return print_json({"scenario": str(scenario)})
    print(f"Wrote {scenario}. Edit it, then run: jaxgrid optimize {scenario} --out run")
