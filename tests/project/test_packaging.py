"""The package as pip installs it, away from the checkout."""

import os
import shutil
import subprocess
import sys

import pytest

import rqr_plugin
import rqr_rbridge
from helpers import ROOT, run_python


def pip(*arguments):
    flags = ["-q", "--no-deps", "--no-build-isolation", "--no-index"]
    subprocess.run([sys.executable, "-m", "pip", *arguments, *flags], check=True)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    folder = tmp_path_factory.mktemp("repository")
    for name in ("rqr_plugin", "bridges"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    for command in (
        "init -q",
        "add .",
        "-c user.name=test -c user.email=test@example.org commit -qm test",
    ):
        subprocess.run(["git", *command.split()], cwd=folder, check=True)
    return folder


@pytest.mark.slow
def test_from_a_git_url(repository, tmp_path):
    pip("install", "--target", tmp_path, f"git+{repository.as_uri()}")
    run = subprocess.run(
        [tmp_path / "bin" / "rqr", "plugins"],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        encoding="utf-8",
        check=True,
    )
    assert "r-quantreg" in run.stdout
    assert (tmp_path / "rqr_rbridge" / "functions.R").exists()
    assert (tmp_path / "rqr_plugin" / "report" / "page" / "templates" / "report.html").exists()
    assert not (tmp_path / "bridges").exists()


@pytest.mark.slow
def test_from_a_wheel_that_cannot_be_written_to(repository, tmp_path):
    pip("wheel", "--wheel-dir", tmp_path, repository)
    site = tmp_path / "site"
    pip("install", "--no-compile", "--target", site, *tmp_path.glob("*.whl"))
    # Permissions do not stop root, but a file where a folder should be stops anyone.
    for package in (site / "rqr_plugin" / "estimation").rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    (tmp_path / "blocked").touch()

    def fit(cache):
        code = "import rqr_plugin as r; "
        code += "print(r.__file__, r.ProportionalIntensityFitter().fit(r.simulate()))"
        run = run_python(
            code,
            cwd=tmp_path,
            PYTHONPATH=str(site),
            XDG_CACHE_HOME=str(tmp_path / cache),
            NUMBA_CACHE_DIR="",
        )
        assert run.stdout.startswith(str(site)), run.stderr
        return run.stderr

    assert "happens once" in fit("cache")
    assert "compiling" not in fit("cache")
    assert "NUMBA_CACHE_DIR" in fit("blocked")


def test_a_fit_does_not_start_r():
    code = "import sys, rqr_plugin as r; "
    code += "r.RecurrentQuantileFitter(n_bootstrap=0).fit(r.simulate(n=60, random_state=0)); "
    code += "print(*(name in sys.modules for name in ('rqr_rbridge', 'rpy2')))"
    run = run_python(code)
    # The bridge registers itself as a plugin, and imports rpy2 only when it is used.
    assert run.stdout.split() == ["True", "False"], run.stderr


def test_the_package_imports_nothing_until_a_name_is_used():
    code = "import sys, rqr_plugin as r; from rqr_plugin import hookimpl; "
    code += "print('numpy' in sys.modules, set(r.__all__) <= set(dir(r))); "
    code += "from rqr_plugin import *; print(get_fitter('mean-cumulative').__name__)"
    run = run_python(code)
    assert run.stdout.split() == ["False", "True", "MeanCumulativeFitter"], run.stderr


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    fitters = [getattr(rqr_plugin, name) for name in rqr_plugin.__all__ if name.endswith("Fitter")]
    members = {name for kind in fitters for name in dir(kind) if not name.startswith("_")}
    for name in {*rqr_plugin.__all__, *rqr_rbridge.__all__, *members} - {
        "label",
        "fit_right_censoring",
    }:
        assert f"`{name}" in reference
