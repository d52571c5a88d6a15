"""Picks, indicators, and optimisers on a user's function."""

import jax.numpy as jnp
import moocore
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.results.goals import Goals
from jaxgrid.results.picks import MinMax
from jaxgrid.search.decimals import as_written
from jaxgrid.search.indicators import non_dominated

FRONT = pd.DataFrame(
    {
        "size": [1, 2, 3, 4, 5],
        "cost": [10, 11, 14, 18, 20],
        "share": [0, 0.5, 0.8, 0.95, 1],
        "lack": [0.03, 0.01, 0.004, 0.001, 0],
    }
)
SEARCH = {"minimize": ["cost"], "maximize": ["share"]}
RESULT = jg.Result(
    FRONT, pd.DataFrame(), {"scenario": {"search": SEARCH}, "variables": ["size"]}, {}, dict
)


@pytest.mark.parametrize(
    ("wishes", "size"),
    [
        ({}, 3),  # gains 0.6 x 0.8 beat 0.9 x 0.5
        ({"minimize": "cost", "limits": {"lack": {"max": 0.001}}}, 4),
        ({"maximize": "share", "limits": {"cost": {"max": 12}}}, 2),
        ({"preferred": {"cost": 10, "share": 0.6}}, 2),
        ({"preferred": {"cost": 10, "share": 0.6}, "weights": {"share": 5}}, 3),
    ],
)
def test_picks(wishes, size):
    assert RESULT.pick(**wishes)["size"] == size


def test_a_pick_under_impossible_limits_names_the_nearest():
    with pytest.raises(jg.InfeasibleError, match="cost 10, to be at most 9"):
        RESULT.pick(limits={"cost": {"max": 9}})


def test_weights_follow_from_preferred_values_and_bases():
    goals = Goals(("a", "b"), (1, -1), ())
    scalariser = MinMax.of(goals, {"a": 4, "b": 57}, {"a": 10, "b": 60}, {})
    misses = scalariser(np.array([[6, -57], [4, -54]]))
    np.testing.assert_allclose(misses, [0.6 / 2 * 2 / 10, 0.05 / 2 * 3 / 60])


def test_indicators_by_hand():
    quality = jg.indicators([[0, 4], [3, 0], [1, 3]], [[0, 3], [3, 0]], corner=[4, 5])
    gaps = np.sqrt([2, 13])
    spread = (1 + np.ptp(gaps)) / (1 + gaps.sum())
    assert quality == pytest.approx(
        {"hypervolume": 10, "igd": 0.5, "igd_plus": 0.5, "spread": spread}
    )


@pytest.mark.parametrize("levels", [1, 4, 50, 10**6])
def test_of_equal_points_on_a_front_the_first_is_kept(levels):
    points = np.random.default_rng(0).integers(0, levels, (500, 2)).astype(float)
    points[:, 1] = points[:, 1] // 8 - points[:, 0] // 2
    distinct, firsts = np.unique(points, axis=0, return_index=True)
    assert non_dominated(points).tolist() == firsts[moocore.is_nondominated(distinct)].tolist()


def test_numbers_are_rounded_as_they_print():
    random = np.random.default_rng(0)
    any_bits = random.integers(0, 0x7F800000, 50_000, "u4").view("f4")
    round_ones = np.r_[2.0 ** np.arange(-149, 128), 10.0 ** np.arange(-45, 39)].astype("f4")
    neighbours = [np.nextafter(round_ones, np.float32(end)) for end in (0, np.inf)]
    values = np.concatenate([any_bits, -round_ones, *neighbours, np.float32([0, np.inf, np.nan])])
    np.testing.assert_array_equal(
        as_written(values, values.dtype), values.astype(str).astype(float)
    )


def test_minimize_takes_constraints_whole_numbers_and_settings():
    minima = jg.minimize(
        lambda x: (x[0] + x[1], jnp.abs(x[1] - 2.6) - x[0]),
        [0, 0],
        [1, 9],
        whole=[False, True],
        constraints=lambda x: 2.5 - x[1],
        algorithm="mode",
        strategy="current-to-best/1",
        self_adapt=True,
        population=40,
    )
    assert (minima.x[:, 1] == 3).all() and len(minima.x) == 40
    assert minima.history["hypervolume"].iloc[-1] == pytest.approx(0.71, abs=0.02)


def test_a_search_stops_when_it_no_longer_improves():
    settings = {"population": 16, "generations": 10_000, "stall_generations": 20}
    with pytest.warns(jg.InputWarning, match="inertia has no effect on gso"):
        minima = jg.minimize(lambda x: 1 + x @ x, [-1], [2], algorithm="gso", inertia=1, **settings)
    assert 20 <= minima.history["generation"].iloc[-1] <= 100
    assert minima.objectives.item() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"upper": [-1, 1]}, "variable 0: bounds"),
        ({"upper": [1, 1, 1]}, "equally long"),
        ({"algorithm": "gso"}, "gso: it takes one objective, not 2"),
        ({"algorithm": "mode", "strategy": "rand/2", "population": 5}, "at least 6"),
        ({"strategy": "best"}, "should be 'rand/1'"),
    ],
)
def test_minimize_names_mistakes(arguments, message):
    with pytest.raises(jg.InputError, match=message):
        jg.minimize(lambda x: x, **({"lower": [0, 0], "upper": 1} | arguments))
