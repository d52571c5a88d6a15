"""The model of a cluster study: from scenario numbers to the kernels, and on to metrics."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...kernels.cluster.costs import Prices, aumann_shapley, costs
from ...kernels.cluster.forecast import Forecast
from ...kernels.cluster.schedule import Cluster, Requests, Schedule, Storage, decode
from ...kernels.cluster.ties import break_ties
from ...kernels.loop.arithmetic import ratio
from ...kernels.loop.timeloop import Layout
from ..interface import Numbers, table_of
from .metrics import METRICS


class Data(NamedTuple):
    """The inputs that are not scenario numbers. A last axis of length 1 stands for the designs.

    `build` fills the fields with NumPy arrays, which the model receives as JAX arrays.
    """

    step_hours: Array
    load_kw: Array  # [steps, microgrids, 1]
    forecast_kw: Array  # [wind and PV, steps, microgrids, 1]
    grid_price: Array  # [steps, 1, 1], for each kWh
    trade_price: Array
    sites: Array  # as in `Cluster`
    travel_steps: Array | None


class Details(NamedTuple):
    """The arrays behind one design's tables and audit."""

    schedule: Schedule
    costs: dict[str, Array]  # each part by microgrid, and the Aumann-Shapley "share"
    cluster: Cluster


@dataclass(frozen=True)
class ClusterModel:
    """The structure of a cluster scenario."""

    microgrids: tuple[str, ...]
    steps: int
    links: tuple[tuple[int, int], ...]  # each link's start and end, as indices into `microgrids`
    stores: tuple[str, ...]  # "truck", or the microgrids that have a fixed battery
    has_truck: bool
    risk: str

    off_values: ClassVar[dict[str, float]] = {}
    declared: ClassVar = METRICS

    @property
    def link_names(self) -> tuple[str, ...]:
        """The links' names in paths and columns, such as "MG1>MG2"."""
        return tuple(f"{self.microgrids[a]}>{self.microgrids[b]}" for a, b in self.links)

    @cached_property
    def request_paths(self) -> dict[str, tuple[str, ...]]:
        """For each field of `Requests`, the design variables in the order of its elements."""

        def paths(kinds: tuple[str, ...], names: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(
                f"schedule.{kind}.{name}.{step}"
                for kind in kinds
                for step in range(self.steps)
                for name in names
            )

        return {
            "renewables": paths(("wind", "pv"), self.microgrids),
            "diesel": paths(("diesel",), self.microgrids),
            "trades": paths(("trade",), self.link_names),
            "storage": paths(("storage",), self.stores),
            "destinations": paths(("destination",), ("truck",) if self.has_truck else ()),
        }

    def metrics(
        self,
        names: tuple[str, ...],
        numbers: Numbers,
        data: Data,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> dict[str, Array]:
        cluster, prices = self.cluster_and_prices(numbers, data)
        schedule = decode(cluster, self._requests(numbers, shape), layout)
        metrics = _schedule_metrics(cluster, prices, schedule)
        # Breaking ties is slow, and no other metric depends on it.
        if "traded_kwh" in names:
            _, traded_kw = break_ties(cluster, schedule, layout)
            metrics["traded_kwh"] = _total_kwh(cluster, traded_kw)
        return {name: value.reshape(shape) for name, value in metrics.items()}

    def details(
        self, numbers: Numbers, data: Data, layout: Layout
    ) -> tuple[dict[str, Array], Details]:
        cluster, prices = self.cluster_and_prices(numbers, data)
        schedule = decode(cluster, self._requests(numbers, ()), layout)
        metrics = _schedule_metrics(cluster, prices, schedule)
        schedule, traded_kw = break_ties(cluster, schedule, layout)
        metrics["traded_kwh"] = _total_kwh(cluster, traded_kw)
        bills = costs(cluster, prices, schedule.powers)
        bills["share"] = aumann_shapley(cluster, prices, schedule.powers, layout)
        scalars = {name: value.reshape(()) for name, value in metrics.items()}
        return scalars, Details(schedule, bills, cluster)

    def cluster_and_prices(self, numbers: Numbers, data: Data) -> tuple[Cluster, Prices]:
        """Assemble the kernels' inputs from the scenario's numbers and series."""

        def by_microgrid(key: str) -> Array:
            values = (numbers[f"microgrids.{name}.{key}"] for name in self.microgrids)
            return jnp.stack(jnp.broadcast_arrays(*values)).reshape(len(self.microgrids), -1)

        def by_source(wind: Array, pv: Array) -> Array:
            """Stack two values as [wind and PV, 1, microgrids, designs]."""
            both = jnp.broadcast_arrays(jnp.atleast_2d(wind), jnp.atleast_2d(pv))
            return jnp.stack(both)[:, None]

        errors = by_source(numbers["forecast.wind_error"], numbers["forecast.pv_error"])
        forecast = Forecast(
            mean_kw=data.forecast_kw,
            deviation_kw=data.forecast_kw * errors,
            rating_kw=by_source(by_microgrid("wind_kw"), by_microgrid("pv_kw")),
        )
        keys, zero = table_of(numbers, "storage"), jnp.zeros_like(data.step_hours)
        storage = None
        if self.stores:
            storage = Storage(
                lowest_kwh=keys["soc_min"] * keys["kwh"],
                highest_kwh=keys["soc_max"] * keys["kwh"],
                initial_kwh=keys["soc_initial"] * keys["kwh"],
                charge_kw=keys["charge_kw"],
                discharge_kw=keys["discharge_kw"],
                charge_efficiency=keys["charge_efficiency"],
                discharge_efficiency=keys["discharge_efficiency"],
            )
        cluster = Cluster(
            step_hours=data.step_hours,
            load_kw=data.load_kw,
            renewables=forecast,
            renewable_limits_kw=forecast.limits_kw(self.risk, numbers["forecast.confidence"]),
            diesel_min_kw=by_microgrid("diesel_min_kw"),
            diesel_max_kw=by_microgrid("diesel_max_kw"),
            ramp_up_kw=by_microgrid("ramp_up_kw_per_hour") * data.step_hours,
            ramp_down_kw=by_microgrid("ramp_down_kw_per_hour") * data.step_hours,
            grid_kw=by_microgrid("grid_kw"),
            links=np.array(self.links, "i4").reshape(-1, 2),
            link_kw=numbers["market.link_kw"],
            storage=storage,
            sites=data.sites,
            travel_steps=data.travel_steps,
        )
        prices = Prices(
            grid_per_kwh=data.grid_price,
            trade_per_kwh=data.trade_price,
            diesel_per_kwh=by_microgrid("diesel_cost_per_kwh"),
            diesel_per_hour=by_microgrid("diesel_cost_per_hour"),
            curtailment_per_kwh=numbers["market.curtailment_per_kwh"],
            storage_per_kwh=keys["cost_per_kwh"] if storage else zero,
            labour=keys["labour_cost"] if self.has_truck else zero,
        )
        return cluster, prices

    def _requests(self, numbers: Numbers, shape: tuple[int, ...]) -> Requests:
        rows = {field: numbers.block(paths, shape) for field, paths in self.request_paths.items()}
        steps, microgrids, designs = self.steps, len(self.microgrids), rows["diesel"].shape[1]
        return Requests(
            renewables=rows["renewables"].reshape(2, steps, microgrids, designs),
            diesel=rows["diesel"].reshape(steps, microgrids, designs),
            trades=rows["trades"].reshape(steps, len(self.links), designs),
            storage=rows["storage"].reshape(steps, len(self.stores), designs),
            destinations=rows["destinations"],
        )


def _total_kwh(cluster: Cluster, power_kw: Array) -> Array:
    """Sum a power over all axes but that of the designs."""
    return power_kw.reshape(-1, power_kw.shape[-1]).sum(axis=0) * cluster.step_hours


def _schedule_metrics(cluster: Cluster, prices: Prices, schedule: Schedule) -> dict[str, Array]:
    """Return all metrics but `traded_kwh`."""
    parts = costs(cluster, prices, schedule.powers)
    del parts["trade"]  # the microgrids' payments to each other cancel
    metrics = {f"{name}_cost": part.sum(axis=0) for name, part in parts.items()}
    metrics["total_cost"] = sum(metrics.values(), jnp.zeros_like(cluster.step_hours))
    beyond_rounding = jnp.abs(schedule.imbalance_kw) > 1e-5 * cluster.load_kw.max()
    imbalance_kw = jnp.where(beyond_rounding, schedule.imbalance_kw, 0)
    return metrics | {
        "diesel_kwh": _total_kwh(cluster, schedule.powers.diesel),
        "renewable_share": ratio(
            _total_kwh(cluster, schedule.powers.renewables), _total_kwh(cluster, cluster.load_kw)
        ),
        "unmet_kwh": _total_kwh(cluster, jnp.maximum(imbalance_kw, 0)),
        "excess_kwh": _total_kwh(cluster, jnp.maximum(-imbalance_kw, 0)),
    }
