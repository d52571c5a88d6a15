"""Life-cycle cost: capital at year 0, running costs at each year's end, replacements when due."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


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
    return asset.replacement * (1 - worn)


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


def present_costs(asset: Asset, project: Project) -> Costs:
    rate = project.log_rate
    lives = project.years * asset.wear_per_year
    # The margin keeps rounding from buying a new unit on the project's last day.
    replacements = jnp.maximum(jnp.ceil(lives * (1 - 1e-6)) - 1, 0)
    decay = rate * project.years / jnp.maximum(lives, 1)
    discounted_replacements = (
        replacements * jnp.exp(-decay) * _mean_decay(replacements * decay) / _mean_decay(decay)
    )
    worn = lives - replacements
    salvage = SALVAGE[project.salvage](asset, project, replacements, worn)
    annuity = annuity_factor(project)
    return Costs(
        capital=asset.capex,
        replacement=asset.replacement * discounted_replacements,
        om=asset.om_per_year * annuity,
        fuel=asset.fuel_per_year * annuity,
        salvage=-salvage * jnp.exp(-rate * project.years),
    )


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
