"""The time loops in each layout, on a model of a tank whose capacity differs by design."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxgrid.kernels.loop.arithmetic import maximum, minimum
from jaxgrid.kernels.loop.elements import InexpressibleError
from jaxgrid.kernels.loop.fusion import _in_one_loop, fuse_step
from jaxgrid.kernels.loop.jaxprs import live_equations
from jaxgrid.kernels.loop.lazy import Lazy
from jaxgrid.kernels.loop.simplify import simplified
from jaxgrid.kernels.loop.timeloop import Layout, accumulate, repeat_passes, scan

pytestmark = pytest.mark.real_compiler

FUSED = Layout(unroll=2, one_function=True, operations_per_pass=36)
SHORT_PASSES = replace(FUSED, operations_per_pass=3)
KERNEL = Layout(kernel="interpreted")
CAPACITIES = np.linspace(0.1, 5, 256, dtype="f4")


@pytest.mark.parametrize("steps", [1, 7, 2053])
@pytest.mark.parametrize("layout", [Layout(), SHORT_PASSES, FUSED, KERNEL])
def test_every_layout_and_length_gives_the_sums_of_a_numpy_loop(steps, layout):
    random = np.random.default_rng(0)
    inflow, leaks = random.normal(size=steps).astype("f4"), random.random((steps, 256), "f4") / 9

    @jax.jit
    def run(capacities, inflow, leaks):
        def step(level, row):
            filled = level + row[0] - row[1] + row[2]
            level = jnp.where(filled > capacities, capacities, jnp.maximum(filled, 0))
            return level, {"level": level, "inflow": row[0]}

        rain = Lazy(steps, lambda t: leaks[steps - 1 - t] / 2)
        return accumulate(step, jnp.zeros_like(capacities), (inflow, leaks, rain), layout)

    level, total = np.zeros(256), 0
    for row, leak, rain in zip(inflow, leaks, leaks[::-1] / 2, strict=True):
        level = np.clip(level + row - leak + rain, 0, CAPACITIES)
        total += level
    last, sums = run(CAPACITIES, inflow, leaks)
    np.testing.assert_allclose(last, level, atol=1e-5)
    np.testing.assert_allclose(sums["level"], total, rtol=1e-5, atol=1e-5)
    assert sums["inflow"] == pytest.approx(inflow.sum(dtype=float), abs=1e-3)


@pytest.mark.parametrize("layout", [FUSED, KERNEL])
def test_sums_stay_accurate_over_a_million_steps(layout):
    def run(rows):
        return accumulate(lambda s, row: (s, {"x": row + s}), jnp.zeros(128), rows, layout)[1]["x"]

    np.testing.assert_allclose(jax.jit(run)(jnp.full(2**20, 1.1)), 1.1 * 2**20, rtol=2e-5)


@pytest.mark.parametrize(("steps", "warm_up_steps"), [(2053, 129), (2053, 128), (8, 4), (7, 0)])
@pytest.mark.parametrize("layout", [Layout(), FUSED, KERNEL])
def test_passes_begin_with_the_warm_up_and_repeat_while_any_design_asks(
    steps, warm_up_steps, layout
):
    inflow = np.random.default_rng(0).integers(0, 8, steps).astype("f4")

    def after_pass(number, total, level, sums):
        return total + sums["inflow"], level, number < jnp.where(CAPACITIES > 0, 2.0, 0)

    def run(zeros):
        def step(level, row):
            return level + 1, {"inflow": row + 0 * level}

        return repeat_passes(step, zeros, inflow, layout, warm_up_steps, zeros, after_pass)

    expected = inflow[steps - warm_up_steps :].sum() + 2 * inflow.sum()
    np.testing.assert_array_equal(jax.jit(run)(0 * CAPACITIES), np.full(256, expected))


def tank(capacities, level, row):
    level = minimum(maximum(level * 0.9 + row, 0), capacities)
    return level, {"square": level**2, "unused": 1 / level}


@pytest.mark.parametrize(
    ("layout", "steps"),
    [
        (KERNEL, 307),
        *[(FUSED.for_gradients(), steps) for steps in (1, 257, 307, 1300)],
        (replace(SHORT_PASSES, operations_per_pass=2).for_gradients(), 1153),
    ],
)
def test_the_adjoint_equals_jaxs_reverse_mode_over_uneven_blocks(layout, steps):
    inflow = np.random.default_rng(0).normal(size=steps).astype("f4")

    def gradients(layout):
        def total(capacities, first):
            last, sums = accumulate(partial(tank, capacities), first, inflow, layout)
            return (sums["square"] + 3 * last).sum()

        return jax.jit(jax.grad(total, (0, 1)))(CAPACITIES, CAPACITIES / 2)

    np.testing.assert_allclose(gradients(layout), gradients(Layout()), rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("layout", [FUSED.for_gradients(), KERNEL])
def test_a_gradient_that_a_tuned_loop_lacks_is_refused_and_not_zero(layout):
    def total(inflow):
        return accumulate(partial(tank, CAPACITIES), CAPACITIES, inflow, layout)[1]["square"].sum()

    with pytest.raises(NotImplementedError, match="all designs share"):
        jax.make_jaxpr(jax.grad(total))(jnp.ones(5))


def test_the_kernel_unrolls_a_small_axis_and_records_it_with_its_gradient():
    random = np.random.default_rng(0)
    mixing, orders = random.random((3, 3), "f4") / 3, random.normal(size=(9, 3, 128)).astype("f4")

    def run(layout, orders):
        def step(levels, row):
            levels = jnp.where(np.array([[True], [False], [True]]), mixing @ levels + row, row[:1])
            counts = jnp.ceil(4 * levels[1]) - jnp.floor(4 * levels[2])
            return levels, (levels, levels.min(axis=0) * counts)

        return scan(step, jnp.ones((3, 128)), orders, layout)[1]

    def values_and_gradient(layout):
        actual, pullback = jax.vjp(lambda orders: run(layout, orders), orders)
        return *actual, *pullback(actual)

    in_kernel, by_scan = (
        jax.jit(values_and_gradient, static_argnums=0)(layout) for layout in (KERNEL, Layout())
    )
    for actual, expected in zip(in_kernel, by_scan, strict=True):
        np.testing.assert_allclose(actual, expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    "mixed",
    [
        lambda x: x - x.sum(),
        lambda x: x - x[0],
        lambda x: x[::-1],
        lambda x: jnp.roll(x, 1),
        lambda x: x + jnp.arange(128.0),
        jnp.cumsum,
        lambda x: (x[:, None] * x).sum(axis=0),
        lambda x: lax.while_loop(lambda x: (x < 9).any(), lambda x: x + 1, x),
    ],
)
def test_the_kernel_refuses_a_step_that_mixes_designs(mixed):
    with pytest.raises(InexpressibleError):
        jax.make_jaxpr(lambda x: scan(lambda x, _: (mixed(x), ()), x, x, KERNEL))(jnp.ones(128))


def test_a_fused_step_leaves_out_the_work_that_is_the_same_in_every_step():
    rate, state, series = jnp.arange(4.0), jnp.ones(4), jnp.arange(3.0)
    step, packed = fuse_step(lambda x, row: x * jnp.exp(-rate) + row, state, series, 10)
    row = jax.tree.map(lambda column: column[2], packed)
    assert " exp " not in str(jax.make_jaxpr(step)(state, row))
    np.testing.assert_allclose(step(state, row), np.exp(-np.arange(4)) + 2, rtol=1e-6)


def test_computing_in_one_loop_changes_no_bit():
    special_values = np.array([0, -0.0, np.inf, -np.inf, np.nan, 1e-30, -3], "f4")
    for actual, expected in zip(
        jax.jit(_in_one_loop)([special_values, -special_values]),
        (special_values, -special_values),
        strict=True,
    ):
        assert np.asarray(actual).tobytes() == expected.tobytes()


@pytest.mark.parametrize("layout", [FUSED.for_gradients(), KERNEL])
def test_the_backward_pass_sees_a_state_that_only_a_sum_reads(layout):
    """A genset's starts are like this: they read its state of the step before."""
    inflow = np.random.default_rng(0).normal(size=40).astype("f4")

    def total(capacities):
        def step(before, row):
            return capacities * row, {"product": before * row * capacities}

        return accumulate(step, 0 * capacities, inflow, layout)[1]["product"].sum()

    expected = 2 * CAPACITIES * (inflow[1:] @ inflow[:-1])
    np.testing.assert_allclose(jax.jit(jax.grad(total))(CAPACITIES), expected, rtol=1e-4)


def test_a_backward_pass_from_the_last_state_goes_on_until_every_design_has_forgotten():
    """Only the largest tank never fills, so only its last level depends on the first steps."""
    capacities = np.append(CAPACITIES[1:], np.float32(1e4))
    inflow = np.tile(np.array([9, -8], "f4"), 300)

    def total(capacities, first):
        def step(level, row):
            level = minimum(maximum(level + row, 0), capacities)
            return level, {"level": level}

        return accumulate(step, first, inflow, FUSED.for_gradients())[0].sum()

    by_first = jax.jit(jax.grad(total, 1))(capacities, 0 * capacities + 0.01)
    np.testing.assert_array_equal(by_first, capacities > 100)


def test_a_simplified_step_does_each_operation_once_and_adds_no_zeros():
    def step(x, y):
        twice = jax.jit(jnp.multiply)(x, y) - lax.stop_gradient(x) * y
        return twice + jnp.zeros_like(x) + x * 2 + x * 3, 0 - x, 0 + y

    arguments = jnp.arange(4.0), jnp.float32(5)
    jaxpr = jax.make_jaxpr(simplified(step))(*arguments).jaxpr
    names = [equation.primitive.name for equation in live_equations(jaxpr)]
    assert sorted(names) == ["add"] * 2 + ["mul"] * 3 + ["sub"] * 2
    jax.tree.map(np.testing.assert_array_equal, simplified(step)(*arguments), step(*arguments))
