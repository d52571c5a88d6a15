import warnings
from unittest import mock

import jax
import numpy as np
import pytest

import jaxgrid as jg
from jaxgrid.engine import paths, plans, selfcheck, speedcheck
from jaxgrid.kernels.loop import adjoint, fusion
from tests.helpers import SITE, assert_alike, cli, village, village_designs

F4 = np.dtype("f4")


@pytest.fixture(autouse=True)
def unchecked(monkeypatch):
    monkeypatch.setattr(selfcheck, "_faults", {})
    monkeypatch.setattr(paths, "_said", set())
    yield
    plans.compiled.cache_clear()  # it may hold what was broken on purpose


def refuse(*_):
    raise RuntimeError("no such option\nand more")


@pytest.mark.parametrize(
    ("broken", "why"),
    [
        (lambda arrays: [2 * array for array in arrays], "numbers differ"),
        (lambda arrays: [np.nan * array for array in arrays], "numbers differ"),
        (refuse, r"doesn't compile or run \(RuntimeError: no such option\)"),
    ],
)
def test_a_fusion_that_goes_wrong_gives_way_to_the_scan_with_one_warning(broken, why, monkeypatch):
    study, designs = jg.load(village(24)), village_designs(5)
    columns = {path: designs[path].to_numpy() for path in designs}
    right = jax.jit(jax.vmap(study.function(["fuel_litres"])))(columns)["fuel_litres"]
    monkeypatch.setattr(fusion, "_in_one_loop", broken)
    with pytest.warns(RuntimeWarning, match=why) as told:
        found = study.evaluate(designs, ["fuel_litres"])["fuel_litres"]
        batched = jax.jit(study.function(["fuel_litres"], batched=True))(columns)["fuel_litres"]
    assert len(told) == 1
    assert_alike(found, right)
    assert_alike(batched, right)


def test_a_wrong_backward_pass_costs_only_the_gradients_their_speed(monkeypatch):
    parts = adjoint.parts
    monkeypatch.setattr(adjoint, "parts", lambda steps, most: parts(steps - 9, most))
    assert selfcheck.fault("cpu", F4) == ""
    assert "slopes differ" in selfcheck.fault("cpu", F4, backward=True)


@pytest.fixture
def on_disk(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    jax.config.update("jax_enable_compilation_cache", True)
    yield
    jax.config.update("jax_enable_compilation_cache", False)


def test_the_verdict_is_remembered_between_runs_until_bench_asks_anew(on_disk, monkeypatch):
    verdicts = ["its numbers differ", "", "in float64"]
    monkeypatch.setattr(selfcheck, "_tried", lambda *_: verdicts.pop(0))
    found = []
    for dtype, anew in ((F4, False), (F4, False), (F4, True), (F4, False), ("f8", False)):
        selfcheck._faults.clear()  # as in a new process
        found.append(selfcheck.fault("cpu", np.dtype(dtype), anew=anew))
    assert found == ["its numbers differ"] * 2 + ["", "", "in float64"]


@pytest.mark.parametrize(
    ("error", "tried_again_at_once"),
    [("RESOURCE_EXHAUSTED: Out of memory", True), ("INTERNAL: ptxas was killed", False)],
)
def test_an_error_is_never_stored_as_the_verdict(error, tried_again_at_once, on_disk, monkeypatch):
    monkeypatch.setattr(selfcheck, "_tried", mock.Mock(side_effect=[RuntimeError(error), ""]))
    assert error in selfcheck.fault("cpu", F4)
    assert (selfcheck.fault("cpu", F4) == "") == tried_again_at_once
    selfcheck._faults.clear()  # as in a new process
    assert selfcheck.fault("cpu", F4) == ""


@pytest.mark.parametrize("speedup", [0.8, 6])
def test_lost_speed_is_told_by_bench_and_on_first_use_of_another_jax(speedup, monkeypatch):
    monkeypatch.setattr(speedcheck, "speedup", lambda: speedup)
    monkeypatch.setattr(selfcheck, "_tried", lambda *_: "")
    printed = cli("bench", SITE, "--designs", 8).stdout
    assert f"{speedup:.1f} times the plain scan's" in printed
    assert ("has lost its speed" in printed) == (speedup < 1)
    monkeypatch.setattr(speedcheck, "MEASURED_JAX", ())
    selfcheck._faults.clear()
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        assert selfcheck.fault("cpu", F4) == selfcheck.fault("cpu", F4) == ""
    assert ["has lost its speed" in str(one.message) for one in told] == [True] * (speedup < 1)
