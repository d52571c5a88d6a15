"""The linear model of `[diesel]`: fuel, and the commitment of units."""

from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...kernels.plant.components.diesel import Diesel
from ...kernels.plant.time_series import HOURS_PER_YEAR
from ..milp import Milp, Term, lower_hull, scaled
from .linear_costs import CostRows, WearByUse
from .linear_dispatch import DispatchRows, OperatingConditions, Variables
from .linear_model import KeyCoverage, LinearModel, Stage, UnitCommitment

_MIN_FUEL_PRICE = 1e-6  # so that a program does not waste free fuel


class FuelLine(NamedTuple):
    """Litres an hour = `keys_without_effect` x the running rating + `per_kwh` x the output."""

    idle: float
    per_kwh: float


class LinearDiesel(LinearModel[Diesel]):
    """Gensets in a program.

    Without whole steps, they give any output at their best fuel rate. With them, each unit is on or
    off, and the fuel lies above the convex hull of the fuel curve.
    """

    stage: ClassVar = Stage.GENSET
    coverage: ClassVar = KeyCoverage(
        "count kw min_load idle_litres_per_kw_hour litres_per_kwh min_run_hours start_cost "
        "start_litres fuel_price co2_kg_per_litre capex_per_kw replacement_per_kw om_per_kw_hour "
        "life_hours used_hours fuel_escalation_rate om_escalation_rate replacement_escalation_rate "
        "heat_recovery kwh_per_litre heat_recovery_capex_per_kw heat_recovery_life_years",
        in_series="fuel_curve",
        ignored="inertia_s droop valve_s engine_s",
    )
    free_keys: ClassVar = ("droop",)

    @classmethod
    def relaxations(cls, table: object) -> list[str]:
        return [
            "gensets give any output at their best fuel rate, with no minimum load, run time or "
            "start, and pay O&M and wear only for the kW that they supply"
        ]

    @property
    def _total_kw(self) -> float:
        return float(self.kernel.units * self.kernel.kw)

    @property
    def _min_load(self) -> float:
        return float(self.kernel.min_load or 0)

    def _fuel_points(self) -> tuple[np.ndarray, np.ndarray]:
        """The curve's corners from the minimum load up: shares, and litres an hour for a kW."""
        curve, min_load = self.kernel.curve, self._min_load
        bends = (share for share, _ in curve.segments if min_load < share < 1)
        shares: Any = np.unique([min_load, 1, *bends])
        return shares, np.array(curve.litres_per_hour(np.ones_like(shares), shares))

    def _fuel_lines(self) -> list[FuelLine]:
        """The highest lines under the fuel curve, between the minimum load and full load."""
        return [FuelLine(*line) for line in lower_hull(*self._fuel_points())]

    def _best_litres_per_kwh(self) -> float:
        lines = self._fuel_lines()
        bends = ((a.idle - b.idle) / (b.per_kwh - a.per_kwh) for a, b in pairwise(lines))
        shares = [max(self._min_load, 1e-9), 1, *bends]
        return min(max(line.idle / share + line.per_kwh for line in lines) for share in shares)

    @property
    def commitment(self) -> UnitCommitment:
        genset, step_hours = self.kernel, float(self.design.context.time_series.step_hours)
        penalties = (
            genset.min_load,
            genset.start_cost,
            genset.start_litres,
            genset.curve.idle_litres_per_kw_hour,
        )
        has_penalty = any(value is not None and value > 0 for value in penalties)
        return UnitCommitment(
            units=float(genset.units),
            total_kw=self._total_kw,
            min_run_steps=max(int(np.ceil((genset.min_run_hours or 0) / step_hours - 1e-3)), 1),
            matters=has_penalty or len(self._fuel_lines()) > 1,
        )

    def add_dispatch(self, rows: DispatchRows) -> None:
        genset, totals, hours = self.kernel, rows.totals, rows.yearly_hours
        rows.output_kw[self.path] = output = rows.flow(self._total_kw, self.path)
        rows.ac.generated.append((1, output))
        starts: list[Term] = []
        if rows.conditions and rows.conditions.integer_steps:
            units = self._add_units(rows)
            per_hour: list[Term] = [(1, self._add_fuel(rows.program, units, output))]
            starts = self._add_starts(rows, rows.conditions, units)
        else:
            per_hour = [(self._best_litres_per_kwh(), output), *self._add_fuel_for_heat(rows)]
            if rows.keeps_reserve:
                rows.ac.available.append((1, rows.flow(self._total_kw)))
        if genset.heat_recovery:
            self._add_recovery(rows, per_hour, output)
        litres: list[Term] = [(hours * np.asarray(factor), rate) for factor, rate in per_hour]
        litres += scaled(genset.start_litres or 0, starts)

        totals[f"{self.path}.kwh"].append((hours, output))
        totals[f"{self.path}.litres"] += litres
        totals["diesel_kwh"].append((hours, output))
        totals["fuel_litres"] += litres
        totals["total_fuel_litres"] += litres
        totals["co2_kg"] += scaled(genset.co2_kg_per_litre, litres)
        totals["running_cost"] += scaled(genset.fuel_price, litres)
        totals["running_cost"] += scaled(genset.start_cost or 0, starts)
        price = max(float(genset.fuel_price), _MIN_FUEL_PRICE)
        rows.tie_breaks += scaled(price - genset.fuel_price, litres)
        rows.kwh_prices.append(price * max(line.idle + line.per_kwh for line in self._fuel_lines()))

    def _add_fuel_for_heat(self, rows: DispatchRows) -> list[Term]:
        """The litres an hour beyond the best fuel rate, which may pay through their heat."""
        if not self.kernel.heat_recovery:
            return []
        shares, litres = self._fuel_points()
        most_per_kw = max(np.max(litres - self._best_litres_per_kwh() * shares), 0)
        return [(1, rows.flow(most_per_kw * self._total_kw, self.path))]

    def _add_recovery(self, rows: DispatchRows, per_hour: list[Term], output_kw: Variables) -> None:
        """Add a share of the waste heat, which is never negative, to the heat network."""
        kwh_per_litre = float(self.kernel.kwh_per_litre or 0)
        output_share = min(self._best_litres_per_kwh() * kwh_per_litre, 1)
        waste_kw = [*scaled(kwh_per_litre, per_hour), (-output_share, output_kw)]
        rows.heat.generated += scaled(self.kernel.heat_recovery or 0, waste_kw)

    def _add_units(self, rows: DispatchRows) -> Variables:
        whole = rows.is_integer & self.commitment.matters
        units = rows.program.variables(rows.shape, 0, self.kernel.units, whole=whole)
        rows.running_units[self.path] = units
        rows.ac.available.append((self.kernel.kw, units))
        return units

    def _add_fuel(self, program: Milp, units: Variables, output_kw: Variables) -> Variables:
        """Keep the output within the running units' limits. Returns their litres an hour."""
        shape, unit_kw = units.shape, float(self.kernel.kw)
        litres = program.variables(shape, 0, np.inf)
        program.require("rating", shape, [(1, output_kw), (-unit_kw, units)], high=0)
        program.require("minimum", shape, [(1, output_kw), (-self._min_load * unit_kw, units)], 0)
        for idle, per_kwh in self._fuel_lines():
            terms: list[Term] = [(1, litres), (-idle * unit_kw, units), (-per_kwh, output_kw)]
            program.require("fuel", shape, terms, 0)
        if self.kernel.heat_recovery:  # heat must not come from fuel that no unit could burn
            shares, curve_litres = self._fuel_points()
            for idle, per_kwh in lower_hull(shares, -curve_litres):
                terms = [(1, litres), (idle * unit_kw, units), (per_kwh, output_kw)]
                program.require("fuel", shape, terms, high=0)
        return litres

    def _add_starts(
        self, rows: DispatchRows, conditions: OperatingConditions, units: Variables
    ) -> list[Term]:
        """Count the starts and keep the minimum run time. Returns the starts in a year."""
        program, run_steps = rows.program, self.commitment.min_run_steps
        if conditions.earlier_units is None:
            starts = _cyclic_starts(program, units, run_steps)
        else:
            earlier_units = conditions.earlier_units.get(self.path, np.zeros(0))
            starts = _starts_after(program, units, run_steps, earlier_units)
        repeats = rows.yearly_hours / rows.series.step_hours
        terms: list[Term] = [(repeats, starts)]
        if conditions.later_units:
            later_units = conditions.later_units[self.path]
            closing = _closing_starts(program, units, starts, run_steps, later_units)
            in_last_step = np.append(np.zeros(len(repeats) - 1), repeats[-1])
            terms.append((in_last_step, np.full(rows.shape, closing)))
        return terms

    def wear_by_use(self) -> WearByUse | None:
        if not self._total_kw:
            return None
        life_hours = float(self.kernel.life_hours)
        return WearByUse(1 / (self._total_kw * life_hours), HOURS_PER_YEAR / life_hours)

    def add_costs(self, costs: CostRows) -> None:
        super().add_costs(costs)
        genset, totals = self.kernel, costs.totals
        asset = genset.dated(self.unused_assets(genset)[self.path], costs.project)
        om = scaled(genset.om_per_kw_hour, totals[f"{self.path}.kwh"])
        fuel = scaled(genset.fuel_price, totals[f"{self.path}.litres"])
        costs.add_yearly(om, asset.om_escalation_rate)
        costs.add_yearly(fuel, genset.fuel_escalation_rate)


def _cyclic_starts(program: Milp, units: Variables, run_steps: int) -> Variables:
    """The starts in each step, where the first step follows the last."""
    starts = program.variables(units.shape, 0, np.inf)
    program.require("starts", units.shape, [(1, starts), (-1, units), (1, np.roll(units, 1))], 0)
    if run_steps > 1:
        recent = np.stack([np.roll(starts, back) for back in range(run_steps)], axis=1)
        program.require("runs", units.shape, [(1, units), (-1, recent)], 0)
    return starts


def _starts_after(
    program: Milp, units: Variables, run_steps: int, earlier_units: np.ndarray
) -> Variables:
    """The starts in each step, where `earlier_units` ran in the steps before the first."""
    starts = program.variables(units.shape, 0, np.inf)
    past_units = np.append(np.zeros(run_steps), earlier_units)[-run_steps:]
    units_before = np.append(program.variables((1,), past_units[-1], past_units[-1]), units[:-1])
    program.require("starts", units.shape, [(1, starts), (-1, units), (1, units_before)], 0)
    if run_steps > 1:
        past_starts = np.diff(past_units).clip(0)
        fixed_starts = program.variables(past_starts.shape, past_starts, past_starts)
        all_starts = np.append(fixed_starts, starts)
        recent = np.lib.stride_tricks.sliding_window_view(all_starts, run_steps)
        program.require("runs", units.shape, [(1, units), (-1, recent)], 0)
    return starts


def _closing_starts(
    program: Milp, units: Variables, starts: Variables, run_steps: int, later_units: np.ndarray
) -> Variables:
    """The starts between the last step and `later_units`, which must finish each minimum run.

    A minimum run counts for no more steps than `later_units` has.
    """
    closing, run_steps = program.variables((), 0, np.inf), min(run_steps, len(later_units))
    program.require("starts", (), [(1, closing), (1, units[-1])], later_units[0])
    all_starts = np.append(starts, closing)
    for ahead, running in enumerate(later_units[:run_steps]):
        program.require("runs", (), [(1, all_starts[ahead - run_steps :])], high=running)
    return closing
