"""Zhou et al. 2018, Fig. 6: the designs of Table VI in the example's outage, and in many others."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

import jaxgrid as jg
from experiments.papers.plots import COLOURS, draw_steps, legend_above, new_figure, plot_regions
from experiments.papers.ranges import Range, describe_region, sample
from experiments.papers.reproduction import (
    Claim,
    Plot,
    Reproduction,
    Settings,
    Table,
    Verdict,
    partial_reproduction,
)
from experiments.papers.zhou2018_schemes import EXAMPLE, FULL_MIX, SCHEMES, listed, printed_designs

_STEP_H = 0.25
_WEEK_STEPS = 672  # at the lowest load of the ranges, schemes 2 and 3 run out of fuel sooner
_LABELS = {
    "hours_sustained": "Time until load is unmet (h)",
    "outage_unmet_kwh": "Unmet load (kWh)",
    "outage_fuel_cost": "Fuel cost (USD)",
    "outage_environmental_cost": "Environmental cost (USD)",
}
_COSTS = {"outage_fuel_cost": "fuel cost", "outage_environmental_cost": "environmental cost"}
_PRINTED_SAVINGS_PERCENT = [[25.30, 16.72], [14.46, 16.52]]  # Section IV-C
_SOURCES = {
    "diesel_kw": ("Diesel", COLOURS[-1]),
    "gas_kw": ("Gas", COLOURS[0]),
    "pv_kw": ("PV", COLOURS[3]),
    "battery_kw": ("Battery", COLOURS[2]),
    "unmet_kw": ("Unmet", COLOURS[1]),
}
RANGES = (
    Range("peak_kw", "Peak load (kW)", 34, 340, 265, "A tenth to all of Table I's highest load."),
    Range("trough", "Lowest load / peak load", 0.3, 1, 0.64, "From homes to a constant load."),
    Range("peak_hour", "Time of the peak load (h)", 10, 21, 19, "From offices to homes."),
    Range("start_hour", "Start of the outage (h)", 0, 24, 7, "Any time of day."),
    Range(
        "noon_w_m2", "Irradiance at noon (W/m²)", 300, 1200, 1050, "From cloud to Table I's most."
    ),
    Range("daylight_h", "Length of the day (h)", 9, 15, 12, "Winter to summer in Hohhot."),
    Range(
        "outage_h",
        "Length of the outage (h)",
        4,
        24,
        16,
        "Half to three times the 8 h of Table I. It applies to the costs only; the time that a "
        "design lasts is measured in an outage of a week.",
    ),
)


def _week(cases: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return each case's load in kW and irradiance in W/m2, as [cases, steps]."""
    case = {name: column.to_numpy()[:, None] for name, column in cases.items()}
    hour = (case["start_hour"] + _STEP_H * (np.arange(_WEEK_STEPS) + 0.5)) % 24
    wave = (1 + np.cos(2 * np.pi * (hour - case["peak_hour"]) / 24)) / 2
    sun = np.cos(np.pi * np.clip((hour - 12) / case["daylight_h"], -0.5, 0.5))
    return case["peak_kw"] * (case["trough"] + (1 - case["trough"]) * wave), case["noon_w_m2"] * sun


def run_outages(cases: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Run the paper's designs through all cases. Return each metric as cases by schemes."""
    load_kw, irradiance_w_m2 = _week(cases)
    first = {"load": load_kw[0], "irradiance": irradiance_w_m2[0]}
    outage = {key: {"values": first[key], "step_minutes": 60 * _STEP_H} for key in first}
    study = jg.load(EXAMPLE, {"outage": outage})
    is_out = _STEP_H * np.arange(_WEEK_STEPS) < cases[["outage_h"]].to_numpy()
    # One batch holds each case twice: as a whole week, and cut to its length.
    inputs = {
        "outage.load": np.vstack([load_kw, load_kw * is_out]),
        "outage.irradiance": np.vstack([irradiance_w_m2] * 2),
    }
    results = study.evaluate(printed_designs(study), list(_LABELS), inputs=inputs).unstack()
    week, cut = results.iloc[: len(cases)], results.iloc[len(cases) :].reset_index(drop=True)
    return {name: (week if name == "hours_sustained" else cut)[name] for name in _LABELS}


def _full_mix_is_lowest(by_scheme: pd.DataFrame) -> pd.Series:
    return by_scheme[FULL_MIX] < by_scheme.drop(columns=FULL_MIX).min(axis=1)


def _claims(
    example: pd.DataFrame, cases: pd.DataFrame, results: Mapping[str, pd.DataFrame]
) -> dict[str, Claim]:
    """Return the claims by short labels. `example` has a row for each scheme."""
    source, hours = "Section IV-C, Fig. 6", example["hours_sustained"]
    lasts = _full_mix_is_lowest(-results["hours_sustained"])
    limit = f" No case above a peak of {cases['peak_kw'][lasts].max():.0f} kW holds."
    claims = {
        "The full mix lasts longest": Claim(
            "The full mix supplies the load for the longest time.",
            source,
            Verdict.of(hours[FULL_MIX] > hours.drop(FULL_MIX).max()),
            f"The paper's designs last {listed(hours)} h in the example's outage. The full mix "
            "carries the least fuel, and its 38 kW of PV need days to make up for that.",
            lasts,
            describe_region(cases, RANGES[:-1], lasts) + limit * bool(lasts.any()),
        )
    }
    serves_all = results["outage_unmet_kwh"][FULL_MIX] < 1e-6
    for metric, words in _COSTS.items():
        lowest = _full_mix_is_lowest(results[metric])
        claims[f"The full mix has the lowest {words}"] = Claim(
            f"In an outage, the full mix has the lowest {words}.",
            source,
            Verdict.of(_full_mix_is_lowest(example[[metric]].T).item()),
            f"It is {listed(example[metric])} USD in the example's outage, but the designs leave "
            f"{listed(example['outage_unmet_kwh'])} kWh unmet. Of the {serves_all.sum()} cases in "
            f"which the full mix serves all load, the claim holds in {lowest[serves_all].sum()}.",
            lowest,
            describe_region(cases, RANGES, lowest),
        )
    return claims


def _figure_6(series: Mapping[str, pd.DataFrame]) -> Figure:
    figure, grid = new_figure(1, len(series), height_in=2.6, sharey=True)
    for axes, (scheme, flows) in zip(grid[0], series.items(), strict=True):
        hours, floor_kw = np.arange(len(flows) + 1), np.zeros(len(flows))
        for column, (label, colour) in _SOURCES.items():
            top_kw = floor_kw + flows[column].clip(lower=0).to_numpy()
            axes.stairs(top_kw, hours, baseline=floor_kw, fill=True, color=colour, label=label)
            floor_kw = top_kw
        draw_steps(axes, flows["load_kw"], color="black", label="Load")
        axes.set(title=f"Scheme {scheme}", xlabel="Time since the outage began (h)")
        axes.xaxis.set_major_locator(MultipleLocator(4))
    grid[0, 0].set(ylabel="Power (kW)", ylim=(0, 1.05 * floor_kw.max()))
    legend_above(figure, 6)
    return figure


def reproduce(settings: Settings) -> Reproduction:
    """Run the paper's designs through the example's outage, and through a sample of outages."""
    study = jg.load(EXAMPLE)
    runs = {scheme: study.simulate(row) for scheme, row in printed_designs(study).iterrows()}
    example = pd.DataFrame({scheme: run.metrics for scheme, run in runs.items()}).T[list(_LABELS)]
    costs = example[list(_COSTS)]
    savings_percent = 100 * (1 - costs.loc[FULL_MIX] / costs.loc[list(SCHEMES[1:])])
    savings_percent.columns = [f"{words.capitalize()} (%)" for words in _COSTS.values()]
    cases = sample(RANGES, settings.size(1000, 100), settings.seed)
    claims = _claims(example, cases, run_outages(cases))
    outcomes = {label: np.asarray(claim.cases) for label, claim in claims.items()}
    return partial_reproduction(
        tables=[
            Table(
                "outage",
                "The paper's designs in the example's outage of 16 hours.",
                example.rename(columns=_LABELS).rename_axis("Scheme"),
            ),
            Table(
                "outage-savings",
                "What the full mix saves in that outage. All three designs burn all their fuel.",
                savings_percent.rename_axis("Against scheme"),
                _PRINTED_SAVINGS_PERCENT,
            ),
        ],
        plots=[
            Plot(
                "outage",
                "Fig. 6: the paper's designs in the example's outage, which begins at 07:00.",
                _figure_6({scheme: run.series for scheme, run in runs.items()}),
            ),
            Plot(
                "outage-regions",
                "The claims on an outage in each sampled case, against the two inputs that decide "
                "each claim most.",
                plot_regions(cases, RANGES, outcomes),
            ),
        ],
        claims=list(claims.values()),
        ranges=RANGES,
        seeds={"outages": settings.seed},
        budgets={"outages": len(cases)},
    )
