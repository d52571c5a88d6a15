"""The devices of this process, and the cache of compiled code."""

import hashlib
import os
import platform as system
import re
import sys
from pathlib import Path

import jax

from .errors import InputError

_CACHE_BYTES = 500_000_000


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


def _cache_folder() -> Path:
    if own := os.environ.get("XDG_CACHE_HOME"):
        return Path(own, "jaxgrid")
    usual = {"darwin": "~/Library/Caches", "win32": os.environ.get("LOCALAPPDATA", "~")}
    return Path(usual.get(sys.platform, "~/.cache"), "jaxgrid").expanduser()


def _processor() -> str:
    """Code is compiled for one processor, and hosts may share a home folder."""
    info = Path("/proc/cpuinfo")
    flags = re.search(r"(?m)^(flags|Features).*", info.read_text()) if info.exists() else None
    told = f"{system.machine()} {flags[0] if flags else system.processor()}"
    return hashlib.sha256(told.encode()).hexdigest()[:8]


def cache_compiled_code() -> None:
    """In the user's cache folder, unless JAX's own settings choose a place or switch it off."""
    if (
        jax.config.values["jax_compilation_cache_dir"]
        or not jax.config.values["jax_enable_compilation_cache"]
    ):
        return
    try:
        folder = _cache_folder() / f"jax-{jax.__version__}-{_processor()}"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        entries = sorted(
            (path.stat().st_mtime, path.stat().st_size, path) for path in folder.iterdir()
        )
        excess = sum(size for _, size, _ in entries) - _CACHE_BYTES
        for _, size, path in entries:  # the oldest go, and any that a full disk left empty
            if excess > 0 or not size:
                path.unlink()
                excess -= size
    except (OSError, RuntimeError):
        return  # the cache only saves time
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
