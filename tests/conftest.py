import gc
import os

import jax
import pytest

from tests.helpers import command

gc.set_threshold(200_000, 20, 100)  # as the command does
# The commands would fill the user's cache, and hide what compiles.
os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
jax.config.update("jax_enable_compilation_cache", False)


@pytest.fixture(autouse=True)
def quick_compilation(request):
    """Compiling takes most of the suite's time, so only the tests of the tuned path optimise."""
    tuned = request.path.stem in ("test_batch", "test_dispatch", "test_peers", "test_timeloop")
    jax.config.update("jax_disable_most_optimizations", not tuned)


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
