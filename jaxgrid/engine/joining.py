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

from ..errors import InputError, ProcessLostError

_JOIN_TIMEOUT_S = 300


def _parse_address(flag: str, text: str) -> tuple[str, int]:
    match = re.fullmatch(r"\[?(.+?)\]?:(\d{1,5})", text)
    if not match or not 0 < int(match[2]) < 65_536:
        raise InputError(f"{flag} {text}: write it as HOST:PORT, such as 127.0.0.1:9876")
    return match[1], int(match[2])


def _check_port(host: str, port: int) -> None:
    """Refuse an address on which this process can't listen. JAX would abort the process."""
    try:
        family, kind, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        with socket.socket(family, kind) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(address)
    except OSError as error:
        raise InputError(
            f"can't listen on {host}:{port}: {error.strerror}; choose another"
        ) from None


def _connect_interruptibly(connect: Callable[[], None], waiting_for: str) -> None:
    """Call `connect` in another thread: it ignores Ctrl-C, and aborts the process on a timeout."""
    joined: Future[None] = Future()

    def attempt() -> None:
        try:
            connect()
            joined.set_result(None)
        except Exception as error:
            joined.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    deadline_s = time.monotonic() + _JOIN_TIMEOUT_S
    if not wait([joined], 1).done:
        text = f"Waiting up to {_JOIN_TIMEOUT_S} s for {waiting_for}; Ctrl-C gives up."
        print(text, file=sys.stderr, flush=True)
    while not wait([joined], 0.2).done:
        if time.monotonic() > deadline_s:
            raise ProcessLostError(
                f"waited {_JOIN_TIMEOUT_S} s in vain for {waiting_for}; start each with the same "
                "--coordinator and --processes, and its own --process-id"
            )
    joined.result()


def slurm_cards(environment: Mapping[str, str]) -> list[int] | None:
    """Return the indices of a SLURM task's GPUs among those it sees, or None to let JAX choose.

    JAX alone would give each task only one GPU. If SLURM shows all of a node's GPUs to all of the
    node's tasks, the tasks divide them among themselves.
    """
    on_node = int(environment.get("SLURM_GPUS_ON_NODE") or 0)
    listed = environment.get("CUDA_VISIBLE_DEVICES", "")
    visible = len(listed.split(",")) if listed else on_node
    if not visible or "JAX_LOCAL_DEVICE_IDS" in environment:
        return None
    bound_to_task = "SLURM_GPUS_PER_TASK" in environment or visible < on_node
    if bound_to_task or "gpu" in environment.get("SLURM_TRES_PER_TASK", ""):
        return list(range(visible))
    # "2(x3),1" stands for 2, 2, 2, 1.
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", environment.get("SLURM_STEP_TASKS_PER_NODE", ""))
    tasks_by_node = [int(tasks) for tasks, nodes in runs for _ in range(int(nodes or 1))]
    node, local_rank = (int(environment.get(name, 0)) for name in ("SLURM_NODEID", "SLURM_LOCALID"))
    if node >= len(tasks_by_node):
        return None
    return list(range(local_rank, visible, tasks_by_node[node])) or [local_rank % visible]


def join(
    coordinator: str | None,
    processes: int | None,
    rank: int | None,
    bind: str | None,
    slurm: bool,
    lost_after_s: float,
) -> None:
    """Connect this process to the others, and wait until all have joined.

    Args:
        coordinator: the address of process 0, as HOST:PORT.
        processes: the number of processes.
        rank: the number of this process, from 0.
        bind: the address on which process 0 listens, if that is not `coordinator`.
        slurm: whether to take any of the above that are None from SLURM.
        lost_after_s: the silence after which another process counts as lost.
    """
    if not slurm:
        if coordinator is None or processes is None or rank is None:
            raise InputError("give --coordinator, --processes and --process-id, or --slurm")
        if not 0 <= rank < processes:
            raise InputError(f"--process-id must be from 0 to {processes - 1}, not {rank}")
        _parse_address("--coordinator", coordinator)
        bind = bind or coordinator  # JAX would listen on every interface
        if rank == 0:
            _check_port(*_parse_address("--bind", bind))
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM

    def connect() -> None:
        jax.distributed.initialize(
            coordinator,
            processes,
            rank,
            local_device_ids=slurm_cards(os.environ) if slurm else None,
            cluster_detection_method="slurm" if slurm else "deactivate",
            coordinator_bind_address=bind,
            # Our timeouts must come first, because JAX's abort the process.
            initialization_timeout=_JOIN_TIMEOUT_S + 30,
            heartbeat_timeout_seconds=round(100 + 2 * lost_after_s),
        )

    everyone = f"all {processes} processes to join at {coordinator}"
    try:
        _connect_interruptibly(connect, "all of SLURM's tasks to join" if slurm else everyone)
    except (KeyError, ValueError) as error:
        raise InputError(
            f"--slurm: this is no SLURM job step ({error}); start it with srun"
        ) from None
