"""A design over its project: the mean and the worst year, the costs, and the returns."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..economics.costs import Asset, Costs, Project, annuity_factor, present_costs, stacked
from ..economics.ledger import Ledger, from_year_0, in_service, ledger, log_rate, year_numbers
from ..economics.returns import NO_RATE, difference, internal_rate, payback_years
from ..loop.arithmetic import lesser, ratio
from ..loop.timeloop import Layout
from .life import Condition, Lifetime, Years
from .metrics import Year
from .record import Record
from .roles import ZERO, scaled, total
from .sampling import sampled
from .system import System
from .totals import PEAKS, Counted, yearly_totals

WORST_YEAR = "_worst_year"
_OWN = ("npc", "lcoe", "annual_cost", "capex", "npv", "project_irr", "break_even_tariff",
        "break_even_fixed_tariff")  # fmt: skip
AGAINST_BASELINE = ("saving", "irr", "payback_years", "discounted_payback_years")


class Span(NamedTuple):
    """How the years are followed."""

    horizon: int = 0  # the most that there can be. 0: all are alike, and a closed form has them.
    samples: int = 0  # about how many are simulated. 0: all.


class _Lazily(dict[str, Array]):
    def __init__(self, make: Callable[[str], Array]) -> None:
        self._make = make

    def __missing__(self, name: str) -> Array:
        return self.setdefault(name, self._make(name))


@dataclass(frozen=True)
class Outcome:
    """Figures are lazy, so that each asks only for the totals it needs."""

    system: System
    project: Project
    record: Record
    horizon: int
    rank: int  # of the designs' shape
    totals: Mapping[str, Array]  # by year, if there are `years`
    years: Years | None = None
    counted: Counted | None = None

    def metric(self, name: str, more_is_better: bool = False) -> Array:
        if name in _OWN:
            return getattr(self, name)
        if not name.endswith(WORST_YEAR) or not self.years:
            return self.mean_year.metric(name.removesuffix(WORST_YEAR))
        year, counted = self.each_year, self._running
        if self.years.hardest:
            year, counted = self._year(*self.years.hardest), self._running[:1]
        sign, values = -1 if more_is_better else 1, year.metric(name.removesuffix(WORST_YEAR))
        return sign * jnp.where(counted, sign * values, -jnp.inf).max(axis=0)

    @cached_property
    def _numbers(self) -> Array:
        return year_numbers(self.horizon, self.rank, self.record.load_kw.dtype)

    @cached_property
    def _running(self) -> Array:
        return self._numbers <= self.project.years

    def _year(self, totals: Mapping[str, Array], condition: Condition | None) -> Year:
        return Year(self.system, self.record, totals, condition.built if condition else {})

    @cached_property
    def each_year(self) -> Year:
        return self._year(self.totals, self.years and self.years.condition)

    @cached_property
    def mean_year(self) -> Year:
        """Shares are those of the whole life's energy."""
        if not self.years:
            return self.each_year

        def mean(yearly: Array) -> Array:
            return (yearly * self._running).sum(axis=0) / self._running.sum(axis=0)

        def over_life(name: str) -> Array:
            own = self.totals[name]
            if name in PEAKS:
                return (own * self._running).max(axis=0)
            found = mean(own)
            return jnp.where(found < 0, 0, found)  # as an estimate's may be

        built = {path: mean(own) for path, own in self.years.condition.built.items()}
        return Year(self.system, self.record, _Lazily(over_life), built)

    @cached_property
    def _unaided(self) -> dict[str, Asset]:
        year, project, found = self.each_year, self.project, dict[str, Asset]()
        for path, one in self.system.components.items():
            found |= {k: one.dated(own, project) for k, own in one.assets(year.own(path)).items()}
        if project.capex is not None or project.om_per_year is not None:
            amounts = (ZERO if own is None else own for own in (project.capex, project.om_per_year))
            found["project"] = self._payment(*amounts)._replace(
                om_escalation_rate=project.om_escalation_rate
            )
        if project.co2_price_per_tonne is not None:
            found["carbon"] = self._payment(
                ZERO, project.co2_price_per_tonne / 1000 * year.metric("co2_kg")
            )
        if project.unmet_price_per_kwh is not None:
            found["unmet load"] = self._payment(
                ZERO, project.unmet_price_per_kwh * year.metric("unmet_kwh")
            )
        return found

    def _payment(self, at_first: Array, yearly: Array) -> Asset:
        """It lasts just as long as the project, so it is neither replaced nor salvaged."""
        return Asset(at_first, ZERO, 1 / self.project.years, yearly)

    @cached_property
    def capex(self) -> Array:
        """At year 0, and before any grant."""
        each = (asset.capex * self._bought_at_once(asset) for asset in self._unaided.values())
        return sum(each, self.each_year.zero)

    def _bought_at_once(self, asset: Asset) -> Array:
        return in_service(asset.install_year, jnp.ones_like(self.record.step_hours)) > 0

    @cached_property
    def assets(self) -> dict[str, Asset]:
        if self.project.grant is None:
            return self._unaided
        grant = lesser(self.project.grant, self.capex)  # nobody is paid for building nothing
        share = ratio(grant, self.capex)
        aided = {
            name: asset._replace(granted_share=share * self._bought_at_once(asset))
            for name, asset in self._unaided.items()
        }
        return aided | {"grant": self._payment(-grant, ZERO)}

    @cached_property
    def ledger(self) -> Ledger:
        """Each cost as [assets, years from 0, *designs]."""
        each = partial(ledger, project=self.project, years=self._numbers)
        return jax.vmap(each)(self._stacked_assets)

    @cached_property
    def _stacked_assets(self) -> Asset:
        return stacked(list(self.assets.values()), self.record.load_kw.dtype)

    @cached_property
    def costs(self) -> Costs:
        """Present values, each as [assets, *designs], in the order of `assets`."""
        if not self.horizon:
            return jax.vmap(partial(present_costs, project=self.project))(self._stacked_assets)
        return Costs._make(part.sum(axis=1) for part in self.ledger.present)

    @cached_property
    def npc(self) -> Array:
        return total(part.sum(axis=0) for part in self.costs)

    @cached_property
    def annual_cost(self) -> Array:
        return self.npc / annuity_factor(self.project)

    def _present(self, yearly: Array) -> Array:
        discount = self._running * jnp.exp(-self.project.log_rate * self._numbers)
        return (yearly * discount).sum(axis=0)

    @property
    def lcoe(self) -> Array:
        """Energy is discounted as money is."""
        served_kwh = self.each_year.served_kwh
        if not self.years:
            return ratio(self.annual_cost, served_kwh, jnp.inf)
        return ratio(self.npc, self._present(served_kwh), jnp.inf)

    @cached_property
    def _sold_kwh(self) -> Array:
        """In each year, weighed by the tariff's escalation."""
        rise = jnp.exp(log_rate(self.project.tariff_escalation_rate) * self._numbers)
        return self.each_year.served_kwh * (rise * self._running)

    @property
    def revenue(self) -> Array:
        """From year 0."""
        return from_year_0(scaled(self._sold_kwh, self.project.tariff_per_kwh))

    @property
    def npv(self) -> Array:
        return self._present(self.revenue[1:]) - self.npc

    @property
    def break_even_tariff(self) -> Array:
        return ratio(self.npc, self._present(self._sold_kwh), jnp.inf)

    @property
    def break_even_fixed_tariff(self) -> Array:
        """The tariff stays the same in money of the day, so inflation erodes its worth."""
        erosion = jnp.exp(-log_rate(self.project.inflation_rate) * self._numbers)
        return ratio(self.npc, self._present(self.each_year.served_kwh * erosion), jnp.inf)

    @property
    def project_irr(self) -> Array:
        return self.rate_of(self.revenue - self.outlay("paid"))

    def outlay(self, how: str, salvage: bool = True) -> Array:
        """In each year from 0: as it is `paid`, or its `present` value."""
        parts = getattr(self.ledger, how)[: None if salvage else -1]
        return total(part.sum(axis=0) for part in parts)

    def rate_of(self, income: Array) -> Array:
        """With inflation it is nominal, as the discount rate is."""
        real = internal_rate(income)
        known = jnp.isfinite(real) & (real > NO_RATE)
        inflated = jnp.where(known, real, 0) + 1
        return real + jnp.where(known, inflated * self.project.inflation_rate, 0)

    def against(self, baseline: "Outcome", name: str) -> Array:
        """A payback leaves out salvage, which is no cash."""
        if name == "saving":
            return baseline.npc - self.npc
        how, salvage = "present" if name.startswith("discounted") else "paid", name == "irr"
        theirs, ours = baseline.outlay(how, salvage), self.outlay(how, salvage)
        income = difference(theirs.reshape(theirs.shape + (1,) * (ours.ndim - theirs.ndim)), ours)
        return self.rate_of(income) if name == "irr" else payback_years(income)


def simulated(
    system: System,
    project: Project,
    record: Record,
    metrics: Collection[str],
    shape: tuple[int, ...],
    layout: Layout,
    span: Span,
) -> Outcome:
    """Run designs of the given shape, carrying just the totals that `metrics` read."""
    outcome = partial(Outcome, system, project, record, span.horizon, len(shape))
    life = Lifetime(system, project, record, span.horizon, shape)
    read: dict[str, Array] = defaultdict(lambda: jnp.zeros(shape, record.load_kw.dtype))
    rehearsal = outcome(read)
    jax.eval_shape(lambda: ([rehearsal.metric(name) for name in metrics], life.ageing(read)))
    if not life.differs:
        totals, counted = yearly_totals(system, record, list(read), shape, layout)
        return outcome(totals, None, counted)
    if 0 < span.samples < span.horizon:
        years = sampled(life, span.samples, list(read), layout)
    else:
        years = life.every_year(list(read), layout)
    return outcome(years.totals, years)
