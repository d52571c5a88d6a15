"""The report's section on `[cases]`: the best system in each, break-even points, and regret."""

from collections.abc import Iterator, Mapping
from string import ascii_uppercase

import numpy as np
import pandas as pd

from ...charts import Listing
from ..run_record import CasesRecord
from .wording import Worded, Wording, sentence_case

_MAX_MAPS = 6


def _case_in_words(values: Mapping[str, float], wording: Wording) -> str:
    return ", ".join(
        f"{wording.name(path)} {wording.value(path, value)}" for path, value in values.items()
    )


def _groups(
    cases: pd.DataFrame, paths: list[str]
) -> Iterator[tuple[dict[str, float], pd.DataFrame]]:
    """Yield each combination of the values of `paths`, with its cases. No paths give one group."""
    if not paths:
        yield {}, cases
        return
    for values, group in cases.groupby(paths):
        yield dict(zip(paths, values, strict=True)), group


def _with_systems(cases: pd.DataFrame) -> pd.DataFrame:
    """Fill the column `system` with each case's equipment, or say that none is feasible."""
    system = cases["system"] if "system" in cases else pd.Series("the best design", cases.index)
    return cases.assign(system=system.where(cases["within_limits"] > 0, "none within the limits"))


def _system_list(cases: pd.DataFrame, path: str, objective: str, wording: Wording) -> Listing:
    """List the best system for each value of the only number that varies."""
    metrics = [objective]
    if "saving" in cases and objective != "saving":
        metrics.append("saving")
    table = cases.sort_values(path)[[path, "system", *metrics]]
    rows = [[wording.value(path, value), *rest] for value, *rest in table.to_numpy().tolist()]
    categories = [["", system, *[""] * len(metrics)] for system in table["system"]]
    headings = [Worded(wording.name(path)), "system", *map(wording.heading, metrics)]
    return Listing("Which system wins where", headings, rows, kinds=categories)


def _system_maps(
    cases: pd.DataFrame, paths: list[str], objective: str, wording: Wording
) -> Iterator[Listing]:
    """Map the best system over the first two paths, for each combination of the others.

    Each system has a letter and a colour. The last listing is their legend.
    """
    down, across, *other_paths = paths
    letters = {
        system: ascii_uppercase[position % len(ascii_uppercase)]
        for position, system in enumerate(cases["system"].unique())
    }
    cell_texts = [
        f"{letters[system]} {wording.value(objective, value).split()[0]}"  # without the unit
        for system, value in zip(cases["system"], cases[objective], strict=True)
    ]
    groups = list(_groups(cases.assign(cell=cell_texts), other_paths))
    for count, (other_values, group) in enumerate(groups[:_MAX_MAPS], 1):
        cells = group.pivot(index=down, columns=across, values="cell")
        systems = group.pivot(index=down, columns=across, values="system")
        title = "Which system wins where"
        if other_values:
            title += f", at {_case_in_words(other_values, wording)}"
        note = (
            f"Down: {wording.name(down)}. Across: {wording.name(across)}. "
            f"Each cell has the {wording.axis(objective)[0]}."
        )
        if count == _MAX_MAPS and len(groups) > _MAX_MAPS:
            note += " cases.csv has the maps that aren't shown."
        headings = ["", *(wording.value(across, value) for value in cells.columns)]
        rows = [
            [wording.value(down, value), *row]
            for value, row in zip(cells.index, cells.to_numpy().tolist(), strict=True)
        ]
        categories = [["", *row] for row in systems.to_numpy().tolist()]
        yield Listing(title, headings, rows, note, categories)
    legend = [[letter, system] for system, letter in letters.items()]
    yield Listing("The systems", ["", ""], legend, kinds=[[system, ""] for system in letters])


def _break_even(
    cases: pd.DataFrame, paths: list[str], savings: list[float], wording: Wording
) -> Listing:
    """List where the recommended design's saving crosses zero along the first path.

    The saving is interpolated linearly between the cases.
    """
    path, *other_paths = paths
    rows = []
    for other_values, group in _groups(cases.assign(lead_saving=savings), other_paths):
        x, saving = group.sort_values(path)[[path, "lead_saving"]].to_numpy(float).T
        crossings = []
        for i in np.flatnonzero(np.diff(saving > 0)):
            zero = x[i] - saving[i] * (x[i + 1] - x[i]) / (saving[i + 1] - saving[i])
            side = "above" if saving[i + 1] > 0 else "below"
            crossings.append(f"{side} {wording.value(path, zero)}")
        without_crossing = "at every value tried" if saving[0] > 0 else "at no value tried"
        label = _case_in_words(other_values, wording) or "In these cases"
        rows.append([label, " and ".join(crossings) or without_crossing])
    headings = ["", Worded(f"it pays, by {wording.name(path)}")]
    return Listing("Where the design in the answer breaks even with the baseline", headings, rows)


def _least_regret(cases: pd.DataFrame, record: CasesRecord, wording: Wording) -> Listing:
    """List the one design whose worst loss against each case's best design is least."""
    objective = record["objective"]
    # Only the feasible cases count, unless there is none.
    counted = cases[cases["within_limits"] >= cases["within_limits"].max()]
    worst = counted.loc[counted["regret"].idxmax()]
    note = (
        f"Its {wording.name(objective)} is never more than "
        f"{wording.value(objective, worst['regret'])} from that of a case's own best design. "
        f"The gap is widest for {_case_in_words(worst[record['paths']].to_dict(), wording)}."
    )
    if not record["always_within_limits"]:
        note += " It breaks a limit in some cases."
    rows = [
        [sentence_case(wording.name(path)), wording.value(path, value)]
        for path, value in record["least_regret"].items()
        if value and not path.startswith("schedule.")
    ]
    return Listing("The one design that regrets least", ["", ""], rows, note)


def case_listings(cases: pd.DataFrame, record: CasesRecord, wording: Wording) -> list[Listing]:
    """Return the section's tables, from the content of `cases.csv` and its part of `run.json`."""
    paths, objective = record["paths"], record["objective"]
    if len(paths) == 1:
        listings = [_system_list(_with_systems(cases), paths[0], objective, wording)]
    else:
        listings = list(_system_maps(_with_systems(cases), paths, objective, wording))
    if "saving_of_the_lead" in record:
        listings.append(_break_even(cases, paths, record["saving_of_the_lead"], wording))
    return [*listings, _least_regret(cases, record, wording)]
