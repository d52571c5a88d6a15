"""Keys that mean the same in every process, and cover all that compiled code depends on."""

import dataclasses
import enum
import hashlib
import os
import sys
import time
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from ... import _IMPORTED
from .. import devices

# Those whose Python runs while a function is traced.
_LIBRARIES = ("jax", "jaxlib", "numpy", "diffrax", "equinox", "lineax", "optimistix", "evosax",
              "flax", "optax")  # fmt: skip
_KNOWN_CODE = {"builtins", "collections", "jaxgrid", *_LIBRARIES}
# Parts of JAX add settings when tracing imports them, which a run from the cache never does.
# Those count only as the environment sets them.
_SETTINGS = tuple(jax.config.values)
_IDLE = ("CACHE", "JAX_PLATFORM", "JAX_LOG", "JAX_TRACEBACK")  # settings that change no code
_PACKAGE = Path(__file__).parents[2]


class _UnknownError(Exception):
    """Something can't be put into words that tell it from everything else."""


def _name(kind: type) -> str:
    if kind.__module__.partition(".")[0] not in _KNOWN_CODE or "<" in kind.__qualname__:
        raise _UnknownError  # its code could change unseen
    return f"{kind.__module__}.{kind.__qualname__}"


def _words(value: object) -> str:
    kind = type(value)
    if value is None or kind in (bool, int, float, str, bytes):
        return repr(value)
    if isinstance(value, np.number | np.bool_):
        return f"{value.dtype}:{value.tobytes().hex()}"
    if isinstance(value, np.dtype):
        return repr(value)
    if isinstance(value, type):
        return _name(value)
    if isinstance(value, enum.Enum):
        return f"{_name(kind)}.{value.name}"
    if isinstance(value, jax.Device):
        return f"<{value.platform} {value.id} of {value.process_index}: {value.device_kind}>"
    if isinstance(value, PyTreeDef):
        if (node := value.node_data()) is None:
            return "*"
        static = tuple(node[1]) if isinstance(node[1], list) else node[1]  # a dict's keys
        own = "" if issubclass(node[0], tuple) else _words(static)
        return f"{_name(node[0])}[{own}]{_words(tuple(value.children()))}"
    if kind is tuple or (isinstance(value, tuple) and hasattr(value, "_fields")):
        parts = list(value)  # type: ignore[call-overload]
    elif dataclasses.is_dataclass(kind) and kind.__dataclass_params__.frozen:  # type: ignore[attr-defined]
        parts = [getattr(value, field.name) for field in dataclasses.fields(kind)]
    else:
        raise _UnknownError
    return f"{_name(kind)}({','.join(map(_words, parts))})"


def _source_files() -> list[Path]:
    # In a checkout, two of the packages lie beside this one.
    beside = (name for name in ("kernels", "algorithms") if not (_PACKAGE / name).is_dir())
    folders = _PACKAGE, *(_PACKAGE.parent / name for name in beside)
    return [path for own in folders for path in sorted(own.rglob("*.py"))]


def source_is_as_imported() -> bool:
    """After an edit or an upgrade, a running process holds other code than the files do."""
    try:
        states = [path.stat() for path in _source_files()]
    except OSError:
        return False
    now = time.time()
    return not any(_IMPORTED < t <= now for s in states for t in (s.st_mtime, s.st_ctime))


def _version(library: str) -> str | None:
    try:
        return version(library)
    except PackageNotFoundError:
        return None


@cache
def _software() -> str:
    files, digest = _source_files(), hashlib.sha256()
    for path in files:
        content = path.read_bytes()
        digest.update(f"{path.relative_to(_PACKAGE.parent)} {len(content)} ".encode() + content)
    if not files or not source_is_as_imported():
        raise _UnknownError
    return repr((digest.hexdigest(), sys.version, jax.__version__, *map(_version, _LIBRARIES)))


def _surroundings() -> str:
    values, own = jax.config.values, devices.local()
    settings = {name: values[name] for name in _SETTINGS}
    settings |= {k: v for k, v in os.environ.items() if k.startswith(("JAX", "XLA_", "LIBTPU_"))}
    telling = sorted(
        (name, repr(value))
        for name, value in settings.items()
        if not any(idle in name.upper() for idle in _IDLE)
    )
    machine = tuple(own), own[0].client.platform_version, jax.device_count(), devices.workers()
    return f"{telling} {_words(machine)}"


def key_of(purpose: str, identity: object, *more: object) -> str | None:
    """A file name, or None if `identity` is None or anything can't be described.

    What can: numbers, strings, devices, and tuples, NamedTuples and frozen dataclasses of those.
    """
    if identity is None:
        return None
    try:
        told = f"{_words((identity, *more))} {_software()} {_surroundings()}"
    except (_UnknownError, OSError):
        return None
    return f"{purpose}-{hashlib.sha256(told.encode()).hexdigest()[:40]}"
