"""The HTML report: what it says, what it keeps back, and how a browser shows it."""

import html
import json
import os
import pickle
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

import rqr_plugin
from helpers import FIXTURES, ROOT, point_fit
from rqr_plugin import MeanCumulativeFitter, RecurrentQuantileFitter, simulate
from rqr_plugin.checks import counts
from rqr_plugin.cli.main import main
from rqr_plugin.report.page import phrases
from rqr_plugin.report.page.analysis import QuantileRange, holm, reported_span
from rqr_plugin.report.page.findings import findings
from rqr_plugin.report.tables import TestResult

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")

NAMES = ["<b>dose</b> & $x_1$", "年齢 дни <script>alert(1)</script>"]
VARIATION = "Do effects change with risk?"


@pytest.fixture(scope="module", autouse=True)
def quick_checks():
    """The fewest replicates with which a check can fail."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(counts, "REPLICATES", 19)
        yield


def words(page):
    bare = re.sub(r"<style>.*?</style>|<[^>]*>", " ", page, flags=re.DOTALL)
    return " ".join(html.unescape(bare).split())


def written(fitter, folder):
    return fitter.report(folder / "report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A saved and reopened fit with odd names, telling ids and subjects left out; and its page."""
    df = simulate(lambda t: t[:, None] * [2, 0, 0] + [0, 0.8, 0.5], 150, random_state=3)
    df["x2"] = df["x2"].mask(df["id"].isin([4, 5]))
    df["arm"] = np.where(df["id"] == 6, "#N/A", np.where(df["id"] % 2, "</svg>", "$a$"))
    df.loc[len(df)] = {"id": 999, "start": 0, "stop": 0, "event": 0, "x1": 0, "x2": 0, "arm": "$a$"}
    df = df.assign(id="patient-" + df["id"].astype(str)).rename(
        columns=dict(zip(["x1", "x2"], NAMES, strict=True))
    )
    with pytest.warns(Warning, match="patient-"):
        fitter = RecurrentQuantileFitter(n_bootstrap=20, n_jobs=1, random_state=7).fit(
            df, missing="drop"
        )
    fitter, folder = pickle.loads(pickle.dumps(fitter)), tmp_path_factory.mktemp("page")
    return fitter, written(fitter, folder), folder


@pytest.mark.slow
def test_the_page_counts_who_was_left_out_and_names_nobody(awkward):
    _, page, _ = awkward
    left_out = words(re.search(r'<ul id="left-out">.*?</ul>', page, re.DOTALL)[0])
    assert "so 2 of 151 subjects are left out." in left_out
    assert "no follow-up time are left out: 1 subject." in left_out
    assert "among its labels, taken as missing: 1 subject." in words(page)
    assert "patient-" not in page
    assert "N/A" not in page


@pytest.mark.slow
def test_the_page_gives_the_fitters_own_numbers_in_order(awkward):
    fitter, page, _ = awkward
    lower, upper = np.clip(fitter.informative_range_, 0.1, 0.9)
    row = fitter.average_effects(lower, upper).loc[NAMES[0]]
    ratio, low, high = row[["exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%"]]
    assert f"{ratio:.2f} times the risk (95% CI {low:.2f} to {high:.2f})" in words(page)
    assert f"τ from {lower:g} to {upper:g}" in page
    assert f"rqr-plugin {rqr_plugin.__version__}" in page
    assert "random seed 7" in page
    assert re.findall("<h2>(.*)</h2>", page) == ["Findings", "Data", "Effects", "Checks", "Methods"]
    assert not re.search(r"\bnan\b|\bNone\b", words(page))


@pytest.mark.slow
def test_each_check_has_its_plot_and_its_advice(awkward):
    cards = re.findall(r"<article.*?</article>", awkward[1], re.DOTALL)
    names = ["Counts", "Follow-up", "Baseline shape", "Crossing", "Steady risk", "Mean function"]
    assert [re.search("<h3>(.*?) <", card)[1] for card in cards] == names
    assert all("<svg" in card and re.search(r"<p>\w", card) for card in cards)


_PROBE = """<!DOCTYPE html><body><pre></pre>
<iframe src="report.html" width="340"></iframe><iframe src="report.html" width="1200"></iframe>
<script>onload = () => document.querySelector("pre").textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page, contentWindow: view}) => {
    const all = selector => [...page.querySelectorAll(selector)];
    return {
      overflow: Math.max(...all("html, .scroll").map(e => e.scrollWidth - e.clientWidth)),
      fetched: view.performance.getEntriesByType("resource").length,
      intruders: all("b, script, [src], [href]:not([href^='#'], [href^='data:'])").length,
      captions: all(".panels figcaption").map(e => e.textContent),
      drawn: all("svg text").map(e => e.textContent).join(" "),
      narrowest: Math.min(...all("svg").map(e => e.getBoundingClientRect().width)),
    };
  }));
</script>"""


@pytest.mark.slow
def test_in_a_browser(awkward):
    if (browser := shutil.which("chromium")) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not installed")
    folder = awkward[2]
    (folder / "probe.html").write_text(_PROBE)
    flags = [
        "--headless",
        "--no-sandbox",  # containers allow none
        "--disable-gpu",
        "--disable-background-networking",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--allow-file-access-from-files",
        f"--user-data-dir={folder / 'profile'}",
        "--dump-dom",
    ]
    command = [browser, *flags, (folder / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    phone, desktop = json.loads(html.unescape(re.search("<pre>(.*)</pre>", dom, re.DOTALL)[1]))
    for seen in (phone, desktop):
        assert (seen["overflow"], seen["fetched"], seen["intruders"]) == (0, 0, 0)
        assert seen["captions"][:3] == [*NAMES, "arm[T.</svg>]"]
        assert "quantile of risk, τ" in seen["drawn"]
        assert seen["narrowest"] > 250


@pytest.fixture(scope="module")
def analysis(fitted):
    return fitted._analyse(QuantileRange(0.1, 0.9))


def verdict(analysis, p, steady):
    """The finding on variation, had the constancy tests and `steady risk` given these p-values."""
    summary = analysis.checks.summary.assign(flagged=False)
    summary.loc["steady risk", ["p", "flagged"]] = [steady, steady <= 0.05]
    given = replace(
        analysis,
        checks=replace(analysis.checks, summary=summary),
        constancy=TestResult(p, [0.0] * 3, ["x1", "x2", "(joint)"], "constancy"),
    )
    return next(finding for finding in findings(given) if finding.topic == VARIATION)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("p", "steady", "opening", "named"),
    [
        ([0.01, 0.5, 0.01], 0.5, "Yes", 1),
        ([0.01, 0.04, 0.01], 0.5, "Yes", 2),
        ([0.04, 0.5, 0.04], 0.5, "Yes", 0),
        ([0.02, 0.9, 0.08], 0.5, "There is no clear evidence", 0),
        ([0.001, 0.001, 0.001], 0.01, "These data cannot say", 0),
        ([0.001, 0.001, 0.001], np.nan, "These data cannot say", 0),
    ],
)
def test_a_claim_needs_the_joint_test_and_steady_risk(analysis, p, steady, opening, named):
    finding = verdict(analysis, p, steady)
    assert finding.text.startswith(opening)
    assert len(finding.points) == named


@pytest.mark.slow
def test_a_fit_that_did_not_converge_claims_nothing(analysis):
    stopped = replace(analysis, model=replace(analysis.model, converged=False))
    assert "did not converge" in verdict(stopped, [0.001] * 3, 0.5).text


def test_the_range_is_informative_whatever_is_asked(clean):
    model = point_fit(clean[clean["stop"] < 150])._model
    first, last = model.informative_range
    assert first > 0.1
    assert reported_span(model, None, None) == (first, min(last, 0.9))
    assert reported_span(model, 0.02, 0.7) == (first, 0.7)
    assert reported_span(model, 0.02, 0.04) == (first, last)
    assert reported_span(point_fit(clean, {"taus": [0.02]})._model, None, None) is None


def test_holm_agrees_with_statsmodels():
    p = pd.Series([0.04, np.nan, 0.001, 0.03, 0.7, 0.03])
    np.testing.assert_allclose(holm(p).dropna(), multipletests(p.dropna(), method="holm")[1])


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ((0.351, 0.19, 0.643), ("0.35", "0.19 to 0.64")),
        ((1.00213, 1.00151, 1.00279), ("1.0021", "1.0015 to 1.0028")),
        ((0.0042, 0.001, 0.02), ("0.0042", "0.0010 to 0.0200")),
        ((3e8, 0.0, np.inf), ("3e+08", "0.00 to ∞")),
        ((1.004, np.nan, np.nan), ("1.0040", "")),
    ],
)
def test_ratios_keep_the_digits_that_matter(values, shown):
    row = pd.Series(values, ["exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%"])
    assert phrases.ratio_parts(row, 0.05) == shown


def test_a_term_in_an_interaction_is_not_called_an_effect(clean):
    df = clean.assign(arm=np.where(clean["id"] % 2, "a", "b"))
    design = point_fit(df, formula="arm + x1 * x2")._model.subjects.design
    said = phrases.comparisons(design)
    assert said["arm[T.b]"] == "arm = b, against a,"
    assert not {"x1", "x2", "x1:x2"} & said.keys()


@pytest.mark.slow
def test_no_covariates_and_no_bootstrap(clean, tmp_path):
    text = words(written(point_fit(clean, {"n_jobs": 1}, formula="1"), tmp_path))
    assert "no bootstrap" in text
    assert VARIATION not in text
    when, mean = re.search(r"By time (\S+) the mean was (\S+) events", text).groups()
    assert mean == f"{MeanCumulativeFitter().fit(clean).predict(float(when)):.2f}"


@pytest.mark.slow
def test_no_frailty(tmp_path):
    df = simulate(lambda t: t[:, None] * 0 + [0.5, 0.8, 0.5], 120, random_state=0)
    text = words(written(point_fit(df, {"n_jobs": 1}), tmp_path))
    assert "a proportional intensity model is enough" in text
    assert VARIATION not in text


@pytest.mark.slow
def test_a_model_saved_in_format_1_says_that_its_warnings_are_unknown(tmp_path):
    saved = pickle.loads((FIXTURES / "format_1.pickle").read_bytes())["quantile"]
    saved.n_jobs = 1
    text = words(written(saved, tmp_path))
    assert "did not record the fit's warnings" in text
    assert "left out no subject" not in text


@pytest.mark.slow
def test_the_command_with_death_strata_a_varying_covariate_and_episodes(tmp_path):
    df = simulate(
        n=150,
        strata="x2",
        baseline={0: np.sqrt, 1: np.square},
        time_varying={"drug": -0.5},
        terminal={"log risk": 1.0},
        random_state=0,
    )
    df.to_csv(tmp_path / "events.csv", index=False)
    flags = "--n-bootstrap 5 --n-jobs 1 --formula x1 --strata x2 --time-varying drug"
    flags += " --terminal-col death --merge-episodes 0.0005"
    assert main(["fit", str(tmp_path / "events.csv"), "--out", str(tmp_path), *flags.split()]) == 0
    text = words((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "into an earlier one" in text
    drug = pd.read_csv(tmp_path / "time_varying_summary.csv").iloc[0]
    assert f"drug = 1, against 0, goes with {drug['exp(coef)']:.2f}" in text
    link = pd.read_csv(tmp_path / "terminal_summary.csv")["coef"].iloc[-1]
    assert f"Twice the risk of events goes with {2**link:.2f}" in text


def test_a_wrong_path_fails_at_once(clean, tmp_path):
    fitter = point_fit(clean)
    with pytest.raises(IsADirectoryError, match="Name a file"):
        fitter.report(tmp_path)
    with pytest.raises(FileNotFoundError, match="no folder"):
        fitter.report(tmp_path / "absent" / "report.html")
    with pytest.raises(ValueError, match="not fitted"):
        RecurrentQuantileFitter().report(tmp_path / "report.html")


def test_the_citation_file_has_this_version():
    assert f"\nversion: {rqr_plugin.__version__}\n" in (ROOT / "CITATION.cff").read_text()
