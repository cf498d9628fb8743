"""Held-out likelihood on real data beside statsmodels' count models, and the coverage of
predictive intervals on simulated data."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.discrete.discrete_model import NegativeBinomial, Poisson

from comparisons.support import real_data
from comparisons.support.common import options, record, repeat, verdict
from comparisons.support.designs import cut, draw
from comparisons.support.worlds import WORLDS, draw_world
from rqr_plugin import RecurrentQuantileFitter
from rqr_plugin.fitters.cross_validation import assign_folds
from rqr_plugin.prediction.new_data import read_new_histories
from rqr_plugin.prediction.population import fitted_histories
from rqr_plugin.prediction.risks import Histories
from rqr_plugin.prediction.time_range import TimeRange

SETS = 20
PAST = ", past follow-up"
DESIGNS = ["normal", "t3", "heteroscedastic", "lognormal-5", "gamma-2", "centres", "death-1"]
DESIGNS += ["plain" + PAST, "death-1" + PAST]


def negative_binomial(
    counts: np.ndarray, X: np.ndarray, exposure: np.ndarray
) -> tuple[np.ndarray, float]:
    """statsmodels' coefficients, and the variance of its frailty."""
    given = {"endog": counts, "exog": X, "exposure": exposure}
    poisson = Poisson(**given).fit(disp=0, maxiter=200).params
    # Its default optimiser can stall, so keep the best of three.
    fits = [
        NegativeBinomial(**given).fit(
            np.append(poisson, 0.5),
            method=method,
            maxiter=5000,
            disp=0,
            skip_hessian=True,
            warn_convergence=False,
        )
        for method in ("bfgs", "lbfgs", "nm")
    ]
    *slopes, alpha = max(fits, key=lambda fit: np.nan_to_num(fit.llf, nan=-np.inf)).params
    return np.array(slopes), max(alpha, 1e-8)


def count_models(train: Histories, test: Histories) -> dict[str, np.ndarray]:
    """The peers' log-likelihood of each held-out count, with our exposures as their offsets."""
    train = train.only(np.flatnonzero(train.exposure > 0))
    poisson = (
        Poisson(train.counts, train.X, exposure=train.exposure).fit(disp=0, maxiter=200).params
    )
    slopes, alpha = negative_binomial(train.counts, train.X, train.exposure)
    mean = np.exp(test.X @ slopes) * test.exposure
    return {
        "poisson": stats.poisson.logpmf(test.counts, np.exp(test.X @ poisson) * test.exposure),
        "negative binomial": stats.nbinom.logpmf(test.counts, 1 / alpha, 1 / (1 + alpha * mean)),
    }


def _with_deaths(histories: Histories) -> Histories:
    """Our likelihood is told who died, so the peers have that as a covariate."""
    if histories.evidence.survival is None:
        return histories
    return replace(histories, X=np.column_stack([histories.X, histories.evidence.survival.died]))


def held_out(seed: int, name: str, k: int, fit_args: dict[str, Any]) -> pd.DataFrame:
    """Each subject's held-out log-likelihood under each model, for one split into folds."""
    df = real_data.load(name)
    fold = assign_folds(df, fit_args.get("id_col", "id"), None, k, seed)
    parts = []
    for number in range(k):
        model = RecurrentQuantileFitter(n_bootstrap=0).fit(df[fold != number], **fit_args)._model
        seen = read_new_histories(TimeRange.of_model(model), df[fold == number])
        train, test = fitted_histories(model), seen.histories(model)
        predicted = (
            Histories.none(model, test.X, test.evidence.survival).mean_risk() * test.exposure
        )
        columns = {
            "ours": test.log_likelihood(),
            **count_models(_with_deaths(train), _with_deaths(test)),
            # An exposure that may follow from a subject's events predicts nothing.
            "predicted": np.nan if model.study.exposure_may_follow_events else predicted,
            "observed": test.counts,
            "converged": float(model.converged),
        }
        parts.append(pd.DataFrame(columns, seen.ids)[seen.covered])
    return pd.concat(parts)


def _until(df: pd.DataFrame, end: float) -> pd.DataFrame:
    shorter = cut(df, end)
    if "death" in df:
        shorter = shorter.assign(death=shorter["death"] * (shorter["stop"] < end))
    return shorter


def coverage(seed: int, design: str, n: int) -> list[dict[str, Any]]:
    """Do 90% intervals hold the risk, and the later count, of new subjects seen for a while?"""
    name, beyond = design.removesuffix(PAST), design.endswith(PAST)
    if name in WORLDS:
        old, fresh = (draw_world(name, 2 * seed + offset, n) for offset in (0, 1))
        df, fit_args, new, risks, seen, until = (
            old.df,
            old.fit_args,
            fresh.df,
            fresh.risks,
            0.3,
            0.6,
        )
    else:
        new, truth = draw(name, 2 * seed + 1, n, censoring=0.9)
        df, fit_args, risks, seen, until = draw(name, 2 * seed, n)[0], {}, truth.risks, 0.4, 0.9
    history, horizon, rows = _until(new, seen), 1.0, []
    later = cut(new, until).groupby("id")["event"].sum() - history.groupby("id")["event"].sum()
    if beyond:
        # These worlds' rates are constant, as extrapolation assumes.
        df, horizon, risks = _until(df, seen), seen, risks * seen
    alive = ~history.groupby("id")["death"].any() if "death" in new else later >= 0
    # Intervals use the first 20 replicates, so more would change nothing.
    for replicates in (20, 0):
        fit = RecurrentQuantileFitter(
            horizon=horizon, n_bootstrap=replicates, n_jobs=1, random_state=seed
        ).fit(df, **fit_args)
        risk = fit.predict_subject_risk(history, 0.1)
        future = fit.predict_future_events(history, until, 0.1, extrapolate=beyond)
        rows.append(
            {
                "design": design,
                "bootstrap": replicates > 0,
                "risk": risks.between(risk["lower"], risk["upper"]).mean(),
                "future events": later.between(future["lower"], future["upper"])[alive].mean(),
                "predicted / observed": future["mean"].sum() / later.sum(),
            }
        )
    return rows


def main(argv: list[str] | None = None) -> None:
    """Write prediction-coverage.csv and, given the real data, prediction-likelihood.csv."""
    args = options(__doc__, argv)
    sets, n, splits, k = (2, 200, 1, 2) if args.quick else (SETS, 500, 2, 10)
    designs = ["gamma-2", "plain" + PAST] if args.quick else DESIGNS
    runs = [row for each in designs for run in repeat(args, sets, coverage, each, n) for row in run]
    groups = pd.DataFrame(runs).groupby(["design", "bootstrap"], sort=False)
    errors = groups[["risk", "future events"]].sem().add_prefix("se of ")
    tables = {"-coverage": groups.mean().join(errors).reset_index()}
    if real_data.FOLDER.is_dir():
        rows = []
        for name in ["staph"] if args.quick else real_data.FIT_ARGS:
            folds = repeat(args, splits, held_out, name, k, real_data.suited(name))
            subjects = pd.concat(folds).groupby(level=0).mean()
            gain, means = subjects["ours"] - subjects["negative binomial"], subjects.mean()
            rows.append(
                {"data": name, "subjects": len(subjects)}
                | means[["ours", "poisson", "negative binomial"]].to_dict()
                | {
                    "gain": gain.mean(),
                    "se of gain": gain.sem(),
                    "verdict": verdict(gain),
                    "predicted / observed": means["predicted"] / means["observed"],
                    "converged": means["converged"],
                }
            )
        tables["-likelihood"] = pd.DataFrame(rows)
    else:
        print("The real data are absent, so the held-out likelihood is skipped: see real_data.py.")
    record(
        args, "prediction", tables, {"data sets": sets, "subjects": n, "splits": splits, "folds": k}
    )


if __name__ == "__main__":
    main()
