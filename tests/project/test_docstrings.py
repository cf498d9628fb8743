"""Every public class and function has an example, and every example runs."""

import doctest
import inspect

import pytest

import rqr_plugin
import rqr_rbridge
from helpers import ROOT

PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (rqr_plugin, rqr_rbridge)
    for name in package.__all__
    # The marker of hooks is pluggy's own object, and register_plugin's example uses it.
    if name != "hookimpl"
}
MEMBERS = {
    f"{owner}.{name}": member
    for owner, kind in PUBLIC.items()
    if owner.endswith("Fitter")
    for name, member in inspect.getmembers(kind)
    if not name.startswith("_") and name != "fit_right_censoring"
}


def with_examples():
    for name, value in (PUBLIC | MEMBERS).items():
        text = inspect.getdoc(value) or ""
        if ">>>" in text:
            marks = [pytest.mark.r] if name.startswith("rqr_rbridge") else []
            yield pytest.param(name, text, id=name, marks=marks)


@pytest.mark.parametrize("name", PUBLIC)
def test_has_an_example_and_an_api_page(name):
    assert "Examples\n--------" in inspect.getdoc(PUBLIC[name])
    index = (ROOT / "docs" / "api" / "index.rst").read_text(encoding="utf-8")
    assert f"   {name.partition('.')[2]}" in index.splitlines()


def test_every_argument_is_described():
    missing = []
    for name, value in (PUBLIC | MEMBERS).items():
        if inspect.isfunction(value) or name.endswith("Fitter"):
            lines = (inspect.getdoc(value) or "").splitlines()
            described = {
                word.strip("* ") for line in lines for word in line.split(" : ")[0].split(",")
            }
            arguments = inspect.signature(value).parameters.keys() - {"self"}
            missing += [f"{name}({argument})" for argument in arguments - described]
    assert not missing


@pytest.mark.slow
@pytest.mark.parametrize(("name", "text"), list(with_examples()))
def test_example_runs(name, text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example, failures = doctest.DocTestParser().get_doctest(text, {}, name, None, 0), []
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    )
    assert runner.run(example, out=failures.append).failed == 0, "".join(failures)
