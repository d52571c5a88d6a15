"""A search whose designs all fail the check on fresh draws goes on with a margin."""

import itertools
import json
import signal

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.engine.draw_sets import DrawSets
from jaxgrid.search import checkpoint, rounds

LOAD_KW = 10
MEAN_LIMIT = {"unmet_share": {"max": 0.02}}


def load_scales(study, draw_set):
    """Return the factors on the load in a set of draws."""
    realisations = study._evaluator.with_draws(DrawSets(fresh=draw_set)).realisations
    return realisations.draw(fresh=True).numbers[:, 0]


def unlucky_study(limits, **changes):
    """Load a study of one genset and an uncertain load. Both of the search's draws are light."""
    scale = {"distribution": "uniform", "min": 0.5, "max": 1.5}
    scenario = {
        "load": {"power": [LOAD_KW] * 4},
        "diesel": {"kw": {"min": 0, "max": 20}, "capex_per_kw": 100, "fuel_price": 1},
        "uncertainty": {"realisations": 2, "distributions": {"load.scale": scale}},
        "search": {"minimize": ["capex"], "limits": limits, "population": 32, "generations": 16},
    }
    for seed in itertools.count():
        study = jg.load(scenario | changes, {"uncertainty.seed": seed})
        if load_scales(study, 0).max() < 1.1:
            return study


def unmet_shares(kw, scales):
    return np.maximum(1 - kw / (LOAD_KW * scales), 0)


@pytest.mark.slow
def test_the_design_keeps_a_margin_and_is_judged_on_draws_that_no_round_searched_on(tmp_path):
    study = unlucky_study(MEAN_LIMIT)
    with pytest.warns(jg.InputWarning, match="went on for . more round.* margin"):
        result = study.optimize(out=tmp_path)
    count, design = result.history["round"].max(), result.front.iloc[0]
    searched, fresh = (load_scales(study, number) for number in (count - 1, count))
    seen = np.concatenate([load_scales(study, number) for number in range(count)])
    assert not np.isin(fresh, seen).any()
    shares = unmet_shares(design["diesel.kw"], searched)
    margin = (count - 1) * shares.std(ddof=1) / len(shares) ** 0.5
    assert 0.0195 < shares.mean() + margin <= 0.02 + 1e-6
    judged = unmet_shares(design["diesel.kw"], fresh).mean()
    assert design["unmet_share"] == pytest.approx(judged, rel=1e-4) and judged <= 0.02
    assert result.history["generation"].tolist() == list(range(1, 16 * count + 1))

    # The pick's table of costs is the mean over the same draws as its row of the front.
    costs = pd.read_csv(tmp_path / "costs_lowest_capex.csv")
    assert costs["total"].sum() == pytest.approx(design["npc"], rel=1e-5)
    record = json.loads((tmp_path / "run.json").read_text())
    assert record["evaluations"] == 32 * 16 * count
    (tmp_path / "run.json").write_text(json.dumps(record | {"code": "another version"}))
    assert not any(
        "earlier model" in note for note in study.optimize(out=tmp_path, resume=True).warnings
    )


@pytest.mark.slow
def test_a_limit_of_zero_is_met_in_every_fresh_draw():
    study = unlucky_study({"unmet_share": {"max": 0}})
    result = study.optimize()
    peak_kw = LOAD_KW * load_scales(study, result.history["round"].max()).max()
    assert peak_kw * (1 - 1e-5) <= result.front["diesel.kw"].item() < 15.1


@pytest.mark.slow
def test_a_lower_limit_gets_its_margin_above_it():
    """PV of 1 kW for each kW serves that share of the load, and the genset serves the rest."""
    study = unlucky_study(
        {"renewable_share": {"min": 0.98}},
        pv={"kw": {"min": 0, "max": 20}, "profile": [1] * 4, "capex_per_kw": 100},
        diesel={"kw": 20, "capex_per_kw": 0, "fuel_price": 1},
    )
    result = study.optimize()
    number = result.history["round"].max() - 1
    shares = 1 - unmet_shares(result.front["pv.kw"].item(), load_scales(study, number))
    margin = number * shares.std(ddof=1) / len(shares) ** 0.5
    assert 0.98 - 1e-6 <= shares.mean() - margin < 0.9805
    assert result.front["renewable_share"].item() >= 0.98


@pytest.mark.slow
def test_a_margin_beyond_the_range_still_leaves_the_design_that_meets_the_limit():
    study = unlucky_study(MEAN_LIMIT)
    sizes_kw = np.linspace(10, 15, 5001)
    shares = [unmet_shares(sizes_kw[:, None], load_scales(study, number)) for number in (1, 2)]
    most_kw = sizes_kw[np.argmax(np.maximum(*(each.mean(axis=1) for each in shares)) < 0.0195)]
    genset = {"kw": {"min": 0, "max": most_kw}, "capex_per_kw": 100, "fuel_price": 1}
    result = unlucky_study(MEAN_LIMIT, diesel=genset).optimize()
    assert result.history["violation"].iloc[-1] > 0 and result.front["unmet_share"].item() <= 0.02


@pytest.mark.slow
def test_the_rounds_end_with_the_nearest_design(monkeypatch):
    monkeypatch.setattr(rounds, "MOST_FURTHER_ROUNDS", 0)
    with pytest.raises(jg.InfeasibleError, match=r"on fresh draws.*standard error") as raised:
        unlucky_study(MEAN_LIMIT).optimize()
    assert raised.value.result.front["unmet_share"].iloc[0] > 0.02


@pytest.mark.slow
@pytest.mark.parametrize("generation", [16, 19])
def test_ctrl_c_between_rounds_or_within_one_then_resuming_ends_the_same(
    tmp_path, monkeypatch, generation
):
    study, keep = unlucky_study(MEAN_LIMIT), checkpoint.Checkpoint.save
    unbroken = study.optimize()

    def keep_then_press(self, snapshot, at_once=False):
        keep(self, snapshot, at_once)
        if 16 * len(snapshot.earlier_rounds) + snapshot.generation == generation and not at_once:
            signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt, match="--resume"):
        patch.setattr(checkpoint.Checkpoint, "save", keep_then_press)
        study.optimize(out=tmp_path)
    assert jg.load_result(tmp_path).history["round"].iloc[-1] == 2
    resumed = study.optimize(out=tmp_path, resume=True)
    pd.testing.assert_frame_equal(resumed.front, unbroken.front, check_exact=True)
    pd.testing.assert_frame_equal(
        *(run.history.drop(columns="seconds") for run in (resumed, unbroken))
    )
    assert resumed.warnings == unbroken.warnings


@pytest.mark.slow
def test_another_host_answers_on_the_same_draws():
    class OtherHost:
        def spread(self, about, shared, varied, here):
            return study._evaluator.evaluate_share(json.loads(json.dumps(about)), shared, varied)

    study, kw = unlucky_study(MEAN_LIMIT), np.linspace(5, 15, 1000)
    asking = study._evaluator.with_draws(DrawSets(search=2, fresh=3))
    asking.hosts, study._evaluator._by_draw_sets = OtherHost(), {}
    actual = asking.evaluate({"diesel.kw": kw}, ["unmet_share"], fresh=True)["unmet_share"]
    expected = unmet_shares(kw[:, None], load_scales(study, 3)).mean(axis=1)
    np.testing.assert_allclose(actual, expected, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["de", "cma-es"])
def test_an_algorithm_of_one_objective_goes_on_too(algorithm):
    result = unlucky_study(MEAN_LIMIT).optimize(algorithm=algorithm)
    assert result.history["round"].max() > 1 and (result.front["unmet_share"] <= 0.02).all()


@pytest.mark.slow
def test_cases_and_refinement_follow_a_further_round():
    study = unlucky_study(MEAN_LIMIT, cases={"diesel.capex_per_kw": [50, 200]})
    result = study.optimize(refine=True)
    assert result.history["round"].max() > 1 and result.front["unmet_share"].item() <= 0.02
    assert result.cases["within_limits"].tolist() == [1, 1]


@pytest.mark.slow
def test_sampled_years_that_mislead_give_way_to_every_year():
    """Two sampled years overstate what a small genset gives in the year of lowest load."""
    factors = np.ones(20)
    factors[[7, 12]] = 0.9, 0.2
    scenario = {
        "project": {"years": 20},
        "load": {"power": [LOAD_KW] * 4, "year_factors": factors.tolist()},
        "diesel": {"kw": {"min": 0, "max": 20}, "capex_per_kw": 100, "fuel_price": 1},
    }
    mean_kwh = 0.297 * LOAD_KW * 8760
    limits = {"diesel_kwh": {"min": mean_kwh}}
    with pytest.warns(jg.InputWarning, match="went on with every year"):
        result = jg.load(scenario).optimize(
            minimize="capex", limits=limits, sample_years=2, algorithm="de", population=32
        )
    served_kwh = np.minimum(result.front["diesel.kw"].item(), LOAD_KW * factors).mean() * 8760
    assert served_kwh == pytest.approx(mean_kwh, rel=1e-3)
