"""Diesel alone is the cheapest fleet that serves the load as well as the design."""

import re

import numpy as np
import pytest

import jaxgrid as jg

LOAD_KW = np.array([3] * 8 + [12] * 9 + [23] * 4 + [41, 15, 3], float)
GENSET = {"kw": 25, "fuel_price": 1.4, "capex_per_kw": 450, "life_hours": 1e6}
VILLAGE = {
    "project": {"years": 10, "discount_rate": 0.1, "salvage": "none"},
    "load": {"power": LOAD_KW.tolist()},
    "pv": {"kw": 60, "profile": [0] * 8 + [0.6] * 9 + [0] * 7, "capex_per_kw": 700},
    "battery": {"kwh": 150, "capex_per_kwh": 300},
    "diesel": GENSET,
}


def compare(changes=None):
    """The run; and of diesel alone, its figures by label, its note, and its counts and ratings."""
    run = jg.load(VILLAGE, changes).simulate()
    table = next(item for item in run._sheets["the design"] if item.title.startswith("Against"))
    plant = re.search(r"is this plant: (.*?kW\)?)\.( |$)", table.note)[1]
    sizes = re.findall(r"([\d.]+) kW(?: \((\d+) x ([\d.]+) kW\))?", plant)
    fleet = [(int(count or 1), float(kw or total)) for total, count, kw in sizes]
    return run, {row[0].split()[0]: row[2] for row in table.rows}, table.note, fleet


def by_hand(count, kw):
    """The net present cost and the unmet share of equal gensets that follow the load."""
    served_kw = np.minimum(LOAD_KW, count * kw)
    litres = 365 * (0.08145 * kw * np.ceil(served_kw / kw) + 0.246 * served_kw).sum()
    annuity = (1 - 1.1**-10) / 0.1
    return 450 * count * kw + 1.4 * litres * annuity, 1 - served_kw.sum() / LOAD_KW.sum()


@pytest.mark.parametrize("changes", [{}, {"battery.discharge_kw_per_kwh": 0.05}])
def test_no_fleet_of_round_ratings_serves_as_well_for_less(changes):
    run, alone, _, [fleet] = compare(changes)
    share = run.metrics["unmet_share"]
    assert (share > 0.02) == bool(changes)
    ratings = (7, 7.5, 8, 9, 10, 11, 12, 13, 14, 15, 16, 18, 20, 22, 25, 28, 30, 35, 40, 45, 50)
    fleets = {(count, kw): by_hand(count, kw) for count in (1, 2, 3, 4) for kw in ratings}
    costs = {key: npc for key, (npc, unmet) in fleets.items() if unmet <= share + 1e-9}
    assert fleet == min(costs, key=costs.get)
    assert alone["npc"] == pytest.approx(costs[fleet], rel=1e-5)


def test_a_design_that_misses_a_limit_claims_no_saving_on_a_fleet_that_meets_it():
    weak = {"battery.discharge_kw_per_kwh": 0.05}
    assert "No saving" not in compare(weak)[2]
    assert "No saving is claimed" in compare(weak | {"search.limits.unmet_share.max": 0.001})[2]


def test_only_the_ratings_that_are_on_sale_are_tried():
    assert compare({"diesel.kw": {"choices": [25, 60], "default": 60}})[3] == [(2, 25)]


def test_a_rare_high_load_does_not_size_the_fleet():
    scale = {"distribution": "lognormal", "mean": 1, "sd": 0.25}
    changes = {"load.growth_rate": 0.03, "uncertainty.distributions": {"load.scale": scale}}
    _, _, _, [(count, kw)] = compare(changes)
    alone = {"pv.count": 0, "battery.count": 0, "diesel.count": count, "diesel.kw": kw}
    study, shares = jg.load(VILLAGE, changes), ["unmet_share", "unmet_share_worst_year"]
    designed, fleet = (study.evaluate(design, shares).iloc[0] for design in ({}, alone))
    assert (fleet > 0).all() and (fleet <= designed).all() and count > 1


def test_named_gensets_are_resized_too():
    dear = GENSET | {"name": "dear", "kw": 10, "fuel_price": 3}
    _, alone, note, fleet = compare({"diesel": [dear, GENSET | {"name": "main", "count": 4}]})
    assert alone["unmet_kwh"] == 0 and "(main)" in note and "(dear)" not in note
    assert fleet == compare()[3]


def test_the_fleet_meets_the_scenarios_limit_on_reserve():
    reserve = {"reserve.load_share": 0.4, "search.limits.capacity_shortage_share.max": 0}
    [(count, kw)] = compare(reserve)[3]
    assert count * kw >= 1.4 * LOAD_KW.max()


def test_a_drawn_grant_goes_to_the_design_alone():
    grant = {"distribution": "uniform", "min": 1000, "max": 9000}
    changes = {"project.grant": 5000, "uncertainty.distributions": {"project.grant": grant}}
    _, alone, note, [fleet] = compare(changes)
    assert alone["npc"] == pytest.approx(by_hand(*fleet)[0], rel=1e-5)
    assert "Only this design gets the grant" in note
