"""Find a scenario, and read it as nested dicts."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .. import examples
from ..errors import InputError, unknown
from ..scenario.loading import TOO_DEEP, copy_tree
from .files import Files
from .pvlib_parts import pvlib_folder

Source = str | os.PathLike[str] | Mapping[str, Any]


def locate(name: str) -> tuple[Path, dict[str, Path]]:
    """An example's scenario file, and all its files by name, wherever they lie."""
    folder = Path(examples.__file__).parent / name
    files = {path.name: path for path in sorted(folder.iterdir()) if path.is_file()}
    files |= {file: pvlib_folder() / "data" / file for file in examples.EXAMPLES[name].from_pvlib}
    return folder / f"{name}.toml", files


def source_name(source: Source) -> str:
    if isinstance(source, Mapping):
        return "scenario"
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a path, an example's name or a dict, not {source!r}")
    return os.fspath(source)


def read_scenario(source: Source) -> tuple[dict[str, Any], Files]:
    """The scenario as nested dicts of our own, and the files that it can name."""
    if isinstance(source, Mapping):
        return copy_tree(source), Files(Path.cwd())
    path = Path(source)
    try:
        is_file = path.is_file()
    except OSError as error:
        raise InputError(f"can't read it: {error.strerror}") from None
    if not is_file and str(source) in examples.EXAMPLES:
        path, borrowed = locate(str(source))
        files = Files(path.parent, borrowed)
    elif path.is_dir():
        raise InputError("this is a folder; name the scenario's .toml file")
    elif not path.exists():
        raise InputError(f"no such file, and {unknown('example', str(source), examples.EXAMPLES)}")
    else:
        files = Files(path.parent)
    text, files.scenario_file = files.text(path.name), path.name
    if text.guessed:
        files.warn(f"{path.name} is not UTF-8, and is read as Windows-1252; save it as UTF-8")
    try:
        tree = tomllib.loads(text.content)
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except ValueError as error:
        hint = "; write a file's path with / between folders" * ("\\" in text.content)
        raise InputError(f"broken TOML: {error}{hint}") from None
    return copy_tree(tree), files
