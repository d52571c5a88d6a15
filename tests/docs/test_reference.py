"""The generated reference is current and complete."""

import inspect
import re

from docs.generator import REFERENCE_FOLDER, generated_pages
from docs.generator.commands import commands_by_name, parameter_rows
from docs.generator.docstrings import as_markdown, class_docstring
from docs.generator.keys import key_row
from docs.generator.markdown import meaning_from
from docs.generator.metrics import component_metrics
from docs.generator.python import public_members, public_objects
from docs.generator.schemas import table_places
from jaxgrid.kinds import KINDS, kind_module
from jaxgrid.quantities import Key
from jaxgrid.scenario.numbers import Allowed
from tests.docs.pages import page_name


def test_the_reference_is_current():
    stale = [
        page_name(page)
        for page, text in generated_pages().items()
        if page.read_text("utf-8") != text
    ]
    assert not stale, f"{stale} no longer match the code; run `make reference` and commit them"


def test_the_page_on_output_files_names_every_column_that_a_component_declares():
    page = (REFERENCE_FOLDER / "output-files.md").read_text("utf-8")
    components = kind_module("sizing").Schema.component_kinds().values()
    columns = {flow.column for table in components for flow in table.flows.values() if flow.column}
    missing = columns - set(re.findall(r"\w+", page))
    assert not missing, f"add {sorted(missing)} to docs/reference/output-files.md"


def test_every_table_and_key_has_a_meaning():
    places = table_places()
    unexplained = [place.heading for table, place in places.items() if not class_docstring(table)]
    unexplained += [
        f"{place.heading} {key}"
        for table, place in places.items()
        for key in table.model_fields
        if not key_row(table, key, places).meaning
    ]
    assert unexplained == [], "write a docstring in the class, or on the line below the field"


def test_every_number_that_takes_a_range_declares_its_words_and_unit():
    for table in table_places():
        for key, field in table.model_fields.items():
            if any(isinstance(note, Allowed) for note in field.metadata):
                assert any(isinstance(note, Key) for note in field.metadata), (table, key)


def test_every_metric_has_a_meaning():
    for metrics in (component_metrics(), *(kind_module(kind).METRICS for kind in KINDS)):
        assert [name for name, metric in metrics.items() if not metric.words] == []


def test_every_command_and_option_has_a_meaning():
    for name, command in commands_by_name().items():
        assert command.help, name
        assert [row.written for row in parameter_rows(command) if not row.meaning] == [], name


def public_calls():
    calls = {}
    for name, value in public_objects().items():
        if isinstance(value, type):
            calls |= {f"{name}.{key}": member for key, member in public_members(value).items()}
        elif callable(value):
            calls[name] = value
    return calls


def test_every_public_call_and_property_has_a_docstring():
    assert [name for name, call in public_calls().items() if not inspect.getdoc(call)] == []


def test_every_public_call_explains_each_of_its_arguments():
    unexplained = [
        f"{name}({argument.name})"
        for name, call in public_calls().items()
        if callable(call)
        for argument in inspect.signature(call).parameters.values()
        if argument.name != "self" and argument.kind != argument.VAR_KEYWORD
        if f"| `{argument.name}` |" not in "\n".join(as_markdown(inspect.getdoc(call)))
    ]
    assert unexplained == []


def test_a_label_is_left_out_only_if_the_explanation_repeats_it():
    assert meaning_from("price", "") == "Price."
    assert meaning_from("hub height", "The default is a height.").startswith("Hub height. The")
    assert meaning_from("price of a tower", "The price of one tower.") == "The price of one tower."


def test_a_docstring_becomes_markdown():
    docstring = (
        "Add a | b. See docs/glossary.md.\n\n"
        "Args:\n    kw: The power,\n        in kW | MW.\n    **more: Others.\n\n"
        "Returns:\n    The sum,\n    in kW.\n\n"
        "Example:\n    >>> add(1)\n    1"
    )
    assert [block for block in as_markdown(docstring) if block] == [
        "Add a | b. See [glossary.md](../glossary.md).",
        "| Argument | Meaning |\n| --- | --- |\n"
        "| `kw` | The power, in kW \\| MW. |\n| `**more` | Others. |",
        "**Returns:** The sum, in kW.",
        "```pycon\n>>> add(1)\n1\n```",
    ]
