"""A plant with a utility, a river, pumped storage and hydrogen for numba, like `numba_loops`.

It is written from the manual's description of the models, so the tests use it as a reference too.
"""

import numba
import numpy as np

from experiments.rivals.numba_loops import ONE, ZERO, Constants, f32, jit, parallel, yearly_cost

TINY = f32(1e-3)


@jit
def year(const: Constants, design: np.ndarray, series: np.ndarray) -> tuple[float, float, float]:
    """Return the yearly cost, CO2 and unmet load of one design. A row of `series` is an hour."""
    pv_kw, kwh, genset_kw, design_flow, line_kw, m3, electrolyser_kw, tank_kg, cell_kw = design
    per_flow = (
        f32(9.81) * const.hydro_efficiency * const.hydro_head_m * (ONE - const.hydro_pipe_loss)
    )
    basin_kwh = f32(9.81 / 3600) * m3 * const.pumped_storage_head_m
    charge_efficiency, discharge_efficiency = (
        const.battery_charge_efficiency,
        const.battery_discharge_efficiency,
    )
    pump_efficiency, turbine_efficiency = (
        const.pumped_storage_pump_efficiency,
        const.pumped_storage_turbine_efficiency,
    )
    energy, water = kwh * const.battery_soc_initial, basin_kwh * const.pumped_storage_fill_initial
    kg = tank_kg * const.hydrogen_tank_fill_initial
    cost_per_hour = (
        const.diesel_om_per_kw_hour + const.diesel_capex_per_kw / const.diesel_life_hours
    )
    cost_per_hour = genset_kw * (
        cost_per_hour + const.diesel_fuel_price * const.diesel_idle_litres_per_kw_hour
    )
    cost_per_kwh, min_output = (
        const.diesel_fuel_price * const.diesel_litres_per_kwh,
        const.diesel_min_load * genset_kw,
    )
    diesel_kwh = hours = bought = bill = unmet = peak = throughput = electrolyser_hours = (
        cell_hours
    ) = ZERO
    for t in range(len(series)):
        load, sun, flow, price, line_is_up, month_ends = series[t]
        flow -= const.hydro_residual_flow_m3_s
        deficit = load - pv_kw * sun
        if flow >= const.hydro_min_flow_share * design_flow:
            deficit -= per_flow * min(flow, design_flow)
        max_discharge, max_charge = (
            min(energy * discharge_efficiency, kwh),
            min((kwh - energy) / charge_efficiency, kwh),
        )
        turbine = min(water * turbine_efficiency, const.pumped_storage_turbine_kw)
        cell = min(kg * const.fuel_cell_kwh_per_kg, cell_kw)
        cell = cell if cell >= const.fuel_cell_min_load * cell_kw else ZERO
        above_reserve, refill, line = max_discharge, ZERO, line_kw * line_is_up
        if line_is_up:
            above = energy - const.utility_reserve_soc * kwh
            above_reserve, refill = (
                min(max(above * discharge_efficiency, ZERO), max_discharge),
                min(max(-above / charge_efficiency, ZERO), max_charge),
            )
        shortfall = deficit - above_reserve - turbine - cell
        diesel = cost = ZERO
        if shortfall - line > TINY and genset_kw > 0:
            diesel = min(max(shortfall - line, min_output), genset_kw)
            cost = cost_per_hour + cost_per_kwh * diesel
        imported = min(max(shortfall + refill - diesel, ZERO), line)
        if (
            line_is_up
            and shortfall > TINY
            and cost_per_hour + cost_per_kwh * genset_kw < price * genset_kw
        ):
            cheaper_diesel = min(max(shortfall, min_output), genset_kw)
            rest = min(max(shortfall + refill - cheaper_diesel, ZERO), line)
            if (
                cost_per_hour + cost_per_kwh * cheaper_diesel + price * rest
                < cost + price * imported
            ):
                diesel, imported = cheaper_diesel, rest
        residual = deficit - diesel - imported
        beyond_battery = residual - min(max(residual, -max_charge), above_reserve)
        if beyond_battery > 0:
            discharge = min(beyond_battery, turbine)
            water, residual = water - discharge / turbine_efficiency, residual - discharge
            if beyond_battery - discharge > TINY and cell > 0:
                discharge = min(
                    max(beyond_battery - discharge, const.fuel_cell_min_load * cell_kw), cell
                )
                kg, residual, cell_hours = (
                    kg - discharge / const.fuel_cell_kwh_per_kg,
                    residual - discharge,
                    cell_hours + ONE,
                )
        elif beyond_battery < 0:
            charge = min(
                -beyond_battery, const.pumped_storage_pump_kw, (basin_kwh - water) / pump_efficiency
            )
            water, residual = water + charge * pump_efficiency, residual + charge
            charge = min(
                -beyond_battery - charge,
                electrolyser_kw,
                (tank_kg - kg) * const.electrolyser_kwh_per_kg,
            )
            if charge >= max(const.electrolyser_min_load * electrolyser_kw, TINY):
                kg, residual, electrolyser_hours = (
                    kg + charge / const.electrolyser_kwh_per_kg,
                    residual + charge,
                    electrolyser_hours + ONE,
                )
        battery = min(max(residual, -max_charge), max_discharge)
        imported -= min(
            max(battery - residual, ZERO), imported + const.utility_export_kw * line_is_up
        )
        energy -= battery / discharge_efficiency if battery > 0 else battery * charge_efficiency
        throughput, unmet = throughput + abs(battery), unmet + max(residual - battery, ZERO)
        diesel_kwh, hours = diesel_kwh + diesel, hours + (ONE if diesel > 0 else ZERO)
        bought, peak = bought + max(imported, ZERO), max(peak, imported)
        bill += imported * (price if imported > 0 else const.utility_export_price)
        if month_ends:
            bill, peak = bill + peak * const.utility_demand_charge_per_kw_month, ZERO
    litres = (
        const.diesel_litres_per_kwh * diesel_kwh
        + const.diesel_idle_litres_per_kw_hour * genset_kw * hours
    )
    cycle_life_years = const.battery_life_cycles * 2 * kwh / max(throughput, 1e-9)
    electrolyser_years = const.electrolyser_life_hours / max(electrolyser_hours, 1e-9)
    cell_years = const.fuel_cell_life_hours / max(cell_hours, 1e-9)
    cost = bill + litres * const.diesel_fuel_price + const.diesel_om_per_kw_hour * genset_kw * hours
    cost += pv_kw * const.pv_om_per_kw_year + kwh * const.battery_om_per_kwh_year
    cost += yearly_cost(const, pv_kw * const.pv_capex_per_kw, const.pv_life_years, 0)
    cost += yearly_cost(
        const,
        kwh * const.battery_capex_per_kwh,
        min(const.battery_life_years, max(cycle_life_years, 1e-3)),
        0,
    )
    cost += yearly_cost(
        const, genset_kw * const.diesel_capex_per_kw, const.diesel_life_hours / max(hours, 1e-6), 0
    )
    cost += yearly_cost(
        const, design_flow * per_flow * const.hydro_capex_per_kw, const.hydro_life_years, 0
    )
    cost += yearly_cost(
        const,
        max(line_kw, const.utility_export_kw) * const.utility_capex_per_kw,
        const.utility_life_years,
        0,
    )
    cost += yearly_cost(
        const, m3 * const.pumped_storage_capex_per_m3, const.pumped_storage_reservoir_life_years, 0
    )
    cost += yearly_cost(
        const,
        electrolyser_kw * const.electrolyser_capex_per_kw,
        min(const.electrolyser_life_years, electrolyser_years),
        0,
    )
    cost += yearly_cost(
        const, tank_kg * const.hydrogen_tank_capex_per_kg, const.hydrogen_tank_life_years, 0
    )
    cost += yearly_cost(
        const,
        cell_kw * const.fuel_cell_capex_per_kw,
        min(const.fuel_cell_life_years, cell_years),
        0,
    )
    return cost, litres * 2.68 + bought * const.utility_co2_kg_per_kwh, unmet


@parallel
def years(const: Constants, designs: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Return the results of `year` for each row of `designs`."""
    results = np.empty((len(designs), 3), np.float32)
    for i in numba.prange(len(designs)):
        results[i, 0], results[i, 1], results[i, 2] = year(const, designs[i], series)
    return results
