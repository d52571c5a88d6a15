"""The sizing model as plain float64 loops, written from the equations, not from the kernels."""

import itertools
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


class Packs:
    """Follows each pack. `luck` yields a uniform number per pack for each change."""

    def __init__(self, table, luck):
        self.table, self.luck, self.kwh = table, luck, table["kwh"]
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
        for pack, luck in enumerate(self.luck()):
            if not self.away[pack]:
                self.away[pack] = int(luck < rule["leave_probability"])
                leavers += self.away[pack]
            elif luck < rule["return_probability"]:
                pool += self.kwh * rule["return_charge"][: self.away[pack]][-1]
                self.away[pack] = 0
            else:
                self.away[pack] += 1
        pool -= leavers * self.kwh
        self.share_out(max(pool, 0))
        return -pool / (leavers * self.kwh) * hours if pool < -TINY else 0

    def step(self, time, dt):
        """Lost hours, and the most that the packs can give and take."""
        rules, lost = self.table["missions"], 0
        clock = [int(rule["time"][:2]) + int(rule["time"][3:]) / 60 for rule in rules]
        for rule, hour, following in zip(rules, clock, [*clock[1:], clock[0] + 24], strict=True):
            if 0 <= hour - (time.hour + time.minute / 60) < dt - TINY:
                lost += self.change(rule, following - hour)
        most = len(self.online()) * self.kwh
        give = min(self.pooled() * 0.95 / dt, most * self.table["discharge_kw_per_kwh"])
        take = min((most - self.pooled()) / 0.95 / dt, most * self.table["charge_kw_per_kwh"])
        return lost, give * self.table["flexible"], max(take, 0)

    def run(self, kw, dt):
        self.share_out(self.pooled() - kw * dt * (1 / 0.95 if kw > 0 else 0.95))


def water_units(w, level, demand, dt):
    """The fewest and the most."""
    after = [level + (n * w["m3_per_hour"] - demand) * dt for n in range(w["count"] + 1)]
    fewest = next((n for n, m3 in enumerate(after) if m3 >= w["reserve_m3"] - TINY), w["count"])
    capacity = w["tank_count"] * w["tank_m3"]
    if w["rounding"] == "up":
        most = next((n for n, m3 in enumerate(after) if m3 >= capacity - TINY), w["count"])
    else:
        most = sum(m3 <= capacity + TINY for m3 in after) - 1
    return fewest, max(most, fewest) if w["flexible"] else fewest


def flows(s, load, pv, wind, dt, luck=None):
    """A dict of series. `s` has every table, with numbers for all keys.

    The gensets that run at the record's end are running at its start.
    """
    units = 0
    for draws in itertools.tee((luck() for _ in itertools.count()), 4):
        found = lap(s, load, pv, wind, dt, draws.__next__, units)
        if found["diesel_units"][-1] == units or s["dispatch"]["rule"] != "cycle_charging":
            return found
        units = found["diesel_units"][-1]
    raise AssertionError("the gensets never settle")


def lap(s, load, pv, wind, dt, luck, units):
    b, r = s["battery"], s["reserve"]
    rating, eta = (
        (s["converter"][k] for k in ("kw", "efficiency")) if "converter" in s else (1e18, 1)
    )
    kwh = b["count"] * b["kwh"]
    energy, rows = b["soc_initial"] * kwh, []
    w, packs = s.get("shiftable"), Packs(s["mobile"], luck) if "mobile" in s else None
    level = w["tank_count"] * w["tank_m3"] * w["fill_initial"] if w else 0
    for step, (demand, sun, blow) in enumerate(zip(load, pv, wind, strict=True)):
        stock = (energy - b["soc_min"] * kwh) * b["discharge_efficiency"] / dt
        room = (b["soc_max"] * kwh - energy) / b["charge_efficiency"] / dt
        out = max(min(stock, b["discharge_kw_per_kwh"] * kwh), 0)
        into = max(min(room, b["charge_kw_per_kwh"] * kwh), 0)
        sun_ac, most_ac = min(sun * eta, rating), min((sun + out) * eta, rating)
        if sun >= into:
            can_take = sun_ac - min((sun - into) * eta, rating)
        else:
            can_take = sun_ac + min((into - sun) / eta, rating)
        deficit, more = demand - blow - sun_ac, {}
        plant = most_ac - sun_ac + s["diesel"]["count"] * s["diesel"]["kw"]
        lost, give, take = packs.step(s["load"]["power"].index[step], dt) if packs else (0, 0, 0)
        needed = optional = lacking = mobile = 0
        if w:
            thirst = w["demand"].iloc[step]
            fewest, most = water_units(w, level, thirst, dt)
            running = fewest
            while running and deficit + running * w["kw"] > plant + give + TINY:
                running -= 1
            needed, lacking = running * w["kw"], (fewest - running) * w["kw"]
            ordinary = take if packs and not s["mobile"]["flexible"] else 0
            while running < most and deficit + ordinary + (running + 1) * w["kw"] <= TINY:
                running, optional = running + 1, optional + w["kw"]
            level += (running * w["m3_per_hour"] - thirst) * dt
            kept = min(max(level, 0), w["tank_count"] * w["tank_m3"])
            more["water_shortage_m3_h"] = max(kept - level, 0) / dt
            more["water_overflow_m3_h"] = max(level - kept, 0) / dt
            more["water_level_m3"] = level = kept
            more["shiftable_kw"] = needed + optional + lacking
        if packs and deficit + needed > plant:
            mobile = min(give, deficit + needed - plant)
        elif packs and not s["mobile"]["flexible"]:
            mobile = -min(take, plant - deficit - needed)
        take *= bool(packs and s["mobile"]["flexible"])
        can_take += take
        reserve = r["load_share"] * (demand + needed) - optional
        clouded_ac = min(((1 - r["pv_share"]) * sun + out) * eta, rating)
        reserve += most_ac - clouded_ac + r["wind_share"] * blow
        deficit += needed + optional - mobile
        before, soc = units, energy / kwh if kwh else 1
        units, diesel = choose_diesels(s, deficit, most_ac - sun_ac, can_take, reserve, soc, before)

        charging = min(take, max(diesel - deficit, 0))
        need, unmet, spilled = deficit + sun_ac - diesel + charging, 0, 0
        if packs:
            packs.run(mobile - charging, dt)
            more |= {
                "mobile_kw": mobile - charging,
                "mobile_kwh": packs.pooled(),
                "lost_hours": lost,
            }
            more["mobile_packs_online"] = len(packs.online())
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
                **more,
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


def simulate(s, luck=None):
    """Metrics and series of a scenario dict whose renewables are profiles."""
    load = np.asarray(s["load"]["power"])
    dt = (s["load"]["power"].index[1] - s["load"]["power"].index[0]).seconds / 3600
    pv, wind = (s[k]["count"] * s[k]["kw"] * np.asarray(s[k]["profile"]) for k in ("pv", "wind"))
    f = flows(s, load, pv, wind, dt, luck)
    load = load + f.get("shiftable_kw", 0) - f.get("mobile_kw", 0)
    mission_loss = np.mean(f.pop("lost_hours", 0)) / dt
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
    if w := s.get("shiftable"):
        price = w["tank_count"] * w["tank_m3"] * w["tank_capex_per_m3"]
        assets.append((price, price, 25, 0))
    npc = sum(present_cost(*asset, p["years"], rate, p["salvage"]) for asset in assets)
    annual = npc / sum((1 + rate) ** -year for year in range(1, p["years"] + 1))
    unmet, spilled, dark = yearly(f["unmet_kw"]), yearly(f["spilled_kw"]), f["unmet_kw"] > TINY
    served, used = yearly(load) - unmet, diesel + yearly(pv + wind) - spilled
    eta, rating = (s.get("converter", {}).get(k, v) for k, v in (("efficiency", 1), ("kw", 1e18)))
    at_once = np.minimum(f["diesel_kw"], load - f["unmet_kw"])
    charged = np.maximum(-f["battery_kw"], 0)
    stored = np.minimum(np.minimum(f["diesel_kw"] - at_once, rating) * eta, charged)
    round_trip = b["charge_efficiency"] * b["discharge_efficiency"]
    carried = yearly(at_once + stored * eta * round_trip)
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
        "diesel_starts": yearly((f["diesel_units"] - np.roll(f["diesel_units"], 1)).clip(0)) / dt,
        "diesel_share": diesel / used if used > TINY else 0,
        "renewable_share": max(1 - carried / served, 0) if served > TINY else 0,
        "served_kwh": served,
        "unmet_kwh": unmet,
        "unmet_share": unmet / yearly(load),
        "unmet_hours": yearly(dark),
        "longest_outage_hours": max(map(len, outages), default=0) * dt,
        "capacity_shortage_share": yearly(f["capacity_shortage_kw"]) / yearly(load),
        "spilled_kwh": spilled,
        "battery_cycles": cycles,
        "battery_life_years": battery_life,
        "mission_loss_share": mission_loss,
        "demand_lack_share": (dark.mean() + mission_loss) / 2,
    }
