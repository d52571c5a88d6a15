"""A parameter that is an array, given whole, against a closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg

PATH = "dispatch.params.w"
FACTORS = np.arange(1.0, 7).reshape(2, 3)
WEIGHTS = np.random.default_rng(0).uniform(1, 2, (4, 2, 3))


def weighted(now, params, memory):
    return jg.Order(diesel_kw=(params["w"] * FACTORS).sum() + params["base"]), memory


def expected_kwh(weights, base=0):
    return 8760 * ((weights * FACTORS).sum(axis=(-2, -1)) + base)


@pytest.fixture(scope="module")
def study():
    """The genset gives what the rule asks for, as that exceeds the load and the battery is vast."""
    battery = {"kwh": 1e5, "soc_initial": 0.5}
    scenario = {"load": {"power": [10] * 24}, "diesel": {"kw": 100}, "battery": battery}
    return jg.load(scenario, rule=jg.Rule(weighted, params={"w": np.ones((2, 3)), "base": 0.0}))


def test_evaluate_takes_one_array_for_each_design_or_for_all(study):
    def kwh(designs):
        return study.evaluate(designs, ["diesel_kwh"])["diesel_kwh"].tolist()

    assert kwh({PATH: WEIGHTS}) == pytest.approx(expected_kwh(WEIGHTS))
    assert kwh(pd.DataFrame({PATH: list(WEIGHTS)})) == pytest.approx(expected_kwh(WEIGHTS))
    assert kwh(pd.DataFrame({PATH: [1, 2]})) == pytest.approx([8760 * 21, 8760 * 42])
    assert kwh({PATH: WEIGHTS[0]}) == pytest.approx([expected_kwh(WEIGHTS[0])])
    assert kwh({PATH: 2}) == pytest.approx([8760 * 42])


@pytest.mark.slow
def test_the_other_calls_take_arrays_and_give_their_gradients(study):
    metrics = study.simulate({PATH: WEIGHTS[0]}).metrics
    assert metrics["diesel_kwh"] == pytest.approx(expected_kwh(WEIGHTS[0]))
    table = study.sensitivity({PATH: WEIGHTS[0]}, "diesel_kwh")
    assert table.loc[f"{PATH}[1][0]", "gradient"] == pytest.approx(8760 * 4)
    plain, batched = (study.function(["diesel_kwh"], batched=many) for many in (False, True))
    for model, weights, base, copies in [
        (plain, WEIGHTS[0], 1.0, 1),
        (batched, WEIGHTS, 1.0, 1),
        (batched, WEIGHTS[0], jnp.ones(3), 3),
    ]:
        design = {"dispatch.params.base": base, PATH: weights}
        assert np.allclose(model(design)["diesel_kwh"], expected_kwh(weights, 1))
        gradient = jax.grad(lambda x, model=model: model(x)["diesel_kwh"].sum())(design)[PATH]
        assert gradient.shape == weights.shape and np.allclose(gradient, copies * 8760 * FACTORS)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({PATH: np.ones((3, 2))}, r"w: expected an array of shape \(2, 3\).*not shape \(3, 2\)"),
        ({PATH: np.ones(6)}, r"or \(designs, 2, 3\) with one for each, not shape \(6,\)"),
        ({PATH: 1, f"{PATH}[0][1]": 2}, r"both dispatch.params.w and its element"),
        ({PATH: WEIGHTS, "diesel.kw": np.ones(3)}, r"params.w has \(?4"),
    ],
)
def test_a_wrong_shape_is_refused(design, message, study):
    with pytest.raises(jg.InputError, match=message):
        study.evaluate(design)
    with pytest.raises(jg.InputError, match=message):
        study.function(batched=True)(design)


def test_a_wrong_value_is_named_by_its_element(study):
    weights = WEIGHTS.copy()
    weights[2, 1, 0] = np.nan
    with pytest.raises(jg.InputError, match=r"w\[1\]\[0\]: row 3: NaN"):
        study.evaluate({PATH: weights})
