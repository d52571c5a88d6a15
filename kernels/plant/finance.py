"""The costs and the returns of a project. `kernels/economics` has the formulas for one asset."""

from dataclasses import dataclass
from functools import cached_property, partial

import jax
import jax.numpy as jnp
from jax import Array

from ..economics.costs import Asset, Costs, Project, annuity_factor, present_costs, stacked
from ..economics.ledger import Ledger, from_year_0, in_service, ledger, log_rate
from ..economics.returns import NO_RATE, difference, internal_rate, payback_years
from ..loop.arithmetic import minimum, ratio
from .flows import ZERO, scaled, total
from .yearly import YearlyResults

# The metrics that are properties of `Finance`, and those that `Finance.against` computes.
FINANCIAL = ("npc", "lcoe", "annual_cost", "capex", "npv", "project_irr", "break_even_tariff",
             "break_even_fixed_tariff")  # fmt: skip
AGAINST_BASELINE = ("saving", "irr", "payback_years", "discounted_payback_years")


@dataclass(frozen=True)
class Finance:
    """The money of a batch of designs. Each figure is computed only when it is asked for."""

    results: YearlyResults

    @property
    def _project(self) -> Project:
        return self.results.project

    @cached_property
    def _assets_before_grant(self) -> dict[str, Asset]:
        year, project, assets = self.results.each_year, self._project, dict[str, Asset]()
        for path, component in self.results.system.components.items():
            for name, asset in component.named_assets(year.totals_of(path)).items():
                assets[name] = component.dated(asset, project)
        if project.capex is not None or project.om_per_year is not None:
            amounts = (ZERO if x is None else x for x in (project.capex, project.om_per_year))
            assets["project"] = self._payment(*amounts)._replace(
                om_escalation_rate=project.om_escalation_rate
            )
        if project.co2_price_per_tonne is not None:
            carbon_cost = project.co2_price_per_tonne / 1000 * year.metric("co2_kg")
            assets["carbon"] = self._payment(ZERO, carbon_cost)
        if project.unmet_price_per_kwh is not None:
            unmet_cost = project.unmet_price_per_kwh * year.metric("unmet_kwh")
            assets["unmet load"] = self._payment(ZERO, unmet_cost)
        return assets

    def _payment(self, at_year_0: Array, per_year: Array) -> Asset:
        """An asset that lasts as long as the project, so it is neither replaced nor salvaged."""
        return Asset(at_year_0, ZERO, 1 / self._project.years, per_year)

    def _is_bought_in_year_0(self, asset: Asset) -> Array:
        first_year = jnp.ones_like(self.results.time_series.step_hours)
        return in_service(asset.install_year, first_year) > 0

    @cached_property
    def capex(self) -> Array:
        """The investment in year 0, before any grant."""
        assets = self._assets_before_grant.values()
        prices = (asset.capex * self._is_bought_in_year_0(asset) for asset in assets)
        return sum(prices, self.results.each_year.zero)

    @cached_property
    def assets(self) -> dict[str, Asset]:
        """All assets, by their names in the table of costs. A grant has a negative price."""
        if self._project.grant is None:
            return self._assets_before_grant
        grant = minimum(self._project.grant, self.capex)  # nobody is paid for building nothing
        share = ratio(grant, self.capex)
        assets = {
            name: asset._replace(granted_share=share * self._is_bought_in_year_0(asset))
            for name, asset in self._assets_before_grant.items()
        }
        return assets | {"grant": self._payment(-grant, ZERO)}

    @cached_property
    def _stacked_assets(self) -> Asset:
        return stacked(list(self.assets.values()), self.results.time_series.load_kw.dtype)

    @cached_property
    def ledger(self) -> Ledger:
        """Each kind of cost as [assets, years from 0, *designs]."""
        of_asset = partial(ledger, project=self._project, years=self.results.year_numbers)
        return jax.vmap(of_asset)(self._stacked_assets)

    @cached_property
    def costs(self) -> Costs:
        """Each kind of cost's present value as [assets, *designs], in the order of `assets`."""
        if not self.results.horizon:
            return jax.vmap(partial(present_costs, project=self._project))(self._stacked_assets)
        return Costs._make(cost.sum(axis=1) for cost in self.ledger.present)

    @cached_property
    def npc(self) -> Array:
        """The net present cost: capital + replacements + O&M + fuel - salvage."""
        return total(cost.sum(axis=0) for cost in self.costs)

    @cached_property
    def annual_cost(self) -> Array:
        """npc x capital recovery factor."""
        return self.npc / annuity_factor(self._project)

    def _present_value(self, yearly: Array) -> Array:
        """The present value of an amount at the end of each year."""
        years = self.results.year_numbers
        discount = self.results.in_project * jnp.exp(-self._project.log_rate * years)
        return (yearly * discount).sum(axis=0)

    @property
    def lcoe(self) -> Array:
        """The levelised cost of energy: npc / served energy, which is discounted as money is."""
        served_kwh = self.results.each_year.served_kwh
        if not self.results.years:
            return ratio(self.annual_cost, served_kwh, jnp.inf)
        return ratio(self.npc, self._present_value(served_kwh), jnp.inf)

    @cached_property
    def _sold_kwh(self) -> Array:
        """The served energy of each year, times the escalation of the tariff up to that year."""
        results = self.results
        escalation = jnp.exp(log_rate(self._project.tariff_escalation_rate) * results.year_numbers)
        return results.each_year.served_kwh * (escalation * results.in_project)

    @property
    def revenue(self) -> Array:
        """The revenue from the tariff in each year from 0."""
        return from_year_0(scaled(self._sold_kwh, self._project.tariff_per_kwh))

    @property
    def npv(self) -> Array:
        """The net present value: the present value of the revenue, less npc."""
        return self._present_value(self.revenue[1:]) - self.npc

    @property
    def break_even_tariff(self) -> Array:
        """The tariff at which npv is 0."""
        return ratio(self.npc, self._present_value(self._sold_kwh), jnp.inf)

    @property
    def break_even_fixed_tariff(self) -> Array:
        """The same for a tariff that is fixed in nominal money, so that inflation erodes it."""
        erosion = jnp.exp(-log_rate(self._project.inflation_rate) * self.results.year_numbers)
        served_kwh = self.results.each_year.served_kwh
        return ratio(self.npc, self._present_value(served_kwh * erosion), jnp.inf)

    @property
    def project_irr(self) -> Array:
        """The internal rate of return of the revenue less the costs."""
        return self._nominal_irr(self.revenue - self._yearly_cost())

    def _yearly_cost(self, discounted: bool = False, with_salvage: bool = True) -> Array:
        """All costs in each year from 0."""
        costs = self.ledger.present if discounted else self.ledger.paid
        kinds = (kind for kind in costs._fields if with_salvage or kind != "salvage")
        return total(getattr(costs, kind).sum(axis=0) for kind in kinds)

    def _nominal_irr(self, cash_flow: Array) -> Array:
        """The internal rate of return. With inflation it is nominal, as the discount rate is."""
        real = internal_rate(cash_flow)
        exists = jnp.isfinite(real) & (real > NO_RATE)
        growth = jnp.where(exists, real, 0) + 1
        return real + jnp.where(exists, growth * self._project.inflation_rate, 0)

    def against(self, baseline: "Finance", name: str) -> Array:
        """One of `AGAINST_BASELINE`. A payback leaves out the salvage value, which is not cash."""
        if name == "saving":
            return baseline.npc - self.npc
        discounted, with_salvage = name == "discounted_payback_years", name == "irr"
        baseline_cost = baseline._yearly_cost(discounted, with_salvage)
        cost = self._yearly_cost(discounted, with_salvage)
        # One baseline may serve all designs, and then has no batch axis.
        missing_axes = (1,) * (cost.ndim - baseline_cost.ndim)
        savings = difference(baseline_cost.reshape(baseline_cost.shape + missing_axes), cost)
        return self._nominal_irr(savings) if name == "irr" else payback_years(savings)
