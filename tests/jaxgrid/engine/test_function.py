"""`study.function(batched=True)` on the tuned path, against `vmap` of the unbatched function."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from tests.helpers import SITE, assert_alike, village, village_designs

pytestmark = pytest.mark.real_compiler

METRICS = ["lcoe", "fuel_litres"]
COLUMNS = {path: column.to_numpy("f4") + 1 for path, column in village_designs(300).items()}


@pytest.fixture(scope="module")
def functions():
    """Return the batched function and its reference, both differentiated through the steps."""
    make = partial(jg.load(village(48)).function, METRICS, secants=False)
    return make(batched=True), jax.vmap(make())


def assert_same(transform, functions, *arguments):
    """Check that both functions give the same results after `transform` and `jit`."""
    actual, expected = (jax.jit(transform(function))(*arguments) for function in functions)
    assert jax.tree.structure(actual) == jax.tree.structure(expected)
    jax.tree.map(assert_alike, actual, expected)


def test_values_are_the_same_inside_and_outside_jit(functions):
    assert_same(lambda function: function, functions, COLUMNS)
    assert_alike(*(pd.DataFrame(function(COLUMNS))[METRICS] for function in functions))


@pytest.mark.slow
def test_reverse_and_forward_mode_give_the_references_derivatives(functions):
    def loss(function):
        return lambda x: (
            function(x)["lcoe"] * 1e5 + function(x)["fuel_litres"] * x["pv.kw"] / 99
        ).sum()

    assert_same(lambda function: jax.grad(loss(function)), functions, COLUMNS)
    assert_same(lambda function: lambda x: jax.jvp(function, (x,), (x,))[1], functions, COLUMNS)
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        jax.make_jaxpr(jax.hessian(loss(functions[0])))(COLUMNS)


@pytest.mark.slow
def test_gradients_work_inside_vmap_and_scan(functions):
    def descents(function):
        def descend(kw, _):
            return kw - 1e3 * jax.grad(lambda kw: function({"pv.kw": kw})["lcoe"].sum())(kw), None

        return jax.vmap(lambda kw: jax.lax.scan(descend, kw, length=2)[0], 1)

    assert_same(descents, functions, COLUMNS["pv.kw"][:12].reshape(4, 3))


def test_a_few_designs_run_in_pairs_with_their_realisations():
    scale = {"load.scale": {"distribution": "uniform", "min": 0.5, "max": 2}}
    study = jg.load(SITE, {"uncertainty": {"realisations": 100, "distributions": scale}})
    names = ["fuel_litres_cvar50"]
    functions = study.function(names, batched=True), jax.vmap(study.function(names))
    assert_same(
        lambda function: jax.value_and_grad(lambda x: (function(x)[names[0]] * x["pv.kw"]).sum()),
        functions,
        {"pv.kw": jnp.array([5.0, 11, 23])},
    )


def test_each_platform_gets_its_tuned_path_or_the_plain_scan(functions):
    traced = jax.jit(functions[0]).trace(COLUMNS)
    cpu, cuda, tpu = (
        traced.lower(lowering_platforms=(p,)).as_text() for p in ("cpu", "cuda", "tpu")
    )
    assert "xla_cpu_small_call" in cpu and "mosaic_gpu" not in cpu
    assert "mosaic_gpu" in cuda and "stablehlo.while" not in cuda
    assert "stablehlo.while" in tpu and "xla_cpu" not in tpu


def test_a_number_stands_for_a_column_in_the_scenarios_precision():
    function = jg.load(SITE, {"precision": "float64"}).function(
        ["capex", "unmet_kwh"], batched=True
    )
    actual = jax.jit(lambda kw: function({"pv.kw": kw, "battery.kwh": 1 + 1e-10}))(np.arange(2))
    np.testing.assert_allclose(actual["capex"], np.array([6300, 7300]) + 3e-8, rtol=1e-14)
    assert function({"pv.kw": np.zeros(0)})["capex"].shape == (0,)
    assert jax.jit(function)({"pv.kw": np.zeros(0)})["capex"].shape == (0,)


@pytest.mark.parametrize(
    "designs",
    [{}, {"pv.kw": 1}, {"pv.kw": np.ones((2, 2))}, {"pv.kw": [1, 2], "wind.kw": [1]}, {"pv": [1]}],
)
def test_anything_but_arrays_of_one_length_is_refused(designs, functions):
    with pytest.raises(jg.InputError, match=r"arrays of one length|unknown path"):
        functions[0](designs)
