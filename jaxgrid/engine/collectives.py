"""Send arrays between processes by JAX's collectives: Gloo between CPUs, and NCCL between GPUs."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .plans import power_of_two

Message: TypeAlias = dict[str, Any]  # a JSON object

_MIN_MESSAGE_BYTES = 1024
_NOT_READY = -1


@contextmanager
def _silence_stdout() -> Iterator[None]:
    """Discard standard output. Gloo announces its peers there, which would spoil `--json`."""
    sys.stdout.flush()
    saved_stdout = os.dup(1)
    with open(os.devnull, "w") as null:
        os.dup2(null.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(saved_stdout, 1)
        os.close(saved_stdout)


class ProcessGroup:
    """Collective operations over all processes. Each process must make the same calls, in order.

    Only the first device of each process takes part, so hosts may have unequal numbers of devices.
    Arrays travel as 32-bit integers, which no setting of the precision rounds.
    """

    def __init__(self, platform: str) -> None:
        first_devices = {device.process_index: device for device in reversed(jax.devices(platform))}
        mesh = Mesh(np.array([first_devices[rank] for rank in sorted(first_devices)]), ("hosts",))
        self._device, self._count = first_devices[jax.process_index()], len(first_devices)
        self._by_process = NamedSharding(mesh, PartitionSpec("hosts"))
        self._gather = jax.jit(jnp.asarray, out_shardings=NamedSharding(mesh, PartitionSpec()))
        self._sum_and_scatter = jax.jit(
            lambda bits: bits.sum(axis=0, dtype=bits.dtype), out_shardings=self._by_process
        )

    def connect(self) -> None:
        """Open the connections, which the first collective operation does."""
        with _silence_stdout():
            self.all_gather(np.zeros(1, "i4"))

    def _as_global_array(self, local: np.ndarray) -> Array:
        """Return the array whose rows are the processes' arrays, each still on its process."""
        bits = np.ascontiguousarray(local).view(np.uint32)[None]
        return jax.make_array_from_single_device_arrays(
            (self._count, *bits.shape[1:]), self._by_process, [jax.device_put(bits, self._device)]
        )

    def all_gather(self, local: np.ndarray) -> np.ndarray:
        """Return every process's array, stacked along a new first axis."""
        gathered = self._gather(self._as_global_array(local))
        return np.array(gathered.addressable_data(0)).view(local.dtype)

    def scatter(self, shares: np.ndarray) -> np.ndarray:
        """Return this process's row of the sender's `shares`. All other processes pass zeros."""
        scattered = self._sum_and_scatter(self._as_global_array(shares))
        return np.array(scattered.addressable_data(0))[0].view(shares.dtype)

    def exchange(self, message: Message | None) -> list[Message] | None:
        """Return every process's message, or None if any process has none to send yet."""
        text = json.dumps(message).encode() if message else b""
        sizes = self.all_gather(np.array([_NOT_READY if message is None else len(text)], "i4"))
        if sizes.min() == _NOT_READY:
            return None
        if not sizes.any():
            return [{}] * self._count
        # Each new length needs a compilation, so there are only a few lengths.
        padded = text.ljust(power_of_two(max(int(sizes.max()), _MIN_MESSAGE_BYTES)))
        rows = self.all_gather(np.frombuffer(padded, np.uint8))
        return [json.loads(row.tobytes().strip() or "{}") for row in rows]
