"""The output folder: a subfolder for each paper, and one page about all of them.

A paper's `record.json` holds its seeds, versions and options, all that the page shows of it, and a
hash of each of its files. A file is replaced only if it still has that hash.
"""

import hashlib
import io
import json
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeAlias

import jinja2
import numpy as np

import jaxgrid as jg
from experiments.papers import tables
from experiments.papers.plots import journal_style
from experiments.papers.reproduction import Claim, Reproduction, Settings, Verdict
from jaxgrid import devices
from jaxgrid.results import output
from jaxgrid.results.file_formats import Writer, csv_writer, text_writer, to_json
from jaxgrid.results.folder import versions

PAGE, RECORD = "index.html", "record.json"
QUICK_WARNING = "From a quick run, whose budgets are too small to settle a claim."
_WRITER = "jaxgrid experiments.papers"  # marks the page and the records as this script's
_NO_DATE = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}  # so that reruns are identical

Record: TypeAlias = dict[str, Any]


def _commit() -> str | None:
    """Return the commit of jaxgrid's checkout, with "-dirty" after any change, if there is one."""
    root = Path(jg.__file__).parents[1]
    if (root / ".git").exists():
        command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
        with suppress(OSError, subprocess.CalledProcessError):
            return subprocess.check_output(command, cwd=root, text=True).strip()
    return None


def _hash(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def read_record(folder: Path) -> Record:
    """Return the record in a paper's folder, or {} if this script wrote none there."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        record = json.loads((folder / RECORD).read_text("utf-8"))
        if record["writer"] == _WRITER and all(Path(name).name == name for name in record["files"]):
            return record
    return {}


def _refuse(path: Path) -> jg.InputError:
    return jg.InputError(
        f"{path} was written or changed by someone else, and is never overwritten; "
        "move it away, or choose another folder with --out"
    )


def _check_files(folder: Path, new_names: Iterable[str] = ()) -> None:
    """Raise `InputError` if a file that would be replaced or removed is not this script's."""
    record = read_record(folder)
    output.check_writable([folder / RECORD], force=True)
    if (folder / RECORD).exists() and not record:
        raise _refuse(folder / RECORD)
    hashes = record.get("files", {})
    for path in (folder / name for name in (*hashes, *new_names)):
        if path.exists() and (path.is_dir() or _hash(path) != hashes.get(path.name)):
            raise _refuse(path)


def check(out: Path, names: Iterable[str]) -> None:
    """Refuse a folder in which these papers can't be written, before any work is done."""
    page = out / PAGE
    output.check_writable([page], force=True)
    if page.exists() and f'content="{_WRITER}"'.encode() not in page.read_bytes():
        raise _refuse(page)
    for name in names:
        _check_files(out / name)


def claim_record(claim: Claim) -> Record:
    """Return a claim with the counts of its cases: all, those that test it, those that hold."""
    outcomes = np.asarray([] if claim.cases is None else claim.cases, float)
    return vars(claim) | {
        "cases": len(outcomes),
        "tested": int(np.isfinite(outcomes).sum()),
        "holding": int(np.nansum(outcomes)),
    }


def _contents(name: str, found: Reproduction, quick: bool) -> Mapping[str, bytes]:
    """Return the bytes of each table's and figure's files."""
    contents = {}
    for table in found.tables:
        text = io.StringIO()
        csv_writer(tables.side_by_side(table))(text)
        latex = tables.to_latex(table, f"tab:{name}-{table.name}", QUICK_WARNING * quick)
        contents[f"{table.name}.csv"] = text.getvalue().encode()
        contents[f"{table.name}.tex"] = latex.encode()
    with journal_style():
        for plot in found.plots:
            for suffix, metadata in _NO_DATE.items():
                image = io.BytesIO()
                plot.figure.savefig(image, format=suffix, metadata=metadata)
                contents[f"{plot.name}.{suffix}"] = image.getvalue()
    return contents


def _bytes_writer(content: bytes) -> Writer:
    return lambda path: path.write_bytes(content)


def write_paper(folder: Path, found: Reproduction, settings: Settings, seconds: float) -> None:
    """Write a paper's tables, figures and record, in place of those of an earlier run."""
    contents = _contents(folder.name, found, settings.quick)
    libraries = {name: version(name) for name in ("scipy", "matplotlib", "moocore", "highspy")}
    record = {
        "writer": _WRITER,
        "title": found.title,
        "citation": found.citation,
        "options": asdict(settings),
        "seeds": {use: np.asarray(seeds) for use, seeds in found.seeds.items()},
        "budgets": dict(found.budgets),
        "versions": versions() | libraries,
        "commit": _commit(),
        "device": devices.name(),
        "seconds": round(seconds, 1),
        "stand_ins": found.stand_ins,
        "notes": list(found.notes),
        "ranges": list(map(asdict, found.ranges)),
        "claims": list(map(claim_record, found.claims)),
        "tables": [
            {"name": table.name, "caption": table.caption, **tables.cells(table)}
            for table in found.tables
        ],
        "plots": [
            {"name": plot.name, "caption": plot.caption, "width_in": plot.figure.get_figwidth()}
            for plot in found.plots
        ],
        "files": {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()},
    }
    _check_files(folder, contents)
    files = {folder / name: _bytes_writer(content) for name, content in contents.items()}
    outdated = [folder / name for name in read_record(folder).get("files", {})]
    output.write_together(files | {folder / RECORD: text_writer(to_json(record))}, outdated)


def write_failure(folder: Path, error: str) -> None:
    """Note a paper's failure in its record. The results of an earlier run are kept."""
    record = read_record(folder) or {"writer": _WRITER, "files": {}}
    output.write_text(folder / RECORD, to_json(record | {"failure": error}))


def write_page(out: Path, names: Sequence[str]) -> None:
    """Write the page about those of the named papers that have a record in the folder."""
    records = {name: record for name in names if (record := read_record(out / name))}
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = tables.as_text
    page = environment.get_template("page.html").render(
        papers=records, writer=_WRITER, verdicts=list(Verdict), quick_warning=QUICK_WARNING
    )
    output.write_text(out / PAGE, page)
