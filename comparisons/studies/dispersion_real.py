"""Each real data set's range of dispersions and its answer, and held-out fit with a dispersion."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from comparisons.studies.prediction import _with_deaths, count_models
from comparisons.support import real_data
from comparisons.support.common import options, record, repeat, verdict
from rqr_plugin import RecurrentQuantileFitter
from rqr_plugin.checks.dispersion import dispersion_range
from rqr_plugin.checks.steady import steadiness
from rqr_plugin.estimation.quantiles import CENTRAL
from rqr_plugin.fitters.cross_validation import assign_folds
from rqr_plugin.prediction.new_data import read_new_histories
from rqr_plugin.prediction.population import fitted_histories
from rqr_plugin.prediction.time_range import TimeRange
from rqr_plugin.report.answers import Answer, Withheld, answer_effects

ALPHA = 0.05
# The negative binomial predicts these better than the default fit does.
LOSING = ["staph", "colorectal"]


def _words(answer: Answer | Withheld) -> str:
    return answer.name.lower().replace("_", " ")


def answers(seed: int, name: str) -> dict[str, Any]:
    """The answer for the informative part of the quantiles from 0.1 to 0.9."""
    fit = RecurrentQuantileFitter(n_bootstrap=0, n_jobs=1, random_state=seed)
    model = fit.fit(real_data.load(name), **real_data.suited(name))._model
    found, (lower, upper) = dispersion_range(model), np.clip(fit.informative_range_, *CENTRAL)
    row = {"data": name, "steady risk p": steadiness(model).overall[1]}
    row |= {"lowest": found.lowest, "highest": found.highest, "wide": found.from_few_subjects}
    row |= {"short": found.short and found.short.estimate, "long": found.long.estimate}
    row |= {"lower": lower, "upper": upper}
    result = answer_effects(model, lower, upper, ALPHA, 1)
    if isinstance(result, Withheld):
        return row | {"answer": f"withheld: {_words(result)}"}
    named = [
        f"{term}: {_words(answer)}"
        for term, answer in result.by_effect.items()
        if answer is not Answer.NO_EVIDENCE
    ]
    return row | {
        "answer": _words(result.overall),
        "joint p": result.test.p_value[-1],
        "joint p at 1": result.test.p_by_dispersion[1].iloc[-1],
        "effects": "; ".join(named),
        "converged": result.converged,
    }


def _fit_with_own_dispersion(df: pd.DataFrame, **fit_args: Any) -> RecurrentQuantileFitter:
    """Fit with the geometric mean of the two estimates that these same data give."""
    found = dispersion_range(RecurrentQuantileFitter(n_bootstrap=0).fit(df, **fit_args)._model)
    dispersion = round(float(np.sqrt(found.short.estimate * found.long.estimate)), 2)
    return RecurrentQuantileFitter(n_bootstrap=0, dispersion=dispersion).fit(df, **fit_args)


def held_out(seed: int, name: str, k: int) -> pd.DataFrame:
    """Each subject's held-out log-likelihood, with the dispersion from the other folds."""
    df, fit_args = real_data.load(name), real_data.suited(name)
    fold, parts = assign_folds(df, fit_args.get("id_col", "id"), None, k, seed), []
    for number in range(k):
        model = _fit_with_own_dispersion(df[fold != number], **fit_args)._model
        seen = read_new_histories(TimeRange.of_model(model), df[fold == number])
        train, test = fitted_histories(model), seen.histories(model)
        columns = count_models(_with_deaths(train), _with_deaths(test))
        columns |= {"ours": test.log_likelihood(), "dispersion": model.settings.dispersion}
        parts.append(pd.DataFrame(columns, seen.ids)[seen.covered])
    return pd.concat(parts)


def main(argv: list[str] | None = None) -> None:
    """Write dispersion-real.csv and dispersion-real-likelihood.csv."""
    args = options(__doc__, argv)
    names, losing, splits, k = list(real_data.FIT_ARGS), LOSING, 2, 10
    if args.quick:
        names, losing, splits, k = LOSING[:1], LOSING[:1], 1, 2
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = pd.DataFrame([repeat(args, 1, answers, name)[0] for name in names])
        for name in losing:
            subjects = pd.concat(repeat(args, splits, held_out, name, k)).groupby(level=0).mean()
            gain = subjects["ours"] - subjects["negative binomial"]
            rows.append(
                {"data": name}
                | subjects[["dispersion", "ours", "negative binomial"]].mean().to_dict()
                | {"gain": gain.mean(), "se of gain": gain.sem(), "verdict": verdict(gain)}
            )
    settings = {"alpha": ALPHA, "splits": splits, "folds": k}
    record(args, "dispersion-real", {"": table, "-likelihood": pd.DataFrame(rows)}, settings)


if __name__ == "__main__":
    main()
