"""The types of arguments, and which of them the user gave."""

import math
from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable, Iterable
from typing import Any


def number(kind: Callable[[str], float], *, or_zero: bool = False) -> Callable[[str], float]:
    """An argument type for a finite float or int above zero."""

    def parse(text: str) -> float:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if 0 < value < math.inf or (or_zero and value == 0):
            return value
        what = "a whole number" if kind is int else "a number"
        least = "zero or more" if or_zero else "greater than zero"
        raise ArgumentTypeError(f"give {what}, {least}; got {text!r}")

    return parse


def names(text: str) -> list[str]:
    """An argument type for a list with commas between its names."""
    if found := list(dict.fromkeys(filter(None, map(str.strip, text.split(","))))):
        return found
    raise ArgumentTypeError("give one name, or several with commas between them")


def file_named(*endings: str) -> Callable[[str], str]:
    """An argument type for an output, whose name must not promise another format."""

    def parse(text: str) -> str:
        if text.lower().endswith(endings):
            return text
        raise ArgumentTypeError(f"give a name that ends in {' or '.join(endings)}; got {text!r}")

    return parse


def given(arguments: Namespace, options: Iterable[str]) -> dict[str, Any]:
    """Those of `options` that the user set, so that the library's defaults hold for the rest."""
    values = {name: getattr(arguments, name, None) for name in options}
    return {name: value for name, value in values.items() if value is not None}


def held_numbers(text: str) -> dict[str, float]:
    """An argument type for NAME=VALUE,NAME=VALUE."""
    try:
        pairs = [
            (name.strip(), float(value)) for name, value in (p.split("=") for p in text.split(","))
        ]
    except ValueError:
        raise ArgumentTypeError(
            f"give names and numbers, as in nugget=0,range=400; got {text!r}"
        ) from None
    if len(dict(pairs)) < len(pairs):
        raise ArgumentTypeError(f"give each name once; got {text!r}")
    return dict(pairs)
