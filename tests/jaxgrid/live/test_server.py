import json
import re
import signal
import socket
import threading
import tomllib
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.live.assumptions import BUDGET, LIMITS, OTHERS
from jaxgrid.live.cancelling import CancelledError, cancel_on
from jaxgrid.live.tabs import Request
from tests.helpers import cli, compilations
from tests.jaxgrid.live.serving import SCENARIO, Client, opened, served, write_site

UNMET = "search.limits.unmet_share.max"
SMALL = {"pv.kw": 50, "battery.kwh": 20}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return write_site(tmp_path_factory.mktemp("cove"))


@pytest.fixture
def client(site, tmp_path):
    study = opened(site)
    with served(study, tmp_path) as server:
        yield Client(study, server.address)


def best_on_a_grid(site, overrides, unmet_share=0.01, capex=np.inf):
    grid = pd.MultiIndex.from_product(
        [np.arange(0, 401, 4.0), np.arange(0, 801, 10.0)], names=["pv.kw", "battery.kwh"]
    )
    table = jg.load(site, overrides).evaluate(
        grid.to_frame(index=False), ["lcoe", "unmet_share", "capex"]
    )
    return table.query(f"unmet_share <= {unmet_share} and capex <= {capex}")["lcoe"].min()


def test_moves_settle_on_the_best_design_and_compile_nothing(site, client):
    first = client.updates()
    assert [first[0]["state"], first[-1]["state"]] == ["compiling", "complete"]
    moves = [
        {"diesel.fuel_price": 0.3},
        {"load.scale": 1.2, "battery.capex_per_kwh": 150},  # a scale of 1 is otherwise left out
        {"load.scale": 1.2, UNMET: 0},
        {"diesel.fuel_price": 2.5, BUDGET: 500_000},
    ]
    with compilations() as compiled:
        found = []
        for values in moves:
            states = [update["state"] for update in client.updates(values)]
            assert states[0] == "repriced" and states[-2:] == ["settled", "complete"]
            found.append(client.study.described(client.tab).row)
        assert not client.settle({BUDGET: 1000}).answer.feasible
        client.settle(design={"pv.kw": 0, "battery.kwh": 0}, week=2)
    assert not compiled
    for values, row in zip(moves, found, strict=True):
        numbers = {path: value for path, value in values.items() if "limits" not in path}
        limits = values.get(UNMET, 0.01), values.get(BUDGET, np.inf)
        assert 0.98 < row["lcoe"] / best_on_a_grid(site, numbers, *limits) < 1.001
        assert row["unmet_share"] <= limits[0] and row["capex"] <= limits[1]


def test_each_number_acts_as_it_does_in_a_scenario(site):
    variants, design = opened(site).variants, {"pv.kw": 120, "battery.kwh": 200}
    numbers = [a for a in variants.assumptions.values() if a.group != LIMITS]
    assert len(numbers) > 30
    implied = {assumption.path: assumption.value for assumption in numbers if assumption.is_implied}
    assert (implied["battery.replacement_per_kwh"], implied["project.grant"]) == (400, 0)
    assert "battery.soc_initial" not in implied  # a slider would end the cyclic state of charge
    for assumption in numbers:
        stops = assumption.stops
        assert stops == sorted(set(stops)) and 2 <= len(stops) <= 200
        for end in (stops[0], stops[-1]):  # no slider leads to a refusal by itself
            variants.loaded(variants.checked({assumption.path: end}))
        position = stops.index(assumption.value)
        values = {assumption.path: stops[position - 1 if position else 1]}
        stated = jg.load(site, values)._evaluator
        loaded = variants.loaded(variants.checked(values))
        if assumption.is_implied:  # each would need new code, so only the scenarios are compared
            assert loaded.evaluator.scenario.to_dict() == stated.scenario.to_dict()
            unmoved = variants.loaded({assumption.path: assumption.value}).evaluator
            assert unmoved.space.numbers.keys() == stated.space.numbers.keys()
            continue
        expected = stated.view(design).metrics
        assert loaded.evaluator.variables == stated.variables
        for variant in filter(None, (loaded, variants.without_loading(values))):
            assert variant.evaluator.view(design).metrics == pytest.approx(expected), values


@pytest.mark.parametrize("example", ["diesel-village", "clinic", "bankable-minigrid"])
def test_no_slider_of_an_example_leaves_the_compiled_code(example):
    """These have fuel curves, failures, a horizon of years and drawn numbers."""
    study = opened(example)
    variants, key = study.variants, study._warm_up._key
    main = [path for path, item in variants.assumptions.items() if item.group != OTHERS]
    assert {"load.scale", "diesel.fuel_price", "project.discount_rate", BUDGET} <= set(main)
    values = {
        path: item.stops[0 if "mttf" in path else item.stops.index(item.value) - 1]
        for path, item in variants.assumptions.items()
        if item.compiled_for or path.endswith(".kw") or (path in main and path != BUDGET)
        if item.value and not (path.endswith(".count") or item.is_implied)
    }
    unchanged = {path: variants.assumptions[path].value for path in values}
    assert "project.years" in values
    assert key(variants.loaded(variants.checked(values))) == key(variants.loaded(unchanged))


def test_no_slider_changes_the_baseline_or_ends_at_a_refused_value(site):
    overrides = {
        "baseline": {"battery.kwh": 0},  # so the baseline has the default of pv.kw
        "project.tariff_per_kwh": 0.3,
        "loan": {"share": 0.5, "interest_rate": 0.08, "years": 12},
        "utility": {"import_kw": 9, "energy_charge": [{"name": "flat", "price": 0.2}]},
    }
    variants = opened(site, overrides).variants
    assumptions = variants.assumptions
    assert assumptions["pv.kw.max"].stops[0] == assumptions["pv.kw.min"].stops[-1] == 100
    with pytest.raises(jg.InputError, match="at least 100 kW, as in the baseline"):
        variants.checked({"pv.kw.max": 70})
    assert (assumptions["project.years"].stops[0], assumptions["loan.years"].stops[-1]) == (12, 20)
    assert assumptions["utility.price_scale"].group == "Prices"


def test_a_slider_on_a_drawn_number_scales_its_distribution():
    variants = opened("bankable-minigrid").variants
    before, after = (variants.loaded({"load.scale": scale}).evaluator for scale in (1, 1.5))
    column = [number.path for number in before.realisations.uncertain].index("load.scale")
    draws = [each.realisations.study_draws.numbers[:, column] for each in (before, after)]
    np.testing.assert_allclose(draws[1], 1.5 * draws[0])


def test_too_small_a_budget_shows_the_nearest_design_and_what_the_money_buys(client):
    alert = client.updates({"load.scale": 1.3, BUDGET: 60_000})[-1]["parts"]["alert"]["html"]
    assert "No design meets the limits" in alert
    assert re.search(r"First investment is [\d,]+ &lt;b&gt;X, but must be at most 60,000", alert)
    assert re.search(r"The budget buys .* unmet is [\d.]+%, but must be at most 1%", alert)
    design = json.loads(re.search(r"data-design='(.*?)'", alert)[1])
    assert 0.95 < client.settle({"load.scale": 1.3}, design=design).row["capex"] / 60_000 <= 1


def test_a_saved_state_is_a_run_whose_scenario_reproduces_it(tmp_path):
    site = write_site(tmp_path)
    study, before = opened(site), {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    (taken := tmp_path / "cove-live-1").mkdir()
    values = {"load.scale": 0.8, BUDGET: 300_000, "pv.kw.max": 90}
    with served(study, tmp_path) as server:
        client = Client(study, server.address)
        assert "wait until" in client.call("/save", {"tab": client.tab})[1].lower()
        shown = client.settle(values, design=SMALL)
        status, answer = client.call("/save", {"tab": client.tab})
    folder = tmp_path / "cove-live-2"
    assert (status, json.loads(answer)) == (200, {"folder": str(folder)})
    assert not list(taken.iterdir())
    assert all(path.read_bytes() == content for path, content in before.items())

    (tmp_path / "data/site.csv").unlink()  # the folder has all that it needs
    run = jg.load_result(folder)
    pd.testing.assert_frame_equal(run.front, shown.answer.table, check_dtype=False)
    assert "Build solar PV" in (folder / "report.html").read_text()
    assert jg.load_result(folder / "your-design").metrics["npc"] == pytest.approx(shown.row["npc"])
    saved = tomllib.loads((folder / "scenario.toml").read_text())
    assert saved["search"]["limits"]["capex"] == {"max": 300_000}
    assert saved["pv"]["kw"] == {"min": 0, "max": 90, "default": 90}
    again = jg.load(folder / "scenario.toml").simulate(run.front.iloc[0])
    assert again.metrics["lcoe"] == pytest.approx(run.front["lcoe"][0], rel=1e-5)

    # A run's page goes on from that run's front.
    study = opened(folder)
    with served(study, tmp_path) as server:
        updates = Client(study, server.address).updates()
    repriced = next(update for update in updates if update["state"] == "repriced")
    assert repriced["design"] == pytest.approx(
        run.front.iloc[0][list(repriced["design"])].to_dict()
    )


def test_a_runs_page_keeps_the_goals_that_its_search_was_given(site, tmp_path):
    goals = {"minimize": "npc", "limits": {"capex": {"max": 900_000}}}
    jg.load(site).optimize(**goals, population=16, generations=3, out=tmp_path / "run")
    variants = opened(tmp_path / "run").variants
    assert variants.base.scenario.search.minimize == ["npc"]
    assert variants.assumptions[BUDGET].value == 900_000
    assert variants.loaded({BUDGET: None}).search.limits.keys() == {"unmet_share"}


def test_a_scenario_without_ranges_shows_and_saves_its_one_design(site, tmp_path):
    sizes = {"pv.kw": 100, "battery.kwh": 100}
    study = opened(site, sizes)
    with served(study, tmp_path) as server:
        client = Client(study, server.address)
        assert sizes.keys() <= client.values.keys()
        row = client.settle({"pv.kw": 150}).row
        client.call("/save", {"tab": client.tab})
    expected = jg.load(site).simulate(sizes | {"pv.kw": 150}).metrics["lcoe"]
    assert row["lcoe"] == pytest.approx(expected, rel=1e-5)
    assert jg.load_result(tmp_path / "cove-live-1").metrics["lcoe"] == pytest.approx(expected)


@pytest.mark.slow
def test_a_random_study_settles_on_fresh_draws_without_compiling(tmp_path):
    drawn = """
[uncertainty]
realisations = 4
fresh_realisations = 8
distributions = { "load.scale" = { distribution = "uniform", min = 0.8, max = 1.3 } }
"""
    one_objective = SCENARIO.replace('["lcoe", "fuel_litres"]', '["lcoe"]')
    study = opened(write_site(tmp_path, one_objective + drawn))
    with served(study, tmp_path) as server:
        client = Client(study, server.address)
        client.settle()
        with compilations() as compiled:
            assert not client.settle({BUDGET: 1000}).answer.feasible
            with_reserve = client.settle({"diesel.fuel_price": 0.3, UNMET: 0.002})
            shown = client.settle({"diesel.fuel_price": 0.3, UNMET: 0})
        chosen = client.settle({"diesel.fuel_price": 0.3, UNMET: 0}, design=SMALL)
        client.call("/save", {"tab": client.tab})
    assert not compiled
    (sheet,) = jg.load_result(tmp_path / "cove-live-1/your-design")._sheets.values()
    assert sheet[0].means["unmet_share"] == pytest.approx(chosen.row["unmet_share"], rel=1e-4)
    # Fresh draws reject a design on the limit. At a limit of 0, no design is further inside.
    assert len(with_reserve.answer.settled.outcome.rounds) == 1
    assert len(shown.answer.settled.outcome.rounds) > 1
    assert 0.0015 < with_reserve.row["unmet_share"] <= 0.002
    assert shown.row["unmet_share"] == 0 and shown.row["lcoe_se"] > 0
    saved = jg.load_result(tmp_path / "cove-live-1").front
    pd.testing.assert_frame_equal(saved, shown.answer.table, check_dtype=False)


def test_a_newer_request_cancels_an_older_one_of_the_same_tab_only(site):
    study = opened(site)
    older, other_tab = (Request(tab=tab, move=1) for tab in "ab")
    cancelled, other_cancelled = study.begin(older), study.begin(other_tab)
    sent, newer = [], []

    def send(update):
        sent.append(update["state"])
        if update["state"] == "searching":
            newer.append(study.begin(Request(tab="a", move=2)))

    def work():
        cancel_on(cancelled)
        with suppress(CancelledError):
            study.respond(older, send)

    (thread := threading.Thread(target=work)).start()
    thread.join()
    assert sent == ["compiling", "searching"]
    assert study.begin(Request(tab="a", move=0)).is_set()  # it came late
    assert not newer[0].is_set() and not other_cancelled.is_set()


def test_only_the_printed_address_is_served(client):
    port = client.url.port
    assert client.url.hostname == "127.0.0.1" and client.call("/")[0] == 200
    assert client.call("/alive", Origin=f"http://127.0.0.1:{port}")[0] == 200
    intruders = [
        {"query": ""},
        {"query": "token=wrong"},
        {"query": "token=%C3%A9"},
        {"Host": f"example.invalid:{port}"},
        {"Host": f"127.0.0.1:{port + 1}"},
        {"Origin": "http://example.invalid"},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
        {"Origin": "null"},
    ]
    requests = [("/", None), ("/alive", None), ("/updates", {}), ("/pin", {}), ("/save", {})]
    for path, body in requests:
        for intruder in intruders:
            status, text = client.call(path, body, **intruder)
            assert status == 403 and "Cove" not in text


def test_bad_values_get_a_message_and_the_server_carries_on(client):
    sizes = {"pv.kw": 1, "battery.kwh": 0}
    refusals = [
        ({"values": {"project.discount_rate": 5}}, "Discount rate must be at most 100%"),
        ({"values": {"diesel.fuel_price": -1}}, "price of fuel must be at least 0"),
        ({"values": {"diesel.fuel_price": 1e300}}, "must be at most 1,000,000,000,000"),
        ({"values": {"diesel.fuel_price": None}}, "needs a number"),
        ({"values": {"diesel.fuel_price": "2"}}, "should be a valid number"),
        ({"values": {"diesel.fuel_price": float("nan")}}, "finite"),
        ({"values": {"project.years": 2.5}}, "whole number"),
        ({"values": {"battery.soc_min": 0.9, "battery.soc_max": 0.5}}, "is above battery: highest"),
        ({"values": {"pv.kw.min": 500}}, "min 500 is above max 400"),
        ({"values": {"battery.kwh.max": 1e12}}, "makes more than 100,000 values"),
        ({"values": {"load.power.file": 1}}, "not a number that this page can set"),
        ({"values": {"load.power.file": "other.csv"}}, "should be a valid number"),
        ({"values": {"search.population": 1e6}}, "not a number that this page can set"),
        ({"design": sizes | {"pv.kw": -1}}, "rating must be at least 0 kW"),
        ({"design": sizes | {"pv.kw": "other.csv"}}, "needs a number"),
        ({"design": sizes | {"diesel.fuel_price": 0}}, "a value for each range"),
        ({"week": 3}, "only 2 weeks"),
        ({"out": "elsewhere"}, "not permitted"),
        ({"previous_tab": "x" * 300_000}, "too large"),
    ]
    for keys, message in refusals:
        last = client.updates(**keys)[-1]
        assert last["state"] == "refused" and message in last["message"], last
    for body in ("", "[", "[]", "[" * 10_000):
        assert client.call("/updates", body)[0] == 400
    assert client.call("/save", {"tab": client.tab, "folder": "elsewhere"})[0] == 400
    huge = dict.fromkeys(["load.scale", "diesel.fuel_price", "diesel.kw", "pv.capex_per_kw"], 1e12)
    assert client.updates(huge)[-1]["state"] in ("complete", "refused")
    assert client.settle().answer.feasible


def test_other_kinds_and_a_port_in_use_are_refused(site):
    result = cli("serve", "island-day", "--no-browser")
    assert result.exit_code == 2 and "is of the kind 'operation'" in result.stderr
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = cli("serve", site, "--no-browser", "--port", taken.getsockname()[1])
    assert result.exit_code == 2 and "address already in use; choose another" in result.stderr


@pytest.mark.slow
def test_the_command_prints_its_address_and_stops_on_ctrl_c_while_it_compiles(start, tmp_path):
    process = start("serve", "village-programme", "--no-browser", "--port", 0, "--out", tmp_path)
    address = re.search(r"http://127\.0\.0\.1:\d+/\?token=[\w-]{32}", process.stdout.readline())[0]
    host, _, query = address.removeprefix("http://").partition("/")
    with socket.create_connection(("127.0.0.1", int(host.partition(":")[2]))) as connection:
        body = '{"tab": "a"}'
        head = f"POST /updates{query} HTTP/1.1\r\nHost: {host}\r\nContent-Length: {len(body)}"
        connection.sendall(f"{head}\r\n\r\n{body}".encode())
        assert any(b"compiling" in line for line in connection.makefile("rb"))
        process.send_signal(signal.SIGINT)
        output, errors = process.communicate()
    assert process.returncode == 0 and output.endswith("Stopped.\n")
    assert "--site names another" in errors and "Traceback" not in errors
    assert not list(tmp_path.iterdir())
