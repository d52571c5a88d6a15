"""Life-cycle cost: capital at year 0, running costs at each year's end, replacements when due."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .loop.arithmetic import lesser


@dataclass(frozen=True)
class Project:
    years: Array
    discount_rate: Array
    inflation_rate: Array
    salvage: str

    @property
    def log_rate(self) -> Array:
        """ln(1 + real rate), where real rate = (nominal - inflation) / (1 + inflation)."""
        return jnp.log1p(self.discount_rate) - jnp.log1p(self.inflation_rate)


class Asset(NamedTuple):
    """What a component costs. Wear is 1 / life, so that one that is never used has no infinity."""

    capex: Array
    replacement: Array
    wear_per_year: Array
    om_per_year: Array
    fuel_per_year: Array | float = 0.0


class Costs(NamedTuple):
    """Present values, which add up to the net present cost. Salvage is negative."""

    capital: Array
    replacement: Array
    om: Array
    fuel: Array
    salvage: Array


def _mean_decay(x: Array) -> Array:
    """(1 - exp(-x)) / x. Every discounted sum is written with it, so a zero rate is ordinary."""
    small = jnp.abs(x) < 1e-2
    safe = jnp.where(small, 1, jnp.maximum(x, -40))
    series = 1 - x / 2 * (1 - x / 3 * (1 - x / 4 * (1 - x / 5 * (1 - x / 6))))
    return jnp.where(small, series, -jnp.expm1(-safe) / safe)


def annuity_factor(project: Project) -> Array:
    """Present value of 1 at each year's end: 1 / capital recovery factor."""
    rate = project.log_rate
    return project.years * _mean_decay(rate * project.years) / _mean_decay(-rate)


def _linear_salvage(asset: Asset, project: Project, replacements: Array, worn: Array) -> Array:
    """The first unit is worth no more than was paid for it."""
    price = jnp.where(replacements > 0, asset.replacement, lesser(asset.capex, asset.replacement))
    return price * (1 - worn)


def _no_salvage(asset: Asset, project: Project, replacements: Array, worn: Array) -> Array:
    return jnp.zeros_like(worn)


def _annuity_salvage(asset: Asset, project: Project, replacements: Array, worn: Array) -> Array:
    """The capital not yet recovered when each purchase is paid off over its own life.

    That makes the yearly cost price x CRF(rate, life): Song et al. 2019, eq. 16.
    """
    growth = project.log_rate / jnp.maximum(asset.wear_per_year, 1e-9)
    recovered = worn * _mean_decay(-growth * worn) / _mean_decay(-growth)
    return jnp.where(replacements > 0, asset.replacement, asset.capex) * (1 - recovered)


SALVAGE: dict[str, Callable[[Asset, Project, Array, Array], Array]] = {
    "linear": _linear_salvage,
    "none": _no_salvage,
    "annuity": _annuity_salvage,
}


def _replacements(lives: Array) -> Array:
    # The margin keeps rounding from buying a new unit on the project's last day.
    return jnp.maximum(jnp.ceil(lives * (1 - 1e-6)) - 1, 0)


def _discounted(replacements: Array, lives: Array, project: Project) -> Array:
    """The present value of 1 at each of the first `replacements`."""
    decay = project.log_rate * project.years / jnp.maximum(lives, 1)
    return replacements * jnp.exp(-decay) * _mean_decay(replacements * decay) / _mean_decay(decay)


def present_costs(asset: Asset, project: Project) -> Costs:
    rate = project.log_rate
    lives = project.years * asset.wear_per_year
    replacements = _replacements(lives)
    worn = lives - replacements
    salvage = SALVAGE[project.salvage](asset, project, replacements, worn)
    annuity = annuity_factor(project)
    return Costs(
        capital=asset.capex,
        replacement=asset.replacement * _discounted(replacements, lives, project),
        om=asset.om_per_year * annuity,
        fuel=asset.fuel_per_year * annuity,
        salvage=-salvage * jnp.exp(-rate * project.years),
    )


def cash_flow(asset: Asset, project: Project, years: Array) -> tuple[Costs, Array]:
    """For `years` of 0, 1, ...: what is paid in each, and the present value of all up to then."""
    lives, last = project.years * asset.wear_per_year, years == project.years
    bought = jnp.minimum(jnp.floor(years * asset.wear_per_year * (1 + 1e-6)), _replacements(lives))
    salvage = present_costs(asset, project).salvage * last
    paid = Costs(
        capital=asset.capex * (years == 0),
        replacement=asset.replacement * jnp.diff(bought, prepend=0),
        om=asset.om_per_year * (years > 0),
        fuel=asset.fuel_per_year * (years > 0),
        salvage=salvage * jnp.exp(project.log_rate * project.years),
    )
    running = (paid.om + paid.fuel) * annuity_factor(replace(project, years=years))
    return paid, asset.capex + asset.replacement * _discounted(
        bought, lives, project
    ) + running + salvage


@dataclass(frozen=True, kw_only=True)
class RatedUnits:
    """`count` units of `kw` each, priced by rating and ageing by the calendar."""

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
        return Asset(
            capex=self.total_kw * self.capex_per_kw,
            replacement=self.total_kw * self.replacement_per_kw,
            wear_per_year=1 / self.life_years,
            om_per_year=self.total_kw * self.om_per_kw_year,
        )
