"""The report's numbers and charts, and the page as a browser shows it."""

import dataclasses
import io
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.readers.scenario import locate_example
from tests.browser import chromium
from tests.helpers import SITE, STORED, cli, village

MARKUP = "=</script><img src=x onerror=window.ran=1><b>$x^$ %{y}"


@pytest.fixture(scope="module")
def visit():
    """A function that opens a run's page offline. Any script error or request fails the test."""
    faults = []

    def record_request(request):
        if request.url.startswith("http"):
            faults.append(request)

    with chromium() as browser:

        def open_page(folder, width=1200, name="report.html"):
            size = {"width": width, "height": 800}
            page = browser.new_context(offline=True, viewport=size).new_page()
            page.set_default_timeout(120_000)
            page.on("pageerror", faults.append)
            page.on("request", record_request)
            page.goto((folder / name).as_uri())
            page.wait_for_selector("body[data-drawn]")
            assert not faults
            return page

        yield open_page
    assert not faults


def assert_readable(page):
    """The answer comes first, nothing is cut off or empty, and a client meets no code."""
    assert page.locator("#answer").bounding_box()["y"] < 250
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert all(
        len(text.split("\n")) > 1 for text in page.locator("div.card:visible").all_inner_texts()
    )
    text = page.inner_text("body").partition("For whoever ran the study")[0]
    assert not re.findall(r"\b[a-z]+[._][a-z]{2,}\w*|\(currency|lcoe|npc|\bNaN|x 0 kW|TOML", text)


@pytest.mark.parametrize("salvage", ["linear", "annuity"])
def test_the_cash_flow_is_the_costs_year_by_year(salvage):
    run = jg.load(village(), {"project.salvage": salvage}).simulate()
    flow = run.tables["cash_flow"]
    assert flow["present_to_date"].iloc[-1] == pytest.approx(run.metrics["npc"], rel=1e-5)
    discount = (1.07 / 1.02) ** -flow.index.to_numpy()
    for part in ("capital", "om", "fuel", "salvage"):
        assert flow[part] @ discount == pytest.approx(run.costs[part].sum(), rel=1e-5)
    wind = jg.load({key: village()[key] for key in ("load", "wind")}).simulate().tables["cash_flow"]
    assert wind.loc[wind["replacement"] > 0, "replacement"].to_dict() == {12: 240_000, 24: 240_000}


def test_the_charts_show_the_runs_numbers():
    run = jg.load(scenario := village(48 * 40)).simulate()
    items = {getattr(item, "key", item.title): item for item in run._sheets["the design"]}
    monthly = {trace.name: sum(trace.y) for trace in items["monthly_energy"].traces}
    assert monthly["diesel"] == pytest.approx(run.series["diesel_kw"].sum() / 2, rel=1e-4)
    week = {trace.name: np.array(trace.y[:-1]) for trace in items["worst_week"].traces}
    worst = run.series["unmet_kw"].rolling(336).sum()[335::48].max()
    assert week["unmet"].sum() == pytest.approx(worst, rel=1e-4)
    np.testing.assert_allclose(week.pop("load"), sum(week.values()), atol=1e-2)
    diesel_alone = {key: scenario[key] for key in ("project", "load", "diesel", "reserve")}
    count, kw = re.search(r"\((\d) x (\d+) kW\)", items["Against diesel alone"].note).groups()
    fleet = {"diesel.count": int(count), "diesel.kw": int(kw)}
    fuel = jg.load(diesel_alone, fleet).simulate().metrics["fuel_litres"]
    assert items["Against diesel alone"].rows[3][2] == pytest.approx(fuel, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "charts"),
    [
        ("sand-point", {"costs", "cash_flow", "savings", "monthly_energy", "worst_week", "charge"}),
        ("island-day", {"schedule", "charge", "water"}),
        ("three-microgrids", {"schedule MG1", "route", "stored", "trades", "costs"}),
        ("frequency-testbed", {"frequency", "powers"}),
    ],
)
def test_each_kind_has_its_charts_in_matplotlib_and_in_the_page(name, charts, tmp_path, request):
    run = jg.load(name).simulate()
    figures = run.figures()
    assert charts <= figures.keys()
    for figure in figures.values():
        figure.savefig(io.BytesIO(), dpi=30)
        assert re.search(r"\(.+\)|place", figure.axes[0].get_ylabel())
    run.save(tmp_path)
    for table, loaded in zip(
        run.tables.values(), jg.load_result(tmp_path).tables.values(), strict=True
    ):
        pd.testing.assert_frame_equal(loaded, table, check_dtype=False, check_index_type=False)
    for width in (1200, 390):
        page = request.getfixturevalue("visit")(tmp_path, width)
        assert len(charts) - 1 <= page.locator(".chart > svg").count() <= len(figures)
        assert_readable(page)


@pytest.mark.slow
def test_the_front_can_be_explored(tmp_path, visit):
    result = jg.load(SITE).optimize(
        minimize=["capex", "fuel_litres", "spilled_kwh", "lcoe"], out=tmp_path
    )
    page = visit(tmp_path)
    page.select_option("#x", label="solar PV: rating (kW)")
    assert "solar PV: rating (kW)" in page.text_content("#front")
    page.locator("#front .mark").nth(1).hover(force=True)
    row = int(re.search(r"row (\d+)", page.text_content("#hovered caption"))[1])
    assert row == list(result._front.picks.values())[1]
    assert f"{result.front['capex'][row]:,.0f}" in page.text_content("#hovered")
    page.click("#tabs button >> nth=1")
    assert page.locator(".sheet:visible .chart > svg").count() >= 3
    assert_readable(visit(tmp_path, 390))

    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    boxes = [element.bounding_box() for element in page.locator("svg:visible, table:visible").all()]
    assert max(box["x"] + box["width"] for box in boxes) <= (1200 + 182 / 25.4 * 96) / 2
    assert not page.locator("button:visible, select:visible").count()
    assert 2 <= len(re.findall(rb"/Type /Page\b", page.pdf(prefer_css_page_size=True))) <= 8

    rows = np.arange(100_000) % len(result.front)
    long_front = (
        result.front.iloc[rows].reset_index(drop=True).mul(1 + np.linspace(0, 1, len(rows)), axis=0)
    )
    assert len(dataclasses.replace(result, front=long_front)._page()) < 2e6


def test_the_answer_is_the_cheapest_design_in_the_scenarios_currency():
    study = jg.load(SITE, {"currency": "EUR", "battery.capex_per_kwh": 1e5})
    result = study.optimize(minimize=["npc", "fuel_litres"], population=32, generations=10)
    answer = re.search(r'id="answer">(.*?)</div>', result._page(), re.DOTALL)[1]
    best = result.front.iloc[0]
    assert f"solar PV, {best['pv.kw']:.3g} kW" in answer and "12 kW" in answer
    assert f"{best['lcoe']:.3g} EUR for each kWh" in answer and "battery" not in answer


def test_a_browser_shows_users_names_as_text(tmp_path, request):
    table = pd.read_csv(locate_example("emergency-station")[1]["catalogue.csv"])
    table.replace({"DE-K-200": MARKUP}).to_csv(tmp_path / "c.csv", index=False)
    study = jg.load(
        "emergency-station", {"name": MARKUP, "catalogue.file": tmp_path / "c.csv", "units": None}
    )
    result = study.optimize(algorithm="exact", out=tmp_path / "run")
    for figure in result.figures().values():
        figure.savefig(io.BytesIO(), dpi=30)
    page = request.getfixturevalue("visit")(tmp_path / "run")
    assert page.title() == page.text_content("h1") == MARKUP
    assert MARKUP in page.locator(".legend li").all_text_contents()
    assert page.evaluate("window.ran") is None and page.locator("img").count() == 0


@pytest.mark.parametrize("width", [1200, 700])
def test_the_comparison_of_two_runs_is_drawn_and_its_names_stay_text(visit, tmp_path, width):
    before = STORED / "format-1" / "optimize"
    after = shutil.copytree(before, tmp_path / "after")
    record = json.loads((after / "run.json").read_text())
    record["scenario"]["name"] = MARKUP
    (after / "run.json").write_text(json.dumps(record))
    picks = ["--pick", "lowest capex", "--pick", "lowest fuel_litres"]
    assert cli("diff", before, after, *picks, "--out", tmp_path / "diff.html").exit_code == 0
    page = visit(tmp_path, width, "diff.html")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth && !window.ran")
    assert MARKUP in page.inner_text("body") and "6,000" in page.inner_text(".verdict")
    charts = page.locator(".difference-chart")
    assert charts.count() == charts.filter(has=page.locator("svg")).count() == 2
