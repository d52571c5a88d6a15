"""`checkpoint.npz`: a search in progress, as plain arrays and JSON. It holds no pickles."""

import json
import time
import warnings
import zipfile
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ..errors import InputError, InputWarning
from ..results import output
from ..results.folder import CHECKPOINT, check_format
from .engine import Progress
from .history import Milestone, Rounds

FORMAT = 1
_EVERY_S = 2.0
_MOST_SHARE = 0.05  # of the time, for writing


def _is_key(leaf: Any) -> bool:
    return jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _named(state: Any) -> dict[str, Any]:
    return {
        f"state{jax.tree_util.keystr(path)}": leaf
        for path, leaf in jax.tree.leaves_with_path(state)
    }


def _milestone_arrays(milestones: list[Milestone], prefix: str = "") -> dict[str, np.ndarray]:
    fronts = {f"{prefix}front {place}": point.front for place, point in enumerate(milestones)}
    rows = [(point.generation, point.seconds, point.violation) for point in milestones]
    return fronts | {f"{prefix}milestones": np.array(rows)}


def _milestones(arrays: dict[str, np.ndarray], prefix: str = "") -> list[Milestone]:
    rows = arrays[f"{prefix}milestones"].tolist()
    return [
        Milestone(int(generation), seconds, arrays[f"{prefix}front {place}"], violation)
        for place, (generation, seconds, violation) in enumerate(rows)
    ]


class Checkpoint:
    def __init__(self, folder: Path, identity: dict[str, Any]) -> None:
        self.path, self._identity = folder / CHECKPOINT, identity
        self._due_s = time.monotonic() + _EVERY_S
        self._failed = False
        self.notes: list[str] = []  # warnings, which must outlast the next interruption too

    def _damaged(self, why: object) -> InputError:
        return InputError(f"{self.path} can't be resumed ({why}); start afresh with --force")

    def read(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        try:
            with np.load(self.path, allow_pickle=False) as stored:
                arrays = dict(stored)
            about = json.loads(arrays.pop("about").item())
            stated = about["format"]
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
            raise self._damaged(f"it is damaged: {error}") from None
        check_format(self.path, stated, FORMAT)
        return about, arrays

    def earlier_rounds(self) -> Rounds:
        """The rounds that had ended when it was written."""
        about, arrays = self.read()
        count = about.get("earlier_rounds", 0)
        return tuple(_milestones(arrays, f"round {number} ") for number in range(count))

    def restored(self, first: Progress) -> Progress:
        """`first` is that of a new search, and gives the state its structure."""
        about, arrays = self.read()
        self.notes, leaves = list(dict.fromkeys(about.get("notes", []) + self.notes)), []
        for name, like in _named(first.state).items():
            plain = jax.random.key_data(like) if _is_key(like) else like
            if name not in arrays or (arrays[name].shape, arrays[name].dtype) != (
                plain.shape,
                plain.dtype,
            ):
                raise self._damaged(f"its {name} doesn't fit the algorithm")
            leaf = jax.device_put(arrays[name])
            leaves.append(jax.random.wrap_key_data(leaf) if _is_key(like) else leaf)
        state = jax.tree.unflatten(jax.tree.structure(first.state), leaves)
        return Progress(state, about["generation"], about["seconds"], _milestones(arrays))

    def keep(self, now: Progress, at_once: bool = False) -> None:
        """Write one if it is due. On a full disk the last one stays, and the search goes on."""
        if not at_once and (time.monotonic() < self._due_s):
            return
        started = time.monotonic()
        about = {
            "format": FORMAT,
            "generation": now.generation,
            "seconds": now.seconds,
            "earlier_rounds": len(now.earlier_rounds),
            "notes": self.notes,
            **self._identity,
        }
        arrays: dict[str, Any] = {
            name: jax.random.key_data(leaf) if _is_key(leaf) else leaf
            for name, leaf in _named(now.state).items()
        }
        arrays |= _milestone_arrays(now.milestones)
        for number, milestones in enumerate(now.earlier_rounds):
            arrays |= _milestone_arrays(milestones, f"round {number} ")

        def write(path: Path) -> None:
            with path.open("wb") as file:
                np.savez(file, about=json.dumps(about), **arrays)

        try:
            output.write_whole(self.path, write)
        except output.WriteError as error:
            if not self._failed:
                self.notes.append(f"{error}; the search went on without that checkpoint")
                warnings.warn(self.notes[-1], InputWarning, stacklevel=2)
            self._failed = True
        now_s = time.monotonic()
        self._due_s = now_s + max(_EVERY_S, (now_s - started) / _MOST_SHARE)
