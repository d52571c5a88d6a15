"""The live page in a real browser."""

import re
import threading

import pytest

import jaxgrid as jg
from jaxgrid.quantities import amount
from tests.browser import chromium
from tests.jaxgrid.live.serving import TITLE, opened, served, write_site

pytestmark = pytest.mark.slow
FUEL = "diesel.fuel_price"
# Records each answer that the page shows as valid, with the price that its box has at that time.
WATCH = f"""() => {{
  window.seen = [];
  new MutationObserver(() => {{
    if (document.querySelector("#results").className.includes("stale")) return;
    const text = (selector) => document.querySelector(selector).textContent;
    const price = document.querySelector('[data-path="{FUEL}"] [type=number]').valueAsNumber;
    seen.push([price, text('[data-metric="lcoe"] dd')]);
  }}).observe(document.body, {{ subtree: true, childList: true, attributes: true }});
}}"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return write_site(tmp_path_factory.mktemp("cove"))


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def server(site, tmp_path):
    with served(opened(site), tmp_path) as running:
        yield running


@pytest.fixture
def open_page(browser, server):
    """A function that opens the page. A script error, or a request to elsewhere, fails the test."""
    faults, contexts, origin = [], [], server.address.partition("?")[0]

    def check_request(request):
        if not request.url.startswith((origin, "data:")):
            faults.append(request.url)

    def open_tab(width=1366, context=None, **options):
        size = {"width": width, "height": 800}
        contexts.append(context or browser.new_context(viewport=size, **options))
        page = contexts[-1].new_page()
        page.set_default_timeout(300_000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", check_request)
        page.goto(server.address)
        return page

    yield open_tab
    for context in contexts:
        context.close()
    assert not faults


def settled(page):
    page.wait_for_selector("body[data-state=complete]")
    return page


def box(page, path):
    return page.locator(f'[data-path="{path}"] [type=number]')


def slider(page, path):
    return page.locator(f'[data-path="{path}"] [type=range]')


def enter(page, path, value):
    box(page, path).fill(str(value))
    box(page, path).press("Enter")


def figure(page, metric):
    return page.locator(f'[data-metric="{metric}"] dd').first.inner_text()


def shown_design(page):
    return {path: float(box(page, path).input_value()) for path in ("pv.kw", "battery.kwh")}


def lcoe_text(study, design):
    return amount(study.simulate(design).metrics["lcoe"], "currency/kWh", "<b>X")


def test_the_page_opens_on_the_answer_and_follows_the_keyboard(site, server, open_page):
    warm_up, may_go_on = server._page.study._warm_up, threading.Event()
    compile_code = warm_up.compile
    warm_up.compile = lambda *given, **keys: (may_go_on.wait(), compile_code(*given, **keys))
    page = open_page()
    page.wait_for_selector("#status:has-text('Compiling')")
    may_go_on.set()

    assert settled(page).inner_text("#answer").startswith("Build solar PV")
    assert page.locator("#front .cloud").bounding_box()["y"] < 500
    assert "The worst week" in page.inner_text("#week-card h3")
    assert figure(page, "lcoe") == lcoe_text(jg.load(site), shown_design(page))
    assert figure(page, "fuel_litres").endswith("litres/year")
    assert figure(page, "unmet_share").endswith("%")
    assert page.inner_text("#to-warnings") == "1 warning" and page.is_visible(".card.warnings")
    page.click("#more summary")
    assert page.title() == page.inner_text("h1") == TITLE
    assert not page.locator("img, b").count() and not page.evaluate("window.hacked")
    assert not re.findall(r"\b[a-z]+[._][a-z]{2,}\w*|currency|lcoe|NaN", page.inner_text("main"))

    slider(page, FUEL).focus()
    page.keyboard.press("End")
    assert box(page, FUEL).input_value() == "3"
    dear = jg.load(site, {FUEL: 3})
    assert figure(settled(page), "lcoe") == lcoe_text(dear, shown_design(page))

    page.focus("#find")
    page.keyboard.type("battery lifetime years")
    page.keyboard.press("Enter")  # adds the slider, and moves the focus there
    page.keyboard.press("Home")
    life_years = float(box(page, "battery.life_years").input_value())
    short_lived = jg.load(site, {FUEL: 3, "battery.life_years": life_years})
    assert figure(settled(page), "lcoe") == lcoe_text(short_lived, shown_design(page))

    enter(page, "project.discount_rate", 500)
    page.wait_for_selector("#message:has-text('Discount rate must be at most 100%')")
    assert box(settled(page), "project.discount_rate").input_value() == "6"


def test_quick_moves_never_show_a_stale_result(site, open_page):
    page, design = settled(open_page()), {"pv.kw": 50, "battery.kwh": 0}
    for path, value in design.items():  # the cost of a fixed design tells its price of fuel
        enter(page, path, value)
    settled(page).evaluate(WATCH)
    slider(page, FUEL).focus()
    for pause_ms in (0, 0, 30, 60, 0, 100, 40, 300, 0, 30, 150, 0):
        page.keyboard.press("PageUp" if pause_ms % 60 else "ArrowLeft")
        page.wait_for_timeout(pause_ms)
    seen = {tuple(pair) for pair in settled(page).evaluate("seen")}
    assert float(box(page, FUEL).input_value()) in {price for price, _ in seen}
    study = jg.load(site)
    for price, text in seen:
        assert text == lcoe_text(study, design | {FUEL: price})


def test_on_a_tablet_a_point_a_size_and_a_week_can_be_chosen(site, open_page):
    page, study = settled(open_page(width=768, has_touch=True)), jg.load(site)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    recommended, cloud = shown_design(page), page.locator("#front .cloud").bounding_box()
    page.touchscreen.tap(cloud["x"] + cloud["width"] - 3, cloud["y"] + cloud["height"] - 3)
    page.wait_for_selector("#answer:has-text('above that of the recommended')")
    assert shown_design(settled(page))["battery.kwh"] > recommended["battery.kwh"]
    assert figure(page, "lcoe") == lcoe_text(study, shown_design(page))
    assert page.is_visible("text=Cost by component")

    slider(page, "pv.kw").scroll_into_view_if_needed()
    track = slider(page, "pv.kw").bounding_box()
    page.mouse.move(track["x"] + track["width"] / 2, track["y"] + track["height"] / 2)
    page.mouse.down()
    page.mouse.move(track["x"], track["y"] + track["height"] / 2, steps=5)
    page.mouse.up()
    assert shown_design(settled(page))["pv.kw"] == 0
    assert "It misses the limits" in page.inner_text("#answer")
    assert "must be at most 1%" in page.inner_text("#sizes-card .alert")
    enter(page, "pv.kw", 200)
    assert "a design that is better on every count" in settled(page).inner_text("#answer")

    page.locator("#week").press("Home")
    page.locator("#week").press("End")
    assert "The week from 08 June" in settled(page).inner_text("#week-card h3")
    page.click("#recommended")
    assert shown_design(settled(page)) == recommended


def test_a_pinned_state_survives_a_reload_and_another_tab(open_page, tmp_path):
    page = settled(open_page())
    before = figure(page, "capex")
    page.click("#pin")
    page.wait_for_selector("#pinned:has-text('The plant is the same')")
    enter(page, "search.limits.capex.max", 500_000)
    after = figure(settled(page), "capex")
    assert f"from {before} to {after}" in page.inner_text("#pinned")

    other = settled(open_page(context=page.context))
    assert figure(other, "capex") == before and not other.is_visible("#pinned")
    enter(other, FUEL, 2)
    settled(other)
    page.reload()
    assert figure(settled(page), "capex") == after and box(page, FUEL).input_value() == "1"
    assert f"from {before} to {after}" in page.inner_text("#pinned")

    page.click("#save")
    page.wait_for_selector("#message:has-text('Saved in')")
    capex = jg.load_result(tmp_path / "cove-live-1").front["capex"][0]
    assert amount(capex, "currency", "<b>X") == after
    page.click("#to-pinned")
    assert figure(settled(page), "capex") == before


def test_the_page_says_when_the_server_has_gone(server, open_page):
    moved, idle = settled(open_page()), settled(open_page())
    server.stop()
    enter(moved, FUEL, 2)
    for page in (moved, idle):
        page.wait_for_selector("#message:has-text('The server has gone away')")
        assert page.is_disabled("#save")
    is_blurred = "getComputedStyle(document.querySelector('[data-part=answer]')).filter != 'none'"
    moved.wait_for_selector("#results.stale-values")
    moved.wait_for_timeout(300)
    assert moved.evaluate(is_blurred) and not idle.evaluate(is_blurred)
