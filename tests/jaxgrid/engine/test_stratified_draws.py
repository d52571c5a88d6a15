"""The draws of distributions are a Latin hypercube."""

import numpy as np
import pytest
from scipy import stats

import jaxgrid as jg
from jaxgrid.kernels.loop.statistics import Statistic
from jaxgrid.scenario.uncertainty import Distribution

FACTOR = {"distribution": "lognormal", "mean": 1, "sd": 0.3}


def study_drawing(distributions, **keys):
    uncertainty = {"distributions": distributions, **keys}
    line = {"import_kw": 1000, "price": 0.05}
    return jg.load({"load": {"power": [100] * 24}, "utility": line, "uncertainty": uncertainty})


@pytest.mark.parametrize("fresh", [False, True])
@pytest.mark.parametrize(
    ("keys", "reference"),
    [
        ({"distribution": "uniform", "min": 1, "max": 3}, stats.uniform(1, 2)),
        ({"distribution": "triangular", "min": 1, "mode": 2, "max": 5}, stats.triang(0.25, 1, 4)),
        ({"distribution": "triangular", "min": 1, "mode": 1, "max": 5}, stats.triang(0, 1, 4)),
        ({"distribution": "triangular", "min": 1, "mode": 5, "max": 5}, stats.triang(1, 1, 4)),
        ({"distribution": "normal", "mean": 2, "sd": 0.1}, stats.norm(2, 0.1)),
        (FACTOR, stats.lognorm(np.log(1.09) ** 0.5, scale=1.09**-0.5)),
    ],
)
def test_each_equally_likely_interval_has_one_draw(keys, reference, fresh):
    draws = study_drawing({"load.scale": keys})._evaluator.realisations.draw(fresh).numbers
    assert sorted(np.floor(32 * reference.cdf(draws[:, 0]))) == list(range(32))


def test_a_factor_with_mean_one_leaves_the_mean_load_as_it_was_entered():
    metrics = study_drawing({"load.scale": FACTOR}).evaluate({}, ["utility.import_kwh"])
    assert metrics.iloc[0, 0] == pytest.approx(876_000, rel=0.01)


def test_paths_and_fresh_draws_are_independent():
    one = {"load.scale": FACTOR}
    alone, both = (
        study_drawing(paths, realisations=2000)._evaluator.realisations
        for paths in (one, one | {"utility.price_scale": FACTOR})
    )
    np.testing.assert_array_equal(alone.draw().numbers[:, 0], both.draw().numbers[:, 0])
    columns = np.hstack([both.draw().numbers, both.draw(fresh=True).numbers])
    np.testing.assert_allclose(np.corrcoef(columns.T), np.eye(4), atol=4 / 2000**0.5)


@pytest.mark.parametrize("name", ["x", "x_p90", "x_cvar90"])
def test_standard_errors_are_conservative(name):
    factor, random = Distribution(**FACTOR), np.random.default_rng(0)
    first, second = (np.array([factor.sample(random, 32) for _ in range(400)]).T for _ in range(2))
    values = (first * second).astype("f4")
    scatter = Statistic.named(name).of(values, True).std()
    assert Statistic.named(f"{name}_se").of(values, True).mean() > scatter
