"""What a sizing study measures. `kernels.plant.metrics` has the formulas."""

from ...quantities import Metric

PLANT = {
    "npc": Metric("net present cost", "currency"),
    "lcoe": Metric("cost of energy", "currency/kWh"),
    "annual_cost": Metric("yearly cost", "currency/year"),
    "capex": Metric("first investment", "currency"),
    "fuel_litres": Metric("fuel", "litres/year"),
    "co2_kg": Metric("CO2 from fuel", "kg/year"),
    "diesel_kwh": Metric("gensets' output", "kWh/year"),
    "diesel_hours": Metric("gensets' running hours", "h/year"),
    "diesel_starts": Metric("gensets' starts", "starts/year"),
    "diesel_share": Metric("diesel's share of generation", "fraction"),
    "renewable_share": Metric("renewable share of the load", "fraction", more_is_better=True),
    "served_kwh": Metric("load served", "kWh/year", more_is_better=True, need="load"),
    "unmet_kwh": Metric("unmet load", "kWh/year", need="load"),
    "unmet_share": Metric("share of the load unmet", "fraction", need="load", always_shown=True),
    "unmet_hours": Metric("time with unmet load", "h/year", need="load"),
    "longest_outage_hours": Metric("longest outage", "h", need="load"),
    "capacity_shortage_share": Metric("shortage of capacity and reserve", "fraction", need="load"),
    "spilled_kwh": Metric("output that nothing could use", "kWh/year"),
    "battery_cycles": Metric("batteries' full cycles", "cycles/year"),
    "battery_life_years": Metric("batteries' life", "years", more_is_better=True),
    "mission_loss_share": Metric("share of time with missions lost", "fraction"),
    "demand_lack_share": Metric(
        "share of time that load or missions lack", "fraction", need="load"
    ),
}
WATER = {
    "water_shortage_m3": Metric("water lacking", "m3/year", need="water"),
    "water_shortage_share": Metric(
        "share of water lacking", "fraction", need="water", always_shown=True
    ),
    "water_overflow_m3": Metric("water that overflows", "m3/year"),
}
METRICS = PLANT | WATER
