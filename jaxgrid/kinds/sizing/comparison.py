"""A design beside its baseline, or else beside diesel alone."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...charts import Chart, Item, listing, plain, spread, traces
from ...kernels.economics.returns import NO_RATE
from ...quantities import Size, number
from ...scenario.numbers import Range, highest
from ..interface import View
from .baseline import unbuilt
from .metrics import METRICS
from .schema import Sizing

_COMPARED = ["npc", "lcoe", "capex", "fuel_litres", "co2_kg", "unmet_kwh"]
_SHORTFALLS = {
    "unmet_share": "the load",
    "water_shortage_share": "the water demand",
    "mission_loss_share": "the missions",
}
_MOST_MATCHED = 0.01  # a design that leaves more of the load unmet is no stand-in for diesel
_SAME_SHARE = 1e-4


def _rating_kw(view: View, unmet_share: float) -> float:
    """The least power that leaves no more of the demand unmet, in the year that has the most."""
    if "years" in view.tables:
        view = view.in_year(int(view.tables["years"]["load_kwh"].idxmax()))
    every = view.realised.series() if view.realised else [view.tables["series"]]
    demands = (s["load_kw"] + s["shiftable_kw"] - s["mobile_kw"].clip(upper=0) for s in every)
    stride = len(view.draws) // 256 + 1  # to bound the memory; each peak is kept
    kw = np.sort(np.concatenate([np.sort(own.to_numpy(float))[::-stride] for own in demands]))[::-1]
    above = np.cumsum(kw) - kw * np.arange(1, len(kw) + 1)
    return float(np.interp(unmet_share * kw.sum(), above, kw))


def _diesel_alone(view: View, plant: Sizing) -> View:
    """Fixed gensets as they stand. A single table that is open, or too small, is sized to be as
    reliable as the design, so that no saving comes from serving less."""
    kinds = ("pv", "wind", "battery", "converter")
    changes = {f"{p}.count": 0.0 for p, _ in plant.components() if p.split(".")[0] in kinds}
    changes |= {"project.grant": 0.0} if "project.grant" in view.numbers else {}
    share, diesel = view.draws["unmet_share"].mean(), plant.diesel.get("")
    if not diesel or not any(isinstance(size, Range) for size in (diesel.count, diesel.kw)):
        alone = view.changed(changes)
        if (
            not diesel
            or alone.draws["unmet_share"].mean() <= min(share, _MOST_MATCHED) + _SAME_SHARE
        ):
            return alone
    rating_kw = _rating_kw(view, share if share <= _MOST_MATCHED else 0)
    units = max(highest(diesel.count), 1)
    return view.changed(changes | {"diesel.count": units, "diesel.kw": rating_kw / units})


def _equipment(view: View, plant: Sizing) -> str:
    absent, parts = unbuilt(plant, view.numbers), []
    for path, own in plant.components():
        key = "kwh" if "kwh" in type(own).model_fields else "kw"
        if not f"{path}.".startswith(absent) and isinstance(size := own.declared(key), Size):
            count, rating = (view.numbers.get(f"{path}.{name}") for name in ("count", key))
            each = f" x {number(rating, 3)} {size.unit}" if rating else ""
            parts += [f"{path}, {count:g}{each}"] if count else []
    return "; ".join(parts) or "nothing"


def _returns(view: View) -> str:
    """In a random study, of the median realisation."""
    own = view.draws.quantile(0.5, interpolation="nearest")
    simple, discounted = own["payback_years"], own["discounted_payback_years"]
    if np.isinf(simple):
        told = "It never pays back within the project, salvage aside."
    else:
        late = "never" if np.isinf(discounted) else f"after {discounted:.1f}"
        told = f"It pays back after {simple:.1f} years; with discounting, {late}."
    return f"{told} {rate_in_words(own['irr'])}"


def rate_in_words(rate: float) -> str:
    if rate == NO_RATE:
        return "There is no rate of return: at no rate does it earn back its outlay."
    if np.isinf(rate):
        return "There is no rate of return, as it is ahead at every discount rate."
    return f"Its internal rate of return is {rate:.1%}."


def _payback(dearer_years: list[int], last_year: int) -> str:
    if not dearer_years:
        return "It is never dearer."
    if dearer_years[-1] == last_year:
        return "It doesn't pay back."
    if dearer_years[-1] == last_year - 1:
        return "It is ahead for good only in the last year, which counts any salvage."
    return f"It is ahead for good from year {dearer_years[-1] + 1}."


def compared(view: View, plant: Sizing, baseline: Mapping[str, float]) -> list[Item]:
    other = "the baseline" if baseline else "diesel alone"
    title = f"Against {other}"
    if baseline:
        drawn = {path for path, own in plant.uncertainty.drawn.items() if not own.relative}
        rival = view.changed({path: own for path, own in baseline.items() if path not in drawn})
    elif plant.diesel:
        rival = _diesel_alone(view, plant)
    else:
        return []
    ours, theirs = view.draws, rival.draws
    means = pd.DataFrame({"this design": ours.mean(), other: theirs.mean()})
    table = means.loc[_COMPARED].rename(lambda name: METRICS[name].label(name))
    plant_is = f"{other.capitalize()} has {_equipment(rival, plant)}."
    for name, need in _SHORTFALLS.items():
        own, their = means.loc[name] if name in ours else (0, 0)
        shares = f"this design leaves {own:.2%} of {need} unserved, and {other} {their:.2%}"
        if own > their + _SAME_SHARE:
            return [listing(title, table, f"No saving is claimed: {shares}. {plant_is}")]
        if their > own + _MOST_MATCHED:
            plant_is += f" It serves less: {shares}."
    table["saved"] = table[other] - table["this design"]
    to_date = {"this design": view, other: rival}
    paid = pd.DataFrame({k: v.tables["cash_flow"]["present_to_date"] for k, v in to_date.items()})
    dearer = paid.index[paid["this design"] > paid[other] * (1 + 1e-5)]
    note = f"{_returns(view) if baseline else _payback(dearer.tolist(), paid.index[-1])} {plant_is}"
    if view.realised:
        table[["saved p5", "saved p95"]] = spread((theirs - ours)[_COMPARED]).to_numpy()[:, 1:]
        cheaper = (ours["npc"] < theirs["npc"]).sum()
        note += f" Figures are means; the design is cheaper in {cheaper:,} of {len(ours):,} draws."
    axis, lines = "present value (currency)", traces("line", paid)
    return [
        listing(title, table, note),
        Chart("savings", "Discounted cost to date", "year", axis, plain(paid.index), traces=lines),
    ]
