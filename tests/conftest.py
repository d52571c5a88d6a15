import gc
import os
import signal
from pathlib import Path

import jax
import pytest

from tests.helpers import command

gc.set_threshold(200_000, 20, 100)  # as the command does
# The commands would fill the user's cache, and hide what compiles.
os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
jax.config.update("jax_enable_compilation_cache", False)
# A suite that runs in the background would pass on to the commands that Ctrl-C is ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    oldest = "H100" if jax.__version_info__ < (0, 11) else "T4"  # that this JAX compiles for
    parser.addoption("--card", default=oldest, help="the card whose PTX the tests in tests/ptx run")


@pytest.fixture(autouse=True)
def compiler_settings(request):
    """Compiling takes most of the suite's time, so only tests marked `real_compiler` optimise."""
    optimised = request.node.get_closest_marker("real_compiler") is not None
    if optimised and jax.config.values["jax_disable_most_optimizations"]:
        jax.clear_caches()  # the setting is not in jit's key, so unoptimised code would be reused
    jax.config.update("jax_disable_most_optimizations", not optimised)


@pytest.fixture(autouse=True)
def room_for_code():
    """Each executable takes memory maps. Linux allows a process 65,530, and then XLA crashes."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 40_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def start():
    """Starts `jaxgrid` processes, and ends those that a failed test leaves."""
    started = []

    def run(*arguments, **environment):
        started.append(command(*arguments, **environment))
        return started[-1]

    yield run
    for process in started:
        process.kill()
        process.communicate()
