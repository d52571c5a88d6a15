"""Bytes by key, in a folder that only this user can write to: whole and undamaged, or absent."""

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

import jax

MOST_BYTES = 500_000_000
_SEAL_BYTES = 32
_counting = threading.Lock()
_used: dict[Path, int] = {}  # bytes by root: the last count, and what this process has added


def _root() -> Path:
    named = jax.config.values["jax_compilation_cache_dir"]
    if named and "://" not in named:
        # Others may share a named folder, so each user has their own inside it.
        return Path(named, f"jaxgrid-{os.geteuid()}" if os.name == "posix" else "jaxgrid")
    if own := os.environ.get("XDG_CACHE_HOME"):
        return Path(own, "jaxgrid")
    usual = {"darwin": "~/Library/Caches", "win32": os.environ.get("LOCALAPPDATA", "~")}
    return Path(usual.get(sys.platform, "~/.cache"), "jaxgrid").expanduser()


@cache
def _processor() -> str:
    """Code is compiled for one processor, and hosts may share a home folder."""
    info = Path("/proc/cpuinfo")
    flags = re.search(r"(?m)^(flags|Features).*", info.read_text()) if info.exists() else None
    told = f"{platform.machine()} {flags[0] if flags else platform.processor()}"
    return hashlib.sha256(told.encode()).hexdigest()[:8]


def _private(status: os.stat_result) -> bool:
    """Loading an entry runs its code, so nobody else may have had a hand in it."""
    if stat.S_ISLNK(status.st_mode):
        return False
    return os.name != "posix" or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)


def folder() -> Path | None:
    """For this JAX and processor. None if the cache is off, or has no private place."""
    if not jax.config.values["jax_enable_compilation_cache"]:
        return None
    try:
        own = _root() / f"jax-{jax.__version__}-{_processor()}"
        own.parent.mkdir(0o700, parents=True, exist_ok=True)
        own.mkdir(0o700, exist_ok=True)
        return own if _private(own.lstat()) else None
    except (OSError, RuntimeError):  # the second if there is no home folder
        return None


def _seal(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + b"\0" + content).digest()


def read(key: str) -> bytes | None:
    if (own := folder()) is None:
        return None
    try:
        with (own / key).open("rb") as file:
            if not _private(os.fstat(file.fileno())):  # the folder may have been swapped since
                return None
            seal, content = file.read(_SEAL_BYTES), file.read()
    except OSError:
        return None
    if seal != _seal(key, content):
        return None
    with suppress(OSError):
        os.utime(own / key)  # what has lain unused for longest goes first
    return content


def write(key: str, content: bytes) -> None:
    """Replaces the entry at once or not at all. The seal stands in for an `fsync`."""
    if (own := folder()) is None or (size := _SEAL_BYTES + len(content)) > MOST_BYTES:
        return
    with suppress(OSError):
        _make_room(own.parent, size)
        handle, partial = tempfile.mkstemp(".partial", dir=own)
        try:
            with open(handle, "wb") as file:
                file.write(_seal(key, content) + content)
            os.replace(partial, own / key)
        finally:
            Path(partial).unlink(missing_ok=True)


def _entries(root: Path) -> list[tuple[float, int, Path]]:
    """Of every version of JAX and every processor, the oldest first."""
    found = []
    for own in root.glob("jax-*"):
        with suppress(OSError):
            for path in own.iterdir() if _private(own.lstat()) else ():
                with suppress(OSError):  # another process may be clearing up too
                    if stat.S_ISREG((status := path.lstat()).st_mode):
                        found.append((status.st_mtime, status.st_size, path))
    return sorted(found)


def _make_room(root: Path, size: int) -> None:
    with _counting:
        if root not in _used or _used[root] + size > MOST_BYTES:
            entries = _entries(root)
            _used[root] = sum(own for _, own, _ in entries)
            # A tenth more than is needed, so that a full cache isn't counted at every write.
            goal = 0.9 * MOST_BYTES if _used[root] + size > MOST_BYTES else MOST_BYTES
            for _, own, path in entries:
                if _used[root] + size <= goal:
                    break
                with suppress(OSError):
                    path.unlink(missing_ok=True)
                    _used[root] -= own
        _used[root] += size
