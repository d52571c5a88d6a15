"""Compare two stored runs, and write the page of that comparison."""

import os
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError, within
from ..readers.files import same_file
from . import folder as folders
from . import output
from .report.difference import Difference, Side, difference
from .report.layout import table
from .report.notices import report_title
from .report.page import Inputs, template
from .run_record import RunRecord
from .runs import Result, Run
from .site_results import SitesResult
from .stored import load_result, stored_design

_MAX_NAME_LENGTH = 50  # of a run, within the page's name


class TwoRuns(NamedTuple):
    folders: tuple[Path, Path]
    records: tuple[RunRecord, RunRecord]
    about: dict[str, str]  # the design of "Before" and of "After", in words
    difference: Difference


def _open(folder: Path) -> object:
    if not folders.is_run(folder):
        if os.path.isfile(folder / output.CHECKPOINT):
            raise InputError(f"{folder} holds an unfinished search; finish it with --resume")
        if not os.path.isdir(folder):
            raise InputError(
                f"{folder} is no folder; name one that optimize or simulate wrote with --out"
            )
    run = load_result(folder)
    if isinstance(run, SitesResult):
        raise InputError(
            f"{folder} is a search over [sites], which has no single design; take one site with "
            f"jaxgrid simulate {folder} --site NAME --out FOLDER, and compare that folder"
        )
    return run


def _side_of_search(run: Result, folder: Path, pick: str | None) -> tuple[Side, str]:
    with within(str(folder)):
        row, phrase = stored_design(folder, pick)
    if not all(name in row for name in run._goals.objectives):
        raise InputError(
            f"{folder} keeps no figures of that design; get them with "
            f'jaxgrid simulate {folder} --pick "{pick}" --out FOLDER, and compare that folder'
        )
    variables = run._record["variables"]
    sheets = (
        run._sheets[name]
        for name, design in run.picks.iterrows()
        if name in run._sheets and all(design[path] == row[path] for path in variables)
    )
    return Side.of(run._record, row, next(sheets, ()), run._front), phrase


def _side(run: object, folder: Path, pick: str | None) -> tuple[RunRecord, Side, str]:
    """Return a run's record, its side of the comparison, and a phrase that names its design."""
    if isinstance(run, Result):
        return run._record, *_side_of_search(run, folder, pick)
    if pick is not None:
        raise InputError(f"{folder} is no search, so it has no picks")
    name = folder.resolve().name
    if isinstance(run, Run):
        (sheet,) = run._sheets.values()
        side = Side.of(run._record, run.design | run.metrics, sheet)
        return run._record, side, f"the design of the run {name}"
    record = folders.read(folder).record
    return record, Side.of(record, {}), f"the sensitivity analysis {name}"


def compare_runs(places: tuple[Path, Path], picks: Sequence[str]) -> TwoRuns:
    """Compare the runs in two folders.

    Args:
        places: the folders of the run before and of the run after.
        picks: none for the recommended designs, one for each run, or one for every search.
    """
    runs = list(map(_open, places))
    by_run: Sequence[str | None] = picks or [None, None]
    if len(picks) == 1:
        has_search = any(isinstance(run, Result) for run in runs)
        by_run = [picks[0] if isinstance(run, Result) or not has_search else None for run in runs]
    sides = []
    for run, folder, pick in zip(runs, places, by_run, strict=True):
        with folders.refusing_damage(folder):
            sides.append(_side(run, folder, pick))
    records, (before, after), phrases = zip(*sides, strict=True)
    if places[0].resolve().name == places[1].resolve().name and not same_file(*places):
        phrases = tuple(f"{text} ({place})" for text, place in zip(phrases, places, strict=True))
    with folders.refusing_damage(f"{places[0]} or {places[1]}"):
        result = difference(before, after)
    return TwoRuns(places, records, dict(zip(("Before", "After"), phrases, strict=True)), result)


def _page(runs: TwoRuns) -> str:
    before, after = (
        {**record["input_hashes"], **record["versions"], "device": record["device"]}
        for record in runs.records
    )
    rows = [[name, before.get(name), after.get(name)] for name in before | after]
    warnings = [
        f"{name}: {warning}"
        for name, record in zip(runs.about, runs.records, strict=True)
        for warning in record["warnings"]
    ]
    titles = dict.fromkeys(map(report_title, runs.records))
    return template("two_runs.html").render(
        title=f"Before and after: {' / '.join(titles)}",
        about=runs.about,
        difference=runs.difference,
        inputs=Inputs(warnings, table([], []), [], table(["", *runs.about], rows)),
        script_data={},
    )


def _unused_path(path: Path, html: str) -> Path:
    """Number the name until it is free, or until its file is this very page."""
    candidate, numbers = path, count(2)
    while os.path.lexists(candidate):
        with suppress(OSError, ValueError):
            if candidate.is_file() and candidate.read_text("utf-8") == html:
                break
        candidate = path.with_stem(f"{path.stem}-{next(numbers)}")
    return candidate


def write_page(runs: TwoRuns, out: Path | None, force: bool) -> Path:
    """Write the comparison as one HTML file, and return its path.

    Args:
        runs: the comparison.
        out: the file, or a folder for it. None is the working folder, unless that holds a run.
        force: whether to overwrite the file. Without it, a page that has no given name gets a free
            one.
    """
    with folders.refusing_damage(" or ".join(map(str, runs.folders))):
        html = _page(runs)
    if out is None:
        out = Path()
        while folders.is_run(out) and out.resolve() != out.resolve().parent:
            out /= ".."
    if os.path.isdir(out) or not out.suffix:
        names = (folder.resolve().name[:_MAX_NAME_LENGTH] for folder in runs.folders)
        path = out / f"{'-vs-'.join(names)}.html"
        if not force:
            path = _unused_path(path, html)
            if os.path.lexists(path):
                return path
    elif out.suffix.lower() in (".html", ".htm"):
        path = out
    else:
        raise InputError(f"--out {out}: name a file that ends in .html, or a folder")
    if path.name.lower() in output.RUN_FILES and folders.is_run(path.parent):
        raise InputError(f"{path} is part of the run in its folder; choose another place")
    sources = (source for run in runs.folders for source in output.contents_of_run(run).sources)
    if any(same_file(path, source) for source in sources):
        raise InputError(f"{path} is an input, which is never overwritten; choose another place")
    output.check_writable([path], force)
    output.write_text(path, html)
    return path
