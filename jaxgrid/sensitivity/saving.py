"""The folder that `jaxgrid sensitivity --out` writes."""

from pathlib import Path

import pandas as pd

from ..charts import Item, Listing, by_day_and_hour, listing, over_time
from ..engine.evaluator import Evaluator
from ..quantities import UNWRITTEN_UNITS, number, with_currency
from ..results import folder, output
from ..results.record import record_of
from ..results.report.page import page
from ..results.report.wording import Wording
from ..results.workbook import rows_of
from .charts import chart_of, plot

_MOST_ROWS_SHOWN = 200


def save(
    evaluator: Evaluator,
    name: str,
    table: pd.DataFrame,
    steps: pd.DataFrame | None,
    warnings: list[str],
    design: str,
    out: Path,
    force: bool,
) -> None:
    """Write a sensitivity table, with its picture, its report and its workbook.

    Args:
        evaluator: The study.
        name: The stem of the files' names: "sensitivity", "curvature", "sobol" or "sweep".
        table: The table, as the method of `Study` returned it.
        steps: The table of `Study.step_sensitivity`, if there is one.
        warnings: The warnings to record.
        design: The words that say which design the table is about.
        out: The folder.
        force: Whether to overwrite an earlier run.
    """
    items: list[Item] = [chart_of(table)]
    tables = {name: table}
    if steps is not None:
        tables["steps"] = steps
        items.append(_chart_of_steps(steps, table.attrs["metric"]))
    items.append(_listing_of(evaluator, name, table))
    record = record_of(evaluator, "sensitivity")
    record |= {"about": table.attrs, "warnings": warnings, "design_from": design}
    book = {name.capitalize(): rows_of(table), "About": [[f"This is about {design}."]]}
    sheets = {"sensitivity": items}
    folder.write(out, folder.StoredRun(record, tables, sheets), page(record, sheets), book, force)
    output.write_figure(out / f"{name}.png", plot(table))


def _chart_of_steps(steps: pd.DataFrame, metric: str) -> Item:
    """Chart the first year's gradient with respect to the load; by day and hour if it is long."""
    day_numbers = steps["time"].dt.normalize().factorize()[0]
    year = steps[day_numbers < 366]
    title, axis = f"The hours on which {metric} hangs", f"{metric} per kW of load in a step"
    if day_numbers[-1] >= 14:
        return by_day_and_hour("steps", title, axis, year["time"], year["load.power"])
    return over_time("steps", title, axis, year["time"], step=year[["load.power"]])


def _listing_of(evaluator: Evaluator, name: str, table: pd.DataFrame) -> Listing:
    """List the table's first rows for the report."""
    note, words = "", Wording.of(evaluator)
    if "value" in table.attrs:
        metric = table.attrs["metric"]
        note = f"The {metric} is {words.value(metric, table.attrs['value'])}."
    if len(table) > _MOST_ROWS_SHOWN:
        note += f" The rest is in {name}.csv."
    rows = table.head(_MOST_ROWS_SHOWN)
    if name != "sweep":
        rows = _in_words(rows, words).reset_index()
    return listing("All figures", rows.set_index(rows.columns[0]), note)


def _in_words(table: pd.DataFrame, words: Wording) -> pd.DataFrame:
    """Name the paths at once. The page would multiply the whole row of a fraction by 100."""

    def label(path: str) -> str:
        unit = words.labels.unit(path)
        unit = "" if unit in UNWRITTEN_UNITS else with_currency(unit, words.labels.currency)
        return f"{words.name(path)}, {unit}" if unit else words.name(path)

    table = table.rename(index=label, level="path")
    # Derivatives are often too small for the page's fixed number of decimals.
    if table.attrs["figure"] == "curvature":
        return table.rename(columns=label).map(number)
    texts = {name: table[name].map(number) for name in ("gradient", "secant") if name in table}
    if "agrees" in table:
        texts["agrees"] = table["agrees"].map({True: "yes", False: "no"})
    return table.assign(**texts).rename(columns=lambda name: name.replace("_", " "))
