"""The sizing model as a careful programmer would write it for numba: the benchmarks' baseline.

The loops use float32, `fastmath` and `prange` over the designs. Each does the work of one
benchmark's scenario and no more, and the benchmark checks that it gives jaxgrid's numbers. A step
is an hour, so a kW and a kWh are interchangeable.
"""

import math
from collections import namedtuple
from typing import Protocol

import numba
import numpy as np

from experiments.common import ScenarioDict

f32 = np.float32
ZERO, ONE = f32(0), f32(1)
jit = numba.njit(fastmath=True, error_model="numpy")
parallel = numba.njit(fastmath=True, error_model="numpy", parallel=True)


class Constants(Protocol):
    """A named tuple of a scenario's fixed numbers in float32, such as `battery_soc_min`."""

    def __getattr__(self, name: str) -> float: ...


def constants(scenario: ScenarioDict) -> Constants:
    """Collect the scenario's fixed numbers, each named by its table and its key."""
    fields = {
        f"{name}_{key}": f32(value)
        for name, table in scenario.items()
        if isinstance(table, dict)
        for key, value in table.items()
        if isinstance(value, int | float)
    }
    return namedtuple("Constants", fields)(**fields)


@jit
def yearly_cost(const: Constants, price: float, life_years: float, running: float) -> float:
    """Return an asset's yearly cost, with replacements, linear salvage and its `running` cost."""
    rate, years = float(const.project_discount_rate), float(const.project_years)
    replacements = max(math.ceil(years / life_years) - 1, 0)
    present = price - price * (replacements + 1 - years / life_years) * (1 + rate) ** -years
    discount_per_life = (1 + rate) ** -min(life_years, years)
    present += (
        price * discount_per_life * (1 - discount_per_life**replacements) / (1 - discount_per_life)
    )
    return present * rate / (1 - (1 + rate) ** -years) + running


@jit
def plant_cost(
    const: Constants,
    pv_kw: float,
    wind_kw: float,
    towers: float,
    kwh: float,
    cycles: float,
    diesels: float,
    unit_kw: float,
    hours: float,
    litres: float,
) -> float:
    """Return the yearly cost of the PV, the wind turbines, the battery and the gensets."""
    battery_life = min(const.battery_life_years, const.battery_life_cycles / max(cycles, 1e-9))
    return (
        yearly_cost(
            const,
            pv_kw * const.pv_capex_per_kw,
            const.pv_life_years,
            pv_kw * const.pv_om_per_kw_year,
        )
        + yearly_cost(
            const,
            wind_kw * const.wind_capex_per_kw + towers,
            const.wind_life_years,
            wind_kw * const.wind_om_per_kw_year,
        )
        + yearly_cost(
            const,
            kwh * const.battery_capex_per_kwh,
            battery_life,
            kwh * const.battery_om_per_kwh_year,
        )
        + yearly_cost(
            const,
            diesels * unit_kw * const.diesel_capex_per_kw,
            max(diesels, 1) * const.diesel_life_hours / max(hours, 1e-9),
            unit_kw * hours * const.diesel_om_per_kw_hour + litres * const.diesel_fuel_price,
        )
    )


@jit
def _design_metrics(
    const: Constants,
    design: np.ndarray,
    diesel_kwh: float,
    hours: float,
    unmet: float,
    throughput: float,
    load_kwh: float,
) -> tuple[float, float, float]:
    pv_kw, turbines, kwh, unit_kw = design[0], design[1], design[2], design[3]
    litres = const.diesel_idle_litres_per_kw_hour * unit_kw * hours
    litres += const.diesel_litres_per_kwh * diesel_kwh
    cycles = throughput / max(2 * kwh, 1e-9)
    cost = plant_cost(
        const, pv_kw, turbines * const.wind_kw, 0, kwh, cycles, 1, unit_kw, hours, litres
    )
    return cost / (load_kwh - unmet), np.float64(litres), unmet / load_kwh


@parallel
def simple_plant(
    const: Constants, designs: np.ndarray, load: np.ndarray, sun: np.ndarray, turbine: np.ndarray
) -> np.ndarray:
    """Return lcoe, fuel and unmet share under `battery_first`, for hourly series of one year."""
    results = np.empty((len(designs), 3))
    load_kwh = load.astype(np.float64).sum()
    per_charge, per_discharge = (
        ONE / const.battery_charge_efficiency,
        ONE / const.battery_discharge_efficiency,
    )
    for i in numba.prange(len(designs)):
        pv_kw, turbines, kwh, unit_kw = designs[i, 0], designs[i, 1], designs[i, 2], designs[i, 3]
        energy, floor = kwh * const.battery_soc_initial, kwh * const.battery_soc_min
        charge_rating, discharge_rating = (
            kwh * const.battery_charge_kw_per_kwh,
            kwh * const.battery_discharge_kw_per_kwh,
        )
        diesel_kwh = hours = unmet = throughput = ZERO
        for t in range(len(load)):
            deficit = load[t] - pv_kw * sun[t] - turbines * turbine[t]
            if deficit > 0:
                max_discharge = min(
                    discharge_rating, (energy - floor) * const.battery_discharge_efficiency
                )
                shortfall = deficit - max_discharge
                if shortfall > f32(2e-3):
                    output = min(shortfall, unit_kw)
                    diesel_kwh += output
                    hours += ONE
                    unmet += max(shortfall - output, ZERO)
                    deficit = max_discharge
            if deficit > 0:
                energy -= deficit * per_discharge
                throughput += deficit
            else:
                charge = min(-deficit, charge_rating, (kwh - energy) * per_charge)
                energy += charge * const.battery_charge_efficiency
                throughput += charge
        results[i] = _design_metrics(
            const, designs[i], diesel_kwh, hours, unmet, throughput, load_kwh
        )
    return results


@parallel
def metrics_from_totals(
    const: Constants, designs: np.ndarray, totals: np.ndarray, load_kwh: float
) -> np.ndarray:
    """Return the same metrics from rows of diesel kWh, diesel hours, unmet kWh and throughput."""
    results = np.empty((len(designs), 3))
    for i in numba.prange(len(designs)):
        results[i] = _design_metrics(
            const, designs[i], totals[0, i], totals[1, i], totals[2, i], totals[3, i], load_kwh
        )
    return results


FULL_METRICS = (
    "lcoe",
    "fuel_litres",
    "unmet_share",
    "diesel_starts",
    "diesel_share",
    "unmet_hours",
    "longest_outage_hours",
    "capacity_shortage_share",
)


@parallel
def full_plant(
    const: Constants,
    designs: np.ndarray,
    load: np.ndarray,
    sky: np.ndarray,
    speed: np.ndarray,
    curve: np.ndarray,
) -> np.ndarray:
    """Return `FULL_METRICS`, which need every total, with every feature and `cycle_charging`.

    `sky` has the beam's northward and upward parts, diffuse, global and air temperature; panels
    face south. `curve` has a point for each whole m/s, so that no search is needed.
    """
    results = np.empty((len(designs), len(FULL_METRICS)))
    # As in jaxgrid, the gensets start the year as its last sixteenth leaves them.
    warm_up_steps = len(load) - (len(load) - len(load) // 16) // 4 * 4
    load_kwh = load.astype(np.float64).sum()
    per_charge, per_discharge = (
        ONE / const.battery_charge_efficiency,
        ONE / const.battery_discharge_efficiency,
    )
    eta, per_eta, tiny = const.converter_efficiency, ONE / const.converter_efficiency, f32(2e-3)
    heating, first_m_s, last_m_s = (
        (const.pv_noct_deg_c - f32(20)) / f32(800),
        curve[0, 0],
        curve[0, -1],
    )
    for i in numba.prange(len(designs)):
        pv_kw, turbines, kwh, unit_kw = designs[i, 0], designs[i, 1], designs[i, 2], designs[i, 3]
        diesels, rating, tilt, hub_m = designs[i, 4], designs[i, 5], designs[i, 6], designs[i, 7]
        north, up = f32(-math.sin(math.radians(tilt))), f32(math.cos(math.radians(tilt)))
        sky_share, ground_share = (ONE + up) / f32(2), const.pv_albedo * (ONE - up) / f32(2)
        pv_m2 = pv_kw * (ONE - const.pv_losses) / f32(1000)
        speedup, per_unit = (
            (hub_m / const.wind_measured_height_m) ** const.wind_shear_exponent,
            ONE / unit_kw,
        )
        energy, floor = kwh * const.battery_soc_initial, kwh * const.battery_soc_min
        charge_rating, discharge_rating = (
            kwh * const.battery_charge_kw_per_kwh,
            kwh * const.battery_discharge_kw_per_kwh,
        )
        diesel_kwh = hours = unmet = throughput = renewable = spilled = shortage = ZERO
        starts = unmet_hours = outage = longest = units_before = ZERO
        for step in range(-warm_up_steps, len(load)):
            t = step if step >= 0 else step + len(load)
            if step == 0:  # only the running units are kept from the warm-up
                energy = kwh * const.battery_soc_initial
                diesel_kwh = hours = unmet = throughput = renewable = spilled = shortage = ZERO
                starts = unmet_hours = outage = longest = ZERO
            pv = wind = ZERO
            if sky[t, 3] > 0 or sky[t, 1] != 0:
                irradiance = max(sky[t, 0] * north + sky[t, 1] * up, ZERO)
                irradiance += sky[t, 2] * sky_share + sky[t, 3] * ground_share
                above_25_deg_c = sky[t, 4] + heating * irradiance - f32(25)
                pv = (
                    pv_m2
                    * irradiance
                    * (ONE + const.pv_temperature_coefficient_per_deg_c * above_25_deg_c)
                )
            v = speed[t] * speedup
            if first_m_s <= v < last_m_s:
                k = int(v - first_m_s)
                wind = turbines * (
                    curve[1, k] + (v - curve[0, k]) * (curve[1, k + 1] - curve[1, k])
                )
            max_discharge = min(
                discharge_rating, (energy - floor) * const.battery_discharge_efficiency
            )
            max_charge = min(charge_rating, (kwh - energy) * per_charge)
            pv_ac, max_ac = min(pv * eta, rating), min((pv + max_discharge) * eta, rating)
            min_ac = pv - max_charge
            min_ac = min(min_ac * eta, rating) if min_ac > 0 else max(min_ac * per_eta, -rating)
            net = load[t] - wind
            ac_under_cloud = min(
                ((ONE - const.reserve_pv_share) * pv + max_discharge) * eta, rating
            )
            firm = (
                net
                - ac_under_cloud
                + const.reserve_load_share * load[t]
                + const.reserve_wind_share * wind
            )
            units = output = ZERO
            charging = min(const.dispatch_setpoint_soc * kwh - energy, pv_ac - min_ac) > tiny
            if firm > tiny or (units_before > 0 and charging):
                units = min(max(np.ceil((max(net - pv_ac, firm) - tiny) * per_unit), ONE), diesels)
                output = min(
                    max(net - min_ac, units * const.diesel_min_load * unit_kw), units * unit_kw
                )
                diesel_kwh += output
                hours += units
                starts += max(units - units_before, ZERO)
                shortage += max(firm - units * unit_kw, ZERO)
            units_before = units
            ac = max(min(net - output, max_ac), min(min_ac, ZERO))
            dc = ac * per_eta if ac > 0 else ac * eta
            battery = min(max(dc - pv, -max_charge), max_discharge)
            energy -= battery * (per_discharge if battery > 0 else const.battery_charge_efficiency)
            throughput += abs(battery)
            renewable += pv + wind
            shortfall = net - output - ac
            spilled += max(-shortfall, ZERO) + max(pv + battery - dc, ZERO)
            if shortfall > 2 * tiny:
                unmet += shortfall
                unmet_hours += ONE
                outage += ONE
                longest = max(longest, outage)
            else:
                outage = ZERO
        litres = const.diesel_idle_litres_per_kw_hour * unit_kw * hours
        litres += const.diesel_litres_per_kwh * diesel_kwh
        towers, cycles = (
            turbines * hub_m * const.wind_tower_capex_per_m,
            throughput / max(2 * kwh, 1e-9),
        )
        cost = plant_cost(
            const,
            pv_kw,
            turbines * const.wind_kw,
            towers,
            kwh,
            cycles,
            diesels,
            unit_kw,
            hours,
            litres,
        )
        cost += yearly_cost(
            const, rating * const.converter_capex_per_kw, const.converter_life_years, 0
        )
        results[i, 0], results[i, 1], results[i, 2] = (
            cost / (load_kwh - unmet),
            litres,
            unmet / load_kwh,
        )
        results[i, 3], results[i, 4] = starts, diesel_kwh / (diesel_kwh + renewable - spilled)
        results[i, 5], results[i, 6], results[i, 7] = unmet_hours, longest, shortage / load_kwh
    return results
