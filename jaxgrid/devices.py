"""The devices of this process."""

import os

import jax

from .errors import InputError


def platform() -> str:
    return jax.default_backend()


def workers() -> int:
    """Threads that feed the devices. On a CPU one call runs on one core, so each core gets one."""
    if platform() != "cpu" or jax.local_device_count() > 1:
        return 1
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def name() -> str:
    if (count := jax.local_device_count()) > 1:
        return f"{count} x {jax.local_devices()[0].device_kind}"
    return f"cpu ({workers()} cores)" if platform() == "cpu" else jax.local_devices()[0].device_kind


def memory_bytes() -> int | None:
    """What the smallest device has, if it tells."""
    stats = (device.memory_stats() or {} for device in jax.local_devices())
    return min((own["bytes_limit"] for own in stats if "bytes_limit" in own), default=None)


def prefer(device: str) -> None:
    """Call it before JAX starts its devices, and `require` after."""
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
