import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from comparisons.support.designs import draw
from comparisons.support.worlds import draw_world
from helpers import frame, point_fit
from rqr_plugin import ProportionalIntensityFitter, RecurrentQuantileFitter, plot_events
from rqr_plugin.report.plots.coefficients import plot_curves
from rqr_plugin.report.plots.style import Labels


def line(ax, label):
    (found,) = [line for line in ax.lines if line.get_label() == label]
    return found.get_ydata()


def test_one_panel_a_coefficient(fitted, paper_data):
    axes = fitted.plot(naive=True, proportional=True)
    assert [ax.get_title() for ax in axes] == ["Intercept", "x1", "x2"]
    np.testing.assert_allclose(line(axes[2], "estimate"), fitted.coefficients_["x2"])
    np.testing.assert_allclose(
        line(axes[2], "naive"), point_fit(paper_data, {"method": "naive"}).coefficients_["x2"]
    )
    np.testing.assert_allclose(
        line(axes[2], "proportional intensity"),
        ProportionalIntensityFitter().fit(paper_data).params_["x2"],
    )
    assert len({line.get_linestyle() for line in axes[2].lines[:3]}) == 3


@pytest.mark.parametrize("band", ["normal", "percentile", "simultaneous"])
def test_band_is_the_one_asked_for(fitted, band):
    heights = fitted.plot("x1", band=band).collections[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose(
        np.unique(heights), np.unique(fitted.confidence_bands(band).xs("x1", level=1))
    )


def test_every_plot_takes_and_returns_axes(fitted, paper_data):
    rates = ProportionalIntensityFitter().fit(paper_data)
    for plot in (
        lambda ax: fitted.plot("x1", ax=ax, c="red"),
        lambda ax: fitted.plot(ax=ax),
        lambda ax: fitted.plot_baseline_mean(ax=ax),
        lambda ax: fitted.plot_partial_effects_on_outcome("x2", [0, 1], ax=ax),
        lambda ax: rates.plot(ax=ax),
        lambda ax: plot_events(paper_data, ax=ax),
    ):
        figure, ax = plt.subplots()
        assert plot(ax) is ax
        assert ax.get_xlabel()
        figure.canvas.draw()
    assert len(plt.get_fignums()) == 6
    with pytest.raises(ValueError, match="needs 3 Axes"):
        fitted.plot(ax=plt.subplots(2)[1])


def test_lines_and_intervals_are_what_they_say(fitted, paper_data):
    assert fitted.plot("x1", c="red").lines[0].get_color() == "red"

    ax, mean = fitted.plot_baseline_mean(), fitted.baseline_mean_.iloc[:, 0]
    np.testing.assert_allclose(line(ax, "estimate"), mean)
    (band,) = ax.collections[0].get_paths()
    middle = mean.loc[:0.5].iloc[-1]
    inside = band.contains_points([(0.5, middle + shift) for shift in (-0.1, 0, 0.1)])
    assert inside.tolist() == [False, True, False]

    rates = ProportionalIntensityFitter().fit(paper_data)
    ax = rates.plot()
    names = [label.get_text() for label in ax.get_yticklabels()]
    np.testing.assert_allclose(
        np.array(ax.collections[0].get_segments())[:, :, 0], rates.confidence_intervals_.loc[names]
    )


def test_the_typical_subject_can_be_left_out(fitted):
    for shown in (True, False):
        ax = fitted.plot_partial_effects_on_outcome("x2", [0, 1], plot_baseline=shown)
        labels = [line.get_label() for line in ax.lines]
        assert labels == ["x2 = 0", "x2 = 1"] + ["typical subject"] * shown


def test_events_are_drawn_beside_their_subjects_name():
    counts = {"a": 2, "b": 0, "c": 1}
    rows = [(name, t, t + 1, t < count) for name, count in counts.items() for t in range(3)]
    ax = plot_events(frame(*rows))
    names = dict(zip(ax.get_yticks(), (t.get_text() for t in ax.get_yticklabels()), strict=True))
    assert list(names.values()) == ["b", "c", "a"]
    drawn = sorted((names[height], time) for time, height in ax.lines[0].get_xydata())
    assert drawn == [("a", 1), ("a", 2), ("c", 1)]


def test_uninformed_levels_are_hatched():
    fit = point_fit(draw("gamma-2", 0)[0])
    (patch,) = fit.plot("x1").patches
    assert (patch.get_x(), patch.get_x() + patch.get_width()) == pytest.approx(
        (0.02, fit.informative_range_[0])
    )

    def pixels():
        patch.figure.canvas.draw()
        return np.array(patch.figure.canvas.buffer_rgba())

    hatched = pixels()
    patch.set_hatch("")
    assert (hatched != pixels()).any(axis=2).sum() > 200


@pytest.mark.parametrize("y", ["risk_quantiles", "cumulative_events", "survival_function"])
def test_partial_effects_draw_the_predictions(clean, y):
    df = clean.assign(x2=clean["x2"].map({0: "a", 1: "b"}))
    fit = point_fit(df, formula="scale(x1) + x2")
    ax = fit.plot_partial_effects_on_outcome(["x1", "x2"], [[0.2, "a"], [0.7, "b"]], y=y)
    np.testing.assert_allclose(
        line(ax, "x1 = 0.7, x2 = b"),
        getattr(fit, f"predict_{y}")(df.head(1).assign(x1=0.7, x2="b")).iloc[:, 0],
    )


def test_events_plot_has_every_subject_and_event(clean):
    ax = plot_events(clean)
    assert (len(ax.collections[0].get_segments()), len(ax.lines[0].get_xdata())) == (
        120,
        clean["event"].sum(),
    )


def test_names_are_not_read_as_mathematics(clean):
    fit = point_fit(clean.rename(columns={"x1": r"cost $\nope$"}), {"random_state": 0})
    for axes in (fit.plot(), fit.check_assumptions(advice=False).plot()):
        axes[0].figure.canvas.draw()
    assert r"\$" in fit.plot()[1].get_title()


def test_a_contrast_is_drawn_with_its_own_band(fitted, paper_data):
    ax = fitted.plot(contrast="x1 - x2", naive=True, proportional=True)
    table, rates = fitted.contrast("x1 - x2"), ProportionalIntensityFitter().fit(paper_data).params_
    assert ax.get_title() == "x1 - x2"
    np.testing.assert_allclose(line(ax, "estimate"), fitted.coefficients_.eval("x1 - x2"))
    np.testing.assert_allclose(line(ax, "proportional intensity"), rates["x1"] - rates["x2"])
    np.testing.assert_allclose(
        np.unique(ax.collections[0].get_paths()[0].vertices[:, 1]),
        np.unique(table[["coef lower 95%", "coef upper 95%"]]),
    )
    axes = fitted.plot(contrast=["x1", "Intercept + x2"], proportional=True)
    assert [len(ax.lines) for ax in axes] == [3, 2]
    with pytest.raises(ValueError, match="not both"):
        fitted.plot("x1", contrast="x1 - x2")


@pytest.mark.parametrize("baseline", ["joint", "nelson-aalen"])
def test_baselines_are_drawn_by_stratum(baseline):
    fit = RecurrentQuantileFitter(baseline=baseline, n_bootstrap=10, n_jobs=1, random_state=0)
    ax = fit.fit(draw_world("centres", 0, 200).df, strata="centre").plot_baseline_mean()
    means = fit.baseline_mean_
    for band, name in zip(ax.collections, means, strict=True):
        np.testing.assert_allclose(line(ax, name), means[name])
        inside = band.get_paths()[0].contains_points([(0.9, mean) for mean in means.asof(0.9)])
        assert inside.tolist() == (means.columns == name).tolist()


def test_partial_effects_of_a_stratum_and_a_time_varying_covariate():
    drawn = draw_world("death-centres-drug", 0, 300)
    fit, y = point_fit(drawn.df, **drawn.fit_args), "cumulative_events"
    ax = fit.plot_partial_effects_on_outcome(["x1", "x2", "centre", "drug"], [[0, 1, "C", 1]], y=y)
    new = pd.DataFrame({"x1": [0], "x2": 1, "centre": "C", "drug": 1})
    np.testing.assert_allclose(ax.lines[0].get_ydata(), fit.predict_cumulative_events(new)[0])
    with pytest.raises(ValueError, match='y="cumulative_events"'):
        fit.plot_partial_effects_on_outcome("drug", [0, 1])


def test_partial_effects_state_a_late_origin(clean):
    fit = point_fit(clean.assign(start=clean["start"] + 50, stop=clean["stop"] + 50))
    for y in ("risk_quantiles", "survival_function"):
        assert "from time 50" in fit.plot_partial_effects_on_outcome("x2", 1, y=y).get_ylabel()


def heights(shape):
    return np.unique(shape.get_paths()[0].vertices[:, 1])


def test_curves_at_the_ends_of_the_range_of_dispersions():
    df = draw_world("even", 0, 300).df
    fit = point_fit(df)
    lowest = fit.dispersion_range_[0]
    ax = fit.plot("x2", dispersion=True)
    np.testing.assert_allclose(
        line(ax, f"dispersion {lowest:.3g}"),
        point_fit(df, {"dispersion": lowest}).coefficients_["x2"],
        atol=2e-3,
    )
    assert sum(each.get_label().startswith("dispersion") for each in ax.lines) == 1


@pytest.mark.parametrize("y", ["cumulative_events", "survival_function"])
def test_partial_effects_shade_the_intervals_of_their_predictions(y):
    fit = RecurrentQuantileFitter(n_bootstrap=5, n_jobs=1).fit(
        draw_world("plain", 0, 150).df, formula="x2"
    )
    ax = fit.plot_partial_effects_on_outcome("x2", [1], y=y, ci_show=True)
    table = fit.prediction_intervals(pd.DataFrame({"x2": [1]}), y=y)
    np.testing.assert_allclose(line(ax, "x2 = 1"), table["estimate"])
    np.testing.assert_allclose(heights(ax.collections[0]), np.unique(table[["lower", "upper"]]))
    assert not fit.plot_partial_effects_on_outcome("x2", [1], y=y).collections


def test_the_band_of_risk_at_zero_is_the_intercepts(fitted):
    ax = fitted.plot_partial_effects_on_outcome(["x1", "x2"], [[0, 0]], ci_show=True)
    vertices = ax.collections[0].get_paths()[0].vertices
    np.testing.assert_allclose(
        np.log(np.unique(vertices[vertices[:, 0] == 0.7, 1])),
        fitted.confidence_intervals_.loc[(0.7, "Intercept")],
        atol=0.02,
    )


def test_absolute_effects_are_drawn_as_tabled(fitted):
    ax, table = (
        fitted.plot_absolute_effects("x2", 0.5),
        fitted.absolute_effects("x2", 0.5, by="quantile"),
    )
    np.testing.assert_allclose(line(ax, "estimate"), table["difference"])
    np.testing.assert_allclose(
        heights(ax.collections[0]), np.unique(table.filter(regex="^difference (lower|upper)"))
    )
    assert line(ax, "everyone")[0] == fitted.absolute_effects("x2", 0.5)["difference"].item()
    groups = fitted.plot_absolute_effects("x2", 0.5, by="predicted")
    assert [label.get_text() for label in groups.get_xticklabels()] == list("1234")


def test_ratios_and_the_users_labels_are_drawn_as_plain_text():
    curves, labels = pd.DataFrame({"x": np.log([0.4, 3.0])}, [0.2, 0.8]), Labels({"x": r"$\cost$"})
    ax = plot_curves(curves, None, "", {}, (0.2, 0.8), None, {}, ratios=True, labels=labels)
    ax.figure.canvas.draw()
    np.testing.assert_allclose(line(ax, "estimate"), [0.4, 3])
    assert (ax.get_yscale(), ax.get_ylabel(), ax.get_title()) == ("log", "rate ratio", r"\$\cost\$")
    assert {"0.5", "1", "2"} <= {label.get_text() for label in ax.get_yticklabels()}
