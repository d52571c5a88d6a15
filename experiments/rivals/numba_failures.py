"""Ouessant with gensets that fail, for numba, in the manner of `numba_loops`."""

import math

import numba
import numpy as np

from experiments.rivals.numba_loops import ONE, ZERO, Constants, f32, jit, parallel, plant_cost


@jit
def units_up(const: Constants, draws: np.ndarray, steps: int) -> np.ndarray:
    """Count the units that work, as [realisations, size of the fleet, steps].

    `draws` are uniform numbers, as [realisations, units, draws].
    """
    available = np.zeros((len(draws), draws.shape[1] + 1, steps), np.float32)
    for r in range(len(draws)):
        for unit, uniform in enumerate(draws[r]):
            available[r, unit + 1] = available[r, unit] + ONE
            down = uniform[0] < const.diesel_mttr_hours / (
                const.diesel_mttr_hours + const.diesel_mttf_hours
            )
            time = 0.0
            for k in range(1, len(uniform) - 1, 2):
                if k > 1 or not down:
                    time -= math.log(uniform[k]) * const.diesel_mttf_hours
                failed = time
                time -= math.log(uniform[k + 1]) * const.diesel_mttr_hours
                available[r, unit + 1, math.ceil(failed) : math.ceil(time)] -= ONE
    return available


@jit
def _year(
    const: Constants,
    design: np.ndarray,
    load: np.ndarray,
    sun: np.ndarray,
    wind: np.ndarray,
    units_available: np.ndarray,
) -> tuple[float, float]:
    pv_kw, turbines, kwh, unit_kw, count = design
    energy, per_kw = kwh * const.battery_soc_initial, ONE / unit_kw
    hours, output, unmet, unmet_hours, throughput = ZERO, ZERO, ZERO, ZERO, ZERO
    per_discharge = ONE / const.battery_discharge_efficiency
    for t in range(len(load)):
        deficit = load[t] - pv_kw * sun[t] - turbines * wind[t]
        max_discharge = min(energy * const.battery_discharge_efficiency, kwh)
        shortfall, diesel = deficit - max_discharge, ZERO
        if shortfall > f32(2e-3):
            units = min(np.ceil(shortfall * per_kw), units_available[t])
            diesel = min(max(shortfall, units * unit_kw * const.diesel_min_load), units * unit_kw)
            hours, output = hours + units, output + diesel
            if shortfall - diesel > f32(4e-3):
                unmet, unmet_hours = unmet + shortfall - diesel, unmet_hours + ONE
        battery = min(
            max(deficit - diesel, -min((kwh - energy) / const.battery_charge_efficiency, kwh)),
            max_discharge,
        )
        energy -= battery * (per_discharge if battery > 0 else const.battery_charge_efficiency)
        throughput += abs(battery)
    litres = (
        const.diesel_idle_litres_per_kw_hour * unit_kw * hours
        + const.diesel_litres_per_kwh * output
    )
    cycles = throughput / max(2 * kwh, 1e-9)
    cost = plant_cost(
        const, pv_kw, turbines * const.wind_kw, 0.0, kwh, cycles, count, unit_kw, hours, litres
    )
    return cost, unmet_hours


@parallel
def _means(
    const: Constants,
    designs: np.ndarray,
    series: tuple[np.ndarray, ...],
    units_available: np.ndarray,
) -> np.ndarray:
    means = np.zeros((len(designs), 2), np.float32)
    for i in numba.prange(len(designs)):
        for r in range(len(units_available)):
            cost, unmet_hours = _year(
                const,
                designs[i],
                series[0],
                series[1],
                series[2],
                units_available[r, int(designs[i, 4])],
            )
            means[i, 0] += cost / len(units_available)
            means[i, 1] += unmet_hours / len(units_available)
    return means


def failing(
    const: Constants, designs: np.ndarray, series: tuple[np.ndarray, ...], draws: np.ndarray
) -> np.ndarray:
    """Return mean annual cost and unmet hours, for rows of PV, turbines, kWh, unit kW and units."""
    return _means(const, designs, series, units_up(const, draws, len(series[0])))
