"""The audit of a cluster's schedule: the power balance, the limits, the stores and the costs."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..audit import COSTS, LIMITS, POWER_BALANCE, STORED_ENERGY, Audit, Bounded, Finding, checked
from ..interface import View
from ..plant.books import stored_kwh
from .model import ClusterModel

_WITHIN = 1e-4  # of the largest power, energy or cost


def audit(model: ClusterModel, times: pd.Index, view: View, details: Any) -> Audit:
    schedule, _, cluster = details
    findings = list(_schedule(model, times, schedule, cluster))
    costs, total = view.tables["costs"].drop(columns="share"), view.metrics["total_cost"]
    bounded = Bounded(costs.to_numpy(float).sum(), total, total, "")
    tolerance = _WITHIN * np.abs(costs.to_numpy(float)).sum() + 1e-6
    return Audit(
        [*findings, checked(COSTS, "the sum of the microgrids' costs", bounded, tolerance)]
    )


def _schedule(
    model: ClusterModel, times: pd.Index, schedule: Any, cluster: Any
) -> Iterator[Finding]:
    powers, hours = schedule.powers, float(cluster.step_hours)
    tolerance_kw = _WITHIN * max(np.abs(kw).max() for kw in (*powers, cluster.load_kw)) + 1e-9

    def each(topic: str, quantity: str, names: tuple[str, ...], *arrays: Any) -> Iterator[Finding]:
        """Arrays are the values and their two bounds, as [steps, names, 1]."""
        columns = np.broadcast_arrays(*arrays)
        for place, name in enumerate(names):
            bounded = Bounded._make((*(kw[:, place, 0].astype(float) for kw in columns), "kW"))
            yield checked(topic, f"the {quantity} of {name}", bounded, tolerance_kw, times)

    limit = partial(each, LIMITS)
    supply_kw = powers.renewables.sum(axis=0) + sum(powers[1:]) + schedule.imbalance_kw
    yield from each(POWER_BALANCE, "supply", model.names, supply_kw, *[cluster.load_kw] * 2)
    yield from each(
        POWER_BALANCE, "net trade", ("the cluster",), powers.traded.sum(1)[:, None], 0, 0
    )
    diesel_limits_kw = cluster.diesel_min_kw, cluster.diesel_max_kw
    yield from limit("diesel output", model.names, powers.diesel, *diesel_limits_kw)
    ramps_kw = np.diff(powers.diesel, axis=0, prepend=powers.diesel[:1])
    yield from limit(
        "diesel ramp", model.names, ramps_kw, -cluster.ramp_down_kw, cluster.ramp_up_kw
    )
    yield from limit("grid power", model.names, powers.grid, -cluster.grid_kw, cluster.grid_kw)
    yield from limit("trade", model.links, schedule.trades_kw, -cluster.link_kw, cluster.link_kw)
    for source, kw, *bounds in zip(
        ("wind", "PV"), powers.renewables, *cluster.renewable_limits_kw, strict=True
    ):
        yield from limit(f"{source} output", model.names, kw, *bounds)
    if (storage := cluster.storage) is None:
        return
    for place, name in enumerate(model.stores):
        docked = slice(None) if model.truck else [model.names.index(name)]
        kw, kwh = powers.storage[:, docked, 0].sum(axis=1), schedule.stored_kwh[:, place, 0]
        efficiencies = storage.charge_efficiency, storage.discharge_efficiency
        expected = np.append(storage.initial_kwh, kwh[:-1]) + stored_kwh(kw, *efficiencies, hours)
        least_kwh = np.append(np.full(len(kwh) - 1, storage.lowest_kwh), storage.initial_kwh)
        for topic, quantity, bounded in (
            (LIMITS, "power", Bounded(kw, -storage.charge_kw, storage.discharge_kw, "kW")),
            (LIMITS, "content", Bounded(kwh, least_kwh, storage.highest_kwh, "kWh")),
            (STORED_ENERGY, "content", Bounded(kwh, expected, expected, "kWh")),
        ):
            tolerance = tolerance_kw * max(hours, 1) + _WITHIN * storage.highest_kwh
            yield checked(topic, f"the {quantity} of the store {name}", bounded, tolerance, times)
