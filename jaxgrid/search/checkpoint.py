"""`checkpoint.npz`: a search in progress, as plain arrays and JSON. The file holds no pickles."""

import json
import time
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import Array

from ..errors import InputError, InputWarning, Notice
from ..kernels.loop.types import PyTree
from ..results import output
from ..results.folder import CHECKPOINT, check_format
from ..results.run_record import restored_warnings, warning_parts
from .engine import Snapshot
from .history import Milestone, Rounds

FORMAT = 1
_INTERVAL_S = 2.0  # the least time between two checkpoints
_MOST_TIME_SHARE = 0.05  # the largest share of the time that writing may take


def _is_random_key(leaf: Array) -> bool:
    return jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _storable(leaf: Array) -> Array:
    """Return an array that NumPy can store. A random key becomes its raw bits."""
    return jax.random.key_data(leaf) if _is_random_key(leaf) else leaf


def _arrays_by_name(state: PyTree) -> dict[str, Array]:
    """Name each array of an algorithm's state by its fields, as in "state.parents.x"."""
    return {
        f"state{jax.tree_util.keystr(path)}": leaf
        for path, leaf in jax.tree.leaves_with_path(state)
    }


def _milestones_to_arrays(milestones: list[Milestone], prefix: str = "") -> dict[str, np.ndarray]:
    fronts = {f"{prefix}front {row}": point.front for row, point in enumerate(milestones)}
    rows = [(point.generation, point.seconds, point.violation) for point in milestones]
    return fronts | {f"{prefix}milestones": np.array(rows)}


def _milestones_from_arrays(arrays: Mapping[str, np.ndarray], prefix: str = "") -> list[Milestone]:
    rows = arrays[f"{prefix}milestones"].tolist()
    return [
        Milestone(int(generation), seconds, arrays[f"{prefix}front {row}"], violation)
        for row, (generation, seconds, violation) in enumerate(rows)
    ]


class Checkpoint:
    """The checkpoint file in a search's folder.

    Args:
        folder: The search's folder.
        identity: All that the search depends on. It is stored, so that resuming can compare it.
    """

    def __init__(self, folder: Path, identity: Mapping[str, object]) -> None:
        self.path, self._identity = folder / CHECKPOINT, identity
        self._due_s = time.monotonic() + _INTERVAL_S
        self._write_has_failed = False
        self.notices: list[Notice] = []  # stored too, so that they outlast an interruption

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"{self.path} can't be resumed ({reason}); start afresh with --force")

    def read(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return the file's JSON header, and its arrays by name."""
        try:
            with np.load(self.path, allow_pickle=False) as stored:
                arrays = dict(stored)
            header = json.loads(arrays.pop("about").item())
            stored_format = header["format"]
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
            raise self._refusal(f"it is damaged: {error}") from None
        check_format(self.path, stored_format, FORMAT)
        return header, arrays

    def earlier_rounds(self) -> Rounds:
        """Return the milestones of the rounds that had ended when the file was written."""
        header, arrays = self.read()
        count = header.get("earlier_rounds", 0)
        return tuple(_milestones_from_arrays(arrays, f"round {number} ") for number in range(count))

    def restore(self, new_state: PyTree) -> Snapshot:
        """Read the stored search. `new_state`, from a new search, gives the state's structure."""
        header, arrays = self.read()
        stored_notices = restored_warnings(header.get("notes", []), header.get("note_parts", []))
        self.notices = list(dict.fromkeys(stored_notices + self.notices))
        leaves = []
        for name, new_leaf in _arrays_by_name(new_state).items():
            stored, expected = arrays.get(name), _storable(new_leaf)
            if stored is None or stored.shape != expected.shape or stored.dtype != expected.dtype:
                raise self._refusal(f"its {name} doesn't fit the algorithm")
            leaf = jax.device_put(stored)
            leaves.append(jax.random.wrap_key_data(leaf) if _is_random_key(new_leaf) else leaf)
        state = jax.tree.unflatten(jax.tree.structure(new_state), leaves)
        milestones = _milestones_from_arrays(arrays)
        return Snapshot(state, header["generation"], header["seconds"], milestones)

    def save(self, snapshot: Snapshot, at_once: bool = False) -> None:
        """Write the snapshot if a checkpoint is due, or in any case if `at_once`.

        If the disk is full, the last checkpoint stays, and the search goes on with a warning.
        """
        started_s = time.monotonic()
        if not at_once and started_s < self._due_s:
            return
        try:
            self._write(snapshot)
        except output.WriteError as error:
            if not self._write_has_failed:
                self.notices.append(Notice(f"{error}; the search went on without that checkpoint"))
                warnings.warn(self.notices[-1], InputWarning, stacklevel=2)
            self._write_has_failed = True
        ended_s = time.monotonic()
        self._due_s = ended_s + max(_INTERVAL_S, (ended_s - started_s) / _MOST_TIME_SHARE)

    def _write(self, snapshot: Snapshot) -> None:
        header = {
            "format": FORMAT,
            "generation": snapshot.generation,
            "seconds": snapshot.seconds,
            "earlier_rounds": len(snapshot.earlier_rounds),
            "notes": self.notices,
            "note_parts": warning_parts(self.notices),
            **self._identity,
        }
        # NumPy's stubs would take an array of a narrower type for the argument `allow_pickle`.
        arrays: dict[str, Any] = {
            name: _storable(leaf) for name, leaf in _arrays_by_name(snapshot.state).items()
        }
        arrays |= _milestones_to_arrays(snapshot.milestones)
        for number, milestones in enumerate(snapshot.earlier_rounds):
            arrays |= _milestones_to_arrays(milestones, f"round {number} ")

        def write(path: Path) -> None:
            with path.open("wb") as file:
                np.savez(file, about=json.dumps(header), **arrays)

        output.write_whole(self.path, write)
