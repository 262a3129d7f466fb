from dataclasses import replace

import numpy as np
import pytest
from matplotlib.contour import ContourSet

from halocal.calibrate import predict
from halocal.calibrate.likelihood.goodness import Prediction
from halocal.calibrate.observables import Comparison, Panel
from halocal.calibrate.outputs.corner_plot import corner_figure
from halocal.calibrate.outputs.fit_plot import comparison_figure, fit_figure
from halocal.calibrate.outputs.style import journal_style, render

PANEL = Panel("$z$ = 1", "$x$", "$y$", [1, 2, 3], [5, 4, 3], [0.3, 0.3, 0.3], [4, 4, 13], [0.4, 0.4, 0.4], log_y=True)
SPINS = Comparison("spins", r"a $\box$", 404.0, 3, "medians and scatters", [PANEL])


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_a_panel_shows_its_residuals_and_points_to_those_off_the_scale():
    with journal_style():
        figure = comparison_figure([SPINS], "Spins", "model")
        assert render(figure, "pdf").startswith(b"%PDF")  # a target's name is no mathematics
    marked = {line.get_marker(): line.get_xydata() for line in figure.axes[1].lines}
    assert marked["o"] == pytest.approx(np.array([[1, 2], [2, 0]]))
    assert marked["v"][:, 0] == [3]
    assert legend_of(figure) == ["N-body", "model", "±1σ of the trees' noise", "Δ = data − model, within 2σ"]


def test_every_kind_is_drawn_and_the_legend_takes_no_row(finished):
    best = Prediction.from_dict(finished.summary["best_fit"])
    three, four, five = (fit_figure(replace(best, bins=best.bins[:count]), "COCO") for count in (3, 4, 5))
    assert three.get_figheight() == four.get_figheight() < five.get_figheight()
    mixed = fit_figure(replace(best, observables=[*best.observables, SPINS]), "COCO")
    assert len(mixed.axes) == 2 * (len(best.bins) + 1)


def test_a_fit_of_medians_and_scatters_shows_the_residuals_that_make_up_its_chi2(small):
    prediction = predict(small, settings={"likelihood.form": "quantiles", "likelihood.shift": 0.01}, threads=1)
    figure = fit_figure(prediction, "COCO")
    assert [axes.get_ylabel().split()[0] for axes in figure.axes[::2]] == ["median", "scatter"]
    residuals = np.array([axes.collections[-1].get_offsets()[:, 1] for axes in figure.axes[1::2]])
    assert np.square(residuals).sum() == pytest.approx(prediction.chi2)


@pytest.mark.parametrize(
    ("ess", "regions", "note"), [(20, 0, "Too few"), (100, 1, "68.3%"), (1000, 2, "95.4%"), (4000, 3, "99.7%")]
)
def test_a_corner_plot_draws_only_the_regions_that_its_draws_support(ess, regions, note, seed):
    draws = np.repeat(np.random.default_rng(seed).normal(size=(ess, 2)), 4000 // ess, axis=0)
    figure = corner_figure([draws], ["x", "y"], [(-9, 9)] * 2, ["run"], ess)
    contours = [each for each in figure.axes[2].collections if isinstance(each, ContourSet) and not each.filled]
    assert sum(len(each.levels) for each in contours) == regions
    assert note in figure.legends[0].get_title().get_text()


def test_true_values_are_marked_even_far_from_the_draws(finished, halocal, refusal, tmp_path):
    figure = finished.corner(["b", "gamma"], truths={"gamma": -7.0, "G0": 0.6})
    assert [line.get_ydata()[0] for line in figure.axes[2].lines if line.get_linestyle() == "--"] == [-7]
    assert figure.axes[2].get_ylim()[0] < -7
    assert legend_of(figure)[-1] == "true value"
    assert halocal("plot", finished.folder, "--truth", "b=0.6", "--format", "svg", "--out", "new").returncode == 0
    assert "true value" in (tmp_path / "new" / "corner.svg").read_text()
    assert "Did you mean 'gamma'" in refusal("plot", finished.folder, "--truth", "gama=1")
    assert "finite" in refusal("plot", finished.folder, "--truth", "b=nan")


def test_of_many_targets_the_worst_of_each_kind_are_drawn():
    many = [replace(SPINS, label=f"box {number}", chi2=1000.0 + number) for number in range(40)]
    figure = comparison_figure([*many, replace(SPINS, kind="halos", label="good", chi2=1.0)], "Boxes")
    titles = [axes.get_title().split("\n")[0] for axes in figure.axes[::2]]
    assert titles == [*(f"box {number}" for number in range(29, 40)), "good"]
    assert "29 more left out" in figure.texts[0].get_text()
