"""The cache on disk, which lets a second run of a study skip tracing and compilation.

The cache holds compiled code (`executables.py`), and short notes such as the result of a device's
self-check. `keys.py` names the entries, and `store.py` keeps the files. Losing an entry costs only
time.
"""

from .executables import CachedJit, before_compiling, cache_compiled_code, cached_jit
from .keys import key_of
from .store import folder, read, write

__all__ = [
    "CachedJit",
    "before_compiling",
    "cache_compiled_code",
    "cached_jit",
    "folder",
    "read_note",
    "write_note",
]


def read_note(identity: object) -> bytes | None:
    """Return the note on `identity`, if the same software wrote one on the same devices."""
    key = key_of("note", identity)
    return read(key) if key else None


def write_note(identity: object, content: bytes) -> None:
    """Store a note for later runs. `key_of` says what `identity` may consist of."""
    if key := key_of("note", identity):
        write(key, content)
