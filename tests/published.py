"""Write a known series in the layouts of public sources of rivers, prices and weather.

Each writer takes a pandas Series whose index is the start of each step in UTC, and returns text.
The clock's times come from pandas, and not from the readers.
"""

import io
import re

import numpy as np
import pandas as pd

FT3_M3 = 0.028316846592
HOUR = pd.Timedelta(hours=1)


def known(rng, start, end, minutes=60, low=1.0, high=20.0):
    times = pd.date_range(start, end, freq=f"{minutes}min", tz="UTC", inclusive="left")
    return pd.Series(rng.uniform(low, high, len(times)).round(2), times)


def lines(*parts):
    return "\n".join(line for part in parts for line in np.atleast_1d(part)) + "\n"


def by_the_clock(series, zone):
    """Pairs of a wall clock's time and a value, with None for the hour that is skipped."""
    step = series.index[1] - series.index[0]
    wall = series.index.tz_convert(zone).tz_localize(None)
    for time, following, value in zip(wall, [*wall[1:], wall[-1] + step], series, strict=True):
        yield time, value
        if following - time > step:
            yield from ((time + step * n, None) for n in range(1, (following - time) // step))


def usgs(stamps, cells, zones=None, level=False):
    """The RDB layout, with daily values, or with `zones` instantaneous ones."""
    statistic = "00003" if zones is None else ""
    codes = {"00060": "Discharge, cubic feet per second"}
    codes = ({"00065": "Gage height, feet"} if level else {}) | codes
    names = [f"{7000 + n}_{code}_{statistic}".strip("_") for n, code in enumerate(codes)]
    notes = [
        "# Provisional data, subject to revision.",
        "# retrieved: 2024-02-22 12:58:07 EST\t(server01)",
        "#    USGS 01234500 MILL CREEK NEAR TOWN, VT",
        "#    TS   parameter  statistic  Description",
        *(f"#    {7000 + n}   {c}   {statistic}   {codes[c]}" for n, c in enumerate(codes)),
        "#     e  Value has been estimated.",
    ]
    zone_cells = [""] * len(stamps) if zones is None else [f"\t{zone}" for zone in zones]
    header = "agency_cd\tsite_no\tdatetime" + ("" if zones is None else "\ttz_cd")
    header += "".join(f"\t{name}\t{name}_cd" for name in names)
    types = "5s\t15s\t20d" + ("" if zones is None else "\t6s") + "\t14n\t10s" * len(names)
    height = "\t3.41\tA" * level
    rows = [
        f"USGS\t01234500\t{stamp}{zone}{height}\t{cell}\t{('A', 'A:e', 'P')[n % 3]}"
        for n, (stamp, zone, cell) in enumerate(zip(stamps, zone_cells, cells, strict=True))
    ]
    return lines(notes, header, types, rows)


def usgs_daily(flow_m3_s, marks=None, level=False):
    cells = pd.Series([f"{flow / FT3_M3:.6f}" for flow in flow_m3_s], flow_m3_s.index)
    for days, mark in (marks or {}).items():
        cells[slice(*days.split())] = mark
    return usgs(flow_m3_s.index.strftime("%Y-%m-%d"), cells, level=level)


def usgs_instantaneous(flow_m3_s, zone):
    wall = flow_m3_s.index.tz_convert(zone)
    cells = [f"{flow / FT3_M3:.6f}" for flow in flow_m3_s]
    return usgs(wall.strftime("%Y-%m-%d %H:%M"), cells, wall.strftime("%Z"), level=True)


def grdc(flow_m3_s, date="%Y-%m-%d", calculated=False):
    notes = [
        "# Title:  GRDC STATION DATA FILE",
        "# Field delimiter:       ;",
        "# missing values are indicated by -999.000",
        "# Latitude (DD):       27.95",
        "# Catchment area (km²):      3850.0",
        "# Unit of measure:     m³/s",
        f"# Data lines: {len(flow_m3_s)}",
    ]
    header = "YYYY-MM-DD;hh:mm; " + ("Original; Calculated; Flag" if calculated else "Value")
    rest = ";   -999.000;   0" * calculated
    rows = [
        f"{day:{date}};--:--;{flow:11.3f}{rest}" for day, flow in flow_m3_s.fillna(-999).items()
    ]
    return lines(notes, header, rows)


def entsoe_old(prices, zone="Europe/Brussels", label="CET/CEST", skipped=""):
    step, form = prices.index[1] - prices.index[0], "%d.%m.%Y %H:%M"
    rows = [
        f'"{time:{form}} - {time + step:{form}}","{skipped if price is None else price}","EUR"'
        for time, price in by_the_clock(prices, zone)
    ]
    return lines(f'"MTU ({label})","Day-ahead Price [EUR/MWh]","Currency","BZN|XX"', rows)


def entsoe_new(prices, sequences=("Without Sequence",), areas=("BZN|XX",)):
    """The zone's name follows only the times near a change. Other rows have other prices."""
    starts = prices.index.tz_convert("Europe/Brussels")
    ends = starts[1:].append(starts[-1:] + (starts[-1] - starts[-2]))

    def written(time):
        is_near = (time - 2 * HOUR).dst() != (time + 2 * HOUR).dst()
        return f"{time:%d/%m/%Y %H:%M:%S}" + f" ({time:%Z})" * is_near

    labels = [(area, sequence) for area in areas for sequence in sequences]
    rows = [
        f'"{written(start)} - {written(end)}","{area}","{sequence}","{price + n}","",""'
        for start, end, price in zip(starts, ends, prices, strict=True)
        for n, (area, sequence) in enumerate(labels)
    ]
    header = (
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)",'
        '"Intraday Period (CET/CEST)","Intraday Price (EUR/MWh)"'
    )
    return lines(header, rows)


def nord_pool_old(prices, title="Elspot Prices in EUR/MWh"):
    rows = [
        f"{time:%d-%m-%Y;%H}\xa0-\xa0{time + HOUR:%H};"
        + (";" if price is None else f"33,5;{price}".replace(".", ","))
        for time, price in by_the_clock(prices, "Europe/Oslo")
    ]
    return lines(f"{title};;;", "Data was last updated 31-12-2021;;;", ";Hours;SYS;FI", rows)


def as_html(text, page="<html><head><title>2021</title></head><body>{}</body></html>"):
    """A table with semicolons, as a file named .xls that is HTML. Titles span the columns."""
    rows = []
    for line in text.replace("\xa0", "&nbsp;").splitlines():
        cells = re.split(r"(?<!&nbsp);", line)
        if line.endswith(";;;"):
            rows.append(f'<td colspan="{len(cells)}">{cells[0]}</td>')
        else:
            rows.append("".join(f'<td style="text-align:right;">{cell}</td>' for cell in cells))
    return page.format("<table>\n\t<tr>\n" + "\n\t</tr><tr>\n".join(rows) + "</tr></table>")


def nord_pool_new(prices):
    step, form = prices.index[1] - prices.index[0], "%d.%m.%Y %H:%M:%S"
    rows = [
        f"{time:{form}};{time + step:{form}};{price}"
        for time, price in prices.tz_convert("Europe/Oslo").items()
    ]
    return lines("Delivery Start (CET);Delivery End (CET);FI Price (EUR)", rows)


def pjm(prices, nodes=1, utc=True):
    """The first node has the prices. One of its rows was corrected, and is there twice."""

    def written(time):
        return f"{time.month}/{time.day}/{time.year} {time.hour % 12 or 12}:{time:%M:%S %p}"

    rows = []
    for time, price in prices.items():
        stamps = f"{written(time)}," * utc + written(time.tz_convert("America/New_York"))
        rows += [
            f"{stamps},{51 + n},HUB {n},,HUB,{price + n:.6f},1.25,True,1" for n in range(nodes)
        ]
    rows.insert(0, rows[0].replace(",HUB,", ",HUB,7").replace("7-", "7").replace("True", "False"))
    header = "datetime_beginning_ept,pnode_id,pnode_name,voltage,type,total_lmp_rt,"
    header += "congestion_price_rt,row_is_current,version_nbr"
    return lines("datetime_beginning_utc," * utc + header, rows)


def dwd(values, heading="F", stamp="%Y%m%d%H"):
    rows = [
        f"        433;{time:{stamp}};   10;{value:7.2f}; 240;eor"
        for time, value in values.fillna(-999).items()
    ]
    return lines(f"STATIONS_ID;MESS_DATUM;QN_3;   {heading};   D;eor", rows)


def underground(speeds_m_s, metric=False, zone="America/New_York"):
    """A station's history. The air is at 5 deg C."""
    factor, air, unit = (3.6, "C", "Km/h") if metric else (1 / 0.44704, "F", "MPH")
    rows = [
        f"{time.tz_convert(zone):%I:%M %p},{5.0 if metric else 41.0},30.01,"
        + (f"West,{speed * factor:.5f}" if speed else "Calm,Calm")
        + f",-,Clear,270,{time:%Y-%m-%d %H:%M:%S}<br />"
        for time, speed in speeds_m_s.items()
    ]
    header = f"TimeEST,Temperature{air},Sea Level PressureIn,Wind Direction,Wind Speed{unit},"
    return lines(f"{header}Gust Speed{unit},Conditions,WindDirDegrees,DateUTC<br />", rows)


def era5(ghi_w_m2, speeds_m_s, longitude=0.0, daily_sums=False, latitude=6.0):
    """The air is at 25 deg C, 60% of the light is direct, and at 100 m the wind is 1.4 times."""
    joules = ghi_w_m2 * 3600
    if daily_sums:
        joules = joules.groupby(joules.index.date).cumsum()
    angles = np.arange(len(joules))
    stamps = joules.index + HOUR
    speeds = speeds_m_s.reindex(stamps).fillna(1).to_numpy()
    east, north = speeds * np.cos(angles), speeds * np.sin(angles)
    columns = {"u100": 1.4 * east, "v100": 1.4 * north, "u10": east, "v10": north, "t2m": 298.15}
    columns |= {"sp": 99_000.0, "ssrd": joules.to_numpy(), "fdir": 0.6 * joules.to_numpy()}
    columns |= {"latitude": latitude, "longitude": longitude}
    return pd.DataFrame(columns, stamps.tz_localize(None).rename("valid_time")).to_csv()


def in_two_versions(era5_text, first_preliminary_row):
    """Each time has a final row and a preliminary one. The sums change over 7 hours later."""
    frame = pd.read_csv(io.StringIO(era5_text), index_col=0)
    rows, names = np.arange(len(frame))[:, None], frame.columns
    is_final = rows < first_preliminary_row + 7 * names.isin(["ssrd", "fdir"])
    is_place = names.isin(["latitude", "longitude"])
    final, recent = frame.where(is_final | is_place), frame.where(~is_final | is_place)
    both = pd.concat([final.assign(expver=1), recent.assign(expver=5)])
    return both.sort_index(kind="stable").to_csv()


def sunshine(rng, times, longitude=0.0):
    hours = (times.hour + times.minute / 60 + 0.5 + longitude / 15) % 24
    clear = np.maximum(np.sin((hours - 6) / 12 * np.pi), 0) * 900
    return pd.Series((clear * rng.uniform(0.4, 1, len(times))).round(1), times)
