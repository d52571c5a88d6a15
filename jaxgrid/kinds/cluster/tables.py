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


def _load_curve_indices(data: Data, powers: Powers) -> dict[str, np.ndarray]:
    """Describe each microgrid's load less renewables, without and with the storage.

    These are F1 to F3 of Qu et al. 2021 (eq. 31-33). Each is 0 if the curve has no positive peak.

        load_factor = mean / peak
        peak_to_valley = (peak - valley) / peak
        peak_reduction = (peak without storage - peak with storage) / peak without storage
    """

    def share_of_peak(kw: np.ndarray, curve_kw: np.ndarray) -> np.ndarray:
        peak_kw = curve_kw.max(axis=0)
        return kw / np.where(peak_kw > 0, peak_kw, np.inf)

    load_kw, renewable_kw = np.asarray(data.load_kw[..., 0]), powers.renewables.sum(axis=0)[..., 0]
    before_kw = np.subtract(load_kw, renewable_kw)
    after_kw = np.subtract(before_kw, powers.storage[..., 0])
    indices = {}
    for suffix, curve_kw in (("_without_storage", before_kw), ("", after_kw)):
        indices[f"load_factor{suffix}"] = share_of_peak(curve_kw.mean(axis=0), curve_kw)
        indices[f"peak_to_valley{suffix}"] = share_of_peak(np.ptp(curve_kw, axis=0), curve_kw)
    peak_reduction_kw = before_kw.max(axis=0) - after_kw.max(axis=0)
    indices["peak_reduction"] = share_of_peak(peak_reduction_kw, before_kw)
    total_load_kw = np.where(load_kw.any(axis=0), load_kw.sum(axis=0), np.inf)
    indices["renewable_share"] = np.divide(renewable_kw.sum(axis=0), total_load_kw)
    return indices
