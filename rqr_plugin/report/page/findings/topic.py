"""The shape of a finding on the page."""

from collections.abc import Sequence
from typing import NamedTuple

from rqr_plugin.report.page.tables import Table


class Point(NamedTuple):
    """What is said of one covariate or one pair of arms. Each detail has a line of its own."""

    subject: str
    text: str
    details: Sequence[str] = ()


class Topic(NamedTuple):
    """One row of the findings. The page sets its parts in this order."""

    title: str
    text: str
    points: Sequence[Point] = ()
    table: Table | None = None
    closing: str = ""


def sentences(*said: str) -> str:
    """Those that are not empty, as one paragraph."""
    return " ".join(filter(None, said))
