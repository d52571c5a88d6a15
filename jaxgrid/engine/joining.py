"""Start `jax.distributed`, with errors that name the flag and a wait that Ctrl-C can end."""

import os
import re
import socket
import sys
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait

import jax

from ..errors import InputError, LostError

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


def _waited(connect: Callable[[], None], waiting_for: str) -> None:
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


def slurm_cards(environment: Mapping[str, str]) -> list[int] | None:
    """This task's GPUs, among those that it sees. JAX would take only one. None leaves it to JAX.

    Where SLURM shows a node's cards to all of the node's tasks, the tasks share them out.
    """
    on_node = int(environment.get("SLURM_GPUS_ON_NODE") or 0)
    listed = environment.get("CUDA_VISIBLE_DEVICES", "")
    visible = len(listed.split(",")) if listed else on_node
    if not visible or "JAX_LOCAL_DEVICE_IDS" in environment:
        return None
    bound = "SLURM_GPUS_PER_TASK" in environment or visible < on_node
    if bound or "gpu" in environment.get("SLURM_TRES_PER_TASK", ""):
        return list(range(visible))
    # "2(x3),1" stands for 2, 2, 2, 1.
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", environment.get("SLURM_STEP_TASKS_PER_NODE", ""))
    by_node = [int(tasks) for tasks, nodes in runs for _ in range(int(nodes or 1))]
    node, place = (int(environment.get(name, 0)) for name in ("SLURM_NODEID", "SLURM_LOCALID"))
    if node >= len(by_node):
        return None
    return list(range(place, visible, by_node[node])) or [place % visible]


def join(
    coordinator: str | None,
    processes: int | None,
    rank: int | None,
    bind: str | None,
    slurm: bool,
    patience_s: float,
) -> None:
    if not slurm:
        if coordinator is None or processes is None or rank is None:
            raise InputError("give --coordinator, --processes and --process-id, or --slurm")
        if not 0 <= rank < processes:
            raise InputError(f"--process-id must be from 0 to {processes - 1}, not {rank}")
        _address("--coordinator", coordinator)
        bind = bind or coordinator  # JAX would listen on every interface
        if rank == 0:
            _check_port(*_address("--bind", bind))
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM

    def connect() -> None:
        jax.distributed.initialize(
            coordinator,
            processes,
            rank,
            local_device_ids=slurm_cards(os.environ) if slurm else None,
            cluster_detection_method="slurm" if slurm else "deactivate",
            coordinator_bind_address=bind,
            # Our own clocks must run out first.
            initialization_timeout=_JOIN_SECONDS + 30,
            heartbeat_timeout_seconds=round(100 + 2 * patience_s),
        )

    everyone = f"all {processes} processes to join at {coordinator}"
    try:
        _waited(connect, "all of SLURM's tasks to join" if slurm else everyone)
    except (KeyError, ValueError) as error:
        raise InputError(
            f"--slurm: this is no SLURM job step ({error}); start it with srun"
        ) from None
