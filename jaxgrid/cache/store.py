"""The cache's files. An entry is either read complete and undamaged, or treated as absent.

Loading an entry runs its code, so two things are checked before any of its bytes are used:

- The folder and the file belong to this user, and no other user can write to them.
- The file begins with a checksum of its content, its key, the version of JAX and the processor. So
  a file that was cut short, altered, renamed or copied from another machine is ignored.
"""

import hashlib
import os
import platform
import re
import stat
import sys
import tempfile
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import jax

MAX_BYTES = 500_000_000
_CHECKSUM_BYTES = 32
_WRITABLE_BY_OTHERS = stat.S_IWGRP | stat.S_IWOTH

_taken_over_folder: str | None = None
_counting = threading.Lock()
# The size of each cache root: its last count, plus what this process has written since.
_used_bytes: dict[Path, int] = {}


def _configured_folder() -> str | None:
    """Return the folder of `JAX_COMPILATION_CACHE_DIR`, unless that is unset or a URL."""
    configured = jax.config.values["jax_compilation_cache_dir"]
    return configured if configured and "://" not in configured else _taken_over_folder


def take_over_configured_folder() -> None:
    """Keep using the folder of `JAX_COMPILATION_CACHE_DIR`, but stop JAX's own cache there.

    JAX does not check who wrote its files, and never replaces a damaged one.
    """
    global _taken_over_folder
    if configured := _configured_folder():
        _taken_over_folder = configured
        jax.config.update("jax_compilation_cache_dir", None)


def _root() -> Path:
    if configured := _configured_folder():
        # Several users may share this folder, so each gets a private one inside it.
        return Path(configured, f"jaxgrid-{os.geteuid()}" if os.name == "posix" else "jaxgrid")
    if cache_home := os.environ.get("XDG_CACHE_HOME"):
        return Path(cache_home, "jaxgrid")
    by_system = {"darwin": "~/Library/Caches", "win32": os.environ.get("LOCALAPPDATA", "~")}
    return Path(by_system.get(sys.platform, "~/.cache"), "jaxgrid").expanduser()


@cache
def _processor_id() -> str:
    """Return a hash of the instruction set. Hosts with different ones may share a home folder."""
    info = Path("/proc/cpuinfo")
    flags = re.search(r"(?m)^(flags|Features).*", info.read_text()) if info.exists() else None
    description = f"{platform.machine()} {flags[0] if flags else platform.processor()}"
    return hashlib.sha256(description.encode()).hexdigest()[:8]


def _is_private(status: os.stat_result) -> bool:
    """Return whether only this user can write to a file or folder. A link is never private."""
    if stat.S_ISLNK(status.st_mode):
        return False
    if os.name != "posix":
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & _WRITABLE_BY_OTHERS


def folder() -> Path | None:
    """Return the folder for this JAX and processor, or None if the cache is off or not private."""
    if not jax.config.values["jax_enable_compilation_cache"]:
        return None
    try:
        path = _root() / f"jax-{jax.__version__}-{_processor_id()}"
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        path.mkdir(0o700, exist_ok=True)
        return path if _is_private(path.lstat()) else None
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder
        return None


def _checksum(path: Path, content: bytes) -> bytes:
    """Hash the content with the names of its folder (JAX and processor) and its file (the key)."""
    return hashlib.sha256(f"{path.parent.name}/{path.name}\0".encode() + content).digest()


def read(key: str) -> bytes | None:
    """Return an entry's content, or None if the entry is absent, damaged or not private."""
    if (cache_folder := folder()) is None:
        return None
    path = cache_folder / key
    try:
        with path.open("rb") as file:
            # Check the open file too: the folder may have been swapped since it was checked.
            if not _is_private(os.fstat(file.fileno())):
                return None
            checksum, content = file.read(_CHECKSUM_BYTES), file.read()
    except OSError:
        return None
    if checksum != _checksum(path, content):
        return None
    with suppress(OSError):
        os.utime(path)  # marks the entry as recently used
    return content


def write(key: str, content: bytes) -> None:
    """Replace an entry atomically, or do nothing if that fails.

    There is no `fsync`, because the checksum catches a file that a power cut left incomplete.
    """
    size_bytes = _CHECKSUM_BYTES + len(content)
    if (cache_folder := folder()) is None or size_bytes > MAX_BYTES:
        return
    path = cache_folder / key
    with suppress(OSError):
        _make_room(cache_folder.parent, size_bytes)
        handle, temporary = tempfile.mkstemp(".partial", dir=cache_folder)
        try:
            with open(handle, "wb") as file:
                file.write(_checksum(path, content) + content)
            os.replace(temporary, path)
        finally:
            Path(temporary).unlink(missing_ok=True)


class _Entry(NamedTuple):
    last_used: float
    size_bytes: int
    path: Path


def _entries(root: Path) -> list[_Entry]:
    """List the entries of every version of JAX and every processor, least recently used first."""
    entries = []
    for cache_folder in root.glob("jax-*"):
        with suppress(OSError):
            for path in cache_folder.iterdir() if _is_private(cache_folder.lstat()) else ():
                with suppress(OSError):  # another process may be deleting entries too
                    if stat.S_ISREG((status := path.lstat()).st_mode):
                        entries.append(_Entry(status.st_mtime, status.st_size, path))
    return sorted(entries)


def _make_room(root: Path, size_bytes: int) -> None:
    """Delete the least recently used entries until a new one fits under `MAX_BYTES`."""
    with _counting:
        if root not in _used_bytes or _used_bytes[root] + size_bytes > MAX_BYTES:
            entries = _entries(root)
            _used_bytes[root] = sum(entry.size_bytes for entry in entries)
            # Free a tenth more than is needed, so that a full cache isn't counted at every write.
            is_full = _used_bytes[root] + size_bytes > MAX_BYTES
            target_bytes = 0.9 * MAX_BYTES if is_full else MAX_BYTES
            for entry in entries:
                if _used_bytes[root] + size_bytes <= target_bytes:
                    break
                with suppress(OSError):
                    entry.path.unlink(missing_ok=True)
                    _used_bytes[root] -= entry.size_bytes
        _used_bytes[root] += size_bytes
