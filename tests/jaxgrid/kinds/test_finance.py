"""A loan and tax, against SAM's single owner model and against a plain loop."""

import numpy as np
import numpy_financial as npf
import pytest

import jaxgrid as jg
from tests import reference_finance, reference_life
from tests.helpers import ageing_village, changed, timed, village

LOAN = {"share": 0.6, "interest_rate": 0.07, "years": 12}
TAX = {"rate": 0.21, "depreciation": "macrs5", "losses": "refunded"}
SIZED = {"dscr": 1.3, "interest_rate": 0.07, "years": 12}
SAMS_STRAIGHT_LINE = [0.025, *[0.05] * 19, 0.025]
AFTER_LOAN = [
    116596.25,
    118609.44,
    120654.92,
    122733.14,
    124844.56,
    126989.62,
    129168.79,
    131382.53,
]


def sam_case(loan=LOAN, tax=TAX, **project):
    """1,000,000 is invested. Revenue is 180,000 x 1.02^(y - 1), and O&M 60,000 x 1.025^(y - 1)."""
    project = {
        "years": 20, "discount_rate": 0.08, "capex": 1e6, "om_per_year": 60_000 / 1.025,
        "om_escalation_rate": 0.025, "tariff_per_kwh": 180_000 / 1.02 / 876_000,
        "tariff_escalation_rate": 0.02,
    } | project  # fmt: skip
    scenario = {
        "precision": "float64",
        "project": project,
        "load": {"power": timed(np.full(24, 100.0))},
        "pv": {"kw": 100, "profile": timed(np.ones(24)), "capex_per_kw": 0},
    }
    return scenario | {key: table for key, table in (("loan", loan), ("tax", tax)) if table}


# The flows to equity up to year 12, from PySAM 7.1.1.
@pytest.mark.parametrize(
    ("loan", "tax", "flows"),
    [
        (LOAN, TAX, [-400000, 70078.81, 96444.75, 70723.44, 55744.84, 56882.79, 45910.91, 34922.67,
                     36011.29, 37077.82, 38119.05, 39131.53, 40111.53]),
        (SIZED | {"repayment": "sculpted"}, TAX,
         [-203346.15, 56203.12, 80909.57, 53475.39, 36727.9, 36038.1, 23176.62, 10233.72, 9299.24,
          8270.59, 7140.71, 5902.03, 4546.46]),
        (LOAN | {"repayment": "equal_principal", "grace_years": 2}, TAX,
         [-400000, 103620, 130479, 45285.25, 34189.16, 39249.12, 32241.54, 25262.83, 30409.4,
          35585.67, 40792.06, 46029, 51296.92]),
    ],
)  # fmt: skip
def test_the_flows_are_those_of_sam(loan, tax, flows):
    run = jg.load(sam_case(loan, tax)).simulate()
    np.testing.assert_allclose(run.tables["statements"]["equity_flow"], flows + AFTER_LOAN, 1e-6)
    assert run.metrics["equity_irr"] == pytest.approx(npf.irr(flows + AFTER_LOAN), rel=1e-6)
    assert not [warning for warning in run.warnings if "AUDIT" in warning]


STRAIGHT = {"rate": 0.21, "depreciation_years": 20, "losses": "refunded"}
GRANT = {"project.grant_share": 0.4}


# Each row has the values of a design, and SAM's loan, least cover, return in % and present value.
# The row with carried losses follows from SAM's formulas, as SAM itself always refunds.
@pytest.mark.parametrize(
    ("loan", "tax", "rows"),
    [
        (LOAN, TAX, [
            ({}, 600_000, 1.58854, 15.9875, 301_837.24),
            ({"tax.rate": 0}, 600_000, 1.58854, 15.5774, 366_906.96),
            ({"tax.credit_share": 0.3}, 600_000, 1.58854, 35.1597, 554_058.26),
            (GRANT, 360_000, 2.64756, 33.4700, 603_338.79),
            ({"project.connections": 800}, 360_000, 2.64756, 33.4700, 603_338.79),
            ({"loan.share": 0}, 0, np.inf, 11.0498, 225_969.53),
            ({"loan.share": 0, "tax.rate": 0}, 0, np.inf, 11.9765, 336_191.28),
            ({"loan.grace_years": 2}, 600_000, 124_234.5 / 85_426.5016, None, 309_110.14),
        ]),
        (LOAN, STRAIGHT, [
            ({}, 600_000, 1.58854, 13.0917, 234_549.38),
            ({"tax.depreciation_years": 10}, 600_000, 1.58854, 14.4182, 272_370.54),
            (GRANT, 360_000, 2.64756, 28.0723, 562_966.07),
        ]),
        (LOAN, TAX | {"losses": "carried"}, [({}, 600_000, 1.58854, 14.2145, 267_949.08)]),
        (LOAN, TAX | {"depreciation": SAMS_STRAIGHT_LINE},
         [({}, 600_000, 1.58854, 12.9502, 229_688.26)]),
        (LOAN, TAX | {"grant_taxed": True}, [(GRANT, 360_000, 2.64756, 30.6268, 593_712.38)]),
        (SIZED | {"repayment": "sculpted"}, TAX, [({}, 796_653.85, 1.3, 23.3848, 330_169.09)]),
        (SIZED, TAX, [({}, 733_171.04, 1.3, None, None)]),
    ],
)  # fmt: skip
def test_the_metrics_are_those_of_sam(loan, tax, rows):
    study = jg.load(sam_case(loan, tax, grant_share=0, grant_per_connection=500, connections=0))
    defaults = study._evaluator.scenario.numbers()
    paths = {path for row in rows for path in row[0]}
    designs = {path: [row[0].get(path, defaults[path]) for row in rows] for path in paths}
    names = ["loan_amount", "least_dscr", "equity_irr", "equity_npv"]
    table = study.evaluate(designs, names)[names] * [1, 1, 100, 1]
    for row, actual in zip(rows, table.to_numpy(), strict=True):
        for expected, value, last_digit in zip(
            row[1:], actual, (0.01, 1e-5, 1e-4, 0.01), strict=True
        ):
            assert expected is None or value == pytest.approx(expected, abs=last_digit), row


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loan", "tax", "is_indexed"),
    [
        ({"share": 0.7, "grace_years": 1, "replacement_reserve": True},
         {"depreciation_years": 7.5, "credit_share": 0.1}, False),
        ({"dscr": 1.4, "repayment": "sculpted", "grace_years": 2, "max_share": 0.9},
         {"depreciation": "macrs5", "grant_taxed": True}, True),
    ],
)  # fmt: skip
def test_inflation_growth_stages_and_replacements_equal_a_plain_loop(loan, tax, is_indexed):
    scenario = changed(
        ageing_village(48), reference_finance.SALES | {"project.tariff_indexed": is_indexed}
    )
    loan, tax = loan | {"interest_rate": 0.08, "years": 11}, tax | {"rate": 0.3}
    scenario |= {"precision": "float64", "loan": loan, "tax": tax}
    run, life = jg.load(scenario).simulate(), reference_life.life_by_unit(scenario)
    expected, actual = (
        reference_finance.statements_of_life(scenario, life, 0.62),
        run.tables["statements"],
    )
    np.testing.assert_allclose(actual[list(expected)], expected, rtol=1e-6, atol=1e-3)
    assert (actual["replacement"] > 0).sum() > 2 and actual["investment"][1:].any()
    assert actual["tax"].any() and actual["salvage_gain"].any()
    assert not [warning for warning in run.warnings if "AUDIT" in warning]
    metrics, flows = run.metrics, expected["equity_flow"]
    assert metrics["equity_npv"] == pytest.approx(npf.npv(0.12, flows))
    assert npf.npv(metrics["equity_irr"], flows) == pytest.approx(0, abs=1e-6 * flows.abs().max())
    assert metrics["least_dscr"] == pytest.approx(reference_finance.least_cover(expected, loan))
    life_cover = npf.npv(0.08, expected["cfads"][:12]) / npf.npv(0.08, expected["debt_service"])
    assert metrics["llcr"] == pytest.approx(life_cover)

    def is_bankable(tariff):
        table = reference_finance.statements_of_life(scenario, life, tariff)
        has_cover = reference_finance.least_cover(table, loan) >= loan.get("dscr", 1.3) - 1e-9
        return has_cover and npf.npv(0.12, table["equity_flow"]) >= 0

    assert is_bankable(metrics["bankable_tariff"] * (1 + 1e-6))
    assert not is_bankable(metrics["bankable_tariff"] * (1 - 1e-6))
    # The metrics before finance follow the tariff's terms too.
    real_revenue = actual["revenue"] / 1.02 ** np.arange(15)
    present_revenue = npf.npv(1.07 / 1.02 - 1, real_revenue)
    assert metrics["npv"] == pytest.approx(present_revenue - metrics["npc"])
    assert metrics["break_even_tariff"] == pytest.approx(0.62 * metrics["npc"] / present_revenue)


def test_without_loan_and_tax_the_owner_earns_the_projects_return():
    study = jg.load(sam_case(None, None, inflation_rate=0.03, collection_rate=0.8))
    assert "equity_irr" not in study.evaluate({})
    pairs = {
        "equity_irr": "project_irr",
        "equity_npv": "npv",
        "bankable_tariff": "break_even_tariff",
    }
    table = study.evaluate({}, [*pairs, *pairs.values()])
    np.testing.assert_allclose(table[list(pairs)], table[list(pairs.values())], rtol=1e-9)


@pytest.mark.slow
def test_the_gradients_of_prices_and_terms_are_exact_in_a_plant_that_switches():
    terms = {"loan": LOAN | {"replacement_reserve": True}, "tax": {"rate": 0.3}}
    sales = {"project.tariff_per_kwh": 0.7, "project.equity_return": 0.25}
    study = jg.load(changed(village(48), sales) | terms | {"precision": "float64"})
    point = {"loan.interest_rate": 0.07, "loan.share": 0.6, "tax.rate": 0.3, "pv.capex_per_kw": 1e3}
    names = ["bankable_tariff", "least_dscr"]
    actual = [
        study.sensitivity({}, name, paths=list(point))["gradient"][list(point)] for name in names
    ]
    steps = 1e-6 * np.diag(list(point.values()))
    up, down = (
        study.evaluate(dict(zip(point, (list(point.values()) + step).T, strict=True)), names)[names]
        for step in (steps, -steps)
    )
    expected = (up - down).to_numpy() / (2 * steps.sum(axis=1, keepdims=True))
    np.testing.assert_allclose(np.transpose(actual), expected, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loan.years": 25}, r"loan.years \(25\) outlasts the project"),
        ({"project.years": {"min": 10, "max": 20}}, "outlasts the project, as project.years is 10"),
        ({"loan.grace_years": 12}, "leaves no year to repay in"),
        ({"loan.amount": 5e5}, "share and amount each size the loan"),
        ({"loan.share": 60}, "write 0.6 for 60%"),
        ({"loan.interest_rate": 7}, "write 0.07 for 7%"),
        ({"loan.max_share": 0.8}, "max_share has no effect beside share"),
        ({"loan.repayment": "bullet"}, "sculpted"),
        ({"tax.depreciation": "macrs"}, "macrs5"),
        ({"tax.depreciation": [0.6, 0.6]}, "add up to 1.2"),
        ({"tax.depreciation": [20, 80]}, "write 0.2 for 20%"),
        ({"tax.depreciation_years": 5}, "has no effect without"),
        ({"project.grant_per_connection": 400}, "needs connections"),
    ],
)
def test_bad_terms_are_refused(changes, message):
    with pytest.raises(jg.InputError, match=message):
        jg.load(changed(sam_case(), changes))


def test_incomplete_terms_and_bad_designs_are_refused():
    with pytest.raises(jg.InputError, match="give share, amount or dscr"):
        jg.load(sam_case({"interest_rate": 0.07, "years": 12}))
    with pytest.raises(jg.InputError, match="needs revenue; set project"):
        jg.load(sam_case() | {"project": {"years": 20}})
    with pytest.raises(jg.InputError, match=r"loan.years \(21\) outlasts"):
        jg.load(sam_case()).evaluate({"loan.years": [12, 21]})


def test_doubtful_terms_get_warnings():
    soft = {"amount": 2e6, "interest_rate": 0.01, "years": 20}
    run = jg.load(sam_case(soft, TAX | {"credit_share": 0.5})).simulate()
    assert run.metrics["loan_amount"] == 1e6
    for words in ("only 1,000,000 is invested", "even if that plant is of no use"):
        assert any(words in warning for warning in run.warnings)
    draws = {"load.scale": {"distribution": "uniform", "min": 0.5, "max": 1}}
    with pytest.warns(jg.InputWarning, match="as if the lender knew"):
        jg.load(sam_case(SIZED) | {"uncertainty": {"distributions": draws}})


@pytest.mark.parametrize("share", [0.3, 0.9])
def test_the_bound_counts_every_kind_of_grant(share):
    """The bound on the only design is its cost. At 90%, the grants reach their cap."""
    study = jg.load(
        sam_case(grant=5e4, grant_share=share, grant_per_connection=500, connections=300)
    )
    om = npf.npv(0.08, [0, *(60_000 * 1.025 ** np.arange(20))])
    assert study.bound("npc") == pytest.approx(om + max(1e6 * (1 - share) - 2e5, 0))


def test_a_drawn_term_is_rounded_so_that_the_loan_is_repaid():
    draws = {"loan.years": {"distribution": "uniform", "min": 11.6, "max": 11.9}}
    scenario = sam_case(LOAN | {"repayment": "equal_principal"})
    run = jg.load(
        scenario | {"uncertainty": {"distributions": draws, "realisations": 2}}
    ).simulate()
    np.testing.assert_allclose(run.tables["statements"]["principal"][1:13], 50_000)
