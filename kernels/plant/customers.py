"""The classes of a survey's customers over a project's years: their load, bills and connections."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import maximum
from ..loop.lazy import Lazy

_NEGLIGIBLE_SHARE = 1e-5  # of the demand; the shares of all classes add up to 1 within it


class Customers(NamedTuple):
    """The results of a survey, in each year until its users stop changing.

    Every array is flat, with the years outermost. Where each design of a batch has a realisation
    to itself, the batch is a further, last axis. The two series are divided by the year's
    `TimeSeries.year_factors`, and are in the order in which the steps are simulated.
    """

    load_kw: Array | None  # in each step. None: all years and realisations have the same load.
    peak_kw: Array  # the highest minute of each step
    users: Array | None  # of each class that the scenario lists, if it lists any
    shares: Array | None  # of each of those classes in the year's load


class ClassPrices(NamedTuple):
    """The prices of one class. None stands for a key that is left out."""

    tariff_per_kwh: Array | None = None
    tariff_factor: Array | None = None
    connection_cost: Array | None = None
    connection_fee: Array | None = None


def steps_of_year(values: Array, year: Array, steps: int) -> Array | Lazy:
    """One year, counted from 1, of a series of `Customers`. The year may differ by design."""
    by_year = values.reshape(-1, steps, *values.shape[1:])
    index = jnp.minimum(year.astype("i4"), len(by_year)) - 1
    if values.ndim == 1 and not index.ndim:
        return by_year[index]
    if len(by_year) == 1 or not index.ndim:
        first = 0 if len(by_year) == 1 else index * steps
        return Lazy(steps, lambda step: jnp.take(values, first + step, axis=0, mode="clip"))
    width = values[0].size
    columns = jnp.arange(width, dtype="i4").reshape(values.shape[1:])
    flat = values.ravel()
    return Lazy(
        steps, lambda step: jnp.take(flat, (index * steps + step) * width + columns, mode="clip")
    )


def _by_class(values: Array | None, classes: int, years: Array) -> list[Array]:
    """Each class's `users` or `shares` in `years`, which come from `year_numbers`."""
    assert values is not None
    by_year = values.reshape(-1, classes, *values.shape[1:])
    rows = by_year[jnp.minimum(jnp.arange(len(years)), len(by_year) - 1)]
    shape = (len(years), *[1] * (years.ndim - values.ndim), *values.shape[1:])
    return [rows[:, index].reshape(shape) for index in range(classes)]


def connection_costs(customers: Customers, prices: Sequence[ClassPrices], years: Array) -> Array:
    """The cost of the connections that are new in each of `years`, less the customers' fees."""
    costs = jnp.zeros_like(years)
    for price, users in zip(prices, _by_class(customers.users, len(prices), years), strict=True):
        if (cost := price.connection_cost) is not None:
            cost = cost if price.connection_fee is None else maximum(cost - price.connection_fee, 0)
            costs = costs + cost * jnp.diff(users, axis=0, prepend=0)
    return costs


def tariff_mix(
    customers: Customers, prices: Sequence[ClassPrices], years: Array, load_share: Array
) -> tuple[Array, Array]:
    """The mean tariff in each of `years`, as `factor` x the project's tariff + `rest`.

    Each class loses the same share of its yearly energy to unmet load. `load_share` is the
    survey's part of the demand. Any other demand pays the project's tariff.
    """
    plain, factor, rest = jnp.ones_like(years), jnp.zeros_like(years), jnp.zeros_like(years)
    for price, share in zip(prices, _by_class(customers.shares, len(prices), years), strict=True):
        share = share * load_share
        if price.tariff_per_kwh is not None:
            plain, rest = plain - share, rest + share * price.tariff_per_kwh
        elif price.tariff_factor is not None:
            plain, factor = plain - share, factor + share * price.tariff_factor
    return factor + jnp.where(plain > _NEGLIGIBLE_SHARE, plain, 0), rest
