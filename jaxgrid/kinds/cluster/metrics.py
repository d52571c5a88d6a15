"""The metrics of a cluster study. Each is a total over all microgrids and all steps."""

from ...quantities import Metric

METRICS = {
    "total_cost": Metric(
        "cost of the day",
        "currency",
        definition="The sum of `diesel_cost`, `grid_cost`, `storage_cost` and `risk_cost`. "
        "Payments for trades between the microgrids cancel.",
    ),
    "diesel_cost": Metric(
        "cost of diesel",
        "currency",
        definition="The diesels' cost for each kWh, plus their cost for each hour of the day.",
    ),
    "grid_cost": Metric(
        "cost of the main grid's energy",
        "currency",
        definition="Purchases from the main grid less sales to it, both at `market.grid_price`.",
    ),
    "storage_cost": Metric(
        "cost of storage and its labour",
        "currency",
        definition="`storage.cost_per_kwh` on all energy that is charged or discharged, plus "
        "`storage.labour_cost` for a truck.",
    ),
    "risk_cost": Metric(
        "expected cost of forecast errors",
        "currency",
        definition="The expected shortfall of wind and PV against their schedule (EPNS) at the "
        "grid's price, plus their expected curtailment (EPC) at `market.curtailment_per_kwh`.",
    ),
    "diesel_kwh": Metric("diesels' output", "kWh", definition="The output of all diesels."),
    "traded_kwh": Metric(
        "energy traded",
        "kWh",
        definition="The energy over all links, in the schedule of equal cost with the fewest trips "
        "and then the least trade. Finding that schedule makes an evaluation several times slower, "
        "so name only the metrics that you need for a large table.",
    ),
    "renewable_share": Metric(
        "renewable share of the load",
        "fraction",
        more_is_better=True,
        definition="The scheduled energy of wind and PV, divided by the energy of the load.",
    ),
    "unmet_kwh": Metric(
        "unmet load",
        "kWh",
        always_shown=True,
        definition="The load that the schedule can't meet within the limits. A search keeps it "
        "at 0.",
    ),
    "excess_kwh": Metric(
        "output that has nowhere to go",
        "kWh",
        definition="The generation that the schedule can neither use, sell nor turn down. A search "
        "keeps it at 0.",
    ),
}
