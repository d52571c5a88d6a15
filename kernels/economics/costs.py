"""Life-cycle cost: capital at year 0, running costs at each year's end, replacements when due."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import lesser


@dataclass(frozen=True)
class Project:
    years: Array
    discount_rate: Array
    inflation_rate: Array
    salvage: str
    capex: Array | None = None
    om_per_year: Array | None = None
    grant: Array | None = None
    co2_price_per_tonne: Array | None = None
    unmet_price_per_kwh: Array | None = None
    tariff_per_kwh: Array | None = None
    tariff_escalation_rate: Array | None = None
    om_escalation_rate: Array | None = None
    replacement_escalation_rate: Array | None = None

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
    granted_share: Array | None = None  # of `capex`, which a grant paid
    # Only a ledger follows these.
    worn: Array | float = 0.0  # of its life, at the start
    install_year: Array | None = None
    om_escalation_rate: Array | None = None
    fuel_escalation_rate: Array | None = None
    replacement_escalation_rate: Array | None = None


def stacked(assets: Sequence[Asset], dtype: jnp.dtype) -> Asset:
    """All assets along a first axis. One formula over that axis compiles faster than one each."""
    if not assets:
        return Asset(*[jnp.zeros(0, dtype)] * 7)

    def column(name: str) -> Array | None:
        values = [getattr(asset, name) for asset in assets]
        if all(value is None for value in values):
            return None
        absent = 1 if name == "install_year" else 0  # built at once; no escalation
        filled = (jnp.asarray(absent if value is None else value, dtype) for value in values)
        return jnp.stack(jnp.broadcast_arrays(*filled))

    return Asset._make(map(column, Asset._fields))


class Costs(NamedTuple):
    """Present values, which add up to the net present cost. Salvage is negative."""

    capital: Array
    replacement: Array
    om: Array
    fuel: Array
    salvage: Array


def mean_decay(x: Array) -> Array:
    """(1 - exp(-x)) / x. Every discounted sum is written with it, so a zero rate is ordinary."""
    small = jnp.abs(x) < 1e-2
    safe = jnp.where(small, 1, jnp.maximum(x, -40))
    series = 1 - x / 2 * (1 - x / 3 * (1 - x / 4 * (1 - x / 5 * (1 - x / 6))))
    return jnp.where(small, series, -jnp.expm1(-safe) / safe)


def annuity_factor(project: Project) -> Array:
    """Present value of 1 at each year's end: 1 / capital recovery factor."""
    rate = project.log_rate
    return project.years * mean_decay(rate * project.years) / mean_decay(-rate)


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
    recovered = worn * mean_decay(-growth * worn) / mean_decay(-growth)
    return jnp.where(replacements > 0, asset.replacement, asset.capex) * (1 - recovered)


_SALVAGE: dict[str, Callable[[Asset, Project, Array, Array], Array]] = {
    "linear": _linear_salvage,
    "none": _no_salvage,
    "annuity": _annuity_salvage,
}


def salvage_of(
    asset: Asset, project: Project, replacements: Array, worn: Array, held_years: Array
) -> Array:
    """The value at the project's end of the last unit, which was bought `held_years` before.

    Its present value is at most that of the price which the owner paid. Otherwise a unit that never
    runs would earn money, if a grant bought the unit or the real discount rate is negative.
    """
    first_price = asset.capex
    if asset.granted_share is not None:
        first_price *= 1 - asset.granted_share
    paid = jnp.where(replacements > 0, asset.replacement, first_price)
    paid_with_interest = paid * jnp.exp(jnp.minimum(project.log_rate * held_years, 40))
    value = _SALVAGE[project.salvage](asset, project, replacements, worn)
    return lesser(value, paid_with_interest) * (asset.capex >= 0)  # a grant has a negative price


def count_replacements(lives: Array) -> Array:
    # The margin keeps rounding from buying a new unit on the project's last day.
    return jnp.maximum(jnp.ceil(lives * (1 - 1e-6)) - 1, 0)


def _discounted(replacements: Array, lives: Array, project: Project) -> Array:
    """The present value of 1 at each of the first `replacements`."""
    decay = project.log_rate * project.years / jnp.maximum(lives, 1)
    return replacements * jnp.exp(-decay) * mean_decay(replacements * decay) / mean_decay(decay)


def present_costs(asset: Asset, project: Project) -> Costs:
    rate = project.log_rate
    lives = project.years * asset.wear_per_year
    replacements = count_replacements(lives)
    worn = lives - replacements
    held_years = project.years * (1 - replacements / jnp.maximum(lives, 1))
    salvage = salvage_of(asset, project, replacements, worn, held_years)
    annuity = annuity_factor(project)
    return Costs(
        capital=asset.capex,
        replacement=asset.replacement * _discounted(replacements, lives, project),
        om=asset.om_per_year * annuity,
        fuel=asset.fuel_per_year * annuity,
        salvage=-salvage * jnp.exp(-rate * project.years),
    )


@dataclass(frozen=True, kw_only=True)
class Dated:
    """A component's place in time. One with an age is there already, and has been paid for."""

    install_year: Array | None = None
    age_years: Array | None = None
    om_escalation_rate: Array | None = None
    replacement_escalation_rate: Array | None = None

    @property
    def fades(self) -> bool:
        return False

    def worn(self, asset: Asset) -> Array | None:
        """The lives of `asset` that have passed when the project starts. None: it is new."""
        return None if self.age_years is None else self.age_years * asset.wear_per_year

    def dated(self, asset: Asset, project: Project) -> Asset:
        rates: dict[str, Any] = {
            key: getattr(project if getattr(self, key) is None else self, key)
            for key in ("om_escalation_rate", "replacement_escalation_rate")
        }
        asset = asset._replace(install_year=self.install_year, **rates)
        if (worn := self.worn(asset)) is None:
            return asset
        return asset._replace(capex=0 * asset.capex, worn=worn - count_replacements(worn))


@dataclass(frozen=True, kw_only=True)
class RatedUnits(Dated):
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
