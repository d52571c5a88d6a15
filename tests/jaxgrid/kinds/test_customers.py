"""A survey in a study: its classes over the years, their money, and years of behaviour."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.kernels.loop.timeloop import Layout
from jaxgrid.kinds.interface import Numbers
from jaxgrid.search.foresight import foresight_table
from tests.helpers import assert_alike, cli
from tests.jaxgrid.engine.test_gpu import gpu  # noqa: F401

# Homes take 1 kW from 18:00 to 20:00, and a mill 4 kW from 09:00 to 10:00.
FLAT = """user_name,num_users,power,flat,window_1_start,window_1_end
home,10,1000,yes,18:00,20:00
grain mill,1,4000,yes,9:00,10:00
"""
# Each of 8 kettles takes 2 kW for 6 minutes of one hour.
KETTLES = """user_name,num_users,power,func_time,func_cycle,window_1_start,window_1_end
home,8,2000,6,6,7:00,8:00
"""
HOME, MILL = "load.appliances.classes.home", "load.appliances.classes.grain_mill"
YEARS = np.arange(1, 6)
GROWING = {
    f"{HOME}.connected": [0.5, 0.8, 1],
    f"{HOME}.connection_cost": 300,
    f"{HOME}.connection_fee": 50,
    f"{HOME}.tariff_factor": 1.5,
    f"{MILL}.growth_rate": 0.3,
    f"{MILL}.connection_cost": 1000,
    f"{MILL}.tariff_per_kwh": 0.2,
    "project.tariff_per_kwh": 0.4,
    "project.grant_per_connection": 100,
    "load.growth_rate": 0.02,
}
HOMES, MILLS, USE = np.array([5, 8, 10, 10, 10]), np.array([1, 1, 2, 2, 3]), 1.02 ** (YEARS - 1)


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")

    def with_survey(text):
        (path := folder / f"{len(text)}.csv").write_text(text)
        return {
            "project": {"years": 5, "discount_rate": 0.1, "salvage": "none"},
            "load": {"appliances": {"file": str(path)}},
            "diesel": {"kw": 9, "min_load": 0, "capex_per_kw": 500, "om_per_kw_hour": 0,
                       "idle_litres_per_kw_hour": 0, "litres_per_kwh": 0.25, "fuel_price": 1,
                       "life_hours": 1e6},
        }  # fmt: skip

    return with_survey


def by_hand(tariff=0.4, diesel_kw=9):
    """The yearly demand, served energy, revenue and capital of `GROWING`."""
    home_kwh, mill_kwh = 730 * HOMES * USE, 365 * 4 * MILLS * USE
    served = 730 * np.minimum(HOMES * USE, diesel_kw) + 365 * np.minimum(4 * MILLS * USE, diesel_kw)
    demand = home_kwh + mill_kwh
    revenue = served / demand * (1.5 * tariff * home_kwh + 0.2 * mill_kwh)
    capital = 250 * np.diff(HOMES, prepend=0) + 1000 * np.diff(MILLS, prepend=0)
    capital[0] += 500 * diesel_kw
    npc = (capital / 1.1 ** (YEARS - 1)).sum() + (0.25 * served / 1.1**YEARS).sum() - 100 * 6
    return demand, served, revenue, capital, npc, (revenue / 1.1**YEARS).sum() - npc


def test_classes_connect_grow_and_pay_as_worked_out_by_hand(scenario):
    study = jg.load(scenario(FLAT), GROWING)
    names = ["npc", "npv", "capex", "unmet_kwh", "break_even_tariff"]
    table = study.evaluate({"diesel.kw": [9, 20]}, names)
    for (_, row), kw in zip(table.iterrows(), (9, 20), strict=True):
        demand, served, _, capital, npc, npv = by_hand(diesel_kw=kw)
        expected = [npc, npv, capital[0], (demand - served).mean()]
        assert row[names[:4]].tolist() == pytest.approx(expected, rel=1e-4, abs=0.01)
        assert by_hand(row["break_even_tariff"], kw)[-1] == pytest.approx(0, abs=1)


@pytest.mark.slow
def test_the_statements_the_bankable_tariff_and_the_report_follow_the_classes(scenario, tmp_path):
    loan = {"loan": {"share": 0.6, "interest_rate": 0.08, "years": 4, "target_dscr": 1.3}}
    study = jg.load(scenario(FLAT) | loan, GROWING)
    run = study.simulate()
    demand, _, revenue, capital, *_ = by_hand()
    statements = run.tables["statements"]
    assert statements["revenue"][1:].tolist() == pytest.approx(revenue, rel=1e-4)
    assert statements["investment"].tolist() == pytest.approx([*capital, 0], rel=1e-4)
    assert run.tables["years"]["load_kwh"].tolist() == pytest.approx(demand, rel=1e-4)
    at_bankable = study.simulate({"project.tariff_per_kwh": run.metrics["bankable_tariff"]}).metrics
    margins = at_bankable["least_dscr"] - 1.3, at_bankable["equity_npv"] / capital[0]
    assert min(margins) == pytest.approx(0, abs=1e-3)
    run.save(tmp_path / "run")
    page = (tmp_path / "run" / "report.html").read_text()
    assert "50% connected in year 1, 100% from year 3" in page and "connections" in page


@pytest.mark.slow
def test_each_realisation_is_another_year_with_its_own_users(scenario):
    users = {"distribution": "uniform", "min": 4, "max": 16}
    uncertainty = {
        "realisations": 4,
        "fresh_realisations": 2,
        "distributions": {f"{HOME}.users": users},
    }
    keys = {f"{HOME}.connected": [0.5, 1], f"{HOME}.connection_cost": 100, "diesel.kw": 20}
    study = jg.load(scenario(KETTLES) | {"uncertainty": uncertainty}, keys)
    drawn = study._evaluator.realisations.study_draws.series_draws.customers
    assert len(set(drawn.users[:, 1])) == 4 and drawn.users.max() <= 16
    # Few designs have their realisations on the batch axis, and many share each realisation.
    first, later = drawn.users.mean(axis=0)
    for designs in (2, 70):
        table = study.evaluate({"diesel.kw": np.full(designs, 20)}, ["diesel_kwh", "capex"])
        assert table["diesel_kwh"].tolist() == pytest.approx(
            [73 * (first + 4 * later) / 5] * designs, rel=1e-4
        )
        assert table["capex"][0] == pytest.approx(10_000 + 100 * first)


def test_the_behaviour_keeps_its_weekdays_through_several_years_of_weather(scenario):
    times = pd.date_range("2019-01-01", "2021-12-31 23:00", freq="h")
    weekends = scenario(FLAT.replace("flat,", "flat,wd_we_type,").replace("yes,", "yes,1,"))
    tables = {
        "pv": {"kw": 1, "profile": pd.Series(0.1, times)},
        "uncertainty": {"weather": "years"},
    }
    draws = jg.load(weekends | tables)._evaluator.realisations.study_draws.series_draws
    is_used = draws.customers.load_kw.reshape(3, 365, 24).any(axis=2)
    assert np.array_equal(is_used, times[::24].day_of_week.to_numpy()[draws.days] >= 5)


def test_years_of_behaviour_differ_and_follow_the_seeds(scenario):
    def peaks(**seeds):
        study = jg.load(scenario(KETTLES) | {"uncertainty": {"realisations": 2}}, seeds)
        return study._evaluator.realisations.study_draws.series_draws.customers.peak_kw

    first = peaks()
    assert not np.array_equal(*first) and np.array_equal(first, peaks())
    for path in ("uncertainty.seed", "load.appliances.seed"):
        assert not np.array_equal(first, peaks(**{path: 1}))
    assert jg.load(scenario(KETTLES)).check()["realisations"] == 1


@pytest.mark.slow
def test_a_minute_above_the_ratings_is_warned_of_and_the_linear_programs_take_the_load(scenario):
    plant = scenario(KETTLES) | {"battery": {"kwh": 5}, "converter": {"kw": 1}}
    study = jg.load(plant, {"diesel.kw": 4, "load.scale": 0.5})
    minutes = jg.load(plant, {"load.appliances.step_minutes": 1})._evaluator.definition.timeline
    daily_kw = 0.5 * minutes.load.values.reshape(365, -1).max(axis=1)
    run = study.simulate({"diesel.kw": 2.5})
    (warning,) = (text for text in run.warnings if "a minute" in text)
    assert f"on {(daily_kw > 3.5).sum()} days" in warning and run.metrics["unmet_kwh"] == 0
    assert "3.5 kW that the gensets and converter" in warning
    assert f"reaches {daily_kw.max():g} kW" in warning
    enough = study.simulate({"diesel.kw": daily_kw.max() - 1})
    assert not any("a minute" in text for text in enough.warnings)
    study = jg.load(plant, {"load.scale": 0.5, "search.limits.unmet_share.max": 0})
    assert study.bound("fuel_litres") == pytest.approx(0.25 * 0.5 * 8 * 73, rel=1e-3)
    foresight = study.simulate(foresight=True).tables["foresight"]
    assert foresight["fuel_litres"].min() == pytest.approx(0.25 * 0.5 * 8 * 73, rel=1e-3)


@pytest.mark.slow
def test_gradients_and_sampled_years_follow_the_classes(scenario):
    study = jg.load(scenario(FLAT), GROWING)
    npv = study.function(["npv"], secants=False)
    slope = jax.grad(lambda kw: npv({"diesel.kw": kw})["npv"])(9.5)
    expected = (by_hand(diesel_kw=9.51)[-1] - by_hand(diesel_kw=9.49)[-1]) / 0.02
    assert slope == pytest.approx(expected, rel=1e-3)
    by_step = study.step_sensitivity({"diesel.kw": 20}, "diesel_kwh", raw=True)["load.power"]
    assert by_step[18] == pytest.approx(by_hand()[0].mean() / by_hand()[0][0], rel=1e-3)

    # The hardest year is simulated with its own mix of classes, also where designs differ in it.
    model, data = study._evaluator.definition.model, study._evaluator.inputs.data
    shared = study._evaluator.scenario.numbers()
    numbers = Numbers(
        (tuple(shared), jnp.array(list(shared.values()))),
        (("diesel.kw", "project.years"), jnp.array([[9.0, 6.0], [5, 2]])),
    )
    numbers.follow(study._evaluator.scenario.default_sources())
    name = "unmet_kwh_worst_year"
    worst = jax.jit(
        lambda: model.with_sampled_years(2).metrics((name,), numbers, data, (2,), Layout())
    )()
    unmet = [np.subtract(*by_hand(diesel_kw=kw)[:2])[year] for kw, year in ((9, 4), (6, 1))]
    assert worst[name].tolist() == pytest.approx(unmet, rel=1e-4)


@pytest.mark.slow
def test_the_gpu_kernel_takes_each_years_and_each_realisations_load(scenario, gpu):  # noqa: F811
    battery = {"kwh": 2, "fade_per_cycle": 1e-4}
    plant = scenario(KETTLES) | {"uncertainty": {"realisations": 2}, "battery": battery}
    study = jg.load(plant, {f"{HOME}.connected": [0.5, 1], "project.years": 2})
    designs, names = {"diesel.kw": [0.5, 1.0]}, ["npc", "unmet_kwh"]
    expected = study.evaluate(designs, names)
    launched = gpu()
    assert_alike(study.evaluate(designs, names), expected)
    assert launched


def test_check_shows_the_classes_and_how_their_peaks_meet(scenario, tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(f"[load.appliances]\nfile = '{scenario(FLAT)['load']['appliances']['file']}'")
    checked = json.loads(cli("check", path, "--json", "--set", f"{HOME}.users=6").stdout)
    assert checked["coincidence_factor"] == pytest.approx(0.6)
    expected = {"users": 7, "yearly_kwh": 365 * 16, "minute_peak_kw": 6, "step_peak_kw": 6}
    assert checked["classes"]["all classes"] == pytest.approx(expected)
    in_python = jg.load(path, {f"{HOME}.users": 6}).check()
    assert all(in_python[key] == checked[key] for key in ("classes", "coincidence_factor"))
    assert "grain mill" in (text := cli("check", path).stdout) and "factor is 0.71" in text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"load.appliances.classes.hom.users": 3}, "unknown class 'hom'"),
        ({f"{HOME}.users": {"min": 1, "max": 5}}, "takes a whole number"),
        ({f"{HOME}.connected": [1, 0.5]}, "can't fall"),
        ({f"{HOME}.users": 0, f"{MILL}.users": 0}, "no user takes any energy"),
        ({f"{HOME}.growth_rate": 1, "project.years": 25}, "the limit is 100,000"),
        ({f"{HOME}.users": 900, "uncertainty.realisations": 10_000}, "lower uncertainty"),
        ({f"{HOME}.tariff_per_kwh": 1}, "needs project.tariff_per_kwh"),
        ({f"{HOME}.connection_cost": 1, f"{HOME}.connection_fee": 2}, "is above"),
        ({"uncertainty.seed": 1, "load.critical": [0.0] * 8760}, "load.critical can't be a series"),
        ({"load.monthly_kwh": [1] * 12}, "monthly_kwh has no effect without power"),
        ({"load.synthetic.yearly_kwh": 1}, "either power or synthetic or appliances"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(scenario, keys, message):
    with pytest.raises(jg.InputError, match=message):
        jg.load(scenario(FLAT), keys)


def test_the_bound_foresight_and_inputs_refuse_a_survey_that_is_more_than_one_series(scenario):
    growing = jg.load(scenario(FLAT), GROWING)
    with pytest.raises(jg.InputError, match=r"home\.connected needs the survey's classes"):
        growing.evaluate({"diesel.kw": [9]}, ["npc"], inputs={"load.power": np.ones(8760)})
    with pytest.raises(jg.InputError, match="simulated when the scenario is loaded"):
        growing.evaluate({f"{HOME}.users": [9]}, ["npc"])
    for keys in ({f"{HOME}.connection_cost": 1}, {"uncertainty.realisations": 1}):
        with pytest.raises(jg.InputError, match=r"can't hold \[load\.appliances\]"):
            jg.load(scenario(FLAT), keys).bound("npc")
    for keys in ({f"{HOME}.connected": [0.5, 1]}, {"uncertainty.realisations": 1}):
        with pytest.raises(jg.InputError, match=r"foresight: .*load\.appliances"):
            foresight_table(jg.load(scenario(FLAT), keys)._evaluator, {}, print)
    with_tariff = jg.load(scenario(FLAT), {"project.tariff_per_kwh": 1, f"{HOME}.tariff_factor": 2})
    with pytest.raises(jg.InputError, match="npv"):  # which would miss the class's tariff
        with_tariff.bound("npv")
