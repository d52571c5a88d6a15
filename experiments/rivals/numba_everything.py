"""A plant with a utility, a river, pumped water and hydrogen for numba, like `numba_loops`.

It is written from docs/utility.md and docs/storage.md, so the tests use it as a reference too.
"""

from typing import Any

import numba
import numpy as np

from experiments.rivals.numba_loops import ONE, ZERO, f32, jit, parallel, yearly_cost

TINY = f32(1e-3)


@jit
def year(c: Any, design: np.ndarray, series: np.ndarray) -> tuple[float, float, float]:
    """Yearly cost, CO2 and unmet load. A row of `series` is an hour."""
    pv_kw, kwh, genset_kw, design_flow, line_kw, m3, split_kw, tank_kg, cell_kw = design
    per_flow = f32(9.81) * c.hydro_efficiency * c.hydro_head_m * (ONE - c.hydro_pipe_loss)
    basin_kwh = f32(9.81 / 3600) * m3 * c.pumped_storage_head_m
    into, out_of = c.battery_charge_efficiency, c.battery_discharge_efficiency
    lift, fall = c.pumped_storage_pump_efficiency, c.pumped_storage_turbine_efficiency
    energy, water = kwh * c.battery_soc_initial, basin_kwh * c.pumped_storage_fill_initial
    kg = tank_kg * c.hydrogen_tank_fill_initial
    running = c.diesel_om_per_kw_hour + c.diesel_capex_per_kw / c.diesel_life_hours
    running = genset_kw * (running + c.diesel_fuel_price * c.diesel_idle_litres_per_kw_hour)
    marginal, least = c.diesel_fuel_price * c.diesel_litres_per_kwh, c.diesel_min_load * genset_kw
    burnt = hours = bought = bill = unmet = peak = throughput = split_hours = cell_hours = ZERO
    for t in range(len(series)):
        load, sun, flow, price, up, closing = series[t]
        flow -= c.hydro_residual_flow_m3_s
        deficit = load - pv_kw * sun
        if flow >= c.hydro_min_flow_share * design_flow:
            deficit -= per_flow * min(flow, design_flow)
        give, take = min(energy * out_of, kwh), min((kwh - energy) / into, kwh)
        turbine = min(water * fall, c.pumped_storage_turbine_kw)
        cell = min(kg * c.fuel_cell_kwh_per_kg, cell_kw)
        cell = cell if cell >= c.fuel_cell_min_load * cell_kw else ZERO
        first, refill, line = give, ZERO, line_kw * up
        if up:
            above = energy - c.utility_reserve_soc * kwh
            first, refill = (
                min(max(above * out_of, ZERO), give),
                min(max(-above / into, ZERO), take),
            )
        lacking = deficit - first - turbine - cell
        diesel = cost = ZERO
        if lacking - line > TINY and genset_kw > 0:
            diesel = min(max(lacking - line, least), genset_kw)
            cost = running + marginal * diesel
        imported = min(max(lacking + refill - diesel, ZERO), line)
        if up and lacking > TINY and running + marginal * genset_kw < price * genset_kw:
            own = min(max(lacking, least), genset_kw)
            rest = min(max(lacking + refill - own, ZERO), line)
            if running + marginal * own + price * rest < cost + price * imported:
                diesel, imported = own, rest
        asked = deficit - diesel - imported
        left = asked - min(max(asked, -take), first)
        if left > 0:
            given = min(left, turbine)
            water, asked = water - given / fall, asked - given
            if left - given > TINY and cell > 0:
                given = min(max(left - given, c.fuel_cell_min_load * cell_kw), cell)
                kg, asked, cell_hours = (
                    kg - given / c.fuel_cell_kwh_per_kg,
                    asked - given,
                    cell_hours + ONE,
                )
        elif left < 0:
            taken = min(-left, c.pumped_storage_pump_kw, (basin_kwh - water) / lift)
            water, asked = water + taken * lift, asked + taken
            taken = min(-left - taken, split_kw, (tank_kg - kg) * c.electrolyser_kwh_per_kg)
            if taken >= max(c.electrolyser_min_load * split_kw, TINY):
                kg, asked, split_hours = (
                    kg + taken / c.electrolyser_kwh_per_kg,
                    asked + taken,
                    split_hours + ONE,
                )
        battery = min(max(asked, -take), give)
        imported -= min(max(battery - asked, ZERO), imported + c.utility_export_kw * up)
        energy -= battery / out_of if battery > 0 else battery * into
        throughput, unmet = throughput + abs(battery), unmet + max(asked - battery, ZERO)
        burnt, hours = burnt + diesel, hours + (ONE if diesel > 0 else ZERO)
        bought, peak = bought + max(imported, ZERO), max(peak, imported)
        bill += imported * (price if imported > 0 else c.utility_export_price)
        if closing:
            bill, peak = bill + peak * c.utility_demand_charge_per_kw_month, ZERO
    litres = c.diesel_litres_per_kwh * burnt + c.diesel_idle_litres_per_kw_hour * genset_kw * hours
    cycling = c.battery_life_cycles * 2 * kwh / max(throughput, 1e-9)
    split_years = c.electrolyser_life_hours / max(split_hours, 1e-9)
    cell_years = c.fuel_cell_life_hours / max(cell_hours, 1e-9)
    cost = bill + litres * c.diesel_fuel_price + c.diesel_om_per_kw_hour * genset_kw * hours
    cost += pv_kw * c.pv_om_per_kw_year + kwh * c.battery_om_per_kwh_year
    cost += yearly_cost(c, pv_kw * c.pv_capex_per_kw, c.pv_life_years, 0)
    cost += yearly_cost(
        c, kwh * c.battery_capex_per_kwh, min(c.battery_life_years, max(cycling, 1e-3)), 0
    )
    cost += yearly_cost(
        c, genset_kw * c.diesel_capex_per_kw, c.diesel_life_hours / max(hours, 1e-6), 0
    )
    cost += yearly_cost(c, design_flow * per_flow * c.hydro_capex_per_kw, c.hydro_life_years, 0)
    cost += yearly_cost(
        c, max(line_kw, c.utility_export_kw) * c.utility_capex_per_kw, c.utility_life_years, 0
    )
    cost += yearly_cost(
        c, m3 * c.pumped_storage_capex_per_m3, c.pumped_storage_reservoir_life_years, 0
    )
    cost += yearly_cost(
        c, split_kw * c.electrolyser_capex_per_kw, min(c.electrolyser_life_years, split_years), 0
    )
    cost += yearly_cost(c, tank_kg * c.hydrogen_tank_capex_per_kg, c.hydrogen_tank_life_years, 0)
    cost += yearly_cost(
        c, cell_kw * c.fuel_cell_capex_per_kw, min(c.fuel_cell_life_years, cell_years), 0
    )
    return cost, litres * 2.68 + bought * c.utility_co2_kg_per_kwh, unmet


@parallel
def years(c: Any, designs: np.ndarray, series: np.ndarray) -> np.ndarray:
    found = np.empty((len(designs), 3), np.float32)
    for i in numba.prange(len(designs)):
        found[i, 0], found[i, 1], found[i, 2] = year(c, designs[i], series)
    return found
