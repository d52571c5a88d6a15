"""The `transient` command."""

from pathlib import Path
from typing import Annotated

import typer

from ..errors import within
from .display import describe_default_design
from .machines import open_study
from .messages import exit_codes, print_json
from .options import (
    Force,
    Json,
    Pick,
    Realisation,
    Scenario,
    Settings,
    Site,
    Year,
    parse_settings,
)
from .sites import with_site


def transient(
    scenario: Scenario,
    out: Annotated[Path, typer.Option(help="The scenario file (TOML) to write.")],
    step: Annotated[
        int | None,
        typer.Option(
            help="The time step, as a row of `series.csv` counted from 0. Default: the worst step."
        ),
    ] = None,
    pick: Pick = None,
    site: Site = None,
    realisation: Realisation = 0,
    year: Year = 1,
    settings: Settings = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write one time step of a sizing design as a frequency scenario.

    The new scenario has the plant as it runs in that step, and that step's worst event. Pass it to
    `jaxgrid simulate` to follow the frequency through the event.
    """
    import tomlkit

    from ..results import output

    with exit_codes(as_json):
        study = open_study(scenario, with_site(settings, site), pick)
        output.check_writable([out], force)
        with within(scenario):
            tables = study.frequency_scenario(step=step, realisation=realisation, year=year)
        output.write_text(out, tomlkit.dumps(tables))
    if as_json:
        return print_json({"scenario": str(out)})
    design = describe_default_design(study, parse_settings(settings))
    print(f"Wrote {out}, of {design}. To follow it, run: jaxgrid simulate {out} --out trip")
