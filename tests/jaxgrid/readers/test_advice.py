"""Follow the advice of the readers' errors and warnings, as a user would.

Advice that names a key and its values is followed by the text of the message alone. For advice in
words, a case has the change that the words ask for. Every alternative must end in a series, no
message may come back, and one alternative must give the right values.
"""

import ast
import re
import sys
import tomllib
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxgrid.errors import InputError, Notice
from jaxgrid.readers.air import air_density
from jaxgrid.readers.curve import read_curve
from jaxgrid.readers.files import Files
from jaxgrid.readers.timeline import read_timeline
from jaxgrid.readers.units import POWER, RIVER, SPEED, TARIFF
from jaxgrid.readers.weather import read_weather
from jaxgrid.scenario.inputs import CurveInput, SeriesInput, WeatherInput
from tests import published
from tests.helpers import ROOT
from tests.published import HOUR, known, lines

MODULES = """air cells curve dates gaps layout notes series site_zone sources stamps starts stations
steps stretches table timeline units weather zones meters/__init__ meters/column_units
meters/counters meters/days meters/registers"""
KEYS = {*SeriesInput.model_fields, *CurveInput.model_fields}
VALUE = r'"[^"]*"|true|false|\[[^\]]*\]'
ADVICE = re.compile(
    r"(?:; |, or |, and |\. )(?:if [^;]*?, )?(?:to [^;]*?, |for its speed, )?"
    r"(say|set|give|remove|correct|fill|write|check|choose|convert|export|keep|rename|\{cure\})"
)


def alternatives(message):
    """The changes of keys that a message offers. A value of None removes the key."""
    offers = []
    for key, listed in re.findall(r"(\w+) = one of (.+?)(?=, or if|\. In that|$)", message):
        offers += [(key, value) for value in names_in(listed)]
    for key, listed in re.findall(rf"(\w+) = ((?:{VALUE})(?: or (?:{VALUE}))*)", message):
        values = tomllib.loads(f"values = [{listed.replace(' or ', ', ')}]")["values"]
        offers += [(key, value) for value in values if value != "..."]
    offers += re.findall(r'set (\w+)[^";]*, (?:like|such as) "([^"]+)"', message)
    offers += [(key, float(to)) for key, to in re.findall(r"raise (\w+) to (\d+)", message)]
    offers += [(key, None) for key in re.findall(r"; remove (\w+)$", message)]
    lists = r"(?:did you mean|choose from|write it like) (.+?)\??$"
    for key, listed in re.findall(rf"(?:unknown (\w+)|no row holds) '.*?'; {lists}", message):
        offers += [(key or "rows", name) for name in names_in(listed.replace(" or ", ", "))]
    for listed in re.findall(r"(?:check unit, which may be|unit is one of) ([^;]+)", message):
        offers += [("unit", name) for name in names_in(listed)]
    return [{key: value} for key, value in offers if key in KEYS]


def names_in(listed):
    return ast.literal_eval(f"[{listed}]") if listed[0] in "'\"[" else listed.split(", ")


@dataclass
class Case:
    """A file that draws advice. `by_hand` has new keys, or a new text, for each piece in words."""

    text: str | tuple[str, ...]
    right: object
    keys: dict = field(default_factory=dict)
    by_hand: dict = field(default_factory=dict)
    quantity: object = POWER
    load: pd.Series | None = None  # if the file is not the load

    def read(self, folder, keys):
        keys = {key: value for key, value in keys.items() if value is not None}
        texts = keys.pop("text")
        names = []
        for text in [texts] if isinstance(texts, str) else texts:
            (folder / f"{len(names)}.csv").write_text(text)
            names.append(f"{len(names)}.csv")
        files, offset = Files(folder), keys.pop("utc_offset_hours", None)
        if self.quantity == "curve":
            return read_curve("curve", CurveInput(file="0.csv", **keys), files)[1], files.warnings
        load = None if self.load is None else SeriesInput(values=self.load.tz_localize(None))
        if self.quantity == "weather":
            elevation_m = keys.pop("elevation_m", None)
            period = load and read_timeline({"load": (load, POWER)}, 0, files).load.period()
            weather = read_weather(settings := WeatherInput(file="0.csv", **keys), files, period)
            air_density(weather.source, settings, elevation_m, files.warn)
            return weather.series["ghi"].values, files.warnings
        inputs = {"load": (load, POWER), "data": (SeriesInput(file=names, **keys), self.quantity)}
        return read_timeline(inputs, offset, files).on_steps("data"), files.warnings

    def follow(self, folder, keys, seen=()):
        """The values at the end of each way through the advice."""
        try:
            values, warnings = self.read(folder, keys)
            message = next((str(warning) for warning in warnings if warning.cure), None)
        except InputError as error:
            message = str(error)
        if message is None:
            assert seen, "the case draws no advice"
            return [values]
        assert message not in seen, f"the advice goes round in a circle: {seen}"
        offers = alternatives(message) + [
            change if isinstance(change, dict) else {"text": change}
            for words, change in self.by_hand.items()
            if words in message
        ]
        assert offers, f"a dead end: {(*seen, message)}"
        ends = (self.follow(folder, keys | offer, (*seen, message)) for offer in offers)
        return [values for end in ends for values in end]


def table(values, heading="kW", time="time", form="%Y-%m-%d %H:%M", notes=()):
    return lines(notes, f"{time},{heading}", [f"{t:{form}},{v}" for t, v in values.items()])


def local(series, zone):
    return series.tz_convert(zone).tz_localize(None)


RNG = np.random.default_rng(0)
TWO = known(RNG, "2021-07-05", "2021-07-07")
DAY, CSV = TWO[:24], table(TWO)
FORTNIGHT = known(RNG, "2021-07-05", "2021-07-19")
YEAR = known(RNG, "2020-12-31 23:00", "2021-11-02 23:00")
SPRING = known(RNG, "2021-03-25 23:00", "2021-03-30 22:00")
AUTUMN = known(RNG, "2021-10-27 22:00", "2021-11-10 23:00")
FLOWS = known(RNG, "2018-01-01", "2021-08-01", 1440)
ICY = FLOWS.mask(FLOWS.index.strftime("%Y-%m") == "2021-06")
ICY_EARLY = FLOWS[:"2020-12-31"].mask(FLOWS[:"2020-12-31"].index.strftime("%F") == "2018-02-01")
JUNE = known(RNG, "2021-06-29", "2021-07-02")
SUN = published.sunshine(RNG, TWO.index)
ERA5 = published.era5(SUN, TWO)
ENTSOE = published.entsoe_old(YEAR, label="local")
FILLED = published.entsoe_old(SPRING, skipped=0)
MARKET = {"quantity": TARIFF, "load": TWO}
SITE = {"utc_offset_hours": 0}
WITH_AIR = table(SUN.map("{},1013".format), "ghi,pressure", notes="Elevation: 2000")
LIBRARY = "name,3,4,5,6,7,8\nA,1,2,4,7,11,16\nB,1e4,2e4,4e4,7e4,11e4,16e4\n"
LONG_SUN = published.sunshine(RNG, known(RNG, "2019-07-01", "2020-07-10").index)
LONG_SUN = pd.concat([LONG_SUN[:"2019-07-09"], LONG_SUN["2020-07-01":]])
WITH_DHI = LONG_SUN.map(str) + "," + LONG_SUN.map(str).where(LONG_SUN.index.year == 2019, "")
EQUAL_HOURS = local(YEAR.mask(YEAR.index.month > 9, 5), "CET")
EQUAL_HOURS = pd.concat(
    [EQUAL_HOURS, pd.Series({pd.Timestamp("2021-03-28 02:00"): 5})]
).sort_index()
WITHOUT_SPRING = table(EQUAL_HOURS.drop(pd.Timestamp("2021-03-28 02:00")))
ONE_REPEAT = local(YEAR, "CET")[lambda series: ~series.index.duplicated()]

CASES = {
    "a zone, for a year of hours with a value in the skipped one": Case(
        published.entsoe_old(YEAR, label="local", skipped=0),
        YEAR / 1000,
        by_hand={"remove the rows of that hour": ENTSOE, "remove one": {"timezone": "CET"}},
        quantity=TARIFF,
    ),
    "a zone with summer time, for standard time": Case(
        table(local(SPRING, "Etc/GMT-1")), SPRING, {"timezone": "Europe/Paris"}
    ),
    "an offset, for a clock": Case(table(local(AUTUMN, "CET")), AUTUMN, {"timezone": "+01:00"}),
    "another continent's zone": Case(
        table(local(both := known(RNG, "2021-03-10 05:00", "2021-11-10 05:00"), "EST5EDT")),
        both,
        {"timezone": "Europe/Paris"},
    ),
    "an unknown zone": Case(CSV, TWO, {"timezone": "Paris"} | SITE),
    "a value in the skipped hour of a named zone": Case(
        FILLED,
        SPRING / 1000,
        by_hand={"remove the rows of that hour": re.sub(r'.*,"0",.*\n', "", FILLED)},
        quantity=TARIFF,
    ),
    "an offset, for a named clock": Case(
        published.entsoe_old(SPRING), SPRING / 1000, {"timezone": "+01:00"}, quantity=TARIFF
    ),
    "CET in summer": Case(table(local(TWO, "CET"), time="time (CET)"), TWO),
    "a skipped hour, but none repeated": Case(
        table(ONE_REPEAT)
        + table(local(known(RNG, "2021-11-02 23:00", "2021-12-20"), "CET")).partition("\n")[2],
        None,
    ),
    "a repeated hour, but none skipped": Case(
        table(EQUAL_HOURS), None, by_hand={"remove the rows of that hour": WITHOUT_SPRING}
    ),
    "UTC beside local time": Case(
        table(TWO, time="DateUTC"), TWO, by_hand={"set utc_offset_hours": SITE}, load=TWO
    ),
    "stamps that end": Case(table(TWO.shift(freq=HOUR)), TWO),
    "stamps in the middle": Case(table(TWO.shift(freq=HOUR / 2)), TWO),
    "day or month": Case(table(DAY, form="%d/%m/%Y %H:%M"), DAY),
    "no date": Case(CSV.replace("07-06", "07-36"), TWO, by_hand={"write times like": CSV}),
    "no known time": Case(
        table(DAY, form="t%H"),
        DAY,
        by_hand={"write times": table(DAY), "give step_minutes": {"step_minutes": 60}},
    ),
    "a start beside dates": Case(CSV, TWO, {"start": "2021-07-05"}),
    "no stamps": Case(
        lines("kW", TWO.map(str)), TWO, by_hand={"step_minutes": {"step_minutes": 60}}
    ),
    "a missing hour number": Case(
        "month,day,hour,kW\n1,1,0,5\n1,1,,6\n1,1,2,7",
        [5, 6, 7],
        by_hand={"fill it in": "month,day,hour,kW\n1,1,0,5\n1,1,1,6\n1,1,2,7"},
    ),
    "a row twice": Case(CSV + "2021-07-05 12:00,99", TWO, by_hand={"remove one": CSV}),
    "a day twice": Case(
        published.grdc(FLOWS) + "2021-07-05;--:--;  9.000",
        None,
        by_hand={"remove one": published.grdc(FLOWS)},
        quantity=RIVER,
    ),
    "uneven amounts": Case(
        table(uneven := TWO.set_axis(TWO.index + HOUR / 3 * (np.arange(48) % 3 // 2)), "kWh"),
        None,
        by_hand={"give power": table(uneven)},
    ),
    "a gap": Case(table(FORTNIGHT.drop(FORTNIGHT.index[30:60])), None),
    "a gap in a counter": Case(table(FORTNIGHT.cumsum().drop(FORTNIGHT.index[30:60]), "kWh"), None),
    "a gap that is too much of the series": Case(
        table(TWO.drop(TWO.index[24:40])),
        DAY,
        by_hand={"on one side": table(DAY), "fill this": CSV},
    ),
    "a river's gap in the load's dates": Case(published.grdc(ICY), None, quantity=RIVER, load=JUNE),
    "a river's gap of a season": Case(
        published.grdc(FLOWS.mask((FLOWS.index > "2021-05") & (FLOWS.index < "2021-07-20"))),
        FLOWS["2021-06-29":"2021-07-01"].repeat(24),
        by_hand={"write them into the file": published.grdc(FLOWS)},
        quantity=RIVER,
        load=JUNE,
    ),
    "an old German record": Case(
        published.dwd(TWO.set_axis(TWO.index - pd.DateOffset(years=28))), TWO, SITE, quantity=SPEED
    ),
    "a river's gap in another year": Case(
        published.grdc(ICY_EARLY), None, quantity=RIVER, load=TWO
    ),
    "a river's mark without a date": Case(
        lines("flow", ["2"] * 23, "Dry"),
        [2] * 23 + [0],
        by_hand={"write 0 in its place": lines("flow", ["2"] * 23, "0")},
        quantity=RIVER,
    ),
    "a second gauge": Case(
        (gauge := published.usgs_daily(FLOWS[:9])) + gauge.replace("7000", "8000"),
        FLOWS[:9].repeat(24),
        by_hand={"keep only one table": gauge},
        quantity=RIVER,
    ),
    "no number": Case(CSV + "2021-07-07 00:00,x", TWO, by_hand={"correct it": CSV}),
    "a decimal mark": Case(lines("n;kW", [f"{n};2.125" for n in range(24)]), [2.125] * 24),
    "a price that may be a mark": Case(
        table(marked := (-5 * TWO).mask(TWO.index.hour == 9, -99), "EUR/MWh"),
        None,
        by_hand={"empty those cells": table(marked.replace(-99, np.nan), "EUR/MWh")},
        quantity=TARIFF,
    ),
    "a price without a unit": Case(table(TWO, "price"), TWO / 1000, **MARKET),
    "a node, a column and a unit": Case(published.pjm(TWO, nodes=2), TWO / 1000, SITE, **MARKET),
    "an area and an auction": Case(
        published.entsoe_new(TWO, ("Sequence 1", "Sequence 2"), ("BZN|AA", "BZN|BB")),
        TWO / 1000,
        SITE,
        **MARKET,
    ),
    "no such node": Case(published.pjm(TWO, 2), TWO / 1000, SITE | {"rows": "West"}, **MARKET),
    "no such column": Case(CSV, TWO, {"column": "kWW"}),
    "a heading twice": Case(
        table(TWO.map("{},1".format), "a,a"), TWO, {"column": "a"}, {"rename one": table(TWO, "a")}
    ),
    "another tariff": Case(table(TWO.map("{},1".format), "T1,T2"), TWO + 1, {"column": "T1"}),
    "import and export": Case(
        table(TWO.map("{},1".format), "Import,Export"),
        TWO,
        by_hand={"column picks": {"column": "Import"}},
    ),
    "import and export in rows": Case(
        table(pd.concat([TWO.map("{},Import".format), TWO.map("{},Export".format)]), "kW,kind"),
        TWO,
        by_hand={'rows = "..."': {"rows": "Import"}},
    ),
    "two units in a column": Case(
        table(pd.concat([DAY.map("{},kW".format), TWO[24:].map("{},MW".format)]), "load,unit"),
        DAY,
        by_hand={"choose with rows": {"rows": "kW"}},
    ),
    "two units in the notes": Case(
        table(TWO, "flow", notes="# in cfs or m3/s"), TWO, quantity=RIVER
    ),
    "an unknown unit": Case(table(TWO, "load"), TWO, {"unit": "kWs"}),
    "a unit that is not supported": Case(
        table(TWO, "load (kVA)"),
        TWO,
        by_hand={"correct the heading": CSV, "set unit": {"unit": "kW"}},
    ),
    "two units": Case(CSV, TWO, {"unit": "MW"}, {"correct or remove one": {"unit": None}}),
    "no unit at half-hours": Case(table(known(RNG, "2021-07-05", "2021-07-06", 30), "load"), None),
    "a counter of power": Case(
        table(TWO.cumsum(), "load"), TWO[1:], {"cumulative": True, "unit": "kW"}
    ),
    "a counter without a unit": Case(
        table(TWO.cumsum(), "load"), TWO[1:], by_hand={"unit and cumulative": {"unit": "kWh"}}
    ),
    "too much wind": Case(table(TWO * 7.2, "wind"), TWO * 2, quantity=SPEED),
    "too much wind in a stated unit": Case(
        table(TWO * 7.2, "wind (m/s)"),
        TWO * 2,
        by_hand={"the unit in the file": table(TWO * 7.2, "wind (km/h)")},
        quantity=SPEED,
    ),
    "a component of the wind": Case(ERA5, [*TWO[1:], 1], {"column": "u10"} | SITE, quantity=SPEED),
    "files with and without a zone": Case(
        (table(DAY, time="UTC"), table(TWO[24:])),
        TWO,
        by_hand={"alike": (table(DAY), table(TWO[24:]))},
    ),
    "files of two zones": Case(
        (table(DAY, time="CET"), table(TWO[24:], time="EET")), TWO, by_hand={"alike": CSV}
    ),
    "files of other channels": Case(
        (table(DAY.map("{},1,1".format), "Import T1,Import T2,Export"), table(TWO[24:])),
        TWO,
        by_hand={"alike": CSV},
    ),
    "several places": Case(
        ERA5 + published.era5(SUN, TWO, 0.25).partition("\n")[2],
        SUN,
        by_hand={"keep only the rows of one place": ERA5},
        quantity="weather",
    ),
    "no real place": Case(
        published.era5(SUN, TWO, latitude=95),
        SUN,
        by_hand={"set latitude_deg and longitude_deg": {"latitude_deg": 6, "longitude_deg": 0}},
        quantity="weather",
    ),
    "irradiance of different years": Case(
        table(WITH_DHI, "ghi,dhi"),
        LONG_SUN["2019"],
        by_hand={"keep only years": table(WITH_DHI["2019"], "ghi,dhi")},
        quantity="weather",
        load=TWO,
    ),
    "pressure at sea level": Case(
        WITH_AIR, SUN, by_hand={"elevation_m settles": {"elevation_m": 2000}}, quantity="weather"
    ),
    "a library of turbines": Case(LIBRARY, [10, 20, 40, 70, 110, 160], quantity="curve"),
}
# No series can draw these: they are about a table of names, and about values in the scenario.
NOT_OF_A_SERIES = ("the file is not UTF-8", "is NaN or infinite")


def places_of_advice():
    """The file and the lines of each error and each warning that gives advice."""
    for module in MODULES.split():
        path = ROOT / "jaxgrid" / "readers" / f"{module}.py"
        for node in ast.walk(ast.parse(path.read_text())):
            name = getattr(node.func, "id", "") if isinstance(node, ast.Call) else ""
            text = ast.unparse(node) if name in ("InputError", "Notice") else ""
            has_advice = ADVICE.search(text) or (name == "Notice" and len(node.args) > 1)
            if has_advice and not any(words in text for words in NOT_OF_A_SERIES):
                yield path, range(node.lineno, node.end_lineno + 1)


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The ends of each case or its failure, and the lines that made a message on the way."""
    folder, reached, ends = tmp_path_factory.mktemp("advice"), set(), {}

    def note_caller(*_):
        frame = sys._getframe(1)
        reached.add((Path(frame.f_code.co_filename), frame.f_lineno))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(InputError, "__init__", note_caller)
        patch.setattr(Notice, "__init__", note_caller)
        for name, case in CASES.items():
            try:
                ends[name] = case.follow(folder, {"text": case.text} | case.keys)
            except AssertionError as failure:
                ends[name] = failure
    return ends, reached


@pytest.mark.parametrize("name", CASES)
def test_advice_leads_to_the_right_values(followed, name):
    ends, right = followed[0][name], CASES[name].right
    if isinstance(ends, AssertionError):
        raise ends
    assert right is None or any(len(end) == len(right) and np.allclose(end, right) for end in ends)


def test_every_piece_of_advice_has_a_case(followed):
    places = list(places_of_advice())
    missed = [
        f"{path.name}:{span[0]}"
        for path, span in places
        if not any((path, line) in followed[1] for line in span)
    ]
    assert len(places) > 45 and not missed
