import jax
import numpy as np
import pytest

import jaxgrid as jg
from jaxgrid.engine import paths, plans, selfcheck
from jaxgrid.kernels.loop import adjoint, fusion
from tests.helpers import assert_alike, village, village_designs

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


def test_the_verdict_is_remembered_between_runs_until_bench_asks_anew(tmp_path, monkeypatch):
    verdicts = ["its numbers differ", "", "in float64"]
    monkeypatch.setattr(selfcheck, "_tried", lambda *_: verdicts.pop(0))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    jax.config.update("jax_enable_compilation_cache", True)
    try:
        found = []
        for dtype, anew in ((F4, False), (F4, False), (F4, True), (F4, False), ("f8", False)):
            selfcheck._faults.clear()  # as in a new process
            found.append(selfcheck.fault("cpu", np.dtype(dtype), anew=anew))
    finally:
        jax.config.update("jax_enable_compilation_cache", False)
    assert found == ["its numbers differ"] * 2 + ["", "", "in float64"]
