"""A user's totals, peaks and derived metrics, against sums over the table of series."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgrid as jg
from tests.helpers import SITE, changed, named_village, village, village_designs

METRICS = {
    "stress": jg.Total(lambda step: step.diesel_kw**2, words="stress", unit="kW2 h"),
    "night_kwh": jg.Total(lambda step: jnp.where(step.hour < 6.5, step["battery_kw"] - 50, 0)),
    "low_hours": jg.Total(lambda step: step.battery_soc < 0.31),
    "least_load": jg.Peak(lambda step: -step.load_kw, more_is_better=True),
    "roof_m2": jg.Derived(lambda design, metrics: 6 * design["pv.kw"] * design["load.scale"]),
    "mixed": jg.Derived(
        lambda design, metrics: metrics["stress"] / metrics["roof_m2"] + metrics["running_cost"]
    ),
}
STEP_NAMES = ["stress", "night_kwh", "low_hours", "least_load"]


def from_series(series):
    """The first four of `METRICS`."""
    is_night = series["time"].dt.hour + series["time"].dt.minute / 60 < 6.5
    return [
        8760 * (series["diesel_kw"].astype(float) ** 2).mean(),
        8760 * ((series["battery_kw"] - 50) * is_night).mean(),
        8760 * (series["battery_soc"] < 0.31).mean(),
        -series["load_kw"].min(),
    ]


def cyclic_village():
    return changed(village(96), {"battery.soc_initial": None})


def test_totals_peaks_and_derived_metrics_agree_with_the_series():
    study, designs = jg.load(cyclic_village(), metrics=METRICS), village_designs(5) + 1
    table = study.evaluate(designs, [*METRICS, "running_cost"])
    for row, design in designs.iterrows():
        run = study.simulate(design)
        np.testing.assert_allclose(table.loc[row, STEP_NAMES], from_series(run.series), rtol=1e-4)
        np.testing.assert_allclose(
            [run.metrics[name] for name in METRICS], table.loc[row, list(METRICS)], rtol=1e-4
        )
    np.testing.assert_allclose(table["roof_m2"], 6 * designs["pv.kw"], rtol=1e-6)
    mixed = table["stress"] / table["roof_m2"] + table["running_cost"]
    np.testing.assert_allclose(table["mixed"], mixed, rtol=1e-5)


@pytest.mark.slow
def test_a_step_has_every_column_of_the_series_table():
    scenario, seen = named_village(24), set()
    jg.load(scenario, metrics={"names": jg.Total(lambda step: seen.update(step) or 0)})
    columns = set(jg.load(scenario).simulate().series) - {"time"}
    assert seen - {"hour", "weekday", "day_of_year"} == columns


@pytest.mark.slow
def test_where_years_differ_a_total_is_the_mean_and_a_peak_the_greatest():
    scenario = changed(cyclic_village(), {"project.years": 4, "load.growth_rate": 0.1})
    study = jg.load(scenario, metrics=METRICS)
    runs = [study.simulate(year=year) for year in (1, 2, 3, 4)]
    years = np.array([from_series(run.series) for run in runs])
    np.testing.assert_allclose(runs[0].tables["years"][STEP_NAMES], years, rtol=1e-4)
    names = [*STEP_NAMES, "stress_worst_year", "least_load_worst_year"]
    expected = [*years.mean(axis=0)[:3], years[:, 3].max(), years[:, 0].max(), years[:, 3].min()]
    np.testing.assert_allclose(study.evaluate({}, names).iloc[0], expected, rtol=1e-4)
    sampled = study.evaluate({}, ["night_kwh", "roof_m2"], sample_years=2).iloc[0]
    np.testing.assert_allclose(sampled, [expected[1], 720], rtol=0.02)


def test_a_negative_total_of_a_component_is_kept_where_years_differ():
    """A reservoir's net output is negative, as it loses energy."""
    prices = {"capex_per_m3": 1, "pump_capex_per_kw": 1, "turbine_capex_per_kw": 1}
    reservoir = {"m3": 300, "head_m": 100, "pump_kw": 15, "turbine_kw": 15} | prices
    scenario = changed(village(48), {"project.years": 2, "pv.kw": 600})
    scenario["pumped_storage"], names = reservoir, ["pumped_storage.pumped_kwh"]
    constant = jg.load(scenario).evaluate({}, names)
    growing = jg.load(scenario, {"load.growth_rate": 1e-6}).evaluate({}, names)
    np.testing.assert_allclose(growing, constant, rtol=1e-3)
    assert constant.iat[0, 0] > 0


def test_statistics_follow_the_direction_of_a_metric():
    uniform = {"distribution": "uniform", "min": 0.5, "max": 1.5}
    draws = {"realisations": 5, "distributions": {"load.scale": uniform}}
    study = jg.load(village(48) | {"uncertainty": draws}, metrics=METRICS)
    runs = [study.simulate(realisation=number).metrics for number in range(5)]
    stress, least, roof = ([run[n] for run in runs] for n in ("stress", "least_load", "roof_m2"))
    table = study.evaluate({}, ["stress", "stress_worst", "least_load_worst", "roof_m2_p50"])
    expected = [np.mean(stress), max(stress), min(least), np.median(roof)]
    np.testing.assert_allclose(table.iloc[0], expected, rtol=1e-4)
    assert np.ptp(roof) > 100


def test_the_gradients_of_a_total_and_a_peak_match_differences():
    metrics = {"stress": METRICS["stress"], "peak": jg.Peak(lambda step: step.spilled_kw - 1e3)}
    study = jg.load(village(48) | {"precision": "float64"}, metrics=metrics)
    table = study.evaluate({"pv.kw": [299.999, 300.001]}, list(metrics))
    with jax.enable_x64(True):
        model = study.function(list(metrics), raw=True, batched=True)
        gradients = jax.jacrev(lambda kw: model({"pv.kw": kw}))(jnp.array([300.0]))
    for name in metrics:
        expected = table[name].diff().iloc[1] / 0.002
        assert expected and float(gradients[name][0, 0]) == pytest.approx(expected, rel=1e-4)


def test_a_derived_metric_works_in_another_kind_of_study():
    per_kwh = jg.Derived(lambda design, metrics: metrics["fuel_cost"] / design["battery.kwh"])
    run = jg.load("island-day", metrics={"per_kwh": per_kwh}).simulate({"battery.kwh": 50})
    assert run.metrics["per_kwh"] == pytest.approx(run.metrics["fuel_cost"] / 50)


@pytest.mark.parametrize(
    "metric",
    [
        jg.Total(lambda step: jnp.log(step.battery_kw)),
        jg.Peak(lambda step: jnp.log(step.battery_kw)),
        jg.Derived(lambda design, metrics: jnp.log(-design["pv.kw"])),
    ],
    ids=["total", "peak", "derived"],
)
def test_nan_is_refused_with_the_name_of_the_function_that_made_it(metric):
    twice = jg.Derived(lambda design, metrics: 2 * metrics["odd"])
    study = jg.load(village(48), metrics={"odd": metric, "twice": twice})
    message = r"twice can't be computed at pv.kw = 200: the metric odd \(test_user_metrics.py"
    with pytest.raises(jg.InputError, match=message):
        study.evaluate({"pv.kw": 200}, ["twice"])


@pytest.mark.slow
def test_a_report_does_not_need_a_users_metric_of_diesel_alone(tmp_path):
    per_kw = jg.Derived(lambda design, metrics: jnp.sqrt(design["pv.count"] - 1))
    jg.load(SITE, metrics={"per_kw": per_kw}).simulate({"pv.kw": 9, "battery.kwh": 9}).save(
        tmp_path
    )
    assert "diesel alone" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("metrics", "message"),
    [
        ({"a": jg.Total(lambda step: step.disel_kw)}, "the metric a .*did you mean 'diesel_kw'"),
        ({"a": jg.Peak(lambda step: jnp.ones(2))}, r"the metric a .*shape \(2,\)"),
        ({"a": jg.Total(lambda step: max(step.pv_kw, 3))}, "the metric a .*can't be batched"),
        ({"a": jg.Derived(lambda d, m: d["pv.kW"])}, "the metric a .*did you mean 'pv.kw'"),
        ({"a": jg.Derived(lambda d, m: m["a"])}, "unknown metric 'a'"),
        ({"a": lambda step: 0}, "must be a jaxgrid.Total"),
        ({"lcoe": METRICS["stress"]}, "lcoe is already in use"),
        ({"survival": METRICS["roof_m2"]}, "survival is already in use"),
        ({"a_p95": METRICS["stress"]}, "asks for a statistic"),
        ({"a_worst_year": METRICS["stress"]}, "asks for a statistic"),
        ({"pv.kw": METRICS["stress"]}, "must begin with a letter"),
        (["lcoe"], "expected a dict"),
    ],
)
def test_a_faulty_metric_is_refused_when_the_study_is_loaded(metrics, message):
    with pytest.raises(jg.InputError, match=message):
        jg.load(village(48), metrics=metrics)


def test_only_a_sizing_study_takes_a_total():
    with pytest.raises(jg.InputError, match="metrics: stress: only a sizing study"):
        jg.load("island-day", metrics={"stress": METRICS["stress"]})
