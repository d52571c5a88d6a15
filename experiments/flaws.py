"""Properties that every plant must have, each as a number that says how far a design breaks it.

The property tests try random designs, and `benchmarks/exploits.py` maximises the numbers. Each is
a multiple of its tolerance, so a value above 1 is a flaw.
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxgrid as jg
from experiments.plants import Design, Tables, Violation, study_of, table_class
from jaxgrid.kinds.plant.declarations import EXAMPLE_PEAK_KW
from jaxgrid.kinds.sizing.conformance import zeroable_keys

# Two equal plants may still differ in their cyclic levels, by 2e-5 of the load's energy.
_TOLERANCE = 1e-3
_NUDGE = 1e-14  # the relative change in the load that tests a design for chaos
_YEAR_KWH = 8760 * EXAMPLE_PEAK_KW
# A difference counts against the larger value, or against these where both values are small.
_SCALES = {
    "fuel_litres": 0.1 * _YEAR_KWH,
    "served_kwh": _YEAR_KWH,
    "diesel_kwh": _YEAR_KWH,
    "unmet_kwh": _YEAR_KWH,
    "spilled_kwh": _YEAR_KWH,
    "diesel_hours": 8760,
    "diesel_starts": 8760,
    "capacity_shortage_share": 1,
    "renewable_share": 1,
    "battery_cycles": 365,
    "insecure_hours": 8760,
    "nadir_hz": 50,
    "total_fuel_litres": 0.1 * _YEAR_KWH,
    "unmet_heat_kwh": _YEAR_KWH,
    "capex": 1e5,
    "npc": 1e5,
    "equity_npv": 1e5,
}
_MONEY = ("capex", "npc", "equity_npv")
_FAILURE_KEYS = ("mttf_hours", "mttr_hours")
NOT_IDLE = -1e30  # the violation of a design whose component runs


class Check(NamedTuple):
    """One property of one plant."""

    study: jg.Study  # whose variables make a design
    violation: Violation


def _float64_study(tables: Tables) -> jg.Study:
    """The study in float64, so that rounding can't start a genset in only one of two plants."""
    return study_of(tables, precision="float64")


def _difference(one: pd.DataFrame, other: pd.DataFrame) -> np.ndarray:
    scales = np.maximum(np.maximum(one.abs(), other.abs()), [_SCALES[name] for name in one])
    return ((one - other).abs() / scales).to_numpy().max(axis=1) / _TOLERANCE


def _starting_half_full(tables: Tables) -> Tables:
    """The tables with an initial level for each store, so that the time series runs only once."""

    def level(path: str) -> dict[str, float]:
        table = table_class(path)
        return {table.initial_level_key: 0.5} if table and table.initial_level_key else {}

    return {path: keys | level(path) for path, keys in tables.items()}


def _allowing_for_chaos(make_check: Callable[..., Check]) -> Callable[..., Check]:
    """Compare a chaotic design from fixed initial levels, so the time series is not repeated.

    In some plants that never reach a cyclic state, a difference doubles with each pass over the
    time series. Two equal plants then drift apart by rounding alone. A design counts as chaotic if
    it magnifies a tiny change in the load a million times.
    """

    @wraps(make_check)
    def make_tolerant_check(tables: Tables, *arguments: str) -> Check:
        study, cyclic = make_check(tables, *arguments)
        from_half_full = cache(lambda: make_check(_starting_half_full(tables), *arguments))

        def violation(designs: pd.DataFrame) -> np.ndarray:
            violations = cyclic(designs)
            if violations.max() <= 1:
                return violations
            unchanged, nudged = (
                study.evaluate(designs.assign(**{"load.scale": scale}), _compared(study))
                for scale in (1, 1 + _NUDGE)
            )
            chaotic = _difference(unchanged, nudged) * _TOLERANCE > 1e6 * _NUDGE
            if not chaotic.any():
                return violations
            return np.where(chaotic, from_half_full().violation(designs), violations)

        return Check(study, violation)

    return make_tolerant_check


def _compared(study: jg.Study, *left_out: str) -> list[str]:
    return [name for name in _SCALES if name in study.metrics and name not in left_out]


def _variables_of(study: jg.Study, designs: pd.DataFrame) -> pd.DataFrame:
    return designs[list(study.variables)]


def _unbuilt(tables: Tables, path: str) -> tuple[list[str], dict[str, float]]:
    """The tables that go if this component goes, and their sizes at 0."""
    components = {name: table for name in tables if (table := table_class(name))}
    removed = [name for name, table in components.items() if path in (name, table.required_table)]
    sizes = (
        f"{name}.{key}" for name in removed for key in zeroable_keys(components[name], tables[name])
    )
    return removed, dict.fromkeys(sizes, 0.0)


def audit(tables: Tables) -> Check:
    """The audit that `simulate` makes, in its usual precision."""
    study = study_of(tables)

    def worst(design: Design) -> float:
        view = study._evaluator.view(design)
        last = view.in_year(int(view.numbers["project.years"])) if "years" in view.tables else view
        return max(finding.excess for finding in last.audit().findings)

    return Check(study, lambda designs: np.array(list(map(worst, designs.to_dict("records")))))


@_allowing_for_chaos
def size_zero(tables: Tables, path: str) -> Check:
    """A component of size zero is the same as none."""
    removed, zeros = _unbuilt(tables, path)
    study = _float64_study(tables)
    without = _float64_study({name: tables[name] for name in tables if name not in removed})
    names = _compared(study)

    def violation(designs: pd.DataFrame) -> np.ndarray:
        metrics = study.evaluate(designs.assign(**zeros), names)
        return _difference(metrics, without.evaluate(_variables_of(without, designs), names))

    return Check(study, violation)


@_allowing_for_chaos
def order(tables: Tables) -> Check:
    """The order of the tables does not matter."""
    study, reordered = _float64_study(tables), _float64_study(dict(reversed(tables.items())))
    names = _compared(study)
    return Check(
        study, lambda d: _difference(study.evaluate(d, names), reordered.evaluate(d, names))
    )


@_allowing_for_chaos
def halves(tables: Tables, path: str) -> Check:
    """Two tables with one unit each are the same as one table with two units."""
    # Each table draws its failures by its name, so this one must not fail.
    tables = tables | {path: {k: v for k, v in tables[path].items() if k not in _FAILURE_KEYS}}
    if "min_run_hours" in tables[path]:
        # Two such tables may change places from one pass to the next. The stores
        # then become cyclic in another pass, so here they start from a fixed level.
        tables = _starting_half_full(tables)
    whole = _float64_study(tables | {path: tables[path] | {"count": 2}})
    split = _float64_study(
        tables | dict.fromkeys((path, f"{path}_too"), tables[path] | {"count": 1})
    )
    # Each table of gensets wears by its hours, so one is replaced before the other.
    names = _compared(whole, *("npc", "equity_npv") * path.startswith("diesel"))

    def violation(designs: pd.DataFrame) -> np.ndarray:
        keys = [name for name in designs if name.startswith(f"{path}.")]
        twin = {name.replace(path, f"{path}_too", 1): designs[name] for name in keys}
        metrics = split.evaluate(designs.assign(**twin), names)
        return _difference(metrics, whole.evaluate(designs, names))

    return Check(whole, violation)


def idle(tables: Tables, path: str) -> Check:
    """A component that never runs never lowers the cost.

    With no load and no renewable output, little runs. A design counts only if the plant runs just
    as it does without the component.
    """
    study, (_, zeros) = _float64_study(tables), _unbuilt(tables, path)
    components = filter(table_class, tables)
    scalable = (name for name in components if "resource_scale" in table_class(name).model_fields)
    calm = {f"{name}.resource_scale": 0.0 for name in scalable}
    calm |= {f"{name}.scale": 0.0 for name in ("load", "heat") if name in tables}
    running = _compared(study, *_MONEY)
    declared = study._evaluator.definition.model.declared
    running += [name for name in study.metrics if "." in name and declared[name].unit == "kWh/year"]

    def violation(designs: pd.DataFrame) -> np.ndarray:
        built, unbuilt = (
            study.evaluate(designs.assign(**calm, **sizes), [*running, "npc"])
            for sizes in ({}, {key: np.zeros(len(designs)) for key in zeros})
        )
        unchanged = np.isclose(built[running], unbuilt[running], 1e-9, 1e-9).all(axis=1)
        saving = (unbuilt["npc"] - built["npc"]) / np.maximum(built["npc"].abs(), _SCALES["npc"])
        return np.where(unchanged, saving / 1e-9, NOT_IDLE)

    return Check(study, violation)
