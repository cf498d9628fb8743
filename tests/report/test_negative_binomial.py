"""The report's negative binomial regression, against statsmodels' own fit."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from cohorts import cohort
from helpers import repeated
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.subjects import prepare
from rqr_plugin.model.negative_binomial import fit_negative_binomial


def study(**world):
    df = cohort(150, hazard=0.5, **world)
    return df.assign(x=2000 + df["x"], arm=df["id"] % 2, site=df["id"] % 15)


def ours(df, formula="x + arm", **roles):
    columns = {"event_col": "event", "start_col": "start", "stop_col": "stop", "id_col": "id"}
    return fit_negative_binomial(prepare(df, Schema.of(columns | roles), formula))


def theirs(df, model=sm.NegativeBinomial, others=None, **options):
    rows = df.groupby("id").agg({"event": "sum", "stop": "max", "x": "first", "arm": "first"})
    X = np.column_stack([rows["x"] - 2000, rows["arm"], np.ones(len(rows))])
    X = X if others is None else np.column_stack([X, others])
    fitting = model(rows["event"].to_numpy(), X, exposure=rows["stop"].to_numpy())
    fit = fitting.fit(disp=0, gtol=1e-8, maxiter=500, method="bfgs", **options)
    return fit.params[:2], fit.bse[:2]


def assert_same(fit, expected):
    np.testing.assert_allclose([fit.coefficients[:2], fit.errors[:2]], expected[:2], atol=1e-5)


def test_it_is_statsmodels_fit_to_the_totals():
    df = study()
    assert_same(ours(df), theirs(df))


def test_each_stratum_has_an_intercept_unless_the_formula_gives_it_one():
    df = study().assign(site=lambda rows: rows["id"] % 3)
    sites = pd.get_dummies(np.arange(150) % 3, drop_first=True, dtype=float)
    assert_same(ours(df, strata="site"), theirs(df, others=sites))
    assert_same(ours(df, strata="arm"), theirs(df))


def test_frequency_weights_are_repeated_subjects():
    df = study().assign(w=lambda rows: 1 + rows["id"] % 3)
    assert_same(ours(df, weights_col="w"), theirs(repeated(df, df["w"])))


def test_clusters_and_sampling_weights_get_robust_errors():
    df = study().assign(w=lambda rows: 1 + rows["id"] % 3)
    clusters = {"groups": np.arange(150) % 15, "use_correction": False}
    assert_same(ours(df, cluster_col="site"), theirs(df, cov_type="cluster", cov_kwds=clusters))
    # A sampling weight is that many copies of a subject, which are one cluster.
    copies = repeated(df, df["w"])
    clusters["groups"] = np.unique(copies["id"]) % 10**6
    weighted = ours(df.assign(w=df["w"] / 7), weights_col="w", weights_type="sampling")
    assert_same(weighted, theirs(copies, cov_type="cluster", cov_kwds=clusters))


def test_counts_without_overdispersion_get_the_poisson_fit():
    df = study(spread=0.0, dispersion=0.3)
    assert ours(df).is_poisson
    assert_same(ours(df), theirs(df, sm.Poisson))


@pytest.mark.filterwarnings("ignore:There are no events in the group")
def test_a_group_without_events_has_no_estimate_and_leaves_the_others_right():
    df = study()
    df["rare"] = 1 * ((df.groupby("id")["event"].transform("sum") == 0) & (df["id"] < 60))
    fit = ours(df, "x + arm + rare")
    assert np.isnan([fit.coefficients[2], fit.errors[2]]).all()
    assert_same(fit, theirs(df[df["rare"] == 0]))
