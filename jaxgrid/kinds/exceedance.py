"""P50 and P90, as a lender means them: nine futures in ten are at least as good as the P90."""

from collections.abc import Collection
from functools import cache

import jax
import jax.numpy as jnp
import pandas as pd
from jax import Array

from .. import devices
from ..cache import CachedJit, cached_jit
from ..kernels.loop.statistics import Statistic
from .interface import SimulatedDesign

_SUFFIXES = ("_p10", "_p50", "_p90")


@cache
def _compiled(suffixes: tuple[str, ...]) -> CachedJit[Array]:
    def statistics(values: Array) -> Array:
        return jnp.stack([Statistic.named(f"x{suffix}").of(values, True) for suffix in suffixes])

    return cached_jit(statistics, ("quantiles", suffixes))


def quantiles(draws: pd.DataFrame, suffixes: tuple[str, ...] = _SUFFIXES) -> pd.DataFrame:
    """Return a row for each column of `draws`, and a column for each suffix, such as `_p90`."""
    with devices.on_cpu(), jax.enable_x64(True):
        values = jax.device_get(_compiled(suffixes)(jnp.asarray(draws.to_numpy(float))))
    return pd.DataFrame(values.T, draws.columns, suffixes)


def p50_and_p90(view: SimulatedDesign, more_is_better: Collection[str]) -> pd.DataFrame:
    """Return a row for each metric, and the columns P50 and P90.

    Where a search's front has the same statistic, its value is used, so that all outputs agree.

    Args:
        view: the design, with its realisations.
        more_is_better: the metrics whose cautious side is the low one.
    """
    table, on_front = quantiles(view.draws), view.on_front or {}
    rows = {}
    for name, row in table.iterrows():
        suffixes = "_p50", "_p10" if name in more_is_better else "_p90"
        rows[name] = [on_front.get(f"{name}{suffix}", row[suffix]) for suffix in suffixes]
    return pd.DataFrame.from_dict(rows, "index", columns=["P50", "P90"])


def meaning_of_p50_and_p90(futures: int) -> str:
    return (
        f"Of {futures:,} simulated futures, half are at least as good as the P50, and nine in ten "
        "are at least as good as the P90, which is therefore on the low side of an income and on "
        "the high side of a cost or a shortfall."
    )
