"""The error and the warning that users are meant to read, and helpers that word them."""

import difflib
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType


def printable(text: object) -> str:
    """One line, without the terminal control codes that names from files may hold."""
    return "".join(mark if mark.isprintable() else " " for mark in str(text))


def first_few(items: Sequence[object], count: int = 4) -> str:
    return ", ".join(map(str, items[:count])) + ", …" * (len(items) > count)


class EmgzooError(ValueError):
    """Bad input. The message is one line: where, the cause, then the remedy."""

    def __str__(self) -> str:
        return printable(super().__str__())


class EmgzooWarning(UserWarning):
    """Input that can be used, but may not be what the user meant."""

    def __str__(self) -> str:
        return printable(super().__str__())


_listeners: list[Callable[[str], None]] = []


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Also pass on each warning for the user, from whichever thread."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def warn_user(message: str) -> None:
    """Warn, pointing at the nearest line of code outside this package."""
    for listener in tuple(_listeners):
        listener(printable(message))
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        ("emgzoo.", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, EmgzooWarning, stacklevel=level)


def unknown(what: str, name: object, known: Iterable[str], listed: bool = True) -> EmgzooError:
    """The error for a name that is not in `known`, suggesting the nearest one."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    if nearest and not listed:
        return EmgzooError(f"unknown {what} '{name}'; did you mean '{nearest[0]}'?")
    hint = f"did you mean '{nearest[0]}'? Choose" if nearest else "choose"
    return EmgzooError(f"unknown {what} '{name}'; {hint} from: {', '.join(choices)}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise EmgzooError(
            f"this needs the package {module}, which is not installed; "
            f'run pip install "emgzoo[{extra}]"'
        ) from error
