"""Opening a stored run: as an object, as the source of a design, or to write its report again."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, unknown
from . import folder as folders
from . import output
from .declarations import Declarations
from .folder import StoredRun
from .report.page import page
from .run_record import RunRecord
from .runs import ReportContent, Result, Run
from .site_results import SitesResult
from .user_code import stored_functions


def _restore(stored: StoredRun) -> Result | Run | pd.DataFrame:
    """Rebuild the object that was saved."""
    record, tables, sheets = stored
    # These are read again when they are needed, which would be late to report damage.
    Declarations.read(record)
    stored_functions(record)
    content = ReportContent(dict(sheets), {})
    if "sites" in record:
        return SitesResult.of(record, tables)
    if record["command"] == "optimize":
        front, history = tables.pop("front"), tables.pop("history")
        return Result(front, history, record, tables, lambda _: content)
    if record["command"] == "simulate":
        metrics = {
            name: np.inf if value is None else value for name, value in record["metrics"].items()
        }
        return Run(record["design"], metrics, tables, record, lambda _: content)
    table = next(iter(tables.values()))
    table.attrs = record["about"]
    return table


def load_result(folder: output.Folder) -> Any:
    """Open a stored run. This needs none of the run's input files, and simulates nothing.

    Args:
        folder: A folder that was written by `save`, or by `jaxgrid optimize`, `simulate` or
            `sensitivity` with `--out`.

    Returns:
        A `Result` for a search, a `Run` for a simulation, or the DataFrame of a sensitivity
        analysis, which `plot` can draw.

    Raises:
        InputError: If the folder holds no run, if one of its files is missing or damaged, or if its
            format is newer than this version reads.

    Example:
        >>> import jaxgrid as jg
        >>> jg.load("sand-point").simulate().save("stored-run")
        >>> run = jg.load_result("stored-run")
        >>> npc = run.metrics["npc"]
    """
    with folders.refusing_damage(folder):
        return _restore(folders.read(folder))


def stored_design(
    folder: Path, pick: str | int | None, site: str | None = None
) -> tuple[dict[str, Any], str]:
    """Take one design from a stored run.

    Args:
        folder: The run's folder.
        pick: A pick's name, "cheapest", "least regret", or a row of the front. None takes the
            recommended pick of a search, or the one design of a simulation.
        site: For a search over `[sites]`, the site whose design to take. None takes no design.

    Returns:
        The design's values by path, which may include metrics, and a phrase that names the design.
    """
    run, run_name = load_result(folder), folder.resolve().name
    if isinstance(run, SitesResult) and pick is None:
        if site is None:
            return {}, ""
        design, is_feasible = run._design_of(site)
        phrase = f"the design of this site in the run {run_name}"
        return design, phrase if is_feasible else f"{phrase}, which misses the limits"
    if isinstance(run, Run) and pick is None:
        return run.design, f"the design of the run {run_name}"
    if not isinstance(run, Result):
        raise InputError("this run has no picks; name the folder of a search")
    pick = run._lead if pick is None else str(pick).strip()
    if pick == "least regret" and "cases" in run._record:
        design = run._record["cases"]["least_regret"]
        return design, f"the design of least regret in the run {run_name}"
    if re.fullmatch(r"-?\d{1,18}", pick):
        row, phrase = int(pick), f"row {pick} of the front in the run {run_name}"
        if not 0 <= row < len(run.front):
            raise InputError(f"the front has no row {pick}; they go from 0 to {len(run.front) - 1}")
    else:
        rows = run._pick_rows
        if not run.missed_limits:
            rows = {"cheapest": rows[run._lead], **rows}
        if pick not in rows:
            raise InputError(unknown("pick", pick, rows))
        row, phrase = rows[pick], f'the pick "{pick}" of the run {run_name}'
    if run.missed_limits:
        phrase += ", which misses the limits"
    return run.front.iloc[row].to_dict(), phrase


def rebuild_report(folder: output.Folder) -> RunRecord:
    """Write a folder's `report.html` again from its other files, and return the run's record."""
    with folders.refusing_damage(folder):
        stored = folders.read(folder)
        run = _restore(stored)
        html = run._page() if isinstance(run, Run | Result) else page(stored.record, stored.sheets)
    output.write_text(Path(folder, "report.html"), html)
    return stored.record
