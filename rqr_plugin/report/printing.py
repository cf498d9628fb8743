"""Summaries as plain text, HTML or LaTeX, with users' text escaped."""

import html
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a line break, a bare bracket or star would be read as that command's argument.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


def _latex(text: Any) -> str:
    return "".join(_LATEX.get(character, character) for character in str(text))


def _number(value: float, column: Any, decimals: int) -> str:
    if column == "p" and value < 0.5 * 10.0**-decimals:
        return f"<{0.5 * 10.0**-decimals:.{decimals + 1}f}"
    # An effect per dollar or per day is tiny, and 0.00 would hide it.
    tiny = column in ("coef", "se(coef)") and 0 < abs(value) < 0.5 * 10.0**-decimals
    return f"{value:.{decimals}e}" if tiny or abs(value) >= 1e6 else f"{value:.{decimals}f}"


@dataclass(frozen=True)
class Summary:
    """A title, facts about the fit, a table of numbers, and notes on how to read it."""

    title: str
    facts: dict[str, Any]
    table: pd.DataFrame
    notes: Sequence[str] = ()
    decimals: int = 2
    more: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # further tables, by title

    def _text_table(self, table: pd.DataFrame) -> pd.DataFrame:
        columns = {
            name: [_number(value, name, int(self.decimals)) for value in column]
            for name, column in table.items()
        }
        return pd.DataFrame(columns, index=table.index)

    def to_ascii(self) -> str:
        """Plain text."""
        width = max(map(len, self.facts), default=0)
        facts = [f"{name:>{width}} = {value}" for name, value in self.facts.items()]
        with pd.option_context("display.max_colwidth", None):
            table = (
                self._text_table(self.table).to_string() if len(self.table) else "(no covariates)"
            )
            for title, other in self.more.items():
                table += f"\n---\n{title}\n{self._text_table(other).to_string(index_names=False)}"
        notes = ["---", *(fill(note, 96) for note in self.notes)] if self.notes else []
        return "\n".join([self.title, *facts, "---", table, *notes])

    def to_html(self) -> str:
        """An HTML fragment."""
        facts = "".join(
            f"<tr><th>{html.escape(name)}</th><td>{html.escape(str(value))}</td></tr>"
            for name, value in self.facts.items()
        )
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        tables = self._text_table(self.table).to_html(escape=True) + "".join(
            f"\n<p>{html.escape(title)}</p>{self._text_table(other).to_html(escape=True)}"
            for title, other in self.more.items()
        )
        return f"<table>{facts}</table>\n{tables}\n{notes}"

    def to_latex(self) -> str:
        """The tables alone, each as a ``tabular`` that needs no package."""
        more = [f"% {title}\n{self._tabular(other)}" for title, other in self.more.items()]
        return "\n\n".join([self._tabular(self.table), *more])

    def _tabular(self, table: pd.DataFrame) -> str:
        labels = table.index.to_frame(index=False).astype(str)
        rows = np.column_stack([labels, self._text_table(table)]).tolist()
        head = [name or "" for name in table.index.names] + list(table.columns)
        lines = [" & ".join(map(_latex, row)) + r" \\" for row in [head, *rows]]
        columns = "l" * labels.shape[1] + "r" * table.shape[1]
        return "\n".join(
            [
                rf"\begin{{tabular}}{{{columns}}}",
                r"\hline",
                lines[0],
                r"\hline",
                *lines[1:],
                r"\hline",
                r"\end{tabular}",
            ]
        )

    def show(self, style: str | None) -> None:
        """Print in a style; with none, as HTML in a notebook and as plain text elsewhere."""
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        if style is None and hasattr(shell, "kernel"):
            bundle = {"text/html": self.to_html(), "text/plain": self.to_ascii()}
            sys.modules["IPython.display"].display(bundle, raw=True)
        elif style in (None, "ascii", "html", "latex"):
            print(getattr(self, f"to_{style or 'ascii'}")())
        else:
            raise ValueError(f'style must be "ascii", "html" or "latex"; got {style!r}.')
