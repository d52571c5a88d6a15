"""The `init` command: a scenario to edit, from an example or from the user's own files."""

import math
import os
import re
import shutil
import string
import tomllib
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError, unknown
from ..examples import EXAMPLES
from .display import print_rows
from .options import Force, Json, Settings, exit_codes, overrides, print_json

_WINDY_M_S = 4.5  # at 10 m


def _with(text: str, changes: Mapping[str, Any]) -> str:
    import tomlkit

    from ..scenario.loading import override

    document = tomlkit.parse(text)
    override(document, changes)
    return tomlkit.dumps(document)


def copy_example(name: str, folder: Path, changes: Mapping[str, Any], force: bool) -> Path:
    """Returns the new scenario file."""
    from ..readers.files import Files
    from ..readers.scenario import locate
    from ..results import output

    if name not in EXAMPLES:
        raise InputError(unknown("example", name, EXAMPLES))
    scenario, files = locate(name)
    text = scenario.read_text("utf-8")
    sources = Files(scenario.parent, files)
    for file in files:
        sources.text(file)  # which makes it an input
    if changes:
        from ..study import load

        load(name, changes)
        text = _with(text, changes)
    output.check_writable((folder / file for file in files), force)
    for file, source in files.items():
        if source != scenario:
            output.write_whole(folder / file, partial(shutil.copyfile, source))
    output.write_text(folder / scenario.name, text)
    return folder / scenario.name


def _round(value: float) -> float:
    """The next of 1, 2, 5, 10, ..."""
    power = 10.0 ** math.floor(math.log10(value))
    return float(f"{next(n * power for n in (1, 2, 5, 10) if n * power >= value * (1 - 1e-9)):g}")


def for_own_files(
    files: Mapping[str, Path], folder: Path, changes: Mapping[str, Any], force: bool
) -> Path:
    """`files` has `load.power.file` and `weather.file`, which stay where they are."""
    from ..results import output
    from ..study import load

    output.check_writable([target := folder / "site.toml"], force)
    here = {key: str(path) for key, path in files.items()}
    reading = {k: v for k, v in changes.items() if k.startswith(("load.", "weather.", "utc_"))}
    try:
        timeline = load({}, here | reading)._evaluator.case.timeline
    except InputError as error:
        how = "With init, give a key as --set load.power.KEY=VALUE or --set weather.KEY=VALUE"
        raise InputError(f"{str(error).removeprefix('scenario: ')}\n{how}") from None
    assert timeline is not None
    mean_kw, peak_kw = float(timeline.load.values.mean()), float(timeline.load.values.max())
    if not peak_kw:
        raise InputError(f"{here['load.power.file']}: the load is 0 at all times")

    def sizes(most: float, parts: int = 200) -> str:
        return f"{{ min = 0, max = {_round(most):.10g}, step = {_round(most) / parts:.10g} }}"

    speed, kw = timeline.series.get("weather.wind_speed"), _round(mean_kw / 4)
    windy = speed and speed.values.mean() * (10 / (speed.height_m or 10)) ** (1 / 7) >= _WINDY_M_S
    sunny = any(own.unit == "W/m2" for own in timeline.series.values()) or not speed
    text = string.Template(Path(__file__).with_name("site.toml").read_text("utf-8")).substitute(
        read=f"{mean_kw * 8760:,.0f} kWh a year, with a peak of {peak_kw:,.4g} kW",
        pv_kw=sizes(25 * mean_kw),
        battery_kwh=sizes(48 * mean_kw),
        diesel_kw=sizes(1.2 * peak_kw, 50),
        turbine_kw=f"{kw:.10g}",
        rotor_m=f"{min(2 * math.sqrt(kw), 500):.3g}",
        hub_m=f"{min(max(18, 2.5 * math.sqrt(kw)), 150):.0f}",
    )
    for table, there, why in (("pv", sunny, "no irradiance"), ("wind", windy, "too little wind")):
        if not there:
            note = f"# The weather has {why}, so there is no [{table}].\n\n"
            text = re.sub(rf"(?ms)^\[{table}\].*?\n\n", note, text, count=1)
    load(tomllib.loads(text), here | dict(changes))
    relative = {
        key: Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
        for key, path in files.items()
    }
    output.write_text(target, _with(text, relative | dict(changes)))
    return target


def init(
    example: Annotated[
        str | None, typer.Argument(help="Leave it out to list them. With --load, the folder.")
    ] = None,
    folder: Annotated[Path | None, typer.Argument(help="Default: the example's name.")] = None,
    load: Annotated[Path | None, typer.Option(help="Your load's file.")] = None,
    weather: Annotated[Path | None, typer.Option(help="Your site's weather file.")] = None,
    settings: Settings = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a commented scenario to edit: for your own files, or an example with its data."""
    with exit_codes(as_json):
        if load or weather:
            if not (load and weather) or folder:
                raise InputError("write it as: jaxgrid init [FOLDER] --load FILE --weather FILE")
            files = {"load.power.file": load, "weather.file": weather}
            scenario = for_own_files(files, Path(example or "."), overrides(settings), force)
        elif example:
            scenario = copy_example(example, folder or Path(example), overrides(settings), force)
        else:
            about = {name: entry.about for name, entry in EXAMPLES.items()}
            if as_json:
                return print_json({"examples": about})
            return print_rows(["example", "about"], about.items())
    if as_json:
        return print_json({"scenario": str(scenario)})
    print(f"Wrote {scenario}. Edit it, then run: jaxgrid optimize {scenario} --out run")
