"""What is doubtful in one design's year."""

from collections.abc import Iterable

from ...kernels.plant.hydro import rating_kw
from ...quantities import number
from ...readers.files import Files
from ...scenario.numbers import highest, lowest
from ..interface import View, table_of
from ..plant.schema import Plant
from .schema import Project

_MATTERS = 1e-3  # of the record's demand: the usual limit on unmet load


def first_levels(paths: Iterable[str]) -> list[str]:
    return [
        path
        for path in paths
        if path.rpartition(".")[2] in ("soc_initial", "fill_initial")
        and path != "survival.soc_initial"
    ]


def free_fillings(step_hours: float, view: View) -> list[str]:
    """Stores that are given a first level, and end the record well below it."""
    numbers, series = view.numbers, view.tables["series"]
    last, found = series.iloc[-1], []

    def note(path: str, lost: float, unit: str, *demands: str, worth: float = 1) -> None:
        demand = series[list(demands)].to_numpy(float).sum() * step_hours
        if lost * worth > _MATTERS * demand > 0:
            found.append(
                f"{path} = {numbers[path]:g}, but the record ends {number(lost)} {unit} lower "
                f"({lost * worth / demand:.1%} of its demand), which every repeat of it gets for "
                f"nothing; leave {path} out to start where the record ends"
            )

    for path in first_levels(path for path in numbers if path.startswith("battery.")):
        table = path.rpartition(".")[0]
        kwh = numbers[f"{table}.count"] * numbers[f"{table}.kwh"]
        soc = last.get(f"{table}.soc", last["battery_soc"])
        if series.get(f"{table}.kw", series["battery_kw"]).any():  # a later stage isn't there yet
            note(path, (numbers[path] - soc) * kwh, "kWh", "load_kw", "shiftable_kw")
    if (path := "pumped_storage.fill_initial") in numbers:
        own = table_of(numbers, "pumped_storage")
        lost_m3 = own["fill_initial"] * own["count"] * own["m3"] - last["pumped_storage_m3"]
        kwh = rating_kw(lost_m3 / 3600, own["head_m"], own["turbine_efficiency"], 0)
        note(path, kwh, "kWh", "load_kw", "shiftable_kw")
    if (path := "hydrogen_tank.fill_initial") in numbers:
        own = table_of(numbers, "hydrogen_tank")
        lost_kg = own["fill_initial"] * own["count"] * own["kg"] - last["hydrogen_kg"]
        worth = numbers.get("fuel_cell.kwh_per_kg", 0)
        note(path, lost_kg, "kg", "load_kw", "shiftable_kw", worth=worth)
    if (path := "shiftable.fill_initial") in numbers:
        m3 = numbers["shiftable.tank_count"] * numbers["shiftable.tank_m3"]
        note(path, numbers[path] * m3 - last["water_level_m3"], "m3", "water_demand_m3_h")
    if (path := "mobile.soc_initial") in numbers:
        usable_kwh = (numbers[path] - numbers["mobile.soc_min"]) * numbers["mobile.kwh"]
        lost_kwh = last["mobile_packs_online"] * usable_kwh - last["mobile_kwh"]
        note(path, lost_kwh, "kWh", "load_kw", "shiftable_kw")
    return found


def warn_of_negative_rate(project: Project, files: Files) -> None:
    nominal, inflation = lowest(project.discount_rate), highest(project.inflation_rate)
    if nominal < inflation:
        files.warn(
            f"the real discount rate is negative, {(1 + nominal) / (1 + inflation) - 1:.1%}, so "
            f"later money counts for more than today's: project.discount_rate is {nominal:g}, and "
            f"project.inflation_rate is {inflation:g}. The discount rate is nominal, so it must "
            "include the inflation"
        )


def rarest(plant: Plant) -> dict[str, float]:
    """Each metric's variance over its mean, if outages are rare and last as long as a repair."""
    hours = max((highest(own.mttr_hours) for _, own in plant.components()), default=0)
    if not hours:
        return {}
    return {"outages": 1, "unmet_hours": 2 * hours, "unmet_share": 2 * hours / 8760 / 3}
