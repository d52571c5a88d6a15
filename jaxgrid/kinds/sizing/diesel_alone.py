"""The cheapest fleet of gensets that serves the load as well as a design does."""

import math
from collections.abc import Iterator, Mapping
from itertools import islice, product

import numpy as np
import pandas as pd

from ...kernels.loop.statistics import Statistic
from ...kernels.plant.outcome import WORST_YEAR
from ...scenario.numbers import Range, highest
from ...scenario.search import Limit
from ..interface import View
from .metrics import FREQUENCY, METRICS, SURVIVAL
from .schema import Sizing

# Round ratings, in every decade. No step is over 15%.
_STEPS = (10, 11, 12, 13, 14, 15, 16, 18, 20, 22, 25, 28, 30, 32, 35, 40, 45, 50, 55, 60, 65, 70,
          75, 80, 90)  # fmt: skip
_RATINGS_KW = np.array([float(f"{step}e{power}") for power in range(-3, 7) for step in _STEPS])
# Prices are per kW, so ever more and smaller units would always be cheaper.
_MOST_UNITS, _MOST_UNITS_AS_ENTERED = 4, 8
_MOST_MIXES = 512
_MOST_MATCHED = 0.05  # nobody builds gensets that leave more unmet, unless a limit allows it
_SHORTFALLS = ("unmet_share", "water_shortage_share", "mission_loss_share")
_ROUNDING = 1e-6  # of a share

Fleet = dict[str, float]  # each genset table's `count` and `kw`, by path


def _demand_kw(view: View) -> tuple[float, float]:
    """The mean demand, and about its peak in the realisation and the year with the most load."""
    series = view.tables["series"]
    load_kw = series["load_kw"] + series["shiftable_kw"]
    yearly_kwh = view.draws["served_kwh"] + view.draws["unmet_kwh"]
    most_kwh = yearly_kwh.max()
    if (years := view.tables.get("years")) is not None and years["load_kwh"].any():
        most_kwh *= years["load_kwh"].max() / years["load_kwh"].mean()
    growth = most_kwh / 8760 / load_kw.mean() if load_kw.any() else 1
    peak_kw = (load_kw - series["mobile_kw"].clip(upper=0)).max()
    return yearly_kwh.mean() / 8760, max(growth, 1) * peak_kw


def _of_one_kind(view: View, plant: Sizing, path: str) -> Iterator[tuple[int, float]]:
    """Counts and ratings of one genset table, the fewest units first."""
    mean_kw, peak_kw = _demand_kw(view)
    rating, count = plant.numbers()[f"{path}.kw"], plant.numbers()[f"{path}.count"]
    on_sale = rating.choices if isinstance(rating, Range) else None
    most = max(highest(count), _MOST_UNITS_AS_ENTERED)
    for units in range(1, int(min(most, plant.allowed()[f"{path}.count"].high, 32)) + 1):
        ratings = list(on_sale or [view.numbers[f"{path}.kw"]])
        if not on_sale and units <= max(highest(count), _MOST_UNITS):
            # The largest hold a reserve at the peak, with one unit out of service.
            least_kw, most_kw = 0.8 * mean_kw / units, 1.6 * peak_kw / max(units - 1, 1)
            ratings += [kw for kw in _RATINGS_KW if least_kw <= kw <= most_kw]
        yield from ((units, kw) for kw in ratings if kw)


def _candidates(view: View, plant: Sizing) -> Iterator[Fleet]:
    """The design's gensets; each table alone, resized; and the tables' units in any mix."""
    paths = [path for path, _ in plant.components() if path.partition(".")[0] == "diesel"]
    keys = [f"{path}.{key}" for path in paths for key in ("count", "kw")]
    designed = {key: view.numbers[key] for key in keys}
    yield designed
    none = {f"{path}.count": 0.0 for path in paths}
    for path in paths:
        for units, kw in _of_one_kind(view, plant, path):
            yield designed | none | {f"{path}.count": units, f"{path}.kw": kw}
    if len(paths) == 1:
        return
    most = {key: highest(plant.numbers()[key]) for key in keys}
    mixes = product(*(range(int(most[key]), -1, -1) for key in none))
    for counts in islice(mixes, _MOST_MIXES):
        yield designed | dict(zip(none, counts, strict=True))
    # The whole mix, larger or smaller.
    total_kw = sum(most[f"{path}.count"] * most[f"{path}.kw"] for path in paths)
    mean_kw, peak_kw = _demand_kw(view)
    for wanted_kw in np.geomspace(mean_kw, 3 * peak_kw, 24) if total_kw * mean_kw else ():
        scaled = {f"{path}.kw": most[f"{path}.kw"] * wanted_kw / total_kw for path in paths}
        yield most | {key: _rounded_up(kw) for key, kw in scaled.items()}


def _rounded_up(kw: float) -> float:
    return kw and float(_RATINGS_KW[kw <= _RATINGS_KW].min(initial=_RATINGS_KW[-1]))


def _most_matched(plant: Sizing) -> float:
    """The largest shortfall that a fleet is sized to share. Beyond it, the fleet serves all."""
    limit = plant.search.limits.get("unmet_share")
    return max(_MOST_MATCHED, (limit and limit.max) or 0)


def is_matched(plant: Sizing, metric: str, share: float) -> bool:
    """Whether the fleet may fall short by this share too. Otherwise a saving would be unfair."""
    limit = plant.search.limits.get(metric)
    within_limit = limit is None or limit.max is None or share <= limit.max + _ROUNDING
    return within_limit and share <= _most_matched(plant)


def _requirements(view: View, plant: Sizing) -> list[tuple[str, Limit]]:
    """The design's shortfalls, and then the scenario's limits on reliability."""
    means = view.means
    found = [
        (name, Limit(max=means[name] * (means[need] <= _most_matched(plant)) + _ROUNDING))
        for need in _SHORTFALLS
        for name in (need, need + WORST_YEAR)
        if name in means
    ]
    for name, limit in plant.search.limits.items():
        metric = Statistic.named(name).metric.removesuffix(WORST_YEAR)
        if metric in SURVIVAL | FREQUENCY or (metric in METRICS and METRICS[metric].need):
            found.append((name, limit))
    return found


def cheapest_fleet(view: View, plant: Sizing, alone: Mapping[str, float]) -> Fleet:
    """The fleet with the least net present cost, of those that meet the design's reliability.

    `alone` has the values that leave only gensets. A requirement that no fleet meets is
    relaxed to within a tenth of the least miss.
    """
    fleets = pd.DataFrame(_candidates(view, plant), dtype=float).drop_duplicates()
    drawn = {path for path, given in plant.uncertainty.drawn.items() if not given.relative}
    if drawn & set(fleets):  # a size that is drawn can't be chosen
        return {}
    required = _requirements(view, plant)
    found = view.variants(
        {path: value for path, value in alone.items() if path not in drawn}
        | {path: fleets[path].to_numpy() for path in fleets},
        sorted({"npc", *(name for name, _ in required)}),
    )
    for name, limit in required:
        least = -math.inf if limit.min is None else limit.min
        miss = (found[name] - found[name].clip(least, limit.max)).abs().fillna(0)
        found = found[miss <= 1.1 * miss.min()]
    cheapest = found["npc"] <= found["npc"].min() + 1e-5 * abs(found["npc"].min())
    return fleets.iloc[int(cheapest.idxmax())].to_dict()
