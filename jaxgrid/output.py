"""Writing results so that nothing is lost: whole files or none, and no overwriting unasked."""

import json
import math
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .errors import InputError

Folder = str | os.PathLike[str]


def check_writable(paths: Iterable[Path], force: bool) -> None:
    """Refuse now, before the work is done, what could not or should not be written after it."""
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file")
        if not force and path.exists() and path.stat().st_size:
            raise InputError(
                f"{path} already exists; choose another place, "
                "or overwrite it with --force (force=True in Python)"
            )
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"can't write {path}: {folder} is not a folder open to writing")


def write_whole(path: Path, write: Callable[[Path], Any]) -> None:
    """Let `write` fill a temporary file, which takes the place of `path` once it is complete."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            write(partial)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"can't write {path}: {error.strerror or error}") from None


def write_text(path: Path, text: str) -> None:
    write_whole(path, lambda partial: partial.write_text(text, "utf-8"))


def write_csv(path: Path, table: pd.DataFrame) -> None:
    write_whole(path, lambda partial: table.to_csv(partial, index=False))


def write_figure(path: Path, figure: Any) -> None:
    write_whole(path, lambda partial: figure.savefig(partial, format="png", dpi=130))


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return _plain(value.item())
    if hasattr(value, "__array__"):
        return _plain(np.asarray(value).tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    """Strict JSON: an infinity is null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)
