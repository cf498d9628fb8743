import pytest

from helpers import run_python
from rqr_rbridge.installation import Installation, advice


def test_the_library_never_starts_r():
    run = run_python(
        "import sys, rqr_plugin as rqr, rqr_rbridge\n"
        "rqr.RecurrentQuantileFitter(n_bootstrap=2).fit(rqr.simulate(n=60))\n"
        "print([name for name in sys.modules if 'rpy2' in name])"
    )
    assert run.stdout == "[]\n"


def test_missing_r_gives_one_message(tmp_path):
    run = run_python(
        "from rqr_plugin.cli.main import main; raise SystemExit(main(['verify']))",
        R_HOME=str(tmp_path),
    )
    assert run.returncode == 2
    assert run.stderr.count("\n") == 1
    assert "r-cran-quantreg" in run.stderr


@pytest.mark.r
def test_missing_rpy2_gives_the_version_for_this_r():
    run = run_python(
        "import sys; sys.modules['rpy2'] = None; "
        "import rqr_rbridge; rqr_rbridge.load_r_dataset('cgd')"
    )
    assert "ImportError: The R bridge cannot start with R" in run.stderr
    assert "pip install 'rpy2" in run.stderr


@pytest.mark.parametrize(
    ("version", "wanted"),
    [
        ("4.2.2", "rpy2==3.5.17"),
        ("4.4.3", "rpy2==3.5.17"),
        ("4.5.0", "rpy2>=3.6"),
        ("4.10.1", "rpy2>=3.6"),
    ],
)
def test_advice_depends_on_the_r_version(version, wanted):
    message = advice(Installation(version, ["quantreg"]), "undefined symbol")
    assert wanted in message
    assert 'install.packages(c("quantreg"))' in message
