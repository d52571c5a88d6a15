"""The exact front: the cheapest station under a falling cap on mobility, by branch of eq. 8."""

import jax
import jax.numpy as jnp
import numpy as np

from ...errors import InputError
from ...kernels.station.supply import FUELS, Station
from ..interface import Exact, Numbers, Question
from ..milp import Milp
from .model import Data, linear_figures
from .schema import MARGINS

_MOBILITY_STEP_KG = 1e-3
_LIMITS = ("truck.max_kg", "truck.max_m3", "demand.possibility", "demand.hours", "demand.low_kw",
           "demand.battery_kw_per_renewable_kw")  # fmt: skip


def _allowance(width: float, load_width: float, risk: float) -> tuple[float, float]:
    """How far the least supply may fall short of the highest load, and its slope by `width`.

    It is the `risk` quantile of the sum of two uniform variables, and concave up to a risk of 1/2.
    """
    narrow, wide = sorted((width, load_width))
    if 0 < 2 * risk * wide < narrow:
        allowance = (2 * risk * narrow * wide) ** 0.5
        return allowance, allowance / (2 * width)
    return risk * wide + narrow / 2, (0.5 if risk else 0) if width < load_width else risk


def solve(data: Data, paths: tuple[str, ...], question: Question) -> Exact:
    n, catalogue = question.numbers, data.catalogue
    question.require(("annual_cost", "mobility_kg"), [f"{name}_margin" for name in MARGINS])
    if n["demand.possibility"] < 0.5:
        raise InputError(
            "demand.possibility must be at least 0.5; below that the limit isn't convex"
        )
    with jax.enable_x64(True):
        each = jax.jit(
            lambda values: linear_figures(
                Numbers.of(values), Station(catalogue, jnp.eye(len(paths)))
            )
        )
        unit = {name: np.asarray(row) for name, row in each(n).items()}
    mass, volume, width = unit["mass_kg"], unit["volume_m3"], unit["high_kw"] - unit["low_kw"]
    load_width, risk = n["demand.high_kw"] - n["demand.low_kw"], 1 - n["demand.possibility"]

    milp = Milp(question.seconds)
    low, high = np.array([question.bounds[path] for path in paths]).T
    x = milp.variables((len(paths),), low, high, unit["annual_cost"], whole=True)
    need_kwh = n["demand.high_kw"] * n["demand.hours"]
    burnt = milp.variables((len(FUELS),), 0, need_kwh)
    member, energy = {k: v[:, 0] for k, v in catalogue.member.items()}, catalogue.energy_kwh[:, 0]
    for fuel, kwh in zip(FUELS, burnt[:, None], strict=True):
        stored = n[f"{fuel}.efficiency"] * energy * (member[fuel] + member[f"{fuel}_tank"])
        milp.require("fuel", (), [(stored, x), (-1, kwh)], low=0)
        milp.require("fuel", (), [(need_kwh * member[fuel], x), (-1, kwh)], low=0)
    renewable_kw = catalogue.kw[:, 0] * (member["pv"] + member["wind"])
    direct = n["demand.hours"] * renewable_kw + energy * member["battery"]
    milp.require("demand.hours", (), [(direct, x), (1, burnt)], low=need_kwh)
    milp.require("truck.max_kg", (), [(mass, x)], high=n["truck.max_kg"])
    milp.require("truck.max_m3", (), [(volume, x)], high=n["truck.max_m3"])
    milp.require("demand.low_kw", (), [(unit["firm_kw"], x)], low=n["demand.low_kw"])
    milp.require("demand.battery_kw_per_renewable_kw", (), [(unit["spare_battery_kw"], x)], low=0)

    def cut_at(at_width: float) -> None:
        allowance, slope = _allowance(at_width, load_width, risk)
        floor = n["demand.high_kw"] - allowance + slope * at_width
        milp.require("demand.possibility", (), [(unit["low_kw"] + slope * width, x)], low=floor)

    def cheapest() -> np.ndarray | None:
        while found := milp.solve(gap=0):
            if not found.proven:
                raise InputError("HiGHS ran out of time; raise search.exact_seconds")
            counts = found.x[x]
            allowance = _allowance(width @ counts, load_width, risk)[0]
            if unit["low_kw"] @ counts + allowance >= n["demand.high_kw"] - 1e-6:
                return counts
            cut_at(width @ counts)
        return None

    cut_at(0.0)
    if cheapest() is None:
        raise milp.infeasible("station", _LIMITS)
    stations = []
    for dense in (False, True):
        if dense:
            milp.require("dense", (), [(mass - n["truck.dense_kg_m3"] * volume, x)], low=0)
        mobility = mass if dense else mass + n["truck.charge_kg_m3"] * volume
        while (counts := cheapest()) is not None:
            stations.append(counts)
            milp.drop("cap")
            milp.require("cap", (), [(mobility, x)], high=mobility @ counts - _MOBILITY_STEP_KG)
        milp.drop("cap")
    return Exact(dict(zip(paths, np.array(stations).T, strict=True)), {})
