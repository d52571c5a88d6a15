"""An asset's cash flow year by year, for a project in which use or prices change over the years.

Arrays have the years on their first axis and the designs on their last. With equal years, the
present values add up to those of `costs.present_costs`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import maximum, minimum, ratio
from ..loop.types import Batch
from .costs import Asset, Costs, Project, count_replacements, mean_decay, salvage_value


class Ledger(NamedTuple):
    """Each type of cost as [years from 0, *designs]. A replacement counts in the year it falls."""

    paid: Costs
    """The amounts in today's prices, with escalation but without discounting."""
    present: Costs
    """The same amounts, discounted to year 0."""


def year_numbers(horizon: int, rank: int, dtype: jnp.dtype, first: int = 1) -> Array:
    """Return the years `first` to `horizon`, with `rank` more axes of length 1 for the designs."""
    return jnp.arange(first, horizon + 1, dtype=dtype).reshape(-1, *[1] * rank)


def in_service(install_year: Array | None, years: Array) -> Array:
    """Return 1 for the years from `install_year` on, and 0 for those before."""
    if install_year is None:
        return jnp.ones_like(years)
    years_since = years - maximum(install_year, 1)
    # `1 + years_since` is 1 too, but has a derivative: building a year later loses a year of use.
    return jnp.where(years_since == 0, 1 + years_since, (years_since > 0).astype(years_since.dtype))


def log_rate(rate: Array | None) -> Batch:
    """Return ln(1 + rate), or 0 for a rate that is left out."""
    return 0.0 if rate is None else jnp.log1p(rate)


def from_year_0(yearly: Array) -> Array:
    """Put a row of zeros for year 0 in front of an array over the years 1, 2, ..."""
    return jnp.concatenate([jnp.zeros_like(yearly[:1]), yearly])


def ledger(asset: Asset, project: Project, years: Array) -> Ledger:
    """Return an asset's costs in each year of the project.

    A cost C in today's prices that is due at time t, and escalates at the rate e, counts as

        paid = C x (1 + e)^t,    present = paid x (1 + i)^-t,    i = the real discount rate.

    O&M and fuel are due at the end of each year, so the first year's are already escalated, as in
    REopt. The first unit is bought when its first year begins. A replacement is bought at the
    moment when the accumulated wear passes a whole life.

    Args:
        asset: the asset. Its wear, O&M and fuel may each have a value for every year.
        project: the project's life, discount rate and salvage method.
        years: the years 1, 2, ..., from `year_numbers`. Those after the project's end cost nothing.
    """
    log_discount, log_escalation = project.log_rate, log_rate(asset.replacement_escalation_rate)
    serving = jnp.where(years <= project.years, in_service(asset.install_year, years), 0)

    # Find how many replacements fall in each year, and when.
    wear = asset.wear_per_year * serving
    lives = asset.worn + jnp.cumsum(wear, axis=0)
    replacements = count_replacements(lives[-1])
    bought_by_end = jnp.clip(jnp.floor(lives * (1 + 1e-6)), 0, replacements)
    bought_before = from_year_0(bought_by_end)[:-1]
    bought = bought_by_end - bought_before
    life_years = 1 / jnp.where(bought_by_end > bought_before, wear, 1)
    first_purchase = jnp.where(bought > 0, years - (lives - bought_before - 1) * life_years, 0)

    def replacement_costs(decay: Batch) -> Array:
        """Sum price x exp(-decay x t) over each year's purchases, as a geometric series."""
        factor = jnp.exp(-decay * first_purchase) * mean_decay(bought * decay * life_years)
        return from_year_0(asset.replacement * (bought * factor / mean_decay(decay * life_years)))

    def running_costs(per_year: Batch, escalation_rate: Array | None) -> Array:
        return from_year_0(per_year * (serving * jnp.exp(log_rate(escalation_rate) * years)))

    build_time = 0.0 if asset.install_year is None else maximum(asset.install_year, 1) - 1
    escalated_capex = asset.capex * jnp.exp(log_escalation * build_time)
    capex = jnp.where(build_time < project.years, escalated_capex, 0)

    # The last unit is valued at what was paid for it, or at the price of a new one if that is less.
    last_purchase = jnp.where(
        replacements > 0, (first_purchase + (bought - 1) * life_years).max(axis=0), project.years
    )
    last_price = asset.replacement * jnp.exp(
        minimum(log_escalation * last_purchase, log_escalation * project.years)
    )
    mean_wear = ratio(wear.sum(axis=0), serving.sum(axis=0))
    last_unit = asset._replace(capex=capex, replacement=last_price, wear_per_year=mean_wear)
    held_years = project.years - jnp.where(replacements > 0, last_purchase, build_time)
    salvage = salvage_value(last_unit, project, replacements, lives[-1] - replacements, held_years)

    year_ends = from_year_0(years)
    paid = Costs(
        capital=jnp.where(year_ends == build_time, capex, 0),
        replacement=replacement_costs(-log_escalation),
        om=running_costs(asset.om_per_year, asset.om_escalation_rate),
        fuel=running_costs(asset.fuel_per_year, asset.fuel_escalation_rate),
        salvage=jnp.where(year_ends == project.years, -salvage, 0),
    )
    discount_factor = jnp.exp(-log_discount * year_ends)
    # Purchases are discounted from their exact times, and all else from the year's end.
    present = Costs._make(cost * discount_factor for cost in paid)._replace(
        capital=paid.capital * jnp.exp(-log_discount * build_time),
        replacement=replacement_costs(log_discount - log_escalation),
    )
    if asset.additions is None:
        return Ledger(paid, present)
    added = asset.additions * serving * (years > 1) * jnp.exp(log_escalation * (years - 1))
    added = jnp.concatenate([added, jnp.zeros_like(added[:1])])  # at the end of the year before
    return Ledger(
        paid._replace(capital=paid.capital + added),
        present._replace(capital=present.capital + added * discount_factor),
    )
