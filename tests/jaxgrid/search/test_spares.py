"""A search returns no plant that is of no use, even where that plant is free."""

import pytest

import jaxgrid as jg


def granted_fleet(main_kw=60, **spare):
    genset = {"capex_per_kw": 500, "fuel_price": 1}
    return {
        "project": {"grant": 1_000_000},
        "load": {"power": [60] * 4},
        "diesel": [
            {"name": "main", "kw": main_kw, **genset},
            {"name": "spare", "kw": {"min": 0, "max": 5000}, **genset, **spare},
        ],
        "dispatch": {"commitment": "in_order"},
        "search": {"minimize": ["npc"], "population": 32, "generations": 20},
    }


@pytest.mark.slow
def test_a_grant_buys_no_idle_spare_in_the_search_or_in_its_cases():
    result = jg.load(granted_fleet() | {"cases": {"diesel.main.fuel_price": [1, 2]}}).optimize()
    assert result.front["diesel.spare.kw"].tolist() == [0]
    assert result.front["npc"].item() == pytest.approx(2_659_533, abs=1)
    assert result.cases["diesel.spare.kw"].tolist() == [0, 0]


def test_whole_units_go_too():
    result = jg.load(granted_fleet(kw=70, count={"min": 0, "max": 20})).optimize()
    assert result.front["diesel.spare.count"].tolist() == [0]


def test_a_free_genset_stays_if_a_limited_metric_gains_by_it():
    scenario = granted_fleet(main_kw=50, fuel_price=0, capex_per_kw=0, om_per_kw_hour=0)
    limits = {"unmet_share": {"max": 0.5}}
    result = jg.load(scenario).optimize(minimize="capex", limits=limits)
    assert result.front["diesel.spare.kw"].item() > 0 and result.front["unmet_share"].item() < 1 / 6
