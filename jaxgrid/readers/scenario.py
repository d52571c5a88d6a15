"""Find a scenario, and read it as nested dicts."""

import os
import tomllib
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .. import examples
from ..errors import InputError, unknown
from ..scenario.loading import TOO_DEEP, copy_tree
from .files import Files

Source = str | os.PathLike[str] | Mapping[str, Any]
"""A scenario as the user names it: a TOML file, the name of an example, or a dict."""


def _pvlib_data_folder() -> Path:
    """Find the data that pvlib ships, without the time that importing pvlib takes."""
    package = find_spec("pvlib")
    assert package is not None and package.origin is not None
    return Path(package.origin).parent / "data"


def locate_example(name: str) -> tuple[Path, dict[str, Path]]:
    """Return an example's scenario file, and the paths of all its files by name."""
    folder = Path(examples.__file__).parent / name
    paths = {path.name: path for path in sorted(folder.iterdir()) if path.is_file()}
    paths |= {file: _pvlib_data_folder() / file for file in examples.EXAMPLES[name].from_pvlib}
    return folder / f"{name}.toml", paths


def source_name(source: Source) -> str:
    """Return the name by which messages refer to a scenario."""
    if isinstance(source, Mapping):
        return "scenario"
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a path, an example's name or a dict, not {source!r}")
    return os.fspath(source)


def read_scenario(source: Source) -> tuple[dict[str, Any], Files]:
    """Return the scenario as new nested dicts, and the `Files` that opens the files it names."""
    if isinstance(source, Mapping):
        return copy_tree(source), Files(Path.cwd())
    path = Path(source)
    try:
        is_file = path.is_file()
    except OSError as error:
        raise InputError(f"can't read it: {error.strerror}") from None
    if not is_file and str(source) in examples.EXAMPLES:
        path, example_paths = locate_example(str(source))
        files = Files(path.parent, example_paths)
    elif path.is_dir():
        raise InputError("this is a folder; name the scenario's .toml file")
    elif not path.exists():
        raise InputError(f"no such file, and {unknown('example', str(source), examples.EXAMPLES)}")
    else:
        files = Files(path.parent)
    text = files.text(path.name)
    files.scenario_file = path.name
    if text.encoding_guessed:
        files.warn(f"{path.name} is not UTF-8, and is read as Windows-1252", "save it as UTF-8")
    try:
        tree = tomllib.loads(text.content)
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except ValueError as error:
        hint = "; write a file's path with / between folders" if "\\" in text.content else ""
        raise InputError(f"broken TOML: {error}{hint}") from None
    return copy_tree(tree), files
