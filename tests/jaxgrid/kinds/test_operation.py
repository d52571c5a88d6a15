"""Battery wear, and the schedules of a day's operation."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.kernels.loop.timeloop import Layout
from jaxgrid.kernels.plant.wear import wear
from tests.helpers import cli, imbalance_kw


def test_wear_counts_unbroken_discharges():
    def wear_of(start, *soc):
        return wear(
            start, jnp.array(soc), jnp.diff(jnp.array([start, *soc])) < 0, 4955, 180, Layout()
        )

    assert wear_of(1.0, 0.8, 0.5, 0.34) == pytest.approx(1 / 1803.5, rel=1e-5)
    second = (0.165 + 0.1 - 0.11) / (0.265 * (4955 - 4775 * 0.4))
    assert wear_of(1.0, 0.34, 0.8, 0.8, 0.6) == pytest.approx(1 / 1803.5 + second, rel=1e-5)
    assert wear_of(0.5, 0.5, 0.9) == 0


def test_random_schedules_balance_and_keep_their_limits():
    study = jg.load("island-day")
    random = np.random.default_rng(0)
    designs = pd.DataFrame(
        {
            p: random.integers(0, 9, 20) if top == 8 else random.random(20)
            for p, (_, top) in study.variables.items()
        }
    )
    metrics = study.evaluate(designs)
    for row, design in enumerate(designs.to_dict("records")):
        run = study.simulate(design)
        series = run.series
        assert imbalance_kw(series) < 1e-3
        assert series["water_level_m3"].between(48 - 1e-3, 160).all()
        available = np.minimum(
            (series["battery_soc"].shift(fill_value=0.7) - 0.3) * 300 * 0.92, 100
        )
        assert (series["battery_kw"] <= series["battery_share"] * available + 1e-3).all()
        assert run.metrics["fuel_cost"] == pytest.approx(2.1 * series["diesel_kw"].sum(), rel=1e-5)
        assert run.metrics == pytest.approx(metrics.loc[row].to_dict(), rel=1e-4, abs=1e-6)
    np.testing.assert_allclose(
        metrics["total_cost"], metrics["fuel_cost"] + 3e5 * metrics["battery_wear"], 1e-5
    )


def test_optimize_writes_the_cheapest_schedule_that_keeps_the_levels(tmp_path):
    settings = ["--set", "operation.keep_levels=true", "--generations", 300]
    assert "lowest total_cost" in cli("optimize", "island-day", "--out", tmp_path, *settings).stdout
    front, schedule = (pd.read_csv(tmp_path / name) for name in ("front.csv", "schedule.csv"))
    assert (front["unmet_kwh"] == 0).all()
    # The first generation holds the seeded schedules, so all gain on it comes from the search.
    first = jg.load("island-day", {"operation.keep_levels": True}).optimize(generations=1).front
    for name in ("total_cost", "fuel_cost"):
        assert front[name].min() < 0.97 * first[name].min()
    assert front["battery_wear"][0] == 0 and front["fuel_cost"][0] < 0.97 * first["fuel_cost"][0]
    assert schedule["battery_soc"].iloc[-1] >= 0.7 - 1e-4
    assert schedule["water_level_m3"].iloc[-1] >= 64 - 1e-2
    cheapest = front.loc[front["total_cost"].idxmin()]
    assert schedule["diesel_kw"].sum() == pytest.approx(cheapest["diesel_kwh"], rel=1e-5)
