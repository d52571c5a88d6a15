import dataclasses
import io
import re
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.readers.scenario import locate
from tests.helpers import ROOT, SITE, cli, village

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
        browser = playwright.chromium.launch(
            executable_path=BROWSER, args=[*quiet, "--enable-unsafe-swiftshader"]
        )

        def open_page(folder):
            page = browser.new_context(offline=True).new_page()
            page.set_default_timeout(120_000)
            page.on("pageerror", faults.append)
            page.on("request", lambda asked: asked.url.startswith("http") and faults.append(asked))
            page.goto((folder / "report.html").as_uri())
            page.wait_for_selector("body[data-drawn]")
            assert not faults
            return page

        yield open_page
    assert not faults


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
    fuel = (
        jg.load(alone, {"diesel.kw": run.series["load_kw"].max() / 2})
        .simulate()
        .metrics["fuel_litres"]
    )
    assert items["Against diesel alone"].rows[3][2] == pytest.approx(fuel, rel=1e-5)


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
    assert request.getfixturevalue("visit")(tmp_path).locator(
        ".chart .plot-container"
    ).count() == len(figures)


def test_the_front_can_be_explored(tmp_path, visit):
    result = jg.load(SITE).optimize(
        minimize=["capex", "fuel_litres", "spilled_kwh", "lcoe"], out=tmp_path
    )
    page = visit(tmp_path)
    page.select_option("#x", label="pv.kw (kW)")
    assert page.text_content("#front .xtitle") == "pv.kw (kW)"
    page.locator("#front .scatterlayer .point").first.hover(force=True)
    line = int(re.search(r"line (\d+)", page.text_content("#hovered caption"))[1])
    assert f"{result.front['capex'][line - 2]:,.0f}" in page.text_content("#hovered")
    assert result.front["pv.kw"][line - 2] == pytest.approx(result.front["pv.kw"][0], abs=2)
    assert page.locator("#parallel .axis-title").count() == 6
    page.click("#tabs button >> nth=1")
    assert page.locator(".sheet:visible .plot-container").count() >= 4

    rows = np.arange(100_000) % len(result.front)
    many = (
        result.front.iloc[rows].reset_index(drop=True).mul(1 + np.linspace(0, 1, len(rows)), axis=0)
    )
    record = result._record | {"scenario": jg.load(SITE)._evaluator.scenario.resolved()}
    dataclasses.replace(result, front=many, _record=record, _show=lambda _: {}).save(
        tmp_path / "many"
    )
    assert visit(tmp_path / "many").evaluate(
        "document.getElementById('front').data[0].x.length"
    ) == len(rows)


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
    assert TRAP in page.locator(".legendtext").all_text_contents()
    assert page.evaluate("window.ran") is None and page.locator("img").count() == 0


def test_the_guides_commands_lead_to_a_report(tmp_path, monkeypatch):
    guide = (ROOT / "docs" / "guide.md").read_text()
    monkeypatch.chdir(tmp_path)
    load = jg.synthetic_load(2e6).rename("Load (kW)").rename_axis("Date")
    for block in re.findall(r"```(sh|toml)\n(.*?)```", guide, re.DOTALL):
        if block[0] == "toml":
            (tmp_path / "site" / "site.toml").write_text(block[1])
            load.to_csv("site/load.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
            continue
        for line in block[1].splitlines():
            result = cli(*shlex.split(line, comments=True)[1:])
            assert result.exit_code == 0 and "warning" not in result.stderr, result.stderr
    assert jg.load_result("run").front["served_kwh"].min() == pytest.approx(2e6, rel=2e-3)
    assert "Against diesel alone" in (tmp_path / "run" / "report.html").read_text("utf-8")
    assert "What moves lcoe" in (tmp_path / "why" / "report.html").read_text("utf-8")
