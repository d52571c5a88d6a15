"""The series of `study.function`, against a NumPy loop, `simulate` and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgrid as jg
from jaxgrid.engine import memory
from tests import reference
from tests.helpers import ageing_village, assert_alike, changed, timed, village, village_designs

STEPS = 48
COLUMNS = ["diesel_kw", "battery_soc"]


def cyclic_village():
    scenario = village(STEPS)
    del scenario["battery"]["soc_initial"]
    return scenario


def as_table(results, *index):
    return np.array([results[name][index] for name in COLUMNS]).T


@pytest.fixture(scope="module")
def study():
    return jg.load(cyclic_village())


def test_the_series_of_a_site_equal_a_numpy_loop():
    designs, load_kw = village_designs(3) + 1, np.linspace(10, 120, STEPS)
    model = jg.load(village(STEPS)).function(["fuel_litres"], batched=True, series=COLUMNS)
    results = model(dict(designs.items()), inputs={"load.power": load_kw})
    assert list(results) == ["fuel_litres", *COLUMNS] and results["diesel_kw"].shape == (3, STEPS)
    for row, design in designs.iterrows():
        scenario = changed(village(STEPS), {**design, "load.power": timed(load_kw, 30)})
        columns, metrics = reference.simulate(scenario)
        assert_alike(as_table(results, row), np.array([columns[name] for name in COLUMNS]).T)
        assert results["fuel_litres"][row] == pytest.approx(metrics["fuel_litres"], rel=1e-4)


def test_series_alone_start_from_the_cyclic_state(study):
    results = study.function([], series=[*COLUMNS, "mobile_kw"])({"battery.kwh": 200.0})
    assert list(results) == [*COLUMNS, "mobile_kw"] and not results["mobile_kw"].any()
    assert_alike(as_table(results), study.simulate({"battery.kwh": 200}).series[COLUMNS])


def test_a_wrong_column_is_refused(study):
    with pytest.raises(jg.InputError, match="unknown column 'disel_kw'; did you mean 'diesel_kw'"):
        study.function(series=["disel_kw"])
    with pytest.raises(jg.InputError, match="name at least one metric"):
        study.function([], series=[])
    with pytest.raises(jg.InputError, match="nadir_hz is both a metric and a column"):
        jg.load(village(STEPS), {"frequency.nominal_hz": 50}).function(series=["nadir_hz"])


def test_series_that_would_not_fit_are_refused_with_their_size(study, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 10**9)
    model = study.function([], batched=True, series=["diesel_kw"])

    def total(kw):
        return model({"pv.kw": kw})["diesel_kw"].sum()

    def trace(function, *shape):
        jax.eval_shape(function, jax.ShapeDtypeStruct(shape, "f4"))

    trace(total, 10**6)
    with pytest.raises(jg.InputError, match=r"10,000,000 designs x 48 steps are 1\.9 GB"):
        trace(total, 10**7)
    with pytest.raises(jg.InputError, match=r"10,000,000 designs .* up to 1,302,083 designs"):
        trace(jax.vmap(jax.jit(total)), 10, 10**6)
    with pytest.raises(jg.InputError, match=r"their gradient needs about 3\.1 GB"):
        trace(jax.grad(total), 10**6)


def test_on_a_gpu_the_series_take_one_kernel_after_the_cyclic_state(study):
    model = study.function(["lcoe"], batched=True, series=COLUMNS)
    traced = jax.jit(model).trace({"pv.kw": np.ones(300)})
    code = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert code.count("custom_call @mosaic_gpu") == 2 and "stablehlo.while" not in code


@pytest.mark.slow
@pytest.mark.parametrize("batched", [False, True])
def test_gradients_follow_the_cyclic_start(batched):
    """The battery fills each afternoon, so it starts the day with its capacity less 55 kWh."""
    battery = {"kwh": 200, "charge_efficiency": 1, "discharge_efficiency": 1}
    pv = {"kw": 100, "profile": [0] * 7 + [1] * 12 + [0] * 5}
    study = jg.load({"load": {"power": [11] * 24}, "pv": pv, "battery": battery})
    model = study.function([], batched=batched, series=["battery_soc"])

    def first_soc(kwh, load_kw):
        return model({"battery.kwh": kwh}, {"load.power": load_kw})["battery_soc"][..., 0].sum()

    kwh, load_kw = jnp.full((1,) * batched, 200.0), jnp.full(24, 11.0)
    soc, by_kwh = jax.value_and_grad(first_soc)(kwh, load_kw)
    np.testing.assert_allclose([soc, by_kwh.sum()], [1 - 66 / 200, 66 / 200**2], rtol=1e-4)
    drawn_before = np.array([1] + [0] * 18 + [1] * 5)
    np.testing.assert_allclose(jax.grad(first_soc, 1)(kwh, load_kw), -drawn_before / 200, atol=1e-6)


@pytest.mark.slow
def test_years_that_differ_give_the_first_year():
    study = jg.load(ageing_village(STEPS), {"project.years": 4})
    results = study.function(["npc"], batched=True, series=COLUMNS)(
        {"battery.kwh": np.array([150])}
    )
    run = study.simulate({"battery.kwh": 150})
    assert_alike(as_table(results, 0), run.series[COLUMNS])
    assert results["npc"][0] == pytest.approx(run.metrics["npc"], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("designs", [2, 70])
def test_a_random_study_has_an_axis_of_realisations(designs):
    failures = {"diesel.mttf_hours": 10, "diesel.mttr_hours": 4, "uncertainty.realisations": 3}
    study, kw = jg.load(cyclic_village(), failures), np.linspace(50, 200, designs)
    results = study.function(["fuel_litres_worst"], batched=True, series=COLUMNS)({"pv.kw": kw})
    assert results["diesel_kw"].shape == (designs, 3, STEPS)
    runs = [study.simulate({"pv.kw": 200}, realisation) for realisation in range(3)]
    for realisation, run in enumerate(runs):
        assert_alike(as_table(results, -1, realisation), run.series[COLUMNS])
    worst_litres = max(run.metrics["fuel_litres"] for run in runs)
    assert results["fuel_litres_worst"][-1] == pytest.approx(worst_litres, rel=1e-4)


@pytest.mark.slow
def test_a_schedule_takes_and_returns_series():
    study, columns = jg.load("island-day"), ["load_kw", "battery_share", *COLUMNS]
    load_kw = 0.8 * study.simulate().series["load_kw"].to_numpy()
    model = study.function([], batched=True, series=columns)
    results = model({"schedule.battery_share.3": np.array([0.2])}, {"load.power": load_kw})
    loaded = jg.load("island-day", {"load.power": load_kw})
    expected = loaded.simulate({"schedule.battery_share.3": 0.2}).series[columns]
    assert_alike(np.array([results[name][0] for name in columns]).T, expected)


def test_a_users_component_and_metrics_take_and_return_series():
    tide = jg.Source(
        lambda now, params: jnp.sqrt(1 - now.ebb), params={"kw": 8}, series={"ebb": "m"}
    )
    study = jg.load(
        {"load": {"power": [10] * 24}, "tide": {"ebb": [0] * 24}},
        components={"tide": tide},
        metrics={"twice": jg.Derived(lambda design, metrics: 2 * metrics["unmet_kwh"])},
    )
    model = study.function(["twice"], batched=True, series=["unmet_kw"])
    results = jax.vmap(model, (None, 0))(
        {"tide.kw": np.array([4.0, 8])}, {"tide.ebb": np.array([[0.75] * 24, [0] * 23 + [2]])}
    )
    np.testing.assert_allclose(results["unmet_kw"][0], [[8] * 24, [6] * 24])
    np.testing.assert_allclose(results["twice"][0], [16 * 8760, 12 * 8760])
    assert np.isnan(results["unmet_kw"][1]).all()  # and not a number that a limit has made up
