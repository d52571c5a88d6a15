"""Stored runs and checkpoints open again, also those of earlier versions."""

import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.readers.stored import stored_scenario
from jaxgrid.results.record import differences, identity, record_of
from jaxgrid.search.checkpoint import Checkpoint
from jaxgrid.search.older_versions import left_to_defaults
from tests.helpers import SITE, STORED, cli


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED / "format-1", tmp_path / "stored")


def test_runs_of_format_1_open_whole(stored):
    result, run, gradients = (
        jg.load_result(stored / name) for name in ("optimize", "simulate", "sensitivity")
    )
    assert len(result.front) == 8 and result.history["evaluations"].iloc[-1] == 48
    assert list(result.picks.index) == ["lowest capex", "lowest fuel_litres", "compromise"]
    assert {"front", "cash_flow", "charge"} <= result.figures().keys()
    assert run.metrics["capex"] == run.costs["capital"].sum() == 29_000
    assert run.series["time"].dt.hour.tolist() == list(range(12))
    assert gradients.loc["pv.kw", "gradient"] == 1000 and jg.plot(gradients).axes
    for name in ("optimize", "simulate", "sensitivity"):
        assert cli("report", stored / name).exit_code == 0
        assert "Stored site" in (stored / name / "report.html").read_text("utf-8")


def test_a_checkpoint_of_format_1_resumes(stored):
    with np.load(stored / "unfinished" / "checkpoint.npz", allow_pickle=False) as arrays:
        milestones = dict(arrays)["milestones"]
    history = jg.load(SITE).optimize(out=stored / "unfinished", resume=True).history
    assert history["generation"].tolist() == [1, 2, 3, 4, 5, 6]
    np.testing.assert_allclose(history["seconds"][:2], milestones[:, 1], atol=1e-4)


def rewrite_checkpoint(folder, edit):
    with np.load(folder / "checkpoint.npz") as stored:
        arrays = dict(stored)
    about = json.loads(arrays.pop("about").item())
    edit(about, arrays)
    np.savez(folder / "checkpoint.npz", about=json.dumps(about), **arrays)


def test_only_keys_that_a_run_chose_must_be_the_same():
    water = {"kw": 1, "m3_per_hour": 1, "tank_m3": 5, "demand": [0.5] * 12}
    evaluator = jg.load(SITE, {"shiftable": water})._evaluator

    def refusal(path, value, was_default):
        """The reason not to resume a run that had this value at `path`. None: it lacked the key."""
        earlier, (table, key) = identity(evaluator), path.split(".")
        earlier["scenario"][table][key] = value
        if value is None:
            del earlier["scenario"][table][key]
        earlier["defaults"] = [other for other in earlier["defaults"] if other != path]
        if was_default:
            earlier["defaults"].append(path)
        return differences(evaluator, earlier, left_to_defaults(evaluator, earlier))

    assert not refusal("diesel.life_hours", None, False)  # a key that came later
    assert not refusal("diesel.life_hours", 9000, True)  # a default that has changed
    assert not refusal("battery.life_cycles", 3000, True)  # and one that is gone
    assert "life_hours is 15000.0 here" in refusal("diesel.life_hours", 9000, False)
    assert "life_cycles is absent here" in refusal("battery.life_cycles", 3000, False)
    assert "fuel_price is 1.0 here" in refusal("diesel.fuel_price", 0, True)
    assert "fuel_price is 1.0 here" in refusal("diesel.fuel_price", None, False)
    oldest = identity(evaluator)
    del oldest["defaults"]  # as in the oldest records
    for fill, excused in ((1.0, True), (0.5, False)):
        oldest["scenario"]["shiftable"]["fill_initial"] = fill
        assert ("shiftable.fill_initial" in left_to_defaults(evaluator, oldest)) == excused


def test_a_limit_that_a_kind_has_since_added_is_no_change():
    evaluator = jg.load("frequency-testbed")._evaluator
    earlier = identity(evaluator)
    del earlier["scenario"]["search"]["limits"]["unsettled"]
    assert differences(evaluator, earlier)
    assert not differences(evaluator, earlier, left_to_defaults(evaluator, earlier))


@pytest.mark.parametrize("search", [{}, {"algorithm": "de", "minimize": "lcoe"}])
def test_a_checkpoint_of_another_model_is_scored_again(tmp_path, monkeypatch, search):
    """The stored scores are far too good. If they were kept, no new design would be accepted."""
    study, search = jg.load(SITE), {"generations": 20, **search}
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        keep = Checkpoint.save
        patch.setattr(Checkpoint, "save", lambda self, now, _: keep(self, now, True) or 1 / 0)
        study.optimize(out=tmp_path, **search)
    stored_pv_kw = []

    def improve_scores(about, arrays):
        del about["code"]
        for name in arrays:
            if name.endswith((".objectives", ".fitness")):
                arrays[name] = -1 - arrays[name]
            if name.endswith(".x"):
                stored_pv_kw.extend(arrays[name][:, 0])

    rewrite_checkpoint(tmp_path, improve_scores)
    with pytest.warns(jg.InputWarning, match="the model has changed"):
        front = study.optimize(out=tmp_path, resume=True, **search).front
    assert "the model has changed" in (tmp_path / "report.html").read_text("utf-8")
    assert not np.isclose(front["pv.kw"].to_numpy()[:, None], stored_pv_kw).any(axis=1).all()
    np.testing.assert_allclose(front["lcoe"], study.evaluate(front)["lcoe"], rtol=1e-5)


def test_a_finished_run_of_another_model_is_kept_with_a_warning(stored):
    front = pd.read_csv(path := stored / "optimize" / "front.csv")
    front.assign(capex=front["capex"] * 2).to_csv(path, index=False)
    before = path.read_bytes()
    with pytest.warns(jg.InputWarning, match="earlier model.* capex"):
        jg.load(SITE).optimize(out=stored / "optimize", resume=True)
    assert path.read_bytes() == before


def test_a_saved_result_comes_back_the_same(tmp_path):
    result = jg.load(SITE).optimize()
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_bytes()
    for again in (jg.load_result(tmp_path), pickle.loads(pickle.dumps(result))):
        pd.testing.assert_frame_equal(again.front, result.front)
        pd.testing.assert_frame_equal(again.picks, result.picks)
    (tmp_path / "report.html").unlink()
    assert cli("report", tmp_path).exit_code == 0
    assert (tmp_path / "report.html").read_bytes() == page


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("run.json", None, "holds no finished run"),
        ("run.json", "{", "run.json is damaged"),
        ("run.json", json.dumps({"format": 2}), "has format 2"),
        ("front.csv", None, "front.csv is missing"),
        ("front.csv", "capex\nmuch\n", "front.csv is damaged"),
        ("charts.json", "[]", "charts.json is damaged"),
    ],
)
def test_a_damaged_run_is_refused_by_name(stored, name, content, message):
    (path := stored / "optimize" / name).unlink()
    if content:
        path.write_text(content)
    result = cli("report", stored / "optimize")
    assert result.exit_code == 2 and message in result.stderr


def test_a_run_of_an_examples_run_finds_the_examples_files(tmp_path):
    first = jg.load("sand-point")._evaluator
    second_files = stored_scenario(record_of(first, "simulate"), tmp_path / "first")[1]
    record = record_of(first, "simulate")
    record |= {"input_hashes": second_files.hashes, "source": second_files.source()}
    record["source"]["scenario"] = first.files.scenario_as_written
    assert "sand-point.toml" not in record["input_hashes"]
    assert stored_scenario(record, tmp_path / "second")[1].hashes == second_files.hashes
