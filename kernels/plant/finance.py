"""The costs and the returns of a project. `kernels/economics` has the formulas for one asset."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import jax
import jax.numpy as jnp
from jax import Array

from ..economics.accounts import Accounts
from ..economics.costs import Asset, Costs, Project, annuity_factor, present_costs, stacked
from ..economics.ledger import Ledger, from_year_0, in_service, ledger, log_rate, year_numbers
from ..economics.loan import Loan
from ..economics.returns import NO_RATE, difference, internal_rate, payback_years
from ..economics.statements import Statements
from ..economics.tax import Tax
from ..loop.arithmetic import maximum, ratio
from ..loop.types import Batch
from .customers import connection_costs, tariff_mix
from .flows import ZERO, scaled, total
from .yearly import YearlyResults

# The metrics that are properties of `Finance`, and those that `Finance.against` computes.
FINANCIAL = ("npc", "lcoe", "annual_cost", "capex", "npv", "project_irr", "break_even_tariff",
             "break_even_fixed_tariff")  # fmt: skip
AGAINST_BASELINE = ("saving", "irr", "payback_years", "discounted_payback_years")
# The metrics that are properties of `Finance.statements`.
AFTER_FINANCE = ("equity_irr", "equity_npv", "least_dscr", "llcr", "loan_amount", "bankable_tariff")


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
                assets[name] = component.dated(asset, project, name)
        if project.capex is not None or project.om_per_year is not None:
            amounts = (ZERO if x is None else x for x in (project.capex, project.om_per_year))
            assets["project"] = self._payment(*amounts)._replace(
                om_escalation_rate=project.om_escalation_rate
            )
        if any(price.connection_cost is not None for price in self.results.system.class_prices):
            assets["connections"] = self._connections()
        if (upgrade := self.results.system.diesels_off_capex) is not None:
            assets["diesels off"] = self._payment(upgrade, ZERO)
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

    def _connections(self) -> Asset:
        """The connections of a survey's customers."""
        results, series = self.results, self.results.time_series
        assert series.customers is not None
        years = year_numbers(max(results.horizon, 1), results.batch_rank, series.load_kw.dtype)
        costs = connection_costs(series.customers, results.system.class_prices, years)
        return self._payment(costs[0], ZERO)._replace(
            additions=costs if results.horizon else None,
            replacement_escalation_rate=self._project.replacement_escalation_rate,
        )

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
        if not self._project.has_grant:
            return self._assets_before_grant
        grant = self._project.grant_for(self.capex)
        share = ratio(grant, self.capex)
        assets = {
            name: asset._replace(granted_share=share * self._is_bought_in_year_0(asset))
            for name, asset in self._assets_before_grant.items()
        }
        return assets | {"grant": self._payment(-grant, ZERO)}

    @cached_property
    def _stacked_assets(self) -> Asset:
        return stacked(list(self.assets.values()), self.results.time_series.load_kw.dtype)

    def _ledger_of(self, assets: Asset) -> Ledger:
        of_asset = partial(ledger, project=self._project, years=self.results.year_numbers)
        return jax.vmap(of_asset)(assets)

    @cached_property
    def ledger(self) -> Ledger:
        """Each kind of cost as [assets, years from 0, *designs]."""
        return self._ledger_of(self._stacked_assets)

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
    def _of_power(self) -> "Finance":
        """The money without the cost of any other demand, such as that for heat."""
        system = self.results.system
        components = {path: one.in_cost_of_power() for path, one in system.components.items()}
        if all(components[path] is one for path, one in system.components.items()):
            return self
        system = replace(system, components=components)
        return replace(self, results=replace(self.results, system=system))

    @property
    def lcoe(self) -> Array:
        """The levelised cost of energy: npc / served energy, which is discounted as money is."""
        served_kwh = self.results.each_year.served_kwh
        if not self.results.years:
            return ratio(self._of_power.annual_cost, served_kwh, jnp.inf)
        return ratio(self._of_power.npc, self._present_value(served_kwh), jnp.inf)

    def _paid_kwh(self, log_growth: Batch) -> Array:
        """The energy that customers pay for in each year, times the real growth of the tariff."""
        results = self.results
        factor = jnp.exp(log_growth * results.year_numbers) * results.in_project
        if self._project.collection_rate is not None:
            factor *= self._project.collection_rate
        return results.each_year.served_kwh * factor

    @cached_property
    def _tariff_mix(self) -> tuple[Array, Array] | tuple[None, None]:
        """See `tariff_mix`. None if all customers pay the project's tariff."""
        results, prices = self.results, self.results.system.class_prices
        if all(p.tariff_per_kwh is None and p.tariff_factor is None for p in prices):
            return None, None
        assert results.time_series.customers is not None
        totals = results.each_year.totals
        load_share = ratio(totals["load_kw"], totals["demand_kw"])
        return tariff_mix(results.time_series.customers, prices, results.year_numbers, load_share)

    @cached_property
    def _billed_kwh(self) -> Array:
        """`_paid_kwh` at the tariffs' growth."""
        project = self._project
        log_growth = log_rate(project.tariff_escalation_rate)
        if not project.tariff_indexed:
            log_growth -= log_rate(project.inflation_rate)
        return self._paid_kwh(log_growth)

    @cached_property
    def _sold_kwh(self) -> Array:
        """The revenue of each year from a project's tariff of 1, in today's prices."""
        return scaled(self._billed_kwh, self._tariff_mix[0])

    @property
    def _other_revenue(self) -> Array | None:
        """The revenue of each year from the classes whose tariff does not follow the project's."""
        return None if (tariff := self._tariff_mix[1]) is None else self._billed_kwh * tariff

    @property
    def _cost_to_recover(self) -> Array:
        """The part of npc that the project's tariff must pay for."""
        other = self._other_revenue
        return self.npc if other is None else self.npc - self._present_value(other)

    @property
    def revenue(self) -> Array:
        """The revenue from all tariffs in each year from 0."""
        revenue, other = scaled(self._sold_kwh, self._project.tariff_per_kwh), self._other_revenue
        return from_year_0(revenue if other is None else revenue + other)

    @property
    def npv(self) -> Array:
        """The net present value: the present value of the revenue, less npc."""
        return self._present_value(self.revenue[1:]) - self.npc

    @property
    def break_even_tariff(self) -> Array:
        """The tariff at which npv is 0."""
        return ratio(self._cost_to_recover, self._present_value(self._sold_kwh), jnp.inf)

    @property
    def break_even_fixed_tariff(self) -> Array:
        """The same for a tariff that is fixed in nominal money, so that inflation erodes it."""
        paid_kwh = self._paid_kwh(-log_rate(self._project.inflation_rate))
        paid_kwh = scaled(paid_kwh, self._tariff_mix[0])
        return ratio(self._cost_to_recover, self._present_value(paid_kwh), jnp.inf)

    def statements(self, loan: Loan | None, tax: Tax | None) -> Statements:
        """The nominal statements after a loan and tax, at the project's tariff."""
        project, years = self._project, self.results.year_numbers
        assert project.tariff_per_kwh is not None and project.equity_return is not None
        # `Accounts` limits the salvage by all support together, so here no grant limits it.
        assets = stacked(list(self._assets_before_grant.values()), years.dtype)
        prices = jnp.exp(log_rate(project.inflation_rate) * from_year_0(years))
        start_years = jnp.zeros(len(assets.capex), years.dtype)
        if assets.install_year is not None:
            start_years = maximum(assets.install_year, 1) - 1
        accounts = Accounts(
            years=years,
            project_years=project.years,
            sold=self._sold_kwh * prices[1:],
            costs=Costs._make(cost * prices for cost in self._ledger_of(assets).paid),
            start_years=jnp.expand_dims(start_years, range(start_years.ndim, years.ndim)),
            granted_share=ratio(project.grant_for(self.capex), self.capex),
            equity_return=project.equity_return,
            loan=loan,
            tax=tax,
            other_revenue=None if (other := self._other_revenue) is None else other * prices[1:],
        )
        return Statements(accounts, project.tariff_per_kwh)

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
