"""The one error and the one warning about input, and how messages spell options and numbers."""

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import floor, isfinite, log10
from typing import Any

#: Flags that are functions in Python. Every other flag is the argument of the same name.
_FUNCTIONS = {
    "base": "gk.remove_diurnal",
    "clean": "gk.clean",
    "clip": "gk.clip_grid",
    "despike": "gk.despike",
    "igrf": "gk.remove_igrf",
    "level": "gk.level",
    "microlevel": "gk.microlevel",
    "sensor-lag": "gk.remove_lag",
}
_in_shell = False
_for_shell: ContextVar[bool] = ContextVar("for_shell")
_recorded: list[str] = []
_held: ContextVar[list[str] | None] = ContextVar("held_warnings", default=None)


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> try:
    ...     gk.Survey([0, 1], [0, 1], [48_000])
    ... except gk.InputError as error:
    ...     print(error)
    easting has 2 entries but value has 1.
    """


class GeomagkrigWarning(UserWarning):
    """A result was produced, but there is something about it that the user should know.

    Examples
    --------
    A script that must stop at any doubt can turn these warnings into errors:

    >>> import warnings
    >>> import geomagkrig as gk
    >>> with warnings.catch_warnings(action="error", category=gk.GeomagkrigWarning):
    ...     kriging = gk.Kriging().fit(gk.example_survey())
    """


def warn(message: str) -> None:
    if (held := _held.get()) is None:
        warnings.warn(message, GeomagkrigWarning, stacklevel=3)
    else:
        held.append(message)


@contextmanager
def held_warnings(*, for_shell: bool) -> Iterator[list[str]]:
    """Within this, the thread's warnings are only listed, for another process to `warn` of."""
    held: list[str] = []
    tokens = _held.set(held), _for_shell.set(for_shell)
    try:
        yield held
    finally:
        _held.reset(tokens[0])
        _for_shell.reset(tokens[1])


def is_in_shell() -> bool:
    return _for_shell.get(_in_shell)


def option(words: str) -> str:
    """An option as the caller would write it: "--split blocks" is split='blocks' in Python.

    Call it where the message is made, and never for a constant, since the caller may change.
    """
    if is_in_shell():
        return words
    flag, _, choice = words.removeprefix("--").partition(" ")
    return _FUNCTIONS.get(flag) or f"{flag.replace('-', '_')}={repr(choice) if choice else ''}"


@contextmanager
def in_shell() -> Iterator[None]:
    """Within this, messages name flags."""
    global _in_shell
    before, _in_shell = _in_shell, True
    try:
        yield
    finally:
        _in_shell = before


@contextmanager
def recording_warnings() -> Iterator[None]:
    """Within this, each warning that is shown is also kept for `recorded_warnings`."""
    show = warnings.showwarning

    def keep(message: Warning | str, *origin: Any, **details: Any) -> None:
        _recorded.append(str(message))
        show(message, *origin, **details)

    warnings.showwarning = keep
    try:
        yield
    finally:
        warnings.showwarning = show
        _recorded.clear()


def recorded_warnings() -> list[str]:
    """The distinct warnings that the running command has shown so far, in order."""
    return list(dict.fromkeys(_recorded))


def rounded(number: float, figures: int = 3) -> str:
    """To so many significant figures, or whole units if that is more, and with no exponent."""
    if not isfinite(number) or abs(number) < 1e-9:
        return f"{number:z.2g}"
    text = f"{number:.{max(figures - 1 - floor(log10(abs(number))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def require_choice(what: str, given: str, choices: Collection[str]) -> None:
    if given not in choices:
        raise InputError(f"Unknown {what} {given!r}. Choose from: {', '.join(choices)}.")


def require_positive(what: str, given: float, *, or_zero: bool = False) -> None:
    if not (0 < given < float("inf") or (or_zero and given == 0)):
        least = "zero or more" if or_zero else "greater than zero"
        raise InputError(f"The {what} must be a finite number, {least}; got {given:g}.")
