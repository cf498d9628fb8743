"""Flags for a function's arguments, from its signature and its docstring."""

import argparse
import inspect
import re
from collections.abc import Callable, Collection
from typing import Any, get_args

# A NumPy-style entry: its names, its type if it has one, and its indented description.
_ENTRY = re.compile(r"^(\w+(?:, \w+)*)(?: : (.*))?\n((?: {4}.*\n)+)", re.MULTILINE)


def _quantiles(text: str) -> list[float]:
    try:
        return [float(tau) for tau in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            "give numbers with commas between, such as 0.1,0.5,0.9"
        ) from None


def split_names(text: str) -> list[str]:
    """The names in a list with commas."""
    return [name.strip() for name in text.split(",")]


def _coding(text: str) -> str | list[str]:
    return text if text in ("binary", "count") else text.split(",")


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


# How to read, and show, the arguments whose annotations do not say.
READERS: dict[str, tuple[Callable[[str], Any], str]] = {
    "taus": (_quantiles, "TAU,..."),
    "random_state": (int, "SEED"),
    "event_coding": (_coding, "CODING"),
    "terminal_coding": (_coding, "CODING"),
    "origin": (_number_or_word, "NAME|NUMBER|DATE"),
    "strata": (split_names, "NAME,..."),
    "time_varying": (split_names, "NAME,..."),
}

# What only Python can give, and what the command line reads or fills in itself.
NO_FLAG = {"self", "df", "subjects", "path", "columns", "initial_point", "fit_options"}


def parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The arguments of a function or class that a flag can give."""
    found = inspect.signature(function).parameters
    return {name: parameter for name, parameter in found.items() if name not in NO_FLAG}


def chosen(function: Callable[..., Any], args: argparse.Namespace) -> dict[str, Any]:
    """The flags' values for this function.

    A keyword-only argument is left out at its default, so that a plugin's verifier sees one
    only if the user has asked for it.
    """
    return {
        name: getattr(args, name)
        for name, parameter in parameters(function).items()
        if hasattr(args, name)
        and (parameter.kind != parameter.KEYWORD_ONLY or getattr(args, name) != parameter.default)
    }


def add_flags(
    group: argparse._ArgumentGroup,
    function: Callable[..., Any],
    *,
    only: Collection[str] | None = None,
    without: Collection[str] = (),
    **defaults: Any,
) -> None:
    """Add a flag for each argument. ``defaults`` are where the command differs from the library."""
    described = _described(function)
    for name, parameter in parameters(function).items():
        if name in without or (only is not None and name not in only):
            continue
        default = defaults.get(name, parameter.default)
        kind, text = described.get(name, ("", ""))
        if default is not None:
            text += f" (default: {default})"
        group.add_argument(
            flag(name),
            default=default,
            help=text.replace("``", "").replace("%", "%%"),
            **_reading(name, {parameter.annotation, *get_args(parameter.annotation)}, kind),
        )


def flag(name: str) -> str:
    """The flag of an argument."""
    return "--" + name.replace("_", "-")


def _described(function: Callable[..., Any]) -> dict[str, tuple[str, str]]:
    """Each argument's documented type and description."""
    section = (inspect.getdoc(function) or "").partition("Parameters\n----------\n")[2]
    described = {}
    for names, kind, text in _ENTRY.findall(section.partition("\n---")[0] + "\n"):
        first, *others = split_names(names)
        described[first] = (kind, " ".join(text.split()))
        described |= {name: (kind, f"See {flag(first)}.") for name in others}
    return described


def _reading(name: str, types: set[Any], documented: str) -> dict[str, Any]:
    """How argparse is to read an argument of these types. The library checks the value."""
    reader: Callable[[str], Any]
    if name in READERS:
        reader, shown = READERS[name]
    elif bool in types:
        return {"action": argparse.BooleanOptionalAction}
    elif float in types:
        reader, shown = _number_or_word if str in types else float, "NUMBER"
    elif int in types:
        reader, shown = int, "N"
    elif documented.startswith("{"):
        reader, shown = str, "|".join(re.findall(r'"(.*?)"', documented.partition("}")[0]))
    else:
        reader, shown = str, "NAME" if name.endswith("_col") else name.upper()
    return {"type": reader, "metavar": shown}
