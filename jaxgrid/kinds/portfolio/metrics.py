"""The metrics of a portfolio study. Equation numbers are those of Zhou et al. 2018."""

from ...quantities import Metric

# The station's constraints. Each is a metric, named with "_margin", that must not be negative.
MARGINS = {
    "mass": "1 - `mass_kg` / `truck.max_kg`.",
    "volume": "1 - `volume_m3` / `truck.max_m3`.",
    "possibility": "`possibility` less `demand.possibility`.",
    "energy": "`energy_kwh` / (`demand.high_kw` x `demand.hours`) - 1.",
    "firm": "The rating of batteries and engines less `demand.low_kw`, as a share of "
    "`demand.high_kw`.",
    "battery": "The batteries' rating less the rating that `demand.battery_kw_per_renewable_kw` "
    "requires, as a share of `demand.high_kw`.",
}


def _density(words: str, unit: str, numerator: str, denominator: str) -> Metric:
    return Metric(words, unit, more_is_better=True, definition=f"`{numerator}` / `{denominator}`.")


STATION = {
    "annual_cost": Metric(
        "yearly cost",
        "currency/year",
        definition="`capex` x the capital recovery factor, plus O&M, fuel and "
        "`environmental_cost` (eq. 3-7). Every engine counts as running at its rating for "
        "`demand.hours_per_year`.",
    ),
    "mobility_kg": Metric(
        "mass that is charged for",
        "kg",
        definition="The mass, plus `truck.charge_kg_m3` x the volume if the load is less dense "
        "than `truck.dense_kg_m3` (eq. 8). Less is easier to move. As only a light load is charged "
        "for its volume, a front may carry spare tanks as ballast.",
    ),
    "environmental_cost": Metric(
        "yearly cost of pollution",
        "currency/year",
        definition="The cost of the emissions of every engine running at its rating for "
        "`demand.hours_per_year`.",
    ),
    "capex": Metric("investment", "currency", definition="The price of all units."),
    "mass_kg": Metric("mass", "kg", definition="The mass of all units."),
    "volume_m3": Metric("volume", "m3", definition="The volume of all units."),
    "rated_kw": Metric("rating", "kW", definition="The sum of the ratings of all units."),
    "energy_kwh": Metric(
        "energy on board",
        "kWh",
        more_is_better=True,
        definition="The batteries' energy, plus each fuel's energy x its engines' efficiency, plus "
        "the rating of PV and wind x `demand.hours`, whatever the weather (eq. 2). That flatters "
        "PV in a mission that outlasts the daylight, so check such a station with `[outage]`.",
    ),
    "kwh_per_kg": _density("energy for the mass", "kWh/kg", "energy_kwh", "mass_kg"),
    "kwh_per_m3": _density("energy for the volume", "kWh/m3", "energy_kwh", "volume_m3"),
    "kw_per_kg": _density("power for the mass", "kW/kg", "rated_kw", "mass_kg"),
    "kw_per_m3": _density("power for the volume", "kW/m3", "rated_kw", "volume_m3"),
    "possibility": Metric(
        "chance that supply meets the load",
        "fraction",
        more_is_better=True,
        definition="The probability that the available power is at least the load, if each is "
        "uniform over its interval (eq. 18).",
    ),
} | {
    f"{name}_margin": Metric(
        f"room in the {name} limit",
        "fraction",
        more_is_better=True,
        definition=f"{definition} A search keeps it at 0 or above.",
    )
    for name, definition in MARGINS.items()
}
OUTAGE = {
    "hours_sustained": Metric(
        "time until load is first unmet",
        "h",
        more_is_better=True,
        definition="With `[outage]`: the time until load is first unmet, or else the whole length "
        "of the outage.",
    ),
    "outage_unmet_kwh": Metric(
        "unmet load in the outage",
        "kWh",
        always_shown=True,
        definition="With `[outage]`: the unmet load over the whole outage.",
    ),
    "outage_fuel_kwh": Metric(
        "fuel burnt in the outage",
        "kWh",
        definition="With `[outage]`: the energy of the fuel that the engines burn.",
    ),
    "outage_fuel_cost": Metric(
        "cost of that fuel",
        "currency",
        definition="With `[outage]`: each engine's output x its `fuel_cost_per_kwh`.",
    ),
    "outage_co2_kg": Metric(
        "CO2 from that fuel",
        "kg",
        definition="With `[outage]`: the engines' output x their `co2_g_per_kwh`.",
    ),
    "outage_environmental_cost": Metric(
        "cost of its pollution",
        "currency",
        definition="With `[outage]`: the cost of all emissions in the outage.",
    ),
}
METRICS = STATION | OUTAGE
