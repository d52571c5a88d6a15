"""The classes of a survey's customers over a project's years: their load, bills and connections."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import maximum
from ..loop.lazy import Lazy


class Customers(NamedTuple):
    """The results of a survey, in each year until its users stop changing.

    Every array is flat, with the years outermost. Where each design of a batch has a realisation
    to itself, the batch is a further, last axis. The two series are divided by the year's
    `TimeSeries.year_factors`, and are in the order in which the steps are simulated.
    """

    load_kw: Array | None  # in each step. None: all years and realisations have the same load.
    peak_kw: Array  # the highest minute of each step
    users: Array  # of each class that the scenario lists
    kwh: Array  # the yearly energy of each of those classes, before any factor on the whole load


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


def by_class(values: Array, classes: int, years: Array) -> list[Array]:
    """Each class's `users` or `kwh` in `years`, which come from `year_numbers`."""
    by_year = values.reshape(-1, classes, *values.shape[1:])
    rows = by_year[jnp.minimum(jnp.arange(len(years)), len(by_year) - 1)]
    shape = (len(years), *[1] * (years.ndim - values.ndim), *values.shape[1:])
    return [rows[:, index].reshape(shape) for index in range(classes)]


def connection_costs(customers: Customers, prices: Sequence[ClassPrices], years: Array) -> Array:
    """The cost of the connections that are new in each of `years`, less the customers' fees."""
    costs = jnp.zeros_like(years)
    for price, users in zip(prices, by_class(customers.users, len(prices), years), strict=True):
        if (cost := price.connection_cost) is not None:
            cost = cost if price.connection_fee is None else maximum(cost - price.connection_fee, 0)
            costs = costs + cost * jnp.diff(users, axis=0, prepend=0)
    return costs
