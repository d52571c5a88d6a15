"""Writing results so that nothing is lost: whole files or none, and no overwriting unasked."""

import glob
import json
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from ..readers.files import input_paths, is_input, same_file

Folder = str | os.PathLike[str]
Writer = Callable[[Path], Any]
CHECKPOINT = "checkpoint.npz"
RUN_FILES = ("run.json", "charts.json", "report.html", "results.xlsx")  # beside its tables
_FORMULA = re.compile(r"'*\s*[-+=@\t\r]")


class WriteError(InputError):
    """A file could not be written, as on a full disk."""


@contextmanager
def writing(path: Folder) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WriteError(f"can't write {path}: {error.strerror or error}") from None


class RunContents(NamedTuple):
    command: str
    tables: list[Path]
    parts: list[Path]  # all files that the run may have in its folder
    sources: list[Path]  # its scenario and data files


def contents_of_run(folder: Path) -> RunContents:
    """The files that a folder's `run.json` names; none if jaxgrid didn't write it."""
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        record = json.loads((folder / "run.json").read_text("utf-8-sig"))
        if "jaxgrid" in record["versions"]:
            names = (name for name in record["tables"] if re.fullmatch(r"\w+", name))
            tables = [folder / f"{name}.csv" for name in names]
            parts = [*tables, *(folder / name for name in (*RUN_FILES, CHECKPOINT))]
            source = record.get("source", {"folder": "..", "files": record.get("input_hashes", ())})
            sources = [
                folder / source["folder"] / os.path.expanduser(name) for name in source["files"]
            ]
            return RunContents(record["command"], tables, parts, sources)
    return RunContents("", [], [], [])


def _spare_inputs(paths: list[Path]) -> None:
    """A run is an input as a whole, with its sources, once any of its files has been read."""
    for path in filter(is_input, paths):
        raise InputError(f"{path} is an input, which is never overwritten; choose another place")
    reads = (path for read in input_paths() for path in (read, Path(os.path.realpath(read))))
    for folder in dict.fromkeys(path.parent for path in reads):
        run = contents_of_run(folder)
        for path in paths:
            belongs = any(same_file(path, other) for other in (*run.parts, *run.sources))
            if belongs and any(map(is_input, run.parts)):
                raise InputError(
                    f"{path} belongs to the run {folder.name}, which is an input and is never "
                    "overwritten; choose another place"
                )


def check_writable(paths: Iterable[Path], force: bool) -> None:
    """Refuse now, before the work is done, what could not or should not be written after it."""
    paths = list(paths)
    _spare_inputs(paths)
    for path in paths:
        with writing(path):
            _check_place(path, force)
            whole = len(paths) > 1 and path.with_name("run.json") in paths
            if not whole and path.exists() and path in contents_of_run(path.parent).parts:
                raise InputError(f"{path} is part of the run in its folder; choose another place")


def _check_place(path: Path, force: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if not force and path.exists() and path.stat().st_size:
        raise InputError(
            f"{path} already exists; choose another place, "
            "or overwrite it with --force (force=True in Python)"
        )
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    absent = path.absolute().relative_to(folder).parts
    if ".." in absent:  # once that folder is made, the path may name a file that was not checked
        raise InputError(f"can't write {path}: {folder / absent[0]} doesn't exist")
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"can't write {path}: {folder} is not a folder open to writing")


def write_together(files: Mapping[Path, Writer], outdated: Iterable[Path] = ()) -> None:
    """Each writer fills a temporary file. Only when all are on disk do they take their places.

    The last of several is removed before any other is replaced, so it can vouch for them.
    Then the `outdated` files go too.
    """
    outdated = list(outdated)
    _spare_inputs([*files, *outdated])
    partials = {path: path.with_name(f".{path.name}.{os.getpid()}.partial") for path in files}
    try:
        try:
            for path, write in files.items():
                path.parent.mkdir(parents=True, exist_ok=True)
                for stale in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):
                    stale.unlink(missing_ok=True)  # from a process that was killed
                write(partials[path])
                with partials[path].open("r+b") as file:
                    os.fsync(file.fileno())
            if len(files) > 1:
                path.unlink(missing_ok=True)
            for path in outdated:
                if path not in files and path.is_file():
                    path.unlink()
            for path, partial in partials.items():
                partial.replace(path)
        finally:
            for partial in partials.values():
                partial.unlink(missing_ok=True)
    except OSError as error:
        raise WriteError(f"can't write {path}: {error.strerror or error}") from None


def write_whole(path: Path, write: Writer) -> None:
    write_together({path: write})


def text_writer(text: str) -> Writer:
    return lambda path: path.write_text(text, "utf-8")


def _guarded(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula, unless an apostrophe leads it."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def csv_writer(table: pd.DataFrame) -> Writer:
    text = {name: table[name].map(_guarded) for name in table if table[name].dtype.kind == "O"}
    safe = table.assign(**text).rename(columns=_guarded)
    return lambda path: safe.to_csv(path, index=False)


def write_text(path: Path, text: str) -> None:
    write_whole(path, text_writer(text))


def write_csv(path: Path, table: pd.DataFrame) -> None:
    write_whole(path, csv_writer(table))


def write_figure(path: Path, figure: Any) -> None:
    write_whole(path, lambda partial: figure.savefig(partial, format="png", dpi=130))


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return _plain(value.item())
    if hasattr(value, "__array__"):
        return _plain(np.asarray(value).tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    """Strict JSON: an infinity is null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)
