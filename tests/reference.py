"""The sizing model as plain float64 loops, written from the equations, not from the kernels."""

import itertools
import math

import numpy as np

TINY = 1e-7


def present_cost(capex, replacement, life, running, years, rate, salvage="linear"):
    """The net present cost of one asset, by listing every cash flow."""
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


def choose_diesels(scenario, deficit, can_discharge, can_charge, reserve, soc, before):
    """Running units and their output."""
    count, kw = (
        scenario["diesel"]["count"] * (scenario["diesel"]["kw"] > 0),
        scenario["diesel"]["kw"],
    )
    least, rule = scenario["diesel"]["min_load"] * kw, scenario["dispatch"]["rule"]

    def fewest(demand):
        return next((n for n in range(count) if n * kw >= demand - TINY), count)

    units = fewest(deficit + reserve - can_discharge)
    if rule == "battery_first":
        wanted = deficit - can_discharge
    elif rule == "diesel_first":
        wanted = deficit
        if deficit >= least or can_discharge < deficit:
            units = max(units, fewest(deficit))
    else:
        wanted = deficit + can_charge
        if units or (
            before and soc < scenario["dispatch"]["setpoint_soc"] - TINY and can_charge > TINY
        ):
            units = min(max(units, fewest(deficit), 1), count)
    return units, min(max(wanted, units * least), units * kw)


class Packs:
    """Follows each pack. `draws` returns a uniform number per pack for each change."""

    def __init__(self, table, draws):
        self.table, self.draws, self.kwh = table, draws, table["kwh"]
        self.away = [0] * table["count"]  # periods out
        self.charge = [self.kwh] * table["count"]

    def online(self):
        return [pack for pack, periods in enumerate(self.away) if not periods]

    def pooled(self):
        return sum(self.charge[pack] for pack in self.online())

    def share_out(self, kwh):
        for pack in self.online():
            self.charge[pack] = kwh / len(self.online())

    def change(self, rule, hours):
        """Returns the mission hours lost."""
        pool, leavers = self.pooled(), 0
        for pack, draw in enumerate(self.draws()):
            if not self.away[pack]:
                self.away[pack] = int(draw < rule["leave_probability"])
                leavers += self.away[pack]
            elif draw < rule["return_probability"]:
                pool += self.kwh * rule["return_charge"][: self.away[pack]][-1]
                self.away[pack] = 0
            else:
                self.away[pack] += 1
        pool -= leavers * self.kwh
        self.share_out(max(pool, 0))
        return -pool / (leavers * self.kwh) * hours if pool < -TINY else 0

    def step(self, time, step_hours):
        """Lost hours, and the most that the packs can discharge and charge."""
        rules, lost = self.table["missions"], 0
        clock = [int(rule["time"][:2]) + int(rule["time"][3:]) / 60 for rule in rules]
        for rule, hour, following in zip(rules, clock, [*clock[1:], clock[0] + 24], strict=True):
            if 0 <= hour - (time.hour + time.minute / 60) < step_hours - TINY:
                lost += self.change(rule, following - hour)
        most = len(self.online()) * self.kwh
        pack_discharge = min(
            self.pooled() * 0.95 / step_hours, most * self.table["discharge_kw_per_kwh"]
        )
        pack_charge = min(
            (most - self.pooled()) / 0.95 / step_hours, most * self.table["charge_kw_per_kwh"]
        )
        return lost, pack_discharge * self.table["flexible"], max(pack_charge, 0)

    def run(self, kw, step_hours):
        self.share_out(self.pooled() - kw * step_hours * (1 / 0.95 if kw > 0 else 0.95))


def water_units(water, level, demand, step_hours):
    """The fewest and the most units that may run."""
    after = [
        level + (n * water["m3_per_hour"] - demand) * step_hours for n in range(water["count"] + 1)
    ]
    fewest = next(
        (n for n, m3 in enumerate(after) if m3 >= water["reserve_m3"] - TINY), water["count"]
    )
    capacity = water["tank_count"] * water["tank_m3"]
    if water["rounding"] == "up":
        most = next((n for n, m3 in enumerate(after) if m3 >= capacity - TINY), water["count"])
    else:
        most = sum(m3 <= capacity + TINY for m3 in after) - 1
    return fewest, max(most, fewest) if water["flexible"] else fewest


def flows(scenario, load, pv, wind, step_hours, draws=None):
    """A dict of series. The scenario has every table, with numbers for all keys.

    The gensets that run in the last step are running before the first.
    """
    units = 0
    for same_draws in itertools.tee((draws() for _ in itertools.count()), 4):
        result = one_pass(scenario, load, pv, wind, step_hours, same_draws.__next__, units)
        if result["diesel_units"][-1] == units or scenario["dispatch"]["rule"] != "cycle_charging":
            return result
        units = result["diesel_units"][-1]
    raise AssertionError("the gensets have no cyclic state")


def one_pass(scenario, load, pv, wind, step_hours, draws, units):
    cells, shares = scenario["battery"], scenario["reserve"]
    rating, eta = (
        (scenario["converter"][k] for k in ("kw", "efficiency"))
        if "converter" in scenario
        else (1e18, 1)
    )
    kwh = cells["count"] * cells["kwh"]
    energy, rows = cells["soc_initial"] * kwh, []
    water, packs = (
        scenario.get("shiftable"),
        Packs(scenario["mobile"], draws) if "mobile" in scenario else None,
    )
    level = water["tank_count"] * water["tank_m3"] * water["fill_initial"] if water else 0
    for step, (demand, pv_kw, wind_kw) in enumerate(zip(load, pv, wind, strict=True)):
        stock = (energy - cells["soc_min"] * kwh) * cells["discharge_efficiency"] / step_hours
        room = (cells["soc_max"] * kwh - energy) / cells["charge_efficiency"] / step_hours
        max_discharge = max(min(stock, cells["discharge_kw_per_kwh"] * kwh), 0)
        max_charge = max(min(room, cells["charge_kw_per_kwh"] * kwh), 0)
        pv_ac, most_ac = min(pv_kw * eta, rating), min((pv_kw + max_discharge) * eta, rating)
        if pv_kw >= max_charge:
            can_charge = pv_ac - min((pv_kw - max_charge) * eta, rating)
        else:
            can_charge = pv_ac + min((max_charge - pv_kw) / eta, rating)
        deficit, extra_columns = demand - wind_kw - pv_ac, {}
        plant = most_ac - pv_ac + scenario["diesel"]["count"] * scenario["diesel"]["kw"]
        lost, pack_discharge, pack_charge = (
            packs.step(scenario["load"]["power"].index[step], step_hours) if packs else (0, 0, 0)
        )
        needed = optional = lacking = mobile = 0
        if water:
            water_demand = water["demand"].iloc[step]
            fewest, most = water_units(water, level, water_demand, step_hours)
            running = fewest
            while running and deficit + running * water["kw"] > plant + pack_discharge + TINY:
                running -= 1
            needed, lacking = running * water["kw"], (fewest - running) * water["kw"]
            ordinary = pack_charge if packs and not scenario["mobile"]["flexible"] else 0
            while running < most and deficit + ordinary + (running + 1) * water["kw"] <= TINY:
                running, optional = running + 1, optional + water["kw"]
            level += (running * water["m3_per_hour"] - water_demand) * step_hours
            kept = min(max(level, 0), water["tank_count"] * water["tank_m3"])
            extra_columns["water_shortage_m3_h"] = max(kept - level, 0) / step_hours
            extra_columns["water_overflow_m3_h"] = max(level - kept, 0) / step_hours
            extra_columns["water_level_m3"] = level = kept
            extra_columns["shiftable_kw"] = needed + optional + lacking
        if packs and deficit + needed > plant:
            mobile = min(pack_discharge, deficit + needed - plant)
        elif packs and not scenario["mobile"]["flexible"]:
            mobile = -min(pack_charge, plant - deficit - needed)
        pack_charge *= bool(packs and scenario["mobile"]["flexible"])
        can_charge += pack_charge
        reserve = shares["load_share"] * (demand + needed) - optional
        clouded_ac = min(((1 - shares["pv_share"]) * pv_kw + max_discharge) * eta, rating)
        reserve += most_ac - clouded_ac + shares["wind_share"] * wind_kw
        deficit += needed + optional - mobile
        before, soc = units, energy / kwh if kwh else 1
        units, diesel = choose_diesels(
            scenario, deficit, most_ac - pv_ac, can_charge, reserve, soc, before
        )

        charging = min(pack_charge, max(diesel - deficit, 0))
        need, unmet, spilled = deficit + pv_ac - diesel + charging, 0, 0
        if packs:
            packs.run(mobile - charging, step_hours)
            extra_columns |= {
                "mobile_kw": mobile - charging,
                "mobile_kwh": packs.pooled(),
                "lost_hours": lost,
            }
            extra_columns["mobile_packs_online"] = len(packs.online())
        if need >= 0:  # the converter inverts
            passed = min(need, most_ac)
            unmet, left, loss = need - passed, pv_kw - passed / eta, passed / eta - passed
        else:  # it rectifies what PV leaves the battery short of
            passed = min(-need, rating, max(max_charge - pv_kw, 0) / eta)
            spilled, left, loss = -need - passed, pv_kw + passed * eta, passed * (1 - eta)
        if left >= 0:
            battery = -min(left, max_charge)
            spilled += left + battery
            energy -= battery * cells["charge_efficiency"] * step_hours
        else:
            battery = -left
            energy -= battery / cells["discharge_efficiency"] * step_hours
        missing = deficit + reserve - (most_ac - pv_ac) - units * scenario["diesel"]["kw"]
        rows.append(
            {
                **extra_columns,
                "diesel_kw": diesel,
                "battery_kw": battery,
                "unmet_kw": unmet + lacking,
                "spilled_kw": spilled,
                "converter_loss_kw": loss,
                "capacity_shortage_kw": max(missing, 0) + lacking,
                "diesel_units": units,
                "battery_soc": energy / kwh if kwh else 0,
            }
        )
    return {key: np.array([row[key] for row in rows], float) for key in rows[0]}


def simulate(scenario, draws=None):
    """Metrics and series of a scenario dict whose renewables are profiles."""
    load = np.asarray(scenario["load"]["power"])
    step_hours = (
        scenario["load"]["power"].index[1] - scenario["load"]["power"].index[0]
    ).seconds / 3600
    pv, wind = (
        scenario[k]["count"] * scenario[k]["kw"] * np.asarray(scenario[k]["profile"])
        for k in ("pv", "wind")
    )
    columns = flows(scenario, load, pv, wind, step_hours, draws)
    load = load + columns.get("shiftable_kw", 0) - columns.get("mobile_kw", 0)
    mission_loss = np.mean(columns.pop("lost_hours", 0)) / step_hours
    cells, genset, project = scenario["battery"], scenario["diesel"], scenario["project"]

    def yearly(series):
        return np.mean(series) * 8760

    kwh, hours, diesel = (
        cells["count"] * cells["kwh"],
        yearly(columns["diesel_units"]),
        yearly(columns["diesel_kw"]),
    )
    litres = (
        genset["idle_litres_per_kw_hour"] * genset["kw"] * hours + genset["litres_per_kwh"] * diesel
    )
    cycles = yearly(abs(columns["battery_kw"])) / 2 / kwh if kwh else 0
    battery_life = min(cells["life_years"], cells["life_cycles"] / cycles if cycles else math.inf)
    rate = (project["discount_rate"] - project["inflation_rate"]) / (1 + project["inflation_rate"])
    assets = [
        (kwh * cells["capex_per_kwh"], kwh * cells["replacement_per_kwh"], battery_life,
         kwh * cells["om_per_kwh_year"]),
        (*[genset["count"] * genset["kw"] * genset["capex_per_kw"]] * 2,
         genset["count"] * genset["life_hours"] / hours if hours else math.inf,
         genset["om_per_kw_hour"] * genset["kw"] * hours + genset["fuel_price"] * litres),
    ]  # fmt: skip
    for table in (scenario[name] for name in ("pv", "wind", "converter") if name in scenario):
        kw = table.get("count", 1) * table["kw"]
        price = kw * table["capex_per_kw"]
        assets.append((price, price, table["life_years"], kw * table["om_per_kw_year"]))
    if water := scenario.get("shiftable"):
        price = water["tank_count"] * water["tank_m3"] * water["tank_capex_per_m3"]
        assets.append((price, price, 25, 0))
    npc = sum(present_cost(*asset, project["years"], rate, project["salvage"]) for asset in assets)
    annual = npc / sum((1 + rate) ** -year for year in range(1, project["years"] + 1))
    unmet, spilled, is_unmet = (
        yearly(columns["unmet_kw"]),
        yearly(columns["spilled_kw"]),
        columns["unmet_kw"] > TINY,
    )
    served, used = yearly(load) - unmet, diesel + yearly(pv + wind) - spilled
    eta, rating = (
        scenario.get("converter", {}).get(k, v) for k, v in (("efficiency", 1), ("kw", 1e18))
    )
    at_once = np.minimum(columns["diesel_kw"], load - columns["unmet_kw"])
    charged = np.maximum(-columns["battery_kw"], 0)
    stored = np.minimum(np.minimum(columns["diesel_kw"] - at_once, rating) * eta, charged)
    round_trip = cells["charge_efficiency"] * cells["discharge_efficiency"]
    carried = yearly(at_once + stored * eta * round_trip)
    outages = "".join("x" if step else " " for step in is_unmet).split()
    return columns, {
        "npc": npc,
        "lcoe": annual / served if served > TINY else math.inf,
        "annual_cost": annual,
        "capex": sum(asset[0] for asset in assets),
        "fuel_litres": litres,
        "co2_kg": 2.68 * litres,
        "diesel_kwh": diesel,
        "diesel_hours": hours,
        "diesel_starts": yearly(
            (columns["diesel_units"] - np.roll(columns["diesel_units"], 1)).clip(0)
        )
        / step_hours,
        "diesel_share": diesel / used if used > TINY else 0,
        "renewable_share": max(1 - carried / served, 0) if served > TINY else 0,
        "served_kwh": served,
        "unmet_kwh": unmet,
        "unmet_share": unmet / yearly(load),
        "unmet_hours": yearly(is_unmet),
        "longest_outage_hours": max(map(len, outages), default=0) * step_hours,
        "capacity_shortage_share": yearly(columns["capacity_shortage_kw"]) / yearly(load),
        "spilled_kwh": spilled,
        "battery_cycles": cycles,
        "battery_life_years": battery_life,
        "mission_loss_share": mission_loss,
        "demand_lack_share": (is_unmet.mean() + mission_loss) / 2,
    }
