"""The page's templates and wording, on stored runs, so that nothing is simulated."""

import json
from dataclasses import replace
from html.parser import HTMLParser

import pytest

from jaxgrid.charts import PALETTE, Chart, Listing, Part, Summary, Trace
from jaxgrid.errors import Notice
from jaxgrid.results import folder
from jaxgrid.results.report.page import page
from jaxgrid.results.report.wording import Wording
from tests.helpers import STORED

MARKUP = "</script><!--<img src=x> \"x\" 'y' &amp; {{ 7 * 7 }}"


class Document(HTMLParser):
    """A parsed page: its tags with their attributes' names, its texts, and its script's data."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.attribute_values, self.texts = [], [], []
        self.feed(html)
        self.script_data = json.loads(next(text for text in self.texts if '"charts":' in text))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, [name for name, _ in attrs]))
        self.attribute_values += [value for _, value in attrs]

    def handle_data(self, data):
        self.texts.append(data.strip())


@pytest.fixture
def record():
    return folder.read(STORED / "format-1" / "simulate").record


def page_with_text_everywhere(record, text):
    record["scenario"] |= {"name": text, "currency": text}
    record |= {
        "design_from": text,
        "warnings": [Notice(text, text)],
        "input_hashes": {text: text},
        "audit": {"checks": [text], "failures": [text]},
    }
    trace = Trace(text, text, [1.0], text)
    items = [
        Summary([text], [Part(text, text, text, text)], [[text, text]], [text]),
        Chart(text, text, text, text, [text], "name", [trace, trace]),
        Listing(text, [text, text], [[text, text]], text, [[text, text]]),
    ]
    return Document(page(record, {text: items, f"{text} again": items}))


def test_users_text_stays_text_in_elements_attributes_and_json(record):
    harmless = page_with_text_everywhere(record, "Text")
    document = page_with_text_everywhere(record, MARKUP)
    assert document.tags == harmless.tags
    assert document.texts.count(MARKUP) == harmless.texts.count("Text") > 20
    assert document.attribute_values.count(MARKUP) == harmless.attribute_values.count("Text") > 0
    assert document.script_data["charts"][0]["traces"][0]["name"] == MARKUP


def test_a_new_component_has_its_declared_colour_in_charts_and_diagram(record):
    declared = Trace("tidal", "area", [1.0], "#123456")
    undeclared = replace(declared, name="other", colour=PALETTE[0])
    items = [
        Summary(["Build it."], [Part("tidal", "tidal turbine", "tidal turbine", "1 kW")], [], []),
        Chart("week", "Week", "time", "power (kW)", [0], traces=[declared, undeclared]),
    ]
    document = Document(page(record, {"the design": items}))
    colours = [trace["colour"] for trace in document.script_data["charts"][0]["traces"]]
    assert colours[0] == "#123456" and colours[1] != PALETTE[0]
    assert "#123456" in document.attribute_values


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("raise pv.kw.", "raise solar PV: rating."),
        ("load.power: npc is high", "the load: net present cost is high"),
        ('the pick "lowest fuel_litres"', 'the pick "lowest fuel"'),
        ("its hypervolume grew", "its result grew"),
        ("pv.profile is short", "solar PV (profile) is short"),
        ("the saving and the battery", None),  # English, although both are also names
        ("pv.csv, data/pv.kw and my-capex.csv", None),
        ("column 'fuel_litres'", None),
    ],
)
def test_only_the_studys_names_are_put_into_words(record, text, expected):
    assert Wording.of_run(record).replace_names(text) == (expected or text)
