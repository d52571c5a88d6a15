"""A project's life as a plain loop over its years and their steps, with each payment listed."""

import copy

import numpy as np

from tests import reference


class Unit:
    """Follows one component's wear, in continuous time."""

    def __init__(self, table, price, replacement_price, worn):
        self.table, self.replacement_price, self.worn = table, replacement_price, worn or 0
        self.first = table.get("install_year", 1)
        self.growth = 1 + table.get("replacement_escalation_rate", 0)
        self.paid = 0 if worn is not None else price * self.growth ** (self.first - 1)
        self.payments, self.replaced = [(self.first - 1, self.paid)], False

    def use(self, year, wear, years):
        """The part of the year that follows a replacement, or None."""
        time, since = year - 1, None
        while (
            wear and (time := time + (1 - self.worn) / wear) <= year + 1e-9 and time < years - 1e-9
        ):
            self.paid, self.worn, self.replaced = (
                self.replacement_price * self.growth**time,
                0,
                True,
            )
            self.payments.append((time, self.paid))
            since = year - time
        self.worn += wear * (1 if since is None else since)
        return since

    def salvage(self, years):
        return min(self.paid, self.replacement_price * self.growth**years) * (1 - self.worn)


def life(scenario):
    """Each year's metrics, and every (time, payment). The scenario is as in `reference`."""
    rows, payments, units = life_by_unit(scenario)
    return rows, all_payments(rows, payments, units)


def all_payments(rows, payments, units):
    years, payments = len(rows), list(payments)
    for unit in units.values():
        payments += [*unit.payments, (years, -unit.salvage(years))]
    return np.array(payments)


def life_by_unit(scenario):
    """Each year's metrics, the payments that buy no unit, and the units at the project's end."""
    years, battery, diesel = scenario["project"]["years"], scenario["battery"], scenario["diesel"]
    units, kwh = {}, battery["count"] * battery["kwh"]
    for name in ("pv", "wind", "converter"):
        table = scenario[name]
        price = table.get("count", 1) * table["kw"] * table["capex_per_kw"]
        worn = table["age_years"] / table["life_years"] if "age_years" in table else None
        units[name] = Unit(table, price, price, worn)
    units["battery"] = Unit(
        battery, kwh * battery["capex_per_kwh"], kwh * battery["replacement_per_kwh"], None
    )
    price = diesel["count"] * diesel["kw"] * diesel["capex_per_kw"]
    units["diesel"] = Unit(diesel, price, price, diesel["used_hours"] / diesel["life_hours"])
    ages = {name: scenario[name].get("age_years", 0) for name in ("pv", "wind")}
    health, rows, payments = (
        1.0,
        [],
        [(0, scenario["project"]["capex"] - scenario["project"]["grant"])],
    )
    for year in range(1, years + 1):
        this_year = copy.deepcopy(scenario)
        this_year["load"]["power"] = scenario["load"]["power"] * (
            1 + scenario["load"]["growth_rate"]
        ) ** (year - 1)
        for name, age in ages.items():
            this_year[name]["kw"] *= (1 - scenario[name]["fade_rate"]) ** age * (
                year >= units[name].first
            )
        this_year["battery"]["kwh"] *= health * (year >= units["battery"].first)
        for key in ("charge_kw_per_kwh", "discharge_kw_per_kwh"):
            this_year["battery"][key] /= health
        row = reference.simulate(this_year)[1]
        row["battery_cycles"] *= health
        rows.append(row | {"battery.health": health * (year >= units["battery"].first)})
        fade = battery["fade_per_year"] + battery["fade_per_cycle"] * row["battery_cycles"]
        for name, unit in units.items():
            if year < unit.first:
                continue
            table, rating = unit.table, unit.table.get("count", 1) * unit.table.get("kw", 0)
            if name == "battery":
                wear = max(
                    1 / battery["life_years"], row["battery_cycles"] / battery["life_cycles"]
                )
                wear, om = (
                    max(wear, fade / (1 - battery["end_of_life_share"])),
                    kwh * battery["om_per_kwh_year"],
                )
            elif name == "diesel":
                wear = row["diesel_hours"] / diesel["count"] / diesel["life_hours"]
                om = row["diesel_hours"] * diesel["kw"] * diesel["om_per_kw_hour"]
            else:
                wear, om = 1 / table["life_years"], rating * table["om_per_kw_year"]
            escalation = table.get("om_escalation_rate", scenario["project"]["om_escalation_rate"])
            payments.append((year, om * (1 + escalation) ** year))
            since = unit.use(year, wear, years)
            if name in ages:
                ages[name] = ages[name] + 1 if since is None else since
            if name == "battery":
                health = health - fade if since is None else 1 - fade * since
        project = scenario["project"]
        payments += [
            (
                year,
                row["fuel_litres"]
                * diesel["fuel_price"]
                * (1 + diesel["fuel_escalation_rate"]) ** year,
            ),
            (year, project["om_per_year"] * (1 + project["om_escalation_rate"]) ** year),
            (year, row["co2_kg"] * project["co2_price_per_tonne"] / 1000),
            (year, row["unmet_kwh"] * project["unmet_price_per_kwh"]),
        ]
    return rows, payments, units
