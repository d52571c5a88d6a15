"""The docstrings of the public interface, from which the manual's Python reference is made."""

import doctest
import inspect
import re

import pytest

import jaxgrid as jg
from jaxgrid.algorithms import evolve
from jaxgrid.scenario.search import Budget, Objectives, Search
from jaxgrid.search.compare import Comparison

# For each call that takes **keywords, the table whose keys it accepts.
KEYWORD_TABLES = {
    "Study.optimize": Search,
    "Study.compare": Search,
    "minimize": Budget,
    "Result.pick": Objectives,
}


def public_members():
    """Return the public functions, methods and properties, by name."""
    exported = {name: getattr(jg, name) for name in jg.__all__}
    members = {name: value for name, value in exported.items() if inspect.isfunction(value)}
    for owner in (jg.Study, jg.Run, jg.Result, Comparison):
        for name, value in inspect.getmembers(owner):
            if not name.startswith("_") and (callable(value) or isinstance(value, property)):
                members[f"{owner.__name__}.{name}"] = value
    return members


MEMBERS = public_members()
CALLS = [name for name, member in MEMBERS.items() if callable(member)]
WITH_EXAMPLES = {"Study": jg.Study, "algorithms.evolve": evolve} | {
    name: member for name, member in MEMBERS.items() if ">>>" in (member.__doc__ or "")
}


def section(member, title):
    """Return the indented lines under a heading of a docstring."""
    match = re.search(rf"^{title}:\n((?:    .*\n|\n)+)", f"{inspect.getdoc(member)}\n", re.M)
    return match[1] if match else ""


@pytest.mark.parametrize("name", MEMBERS)
def test_a_public_docstring_begins_with_a_sentence(name):
    summary = inspect.getdoc(MEMBERS[name]).split("\n\n")[0]
    assert summary[0].isupper() and summary.endswith(".")


@pytest.mark.parametrize("name", CALLS)
def test_a_public_call_lists_exactly_its_arguments(name):
    listed = re.findall(r"^    \*{0,2}(\w+): \S", section(MEMBERS[name], "Args"), re.M)
    expected = set()
    for argument, parameter in inspect.signature(MEMBERS[name]).parameters.items():
        if parameter.kind is not parameter.VAR_KEYWORD:
            expected.add(argument)
            continue
        keys = set(KEYWORD_TABLES[name].model_fields) if name in KEYWORD_TABLES else set()
        # An entry for `**keywords` stands for the keys that have no entry.
        has_entry = argument in listed or not keys
        expected |= {argument, *keys.intersection(listed)} if has_entry else keys
    assert sorted(listed) == sorted(expected - {"self"})


@pytest.mark.parametrize("name", CALLS)
def test_a_public_call_says_what_it_returns_and_has_an_example(name):
    call = MEMBERS[name]
    assert section(call, "Returns") or inspect.signature(call).return_annotation is None
    assert ">>> " in section(call, "Example")


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_of_a_public_call_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    docstring = inspect.getdoc(WITH_EXAMPLES[name])
    example = doctest.DocTestParser().get_doctest(docstring, {"jg": jg}, name, None, 0)
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0
