"""The HTML report as a whole: what it keeps back, and how a browser shows it."""

import html
import json
import os
import pickle
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import rqr_plugin
from cohorts import monthly
from helpers import FIXTURES, ROOT, point_fit
from rqr_plugin import RecurrentQuantileFitter, hookimpl, simulate
from rqr_plugin.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")

NAMES = ["<b>dose</b> & $x_1$", "年齢 дни <script>alert(1)</script>"]
LABEL, UNIT = "<b>Arm</b> $\\frac$", "$_$ <i>wk</i>"


@pytest.fixture(scope="module")
def awkward(report_of):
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
    fitter = pickle.loads(pickle.dumps(fitter))
    labels = {"arm": LABEL, "event": "<b>falls</b>"}
    return fitter, report_of(fitter, drawn=True, treatment="arm", labels=labels, time_unit=UNIT)


@pytest.mark.slow
def test_the_page_counts_who_was_left_out_and_names_nobody(awkward):
    page = awkward[1]
    left_out = page.words(re.search(r'<ul id="left-out">.*?</ul>', page.source, re.DOTALL)[0])
    assert "so 2 of 151 subjects are left out." in left_out
    assert "no follow-up time are left out: 1 subject." in left_out
    assert "among its labels, taken as missing: 1 subject." in page.text
    assert "patient-" not in page.source
    assert "N/A" not in page.source


@pytest.mark.slow
def test_the_page_has_its_sections_and_says_how_to_repeat_the_fit(awkward):
    page = awkward[1]
    sections = ["Findings", "Treatment", "Data", "Effects", "Checks", "Methods"]
    assert re.findall("<h2>(.*)</h2>", page.source) == sections
    assert page.source.startswith("<!DOCTYPE html>")
    assert "Recurrent events: <b>falls</b>" in page.text
    assert f"rqr-plugin {rqr_plugin.__version__}" in page.text
    assert "random seed 7" in page.text
    assert not re.search(r"\bnan\b|\bNone\b|[Rr]isk ratio", page.text)


@pytest.mark.slow
def test_each_check_has_its_plot_and_its_advice(awkward):
    shown = re.findall(r"<article.*?</article>", awkward[1].source, re.DOTALL)
    names = ["Counts", "Follow-up", "Baseline shape", "Crossing", "Steady risk", "Mean function"]
    assert [re.search("<h3>(.*?) <", each)[1] for each in shown] == names
    assert all("<svg" in each and re.search(r"<p>\w", each) for each in shown)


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
def test_in_a_browser(awkward, tmp_path):
    if (browser := shutil.which("chromium")) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not installed")
    folder = tmp_path
    for name, source in {"report": awkward[1].source, "probe": _PROBE}.items():
        (folder / f"{name}.html").write_text(source, encoding="utf-8")
    flags = [
        "--headless",
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),  # root can have none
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
        assert seen["captions"][:3] == [
            f"{LABEL}: </svg> against $a$",
            f"{NAMES[0]}, per unit",
            f"{NAMES[1]}: 1 against 0",
        ]
        for text in ("quantile of risk, τ", "rate ratio", f"time ({UNIT})", "$a$", "</svg>"):
            assert text in seen["drawn"]
        assert seen["narrowest"] > 250


@pytest.mark.slow
def test_no_figure_shows_times_that_the_data_lack(report_of):
    df = monthly(lambda subject, month: subject % 2, effect=1.0, n=100)
    by_month = report_of(point_fit(df, {"n_jobs": 1}, formula="x + z", event_coding="count"))
    assert "[figure mean]" in by_month.text
    assert "[figure steady risk]" not in by_month.text

    totals = df[df["stop"] <= 6 + df["id"] % 6].groupby("id", as_index=False)
    totals = totals.agg({"start": "min", "stop": "max", "event": "sum", "x": "first"})
    page = report_of(point_fit(totals, {"n_jobs": 1}, event_coding="count"))
    drawn = set(re.findall(r"\[figure ([^]]*)\]", page.text))
    assert drawn == {"curve 0", "curve 1", "counts", "follow-up", "crossing"}
    assert "not when its events happened" in page.topics["Do effects change with risk?"]
    assert "The negative binomial gives" in page.topics["Effects"]
    assert "Andersen–Gill" not in page.topics["Effects"]


@pytest.mark.slow
def test_plugins_checks_are_shown_and_one_that_breaks_is_named(clean, register, report_of):
    class Plugin:
        @hookimpl
        def rqr_checks(self):
            return {
                "<b>HIV</b>": lambda fit: (3.0, 0.002, "Look <here>."),
                "odd": lambda fit: 1 / 0,
            }

    register(Plugin(), "mine")
    with pytest.warns(RuntimeWarning, match="could not be run"):
        page = report_of(point_fit(clean, {"n_jobs": 1}))
    assert "<b>HIV</b> failed, p = 0.002 Look <here>." in page.section("checks")
    assert "Odd not tested The check 'odd', from mine, could not be run" in page.section("checks")
    assert "The check “<b>HIV</b>” failed." in page.section("findings")
    assert "“<b>HIV</b>” failed (p = 0.002). We made no adjustment" in page.section("methods")
    assert "The check “odd” could not be made." in page.section("methods")


@pytest.mark.slow
def test_a_model_saved_in_format_1_says_that_its_warnings_are_unknown(report_of):
    saved = pickle.loads((FIXTURES / "format_1.pickle").read_bytes())["quantile"]
    saved.n_jobs = 1
    text = report_of(saved).text
    assert "did not record the fit's warnings" in text
    assert "left out no subject" not in text


@pytest.mark.slow
def test_a_model_saved_in_format_2_takes_the_new_arguments(report_of):
    models = pickle.loads((ROOT / "tests" / "released" / "format_2" / "models.pickle").read_bytes())
    saved = models["everything", "quantile"][0]
    saved.n_jobs = 1
    page = report_of(saved, lower=0.5, upper=0.8, treatment="drug", time=200)
    ratio = saved.time_varying_summary["exp(coef)"]["drug"]
    assert f"The rate ratio is {ratio:.2f}" in page.topics["Effect of treatment"]
    assert "did not record" not in page.text


@pytest.mark.slow
def test_the_command_with_death_strata_a_varying_covariate_and_episodes(tmp_path, read_page):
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
    flags += " --terminal-col death --merge-episodes 0.0005 --lower 0.04 --upper 0.7"
    flags += " --treatment x2 --time 0.5 --time-unit years"
    assert main(["fit", str(tmp_path / "events.csv"), "--out", str(tmp_path), *flags.split()]) == 0
    page = read_page(tmp_path / "report.html")
    assert "into an earlier one" in page.text
    assert "Mean events by 0.5 years" in page.topics["Arms"]
    drug = pd.read_csv(tmp_path / "time_varying_summary.csv")["exp(coef)"].iloc[0]
    assert f"drug: 1 against 0. The rate ratio is {drug:.2f}" in page.text
    link = pd.read_csv(tmp_path / "terminal_summary.csv")["coef"].iloc[-1]
    assert f"Twice the risk of events goes with {2**link:.2f}" in page.text
    assert "This link is an association" in page.topics["Terminal event"]

    # The tables and the page are over one range, although the data cannot inform all of it.
    average = pd.read_csv(tmp_path / "average_effects.csv")["exp(coef)"].iloc[1]
    assert f"x1, per unit. The rate ratio is {average:.2f}" in page.topics["Other covariates"]
    p = pd.read_csv(tmp_path / "constancy.csv")["p"].iloc[0]
    shown = [
        text for name, text in page.table("constancy")["x1, per unit"].items() if name != "Answer"
    ]
    assert float(shown[-1].lstrip("< ")) == pytest.approx(p, abs=0.005)
    assert "τ from 0.04 to 0.7, goes beyond the quantiles that the data can inform" in page.text


def test_the_citation_file_has_this_version():
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\nversion: {rqr_plugin.__version__}\n" in citation
