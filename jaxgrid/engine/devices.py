"""The devices of this process."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax

from ..errors import InputError

_choosing = threading.Event()


def chosen() -> Any:
    """JAX's default device or platform, if one was set."""
    return jax.default_device.value


def platform() -> str:
    return getattr(chosen(), "platform", chosen()) or jax.default_backend()


def local(kind: str | None = None) -> tuple[Any, ...]:
    """The devices in use, or all of one platform: none, if it isn't there."""
    try:
        return tuple(jax.local_devices(backend=kind or _backend()))
    except RuntimeError:
        return ()


def _backend() -> str | None:
    return "cpu" if platform() == "cpu" else None


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def workers() -> int:
    """Threads that feed the devices. On a CPU one call runs on one core, so each core gets one."""
    return cores() if platform() == "cpu" and len(local()) == 1 else 1


def name() -> str:
    if (count := len(local())) > 1:
        return f"{count} x {local()[0].device_kind}"
    return f"cpu ({workers()} cores)" if platform() == "cpu" else local()[0].device_kind


def memory_bytes() -> int | None:
    """What the smallest GPU has, if it tells."""
    stats = (device.memory_stats() or {} for device in local("gpu"))
    return min((own["bytes_limit"] for own in stats if "bytes_limit" in own), default=None)


def use(device: Any) -> None:
    """Run on this device's platform from now on, in every thread. None is JAX's own choice."""
    jax.config.update("jax_default_device", device)


@contextmanager
def on_cpu() -> Iterator[None]:
    before = chosen()
    use(local("cpu")[0])
    try:
        yield
    finally:
        use(before)


def may_choose() -> bool:
    """True once, if the user left the choice of device to us. Later work must stay where it is."""
    free = _choosing.is_set()
    _choosing.clear()
    return free and bool(local("cpu"))


def prefer(device: str) -> None:
    """Call it before JAX starts its devices, and `require` after."""
    (_choosing.set if device == "auto" else _choosing.clear)()
    if device == "cpu":
        jax.config.update("jax_platforms", "cpu")


def require(device: str) -> None:
    try:
        found = platform()
    except RuntimeError as error:
        raise InputError(f"JAX can't start its devices: {error}") from None
    if device == "gpu" and found != "gpu":
        raise InputError(
            "--device gpu: JAX finds no GPU. With an NVIDIA card and its driver, install "
            'jaxgrid by pip install ".[cuda]"; or use --device cpu'
        )
