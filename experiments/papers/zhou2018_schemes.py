"""Zhou et al. 2018, Tables VI and VII and Figs. 4 and 5: three mixes of technologies."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jaxgrid as jg
from experiments.papers.plots import COLOURS, legend_above, new_figure, plot_shares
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
from experiments.papers.tables import as_text

Fronts: TypeAlias = Mapping[str, pd.DataFrame]  # by scheme

EXAMPLE = "emergency-station"
OBJECTIVES = ["annual_cost", "mobility_kg"]
FULL_MIX, TWO_FUELS, DIESEL = SCHEMES = ("1: full mix", "2: diesel and gas", "3: diesel")
_TECHNOLOGIES = {FULL_MIX: None, TWO_FUELS: ["diesel", "gas"], DIESEL: ["diesel"]}
_TABLE_VI = {
    FULL_MIX: {"MSX-83": 463, "DE-K-200": 1, "LA-2.5": 30, "diesel-tank": 9},
    TWO_FUELS: {"DE-K-60": 1, "DE-K-200": 1, "MTL-C-65": 1, "diesel-tank": 9},
    DIESEL: {"DE-K-60": 2, "DE-K-200": 1, "diesel-tank": 7},
}
LABELS = {
    "annual_cost": "Cost (USD/year)",
    "mobility_kg": "Mobility (kg)",
    "kwh_per_kg": "Energy density (kWh/kg)",
    "kwh_per_m3": "Energy density (kWh/m³)",
    "kw_per_kg": "Power density (kW/kg)",
    "kw_per_m3": "Power density (kW/m³)",
    "environmental_cost": "Environmental cost (USD/year)",
}
_DENSITIES = ["kwh_per_kg", "kwh_per_m3", "kw_per_kg", "kw_per_m3"]
_TABLE_VII = pd.DataFrame(
    [
        [68793.92, 7114.83, 0.526, 178.689, 0.0582, 19.781, 1137.920],
        [76378.47, 7264.38, 0.517, 193.644, 0.0592, 22.194, 1560.312],
        [77039.55, 7379.95, 0.511, 187.866, 0.0576, 21.176, 1820.672],
    ],
    list(SCHEMES),
    list(LABELS),
)
# No load is this dense, so eq. 8 always charges for the volume, and ballast gains nothing.
_WITHOUT_JUMP = {"truck.dense_kg_m3": 10_000}
_WEIGHT = Range(
    "cost_weight",
    "Weight of cost in the compromise",
    0,
    1,
    example=0.5,
    reason="The paper does not define its compromise. Ours has the largest product of the gains "
    "in cost and in mobility, with this weight and its complement as exponents.",
)


class _Ranking(NamedTuple):
    """A claim that the full mix has the lowest or the highest value of a metric."""

    metric: str
    highest: bool
    words: str

    def holds(self, by_scheme: pd.DataFrame) -> bool:
        values = by_scheme[self.metric] * (1 if self.highest else -1)
        return bool(values[FULL_MIX] > values.drop(FULL_MIX).max())


_MOST_KWH_PER_KG = _Ranking("kwh_per_kg", True, "most energy per kg")
_BY_VOLUME = (
    _Ranking("kwh_per_m3", False, "least energy per m³"),
    _Ranking("kw_per_m3", False, "least power per m³"),
)
_OF_BEST_DESIGNS = (
    _Ranking("annual_cost", False, "lowest cost"),
    _Ranking("mobility_kg", False, "best mobility"),
    _Ranking("environmental_cost", False, "lowest environmental cost"),
    _MOST_KWH_PER_KG,
    *_BY_VOLUME,
)
_OF_FRONTS = (_MOST_KWH_PER_KG, _Ranking("kw_per_kg", True, "most power per kg"), *_BY_VOLUME)


def exact_fronts(changes: Mapping[str, float] | None = None) -> Fronts:
    """Solve each scheme's front by integer programs, with any changes to the example."""
    return {
        scheme: jg.load(EXAMPLE, {"catalogue.technologies": technologies, **(changes or {})})
        .optimize(algorithm="exact")
        .front
        for scheme, technologies in _TECHNOLOGIES.items()
    }


def printed_designs(study: jg.Study) -> pd.DataFrame:
    """Return the designs of Table VI, with a row for each scheme."""
    counts = pd.DataFrame(_TABLE_VI).T.add_prefix("units.")
    return counts.reindex(columns=list(study.variables)).fillna(0).astype(int)


def compromises(fronts: Fronts, cost_weight: float) -> pd.DataFrame:
    """Return each front's weighted Nash bargaining point. A weight of 0.5 gives jaxgrid's pick."""
    picks = {}
    for scheme, front in fronts.items():
        points = front[OBJECTIVES].to_numpy()
        gains = (points.max(axis=0) - points) / np.ptp(points, axis=0)
        scores = np.log(np.maximum(gains, 1e-9)) @ [cost_weight, 1 - cost_weight]
        picks[scheme] = front.iloc[scores.argmax()]
    return pd.DataFrame(picks).T


def listed(values: Iterable[float]) -> str:
    """Write the values of schemes 1 to 3, or of three optimisers, as "1,000 / 2 / 3"."""
    return " / ".join(map(as_text, values))


def _cargo(counts: Mapping[str, float]) -> str:
    return ", ".join(f"{count:g} \N{MULTIPLICATION SIGN} {name}" for name, count in counts.items())


def _labelled(by_scheme: pd.DataFrame) -> pd.DataFrame:
    return by_scheme.filter(list(LABELS)).rename(columns=LABELS).rename_axis("Scheme")


def _mean_densities(fronts: Fronts) -> pd.DataFrame:
    return pd.DataFrame({scheme: front[_DENSITIES].mean() for scheme, front in fronts.items()}).T


def _tables(printed: pd.DataFrame, fronts: Fronts, without_jump: Fronts) -> list[Table]:
    picks = compromises(fronts, 0.5)
    counts = picks.filter(like="units.").rename(columns=lambda path: path.removeprefix("units."))
    cargo = pd.DataFrame(
        {
            "Our compromise": [_cargo(row[row > 0].to_dict()) for _, row in counts.iterrows()],
            "The paper's design": list(map(_cargo, _TABLE_VI.values())),
        },
        pd.Index(SCHEMES, name="Scheme"),
    )
    sizes = printed[["mass_kg", "volume_m3"]].set_axis(["Mass (kg)", "Volume (m³)"], axis=1)
    implied = printed[["rated_kw"]].to_numpy() / _TABLE_VII[["kw_per_kg", "kw_per_m3"]].to_numpy()
    means = {
        name: _labelled(_mean_densities(group)).assign(Designs=list(map(len, group.values())))
        for name, group in (("As printed", fronts), ("Volume always charged", without_jump))
    }
    return [
        Table("table-6", "Table VI: the units of each scheme's best design.", cargo),
        Table(
            "table-7",
            "Table VII for the paper's designs, by its equations and its catalogue.",
            _labelled(printed),
            _labelled(_TABLE_VII),
        ),
        Table(
            "table-7-compromises",
            "Table VII for the Nash bargaining point of each exact front.",
            _labelled(picks),
            _labelled(_TABLE_VII),
        ),
        Table(
            "mass-and-volume",
            "The paper's designs, added up from its Table IV. The paper's values are each design's "
            "rating divided by its power densities in Table VII.",
            sizes.rename_axis("Scheme"),
            np.column_stack([implied[:, 0].round(-1), implied[:, 1].round(2)]),
        ),
        Table(
            "mean-densities",
            "Mean densities over each exact front. The lower rows remove the jump from eq. 8, so "
            "that no design gains by ballast. They explain the verdicts, and do not decide any.",
            pd.concat(means, names=["Eq. 8"]),
        ),
    ]


def _draw_fronts(axes: Axes, fronts: Fronts, metric: str) -> None:
    styles = zip(COLOURS, "os^", (4, 6, 3.5), strict=False)
    for (scheme, front), (colour, marker, size) in zip(fronts.items(), styles, strict=True):
        style = {"color": colour, "markersize": size, "markeredgewidth": 0.7, "fillstyle": "none"}
        axes.plot(
            front["annual_cost"] / 1000, front[metric], marker, label=f"Scheme {scheme}", **style
        )
    axes.set(xlabel="Cost (1000 USD/year)", ylabel=LABELS[metric])


def _figure_4(printed: pd.DataFrame, fronts: Fronts) -> Figure:
    figure, grid = new_figure(height_in=3.4)
    axes = grid[0, 0]
    _draw_fronts(axes, fronts, "mobility_kg")
    for label, designs, marker in (
        ("Paper's design, by its equations", printed, "*"),
        ("Paper's design, as printed", _TABLE_VII, "x"),
    ):
        points = designs[OBJECTIVES].to_numpy() / [1000, 1]
        axes.plot(*points.T, marker, color="black", markersize=6, label=label)
        for number, point in enumerate(points, 1):
            axes.annotate(str(number), point, (4, 3), textcoords="offset points")
    legend_above(figure, 3)
    return figure


def _figure_5(fronts: Fronts) -> Figure:
    figure, grid = new_figure(2, 2, sharex=True)
    for axes, density in zip(grid.flat, _DENSITIES, strict=True):
        _draw_fronts(axes, fronts, density)
    for axes in grid[0]:
        axes.set_xlabel("")
    legend_above(figure, 3)
    return figure


def _two_fuels_beat_diesel(by_scheme: pd.DataFrame) -> pd.Series:
    """Tell for each metric of Table VII whether scheme 2 is better than scheme 3."""
    gain = (by_scheme.loc[TWO_FUELS] - by_scheme.loc[DIESEL])[list(LABELS)]
    return gain.where(gain.index.isin(_DENSITIES), -gain) > 0


def _claims_on_best_designs(
    printed: pd.DataFrame, fronts: Fronts, cases: pd.DataFrame
) -> dict[str, Claim]:
    """Judge the paper's designs, and our compromises over the weights. Keys are short labels."""
    by_case = [compromises(fronts, weight) for weight in cases[_WEIGHT.name]]
    picks, claims = compromises(fronts, 0.5), {}

    def claim(text: str, source: str, holds: bool, evidence: str, outcomes: list[bool]) -> Claim:
        region = "The cases are our compromises on the exact fronts. "
        region += describe_region(cases, [_WEIGHT], outcomes)
        return Claim(text, source, Verdict.of(holds), evidence, outcomes, region.strip())

    for ranking in _OF_BEST_DESIGNS:
        claims[f"Full mix: {ranking.words}"] = claim(
            f"Of the three best designs, the full mix has the {ranking.words}.",
            "Section IV-B, Table VII",
            ranking.holds(printed),
            f"{LABELS[ranking.metric]}: {listed(printed[ranking.metric])} for the paper's designs, "
            f"which give the verdict; {listed(picks[ranking.metric])} for our compromises.",
            list(map(ranking.holds, by_case)),
        )
    better = _two_fuels_beat_diesel(printed)
    behind = ", ".join(LABELS[metric] for metric in better.index[~better]) or "none"
    claims["Two fuels beat diesel in all"] = claim(
        "The best design with diesel and gas beats that with diesel alone in every metric.",
        "Section IV-B, finding 5",
        better.all(),
        f"Of the paper's designs, it is better in {better.sum()} of {len(better)} metrics. It is "
        f"behind in: {behind}.",
        [_two_fuels_beat_diesel(case).all() for case in by_case],
    )
    turbines = fronts[FULL_MIX].filter(like="units.WT-")
    claims["Full mix: no wind turbine"] = claim(
        "The best design of the full mix has no wind turbine.",
        "Section IV-B, finding 2",
        not picks.loc[FULL_MIX, turbines.columns].any(),
        f"Of the exact front's {len(turbines)} designs, {turbines.any(axis=1).sum()} have one.",
        [not case.loc[FULL_MIX, turbines.columns].any() for case in by_case],
    )
    return claims


def _claims_on_fronts(fronts: Fronts, without_jump: Fronts) -> list[Claim]:
    full_mix = fronts[FULL_MIX][OBJECTIVES].to_numpy()
    others = np.vstack([fronts[scheme][OBJECTIVES] for scheme in (TWO_FUELS, DIESEL)])
    # A tie would hold by construction, as the full mix may choose any design of the others.
    beaten = (full_mix[:, None] < others).all(axis=2).any(axis=0)
    sizes = [len(front) for front in fronts.values()]
    means, means_without_jump = _mean_densities(fronts), _mean_densities(without_jump)
    return [
        Claim(
            "The front of the full mix is better in both cost and mobility.",
            "Section IV-B, Fig. 4",
            Verdict.of(beaten.all()),
            f"For {beaten.sum()} of the {len(others)} designs on the other two exact fronts, the "
            "full mix has a design that is strictly better in both.",
        ),
        Claim(
            "The front of the full mix has the most designs.",
            "Sections IV-B and IV-C, Figs. 4 and 5",
            Verdict.of(sizes[0] > max(sizes[1:])),
            f"The exact fronts have {listed(sizes)} designs. If the volume is always charged, so "
            f"that none carries ballast: {listed(map(len, without_jump.values()))}.",
        ),
        *(
            Claim(
                f"Along the fronts, the full mix has the {ranking.words}.",
                "Section IV-C, Fig. 5",
                Verdict.of(ranking.holds(means)),
                f"The means over the exact fronts are {listed(means[ranking.metric])}. If the "
                f"volume is always charged: {listed(means_without_jump[ranking.metric])}.",
            )
            for ranking in _OF_FRONTS
        ),
    ]


def _claim_on_pv(study: jg.Study) -> Claim:
    names = [path.removeprefix("units.") for path in study.variables]
    one_of_each = pd.DataFrame(np.eye(len(names), dtype=int), names, list(study.variables))
    units = study.evaluate(one_of_each, ["kw_per_kg", "kw_per_m3"])
    pv, best = units.loc["MSX-83"], units.idxmax()
    return Claim(
        "PV has the highest power density of all sources.",
        "Section IV-B, finding 3",
        Verdict.of((best == "MSX-83").any()),
        f"By Table IV, PV has {pv['kw_per_kg']:.4f} kW/kg and {pv['kw_per_m3']:.1f} kW/m³. "
        f"{best['kw_per_kg']} has {units['kw_per_kg'].max():.4f} kW/kg, and {best['kw_per_m3']} "
        f"has {units['kw_per_m3'].max():.1f} kW/m³.",
    )


def _note_on_ballast(printed: pd.DataFrame, fronts: Fronts) -> str:
    ours = listed(round(100 * front["energy_margin"].median()) for front in fronts.values())
    papers = listed((100 * printed["energy_margin"]).round())
    return (
        "Eq. 8 stops charging for the volume at 400 kg/m³, so a heavier load can score as more "
        "mobile. The exact fronts use cheap fuel tanks as ballast for that. The median design of "
        f"schemes 1 / 2 / 3 carries {ours}% more energy than the demand needs, and the paper's "
        f"designs carry {papers}% more. Ballast raises the energy densities, and lowers the power "
        "densities."
    )


def reproduce(settings: Settings, fronts: Fronts) -> Reproduction:
    """Compare the schemes by the paper's designs, and by their exact `fronts`."""
    study, without_jump = jg.load(EXAMPLE), exact_fronts(_WITHOUT_JUMP)
    printed = study.evaluate(printed_designs(study))
    cases = sample([_WEIGHT], settings.size(200, 20), settings.seed)
    on_best_designs = _claims_on_best_designs(printed, fronts, cases)
    outcomes = {label: np.asarray(claim.cases) for label, claim in on_best_designs.items()}
    shares = plot_shares(cases, [_WEIGHT], outcomes, bins=10)
    shares.axes[0].set(xticks=np.linspace(0, 1, 11), xlabel=_WEIGHT.label)
    return partial_reproduction(
        tables=_tables(printed, fronts, without_jump),
        plots=[
            Plot(
                "fronts",
                "Fig. 4: the exact front of each scheme, and the paper's designs by their "
                "schemes' numbers. A lower value of mobility means a load that is easier to move.",
                _figure_4(printed, fronts),
            ),
            Plot(
                "densities",
                "Fig. 5: the four densities along the exact fronts. Designs that stand above one "
                "another differ in their fuel tanks.",
                _figure_5(fronts),
            ),
            Plot(
                "compromise-weights",
                "The claims on the best designs, if those are compromises on the exact fronts.",
                shares,
            ),
        ],
        claims=[
            *on_best_designs.values(),
            _claim_on_pv(study),
            *_claims_on_fronts(fronts, without_jump),
        ],
        ranges=[_WEIGHT],
        seeds={"weights of the compromise": settings.seed},
        budgets={"weights of the compromise": len(cases)},
        notes=[_note_on_ballast(printed, fronts)],
    )
