"""The manual's examples run, and its links lead somewhere."""

import os
import re
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from helpers import ROOT
from rqr_plugin.cli.main import main

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
BLOCK = re.compile(r"^```(python|sh|r)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d+\.\d+")
SHOWN = re.compile(r"^```text\n(.*?)^```", re.MULTILINE | re.DOTALL)


def words_and_numbers(line):
    return NUMBER.sub("#", line).split(), [float(number) for number in NUMBER.findall(line)]


def assert_shows(page, output):
    printed = [words_and_numbers(line) for line in output.splitlines()]
    for line in "".join(SHOWN.findall(page)).splitlines():
        words, numbers = words_and_numbers(line)
        # Another processor may round the last digit shown the other way.
        assert (words, pytest.approx(numbers, abs=0.011)) in printed, f"{line}\n\nin\n\n{output}"


def with_examples():
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        if "```python" in text:
            marks = [pytest.mark.r] if "from rqr_rbridge" in text else []
            yield pytest.param(text, id=page.name, marks=marks)


@pytest.mark.slow
@pytest.mark.parametrize("text", list(with_examples()))
def test_examples_run_and_print_what_the_page_shows(text, tmp_path, monkeypatch, capsys, request):
    if "distributed" in text:
        request.getfixturevalue("loopback_client")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for language, code in BLOCK.findall(text):
        if language == "python":
            exec(code, names)
        elif code.startswith("rqr "):
            assert main(shlex.split(code)[1:]) == 0
    assert_shows(text, capsys.readouterr().out)


@pytest.mark.slow
@pytest.mark.r
def test_the_script_for_r(needs_r_package, tmp_path):
    needs_r_package("reticulate")
    if not any(Path(sysconfig.get_config_var("LIBDIR")).rglob("libpython3*.so*")):
        pytest.skip("reticulate needs a Python that was built with its shared library")
    text = (ROOT / "docs" / "from-r.md").read_text(encoding="utf-8")
    script = "".join(code for language, code in BLOCK.findall(text) if language == "r")
    (tmp_path / "page.R").write_text(script, encoding="utf-8")
    run = subprocess.run(
        ["Rscript", tmp_path / "page.R"],
        env=os.environ | {"RETICULATE_PYTHON": sys.executable},
        capture_output=True,
        encoding="utf-8",
        timeout=300,
    )
    assert run.returncode == 0, run.stderr
    assert_shows(text, run.stdout)


@pytest.mark.parametrize("command", ["demo", "fit", "verify"])
def test_every_flag_is_in_the_reference(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    flags = set(re.findall(r"^  (--[a-z-]+)", capsys.readouterr().out, re.MULTILINE))
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert flags
    assert not flags - set(re.findall(r"--[a-z-]+", reference))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text(encoding="utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
