"""The `serve` command."""

import gc
import sys
import threading
import warnings
import webbrowser
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputWarning, within
from .machines import Device, open_study, set_up_machines
from .messages import exit_codes
from .options import Scenario, Settings, Site
from .sites import with_site

if TYPE_CHECKING:
    from ..live.server import Server


def _announce_saved(folder: Path) -> None:
    print(f"Saved {folder}; open {folder / 'report.html'}", flush=True)


def _prepare(scenario: str, settings: list[str] | None, port: int, out: Path) -> "Server":
    from ..live.opening import live_study
    from ..live.server import LivePage, Server

    study = open_study(scenario, settings)
    if study._programme:
        site = study._programme.names[0]
        print(f"The page shows the site {site!r}; --site names another.", file=sys.stderr)
        study = open_study(scenario, with_site(settings, site))
    with within(scenario):
        live = live_study(study._evaluator, scenario)
    return Server(LivePage(live, out, Path(scenario).resolve().stem, _announce_saved), port)


def serve(
    scenario: Scenario,
    port: Annotated[
        int,
        typer.Option(
            min=0, max=65535, help="The port on 127.0.0.1. With 0, any free one is taken."
        ),
    ] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address, and open no browser.")
    ] = False,
    out: Annotated[
        Path,
        typer.Option(
            help="The folder in which the page's Save button makes a new folder for each run.",
            show_default="the working folder",
        ),
    ] = Path(),
    settings: Settings = None,
    site: Site = None,
    device: Device = "auto",
) -> None:
    """Open a live page of a sizing study: move a price, and the front follows.

    The command prints the page's address, which works only on this computer, and only with its
    token. It runs until Ctrl-C, and then ends with the exit code 0.
    """
    with exit_codes(as_json=False):
        set_up_machines(device=device)
        server = _prepare(scenario, with_site(settings, site), port, out)
    gc.freeze()
    warnings.simplefilter("ignore", InputWarning)  # the page shows them
    print(f"The live page is at {server.address}\nPress Ctrl-C to stop.", flush=True)
    if not no_browser:  # a browser for the terminal would not return
        threading.Thread(target=webbrowser.open, args=[server.address], daemon=True).start()
    server.serve_until_stopped()
    print("Stopped.")
