"""The audit of a cluster's schedule: the power balance, the limits, the storage and the costs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..audit import COSTS, LIMITS, POWER_BALANCE, STORED_ENERGY, Audit, Bounded, Finding, checked
from ..interface import SimulatedDesign
from .model import ClusterModel, Details

_TOLERANCE = 1e-4  # as a share of the largest power, energy or cost


def audit(model: ClusterModel, times: pd.Index, view: SimulatedDesign, details: Details) -> Audit:
    """Check one simulated schedule. `times` has the time of each step."""
    all_kw = (*details.schedule.powers, details.cluster.load_kw)
    tolerance_kw = _TOLERANCE * max(np.abs(kw).max() for kw in all_kw) + 1e-9
    return Audit(
        [
            *_check_powers(model, times, details, tolerance_kw),
            *_check_storage(model, times, details, tolerance_kw),
            _check_costs(view),
        ]
    )


def _check_powers(
    model: ClusterModel, times: pd.Index, details: Details, tolerance_kw: float
) -> Iterator[Finding]:
    schedule, cluster, powers = details.schedule, details.cluster, details.schedule.powers

    def check(
        quantity: str,
        values_kw: ArrayLike,
        low_kw: ArrayLike,
        high_kw: ArrayLike,
        topic: str = LIMITS,
        names: tuple[str, ...] = model.microgrids,
    ) -> Iterator[Finding]:
        """Check each of `names`. The powers broadcast to [steps, names, 1]."""
        arrays = np.broadcast_arrays(values_kw, low_kw, high_kw)
        for index, name in enumerate(names):
            values, low, high = (kw[:, index, 0].astype(float) for kw in arrays)
            bounded = Bounded(values, low, high, "kW")
            yield checked(topic, f"the {quantity} of {name}", bounded, tolerance_kw, times)

    dispatchable_kw = powers.diesel + powers.grid + powers.traded + powers.storage
    supply_kw = powers.renewables.sum(axis=0) + dispatchable_kw + schedule.imbalance_kw
    yield from check("supply", supply_kw, cluster.load_kw, cluster.load_kw, POWER_BALANCE)
    net_trade_kw = powers.traded.sum(axis=1, keepdims=True)
    yield from check("net trade", net_trade_kw, 0, 0, POWER_BALANCE, ("the cluster",))
    yield from check("diesel output", powers.diesel, cluster.diesel_min_kw, cluster.diesel_max_kw)
    ramps_kw = np.diff(powers.diesel, axis=0, prepend=powers.diesel[:1])
    yield from check("diesel ramp", ramps_kw, -cluster.ramp_down_kw, cluster.ramp_up_kw)
    yield from check("grid power", powers.grid, -cluster.grid_kw, cluster.grid_kw)
    link_kw = cluster.link_kw
    yield from check("trade", schedule.trades_kw, -link_kw, link_kw, names=model.link_names)
    for source, output_kw, low_kw, high_kw in zip(
        ("wind", "PV"), powers.renewables, *cluster.renewable_limits_kw, strict=True
    ):
        yield from check(f"{source} output", output_kw, low_kw, high_kw)


def _check_storage(
    model: ClusterModel, times: pd.Index, details: Details, tolerance_kw: float
) -> Iterator[Finding]:
    schedule, storage = details.schedule, details.cluster.storage
    if storage is None:
        return
    step_hours = float(details.cluster.step_hours)
    tolerance = tolerance_kw * max(step_hours, 1) + _TOLERANCE * storage.highest_kwh
    for index, name in enumerate(model.stores):
        served = slice(None) if model.has_truck else [model.microgrids.index(name)]
        kw = schedule.powers.storage[:, served, 0].sum(axis=1)
        kwh = schedule.stored_kwh[:, index, 0]
        drawn_kw = np.where(
            kw > 0, kw / storage.discharge_efficiency, kw * storage.charge_efficiency
        )
        expected_kwh = np.append(storage.initial_kwh, kwh[:-1]) - drawn_kw * step_hours
        # The last step must be back at the initial level.
        lowest_kwh = np.append(np.full(len(kwh) - 1, storage.lowest_kwh), storage.initial_kwh)
        for topic, quantity, bounded in (
            (LIMITS, "power", Bounded(kw, -storage.charge_kw, storage.discharge_kw, "kW")),
            (LIMITS, "content", Bounded(kwh, lowest_kwh, storage.highest_kwh, "kWh")),
            (STORED_ENERGY, "content", Bounded(kwh, expected_kwh, expected_kwh, "kWh")),
        ):
            yield checked(topic, f"the {quantity} of the store {name}", bounded, tolerance, times)


def _check_costs(view: SimulatedDesign) -> Finding:
    parts = view.tables["costs"].drop(columns="share").to_numpy(float)
    total = view.metrics["total_cost"]
    bounded = Bounded(parts.sum(), total, total, "")
    tolerance = _TOLERANCE * np.abs(parts).sum() + 1e-6
    return checked(COSTS, "the sum of the microgrids' costs", bounded, tolerance)
