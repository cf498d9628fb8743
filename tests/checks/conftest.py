import pytest

from rqr_plugin.checks import counts


@pytest.fixture
def no_refits(monkeypatch):
    """Leave out `counts` and `crossing`, which take nearly all the time."""
    monkeypatch.setattr(counts, "REPLICATES", 0)


@pytest.fixture
def few_refits(monkeypatch):
    """The fewest with which `counts` and `crossing` can be flagged."""
    monkeypatch.setattr(counts, "REPLICATES", 19)
