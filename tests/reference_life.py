"""A project's life as a plain loop over its years and their steps, with each payment listed."""

import copy

import numpy as np

from tests import reference


class Unit:
    """Follows one component's wear, in continuous time."""

    def __init__(self, table, price, renewal, worn):
        self.table, self.renewal, self.worn = table, renewal, worn or 0
        self.first = table.get("install_year", 1)
        self.rise = 1 + table.get("replacement_escalation_rate", 0)
        self.paid = 0 if worn is not None else price * self.rise ** (self.first - 1)
        self.payments, self.replaced = [(self.first - 1, self.paid)], False

    def use(self, year, wear, years):
        """The part of the year that follows a replacement, or None."""
        time, since = year - 1, None
        while (
            wear and (time := time + (1 - self.worn) / wear) <= year + 1e-9 and time < years - 1e-9
        ):
            self.paid, self.worn, self.replaced = self.renewal * self.rise**time, 0, True
            self.payments.append((time, self.paid))
            since = year - time
        self.worn += wear * (1 if since is None else since)
        return since

    def salvage(self, years):
        return min(self.paid, self.renewal * self.rise**years) * (1 - self.worn)


def life(s):
    """A row of metrics for each year, and every (time, payment). `s` is as `reference` takes it."""
    years, b, d = s["project"]["years"], s["battery"], s["diesel"]
    units, kwh = {}, b["count"] * b["kwh"]
    for name in ("pv", "wind", "converter"):
        own = s[name]
        price = own.get("count", 1) * own["kw"] * own["capex_per_kw"]
        worn = own["age_years"] / own["life_years"] if "age_years" in own else None
        units[name] = Unit(own, price, price, worn)
    units["battery"] = Unit(b, kwh * b["capex_per_kwh"], kwh * b["replacement_per_kwh"], None)
    price = d["count"] * d["kw"] * d["capex_per_kw"]
    units["diesel"] = Unit(d, price, price, d["used_hours"] / d["life_hours"])
    ages = {name: s[name].get("age_years", 0) for name in ("pv", "wind")}
    health, rows, payments = 1.0, [], [(0, s["project"]["capex"] - s["project"]["grant"])]
    for year in range(1, years + 1):
        now = copy.deepcopy(s)
        now["load"]["power"] = s["load"]["power"] * (1 + s["load"]["growth_rate"]) ** (year - 1)
        for name, age in ages.items():
            now[name]["kw"] *= (1 - s[name]["fade_rate"]) ** age * (year >= units[name].first)
        now["battery"]["kwh"] *= health * (year >= units["battery"].first)
        for key in ("charge_kw_per_kwh", "discharge_kw_per_kwh"):
            now["battery"][key] /= health
        row = reference.simulate(now)[1]
        row["battery_cycles"] *= health
        rows.append(row | {"battery.health": health * (year >= units["battery"].first)})
        fade = b["fade_per_year"] + b["fade_per_cycle"] * row["battery_cycles"]
        for name, unit in units.items():
            if year < unit.first:
                continue
            own, rating = unit.table, unit.table.get("count", 1) * unit.table.get("kw", 0)
            if name == "battery":
                wear = max(1 / b["life_years"], row["battery_cycles"] / b["life_cycles"])
                wear, upkeep = (
                    max(wear, fade / (1 - b["end_of_life_share"])),
                    kwh * b["om_per_kwh_year"],
                )
            elif name == "diesel":
                wear = row["diesel_hours"] / d["count"] / d["life_hours"]
                upkeep = row["diesel_hours"] * d["kw"] * d["om_per_kw_hour"]
            else:
                wear, upkeep = 1 / own["life_years"], rating * own["om_per_kw_year"]
            rise = own.get("om_escalation_rate", s["project"]["om_escalation_rate"])
            payments.append((year, upkeep * (1 + rise) ** year))
            since = unit.use(year, wear, years)
            if name in ages:
                ages[name] = ages[name] + 1 if since is None else since
            if name == "battery":
                health = health - fade if since is None else 1 - fade * since
        p = s["project"]
        payments += [
            (year, row["fuel_litres"] * d["fuel_price"] * (1 + d["fuel_escalation_rate"]) ** year),
            (year, p["om_per_year"] * (1 + p["om_escalation_rate"]) ** year),
            (year, row["co2_kg"] * p["co2_price_per_tonne"] / 1000),
            (year, row["unmet_kwh"] * p["unmet_price_per_kwh"]),
        ]
    for unit in units.values():
        payments += [*unit.payments, (years, -unit.salvage(years))]
    return rows, np.array(payments)
