"""A user's function for one design, as jaxgrid records it, against JAX's own `vmap` of it."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax, nn
from jax.extend.core import Primitive

from jaxgrid.kernels.loop.elements import InexpressibleError
from jaxgrid.kernels.loop.timeloop import Layout, accumulate
from jaxgrid.kernels.loop.user_function import UserFunction
from tests.kernels.loop.operations import (
    GROUPS,
    HOURS,
    OPERATIONS,
    X,
    Y,
    assert_as_by_vmap,
    by_vmap,
    recorded,
    vector,
    weighted,
)

FUSED = Layout(unroll=2, one_function=True, operations_per_pass=52).for_gradients()
KERNEL = Layout(kernel="interpreted")


def of_x(function, dtype="f4"):
    return recorded({"result": lambda x, y, hour: function(x)}, dtype)


def at(function, x):
    return function({"x": x})["result"]


def derivative(function, x=X):
    return jax.grad(lambda x: at(function, x).sum())(x)


def test_each_operation_is_unrolled_and_gives_the_values_of_vmap():
    function, inputs = recorded(OPERATIONS), {"x": X, "y": Y, "hour": HOURS[3]}
    assert function.is_elementwise
    expected = jax.jit(by_vmap(OPERATIONS))(inputs)
    for name, values in jax.jit(function.__call__)(inputs).items():
        np.testing.assert_allclose(values, expected[name], 1e-4, 1e-4, False, name)


@pytest.mark.slow
@pytest.mark.real_compiler
@pytest.mark.parametrize("group", GROUPS)
def test_the_fused_loop_and_its_adjoint_take_every_operation(group):
    assert_as_by_vmap(GROUPS[group], FUSED)


def test_shared_inputs_stay_scalars_and_unread_ones_are_not_needed():
    function = recorded(
        {
            "shared": lambda x, y, hour: jnp.array([y, hour * 2])[1],
            "batched": lambda x, y, hour: x + hour,
            "constant": lambda x, y, hour: 3,
        }
    )
    assert function.reads == ("x", "hour")
    results = function({"x": X, "hour": 4.0})
    assert (results["shared"], results["constant"], results["batched"].shape) == (8, 3, X.shape)


def test_a_layer_as_long_as_the_batch_is_not_taken_for_it():
    function = of_x(lambda x: jnp.tanh(Y * x) @ Y)

    def run(x):
        return accumulate(lambda x, _: (x, {"y": at(function, x)}), x, jnp.zeros(1), KERNEL)[1]["y"]

    np.testing.assert_allclose(jax.jit(run)(X), np.tanh(np.outer(X, Y)) @ Y, rtol=1e-4)


def test_double_precision_keeps_its_digits():
    function = of_x(lambda x: nn.softplus(x * np.array([0.1, 0.2])).sum(), "f8")
    with jax.enable_x64(True):
        x = X.astype("f8")
        expected = np.log1p(np.exp(0.1 * x)) + np.log1p(np.exp(0.2 * x))
        np.testing.assert_allclose(at(function, x), expected, rtol=1e-14)


@pytest.mark.real_compiler
def test_a_limit_does_not_hide_a_nan_from_the_fast_min_and_max():
    function = recorded(
        {
            "constant": lambda x, y, hour: nn.relu(jnp.log(x)),
            "first": lambda x, y, hour: jnp.minimum(jnp.log(x), y),
            "second": lambda x, y, hour: vector(y, jnp.log(x)).max(),
        }
    )

    def run(x):
        in_loop = accumulate(lambda x, y: (x, function({"x": x, "y": y})), x, Y[:2], FUSED)[1]
        return *in_loop.values(), *function({"x": x, "y": Y}).values()

    for values in jax.jit(run, compiler_options={"xla_cpu_enable_fast_min_max": True})(X):
        np.testing.assert_array_equal(np.isnan(values), X < 0)


def test_a_limit_has_jaxs_derivative_also_where_it_is_just_reached():
    function, x = of_x(lambda x: jnp.clip(x, 0, 2)), np.arange(-1, 4, dtype="f4")
    np.testing.assert_array_equal(derivative(function, x), [0, 0.5, 1, 0.5, 0])


def step_with_gradient(factors):
    """A step function of an array, whose custom derivative is `factors[0]`."""
    step = jax.custom_jvp(lambda x: jnp.where(x > 0, 1.0, 0.0))
    step.defjvp(lambda x, tangent: (step(*x), factors[0] * tangent[0]))
    return step


def with_clipped_gradient(limits):
    unchanged = jax.custom_vjp(lambda x: x)
    unchanged.defvjp(lambda x: (x, None), lambda _, cotangent: (jnp.minimum(cotangent, limits[0]),))
    return unchanged


@pytest.mark.parametrize("arrange", [jnp.asarray, jnp.sort], ids=["unrolled", "by vmap"])
@pytest.mark.parametrize(
    ("custom", "expected"), [(step_with_gradient, 1.5 * 3), (with_clipped_gradient, 1 + 1.5)]
)
def test_a_custom_derivative_of_an_array_is_kept_as_it_was_at_loading(arrange, custom, expected):
    settings = [1.5]

    def load():
        return of_x(lambda x: weighted(custom(settings)(arrange(jnp.array([x, x + 1])))))

    function, same = load(), load()
    settings[0] = 1.25
    np.testing.assert_allclose(derivative(function), expected)
    assert function == same != load()


@pytest.mark.real_compiler
@pytest.mark.parametrize("layout", [FUSED, KERNEL], ids=["fused", "kernel"])
def test_the_adjoints_use_a_custom_vjp(layout):
    function = recorded({"y": lambda x, y, hour: 3 * hour * with_clipped_gradient([9.0])(x)})

    def total(x):
        step = lambda state, hour: (state, function({"x": x, "hour": hour}))  # noqa: E731
        return accumulate(step, x, np.array([1, 2, 7], "f4"), layout)[1]["y"].sum()

    np.testing.assert_allclose(jax.jit(jax.grad(total))(X), 3 + 6 + 9)


def test_forward_mode_uses_a_custom_rule_and_leaves_out_inputs_without_a_tangent():
    function = recorded({"z": lambda x, y, hour: step_with_gradient([2.0])(x) + jnp.sqrt(hour)})
    _, tangents = jax.jvp(lambda x: function({"x": x, "hour": 0.0}), (X,), (Y,))
    np.testing.assert_allclose(tangents["z"], 2 * Y)


def test_a_derivative_that_was_not_recorded_is_refused_by_name():
    with pytest.raises(TypeError, match="the test's function has no second derivative"):
        jax.hessian(partial(at, of_x(nn.softplus)))(1.0)
    broken = jax.custom_jvp(jnp.sin)
    broken.defjvp(lambda *_: 1 / 0)
    np.testing.assert_allclose(at(of_x(broken), X), np.sin(X), rtol=1e-6)
    with pytest.raises(TypeError, match="the test's function has no derivative: division by zero"):
        derivative(of_x(broken))


LONG = np.linspace(0, 1, 4000, dtype="f4")


@pytest.mark.parametrize(
    ("function", "obstacle"),
    [
        (lambda x: weighted(jnp.sort(vector(x, 1.0))), "sort"),
        (lambda x: lax.while_loop(lambda z: z < 3, lambda z: z + 1, x), "a loop whose length"),
        (lambda x: lax.fori_loop(0, 99, lambda _, z: jnp.cos(z), x), "an inner scan of 99"),
        (lambda x: jnp.tanh(x * LONG).mean(), "more than 3,000 operations"),
        (lambda x: jnp.asarray(LONG)[(999 * x).astype(int)], "a run-time index into a table"),
        (lambda x: x * jax.random.uniform(jax.random.key(0)), "random numbers"),
    ],
)
def test_what_cant_be_unrolled_runs_in_the_plain_scan_and_is_named_by_the_kernel(
    function, obstacle
):
    user = of_x(function)
    assert not user.is_elementwise and user.obstacle.startswith(obstacle)
    assert user == of_x(function) != of_x(lambda x: function(x + 1))

    def run(layout, x):
        return accumulate(lambda x, _: (x, {"y": at(user, x)}), x, jnp.zeros(2), layout)[1]["y"]

    np.testing.assert_allclose(run(Layout(), X), 2 * jax.vmap(function)(X), rtol=1e-5)
    with pytest.raises(InexpressibleError, match=f"{obstacle}.* in the test's function"):
        jax.eval_shape(partial(run, KERNEL), X)


def with_a_mutable_array(x):
    total = jax.new_ref(x)
    total[...] += 1
    return total[...]


@pytest.mark.parametrize(
    "function",
    [
        lambda x: jax.pure_callback(np.sin, x, x, vmap_method="expand_dims"),
        lambda x: (jax.debug.print("{}", x), x)[1],
        jax.jit(with_a_mutable_array),
    ],
)
def test_callbacks_and_side_effects_are_refused(function):
    with pytest.raises(TypeError, match="must have no callbacks"):
        of_x(function)


def test_a_traced_value_from_outside_is_refused():
    with pytest.raises(TypeError, match="closes over a value that JAX is tracing"):
        jax.grad(lambda factor: at(of_x(lambda x: factor * x), 1.0))(1.0)


def test_a_users_primitive_must_have_a_batching_rule_and_equals_nothing():
    primitive = Primitive("mine")
    primitive.def_abstract_eval(lambda x: x)
    with pytest.raises(NotImplementedError, match="Batching rule for 'mine'"):
        of_x(primitive.bind)
    jax.interpreters.batching.defvectorized(primitive)
    assert of_x(primitive.bind) != of_x(primitive.bind)


@pytest.mark.parametrize("size", [3, 50_000], ids=["unrolled", "by vmap"])
@pytest.mark.parametrize(
    "nest",
    [lambda f: f, jax.jit, lambda f: lambda x: lax.cond(x < 9, f, jnp.sin, x)],
    ids=["plain", "jit", "cond"],
)
def test_changed_arrays_and_globals_change_only_the_next_load(nest, size):
    table, offset, settings = np.zeros(size, "f4"), np.array(0, "f4"), {"factor": 2.0}
    function = nest(lambda x: (x + table).max() * settings["factor"] + offset)
    loaded = [of_x(function)]
    assert loaded[0] == of_x(function)
    table[size // 2] = 1
    loaded.append(of_x(function))
    offset[...] = 5
    loaded.append(of_x(function))
    settings["factor"] = 3.0
    loaded.append(of_x(function))
    assert [at(one, 1.0) for one in loaded] == [2, 4, 9, 11]
    assert len(set(loaded)) == 4


def test_the_fingerprint_covers_names_precision_and_gradients_but_not_the_label():
    def make(function, inputs="ab", dtype="f4", label="one"):
        return UserFunction(function, list(inputs), np.dtype(dtype), label)

    def difference(values):
        return {"c": values["a"] - values["b"]}

    different = [
        make(difference),
        make(difference, dtype="f8"),
        make(lambda values: {"d": values["a"] - values["b"]}),
        make(lambda values: {"c": values["b"] - values["a"]}),
        make(lambda values: {"c": values["a"] - values["e"]}, "ae"),
        make(lambda values: {"c": values["a"] - lax.stop_gradient(values["b"])}),
        make(lambda values: {"c": values["a"] ** 2}),
        make(lambda values: {"c": values["a"] ** 3}),
    ]
    assert len(set(different)) == len(different)
    assert different[0] == make(difference, "azb", label="other")
