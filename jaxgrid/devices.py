"""The devices of this process, and the choice between the CPU and a GPU."""

import os
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeAlias

import jax

from .errors import InputError

Device: TypeAlias = Any  # a `jax.Device`, which mypy does not accept as a type

_NVIDIA_DRIVER = Path("/dev/nvidiactl")
_pinned = ContextVar("pinned", default=False)


def chosen() -> Device | str | None:
    """Return the device or platform that is set as JAX's default in this thread, if any."""
    return jax.default_device.value


def platform() -> str:
    """Return the platform on which this thread's work runs, such as "cpu" or "gpu"."""
    default = chosen()
    if default is None:
        return jax.default_backend()
    return default if isinstance(default, str) else default.platform


def local(of_platform: str | None = None) -> tuple[Device, ...]:
    """Return this process's devices of the platform in use, or of another. There may be none."""
    try:
        backend = of_platform or ("cpu" if platform() == "cpu" else None)
        return tuple(jax.local_devices(backend=backend))
    except RuntimeError:
        return ()


def cores() -> int:
    """Return the number of processor cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def workers() -> int:
    """Return the number of threads that call compiled code.

    On a CPU one call runs on one core, so each core gets a thread.
    """
    return cores() if platform() == "cpu" and len(local()) == 1 else 1


def name() -> str:
    """Describe the devices in use, for the user."""
    if (count := len(local())) > 1:
        return f"{count} x {local()[0].device_kind}"
    return f"cpu ({workers()} cores)" if platform() == "cpu" else local()[0].device_kind


def gpu_memory_bytes() -> int | None:
    """Return the memory of the smallest GPU, or None if no GPU reports its memory."""
    reports = (device.memory_stats() or {} for device in local("gpu"))
    return min(
        (report["bytes_limit"] for report in reports if "bytes_limit" in report), default=None
    )


def on_cpu() -> AbstractContextManager[object]:
    """Return a context in which this thread's work runs on the CPU."""
    return jax.default_device(local("cpu")[0])


@contextmanager
def pinned_to_device() -> Iterator[None]:
    """Within this context, keep work on the device in use, even if the CPU would be faster."""
    token = _pinned.set(True)
    try:
        yield
    finally:
        _pinned.reset(token)


def choice_is_open() -> bool:
    """Return whether work may move to the CPU if that is faster.

    It may not once a device is chosen, by `--device`, `JAX_PLATFORMS` or `jax.default_device`.
    """
    is_chosen = chosen() is not None or jax.config.values["jax_platforms"] or _pinned.get()
    return not is_chosen and bool(local("cpu"))


def prefer(device: str) -> None:
    """Apply the part of `--device` that must come before JAX starts its devices."""
    if device == "cpu":
        jax.config.update("jax_platforms", "cpu")


def require(device: str) -> None:
    """Start JAX's devices, and refuse `--device gpu` if there is no GPU. Call `prefer` first."""
    try:
        in_use = platform()
    except RuntimeError as error:
        raise InputError(f"JAX can't start its devices: {error}") from None
    cure = 'With an NVIDIA card and its driver, install jaxgrid by pip install ".[cuda]"'
    if device == "gpu" and in_use != "gpu":
        raise InputError(f"--device gpu: JAX finds no GPU. {cure}; or use --device cpu")
    if device == "gpu":
        jax.config.update("jax_default_device", local()[0])
    elif in_use == "cpu" and choice_is_open() and _NVIDIA_DRIVER.exists():
        text = f"this machine has an NVIDIA driver, but JAX finds no GPU and uses the CPU. {cure}"
        warnings.warn(text, RuntimeWarning, stacklevel=2)
