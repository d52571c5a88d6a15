"""Ouessant with gensets that fail, for numba, in the manner of `numba_loops`."""

import math
from typing import Any

import numba
import numpy as np

from experiments.rivals.numba_loops import ONE, ZERO, f32, jit, parallel, plant_cost


@jit
def units_up(c: Any, draws: np.ndarray, steps: int) -> np.ndarray:
    """[realisations, count, steps], from uniform draws as [realisations, units, draws]."""
    found = np.zeros((len(draws), draws.shape[1] + 1, steps), np.float32)
    for r in range(len(draws)):
        for unit, luck in enumerate(draws[r]):
            found[r, unit + 1] = found[r, unit] + ONE
            down = luck[0] < c.diesel_mttr_hours / (c.diesel_mttr_hours + c.diesel_mttf_hours)
            time = 0.0
            for k in range(1, len(luck) - 1, 2):
                if k > 1 or not down:
                    time -= math.log(luck[k]) * c.diesel_mttf_hours
                failed = time
                time -= math.log(luck[k + 1]) * c.diesel_mttr_hours
                found[r, unit + 1, math.ceil(failed) : math.ceil(time)] -= ONE
    return found


@jit
def _year(
    c: Any, design: np.ndarray, load: np.ndarray, sun: np.ndarray, wind: np.ndarray, up: np.ndarray
) -> tuple[float, float]:
    pv_kw, turbines, kwh, unit_kw, count = design
    energy, per_kw = kwh * c.battery_soc_initial, ONE / unit_kw
    hours, output, unmet, dark, throughput = ZERO, ZERO, ZERO, ZERO, ZERO
    drawn = ONE / c.battery_discharge_efficiency
    for t in range(len(load)):
        deficit = load[t] - pv_kw * sun[t] - turbines * wind[t]
        give = min(energy * c.battery_discharge_efficiency, kwh)
        need, diesel = deficit - give, ZERO
        if need > f32(2e-3):
            units = min(np.ceil(need * per_kw), up[t])
            diesel = min(max(need, units * unit_kw * c.diesel_min_load), units * unit_kw)
            hours, output = hours + units, output + diesel
            if need - diesel > f32(4e-3):
                unmet, dark = unmet + need - diesel, dark + ONE
        battery = min(
            max(deficit - diesel, -min((kwh - energy) / c.battery_charge_efficiency, kwh)), give
        )
        energy -= battery * (drawn if battery > 0 else c.battery_charge_efficiency)
        throughput += abs(battery)
    litres = c.diesel_idle_litres_per_kw_hour * unit_kw * hours + c.diesel_litres_per_kwh * output
    cycles = throughput / max(2 * kwh, 1e-9)
    cost = plant_cost(
        c, pv_kw, turbines * c.wind_kw, 0.0, kwh, cycles, count, unit_kw, hours, litres
    )
    return cost, dark


@parallel
def _means(c: Any, designs: np.ndarray, series: Any, up: np.ndarray) -> np.ndarray:
    found = np.zeros((len(designs), 2), np.float32)
    for i in numba.prange(len(designs)):
        for r in range(len(up)):
            cost, dark = _year(
                c, designs[i], series[0], series[1], series[2], up[r, int(designs[i, 4])]
            )
            found[i, 0] += cost / len(up)
            found[i, 1] += dark / len(up)
    return found


def failing(c: Any, designs: np.ndarray, series: Any, draws: np.ndarray) -> np.ndarray:
    """Mean annual cost and unmet hours, for rows of PV, turbines, kWh, unit kW and units."""
    return _means(c, designs, series, units_up(c, draws, len(series[0])))
