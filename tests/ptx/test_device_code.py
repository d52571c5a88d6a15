"""The code that a card would get, run by the PTX runner against the plain scan on the CPU."""

import os
import re
import threading
from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import jax
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from experiments.benchmarks import user_code
from experiments.benchmarks.cards import CARDS, plugin
from jaxgrid.cache import executables
from jaxgrid.engine import batch, paths, plans, selfcheck
from jaxgrid.engine.program import ValueAndGradient
from jaxgrid.examples import EXAMPLES
from jaxgrid.kernels.loop import gpu, gpu_arithmetic
from jaxgrid.kernels.loop.timeloop import Layout
from jaxgrid.results.runs import table_names
from tests.helpers import (
    OUESSANT,
    ROOT,
    SITE,
    assert_alike,
    cli,
    needs_shared,
    village,
    village_designs,
)
from tests.kernels.loop import operations
from tests.ptx.runner import DeviceFaultError, Runner

pytestmark = [pytest.mark.cards, pytest.mark.real_compiler]
# lean-outpost has the kernels of island-outpost: only two of its numbers differ. The time loops of
# bankable-minigrid and village-programme have only components that sand-point has too.
ALIKE = ("lean-outpost", "bankable-minigrid", "village-programme")
STUDIES = [name for name in EXAMPLES if name not in ALIKE]
STUDIES += [pytest.param(OUESSANT, id="Ouessant", marks=needs_shared)]
DESIGNS = 130  # two blocks, of which the second is nearly empty
# By kind of study: a number that a time loop reads, to be drawn, and metrics of that loop.
DRAWN = {
    "sizing": ("load.scale", ["npc", "fuel_litres", "unmet_share"]),
    "operation": ("load.scale", ["total_cost", "unmet_kwh"]),
    "portfolio": ("diesel.efficiency", ["outage_fuel_kwh", "outage_unmet_kwh"]),
    "cluster": ("market.link_kw", ["total_cost", "unmet_kwh", "traded_kwh"]),
    "frequency": ("grid.load_damping", ["nadir_hz", "shed_kw"]),
}
# A line that is down is at all its limits at once, so rounding picks a side of these derivatives.
# With fused multiply-add switched off on both sides, they agree like the others.
AT_A_KINK = ("utility.count", "utility.mttf_hours", "utility.mttr_hours")
# The CPU's code compiles twice as fast without XLA's optimisations, but then rounds differently.
# These studies have derivatives that depend on that rounding.
OPTIMISED_GRADIENTS = ("island-outpost",)
UNOPTIMISED = tuple((plans.QUICK_COMPILER | {plans.OPTIMISATION_LEVEL: 0}).items())


@pytest.fixture
def card(request):
    """Return the card that `--card` names. LLVM can compile for only one card in a process."""
    assert plugin(), 'this needs pip install ".[cuda]"'
    chosen = CARDS[request.config.getoption("card")]
    assert not chosen.obstacle, chosen.obstacle
    return chosen


@contextmanager
def on(card, options=()):
    """Run as on `card`, without the self-check, whose launches would hide those of the study.

    The kernels are compiled as for a user. `options` are for the CPU's code around them.
    """
    with (
        Runner(card) as runner,
        mock.patch.object(plans, "GPU", replace(plans.GPU, tile=128, options=options)),
        mock.patch.object(selfcheck, "_compare_with_scan", lambda *_: ""),
    ):
        yield runner


@contextmanager
def without_trial_on(card, options):
    """Leave out the compilation that measures a tile's memory. The run compiles the same tile."""
    with on(card, options) as runner, mock.patch.object(paths, "_bytes_per_design", lambda *_: 0):
        yield runner


@contextmanager
def compiled_for_all_cards():
    """Switch jaxgrid's cache on, so that the run for another card finds the CPU's code on disk."""
    switched_on = threading.Event()
    switched_on.set()
    # A runner sets the second variable, which would change the cache's keys.
    variables = {
        "XDG_CACHE_HOME": str(ROOT / ".pytest_cache" / "references"),
        "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1",
    }
    jax.config.update("jax_enable_compilation_cache", True)
    try:
        with (
            mock.patch.dict(os.environ, variables),
            mock.patch.object(executables, "_switched_on", switched_on),
        ):
            yield
    finally:
        jax.config.update("jax_enable_compilation_cache", False)


def with_realisations(name, changes=None):
    """Load a study with two realisations of a number that its time loop reads."""
    path = DRAWN[jg.load(name)._evaluator.scenario.kind][0]
    spread = {"distribution": "uniform", "min": 0.9, "max": 1.0, "relative": True}
    drawn = {"uncertainty.realisations": 2, "uncertainty.distributions": {path: spread}}
    return jg.load(name, drawn | (changes or {}))


def by_scan(program, shared, varied, inputs, options):
    plan = plans.Plan(varied.shape[1], 1, Layout(), options)
    with compiled_for_all_cards():
        return batch.evaluate(program, shared, varied, inputs, plan)


@pytest.mark.parametrize("name", STUDIES)
def test_each_study_gives_the_scans_numbers(card, name):
    evaluator = with_realisations(name)._evaluator
    designs = evaluator.space.random(DESIGNS, seed=0)
    arguments = *evaluator.batch(designs, DRAWN[evaluator.scenario.kind][1]), evaluator.inputs
    expected = by_scan(*arguments, tuple(plans.QUICK_COMPILER.items()))
    with without_trial_on(card, UNOPTIMISED) as runner:
        assert_alike(batch.evaluate(*arguments).T, expected.T)
    assert runner.launches["time_loop"]
    assert all(f".target sm_{card.capability.replace('.', '')}" in c.ptx for c in runner.compiled)
    # The realisations are side by side, on a further axis of the grid.
    assert any(code.grid[0] == 2 and 2 in code.grid[1:] for code in runner.compiled)


@pytest.mark.parametrize("name", STUDIES)
def test_each_study_gives_the_scans_gradients(card, name):
    changes = {
        "solar-minigrid": {"project.years": 3, "pv.second.install_year": {"min": 1, "max": 3}},
        # Where the standing loss just empties the store, rounding picks a side of a kink. The scan
        # itself then differs by as much with and without fused multiply-add.
        "arctic-village": {"heat_store.loss_per_hour": 0},
    }
    evaluator = with_realisations(name, changes.get(name))._evaluator
    designs, metric = evaluator.space.random(DESIGNS, seed=0), DRAWN[evaluator.scenario.kind][1][0]
    program, shared, varied = evaluator.batch(designs, [metric], smooth=True)
    options = () if name in OPTIMISED_GRADIENTS else UNOPTIMISED
    with without_trial_on(card, options) as runner:
        actual = batch.evaluate(ValueAndGradient(program), shared, varied, evaluator.inputs)
    assert runner.launches["backward_pass"]
    actual, varied = actual[:, ::8], varied[:, ::8]  # of both blocks; the scan would take minutes
    expected = by_scan(ValueAndGradient(program), shared, varied, evaluator.inputs, options)
    # As elasticities: the relative change of the metric, for that of each number.
    values = np.vstack(
        [np.ones_like(expected[0]), np.outer(shared, np.ones_like(expected[0])), varied]
    )
    elasticities = np.array([actual, expected]) * values / np.abs(expected[0]).mean()
    smooth = [path not in AT_A_KINK for path in (metric, *program.shared, *program.varied)]
    assert np.abs(elasticities[1, 1:]).max() > 0.01
    np.testing.assert_allclose(*elasticities[:, smooth], atol=1e-4, equal_nan=False)


@pytest.mark.parametrize("name", STUDIES)
def test_simulate_gives_the_cpus_metrics_and_series(card, name):
    study = jg.load(name)
    design = {path: column[0] for path, column in study._space.random(1, seed=3).items()}
    expected = study.simulate(design)
    with on(card, UNOPTIMISED) as runner:
        actual = study.simulate(design)
    assert runner.launches["time_loop"]
    assert actual.metrics == pytest.approx(expected.metrics, rel=2e-4, abs=1e-6)
    # A cluster's imbalance is rounding residue where its metrics say that there is none.
    assert_alike(
        *(run.series.drop(columns="imbalance_kw", errors="ignore") for run in (actual, expected))
    )


@pytest.mark.parametrize("group", operations.GROUPS)
def test_a_users_operations_give_the_values_and_gradients_of_vmap(card, group):
    with on(card) as runner:
        operations.assert_as_by_vmap(operations.GROUPS[group], plans.of_platform("gpu").layout)
    assert runner.launches == {"time_loop": 1, "backward_pass": 1}


@pytest.mark.parametrize("name", ["sand-point"])
def test_a_users_copy_of_battery_first_is_one_kernel_with_the_built_ins_numbers(card, name):
    case = user_code.CASES["copy with an order"]
    built_in, study = jg.load(name), case.load(name)
    designs = case.designs(study, DESIGNS)
    expected = built_in.evaluate(designs, case.metric_names)
    with on(card) as runner:
        assert_alike(study.evaluate(designs, case.metric_names), expected)
    assert runner.launches == {"time_loop": 1}


def test_a_users_network_with_a_total_and_a_peak_is_one_kernel_and_has_its_gradient(card):
    case = user_code.CASES["networks and metrics"]
    # Without a minimum load, rounding can't start a genset on one device and not on the other.
    study = case.load(village(48), {"diesel.min_load": 0})
    designs = case.designs(study, DESIGNS) | dict(village_designs(DESIGNS) + 10)

    def gradients():
        model = study.function(["stress", "peak_kw"], batched=True)

        def total(designs):
            metrics = model(designs)
            return (1e-5 * metrics["stress"] + metrics["peak_kw"]).sum()

        by_path = jax.grad(total)(jax.tree.map(np.float32, designs))
        return np.hstack([np.reshape(array, (DESIGNS, -1)) for array in by_path.values()])

    expected, expected_gradients = study.evaluate(designs, case.metric_names), gradients()
    assert np.abs(expected_gradients).max(axis=0).all()
    with on(card) as runner:
        assert_alike(study.evaluate(designs, case.metric_names), expected)
        assert runner.launches == {"time_loop": 1}
        assert_alike(gradients(), expected_gradients)
    assert runner.launches["backward_pass"] == 1


def test_a_life_is_one_launch_with_its_years_inside_or_side_by_side(card):
    fading = {"project.years": 5, "load.growth_rate": 0.05, "battery.fade_per_year": 0.02}
    by_age = fading | {"battery.life_cycles": None}
    for changes, grid, launches in ((fading, (2, 1, 1), 1), (by_age, (2, 5, 1), 2)):
        study, designs = jg.load(village(48), changes), village_designs(DESIGNS)
        expected = study.evaluate(designs, ["npc", "unmet_kwh_worst_year"])
        with on(card) as runner:
            assert_alike(study.evaluate(designs, list(expected)), expected)
        assert (runner.compiled[-1].grid, runner.launches.total()) == (grid, launches)


@pytest.mark.parametrize("changes", [{"precision": "float64"}, {"uncertainty.weather": "blocks"}])
def test_double_precision_and_a_series_for_each_thread(card, changes):
    study, designs = jg.load(village(8760, minutes=60), changes), village_designs(3)
    expected = study.evaluate(designs, ["lcoe", "fuel_litres"])
    with on(card) as runner:
        assert_alike(study.evaluate(designs, list(expected)), expected)
    assert runner.launches["time_loop"]


@pytest.mark.parametrize("scenario", [SITE, pytest.param(OUESSANT, marks=needs_shared)], ids=str)
def test_a_search_runs_from_start_to_end_with_its_picks_and_cases(card, scenario, tmp_path):
    small = "--population", 128, "--generations", 6, "--set", 'cases={"diesel.fuel_price"=[1, 2]}'
    with on(card) as runner, mock.patch("jaxgrid.search.cases._GENERATIONS", 2):
        ran = cli("optimize", scenario, "--out", tmp_path, *small)
    assert ran.exit_code == 0 and "isn't used" not in ran.stderr, ran.stderr
    assert runner.launches["time_loop"] > 6
    study, result = jg.load(scenario), jg.load_result(tmp_path)
    expected = study.evaluate(result.front)
    np.testing.assert_allclose(result.front[list(expected)], expected, rtol=1e-4)
    for pick, design in result.picks.iterrows():
        series = pd.read_csv(tmp_path / f"{table_names(pick)['series']}.csv")
        assert_alike(series, study.simulate(design).series)
    cases = result.cases[["diesel.fuel_price", *study.variables]]
    np.testing.assert_allclose(result.cases["npc"], study.evaluate(cases)["npc"], rtol=1e-4)


def test_the_self_check_passes_the_device_code_and_catches_a_broken_kernel(card, monkeypatch):
    with Runner(card) as runner:
        assert selfcheck.fault("gpu", np.dtype("f4"), backward=True) == ""
        assert runner.launches.keys() == {"time_loop", "backward_pass"}
        monkeypatch.setitem(gpu_arithmetic.REWRITES, "ceil", gpu_arithmetic._round)
        assert "numbers differ" in selfcheck.fault("gpu", np.dtype("f4"), anew=True)


def test_a_kernel_that_fetches_beyond_its_series_is_caught(card, monkeypatch):
    over_rows = gpu._loop_over_rows
    monkeypatch.setattr(
        gpu,
        "_loop_over_rows",
        lambda launcher, span, read, *more: over_rows(launcher, span, lambda t: read(t + 1), *more),
    )
    with on(card), pytest.raises(Exception, match=f"{DeviceFaultError.__name__}: a load out"):
        jg.load(village(48)).evaluate(village_designs(3), ["lcoe"])


def test_an_iteration_computes_on_rows_that_the_one_before_has_loaded(card):
    with on(card) as runner:
        jg.load(village(480)).evaluate(village_designs(3), ["lcoe"])
    loops = re.findall(r"(?s)(\$L__BB\w+):((?:(?!\$L__BB).)*?)bra\s+\1;", runner.compiled[0].ptx)
    lines = max((body for _, body in loops), key=len).splitlines()
    loaded, used = set(), set()
    for line in lines:
        registers = set(re.findall(r"%[rf]\d+", line))
        if "ld.global" in line:
            loaded |= registers
        elif "mov." not in line:
            used |= registers & loaded
    assert len(loaded) >= 3 and not used
