"""The sizing model as plain float64 loops, written from the equations, not from the kernels."""

import math

import numpy as np

TINY = 1e-7


def present_cost(capex, replacement, life, running, years, rate, salvage="linear"):
    """By listing every cash flow."""
    annuity = sum((1 + rate) ** -year for year in range(1, years + 1))
    cost, bought, price = capex + running * annuity, 0.0, capex
    while bought + life < years - 1e-9:
        bought, price = bought + life, replacement
        cost += replacement * (1 + rate) ** -bought
    left = bought + life - years
    if salvage == "none":
        return cost
    if salvage == "annuity" and rate and math.isfinite(life):
        value = price * (1 - (1 + rate) ** -left) / (1 - (1 + rate) ** -life)
    else:
        value = (replacement if salvage == "linear" else price) * (1 - (years - bought) / life)
    return cost - value * (1 + rate) ** -years


def choose_diesels(s, deficit, can_give, can_take, reserve, soc, before):
    """Running units and their output."""
    count, kw = s["diesel"]["count"] * (s["diesel"]["kw"] > 0), s["diesel"]["kw"]
    least, rule = s["diesel"]["min_load"] * kw, s["dispatch"]["rule"]

    def fewest(demand):
        return next((n for n in range(count) if n * kw >= demand - TINY), count)

    units = fewest(deficit + reserve - can_give)
    if rule == "battery_first":
        wanted = deficit - can_give
    elif rule == "diesel_first":
        wanted = deficit
        if deficit >= least or can_give < deficit:
            units = max(units, fewest(deficit))
    else:
        wanted = deficit + can_take
        if units or (before and soc < s["dispatch"]["setpoint_soc"] - TINY and can_take > TINY):
            units = min(max(units, fewest(deficit), 1), count)
    return units, min(max(wanted, units * least), units * kw)


def flows(s, load, pv, wind, dt):
    """A dict of series. `s` has every table, with numbers for all keys."""
    b, r = s["battery"], s["reserve"]
    rating, eta = (
        (s["converter"][k] for k in ("kw", "efficiency")) if "converter" in s else (1e18, 1)
    )
    kwh = b["count"] * b["kwh"]
    energy, units, rows = b["soc_initial"] * kwh, 0, []
    for demand, sun, blow in zip(load, pv, wind, strict=True):
        stock = (energy - b["soc_min"] * kwh) * b["discharge_efficiency"] / dt
        room = (b["soc_max"] * kwh - energy) / b["charge_efficiency"] / dt
        out = max(min(stock, b["discharge_kw_per_kwh"] * kwh), 0)
        into = max(min(room, b["charge_kw_per_kwh"] * kwh), 0)
        sun_ac, most_ac = min(sun * eta, rating), min((sun + out) * eta, rating)
        if sun >= into:
            can_take = sun_ac - min((sun - into) * eta, rating)
        else:
            can_take = sun_ac + min((into - sun) / eta, rating)
        deficit = demand - blow - sun_ac
        reserve = r["load_share"] * demand + r["pv_share"] * sun_ac + r["wind_share"] * blow
        before, soc = units, energy / kwh if kwh else 1
        units, diesel = choose_diesels(s, deficit, most_ac - sun_ac, can_take, reserve, soc, before)

        need, unmet, spilled = demand - blow - diesel, 0, 0
        if need >= 0:  # the converter inverts
            passed = min(need, most_ac)
            unmet, left, loss = need - passed, sun - passed / eta, passed / eta - passed
        else:  # it rectifies what PV leaves the battery short of
            passed = min(-need, rating, max(into - sun, 0) / eta)
            spilled, left, loss = -need - passed, sun + passed * eta, passed * (1 - eta)
        if left >= 0:
            battery = -min(left, into)
            spilled += left + battery
            energy -= battery * b["charge_efficiency"] * dt
        else:
            battery = -left
            energy -= battery / b["discharge_efficiency"] * dt
        missing = deficit + reserve - (most_ac - sun_ac) - units * s["diesel"]["kw"]
        rows.append(
            {
                "diesel_kw": diesel,
                "battery_kw": battery,
                "unmet_kw": unmet,
                "spilled_kw": spilled,
                "converter_loss_kw": loss,
                "capacity_shortage_kw": max(missing, 0),
                "diesel_units": units,
                "battery_soc": energy / kwh if kwh else 0,
            }
        )
    return {key: np.array([row[key] for row in rows], float) for key in rows[0]}


def simulate(s):
    """Metrics and series of a scenario dict whose renewables are profiles."""
    load = np.asarray(s["load"]["power"])
    dt = (s["load"]["power"].index[1] - s["load"]["power"].index[0]).seconds / 3600
    pv, wind = (s[k]["count"] * s[k]["kw"] * np.asarray(s[k]["profile"]) for k in ("pv", "wind"))
    f = flows(s, load, pv, wind, dt)
    b, d, p = s["battery"], s["diesel"], s["project"]

    def yearly(series):
        return np.mean(series) * 8760

    kwh, hours, diesel = b["count"] * b["kwh"], yearly(f["diesel_units"]), yearly(f["diesel_kw"])
    litres = d["idle_litres_per_kw_hour"] * d["kw"] * hours + d["litres_per_kwh"] * diesel
    cycles = yearly(abs(f["battery_kw"])) / 2 / kwh if kwh else 0
    battery_life = min(b["life_years"], b["life_cycles"] / cycles if cycles else math.inf)
    rate = (p["discount_rate"] - p["inflation_rate"]) / (1 + p["inflation_rate"])
    assets = [
        (kwh * b["capex_per_kwh"], kwh * b["replacement_per_kwh"], battery_life,
         kwh * b["om_per_kwh_year"]),
        (*[d["count"] * d["kw"] * d["capex_per_kw"]] * 2,
         d["count"] * d["life_hours"] / hours if hours else math.inf,
         d["om_per_kw_hour"] * d["kw"] * hours + d["fuel_price"] * litres),
    ]  # fmt: skip
    for table in (s[name] for name in ("pv", "wind", "converter") if name in s):
        kw = table.get("count", 1) * table["kw"]
        price = kw * table["capex_per_kw"]
        assets.append((price, price, table["life_years"], kw * table["om_per_kw_year"]))
    npc = sum(present_cost(*asset, p["years"], rate, p["salvage"]) for asset in assets)
    annual = npc / sum((1 + rate) ** -year for year in range(1, p["years"] + 1))
    unmet, spilled, dark = yearly(f["unmet_kw"]), yearly(f["spilled_kw"]), f["unmet_kw"] > TINY
    served, used = yearly(load) - unmet, diesel + yearly(pv + wind) - spilled
    outages = "".join("x" if step else " " for step in dark).split()
    return f, {
        "npc": npc,
        "lcoe": annual / served if served > TINY else math.inf,
        "annual_cost": annual,
        "capex": sum(asset[0] for asset in assets),
        "fuel_litres": litres,
        "co2_kg": 2.68 * litres,
        "diesel_kwh": diesel,
        "diesel_hours": hours,
        "diesel_starts": yearly(np.maximum(np.diff(f["diesel_units"], prepend=0), 0)) / dt,
        "diesel_share": diesel / used if used > TINY else 0,
        "renewable_share": 1 - diesel / served if served > TINY else 0,
        "served_kwh": served,
        "unmet_kwh": unmet,
        "unmet_share": unmet / yearly(load),
        "unmet_hours": yearly(dark),
        "longest_outage_hours": max(map(len, outages), default=0) * dt,
        "capacity_shortage_share": yearly(f["capacity_shortage_kw"]) / yearly(load),
        "spilled_kwh": spilled,
        "battery_cycles": cycles,
        "battery_life_years": battery_life,
    }
