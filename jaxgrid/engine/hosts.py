"""Several processes on one study. Process 0 searches and writes, and all processes simulate.

A collective operation waits for ever if another process has frozen. So one background thread makes
all of them, and exchanges a heartbeat with the other processes several times a second, whatever the
rest of its process is doing. Silence then means a lost process, and not a long compilation.
"""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import jax
import numpy as np

from .. import devices
from ..errors import InputError, ProcessLostError
from .collectives import Message, ProcessGroup

Result = TypeVar("Result")

_HEARTBEAT_S = 0.1


@dataclass
class _Exchange(Generic[Result]):
    """A request to the background thread: send a message, once every process has one to send."""

    message: Message
    on_messages: Callable[[list[Message]], Result]  # runs in that thread, so it may use collectives
    result: Future[Result] = field(default_factory=Future)


class _EndedError(Exception):
    """Process 0 has ended. The argument is its exit code."""


class Hosts:
    """This process's link to the others. Create it after `joining.join`.

    Process 0 calls `check_same_study`, then `spread` for each batch. The others call `serve`. All
    call `end`.

    Args:
        lost_after_s: the silence after which another process counts as lost.
    """

    def __init__(self, lost_after_s: float) -> None:
        self.rank, self.count = jax.process_index(), jax.process_count()
        # Messages stay on the CPU, because a GPU that waits in a collective can't simulate.
        self._control, self._data = ProcessGroup("cpu"), ProcessGroup(devices.platform())
        self._lost_after_s, self._one_batch_at_a_time = lost_after_s, threading.Lock()
        self._exchanges: queue.SimpleQueue[_Exchange[Any]] = queue.SimpleQueue()
        self._heartbeats, self._disconnected = 0, False
        threading.Thread(target=self._communicate, daemon=True).start()
        self._exchange({}, list)

    def _communicate(self) -> None:
        """Run the background thread. Each attempt at an exchange is also a heartbeat."""
        pending = None
        try:
            self._control.connect()
            while True:
                with suppress(queue.Empty):
                    pending = pending or self._exchanges.get(timeout=_HEARTBEAT_S)
                messages = self._control.exchange(pending.message if pending else None)
                self._heartbeats += 1
                if pending and messages:
                    if "exit" in messages[0]:
                        pending.result.set_exception(_EndedError(messages[0]["exit"]))
                        return
                    pending.result.set_result(pending.on_messages(messages))
                    pending = None
        except (jax.errors.JaxRuntimeError, ValueError):  # a connection has closed
            self._disconnected = True

    def _exchange(self, message: Message, on_messages: Callable[[list[Message]], Result]) -> Result:
        """Send `message`, wait for every process's message, and return `on_messages` of them."""
        exchange = _Exchange(message, on_messages)
        self._exchanges.put(exchange)
        silent_s, last_heartbeat = 0.0, self._heartbeats
        while not wait([exchange.result], _HEARTBEAT_S).done:
            silent_s = silent_s + _HEARTBEAT_S if last_heartbeat == self._heartbeats else 0.0
            last_heartbeat = self._heartbeats
            if self._disconnected or silent_s > self._lost_after_s:
                self._disconnected = True
                who = f"process {1 - self.rank}" if self.count == 2 else "another process"
                raise ProcessLostError(
                    f"{who} was lost: it has stopped answering. A search goes on with --resume"
                )
        return exchange.result.result()

    def check_same_study(self, differences: Callable[[Message], str]) -> None:
        """On process 0, make sure that all processes have read the same study.

        `differences` says how another process's study differs from this one's, or returns "".
        """
        for rank, identity in enumerate(self._exchange({}, list)[1:], 1):
            if "error" in identity:
                raise InputError(f"process {rank}: {identity['error']}")
            if changed := differences(identity):
                raise InputError(f"process {rank} has other inputs: {changed}; give all the same")

    def spread(
        self,
        request: Message,
        shared: np.ndarray,
        varied: np.ndarray,
        run_here: Callable[[np.ndarray], np.ndarray],
    ) -> np.ndarray:
        """On process 0, divide a batch among all processes, and return [metrics, designs].

        Args:
            request: tells the other processes which program to run.
            shared: the values that all designs share.
            varied: the values that differ, as [paths, designs].
            run_here: evaluates this process's share of `varied`.
        """
        rows, designs = varied.shape
        padded = np.pad(varied, ((0, 0), (0, -designs % self.count)), "edge")
        shares = padded.reshape(rows, self.count, -1).swapaxes(0, 1)
        arrays = {"shared": shared.tolist(), "shape": shares.shape, "type": varied.dtype.name}
        with self._one_batch_at_a_time:
            share = self._exchange(request | arrays, lambda _: self._data.scatter(shares))
            return np.hstack(list(self._gather_metrics(run_here(share))))[:, :designs]

    def _gather_metrics(self, metrics: np.ndarray) -> np.ndarray:
        return self._exchange({}, lambda _: self._data.all_gather(metrics))

    def _receive_share(self, messages: list[Message]) -> tuple[Message, np.ndarray, np.ndarray]:
        """Return process 0's request, the shared values, and this process's designs."""
        request = messages[0]
        share = self._data.scatter(np.zeros(request["shape"], request["type"]))
        return request, np.array(request["shared"], request["type"]), share

    def serve(self, load: Callable[[], tuple[Message, Callable[..., np.ndarray]]]) -> int:
        """On any other process, evaluate shares until process 0 ends, and return its exit code.

        `load` reads the study. It returns the study's identity for `check_same_study`, and the
        function that evaluates a share.
        """
        try:
            identity, evaluate_share = load()
        except InputError as error:
            identity = {"error": str(error)}  # process 0 reports this, and then ends
        try:
            self._exchange(identity, list)
            while True:
                request, shared, share = self._exchange({}, self._receive_share)
                self._gather_metrics(evaluate_share(request, shared, share))
        except _EndedError as ending:
            return ending.args[0]

    def end(self, exit_code: int) -> None:
        """On process 0, send the exit code to the others. On any other process, do nothing."""
        if self.rank == 0:
            with suppress(ProcessLostError, _EndedError):
                self._exchange({"exit": exit_code}, list)
            time.sleep(0.5)  # process 0 runs JAX's coordinator, so it must outlast the others
