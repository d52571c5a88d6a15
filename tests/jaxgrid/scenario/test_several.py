"""Tables with names: their paths, overrides, draws and refusals."""

import copy
import json

import numpy as np
import pytest

import jaxgrid as jg
from jaxgrid.kinds import KINDS, kind_module
from jaxgrid.scenario.numbers import Allowed
from jaxgrid.scenario.tables import Table
from tests.helpers import SITE, named_village

CURVE = "diesel.big.fuel_curve"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"diesel.bgi.kw": 5}, "unknown diesel 'bgi'; did you mean 'big'"),
        ({"diesel.big.kw": -5}, "diesel.big.kw: -5 must be at least 0"),
        ({"diesel.big.kw": None}, "diesel.big.kw: this key is required; add it: the rating of one"),
        ({"diesel.big.name": None}, "table 1 needs a name"),
        ({"diesel.big.name": "Gas"}, "two tables are named 'gas'"),
        ({"diesel.big.name": "kw"}, "would be taken for a key"),
        ({"diesel.big.name": "=a.b"}, "may hold only letters"),
        ({"pv": {"name": "roof", "kw": 1}}, "double brackets"),
        ({"diesel": [{"name": f"g{n}", "kw": 1} for n in range(13)]}, "the limit is 12"),
        ({"diesel": [{"name": f"g{n}", "kw": 1} for n in range(10)]}, "1,024 sets.*in_order"),
        ({"diesel.twin.count": 17}, "with min_run_hours, count is at most 16"),
        ({"diesel.big.kw": {"min": 0, "max": 90}}, "fuel_curve.kw"),
        ({"diesel.big.litres_per_kwh": 0.3}, "no effect beside fuel_curve"),
        ({f"{CURVE}.load_share": [0, 30, 75, 100]}, "is a fraction"),
        ({f"{CURVE}.load_share": [0, 0.3, 0.5, 0.75]}, "add the point of full load"),
        ({f"{CURVE}.load_share": [0, 0.5, 0.5, 1]}, "must rise"),
        ({f"{CURVE}.load_share": [0, 1]}, "as many of each"),
        ({f"{CURVE}.litres_per_hour": [0.4, 0.3, 0.28, 0.27]}, "never fall"),
        ({"pv.roof.inverter.dc_ac_ratio": 1.2}, "either kw or dc_ac_ratio"),
        ({"dispatch.commitment": "cheapest"}, "unknown commitment"),
    ],
)
def test_refusals_name_the_cause(changes, message):
    with pytest.raises(jg.InputError, match=message):
        jg.load(named_village(24), changes)


def test_a_rating_that_its_curve_does_not_fit_and_a_free_inverter_are_warned_of():
    changes = {"diesel.big.kw": 500, "pv.roof.inverter.capex_per_kw": None}
    warnings = "\n".join(jg.load(named_village(24), changes).check()["warnings"])
    assert (
        "diesel.big.fuel_curve gives 0.034 litres" in warnings
        and "inverter.capex_per_kw" in warnings
    )


def test_a_path_without_a_name_sets_or_draws_for_all_at_once():
    scenario = named_village(24)
    gensets = copy.deepcopy(scenario["diesel"])
    drawn = {"diesel.fuel_price": {"distribution": "uniform", "min": 1, "max": 3}}
    study = jg.load(scenario, {"diesel.min_load": 0.2, "uncertainty.distributions": drawn})
    assert scenario["diesel"] == gensets
    assert {study._space.numbers[f"diesel.{genset['name']}.min_load"] for genset in gensets} == {
        0.2
    }
    prices = study._evaluator.realisations.study_draws.numbers
    assert prices.shape == (32, 3) and np.ptp(prices) > 1 and not np.ptp(prices, axis=1).any()


@pytest.mark.slow
def test_a_stored_search_keeps_its_names_and_reports_a_change_by_them(tmp_path):
    gensets = [{"name": "big", "kw": 9}, {"name": "small", "kw": 4}]
    search = {"population": 8, "generations": 2, "out": tmp_path}
    jg.load(SITE, {"diesel": gensets}).optimize(**search)
    stored = json.loads((tmp_path / "run.json").read_text())["scenario"]
    assert [genset["name"] for genset in stored["diesel"]] == ["big", "small"]
    assert "diesel.small.starts" in jg.load_result(tmp_path).front
    assert "genset (small): starts" in (tmp_path / "report.html").read_text()
    with pytest.raises(jg.InputError, match=r"diesel\.small\.kw is 5\.0 here, but 4\.0 there"):
        jg.load(SITE, {"diesel": gensets, "diesel.small.kw": 5}).optimize(**search, resume=True)


def tables_within(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Table):
        yield annotation
        for field in annotation.model_fields.values():
            yield from tables_within(field.annotation)
    for inner in getattr(annotation, "__args__", ()):
        yield from tables_within(inner)


@pytest.mark.parametrize("kind", KINDS)
def test_every_number_declares_its_meaning_and_unit(kind):
    for table in tables_within(kind_module(kind).Schema):
        for key, field in table.model_fields.items():
            if any(isinstance(annotation, Allowed) for annotation in field.metadata):
                assert table.declaration(key), (table, key)
