"""The tables of one simulated schedule. The arrays' last axis holds the single design."""

import numpy as np
import pandas as pd

from ...kernels.cluster.schedule import Powers
from .model import ClusterModel, Data, Details

ROAD = "(road)"  # the truck's place in the table "route" while it travels


def tables(
    model: ClusterModel, data: Data, times: pd.DatetimeIndex, details: Details
) -> dict[str, pd.DataFrame]:
    """Make the tables "series", "costs", "curves", "trades", and "route" or "storage"."""
    schedule, powers = details.schedule, details.schedule.powers
    microgrids = pd.Index(model.microgrids, name="microgrid")
    flows_kw = {
        "load_kw": data.load_kw,
        "wind_kw": powers.renewables[0],
        "pv_kw": powers.renewables[1],
        "diesel_kw": powers.diesel,
        "grid_kw": powers.grid,
        "traded_kw": powers.traded,
        "storage_kw": powers.storage,
        "imbalance_kw": schedule.imbalance_kw,
    }
    series = pd.DataFrame(
        {name: kw.ravel() + 0.0 for name, kw in flows_kw.items()},  # adding 0.0 turns -0.0 into 0.0
        pd.MultiIndex.from_product([times, microgrids], names=["time", "microgrid"]),
    )
    cost_names = [*sorted(details.costs.keys() - {"share"}), "share"]
    trades_kw = {
        f"{link}_kw": schedule.trades_kw[:, index, 0] for index, link in enumerate(model.link_names)
    }
    stored_kwh = {
        f"{store}_kwh": schedule.stored_kwh[:, index, 0] for index, store in enumerate(model.stores)
    }
    by_name = {
        "series": series.reset_index(),
        "costs": pd.DataFrame({name: details.costs[name][:, 0] for name in cost_names}, microgrids),
        "curves": pd.DataFrame(_load_curve_indices(data, powers), microgrids),
        "trades": pd.DataFrame({"time": times, **trades_kw}),
    }
    if model.has_truck:
        # On the road the location is -1, which selects the last name.
        places = np.array([*model.microgrids, ROAD])[schedule.truck_locations[:, 0]]
        by_name["route"] = pd.DataFrame({"time": times, "place": places, **stored_kwh})
    elif stored_kwh:
        by_name["storage"] = pd.DataFrame({"time": times, **stored_kwh})
    return by_name


def _peak_kw(curve_kw: np.ndarray, of_surplus: np.ndarray) -> np.ndarray:
    """Return each microgrid's greatest net load or, where `of_surplus`, its greatest surplus."""
    return np.where(of_surplus, -curve_kw.min(axis=0), curve_kw.max(axis=0))


def _load_curve_indices(data: Data, powers: Powers) -> dict[str, np.ndarray]:
    """Describe each microgrid's net load (load less renewables), without and with the storage.

    These are F1 to F3 of Qu et al. 2021 (eq. 31-33):

        load_factor = mean / peak
        peak_to_valley = (peak - valley) / peak
        peak_reduction = (peak without storage - peak with storage) / peak without storage

    With a negative mean, the first equation gives a negative number that falls as the curve gets
    flatter. Without a positive peak, none of them has a meaning. In those cases an equation is
    applied to the surplus, which is the curve with its sign reversed. A curve of zeros gives 0.
    """

    def share_of(peak_kw: np.ndarray, kw: np.ndarray) -> np.ndarray:
        return kw / np.where(peak_kw > 0, peak_kw, np.inf)

    load_kw, renewable_kw = np.asarray(data.load_kw[..., 0]), powers.renewables.sum(axis=0)[..., 0]
    before_kw = np.subtract(load_kw, renewable_kw)
    after_kw = np.subtract(before_kw, powers.storage[..., 0])
    indices = {}
    for suffix, curve_kw in (("_without_storage", before_kw), ("", after_kw)):
        mean_kw = curve_kw.mean(axis=0)
        indices[f"load_factor{suffix}"] = share_of(_peak_kw(curve_kw, mean_kw < 0), abs(mean_kw))
        peak_kw = _peak_kw(curve_kw, curve_kw.max(axis=0) <= 0)
        indices[f"peak_to_valley{suffix}"] = share_of(peak_kw, np.ptp(curve_kw, axis=0))
    only_surplus = before_kw.max(axis=0) <= 0
    peak_kw, new_peak_kw = _peak_kw(before_kw, only_surplus), _peak_kw(after_kw, only_surplus)
    indices["peak_reduction"] = share_of(peak_kw, peak_kw - new_peak_kw)
    total_load_kw = np.where(load_kw.any(axis=0), load_kw.sum(axis=0), np.inf)
    indices["renewable_share"] = np.divide(renewable_kw.sum(axis=0), total_load_kw)
    return indices
