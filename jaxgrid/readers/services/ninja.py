"""Read files from Renewables.ninja. They are in UTC, and a line of JSON gives units and site."""

import json
import re
from dataclasses import replace

import numpy as np

from ..table import parse_table
from ..text import Text
from .weather_file import Column, WeatherFile, table_columns, table_stamps


def read(text: str) -> WeatherFile:
    head, table = text[:5000], parse_table(Text(text))
    if {"time", "local_time"} <= set(table.names):
        table.kinds[table.names.index("local_time")] = "text"  # so that it isn't read as UTC
    json_line = re.search(r"\{.*\}", head.replace('""', '"'))
    metadata = json.loads(json_line[0]) if json_line else {}
    units, request = metadata.get("units", {}), metadata.get("params", {})

    columns = table_columns(table, units)
    parts = [
        columns[name] for name in ("irradiance_direct", "irradiance_diffuse") if name in columns
    ]
    if parts:
        total = np.sum([part.values for part in parts], axis=0)
        columns["poa_global"] = Column(
            total, "irradiance_direct + _diffuse", parts[0].unit or "kW/m2"
        )
    if output := columns.get("electricity") or columns.get("output"):
        columns["output"] = output._replace(unit="kW")
        if "Solar" in head.partition("\n")[0]:
            columns["pv_output"] = columns["output"]
    if "wind_speed" in columns and "height" in request:
        columns["wind_speed"] = columns["wind_speed"]._replace(height_m=float(request["height"]))

    def requested(key: str) -> float | None:
        return float(request[key]) if key in request else None

    return WeatherFile(
        "Renewables.ninja",
        replace(table_stamps(table, 0.0), ending=False),
        columns,
        latitude_deg=requested("lat"),
        longitude_deg=requested("lon"),
        site_zone=units.get("local_time"),
        tilt_deg=requested("tilt"),
        rated_kw=requested("capacity"),
    )
