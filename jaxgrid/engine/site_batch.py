"""Simulate other designs at each of many sites, in one batch with one compiled program."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import jax
import numpy as np
from jax import Array

from .. import devices
from ..kernels.loop.timeloop import Layout
from . import plans
from .collectives import Message
from .hosts import Hosts
from .program import Inputs, Program
from .site_arrays import Site
from .site_groups import SiteProgram
from .sites import run_in_groups

_VALUES = "values"
_SITES_PER_CORE, _DESIGNS_PER_GPU = 64, 2**19


@dataclass(frozen=True)
class LoadedSiteProgram(SiteProgram):
    """A `SiteProgram` whose one series holds all the arrays in which the sites differ."""

    differing: tuple[int, ...] = ()  # the places of those among the leaves of (shared, inputs)

    def at_site(
        self, shared: Array, varied: Array, series: dict[str, Array], inputs: Inputs, layout: Layout
    ) -> Array:
        leaves, tree = jax.tree.flatten((shared, inputs))
        start = 0
        for place in self.differing:
            values = series[_VALUES][start : start + leaves[place].size]
            leaves[place] = values.reshape(leaves[place].shape).astype(leaves[place].dtype)
            start += values.size
        shared, inputs = jax.tree.unflatten(tree, leaves)
        return self.program(shared, varied, inputs, layout)


class SiteBatch:
    """Sites of one structure, from one `SitePool`.

    Args:
        sites: the sites.
        hosts: the other processes, if there are any.
        address: tells those processes which sites these are.

    Attributes:
        variables: the paths that are a range at any of the sites.
    """

    def __init__(
        self, sites: Sequence[Site], hosts: Hosts | None = None, address: Message | None = None
    ) -> None:
        self.sites, self.structure = sites, sites[0].structure
        self._hosts, self._address = hosts, address or {}
        structure = self.structure
        numbers = np.array([site.numbers for site in sites])
        by_path = dict(zip(structure.paths, numbers.T, strict=True))
        self.variables = tuple(path for path, column in by_path.items() if np.isnan(column).any())
        # As in `Evaluator.program`, a feature that is off at all sites is not compiled.
        drawn, neutral = {number.path for number in structure.uncertain}, structure.model.off_values
        self._shared_paths = tuple(
            path
            for path, column in by_path.items()
            if path not in self.variables and (path in drawn or (column != neutral.get(path)).any())
        )
        columns = list(map(structure.paths.index, self._shared_paths))
        self._shared = numbers[:, columns].astype(structure.dtype)
        self._arrays: dict[bool, tuple[Inputs, tuple[int, ...], list[list[np.ndarray]]]] = {}

    def _sorted_arrays(self, fresh: bool) -> tuple[Inputs, tuple[int, ...], list[list[np.ndarray]]]:
        """Return the first site's inputs, the places of the arrays that differ, and each site's."""
        if fresh not in self._arrays:
            inputs = [
                site.inputs._replace(draws=site.fresh_draws) if fresh else site.inputs
                for site in self.sites
            ]
            leaves = [jax.tree.leaves(pair) for pair in zip(self._shared, inputs, strict=True)]
            differing = tuple(
                place
                for place, first in enumerate(leaves[0])
                if place == 0 or any(others[place] is not first for others in leaves)
            )
            by_site = [[arrays[place].ravel() for place in differing] for arrays in leaves]
            self._arrays[fresh] = jax.device_put(inputs[0]), differing, by_site
        return self._arrays[fresh]

    def sites_at_once(self, designs: int) -> int:
        """Return a number of sites that keeps all devices busy, with so many designs at each."""
        if devices.platform() == "cpu":
            per_host = _SITES_PER_CORE * devices.cores()
        else:
            per_host = max(_DESIGNS_PER_GPU // designs, 1) * len(devices.local())
        return plans.power_of_two(per_host * (self._hosts.count if self._hosts else 1))

    def run(
        self,
        metrics: Sequence[str],
        members: np.ndarray,
        designs: np.ndarray,
        sample_years: int | None = None,
        fresh: bool = False,
        out_of: int | None = None,
    ) -> np.ndarray:
        """Compute [metrics, members, designs], on all hosts' devices.

        Args:
            metrics: the metrics to compute.
            members: the positions of the sites in `sites`.
            designs: the values of `variables`, as [members, designs, variables].
            sample_years: if given, only about this many years of the project's life are simulated.
            fresh: whether to use the fresh draws, which a search has never seen.
            out_of: a number of designs at each site, whose compiled code these designs use too.
        """
        count, dtype = designs.shape[1], self.structure.dtype
        request = {"metrics": metrics, "years": sample_years, "fresh": fresh, "count": count}
        request |= {"out_of": out_of or count, "sites": self._address}
        # A column holds a whole site, so that no site is split between hosts.
        columns = np.vstack([members, designs.reshape(len(members), -1).T]).astype(dtype)
        run_here = partial(self.run_share, request)
        if self._hosts is None or len(members) == 1:
            results = run_here(columns)
        else:
            results = self._hosts.spread(request, np.zeros(0), columns, run_here)
        return results.reshape(len(metrics), count, -1).swapaxes(1, 2)

    def run_share(self, request: Message, columns: np.ndarray) -> np.ndarray:
        """Compute [metrics x designs, sites] for some of the columns that `run` has made."""
        structure, members, years = self.structure, columns[0].astype(int), request["years"]
        sampled = structure.with_sampled_years if years else None
        program = Program(
            sampled(years) if sampled else structure.model,
            tuple(request["metrics"]),
            self._shared_paths,
            self.variables,
            structure.leaders,
            structure.uncertain,
            sample_years=years if sampled else None,
        )
        with jax.enable_x64(structure.dtype == np.float64):
            inputs, differing, arrays = self._sorted_arrays(request["fresh"])
        size, group = sum(map(len, arrays[0])), plans.designs_per_group(request["out_of"], inputs)
        grouped = LoadedSiteProgram(program, (_VALUES,), size, group, differing=differing)

        def write_values(sites: np.ndarray, out: np.ndarray) -> None:
            for member, (values,) in zip(members[sites], out, strict=True):
                np.concatenate(arrays[member], out=values)

        varied = columns[1:].reshape(request["count"], len(self.variables), len(members))
        results = run_in_groups(
            grouped, self._shared[0], varied.transpose(1, 2, 0), len(members), write_values, inputs
        )
        return results.swapaxes(1, 2).reshape(-1, len(members))
