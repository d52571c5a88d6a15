import dataclasses
import html
import io
import re
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
import tomlkit

import jaxgrid as jg
from jaxgrid.readers.scenario import locate
from tests.helpers import ROOT, SHARED, SITE, cli, needs_shared, village

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
TRAP = "=</script><img src=x onerror=window.ran=1><b>$x^$ %{y}"


@pytest.fixture(scope="module")
def visit():
    """Opens a run's page offline, and fails on any error or request."""
    if BROWSER is None:
        pytest.skip("no Chromium is on the path")
    from playwright.sync_api import sync_playwright

    faults = []
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=BROWSER, args=quiet)

        def open_page(folder, width=1200):
            size = {"width": width, "height": 800}
            page = browser.new_context(offline=True, viewport=size).new_page()
            page.set_default_timeout(120_000)
            page.on("pageerror", faults.append)
            page.on("request", lambda asked: asked.url.startswith("http") and faults.append(asked))
            page.goto((folder / "report.html").as_uri())
            page.wait_for_selector("body[data-drawn]")
            assert not faults
            return page

        yield open_page
    assert not faults


def reads_well(page):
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
    alone = {key: scenario[key] for key in ("project", "load", "diesel", "reserve")}
    count, kw = re.search(r"\((\d) x (\d+) kW\)", items["Against diesel alone"].note).groups()
    fleet = {"diesel.count": int(count), "diesel.kw": int(kw)}
    fuel = jg.load(alone, fleet).simulate().metrics["fuel_litres"]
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
def test_each_kind_has_its_pictures_for_papers_and_in_the_page(name, charts, tmp_path, request):
    run = jg.load(name).simulate()
    figures = run.figures()
    assert charts <= figures.keys()
    for figure in figures.values():
        figure.savefig(io.BytesIO(), dpi=30)
        assert re.search(r"\(.+\)|place", figure.axes[0].get_ylabel())
    run.save(tmp_path)
    for table, again in zip(
        run.tables.values(), jg.load_result(tmp_path).tables.values(), strict=True
    ):
        pd.testing.assert_frame_equal(again, table, check_dtype=False, check_index_type=False)
    for width in (1200, 390):
        page = request.getfixturevalue("visit")(tmp_path, width)
        assert len(charts) - 1 <= page.locator(".chart > svg").count() <= len(figures)
        reads_well(page)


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
    reads_well(visit(tmp_path, 390))

    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    boxes = [own.bounding_box() for own in page.locator("svg:visible, table:visible").all()]
    assert max(box["x"] + box["width"] for box in boxes) <= (1200 + 182 / 25.4 * 96) / 2
    assert not page.locator("button:visible, select:visible").count()
    assert 2 <= len(re.findall(rb"/Type /Page\b", page.pdf(prefer_css_page_size=True))) <= 8

    rows = np.arange(100_000) % len(result.front)
    many = (
        result.front.iloc[rows].reset_index(drop=True).mul(1 + np.linspace(0, 1, len(rows)), axis=0)
    )
    assert len(dataclasses.replace(result, front=many)._page()) < 2e6


def test_the_answer_is_the_cheapest_design_in_the_scenarios_currency():
    study = jg.load(SITE, {"currency": "EUR", "battery.capex_per_kwh": 1e5})
    result = study.optimize(minimize=["npc", "fuel_litres"], population=32, generations=10)
    answer = re.search(r'id="answer">(.*?)</div>', result._page())[1]
    best = result.front.iloc[0]
    assert f"solar PV, {best['pv.kw']:.3g} kW" in answer and "12 kW" in answer
    assert f"{best['lcoe']:.3g} EUR for each kWh" in answer and "battery" not in answer


def test_users_names_stay_text(tmp_path, request):
    table = pd.read_csv(locate("emergency-station")[1]["catalogue.csv"])
    table.replace({"DE-K-200": TRAP}).to_csv(tmp_path / "c.csv", index=False)
    study = jg.load(
        "emergency-station", {"name": TRAP, "catalogue.file": tmp_path / "c.csv", "units": None}
    )
    result = study.optimize(algorithm="exact", out=tmp_path / "run")
    for figure in result.figures().values():
        figure.savefig(io.BytesIO(), dpi=30)
    page = request.getfixturevalue("visit")(tmp_path / "run")
    assert page.title() == page.text_content("h1") == TRAP
    assert TRAP in page.locator(".legend li").all_text_contents()
    assert page.evaluate("window.ran") is None and page.locator("img").count() == 0


@pytest.mark.slow
@needs_shared
def test_the_guides_commands_lead_to_its_answer(tmp_path, monkeypatch):
    guide = (ROOT / "docs" / "guide.md").read_text()
    monkeypatch.chdir(tmp_path)
    year = pd.read_csv(SHARED / "data" / "ouessant_2016.csv", skiprows=1, index_col=0)
    year.pop("Load").to_csv("load.csv")
    year.to_csv("weather.csv")
    for language, block in re.findall(r"```(sh|toml)\n(.*?)```", guide, re.DOTALL):
        if language == "toml":
            tables = tomlkit.parse((tmp_path / "site.toml").read_text()).unwrap()
            del tables["placeholders"]
            (tmp_path / "site.toml").write_text(
                tomlkit.dumps(tables | tomlkit.parse(block).unwrap())
            )
            continue
        for line in block.splitlines():
            result = cli(*shlex.split(line)[1:])
            assert result.exit_code == 0, result.stderr
            assert "warning" not in result.stderr.replace("warning: the prices are place", "")
    page = (tmp_path / "run" / "report.html").read_text("utf-8")
    answer = " ".join(re.findall(r"<p>(.*?)</p>", re.search(r'id="answer">(.*?)</div>', page)[1]))
    assert " ".join(re.findall(r"(?m)^> (.*)", guide)) in html.unescape(answer)
    assert "What moves" in (tmp_path / "why" / "report.html").read_text("utf-8")
