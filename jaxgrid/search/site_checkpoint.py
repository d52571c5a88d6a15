"""The progress of a search over `[sites]`: the designs that are found, and the running searches."""

import json
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .checkpoint import Checkpoint
from .engine import Snapshot
from .side_by_side import SideBySide


class Found(NamedTuple):
    """The design with which one round of a site's search has ended."""

    design: dict[str, float]
    met_limits: bool
    still_improving: bool


def _as_array(value: object) -> np.ndarray:
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


class SiteProgress:
    """Stores the progress in a checkpoint, if there is one, and stops the search after Ctrl-C.

    No metric is stored, so those of a resumed search all come from one version of the model. A job
    is the searches of one turn in one round, and is named by that round and those sites.

    Attributes:
        found: The designs of the jobs that have ended, by round and then by the site's name.
        earlier_seconds: The time that the search took before it was resumed.
    """

    def __init__(
        self, checkpoint: Checkpoint | None = None, interrupted: Callable[[], bool] = lambda: False
    ) -> None:
        self._checkpoint, self._interrupted = checkpoint, interrupted
        self.found: dict[str, dict[str, Found]] = {}
        self.earlier_seconds, self._started_s = 0.0, time.monotonic()
        self._stored_job: object = None
        self._found_as_array = _as_array({})

    def restore(self, same_code: bool) -> None:
        """Read the checkpoint. Under other code, the running job's scores are of no use."""
        assert self._checkpoint is not None
        header, arrays = self._checkpoint.read()
        self._found_as_array, self.earlier_seconds = arrays["state['found']"], header["seconds"]
        for round_number, by_name in json.loads(self._found_as_array.tobytes()).items():
            self.found[round_number] = {name: Found(*entry) for name, entry in by_name.items()}
        if same_code and "state['job']" in arrays:
            self._stored_job = json.loads(arrays["state['job']"].tobytes())

    def resume(self, job: list[object], searches: SideBySide) -> tuple[int, np.ndarray]:
        """Give `searches` their stored state, if they are the checkpoint's running job.

        Returns:
            The number of generations that are done, and the array that `advance` was last given.
        """
        earlier = np.full_like(searches.best_objective, np.nan)
        if self._checkpoint is None or job != self._stored_job:
            return 0, earlier
        snapshot = self._checkpoint.restore({"searches": searches.state, "earlier": earlier})
        searches.state = snapshot.state["searches"]
        return snapshot.generation, np.asarray(snapshot.state["earlier"])

    def advance(
        self, job: list[object], searches: SideBySide, generation: int, earlier: np.ndarray
    ) -> None:
        """Note that a generation is done. `earlier` has a number for each search."""
        state = {"job": _as_array(job), "searches": searches.state, "earlier": earlier}
        self._save(state, generation)

    def end_job(self) -> None:
        """Note that `found` has grown."""
        self._found_as_array = _as_array(self.found)
        self._save({}, 0)

    def _save(self, state: dict[str, object], generation: int) -> None:
        if self._checkpoint is None:
            return
        seconds = self.earlier_seconds + time.monotonic() - self._started_s
        snapshot = Snapshot(state | {"found": self._found_as_array}, generation, seconds, [])
        self._checkpoint.save(snapshot, at_once := self._interrupted())
        if at_once:
            folder = self._checkpoint.path.parent
            raise KeyboardInterrupt(f"the search so far is in {folder}; --resume goes on")
