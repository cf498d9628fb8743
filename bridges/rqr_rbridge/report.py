"""The outcome of a comparison with R."""

from dataclasses import dataclass, field
from textwrap import fill

import pandas as pd


@dataclass(frozen=True)
class Report:
    """A comparison with R.

    Attributes
    ----------
    table : pandas.DataFrame
        One row a comparison, with a column ``passed``.
    tolerances : dict
        The largest gap allowed, by the name of the table's column.
    versions : dict
        Of R, its packages and rpy2.
    """

    table: pd.DataFrame = field(repr=False)
    tolerances: dict[str, float]
    versions: dict[str, str]
    _title: str = field(repr=False)
    _scope: str = field(repr=False)
    _brief: pd.DataFrame = field(repr=False)

    @classmethod
    def of_gaps(
        cls,
        table: pd.DataFrame,
        by: list[str],
        tolerance: float,
        versions: dict[str, str],
        title: str,
        scope: str,
    ) -> "Report":
        """Judge the column ``ours`` against ``R``. The summary is of the groups in ``by``."""
        gap = (table["ours"] - table["R"]).abs() / table["R"].abs().clip(lower=1)
        table = table.assign(gap=gap, passed=gap <= tolerance)
        brief = table.groupby(by, sort=False).agg({"gap": "max", "passed": "all"})
        return cls(table, {"gap": tolerance}, versions, title, scope, brief)

    @property
    def passed(self) -> bool:
        """Whether every comparison is within its tolerance."""
        return bool(len(self.table) and self.table["passed"].all())

    def __repr__(self) -> str:
        outcome = "PASSED" if self.passed else "FAILED"
        return f"{self._title}: {outcome}, {self.table['passed'].sum()} of {len(self.table)} agree"

    def print_summary(self) -> None:
        """Print the verdict, what was compared, and the largest gaps."""
        print(self)
        print(", ".join(f"{name} {number}" for name, number in self.versions.items()))
        print(fill(self._scope, 96))
        print(
            "Tolerances: "
            + ", ".join(f"{name} {limit:g}" for name, limit in self.tolerances.items())
        )
        print(self._brief.to_string(float_format="{:.2g}".format))


@dataclass(frozen=True)
class Skipped:
    """A comparison that these data do not allow. It does not count as a disagreement."""

    title: str
    reason: str
    passed: bool = True

    def print_summary(self) -> None:
        """Print what was not checked, and why."""
        print(f"{self.title}: SKIPPED\n{fill(self.reason, 96)}")
