"""Properties of generated plants whose load comes from a survey, and of generated surveys."""

import numpy as np
import pandas as pd
import pytest

from experiments import flaws
from experiments.plants import designs_at, study_of, tables_of
from jaxgrid.kinds.plant.declarations import between

HOME = "load.appliances.classes.home"


def random_survey(seed):
    """Two classes with a peak of about 100 kW, which the generated plants are sized for."""
    random, count = np.random.default_rng(seed), 4
    start = random.integers(0, 700, count)
    length = random.integers(200, 740, count)
    return pd.DataFrame(
        {
            "user_name": ["home", "shop"] * 2,
            "num_users": [6, 2] * 2,
            "number": random.integers(1, 4, count),
            "power": random.integers(1000, 6000, count),
            "func_time": (length * random.uniform(0.1, 0.7, count)).astype(int),
            "func_cycle": random.integers(10, 20, count),
            "window_1_start": start,
            "window_1_end": start + length,
            "random_var_w": random.uniform(0, 0.3, count).round(2),
            "occasional_use": random.uniform(0.3, 1, count).round(2),
            "wd_we_type": random.integers(0, 3, count),
        }
    )


def appliances(folder, rows, **keys):
    rows.to_csv(path := folder / "survey.csv", index=False)
    return {"file": str(path), **keys}


def load_of(table):
    return study_of({"load": {"appliances": table}})._evaluator.definition.timeline.load


@pytest.mark.parametrize("seed", range(2))
def test_the_load_depends_on_no_step_and_no_order_of_classes(seed, tmp_path):
    rows = random_survey(seed)
    hourly = load_of(appliances(tmp_path, rows))
    quarters = load_of(appliances(tmp_path, rows, step_minutes=15))
    np.testing.assert_allclose(quarters.values.reshape(-1, 4).mean(axis=1), hourly.values, 1e-9)
    reordered = load_of(appliances(tmp_path, rows.iloc[[1, 3, 0, 2]]))
    np.testing.assert_allclose(reordered.values, hourly.values, 1e-9)
    without_users = pd.concat([rows, rows[:1].assign(user_name="mill", num_users=0)])
    np.testing.assert_allclose(load_of(appliances(tmp_path, without_users)).values, hourly.values)
    *classes, total = hourly.classes.values()
    assert total["yearly_kwh"] == pytest.approx(sum(one["yearly_kwh"] for one in classes))
    peaks_kw = [one["minute_peak_kw"] for one in classes]
    assert max(*peaks_kw, total["step_peak_kw"]) <= total["minute_peak_kw"] <= sum(peaks_kw)


@pytest.mark.slow
def test_every_design_passes_the_audit_while_the_classes_grow_pay_and_are_drawn(tmp_path):
    parts = {"pv.field", "battery.ion", "diesel.twin", "converter", "critical", "life", "loan"}
    tables = tables_of(parts, steps=8760)
    del tables["load"]["power"]
    home = {"connected": [0.4, 0.7, 1], "connection_cost": between(0, 900), "tariff_factor": 1.4}
    classes = {"home": home, "shop": {"growth_rate": 0.3, "tariff_per_kwh": between(0, 2)}}
    tables["load"]["appliances"] = appliances(tmp_path, random_survey(2), classes=classes)
    users = {f"{HOME}.users": {"distribution": "uniform", "min": 3, "max": 9}}
    tables["uncertainty"] = {"realisations": 2, "distributions": users}
    check = flaws.audit(tables)
    points = np.random.default_rng(0).random((24, len(check.study.variables)))
    assert check.violation(designs_at(check.study, points)).max() <= 1


@pytest.mark.slow
def test_each_year_of_a_growing_village_equals_a_plant_with_that_years_load(tmp_path):
    tables = tables_of({"pv.field", "battery.ion", "diesel.twin"}, steps=8760)
    rows = random_survey(3).assign(number=1)  # the peak period then changes no run
    classes = {"home": {"connected": [0.5, 1]}, "shop": {"growth_rate": 0.5}}
    tables["project"]["years"] = 2
    growing = study_of(
        tables | {"load": {"appliances": appliances(tmp_path, rows, classes=classes)}}
    )
    years_kw = [
        load_of(appliances(tmp_path, rows.assign(num_users=users * 2))).values
        for users in ([3, 2], [6, 3])
    ]
    designs = designs_at(growing, np.random.default_rng(0).random((32, len(growing.variables))))
    names = ["fuel_litres", "unmet_kwh", "spilled_kwh"]
    by_year = study_of(tables).evaluate(designs, names, inputs={"load.power": np.array(years_kw)})
    np.testing.assert_allclose(
        growing.evaluate(designs, names),
        by_year.groupby("design").mean(),
        rtol=1e-3,
        atol=1e-3 * years_kw[0].sum(),
    )
