"""A user's rule and metrics in searches, reports and stored runs."""

import io
import json
import shutil
import signal
import subprocess
import sys
import warnings
from contextlib import suppress

import jax.numpy as jnp
import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.engine import plans
from jaxgrid.kernels.loop.timeloop import Layout
from jaxgrid.results import folder
from jaxgrid.results.report import notices
from jaxgrid.results.report.wording import Wording
from jaxgrid.search import checkpoint, job
from tests.helpers import ROOT, SITE, cli
from tests.jaxgrid.results.test_page import Document

WORDS, UNIT = r"=stress <b>$\nosuch$ (fraction)", "kW<sup>2 (h)"
SEARCH = {"minimize": ["capex", "stress"], "limits": {"roof_m2": {"max": 150}}}


def code(kw=10.0, low=0.3, memory=0.0, kind=jg.Total, power=2, more_is_better=False):
    """The arguments of `load`. Each call makes new function objects."""

    def top_up(now, params, memory):
        is_low = now.battery_soc < params["low"]
        return jg.Order(diesel_kw=jnp.where(is_low, kw + params["w"].sum() + memory, 0.0)), memory

    def stress(step):
        return step.diesel_kw**power

    return {
        "rule": jg.Rule(top_up, {"low": low, "w": np.zeros((1, 2))}, memory),
        "metrics": {
            "stress": kind(stress, words=WORDS, unit=UNIT, more_is_better=more_is_better),
            "roof_m2": jg.Derived(lambda design, _: 6 * design["pv.kw"], words="roof", unit="%"),
            # The report's charts have a trace of this name.
            "capital": jg.Derived(lambda *_: 0.0, words="my share", unit="fraction"),
        },
    }


def load(**changes):
    return jg.load(SITE, {"dispatch.params.w": {"min": -2, "max": -1}}, **code(**changes))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("runs") / "search"
    load().optimize(out=out, **SEARCH)
    return out


def warnings_of(run, overrides=None, **arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        jg.load(run, overrides, **arguments)
    return [text for item in caught if "the run" in (text := str(item.message))]


def test_the_page_has_the_users_words_as_text_and_the_right_numbers(run):
    page, picks = Document((run / "report.html").read_text("utf-8")), jg.load_result(run).picks
    assert not {"b", "sup"} & {tag for tag, _ in page.tags}
    assert {f"{WORDS} ({UNIT})", f"Lowest {WORDS}", "my share (%)"} <= set(page.texts)
    assert "rule's parameter w[0][1]" in page.texts
    # A heading that ends in "(fraction)" has not turned its column into percent.
    assert f"{picks.loc['lowest stress', 'stress']:,.0f}" in page.texts
    assert any(text.startswith(f"Further figures: {WORDS}, ") for text in page.texts)
    traces = {trace["name"] for chart in page.script_data["charts"] for trace in chart["traces"]}
    assert "capital" in traces and "my share" not in traces


def test_the_workbook_and_the_figures_have_them_too(run):
    cells = {
        row[1].value: row[0] for row in openpyxl.load_workbook(run / "results.xlsx")["Summary"]
    }
    assert (cells["stress"].value, cells["stress"].data_type) == (f"{WORDS} ({UNIT})", "s")
    assert (cells["roof_m2"].value, cells["capital"].value) == ("roof (%)", "my share (fraction)")
    table = load().sweep({"pv.kw": [0, 10]}, ["stress"], {"dispatch.params.w": [[-1, -1]]})
    for figure in (jg.load_result(run).plot(), jg.plot(table)):
        assert figure.axes[0].get_ylabel() == f"{WORDS} ({UNIT})".replace("$", r"\$")
        figure.savefig(io.BytesIO())  # mathtext would fail on the unknown command


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("the limit on roof_m2_p95", "the limit on roof at P95"),
        ("stress_worst_year", f"{WORDS}, in the worst year"),
        ("capital is 3, but must be at most 2", "my share is 3, but must be at most 2"),
        ('the pick "lowest capital"', 'the pick "lowest my share"'),
        ("the cost of capital", "the cost of capital"),
        ("dispatch.params.soc_p5 is low", "rule's parameter soc_p5 is low"),
    ],
)
def test_added_names_are_put_into_words(run, text, expected):
    assert Wording.of_run(folder.read_record(run)).replace_names(text) == expected


def test_a_run_names_its_functions_and_reports_without_them(run, tmp_path):
    record = folder.read_record(run)
    assert record["format"] == 1
    assert record["functions"]["rule"]["name"].startswith("the rule `top_up` (test_user_code_in")
    assert str(ROOT) not in json.dumps([record["functions"], record["declarations"]])
    copy = shutil.copytree(run, tmp_path / "copy")
    (copy / "report.html").unlink()
    assert cli("report", copy).exit_code == 0
    assert WORDS in "".join(Document((copy / "report.html").read_text("utf-8")).texts)


@pytest.mark.parametrize(
    "damage",
    [
        {"functions": ["rule"]},
        {"functions": {"rule": {"name": "the rule"}}},
        {"declarations": None},
        {"declarations": {"quantities": {"stress": {"class": "os.system", "words": "x"}}}},
        {"declarations": {"quantities": {"stress": {"class": "metric", "words": 1}}}},
        {"declarations": {"components": {"flywheel": {"title": "flywheel"}}}},
    ],
)
def test_a_damaged_entry_is_refused_by_name(run, tmp_path, damage):
    copy = shutil.copytree(run, tmp_path / "copy")
    (copy / "run.json").write_text(json.dumps(folder.read_record(run) | damage))
    for opening in (jg.load_result, jg.load):
        with pytest.raises(jg.InputError, match=f"damaged, or was edited.*{next(iter(damage))}"):
            opening(copy)


def test_a_run_is_not_simulated_without_its_code(run):
    for command in (["simulate", run], ["optimize", SITE, "--out", run, "--resume"]):
        answer = cli(*command)
        assert answer.exit_code == 2
        assert "pass rule=... and metrics={'stress': ...," in answer.stderr
    rule = code()["rule"]
    (warning,) = warnings_of(run, rule=rule)
    assert "`stress`" in warning and "leaves out" in warning
    with pytest.raises(jg.InputError, match=r"pass metrics=\{'stress'"):
        jg.load(run, {"search.limits": {"stress_worst_year": {"max": 1}}}, rule=rule)


def test_a_run_loads_with_its_code(run):
    assert not warnings_of(run, **code())
    assert not warnings_of(run, {"dispatch.params.low": 0.5}, **code())
    simulated = jg.load(run, pick="lowest stress", **code()).simulate()
    stored = jg.load_result(run).picks.loc["lowest stress"]
    assert simulated.design["dispatch.params.w[0][1]"] == stored["dispatch.params.w[0][1]"]
    assert simulated.metrics["stress"] == pytest.approx(stored["stress"], rel=1e-5)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"kw": 11.0}, "the rule `top_up`"),
        ({"memory": 1.0}, "the rule `top_up`"),
        ({"low": 0.4}, "dispatch.params.low is 0.4 here"),
        ({"power": 3}, "the metric stress"),
        ({"kind": jg.Peak}, "the metric stress"),
        ({"more_is_better": True}, "the metric stress"),
    ],
)
def test_changed_code_is_named_on_loading_and_refused_on_resuming(run, change, named):
    (warning,) = warnings_of(run, **code(**change))
    assert warning.startswith(named)
    with pytest.raises(jg.InputError, match=f"can't resume .* changed: {named}"):
        load(**change).optimize(out=run, resume=True, **SEARCH)


@pytest.fixture
def interrupted(tmp_path, monkeypatch):
    """The folder of the search of `run`, which Ctrl-C has stopped in its third generation."""
    keep = checkpoint.Checkpoint.save

    def keep_then_press(self, snapshot, at_once=False):
        keep(self, snapshot, True)
        if snapshot.generation == 3 and not at_once:
            signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(checkpoint.Checkpoint, "save", keep_then_press)
        load().optimize(out=tmp_path, **SEARCH)
    return tmp_path


def test_under_another_jax_the_checkpoint_is_evaluated_again(interrupted, monkeypatch):
    with pytest.raises(jg.InputError, match="the rule `top_up`"):
        load(kw=11.0).optimize(out=interrupted, resume=True, **SEARCH)
    later = folder.versions() | {"jax": "99"}
    monkeypatch.setattr(folder, "versions", lambda: later)
    # Another JAX has other fingerprints, and is other code.
    monkeypatch.setattr("jaxgrid.search.resumable.key_of", lambda *_: "other code")
    monkeypatch.setattr("jaxgrid.results.user_code._settings", lambda *_: ["other"])
    result = load().optimize(out=interrupted, resume=True, **SEARCH)
    assert any("another version of JAX" in warning for warning in result.warnings)
    assert not any("model has changed" in warning for warning in result.warnings)


@pytest.mark.slow
def test_the_same_code_resumes_exactly_in_a_new_process(interrupted, monkeypatch):
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
    script = (
        "from tests.jaxgrid.results.test_user_code_in_runs import SEARCH, load\n"
        f"load().optimize(out={str(interrupted)!r}, resume=True, **SEARCH)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True, capture_output=True)
    unbroken = load().optimize(**SEARCH).front
    pd.testing.assert_frame_equal(jg.load_result(interrupted).front, unbroken, check_exact=True)


def flywheel(efficiency=0.9, warmth=0.0, share=1.0):
    def spin(now, params, memory):
        return {"charge_efficiency": share * params["efficiency"] - memory["warmth"]}, memory

    return {"fly_wheel": jg.Store(spin, {"efficiency": efficiency}, memory={"warmth": warmth})}


@pytest.mark.slow
def test_a_run_with_a_component_reports_without_it_and_asks_for_it(tmp_path):
    table = {"fly_wheel": {"kwh": 5, "kw": 3, "capex_per_kwh": 100}}
    jg.load(SITE, table, components=flywheel()).simulate().save(tmp_path)
    assert cli("report", tmp_path).exit_code == 0
    page = Document((tmp_path / "report.html").read_text("utf-8"))
    assert {"F", "Fly wheel", "fly wheel: energy charged (kWh/year)"} <= set(page.texts)
    assert "components={'fly_wheel': ...}" in cli("simulate", tmp_path).stderr
    assert not warnings_of(tmp_path, components=flywheel())
    assert not warnings_of(tmp_path, {"fly_wheel.kwh": 6}, components=flywheel())
    for change in ({"efficiency": 0.8}, {"warmth": 0.1}, {"share": 0.9}):
        (warning,) = warnings_of(tmp_path, components=flywheel(**change))
        assert "fly_wheel" in warning


def with_nan(overrides=None):
    """A study whose objective is NaN in a part of the ranges, which no good design is near."""

    def room(design, metrics):
        return metrics["capex"] + jnp.sqrt(30 * design["diesel.fuel_price"] - design["pv.kw"])

    search = {"search.minimize": "room", "search.population": 32}
    return jg.load(SITE, search | (overrides or {}), metrics={"room": jg.Derived(room)})


NAMES_IT = r"at pv.kw = .*the metric room `room` \(.*\) gives a result that is not a number"


def test_the_best_design_for_one_objective_is_not_called_the_cheapest(run):
    record, front = folder.read_record(run), jg.load_result(run)._front
    lead_in = notices.lead_in(record, front._replace(picks={"highest roof_m2": 0}))
    assert lead_in.startswith("This is the design with the highest roof that meets the limits")


def test_a_nan_ends_a_search_and_a_comparison():
    study = with_nan()
    for search in (study.optimize, lambda: study.compare(["nsga2"], runs=1)):
        with pytest.raises(jg.InputError, match=NAMES_IT):
            search()


@pytest.mark.slow
def test_a_nan_in_another_realisation_is_not_left_out_of_a_reports_means(tmp_path):
    price = {"diesel.fuel_price": {"distribution": "uniform", "min": 0.1, "max": 2}}
    study = with_nan({"uncertainty": {"realisations": 4, "distributions": price}})
    for realisation in range(4):
        with suppress(jg.InputError):
            run = study.simulate(realisation=realisation)
    with pytest.raises(jg.InputError, match=NAMES_IT):
        run.save(tmp_path)


@pytest.mark.slow
def test_a_nan_ends_refinement_and_the_cases():
    with pytest.raises(jg.InputError, match=NAMES_IT):
        with_nan({"search.minimize": [], "search.maximize": "room"}).refine({"pv.kw": [29.5]})
    with pytest.raises(jg.InputError, match=NAMES_IT):
        with_nan({"diesel.fuel_price": 2, "cases": {"diesel.fuel_price": [1, 2]}}).optimize()


@pytest.mark.slow
def test_a_search_on_the_device_finds_the_nan_and_else_the_same_front(monkeypatch):
    expected = with_nan({"diesel.fuel_price": 2}).optimize().front
    monkeypatch.setattr(job.Job, "_choose_plan", lambda _: (plans.Plan(1, 1, Layout()), False))
    with pytest.raises(jg.InputError, match=NAMES_IT) as error:
        with_nan().optimize()
    assert "_advance_or_refuse_nan" in [entry.name for entry in error.traceback]
    front = with_nan({"diesel.fuel_price": 2}).optimize().front
    np.testing.assert_allclose(front["room"], expected["room"], rtol=1e-4)
