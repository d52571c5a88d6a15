"""Charts of a plant's flows and levels."""

import pandas as pd

from ...charts import Chart, over_time

_SIGNS = {"pv": 1, "wind": 1, "hydro": 1, "import": 1, "diesel": 1, "battery": 1, "mobile": 1,
          "pumped_storage": 1, "fuel_cell": 1, "unmet": 1,
          "electrolyser": -1, "export": -1}  # fmt: skip


def each(series: pd.DataFrame, kind: str, flow: str) -> dict[str, pd.Series]:
    """A flow of each named component of a kind, or else of the single one, by path."""
    parts = (name.rpartition(".") for name in series if name.startswith(f"{kind}."))
    named = {path: series[f"{path}.{flow}"] for path, _, own in parts if own == flow}
    return named or {kind: series[f"{kind}_{flow}"]}


def flows_kw(series: pd.DataFrame) -> pd.DataFrame:
    """Signed so that they add up to the load."""
    supply = {
        path if "." in path else path.replace("_", " "): sign * kw
        for kind, sign in _SIGNS.items()
        if f"{kind}_kw" in series
        for path, kw in each(series, kind, "kw").items()
    }
    losses = {"spilled": -series["spilled_kw"], "converter loss": -series["converter_loss_kw"]}
    return pd.DataFrame(supply | losses)


def dispatch(key: str, title: str, series: pd.DataFrame) -> Chart:
    loads = {"load": series["load_kw"]}
    if series["shiftable_kw"].any():
        loads["with shiftable load"] = series["load_kw"] + series["shiftable_kw"]
    title += "; below zero: charging and surplus"
    return over_time(key, title, "power (kW)", series["time"], area=flows_kw(series), step=loads)


def levels(series: pd.DataFrame) -> list[Chart]:
    """A level is that of its step's end."""
    socs = each(series, "battery", "soc")
    shown = {} if "battery" in socs else {"charge": pd.DataFrame(socs)}
    kinds = (
        ("battery_soc", "charge", "Battery", "state of charge (fraction)"),
        ("water_level_m3", "water", "Tanks", "level (m3)"),
        ("pumped_storage_m3", "reservoir", "The upper reservoir", "level (m3)"),
        ("hydrogen_kg", "hydrogen", "The hydrogen tank", "level (kg)"),
    )
    return [
        over_time(
            key,
            f"{title}, at each step's end",
            axis,
            series["time"],
            step=shown.get(key, {name: series[column]}),
        )
        for (column, key, title, axis), name in zip(
            kinds, ("battery", "water", "pumped storage", "hydrogen"), strict=True
        )
        if column in series and series[column].any()
    ]
