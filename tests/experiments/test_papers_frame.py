"""The code that the papers share: samples, plots, tables, the folder and the command."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from experiments.papers import command, plots, ranges, tables
from experiments.papers.ranges import Range
from experiments.papers.reproduction import Claim, Plot, Reproduction, Settings, Table, Verdict

RANGES = [
    Range("price", "Fuel price ($/L)", 1, 100, example=2, log=True),
    Range("wind", "Wind speed (m/s)", 2, 10, example=5),
    Range("sets", "Gensets", 1, 4, example=2, whole=True),
]
OURS = pd.DataFrame(
    {"Cost ($)": [1234.5678, -0.25], "Share (%)": [1 / 3, np.nan], "Note": ["<b>a_b</b>", "=1+1"]},
    pd.Index(["R&D ≤ 5", "[2]"], name="Case"),
)
TABLE = Table("costs", "Table IV: 100% of α.", OURS, pd.DataFrame({"Cost ($)": [1479.93]}, ["[2]"]))  # noqa: RUF001


def paper(settings, tables=(TABLE,), with_figure=False):
    figures = []
    if with_figure:
        figure, axes = plots.new_figure()
        axes[0, 0].set_xlabel("Time (h)")
        figures.append(Plot("day", "A day.", figure))
    claim = Claim("<script>", "Table 1", Verdict.of(False), "1 < 2", [1, 0, np.nan, 1], "In wind.")
    seeds = {"search": range(settings.seed, settings.seed + 2)}
    return Reproduction("A", "B", "C", tables, figures, [claim], RANGES, seeds)


def broken(settings):
    raise RuntimeError("no <luck>")


def test_a_sample_has_one_case_in_each_stratum_and_follows_its_seed():
    cases = ranges.sample(RANGES, 8, seed=3)
    assert sorted(np.floor(4 * np.log10(cases["price"]))) == list(range(8))
    assert sorted(np.floor(cases["wind"])) == list(range(2, 10))
    assert sorted(cases["sets"]) == [1, 1, 2, 2, 3, 3, 4, 4]
    assert cases.equals(ranges.sample(RANGES, 8, seed=3))
    assert not cases.equals(ranges.sample(RANGES, 8, seed=4))


def test_a_region_names_the_input_that_decides_and_seldom_one_for_noise():
    cases = ranges.sample(RANGES, 200, seed=0)
    holds = (cases["wind"] > 7).where(cases["sets"] > 1)
    best = ranges.best_splits(cases, RANGES, holds)[0]
    assert (best.input.name, best.share_below, best.share_above) == ("wind", 0, 1)
    assert best.threshold == pytest.approx(7, abs=0.1)
    assert ranges.describe_region(cases, RANGES, holds).startswith("Wind speed (m/s): holds in 0%")
    noise = np.random.default_rng(1).random((100, 40)) < 0.5
    texts = [ranges.describe_region(cases[:40], RANGES, outcomes) for outcomes in noise]
    assert sum(not text.startswith("No single input") for text in texts) <= 11  # 5 are expected
    assert ranges.describe_region(cases, RANGES, np.ones(200)) == ""


def test_the_figures_of_claims_show_their_shares_and_their_deciding_input():
    cases = ranges.sample(RANGES, 40, seed=0)
    claims = {"Windy": cases["wind"] > 7, "Never tested": np.full(40, np.nan)}
    wind_panel = plots.plot_shares(cases, RANGES, claims).axes[1]
    assert [text.get_text() for text in wind_panel.texts] == ["0", "0", "50", "100", *[""] * 4]
    region = plots.plot_regions(cases, RANGES, claims).axes[0]
    assert region.get_xlabel() == "Wind speed (m/s)"
    assert region.lines[0].get_label() == "Holds" and region.lines[0].get_xdata().min() > 7


def test_the_last_step_has_its_width_and_the_legend_covers_nothing():
    times = pd.date_range("2020-01-01", periods=3, freq="30min")
    series = pd.DataFrame({"time": times, "a_kw": [1, 2, 3], "b_kw": 0})
    figure = plots.plot_steps(series, {"Power (kW)": {"a_kw": "PV", "b_kw": "Wind"}})
    figure.draw_without_rendering()
    (axes,) = figure.axes
    assert axes.lines[0].get_xydata().tolist() == [[0, 1], [0.5, 2], [1, 3], [1.5, 3]]
    assert axes.get_legend().get_window_extent().x0 >= axes.get_window_extent().x1


@pytest.mark.parametrize(
    ("value", "text"),
    [(23233.5001, "23,234"), (0.00123456, "0.001235"), (9.99996, "10.00"), (-0.0, "0"),
     (2.5e-9, "2.5e-09"), (np.float32(0.1), "0.1000"), (np.inf, "∞"), (np.True_, "yes"),
     (None, "")],
)  # fmt: skip
def test_a_cell_has_four_significant_digits(value, text):
    assert tables.as_text(value, trim=False) == text


def test_latex_is_escaped_and_has_the_papers_row_below_ours():
    lines = tables.to_latex(TABLE, "tab:a").splitlines()
    assert r"\caption{After the paper's Table IV: 100\% of $\alpha$.}" in lines
    assert lines[lines.index(r"\midrule") + 1 : lines.index(r"\bottomrule")] == [
        r"R\&D $\leq$ 5 & Ours & 1,235 & 0.3333 & $<$b$>$a\_b$<$/b$>$ \\",
        r"{[}2{]} & Ours & $-$0.2500 &  & =1+1 \\",
        r" & Paper & 1,479.93 &  &  \\",
    ]


def test_printed_values_that_fit_no_cell_and_bad_names_are_refused():
    with pytest.raises(ValueError, match="no row or column"):
        Table("a", "", OURS, pd.DataFrame({"Cost": [1]}, ["[2]"]))
    with pytest.raises(ValueError, match=r"(?i)shape|length"):
        Table("a", "", OURS, [[1, 2, 3]] * 3)
    for wrong in ([TABLE, TABLE], [Table("../a", "", OURS)]):
        with pytest.raises(ValueError, match="must be unique"):
            paper(Settings(), wrong)


def test_a_run_writes_every_file_though_another_paper_fails(tmp_path):
    papers = {"bad": broken, "good": lambda settings: paper(settings, with_figure=True)}
    assert command.run(papers, Settings(quick=True, seed=7), tmp_path) == ["bad"]
    written = tmp_path / "good"
    pdf = (written / "day.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert "<image" not in (written / "day.svg").read_text()
    csv = pd.read_csv(written / "costs.csv")
    assert list(csv) == ["Case", "Cost ($)", "Cost ($), paper", "Share (%)", "Note"]
    assert csv.iloc[1, [1, 2, 4]].tolist() == [-0.25, 1479.93, "'=1+1"]
    assert "quick run" in (written / "costs.tex").read_text("utf-8")
    record = json.loads((written / "record.json").read_text())
    assert record["seeds"] == {"search": [7, 8]} and record["versions"]["numpy"] == np.__version__
    page = (tmp_path / "index.html").read_text("utf-8")
    for text in ("quick run", "Holds in 2 of 3 cases (67%)", "no &lt;luck&gt;", "1,479.93"):
        assert text in page
    assert "<script>" not in page and "<b>a_b" not in page
    assert all((tmp_path / link).exists() for link in re.findall(r'(?:href|src)="([^#"]+)"', page))


def test_a_rerun_replaces_only_its_own_results(tmp_path):
    command.run({"qu2021": paper, "song2019": paper}, Settings(quick=True), tmp_path)
    (tmp_path / "qu2021" / "mine.csv").write_text("mine")
    renamed = {"qu2021": lambda settings: paper(settings, [Table("new", "", OURS)])}
    assert command.run(renamed, Settings(), tmp_path) == []
    assert command.run({"qu2021": broken}, Settings(), tmp_path) == ["qu2021"]
    names = {path.name for path in (tmp_path / "qu2021").iterdir()}
    assert names == {"mine.csv", "new.csv", "new.tex", "record.json"}
    page = (tmp_path / "index.html").read_text("utf-8")
    assert page.count("quick run") == 1 and "song2019/costs.csv" in page
    assert "from an earlier run" in page

    clashing = {"qu2021": lambda settings: paper(settings, [Table("mine", "", OURS)])}
    assert command.run(clashing, Settings(), tmp_path) == ["qu2021"]
    assert (tmp_path / "qu2021" / "mine.csv").read_text() == "mine"


@pytest.mark.parametrize("name", ["index.html", "a/record.json", "a/costs.tex"])
def test_a_file_of_the_user_is_refused_before_any_work(tmp_path, name):
    command.run({"a": paper}, Settings(), tmp_path)
    (tmp_path / name).write_text("mine")
    with pytest.raises(jg.InputError, match="never overwritten"):
        command.run({"a": broken}, Settings(), tmp_path)
    assert (tmp_path / name).read_text() == "mine"


@pytest.mark.parametrize("argv", [["tang"], ["--seed", "-1"], ["--population", "0"]])
def test_bad_options_are_refused(argv, capsys):
    with pytest.raises(SystemExit, match="2"):
        command.main("", argv=argv)
    assert "error:" in capsys.readouterr().err
