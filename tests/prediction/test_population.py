"""What a model expects of its own subjects."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from comparisons.support.worlds import draw_world
from helpers import point_fit, repeated
from rqr_plugin import MeanCumulativeFitter
from rqr_plugin.prediction.population import expected_events, population_mean
from rqr_plugin.report.summary import fit_notes, totals_note

TIMES = np.array([0.9, 0.0, 0.3, 0.6])


@pytest.mark.parametrize(
    "name", ["centres", "drug-at-event", "time-off", "death-2", "death-centres-drug"]
)
def test_the_population_mean_is_the_nonparametric_one(world, name):
    fit, drawn = world(name)
    observed = MeanCumulativeFitter().fit(drawn.df, terminal_col=drawn.fit_args.get("terminal_col"))
    found = population_mean(fit._model, TIMES)
    np.testing.assert_allclose(found, observed.predict(TIMES), rtol=0.04)


@pytest.mark.parametrize("name", ["centres", "death-2", "death-negative"])
def test_the_population_mean_averages_the_subjects_predictions(world, name):
    fit, drawn = world(name, 300)
    np.testing.assert_allclose(
        population_mean(fit._model, TIMES),
        fit.predict_cumulative_events(drawn.df, TIMES).mean(axis=1),
        rtol=0.003,
    )


@pytest.mark.parametrize(
    "name", ["capped", "time-off", "drug-at-event", "visits", "death-2", "death-centres-drug"]
)
def test_expected_events_are_near_those_observed_only_if_the_model_is_right(world, name):
    fit, drawn = world(name)
    model, observed = fit._model, drawn.df["event"].sum()
    assert expected_events(model) == pytest.approx(observed, rel=0.03)
    assert totals_note(model) == ""
    wrong = replace(model, curves=model.curves + np.array([0.7, 0, 0]))
    assert expected_events(wrong) > 1.15 * observed
    assert any(f"there are {observed:,}, so" in note for note in fit_notes(wrong, (0.3, 0.7)))


def test_weights_count_as_repeated_subjects():
    drawn = draw_world("death-centres-drug", 0, 300)
    weights = 1 + drawn.df["id"] % 2
    one = point_fit(drawn.df.assign(w=weights), weights_col="w", **drawn.fit_args)._model
    other = point_fit(repeated(drawn.df, weights), **drawn.fit_args)._model
    assert expected_events(one) == pytest.approx(expected_events(other), rel=1e-3)
    np.testing.assert_allclose(population_mean(one, TIMES), population_mean(other, TIMES), 1e-3)


def test_subjects_name_the_one_that_fits_worst(clean):
    odd = clean["id"] == 7
    rows = clean[odd].head(1).loc[lambda d: d.index.repeat(150)]
    times = np.append(0, np.sort(np.random.default_rng(0).uniform(0, 150, 149)))
    rows = rows.assign(start=times, stop=np.append(times[1:], 150), event=1)
    df = pd.concat([clean[~odd], rows], ignore_index=True).sort_values(["id", "start"])
    fit = point_fit(df)
    table, ends = fit.subjects_, df.groupby("id")["stop"].max()
    assert list(table) == ["events", "exposure", "expected events", "log-likelihood"]
    assert table["events"].to_dict() == df.groupby("id")["event"].sum().to_dict()
    assert table["log-likelihood"].idxmin() == 7
    np.testing.assert_allclose(table["exposure"], fit.baseline_mean_.asof(ends).iloc[:, 0])
    assert table.loc[7, "expected events"] == pytest.approx(
        fit.predict_cumulative_events(df[df["id"] == 7], 150).iloc[0, 0]
    )
