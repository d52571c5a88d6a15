"""A program's net present cost, which is never above that of the design that it stands for.

Each size costs its share of what the largest does, which understates any price that isn't in
proportion. Where a life follows use, the cost lies above lines under the true one.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ....kernels.economics.costs import Asset, Project, annuity_factor, present_costs
from ....kernels.economics.ledger import ledger, year_numbers
from ....kernels.plant.battery import Battery
from ....kernels.plant.diesel import Diesel
from ....kernels.plant.hydrogen import Stack
from ....kernels.plant.record import HOURS_PER_YEAR
from ....kernels.plant.roles import Own
from ...milp import Milp, Term, lower_hull, times
from .flows import Flows
from .plant import Plant

_POINTS = 8192
_MOST_STARTS_PER_HOUR = 30  # in steps of a minute


@partial(jax.jit, static_argnums=(2, 3))
def _present(asset: Asset, numbers: dict[str, Any], salvage: str, horizon: int) -> Any:
    project = Project(**numbers, salvage=salvage)
    if not horizon:
        return sum(present_costs(asset, project))
    years = year_numbers(horizon, 1, jnp.dtype("f8"))
    return sum(part.sum(axis=0) for part in ledger(asset, project, years).present)


class Prices:
    """Adds `npc`, `capex` and `co2_kg` to the totals of `flows`, with those of all gensets."""

    def __init__(
        self,
        program: Milp,
        plant: Plant,
        flows: Flows,
        sizes: Mapping[str, np.ndarray],
        horizon: int,
    ) -> None:
        self._program, self._plant, self._horizon = program, plant, horizon
        self._totals, self._one = flows.totals, program.variables((), 1, 1)
        self._sizes = defaultdict(lambda: self._one, sizes)
        self.annuity = float(annuity_factor(plant.project))
        for path, part in plant.parts.items():
            self._equipment(path, part)
            if isinstance(part, Diesel):
                self._running(path, part)
        if line := plant.parts.get("utility"):
            self._bill(line, flows.output["utility"])
        self._project(plant.project)

    def _worth(self, asset: Asset) -> np.ndarray:
        """At each of `_POINTS` rates of wear. All calls have one shape, so as to compile once."""
        whole = [
            np.broadcast_to(0.0 if own is None else own, _POINTS).astype(float) for own in asset
        ]
        project = self._plant.project
        numbers = {
            key: getattr(project, key) for key in ("years", "discount_rate", "inflation_rate")
        }
        asset = Asset._make(whole)._replace(install_year=None)
        return np.asarray(_present(asset, numbers, project.salvage, self._horizon))

    def _yearly(self, amounts: list[Term], rate: Any) -> None:
        """With the yearly rise in their price."""
        factor = self._worth(Asset(0, 0, 1, 1, om_escalation_rate=rate))[0]  # type: ignore[arg-type]
        self._totals["npc"] += times(factor, amounts)

    def _equipment(self, path: str, part: Any) -> None:
        def unused(own: Any) -> dict[str, Asset]:
            nothing: dict[str, Any] = defaultdict(np.float64)
            return own.assets(Own(path, nothing, self._plant.record.step_hours))

        assets = [(path, name, own) for name, own in unused(part).items()]
        if path == "pumped_storage":
            assets[0] = "pump", "", unused(replace(part, turbine_kw=0))[path]
            assets.append(("turbine", "", unused(replace(part, pump_kw=0))[path]))
        for size, name, asset in assets:
            dated = part.dated(asset, self._plant.project)
            self._totals["capex"].append((float(dated.capex), self._sizes[size]))
            if name == path and (use := _use(part)):
                self._wearing(path, part, asset, *use)
            else:
                self._totals["npc"].append((self._worth(dated)[0], self._sizes[size]))

    def _wearing(
        self, path: str, part: Any, asset: Asset, lives_per_kwh: float, most: float
    ) -> None:
        least = float(asset.wear_per_year)
        rates: Any = least + max(most - least, 1e-9) * np.linspace(0, 1, _POINTS) ** 3
        costs = self._worth(part.dated(asset._replace(wear_per_year=rates), self._plant.project))
        # Between two points it may step up at any place.
        costs = np.minimum(
            costs, np.minimum(np.append(costs[0], costs[:-1]), np.append(costs[1:], costs[-1]))
        )
        lines, size, scale = (
            np.array(lower_hull(rates, costs)),
            self._sizes[path],
            np.abs(costs).max() + 1,
        )
        wear, cost = self._program.variables((2,), [0, -np.inf], [rates[-1], np.inf])
        if lives_per_kwh:
            used = times(-1, self._totals[f"{path}.kwh"])
            self._program.require("wear", (), [(1 / lives_per_kwh, wear), *used], 0)
        self._program.require("wear", (), [(1, wear), (-least, size)], 0)
        each = np.ones(len(lines), int)
        terms = [
            (1, cost * each),
            (-lines[:, 0] / scale, size * each),
            (-lines[:, 1] / scale, wear * each),
        ]
        self._program.require("wear", each.shape, terms, 0)
        self._totals["npc"].append((scale, cost))

    def _running(self, path: str, genset: Any) -> None:
        kwh, litres = self._totals[f"{path}.kwh"], self._totals[f"{path}.litres"]
        upkeep_rate = genset.dated(Asset(0, 0, 0, 0), self._plant.project).om_escalation_rate  # type: ignore[arg-type]
        self._yearly(times(genset.om_per_kw_hour, kwh), upkeep_rate)
        self._yearly(times(genset.fuel_price, litres), genset.fuel_escalation_rate)
        self._totals["fuel_litres"] += litres
        self._totals["diesel_kwh"] += kwh
        self._totals["co2_kg"] += times(genset.co2_kg_per_litre, litres)

    def _bill(self, line: Any, bought: np.ndarray) -> None:
        totals, rise = self._totals, line.price_escalation_rate
        totals["co2_kg"] += times(line.co2_kg_per_kwh, totals["utility.kwh"])
        self._yearly(totals["utility.paid"], rise)
        if line.tariff.net_metering:
            # As if every export earned the better price, at the faster rise.
            faster = max(rise or 0, line.export_escalation_rate or 0)
            self._yearly(times(-1, totals["utility.earned"] + totals["utility.netted"]), faster)
        else:
            self._yearly(times(-1, totals["utility.earned"]), line.export_escalation_rate)
        for way, kw in (("import", line.import_kw), ("export", line.export_kw)):
            share = kw / max(line.import_kw, line.export_kw, 1e-9)
            terms = [(1, self._sizes["utility"]), (-share, self._sizes[way])]
            self._program.require("sizes", (), terms, 0)
        if (billing := self._plant.record.plans.get("utility")) is not None:
            ends = np.flatnonzero(billing.weight + 1 - billing.lasting)
            peaks = self._program.variables(ends.shape, 0, np.inf)
            months = np.searchsorted(ends, np.arange(len(bought))) % len(ends)
            self._program.require("peaks", bought.shape, [(1, peaks[months]), (-1, bought)], 0)
            rates = billing.weight[ends] * line.demand_charge_per_kw_month
            if billing.month is not None:
                rates *= np.take(line.tariff.rates, billing.month[ends].astype(int))
            self._yearly([(rates, peaks)], rise)

    def _project(self, project: Any) -> None:
        totals = self._totals
        totals["capex"].append((project.capex or 0, self._one))
        totals["npc"].append((project.capex or 0, self._one))
        self._yearly([(project.om_per_year or 0, self._one)], project.om_escalation_rate)
        self._yearly(times((project.co2_price_per_tonne or 0) / 1000, totals["co2_kg"]), None)
        self._yearly(times(project.unmet_price_per_kwh or 0, totals["unmet_kwh"]), None)
        if project.grant:
            grant = self._program.variables((), 0, project.grant)
            self._program.require("grant", (), [(-1, grant), *totals["capex"]], 0)
            totals["npc"].append((-1, grant))


def _use(part: Any) -> tuple[float, float] | None:
    """The least share of its life that a kWh takes, and the most lives that a year can."""
    if isinstance(part, Battery) and part.life_cycles and part.total_kwh:
        per_kwh = 1 / (2 * part.total_kwh * part.life_cycles)
        most_kw = part.total_kwh * max(part.charge_kw_per_kwh, part.discharge_kw_per_kwh)
        return float(per_kwh), float(per_kwh * most_kw * HOURS_PER_YEAR)
    if isinstance(part, Diesel | Stack) and (kw := part.count * part.kw):  # type: ignore[operator]
        # Starts have no rows, but an earlier replacement is cheaper where prices rise fast.
        hours, starts = (
            getattr(part, key, None) or np.inf for key in ("life_hours", "life_starts")
        )
        if (shortest_hours := min(hours, starts / _MOST_STARTS_PER_HOUR)) < np.inf:
            return float(1 / (kw * hours)), float(HOURS_PER_YEAR / shortest_hours)
    return None
