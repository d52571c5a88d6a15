"""Open input files, and keep track of them so that no command overwrites one."""

import gc
import glob
import hashlib
import os
import re
import weakref
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ..errors import InputError, Notice
from .archives import ZIP_SIGNATURE, unzip
from .documents import is_web_page
from .html_table import only_table
from .text import MAX_BYTES, Text, decode, decompress

MAX_ROWS = 20_000_000
_MAX_FILES = 1000
_MAX_CACHED_BYTES = 20_000_000

Warn = Callable[[Notice], None]
"""A function to which a reader passes its warnings."""
_Parsed = TypeVar("_Parsed")


class TextRequest(NamedTuple):
    """The arguments of `Files.text` that decide which text a file gives."""

    encoding: str | None
    sheet: str | None
    expected_word: str
    list_ranges: bool


def ignore_warning(notice: Notice) -> None:
    """A `Warn` for callers that have no use for the warnings."""


class Files:
    """The files of one scenario. Each is read once, and its hash is kept for run.json.

    Args:
        folder: The folder to which file names are relative.
        other_paths: The paths of files that lie elsewhere, by name, as an example's weather does.

    Attributes:
        scenario_file: The name of the scenario's file, or None if the scenario is a dict.
        written: The scenario with its overrides, if JSON can hold it.
        hashes: The SHA-256 hash of each input, by the file's name or by the key that lists values.
        warnings: The warnings about the scenario and its files, each once.
        paths: The files that must not be overwritten.
    """

    def __init__(self, folder: Path, other_paths: Mapping[str, Path] | None = None) -> None:
        self._folder = folder
        self._other_paths = other_paths or {}
        self._contents: dict[str, bytes] = {}
        self._names: dict[str, None] = {}  # a set that keeps its order
        self._last_text: tuple[Hashable, Text] | None = None
        self._parsed: dict[Hashable, Any] = {}
        self.scenario_file: str | None = None
        self.scenario_as_written: dict[str, Any] | None = None
        self.hashes: dict[str, str] = {}
        self.warnings: list[Notice] = []
        self.paths: list[Path] = []
        _IN_USE.add(self)
        for held in _HELD:
            held.append(self)

    def warn(self, cause: str, cure: str = "") -> None:
        """Record a warning, unless it is already there. `cause` may be a whole `Notice`."""
        notice = cause if isinstance(cause, Notice) else Notice(cause, cure)
        if notice not in self.warnings:
            self.warnings.append(notice)

    def _read_bytes(self, name: str) -> bytes:
        if name not in self._contents:
            path = self._other_paths.get(name) or self._folder / Path(name).expanduser()
            try:
                if not path.exists():
                    path = self._folder / name.replace("\\", "/")  # as written on Windows
                with path.open("rb") as file:
                    size = path.stat().st_size  # 0 for a pipe
                    content = file.read(MAX_BYTES + 1) if size <= MAX_BYTES else b""
            except FileNotFoundError:
                raise InputError(f"no such file: {path}") from None
            except (OSError, ValueError) as error:
                raise InputError(f"can't read {path}: {error}") from None
            if max(size, len(content)) > MAX_BYTES:
                raise InputError(
                    f"the file is larger than the limit of {MAX_BYTES / 1e9:g} GB; "
                    "keep only the columns and years that are needed"
                )
            self.hashes[name] = hashlib.sha256(content).hexdigest()
            self._contents[name] = content
            self._names[name] = None
            self.paths.append(path.absolute())
        return self._contents[name]

    def add_source(self, name: str) -> None:
        """Count a file among the study's inputs, though a stored copy is read in its place."""
        self._names[name] = None
        self.paths.append((self._folder / name).absolute())

    def release(self, path: Path) -> None:
        """Let a file be overwritten although it was read."""
        self.paths = [protected for protected in self.paths if not same_file(protected, path)]

    def expand_patterns(self, patterns: str | list[str]) -> list[str]:
        """Replace each name that has a * by the files that match, with 2.csv before 10.csv."""
        names = []
        for pattern in [patterns] if isinstance(patterns, str) else patterns:
            if "*" not in pattern:
                names.append(pattern)
                continue
            escaped = "*".join(map(glob.escape, re.split(r"\*+", os.path.expanduser(pattern))))
            if not (matches := glob.glob(escaped, root_dir=self._folder)):
                raise InputError(f"no file fits {self._folder / pattern}")
            names += sorted(matches, key=_with_padded_numbers)
        if not 0 < len(names) <= _MAX_FILES:
            raise InputError(f"file names {len(names):,} files; give 1 to {_MAX_FILES:,}")
        return list(dict.fromkeys(names))

    def parse_once(self, key: Hashable, parse: Callable[[], _Parsed]) -> _Parsed:
        """Cache the result of `parse` under `key`, because several series may share a file."""
        if key not in self._parsed:
            self._parsed[key] = parse()
        return self._parsed[key]

    def forget_long_text(self) -> None:
        """Free the text of a long file, which would otherwise stay in memory beside its series."""
        if self._last_text and len(self._last_text[1].content) > _MAX_CACHED_BYTES:
            self._last_text = None

    def forget(self) -> None:
        """Free all that was read and parsed. Call this once the series are made."""
        self._contents, self._last_text, self._parsed = {}, None, {}

    def digest(self, name: str) -> str:
        """Read a file, and return its SHA-256 hash."""
        self._read_bytes(name)
        return self.hashes[name]

    def source(self) -> dict[str, Any]:
        """Return the entry of run.json from which the same inputs can be read again."""
        return {
            "folder": str(self._folder.resolve()),
            "files": list(self._names),
            "scenario": self.scenario_as_written,
        }

    def text(
        self,
        name: str,
        encoding: str | None = None,
        sheet: str | None = None,
        expected_word: str = "",
        list_ranges: bool = False,
    ) -> Text:
        """Return a text file, which may be packed, or a spreadsheet in xlsx or HTML as CSV.

        `expected_word`, such as a column's name, picks the sheet or the code page if none is given.
        With `list_ranges`, a workbook's cell that refers to a range gives the list of its numbers.
        """
        # Each file is requested twice in a row: to recognise its format, and to parse it.
        request = name, TextRequest(encoding, sheet, expected_word, list_ranges)
        if self._last_text is None or self._last_text[0] != request:
            self._last_text = request, self._read_text(*request)
        return self._last_text[1]

    def _read_text(self, name: str, request: TextRequest) -> Text:
        encoding, sheet, expected_word, list_ranges = request
        content, sheet = unzip(decompress(self._read_bytes(name)), sheet)
        if len(content) > _MAX_CACHED_BYTES:
            del self._contents[name]
        if content.startswith(ZIP_SIGNATURE):
            from .workbook import sheet_as_csv  # which imports openpyxl, and that is slow

            return Text(sheet_as_csv(content, sheet, expected_word, list_ranges))
        if sheet is not None:
            raise InputError("sheet is given, but this is no xlsx workbook; remove it")
        text = decode(content, encoding, expected_word)
        if is_web_page(text.content) and (table := only_table(text.content)):
            text = text._replace(content=table)
        if (row_count := text.content.count("\n")) > MAX_ROWS:
            raise InputError(
                f"it has {row_count:,} rows; the limit is {MAX_ROWS:,}, so keep only the years "
                "that are needed"
            )
        return text


def _with_padded_numbers(name: str) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name)


# A study's inputs are protected while its `Files` is alive. `_HELD` keeps some alive for longer.
_IN_USE: weakref.WeakSet[Files] = weakref.WeakSet()
_HELD: list[list[Files]] = []


@contextmanager
def holding_inputs() -> Iterator[None]:
    """Protect every file that is read within this block until the block ends."""
    _HELD.append([])
    try:
        yield
    finally:
        _HELD.pop()


def same_file(first: Path, second: Path) -> bool:
    """Return whether both paths lead to one file that exists."""
    with suppress(OSError, ValueError):
        return first.samefile(second)
    return False


def input_paths() -> list[Path]:
    """Return the files that were read by studies which may still be in use."""
    return [path for files in list(_IN_USE) for path in files.paths]


def is_input(path: Path) -> bool:
    """Return whether a study that is still in use has read this file, under any name."""

    def is_protected() -> bool:
        return any(same_file(path, protected) for protected in input_paths())

    if not is_protected():
        return False
    gc.collect()  # only a reference cycle may be keeping the study alive
    return is_protected()
