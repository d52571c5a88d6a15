import gc
import os
import re
import signal

import jax
import pytest

from tests.helpers import command

gc.set_threshold(200_000, 20, 100)  # as the command does
# The commands would fill the user's cache, and hide what compiles.
os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
jax.config.update("jax_enable_compilation_cache", False)
# A suite that runs in the background would pass on to the commands that Ctrl-C is ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)

# These take long to compile, or start processes or a browser. `make slow` runs them.
SLOW = re.compile(
    r"test_gpu.py::test_(each_(example|kind|rule)|the_self_check|bench|drawn)"
    r"|test_hosts.py::test_(two_processes|a_lost_process)"
    r"|test_report.py::test_(the_guides|the_front_can|each_kind)"
    r"|test_resume.py::test_(kill_9|ctrl_c)"
    r"|test_frequency.py::test_(gradients|the_front_holds)"
    r"|test_sensitivity.py::test_(every_kind|the_fused|refinement|zero_sizes|raw_gradients)"
    r"|test_cluster.py::test_(exact_and_random|epps)"
    r"|test_gpu.py::test_failures|test_the_ieee|test_an_hour_becomes|test_the_closed_form_is"
    r"|test_life.py::test_(a_life|raw_slopes|sampled)|test_named.py::test_(two_halves|the_order)"
    r"|test_business.py::test_(a_limit|the_baseline_sees|no_choice)|test_watching_changes"
    r"|test_too_few_draws|test_every_kind_of_component|test_the_curve_is|test_a_stored_search"
    r"|test_a_search_in_which_nothing"
    r"|test_realisations_on_the_lanes|test_yearly_figures_hold|test_the_wheel"
    r"|test_the_exact_front_and_mode|test_nor_the_designs|test_a_second_search"
)
# The longest of those, each with a shorter one of its kind. `make long` runs them; CI has no time.
LONG = re.compile(
    r"test_gpu.py::test_each_(kind.*island-outpost|rule.*diesel_first)"
    r"|test_gradients_of_the_nadir_equal_differences\[12|test_slopes_follow_the_trend_across"
    r"|test_a_batch_of_lives"
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if LONG.search(item.nodeid):
            item.add_marker(pytest.mark.long)
        elif SLOW.search(item.nodeid):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def quick_compilation(request):
    """Compiling takes most of the suite's time, so only the tests of the tuned path optimise."""
    tuned = request.path.stem in ("test_batch", "test_dispatch", "test_peers", "test_timeloop")
    tuned |= "ieee" in request.node.name  # thousands of years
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
