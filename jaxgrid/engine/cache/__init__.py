"""What is kept between runs. Losing any of it costs only time."""

from .code import before_compiling, cache_compiled_code, kept
from .keys import key_of
from .store import folder, read, write

__all__ = ["before_compiling", "cache_compiled_code", "folder", "kept", "recall", "remember"]


def recall(identity: object) -> bytes | None:
    """What `remember` was given, under the same source, versions, settings and devices."""
    key = key_of("note", identity)
    return read(key) if key else None


def remember(identity: object, content: bytes) -> None:
    if key := key_of("note", identity):
        write(key, content)
