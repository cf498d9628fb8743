"""The manual's examples run, and its links lead somewhere."""

import re
import shlex

import pytest

from helpers import ROOT
from rqr_plugin.cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d+\.\d+")
SHOWN = re.compile(r"^```text\n(.*?)^```", re.MULTILINE | re.DOTALL)


def words_and_numbers(line):
    return NUMBER.sub("#", line).split(), [float(number) for number in NUMBER.findall(line)]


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
    printed = [words_and_numbers(line) for line in capsys.readouterr().out.splitlines()]
    for line in "".join(SHOWN.findall(text)).splitlines():
        words, numbers = words_and_numbers(line)
        # Another processor may round the last digit shown the other way.
        assert (words, pytest.approx(numbers, abs=0.011)) in printed, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text(encoding="utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
