"""A plant with every part of the heat model, and that plant as a plain float64 loop.

The loop is written from docs/models/heat.md and plant.md, and shares no code with the kernels.
"""

import math
from pathlib import Path

import numpy as np
import pvlib

from tests.helpers import changed, timed, village
from tests.reference import TINY, present_cost

TMY3 = Path(pvlib.__file__).parent / "data" / "703165TY.csv"
STEPS, STEP_HOURS = 240, 0.5
RANGES = {
    "wind.kw": (0.0, 250.0),
    "heater.kw": (0.0, 60.0),
    "heat_store.kwh": (0.0, 300.0),
    "boiler.kw": (10.0, 120.0),
    "boiler.fuel_price": (0.2, 2.0),
    "diesel.heat_recovery": (0.0, 0.6),
}


def heated_village():
    """`village` with a line that fails, a heat pump, a store, a small boiler and heat recovery."""
    random = np.random.default_rng(5)
    scenario = village(STEPS) | {
        "weather": {"file": TMY3},
        # Power from the line is always cheaper than that of a genset.
        "utility": {"import_kw": 40.0, "export_kw": 15.0, "co2_kg_per_kwh": 0.4,
                    "price": timed(random.uniform(0.05, 0.42, STEPS), 30),
                    "export_price": timed(random.uniform(0, 0.3, STEPS), 30),
                    "available": timed((random.random(STEPS) > 0.45) * 1.0, 30)},
        "heat": {"yearly_kwh": 900_000, "base_kw": 15, "balance_deg_c": 6.0, "scale": 1.1},
        "boiler": {"kw": 70.0, "efficiency": 0.8, "fuel_price": 1.1, "kwh_per_litre": 10.2,
                   "co2_kg_per_litre": 2.6, "capex_per_kw": 120, "om_per_kw_year": 4,
                   "life_years": 17},
        "heater": {"kw": 25.0, "use_cheap_power": True, "capex_per_kw": 900, "life_years": 13,
                   "efficiency_curve": {"air_deg_c": [-4, 1, 4], "efficiency": [1.2, 2.4, 3.0]}},
        "heat_store": {"kwh": 150.0, "loss_per_hour": 0.02, "fill_initial": 0.4,
                       "capex_per_kwh": 30, "om_per_kwh_year": 0.5, "life_years": 30},
    }  # fmt: skip
    recovery = {"heat_recovery": 0.35, "heat_recovery_capex_per_kw": 200, "kwh_per_litre": 9.7}
    values = {f"diesel.{key}": value for key, value in recovery.items()}
    return changed(scenario, values | {"project.co2_price_per_tonne": 60, "wind.kw": 120.0})


def air_deg_c():
    hourly = pvlib.iotools.read_tmy3(TMY3)[0]["temp_air"].to_numpy()
    return np.repeat(hourly, 2)[:STEPS]


def _litres_per_hour(genset, units, kw):
    return genset["idle_litres_per_kw_hour"] * units * genset["kw"] + genset["litres_per_kwh"] * kw


def _recovered_kw(genset, units, kw):
    fuel_kw = genset["kwh_per_litre"] * _litres_per_hour(genset, units, kw)
    return genset["heat_recovery"] * max(fuel_kw - kw, 0)


def _bought_power(scenario, step, cop, lacking, room_kw, line_kw, units, diesel):
    """The heater's power from exports that are given up, from imports, and from the gensets."""
    boiler, line, genset = scenario["boiler"], scenario["utility"], scenario["diesel"]
    oil_per_kwh = boiler["fuel_price"] / (boiler["efficiency"] * boiler["kwh_per_litre"])
    more_heat = genset["heat_recovery"] * (genset["kwh_per_litre"] * genset["litres_per_kwh"] - 1)
    spare_import = line["available"].iloc[step] * line["import_kw"] - max(line_kw, 0)
    offers = [  # power, price, and heat for each kWh
        (max(-line_kw, 0), line["export_price"].iloc[step], cop),
        (spare_import, line["price"].iloc[step], cop),
        (units * genset["kw"] - diesel, genset["fuel_price"] * genset["litres_per_kwh"],
         cop + more_heat),
    ]  # fmt: skip
    taken = []
    for kw, price, heat_per_kwh in offers:
        wanted = lacking if price < oil_per_kwh * heat_per_kwh else lacking - boiler["kw"]
        if len(taken) == 1 and taken[0] < offers[0][0]:  # the line still exports
            wanted = 0
        taken.append(max(min(kw, room_kw, wanted / heat_per_kwh), 0))
        room_kw, lacking = room_kw - taken[-1], lacking - taken[-1] * heat_per_kwh
    return taken


def series(scenario, stored_kwh=None):
    """The series by column. `stored_kwh` replaces the heat store's initial level."""
    cells, genset, line, shares = (scenario[k] for k in ("battery", "diesel", "utility", "reserve"))
    heat, heater, tank = (scenario[k] for k in ("heat", "heater", "heat_store"))
    rating, eta = scenario["converter"]["kw"], scenario["converter"]["efficiency"]
    cold = np.maximum(heat["balance_deg_c"] - air_deg_c(), 0)
    per_degree = (heat["yearly_kwh"] / 8760 - heat["base_kw"]) / cold.mean()
    demands = heat["scale"] * (heat["base_kw"] + per_degree * cold)
    curve = heater["efficiency_curve"]
    cops = np.interp(air_deg_c(), curve["air_deg_c"], curve["efficiency"])
    kwh, dt, rows = cells["count"] * cells["kwh"], STEP_HOURS, []
    energy = cells["soc_initial"] * kwh
    stored = tank["fill_initial"] * tank["kwh"] if stored_kwh is None else stored_kwh
    for step, (load, demand, cop) in enumerate(
        zip(scenario["load"]["power"], demands, cops, strict=True)
    ):
        pv, wind = (
            scenario[k]["count"] * scenario[k]["kw"] * scenario[k]["profile"].iloc[step]
            for k in ("pv", "wind")
        )
        stock = (energy - cells["soc_min"] * kwh) * cells["discharge_efficiency"] / dt
        room = (cells["soc_max"] * kwh - energy) / cells["charge_efficiency"] / dt
        can_give = max(min(stock, cells["discharge_kw_per_kwh"] * kwh), 0)
        can_take = max(min(room, cells["charge_kw_per_kwh"] * kwh), 0)
        # The most and the least that the DC side can give to the AC bus without spilling.
        most_ac, least_dc = min((pv + can_give) * eta, rating), pv - can_take
        least_ac = min(least_dc * eta, rating) if least_dc > 0 else max(least_dc / eta, -rating)
        up = line["available"].iloc[step]
        shortfall = load - wind - most_ac - up * line["import_kw"]
        clouded_ac = min(((1 - shares["pv_share"]) * pv + can_give) * eta, rating)
        reserve = shares["load_share"] * load + shares["wind_share"] * wind + most_ac - clouded_ac
        units = min(max(math.ceil((shortfall + reserve - TINY) / genset["kw"]), 0), genset["count"])
        diesel = min(
            max(shortfall, units * genset["min_load"] * genset["kw"]), units * genset["kw"]
        )
        line_kw = min(max(load - wind - diesel - most_ac, 0), up * line["import_kw"])
        surplus = max(wind + diesel + least_ac - load, 0)
        line_kw -= min(surplus, up * line["export_kw"])
        surplus += min(line_kw, 0)

        loss = min(stored, tank["loss_per_hour"] * tank["kwh"] * dt)
        stored -= loss
        recovered = _recovered_kw(genset, units, diesel)
        useful = demand + (tank["kwh"] - stored) / dt - recovered
        free = max(min(surplus, heater["kw"], useful / cop), 0)
        bought = [0, 0, 0]
        if heater["use_cheap_power"]:
            lacking = demand - recovered - free * cop - stored / dt
            room_kw = heater["kw"] - free
            bought = _bought_power(scenario, step, cop, lacking, room_kw, line_kw, units, diesel)
        line_kw, diesel = line_kw + bought[0] + bought[1], diesel + bought[2]
        heater_kw, recovered = free + sum(bought), _recovered_kw(genset, units, diesel)
        left_over = recovered + heater_kw * cop - demand
        from_store = -min(left_over, (tank["kwh"] - stored) / dt)
        from_store = min(from_store, stored / dt)
        stored -= from_store * dt
        missing = max(-left_over - from_store, 0)
        boiler_kw = min(missing, scenario["boiler"]["kw"])

        asked_ac = load + heater_kw - wind - diesel - line_kw
        ac = max(min(asked_ac, most_ac), min(least_ac, 0))
        dc = ac / eta if ac > 0 else ac * eta
        battery = min(max(dc - pv, -can_take), can_give)
        per_kwh = 1 / cells["discharge_efficiency"] if battery > 0 else cells["charge_efficiency"]
        energy -= battery * per_kwh * dt
        rows.append({
            "diesel_kw": diesel, "diesel_units": units, "battery_kw": battery,
            "import_kw": max(line_kw, 0), "export_kw": max(-line_kw, 0),
            "unmet_kw": max(asked_ac - ac, 0),
            "spilled_kw": max(ac - asked_ac, 0) + max(pv + battery - dc, 0),
            "heat_demand_kw": demand, "recovered_heat_kw": recovered, "heater_kw": heater_kw,
            "heater_heat_kw": heater_kw * cop, "heater_efficiency": cop,
            "heat_store_kw": from_store, "heat_store_kwh": stored, "heat_store_loss_kw": loss / dt,
            "boiler_heat_kw": boiler_kw, "unmet_heat_kw": missing - boiler_kw,
            "dumped_heat_kw": max(left_over + from_store, 0),
            "from spill": free, "from exports": bought[0], "from imports": bought[1],
            "from gensets": bought[2],
        })  # fmt: skip
    return {key: np.array([row[key] for row in rows], float) for key in rows[0]}


def metrics(scenario, design):
    """The metrics of one design."""
    scenario = changed(scenario, design)
    columns, project = series(scenario), scenario["project"]
    cells, genset, line, boiler, tank = (
        scenario[k] for k in ("battery", "diesel", "utility", "boiler", "heat_store")
    )
    year = {name: 8760 * values.mean() for name, values in columns.items()}
    litres = _litres_per_hour(genset, year["diesel_units"], year["diesel_kw"])
    oil_per_kwh = 1 / (boiler["efficiency"] * boiler["kwh_per_litre"])
    oil = year["boiler_heat_kw"] * oil_per_kwh
    oil_alone = 8760 * np.minimum(columns["heat_demand_kw"], boiler["kw"]).mean() * oil_per_kwh
    co2 = 2.68 * litres + boiler["co2_kg_per_litre"] * oil
    co2 += line["co2_kg_per_kwh"] * year["import_kw"]
    bill = columns["import_kw"] * line["price"] - columns["export_kw"] * line["export_price"]
    carbon_price = project["co2_price_per_tonne"] / 1000
    rate = (1 + project["discount_rate"]) / (1 + project["inflation_rate"]) - 1

    def cost(price, life, running, replacement=None):
        replacement = price if replacement is None else replacement
        return present_cost(price, replacement, life, running, project["years"], rate)

    def rated(table):
        kw = table.get("count", 1) * table["kw"]
        om = kw * table.get("om_per_kw_year", 0)
        return cost(kw * table["capex_per_kw"], table["life_years"], om)

    kwh, diesel_kw = cells["count"] * cells["kwh"], genset["count"] * genset["kw"]
    cycles = 8760 * np.abs(columns["battery_kw"]).mean() / (2 * kwh)
    hours, annuity = year["diesel_units"], cost(0, 1, 1)
    running = genset["om_per_kw_hour"] * genset["kw"] * hours + genset["fuel_price"] * litres
    running += 8760 * bill.mean() + boiler["fuel_price"] * oil + carbon_price * co2
    npc = sum(rated(scenario[name]) for name in ("pv", "wind", "converter", "heater", "boiler"))
    npc += cost(
        kwh * cells["capex_per_kwh"],
        min(cells["life_years"], cells["life_cycles"] / cycles),
        kwh * cells["om_per_kwh_year"],
        kwh * cells["replacement_per_kwh"],
    )
    genset_life = genset["count"] * genset["life_hours"] / hours if hours else math.inf
    npc += cost(diesel_kw * genset["capex_per_kw"], genset_life, running)
    npc += cost(diesel_kw * genset["heat_recovery_capex_per_kw"], 20, 0) * (
        genset["heat_recovery"] > 0
    )
    tank_om = tank["kwh"] * tank["om_per_kwh_year"]
    npc += cost(tank["kwh"] * tank["capex_per_kwh"], tank["life_years"], tank_om)
    per_litre = boiler["fuel_price"] + carbon_price * boiler["co2_kg_per_litre"]
    boiler_alone = rated(boiler) + annuity * per_litre * oil_alone
    served_kwh = 8760 * scenario["load"]["power"].mean() - year["unmet_kw"]
    return {
        "npc": npc,
        "lcoe": (npc - boiler_alone) / annuity / served_kwh,
        "served_kwh": served_kwh,
        "co2_kg": co2,
        "fuel_litres": litres,
        "total_fuel_litres": litres + oil,
        "spilled_kwh": year["spilled_kw"],
        "unmet_heat_share": year["unmet_heat_kw"] / year["heat_demand_kw"],
        "boiler.fuel_litres": oil,
        "boiler.saved_litres": oil_alone - oil,
        "heat.recovered_kwh": year["recovered_heat_kw"],
        "heat.dumped_kwh": year["dumped_heat_kw"],
        "heater.kwh": year["heater_kw"],
        "heater.heat_kwh": year["heater_heat_kw"],
        "heat_store.charged_kwh": 8760 * np.maximum(-columns["heat_store_kw"], 0).mean(),
        "heat_store.lost_kwh": year["heat_store_loss_kw"],
    }
