"""Properties that every plant must have, each as a number that says how far a design breaks it.

The property tests try random designs, and `benchmarks/exploits.py` maximises the numbers. Each is
a multiple of its tolerance, so a value above 1 is a flaw.
"""

from collections.abc import Callable, Mapping
from functools import cache, wraps
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxgrid as jg
from experiments.plants import HYDROGEN, PEAK_KW, Tables, study_of

# Two plants that are the same may settle their stores apart by 2e-5 of the load's energy.
_SAME = 1e-3
_NUDGE = 1e-14  # the relative change in the load that tests a design for chaos
_YEAR_KWH = 8760 * PEAK_KW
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
    "capex": 1e5,
    "npc": 1e5,
}
_MONEY = ("capex", "npc")
_FAILING = ("mttf_hours", "mttr_hours")
NOT_IDLE = -1e30  # the violation of a design whose component runs
# The keys that are 0 where a kind of component is not built. A plant without a converter has one
# bus, which is not the same as a converter of size zero.
_SIZES = {
    "battery": ("kwh",),
    "mobile": ("kwh",),
    "hydro": ("design_flow_m3_s",),
    "utility": ("import_kw", "export_kw"),
    "pumped_storage": ("m3", "pump_kw", "turbine_kw"),
    "hydrogen_tank": ("kg",),
    "shiftable": ("count", "tank_m3"),
}
_GIVEN = {kind: {"soc_initial": 0.5} for kind in ("battery", "mobile")} | {
    kind: {"fill_initial": 0.5} for kind in ("pumped_storage", "hydrogen_tank", "shiftable")
}


class Check(NamedTuple):
    study: jg.Study  # whose variables make a design
    violation: Callable[[pd.DataFrame], np.ndarray]


def _exact(tables: Tables) -> jg.Study:
    """In float64, so that rounding starts no genset in one plant and not in the other."""
    return study_of(tables, precision="float64")


def _difference(one: pd.DataFrame, other: pd.DataFrame) -> np.ndarray:
    scales = np.maximum(np.maximum(one.abs(), other.abs()), [_SCALES[name] for name in one])
    return ((one - other).abs() / scales).to_numpy().max(axis=1) / _SAME


def _from_given_levels(tables: Tables) -> Tables:
    return {name: table | _GIVEN.get(name.split(".")[0], {}) for name, table in tables.items()}


def _allowing_for_chaos(make: Callable[..., Check]) -> Callable[..., Check]:
    """Compare a chaotic design from given levels, where the record is not run again and again.

    In some plants that never settle, a difference doubles with each pass over the record. Two
    equal plants then drift apart by rounding alone. A design counts as chaotic if it magnifies a
    tiny change in the load a million times.
    """

    @wraps(make)
    def made(tables: Tables, *arguments: Any) -> Check:
        study, usual = make(tables, *arguments)
        given = cache(lambda: make(_from_given_levels(tables), *arguments).violation)

        def violation(designs: pd.DataFrame) -> np.ndarray:
            found = usual(designs)
            if found.max() <= 1:
                return found
            plain, nudged = (
                study.evaluate(designs.assign(**{"load.scale": scale}), _compared(study))
                for scale in (1, 1 + _NUDGE)
            )
            chaotic = _difference(plain, nudged) * _SAME > 1e6 * _NUDGE
            return np.where(chaotic, given()(designs), found) if chaotic.any() else found

        return Check(study, violation)

    return made


def _compared(study: jg.Study, *left_out: str) -> list[str]:
    return [name for name in _SCALES if name in study.metrics and name not in left_out]


def _within(study: jg.Study, designs: pd.DataFrame) -> pd.DataFrame:
    return designs[list(study.variables)]


def _unbuilt(tables: Tables, path: str) -> tuple[list[str], dict[str, float]]:
    """The tables that go if this component goes, and their sizes at 0."""
    gone = [name for name in HYDROGEN if name in tables] if path == "hydrogen_tank" else [path]
    sizes = (f"{name}.{key}" for name in gone for key in _SIZES.get(name.split(".")[0], ("kw",)))
    return gone, dict.fromkeys(sizes, 0.0)


def audit(tables: Tables) -> Check:
    """The audit that `simulate` makes, in its usual precision."""
    study = study_of(tables)

    def worst(design: Mapping[str, Any]) -> float:
        view = study._evaluator.view(design)
        last = view.in_year(int(view.numbers["project.years"])) if "years" in view.tables else view
        return max(finding.excess for finding in last.audit().findings)

    return Check(study, lambda designs: np.array(list(map(worst, designs.to_dict("records")))))


@_allowing_for_chaos
def size_zero(tables: Tables, path: str) -> Check:
    """A component of size zero is the same as none."""
    gone, zeros = _unbuilt(tables, path)
    study, without = _exact(tables), _exact({k: v for k, v in tables.items() if k not in gone})
    names = _compared(study)

    def violation(designs: pd.DataFrame) -> np.ndarray:
        found = study.evaluate(designs.assign(**zeros), names)
        return _difference(found, without.evaluate(_within(without, designs), names))

    return Check(study, violation)


@_allowing_for_chaos
def order(tables: Tables) -> Check:
    """The order of the tables does not matter."""
    study, turned = _exact(tables), _exact(dict(reversed(tables.items())))
    names = _compared(study)
    return Check(study, lambda d: _difference(study.evaluate(d, names), turned.evaluate(d, names)))


@_allowing_for_chaos
def halves(tables: Tables, path: str) -> Check:
    """Two tables with one unit each are the same as one table with two units."""
    # Each table draws its failures by its name, so this one must not fail.
    tables = tables | {path: {k: v for k, v in tables[path].items() if k not in _FAILING}}
    if "min_run_hours" in tables[path]:
        # Two such tables may change places from one pass of the record to the next. The stores
        # then settle in another pass, so here they start from a given level.
        tables = _from_given_levels(tables)
    whole = _exact(tables | {path: tables[path] | {"count": 2}})
    split = _exact(tables | dict.fromkeys((path, f"{path}_too"), tables[path] | {"count": 1}))
    # Each table of gensets wears by its hours, so one is replaced before the other.
    names = _compared(whole, "npc" if path.startswith("diesel") else "")

    def violation(designs: pd.DataFrame) -> np.ndarray:
        keys = [name for name in designs if name.startswith(f"{path}.")]
        twin = {name.replace(path, f"{path}_too", 1): designs[name] for name in keys}
        found = split.evaluate(designs.assign(**twin), names)
        return _difference(found, whole.evaluate(designs, names))

    return Check(whole, violation)


def idle(tables: Tables, path: str) -> Check:
    """A component that never runs never lowers the cost.

    With no load and no renewable output little runs. Only designs count that run as they do
    without the component.
    """
    study, (_, zeros) = _exact(tables), _unbuilt(tables, path)
    sources = [name for name in tables if name.startswith(("pv", "wind", "hydro"))]
    calm = {f"{name}.resource_scale": 0.0 for name in sources if name != "hydrogen_tank"}
    calm["load.scale"] = 0.0
    running = _compared(study, *_MONEY)
    running += [name for name in study.metrics if name.endswith(("port_kwh", "pumped_kwh", ".kwh"))]

    def violation(designs: pd.DataFrame) -> np.ndarray:
        built, unbuilt = (
            study.evaluate(designs.assign(**calm, **sizes), [*running, "npc"])
            for sizes in ({}, {key: np.zeros(len(designs)) for key in zeros})
        )
        unchanged = np.isclose(built[running], unbuilt[running], 1e-9, 1e-9).all(axis=1)
        saving = (unbuilt["npc"] - built["npc"]) / np.maximum(built["npc"].abs(), _SCALES["npc"])
        return np.where(unchanged, saving / 1e-9, NOT_IDLE)

    return Check(study, violation)
