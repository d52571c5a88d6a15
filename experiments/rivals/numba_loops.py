"""The sizing model as a careful programmer would write it for numba: the benchmarks' baseline.

float32, `fastmath`, `prange` over designs. Each loop does the work of one benchmark scenario and
no more, and the benchmark checks that it gives jaxgrid's numbers.
"""

import math
from collections import namedtuple
from typing import Any

import numba
import numpy as np

f32 = np.float32
ZERO, ONE = f32(0), f32(1)
jit = numba.njit(fastmath=True, error_model="numpy")
parallel = numba.njit(fastmath=True, error_model="numpy", parallel=True)


def constants(scenario: dict[str, Any]) -> Any:
    """The scenario's fixed numbers as float32 fields, such as `battery_soc_min`."""
    fields = {
        f"{name}_{key}": f32(value)
        for name, table in scenario.items()
        if isinstance(table, dict)
        for key, value in table.items()
        if isinstance(value, int | float)
    }
    return namedtuple("Constants", fields)(**fields)


@jit
def yearly_cost(c: Any, price: float, life_years: float, running: float) -> float:
    rate, years = float(c.project_discount_rate), float(c.project_years)
    replacements = max(math.ceil(years / life_years) - 1, 0)
    present = price - price * (replacements + 1 - years / life_years) * (1 + rate) ** -years
    each = (1 + rate) ** -min(life_years, years)
    present += price * each * (1 - each**replacements) / (1 - each)
    return present * rate / (1 - (1 + rate) ** -years) + running


@jit
def plant_cost(
    c: Any,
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
    battery_life = min(c.battery_life_years, c.battery_life_cycles / max(cycles, 1e-9))
    return (
        yearly_cost(c, pv_kw * c.pv_capex_per_kw, c.pv_life_years, pv_kw * c.pv_om_per_kw_year)
        + yearly_cost(
            c,
            wind_kw * c.wind_capex_per_kw + towers,
            c.wind_life_years,
            wind_kw * c.wind_om_per_kw_year,
        )
        + yearly_cost(
            c, kwh * c.battery_capex_per_kwh, battery_life, kwh * c.battery_om_per_kwh_year
        )
        + yearly_cost(
            c,
            diesels * unit_kw * c.diesel_capex_per_kw,
            max(diesels, 1) * c.diesel_life_hours / max(hours, 1e-9),
            unit_kw * hours * c.diesel_om_per_kw_hour + litres * c.diesel_fuel_price,
        )
    )


@jit
def _priced(
    c: Any,
    design: Any,
    diesel_kwh: float,
    hours: float,
    unmet: float,
    throughput: float,
    load_kwh: float,
) -> tuple[float, float, float]:
    pv_kw, turbines, kwh, unit_kw = design[0], design[1], design[2], design[3]
    litres = c.diesel_idle_litres_per_kw_hour * unit_kw * hours
    litres += c.diesel_litres_per_kwh * diesel_kwh
    cycles = throughput / max(2 * kwh, 1e-9)
    cost = plant_cost(c, pv_kw, turbines * c.wind_kw, 0, kwh, cycles, 1, unit_kw, hours, litres)
    return cost / (load_kwh - unmet), np.float64(litres), unmet / load_kwh


@parallel
def plain(c: Any, designs: Any, load: Any, sun: Any, turbine: Any) -> Any:
    """lcoe, fuel and unmet share under `battery_first`, for hourly series of one year."""
    found = np.empty((len(designs), 3))
    load_kwh = load.astype(np.float64).sum()
    per_charge, per_discharge = (
        ONE / c.battery_charge_efficiency,
        ONE / c.battery_discharge_efficiency,
    )
    for i in numba.prange(len(designs)):
        pv_kw, turbines, kwh, unit_kw = designs[i, 0], designs[i, 1], designs[i, 2], designs[i, 3]
        energy, floor = kwh * c.battery_soc_initial, kwh * c.battery_soc_min
        max_in, max_out = kwh * c.battery_charge_kw_per_kwh, kwh * c.battery_discharge_kw_per_kwh
        diesel_kwh = hours = unmet = throughput = ZERO
        for t in range(len(load)):
            deficit = load[t] - pv_kw * sun[t] - turbines * turbine[t]
            if deficit > 0:
                can_give = min(max_out, (energy - floor) * c.battery_discharge_efficiency)
                short = deficit - can_give
                if short > f32(2e-3):
                    output = min(short, unit_kw)
                    diesel_kwh += output
                    hours += ONE
                    unmet += max(short - output, ZERO)
                    deficit = can_give
            if deficit > 0:
                energy -= deficit * per_discharge
                throughput += deficit
            else:
                taken = min(-deficit, max_in, (kwh - energy) * per_charge)
                energy += taken * c.battery_charge_efficiency
                throughput += taken
        found[i] = _priced(c, designs[i], diesel_kwh, hours, unmet, throughput, load_kwh)
    return found


@parallel
def priced(c: Any, designs: Any, totals: Any, load_kwh: float) -> Any:
    """`plain`'s metrics from diesel kWh, diesel hours, unmet kWh and throughput, a row each."""
    found = np.empty((len(designs), 3))
    for i in numba.prange(len(designs)):
        found[i] = _priced(
            c, designs[i], totals[0, i], totals[1, i], totals[2, i], totals[3, i], load_kwh
        )
    return found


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
def full(c: Any, designs: Any, load: Any, sky: Any, speed: Any, curve: Any) -> Any:
    """`FULL_METRICS`, which need every total, with every feature on and `cycle_charging`.

    `sky` has the beam's northward and upward parts, diffuse, global and air temperature; panels
    face south. `curve` has a point for each whole m/s, so that no search is needed.
    """
    found = np.empty((len(designs), len(FULL_METRICS)))
    load_kwh = load.astype(np.float64).sum()
    per_charge, per_discharge = (
        ONE / c.battery_charge_efficiency,
        ONE / c.battery_discharge_efficiency,
    )
    eta, per_eta, tiny = c.converter_efficiency, ONE / c.converter_efficiency, f32(2e-3)
    heating, first_m_s, last_m_s = (c.pv_noct_deg_c - f32(20)) / f32(800), curve[0, 0], curve[0, -1]
    for i in numba.prange(len(designs)):
        pv_kw, turbines, kwh, unit_kw = designs[i, 0], designs[i, 1], designs[i, 2], designs[i, 3]
        diesels, rating, tilt, hub_m = designs[i, 4], designs[i, 5], designs[i, 6], designs[i, 7]
        north, up = f32(-math.sin(math.radians(tilt))), f32(math.cos(math.radians(tilt)))
        sky_share, ground_share = (ONE + up) / f32(2), c.pv_albedo * (ONE - up) / f32(2)
        pv_m2 = pv_kw * (ONE - c.pv_losses) / f32(1000)
        speedup, per_unit = (
            (hub_m / c.wind_measured_height_m) ** c.wind_shear_exponent,
            ONE / unit_kw,
        )
        energy, floor = kwh * c.battery_soc_initial, kwh * c.battery_soc_min
        max_in, max_out = kwh * c.battery_charge_kw_per_kwh, kwh * c.battery_discharge_kw_per_kwh
        diesel_kwh = hours = unmet = throughput = renewable = spilled = shortage = ZERO
        starts = dark_hours = outage = longest = before = ZERO
        for t in range(len(load)):
            pv = wind = ZERO
            if sky[t, 3] > 0 or sky[t, 1] != 0:
                light = max(sky[t, 0] * north + sky[t, 1] * up, ZERO)
                light += sky[t, 2] * sky_share + sky[t, 3] * ground_share
                warmth = sky[t, 4] + heating * light - f32(25)
                pv = pv_m2 * light * (ONE + c.pv_temperature_coefficient_per_deg_c * warmth)
            v = speed[t] * speedup
            if first_m_s <= v < last_m_s:
                k = int(v - first_m_s)
                wind = turbines * (
                    curve[1, k] + (v - curve[0, k]) * (curve[1, k + 1] - curve[1, k])
                )
            can_give = min(max_out, (energy - floor) * c.battery_discharge_efficiency)
            can_take = min(max_in, (kwh - energy) * per_charge)
            pv_ac, most = min(pv * eta, rating), min((pv + can_give) * eta, rating)
            least = pv - can_take
            least = min(least * eta, rating) if least > 0 else max(least * per_eta, -rating)
            net = load[t] - wind
            clouded = min(((ONE - c.reserve_pv_share) * pv + can_give) * eta, rating)
            firm = net - clouded + c.reserve_load_share * load[t] + c.reserve_wind_share * wind
            units = output = ZERO
            charging = min(c.dispatch_setpoint_soc * kwh - energy, pv_ac - least) > tiny
            if firm > tiny or (before > 0 and charging):
                units = min(max(np.ceil((max(net - pv_ac, firm) - tiny) * per_unit), ONE), diesels)
                output = min(max(net - least, units * c.diesel_min_load * unit_kw), units * unit_kw)
                diesel_kwh += output
                hours += units
                starts += max(units - before, ZERO)
                shortage += max(firm - units * unit_kw, ZERO)
            before = units
            ac = max(min(net - output, most), min(least, ZERO))
            dc = ac * per_eta if ac > 0 else ac * eta
            battery = min(max(dc - pv, -can_take), can_give)
            energy -= battery * (per_discharge if battery > 0 else c.battery_charge_efficiency)
            throughput += abs(battery)
            renewable += pv + wind
            short = net - output - ac
            spilled += max(-short, ZERO) + max(pv + battery - dc, ZERO)
            if short > 2 * tiny:
                unmet += short
                dark_hours += ONE
                outage += ONE
                longest = max(longest, outage)
            else:
                outage = ZERO
        litres = c.diesel_idle_litres_per_kw_hour * unit_kw * hours
        litres += c.diesel_litres_per_kwh * diesel_kwh
        towers, cycles = (
            turbines * hub_m * c.wind_tower_capex_per_m,
            throughput / max(2 * kwh, 1e-9),
        )
        cost = plant_cost(
            c, pv_kw, turbines * c.wind_kw, towers, kwh, cycles, diesels, unit_kw, hours, litres
        )
        cost += yearly_cost(c, rating * c.converter_capex_per_kw, c.converter_life_years, 0)
        found[i, 0], found[i, 1], found[i, 2] = cost / (load_kwh - unmet), litres, unmet / load_kwh
        found[i, 3], found[i, 4] = starts, diesel_kwh / (diesel_kwh + renewable - spilled)
        found[i, 5], found[i, 6], found[i, 7] = dark_hours, longest, shortage / load_kwh
    return found
