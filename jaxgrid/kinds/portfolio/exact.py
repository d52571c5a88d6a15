"""The exact front of cost against mobility, by a sequence of integer programs.

Each program finds the cheapest station under a cap on mobility, and the next cap lies just below
that station's mobility (the epsilon-constraint method). Mobility has two linear branches, for light
and for dense loads (Zhou et al. 2018, eq. 8), so the sequence runs once for each.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...cache import cached_jit
from ...errors import InputError
from ...kernels.station.supply import FUELS, Catalogue, Station
from ..interface import ExactProblem, ExactSolution, Numbers
from ..milp import Milp
from .metrics import MARGINS
from .model import linear_figures

_MOBILITY_STEP_KG = 1e-3
# The constraints that the message about an infeasible demand may name.
_LIMITS = ("truck.max_kg", "truck.max_m3", "demand.possibility", "demand.hours", "demand.low_kw",
           "demand.battery_kw_per_renewable_kw")  # fmt: skip


class _Allowance(NamedTuple):
    kw: float
    derivative: float  # with respect to the width of the supply's interval


def _allowance(supply_width_kw: float, load_width_kw: float, risk: float) -> _Allowance:
    """Return how far the lowest supply may lie below the highest load, at a risk of shortfall.

    This is the `risk` quantile of the sum of two uniform variables of these widths. It is concave
    in the supply's width, up to a risk of 1/2.
    """
    narrow_kw, wide_kw = sorted((supply_width_kw, load_width_kw))
    if 0 < 2 * risk * wide_kw < narrow_kw:
        kw = (2 * risk * narrow_kw * wide_kw) ** 0.5
        return _Allowance(kw, kw / (2 * supply_width_kw))
    kw = risk * wide_kw + narrow_kw / 2
    if supply_width_kw < load_width_kw:
        return _Allowance(kw, 0.5 if risk else 0)
    return _Allowance(kw, risk)


def _figures_per_unit(catalogue: Catalogue, numbers: dict[str, float]) -> dict[str, np.ndarray]:
    """Return the model's linear figures for one unit of each type, in float64."""

    def figures(catalogue: Catalogue, numbers: dict[str, float]) -> dict[str, jax.Array]:
        one_of_each = Station(catalogue, jnp.eye(len(catalogue.kw)))
        return linear_figures(Numbers.of(numbers), one_of_each)

    compute = cached_jit(figures, "portfolio figures per unit")
    with jax.enable_x64(True):
        return {name: np.asarray(row) for name, row in compute(catalogue, numbers).items()}


def _require_energy(
    milp: Milp, counts: np.ndarray, catalogue: Catalogue, numbers: dict[str, float]
) -> None:
    """Require enough energy for the highest load throughout the mission (eq. 2 and 14)."""
    needed_kwh = numbers["demand.high_kw"] * numbers["demand.hours"]
    is_a = {name: column[:, 0] for name, column in catalogue.is_technology.items()}
    energy_kwh = catalogue.energy_kwh[:, 0]
    from_fuels = milp.variables((len(FUELS),), 0, needed_kwh)
    for fuel, from_fuel in zip(FUELS, from_fuels[:, None], strict=True):
        holds_fuel = is_a[fuel] + is_a[f"{fuel}_tank"]
        usable_kwh = numbers[f"{fuel}.efficiency"] * energy_kwh * holds_fuel
        milp.require("fuel", (), [(usable_kwh, counts), (-1, from_fuel)], low=0)
        # Fuel counts only with at least one engine that burns it.
        milp.require("fuel", (), [(needed_kwh * is_a[fuel], counts), (-1, from_fuel)], low=0)
    renewable_kw = catalogue.kw[:, 0] * (is_a["pv"] + is_a["wind"])
    fuel_free_kwh = numbers["demand.hours"] * renewable_kw + energy_kwh * is_a["battery"]
    milp.require("demand.hours", (), [(fuel_free_kwh, counts), (1, from_fuels)], low=needed_kwh)


def solve(
    catalogue: Catalogue, count_paths: tuple[str, ...], question: ExactProblem
) -> ExactSolution:
    """Return stations among which is the whole front. The caller drops the dominated ones."""
    numbers = question.numbers
    question.require(("annual_cost", "mobility_kg"), [f"{name}_margin" for name in MARGINS])
    if numbers["demand.possibility"] < 0.5:
        raise InputError(
            "demand.possibility must be at least 0.5; below that the limit isn't convex"
        )
    per_unit = _figures_per_unit(catalogue, numbers)
    mass_kg, volume_m3 = per_unit["mass_kg"], per_unit["volume_m3"]

    milp = Milp(question.seconds)
    low, high = np.array([question.bounds[path] for path in count_paths]).T
    counts = milp.variables((len(count_paths),), low, high, per_unit["annual_cost"], whole=True)
    _require_energy(milp, counts, catalogue, numbers)
    milp.require("truck.max_kg", (), [(mass_kg, counts)], high=numbers["truck.max_kg"])
    milp.require("truck.max_m3", (), [(volume_m3, counts)], high=numbers["truck.max_m3"])
    milp.require("demand.low_kw", (), [(per_unit["firm_kw"], counts)], low=numbers["demand.low_kw"])
    spare_battery_kw = per_unit["spare_battery_kw"]
    milp.require("demand.battery_kw_per_renewable_kw", (), [(spare_battery_kw, counts)], low=0)

    # The limit on the possibility is convex but not linear, so it is met by cutting planes:
    #     lowest supply + allowance(width of the supply's interval) >= highest load
    lowest_kw, width_kw = per_unit["low_kw"], per_unit["high_kw"] - per_unit["low_kw"]
    peak_load_kw, risk = numbers["demand.high_kw"], 1 - numbers["demand.possibility"]
    load_width_kw = peak_load_kw - numbers["demand.low_kw"]

    def add_cut(at_width_kw: float) -> None:
        allowance_kw, derivative = _allowance(at_width_kw, load_width_kw, risk)
        tangent_kw = lowest_kw + derivative * width_kw
        floor_kw = peak_load_kw - allowance_kw + derivative * at_width_kw
        milp.require("demand.possibility", (), [(tangent_kw, counts)], low=floor_kw)

    def cheapest_station() -> np.ndarray | None:
        while solution := milp.solve(gap=0):
            if not solution.proven:
                raise InputError("HiGHS ran out of time; raise search.exact_seconds")
            station = solution.x[counts]
            allowance = _allowance(width_kw @ station, load_width_kw, risk)
            if lowest_kw @ station + allowance.kw >= peak_load_kw - 1e-6:
                return station
            add_cut(width_kw @ station)
        return None

    def stations_along_front(mobility_kg: np.ndarray) -> list[np.ndarray]:
        stations = []
        while (station := cheapest_station()) is not None:
            stations.append(station)
            cap_kg = mobility_kg @ station - _MOBILITY_STEP_KG
            milp.drop("cap")
            milp.require("cap", (), [(mobility_kg, counts)], high=cap_kg)
        milp.drop("cap")
        return stations

    add_cut(0.0)
    if cheapest_station() is None:
        raise milp.infeasible("station", _LIMITS)
    stations = stations_along_front(mass_kg + numbers["truck.charge_kg_m3"] * volume_m3)
    milp.require("dense", (), [(mass_kg - numbers["truck.dense_kg_m3"] * volume_m3, counts)], low=0)
    stations += stations_along_front(mass_kg)
    return ExactSolution(dict(zip(count_paths, np.array(stations).T, strict=True)), bounds={})
