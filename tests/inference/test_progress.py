import sys
from types import SimpleNamespace

import pytest

from rqr_plugin import RecurrentQuantileFitter
from rqr_plugin.inference import workers


@pytest.mark.parametrize(
    ("place", "slow", "asked", "shown"),
    [
        ("terminal", True, None, True),
        ("notebook", True, None, True),
        ("terminal", False, None, False),
        ("log", True, None, False),
        ("terminal", True, False, False),
        ("log", False, True, True),
    ],
)
def test_a_bar_shows_if_the_fit_is_slow_and_watched(
    clean, capsys, monkeypatch, place, slow, asked, shown
):
    monkeypatch.setattr(workers, "PATIENCE", 0 if slow else 1000)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: place == "terminal")
    if place == "notebook":
        shell = SimpleNamespace(kernel=object())
        monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    RecurrentQuantileFitter(n_bootstrap=2).fit(clean, show_progress=asked)
    assert ("Bootstrap" in capsys.readouterr().err) == shown
