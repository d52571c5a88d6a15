"""Writing files safely: each is written whole or not at all, and no input is ever replaced."""

import glob
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from ..errors import InputError
from ..readers.files import input_paths, is_input, same_file
from .file_formats import Writer, csv_writer, text_writer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Folder = str | os.PathLike[str]
CHECKPOINT = "checkpoint.npz"
RUN_FILES = ("run.json", "charts.json", "report.html", "results.xlsx")  # beside a run's tables
# The tables of a comparison, each with the start of its first line, and the picture of a table.
COMPARISON_TABLES = {
    "compare.csv": "algorithm,",
    "history.csv": "algorithm,",
    "runs.csv": "algorithm,seed,evaluations,seconds,",
    "fronts.csv": "algorithm,seed,",
    "tests.csv": "algorithm,other,a12,",
    "attainment.csv": "algorithm,attained_by,",
}
COMPARISON_PICTURES = {"history.csv": "convergence.png", "attainment.csv": "attainment.png"}


class WriteError(InputError):
    """A file could not be written, as on a full disk."""


def _write_error(path: Folder, error: OSError) -> WriteError:
    return WriteError(f"can't write {path}: {error.strerror or error}")


@contextmanager
def writing(path: Folder) -> Iterator[None]:
    """Turn an `OSError` that is raised inside into a `WriteError` that names `path`."""
    try:
        yield
    except OSError as error:
        raise _write_error(path, error) from None


class RunContents(NamedTuple):
    """The files that belong to a stored run."""

    command: str
    tables: list[Path]
    files: list[Path]  # all that the run may have in its folder, with the tables
    sources: list[Path]  # its scenario and data files


def is_table_name(name: str) -> bool:
    """Return whether a name from `run.json` is safe, and so can't lead out of the run's folder."""
    return re.fullmatch(r"\w+", name) is not None


def contents_of_run(folder: Path) -> RunContents:
    """List the files that a folder's `run.json` names: none if jaxgrid didn't write that file."""
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        record = json.loads((folder / "run.json").read_text("utf-8-sig"))
        if "jaxgrid" in record["versions"]:
            tables = [folder / f"{name}.csv" for name in record["tables"] if is_table_name(name)]
            files = [*tables, *(folder / name for name in (*RUN_FILES, CHECKPOINT))]
            # The oldest runs don't say where their inputs were. Assume the parent folder.
            source = record.get("source", {"folder": "..", "files": record.get("input_hashes", ())})
            sources = [
                folder / source["folder"] / os.path.expanduser(name) for name in source["files"]
            ]
            return RunContents(record["command"], tables, files, sources)
    return RunContents("", [], [], [])


def _refuse_inputs(paths: list[Path]) -> None:
    """Raise `InputError` if one of `paths` is an input.

    Once any file of a stored run has been read, all its files and its sources count as inputs.
    """
    for path in filter(is_input, paths):
        raise InputError(f"{path} is an input, which is never overwritten; choose another place")
    # A link may lead into a run's folder, so look both beside the link and beside its target.
    inputs = (path for named in input_paths() for path in (named, Path(os.path.realpath(named))))
    for folder in dict.fromkeys(path.parent for path in inputs):
        run = contents_of_run(folder)
        for path in paths:
            belongs_to_run = any(same_file(path, other) for other in (*run.files, *run.sources))
            if belongs_to_run and any(map(is_input, run.files)):
                raise InputError(
                    f"{path} belongs to the run {folder.name}, which is an input and is never "
                    "overwritten; choose another place"
                )


def check_writable(paths: Iterable[Path], force: bool) -> None:
    """Raise `InputError` if one of `paths` can't or must not be written.

    Call this before the work is done, so that a refusal wastes none of it.

    Args:
        paths: the files that will be written.
        force: whether earlier results may be overwritten. Inputs never may, and neither may single
            files of a stored run.
    """
    paths = list(paths)
    _refuse_inputs(paths)
    for path in paths:
        with writing(path):
            _check_location(path, force)
            replaces_whole_run = len(paths) > 1 and path.with_name("run.json") in paths
            if replaces_whole_run or not path.exists():
                continue
            if path in contents_of_run(path.parent).files:
                raise InputError(f"{path} is part of the run in its folder; choose another place")


def _check_location(path: Path, force: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if not force and path.exists() and path.stat().st_size:
        raise InputError(
            f"{path} already exists; choose another place, "
            "or overwrite it with --force (force=True in Python)"
        )
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    missing = path.absolute().relative_to(folder).parts
    if ".." in missing:  # once that folder is made, the path may name a file that was not checked
        raise InputError(f"can't write {path}: {folder / missing[0]} doesn't exist")
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"can't write {path}: {folder} is not a folder open to writing")


def _write_temporary(path: Path, temporary: Path, write: Writer) -> None:
    """Write the content for `path` to `temporary`, and wait until it is on the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    for stale in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):
        stale.unlink(missing_ok=True)  # left by a process that was killed
    write(temporary)
    with temporary.open("r+b") as file:
        os.fsync(file.fileno())


def write_together(files: Mapping[Path, Writer], outdated: Iterable[Path] = ()) -> None:
    """Write several files to temporary ones, and move them into place once all are on the disk.

    The old version of the last file is removed before any other is replaced, and its new version
    is moved in last. So whenever that file exists, the others belong to it.

    Args:
        files: a writer for each path.
        outdated: files of an earlier run, which are removed.
    """
    outdated = list(outdated)
    _refuse_inputs([*files, *outdated])
    temporaries = {path: path.with_name(f".{path.name}.{os.getpid()}.partial") for path in files}
    try:
        try:
            for path, write in files.items():
                _write_temporary(path, temporaries[path], write)
            if len(files) > 1:
                list(files)[-1].unlink(missing_ok=True)
            for path in outdated:
                if path not in files and path.is_file():
                    path.unlink()
            for path, temporary in temporaries.items():
                temporary.replace(path)
        finally:
            for temporary in temporaries.values():
                temporary.unlink(missing_ok=True)
    except OSError as error:
        raise _write_error(path, error) from None


def write_whole(path: Path, write: Writer) -> None:
    """Write one file, whole or not at all."""
    write_together({path: write})


def write_text(path: Path, text: str) -> None:
    write_whole(path, text_writer(text))


def write_csv(path: Path, table: pd.DataFrame) -> None:
    write_whole(path, csv_writer(table))


def figure_writer(figure: "Figure") -> Writer:
    return lambda path: figure.savefig(path, format="png", dpi=130)


def write_figure(path: Path, figure: "Figure") -> None:
    write_whole(path, figure_writer(figure))
