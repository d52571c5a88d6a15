"""The calculations that the reproduction of Zhou et al. 2018 adds to jaxgrid's."""

import numpy as np
import pandas as pd
import pytest

from experiments.papers import zhou2018_outages, zhou2018_schemes

# The electrical energy of the fuel in the designs of Table VI, from Table IV.
DIESEL_KWH = 0.4 * np.array([2880 + 9 * 375.67, 3770.88 + 9 * 375.67, 4661.76 + 7 * 375.67])
GAS_KWH = 0.35 * 1085.76


def test_the_weight_moves_the_compromise_from_the_mobile_end_to_the_cheap_end():
    # With gains of (1, 0), (0.9, 0.3), (0.6, 0.6), (0.3, 0.9) and (0, 1).
    front = pd.DataFrame({"annual_cost": [0, 1, 4, 7, 10], "mobility_kg": [100, 70, 40, 10, 0]})
    picks = [zhou2018_schemes.compromises({"a": front}, weight) for weight in (0.1, 0.5, 0.9)]
    assert [pick.loc["a", "annual_cost"] for pick in picks] == [7, 4, 1]


def test_the_sampled_outages_match_hand_calculations():
    lowest = {stated.name: stated.low for stated in zhou2018_outages.RANGES}
    steady = lowest | {"peak_kw": 100, "trough": 1, "noon_w_m2": 0, "outage_h": 4}
    sunny = steady | {"noon_w_m2": 1000, "daylight_h": 12, "start_hour": 12, "outage_h": 6}
    results = zhou2018_outages.run_outages(pd.DataFrame([steady, sunny, lowest]))

    hours = (DIESEL_KWH + np.array([0, GAS_KWH, 0])) / 100  # 75 kW of battery can't carry the load
    assert results["hours_sustained"].loc[0].tolist() == list(np.floor(4 * hours) / 4)
    fuel_costs = [400 * 0.145, 4 * (65 * 0.045 + 35 * 0.145), 400 * 0.145]
    assert results["outage_fuel_cost"].loc[0].tolist() == pytest.approx(fuel_costs)
    pv_kwh = 463 * 0.083 * (1 + 0.0048 * 3.5) * 12 / np.pi  # from noon to sunset
    assert results["outage_fuel_cost"].iloc[1, 0] == pytest.approx((600 - pv_kwh) * 0.145, 1e-4)
    # Even at the lowest load the week outlasts schemes 2 and 3, so it never hides the winner.
    assert results["hours_sustained"].iloc[2, 1:].max() < 168
