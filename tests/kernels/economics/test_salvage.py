"""Salvage is never worth more today than the owner paid."""

import numpy as np
import pytest

import jaxgrid as jg

GENSET = {"capex_per_kw": 500, "fuel_price": 1}


def with_a_spare(main_kw, **project):
    return {
        "project": project,
        "load": {"power": np.full(4, 60.0)},
        "diesel": [GENSET | {"name": "main", "kw": main_kw}, GENSET | {"name": "spare", "kw": 0}],
        "dispatch": {"commitment": "in_order"},
    }


def npc_by_spare(scenario, sizes_kw):
    return jg.load(scenario).evaluate({"diesel.spare.kw": sizes_kw}, ["npc"])["npc"].to_numpy()


@pytest.mark.parametrize("salvage", ["linear", "annuity"])
@pytest.mark.parametrize("by_year", [{}, {"om_escalation_rate": 1e-9}])
def test_a_spare_that_a_grant_bought_earns_nothing(salvage, by_year):
    scenario = with_a_spare(60, grant=1e6, salvage=salvage, **by_year)
    without, free, dearer = npc_by_spare(scenario, [0, 1940, 2940])
    assert free == pytest.approx(without, rel=1e-6) and dearer > without - 1
    if salvage == "linear":
        assert without == pytest.approx(2_659_533, rel=1e-6)


@pytest.mark.parametrize("by_year", [{}, {"om_escalation_rate": 1e-9}])
def test_a_spare_earns_nothing_by_a_negative_real_rate_which_is_warned_of(by_year):
    with pytest.warns(jg.InputWarning, match=r"the real discount rate is negative, -2\.8%"):
        npc = npc_by_spare(with_a_spare(100, inflation_rate=0.08, **by_year), [0, 20_000])
    assert npc == pytest.approx(8_418_717, rel=2e-6)


def test_a_spare_that_the_owner_bought_keeps_its_salvage():
    without, bought = npc_by_spare(with_a_spare(60, years=25, discount_rate=0.05), [0, 2000])
    assert bought - without == pytest.approx(1e6 * (1 - 1.05**-25), rel=1e-5)
