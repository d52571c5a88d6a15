"""The one place where input files are opened."""

import gc
import glob
import hashlib
import os
import re
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError, Notice
from .text import MOST_BYTES, decode, unpacked
from .workbook import sheet_as_text

MOST_ROWS = 20_000_000
_MOST_FILES, _MOST_KEPT = 1000, 20_000_000


class Text(NamedTuple):
    content: str
    guessed: bool = False  # the code page, which the file doesn't mark


class Files:
    """A scenario's files. Each is read once, and its hash kept for the record of a run."""

    def __init__(self, folder: Path, borrowed: Mapping[str, Path] | None = None) -> None:
        self._folder = folder
        self._borrowed = borrowed or {}
        self._contents: dict[str, bytes] = {}
        self._names: dict[str, None] = {}
        self._last_text: tuple[tuple[str | None, ...], Text] | None = None
        self.parsed: dict[Any, Any] = {}  # for readers, as several series may share a file
        self.scenario_file: str | None = None
        self.written: Any = None  # the scenario with its overrides, if JSON can hold it
        self.hashes: dict[str, str] = {}
        self.warnings: list[str] = []
        self.paths: list[Path] = []
        _IN_USE.add(self)
        for held in _HELD:
            held.append(self)

    def warn(self, cause: str, cure: str = "") -> None:
        """Record a warning, once."""
        notice = cause if isinstance(cause, Notice) else Notice(cause, cure)
        if notice not in self.warnings:
            self.warnings.append(notice)

    def _content(self, name: str) -> bytes:
        if name not in self._contents:
            path = self._borrowed.get(name) or self._folder / Path(name).expanduser()
            try:
                if not path.exists():
                    path = self._folder / name.replace("\\", "/")  # as written on Windows
                with path.open("rb") as file:
                    size = path.stat().st_size  # 0 for a pipe
                    content = file.read(MOST_BYTES + 1) if size <= MOST_BYTES else b""
            except FileNotFoundError:
                raise InputError(f"no such file: {path}") from None
            except (OSError, ValueError) as error:
                raise InputError(f"can't read {path}: {error}") from None
            if max(size, len(content)) > MOST_BYTES:
                raise InputError(
                    f"the file is larger than the limit of {MOST_BYTES / 1e9:g} GB; "
                    "keep only the columns and years that are needed"
                )
            self.hashes[name] = hashlib.sha256(content).hexdigest()
            self._contents[name], self._names[name] = content, None
            self.paths.append(path.absolute())
        return self._contents[name]

    def refer_to(self, name: str) -> None:
        """Count a file among the study's sources, though a stored copy is read in its place."""
        self._names[name] = None
        self.paths.append((self._folder / name).absolute())

    def release(self, path: Path) -> None:
        """Let a file be overwritten although it was read."""
        self.paths = [read for read in self.paths if not same_file(read, path)]

    def matching(self, names: str | list[str]) -> list[str]:
        """A name with * stands for all files that it fits, with their numbers in order."""
        found = []
        for name in [names] if isinstance(names, str) else names:
            if "*" not in name:
                found.append(name)
                continue
            pattern = "*".join(map(glob.escape, re.split(r"\*+", os.path.expanduser(name))))
            if not (fitting := glob.glob(pattern, root_dir=self._folder)):
                raise InputError(f"no file fits {self._folder / name}")
            found += sorted(fitting, key=lambda own: re.sub(r"\d+", lambda n: n[0].zfill(20), own))
        if not 0 < len(found) <= _MOST_FILES:
            raise InputError(f"file names {len(found):,} files; give 1 to {_MOST_FILES:,}")
        return list(dict.fromkeys(found))

    def forget_text(self) -> None:
        """Of a long file, which would stay in memory beside its series."""
        if self._last_text and len(self._last_text[1].content) > _MOST_KEPT:
            self._last_text = None

    def forget(self) -> None:
        """What was read and parsed, once the series are made."""
        self._contents, self._last_text, self.parsed = {}, None, {}

    def digest(self, name: str) -> str:
        self._content(name)
        return self.hashes[name]

    def source(self) -> dict[str, Any]:
        """What it takes to read the same again."""
        return {
            "folder": str(self._folder.resolve()),
            "files": list(self._names),
            "scenario": self.written,
        }

    def text(
        self, name: str, encoding: str | None = None, sheet: str | None = None, holding: str = ""
    ) -> Text:
        """A text file, or a workbook's sheet as CSV. `holding` is a word that is expected in it."""
        # A file is asked for twice in a row: to recognise it, and to parse it.
        asked = name, encoding, sheet, holding
        if self._last_text is None or self._last_text[0] != asked:
            self._last_text = asked, self._decoded(*asked)
        return self._last_text[1]

    def _decoded(self, name: str, encoding: str | None, sheet: str | None, holding: str) -> Text:
        content = unpacked(self._content(name))
        if len(content) > _MOST_KEPT:
            del self._contents[name]
        if content.startswith(b"PK\x03\x04"):
            return Text(sheet_as_text(content, sheet, holding))
        if sheet is not None:
            raise InputError("sheet is given, but this is no xlsx workbook; remove it")
        text = Text(*decode(content, encoding, holding))
        if (rows := text.content.count("\n")) > MOST_ROWS:
            raise InputError(f"it has {rows:,} rows; the limit is {MOST_ROWS:,}")
        return text


_IN_USE: weakref.WeakSet[Files] = weakref.WeakSet()
_HELD: list[list[Files]] = []


@contextmanager
def holding_inputs() -> Iterator[None]:
    """All that is read inside counts as an input until the end."""
    _HELD.append([])
    try:
        yield
    finally:
        _HELD.pop()


def same_file(one: Path, other: Path) -> bool:
    """False if either doesn't exist."""
    with suppress(OSError, ValueError):
        return one.samefile(other)
    return False


def input_paths() -> list[Path]:
    """The files that were read by studies which may still be in use."""
    return [path for files in list(_IN_USE) for path in files.paths]


def is_input(path: Path) -> bool:
    """Whether a study that is still in use has read this file, by whatever name."""

    def found() -> bool:
        return any(same_file(path, read) for read in input_paths())

    if not found():
        return False
    gc.collect()  # the study may be gone but for a cycle
    return found()
