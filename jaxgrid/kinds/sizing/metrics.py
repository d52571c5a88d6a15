"""What a sizing study measures. `metrics` and `outcome` in `kernels.plant` have the formulas."""

import math
from collections.abc import Mapping
from dataclasses import replace

from ...kernels.economics.returns import NO_RATE
from ...kernels.plant.outcome import WORST_YEAR
from ...quantities import Metric

MONEY = {
    "npc": Metric("net present cost", "currency"),
    "lcoe": Metric("cost of energy", "currency/kWh"),
    "annual_cost": Metric("yearly cost", "currency/year"),
    "capex": Metric("first investment", "currency"),
}
_YEAR = {
    "fuel_litres": Metric("fuel", "litres/year"),
    "co2_kg": Metric("CO2 emissions", "kg/year"),
    "diesel_kwh": Metric("gensets' output", "kWh/year"),
    "diesel_hours": Metric("gensets' running hours", "h/year"),
    "diesel_starts": Metric("gensets' starts", "starts/year"),
    "diesel_share": Metric("share of generation from diesel", "fraction", beside="diesel_kwh"),
    "renewable_share": Metric("renewable share of the load", "fraction", more_is_better=True),
    "served_kwh": Metric("load served", "kWh/year", more_is_better=True, need="load"),
    "unmet_kwh": Metric("unmet load", "kWh/year", need="load"),
    "unmet_share": Metric("share of the load unmet", "fraction", need="load", always_shown=True),
    "unmet_hours": Metric("time with unmet load", "h/year", need="load"),
    "longest_outage_hours": Metric("longest outage", "h", need="load"),
    "capacity_shortage_share": Metric("shortage of capacity and reserve", "fraction", need="load"),
    "spilled_kwh": Metric("output that nothing could use", "kWh/year"),
    "battery_cycles": Metric("batteries' full cycles", "cycles/year"),
    "battery_life_years": Metric("batteries' life", "years", True, beside="battery_cycles"),
    "mission_loss_share": Metric("share of time with missions lost", "fraction"),
    "demand_lack_share": Metric(
        "share of time that load or missions lack",
        "fraction",
        need="load",
        beside="mission_loss_share",
    ),
}
_WATER = {
    "water_shortage_m3": Metric("water lacking", "m3/year", need="water"),
    "water_shortage_share": Metric(
        "share of water lacking", "fraction", need="water", always_shown=True
    ),
    "water_overflow_m3": Metric("water that overflows", "m3/year"),
}
PLANT = MONEY | {name: replace(own, yearly=True) for name, own in _YEAR.items()}
WATER = {name: replace(own, yearly=True, only_with="[shiftable]") for name, own in _WATER.items()}
PLANT["running_cost"] = Metric("cost of fuel, starts and power", "currency/year", on_request=True)

OUTAGES = Metric("outages", "1/year", need="load", yearly=True)
SURVIVAL = {
    "survival": Metric(
        "chance of lasting through the loss", "fraction", True, yearly=True, only_with="[survival]"
    )
}
FREQUENCY = {
    name: replace(own, yearly=True, only_with="[frequency]")
    for name, own in {
        "nadir_hz": Metric("lowest frequency after any event", "Hz", more_is_better=True),
        "rocof_hz_per_s": Metric("steepest change of frequency", "Hz/s"),
        "insecure_hours": Metric(
            "time in which an event would break a limit on frequency", "h/year"
        ),
    }.items()
}
_RATE = Metric("", "fraction", True, no_number=((NO_RATE, "none"), (math.inf, "no outlay")))
_PAYBACK = Metric("", "years", no_number=((math.inf, "never"),))
SAVINGS = {
    name: replace(own, only_with="[baseline], or a component with age_years or used_hours")
    for name, own in {
        "saving": Metric("saving against the baseline", "currency", True),
        "irr": replace(_RATE, words="rate of return against the baseline"),
        "payback_years": replace(_PAYBACK, words="simple payback"),
        "discounted_payback_years": replace(_PAYBACK, words="discounted payback"),
    }.items()
}
SALES = {
    name: replace(own, only_with="project.tariff_per_kwh")
    for name, own in {
        "npv": Metric("net present value of the project", "currency", True),
        "project_irr": replace(_RATE, words="rate of return of the project"),
        "break_even_tariff": Metric("break-even tariff, in today's prices", "currency/kWh"),
        "break_even_fixed_tariff": Metric("break-even tariff, if it never rises", "currency/kWh"),
    }.items()
}
METRICS = PLANT | WATER | SAVINGS | SALES | SURVIVAL | FREQUENCY | {"outages": OUTAGES}


def with_worst_years(metrics: Mapping[str, Metric], differ: bool) -> dict[str, Metric]:
    """Where years `differ`, a mean could hide a dark one, so a limit on a need holds for each."""
    found = dict(metrics)
    for name, own in metrics.items():
        if own.yearly:
            worst = own.in_worst_year()
            found[name + WORST_YEAR] = replace(worst, on_request=not (differ and own.always_shown))
            if differ and own.need and not own.more_is_better:
                found[name] = replace(own, also_limited=name + WORST_YEAR)
    return found
