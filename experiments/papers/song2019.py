"""Reproduce Song et al. 2019 on the example island-outpost.

The script prints Tables 3 to 5 beside the paper's figures, and plots the front and a year. The
paper's metrics are DER (`diesel_share`), RDL (`demand_lack_share`), ACS (`annual_cost`), RMRL
(`mission_loss_share`) and RLRL (the share of hours with unmet load).

    python -m experiments.papers.song2019 [--population N] [--out FOLDER]
"""

import pandas as pd

import jaxgrid as jg
from experiments.papers.paper import (
    parse_options,
    plot_series,
    print_claims,
    print_table,
    print_untestable_claims,
)

OBJECTIVES = {"diesel_share": "DER %", "demand_lack_share": "RDL %", "annual_cost": "ACS $"}
VARIABLES = ["pv.count", "wind.count", "battery.count", "diesel.count", "shiftable.tank_count",
             "pv.tilt_deg", "wind.hub_height_m"]  # fmt: skip
TABLE_3 = [
    [15.8228, 0, 23233.5, 33, 22, 38, 1, 18, 52.069, 24.763],
    [16.3646, 0.3546, 16180.8, 37, 8, 39, 1, 13, 26.230, 29.202],
    [0, 0.9283, 23473.2, 39, 22, 38, 0, 18, 10.819, 29.972],
]
TABLE_4 = [[16.3646, rdl, acs] for rdl, acs in ((0.3321, 16178.0), (0.3656, 16181.1),
           (0.3367, 16179.4), (0.3378, 16178.9), (0.3743, 16182.3))]  # fmt: skip
TABLE_5 = [
    [0.2667, 0.5708, 16.3646, 16178.0],
    [0, 0.7991, 16.3883, 16179.4],
    [0.2942, 0.6963, 22.1754, 16994.0],
    [0, 1.0274, 22.2244, 16996.3],
]


def in_the_papers_units(table: pd.DataFrame) -> pd.DataFrame:
    return (table[list(OBJECTIVES)] * [100, 100, 1]).rename(columns=OBJECTIVES)


def schemes(design: dict[str, float]) -> pd.DataFrame:
    """Return Table 5: one design, with desalination and the mobile packs each flexible or not."""
    rows = {}
    for number, (water, packs) in enumerate(
        [(True, True), (True, False), (False, True), (False, False)]
    ):
        changes = {
            "shiftable.flexible": water,
            "mobile.flexible": packs,
            "uncertainty.realisations": 10,
        }
        names = ["mission_loss_share", "unmet_hours", "diesel_share", "annual_cost"]
        means = jg.load("island-outpost", changes).evaluate(design, names).iloc[0]
        flexible = " and ".join(["water"] * water + ["packs"] * packs) or "nothing"
        rows[f"{number + 1}: {flexible} flexible"] = means.to_numpy() * [100, 100 / 8760, 100, 1]
    return pd.DataFrame(rows, ["RMRL %", "RLRL %", "DER %", "ACS $"]).T


def main() -> None:
    options = parse_options(__doc__, "song2019", population=1024)
    print("The paper prints no weather, load or prices, so ours are stand-ins: no value can be")
    print("compared, only directions. (The paper's population is 50.)")
    study = jg.load("island-outpost", {"uncertainty.realisations": 1})  # as in the paper
    algorithm = "picea-ng" if options.population <= 4096 else "nsga2"
    result = study.optimize(algorithm=algorithm, population=options.population)
    result.plot().savefig(options.out / "front.png", dpi=120)
    print(f"\n{algorithm}: {len(result.front)} designs on the front")

    least_rdl = result.pick(minimize="demand_lack_share", limits={"diesel_share": {"max": 0.2}})
    limits = [max(max_rdl, least_rdl["demand_lack_share"]) for max_rdl in (0.001, 0.005, 0.01)]
    if limits[0] > 0.001:
        print(
            "No design reaches an RDL of 0.1%: packs charge from surplus alone, and this site has"
        )
        print("calm, dark days. The first row has the lowest RDL instead.")
    picks = pd.DataFrame(
        {
            f"RDL <= {max_rdl:.2%}": result.pick(
                minimize="annual_cost",
                limits={"diesel_share": {"max": 0.2}, "demand_lack_share": {"max": max_rdl}},
            )
            for max_rdl in limits
        }
    ).T
    print_table(
        "Table 3, the cheapest with DER <= 20%",
        in_the_papers_units(picks).join(picks[VARIABLES]),
        TABLE_3,
    )
    print_untestable_claims("a stricter limit on RDL or DER costs more: so it is on any front")
    cost = picks["annual_cost"]
    cleanest = result.pick(minimize="diesel_share", limits={"demand_lack_share": {"max": 0.01}})
    extra_cost = pd.Series([cost.iloc[0], cleanest["annual_cost"]], ["least RDL", "least DER"])
    extra_cost = 100 * (extra_cost / cost.iloc[1] - 1)
    published = [[100 * (TABLE_3[row][2] / TABLE_3[1][2] - 1)] for row in (0, 2)]
    print_table("ACS above the second design's", extra_cost.to_frame("%"), published)
    print_claims(
        {f"the {end} costs at least a fifth more": extra_cost[end] > 20 for end in extra_cost.index}
    )

    design = picks.iloc[1][VARIABLES].to_dict()
    five_realisations = jg.load("island-outpost", {"uncertainty.realisations": 5})
    runs = [five_realisations.simulate(design, realisation) for realisation in range(5)]
    repeats = in_the_papers_units(pd.DataFrame([run.metrics for run in runs], range(1, 6)))
    print_table("Table 4, five repeats of the second design", repeats, TABLE_4)
    scatter = repeats.std() / repeats.mean()
    print_untestable_claims(
        "RDL scatters most: only missions are drawn, and RDL counts their losses"
    )
    print_claims({"DER and ACS scatter by less than 1%": scatter.drop("RDL %").max() < 0.01})

    table = schemes(design)
    print_table("Table 5, means of ten years", table, TABLE_5)
    both, water, packs, neither = (row for _, row in table.iterrows())
    print_claims(
        {
            "flexible desalination cuts DER": both["DER %"] < packs["DER %"],
            "flexible desalination cuts ACS": both["ACS $"] < packs["ACS $"],
            "flexible desalination cuts unmet hours": water["RLRL %"] < neither["RLRL %"],
            "packs move DER less than desalination does": abs(both["DER %"] - water["DER %"])
            < abs(both["DER %"] - packs["DER %"]),
            "flexible packs save more unmet hours than they lose of missions": (
                (both - water)[["RLRL %", "RMRL %"]].sum() < 0
            ),
        }
    )
    print_untestable_claims(
        "flexible packs cut unmet hours: they take only surplus, and give only in a shortfall",
        "flexible packs cause mission loss: ordinary ones never discharge",
    )
    panels = {"PV (kW)": ["pv_kw"], "wind (kW)": ["wind_kw"], "charge (fraction)": ["battery_soc"],
              "diesel (kW)": ["diesel_kw"], "packs (kWh)": ["mobile_kwh"],
              "water (m3)": ["water_level_m3"]}  # fmt: skip
    plot_series(runs[0].series, panels, options.out / "year.png")
    print(f"\nPlots are in {options.out}")


if __name__ == "__main__":
    main()
