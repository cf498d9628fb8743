import numpy as np
import pandas as pd
import pytest

from comparisons.support.worlds import draw_world
from helpers import point_fit
from rqr_plugin import __version__
from rqr_plugin.cli.main import main
from rqr_plugin.data.convert.episodes import merge_episodes


@pytest.fixture
def fit(tmp_path):
    def run(df, *flags):
        df.to_csv(tmp_path / "events.csv", index=False)
        return main(
            [
                "fit",
                str(tmp_path / "events.csv"),
                "--n-bootstrap",
                "0",
                "--out",
                str(tmp_path / "out"),
                *flags,
            ]
        )

    return run


def written(tmp_path):
    return pd.read_csv(tmp_path / "out" / "coefficients.csv", index_col="tau")


def test_help_and_version(capsys):
    for flags in (["--version"], ["--help"], ["fit", "--help"], ["verify", "--help"]):
        with pytest.raises(SystemExit, match="0"):
            main(flags)
    assert capsys.readouterr().out.startswith(f"rqr {__version__}\n")


@pytest.mark.slow
def test_demo(tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path)]) == 0
    shown = capsys.readouterr().out
    assert "simulated" in shown
    assert "200 of 200 replicates" in shown
    assert (tmp_path / "rqr-demo.png").read_bytes().startswith(b"\x89PNG")


def test_fit_writes_tables_and_figures(fit, clean, expected, tmp_path, capsys):
    df = clean.set_axis(["Patient", "START", "Stop", "Status", "X1", "x2"], axis=1).assign(
        other=clean["stop"]
    )
    flags = [
        "--id-col",
        "patient",
        "--event-col",
        "status",
        "--event-coding",
        "1",
        "--formula",
        "x1 + x2",
    ]
    assert fit(df, *flags, "--n-bootstrap", "10") == 0
    np.testing.assert_allclose(written(tmp_path), expected, atol=1e-9)
    assert len(list((tmp_path / "out").iterdir())) == 9
    shown = capsys.readouterr()
    assert "se(coef)" in shown.out
    assert "Bootstrap" not in shown.err


def test_range_of_the_averages_and_tables_left_from_an_earlier_run(fit, clean, tmp_path, capsys):
    assert fit(clean, "--n-bootstrap", "10", "--lower", "0.5", "--upper", "0.8") == 0
    averages = pd.read_csv(tmp_path / "out" / "average_effects.csv")["coef"]
    np.testing.assert_allclose(averages, point_fit(clean).average_effects(0.5, 0.8)["coef"])
    assert fit(clean, "--taus", "0.25,0.5,0.75") == 0
    shown = capsys.readouterr()
    assert "over tau from 0.25 to 0.75" in shown.out
    assert "constancy.csv is from an earlier run" in shown.err


def test_progress_on_request(fit, clean, capsys):
    fit(clean, "--n-bootstrap", "4", "--show-progress")
    assert "4/4" in capsys.readouterr().err


@pytest.mark.parametrize("bandwidth", ["auto", 0.6])
def test_bandwidth(fit, clean, tmp_path, bandwidth):
    assert fit(clean, "--bandwidth", str(bandwidth)) == 0
    expected = point_fit(clean, {"bandwidth": bandwidth}).coefficients_
    np.testing.assert_allclose(written(tmp_path), expected, atol=1e-9)


def test_bursts_are_merged_after_the_layout_is_read(fit, tmp_path, capsys):
    df = draw_world("bursts", 0, 150).df
    times = df.drop(columns="start").rename(columns={"stop": "time"})
    assert fit(times, "--layout", "event-times", "--merge-episodes", "0.02") == 0
    assert "rqr: warning: Merged" in capsys.readouterr().err
    with pytest.warns(UserWarning, match="Merged"):
        episodes = merge_episodes(df, 0.02)
    np.testing.assert_allclose(written(tmp_path), point_fit(episodes).coefficients_, atol=1e-6)


@pytest.mark.parametrize("layout", ["event-times", "gap-times"])
def test_other_layouts(fit, clean, expected, tmp_path, layout):
    time = clean["stop"] - (clean["start"] if layout == "gap-times" else 0)
    assert fit(clean.drop(columns=["start", "stop"]).assign(time=time), "--layout", layout) == 0
    np.testing.assert_allclose(written(tmp_path), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--stop-col", "stopp"], "Did you mean 'stop'"),
        (["--method", "best"], "naive, paper, smoothed"),
        (["--taus", "2"], "between 0 and 1"),
        (["--bandwidth", "wide"], 'bandwidth, unless "auto"'),
        (["--missing", "skip"], '"raise" or "drop"'),
        (["--end-col", "x1"], "go with --layout"),
    ],
)
def test_errors_are_messages(fit, clean, capsys, flags, message):
    assert fit(clean, *flags) == 2
    error = capsys.readouterr().err
    assert error.startswith("rqr: error: ")
    assert message in error


def test_a_fault_in_the_data_says_that_arguments_are_flags(fit, clean, capsys):
    assert fit(clean, "--id-col", "patient") == 2
    assert "An argument is given as a flag" in capsys.readouterr().err


def test_missing_file(capsys):
    assert main(["fit", "no-such-file.csv"]) == 2
    assert "no-such-file.csv" in capsys.readouterr().err


def test_warnings_are_one_line(fit, clean, capsys):
    assert fit(clean.assign(x1=clean["x1"].mask(clean["id"] == 3)), "--missing", "drop") == 0
    assert (
        "rqr: warning: Column 'x1' has missing values, so 1 of 120 subjects are left out: id 3."
        in capsys.readouterr().err.splitlines()
    )


def test_plugins_lists_providers(example_plugin, capsys):
    assert main(["plugins"]) == 0
    lines = [line.split(None, 2) for line in capsys.readouterr().out.splitlines()]
    for line in (
        ["method", "smoothed", "rqr-plugin"],
        ["solver", "r-quantreg", "rqr-plugin (r-bridge)"],
        ["solver", "highs", "rqr-example-plugin (example)"],
    ):
        assert line in lines


@pytest.mark.slow
def test_the_flags_of_the_report_reach_it(fit, clean, tmp_path):
    flags = [
        "--treatment",
        "x2",
        "--time",
        "200",
        "--time-unit",
        "nights",
        "--labels",
        "x2=Aspirin",
    ]
    assert fit(clean.rename(columns={"x2": "X2"}), *flags, "--n-bootstrap", "4") == 0
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Aspirin" in page
    assert "200 nights" in page
