"""Find "diesel alone": the cheapest fleet of gensets that serves the load as well as a design."""

import math
from collections.abc import Iterator, Mapping
from itertools import islice, product

import numpy as np
import pandas as pd

from ...kernels.loop.statistics import Statistic
from ...kernels.plant.time_series import HOURS_PER_YEAR
from ...kernels.plant.yearly import WORST_YEAR
from ...scenario.numbers import Range, highest
from ...scenario.search import Limit
from ..interface import SimulatedDesign
from ..plant.charts import demand_kw, demand_with_charging_kw
from ..plant.diesel import Diesel
from .metrics import FREQUENCY, METRICS, SURVIVAL
from .schema import Sizing

# Round ratings, repeated in every decade. No step between two of them is above 15%.
_DECADE = (10, 11, 12, 13, 14, 15, 16, 18, 20, 22, 25, 28, 30, 32, 35, 40, 45, 50, 55, 60, 65, 70,
           75, 80, 90)  # fmt: skip
_RATINGS_KW = np.array([float(f"{digits}e{power}") for power in range(-3, 7) for digits in _DECADE])
# Prices are per kW, so ever more and smaller units would always be cheaper.
_MAX_RESIZED_UNITS, _MAX_UNITS_OF_GIVEN_RATING, _MAX_UNITS = 4, 8, 32
_MAX_MIXES = 512
_MAX_MATCHED_SHORTFALL = 0.05  # nobody builds gensets that leave more unmet, unless a limit allows
_SHARE_ROUNDING = 1e-6

Fleet = dict[str, float]  # the `count` and `kw` of each genset table, by path


def _mean_and_peak_kw(view: SimulatedDesign, plant: Sizing) -> tuple[float, float]:
    """The mean demand, and roughly its peak in the realisation and the year with the most load."""
    series = view.tables["series"]
    load_kw = demand_kw(plant, series)
    yearly_kwh = view.draws["served_kwh"] + view.draws["unmet_kwh"]
    highest_kwh = yearly_kwh.max()
    if (years := view.tables.get("years")) is not None and years["load_kwh"].any():
        highest_kwh *= years["load_kwh"].max() / years["load_kwh"].mean()
    growth = highest_kwh / HOURS_PER_YEAR / load_kw.mean() if load_kw.any() else 1
    peak_kw = demand_with_charging_kw(plant, series).max()
    return yearly_kwh.mean() / HOURS_PER_YEAR, max(growth, 1) * peak_kw


def _counts_and_ratings(
    view: SimulatedDesign, plant: Sizing, path: str
) -> Iterator[tuple[int, float]]:
    """The fleets to try of one genset table, with the fewest units first."""
    mean_kw, peak_kw = _mean_and_peak_kw(view, plant)
    rating, count = plant.numbers()[f"{path}.kw"], highest(plant.numbers()[f"{path}.count"])
    on_sale_kw = rating.choices if isinstance(rating, Range) else None
    allowed_count = plant.allowed_values()[f"{path}.count"].high
    max_units = int(min(max(count, _MAX_UNITS_OF_GIVEN_RATING), allowed_count, _MAX_UNITS))
    for units in range(1, max_units + 1):
        ratings_kw = list(on_sale_kw or [view.numbers[f"{path}.kw"]])
        if not on_sale_kw and units <= max(count, _MAX_RESIZED_UNITS):
            # The largest rating holds a reserve at the peak, with one unit out of service.
            low_kw, high_kw = 0.8 * mean_kw / units, 1.6 * peak_kw / max(units - 1, 1)
            ratings_kw += [kw for kw in _RATINGS_KW if low_kw <= kw <= high_kw]
        yield from ((units, kw) for kw in ratings_kw if kw)


def _candidates(view: SimulatedDesign, plant: Sizing) -> Iterator[Fleet]:
    """The design's gensets; each table alone, resized; and the tables' units in any mix."""
    paths = [path for path, component in plant.components() if isinstance(component, Diesel)]
    size_paths = [f"{path}.{key}" for path in paths for key in ("count", "kw")]
    count_paths = [f"{path}.count" for path in paths]
    designed = {path: view.numbers[path] for path in size_paths}
    yield designed
    no_units = designed | dict.fromkeys(count_paths, 0.0)
    for path in paths:
        for units, kw in _counts_and_ratings(view, plant, path):
            yield no_units | {f"{path}.count": units, f"{path}.kw": kw}
    if len(paths) == 1:
        return

    largest = {path: highest(plant.numbers()[path]) for path in size_paths}
    mixes = product(*(range(int(largest[path]), -1, -1) for path in count_paths))
    for counts in islice(mixes, _MAX_MIXES):
        yield designed | dict(zip(count_paths, counts, strict=True))
    # The whole mix, scaled up and down.
    total_kw = sum(largest[f"{path}.count"] * largest[f"{path}.kw"] for path in paths)
    mean_kw, peak_kw = _mean_and_peak_kw(view, plant)
    for wanted_kw in np.geomspace(mean_kw, 3 * peak_kw, 24) if total_kw * mean_kw else ():
        scaled_kw = {f"{path}.kw": largest[f"{path}.kw"] * wanted_kw / total_kw for path in paths}
        yield largest | {path: _next_round_rating(kw) for path, kw in scaled_kw.items()}


def _next_round_rating(kw: float) -> float:
    return float(_RATINGS_KW[kw <= _RATINGS_KW].min(initial=_RATINGS_KW[-1])) if kw else 0.0


def _max_matched_shortfall(plant: Sizing) -> float:
    """The largest shortfall that a fleet may share with a design. Above it, a fleet serves all."""
    limit = plant.search.limits.get("unmet_share")
    return max(_MAX_MATCHED_SHORTFALL, (limit and limit.max) or 0)


def may_match_shortfall(plant: Sizing, metric: str, share: float) -> bool:
    """Whether a fleet may fall short by this `share` too. If not, a saving would be unfair."""
    limit = plant.search.limits.get(metric)
    within_limit = limit is None or limit.max is None or share <= limit.max + _SHARE_ROUNDING
    return within_limit and share <= _max_matched_shortfall(plant)


def _requirements(view: SimulatedDesign, plant: Sizing) -> Iterator[tuple[str, Limit]]:
    """The design's shortfalls as limits, and then the scenario's limits on reliability."""
    means = view.means
    # A fleet that had to make up for a lack of heat would be the most wasteful one.
    services = [service for service in plant.services() if service.needs_gensets]
    other_metrics = (s.shortfall_metric for s in plant.services() if s not in services)
    needs_left_out = {"", *(METRICS[metric].need for metric in other_metrics)}
    for metric in ("unmet_share", *(service.shortfall_metric for service in services)):
        is_matched = means[metric] <= _max_matched_shortfall(plant)
        for name in (metric, metric + WORST_YEAR):
            if name in means:
                yield name, Limit(max=(means[name] if is_matched else 0) + _SHARE_ROUNDING)
    if plant.load.critical is not None:
        rounding_kwh = _SHARE_ROUNDING * (means["served_kwh"] + means["unmet_kwh"])
        for name in ("critical_unmet_kwh", "critical_unmet_kwh" + WORST_YEAR):
            if name in means:
                yield name, Limit(max=means[name] + rounding_kwh)
    for name, limit in plant.search.limits.items():
        metric = Statistic.named(name).metric.removesuffix(WORST_YEAR)
        if metric in SURVIVAL | FREQUENCY or (
            metric in METRICS and METRICS[metric].need not in needs_left_out
        ):
            yield name, limit


def cheapest_fleet(
    view: SimulatedDesign, plant: Sizing, only_gensets: Mapping[str, float]
) -> Fleet:
    """The fleet with the least net present cost, among those that are as reliable as the design.

    `only_gensets` has the values that remove every other supply. If no fleet meets a requirement,
    those within a tenth of the smallest miss count. The result is empty if a size is drawn.
    """
    fleets = pd.DataFrame(_candidates(view, plant), dtype=float).drop_duplicates()
    drawn = {path for path, draw in plant.uncertainty.drawn.items() if not draw.relative}
    if drawn & set(fleets):
        return {}
    requirements = list(_requirements(view, plant))
    changes = {path: value for path, value in only_gensets.items() if path not in drawn}
    results = view.variants(
        changes | {path: fleets[path].to_numpy() for path in fleets},
        sorted({"npc", *(name for name, _ in requirements)}),
    )
    for name, limit in requirements:
        low = -math.inf if limit.min is None else limit.min
        miss = (results[name] - results[name].clip(low, limit.max)).abs().fillna(0)
        results = results[miss <= 1.1 * miss.min()]
    least_npc = results["npc"].min()
    is_cheapest = results["npc"] <= least_npc + 1e-5 * abs(least_npc)
    return fleets.iloc[int(is_cheapest.idxmax())].to_dict()
