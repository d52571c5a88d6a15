"""The scenarios that `jaxgrid init` writes: a copy of an example, or `site.toml` filled in."""

import math
import os
import re
import shutil
import string
import tomllib
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError, unknown
from ..examples import EXAMPLES

if TYPE_CHECKING:
    from ..readers.timeline import Timeline

_TEMPLATE = Path(__file__).with_name("site.toml")
_MIN_MEAN_WIND_M_S = 4.5  # at a height of 10 m


def _with_overrides(toml_text: str, overrides: Mapping[str, object]) -> str:
    """Set keys in a scenario's text, and keep its comments."""
    import tomlkit

    from ..scenario.loading import override

    document = tomlkit.parse(toml_text)
    override(document, overrides)
    return tomlkit.dumps(document)


def copy_example(name: str, folder: Path, overrides: Mapping[str, object], force: bool) -> Path:
    """Copy a bundled example and its data to `folder`, and return the new scenario's path."""
    from ..readers.files import Files
    from ..readers.scenario import locate_example
    from ..results import output

    if name not in EXAMPLES:
        raise InputError(unknown("example", name, EXAMPLES))
    scenario, files = locate_example(name)
    text = scenario.read_text("utf-8")
    originals = Files(scenario.parent, files)
    for file in files:
        originals.text(file)  # a file that has been read is an input, and can't be overwritten
    if overrides:
        from ..study import load

        load(name, overrides)  # refuse bad overrides before anything is written
        text = _with_overrides(text, overrides)
    output.check_writable((folder / file for file in files), force)
    for file, original in files.items():
        if original != scenario:
            output.write_whole(folder / file, partial(shutil.copyfile, original))
    output.write_text(folder / scenario.name, text)
    return folder / scenario.name


def _round_up(value: float) -> float:
    """Round up to 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    rounded = next(n * power for n in (1, 2, 5, 10) if n * power >= value * (1 - 1e-9))
    return float(f"{rounded:g}")


def _size_range(at_least: float, steps: int = 200) -> str:
    """Write a range in TOML, from 0 to a round size."""
    largest = _round_up(at_least)
    return f"{{ min = 0, max = {largest:.10g}, step = {largest / steps:.10g} }}"


def _is_windy(timeline: "Timeline") -> bool:
    speed = timeline.series.get("weather.wind_speed")
    if not speed:
        return False
    to_10_m = (10 / (speed.height_m or 10)) ** (1 / 7)  # the power law of wind shear
    return speed.values.mean() * to_10_m >= _MIN_MEAN_WIND_M_S


def _without_table(toml_text: str, table: str, reason: str) -> str:
    """Replace a table of the template, up to the next empty line, with a comment."""
    comment = f"# The weather has {reason}, so there is no [{table}].\n\n"
    return re.sub(rf"(?ms)^\[{table}\].*?\n\n", comment, toml_text, count=1)


def _filled_template(timeline: "Timeline") -> str:
    """Scale the template's sizes to the load, and leave out what the weather can't drive."""
    mean_kw, peak_kw = float(timeline.load.values.mean()), float(timeline.load.values.max())
    turbine_kw = _round_up(mean_kw / 4)
    text = string.Template(_TEMPLATE.read_text("utf-8")).substitute(
        load_summary=f"{mean_kw * 8760:,.0f} kWh a year, with a peak of {peak_kw:,.4g} kW",
        pv_kw=_size_range(25 * mean_kw),
        battery_kwh=_size_range(48 * mean_kw),
        diesel_kw=_size_range(1.2 * peak_kw, steps=50),
        turbine_kw=f"{turbine_kw:.10g}",
        rotor_m=f"{min(2 * math.sqrt(turbine_kw), 500):.3g}",
        hub_m=f"{min(max(18, 2.5 * math.sqrt(turbine_kw)), 150):.0f}",
    )
    has_irradiance = any(series.unit == "W/m2" for series in timeline.series.values())
    if not has_irradiance and timeline.series.get("weather.wind_speed"):
        text = _without_table(text, "pv", "no irradiance")
    if not _is_windy(timeline):
        text = _without_table(text, "wind", "too little wind")
    return text


def write_site_scenario(
    load_file: Path, weather_file: Path, folder: Path, overrides: Mapping[str, object], force: bool
) -> Path:
    """Write `site.toml` to `folder` for the user's two files, and return its path."""
    from ..results import output
    from ..study import load

    output.check_writable([scenario := folder / "site.toml"], force)
    files = {"load.power.file": load_file, "weather.file": weather_file}
    file_keys = {key: str(path) for key, path in files.items()}
    reader_keys = {
        path: value
        for path, value in overrides.items()
        if path.startswith(("load.", "weather.", "utc_"))
    }
    try:
        timeline = load({}, {**file_keys, **reader_keys})._evaluator.definition.timeline
    except InputError as error:
        hint = "With init, give a key as --set load.power.KEY=VALUE or --set weather.KEY=VALUE"
        raise InputError(f"{str(error).removeprefix('scenario: ')}\n{hint}") from None
    assert timeline is not None
    if not timeline.load.values.max():
        raise InputError(f"{load_file}: the load is 0 at all times")
    text = _filled_template(timeline)
    load(tomllib.loads(text), {**file_keys, **overrides})  # refuse bad overrides before writing
    relative_file_keys = {
        key: Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
        for key, path in files.items()
    }
    output.write_text(scenario, _with_overrides(text, {**relative_file_keys, **overrides}))
    return scenario
