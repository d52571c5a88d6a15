"""Several processes on one study: the first searches and writes, and all of them simulate.

A collective waits for ever for a process that has frozen. So one thread makes them all, and meets
the other processes' threads several times a second, whatever the rest of its process is doing.
Silence then means a loss, and not a long compilation.
"""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import numpy as np

from ..errors import InputError, LostError
from . import devices
from .collectives import Group

_BEAT_S = 0.1
Message = dict[str, Any]


class _Meeting(NamedTuple):
    message: Message
    then: Callable[[list[Message]], Any]  # of all messages, on the thread of the collectives
    outcome: Future[Any]


class _EndedError(Exception):
    """The first process has ended, with this exit code."""


class Hosts:
    """Make it once the processes have joined."""

    def __init__(self, patience_s: float) -> None:
        self.rank, self.count = jax.process_index(), jax.process_count()
        # Messages stay on the CPU: a GPU that waits in a collective can't simulate.
        self._control, self._data = Group("cpu"), Group(devices.platform())
        self._patience_s, self._lock = patience_s, threading.Lock()
        self._meetings: queue.SimpleQueue[_Meeting] = queue.SimpleQueue()
        self._beats, self._broken = 0, False
        threading.Thread(target=self._attend, daemon=True).start()
        self._meet({})

    def _attend(self) -> None:
        meeting = None
        try:
            self._control.connect()
            while True:
                with suppress(queue.Empty):
                    meeting = meeting or self._meetings.get(timeout=_BEAT_S)
                messages = self._control.messages(meeting and meeting.message, bool(meeting))
                self._beats += 1
                if meeting and messages:
                    if "exit" in messages[0]:
                        return meeting.outcome.set_exception(_EndedError(messages[0]["exit"]))
                    meeting.outcome.set_result(meeting.then(messages))
                    meeting = None
        except (jax.errors.JaxRuntimeError, ValueError):  # a connection has closed
            self._broken = True

    def _meet(self, message: Message, then: Callable[[list[Message]], Any] = list) -> Any:
        """`then` of every process's message, once each has one."""
        self._meetings.put(meeting := _Meeting(message, then, Future()))
        silent_s, seen = 0.0, self._beats
        while not wait([meeting.outcome], _BEAT_S).done:
            silent_s, seen = (silent_s + _BEAT_S) * (seen == self._beats), self._beats
            if self._broken or silent_s > self._patience_s:
                self._broken = True
                who = f"process {1 - self.rank}" if self.count == 2 else "another process"
                raise LostError(
                    f"{who} was lost: it has stopped answering. A search goes on with --resume"
                )
        return meeting.outcome.result()

    def greet(self, differences: Callable[[Message], str]) -> None:
        """On the first process: make sure that all have read the same study."""
        for rank, theirs in enumerate(self._meet({})[1:], 1):
            if "error" in theirs:
                raise InputError(f"process {rank}: {theirs['error']}")
            if changed := differences(theirs):
                raise InputError(f"process {rank} has other inputs: {changed}; give all the same")

    def spread(
        self,
        about: Message,
        shared: np.ndarray,
        varied: np.ndarray,
        run: Callable[[np.ndarray], np.ndarray],
    ) -> np.ndarray:
        """On the first process: `run` its own share of the designs, while the others run theirs."""
        rows, designs = varied.shape
        padded = np.pad(varied, ((0, 0), (0, -designs % self.count)), "edge")
        shares = padded.reshape(rows, self.count, -1).swapaxes(0, 1)
        ask = about | {"shared": shared.tolist(), "shape": shares.shape, "type": varied.dtype.name}
        with self._lock:
            own = self._meet(ask, lambda _: self._data.dealt(shares))
            return np.hstack(list(self._gathered(run(own))))[:, :designs]

    def _gathered(self, found: np.ndarray) -> np.ndarray:
        return self._meet({}, lambda _: self._data.gathered(found))

    def _asked(self, messages: list[Message]) -> tuple[Message, np.ndarray, np.ndarray]:
        ask = messages[0]
        share = self._data.dealt(np.zeros(ask["shape"], ask["type"]))
        return ask, np.array(ask["shared"], ask["type"]), share

    def serve(self, load: Callable[[], tuple[Message, Callable[..., np.ndarray]]]) -> int:
        """On any other: answer until the first ends, and give its exit code.

        `load` gives the study's identity, and the function that answers.
        """
        try:
            identity, answer = load()
        except InputError as error:
            identity = {"error": str(error)}
        try:
            self._meet(identity)
            while True:
                asked = self._meet({}, self._asked)
                self._gathered(answer(*asked))
        except _EndedError as ending:
            return ending.args[0]

    def end(self, code: int) -> None:
        """The first process sends its exit code, and outlasts the others as it is their server."""
        if self.rank == 0:
            with suppress(LostError, _EndedError):
                self._meet({"exit": code})
            time.sleep(0.5)
