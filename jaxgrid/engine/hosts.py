"""Several processes on one study: the first searches and writes, and all of them simulate.

They talk through the key-value store of `jax.distributed` and need no collectives. So the
coordinator's port is the only one, every wait can end, and the hosts needn't be alike.
"""

import io
import itertools
import json
import os
import re
import socket
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from typing import Any

import jax
import numpy as np

from ..errors import InputError, LostError

_PIECE_BYTES = 2**21  # gRPC limits a message to twice that
_JOIN_SECONDS = 300


def _address(flag: str, text: str) -> tuple[str, int]:
    found = re.fullmatch(r"\[?(.+?)\]?:(\d{1,5})", text)
    if not found or not 0 < int(found[2]) < 65_536:
        raise InputError(f"{flag} {text}: write it as HOST:PORT, such as 127.0.0.1:9876")
    return found[1], int(found[2])


def _check_port(host: str, port: int) -> None:
    """JAX would abort on an address that it can't listen on."""
    try:
        family, kind, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        with socket.socket(family, kind) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(address)
    except OSError as error:
        raise InputError(
            f"can't listen on {host}:{port}: {error.strerror}; choose another"
        ) from None


def _lost(rank: int) -> LostError:
    return LostError(
        f"process {rank} was lost: it has stopped answering. A search goes on with --resume"
    )


def _join(connect: Callable[[], None], waiting_for: str) -> None:
    """`connect` is deaf to Ctrl-C and aborts when its time is up, so another thread makes it."""
    joined: Future[None] = Future()

    def attempt() -> None:
        try:
            connect()
            joined.set_result(None)
        except Exception as error:
            joined.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    deadline_s = time.monotonic() + _JOIN_SECONDS
    if not wait([joined], 1).done:
        told = f"Waiting up to {_JOIN_SECONDS} s for {waiting_for}; Ctrl-C gives up."
        print(told, file=sys.stderr, flush=True)
    while not wait([joined], 0.2).done:
        if time.monotonic() > deadline_s:
            raise LostError(
                f"waited {_JOIN_SECONDS} s in vain for {waiting_for}; start each with the same "
                "--coordinator and --processes, and its own --process-id"
            )
    joined.result()


class Hosts:
    def __init__(
        self,
        coordinator: str | None,
        processes: int | None,
        rank: int | None,
        bind: str | None,
        slurm: bool,
        patience_s: float,
    ) -> None:
        from jax._src.distributed import global_state  # the store has no public name

        if not slurm:
            if coordinator is None or processes is None or rank is None:
                raise InputError("give --coordinator, --processes and --process-id, or --slurm")
            if not 0 <= rank < processes:
                raise InputError(f"--process-id must be from 0 to {processes - 1}, not {rank}")
            _address("--coordinator", coordinator)
            bind = bind or coordinator  # JAX would listen on every interface
            if rank == 0:
                _check_port(*_address("--bind", bind))
        jax.config.update("jax_cpu_collectives_implementation", None)
        jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
        connect = partial(
            jax.distributed.initialize,
            coordinator,
            processes,
            rank,
            cluster_detection_method="slurm" if slurm else "deactivate",
            coordinator_bind_address=bind,
            # Our own clocks must run out first.
            initialization_timeout=_JOIN_SECONDS + 30,
            heartbeat_timeout_seconds=round(100 + 2 * patience_s),
        )
        everyone = f"all {processes} processes to join at {coordinator}"
        try:
            _join(connect, "all of SLURM's tasks to join" if slurm else everyone)
        except (KeyError, ValueError) as error:
            raise InputError(
                f"--slurm: this is no SLURM job step ({error}); start it with srun"
            ) from None
        self._store: Any = global_state.client
        self.rank, self.count = global_state.process_id, global_state.num_processes
        self._patience_s, self._calls, self._lock = patience_s, 0, threading.Lock()
        self._last_beat_s = time.monotonic()
        for job in (self._beat, self._watch)[: 1 + bool(self.rank)]:
            threading.Thread(target=job, daemon=True).start()

    def _beat(self) -> None:
        with suppress(jax.errors.JaxRuntimeError):
            for beat in itertools.count():
                self._store.key_value_set(f"alive/{self.rank}", str(beat), allow_overwrite=True)
                self._last_beat_s = time.monotonic()
                time.sleep(min(self._patience_s / 4, 1))

    def _watch(self) -> None:
        """A call to a frozen coordinator never returns, so only another thread can end it."""
        silent_s, seen = 0.0, None
        while silent_s < self._patience_s:
            time.sleep(0.25)
            silent_s, seen = (silent_s + 0.25) * (seen == self._last_beat_s), self._last_beat_s
        print(f"error: {_lost(0)}", file=sys.stderr, flush=True)
        os._exit(1)

    def _wait(self, key: str, sender: int) -> bytes:
        beat, since = None, time.monotonic()
        while time.monotonic() - since < self._patience_s:
            try:
                return self._store.blocking_key_value_get_bytes(key, 500)
            except jax.errors.JaxRuntimeError as error:
                if "DEADLINE_EXCEEDED" not in str(error):
                    break
            with suppress(jax.errors.JaxRuntimeError):
                if (now := self._store.blocking_key_value_get(f"alive/{sender}", 500)) != beat:
                    beat, since = now, time.monotonic()
        raise _lost(sender)

    def _send(self, key: str, about: dict[str, Any], **arrays: Any) -> None:
        packed = io.BytesIO()
        np.savez(packed, about=json.dumps(about), **arrays)
        content = packed.getvalue()
        starts = range(0, len(content), _PIECE_BYTES)
        for piece, start in enumerate(starts):
            last = b"1" if start == starts[-1] else b"0"
            part = content[start : start + _PIECE_BYTES]
            self._store.key_value_set_bytes(f"{key}/{piece}", last + part)

    def _receive(self, key: str, sender: int) -> tuple[dict[str, Any], Any]:
        pieces = [self._wait(f"{key}/0", sender)]
        while pieces[-1].startswith(b"0"):
            pieces.append(self._wait(f"{key}/{len(pieces)}", sender))
        self._store.key_value_delete(key)
        arrays = np.load(io.BytesIO(b"".join(piece[1:] for piece in pieces)))
        return json.loads(arrays["about"].item()), arrays

    def greet(self, differences: Callable[[dict[str, Any]], str]) -> None:
        """On the first process: make sure that all have read the same study."""
        for rank in range(1, self.count):
            theirs = self._receive(f"hello/{rank}", rank)[0]
            if "error" in theirs:
                raise InputError(f"process {rank}: {theirs['error']}")
            if changed := differences(theirs):
                raise InputError(f"process {rank} has other inputs: {changed}; give all the same")

    def spread(
        self,
        about: dict[str, Any],
        shared: np.ndarray,
        varied: np.ndarray,
        run: Callable[[np.ndarray], np.ndarray],
    ) -> np.ndarray:
        """On the first process: `run` its own share of the designs, while the others run theirs."""
        with self._lock:
            own, *others = np.array_split(varied, self.count, axis=1)
            call, self._calls = self._calls, self._calls + 1
            for rank, part in enumerate(others, 1):
                self._send(f"ask/{rank}/{call}", about, shared=shared, varied=part)
            found = [run(own)]
            for rank in range(1, self.count):
                found.append(self._receive(f"answer/{rank}/{call}", rank)[1]["found"])
        return np.hstack(found)

    def serve(self, load: Callable[[], tuple[dict[str, Any], Callable[..., np.ndarray]]]) -> int:
        """On any other: answer until the first ends, and give its exit code."""
        try:
            identity, answer = load()
            self._send(f"hello/{self.rank}", identity)
        except InputError as error:
            self._send(f"hello/{self.rank}", {"error": str(error)})
        while True:
            about, arrays = self._receive(f"ask/{self.rank}/{self._calls}", 0)
            if "exit" in about:
                return about["exit"]
            found = answer(about, arrays["shared"], arrays["varied"])
            self._send(f"answer/{self.rank}/{self._calls}", {}, found=found)
            self._calls += 1

    def end(self, code: int) -> None:
        """The first process sends its exit code, and outlasts the others as it is their server."""
        with suppress(jax.errors.JaxRuntimeError):
            if self.rank:
                self._store.key_value_set(f"gone/{self.rank}", "")
                return
            for rank in range(1, self.count):
                self._send(f"ask/{rank}/{self._calls}", {"exit": code})
        for rank in range(1, self.count) if self.rank == 0 else ():
            self._patience_s = min(self._patience_s, 3)
            with suppress(LostError):
                self._wait(f"gone/{rank}", rank)
        time.sleep(0.3)  # for the last of them to be gone in fact
