"""When `minimize` compiles, and what it says of a function that it can't run."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgrid as jg
from tests.helpers import SITE, compilations

SMALL = {"algorithm": "gso", "population": 32, "generations": 30}
OFFSET = 1.0


def best(function, lower=(-5, -5), upper=5, **changes):
    return jg.minimize(function, lower, upper, **(SMALL | changes)).x[0]


def test_another_seed_other_bounds_and_new_data_compile_nothing():
    target, least = np.array([1.0, 2]), jnp.array([-4.0, -4])

    def search(**changes):
        return best(lambda x: ((x - target) ** 2).sum(), constraints=lambda x: least - x, **changes)

    assert search() == pytest.approx([1, 2], abs=0.2)
    target[:], least = (-2, 0), jnp.array([-4.0, 3])
    with compilations() as compiled:
        x = search(seed=3, lower=(-1, 0), upper=4, generations=70)
    assert not compiled and x == pytest.approx([-1, 3], abs=0.2)


def test_a_change_to_a_global_or_to_the_code_is_noticed(monkeypatch):
    def function(x):
        return ((x - OFFSET) ** 2).sum()

    assert best(function) == pytest.approx([1, 1], abs=0.2)
    monkeypatch.setitem(globals(), "OFFSET", 2.0)
    assert best(function) == pytest.approx([2, 2], abs=0.2)
    function.__code__ = (lambda x: ((x + OFFSET) ** 2).sum()).__code__
    assert best(function) == pytest.approx([-2, -2], abs=0.2)


@pytest.mark.slow
def test_a_change_inside_an_inner_jit_or_a_callback_is_noticed():
    def with_inner_jit(target):
        return jax.jit(lambda x: ((x - np.array([target, 0])) ** 2).sum())

    def with_callback(target):
        def on_host(x):
            return ((np.asarray(x) - [target, 0]) ** 2).sum(axis=-1, dtype="f4")

        return lambda x: jax.pure_callback(on_host, x[0], x, vmap_method="expand_dims")

    for make in (with_inner_jit, with_callback):
        assert [best(make(target))[0] for target in (1, 3)] == pytest.approx([1, 3], abs=0.2)

    def watched(seen):
        return lambda x: jax.debug.callback(seen.append, x) or x @ x

    first, second = [], []
    best(watched(first), generations=1), best(watched(second), generations=1)
    assert len(first) == len(second) == 32


@pytest.mark.slow
def test_a_function_may_switch_to_float64_for_itself():
    def function(x):
        with jax.enable_x64(True):
            return ((x.astype("f8") + 1e9 - np.array([1e9 + 1, 1e9 + 2])) ** 2).sum()

    assert best(function) == pytest.approx([1, 2], abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_a_study_s_function_compiles_once_for_any_prices(precision):
    def search(price):
        study = jg.load(SITE, {"precision": precision, "diesel.fuel_price": price})
        model = study.function(["npc"])
        with jax.enable_x64(precision == "float64"):
            minima = jg.minimize(
                lambda x: model({"pv.kw": x[0], "battery.kwh": x[1]})["npc"], [0, 0], 9, **SMALL
            )
        return study, minima

    search(1)
    with compilations() as compiled:
        study, minima = search(3)
    design = dict(zip(["pv.kw", "battery.kwh"], minima.x[0], strict=True))
    assert not compiled
    assert minima.objectives.item() == pytest.approx(study.evaluate(design, "npc").iat[0, 0], 1e-4)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (lambda x: x[0] if x[1] > 0 else 0, "can't be batched"),
        (lambda x: math.sin(x[0]), "can't be batched"),
        (lambda x: np.sin(x), "can't be batched"),
        (lambda x: x[x > 0].sum(), "can't be batched"),
        (lambda x: jax.pure_callback(np.sum, x[0], x), "failed with NotImplementedError: vmap"),
        (lambda x: x @ jnp.ones(3), "failed with TypeError"),
        (lambda x: (x, x[0]), r"not a sequence of \(2,\), \(\)"),
        (lambda x: {"cost": x[0]}, "not dict"),
        (lambda x: None, "not NoneType"),
    ],
)
def test_a_function_that_can_t_run_is_named(body, message):
    def mine(x):
        return body(x)

    place = r" `mine` \(test_minimize.py, line \d+\).*"
    with pytest.raises(jg.InputError, match="the function" + place + message):
        best(mine, algorithm="nsga2")
    with pytest.raises(jg.InputError, match="the constraints" + place + message):
        best(jnp.sum, constraints=mine)


def test_a_function_without_any_finite_value_is_named():
    def mine(x):
        return jnp.log(x[0] - 9)

    with pytest.raises(jg.InfeasibleError, match=r"of the function `mine` .* is not finite"):
        best(mine, generations=2)
    with pytest.raises(jg.InputError, match="returns no value"):
        best(lambda x: x[:0])
