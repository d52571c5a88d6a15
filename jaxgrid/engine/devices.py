"""The devices of this process."""

import os
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import jax

from ..errors import InputError

_NVIDIA_DRIVER = Path("/dev/nvidiactl")
_staying = ContextVar("staying", default=False)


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


def on_cpu() -> AbstractContextManager[Any]:
    """Inside, this thread's work goes to the CPU."""
    return jax.default_device(local("cpu")[0])


@contextmanager
def staying() -> Iterator[None]:
    """Inside, no work moves to another device."""
    token = _staying.set(True)
    try:
        yield
    finally:
        _staying.reset(token)


def may_choose() -> bool:
    """Whether the user has left the device open, so that work may go to the CPU if that is faster.

    `--device`, `JAX_PLATFORMS` and `jax.default_device` each choose one.
    """
    named = chosen() is not None or jax.config.values["jax_platforms"] or _staying.get()
    return not named and bool(local("cpu"))


def prefer(device: str) -> None:
    """Call it before JAX starts its devices, and `require` after."""
    if device == "cpu":
        jax.config.update("jax_platforms", "cpu")


def require(device: str) -> None:
    try:
        found = platform()
    except RuntimeError as error:
        raise InputError(f"JAX can't start its devices: {error}") from None
    cure = 'With an NVIDIA card and its driver, install jaxgrid by pip install ".[cuda]"'
    if device == "gpu" and found != "gpu":
        raise InputError(f"--device gpu: JAX finds no GPU. {cure}; or use --device cpu")
    if device == "gpu":
        jax.config.update("jax_default_device", local()[0])
    elif found == "cpu" and may_choose() and _NVIDIA_DRIVER.exists():
        text = f"this machine has an NVIDIA driver, but JAX finds no GPU and uses the CPU. {cure}"
        warnings.warn(text, RuntimeWarning, stacklevel=2)
