import numpy as np
import pytest
from matplotlib.figure import Figure

import fastpihm as fp
from fastpihm import plots
from tests.accumulation_surveys import BURDENS, DENSITIES, QUICK, reference_fit


def drawn(plot, fit):
    figure = Figure(figsize=(9, 6), layout="constrained")
    assert plot(fit, figure=figure) is figure
    figure.draw_without_rendering()
    return figure


def line(axes, label):
    return next(line for line in axes.lines if line.get_label() == label)


def test_traces_show_every_chain_of_every_quantity():
    fit = reference_fit()
    panels = drawn(plots.plot_accumulation_traces, fit).axes
    for axes, draws in zip(panels, fit.draws.values(), strict=True):
        np.testing.assert_array_equal([line.get_ydata() for line in axes.lines], draws)


def test_posteriors_mark_the_median_and_a_bound_in_sight():
    fit = fp.fit_accumulation(BURDENS, DENSITIES * 10, **QUICK)
    nu_d = drawn(plots.plot_accumulation_posteriors, fit).axes[1]
    assert line(nu_d, "Median").get_xdata()[0] == pytest.approx(np.median(fit.draws["nu_d"]))
    assert line(nu_d, "Prior's bound").get_xdata()[0] == 20


@pytest.mark.parametrize("dragged", [False, True])
def test_predictions_follow_data_that_came_from_the_model(dragged):
    exposure = np.round(DENSITIES) if dragged else DENSITIES
    options = {"drag_counts": exposure, "cells": 1} if dragged else {"densities": exposure}
    figure = drawn(
        plots.plot_accumulation_predictions, fp.fit_accumulation(BURDENS, **options, **QUICK)
    )
    for axes, values in zip(figure.axes, (BURDENS, exposure), strict=True):
        grid, shares = line(axes, "Observed").get_data()
        np.testing.assert_allclose(shares, (values <= grid[:, None]).mean(axis=1))
        np.testing.assert_allclose(line(axes, "Predicted, median").get_ydata(), shares, atol=0.12)
    assert figure.axes[1].get_xlabel() == ("Drag count" if dragged else "Density")
