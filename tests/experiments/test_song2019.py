"""Song et al. 2019: the claims are the paper's, and a case is the scenario that it stands for."""

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from experiments.papers import song2019_cases as cases
from experiments.papers.song2019 import LEAN_CHANGES, LEAN_EXAMPLE
from experiments.papers.song2019_claims import (
    ON_FRONTS,
    ON_SCHEMES,
    TABLE_3,
    TABLE_4,
    TABLE_5,
    VARIABLES,
    front_summary,
)
from jaxgrid.readers.scenario import locate_example, read_scenario

DESIGN = dict(zip(VARIABLES, [60, 10, 12, 1, 13, 40.0, 25.0], strict=True))


def printed_schemes():
    """The paper's Tables 4 and 5 as one case. It prints no cycles, so those are made up."""
    scatter = (100 * TABLE_4.std() / TABLE_4.mean()).add_suffix(" scatter")
    table = TABLE_5.assign(**scatter, RDL=TABLE_4["RDL"].mean(), cycles=[1, 2, 3, 4])
    return table.unstack().to_frame().T


@pytest.mark.parametrize("statement", ON_SCHEMES, ids=lambda statement: statement.label)
def test_each_claim_holds_in_the_papers_tables_and_can_fail(statement):
    printed = printed_schemes()
    assert statement.test(printed).item() == 1
    # Here nothing is small, and flexibility lowers nothing.
    contrary = printed * 0 + 5
    contrary["DER", 4] = 4
    assert statement.test(contrary).item() == 0


def test_no_unmet_hours_in_any_scheme_is_no_test():
    table = printed_schemes()
    table["RLRL"] = 0.0
    untested = [claim.label for claim in ON_SCHEMES if np.isnan(claim.test(table).item())]
    assert untested == ["Desalination cuts RLRL", "Packs cut RLRL", "Both together cut RLRL most"]


def test_the_claims_on_a_front_hold_fail_or_are_not_tested():
    rising = np.arange(12.0)
    front = pd.DataFrame({"demand_lack_share": rising, "diesel_share": rising})
    fronts = [front.assign(annual_cost=-rising), front.assign(annual_cost=rising), front[:3]]
    costs = pd.DataFrame([list(TABLE_3["ACS"]), [11, 10, 9], [np.nan, 10, np.nan]], None, [1, 2, 3])
    summary = front_summary(costs, fronts)
    assert summary["extra RDL"][0] == pytest.approx(43.59, abs=0.01)
    for statement in ON_FRONTS:
        np.testing.assert_array_equal(statement.test(summary), [1, 0, np.nan])


def test_the_lean_example_differs_only_in_its_genset():
    (lean, _), (first, _) = read_scenario(LEAN_EXAMPLE), read_scenario(cases.EXAMPLE)
    genset = {"kw": LEAN_CHANGES["diesel.kw"], "count": {"min": 0, "max": 1, "default": 1}}
    assert lean == first | {"name": lean["name"], "diesel": first["diesel"] | genset}


@pytest.mark.slow
def test_a_case_gives_the_results_of_its_scenario(monkeypatch):
    monkeypatch.setattr(cases, "SCHEMES", {1: cases.SCHEMES[1]})
    changed = {"load_mwh": 32, "water_m3": 4.9167 / 2, "module_w": 500, "turbine_kw": 6}
    changed |= {"weather": 1, "wind_m_s": 6, "rule": "battery_first"}
    rows = pd.DataFrame([cases.EXAMPLE_CASE | changed, cases.EXAMPLE_CASE | LEAN_CHANGES])
    found = cases.run_schemes(rows.assign(**DESIGN), seed=0).xs(1, axis=1, level=1)

    study = jg.load(LEAN_EXAMPLE, {"uncertainty.realisations": cases.YEARS})
    runs = [study.simulate(DESIGN, year) for year in range(cases.YEARS)]
    years = pd.DataFrame([run.metrics for run in runs])
    # The second example exercises the paper's idea: the packs step in, and some load is unmet.
    assert (runs[0].series["mobile_kw"] > 0).sum() > 24
    assert years["unmet_hours"].min() > 0
    lean, rdl = found.iloc[1], years["demand_lack_share"]
    assert lean["ACS"] == pytest.approx(years["annual_cost"].mean(), rel=1e-3)
    assert lean["DER"] == pytest.approx(100 * years["diesel_share"].mean(), rel=1e-3)
    assert lean["RDL"] == pytest.approx((lean["RLRL"] + lean["RMRL"]) / 2, rel=1e-4)
    assert lean["RDL scatter"] == pytest.approx(100 * rdl.std() / rdl.mean(), rel=0.02)

    # Twice the modules and four times the turbines, with towers of a quarter of the price.
    weather = locate_example("clinic")[1]["723170TYA.CSV"]
    changes = {
        "weather.file": str(weather),
        "load.synthetic.yearly_kwh": 32_000,
        "shiftable.demand_scale": 0.5,
        "wind.resource_scale": 6 / pd.read_csv(weather, skiprows=1)["Wspd (m/s)"].mean(),
        "wind.tower_capex_per_m": 25,
        "dispatch.rule": "battery_first",
        "uncertainty.realisations": cases.YEARS,
    }
    design = DESIGN | {"pv.count": 120, "wind.count": 40}
    names = ["annual_cost", "diesel_share"]
    expected = jg.load(cases.EXAMPLE, changes).evaluate(design, names).iloc[0] * [1, 100]
    assert list(found.iloc[0][["ACS", "DER"]]) == pytest.approx(list(expected), rel=1e-3)


@pytest.mark.slow
def test_the_searches_find_each_cases_cheapest_designs(monkeypatch):
    """In this plant, RDL = load / (100 x modules), and no genset is needed. A module costs 1."""

    def evaluate(rows, *_, **__):
        modules = rows["pv.count"]
        rdl = rows["load_mwh"] / (100 * modules + 1e-9)
        columns = {"diesel_share": 0.0, "demand_lack_share": rdl, "annual_cost": modules}
        return pd.DataFrame(columns)

    monkeypatch.setattr(cases, "_evaluate", evaluate)
    rows = pd.DataFrame({"load_mwh": [10.25, 40.25]}, ["small", "large"])
    designs = cases.cheapest_designs(rows, cases.Budget(16, 60), seed=0)
    modules = [designs[row].loc[["small", "large"], "pv.count"] for row in (1, 2, 3)]
    np.testing.assert_array_equal(modules, [[103, np.nan], [21, 81], [11, 41]])
