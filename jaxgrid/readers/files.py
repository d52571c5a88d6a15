"""The one place where input files are opened."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

from ..errors import InputError


class Files:
    """A scenario's files. Each is read once, and its hash kept for the record of a run."""

    def __init__(self, folder: Path, borrowed: Mapping[str, Path] | None = None) -> None:
        self._folder = folder
        self._borrowed = borrowed or {}
        self._texts: dict[str, str] = {}
        self.hashes: dict[str, str] = {}
        self.warnings: list[str] = []

    def text(self, name: str) -> str:
        if name not in self._texts:
            path = self._borrowed.get(name) or self._folder / Path(name).expanduser()
            try:
                content = path.read_bytes()
            except FileNotFoundError:
                raise InputError(f"no such file: {path}") from None
            except (OSError, ValueError) as error:
                raise InputError(f"can't read {path}: {error}") from None
            self.hashes[name] = hashlib.sha256(content).hexdigest()
            self._texts[name] = _decode(content, name)
        return self._texts[name]


def _decode(content: bytes, name: str) -> str:
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{name} is not UTF-8 text; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")
