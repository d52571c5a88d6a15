"""Renewables.ninja: UTC, with a line of JSON that gives the units and the site."""

import json
import re
from dataclasses import replace

import numpy as np

from ..files import Text
from ..table import parse_table
from .download import Column, Download, table_columns, table_stamps


def read(text: str) -> Download:
    head, table = text[:5000], parse_table(Text(text))
    if {"time", "local_time"} <= set(table.names):
        table.kinds[table.names.index("local_time")] = "text"  # so that it can't pass for UTC
    stated = re.search(r"\{.*\}", head.replace('""', '"'))
    meta = json.loads(stated[0]) if stated else {}
    units, asked = meta.get("units", {}), meta.get("params", {})
    columns = table_columns(table, units)
    if parts := [columns[n] for n in ("irradiance_direct", "irradiance_diffuse") if n in columns]:
        total = np.sum([part.values for part in parts], axis=0)
        columns["poa_global"] = Column(
            total, "irradiance_direct + _diffuse", parts[0].unit or "kW/m2"
        )
    if output := columns.get("electricity") or columns.get("output"):
        solar = "Solar" in head.partition("\n")[0]
        columns |= dict.fromkeys(["output"] + ["pv_output"] * solar, output._replace(unit="kW"))
    if "wind_speed" in columns and "height" in asked:
        columns["wind_speed"] = columns["wind_speed"]._replace(height_m=float(asked["height"]))

    def number(key: str) -> float | None:
        return float(asked[key]) if key in asked else None

    return Download(
        "Renewables.ninja",
        replace(table_stamps(table, 0.0), ending=False),
        columns,
        number("lat"),
        number("lon"),
        units.get("local_time"),
        tilt_deg=number("tilt"),
        rated_kw=number("capacity"),
    )
