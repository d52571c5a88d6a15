"""From a cluster scenario to its case, and from a schedule's arrays to tables."""

from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...readers.files import Files
from ...readers.timeline import read_timeline
from ...readers.units import POWER, PRICE
from ...scenario.numbers import Allowed, Range
from ..interface import Case
from .apart import apart
from .audit import audit
from .charts import show
from .exact import solve
from .model import ClusterModel, Data
from .schema import Linked

_MOST_VARIABLES = 50_000


def _travel_steps(scenario: Linked, step_hours: float) -> np.ndarray:
    """Eq. 1."""
    assert scenario.storage is not None
    places = np.array([(grid.east_km, grid.north_km) for grid in scenario.microgrids.values()])
    km = np.linalg.norm(places[:, None] - places, axis=2)
    hours = km / scenario.storage.speed_km_h + scenario.storage.delay_hours
    return (np.floor(hours / step_hours + 0.5).clip(max=1e6) * (1 - np.eye(len(km)))).astype("i4")


def build(scenario: Linked, files: Files) -> Case:
    names, market, storage = tuple(scenario.microgrids), scenario.market, scenario.storage
    grids = scenario.microgrids.items()
    inputs = {
        f"microgrids.{name}.{key}": (getattr(grid, key), POWER)
        for key in ("load", "wind", "pv")
        for name, grid in grids
    } | {f"market.{key}": (getattr(market, key), PRICE) for key in ("grid_price", "trade_price")}
    timeline = read_timeline(inputs, scenario.utc_offset_hours, files)
    load = np.array([timeline.lay(f"microgrids.{name}.load") for name in names]).T
    forecast = np.zeros((2, *load.shape))
    for column, (name, grid) in enumerate(grids):
        for row, key in enumerate(("wind", "pv")):
            if getattr(grid, key):
                forecast[row, :, column] = timeline.lay(f"microgrids.{name}.{key}")
                rating, peak = getattr(grid, f"{key}_kw"), forecast[row, :, column].max()
                if peak > (rating.min if isinstance(rating, Range) else rating):
                    raise InputError(
                        f"microgrids.{name}: {key} peaks at {peak:g} kW, above {key}_kw"
                    )
    grid_price = timeline.lay("market.grid_price")
    prices = grid_price, timeline.lay("market.trade_price") if market.trade_price else grid_price

    first = timeline.load
    links = list(combinations(names, 2)) if market.links is None else market.links
    truck = storage is not None and storage.kind == "truck"
    sites = tuple(storage.at or names) if storage and storage.kind == "fixed" else ()
    model = ClusterModel(
        names,
        len(load),
        tuple((names.index(start), names.index(end)) for start, end in links),
        ("truck",) if truck else sites,
        truck,
        scenario.forecast.risk,
    )
    if (
        count := len(load) * (3 * len(names) + len(links) + len(sites) + 2 * truck)
    ) > _MOST_VARIABLES:
        raise InputError(
            f"this schedule has {count:,} variables; the limit is {_MOST_VARIABLES:,}. "
            "Plan fewer steps, or list fewer market.links"
        )
    data = Data(
        np.float64(first.step_minutes / 60),
        load[..., None],
        forecast[..., None],
        prices[0][:, None, None],
        prices[1][:, None, None],
        sites=np.array([[name == site for site in sites] for name in names], float),
        travel_steps=_travel_steps(scenario, first.step_minutes / 60) if truck else None,
    )
    share, either_way = (
        (Allowed(high=1), Range(0.0, 1.0, 0.5)),
        (Allowed(-1, 1), Range(-1.0, 1.0, 0.0)),
    )
    kinds = {"trades": either_way, "storage": either_way}
    kinds["destinations"] = Allowed(high=len(names) - 1, whole=True), Range(0, len(names) - 1, 0)
    variables = {
        path: kinds.get(kind, share) for kind, paths in model.paths.items() for path in paths
    }
    spans = {path: span for path, (_, span) in variables.items()}
    return Case(
        model,
        data,
        timeline,
        partial(_tables, model, data, first.times),
        partial(show, scenario, partial(apart, scenario, partial(solve, model, data), spans)),
        variables=dict(variables),
        starts=({path: span.default or 0 for path, span in spans.items()},),
        schedule_by="total_cost",
        exact=partial(solve, model, data),
        audit=partial(audit, model, first.times),
    )


def _load_curves(before_kw: np.ndarray, after_kw: np.ndarray) -> dict[str, np.ndarray]:
    """F1 to F3 (eq. 31-33) of load less renewables, without and with storage. 0 without a peak."""

    def of_peak(kw: np.ndarray, curve_kw: np.ndarray) -> np.ndarray:
        return kw / np.where(curve_kw.max(axis=0) > 0, curve_kw.max(axis=0), np.inf)

    found = {}
    for ending, kw in (("_without_storage", before_kw), ("", after_kw)):
        found[f"load_factor{ending}"] = of_peak(kw.mean(axis=0), kw)
        found[f"peak_to_valley{ending}"] = of_peak(np.ptp(kw, axis=0), kw)
    return found | {
        "peak_reduction": of_peak(before_kw.max(axis=0) - after_kw.max(axis=0), before_kw)
    }


def _tables(
    model: ClusterModel, data: Data, times: pd.DatetimeIndex, details: Any
) -> dict[str, pd.DataFrame]:
    schedule, shares, _ = details
    powers, grids = schedule.powers, pd.Index(model.names, name="microgrid")
    flows = {
        "load_kw": data.load_kw,
        "wind_kw": powers.renewables[0],
        "pv_kw": powers.renewables[1],
    }
    flows |= {
        f"{name}_kw": getattr(powers, name) for name in ("diesel", "grid", "traded", "storage")
    }
    flows["imbalance_kw"] = schedule.imbalance_kw
    rows = pd.MultiIndex.from_product([times, grids], names=["time", "microgrid"])
    load_kw, renewable_kw = data.load_kw[..., 0], powers.renewables.sum(axis=0)[..., 0]
    curves = _load_curves(load_kw - renewable_kw, load_kw - renewable_kw - powers.storage[..., 0])
    curves["renewable_share"] = renewable_kw.sum(axis=0) / np.where(
        load_kw.any(axis=0), load_kw.sum(axis=0), np.inf
    )

    def by_time(**columns: Any) -> pd.DataFrame:
        return pd.DataFrame({"time": times, **columns})

    tables = {
        "series": pd.DataFrame(
            {k: kw.ravel() + 0.0 for k, kw in flows.items()}, rows
        ).reset_index(),
        "costs": pd.DataFrame(
            {k: shares[k][:, 0] for k in (*sorted(shares.keys() - {"share"}), "share")}, grids
        ),
        "curves": pd.DataFrame(curves, grids),
        "trades": by_time(
            **{f"{link}_kw": schedule.trades_kw[:, i, 0] for i, link in enumerate(model.links)}
        ),
    }
    levels = {f"{store}_kwh": schedule.stored_kwh[:, i, 0] for i, store in enumerate(model.stores)}
    if model.truck:
        tables["route"] = by_time(
            place=np.array([*model.names, "(road)"])[schedule.places[:, 0]], **levels
        )
    elif levels:
        tables["storage"] = by_time(**levels)
    return tables
