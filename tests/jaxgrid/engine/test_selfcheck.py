"""The self-check of the tuned CPU path, and the fallback to the plain scan."""

import warnings
from unittest import mock

import jax
import numpy as np
import pytest

import jaxgrid as jg
from jaxgrid.engine import paths, plans, selfcheck, speedcheck
from jaxgrid.kernels.loop import cpu, fusion, timeloop
from tests.helpers import SITE, assert_alike, cli, village, village_designs

pytestmark = pytest.mark.real_compiler

F4 = np.dtype("f4")


@pytest.fixture(autouse=True)
def unchecked(monkeypatch):
    """Start as a new process does, with no self-check done and no warning given."""
    monkeypatch.setattr(selfcheck, "_faults", {})
    monkeypatch.setattr(paths, "_warned", set())
    yield
    plans.compiled.cache_clear()  # it may hold code that a test broke on purpose


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_fused_loop_and_its_backward_pass_agree_with_the_plain_scan(dtype):
    assert selfcheck.fault("cpu", np.dtype(dtype), backward=True) == ""


def refuse(*_):
    raise RuntimeError("no such option\nand more")


@pytest.mark.parametrize(
    ("broken", "reason"),
    [
        (lambda arrays: [2 * array for array in arrays], "numbers differ"),
        (lambda arrays: [np.nan * array for array in arrays], "numbers differ"),
        (refuse, r"doesn't compile or run \(RuntimeError: no such option\)"),
    ],
)
def test_a_broken_fusion_falls_back_to_the_scan_with_one_warning(broken, reason, monkeypatch):
    study, designs = jg.load(village(24)), village_designs(5)
    columns = {path: designs[path].to_numpy() for path in designs}
    expected = jax.jit(jax.vmap(study.function(["fuel_litres"])))(columns)["fuel_litres"]
    monkeypatch.setattr(fusion, "_in_one_loop", broken)
    with pytest.warns(RuntimeWarning, match=reason) as caught:
        actual = study.evaluate(designs, ["fuel_litres"])["fuel_litres"]
        batched = jax.jit(study.function(["fuel_litres"], batched=True))(columns)["fuel_litres"]
    assert len(caught) == 1
    assert_alike(actual, expected)
    assert_alike(batched, expected)


def test_a_wrong_backward_pass_costs_only_the_gradients_their_speed(monkeypatch):
    def without_the_first_steps(backward, **options):
        series = jax.tree.map(lambda column: column[9:], backward.series)
        return cpu.fused_backward(backward._replace(series=series), **options)

    monkeypatch.setattr(timeloop, "fused_backward", without_the_first_steps)
    assert selfcheck.fault("cpu", F4) == ""
    assert "gradients differ" in selfcheck.fault("cpu", F4, backward=True)


@pytest.fixture
def on_disk(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    jax.config.update("jax_enable_compilation_cache", True)
    yield
    jax.config.update("jax_enable_compilation_cache", False)


def test_the_result_is_stored_between_runs_until_bench_checks_again(on_disk, monkeypatch):
    results = ["its numbers differ", "", "in float64"]
    monkeypatch.setattr(selfcheck, "_compare_with_scan", lambda *_: results.pop(0))
    actual = []
    for dtype, anew in ((F4, False), (F4, False), (F4, True), (F4, False), ("f8", False)):
        selfcheck._faults.clear()  # as in a new process
        actual.append(selfcheck.fault("cpu", np.dtype(dtype), anew=anew))
    assert actual == ["its numbers differ"] * 2 + ["", "", "in float64"]


@pytest.mark.parametrize(
    ("error", "tried_again_at_once"),
    [("RESOURCE_EXHAUSTED: Out of memory", True), ("INTERNAL: ptxas was killed", False)],
)
def test_an_error_is_never_stored_as_the_result(error, tried_again_at_once, on_disk, monkeypatch):
    monkeypatch.setattr(
        selfcheck, "_compare_with_scan", mock.Mock(side_effect=[RuntimeError(error), ""])
    )
    assert error in selfcheck.fault("cpu", F4)
    assert (selfcheck.fault("cpu", F4) == "") == tried_again_at_once
    selfcheck._faults.clear()  # as in a new process
    assert selfcheck.fault("cpu", F4) == ""


@pytest.mark.parametrize("speedup", [0.8, 6])
def test_lost_speed_is_reported_by_bench_and_on_first_use_of_another_jax(speedup, monkeypatch):
    monkeypatch.setattr(speedcheck, "speedup", lambda: speedup)
    monkeypatch.setattr(selfcheck, "_compare_with_scan", lambda *_: "")
    printed = cli("bench", SITE, "--designs", 8).stdout
    assert f"{speedup:.1f} times the plain scan's" in printed
    assert ("has lost its speed" in printed) == (speedup < 1)
    monkeypatch.setattr(speedcheck, "MEASURED_JAX", ())
    selfcheck._faults.clear()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert selfcheck.fault("cpu", F4) == selfcheck.fault("cpu", F4) == ""
    assert ["has lost its speed" in str(warning.message) for warning in caught] == [True] * (
        speedup < 1
    )
