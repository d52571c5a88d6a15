"""A wind-diesel plant with heat as a numba loop. `numba_loops.py` states the conventions."""

import numba
import numpy as np

from experiments.rivals.numba_loops import (
    ONE,
    ZERO,
    Constants,
    f32,
    parallel,
    plant_cost,
    yearly_cost,
)

METRICS = ("lcoe", "total_fuel_litres", "unmet_share")


@parallel
def heated_plant(
    const: Constants, designs: np.ndarray, series: np.ndarray, use_cheap_power: bool
) -> np.ndarray:
    """Return `METRICS` under `battery_first`. `series` has the load, PV, wind and heat by hour."""
    results = np.empty((len(designs), len(METRICS)))
    load_kwh, heat_kwh = (
        series[:, 0].astype(np.float64).sum(),
        series[:, 3].astype(np.float64).sum(),
    )
    per_charge = ONE / const.battery_charge_efficiency
    per_discharge = ONE / const.battery_discharge_efficiency
    unit_kw, per_unit, tiny = const.diesel_kw, ONE / const.diesel_kw, f32(1e-3)
    cop, per_heat = const.heater_efficiency, ONE / const.heater_efficiency
    oil_per_kwh = ONE / (const.boiler_efficiency * const.boiler_kwh_per_litre)
    # The fuel curve is a line, so recovered heat is one too, and one comparison of prices serves.
    recovered_per_litre = const.diesel_heat_recovery * const.diesel_kwh_per_litre
    heat_per_unit = recovered_per_litre * const.diesel_idle_litres_per_kw_hour * unit_kw
    heat_per_kw = recovered_per_litre * const.diesel_litres_per_kwh - const.diesel_heat_recovery
    per_bought_heat = ONE / (cop + heat_per_kw)
    heat_price = const.diesel_fuel_price * const.diesel_litres_per_kwh * per_bought_heat
    buys = use_cheap_power and heat_price < const.boiler_fuel_price * oil_per_kwh
    for i in numba.prange(len(designs)):
        pv_kw, wind_kw, kwh = designs[i, 0], designs[i, 1], designs[i, 2]
        heater_kw, tank_kwh = designs[i, 3], designs[i, 4]
        energy, floor = kwh * const.battery_soc_initial, kwh * const.battery_soc_min
        charge_rating = kwh * const.battery_charge_kw_per_kwh
        discharge_rating = kwh * const.battery_discharge_kw_per_kwh
        stored = tank_kwh * const.heat_store_fill_initial
        loss = tank_kwh * const.heat_store_loss_per_hour
        diesel_kwh = hours = unmet = throughput = boiler_kwh = ZERO
        for t in range(len(series)):
            deficit = series[t, 0] - pv_kw * series[t, 1] - wind_kw * series[t, 2]
            max_discharge = min(
                discharge_rating, (energy - floor) * const.battery_discharge_efficiency
            )
            shortfall, lacking = deficit - max_discharge, series[t, 3]
            units = output = ZERO
            if shortfall > tiny:
                units = min(np.ceil((shortfall - tiny) * per_unit), const.diesel_count)
                output = min(
                    max(shortfall, units * unit_kw * const.diesel_min_load), units * unit_kw
                )
                hours += units
                unmet += max(shortfall - output, ZERO)
                deficit -= output
                lacking -= heat_per_unit * units + heat_per_kw * output
            stored = max(stored - loss, ZERO)
            drawn = ZERO
            if deficit > 0:
                discharge = min(deficit, max_discharge)
                energy -= discharge * per_discharge
                throughput += discharge
            else:
                charge = min(-deficit, charge_rating, (kwh - energy) * per_charge)
                energy += charge * const.battery_charge_efficiency
                throughput += charge
                useful = (lacking + tank_kwh - stored) * per_heat
                drawn = max(min(-deficit - charge, heater_kw, useful), ZERO)
                lacking -= drawn * cop
            if buys and units > 0 and lacking > stored:
                spare = min(units * unit_kw - output, heater_kw - drawn)
                bought = min(spare, (lacking - stored) * per_bought_heat)
                output += bought
                lacking -= bought * (cop + heat_per_kw)
            diesel_kwh += output
            boiler_kwh += max(lacking - stored, ZERO)
            stored = min(max(stored - lacking, ZERO), tank_kwh)
        litres = const.diesel_idle_litres_per_kw_hour * unit_kw * hours
        litres += const.diesel_litres_per_kwh * diesel_kwh
        cycles = throughput / max(2 * kwh, 1e-9)
        cost = plant_cost(
            const, pv_kw, wind_kw, 0, kwh, cycles, const.diesel_count, unit_kw, hours, litres
        )
        cost += yearly_cost(
            const, heater_kw * const.heater_capex_per_kw, const.heater_life_years, 0
        )
        tank_price = tank_kwh * const.heat_store_capex_per_kwh
        cost += yearly_cost(const, tank_price, const.heat_store_life_years, 0)
        cost -= const.boiler_fuel_price * oil_per_kwh * (heat_kwh - boiler_kwh)
        results[i, 0] = cost / (load_kwh - unmet)
        results[i, 1], results[i, 2] = litres + oil_per_kwh * boiler_kwh, unmet / load_kwh
    return results
