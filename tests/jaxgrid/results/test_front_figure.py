"""The figure of a front: legible labels, and a legend that covers nothing."""

import io

import numpy as np
import pandas as pd
import pytest

from jaxgrid.results.labels import Labels
from jaxgrid.results.report.figures import front_figure
from jaxgrid.results.report.wording import Wording

OBJECTIVES = ["diesel_share", "annual_cost", "demand_lack_share", "fuel_litres"]


def figure_of(columns, designs=200):
    """Draw points that fill every panel, so that no legend could hide among them."""
    front = pd.DataFrame(np.random.default_rng(0).random((designs, len(columns))), columns=columns)
    picks = pd.DataFrame({f"lowest {name}": front.loc[front[name].idxmin()] for name in columns}).T
    figure = front_figure(front, picks, columns, "Island", Wording(Labels("sizing", "USD"), {}))
    figure.draw_without_rendering()
    return figure


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_the_legend_is_whole_and_covers_no_panel(objectives):
    figure = figure_of(OBJECTIVES[:objectives])
    (legend,) = figure.legends
    box = legend.get_window_extent()
    assert len(legend.get_texts()) == 1 + objectives
    assert all(figure.bbox.contains(*corner) for corner in box.corners())
    assert not any(axes.get_legend() or box.overlaps(axes.get_tightbbox()) for axes in figure.axes)


def test_labels_are_words_and_a_fraction_is_shown_in_percent():
    figure = figure_of(OBJECTIVES[:2])
    (axes,) = figure.axes
    assert axes.get_xlabel() == "share of generation from diesel (%)"
    assert axes.get_ylabel() == "yearly cost (USD/year)"
    assert axes.xaxis.get_major_formatter()(0.25) == "25"
    assert figure.legends[0].get_texts()[2].get_text() == "Lowest yearly cost"


@pytest.mark.parametrize(("designs", "has_image"), [(200, False), (6000, True)])
def test_only_a_very_large_front_becomes_an_image(designs, has_image):
    svg = io.StringIO()
    figure_of(OBJECTIVES[:2], designs).savefig(svg, format="svg")
    assert ("<image" in svg.getvalue()) == has_image
