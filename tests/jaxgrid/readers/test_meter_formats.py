"""Green Button and NEM12, written here from known series and read back."""

import io
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.readers import archives
from jaxgrid.readers.files import Files
from jaxgrid.readers.meters import espi
from jaxgrid.readers.sources import read_series
from jaxgrid.readers.units import FLOW, POWER, SPEED
from jaxgrid.scenario.inputs import SeriesInput
from tests.helpers import SHARED, needs_shared

MIDNIGHT = 1609740000  # 4 January 2021, at UTC-6
WH = np.arange(48) % 7 * 100 + 300
CLOCK = {"tzOffset": -21600, "dstOffset": 3600}


def tags(fields):
    return "".join(f"<e:{name}>{value}</e:{name}>" for name, value in fields.items())


def entry(kind, content, address, related=(), title=""):
    links = [("self", address), *(("related", other) for other in related)]
    head = "".join(f'<link rel="{rel}" href="{href}"/>' for rel, href in links)
    return f"<entry>{head}<title>{title}</title><content>{tags({kind: content})}</content></entry>"


def register(values, name=1, point=1, first=MIDNIGHT, seconds=3600, per_block=24, **fields):
    """The entries of a MeterReading, its ReadingType and its blocks."""
    address, type_address = f"/UsagePoint/{point}/MeterReading/{name}", f"/Type/{point}/{name}"
    readings = [
        tags({"timePeriod": tags({"duration": seconds, "start": first + row * seconds})})
        + tags({"cost": 7, "value": value})
        for row, value in enumerate(values)
    ]
    blocks = (readings[row : row + per_block] for row in range(0, len(values), per_block))
    return [
        entry("MeterReading", "", address, [f"{address}/IntervalBlock", type_address]),
        entry("ReadingType", tags({"uom": 72, "flowDirection": 1} | fields), type_address),
        *(
            entry("IntervalBlock", "".join(tags({"IntervalReading": text}) for text in block),
                  f"{address}/IntervalBlock/{number}")
            for number, block in enumerate(blocks)
        ),
    ]  # fmt: skip


def usage_point(point, title, service=0):
    category = tags({"ServiceCategory": tags({"kind": service})})
    return [entry("UsagePoint", category, f"/UsagePoint/{point}", title=title)]


def feed(*groups, clock=CLOCK):
    entries = [entry("LocalTimeParameters", tags(clock), "/Clock/1")] if clock else []
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<!-- 2 days -->\n'
        '<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">'
        + "\n".join([*entries, *(text for group in groups for text in group)])
        + "</feed>"
    )


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def without_links(text):
    return re.sub("<link[^>]*>", "", text)


@pytest.fixture
def read(tmp_path):
    def series_and_warnings(content, quantity=POWER, **keys):
        (tmp_path / "meter").write_bytes(content.encode() if isinstance(content, str) else content)
        files = Files(tmp_path)
        series = read_series("load", SeriesInput(**{"file": "meter"} | keys), quantity, files)
        return series, "\n".join(files.warnings)

    return series_and_warnings


@pytest.mark.parametrize("seed", range(12))
def test_green_button_is_read_back_across_a_clock_change(seed, read):
    random = np.random.default_rng(seed)
    start = pd.Timestamp(["2021-03-13", "2021-11-06"][seed % 2], tz="Etc/GMT+6")
    seconds, exponent = random.choice([900, 1800, 3600]), random.choice([-3, 0, 1])
    counts = random.integers(1, 9000, 3 * 86_400 // seconds)
    timing = {"first": int(start.timestamp()), "seconds": seconds, "per_block": seed * 9 + 23}
    scale = {"powerOfTenMultiplier": exponent}
    wanted = register(counts, **timing, **scale)
    if seed % 4 == 3:  # a counter, which is read at the end of each interval
        timing["first"] -= seconds
        wanted = register(np.cumsum([5e6, *counts]), accumulationBehaviour=1, **timing, **scale)
    others = [
        register(counts // 3, 10, flowDirection=19, **timing),
        register(counts * 2, 11, uom=73, **timing),
        register([9e4] * 3, 12, first=timing["first"], seconds=86_400),
        usage_point(2, "Gas", 1) + register(counts, point=2, uom=169, **timing),
        [entry("UsageSummary", tags({"total": tags({"uom": 72, "value": 5})}), "/Summary/1")],
    ]
    entries = [text for group in (usage_point(1, "Shop"), wanted, *others) for text in group]
    text = feed(random.permutation(entries))
    if seed % 3 == 0:
        text = re.sub("(?<=[</])e:", "", text)
    content = text.encode(["utf-8", "utf-16", "utf-8-sig"][seed % 3])
    content = zipped({"a/usage.xml": content, "style.xslt": "<a/>"}) if seed > 8 else content
    series, warnings = read(content, **({"timezone": "America/Chicago"} if seed % 5 == 0 else {}))
    np.testing.assert_allclose(series.values, counts * 10.0**exponent * 3.6 / seconds)
    assert (series.start, series.offset_hours) == (start.tz_localize(None), -6)
    assert series.summer_time and "'Shop: electricity delivered" in warnings


PLAIN = feed(register(WH))
EXPORT = register(WH // 2, 2, flowDirection=19)
ONE_BLOCK = "".join(
    tags({"IntervalReading": tags({"timePeriod": tags({"start": MIDNIGHT + 3600 * row}),
                                   "value": wh / 1000})})
    for row, wh in enumerate(WH)
)  # fmt: skip
IN_KWH = tags({"interval": tags({"unitOfMeasure": "kWH", "secondsPerInterval": 3600})})


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (without_links(feed(EXPORT, register(WH))), "and not 1 ('electricity received (Wh)')"),
        (feed(register(WH[:24]), register(WH[24:], 2, first=MIDNIGHT + 86_400)), ""),
        (feed(register(WH), register(WH)[2:]), ""),
        (feed(register(WH * 3, 2, uom=38), register(WH)), "not 1 ('electricity delivered (W)')"),
        (feed(register(WH, uom=38)), ""),
        (feed(register(WH, accumulationBehaviour=3)), ""),
        (feed(register([1]), register(WH)[2:]), "1 times have two readings"),
        (feed(register(WH), register([9e4], seconds=86_400)[2:]), "totals (Wh)"),
        (feed(register(WH, defaultQuality=8)), "48 readings are marked as estimated"),
        (PLAIN.replace(">3600</e:duration", ">3599</e:duration"), ""),
        (PLAIN.replace("<e:value>400</e:value>", "<e:value/>", 1), "filled 1 missing value"),
        (PLAIN.replace("400</e:value>", "9</e:value>" + tags({"quality": 12}), 1), "filled 1"),
        (feed([entry("IntervalBlock", IN_KWH + ONE_BLOCK, "")]), ""),
        ("\n " + PLAIN, ""),
        (feed(EXPORT, register(WH)).replace("Type/1/2", "Type/1/1"), "received"),
    ],
    ids=range(15),
)  # fmt: skip
def test_quirks_of_green_button(read, text, warning):
    series, warnings = read(text)
    np.testing.assert_allclose(series.values, WH / 1000)
    assert series.start == pd.Timestamp("2021-01-04")
    assert warning in warnings and bool(warning) == bool(warnings)


@pytest.mark.parametrize("day", ["2021-03-13", "2021-07-03", "2021-11-06"])
def test_local_time_in_place_of_unix_time(read, day):
    times = pd.date_range(day, periods=len(WH), freq="h", tz="America/Chicago")
    starts = times.tz_localize(None).as_unit("s").asi8
    blocks = [register([wh], first=start)[2:] for wh, start in zip(WH, starts, strict=True)]
    text = feed(register([])[:2], *blocks)
    first = times[0].tz_convert("Etc/GMT+6").tz_localize(None)
    keys = [{"timezone": "America/Chicago"}]
    if "-07-" in day:  # no change of the clock shows it
        assert "if so, set timezone" in read(text)[1]
        series, warnings = read(text, timezone="UTC")
        assert series.start == pd.Timestamp(day) - pd.Timedelta(hours=6) and not warnings
        assert "has summer time, but -06:00 has none" in read(text, timezone="-06:00")[1]
    else:
        keys += [{}, {"timezone": "-06:00"}]
    for series, warnings in (read(text, **one) for one in keys):
        np.testing.assert_allclose(series.values, WH / 1000)
        assert (series.start, series.offset_hours) == (first, -6) and "true Unix time" in warnings


def test_other_registers_steps_and_zones(read):
    both = feed(register(WH), EXPORT)
    for keys in ({"column": 2}, {"column": "Electricity received"}, {"rows": ["received", "Wh"]}):
        np.testing.assert_allclose(read(both, **keys)[0].values, WH / 2000)
    series, warnings = read(feed(register(WH - 500, flowDirection=4)))
    assert series.values == pytest.approx(np.maximum(WH - 500, 0) / 1000) and "net of" in warnings
    finer = register([100] * 4, first=MIDNIGHT + 7200, seconds=900)[2:]
    assert read(feed(register([700, 900]), finer))[0].values == pytest.approx(
        np.repeat([0.7, 0.9, 0.4], 4)
    )
    series, _ = read(feed(register(WH), clock=None))
    assert (series.start.hour, series.offset_hours) == (6, 0)
    water = usage_point(2, "Well", 2) + register(WH, point=2, uom=128)
    text = feed(usage_point(1, "Shop"), register(WH), water)
    np.testing.assert_allclose(read(text, FLOW)[0].values, WH / 264.172052)
    with pytest.raises(jg.InputError, match="no values in m/s"):
        read(text, SPEED)


TWO_METERS = feed(
    usage_point(1, "Shop"),
    register(WH - 100),
    usage_point(2, "Shed"),
    register([100] * 48, point=2),
)
NO_TYPE = feed(register(WH)[2:])


@pytest.mark.parametrize(
    ("content", "advice", "keys"),
    [
        (TWO_METERS, "add them up with column = [1, 2]", {"column": [1, 2]}),
        (feed(register(WH * 2), register(WH, 2)), "2 ('electricity delivered 2", {"column": 2}),
        (NO_TYPE, 'set unit, which is usually "Wh"', {"unit": "Wh"}),
        (zipped({"gas.xml": "", "power.xml": PLAIN}), "'power.xml'", {"sheet": "power.xml"}),
    ],
    ids=range(4),
)
def test_following_the_advice_of_a_refusal_works(read, content, advice, keys):
    with pytest.raises(jg.InputError, match=re.escape(advice)):
        read(content)
    np.testing.assert_allclose(read(content, **keys)[0].values, WH / 1000)


@pytest.mark.parametrize(
    ("keys", "advice", "corrected"),
    [
        ({"column": 3}, "unknown column '3'", {"column": "electricity delivered (Wh)"}),
        ({"column": 2}, "can't be read as kW; remove column", {}),
        ({"rows": "solar"}, "instead set column to one of 1", {"column": 1}),
        ({"cumulative": True}, "remove cumulative", {}),
        ({"unit": "kWh"}, "the file says Wh; correct or remove one", {"unit": "Wh"}),
    ],
)
def test_a_key_that_does_not_fit_the_file_is_refused(read, keys, advice, corrected):
    text = feed(register(WH), register(WH, 2, uom=71))
    with pytest.raises(jg.InputError, match=re.escape(advice)):
        read(text, **keys)
    np.testing.assert_allclose(read(text, **corrected)[0].values, WH / 1000)


def within_feed(xml):
    return PLAIN.replace("<entry>", xml + "<entry>", 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (feed(register(WH, commodity=7, uom=169)), "only 1 ('gas delivered (therm)')"),
        (feed(EXPORT), "no readings of electricity that is delivered"),
        (feed(register(WH, seconds=86_400)), "its readings last 24 hours"),
        (feed(usage_point(1, "Shop")), "has no IntervalReading"),
        (feed(register(WH), register(WH * 2)[2:]), "many times have two readings"),
        (without_links(feed(EXPORT[:2], register(WH), EXPORT[2:])), "no link says which"),
        (PLAIN[:-900], "damaged or cut off"),
        (PLAIN.replace(">400<", ">n/a<"), "<value> holds 'n/a'"),
        (PLAIN.replace(str(MIDNIGHT), "-5"), "no real start"),
        (PLAIN.replace("<feed", '<!DOCTYPE feed [<!ENTITY a "1">]><feed'), "DOCTYPE or entities"),
        (within_feed("<a>" * 60 + "</a>" * 60), "nested more than 50 deep"),
        (within_feed(f'<a xmlns="{"x" * 1000}"/>'), "a namespace of 1,000"),
        (within_feed(f"<!--{'x' * 600_000}-->"), "a text or a tag of over"),
        (zipped({"readme.txt": "5"}), "holds no table"),
        (PLAIN.replace("<feed", f"<!--{'x' * 40_000}--><!DOCTYPE feed><feed"), "DOCTYPE"),
    ],
    ids=range(15),
)
def test_green_button_that_gives_no_load_is_refused(read, content, message):
    with pytest.raises(jg.InputError, match=re.escape(message)):
        read(content)


def test_a_file_past_the_limits_is_refused_and_its_parts_are_joined(read, tmp_path, monkeypatch):
    (tmp_path / "1.xml").write_text(feed(register(WH[:24])))
    (tmp_path / "2.xml").write_text(feed(register(WH[24:], first=MIDNIGHT + 86_400)))
    monkeypatch.setattr(espi, "MAX_ELEMENTS", 200)
    with pytest.raises(jg.InputError, match="over 200 elements, the limit; download shorter"):
        read(PLAIN)
    np.testing.assert_allclose(read("", file="*.xml")[0].values, WH / 1000)
    monkeypatch.setattr(espi, "MAX_CHARACTERS", 1000)
    with pytest.raises(jg.InputError, match="larger than the limit"):
        read(PLAIN)
    monkeypatch.setattr(archives, "MAX_BYTES", 1000)
    with pytest.raises(jg.InputError, match="it unpacks to over"):
        read(zipped({"usage.xml": PLAIN}))


@needs_shared
def test_the_look_alike_of_green_button():
    file = SHARED / "data" / "ordinary" / "prices-rivers-stations" / "green_button.xml"
    series = read_series("load", SeriesInput(file=file), POWER, Files(Path()))
    assert (series.start, series.offset_hours) == (pd.Timestamp("2021-01-04"), -6)
    assert series.values == pytest.approx(np.tile(np.repeat([0.6, 1.8, 0.6], [36, 8, 4]), 2))


def nem12(days_kwh, first_day, records):
    """`records` gives a day's quality flag and the records after it, by the day's number."""
    lines = ["100,NEM12,202101010000,A,B", f"200,123,E1,1,E1,N1,7,kWh,{1440 // days_kwh.shape[1]},"]
    for number, day in enumerate(days_kwh):
        date, flag = pd.Timestamp(first_day) + pd.Timedelta(days=number), records.get(number, "A,,")
        lines.append(f"300,{date:%Y%m%d},{','.join(map(str, day))},{flag}")
    return "\n".join([*lines, "900\n"])


@pytest.mark.parametrize("seed", range(4))
def test_null_intervals_of_nem12_are_gaps(seed, read):
    random, steps = np.random.default_rng(seed), [48, 96, 288, 48][seed]
    kwh = np.tile(random.integers(1, 99, steps), (6, 1))
    first = random.integers(2, steps // 2)
    last = first + random.integers(steps // 8, steps // 5)
    written = kwh.copy()
    written[1, first - 1 : last] = written[4] = 0
    events = f"V,,\n400,1,{first - 1},A,,\n400,{first},{last},N,,\n400,{last + 1},{steps},S14,51,"
    text = nem12(written, ["2021-04-02", "2021-10-01"][seed % 2], {1: events, 4: "N,,"})
    with pytest.raises(jg.InputError, match=r"a gap of 24 hours.*raise max_gap_hours"):
        read(text)
    series, warnings = read(text, max_gap_hours=24)
    np.testing.assert_allclose(series.values, kwh.ravel() * steps / 24)
    assert f"filled {last - first + 1 + steps} missing values in 2 gaps" in warnings


@pytest.mark.parametrize(("old", "new"), [("400,1,4,", "400,1,49,"), ("kWh,30", "kWh,60")])
def test_intervals_that_a_day_of_nem12_cannot_have_are_refused(read, old, new):
    text = nem12(np.ones((2, 48)), "2021-01-04", {1: "V,,\n400,1,4,N,,"})
    with pytest.raises(jg.InputError, match="is no sound record of NEM12"):
        read(text.replace(old, new))
