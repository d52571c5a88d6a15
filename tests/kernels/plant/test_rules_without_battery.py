import pytest

import jaxgrid as jg
from jaxgrid.kernels.plant.rules import RULES


def test_every_rule_follows_the_load_where_there_is_no_battery():
    genset = {"kw": 40, "idle_litres_per_kw_hour": 0.1, "litres_per_kwh": 0.25}
    scenario = {"load": {"power": [20, 0, 30, 10]}, "diesel": genset}
    study = jg.load(scenario, {"dispatch.rule": {"choices": list(RULES)}})
    litres = study.evaluate({"dispatch.rule": list(RULES)}, ["fuel_litres"])["fuel_litres"]
    assert litres.tolist() == pytest.approx([(3 * 4 + 60 * 0.25) * 8760 / 4] * len(RULES))
