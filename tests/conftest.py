import gc
import os
import re
import signal
from contextlib import suppress
from pathlib import Path

import jax
import pytest
from jax._src import compiler

from tests.helpers import command

gc.set_threshold(200_000, 20, 100)  # as the command does
# The commands would fill the user's cache, and hide what compiles.
os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
jax.config.update("jax_enable_compilation_cache", False)
# A suite that runs in the background would pass on to the commands that Ctrl-C is ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)

# These take long to compile, or start processes or a browser. `make slow` runs them.
SLOW = re.compile(
    r"test_gpu.py::test_(each_(example|kind|rule)|the_self_check|drawn|a_life|years)"
    r"|test_hosts.py::test_(two_processes|a_lost_process)"
    r"|test_report.py::test_(the_front_can|each_kind)"
    r"|test_resume.py::test_(kill_9|ctrl_c)"
    r"|test_frequency.py::test_gradients"
    r"|test_sensitivity.py::test_(every_kind|the_fused|refinement|zero_sizes|raw_gradients)"
    r"|test_cluster.py::test_(exact_and_random|epps)"
    r"|test_gpu.py::test_failures|test_the_ieee|test_an_hour_becomes|test_the_closed_form_is"
    r"|test_life.py::test_(a_life|sampled)|test_named.py::test_(two_halves|the_order)"
    r"|test_business.py::test_(a_limit|the_baseline_sees|no_choice)|test_watching_changes"
    r"|test_every_kind_of_component|test_the_curve_is|test_a_stored_search"
    r"|test_a_search_in_which_nothing"
    r"|test_realisations_on_the_lanes|test_the_wheel"
    r"|test_the_exact_front_and_mode|test_nor_the_designs|test_a_second_search"
    r"|test_asking.py::test_(each_case|other_values|commands|the_workbook|an_examples|a_word)"
    r"|test_foresight.py::test_(the_bound_is|a_search|foresight_beats)|test_default_gradients"
    r"|test_properties.py|test_the_shared_hydrogen|test_each_pick_is_audited"
    r"|test_foresight_properties.py|test_further_rounds.py|test_spares.py::test_a_grant"
    r"|test_a_card_that_would_end|test_the_migrids_fleet|test_auto_fills_the_card"
    r"|test_thresholds_choose|test_a_new_population.*study[12]|test_each_picks_cost"
    r"|test_later_processes|test_three_devices|test_it_is_differentiated"
)
# The longest of those, each with a shorter one of its kind. `make long` runs them.
LONG = re.compile(
    r"test_gpu.py::test_each_(kind.*island-outpost|rule.*(diesel_first|cycle_charging))"
    r"|test_gpu.py::test_each_kind.*frequency|test_gpu.py::test_(bench|tiles_follow)"
    r"|test_gpu.py::test_each_example.*(outpost|emergency|solar|clinic)"
    r"|test_gradients_of_the_nadir|test_slopes_follow_the_trend_across|test_the_front_holds"
    r"|test_a_batch_of_lives|test_life.py::test_raw_slopes|test_too_few_draws"
    r"|test_every_kind.*frequency|test_raw_gradients.*(diesel|battery)_first"
    r"|follows_each_pack.*case[02]|test_peeled_ranks.*f8"
    r"|test_a_lost_process.*\[1|test_yearly_figures_hold|test_a_short_search_of_the_demo"
    r"|test_storage.py::test_slopes|test_the_guides|beats_the_bound\[(connected|annuities)"
    r"|test_the_bound_is.*15-|test_a_search_finds_the_best_size.*(mode|cma-es)"
    r"|beats_random_designs\[64"
)


def pytest_addoption(parser):
    oldest = "H100" if jax.__version_info__ < (0, 11) else "T4"  # that this JAX compiles for
    parser.addoption("--card", default=oldest, help="the card whose PTX the tests in tests/ptx run")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if LONG.search(item.nodeid):
            item.add_marker(pytest.mark.long)
        elif SLOW.search(item.nodeid):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def quick_compiler():
    """XLA's older emitters take half the time. XLA_FLAGS would reach the tuned path too."""
    wanted = {"xla_cpu_parallel_codegen_split_count": 1, "xla_cpu_use_fusion_emitters": False}
    quick = {}
    for option, value in wanted.items():
        with suppress(jax.errors.JaxRuntimeError):  # a later XLA has dropped it
            jax.jit(abs, compiler_options={option: value})(1.0)
            quick[option] = value
    usual = compiler.get_compile_options

    def options(*arguments, env_options_overrides=None, **named):
        extra = quick if jax.config.read("jax_disable_most_optimizations") else {}
        overrides = extra | dict(env_options_overrides or {})
        return usual(*arguments, env_options_overrides=overrides, **named)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiler, "get_compile_options", options)
        yield


@pytest.fixture(autouse=True)
def quick_compilation(request):
    """Compiling takes most of the suite's time, so only the tests of the tuned path optimise."""
    tuned = request.path.stem in ("test_batch", "test_dispatch", "test_peers", "test_timeloop")
    # These simulate thousands of years.
    tuned |= "ieee" in request.node.name or request.path.stem == "test_device_code"
    jax.config.update("jax_disable_most_optimizations", not tuned)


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
