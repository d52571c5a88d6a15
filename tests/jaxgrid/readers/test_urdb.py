"""Records of the Utility Rate Database: their bills, their fields, and their files."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from tests.helpers import SHARED, cli
from tests.tariffs import (
    FLAT_DEMAND,
    HOURS,
    RECORDS,
    TIMED_DEMAND,
    energy,
    office_kw,
    plain_bill,
    schedule,
    sun,
    tiers,
)

# The second year of SAM's Utilityrate5 (PySAM 7.1.1) for `office_kw`.
SAM_BILLS = {
    "time of use": 109_186.49,
    "daily": 150_000,
    "hours of use": 116_358.08,
    "blocks within blocks": 76_900.25,
    "daily hours of use": 101_834.68,
}
PLAIN = energy(tiers([0.1]))
PARTS = ["energy_cost", "demand_cost", "bill"]


@pytest.fixture
def load(tmp_path):
    """Give a function that loads a scenario with a record."""

    def study(record, power=(1.0,) * 24, tables=None, overrides=None, tariff=None, **keys):
        (file := tmp_path / "tariff.json").write_text(json.dumps(record))
        line = {"import_kw": 999, "tariff": {"file": file, **(tariff or {})}, **keys}
        return jg.load({"load": {"power": power}, "utility": line, **(tables or {})}, overrides)

    return study


def keys_of(study):
    return study._evaluator.scenario.to_dict()["utility"]


def bills(study, designs):
    return study.evaluate(designs, [f"utility.{name}" for name in PARTS]).set_axis(PARTS, axis=1)


@pytest.mark.parametrize("name", SAM_BILLS)
def test_sams_bill_in_float32(load, name):
    bill = load(RECORDS[name], office_kw()).evaluate({}, ["utility.bill"]).iloc[0, 0]
    assert bill == pytest.approx(SAM_BILLS[name], rel=1e-6)


@pytest.mark.slow
def test_sams_bill_with_tiers_in_every_period_a_minimum_and_net_metering(load):
    record, pv = RECORDS["everything"] | {"dgrules": "Net Metering"}, {"kw": 0, "profile": sun()}
    study = load(record, office_kw(), {"pv": pv}, export_kw=999)
    actual = study.evaluate({"pv.kw": [0, 120]}, ["utility.bill"])["utility.bill"]
    assert actual.tolist() == pytest.approx([138_594.40, 119_033.14], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ratchet", "daily", "everything"])
def test_the_bill_of_a_plain_loop_with_exports_in_quarter_hours(load, name):
    times = pd.date_range("2022", "2023", freq="15min", inclusive="left")  # from a Saturday
    tables = {"pv": {"kw": 0, "profile": sun(times)}, "precision": "float64"}
    study = load(RECORDS[name], office_kw(times), tables, export_kw=999)
    actual = bills(study, {"pv.kw": [0, 150, 400]})
    for row, pv_kw in enumerate([0, 150, 400]):
        expected = plain_bill(RECORDS[name], office_kw(times) - pv_kw * sun(times))
        assert actual.iloc[row].to_dict() == pytest.approx(expected, rel=1e-9)


def reference_bill(name, loads_kw, designs=None, **keys):
    """The parts of the bill for a reference record, on a year that begins on a Monday."""
    file = SHARED / "data" / "reference" / f"urdb_{name}.json"
    if not file.exists():
        pytest.skip("../shared is absent")
    if loads_kw is None:
        loads_kw = pd.read_csv(SHARED / "data" / "ouessant_2016.csv", skiprows=1)["Load"].to_numpy()
    line = {"import_kw": 5000, "tariff": {"file": file}, **keys}
    study = jg.load({"load": {"power": pd.Series(loads_kw, HOURS)}, "utility": line})
    return bills(study, designs or {}).to_numpy()


@pytest.mark.slow
def test_the_reference_bills_of_three_real_tariffs():
    actual = [
        *reference_bill("sce_gs2_tou_b", None),
        *reference_bill("south_central_lp1", None),
        *reference_bill("wallingford_primary", None, {"utility.ratchet.share": [0.35, 0.8]}),
    ]
    expected = [
        [550_164.15, 70_043.42 + 200_745.60, 824_063.57],
        [264_887.10, 195_312.00, 460_199.10],
        [492_738.73, 165_503.00, 661_541.73],
        [492_738.73, 194_759.70, 690_798.43],
    ]
    np.testing.assert_allclose(actual, expected, rtol=1e-5)


@pytest.mark.slow
def test_the_reference_bills_with_one_peak_and_with_a_minimum():
    first, last = (
        reference_bill("wallingford_primary", 1 + 99.0 * HOURS.isin([HOURS[hour]]))[0]
        for hour in (7, -8)
    )
    np.testing.assert_allclose([*first[1:], last[1]], [5302.50, 9255.10, 5302.50], rtol=1e-5)
    designs = {"load.scale": [1 / 50] * 2, "utility.minimum_bill_per_month": [1000, 0]}
    small = reference_bill("south_central_lp1", None, designs, minimum_bill_per_month=1000)
    np.testing.assert_allclose(small[:, 2], [12_081.63, 9596.21], rtol=1e-5)


def test_older_and_newer_fields_and_every_wrapper_give_the_same_keys(load):
    newer = PLAIN | FLAT_DEMAND | {"fixedchargefirstmeter": 120, "fixedchargeunits": "$/year"}
    newer |= {"mincharge": 12, "minchargeunits": "$/day", "dgrules": "Net Metering"}
    newer |= {"lookbackpercent": 0.6, "lookbackrange": 12}
    older = PLAIN | FLAT_DEMAND | {"fixedmonthlycharge": 10, "minmonthlycharge": 365}
    older |= {"demandratchetpercentage": [0.6] * 12, "usenetmetering": True}
    whole_database = {
        "energyRateStrux": [{"energyRateTiers": tiers(["0.1"], unit="kWh")}],
        "energyWeekdaySched": PLAIN["energyweekdayschedule"],
        "energyWeekendSched": PLAIN["energyweekendschedule"],
        "flatDemandStrux": [{"flatDemandTiers": t} for t in FLAT_DEMAND["flatdemandstructure"]],
        "flatDemandMonths": FLAT_DEMAND["flatdemandmonths"],
        "flatDemandUnits": "kW",
        "fixedMonthlyCharge": 10,
        "minMonthlyCharge": 365,
        "lookbackPercent": 0.6,
        "dgRules": "Net Metering",
    }
    expected = keys_of(load(newer, export_kw=1))
    assert (expected["fixed_charge_per_month"], expected["minimum_bill_per_month"]) == (10, 365)
    assert expected["net_metering"]
    for record in ({"items": [newer]}, [newer], json.dumps(newer), older, whole_database):
        study = load(record, export_kw=1)
        assert keys_of(study) == expected
        assert "not billed" not in str(study.check()["warnings"])
    shorter = keys_of(load(older, ratchet={"lookback_months": 3}))["ratchet"]
    assert shorter == {"share": 0.6, "lookback_months": 3}
    assert keys_of(load(PLAIN | {"annualmincharge": 7}))["minimum_bill_per_year"] == 7


def test_a_label_chooses_among_records(load):
    records = {"items": [PLAIN | {"label": "a"}, energy(tiers([0.2])) | {"label": "b"}]}
    assert keys_of(load(records, tariff={"label": "b"}))["energy_charge"][0]["price"] == 0.2
    with pytest.raises(jg.InputError, match="2 records; choose a label among a and b"):
        load(records)


def test_fuel_adjustments_add_to_the_price(load):
    record = PLAIN | {"fueladjustmentsmonthly": [0.02] + [-0.01] * 11}
    study = load(record, [1.0] * 8760, {"precision": "float64"})
    assert bills(study, {})["bill"][0] == pytest.approx(744 * 0.12 + 8016 * 0.09)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"demandreactivepowercharge": 0.4, "new": 1}, "not billed: demandreactivepowercharge and"),
        ({"description": "Minimum: $9"}, "not billed: the minimum that is mentioned in descr"),
        ({"energyattrs": [{"Rider": "0.01"}]}, "not billed: energyattrs"),
        ({"lookbackpercent": 0.5, "lookbackrange": 36}, "not billed: the ratchet"),
        (FLAT_DEMAND | {"demandratchetpercentage": [0.5] * 12}, "look back 11 months"),
        (TIMED_DEMAND | {"lookbackpercent": 0.5}, "applied to every demand charge by period"),
        (TIMED_DEMAND | FLAT_DEMAND | {"lookbackpercent": 0.5}, "applied to no demand charge by"),
        (FLAT_DEMAND | {"demandwindow": 15}, "meters peaks over 15 minutes"),
        ({"peakkwcapacitymin": 500}, "peakkwcapacitymin 500, which is not checked"),
        ({"mincharge": 5}, "mincharge has no minchargeunits"),
        (energy([{"rate": 1, "max": 9}]), "billed beyond it"),
        (energy(tiers([1, 2], [9]), tiers([1]), tiers([1])), "only some periods have tiers"),
        ({"dgrules": "Net Billing Hourly"}, "each step is netted by itself"),
        (energy(tiers([None])), "a tier of energyratestructure has no rate"),
        ({}, "exports earn nothing"),
    ],
)
def test_a_warning_names_what_is_not_billed_or_is_assumed(load, fields, words):
    assert words in str(load(PLAIN | fields, export_kw=1).check()["warnings"])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"coincidentratestructure": [tiers([2])]}, "coincidentratestructure"),
        (FLAT_DEMAND | {"flatdemandunit": "kVA"}, "demand in 'kVA'"),
        (TIMED_DEMAND | {"demandunits": "hp"}, "demand in 'hp'"),
        (TIMED_DEMAND | {"demandrateunit": "kW daily"}, "demand in 'kW daily'"),
        (FLAT_DEMAND | {"flatdemandmonths": None}, "flatdemandmonths: it is missing"),
        (FLAT_DEMAND | {"flatdemandstructure": [tiers([-1])] * 2}, "negative demand charge"),
        (energy(tiers([1, 2], [9], unit="kWh/hp")), "unknown unit 'kWh/hp'"),
        (energy(tiers([1, 2, 3], [9, 8])), "tier 2 is not the last, so it needs a max above 9"),
        (energy(tiers(["cheap"])), "period 1: 'cheap' is not a number"),
        (energy(tiers([float("nan")])), "nan is not a number"),
        (energy([{"price": 1}]), "unknown field 'price'"),
        (energy(*(tiers([1, 2], [limit]) for limit in (5, 6, 6))), "January have tiers with diff"),
        (energy([{"rate": 1, "max": 9, "sell": 1}, {"rate": 1}]), "sell rates that differ by tier"),
        ({"energyweekdayschedule": [[0] * 24] * 11}, "12 months, and not 11 entries"),
        ({"energyweekendschedule": [[0] * 23] * 12}, "January: .* 24 hours, and not 23"),
        ({"energyweekendschedule": schedule(lambda month, hour: 1)}, "names period 1, but"),
        ({"energyratestructure": None}, "no energyratestructure"),
        ({"fixedchargefirstmeter": 1, "fixedchargeunits": "$/week"}, "unknown unit '\\$/week'"),
        ({"fixedchargefirstmeter": 1, "fixedmonthlycharge": 2}, "disagree"),
        (FLAT_DEMAND | {"lookbackpercent": 80}, "must be a fraction"),
        ({"demandratchetpercentage": [0.5] * 6 + [0] * 6}, "set ratchet.share"),
        ({"dgrules": "Buy All Sell All"}, "set net_metering"),
    ],
)
def test_what_would_make_the_bill_wrong_is_refused(load, fields, message):
    with pytest.raises(jg.InputError, match=f"utility.tariff: .*tariff.json: .*{message}"):
        load(PLAIN | fields, export_kw=1)


def test_a_scenario_may_change_and_add_charges_but_not_repeat_a_key(load):
    record, limit = RECORDS["time of use"], {"min": 0, "max": 9}
    for key in ("price", "fixed_charge_per_month", "demand_charge_per_kw_month"):
        with pytest.raises(jg.InputError, match=f"already gives {key}"):
            load(record, **{key: 1})
    with pytest.raises(jg.InputError, match="unknown charge 'peak'"):
        load(record, demand_charge=[{"name": "peak", "shave_above_kw": 1}])
    study = load(
        record,
        overrides={"utility.demand_charge.period_3.shave_above_kw": limit},
        energy_charge=[{"name": "levy", "price": 0.01}, {"name": "period_1", "price": limit}],
        export_kw=1,
        export_price=0.02,
    )
    assert set(study.variables) == {
        "utility.energy_charge.period_1.price",
        "utility.demand_charge.period_3.shave_above_kw",
    }
    assert len(keys_of(study)["energy_charge"]) == 4
    assert "the sell rates are not used" in str(study.check()["warnings"])


def test_check_and_the_report_say_what_was_read_and_a_run_notices_a_changed_file(tmp_path):
    record = PLAIN | TIMED_DEMAND | {"utility": "Town <b>Power", "name": "GS-2"}
    (file := tmp_path / "gs2.json").write_text(json.dumps(record))
    (scenario := tmp_path / "site.toml").write_text(
        'load.power = [1, 2]\n[utility]\nimport_kw = 9\ntariff = { file = "gs2.json" }'
    )
    charge = "14 up to 100 kW, then 9 per kW per month; Jun-Sep Mon-Fri 14:00-18:00"
    assert f"Demand charge (period_3): {charge}" in cli("check", scenario).stdout
    study = jg.load(scenario)
    study.simulate().save(tmp_path / "run")
    page = (tmp_path / "run" / "report.html").read_text()
    assert charge in page
    assert "Town &lt;b&gt;Power, GS-2" in page
    assert keys_of(jg.load(tmp_path / "run")) == keys_of(study)
    file.write_text(json.dumps(PLAIN))
    with pytest.raises(jg.InputError, match=r"gs2\.json has changed since the run"):
        jg.load(tmp_path / "run")


def test_a_file_that_was_copied_or_edited_is_read_or_refused_by_its_cause(tmp_path):
    def check(text):
        (file := tmp_path / "tariff.json").write_text(text)
        line = {"import_kw": 9, "tariff": {"file": file}}
        return jg.load({"load": {"power": [1.0] * 24}, "utility": line})

    text = json.dumps(PLAIN)
    assert keys_of(check(f"```json\n{text}\n```\n")) == keys_of(check(text))
    with pytest.raises(jg.InputError, match="two values for 'rate'; remove one"):
        check(text.replace('"rate"', '"rate": 5, "rate"'))
    with pytest.raises(jg.InputError, match="a web page"):
        check("<!DOCTYPE html><title>403</title>")
    warnings = check(text.replace('"rate"', '"rate": null, "adj"')).check()["warnings"]
    assert any("its price is only its adj" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("record", "advice", "keys"),
    [
        (PLAIN | FLAT_DEMAND | {"demandratchetpercentage": [0.5] * 6 + [0] * 6},
         "set ratchet.share", {"ratchet": {"share": 0.5}}),
        (PLAIN | {"dgrules": "Buy All Sell All"}, "set net_metering", {"net_metering": False}),
        (energy([{"rate": 0.1, "sell": 0.05, "max": 9}, {"rate": 0.2, "sell": 0.01}]),
         "set export_price", {"export_price": 0.02}),
    ],
)  # fmt: skip
def test_following_the_advice_of_a_refusal_works(load, record, advice, keys):
    with pytest.raises(jg.InputError, match=advice):
        load(record, export_kw=5)
    assert keys.keys() <= keys_of(load(record, export_kw=5, **keys)).keys()
