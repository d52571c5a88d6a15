"""A user's source, store and flexible load, against plain loops that follow their equations."""

import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from experiments.user_code import USER_COMPONENTS
from jaxgrid.cache.keys import key_of
from tests.helpers import compilations, timed

STEPS, HOURS = 96, 0.5
RANDOM = np.random.default_rng(0)
CLOCK_HOURS = np.arange(STEPS) * HOURS % 24
LOAD_KW = RANDOM.uniform(20, 100, STEPS)
SUN = np.sin((CLOCK_HOURS - 6) / 12 * np.pi).clip(0) * RANDOM.uniform(0.3, 1, STEPS)
SPEED = 3 * np.abs(np.sin(np.arange(STEPS) / 4))
DRAW_KW = RANDOM.uniform(0, 4, STEPS)
PV_KW, DIESEL_KW = 200, 45
PLANT = {
    "precision": "float64",
    "project": {"years": 20, "discount_rate": 0},
    "load": {"power": timed(LOAD_KW, 30)},
    "pv": {"kw": PV_KW, "profile": timed(SUN, 30), "capex_per_kw": 0},
    "diesel": {"kw": DIESEL_KW, "fuel_price": 1, "capex_per_kw": 0},
}
FLYWHEEL = {"count": 2, "kwh": 60, "kw": 25, "idle_kw": 0.4, "capex_per_kwh": 300}
TIDAL = {"count": 3, "kw": 10, "speed": timed(SPEED, 30), "capex_per_kw": 4000}
HEATERS = {"count": 10, "kw": 3, "kwh": 6, "draw": timed(DRAW_KW, 30)}


def hot_water(now, params, memory):
    return {
        "demand_kw": now.draw + params["leak"] * now.stored_kwh,
        "max_kw": jnp.where(now.hour >= 22, 1.0, params["kw"]),
        "reserve_kwh": jnp.where(now.hour < 6, 4.0, 0.0),
    }, memory


COMPONENTS = USER_COMPONENTS | {
    "heaters": jg.FlexibleLoad(hot_water, {"leak": 0.03}, {"draw": "kW"})
}


def load(overrides=None, **tables):
    """The plant with these tables, and the components that they name."""
    components = {name: COMPONENTS[name] for name in tables if name in COMPONENTS}
    return jg.load(PLANT | tables, overrides, components=components)


def store(function, **keys):
    return {"box": jg.Store(function, {"kwh": 100, "kw": 50, "capex_per_kwh": 1} | keys)}


def loop(flywheel_kwh=60, rated_m_s=2.5, flywheel_soc=0.5, heaters_soc=0.5):
    """The plant with all three components, step by step. Levels are those of one unit."""
    rows, stored, water, warmth, last_kw = [], flywheel_soc * flywheel_kwh, heaters_soc * 6, 0, 0
    for hour, load_kw, sun, speed, draw in zip(
        CLOCK_HOURS, LOAD_KW, SUN, SPEED, DRAW_KW, strict=True
    ):
        tidal_kw = 30 * min((speed / rated_m_s) ** 3, 1)
        net_kw = load_kw - PV_KW * sun - tidal_kw

        limit_kw = 25 * (0.25 + 0.75 * stored / flywheel_kwh) if flywheel_kwh else 0
        efficiency, warmth = 0.95 - 0.1 * warmth, (warmth + abs(last_kw) / 26) / 2
        loss_kw = min(0.02 * stored + 0.4, stored / HOURS)
        stored -= loss_kw * HOURS
        out_kw = 2 * min(limit_kw, stored * efficiency / HOURS)
        in_kw = 2 * min(limit_kw, (flywheel_kwh - stored) / efficiency / HOURS)

        demand_kw = draw + 0.03 * water
        water -= demand_kw * HOURS
        spare_kw = DIESEL_KW + out_kw - net_kw
        needed_kw = min(((4 if hour < 6 else 0) - water) / HOURS, spare_kw / 10)
        drawn_kw = min(max(needed_kw, -net_kw / 10, 0), 1 if hour >= 22 else 3, (6 - water) / HOURS)
        water += drawn_kw * HOURS
        lacking_kw, water = max(-water, 0) / HOURS, max(water, 0)

        net_kw += 10 * drawn_kw
        kw = min(max(net_kw, -in_kw), out_kw)
        last_kw = kw / 2
        stored -= (last_kw / efficiency if kw > 0 else last_kw * efficiency) * HOURS
        diesel_kw = min(max(net_kw - kw, 0), DIESEL_KW)
        rows.append({
            "tidal_kw": tidal_kw, "flywheel_kw": kw, "flywheel_loss_kw": 2 * loss_kw,
            "flywheel_soc": stored / flywheel_kwh if flywheel_kwh else 0, "flywheel_warmth": warmth,
            "heaters_kw": 10 * (drawn_kw + lacking_kw), "heaters_demand_kw": 10 * demand_kw,
            "heaters_unmet_kw": 10 * lacking_kw, "heaters_soc": water / 6, "diesel_kw": diesel_kw,
            "unmet_kw": max(net_kw - kw - diesel_kw, 0) + 10 * lacking_kw,
            "spilled_kw": max(kw - net_kw, 0),
        })  # fmt: skip
    return pd.DataFrame(rows)


@pytest.fixture(autouse=True)
def no_warnings_about_short_series():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jg.InputWarning)
        yield


def all_three(**overrides):
    return load(overrides, flywheel=FLYWHEEL, tidal=TIDAL, heaters=HEATERS)


HALF_FULL = {"flywheel.soc_initial": 0.5, "heaters.soc_initial": 0.5}


def test_each_kind_follows_its_equations_from_the_level_at_which_the_series_ends():
    run = all_three().simulate()
    end = run.series.iloc[-1]
    expected = loop(flywheel_soc=end["flywheel_soc"], heaters_soc=end["heaters_soc"])
    assert (expected.abs().max() > 0.1).all()
    np.testing.assert_allclose(run.series[list(expected)], expected, atol=1e-8)
    assert "AUDIT" not in str(run.warnings)

    kwh, flywheel_kw = 8760 * expected.mean(), expected["flywheel_kw"]
    metrics = {
        "tidal.kwh": kwh["tidal_kw"],
        "flywheel.discharged_kwh": 8760 * flywheel_kw.clip(lower=0).mean(),
        "flywheel.charged_kwh": -8760 * flywheel_kw.clip(upper=0).mean(),
        "flywheel.standing_loss_kwh": kwh["flywheel_loss_kw"],
        "flywheel.cycles": 8760 * flywheel_kw.abs().mean() / 240,
        "heaters.drawn_kwh": kwh["heaters_kw"] - kwh["heaters_unmet_kw"],
        "heaters.unmet_kwh": kwh["heaters_unmet_kw"],
        "unmet_kwh": kwh["unmet_kw"],
        "capex": 120 * 300 + 30 * 4000,
    }
    assert {name: run.metrics[name] for name in metrics} == pytest.approx(metrics, rel=1e-6)


def test_a_components_numbers_vary_by_design():
    study = all_three(**HALF_FULL)
    designs = {"flywheel.kwh": [0, 20, 60, 300], "tidal.rated_m_s": [2.5, 1, 2, 4]}
    expected = [8760 * series["diesel_kw"].mean() for series in map(loop, *designs.values())]
    np.testing.assert_allclose(study.evaluate(designs, ["diesel_kwh"])["diesel_kwh"], expected)


@pytest.mark.slow
def test_the_gradients_are_those_of_the_loop():
    gradient = all_three(**HALF_FULL).sensitivity({}, "diesel_kwh")["gradient"]
    for path, argument, value in (
        ("flywheel.kwh", "flywheel_kwh", 60),
        ("tidal.rated_m_s", "rated_m_s", 2.5),
    ):
        low, high = (loop(**{argument: value + d})["diesel_kw"].mean() for d in (-1e-6, 1e-6))
        assert gradient[path] == pytest.approx(8760 * (high - low) / 2e-6, rel=1e-4)


def test_prices_and_life_give_the_cost_and_a_store_without_room_is_free():
    prices = {"capex_per_kw": 100, "om_per_kwh_year": 2, "om_per_kw_year": 1, "life_years": 10,
              "replacement_per_kwh": 200}  # fmt: skip
    study = load({"diesel": None, "pv": None}, flywheel=FLYWHEEL | prices)
    first, second, om = 120 * 300 + 50 * 100, 120 * 200 + 50 * 100, 20 * (120 * 2 + 50)
    npc = study.evaluate({"flywheel.kwh": [60, 0]}, ["npc"])["npc"]
    np.testing.assert_allclose(npc, [first + second + om, 0], atol=1e-6)


def test_the_plant_holds_the_physics_and_the_audit_names_each_mistake():
    def wrong(now, params, memory):
        return {"charge_efficiency": 95, "discharge_kw": jnp.inf, "loss_kw": -5}, memory

    def greedy(now, params, memory):
        return {"demand_kw": 1e3, "max_kw": 1e9, "reserve_kwh": 1e9}, memory

    components = store(wrong) | {
        "sink": jg.FlexibleLoad(greedy, {"kw": 500, "kwh": 10}),
        "well": jg.Source(lambda now, params: jnp.where(now.hour < 12, -1.0, 7.0), {"kw": 400}),
    }
    run = jg.load(PLANT, components=components).simulate()
    series, failures = run.series, [text for text in run.warnings if "AUDIT FAILED" in text]
    np.testing.assert_array_equal(series["well_kw"], np.where(CLOCK_HOURS < 12, 0, 400))
    assert series["box_kw"].abs().max() <= 50 and abs(series["box_kw"].sum()) < 1e-6
    supply_kw = series[["pv_kw", "well_kw", "diesel_kw", "box_kw"]].sum(axis=1)
    drawn_kw = series["sink_kw"] - series["sink_unmet_kw"]
    np.testing.assert_allclose(drawn_kw, (supply_kw - LOAD_KW).clip(0, 500), atol=1e-8)
    expected = (
        "the charge_efficiency from the function of box is 95 ",
        "the loss_kw from the function of box is -5 kW",
        "the output from the function of well is -1 ",
    )
    assert len(failures) == 3 and all(words in str(failures) for words in expected), failures


def test_a_store_whose_function_asks_for_nothing_has_no_loss():
    study = jg.load(PLANT, components=store(lambda now, params, memory: ({}, memory)))
    charged, discharged = study.evaluate({}, ["box.charged_kwh", "box.discharged_kwh"]).iloc[0]
    assert charged == pytest.approx(discharged) and charged > 0


def test_no_load_takes_as_a_surplus_what_another_must_draw():
    def using(kw):
        return lambda now, params, memory: ({"demand_kw": kw}, memory)

    components = {
        "a": jg.FlexibleLoad(using(0.0), {"kw": 100, "kwh": 1e4, "soc_initial": 0}),
        "b": jg.FlexibleLoad(using(30.0), {"kw": 100, "kwh": 0}),
    }
    plant = {"load": {"power": [10.0] * 24}, "pv": {"kw": 50, "profile": [1.0] * 24}}
    study = jg.load(plant, components=components)
    kwh = study.evaluate({}, ["a.drawn_kwh", "b.drawn_kwh", "unmet_kwh"]).iloc[0]
    np.testing.assert_allclose(kwh / 8760, [10, 30, 0], atol=1e-4)


def test_a_nan_is_an_error_that_names_the_function():
    def root(now, params, memory):
        return {"discharge_kw": jnp.sqrt(now.hour - 3)}, memory

    with pytest.raises(jg.InputError, match=r"component box `root`.* not a number"):
        jg.load(PLANT, components=store(root)).evaluate({}, ["npc"])


def test_an_edited_component_never_gets_old_code_and_an_equal_one_compiles_nothing():
    def study_with(share):
        source = jg.Source(lambda now, params: share, {"kw": 10})
        return jg.load({"load": {"power": [50.0] * 24}}, components={"well": source})

    def output_kw(share):
        return study_with(share).evaluate({}, ["well.kwh"]).iloc[0, 0] / 8760

    assert (output_kw(0.5), output_kw(0.25)) == pytest.approx((5, 2.5))
    with compilations() as seen:
        assert output_kw(0.5) == pytest.approx(5)
    assert not seen
    model = study_with(0.5)._evaluator.definition.model
    assert key_of("model", model) is None
    assert key_of("table", model.structure.components[0].table) is None


def returning(step, memory=None):
    return store(lambda now, params, old: (step, old if memory is None else memory))


IDLE = returning({})["box"]
REFUSALS = [
    ({"box": print}, {}, "box must be a jaxgrid.Source, a jaxgrid.Store or"),
    ({"my box": IDLE}, {}, "must begin with a letter"),
    *(({name: IDLE}, {}, "is taken") for name in ("battery", "npc", "unmet", "import", "numbers")),
    ({"box": IDLE, "box_loss": IDLE}, {}, "the column 'box_loss_kw' is taken"),
    (store(IDLE.function, cycles=3), {}, "the name 'cycles' is taken"),
    (store(IDLE.function, life_year=3), {}, "did you mean 'life_years'"),
    (store(IDLE.function, kwh=-1), {}, "box.kwh: -1 must be at least 0"),
    ({"box": jg.Store(IDLE.function)}, {}, "box.kw: this key is required"),
    ({"box": IDLE}, {"box.size": 3}, "box: unknown key 'size'"),
    ({"box": IDLE}, {"box": 3}, "has one table"),
    ({"box": IDLE}, {"kind": "operation"}, "box: only a sizing study"),
    ({}, {"box.kwh": 3}, r"if \[box\] is a component of your own, it needs its code"),
    ({"tidal": COMPONENTS["tidal"]}, {"tidal.kw": 1}, "tidal.speed: this key is required"),
    (returning({"los_kw": 1}), {}, "component box .* did you mean 'loss_kw'"),
    (returning({"loss_kw": np.ones(3)}), {}, r"component box .* loss_kw has the shape \(3,\)"),
    (returning({}, {"heat": 1}), {}, "the memory that it returns"),
    (store(lambda now, params, memory: {}), {}, "must return two things"),
    (store(lambda now, params, memory: now.socc), {}, "unknown field 'socc'"),
    (store(lambda now, params, memory: max(now.soc, 0.1)), {}, "component box .* can't be batched"),
    ({"box": jg.FlexibleLoad(IDLE.function)}, {}, "it must return demand_kw"),
]


@pytest.mark.parametrize(("components", "overrides", "message"), REFUSALS)
def test_a_mistake_is_refused_with_its_cause(components, overrides, message):
    with pytest.raises(jg.InputError, match=message):
        jg.load(PLANT, overrides, components=components)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"function": 3}, "expected a function"),
        ({"params": [1]}, "params must be a dict"),
        ({"series": {"speed": SPEED}}, "must be a unit"),
        ({"memory": {"heat": [1, 2]}}, "one finite number"),
    ],
)
def test_a_wrong_argument_is_refused_at_once(arguments, message):
    with pytest.raises(jg.InputError, match=message):
        jg.Store(**{"function": print} | arguments)


def test_the_bound_takes_a_source_and_refuses_the_others_by_name():
    ranged = TIDAL | {"kw": {"min": 0, "max": 50}, "capex_per_kw": 40_000}
    study = load({"diesel.kw": 100, "search.limits.unmet_kwh.max": 0}, tidal=ranged)
    npc = study.evaluate({"tidal.kw": np.linspace(0, 50, 101)}, ["npc"])["npc"]
    assert 0.5 * npc.min() < study.bound("npc") <= npc.min()
    for name, table in (("flywheel", FLYWHEEL), ("heaters", HEATERS)):
        with pytest.raises(jg.InputError, match=rf"can't hold \[{name}\]"):
            load(**{name: table}).bound("npc")


@pytest.mark.slow
def test_units_fail_and_are_built_in_a_later_year():
    well = jg.Source(lambda now, params: 1.0, {"kw": 10, "mttf_hours": 6, "mttr_hours": 2})
    overrides = {"project.years": 4, "well.install_year": 3, "uncertainty.realisations": 64}
    study = jg.load(PLANT, overrides, components={"well": well})
    kwh = study.evaluate({}, ["well.kwh"]).iloc[0, 0]
    assert kwh == pytest.approx(87_600 * 6 / 8 / 2, rel=0.03)


@pytest.mark.slow
def test_a_search_reports_the_component_and_its_run_opens_without_the_code(tmp_path):
    study = load(
        {"precision": "float32", "flywheel.kwh": {"min": 0, "max": 300}}, flywheel=FLYWHEEL
    )
    study.optimize(population=16, generations=3, seed=0).save(tmp_path / "run")
    page = (tmp_path / "run" / "report.html").read_text("utf-8")
    assert "standing loss" in page.lower() and "flywheel_soc" in page
    assert "flywheel.kwh" in jg.load_result(tmp_path / "run").front


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "keys"),
    [("tidal", TIDAL | {"speed": SPEED}), ("heaters", HEATERS | {"draw": DRAW_KW})],
)
def test_a_sound_component_conforms(name, keys):
    assert jg.check_component(COMPONENTS[name], keys) == []


@pytest.mark.slow
def test_the_conformance_check_finds_an_impossible_value_and_an_infinite_gradient():
    def wrong(now, params, memory):
        return {"charge_efficiency": 1.2, "charge_kw": 5 + 40 * jnp.sqrt(now.soc)}, memory

    audit, gradients = jg.check_component(store(wrong)["box"])
    assert "charge_efficiency from the function" in audit and "not finite" in gradients
