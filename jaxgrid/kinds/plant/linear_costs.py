"""The net present cost in a linear program. It is never above the cost of a real design.

Each size costs its share of what the largest size costs, which understates any price that is not
in proportion. Where a life depends on use, the cost is bounded by lines under the true cost.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...cache import CachedJit, cached_jit
from ...kernels.economics.costs import Asset, Project, annuity_factor, present_costs
from ...kernels.economics.ledger import ledger, year_numbers
from ..milp import Term, lower_hull, scaled
from .linear_dispatch import DispatchRows, Variables

_WEAR_POINTS = 8192  # the rates of wear at which the true cost is computed
Rate = Array | float | None  # of escalation, as a fraction a year


class WearByUse(NamedTuple):
    """The wear of an asset whose life depends on its use. Wear is counted in lives."""

    lives_per_kwh: float  # the least that a kWh of "PATH.kwh" takes
    max_lives_per_year: float


def _present_cost(
    salvage: str, horizon_years: int, asset: Asset, project_numbers: dict[str, Any]
) -> Array:
    project = Project(**project_numbers, salvage=salvage)
    if not horizon_years:
        return jnp.asarray(sum(present_costs(asset, project)))
    years = year_numbers(horizon_years, 1, jnp.dtype("f8"))
    return jnp.asarray(sum(part.sum(axis=0) for part in ledger(asset, project, years).present))


@lru_cache(maxsize=16)
def _compiled_present_cost(salvage: str, horizon_years: int) -> CachedJit[Array]:
    identity = "present cost", salvage, horizon_years
    return cached_jit(partial(_present_cost, salvage, horizon_years), identity)


class CostRows:
    """The costs of a plant, while they are added to `totals` as "npc" and "capex".

    The total "other_demands" is the present cost that `lcoe` leaves out.
    """

    def __init__(self, dispatch: DispatchRows, project: Project, horizon_years: int) -> None:
        self.dispatch, self.program, self.totals = dispatch, dispatch.program, dispatch.totals
        self.project, self._horizon_years = project, horizon_years
        self.annuity_factor = float(annuity_factor(project))
        self._one = self.program.variables((), 1, 1)

    def size(self, name: str) -> Variables:
        """The variable for a size's share of the largest. It is fixed at 1 if the size is."""
        return self.dispatch.sizes.get(name, self._one)

    def _present_costs(self, asset: Asset) -> np.ndarray:
        """The asset's present cost, as an array of one fixed shape so that it compiles once."""
        columns = (0.0 if value is None else value for value in asset)
        arrays = [np.broadcast_to(column, _WEAR_POINTS).astype(float) for column in columns]
        keys = ("years", "discount_rate", "inflation_rate")
        numbers = {key: getattr(self.project, key) for key in keys}
        asset = Asset._make(arrays)._replace(install_year=None)
        present_cost = _compiled_present_cost(self.project.salvage, self._horizon_years)
        return np.asarray(present_cost(asset, numbers))

    def add_yearly(
        self, amounts: list[Term], escalation_rate: Rate = None, total: str = "npc"
    ) -> None:
        """Add a cost that is paid at the end of every year to the present value `total`."""
        one_a_year = Asset._make([0, 0, 1, 1, *Asset._field_defaults.values()])
        rate: Any = escalation_rate
        factor = self._present_costs(one_a_year._replace(om_escalation_rate=rate))[0]
        self.totals[total] += scaled(factor, amounts)

    def add_asset(self, size: str, asset: Asset) -> None:
        """Add an asset that ages by the calendar, as it is at the largest size."""
        self.totals["capex"].append((float(asset.capex), self.size(size)))
        self.totals["npc"].append((self._present_costs(asset)[0], self.size(size)))

    def add_wearing_asset(
        self, path: str, asset: Asset, dated: Callable[[Asset], Asset], wear: WearByUse
    ) -> None:
        """Add an asset whose life depends on its use, by the convex hull under its true cost.

        `dated` applies the component's age and escalation rates to an asset.
        """
        program, size = self.program, self.size(path)
        self.totals["capex"].append((float(dated(asset).capex), size))
        idle_rate = float(asset.wear_per_year)
        spread = max(wear.max_lives_per_year - idle_rate, 1e-9)
        rates: Any = idle_rate + spread * np.linspace(0, 1, _WEAR_POINTS) ** 3
        costs = self._present_costs(dated(asset._replace(wear_per_year=rates)))
        # The cost may jump anywhere between two points, so each takes its neighbours' least.
        before, after = np.append(costs[0], costs[:-1]), np.append(costs[1:], costs[-1])
        costs = np.minimum(costs, np.minimum(before, after))
        intercepts, slopes = np.array(lower_hull(rates, costs)).T
        scale = np.abs(costs).max() + 1

        rate, cost = program.variables((2,), [0, -np.inf], [rates[-1], np.inf])
        if wear.lives_per_kwh:
            used_kwh = scaled(-1, self.totals[f"{path}.kwh"])
            program.require("wear", (), [(1 / wear.lives_per_kwh, rate), *used_kwh], 0)
        program.require("wear", (), [(1, rate), (-idle_rate, size)], 0)
        shape = slopes.shape
        above_each_line: list[Term] = [
            (1, np.broadcast_to(cost, shape)),
            (-intercepts / scale, np.broadcast_to(size, shape)),
            (-slopes / scale, np.broadcast_to(rate, shape)),
        ]
        program.require("wear", shape, above_each_line, 0)
        self.totals["npc"].append((scale, cost))

    def add_project(self) -> None:
        """Add the costs and the grant of `[project]`, once every component is added."""
        project, totals = self.project, self.totals
        totals["capex"].append((project.capex or 0, self._one))
        totals["npc"].append((project.capex or 0, self._one))
        self.add_yearly([(project.om_per_year or 0, self._one)], project.om_escalation_rate)
        self.add_yearly(scaled((project.co2_price_per_tonne or 0) / 1000, totals["co2_kg"]))
        self.add_yearly(scaled(project.unmet_price_per_kwh or 0, totals["unmet_kwh"]))
        if project.has_grant:
            grant = self.program.variables((), 0, np.inf)
            self.program.require("grant", (), [(-1, grant), *totals["capex"]], 0)
            by_share = scaled(float(project.grant_share or 0), totals["capex"])
            self.program.require("grant", (), [(-1, grant), *by_share], -float(project.fixed_grant))
            totals["npc"].append((-1, grant))
