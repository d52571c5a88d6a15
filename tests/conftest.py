import gc
import os
import signal
from pathlib import Path

import jax
import pytest

from tests.helpers import command

GIVEN_XLA_FLAGS = os.environ.get("XLA_FLAGS", "")


def set_xla_flags(optimised):
    # By default XLA cuts a program into 32 parts for as many cores, which are busy here anyway.
    flags = "--xla_cpu_parallel_codegen_split_count=1"
    # The older emitters compile twice as fast. With the first flag, XLA notices each change.
    if jax.__version_info__ < (0, 11):
        flags += f" --xla_flags_reset=true --xla_cpu_use_fusion_emitters={str(optimised).lower()}"
    os.environ["XLA_FLAGS"] = f"{GIVEN_XLA_FLAGS} {flags}".strip()


set_xla_flags(optimised=True)
gc.set_threshold(200_000, 20, 100)  # as the command does
# The commands would fill the user's cache, and hide what compiles.
os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
jax.config.update("jax_enable_compilation_cache", False)
# Nothing reads the Python call stack that JAX would attach to each operation of a program.
jax.config.update("jax_traceback_in_locations_limit", 0)
# A suite that runs in the background would pass on to the commands that Ctrl-C is ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    oldest = "H100" if jax.__version_info__ < (0, 11) else "T4"  # that this JAX compiles for
    parser.addoption("--card", default=oldest, help="the card whose PTX the tests in tests/ptx run")


def is_optimised(test):
    return test.get_closest_marker("real_compiler") is not None


def pytest_collection_modifyitems(items):
    """Optimised tests go first, as one that follows an ordinary test throws all code away."""
    items.sort(key=is_optimised, reverse=True)


def pytest_runtest_setup(item):
    """Compiling takes most of the suite's time, so only tests marked `real_compiler` optimise.

    This is a hook, so that it also holds for the fixtures that a module's tests share.
    """
    optimised = is_optimised(item)
    if optimised and jax.config.values["jax_disable_most_optimizations"]:
        jax.clear_caches()  # the setting is not in jit's key, so unoptimised code would be reused
    jax.config.update("jax_disable_most_optimizations", not optimised)
    set_xla_flags(optimised)


@pytest.fixture(autouse=True)
def room_for_code():
    """Each executable takes memory maps. Linux allows a process 65,530, and then XLA crashes.

    The limit here is lower, to keep a process near 4 GB. CI runs four of them at once.
    """
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 20_000:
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
