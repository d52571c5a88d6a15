"""The simulation of a survey by the minute: against closed forms, and against RAMP's results."""

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from experiments.benchmarks.appliances import SURVEYS, differences, kept_differences
from jaxgrid.kinds.plant.behaviour import minute_loads
from jaxgrid.readers.survey import DutyCycle, SurveyRow, UserClass
from tests.helpers import SHARED, compilations, needs_shared

LAMP = dict(name="", units=1, watts=(100.0,), minutes=120, minutes_spread=0, shortest_run=10,
            windows=((600, 900),), window_spread=0, use_chance=1, days=2, together=False,
            flat=False, power_spread=0, preference=0, cycles=(), repeats=True)  # fmt: skip
ALL_DAY = ((0, 1440),)


def watts(*rows, users=1, choices=0, seed=0):
    """The load as [days, minutes] of users whose appliances differ so from `LAMP`."""
    survey = {"a": UserClass(users, choices, tuple(SurveyRow(**LAMP | row) for row in rows))}
    (kw,) = next(minute_loads(survey, np.array([[users]]), seed))
    return (1000 * kw).reshape(365, 1440).round(3)


def run_lengths(is_on):
    edges = np.flatnonzero(np.diff(is_on, prepend=False, append=False))
    return edges[1::2] - edges[::2]


@pytest.mark.parametrize("seed", range(4))
def test_runs_fill_the_days_time_within_the_windows_and_never_overlap(seed):
    random = np.random.default_rng(seed)
    ends = np.sort(random.choice(np.arange(0, 1441, 120), 6, replace=False))
    windows, shortest = tuple(map(tuple, ends.reshape(3, 2))), int(random.integers(2, 30))
    minutes = int(np.diff(windows).sum() * 0.4)
    load = watts({"windows": windows, "minutes": minutes, "shortest_run": shortest}, seed=seed)
    assert set(load.ravel()) == {0, 100}
    assert set((load > 0).sum(axis=1)) == {minutes}
    assert not load[:, np.searchsorted(ends, np.arange(1440), "right") % 2 == 0].any()
    assert max((run_lengths(day > 0) < shortest).sum() for day in load) == 1  # the last is cut


def test_a_run_starts_evenly_at_any_minute_that_has_room():
    row = {"windows": ((0, 12), (100, 115)), "minutes": 10}
    load = watts(row, users=20)
    starts = np.maximum(np.diff(load.sum(axis=0), prepend=0), 0) / 100
    assert np.flatnonzero(starts).tolist() == [0, 1, 2, *range(100, 106)]
    assert starts[starts > 0] == pytest.approx(20 * 365 / 9, rel=0.12)


def test_the_days_time_is_spread_and_at_most_99_percent_of_the_windows():
    on = (watts({"minutes": 100, "minutes_spread": 0.3}) > 0).sum(axis=1)
    assert 70 <= on.min() < 80 < 120 < on.max() <= 130
    assert on.std() == pytest.approx(10, rel=0.15)  # 30 x sqrt(1/3 x 1/3)
    full = watts({"windows": ((0, 100),), "minutes": 100, "shortest_run": 1})
    assert set((full > 0).sum(axis=1)) == {99}


def test_the_number_of_units_that_are_on_off_the_peak_and_in_it():
    dawn = {"units": 4, "windows": ((0, 100),), "minutes": 10}
    evening = {"watts": (1e3,), "windows": ((1300, 1301),), "flat": True}  # it sets the peak
    mean_units = watts(dawn, evening, users=40)[:, :100].sum() / (40 * 365 * 10 * 100)
    assert mean_units == pytest.approx(4**2 / 7, rel=0.01)
    at_peak = dawn | {"windows": ((1295, 1306),)}
    mean_units = (watts(at_peak, evening, users=40).sum() / (40 * 365) - 1e3) / (10 * 100)
    assert mean_units == pytest.approx(2.5, rel=0.01)  # N(2, 1), rounded up and held within 1 to 4
    assert set(watts(dawn | {"together": True}).ravel()) == {0, 400}


def test_flat_use_weekdays_occasional_use_choices_and_daily_power():
    flat = {"flat": True, "units": 2}
    on = watts(flat | {"window_spread": 0.1, "days": 0}) == 200
    assert on.any(axis=1).tolist() == [day % 7 < 5 for day in range(365)]
    starts = on.argmax(axis=1)[on.any(axis=1)]
    assert (starts.min(), starts.max()) == (570, 630)
    weekends = watts(flat | {"days": 1, "use_chance": 0.3}, users=50)[:, 700]
    assert not weekends[:5].any()
    assert weekends.sum() / (104 * 50 * 200) == pytest.approx(0.3, rel=0.06)
    meals = [{"flat": True, "preference": i, "watts": (10.0**i,)} for i in range(3)]
    values, counts = np.unique(watts(*meals, choices=3)[:, 700], return_counts=True)
    assert values.tolist() == [1, 11, 101] and counts.min() > 95
    daily = tuple(map(float, range(365)))
    assert watts({"watts": daily}).max(axis=1).tolist() == list(daily)
    spread = watts({"power_spread": 0.2})
    assert 80 <= spread[spread > 0].min() < 81 < 119 < spread.max() <= 120


def test_duty_cycles_repeat_or_happen_once_and_follow_their_windows():
    cycle = DutyCycle((200, 5), (10, 20), 0, ALL_DAY)
    for day in watts({"minutes": 70, "shortest_run": 70, "cycles": (cycle,)})[:20]:
        assert day[day > 0].tolist() == ([200] * 10 + [5] * 20) * 2 + [200] * 10
    once = {"minutes": 90, "shortest_run": 50, "cycles": (cycle,), "repeats": False}
    for day in watts(once | {"windows": ALL_DAY})[:20]:
        assert run_lengths(day == 5).tolist() == [20] * 3
    cycles = tuple(
        DutyCycle((power, power), (5, 5), 0, (window,))
        for power, window in ((1, (200, 400)), (2, (800, 1000)))
    )
    load = watts({"windows": ALL_DAY, "minutes": 10, "cycles": cycles})
    assert set((load > 0).sum(axis=1)) == {10}  # a run that touches no window is drawn again
    assert set(load[:, 191:410].ravel()) == {0, 1} and set(load[:, 791:1010].ravel()) == {0, 2}
    assert not load[:, 410:791].any()


def test_a_village_that_grows_keeps_its_users_and_compiles_nothing():
    survey = {"a": UserClass(1, 0, (SurveyRow(**LAMP),))}
    (at_once,) = next(minute_loads(survey, np.array([[7]]), 3))
    with compilations() as compiled:
        years = [list(loads) for loads in minute_loads(survey, np.array([[3], [3], [7]]), 3)]
        scenario = {"load": {"appliances": {"file": SURVEYS / "all_features.csv"}}}
        jg.load(scenario, {"load.appliances.classes.home.users": 11})
    assert not compiled
    assert [kw.sum() for (kw,) in years] == pytest.approx(np.array([3, 3, 7]) * 365 * 12)
    assert np.array_equal(years[2][0], at_once)


@pytest.mark.slow
@pytest.mark.real_compiler
def test_the_figures_are_those_of_ramp_for_10_and_400_households():
    """One year of ten households varies by about 1% in its energy, so several are averaged."""
    for name in ("village", "all_features"):
        for factor, years in ((1, 24), (40, 2)):
            shares = kept_differences(name, factor, years)
            assert abs(shares.pop("daily_kwh")) < 0.01, (name, factor)
            assert max(map(abs, shares.values())) < 0.05, (name, factor, shares)


@needs_shared
@pytest.mark.slow
@pytest.mark.real_compiler
@pytest.mark.parametrize(
    ("households", "years", "daily_kwh", "minute_peak_kw", "hour_peak_kw"),
    [(10, 100, 5.024, 1.43, 0.975), (400, 2, 199.12, 23.6, 18.5)],
)
def test_the_reference_survey_gives_ramps_figures_and_the_closed_form(
    households, years, daily_kwh, minute_peak_kw, hour_peak_kw
):
    """RAMP's energy for 10 has a standard error of 0.5%, and lies 0.7% above the closed form."""
    folder = SHARED / "data" / "reference"
    watts_each = pd.read_csv(folder / "ramp_profile.csv")[f"watts_per_household_of_{households}"]
    ramp = {"daily_kwh": daily_kwh, "minute_peak_kw": minute_peak_kw, "hour_peak_kw": hour_peak_kw}
    ramp["profile_kw"] = watts_each.to_numpy() * households / 1000
    shares = differences(folder / "ramp_survey.csv", households // 10, years, ramp)

    rows = pd.read_csv(folder / "ramp_survey.csv")
    units_on = rows["number"].where(rows["fixed"] == "yes", rows.eval("number**2 / (2*number - 1)"))
    watt_minutes = units_on @ rows.eval("num_users * power * func_time * occasional_use")
    closed_form_kwh = watt_minutes / 60_000 * households / 10
    shares["closed form"] = (1 + shares["daily_kwh"]) * daily_kwh / closed_form_kwh - 1
    assert abs(shares["daily_kwh"]) < 0.01 and abs(shares["closed form"]) < 0.01, shares
    assert max(map(abs, shares.values())) < 0.05, shares
