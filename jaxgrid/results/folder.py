"""Writing and reading a run's folder.

The folder has the tables as CSV files, `charts.json`, `report.html`, `results.xlsx` and `run.json`.
`run.json` is written last and removed first, so a folder that has one is complete.
"""

import json
import os
import platform
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple, cast

import pandas as pd

from .. import __version__
from ..charts import Item, compact_json, item_from_json
from ..errors import InputError
from . import output
from .file_formats import csv_writer, text_writer, to_json, unescape_formula
from .output import CHECKPOINT, RUN_FILES
from .run_record import RunRecord, TableLayout, restored_warnings, warning_parts
from .workbook import Rows, workbook_writer

FORMAT = 1
# The errors that reading a damaged or edited file can raise.
_DAMAGE_ERRORS = (
    OSError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    StopIteration,
    RecursionError,
)

# A sheet is the list of items that a report shows of one design. Sheets are keyed by its name.
Sheets = Mapping[str, Sequence[Item]]


class StoredRun(NamedTuple):
    """The data in a run's folder, from which its report can be made again."""

    record: RunRecord
    tables: dict[str, pd.DataFrame]
    sheets: Sheets


@cache
def versions() -> dict[str, str]:
    """Return the versions of jaxgrid, of Python, and of the libraries that affect the numbers."""
    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy", "pandas", "pvlib")}
    return {"jaxgrid": __version__, "python": platform.python_version(), **libraries}


def has_same_versions(earlier: Mapping[str, str]) -> bool:
    """Return whether a run's `versions` of JAX and jaxgrid are those of this process."""
    return all(earlier[name] == versions()[name] for name in ("jax", "jaxgrid"))


def check_run_writable(folder: output.Folder, tables: Iterable[str], force: bool) -> None:
    """Raise `InputError` if a run with these tables may not be written to `folder`."""
    names = (*(f"{name}.csv" for name in tables), *RUN_FILES)
    output.check_writable((Path(folder, name) for name in names), force)


def _holds_checkpoint(folder: Path) -> bool:
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(folder / CHECKPOINT) as archive:
        return {"about.npy", "milestones.npy"} <= set(archive.namelist())
    return False


def _is_comparison_table(path: Path) -> bool:
    start = output.COMPARISON_TABLES[path.name].encode()
    with suppress(OSError), path.open("rb") as file:
        return file.read(len(start)) == start
    return False


def _files_of_comparison(folder: Path) -> list[Path]:
    tables = [name for name in output.COMPARISON_TABLES if _is_comparison_table(folder / name)]
    if not {"compare.csv", "history.csv"} <= set(tables):
        return []
    if "attainment.csv" not in tables:  # an older comparison, which wrote only these two
        tables = ["compare.csv", "history.csv"]
    pictures = [name for table, name in output.COMPARISON_PICTURES.items() if table in tables]
    return [folder / name for name in (*tables, *pictures)]


def _outdated_files(folder: Path, record: RunRecord) -> list[Path]:
    """List the files that an earlier command wrote to `folder`.

    A user's file may have the same name as one of jaxgrid's, so a name alone is never enough.
    """
    earlier = output.contents_of_run(folder)
    outdated = list(earlier.tables)
    if earlier.command == "sensitivity" and earlier.tables:
        outdated.append(earlier.tables[0].with_suffix(".png"))
    if record.get("finished", True) and _holds_checkpoint(folder):
        outdated.append(folder / CHECKPOINT)
    return outdated + _files_of_comparison(folder)


def _flatten_table(table: pd.DataFrame) -> tuple[pd.DataFrame, TableLayout]:
    """Move a named index into columns. The layout says how to restore the table from CSV."""
    index = list(filter(None, table.index.names))
    flat = table.reset_index() if index else table
    dtype_kinds = {column: dtype.kind for column, dtype in flat.dtypes.items()}
    times = [column for column, kind in dtype_kinds.items() if kind == "M"]
    text = [column for column, kind in dtype_kinds.items() if kind == "O"]
    return flat, {"index": index, "times": times, "text": text}


def _record_for_file(
    record: RunRecord, layouts: dict[str, TableLayout], folder: output.Folder
) -> RunRecord:
    saved: RunRecord = {"format": FORMAT, **record}
    saved["warning_parts"] = warning_parts(record["warnings"])
    saved["tables"] = layouts
    if source := record.get("source"):
        # With a relative path, the run can be moved together with its inputs.
        with suppress(ValueError):  # the inputs are on another drive
            relative = os.path.relpath(source["folder"], Path(folder).resolve())
            saved["source"] = source | {"folder": relative}
    return saved


def write(
    folder: output.Folder, stored: StoredRun, page: str, book: Mapping[str, Rows], force: bool
) -> None:
    """Write a run's folder, whole or not at all.

    Args:
        folder: the folder, which is made if needed.
        stored: the run's record, tables and charts.
        page: the content of `report.html`.
        book: the sheets of `results.xlsx`, by name.
        force: whether to replace an earlier run, and remove its files that this run lacks.
    """
    check_run_writable(folder, stored.tables, force)
    writers, layouts = {}, {}
    for name, table in stored.tables.items():
        flat, layouts[name] = _flatten_table(table)
        writers[f"{name}.csv"] = csv_writer(flat)
    writers["charts.json"] = text_writer(compact_json(dict(stored.sheets)))
    writers["report.html"] = text_writer(page)
    writers["results.xlsx"] = workbook_writer(book)
    writers["run.json"] = text_writer(to_json(_record_for_file(stored.record, layouts, folder)))
    output.write_together(
        {Path(folder, name): writer for name, writer in writers.items()},
        _outdated_files(Path(folder), stored.record) if force else (),
    )


def check_format(path: Path, stated: object, known: int) -> None:
    """Raise `InputError` if the format that a file states is not the one that this code reads."""
    if stated != known:
        raise InputError(
            f"{path} has format {stated!r}, but this jaxgrid reads {known}; upgrade it"
        )


def is_run(place: output.Folder) -> bool:
    """Return whether `place` is the folder of a stored run."""
    return os.path.isfile(os.path.join(place, "run.json"))


@contextmanager
def refusing_damage(place: output.Folder) -> Iterator[None]:
    """Turn the errors of reading a missing or damaged file into an `InputError` about `place`."""
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"{error.filename} is missing from the run") from None
    except PermissionError as error:
        raise InputError(f"can't read {error.filename}: {error.strerror}") from None
    except _DAMAGE_ERRORS as error:
        raise InputError(f"{place} is damaged, or was edited: {error!r}") from None


def read_record(folder: output.Folder) -> dict[str, Any]:
    """Return a folder's `run.json` as it is on the disk, after checking its format."""
    path = Path(folder, "run.json")
    with refusing_damage(path):
        if not path.is_file():
            raise InputError(f"{folder} holds no finished run: it has no run.json")
        record = json.loads(path.read_text("utf-8-sig"))
        stated_format = record["format"]
    check_format(path, stated_format, FORMAT)
    return record


def _read_table(path: Path, layout: TableLayout) -> pd.DataFrame:
    names = list(map(unescape_formula, pd.read_csv(path, nrows=0).columns))
    table = pd.read_csv(
        path,
        header=0,
        names=names,
        converters=dict.fromkeys(layout["text"], unescape_formula),
        keep_default_na=False,  # a name may be "NA" or "None"
        na_values=[""],
        parse_dates=layout["times"],
    )
    for name in table.columns.difference(layout["text"] + layout["times"]):
        table[name] = pd.to_numeric(table[name])
    return table.set_index(layout["index"]) if layout["index"] else table


def read(folder: output.Folder) -> StoredRun:
    """Read a run's folder. Call this inside `refusing_damage`, as `run.json` may lack any key."""
    record = cast(RunRecord, read_record(folder))
    parts = record.pop("warning_parts", [])
    record["warnings"] = [*restored_warnings(record.get("warnings", []), parts)]
    if source := record.get("source"):
        source["folder"] = str(Path(folder, source["folder"]).resolve())
    tables = {}
    for name, layout in record["tables"].items():
        if not output.is_table_name(name):
            raise ValueError(f"{name!r} is no table's name")
        with refusing_damage(path := Path(folder, f"{name}.csv")):
            tables[name] = _read_table(path, layout)
    with refusing_damage(path := Path(folder, "charts.json")):
        entries = json.loads(path.read_text("utf-8"))
        sheets = {name: list(map(item_from_json, items)) for name, items in entries.items()}
    return StoredRun(record, tables, sheets)
