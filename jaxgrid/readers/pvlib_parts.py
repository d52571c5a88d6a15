"""pvlib's modules one at a time. Its package imports all of them, and much of SciPy with those,
which takes longer than reading a scenario.

These are private copies, so `import pvlib` elsewhere in the process is as it always was.
"""

import builtins
import os
import pkgutil
from functools import cache
from importlib import import_module
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

# Of these our modules take only functions, for work that we don't ask of them.
_POSTPONED = ("pvlib", "requests", "scipy.interpolate", "scipy.optimize")


def pvlib_folder() -> Path:
    package = find_spec("pvlib")
    assert package is not None and package.origin is not None
    return Path(package.origin).parent


def _file(name: str) -> Path | None:
    package, *rest = name.split(".")
    if package != "pvlib" or not rest:
        return None
    path = pvlib_folder().joinpath(*rest).with_suffix(".py")
    return path if path.is_file() else None


class _Postponed:
    """A package or a function by its dotted name, imported when it is called."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, name: str) -> Any:
        return _found(f"{self._name}.{name}")

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return pkgutil.resolve_name(self._name)(*arguments, **named)


def _import(name: str, scope: Any = None, _: Any = None, names: Any = (), level: int = 0) -> Any:
    if level or not any(f"{name}.".startswith(f"{package}.") for package in _POSTPONED):
        return builtins.__import__(name, scope, None, names, level)
    return _found(name if names else name.partition(".")[0])


@cache
def _found(name: str) -> Any:
    if (path := _file(name)) is None:
        return _Postponed(name)
    spec = spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = module_from_spec(spec)
    vars(module)["__builtins__"] = vars(builtins) | {"__import__": _import}
    spec.loader.exec_module(module)
    return module


def pvlib_part(name: str) -> Any:
    """The module `pvlib.<name>`."""
    if "PVLIB_USE_NUMBA" not in os.environ and _file(f"pvlib.{name}"):  # numba makes it reload
        try:
            return _found(f"pvlib.{name}")
        except Exception:  # another version may need more at once
            pass
    return import_module(f"pvlib.{name}")
