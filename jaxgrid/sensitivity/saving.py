"""A sensitivity table as a run's folder."""

from pathlib import Path

import pandas as pd

from ..charts import Item, by_day_and_hour, listing, over_time
from ..engine.evaluator import Evaluator
from ..results import folder, output
from ..results.record import record_of
from ..results.report.page import page
from ..results.report.words import Words
from ..results.workbook import rows_of
from .charts import chart_of, plot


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
    """`steps` has the slopes by each step of each series."""
    about, items, tables = table.attrs, list[Item]([chart_of(table)]), {name: table}
    if steps is not None:
        tables["steps"] = steps
        days = steps["time"].dt.normalize().factorize()[0]
        year, title = steps[days < 366], f"The hours on which {about['metric']} hangs"
        axis = f"{about['metric']} per kW of load in a step"
        items.append(
            by_day_and_hour("steps", title, axis, year["time"], year["load.power"])
            if days[-1] >= 14
            else over_time("steps", title, axis, year["time"], step=year[["load.power"]])
        )
    value = (
        (
            f"The {about['metric']} is "
            f"{Words(evaluator.scenario.resolved()).value(about['metric'], about['value'])}."
        )
        if "value" in about
        else ""
    )
    shown = table.reset_index() if any(table.index.names) else table
    items.append(
        listing(
            "All figures",
            shown.head(200).set_index(shown.columns[0]),
            value + f" The rest is in {name}.csv." * (len(shown) > 200),
        )
    )
    record = record_of(evaluator, "sensitivity") | {"about": about, "warnings": warnings}
    record["design_from"] = design
    book = {name.capitalize(): rows_of(table), "About": [[f"This is about {design}."]]}
    sheets = {"sensitivity": items}
    folder.write(out, folder.Stored(record, tables, sheets), page(record, sheets), book, force)
    output.write_figure(out / f"{name}.png", plot(table))
