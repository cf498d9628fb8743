import html
import re

import pytest

from rqr_plugin.checks import counts
from rqr_plugin.report.page import checks, figures


class Page:
    """A report's HTML, and its parts as a reader sees them."""

    def __init__(self, source):
        self.source = source
        self.text = self.words(source)

    @staticmethod
    def words(source):
        bare = re.sub(r"<style>.*?</style>|<[^>]*>", " ", source, flags=re.DOTALL)
        return " ".join(html.unescape(bare).split())

    def _element(self, tag, name):
        return re.search(rf'<{tag} [^>]*?id="{name}">.*?</{tag}>', self.source, re.DOTALL)[0]

    def section(self, name):
        return self.words(self._element("section", name))

    @property
    def topics(self):
        """The findings, by title and in order."""
        pairs = re.findall(r"<dt>(.*?)</dt>(.*?)</dd>", self._element("section", "findings"), re.S)
        return {self.words(title): self.words(text) for title, text in pairs}

    def table(self, name):
        """The cells, by the row's name and then the column's."""
        (_, *columns), *rows = (
            [self.words(cell) for cell in re.findall(r"<t[hd] .*?</t[hd]>", row, re.DOTALL)]
            for row in re.findall(r"<tr>.*?</tr>", self._element("table", name), re.DOTALL)
        )
        return {row[0]: dict(zip(columns, row[1:], strict=True)) for row in rows}


@pytest.fixture(scope="module")
def read_page():
    """Read a written report. Meanwhile, the checks have the fewest replicates that can fail."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(counts, "REPLICATES", 19)
        yield lambda path: Page(path.read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def report_of(read_page, tmp_path_factory):
    """Write and read a fitter's report. Drawing takes most of the time, so it must be asked for."""

    def write(fitter, drawn=False, **arguments):
        with pytest.MonkeyPatch.context() as patch:
            for module in () if drawn else (checks, figures):
                patch.setattr(module, "draw", lambda name, size, paint: f"[figure {name}]")
            path = tmp_path_factory.mktemp("page") / "report.html"
            return read_page(fitter.report(path, **arguments))

    return write
