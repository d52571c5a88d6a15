"""The metrics of a sizing study. Their formulas are in `kernels/plant/`.

Yearly figures are weighted totals x 8,760 / the simulated hours. Where the years differ, they are
means over the project's life. The metrics that belong to one component are declared in its table.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from ...kernels.economics.returns import NO_RATE
from ...kernels.plant.yearly import WORST_YEAR
from ...quantities import Metric
from ..plant.schema import Plant


def _yearly(metrics: Mapping[str, Metric]) -> dict[str, Metric]:
    return {name: replace(metric, yearly=True) for name, metric in metrics.items()}


def _only_with(requirement: str, metrics: Mapping[str, Metric]) -> dict[str, Metric]:
    return {name: replace(metric, only_with=requirement) for name, metric in metrics.items()}


_COSTS = {
    "npc": Metric(
        "net present cost",
        "currency",
        definition="The present value of capital, replacements, O&M, fuel and power, less salvage "
        "and any grant.",
    ),
    "lcoe": Metric(
        "cost of energy",
        "currency/kWh",
        definition="`annual_cost` over `served_kwh`. Where the years differ, energy is discounted "
        "as money is. It is infinite if no load is served. With `[boiler]`, it leaves out what "
        "the heat would cost from that boiler alone.",
    ),
    "annual_cost": Metric(
        "yearly cost",
        "currency/year",
        definition="`npc` times the capital recovery factor. It is the ACS of Song et al. 2019.",
    ),
    "capex": Metric(
        "first investment", "currency", definition="The investment in year 0, before any grant."
    ),
}
_OPERATION = {
    "fuel_litres": Metric(
        "fuel", "litres/year", definition="The fuel of all gensets, including that for starts."
    ),
    "co2_kg": Metric(
        "CO2 emissions", "kg/year", definition="The emissions of all fuel and of imported power."
    ),
    "diesel_kwh": Metric("gensets' output", "kWh/year"),
    "diesel_hours": Metric(
        "gensets' running hours",
        "h/year",
        definition="The running hours summed over units, so two units for an hour count as two.",
    ),
    "diesel_starts": Metric(
        "gensets' starts", "starts/year", definition="The starts, summed over units."
    ),
    "diesel_share": Metric(
        "share of generation from diesel",
        "fraction",
        needs_nonzero="diesel_kwh",
        definition="Diesel / (diesel + renewables - spilled), which is the DER of Song et al. "
        "2019. It can exceed 1 where much diesel output is spilled.",
    ),
    "renewable_share": Metric(
        "renewable share of the load",
        "fraction",
        more_is_better=True,
        definition="The share of the served load that came neither from gensets nor from imports, "
        "directly or through a store. In each step, those two count as going to the load and then "
        "to the stores before renewables do.",
    ),
    "served_kwh": Metric(
        "load served",
        "kWh/year",
        more_is_better=True,
        need="load",
        definition="The load that is met. The load includes the shiftable units and the net "
        "charging of mobile packs.",
    ),
    "unmet_kwh": Metric("unmet load", "kWh/year", need="load"),
    "unmet_share": Metric(
        "share of the load unmet",
        "fraction",
        need="load",
        always_shown=True,
        definition="`unmet_kwh` as a share of the load's energy.",
    ),
    "unmet_hours": Metric(
        "time with unmet load",
        "h/year",
        need="load",
        definition="The time in which any load is unmet. With failures, its mean is the "
        "loss-of-load expectation.",
    ),
    "longest_outage_hours": Metric(
        "longest outage",
        "h",
        need="load",
        definition="The longest run of steps with unmet load in the whole time series.",
    ),
    "capacity_shortage_share": Metric(
        "shortage of capacity and reserve",
        "fraction",
        need="load",
        definition="Unmet load plus missing operating reserve, as a share of the load's energy.",
    ),
    "spilled_kwh": Metric("output that nothing could use", "kWh/year"),
    "battery_cycles": Metric(
        "batteries' full cycles",
        "cycles/year",
        definition="The energy charged plus the energy discharged, over twice the capacity, for "
        "all batteries as one. It is 0 without a battery.",
    ),
    "battery_life_years": Metric(
        "batteries' life",
        "years",
        more_is_better=True,
        needs_nonzero="battery_cycles",
        definition="The shortest life among the batteries, as they are used. It is 0 without a "
        "battery.",
    ),
    "mission_loss_share": Metric(
        "share of time with missions lost",
        "fraction",
        definition="The mission hours that mobile packs lose for lack of charge, over all hours.",
    ),
    "demand_lack_share": Metric(
        "share of time that load or missions lack",
        "fraction",
        need="load",
        needs_nonzero="mission_loss_share",
        definition="(Lost mission hours + `unmet_hours`) / (2 x all hours), which is the RDL of "
        "Song et al. 2019.",
    ),
}
_RUNNING_COST = Metric(
    "cost of fuel, starts and power",
    "currency/year",
    on_request=True,
    definition="The cost of fuel, starts and imported energy, less the revenue from exports.",
)
# Every sizing study has these.
COMMON = _COSTS | _yearly(_OPERATION) | {"running_cost": _RUNNING_COST}

OUTAGES = Metric(
    "outages",
    "1/year",
    need="load",
    yearly=True,
    definition="The number of times that load goes unmet. Where nothing can fail, it is computed "
    "only on request.",
)
_CRITICAL = {
    "critical_unmet_kwh": Metric(
        "unmet critical load",
        "kWh/year",
        need="critical load",
        always_shown=True,
        definition="The part of `unmet_kwh` that is critical load, which is served first. A limit "
        "on it leaves the other load free to go unmet.",
    ),
    "critical_unmet_hours": Metric("time with unmet critical load", "h/year", need="critical load"),
}
CRITICAL = _only_with("load.critical", _yearly(_CRITICAL))
SURVIVAL = {
    "survival": Metric(
        "chance of lasting through the loss",
        "fraction",
        more_is_better=True,
        yearly=True,
        only_with="[survival]",
        definition="The chance of meeting the critical load for `survival.hours` after the loss, "
        "as a mean over the moments at which the loss may come.",
    )
}
_FREQUENCY = {
    "nadir_hz": Metric(
        "lowest frequency after any event",
        "Hz",
        more_is_better=True,
        definition="The lowest nadir of all steps. It is 0 where no inertia is left, or where the "
        "governors would be unstable.",
    ),
    "rocof_hz_per_s": Metric(
        "steepest change of frequency",
        "Hz/s",
        definition="The highest rate of change of frequency of all steps. It is at most ten times "
        "the nominal frequency a second.",
    ),
    "insecure_hours": Metric(
        "time in which an event would break a limit on frequency",
        "h/year",
        definition="The time in which an event would break `lowest_hz` or `max_rocof_hz_per_s`. Of "
        "the three metrics of frequency, it is the only smooth one and the cheapest to compute.",
    ),
}
FREQUENCY = _only_with("[frequency]", _yearly(_FREQUENCY))

_NO_RATE_WORDS = ((NO_RATE, "none"), (math.inf, "no outlay"))
_NO_PAYBACK_WORDS = ((math.inf, "never"),)
_SAVINGS = {
    "saving": Metric(
        "saving against the baseline",
        "currency",
        more_is_better=True,
        definition="The baseline's `npc` less the design's. Serving less load saves money too, so "
        "set a limit on unmet load.",
    ),
    "irr": Metric(
        "rate of return against the baseline",
        "fraction",
        more_is_better=True,
        text_values=_NO_RATE_WORDS,
        definition="The internal rate of return of the yearly savings, nominal if there is "
        "inflation. It is -1 if there is none, and infinite if the design is ahead at every rate.",
    ),
    "payback_years": Metric(
        "simple payback",
        "years",
        text_values=_NO_PAYBACK_WORDS,
        definition="The time from which the design stays ahead of the baseline, without salvage. "
        "It is infinite if that never happens.",
    ),
    "discounted_payback_years": Metric(
        "discounted payback",
        "years",
        text_values=_NO_PAYBACK_WORDS,
        definition="The same as `payback_years`, with discounted costs.",
    ),
}
SAVINGS = _only_with("[baseline], or a component with age_years or used_hours", _SAVINGS)
_SALES = {
    "npv": Metric(
        "net present value of the project",
        "currency",
        more_is_better=True,
        definition="The present value of the tariff's revenue, less `npc`.",
    ),
    "project_irr": Metric(
        "rate of return of the project",
        "fraction",
        more_is_better=True,
        text_values=_NO_RATE_WORDS,
        definition="The internal rate of return of the revenue less the costs, nominal if there is "
        "inflation. It is -1 if there is none, and infinite if the project gains at every rate.",
    ),
    "break_even_tariff": Metric(
        "break-even tariff",
        "currency/kWh",
        definition="The `tariff_per_kwh` at which `npv` is 0. It rises as that key does: with "
        "inflation unless `tariff_indexed` is false, and by any `tariff_escalation_rate`. A class "
        "of customers with its own `tariff_per_kwh` keeps that.",
    ),
    "break_even_fixed_tariff": Metric(
        "break-even tariff, if it never rises",
        "currency/kWh",
        definition="The tariff at which `npv` is 0 if it never rises, not even with inflation.",
    ),
}
SALES = _only_with("project.tariff_per_kwh", _SALES)
_EQUITY = {
    "equity_irr": Metric(
        "rate of return on equity",
        "fraction",
        more_is_better=True,
        text_values=_NO_RATE_WORDS,
        definition="The nominal internal rate of return of the owner's cash, after the loan and "
        "tax. It is -1 if there is none, and infinite if the owner gains at every rate.",
    ),
    "equity_npv": Metric(
        "net present value to the owner",
        "currency",
        more_is_better=True,
        definition="The present value of the owner's cash after the loan and tax, at the rate "
        "`project.equity_return`.",
    ),
    "bankable_tariff": Metric(
        "bankable tariff",
        "currency/kWh",
        text_values=((math.inf, "none"),),
        definition="The lowest `tariff_per_kwh` at which `least_dscr` meets the loan's target, and "
        "the owner earns `project.equity_return`, so that `equity_npv` is at least 0. Without "
        "`[loan]` and `[tax]`, it and the two metrics of equity are computed only on request.",
    ),
}
EQUITY = _only_with("project.tariff_per_kwh", _EQUITY)
_NO_DEBT_WORDS = ((math.inf, "no debt"),)
_DEBT = {
    "least_dscr": Metric(
        "least debt service cover",
        "factor",
        more_is_better=True,
        text_values=_NO_DEBT_WORDS,
        definition="The debt service cover ratio (DSCR) of the loan's worst year: the cash after "
        "O&M, fuel and replacements, and before tax, over the interest and principal. A year "
        "without a payment counts as 0 if its cash is negative, and otherwise not at all.",
    ),
    "llcr": Metric(
        "loan life cover",
        "factor",
        more_is_better=True,
        text_values=_NO_DEBT_WORDS,
        definition="The loan life cover ratio (LLCR): the present value of that cash in the loan's "
        "years, at the loan's interest rate, over the loan.",
    ),
    "loan_amount": Metric("loan", "currency", definition="The amount that is borrowed in year 0."),
}
DEBT = _only_with("[loan]", _DEBT)

_OF_COMPONENTS = {
    name: metric
    for key, table in Plant.component_kinds().items()
    for name, metric in _only_with(f"[{key}]", table.plant_metrics).items()
}
METRICS = (
    COMMON
    | _OF_COMPONENTS
    | SAVINGS
    | SALES
    | EQUITY
    | DEBT
    | SURVIVAL
    | FREQUENCY
    | {"outages": OUTAGES}
)
METRICS |= CRITICAL


# Of a user's rule or component. An error message asks for it, to name the function at fault.
NAN_HOURS = Metric("time in which a function's result is not a number", "h/year", on_request=True)


def with_worst_years(metrics: Mapping[str, Metric], years_differ: bool) -> dict[str, Metric]:
    """The `metrics`, and for each yearly one its value in the worst year.

    Where the years differ, a mean could hide a bad year. A limit on unmet load or water is then set
    on the worst year too.
    """
    extended = dict(metrics)
    for name, metric in metrics.items():
        if not metric.yearly:
            continue
        is_shown = years_differ and metric.always_shown
        extended[name + WORST_YEAR] = replace(metric.in_worst_year(), on_request=not is_shown)
        if years_differ and metric.need and not metric.more_is_better:
            extended[name] = replace(metric, also_limited=name + WORST_YEAR)
    return extended
