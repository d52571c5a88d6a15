"""An asset's costs year by year, where its use and its prices change over the project."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import greater, lesser, ratio
from .costs import Asset, Costs, Project, count_replacements, mean_decay, salvage_of


class Ledger(NamedTuple):
    """Each cost as [years from 0, *designs]. A replacement is in the year in which it falls."""

    paid: Costs  # in today's prices
    present: Costs


def year_numbers(horizon: int, rank: int, dtype: jnp.dtype, first: int = 1) -> Array:
    """Up to `horizon`, along an axis before the designs'."""
    return jnp.arange(first, horizon + 1, dtype=dtype).reshape(-1, *[1] * rank)


def in_service(install_year: Array | None, years: Array) -> Array:
    """1 from `install_year` on. A year later is a year less, which gives it its slope."""
    if install_year is None:
        return jnp.ones_like(years)
    since = years - greater(install_year, 1)
    return jnp.where(since == 0, 1 + since, (since > 0).astype(since.dtype))


def log_rate(rate: Array | None) -> Array | float:
    return 0.0 if rate is None else jnp.log1p(rate)


def from_year_0(yearly: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(yearly[:1]), yearly])


def ledger(asset: Asset, project: Project, years: Array) -> Ledger:
    """`years` are 1, 2, ..., and any of the asset's yearly amounts may have a value for each.

    Running costs fall at a year's end, so the first is already escalated. A stage is bought as its
    first year begins.
    """
    rate, rise = project.log_rate, log_rate(asset.replacement_escalation_rate)
    serving = in_service(asset.install_year, years) * (years <= project.years)
    wear = asset.wear_per_year * serving
    lives = asset.worn + jnp.cumsum(wear, axis=0)
    replacements = count_replacements(lives[-1])
    bought = jnp.clip(jnp.floor(lives * (1 + 1e-6)), 0, replacements)
    before = from_year_0(bought)[:-1]
    count, period = bought - before, 1 / jnp.where(bought > before, wear, 1)
    first_at = jnp.where(count > 0, years - (lives - before - 1) * period, 0)

    def replaced(decay: Array | float) -> Array:
        mean = jnp.exp(-decay * first_at) * mean_decay(count * decay * period)
        return from_year_0(asset.replacement * (count * mean / mean_decay(decay * period)))

    start = 0.0 if asset.install_year is None else greater(asset.install_year, 1) - 1
    capex = asset.capex * jnp.exp(rise * start) * (start < project.years)
    # The last unit is valued at what was paid for it, or at the price of a new one if that is less.
    last_at = jnp.where(
        replacements > 0, (first_at + (count - 1) * period).max(axis=0), project.years
    )
    price = asset.replacement * jnp.exp(lesser(rise * last_at, rise * project.years))
    mean_wear = ratio(wear.sum(axis=0), serving.sum(axis=0))
    last = asset._replace(capex=capex, replacement=price, wear_per_year=mean_wear)
    held_years = project.years - jnp.where(replacements > 0, last_at, start)
    salvage = salvage_of(last, project, replacements, lives[-1] - replacements, held_years)

    ends = from_year_0(years)
    paid = Costs(
        capital=capex * (ends == start),
        replacement=replaced(-rise),
        om=from_year_0(
            asset.om_per_year * (serving * jnp.exp(log_rate(asset.om_escalation_rate) * years))
        ),
        fuel=from_year_0(
            asset.fuel_per_year * (serving * jnp.exp(log_rate(asset.fuel_escalation_rate) * years))
        ),
        salvage=-salvage * (ends == project.years),
    )
    discount = jnp.exp(-rate * ends)
    present = Costs._make(own * discount for own in paid)._replace(
        capital=paid.capital * jnp.exp(-rate * start), replacement=replaced(rate - rise)
    )
    return Ledger(paid, present)
