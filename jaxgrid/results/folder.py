"""A run's folder: its tables as CSV, `charts.json`, `report.html`, `results.xlsx` and `run.json`.

`run.json` is written last and removed first, so a folder that has one is whole.
"""

import json
import os
import platform
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from .. import __version__
from ..charts import Item, compact_json, item_of
from ..errors import InputError
from . import output
from .output import CHECKPOINT, RUN_FILES
from .workbook import Rows, workbook_writer

FORMAT = 1
_DAMAGE = (
    OSError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    StopIteration,
    RecursionError,
)
Sheets = Mapping[str, Sequence[Item]]


class Stored(NamedTuple):
    record: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    sheets: Sheets


@cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy", "pandas", "pvlib")}
    return {"jaxgrid": __version__, "python": platform.python_version(), **libraries}


def check_free(folder: output.Folder, tables: Iterable[str], force: bool) -> None:
    names = (*(f"{name}.csv" for name in tables), *RUN_FILES)
    output.check_writable((Path(folder, name) for name in names), force)


def _holds_checkpoint(folder: Path) -> bool:
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(folder / CHECKPOINT) as archive:
        return {"about.npy", "milestones.npy"} <= set(archive.namelist())
    return False


def _compares(table: Path) -> bool:
    with suppress(OSError), table.open("rb") as file:
        return file.read(10) == b"algorithm,"
    return False


def _outdated(folder: Path, stored: Stored) -> list[Path]:
    """What an earlier command wrote here. A file counts by evidence, never by its name alone."""
    command, found, *_ = output.contents_of_run(folder)
    if command == "sensitivity":
        found += [table.with_suffix(".png") for table in found[:1]]
    if stored.record.get("finished", True) and _holds_checkpoint(folder):
        found.append(folder / CHECKPOINT)
    if all(_compares(folder / name) for name in ("compare.csv", "history.csv")):
        found += [folder / name for name in ("compare.csv", "history.csv", "convergence.png")]
    return found


def write(
    folder: output.Folder, stored: Stored, page: str, book: Mapping[str, Rows], force: bool
) -> None:
    check_free(folder, stored.tables, force)
    files, layouts = {}, {}
    for name, table in stored.tables.items():
        index = list(filter(None, table.index.names))
        flat = table.reset_index() if index else table
        kinds = {column: dtype.kind for column, dtype in flat.dtypes.items()}
        layouts[name] = {
            "index": index,
            "times": [column for column, kind in kinds.items() if kind == "M"],
            "text": [column for column, kind in kinds.items() if kind == "O"],
        }
        files[f"{name}.csv"] = output.csv_writer(flat)
    files["charts.json"] = output.text_writer(compact_json(dict(stored.sheets)))
    files["report.html"] = output.text_writer(page)
    files["results.xlsx"] = workbook_writer(book)
    record = {"format": FORMAT, **stored.record, "tables": layouts}
    if source := record.get("source"):  # so that it can move with its inputs
        with suppress(ValueError):  # on another drive
            record["source"] = source | {
                "folder": os.path.relpath(source["folder"], Path(folder).resolve())
            }
    files["run.json"] = output.text_writer(output.to_json(record))
    output.write_together(
        {Path(folder, name): writer for name, writer in files.items()},
        _outdated(Path(folder), stored) if force else (),
    )


def check_format(path: Path, stated: object, known: int) -> None:
    if stated != known:
        raise InputError(
            f"{path} has format {stated!r}, but this jaxgrid reads {known}; upgrade it"
        )


def is_run(place: output.Folder) -> bool:
    return os.path.isfile(os.path.join(place, "run.json"))


def read_record(folder: output.Folder) -> dict[str, Any]:
    path = Path(folder, "run.json")
    with refusing_damage(path):
        if not path.is_file():
            raise InputError(f"{folder} holds no finished run: it has no run.json")
        record = json.loads(path.read_text("utf-8-sig"))
        stated = record["format"]
    check_format(path, stated, FORMAT)
    return record


def _table(path: Path, layout: Mapping[str, list[str]]) -> pd.DataFrame:
    names = list(map(output.unguarded, pd.read_csv(path, nrows=0).columns))
    table = pd.read_csv(
        path,
        header=0,
        names=names,
        converters=dict.fromkeys(layout["text"], output.unguarded),
        parse_dates=layout["times"],
    )
    for name in table.columns.difference(layout["text"] + layout["times"]):
        table[name] = pd.to_numeric(table[name])
    return table.set_index(layout["index"]) if layout["index"] else table


@contextmanager
def refusing_damage(place: output.Folder) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"{error.filename} is missing from the run") from None
    except PermissionError as error:
        raise InputError(f"can't read {error.filename}: {error.strerror}") from None
    except _DAMAGE as error:
        raise InputError(f"{place} is damaged, or was edited: {error!r}") from None


def read(folder: output.Folder) -> Stored:
    record, tables = read_record(folder), {}
    if source := record.get("source"):
        source["folder"] = str(Path(folder, source["folder"]).resolve())
    for name, layout in record["tables"].items():
        if not re.fullmatch(r"\w+", name):
            raise ValueError(f"{name!r} is no table's name")
        with refusing_damage(path := Path(folder, f"{name}.csv")):
            tables[name] = _table(path, layout)
    with refusing_damage(path := Path(folder, "charts.json")):
        stored = json.loads(path.read_text("utf-8"))
        return Stored(record, tables, {k: list(map(item_of, items)) for k, items in stored.items()})
