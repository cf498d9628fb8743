"""Columns, coefficients and times, in the user's own labels and unit of time."""

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rqr_plugin.data.design.matrix import Design
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.report.plots.style import Labels

# The units whose singular and plural are known. Any other is written as it was given.
_ENGLISH_UNIT = r"(second|minute|hour|day|week|month|year)s?"


class _Term(NamedTuple):
    """A coefficient in words, and the columns that it is made from."""

    text: str
    columns: frozenset[Hashable]
    alone: bool = False  # it is one column, or one of its categories, and nothing else
    in_curve: bool = False  # it is a term of a spline or a polynomial


class _Factor(NamedTuple):
    """A piece of a coefficient's name that stands for a column, and what to write for it."""

    pattern: re.Pattern[str]
    text: str
    column: Hashable


@dataclass(frozen=True)
class Names:
    """What a report calls things. The results are plain text, which the page escapes."""

    subjects: Subjects
    labels: Mapping[Hashable, str]
    time_unit: str | None = None

    def column(self, name: Hashable) -> str:
        """A column's label, or else its name."""
        return self.labels.get(name, str(name))

    @property
    def events(self) -> str | None:
        """The user's name for the recurrent events."""
        return self.labels.get(self.subjects.schema.event_col)

    @property
    def terminal_event(self) -> str | None:
        """The user's name for the terminal event, if that has a column of its own."""
        schema = self.subjects.schema
        own = schema.terminal_col not in (None, schema.event_col)
        return self.labels.get(schema.terminal_col) if own else None

    def group(self, name: Hashable, value: Any) -> str:
        """Those with one value of a column. A bare number would not say which column is meant."""
        return value if isinstance(value, str) else f"{self.column(name)} = {plain(value)}"

    def pair(self, name: Hashable, value: Any, reference: Any) -> str:
        """Such as 'Treatment: drug against placebo'."""
        return f"{self.column(name)}: {plain(value)} against {plain(reference)}"

    def term(self, name: str) -> str:
        """What a coefficient compares, such as 'Treatment: drug against placebo'."""
        return self._terms[name].text

    def terms_of(self, column: Hashable) -> list[str]:
        """The coefficients that a column takes part in."""
        return [name for name, term in self._terms.items() if column in term.columns]

    def curves(self, terms: Iterable[str]) -> dict[str, str]:
        """Those of the terms that are part of a spline or a polynomial, and what each is in."""
        return {
            name: " × ".join(sorted(map(self.column, self._terms[name].columns)))
            for name in terms
            if self._terms[name].in_curve
        }

    def duration(self, value: float) -> str:
        """Such as '9 days', or '9' without a unit."""
        unit = self.time_unit or ""
        if known := re.fullmatch(_ENGLISH_UNIT, unit):
            unit = known[1] + "s" * bool(value != 1)
        return f"{value:,.10g} {unit}".rstrip()

    def time(self, value: float) -> str:
        """Such as '9 days', or 'time 9' without a unit."""
        return self.duration(value) if self.time_unit else f"time {value:,.10g}"

    def window(self, since: float | None, until: float) -> str:
        """Such as 'by 9 days', or 'from time 60 to 122'."""
        if since is None:
            return f"by {self.time(until)}"
        return f"from {'time ' * (not self.time_unit)}{since:,.10g} to {self.duration(until)}"

    @property
    def for_plots(self) -> Labels:
        """The same names, as the plots take them."""
        terms: dict[Hashable, str] = {name: term.text for name, term in self._products.items()}
        return Labels({**terms, **self.labels}, self.time_unit)

    @property
    def _designs(self) -> tuple[Design, ...]:
        return (self.subjects.design, *self.subjects.varying)

    @cached_property
    def _products(self) -> dict[str, _Term]:
        """Every coefficient, as a product of its factors in words."""
        products: dict[str, _Term] = {}
        for design in self._designs:
            factors = list(self._factors(design))
            products |= {name: _in_words(name, factors) for name in design.names[1:]}
        return products

    @cached_property
    def _terms(self) -> dict[str, _Term]:
        terms = self._products | {
            name: term for design in self._designs for name, term in self._comparisons(design)
        }
        # Beside its square or an interaction, a column's coefficient is not its whole effect.
        shared = {column for term in terms.values() if not term.alone for column in term.columns}
        for name, term in terms.items():
            if name in self.labels and name not in term.columns:
                terms[name] = term._replace(text=self.labels[name])
            elif term.alone and term.columns & shared:
                terms[name] = term._replace(text=f"{term.text}, where its other terms are 0")
        return terms

    def _comparisons(self, design: Design) -> Iterator[tuple[str, _Term]]:
        """The coefficients that compare one category with the reference, or add one unit."""
        references = design.references()
        for column, values in design.table.items():
            label, own = self.column(column), frozenset([column])
            if column in references:
                for category in design.categories[column]:
                    pattern = _category_pattern(column, category)
                    text = self.pair(column, category, references[column])
                    for name in design.names[1:]:
                        if re.fullmatch(pattern, name):
                            yield name, _Term(text, own, alone=True)
            elif column not in design.categories:
                binary = np.isin(values, (0, 1)).all()
                texts = {
                    f"{column}": self.pair(column, 1, 0) if binary else f"{label}, per unit",
                    f"center({column})": f"{label}, per unit",
                    f"scale({column})": f"{label}, per standard deviation",
                }
                for name in texts.keys() & set(design.names[1:]):
                    yield name, _Term(texts[name], own, alone=True)

    def _factors(self, design: Design) -> Iterator[_Factor]:
        """Every way in which a coefficient's name can refer to a column, the longest first."""
        for column in sorted(design.table, key=lambda name: -len(str(name))):
            label, name = self.column(column), re.escape(str(column))
            for category in sorted(design.categories.get(column, []), key=lambda c: -len(str(c))):
                pattern = re.compile(_category_pattern(column, category))
                yield _Factor(pattern, f"{label} = {plain(category)}", column)
            in_curve = rf"\b(?:bs|cr|cs|cc|poly)\(`?{name}`?[,)][^:]*?\[(\d+)\]"
            yield _Factor(re.compile(in_curve), label, column)
            yield _Factor(re.compile(rf"(?<![\w.])`?{name}`?(?![\w(])"), label, column)


def _in_words(name: str, factors: list[_Factor]) -> _Term:
    """A coefficient's name, with labels for its columns and plain signs for Python's."""
    text, notation, columns, in_curve, at = "", "", set(), False, 0
    while at < len(name):
        for factor in factors:
            if (found := factor.pattern.match(name, at)) and found.end() > at:
                number = f" (curve term {found[1]})" if found.groups() else ""
                text += _plain_notation(notation) + factor.text + number
                notation, in_curve, at = "", in_curve or bool(number), found.end()
                columns.add(factor.column)
                break
        else:
            notation, at = notation + name[at], at + 1
    return _Term(text + _plain_notation(notation), frozenset(columns), in_curve=in_curve)


def _plain_notation(text: str) -> str:
    return re.sub(r"\bnp\.|\bI(?=\()", "", text).replace(":", " × ").replace("**", "^")


def _category_pattern(column: Hashable, category: Any) -> str:
    """How a coefficient's name writes a category: arm[T.b], or C(arm, ...)[T.b]."""
    name = re.escape(str(column))
    return rf"(?<!\w)(?:{name}|C\(`?{name}`?(?:,[^:]*?)?\))\[(?:T\.)?{re.escape(str(category))}\]"


def plain(value: Any) -> str:
    """A column's value, with 1 for 1.0."""
    return f"{value:g}" if isinstance(value, float) else str(value)
