"""A plant with several of everything as a plain loop: each machine is followed, each set tried."""

from itertools import product

import numpy as np

from tests.reference import TINY


class Machine:
    def __init__(self, table):
        self.table, self.kw, self.on, self.run_hours = table, table["kw"], False, 0.0

    @property
    def must_run(self):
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


def commit(machines, commitment, firm, demand):
    """Choose machines. Within a table, those that must run go first, then those that run."""
    machines = sorted(
        machines, key=lambda machine: (machine.place, not machine.must_run, not machine.on)
    )
    if commitment == "in_order":
        chosen = [machine for machine in machines if machine.must_run]
        for machine in machines:
            if machine not in chosen and sum(other.kw for other in chosen) < firm - TINY:
                chosen.append(machine)
        return chosen

    def score(chosen):
        if commitment == "smallest":
            return sum(machine.kw for machine in chosen)
        share = share_of(chosen, demand)
        return sum(
            machine.table["fuel_price"] * machine.litres_per_hour(share) for machine in chosen
        )

    feasible = []
    for flags in product((True, False), repeat=len(machines)):
        chosen = [machine for machine, on in zip(machines, flags, strict=True) if on]
        holds = all(machine in chosen for machine in machines if machine.must_run)
        if holds and sum(machine.kw for machine in chosen) >= firm - TINY:
            feasible.append(chosen)
    return min(feasible, key=lambda chosen: round(score(chosen), 9), default=machines)


def dispatch(scenario, machines, deficit, can_discharge, can_charge, firm, below_setpoint):
    rule, commitment = scenario["dispatch"]["rule"], scenario["dispatch"]["commitment"]
    if rule == "battery_first":
        return commit(machines, commitment, firm, deficit - can_discharge), deficit - can_discharge
    if rule == "diesel_first":
        least = min((machine.kw * machine.table["min_load"] for machine in machines), default=0)
        return commit(
            machines, commitment, max(firm, deficit * (deficit >= least)), deficit
        ), deficit
    if firm > TINY or (
        any(machine.on for machine in machines) and below_setpoint and can_charge > TINY
    ):
        return commit(machines, commitment, max(firm, deficit, 1e-3), deficit), deficit + can_charge
    return [machine for machine in machines if machine.must_run], 0


def shared(batteries, limits, kw):
    """`kw` and `limits` are positive."""
    powers = np.zeros(len(batteries))
    ranks = np.array([battery.get("priority", np.inf) for battery in batteries])
    for rank in np.unique(ranks):
        group_limits = limits * (ranks == rank)
        if group_limits.sum() > 0:
            powers += group_limits / group_limits.sum() * min(kw - powers.sum(), group_limits.sum())
    return powers


def series(scenario):
    """By column, with each genset's `starts` and `litres` in the step too."""
    machines = []
    for place, table in enumerate(scenario["diesel"]):
        for _ in range(table.get("count", 1) * (table["kw"] > 0)):
            machines.append(Machine(table))
            machines[-1].place = place
    for _ in range(3):  # each pass begins with the machines as the last left them
        result = one_pass(scenario, machines)
    return result


def one_pass(scenario, machines):
    load = scenario["load"]["power"]
    step_hours = (load.index[1] - load.index[0]).seconds / 3600
    batteries, reserve = scenario["battery"], scenario["reserve"]
    cells = {
        key: np.array([table[key] for table in batteries])
        for key in batteries[0]
        if key != "priority"
    }
    energy, rows = cells["soc_initial"] * cells["kwh"], []
    rating, eta = scenario["converter"]["kw"], scenario["converter"]["efficiency"]
    for step, demand in enumerate(load):
        row, pv_dc, direct = {}, 0, 0
        for table in scenario["pv"]:
            kw = table["kw"] * table["profile"].iloc[step]
            if inverter := table.get("inverter"):
                direct += (kw := min(kw * inverter["efficiency"], inverter["kw"]))
            else:
                pv_dc += kw
            row[f"pv.{table['name']}.kw"] = kw
        wind_kw = sum(table["kw"] * table["profile"].iloc[step] for table in scenario["wind"])
        stock = (
            (energy - cells["soc_min"] * cells["kwh"]) * cells["discharge_efficiency"] / step_hours
        )
        room = (cells["soc_max"] * cells["kwh"] - energy) / cells["charge_efficiency"] / step_hours
        max_discharge = np.clip(stock, 0, cells["discharge_kw_per_kwh"] * cells["kwh"])
        max_charge = np.clip(room, 0, cells["charge_kw_per_kwh"] * cells["kwh"])
        pv_ac, most_ac = min(pv_dc * eta, rating), min((pv_dc + max_discharge.sum()) * eta, rating)
        left = pv_dc - max_charge.sum()
        can_charge = pv_ac - np.clip(left * eta if left > 0 else left / eta, -rating, rating)
        deficit, can_discharge = demand - wind_kw - direct - pv_ac, most_ac - pv_ac
        firm = (
            deficit
            - can_discharge
            + reserve["load_share"] * demand
            + reserve["wind_share"] * wind_kw
        )
        clouded_ac = min(((1 - reserve["pv_share"]) * pv_dc + max_discharge.sum()) * eta, rating)
        firm += reserve["pv_share"] * direct + most_ac - clouded_ac
        lacking = (scenario["dispatch"]["setpoint_soc"] * cells["kwh"] - energy) @ cells[
            "discharge_efficiency"
        ]
        chosen, aim = dispatch(
            scenario, machines, deficit, can_discharge, can_charge, firm, lacking > TINY
        )
        share = share_of(chosen, aim)
        for table in scenario["diesel"]:
            running = [machine for machine in chosen if machine.table is table]
            starts, path = sum(not machine.on for machine in running), f"diesel.{table['name']}"
            litres = sum(machine.litres_per_hour(share) for machine in running) * step_hours
            row |= {f"{path}.units": len(running), f"{path}.kw": len(running) * table["kw"] * share}
            row |= {f"{path}.starts": starts}
            row |= {f"{path}.litres": litres + starts * table.get("start_litres", 0)}
        for machine in machines:
            machine.run_hours = (machine.run_hours * machine.on + step_hours) * (machine in chosen)
            machine.on = machine in chosen
        need = deficit + pv_ac - share * sum(machine.kw for machine in chosen)
        row["unmet_kw"] = max(need - most_ac, 0)
        left = pv_dc - (min(need, most_ac) / eta if need >= 0 else max(need, -rating) * eta)
        kw = (
            -shared(batteries, max_charge, left)
            if left > 0
            else shared(batteries, max_discharge, -left)
        )
        energy = energy - step_hours * kw * np.where(
            kw > 0, 1 / cells["discharge_efficiency"], cells["charge_efficiency"]
        )
        rows.append(
            row | {f"battery.{n}.kw": power for n, power in zip(cells["name"], kw, strict=True)}
        )
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}
