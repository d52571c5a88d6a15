"""Files that several scenarios name, and that are read and parsed only once."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ..errors import InputError
from .files import Files, TextRequest
from .text import Text

_Parsed = TypeVar("_Parsed")


class Location(NamedTuple):
    """The place of a scenario's files: the arguments of `Files`."""

    folder: Path
    other_paths: Mapping[str, Path]

    @staticmethod
    def of(files: Files) -> "Location":
        return Location(files._folder.absolute(), files._other_paths)


@dataclass
class FileContent:
    """All that has been made of one file so far."""

    content: bytes
    digest: str
    path: Path
    texts: dict[Hashable, Text] = field(default_factory=dict)
    parsed: dict[Hashable, Any] = field(default_factory=dict)


class SharedFiles(Files):
    """The files of one scenario. Those in `contents` are not read again, and the others join it."""

    def __init__(self, location: Location, contents: dict[str, FileContent]) -> None:
        super().__init__(*location)
        self.contents = contents
        self._last_read: tuple[Text, FileContent] | None = None

    @staticmethod
    def continuing(files: Files, contents: dict[str, FileContent]) -> "SharedFiles":
        """Return files that count all that `files` has read among their inputs."""
        shared = SharedFiles(Location.of(files), contents)
        shared._names, shared.scenario_file = dict(files._names), files.scenario_file
        shared.hashes, shared.paths = dict(files.hashes), list(files.paths)
        shared.warnings = list(files.warnings)
        shared.scenario_as_written = files.scenario_as_written
        return shared

    def _read_bytes(self, name: str) -> bytes:
        if (known := self.contents.get(name)) is None:
            content = super()._read_bytes(name)
            self.contents[name] = FileContent(content, self.hashes[name], self.paths[-1])
        elif name not in self._contents:
            self.hashes[name], self._contents[name] = known.digest, known.content
            self._names[name] = None
            self.paths.append(known.path)
        return self._contents[name]

    def _read_text(self, name: str, request: TextRequest) -> Text:
        self._read_bytes(name)
        known = self.contents[name]
        if request not in known.texts:
            known.texts[request] = super()._read_text(name, request)
        self._last_read = known.texts[request], known
        return known.texts[request]

    def parse_once(self, key: Hashable, parse: Callable[[], _Parsed]) -> _Parsed:
        # A result is shared if its key shows that it was made of the text that was read last.
        text, known = self._last_read or (None, None)
        parts = key if type(key) is tuple else (key,)
        if not (text and known and any(part is text or part is text.content for part in parts)):
            return super().parse_once(key, parse)
        if key not in known.parsed:
            known.parsed[key] = parse()
        return known.parsed[key]

    def forget(self) -> None:
        super().forget()
        self.contents, self._last_read = {}, None


def named_files(tree: object, files: Files) -> Iterator[str]:
    """Yield the name of each file that a scenario's nested tables name, without reading any."""
    if isinstance(tree, list):
        for member in tree:
            yield from named_files(member, files) if isinstance(member, dict) else ()
    elif isinstance(tree, dict):
        for key, value in tree.items():
            if key != "file":
                yield from named_files(value, files)
                continue
            names = list(map(str, value)) if isinstance(value, list) else [str(value)]
            with suppress(InputError):  # which reading will report
                yield from files.expand_patterns(names)
