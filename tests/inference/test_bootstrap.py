import _thread
import os
import sys
import threading

import joblib
import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_info, threadpool_limits

from helpers import assert_same_curves, point_fit, repeated
from rqr_plugin import RecurrentQuantileFitter, simulate
from rqr_plugin.estimation.solvers import fixed_point
from rqr_plugin.inference.replicates import run_replicates
from rqr_plugin.inference.workers import one_blas_thread


def errors(df, fitter=None, **fit_args):
    options = {"n_bootstrap": 24, "random_state": 5} | (fitter or {})
    return RecurrentQuantileFitter(**options).fit(df, **fit_args).standard_errors_


@pytest.mark.slow
def test_same_numbers_for_any_workers(clean):
    one = errors(clean, {"n_jobs": 1})
    assert errors(clean, {"n_jobs": 3}).equals(one)
    with joblib.parallel_config(backend="loky"):
        assert errors(clean, {"n_jobs": 2}).equals(one)
    with joblib.parallel_config(backend="multiprocessing"):
        assert errors(clean, {"n_jobs": 2}).equals(one)
    assert not errors(clean, {"random_state": 6}).equals(one)


def test_a_large_point_fit_is_the_same_on_any_number_of_threads(monkeypatch, clean):
    whole = point_fit(clean).coefficients_
    monkeypatch.setattr(fixed_point, "_PART", 2)
    one, three = (point_fit(clean, {"n_jobs": jobs}) for jobs in (1, 3))
    assert one.coefficients_.equals(three.coefficients_)
    assert_same_curves(one, whole, 1e-4)


def test_overlapping_fits_give_blas_its_threads_back():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        first, second = one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__()
        assert threads() == {1}
        second.__exit__()
        assert threads() == {2}


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_n_jobs_workers_run_at_once(install, clean, n_jobs):
    # No replicate ends until n_jobs of them have begun.
    install(
        "meeting",
        f"import threading\nseen, meeting = set(), threading.Barrier({n_jobs}, timeout=20)\n"
        "def method(problem):\n"
        "    if problem.nearby is not None:\n"
        "        seen.add(threading.get_ident())\n"
        "        meeting.wait()\n"
        "    return problem.naive()\n"
        "@hookimpl\ndef rqr_methods():\n    return {'meeting': method}",
    )
    assert errors(clean, {"method": "meeting", "n_jobs": n_jobs}).notna().all()
    assert len(sys.modules["meeting"].seen) == n_jobs


def test_draws_ignore_row_order_and_ids(clean):
    changed = clean.assign(id=-clean["id"]).sample(frac=1, random_state=0)
    np.testing.assert_allclose(errors(changed), errors(clean), rtol=0.02)


def test_a_replicate_equals_a_fit_to_resampled_rows(clean):
    fit = point_fit(clean, {"method": "paper", "horizon": 300})
    refit = fit._model.refit()
    weights, estimate = refit(np.random.default_rng(0))
    resampled = repeated(clean, clean["id"].map(pd.Series(weights.astype(int), fit._subjects.ids)))
    again = point_fit(
        resampled,
        {"method": "paper", "horizon": 300},
        fit_options={"max_iter": estimate.solution.n_iter},
    )
    np.testing.assert_allclose(
        fit._model.scaling.to_user(estimate.solution.curves), again.coefficients_, atol=1e-3
    )


@pytest.mark.slow
def test_errors_match_the_spread_over_data_sets(fitted):
    estimates = [
        point_fit(simulate(random_state=seed)).coefficients_.loc[0.1:0.9] for seed in range(60)
    ]
    ratio = fitted.standard_errors_.unstack().loc[0.1:0.9] / np.std(estimates, axis=0, ddof=1)
    assert ratio.mean().between(0.75, 1.3).all()


@pytest.mark.slow
def test_clusters_are_resampled_whole_and_weights_are_not():
    df = simulate(n=100, random_state=0)
    four = {"n_bootstrap": 150, "bandwidth": 0.3}
    single = errors(df, four)
    copies = repeated(df, pd.Series(4, df.index)).assign(home=lambda d: d["id"] % 10**6)
    assert (errors(copies, four, cluster_col="home") / single).median() == pytest.approx(1, abs=0.1)
    assert (errors(df.assign(w=4), four, weights_col="w") / single).median() == pytest.approx(
        0.5, abs=0.1
    )


def test_replicates_that_lose_a_category_are_counted(paper_data, capsys):
    df = paper_data.assign(site=np.where(paper_data["id"] <= 2, "rare", "common"))
    with pytest.warns(
        ConvergenceWarning,
        match=r"\d+ of 60 bootstrap replicates are left out.*lost the category site = rare",
    ):
        fit = RecurrentQuantileFitter(n_bootstrap=60, random_state=0).fit(df)
    lost = sum(fit.bootstrap_failures_.values())
    assert len(fit._model.reported_draws) == 60 - lost
    assert fit.standard_errors_.max() < 3
    fit.print_summary()
    assert f"{60 - lost} of 60 replicates" in capsys.readouterr().out


def test_replicates_that_raise_are_counted(install, clean):
    install(
        "moody",
        "def method(problem):\n    assert problem.nearby is None, 'no replicates'\n"
        "    return problem.naive()\n"
        "@hookimpl\ndef rqr_methods():\n    return {'moody': method}",
    )
    with pytest.warns(ConvergenceWarning, match="24 raised AssertionError: no replicates"):
        assert errors(clean, {"method": "moody"}).isna().all()


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_interrupt_stops_the_workers(n_jobs):
    started, pause = [], threading.Event()

    def task(rng):
        started.append(threading.current_thread())
        if len(started) == 5:
            _thread.interrupt_main()
        pause.wait(0.02)

    with pytest.raises(KeyboardInterrupt):
        run_replicates(task, 50_000, 0, n_jobs)
    for worker in set(started) - {threading.current_thread()}:
        worker.join(60)
    # A batch is 1,000 replicates, so the workers gave up in the middle of theirs.
    assert len(started) < 500


@pytest.fixture
def client(example_plugin, loopback_client):
    with loopback_client(n_workers=2, threads_per_worker=1) as client:
        yield client


@pytest.mark.slow
def test_dask_gives_the_same_numbers_even_if_a_worker_dies(client, install, paper_data, tmp_path):
    for method in ("smoothed", "one-step"):
        here = errors(paper_data, {"method": method})
        with joblib.parallel_config(backend="dask"):
            assert errors(paper_data, {"method": method}).equals(here)

    # The tenth replicate to reach one worker kills it, once.
    install(
        "fatal",
        f"""import os
def make(parent={os.getpid()}, folder={str(tmp_path)!r}):
    def method(problem):
        import os
        if os.getpid() != parent:
            with open(f"{{folder}}/{{os.getpid()}}.calls", "a", encoding="utf-8") as calls:
                calls.write(".")
                if calls.tell() == 10 and not os.path.exists(f"{{folder}}/killed"):
                    os.mkdir(f"{{folder}}/killed")
                    os._exit(1)
        return problem.naive()
    return method
@hookimpl
def rqr_methods():
    return {{"fatal": make()}}
""",
    )
    options = {"method": "fatal", "n_bootstrap": 60}
    with joblib.parallel_config(backend="dask"):
        survived = errors(paper_data, options)
    assert (tmp_path / "killed").exists()
    assert survived.equals(errors(paper_data, options))
