"""A plant with several of everything as a plain loop: each machine is followed, each set tried."""

from itertools import product

import numpy as np

from tests.reference import TINY


class Machine:
    def __init__(self, table):
        self.table, self.kw, self.on, self.run_hours = table, table["kw"], False, 0.0

    @property
    def held(self):
        return self.on and self.run_hours < self.table.get("min_run_hours", 0) - TINY

    def litres_per_hour(self, share):
        if curve := self.table.get("fuel_curve"):
            return np.interp(share, curve["load_share"], curve["litres_per_hour"])
        return self.kw * (
            self.table["idle_litres_per_kw_hour"] + self.table["litres_per_kwh"] * share
        )


def share_of(machines, demand):
    rating = sum(machine.kw for machine in machines)
    least = max((machine.table["min_load"] for machine in machines), default=0)
    return min(max(demand / rating, least), 1) if rating else 0


def commit(machines, how, firm, demand):
    """Of a table's machines, those that are held go first, then those that run."""
    machines = sorted(machines, key=lambda own: (own.place, not own.held, not own.on))
    if how == "in_order":
        chosen = [own for own in machines if own.held]
        for own in machines:
            if own not in chosen and sum(one.kw for one in chosen) < firm - TINY:
                chosen.append(own)
        return chosen

    def score(chosen):
        if how == "smallest":
            return sum(own.kw for own in chosen)
        share = share_of(chosen, demand)
        return sum(own.table["fuel_price"] * own.litres_per_hour(share) for own in chosen)

    able = []
    for flags in product((True, False), repeat=len(machines)):
        chosen = [own for own, on in zip(machines, flags, strict=True) if on]
        holds = all(own in chosen for own in machines if own.held)
        if holds and sum(own.kw for own in chosen) >= firm - TINY:
            able.append(chosen)
    return min(able, key=lambda chosen: round(score(chosen), 9), default=machines)


def dispatch(s, machines, deficit, give, take, firm, below_setpoint):
    rule, how = s["dispatch"]["rule"], s["dispatch"]["commitment"]
    if rule == "battery_first":
        return commit(machines, how, firm, deficit - give), deficit - give
    if rule == "diesel_first":
        least = min((own.kw * own.table["min_load"] for own in machines), default=0)
        return commit(machines, how, max(firm, deficit * (deficit >= least)), deficit), deficit
    if firm > TINY or (any(own.on for own in machines) and below_setpoint and take > TINY):
        return commit(machines, how, max(firm, deficit, 1e-3), deficit), deficit + take
    return [own for own in machines if own.held], 0


def shared(batteries, limits, kw):
    """`kw` and `limits` are positive."""
    found = np.zeros(len(batteries))
    ranks = np.array([own.get("priority", np.inf) for own in batteries])
    for rank in np.unique(ranks):
        able = limits * (ranks == rank)
        if able.sum() > 0:
            found += able / able.sum() * min(kw - found.sum(), able.sum())
    return found


def series(s):
    """By column, with each genset's `starts` and `litres` in the step too."""
    machines = []
    for place, table in enumerate(s["diesel"]):
        for _ in range(table.get("count", 1) * (table["kw"] > 0)):
            machines.append(Machine(table))
            machines[-1].place = place
    for _ in range(3):  # each lap begins with the machines as the last left them
        found = lap(s, machines)
    return found


def lap(s, machines):
    load = s["load"]["power"]
    dt = (load.index[1] - load.index[0]).seconds / 3600
    batteries, reserve = s["battery"], s["reserve"]
    b = {
        key: np.array([own[key] for own in batteries]) for key in batteries[0] if key != "priority"
    }
    energy, rows = b["soc_initial"] * b["kwh"], []
    rating, eta = s["converter"]["kw"], s["converter"]["efficiency"]
    for step, demand in enumerate(load):
        row, sun, direct = {}, 0, 0
        for own in s["pv"]:
            kw = own["kw"] * own["profile"].iloc[step]
            if inverter := own.get("inverter"):
                direct += (kw := min(kw * inverter["efficiency"], inverter["kw"]))
            else:
                sun += kw
            row[f"pv.{own['name']}.kw"] = kw
        blow = sum(own["kw"] * own["profile"].iloc[step] for own in s["wind"])
        stock = (energy - b["soc_min"] * b["kwh"]) * b["discharge_efficiency"] / dt
        room = (b["soc_max"] * b["kwh"] - energy) / b["charge_efficiency"] / dt
        out = np.clip(stock, 0, b["discharge_kw_per_kwh"] * b["kwh"])
        into = np.clip(room, 0, b["charge_kw_per_kwh"] * b["kwh"])
        sun_ac, most_ac = min(sun * eta, rating), min((sun + out.sum()) * eta, rating)
        left = sun - into.sum()
        take = sun_ac - np.clip(left * eta if left > 0 else left / eta, -rating, rating)
        deficit, give = demand - blow - direct - sun_ac, most_ac - sun_ac
        firm = deficit - give + reserve["load_share"] * demand + reserve["wind_share"] * blow
        clouded_ac = min(((1 - reserve["pv_share"]) * sun + out.sum()) * eta, rating)
        firm += reserve["pv_share"] * direct + most_ac - clouded_ac
        lacking = (s["dispatch"]["setpoint_soc"] * b["kwh"] - energy) @ b["discharge_efficiency"]
        chosen, aim = dispatch(s, machines, deficit, give, take, firm, lacking > TINY)
        share = share_of(chosen, aim)
        for table in s["diesel"]:
            running = [own for own in chosen if own.table is table]
            starts, path = sum(not own.on for own in running), f"diesel.{table['name']}"
            litres = sum(own.litres_per_hour(share) for own in running) * dt
            row |= {f"{path}.units": len(running), f"{path}.kw": len(running) * table["kw"] * share}
            row |= {f"{path}.starts": starts}
            row |= {f"{path}.litres": litres + starts * table.get("start_litres", 0)}
        for own in machines:
            own.run_hours = (own.run_hours * own.on + dt) * (own in chosen)
            own.on = own in chosen
        need = deficit + sun_ac - share * sum(own.kw for own in chosen)
        row["unmet_kw"] = max(need - most_ac, 0)
        left = sun - (min(need, most_ac) / eta if need >= 0 else max(need, -rating) * eta)
        kw = -shared(batteries, into, left) if left > 0 else shared(batteries, out, -left)
        energy = energy - dt * kw * np.where(
            kw > 0, 1 / b["discharge_efficiency"], b["charge_efficiency"]
        )
        rows.append(row | {f"battery.{n}.kw": own for n, own in zip(b["name"], kw, strict=True)})
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}
