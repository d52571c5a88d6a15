"""Unequal gensets, two arrays and a battery for numba, in the manner of `numba_loops`.

As a careful programmer would, it skips the sets that can't carry the demand, and all of them
where the battery can.
"""

from typing import Any

import numba
import numpy as np

from experiments.rivals.numba_loops import ONE, ZERO, f32, jit, parallel, yearly_cost


def sets_of(ratings_kw: np.ndarray, litres: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each set's members, rating, and litres an hour at the curves' points; smallest first."""
    count = len(ratings_kw)
    members = (np.arange(1, 2**count)[:, None] >> np.arange(count)) & 1
    members = members[np.argsort(members @ ratings_kw)]
    return tuple(own.astype("f4") for own in (members, members @ ratings_kw, members @ litres))


@jit
def _along(shares: np.ndarray, litres: np.ndarray, share: float) -> float:
    point = 1
    while point < len(shares) - 1 and shares[point] < share:
        point += 1
    part = (share - shares[point - 1]) / (shares[point] - shares[point - 1])
    return litres[point - 1] + part * (litres[point] - litres[point - 1])


@jit
def _year(
    c: Any,
    design: np.ndarray,
    load: np.ndarray,
    suns: np.ndarray,
    shares: np.ndarray,
    members: np.ndarray,
    ratings_kw: np.ndarray,
    litres: np.ndarray,
    units_kw: np.ndarray,
) -> tuple[float, float, float]:
    first_kw, second_kw, kwh = design
    energy, fuel, unmet, throughput = kwh * c.battery_soc_initial, ZERO, ZERO, ZERO
    steps = np.zeros(len(ratings_kw), np.float32)
    for t in range(len(load)):
        deficit = load[t] - first_kw * suns[t, 0] - second_kw * suns[t, 1]
        give = min(energy * c.battery_discharge_efficiency, kwh)
        need, diesel = deficit - give, ZERO
        if need > f32(2e-3):
            best, least = len(ratings_kw) - 1, f32(1e30)
            for own in range(len(ratings_kw) - 1, -1, -1):
                if ratings_kw[own] < need:
                    break
                share = max(need / ratings_kw[own], c.diesel_min_load)
                burnt = _along(shares, litres[own], share)
                if burnt <= least:
                    best, least = own, burnt
            rating = ratings_kw[best]
            diesel = min(max(need, c.diesel_min_load * rating), rating)
            if rating < need:
                least = litres[best, -1]
            fuel += least
            steps[best] += ONE
            unmet += max(need - diesel, ZERO)
        take = min((kwh - energy) / c.battery_charge_efficiency, kwh)
        battery = min(max(deficit - diesel, -take), give)
        energy -= battery * (
            ONE / c.battery_discharge_efficiency if battery > 0 else c.battery_charge_efficiency
        )
        throughput += abs(battery)
    pv_kw, cycles = first_kw + second_kw, throughput / max(2 * kwh, 1e-9)
    life = min(c.battery_life_years, c.battery_life_cycles / max(cycles, 1e-9))
    cost = yearly_cost(c, pv_kw * c.pv_capex_per_kw, c.pv_life_years, pv_kw * c.pv_om_per_kw_year)
    cost += yearly_cost(c, kwh * c.battery_capex_per_kwh, life, kwh * c.battery_om_per_kwh_year)
    for unit, kw in enumerate(units_kw):
        hours = np.sum(steps * members[:, unit])
        life, upkeep = (
            c.diesel_life_hours / max(hours, 1e-6),
            c.diesel_om_per_kw_hour * kw * hours,
        )
        cost += yearly_cost(c, kw * c.diesel_capex_per_kw, life, upkeep)
    demand = load.sum()
    return (cost + fuel * c.diesel_fuel_price) / (demand - unmet), fuel, unmet / demand


@parallel
def fleet(c: Any, designs: np.ndarray, load: np.ndarray, suns: np.ndarray, sets: Any) -> np.ndarray:
    """lcoe, fuel and unmet share, for rows of the two arrays' kW and the battery's kWh."""
    found = np.empty((len(designs), 3), np.float32)
    for i in numba.prange(len(designs)):
        found[i, 0], found[i, 1], found[i, 2] = _year(c, designs[i], load, suns, *sets)
    return found
