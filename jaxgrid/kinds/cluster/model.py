"""A cluster study's pure functions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...kernels.cluster.forecast import Forecast
from ...kernels.cluster.schedule import (
    Cluster,
    Prices,
    Schedule,
    Storage,
    Wishes,
    aumann_shapley,
    costs,
    decode,
)
from ...kernels.cluster.tidy import tidy
from ...kernels.loop.arithmetic import ratio
from ...kernels.loop.timeloop import Layout
from ...quantities import Metric
from ..interface import Numbers, table_of

METRICS = {
    "total_cost": Metric("cost of the day", "currency"),
    "diesel_cost": Metric("cost of diesel", "currency"),
    "grid_cost": Metric("cost of the main grid's energy", "currency"),
    "storage_cost": Metric("cost of storage and its labour", "currency"),
    "risk_cost": Metric("expected cost of forecast errors", "currency"),
    "diesel_kwh": Metric("diesels' output", "kWh"),
    "traded_kwh": Metric("energy traded", "kWh"),
    "renewable_share": Metric("renewable share of the load", "fraction", more_is_better=True),
    "unmet_kwh": Metric("unmet load", "kWh", always_shown=True),
    "excess_kwh": Metric("output that has nowhere to go", "kWh"),
}


class Data(NamedTuple):
    step_hours: Any
    load_kw: Any
    forecast_kw: Any
    grid_price: Any
    trade_price: Any
    sites: Any
    travel_steps: Any


@dataclass(frozen=True)
class ClusterModel:
    names: tuple[str, ...]
    steps: int
    ends: tuple[tuple[int, int], ...]  # of each link, as places among `names`
    stores: tuple[str, ...]
    truck: bool
    risk: str

    neutral: ClassVar[dict[str, float]] = {}
    declared: ClassVar = METRICS

    @property
    def links(self) -> tuple[str, ...]:
        return tuple(f"{self.names[start]}>{self.names[end]}" for start, end in self.ends)

    @cached_property
    def paths(self) -> dict[str, tuple[str, ...]]:
        """The variables behind each field of `Wishes`, in the order of its elements."""

        def named(kinds: tuple[str, ...], members: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(
                f"schedule.{k}.{m}.{t}" for k in kinds for t in range(self.steps) for m in members
            )

        return {
            "renewables": named(("wind", "pv"), self.names),
            "diesel": named(("diesel",), self.names),
            "trades": named(("trade",), self.links),
            "storage": named(("storage",), self.stores),
            "destinations": named(("destination",), ("truck",) * self.truck),
        }

    def plant(self, numbers: Numbers, data: Data) -> tuple[Cluster, Prices]:
        def each(key: str) -> Array:
            values = jnp.broadcast_arrays(
                *(numbers[f"microgrids.{name}.{key}"] for name in self.names)
            )
            return jnp.stack(values).reshape(len(self.names), -1)

        def pair(wind: Array, pv: Array) -> Array:
            return jnp.stack(jnp.broadcast_arrays(jnp.atleast_2d(wind), jnp.atleast_2d(pv)))[
                :, None
            ]

        errors = pair(numbers["forecast.wind_error"], numbers["forecast.pv_error"])
        forecast = Forecast(
            data.forecast_kw, data.forecast_kw * errors, pair(each("wind_kw"), each("pv_kw"))
        )
        own, zero = table_of(numbers, "storage"), jnp.zeros_like(data.step_hours)
        storage = None
        if self.stores:
            levels = (own[key] * own["kwh"] for key in ("soc_min", "soc_max", "soc_initial"))
            storage = Storage._make((*levels, *(own[key] for key in Storage._fields[3:])))
        cluster = Cluster(
            step_hours=data.step_hours,
            load_kw=data.load_kw,
            renewables=forecast,
            renewable_limits_kw=forecast.limits_kw(self.risk, numbers["forecast.confidence"]),
            diesel_min_kw=each("diesel_min_kw"),
            diesel_max_kw=each("diesel_max_kw"),
            ramp_up_kw=each("ramp_up_kw_per_hour") * data.step_hours,
            ramp_down_kw=each("ramp_down_kw_per_hour") * data.step_hours,
            grid_kw=each("grid_kw"),
            links=np.array(self.ends, "i4").reshape(-1, 2),
            link_kw=numbers["market.link_kw"],
            storage=storage,
            sites=data.sites,
            travel_steps=data.travel_steps,
        )
        return cluster, Prices(
            grid_per_kwh=data.grid_price,
            trade_per_kwh=data.trade_price,
            diesel_per_kwh=each("diesel_cost_per_kwh"),
            diesel_per_hour=each("diesel_cost_per_hour"),
            curtailment_per_kwh=numbers["market.curtailment_per_kwh"],
            storage_per_kwh=own["cost_per_kwh"] if storage else zero,
            labour=own["labour_cost"] if self.truck else zero,
        )

    def _run(
        self, numbers: Numbers, data: Data, shape: tuple[int, ...], layout: Layout, tidied: bool
    ) -> tuple[dict[str, Array], Cluster, Prices, Schedule]:
        cluster, prices = self.plant(numbers, data)
        blocks = {name: numbers.block(paths, shape) for name, paths in self.paths.items()}
        grids, designs = len(self.names), blocks["diesel"].shape[1]
        wishes = Wishes(
            blocks["renewables"].reshape(2, self.steps, grids, designs),
            blocks["diesel"].reshape(self.steps, grids, designs),
            blocks["trades"].reshape(self.steps, len(self.links), designs),
            blocks["storage"].reshape(self.steps, len(self.stores), designs),
            blocks["destinations"],
        )
        schedule = decode(cluster, wishes, layout)
        parts = costs(cluster, prices, schedule.powers)
        found = {
            f"{name}_cost": part.sum(axis=0) for name, part in parts.items() if name != "trade"
        }
        found["total_cost"] = sum(found.values(), jnp.zeros_like(data.step_hours))  # trades cancel

        def kwh(power_kw: Array) -> Array:
            return power_kw.reshape(-1, power_kw.shape[-1]).sum(axis=0) * data.step_hours

        imbalance_kw = schedule.imbalance_kw
        imbalance_kw *= jnp.abs(imbalance_kw) > 1e-5 * data.load_kw.max()  # beyond rounding
        found |= {
            "diesel_kwh": kwh(schedule.powers.diesel),
            "renewable_share": ratio(kwh(schedule.powers.renewables), kwh(data.load_kw)),
            "unmet_kwh": kwh(jnp.maximum(imbalance_kw, 0)),
            "excess_kwh": kwh(jnp.maximum(-imbalance_kw, 0)),
        }
        if tidied:  # no other metric depends on it, so a search for the least cost goes without
            schedule, traded_kw = tidy(cluster, schedule, layout)
            found["traded_kwh"] = kwh(traded_kw)
        return (
            {name: value.reshape(shape) for name, value in found.items()},
            cluster,
            prices,
            schedule,
        )

    def metrics(
        self,
        names: tuple[str, ...],
        numbers: Numbers,
        data: Data,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> dict[str, Array]:
        return self._run(numbers, data, shape, layout, "traded_kwh" in names)[0]

    def details(self, numbers: Numbers, data: Data, layout: Layout) -> tuple[dict[str, Array], Any]:
        found, cluster, prices, schedule = self._run(numbers, data, (), layout, tidied=True)
        shares = {
            **costs(cluster, prices, schedule.powers),
            "share": aumann_shapley(cluster, prices, schedule.powers, layout),
        }
        return found, (schedule, shares, cluster)
