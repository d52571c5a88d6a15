"""Arrays between processes, by JAX's collectives: Gloo between CPUs, and NCCL between GPUs."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .plans import power_of_two


@contextmanager
def _quiet_stdout() -> Iterator[None]:
    """Gloo announces its peers there, which would spoil `--json`."""
    sys.stdout.flush()
    own = os.dup(1)
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(own, 1)
        os.close(own)


class Group:
    """The first device of each process, so that hosts needn't have equally many.

    Every process makes the same calls, in the same order. Arrays travel as 32-bit words, which
    no precision setting rounds.
    """

    def __init__(self, platform: str) -> None:
        firsts = {device.process_index: device for device in reversed(jax.devices(platform))}
        mesh = Mesh(np.array([firsts[rank] for rank in sorted(firsts)]), ("hosts",))
        self._own, self.count = firsts[jax.process_index()], len(firsts)
        self._split = NamedSharding(mesh, PartitionSpec("hosts"))
        self._gather = jax.jit(jnp.asarray, out_shardings=NamedSharding(mesh, PartitionSpec()))
        self._deal = jax.jit(
            lambda words: words.sum(axis=0, dtype=words.dtype), out_shardings=self._split
        )

    def connect(self) -> None:
        with _quiet_stdout():
            self.gathered(np.zeros(1, "i4"))

    def _stacked(self, own: np.ndarray) -> Array:
        words = np.ascontiguousarray(own).view(np.uint32)[None]
        return jax.make_array_from_single_device_arrays(
            (self.count, *words.shape[1:]), self._split, [jax.device_put(words, self._own)]
        )

    def gathered(self, own: np.ndarray) -> np.ndarray:
        """Every process's array, along a new first axis."""
        return np.array(self._gather(self._stacked(own)).addressable_data(0)).view(own.dtype)

    def dealt(self, shares: np.ndarray) -> np.ndarray:
        """This process's row of `shares`, which are zeros on all processes but one."""
        return np.array(self._deal(self._stacked(shares)).addressable_data(0))[0].view(shares.dtype)

    def messages(self, own: Any, ready: bool) -> list[Any] | None:
        """Every process's message, which is JSON; or None unless all are `ready`."""
        text = json.dumps(own).encode() if own else b""
        sizes = self.gathered(np.array([len(text) if ready else -1], "i4"))
        if sizes.min() < 0:
            return None
        if not sizes.any():
            return [{}] * self.count
        padded = text.ljust(power_of_two(max(int(sizes.max()), 1024)))  # to compile rarely
        rows = self.gathered(np.frombuffer(padded, np.uint8))
        return [json.loads(row.tobytes().strip() or "{}") for row in rows]
