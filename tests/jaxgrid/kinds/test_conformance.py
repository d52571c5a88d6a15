"""Every component conforms, and an incomplete one is found, or refused by name."""

from dataclasses import dataclass, replace
from typing import Annotated, ClassVar

import jax.numpy as jnp
import numpy as np
import pytest
from pydantic import create_model

import jaxgrid as jg
from jaxgrid.kernels.economics import costs
from jaxgrid.kernels.plant.component import Component
from jaxgrid.kernels.plant.components.renewable import OutputModel, RenewableModel
from jaxgrid.kinds import operation, sizing
from jaxgrid.kinds.audit import Bounded
from jaxgrid.kinds.plant.audit_terms import AuditTerms
from jaxgrid.kinds.plant.component import RatedUnits
from jaxgrid.kinds.plant.declarations import (
    EXAMPLE_PRICES,
    NO_FREQUENCY_SUPPORT,
    Flow,
    OperationUse,
    Unsupported,
    between,
)
from jaxgrid.kinds.plant.linear_model import RATED_UNIT_KEYS, KeyCoverage, LinearSource
from jaxgrid.kinds.sizing.conformance import conformance_faults
from jaxgrid.quantities import Metric
from jaxgrid.scenario.numbers import Share
from jaxgrid.scenario.several import Members, Several


@pytest.mark.slow
@pytest.mark.parametrize("key", sizing.Schema.component_kinds())
def test_every_component_conforms(key):
    assert conformance_faults(key, jg.load) == []


@dataclass(frozen=True, kw_only=True)
class GeothermalKernel(costs.RatedUnits, Component):
    """A toy source that always gives its rating."""

    def output_kw(self):
        return self.total_kw

    def step_model(self, context):
        ones = jnp.ones_like(context.time_series.load_kw)
        return RenewableModel(OutputModel(ones, lambda row: self.output_kw() * row), None)

    def assets(self, totals):
        return {"": self.asset()}


class LinearGeothermal(LinearSource):
    coverage: ClassVar = KeyCoverage(RATED_UNIT_KEYS)


class Geothermal(RatedUnits):
    """A complete toy component."""

    title: ClassVar = "geothermal plant"
    kernel: ClassVar = GeothermalKernel
    flows: ClassVar = {"kw": Flow("geothermal_kw", 1, "geothermal", "#c4552d")}
    linear_model: ClassVar = LinearGeothermal
    frequency_response: ClassVar = NO_FREQUENCY_SUPPORT
    operation_use: ClassVar = OperationUse()

    @classmethod
    def audit_terms(cls, simulated):
        return AuditTerms({"output": Bounded(simulated.flow("kw"), 0, simulated.total("kw"), "kW")})

    @classmethod
    def examples(cls, series):
        return {"well": {"kw": between(0, 300), **EXAMPLE_PRICES}}


def variant(**declarations):
    """`Geothermal` with some declarations replaced."""
    declarations = {"linear_model": LinearGeothermal} | declarations
    annotations = dict.fromkeys(declarations, ClassVar)
    namespace = {"__module__": __name__, "__annotations__": annotations, **declarations}
    return type("Variant", (Geothermal,), namespace)


@pytest.fixture
def list_component(monkeypatch):
    """Adds a table to the list of components as `geothermal`, and returns the sizing schema."""

    def add(table):
        line = Annotated[dict[str, table], Several(4)], Members()
        for kind in (operation, sizing):
            schema = create_model("Schema", __base__=kind.Schema, geothermal=line)
            monkeypatch.setattr(kind, "Schema", schema)
        return schema

    return add


def small_plant(**tables):
    load = {"power": np.full(24, 10.0)}
    return {"load": load, "geothermal": {"kw": 4, "capex_per_kw": 900}, **tables}


@pytest.mark.slow
def test_one_line_in_the_list_gives_a_new_component_every_analysis(list_component, tmp_path):
    assert conformance_faults("geothermal", jg.load, list_component(Geothermal)) == []

    run = jg.load(small_plant(diesel={"kw": 10, "fuel_price": 1})).simulate()
    answer, *items = run._sheets["the design"]
    assert "geothermal plant, 4 kW" in answer.sentences[0]
    comparison = next(item for item in items if item.title == "Against diesel alone")
    assert "is this plant: genset" in comparison.note and "geothermal" not in comparison.note
    for key, value in (("worst_week", 4), ("monthly_energy", 4 * 24)):
        chart = next(item for item in items if getattr(item, "key", "") == key)
        trace = next(trace for trace in chart.traces if trace.name == "geothermal")
        assert (trace.y[0], trace.colour) == (value, "#c4552d")
    run.save(tmp_path / "run")  # the page keeps the colour, though a palette has it too
    assert 'stroke="#c4552d"' in (tmp_path / "run" / "report.html").read_text("utf-8")

    day = jg.load(small_plant(kind="operation", battery={"kwh": 5})).simulate()
    timetable = next(item for item in day._sheets["the design"] if item.title == "The timetable")
    assert "geothermal (kW)" in timetable.headings


class SaysNothing(RatedUnits):
    title: ClassVar = "silent plant"
    kernel: ClassVar = GeothermalKernel


def test_each_analysis_refuses_a_component_that_declares_nothing_for_it(list_component):
    list_component(SaysNothing)
    with pytest.raises(jg.InputError, match=r"\[geothermal\], because .* no linear model"):
        jg.load(small_plant()).bound("npc")
    with pytest.raises(jg.InputError, match=r"\[geothermal\], because .* no frequency response"):
        jg.load(small_plant(frequency={"nominal_hz": 50}))
    with pytest.raises(jg.InputError, match=r"\[geothermal\] is for a sizing study, because"):
        jg.load(small_plant(kind="operation", battery={"kwh": 5}))


class UnexplainedNumber(Geothermal):
    linear_model: ClassVar = LinearGeothermal
    steam_share: Share = 1.0


class InheritedModel(Geothermal):
    pass


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (SaysNothing, ["no flows", "no linear_model", "no frequency_response", "no operation_use",
                       "needs examples"]),
        (UnexplainedNumber, ["the number steam_share needs a Key with words and a unit"]),
        (InheritedModel, ["no linear_model"]),
        (variant(metrics={"kw": Metric("output", "kW")}), ["the metric kw has the name of a key"]),
        (variant(flows={"kw": Flow("geothermal_kw", 1)}), ["needs a column, label and colour"]),
    ],
)  # fmt: skip
def test_a_missing_declaration_is_a_fault(table, expected, list_component):
    faults = conformance_faults("geothermal", jg.load, list_component(table))
    assert len(faults) == len(expected), faults
    assert all(words in fault for words, fault in zip(expected, faults, strict=True)), faults


class SharesAnAsset(GeothermalKernel):
    def named_assets(self, totals):
        return {"wells": self.asset()}


class CostsWhenUnbuilt(GeothermalKernel):
    def asset(self):
        return super().asset()._replace(om_per_year=5000 + 0 * self.kw)


class MixesDesigns(GeothermalKernel):
    def asset(self):
        return costs.RatedUnits.asset(replace(self, kw=jnp.mean(self.kw) + 0 * self.kw))


class HasNoGradient(GeothermalKernel):
    def asset(self):
        return super().asset()._replace(om_per_year=jnp.sqrt(0 * self.kw))


class GivesNothingToThePrograms(LinearGeothermal):
    def add_dispatch(self, rows):
        pass


class CostsTooMuchInThePrograms(LinearGeothermal):
    def add_costs(self, costs):
        super().add_costs(costs)
        costs.add_yearly([(1e6, costs.size(self.path))])


WRONG_SIGN = {"kw": Geothermal.flows["kw"]._replace(sign=-1)}
MISSING_FLOW = {**Geothermal.flows, "steam": Flow("geothermal_steam")}
WRONG_BEHAVIOUR = {
    "missing flow": ({"flows": MISSING_FLOW}, "flows and audit: KeyError: 'geothermal.well.steam'"),
    "wrong sign": ({"flows": WRONG_SIGN}, "flows and audit: AUDIT FAILED: the net supply"),
    "shared asset": ({"kernel": SharesAnAsset}, "both have an asset named 'wells'"),
    "cost at size zero": ({"kernel": CostsWhenUnbuilt}, "size zero: a size of zero differs"),
    "mixed designs": ({"kernel": MixesDesigns}, "batch: a design in a batch differs"),
    "no gradient": ({"kernel": HasNoGradient}, "gradients: the gradient of npc is not finite"),
    "no dispatch": ({"linear_model": GivesNothingToThePrograms}, "bound: the linear model can't"),
    "high bound": ({"linear_model": CostsTooMuchInThePrograms}, "is above a design's npc"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WRONG_BEHAVIOUR)
def test_wrong_behaviour_is_a_fault(name, list_component):
    declarations, expected = WRONG_BEHAVIOUR[name]
    schema = list_component(variant(**declarations))
    faults = conformance_faults("geothermal", jg.load, schema, stop_at_first=True)
    assert len(faults) == 1 and expected in faults[0], faults


@pytest.mark.parametrize("key", ["project", "frequency", "mobile", "hydro", "utility", "fuel_cell"])
def test_an_operation_study_refuses_a_table_by_name(key):
    with pytest.raises(jg.InputError, match=rf"{key}\]? is for a sizing study"):
        jg.load("island-day", {key: {}})


def test_the_frequency_check_refuses_a_component_with_its_reason(list_component):
    schema = list_component(variant(frequency_response=Unsupported("its steam is slow")))
    tables = {"geothermal": {"kw": 5}, "frequency": {"nominal_hz": 50}}
    with pytest.raises(ValueError, match=r"\[geothermal\], because its steam is slow"):
        schema.model_validate({"load": {"power": [1] * 24}} | tables)
