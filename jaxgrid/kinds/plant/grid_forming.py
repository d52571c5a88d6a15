"""The audit's checks that something forms the grid: a genset, a battery, a turbine or a line."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...errors import Notice
from ..audit import LIMITS, Bounded, Finding, checked
from .audit import PlantAudit
from .dispatch import DIESELS_OFF, MIN_FORMING_SHARE

_NEGLIGIBLE_SHARE = 1e-3  # of the peak load, and of the time


def _is_genset(path: str) -> bool:
    return path.partition(".")[0] == "diesel"


def _served_kw(plant: PlantAudit) -> np.ndarray:
    served_kw = plant.column("load_kw") - plant.column("unmet_kw")
    return np.where(served_kw > _NEGLIGIBLE_SHARE * plant.peak_kw, served_kw, 0)


def forming_findings(plant: PlantAudit, numbers: Mapping[str, float]) -> Iterator[Finding]:
    """With `diesels_off = false`, gensets of enough rating run wherever load is served."""
    if numbers.get(DIESELS_OFF, 1):
        return
    needed_kw = numbers["dispatch.min_genset_share"] * _served_kw(plant)
    needed_kw = np.where(plant.forming_kw(lambda path: path == "utility") > 0, 0, needed_kw)
    running_kw = plant.forming_kw(_is_genset)
    bounded = Bounded(running_kw, needed_kw, np.inf, "kW")
    subject = f"with {DIESELS_OFF} = false, the rating of the running gensets"
    yield checked(LIMITS, subject, bounded, _NEGLIGIBLE_SHARE * plant.peak_kw)


def forming_notes(plant: PlantAudit, numbers: Mapping[str, float]) -> Iterator[Notice]:
    """Warn if the load is served while nothing of a useful rating can form the grid."""
    if not numbers.get(DIESELS_OFF, 1):
        return

    def may_form(path: str) -> bool:
        """With `grid_forming = false`, a battery has a droop but no inertia."""
        return f"{path}.inertia_s" in numbers or f"{path}.droop" not in numbers

    unformed_share = np.mean(plant.forming_kw(may_form) < MIN_FORMING_SHARE * _served_kw(plant))
    if unformed_share <= _NEGLIGIBLE_SHARE:
        return
    cure = "add a battery with a grid-forming inverter"
    if any(map(_is_genset, numbers)):
        cure = f"set {DIESELS_OFF} = false to keep a genset running, or {cure}"
    yield Notice(
        f"in {unformed_share:.1%} of the time, the load is served with no genset, battery or line "
        "to form the grid. PV and wind alone can't hold the voltage and the frequency",
        cure,
    )
