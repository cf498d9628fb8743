"""Held-out likelihood on real data beside statsmodels' count models, and the coverage of
predictive intervals on simulated data."""

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.discrete.discrete_model import NegativeBinomial, Poisson

import real_data
from common import options, record, repeat
from designs import cut, draw
from rqr_plugin import RecurrentQuantileFitter
from rqr_plugin.fitters.cross_validation import assign_folds
from rqr_plugin.prediction.new_data import read_histories
from rqr_plugin.prediction.risks import Histories, mean_risk


def count_models(train: Histories, test: Histories) -> dict[str, np.ndarray]:
    """The peers' log-likelihood of each held-out count, with our exposures as their offsets."""
    used = train.exposure > 0
    given = {"endog": train.counts[used], "exog": train.X[used], "exposure": train.exposure[used]}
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
    alpha, mean = max(alpha, 1e-8), np.exp(test.X @ slopes) * test.exposure
    return {
        "poisson": stats.poisson.logpmf(test.counts, np.exp(test.X @ poisson) * test.exposure),
        "negative binomial": stats.nbinom.logpmf(test.counts, 1 / alpha, 1 / (1 + alpha * mean)),
    }


def held_out(seed: int, name: str, k: int) -> pd.DataFrame:
    """Each subject's held-out log-likelihood under each model, for one split into folds."""
    df, fit_args = real_data.load(name), real_data.FIT_ARGS[name]
    fold = assign_folds(df, fit_args.get("id_col", "id"), None, k, seed)
    parts = []
    for number in range(k):
        model = RecurrentQuantileFitter(n_bootstrap=0).fit(df[fold != number], **fit_args)._model
        _, train, _ = read_histories(model, df[fold != number])
        records, test, _ = read_histories(model, df[fold == number])
        columns = {"ours": test.log_likelihood(), **count_models(train, test)}
        columns |= {"predicted": mean_risk(model, test.X) * test.exposure, "observed": test.counts}
        parts.append(pd.DataFrame(columns, records.covariates.index))
    return pd.concat(parts)


def coverage(seed: int, design: str, n: int, replicates: int) -> dict[str, float]:
    """Do 90% intervals hold the risk, and the count to time 0.9, of new subjects seen to 0.4?"""
    fit = RecurrentQuantileFitter(
        horizon=1, n_bootstrap=replicates, n_jobs=1, random_state=seed
    ).fit(draw(design, 2 * seed, n)[0])
    new, truth = draw(design, 2 * seed + 1, n, censoring=0.9)
    history = cut(new, 0.4)
    later = new.groupby("id")["event"].sum() - history.groupby("id")["event"].sum()
    risk, future = (
        fit.predict_subject_risk(history, alpha=0.1),
        fit.predict_future_events(history, 0.9, alpha=0.1),
    )
    return {
        "risk": truth.risks.between(risk["lower"], risk["upper"]).mean(),
        "future events": later.between(future["lower"], future["upper"]).mean(),
    }


def main(argv: list[str] | None = None) -> None:
    """Write prediction-coverage.csv and, given the real data, prediction-likelihood.csv."""
    args = options(__doc__, argv)
    sets, n, splits, k = (2, 200, 1, 2) if args.quick else (100, 500, 2, 10)
    rows = [
        {"design": design, "bootstrap": replicates > 0}
        | pd.DataFrame(repeat(args, sets, coverage, design, n, replicates)).mean().to_dict()
        for design in ("normal", "t3", "heteroscedastic", "lognormal-5", "gamma-2")
        # Intervals use the first 20 replicates, so more would change nothing.
        for replicates in (20, 0)
    ]
    tables = {"-coverage": pd.DataFrame(rows)}
    if real_data.FOLDER.is_dir():
        rows = []
        for name in ["staph"] if args.quick else real_data.FIT_ARGS:
            subjects = pd.concat(repeat(args, splits, held_out, name, k)).groupby(level=0).mean()
            gain, means = subjects["ours"] - subjects["negative binomial"], subjects.mean()
            rows.append(
                {"data": name, "subjects": len(subjects)}
                | means[["ours", "poisson", "negative binomial"]].to_dict()
                | {
                    "gain": gain.mean(),
                    "se of gain": gain.sem(),
                    "predicted / observed": means["predicted"] / means["observed"],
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
