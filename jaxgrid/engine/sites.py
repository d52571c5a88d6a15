"""Evaluate designs at many sites, each of which replaces some time series of the scenario."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import within
from . import batch, plans
from .designs import Designs, check_count
from .evaluator import Evaluator
from .program import Inputs, Program, round_up
from .site_groups import SiteProgram
from .user_series import checked_series, declared_series


def evaluate_at_sites(
    evaluator: Evaluator,
    designs: Designs,
    metrics: Sequence[str] | None,
    inputs: Mapping[str, ArrayLike],
    sample_years: int | None,
) -> pd.DataFrame:
    """Return the table that `Study.evaluate` describes for `inputs`."""
    series, sites = checked_series(declared_series(evaluator, inputs), inputs)
    program, shared, varied = evaluator.batch(designs, metrics, sample_years=sample_years)
    design_count, set_paths = varied.shape[1], list(designs.keys())
    check_count(design_count * (sites or 1))
    results = _run(evaluator, set_paths, series, program, shared, varied)
    if results.size and np.isnan(results.min()):
        site = int(np.isnan(results).any(axis=(0, 2)).argmax())
        its_series = {path: values[site : site + 1] for path, values in series.items()}
        run_again = partial(_run, evaluator, set_paths, its_series)
        with within("inputs" if sites is None else f"site {site}"):
            evaluator.refuse_nan_in_batch(
                designs, program, shared, varied, results[:, site], run_again
            )
    index: pd.Index = pd.RangeIndex(design_count)
    if isinstance(designs, pd.DataFrame) and program.varied:
        index = designs.index
    if sites is not None:
        labels = index.to_flat_index()
        index = pd.MultiIndex.from_product([range(sites), labels], names=["site", "design"])
    by_metric = results.astype(float).reshape(program.outputs, -1)
    return pd.DataFrame(by_metric.T, index, list(program.metrics), copy=False)


def _run(
    evaluator: Evaluator,
    set_paths: Collection[str],
    series: dict[str, np.ndarray],
    program: Program,
    shared: np.ndarray,
    varied: np.ndarray,
) -> np.ndarray:
    """Compute [metrics, sites, designs] from `varied` as [paths, designs]."""
    inputs = evaluator.inputs_replacing(series, set_paths)
    (sites, steps), designs = next(iter(series.values())).shape, varied.shape[1]
    if not sites * designs:
        return np.empty((program.outputs, sites, designs), varied.dtype)
    group = plans.designs_per_group(designs, inputs)
    grouped = SiteProgram(program, tuple(series), steps, group)

    def write_series(numbers: np.ndarray, out: np.ndarray) -> None:
        rows = slice(numbers[0], numbers[-1] + 1) if designs <= group else numbers  # saves a copy
        for place, values in enumerate(series.values()):
            out[:, place] = values[rows]

    return run_in_groups(grouped, shared, varied[:, None], sites, write_series, inputs)


def run_in_groups(
    grouped: SiteProgram,
    shared: np.ndarray,
    varied: np.ndarray,
    sites: int,
    write_series: Callable[[np.ndarray, np.ndarray], None],
    inputs: Inputs,
) -> np.ndarray:
    """Compute [outputs, sites, designs] on this process's devices, a few sites at a time.

    Args:
        grouped: the program.
        shared: the values that all designs share.
        varied: the designs as [paths, sites, designs], or as [paths, 1, designs] for all sites.
        sites: the number of sites.
        write_series: takes the numbers of some sites, and fills [those sites, series, steps].
        inputs: the study's arrays.
    """
    (paths, given_sites, designs), group = varied.shape, grouped.group
    groups_per_site = round_up(designs, group) // group
    padded = np.concatenate([varied, varied[..., -1:].repeat(-designs % group, axis=2)], axis=2)
    by_group = padded.reshape(paths, given_sites, groups_per_site, group)
    by_group = np.broadcast_to(by_group, (paths, sites, groups_per_site, group))
    row_count = paths + len(grouped.series) * grouped.rows_per_series

    def write_groups(chunk: slice, out: np.ndarray) -> None:
        """Fill [groups, rows, designs], in which the series lie as `series_rows` puts them."""
        groups = np.arange(chunk.start // group, chunk.stop // group)
        site, group_in_site = np.divmod(groups, groups_per_site)
        out[:, :paths] = by_group[:, site, group_in_site].swapaxes(0, 1)
        series = out.reshape(len(out), -1)[:, paths * group :]
        series = series.reshape(len(out), len(grouped.series), -1)  # still a view of `out`
        write_series(site, series[..., : grouped.steps])
        series[..., grouped.steps :] = 0

    def columns(chunk: slice) -> np.ndarray:
        out = np.empty(((chunk.stop - chunk.start) // group, row_count, group), varied.dtype)
        write_groups(chunk, out)
        return out.swapaxes(0, 1).reshape(row_count, -1)

    shape = row_count, sites * groups_per_site * group
    rows = batch.LazyRows(shape, varied.dtype, columns, write_groups)
    outputs = batch.evaluate(grouped, shared, rows, inputs)
    return outputs.reshape(grouped.outputs, sites, -1)[:, :, :designs]
