"""Whole searches of a small village: the front, the stored result, and a comparison."""

import json

import moocore
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from tests.helpers import changed, village

RANGES = {
    "pv.kw": {"min": 0, "max": 400},
    "wind.count": {"min": 0, "max": 4},
    "battery.kwh": {"min": 0, "max": 400},
    "diesel.kw": {"min": 0.3, "max": 60.1},
}
SEARCH = {
    "minimize": ["lcoe"],
    "maximize": ["renewable_share"],
    "limits": {"unmet_share": {"max": 0.01}},
    "population": 64,
    "generations": 30,
}


def load(**search):
    return jg.load(changed(village(96), RANGES) | {"search": SEARCH | search})


# The smaller population fits into one tile of a batch, and the larger one needs several.
@pytest.mark.slow
@pytest.mark.parametrize("population", [64, 300])
def test_the_front_is_feasible_distinct_reproducible_and_beats_random_designs(population):
    study = load(population=population)
    front = study.optimize(seed=3).front
    assert list(front) == [*RANGES, *study.metrics]
    assert (front["unmet_share"] <= 0.01).all()
    assert front["wind.count"].dtype == int
    assert all(front[p].between(*bounds).all() for p, bounds in study.variables.items())
    points = front[["lcoe", "renewable_share"]].to_numpy() * [1, -1]
    assert moocore.is_nondominated(points).all() and len(points) >= 10
    np.testing.assert_allclose(
        study.evaluate(front[list(RANGES)]), front[list(study.metrics)], 1e-6
    )
    pd.testing.assert_frame_equal(study.optimize(seed=3).front, front)
    assert not study.optimize(seed=4).front.equals(front)

    random = np.random.default_rng(0)
    tried = {p: random.integers(1, r["max"], population * 30) for p, r in RANGES.items()}
    tried = study.evaluate(tried).query("unmet_share <= 0.01")
    others = tried[["lcoe", "renewable_share"]].to_numpy() * [1, -1]
    assert moocore.hypervolume(points, [1, 0]) > moocore.hypervolume(others, [1, 0])


def test_a_result_is_saved_once_with_its_record(tmp_path):
    result = load().optimize(seed=1)
    picks = result.picks
    assert list(picks.index) == ["lowest lcoe", "highest renewable_share", "compromise"]
    assert picks["lcoe"].iloc[0] == result.front["lcoe"].min() < picks["lcoe"].iloc[2]
    assert len(result.plot().axes[0].lines[0].get_xdata()) == len(result.front)
    result.save(tmp_path)
    saved = pd.read_csv(tmp_path / "front.csv")
    pd.testing.assert_frame_equal(saved, result.front, rtol=1e-12)
    with pytest.raises(jg.InputError, match="already exists"):
        result.save(tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    assert set(record["input_hashes"]) == {"load.power", "pv.profile", "wind.profile"}
    assert record["scenario"]["search"]["seed"] == 1


def test_impossible_limits_name_the_nearest_miss():
    study = load(limits={"unmet_share": {"max": 0}, "capex": {"max": 10}})
    with pytest.raises(jg.InfeasibleError, match=r"capex is \S+, but must be at most 10") as error:
        study.optimize()
    assert error.value.design["wind.count"] == 0


def test_one_objective_gives_one_design():
    assert len(load(maximize=[]).optimize().front) == 1


def test_a_single_objective_algorithm_asks_for_preferred_values_and_then_meets_them():
    with pytest.raises(jg.InputError, match=r"preferred = \{ lcoe = ..., renewable_share"):
        load().optimize(algorithm="gso")
    preferred = {"lcoe": 0.2, "renewable_share": 1.0}
    result = load(preferred=preferred).optimize(algorithm="epps")
    design = result.front.iloc[0]
    miss = max(design["lcoe"] / 0.2 - 1, 1 - design["renewable_share"]) / 2
    assert result.history["best"].iloc[-1] == pytest.approx(miss, rel=1e-4)
    assert miss <= load().optimize().pick(preferred=preferred)["lcoe"] / 0.4 - 0.5 + 0.01


def test_compare_gives_each_algorithm_the_same_budget(tmp_path):
    comparison = load().compare(["nsga2", "mode"], runs=3)
    assert comparison.measure == "hypervolume"
    assert (comparison.history.groupby(["algorithm", "seed"])["evaluations"].max() == 64 * 30).all()
    ends = comparison.history.query("algorithm == 'mode' and evaluations == 1920")["hypervolume"]
    expected = [ends.max(), ends.mean(), ends.min(), ends.std()]
    assert comparison.table.loc["mode"].iloc[:4].tolist() == pytest.approx(expected)
    comparison.save(tmp_path)
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")
