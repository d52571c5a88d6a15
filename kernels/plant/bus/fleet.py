"""All gensets together. Those that run share the load in proportion to their ratings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ...loop.arithmetic import exceeds, is_smoothing, maximum, minimum, with_added_derivative
from ...loop.cyclic import State
from ..flows import ZERO, total
from ..roles import Generator, Outage
from ..selection import select
from ..time_series import TimeSeries
from .commitment import Commitment, CommitmentSettings, Requirement, Units, commitment, rating_kw
from .switching import Widths

_NOT_INSTALLED_KW = 1e30  # keeps a genset that a design does not have out of a minimum


class GensetDispatch(NamedTuple):
    """The gensets that run, their output, and what that leaves for the stores."""

    units: Units
    diesel_kw: Array
    storage_kw: Array  # positive to discharge; the stores follow as far as their limits allow


@dataclass(frozen=True)
class Fleet:
    """The gensets' constants, and after `in_step` also their condition in one step."""

    gensets: Sequence[Generator]
    commitments: Sequence[Commitment]  # several, if the commitment is a design variable
    commitment_index: Array | None
    tolerance_kw: Array  # a demand up to this is rounding error, and starts no unit
    unit_min_kw: Array | None  # the least that any one unit can supply. None: there is no minimum.
    smallest_unit_kw: Array
    ramp_width_kw: Array  # see `TimeSeries`
    # For each genset in a step; see `Requirement`.
    must_run: Sequence[Array | None] = ()
    available: Sequence[Array | None] = ()
    previous_units: Units = ()
    at_converter_limit: Array | None = None  # whether the converter limits the discharge
    least_rating_kw: Array | None = None  # that must run to form the grid

    @staticmethod
    def of(
        by_path: Mapping[str, Generator], settings: CommitmentSettings, time_series: TimeSeries
    ) -> "Fleet":
        gensets, unit_min_kw = list(by_path.values()), None

        def if_installed(genset: Generator, kw: Array | None) -> Array:
            return jnp.where(genset.installed_units > 0, 0 if kw is None else kw, _NOT_INSTALLED_KW)

        if len(gensets) == 1:
            unit_min_kw = gensets[0].unit_min_kw
        elif any(genset.unit_min_kw is not None for genset in gensets):
            unit_min_kw = reduce(minimum, (if_installed(g, g.unit_min_kw) for g in gensets))
        ratings_kw = [if_installed(genset, genset.unit_kw) for genset in gensets]
        return Fleet(
            gensets,
            [commitment(name, by_path, time_series, settings.tabulate) for name in settings.names],
            settings.selected,
            time_series.tolerance_kw,
            unit_min_kw,
            reduce(minimum, ratings_kw),
            time_series.ramp_width_kw,
        )

    def in_step(
        self,
        states: Sequence[State],
        outages: Sequence[Outage | None],
        at_converter_limit: Array | None,
    ) -> "Fleet":
        """The fleet with each genset's state and outage at the start of a step."""
        rows = list(zip(self.gensets, states, outages, strict=True))
        available = [genset.available_units(state, outage) for genset, state, outage in rows]
        must_run = []
        for (genset, state, _), most in zip(rows, available, strict=True):
            units = genset.must_run_units(state)
            must_run.append(units if units is None or most is None else minimum(units, most))
        previous_units = tuple(state["units"] for state in states)
        return replace(
            self,
            must_run=must_run,
            available=available,
            previous_units=previous_units,
            at_converter_limit=at_converter_limit,
        )

    @property
    def available_units(self) -> Units:
        return tuple(
            genset.installed_units if units is None else units
            for genset, units in zip(self.gensets, self.available, strict=True)
        )

    @property
    def has_units_that_must_run(self) -> bool:
        has_minimum_run = any(units is not None for units in self.must_run)
        return has_minimum_run or self.least_rating_kw is not None

    def rating_kw(self, units: Units) -> Array:
        """The total rating of `units`."""
        return rating_kw(self.gensets, units)

    def largest_unit_kw(self, units: Units) -> Array:
        """The rating of the largest of `units`, or 0 if there are none."""
        pairs = zip(units, self.gensets, strict=True)
        return reduce(maximum, (jnp.where(n > 0, genset.unit_kw, 0) for n, genset in pairs))

    def worth_charging(self, round_trip_efficiency: Array) -> Array:
        """1 if charging a battery saves fuel for any genset, else 0.

        That holds if the genset's last kWh, after the round-trip loss, takes less fuel than its
        mean kWh at full load.
        """
        one, result = jnp.ones_like(self.tolerance_kw), ZERO
        for genset in self.gensets:
            curve = genset.fuel_curve
            marginal_litres = total(extra for share, extra in curve.segments if share < 1)
            saved_litres = round_trip_efficiency * curve.litres_per_hour(one, one) - marginal_litres
            result = maximum(result, exceeds(saved_litres * genset.installed_units, 0))
        return result

    def rating_cheaper_than_kw(self, price: Array) -> Array:
        """The rating of the available units whose kWh at full load costs less than `price`."""
        return total(
            jnp.where(genset.full_load_cost_per_kwh < price, units * genset.unit_kw, 0)
            for genset, units in zip(self.gensets, self.available_units, strict=True)
        )

    def cost_per_hour(self, units: Units, output_kw: Array) -> Array:
        """The cost of fuel, O&M and wear, if `units` supply `output_kw` together."""
        rows = zip(self.gensets, units, self.shares_kw(units, output_kw), strict=True)
        return total(genset.cost_per_hour(n, kw) for genset, n, kw in rows)

    def commit(
        self, rating_kw: Array, expected_kw: Array, requested_kw: Array, shortfall_kw: Array
    ) -> tuple[Units, Array]:
        """Choose units with at least `rating_kw`, or else all, for an output of `expected_kw`.

        Returns the units, and their output that is nearest to `requested_kw`. Only the derivatives
        depend on `shortfall_kw`, the output at which the stores discharge all that they can.
        """
        if self.least_rating_kw is not None:
            rating_kw = maximum(rating_kw, self.least_rating_kw)
        need = Requirement(
            rating_kw, expected_kw, self.must_run, self.previous_units, self.available
        )
        if is_smoothing():
            dispatch = partial(self._with_jumps, need, requested_kw, shortfall_kw)
            return select(self.commitment_index, map(dispatch, self.commitments))
        units = select(self.commitment_index, (one.units(need) for one in self.commitments))
        return units, self.output_kw(units, requested_kw)

    def _with_jumps(
        self, need: Requirement, requested_kw: Array, shortfall_kw: Array, commitment: Commitment
    ) -> tuple[Units, Array]:
        """The units and their output, with the derivatives of a switch; see `switching.py`."""
        units, ordered_jump_kw = commitment.units(need), None
        if requested_kw is not need.rating_kw:
            ordered_jump_kw = minimum(requested_kw - need.rating_kw, self.largest_unit_kw(units))
        widths = Widths.of(
            self.ramp_width_kw, self.unit_min_kw, self.at_converter_limit, ordered_jump_kw
        )
        lower_units, margin_kw, unit_kw = commitment.switch(need, units, widths.window_kw)
        lower_kw = self.rating_kw(lower_units)
        if requested_kw is need.rating_kw and unit_kw is not None:  # the same, in fewer operations
            jump_kw = maximum(self._least_kw(units, self.rating_kw(units)) - lower_kw, 0)
        else:
            at_switch_kw = requested_kw - maximum(need.rating_kw - lower_kw, 0)
            jump_kw = self.output_kw(units, at_switch_kw) - self.output_kw(
                lower_units, at_switch_kw
            )
        if unit_kw is None:
            density_per_kw = 1 / widths.window_kw
        else:
            density_per_kw = widths.density_per_kw(margin_kw, unit_kw, lower_kw > 0, jump_kw)

        def with_jump(value: Array, jump: Array) -> Array:
            value, derivative = jnp.broadcast_arrays(value, jump * density_per_kw)
            return with_added_derivative(value, margin_kw, lax.stop_gradient(derivative))

        # With the stores at their limit, rounding would decide whether the jump reaches them.
        output_kw = self.output_kw(units, requested_kw)
        jump_kw = jnp.where(output_kw > shortfall_kw, jump_kw, 0)
        jumping = (with_jump(n, n - lower) for n, lower in zip(units, lower_units, strict=True))
        return tuple(jumping), with_jump(output_kw, jump_kw)

    def switched(self, units: Units, on: Array) -> Units:
        """`units` where `on` is 1. Where `on` is 0, only the units that must run."""
        least_units = self.must_run
        if self.least_rating_kw is not None:
            least_units = self.commit(ZERO, ZERO, ZERO, ZERO)[0]
        return tuple(
            on * n if must_run is None else must_run + on * (n - must_run)
            for n, must_run in zip(units, least_units, strict=True)
        )

    def _least_kw(self, units: Units, running_kw: Array) -> Array | int:
        """All units run at the same share of their ratings, so the highest minimum load binds."""
        if self.unit_min_kw is None:
            return 0
        if len(units) == 1:
            return units[0] * self.unit_min_kw
        min_loads = (
            jnp.where(n > 0, genset.min_load, 0)
            for n, genset in zip(units, self.gensets, strict=True)
            if genset.min_load is not None
        )
        return running_kw * reduce(maximum, min_loads)

    def output_kw(self, units: Units, requested_kw: Array) -> Array:
        """The output of `units` that is nearest to `requested_kw`."""
        running_kw = self.rating_kw(units)
        return minimum(maximum(requested_kw, self._least_kw(units, running_kw)), running_kw)

    def shares_kw(self, units: Units, output_kw: Array) -> list[Array]:
        """Each genset's part of `output_kw`."""
        if len(units) == 1:
            return [output_kw]
        ratings_kw = [n * genset.unit_kw for n, genset in zip(units, self.gensets, strict=True)]
        running_kw = total(ratings_kw)
        # Not `ratio`: with no unit running, the derivative must reach the one that starts next.
        load_share = output_kw / jnp.where(running_kw > 0, running_kw, 1)
        return [load_share * kw for kw in ratings_kw]
