"""Unequal gensets, two arrays and a battery for numba, in the manner of `numba_loops`.

As a careful programmer would, it skips the sets that can't carry the demand, and all of them
where the battery can.
"""

import numba
import numpy as np

from experiments.rivals.numba_loops import ONE, ZERO, Constants, f32, jit, parallel, yearly_cost


def sets_of(ratings_kw: np.ndarray, litres: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each set of gensets' members, rating and fuel curve, with the smallest set first."""
    count = len(ratings_kw)
    members = (np.arange(1, 2**count)[:, None] >> np.arange(count)) & 1
    members = members[np.argsort(members @ ratings_kw)]
    return tuple(array.astype("f4") for array in (members, members @ ratings_kw, members @ litres))


@jit
def _interpolate(shares: np.ndarray, litres: np.ndarray, share: float) -> float:
    point = 1
    while point < len(shares) - 1 and shares[point] < share:
        point += 1
    part = (share - shares[point - 1]) / (shares[point] - shares[point - 1])
    return litres[point - 1] + part * (litres[point] - litres[point - 1])


@jit
def _year(
    const: Constants,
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
    energy, fuel, unmet, throughput = kwh * const.battery_soc_initial, ZERO, ZERO, ZERO
    steps = np.zeros(len(ratings_kw), np.float32)
    for t in range(len(load)):
        deficit = load[t] - first_kw * suns[t, 0] - second_kw * suns[t, 1]
        max_discharge = min(energy * const.battery_discharge_efficiency, kwh)
        shortfall, diesel = deficit - max_discharge, ZERO
        if shortfall > f32(2e-3):
            best, least_litres = len(ratings_kw) - 1, f32(1e30)
            for candidate in range(len(ratings_kw) - 1, -1, -1):
                if ratings_kw[candidate] < shortfall:
                    break
                share = max(shortfall / ratings_kw[candidate], const.diesel_min_load)
                set_litres = _interpolate(shares, litres[candidate], share)
                if set_litres <= least_litres:
                    best, least_litres = candidate, set_litres
            rating = ratings_kw[best]
            diesel = min(max(shortfall, const.diesel_min_load * rating), rating)
            if rating < shortfall:
                least_litres = litres[best, -1]
            fuel += least_litres
            steps[best] += ONE
            unmet += max(shortfall - diesel, ZERO)
        max_charge = min((kwh - energy) / const.battery_charge_efficiency, kwh)
        battery = min(max(deficit - diesel, -max_charge), max_discharge)
        energy -= battery * (
            ONE / const.battery_discharge_efficiency
            if battery > 0
            else const.battery_charge_efficiency
        )
        throughput += abs(battery)
    pv_kw, cycles = first_kw + second_kw, throughput / max(2 * kwh, 1e-9)
    life = min(const.battery_life_years, const.battery_life_cycles / max(cycles, 1e-9))
    cost = yearly_cost(
        const, pv_kw * const.pv_capex_per_kw, const.pv_life_years, pv_kw * const.pv_om_per_kw_year
    )
    cost += yearly_cost(
        const, kwh * const.battery_capex_per_kwh, life, kwh * const.battery_om_per_kwh_year
    )
    for unit, kw in enumerate(units_kw):
        hours = np.sum(steps * members[:, unit])
        life, om_cost = (
            const.diesel_life_hours / max(hours, 1e-6),
            const.diesel_om_per_kw_hour * kw * hours,
        )
        cost += yearly_cost(const, kw * const.diesel_capex_per_kw, life, om_cost)
    demand = load.sum()
    return (cost + fuel * const.diesel_fuel_price) / (demand - unmet), fuel, unmet / demand


@parallel
def fleet(
    const: Constants,
    designs: np.ndarray,
    load: np.ndarray,
    suns: np.ndarray,
    sets: tuple[np.ndarray, ...],
) -> np.ndarray:
    """Return lcoe, fuel and unmet share, for rows of the two arrays' kW and the battery's kWh."""
    results = np.empty((len(designs), 3), np.float32)
    for i in numba.prange(len(designs)):
        results[i, 0], results[i, 1], results[i, 2] = _year(const, designs[i], load, suns, *sets)
    return results
