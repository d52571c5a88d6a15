"""Names for the cache's entries, which are the same in every process.

A key is a hash of what the caller states, and of everything else that compiled code depends on:
jaxgrid's source, the versions of Python and the libraries, JAX's settings, and the devices.
"""

import dataclasses
import enum
import hashlib
import os
import sys
import time
from collections.abc import Hashable
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from .. import _IMPORTED, devices

# The libraries whose Python code runs while a function is traced.
_LIBRARIES = ("jax", "jaxlib", "numpy", "diffrax", "equinox", "lineax", "optimistix", "evosax",
              "flax", "optax")  # fmt: skip
# The packages whose versions are in every key. A class from elsewhere could change unnoticed.
_VERSIONED_PACKAGES = {"builtins", "collections", "jaxgrid", *_LIBRARIES}
# Parts of JAX add settings when tracing imports them, which a run from the cache never does.
# So the key has those settings only as far as environment variables set them.
_JAX_SETTINGS = tuple(jax.config.values)
# A setting whose name contains one of these does not change compiled code.
_IRRELEVANT_SETTINGS = ("CACHE", "JAX_PLATFORM", "JAX_LOG", "JAX_TRACEBACK")
_PACKAGE = Path(__file__).parents[1]


class _NoKeyError(Exception):
    """A value has no description that tells it apart from every other value."""


def _class_name(cls: type) -> str:
    is_local_class = "<" in cls.__qualname__
    if is_local_class or cls.__module__.partition(".")[0] not in _VERSIONED_PACKAGES:
        raise _NoKeyError
    return f"{cls.__module__}.{cls.__qualname__}"


def _describe(value: object) -> str:
    """Return a text that is the same in every process, and differs for different values."""
    cls = type(value)
    if value is None or cls in (bool, int, float, str, bytes):
        return repr(value)
    if isinstance(value, np.number | np.bool_):
        return f"{value.dtype}:{value.tobytes().hex()}"
    if isinstance(value, np.dtype):
        return repr(value)
    if isinstance(value, type):
        return _class_name(value)
    if isinstance(value, enum.Enum):
        return f"{_class_name(cls)}.{value.name}"
    if isinstance(value, jax.Device):
        return f"<{value.platform} {value.id} of {value.process_index}: {value.device_kind}>"
    if isinstance(value, PyTreeDef):
        return _describe_structure(value)
    if isinstance(value, tuple) and (cls is tuple or hasattr(value, "_fields")):
        members = list(value)
    elif dataclasses.is_dataclass(cls) and isinstance(value, Hashable):
        members = [getattr(value, field.name) for field in dataclasses.fields(cls)]
    else:
        raise _NoKeyError
    return f"{_class_name(cls)}({','.join(map(_describe, members))})"


def _describe_structure(structure: PyTreeDef) -> str:
    if (node := structure.node_data()) is None:
        return "*"  # a leaf
    cls, static_data = node
    if isinstance(static_data, list):  # the keys of a dict
        static_data = tuple(static_data)
    static_text = "" if issubclass(cls, tuple) else _describe(static_data)
    return f"{_class_name(cls)}[{static_text}]{_describe(tuple(structure.children()))}"


def _source_files() -> list[Path]:
    # In a checkout, two of the packages lie beside this one.
    beside = (name for name in ("kernels", "algorithms") if not (_PACKAGE / name).is_dir())
    folders = _PACKAGE, *(_PACKAGE.parent / name for name in beside)
    return [path for folder in folders for path in sorted(folder.rglob("*.py"))]


def source_is_as_imported() -> bool:
    """Return whether jaxgrid's files are unchanged since this process imported them.

    After an edit or an upgrade, the process runs other code than the files that a key describes.
    """
    try:
        statuses = [path.stat() for path in _source_files()]
    except OSError:
        return False
    now = time.time()
    changed_at = (when for status in statuses for when in (status.st_mtime, status.st_ctime))
    return not any(_IMPORTED < when <= now for when in changed_at)


def _version(library: str) -> str | None:
    try:
        return version(library)
    except PackageNotFoundError:
        return None


@cache
def _describe_software() -> str:
    files, digest = _source_files(), hashlib.sha256()
    for path in files:
        content = path.read_bytes()
        digest.update(f"{path.relative_to(_PACKAGE.parent)} {len(content)} ".encode() + content)
    if not files or not source_is_as_imported():
        raise _NoKeyError
    return repr((digest.hexdigest(), sys.version, jax.__version__, *map(_version, _LIBRARIES)))


def _describe_settings() -> str:
    current = jax.config.values
    settings = {name: current[name] for name in _JAX_SETTINGS}
    for name, value in os.environ.items():
        if name.startswith(("JAX", "XLA_", "LIBTPU_")):
            settings[name] = value
    relevant = sorted(
        (name, repr(value))
        for name, value in settings.items()
        if not any(word in name.upper() for word in _IRRELEVANT_SETTINGS)
    )
    return repr(relevant)


def _describe_devices() -> str:
    local_devices = devices.local()
    platform_version = local_devices[0].client.platform_version
    return _describe((local_devices, platform_version, jax.device_count(), devices.workers()))


def key_of(purpose: str, identity: object, *more: object) -> str | None:
    """Return the file name of a cache entry, or None if there can be no reliable one.

    Args:
        purpose: a word with which the name begins.
        identity: what the entry depends on. It may consist of numbers, strings, enums, devices and
            pytree structures, and of tuples, named tuples and frozen dataclasses of those. None, or
            anything else, has no key.
        more: further values of the same types.
    """
    if identity is None:
        return None
    try:
        parts = (
            _describe((identity, *more)),
            _describe_software(),
            _describe_settings(),
            _describe_devices(),
        )
    except (_NoKeyError, OSError):
        return None
    return f"{purpose}-{hashlib.sha256(' '.join(parts).encode()).hexdigest()[:40]}"
