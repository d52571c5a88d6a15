"""Files with a row for each outage."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.readers import outage_log
from jaxgrid.readers.stored import stored_scenario
from tests.helpers import SHARED, needs_shared, timed

pytestmark = pytest.mark.filterwarnings("ignore::jaxgrid.InputWarning")
LOG = "start,end\n2021-01-04 06:00,2021-01-04 08:30\n2021-01-04 23:00,2021-01-05 01:00\n"
DOWN = [6, 7, 8, 23, 24]
TWO_DAYS = timed(np.ones(48), start="2021-01-04")
ORDINARY = SHARED / "data" / "ordinary" / "prices-rivers-stations"


@pytest.fixture
def read(tmp_path):
    """Give a function that returns the steps in which the line is down, and the log's warnings."""

    def steps_down(text, load=TWO_DAYS, top=None, line=None, **keys):
        if text is not None:
            (tmp_path / "log.csv").write_text(text)
        outages = {"file": tmp_path / "log.csv", **keys}
        utility = {"import_kw": 5, "price": 0.2, "outages": outages, **(line or {})}
        evaluator = jg.load({"load": {"power": load}, "utility": utility, **(top or {})})._evaluator
        is_up = np.asarray(evaluator.definition.data.time_series.series["utility"]["available"])
        warnings = [text for text in evaluator.files.warnings if "utility.outages" in text]
        return np.flatnonzero(is_up == 0).tolist(), "\n".join(warnings)

    return steps_down


def written(times, pattern):
    return list(times.strftime(pattern))


def minutes(starts, ends):
    return list((ends - starts) // pd.Timedelta(minutes=1))


LAYOUTS = {
    "offsets": lambda s, e: {"start": written(s, "%FT%T%z"), "finish": written(e, "%FT%T%z")},
    "wall clock": lambda s, e: {
        "Outage End": written(e, "%m/%d/%Y %I:%M %p"),
        "Outage Start": written(s, "%m/%d/%Y %I:%M %p"),
    },
    "in UTC": lambda s, e: {
        "Off (UTC)": written(s.tz_convert("UTC"), "%F %R"),
        "Restored (UTC)": written(e.tz_convert("UTC"), "%F %R"),
    },
    "unix": lambda s, e: {"from": s.as_unit("s").asi8, "to": e.as_unit("s").asi8},
    "a date and times": lambda s, e: {
        "Datum": written(s, "%d.%m.%Y"), "von": written(s, "%R"), "bis": written(e, "%R")
    },
    "dates and times": lambda s, e: {
        "StartTime": written(s, "%R"), "StartDate": written(s, "%d %b %Y"),
        "EndDate": written(e, "%d %b %Y"), "EndTime": written(e, "%R"),
    },
    "a span": lambda s, e: {
        "Day": written(s, "%F"),
        "Slot": np.char.add(written(s, "%R - "), written(e, "%R")),
    },
    "minutes": lambda s, e: {"Start": written(s, "%F %R"), "Duration (min)": minutes(s, e)},
    "hours": lambda s, e: {
        "Date": written(s, "%F"), "Time": written(s, "%R"), "Hours": np.divide(minutes(s, e), 60)
    },
    "letters": lambda s, e: {"start": written(s, "%F %R %Z"), "end": written(e, "%F %R %Z")},
    "pandas": lambda s, e: {"timestamp": written(s, "%F %T%z"), "duration": e - s},
    "words": lambda s, e: {
        "began": written(s, "%F %R"), "lasted": [f"{m // 60}h {m % 60}m" for m in minutes(s, e)]
    },
}  # fmt: skip


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_written_log_is_read_back_across_both_clock_changes(layout, read):
    random = np.random.default_rng(seed := list(LAYOUTS).index(layout))
    zone, site_hours, changes = [
        ("Europe/Berlin", 1, ["2021-03-28 01:00", "2021-10-31 01:00"]),
        ("America/Chicago", -6, ["2021-03-14 08:00", "2021-11-07 07:00"]),
        ("Australia/Sydney", 10, ["2021-04-03 16:00", "2021-10-02 16:00"]),
    ][seed % 3]
    anytime = pd.Timestamp("2020-12-20") + pd.to_timedelta(random.integers(0, 55e4, 60), "min")
    changes = pd.DatetimeIndex(changes)
    anytime = anytime[[min(abs(changes - time)) > pd.Timedelta(days=1) for time in anytime]]
    starts = anytime.append(changes - pd.Timedelta(minutes=135)).tz_localize("UTC")
    ends = starts + pd.to_timedelta([*random.integers(1, 900, len(anytime)), 300, 300], "min")
    table = pd.DataFrame(LAYOUTS[layout](starts.tz_convert(zone), ends.tz_convert(zone)))
    table["cause"], table["customers"] = random.choice(["storm", "tree"], len(table)), 120
    style = {"sep": ";", "decimal": ","} if seed % 2 else {}
    step = pd.Timedelta(minutes=[60, 30][seed % 2])
    load = pd.Series(1.0, pd.date_range("2021", "2022", freq=step, inclusive="left"))
    steps = (load.index - pd.Timedelta(hours=site_hours)).tz_localize("UTC")
    is_down = np.any(
        [(a < steps + step) & (b > steps) for a, b in zip(starts, ends, strict=True)], 0
    )
    keys = {} if layout in ("offsets", "in UTC", "unix", "letters") else {"timezone": zone}
    text = table.to_csv(index=seed % 3 == 0, **style)
    down, _ = read(text, load, {"utc_offset_hours": site_hours}, **keys)
    assert down == np.flatnonzero(is_down).tolist()


@pytest.mark.parametrize(
    ("text", "down", "warning"),
    [
        (LOG, DOWN, ""),
        (LOG.partition("\n")[2], DOWN, ""),
        ("Feeder 7\nOutages\n\nstart,end\n2021-01-04 06:00,2021-01-04 07:00\n", [6], ""),
        ("date,from,to\n2021-01-04,22:00,24:00\n2021-01-05,23:00,00:00\n", [22, 23, 46 + 1], ""),
        ("date,from,to,hours\n2021-01-04,22:00,23:00,25\n", list(range(22, 47)), ""),
        ("start,duration\n2021-01-04 22:00,25:00\n", list(range(22, 47)), ""),
        ("start,duration\n2021-01-04 06:00,PT2H30M\n2021-01-04 23:00,2 hours\n", DOWN, ""),
        (LOG + "2021-01-04 07:00,2021-01-04 08:00\n", DOWN, "overlap, as on line 4"),
        (LOG + "2020-01-04 12:00,2020-01-04 13:00\n", DOWN, "1 of 3 outages lie outside"),
        (LOG + "2021-01-03 12:00,2021-01-04 01:00\n", [0, *DOWN], ""),
        (LOG + "2021-01-04 12:10,2021-01-04 12:10\n", DOWN, "last no time"),
        (LOG + "2021-01-04 12:10:00,2021-01-04 12:10:02\n", [6, 7, 8, 12, 23, 24], ""),
        ("start,end\n2021-01-05,2021-01-05\n", list(range(24, 48)), "down all day"),
        (LOG.replace("start,end", "a,b"), DOWN, "to last from 'a' to 'b'"),
        ("Date,Off,On\n44200,06:00,08:30\n44200,23:00,01:00\n", DOWN, ""),
        ("start,end\n44200.25,44200.35\n44200.9583333,44201.0416667\n", DOWN, ""),
        (f"```csv\n{LOG}```\n", DOWN, ""),
        ("Date,Start hour,End hour\n2021-01-04,6,9\n2021-01-04,23,1\n", DOWN, ""),
        ("date,from,to,notice (hours)\n2021-01-04,0600,0830,24\n", [6, 7, 8], ""),
        ("Reported on,start,end,homes out\n2021-01-01,2021-01-04 06:00,2021-01-04 07:00,45000\n",
         [6], ""),
        ("start,end\n", [], "lists no outage"),
        (LOG.replace("-01-", "-03-"), [], "no outage of 2021-03-04 to 2021-03-05 falls"),
        (LOG.replace("2021-01-04", "2023-01-02").replace("2021-01-05", "2023-01-03"), DOWN,
         "those of 2023 are laid on the load's dates, weekday on weekday"),
    ],
)  # fmt: skip
def test_quirks(read, text, down, warning):
    result, warnings = read(text)
    assert result == down
    assert warning in warnings and bool(warning) == bool(warnings)


STATES = "start,end,state\n" + "".join(
    f"{time},{time + pd.Timedelta(hours=1)},{'down' if hour in DOWN else 'up'}\n"
    for hour, time in enumerate(TWO_DAYS.index)
)


@pytest.mark.parametrize(
    ("text", "advice", "keys"),
    [
        (re.sub(r"2021-01-(\d\d)", r"\1/01/2021", LOG), "day_first = true", {"day_first": True}),
        ("start,length\n2021-01-04 06:00,150\n2021-01-04 23:00,120\n", 'unit = "min"',
         {"unit": "min"}),
        ("a,b,start,notice from\n" + "".join(f"{r},{r}\n" for r in LOG.split("\n")[1:3]),
         "set column", {"column": ["a", 2]}),
        (LOG.replace("06:00", "06:00+01:00"), "set timezone", {"timezone": "+01:00"}),
        (re.sub(r"(:\d\d)", r"\1Z", LOG), "set utc_offset_hours", {"top": {"utc_offset_hours": 0}}),
        (LOG.replace("2021-01-04", "4 Jan"), "has no year", {"text": LOG}),
        (LOG.replace("0\n", "0,local\n").replace("end", "end,tz"), "set timezone",
         {"timezone": "+01"}),
        (STATES, 'rows = "..."', {"rows": "down"}),
        (LOG.replace("05 01:00", "04 01:00"), "line 3: the outage ends before", {"text": LOG}),
        (LOG.replace("2021-01-05 01:00", ""), "line 3: 'end' is empty", {"text": LOG}),
        (LOG + "unknown,2021-01-05 09:00\n", "has no start", {"text": LOG}),
        ("start,duration\n2021-01-04 06:00,2h\n2021-01-04 23:00,long\n", "line 3: 'long' is no",
         {"text": "start,duration\n2021-01-04 06:00,2:30\n2021-01-04 23:00,120 min\n"}),
    ],
)  # fmt: skip
def test_following_the_advice_of_a_refusal_works(read, text, advice, keys):
    with pytest.raises(jg.InputError, match=f"utility.outages: .*log.csv: .*{re.escape(advice)}"):
        read(text)
    assert read(**{"text": text} | keys)[0] == DOWN


def test_other_files_and_values_are_refused(read, monkeypatch):
    with pytest.raises(jg.InputError, match=r"belongs in utility\.available"):
        read(TWO_DAYS.to_csv())
    for value in ("log.csv", {"from_hour": 3}):
        with pytest.raises(jg.InputError, match=r"utility.outages: write \{ file"):
            read(LOG, line={"outages": value})
    with pytest.raises(jg.InputError, match=r"utility\.outages\.0\.to_hour: 25"):
        read(LOG, line={"outages": [{"to_hour": 25}]})
    monkeypatch.setattr(outage_log, "MAX_OUTAGES", 2)
    with pytest.raises(jg.InputError, match="3 rows; the limit is 2"):
        read(LOG)


def test_times_that_the_clocks_repeat_or_skip(read):
    def on(day, *rows):
        text = "date,from,to\n" + "".join(f"{day},{row}\n" for row in rows)
        return read(text, timed(np.ones(24), 15, day), line={"timezone": "Europe/Berlin"})

    assert on("2021-03-28", "01:30,02:30")[0] == [6, 7]
    down, warnings = on("2021-10-31", "02:15,02:45")
    assert down == [5, 6] and "show 2021-10-31 02:15:00 twice" in warnings
    text = "start,end\n2021-10-31 02:45,2021-10-31 02:15\n"
    assert read(text, timed(np.ones(24), 15, "2021-10-31"), timezone="Europe/Berlin")[0] == [7, 8]


@pytest.mark.parametrize(
    ("ending", "heading", "hours_later"),
    [("0,UTC", "end,Time zone", 2), ("0,Asia/Dubai", "end,tz", -2), ("0 CET", "end", 1),
     ("0", "end (CET/CEST)", 1), ("0 CST", "end", 0)],
)  # fmt: skip
def test_a_file_may_state_its_zone(read, ending, heading, hours_later):
    text = LOG.replace("0\n", f"{ending}\n").replace("end", heading)
    assert read(text, top={"utc_offset_hours": 2})[0] == [hour + hours_later for hour in DOWN]


def test_a_log_from_july_to_june_fills_a_year_without_dates(read):
    text = "start,hours\n2022-07-02 10:00,1\n2023-06-30 05:00,1\n"
    assert read(text, np.ones(8760))[0] == [180 * 24 + 5, 182 * 24 + 10]
    down, warnings = read(text, timed(np.ones(8760), start="2023"))
    assert down == [180 * 24 + 5] and "check that the log covers" in warnings


def test_a_workbook_several_files_and_a_series_beside_them(read, tmp_path):
    times = pd.to_datetime(["2021-01-04 06:00", "2021-01-04 08:30"])
    row = {"Date": times[0].normalize(), "Off": times[0].time(), "On": times[1].time()}
    pd.DataFrame([row]).to_excel(tmp_path / "log1.xlsx", index=False)
    (tmp_path / "log2.csv").write_text("start,end\n2021-01-04 23:00,2021-01-05 01:00\n")
    line = {"available": [0] + [1] * 47}
    assert read(None, file=tmp_path / "log*", line=line)[0] == [0, *DOWN]


def test_a_log_is_an_input_of_a_run_and_of_its_sites(tmp_path):
    (tmp_path / "log.csv").write_text(LOG)
    (tmp_path / "east.csv").write_text("start,minutes\n2021-01-04 01:00,60\n")
    (tmp_path / "sites.csv").write_text("site,utility.outages.file\nwest,\neast,east.csv\n")
    (tmp_path / "load.csv").write_text(TWO_DAYS.rename("kW").to_csv())
    text = """load.power.file = "load.csv"
        utility = { import_kw = 5, price = 0.2, outages.file = "log.csv", available = UP }
        """.replace("UP", str([1] * 48))
    (tmp_path / "line.toml").write_text(text)
    (tmp_path / "sites.toml").write_text(text + 'sites.file = "sites.csv"')
    for site, hours in (("west", 5), ("east", 1)):
        data = jg.load(tmp_path / "sites.toml", {"sites.site": site})._evaluator.definition.data
        assert (data.time_series.series["utility"]["available"] == 0).sum() == hours
    study = jg.load(tmp_path / "line.toml")
    (simulated := study.simulate()).save(run := tmp_path / "run")
    assert np.flatnonzero(simulated.series["utility_up"] == 0).tolist() == DOWN
    definition, path = study._evaluator.definition, "utility.available"
    replacement = definition.input_series.replacement([path], ())
    replaced = replacement.applied(definition.data, {path: np.arange(48.0).clip(max=1)})
    assert np.flatnonzero(replaced.time_series.series["utility"]["available"] == 0).tolist() == [
        0,
        *DOWN,
    ]
    record = json.loads((run / "run.json").read_text())
    assert stored_scenario(record, run)[0]["utility"]["outages"] == {"file": "log.csv"}
    (tmp_path / "log.csv").write_text(LOG.replace("06:00", "07:00"))
    with pytest.raises(jg.InputError, match=r"log\.csv has changed since the run"):
        stored_scenario(record, run)


@needs_shared
@pytest.mark.parametrize(
    ("name", "mean"), [("outage_windows", 38 / 48), ("indexed_availability", 0.75)]
)
def test_the_look_alikes(name, mean):
    data = jg.load(ORDINARY / f"{name}.toml")._evaluator.definition.data
    assert np.mean(data.time_series.series["utility"]["available"]) == pytest.approx(mean)


def test_a_list_of_several_places_and_of_customers(read):
    text = (
        "county,start_time,duration,min_customers\n"
        "Ash,2021-01-04 06:00,2.5,200\nElm,2021-01-04 23:00,2,300\n"
    )
    down, warnings = read(text, unit="h")
    assert down == DOWN and "'county' lists 2 places" in warnings and "rows = 'Ash'" in warnings
    assert read(text, unit="h", rows="Ash") == (DOWN[:3], "")


def test_check_shows_the_log(tmp_path):
    (path := tmp_path / "log.csv").write_text(LOG)
    line = {"import_kw": 5, "price": 0.2, "outages": {"file": path}}
    for keys, mean in (({}, 1 - 4.5 / 48), ({"available": [1] * 48}, 1)):
        study = jg.load({"load": {"power": TWO_DAYS}, "utility": line | keys})
        shown = study.check()["series"]["utility.available"]
        assert "log: 2, with 4.5 h" in shown["read_as"] and shown["mean"] == pytest.approx(mean)
