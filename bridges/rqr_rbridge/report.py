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
