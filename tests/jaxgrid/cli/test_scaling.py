"""`--set PATH*=FACTOR`."""

import copy
import functools
import json
import re
import shutil
import tomllib
import warnings
from fractions import Fraction

import numpy as np
import pytest

import jaxgrid as jg
from jaxgrid.cli.machines import open_study
from jaxgrid.cli.scaling import load_with_settings
from jaxgrid.results.record import identity
from jaxgrid.scenario.loading import override
from jaxgrid.scenario.numbers import Allowed, Range
from jaxgrid.scenario.scaling import scaled, with_whole_numbers
from tests.helpers import SITE, STORED, cli

pytestmark = pytest.mark.filterwarnings("ignore::jaxgrid.InputWarning")

REPLACEMENT = "battery.replacement_per_kwh"  # whose default is the first price
GENSET = {"kw": 6, "capex_per_kw": 500}
FLEET = {
    "diesel": [
        {"name": "big", "fuel_price": 1, **GENSET},
        {"name": "small", "fuel_price": 2, **GENSET},
    ]
}
NORMAL = {"distribution": "normal", "mean": 1, "sd": 0.1}
DRAWN = {"uncertainty": {"realisations": 4, "distributions": {"diesel.fuel_price": NORMAL}}}


def loaded(*settings, keys=None):
    tables = tomllib.loads(SITE.read_text())
    override(tables, copy.deepcopy(keys or {}))
    return load_with_settings(functools.partial(jg.load, tables), settings, one_design=False)


def numbers(*settings, keys=None):
    return loaded(*settings, keys=keys)._space.numbers


@pytest.mark.parametrize(
    ("settings", "path", "expected"),
    [
        ("diesel.fuel_price=1.4 diesel.fuel_price*=1.3", "diesel.fuel_price", 1.82),
        ("diesel.fuel_price*=1.3 diesel.fuel_price=1.4", "diesel.fuel_price", 1.4),
        ("diesel.kw*=2 diesel.kw=5 diesel.kw*=3 diesel.kw*=.5", "diesel.kw", 7.5),
        ("project.discount_rate*=1.2", "project.discount_rate", 0.06),  # at its default
        ("project.years*=0.5 project.years*=2", "project.years", 25),
        (f"{REPLACEMENT}*=2 battery.capex_per_kwh=9", REPLACEMENT, 600),
        (f"battery.capex_per_kwh*=2 {REPLACEMENT}*=2", REPLACEMENT, 1200),
        ("pv.kw*=1.5", "pv.kw", Range(0, 60, 30)),
        ("pv.kw.max*=2", "pv.kw", Range(0, 80, 20)),
        ("pv.kw.step=5 pv.kw*=1.1 pv.kw.max=55", "pv.kw", Range(0, 55, 22, 5.5)),
        ("pv.kw.max=50 pv.kw*=2 pv.kw=7", "pv.kw", 7),
        ("pv.kw={choices=[1,4]} pv.kw*=0.1", "pv.kw", Range(0.1, 0.4, choices=(0.1, 0.4))),
        ("pv.kw.min=50 pv.kw.default=50 diesel.kw*=2 pv.kw.max=60", "diesel.kw", 24),
        ("pv.kw.default*=3 pv.kw.max*=3", "pv.kw", Range(0, 120, 60)),
        ("diesel.count={min=1,max=3,default=2} diesel.count*=1.3", "diesel.count", Range(2, 3, 3)),
    ],
)  # fmt: skip
def test_settings_apply_in_their_order(settings, path, expected):
    assert numbers(*settings.split())[path] == expected


def test_keys_that_no_design_can_set_are_scaled_too():
    limit = "search.limits.unmet_share.max"
    search = loaded(
        f"{limit}=0.01", f"{limit} *= 3", "search.population*=2"
    )._evaluator.scenario.search
    assert (search.limits["unmet_share"].max, search.population) == (0.03, 16)


def test_each_named_table_is_scaled_from_its_value():
    def prices(*settings):
        found = numbers(*settings, keys=FLEET)
        return found["diesel.big.fuel_price"], found["diesel.small.fuel_price"]

    assert prices("diesel.fuel_price*=3", "diesel.big.fuel_price*=5") == (15, 6)
    assert prices("diesel.fuel_price=4", "diesel.fuel_price*=2", "diesel.fuel_price=3") == (3, 3)


def test_a_count_from_a_catalogue_is_scaled():
    settings = ["units.LA-2.5=10", "units.LA-2.5*=3", "units.WT-1*=2"]
    found = open_study("emergency-station", settings)._space.numbers
    assert found["units.LA-2.5"] == 30
    assert found["units.WT-1"].max == 2 * jg.load("emergency-station").variables["units.WT-1"][1]


def test_a_scaled_range_is_valid_and_has_the_scaled_values():
    random = np.random.default_rng(0)
    for _ in range(200):
        low, step, steps = (int(n) for n in random.integers(1, 30, 3))
        factor = int(random.integers(100, 999)) / 100
        span = {"min": low, "max": low + step * steps, "step": step, "default": low + step}
        exact = [float(Fraction(str(factor)) * (low + step * n)) for n in range(steps + 1)]
        new = scaled("x", span, factor)
        assert Allowed().parse(new).discrete_values.tolist() == exact
        whole = Allowed(whole=True).parse(with_whole_numbers(new))
        assert exact[0] <= whole.min <= whole.default <= whole.max <= exact[-1]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("name*=2", "name is the text 'Stored site'"),
        ("load.power*=2", "load.scale multiplies a series"),
        ("search.minimize*=2", "is a list"),
        ("search.refine*=2", "true or false"),
        ("battery*=2", "is a table"),
        ("diesel.fuel_prize*=2", "did you mean 'diesel.fuel_price'"),
        ("wind.count*=2", "has no value of wind.count"),
        ("battery.soc_initial*=0.5", "has no value of battery.soc_initial"),
        ("diesel.kw.max*=2", "diesel.kw is the number 12"),
        ("diesel.kw*=1e308", "too large"),
        ("diesel.kw*=1e300", r"must lie between(.|\n)*makes diesel.kw 1.2e\+301"),
        ("diesel.kw*=-1", "must be at least 0"),
        ("diesel.count*=1.3", r"whole number\n--set diesel.count\*=1.3 makes diesel.count 1.3"),
        *(
            (f"diesel.kw*={text}", "finite number")
            for text in ("nan", "inf", "x", "true", "9" * 400)
        ),
        ("*=2", "PATH=VALUE"),
    ],
)
def test_anything_else_is_refused(setting, message):
    with pytest.raises(jg.InputError, match=message):
        loaded(setting)


@pytest.mark.parametrize(
    ("settings", "keys", "message"),
    [
        (["pv.om_per_kw_year*=2"], {}, "is 0, so scaling leaves it at 0"),
        (["diesel.count*=1.5"], {"diesel.count": {"min": 1, "max": 3}}, "takes whole numbers"),
        (
            ["diesel.fuel_price*=2"],
            {"cases": {"diesel.fuel_price": [1, 3]}},
            r"values in \[cases\]",
        ),
    ],
)
def test_a_surprise_gets_a_warning(settings, keys, message):
    with warnings.catch_warnings(record=True, action="always") as caught:
        loaded(*settings, keys=keys)
    assert [item for item in caught if re.search(message, str(item.message))]


def test_draws_that_replace_a_number_are_scaled_once():
    def distribution(keys):
        scenario = loaded("diesel.fuel_price*=1.5", keys=keys)._evaluator.scenario
        return scenario.uncertainty.distributions["diesel.fuel_price"].parameters

    assert distribution(DRAWN) == distribution(DRAWN | FLEET) == [1.5, 0.15]
    factors = {"diesel.fuel_price": NORMAL | {"relative": True}}
    assert distribution(DRAWN | {"uncertainty.distributions": factors}) == [1, 0.1]
    with pytest.raises(jg.InputError, match=r"\[uncertainty\] has one draw for all"):
        loaded("diesel.big.fuel_price*=2", keys=DRAWN | FLEET)


def test_a_number_that_differs_by_site_is_scaled_only_for_one_site(tmp_path):
    table = tmp_path / "sites.csv"
    table.write_text("site,diesel.fuel_price,pv.kw.max,battery.capex_per_kwh\nA,3,50,1\nB,,,\n")
    keys = FLEET | {"sites.file": str(table)}
    for path in ("diesel.big.fuel_price", "pv.kw", "battery.replacement_per_kwh"):
        with pytest.raises(jg.InputError, match=r"\[sites\] .* has the column"):
            loaded(f"{path}*=2", keys=keys)
    one = numbers("diesel.fuel_price*=2", "pv.kw*=2", "sites.site=A", keys=keys)
    assert (one["diesel.small.fuel_price"], one["pv.kw"].max) == (6, 100)
    with pytest.raises(jg.InputError, match="would undo this"):
        loaded("diesel.big.fuel_price*=2", "sites.site=A", keys=keys)
    settings = "pv.capex_per_kw*=2", "diesel.fuel_price=2", "diesel.fuel_price*=2"
    programme = loaded(*settings, keys=keys)._programme
    for row in programme.table.rows:
        tables = programme.tables_of(row)
        assert (tables["pv"]["capex_per_kw"], tables["diesel"][0]["fuel_price"]) == (2000, 4)


def test_init_writes_the_number(tmp_path):
    settings = ("--set", "diesel.fuel_price*=1.3", "--set", "name=a*=b")
    assert cli("init", "sand-point", tmp_path, *settings).exit_code == 0
    tables = tomllib.loads((tmp_path / "sand-point.toml").read_text())
    assert (tables["diesel"]["fuel_price"], tables["name"]) == (1.82, "a*=b")


def test_a_run_records_the_same_inputs_as_with_the_number_itself():
    """`--resume` compares this identity, and a run is loaded again from its source."""
    first, second = (loaded(f"diesel.fuel_price{text}")._evaluator for text in ("*=1.3", "=1.3"))
    assert identity(first) == identity(second) and first.files.source() == second.files.source()
    assert first.files.source()["scenario"]["diesel"]["fuel_price"] == 1.3


def test_a_stored_design_is_scaled(tmp_path):
    shutil.copytree(STORED / "format-1" / "optimize", tmp_path, dirs_exist_ok=True)
    record = json.loads((tmp_path / "run.json").read_text())
    record["source"] = loaded("diesel.fuel_price=1.3")._evaluator.files.source()
    (tmp_path / "run.json").write_text(json.dumps(record))

    picked_kw = jg.load_result(tmp_path).picks.loc["lowest fuel_litres", "pv.kw"]
    twice = ["pv.kw*=2", "pv.kw*=2", "diesel.fuel_price*=2"]
    found = open_study(str(tmp_path), twice, "lowest fuel_litres")._space.numbers
    assert (found["pv.kw"], found["diesel.fuel_price"]) == (pytest.approx(4 * picked_kw), 2.6)
    # A command that takes many designs keeps the variable.
    recommended_kw = jg.load(tmp_path)._space.numbers["pv.kw"].default
    span = open_study(str(tmp_path), twice)._space.numbers["pv.kw"]
    assert (span.max, span.default) == (160, pytest.approx(4 * recommended_kw))
