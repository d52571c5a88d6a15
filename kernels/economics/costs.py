"""The life-cycle cost of an asset whose use and prices are the same in every year.

Capital is paid at year 0, O&M and fuel at the end of each year, and a replacement at the moment
when a life is used up. All money is in today's prices, and is discounted at the real rate. These
are the conventions of HOMER's manual, whose worked example the tests reproduce.

In the equations, N is the project's life in years, i the real discount rate, and L the asset's
life in years. `ledger.py` has the same costs for years that differ.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import minimum
from ..loop.types import Batch


@dataclass(frozen=True)
class Project:
    """The numbers of the scenario table `[project]`. None stands for a key that is left out.

    Rates are fractions a year. `discount_rate` is nominal, and escalation is on top of inflation.
    `salvage` is "linear", "none" or "annuity".
    """

    years: Array
    discount_rate: Array
    inflation_rate: Array
    salvage: str
    capex: Array | None = None
    om_per_year: Array | None = None
    grant: Array | None = None
    grant_share: Array | None = None
    grant_per_connection: Array | None = None
    connections: Array | None = None
    co2_price_per_tonne: Array | None = None
    unmet_price_per_kwh: Array | None = None
    tariff_per_kwh: Array | None = None
    tariff_escalation_rate: Array | None = None
    tariff_indexed: bool = True
    collection_rate: Array | None = None
    equity_return: Array | None = None
    om_escalation_rate: Array | None = None
    replacement_escalation_rate: Array | None = None

    @property
    def log_rate(self) -> Array:
        """ln(1 + i), with the real discount rate i = (nominal - inflation) / (1 + inflation)."""
        return jnp.log1p(self.discount_rate) - jnp.log1p(self.inflation_rate)

    @property
    def has_grant(self) -> bool:
        return any(x is not None for x in (self.grant, self.grant_share, self.grant_per_connection))

    @property
    def fixed_grant(self) -> Batch:
        """The sum of the grants that do not depend on the investment."""
        amount: Batch = 0.0 if self.grant is None else self.grant
        if self.grant_per_connection is None or self.connections is None:
            return amount
        return amount + self.grant_per_connection * self.connections

    def grant_for(self, capex: Array) -> Array:
        """All grants for an investment in year 0. Nobody is paid for building nothing."""
        if self.grant_share is None:
            return minimum(self.fixed_grant, capex)
        return minimum(self.fixed_grant + self.grant_share * capex, capex)


class Asset(NamedTuple):
    """The prices and the wear of one piece of equipment, in the scenario's currency."""

    capex: Array
    """The price of the first unit."""
    replacement: Array
    """The price of each later unit."""
    wear_per_year: Array
    """The share of a life that a year uses up, 1 / L. Unlike L, it is finite for an idle unit."""
    om_per_year: Array
    """The yearly cost of operation and maintenance (O&M)."""
    fuel_per_year: Batch = 0.0
    """The yearly cost of fuel, or of other energy that is bought."""
    granted_share: Array | None = None
    """The share of `capex` that a grant paid."""

    # `ledger` uses the following fields, and `present_costs` ignores them.
    worn: Batch = 0.0
    """The share of its life that an existing unit has used up when the project starts."""
    install_year: Array | None = None
    """The first year in service, counted from 1."""
    om_escalation_rate: Array | None = None
    fuel_escalation_rate: Array | None = None
    replacement_escalation_rate: Array | None = None
    additions: Array | None = None
    """The price of what is added as each year after the first begins. It is never replaced."""


def stacked(assets: Sequence[Asset], dtype: jnp.dtype) -> Asset:
    """Stack assets along a new first axis, as one formula for all compiles faster than one each."""
    if not assets:
        return Asset(*[jnp.zeros(0, dtype)] * 7)

    def stack_field(name: str) -> Array | None:
        values = [getattr(asset, name) for asset in assets]
        if all(value is None for value in values):
            return None
        default = 1 if name == "install_year" else 0  # built at once; no escalation or grant
        filled = (jnp.asarray(default if value is None else value, dtype) for value in values)
        return jnp.stack(jnp.broadcast_arrays(*filled))

    return Asset._make(map(stack_field, Asset._fields))


class Costs(NamedTuple):
    """Costs by type. As present values they add up to the net present cost. Salvage is negative."""

    capital: Array
    replacement: Array
    om: Array
    fuel: Array
    salvage: Array


def mean_decay(x: Array) -> Array:
    """Return (1 - exp(-x)) / x, which is the mean of exp(-t) from t = 0 to x.

    Every discounted sum is written with this function. Its value and gradient are accurate near
    x = 0, so a discount rate of zero needs no special case.
    """
    near_zero = jnp.abs(x) < 1e-2
    safe_x = jnp.where(near_zero, 1, jnp.maximum(x, -40))
    taylor_series = 1 - x / 2 * (1 - x / 3 * (1 - x / 4 * (1 - x / 5 * (1 - x / 6))))
    return jnp.where(near_zero, taylor_series, -jnp.expm1(-safe_x) / safe_x)


def annuity_factor(project: Project) -> Array:
    """Return the present value of paying 1 at the end of each year of the project.

        annuity factor = (1 - (1 + i)^-N) / i

    Its inverse is the capital recovery factor, CRF(i, N).
    """
    log_rate = project.log_rate
    return project.years * mean_decay(log_rate * project.years) / mean_decay(-log_rate)


def _linear_salvage(asset: Asset, project: Project, replacements: Array, worn: Array) -> Array:
    """Value the last unit at replacement price x (1 - worn).

    A unit that was never replaced is valued at the lower of the replacement price and its capex.
    """
    price = jnp.where(replacements > 0, asset.replacement, minimum(asset.capex, asset.replacement))
    return price * (1 - worn)


def _no_salvage(asset: Asset, project: Project, replacements: Array, worn: Array) -> Array:
    return jnp.zeros_like(worn)


def _annuity_salvage(asset: Asset, project: Project, replacements: Array, worn: Array) -> Array:
    """Value the last unit at the debt that remains if each unit is paid off over its life.

        salvage = price x (1 - ((1 + i)^(worn x L) - 1) / ((1 + i)^L - 1))

    The yearly cost is then price x CRF(i, L), as in Song et al. 2019, eq. 16.
    """
    log_growth = project.log_rate / jnp.maximum(asset.wear_per_year, 1e-9)
    paid_off = worn * mean_decay(-log_growth * worn) / mean_decay(-log_growth)
    return jnp.where(replacements > 0, asset.replacement, asset.capex) * (1 - paid_off)


_SALVAGE_METHODS: dict[str, Callable[[Asset, Project, Array, Array], Array]] = {
    "linear": _linear_salvage,
    "none": _no_salvage,
    "annuity": _annuity_salvage,
}


def salvage_value(
    asset: Asset, project: Project, replacements: Array, worn: Array, held_years: Array
) -> Array:
    """Return the value of the last unit at the project's end, before discounting.

        salvage = min(value by project.salvage, price that the owner paid x (1 + i)^held_years)

    Without that cap, a unit that never runs would earn money if a grant bought it, or if the real
    discount rate is negative.

    Args:
        asset: the asset's prices and wear.
        project: the discount rate and the salvage method.
        replacements: the number of replacements during the project.
        worn: the share of its life that the last unit has used up at the end.
        held_years: the time from the purchase of the last unit to the end, in years.
    """
    first_price = asset.capex
    if asset.granted_share is not None:
        first_price *= 1 - asset.granted_share
    paid = jnp.where(replacements > 0, asset.replacement, first_price)
    paid_with_interest = paid * jnp.exp(jnp.minimum(project.log_rate * held_years, 40))
    value = _SALVAGE_METHODS[project.salvage](asset, project, replacements, worn)
    # A grant is an asset with a negative price, and has no salvage. At a price of 0 both amounts
    # are 0, and the derivative must be that of `value`, which is the smaller just above.
    return jnp.where(asset.capex >= 0, minimum(paid_with_interest, value), 0)


def count_replacements(lives: Array) -> Array:
    """Return ceil(lives) - 1: the replacements needed to use up so many lives, N / L."""
    # The margin keeps rounding from buying a new unit on the project's last day.
    return jnp.maximum(jnp.ceil(lives * (1 - 1e-6)) - 1, 0)


def _replacement_factor(replacements: Array, lives: Array, project: Project) -> Array:
    """Return the sum of (1 + i)^(-k L) for k = 1 to `replacements`, as a geometric series."""
    decay = project.log_rate * project.years / jnp.maximum(lives, 1)
    return replacements * jnp.exp(-decay) * mean_decay(replacements * decay) / mean_decay(decay)


def present_costs(asset: Asset, project: Project) -> Costs:
    """Return the present values of an asset's costs over the project.

        net present cost = capex
                         + replacement x sum of (1 + i)^(-k L), for k = 1 to ceil(N / L) - 1
                         + (O&M + fuel) x annuity factor
                         - salvage x (1 + i)^-N

    Args:
        asset: the asset's prices, yearly costs and wear.
        project: the project's life, discount rate and salvage method.
    """
    log_rate = project.log_rate
    lives = project.years * asset.wear_per_year
    replacements = count_replacements(lives)
    worn = lives - replacements
    held_years = project.years * (1 - replacements / jnp.maximum(lives, 1))
    salvage = salvage_value(asset, project, replacements, worn, held_years)
    annuity = annuity_factor(project)
    return Costs(
        capital=asset.capex,
        replacement=asset.replacement * _replacement_factor(replacements, lives, project),
        om=asset.om_per_year * annuity,
        fuel=asset.fuel_per_year * annuity,
        salvage=-salvage * jnp.exp(-log_rate * project.years),
    )


@dataclass(frozen=True, kw_only=True)
class DatedComponent:
    """The base of a component that can be built in a later year, or can exist already.

    A component with `age_years` exists when the project starts, and has no capital cost. An
    escalation rate that is None follows the project's.
    """

    install_year: Array | None = None
    age_years: Array | None = None
    om_escalation_rate: Array | None = None
    replacement_escalation_rate: Array | None = None

    @property
    def fades(self) -> bool:
        """Whether the component's capacity falls with age."""
        return False

    def worn(self, asset: Asset) -> Array | None:
        """Return the lives of `asset` that are used up at the start, or None if it is new."""
        return None if self.age_years is None else self.age_years * asset.wear_per_year

    def dated(self, asset: Asset, project: Project, name: str = "") -> Asset:
        """Return `asset` with this component's year of installation, age and escalation rates.

        By the asset's `name` in the table of costs, a component may give one part another age.
        """
        om_rate, replacement_rate = self.om_escalation_rate, self.replacement_escalation_rate
        asset = asset._replace(
            install_year=self.install_year,
            om_escalation_rate=project.om_escalation_rate if om_rate is None else om_rate,
            replacement_escalation_rate=(
                project.replacement_escalation_rate
                if replacement_rate is None
                else replacement_rate
            ),
        )
        if (worn := self.worn(asset)) is None:
            return asset
        return asset._replace(capex=0 * asset.capex, worn=worn - count_replacements(worn))


@dataclass(frozen=True, kw_only=True)
class RatedUnits(DatedComponent):
    """The base of a component with `count` units of `kw` each, priced per kW, with a fixed life."""

    count: Array
    kw: Array
    capex_per_kw: Array
    replacement_per_kw: Array
    om_per_kw_year: Array
    life_years: Array

    @property
    def total_kw(self) -> Array:
        return self.count * self.kw

    def asset(self) -> Asset:
        """Return all the units as one asset."""
        return Asset(
            capex=self.total_kw * self.capex_per_kw,
            replacement=self.total_kw * self.replacement_per_kw,
            wear_per_year=1 / self.life_years,
            om_per_year=self.total_kw * self.om_per_kw_year,
        )
