"""Every keyword that `read` takes. The command line builds its flags from this class."""

# The helpers below return dataclasses.field(), not shared defaults.
# ruff: noqa: RUF009

import math
import os
import pkgutil
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from emgzoo.errors import EmgzooError, unknown

# Each file in these folders is a format of that name. They are listed here without importing them.
FORMATS = {
    module.name.replace("_", "-"): f"emgzoo.readers.{folder}.{module.name}"
    for folder in ("containers", "devices", "datasets")
    for module in pkgutil.iter_modules([str(Path(__file__).with_name(folder))])
}
SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
WHOSE = ("subject", "session")
_MARKS = {
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "space": " ",
    "pipe": "|",
    "point": ".",
    "dot": ".",
}

Selection = tuple[str, ...]


def flag(name: str) -> str:
    """How messages name an option."""
    return f"--{name.replace('_', '-')} ({name}= in Python)"


def _number(value: Any) -> float:
    if isinstance(value, bool) or not math.isfinite(float(value)):
        raise ValueError
    return float(value)


def _positive(value: Any) -> float:
    if _number(value) <= 0:
        raise ValueError
    return float(value)


def _selection(value: Any) -> Selection:
    several = isinstance(value, Iterable) and not isinstance(value, str)
    items = tuple(str(item).strip() for item in (value if several else [value]))
    if not items or not all(items):
        raise ValueError
    return items


def _list(value: Any) -> Selection:
    return tuple(part.strip() for item in _selection(value) for part in item.split(","))


def _word(value: Any) -> str:
    (word,) = _selection(value)
    return word


def _database(value: Any) -> int | str:
    name = re.sub(r"^db-?", "", _word(value).lower())
    if name not in tuple("12345678abc"):
        raise ValueError
    return int(name) if name.isdigit() else name


def _grid(value: Any) -> tuple[int, int]:
    rows, columns = map(int, re.split(r"[x, ]+", " ".join(_selection(value)).lower()))
    if min(rows, columns) < 1:
        raise ValueError
    return rows, columns


def _count(value: Any) -> int:
    if _positive(value) % 1:
        raise ValueError
    return int(float(value))


def _rings(value: Any) -> tuple[int, ...]:
    words = _list(value) if value not in ((), []) else ("none",)
    return () if words == ("none",) else tuple(map(_count, words))


def _pattern(value: Any) -> str:
    return _word(value).replace("\\", "/").removeprefix("./")


def _encoding(value: Any) -> str:
    "a".encode(value)
    return value


def _separator(value: Any) -> str:
    mark = _MARKS.get(value.lower(), value)
    if len(mark) != 1 or mark in '"\r\n':
        raise ValueError
    return mark


def _decimal(value: Any) -> str:
    if _separator(value) not in ".,":
        raise ValueError
    return _separator(value)


def _option(text: str, parse: Callable[[Any], Any], expected: str, **argument: Any) -> Any:
    return field(
        default=None, metadata={"help": text, "parse": parse, "expected": expected, **argument}
    )


def _choice(text: str, choices: Iterable[str]) -> Any:
    return _option(text, lambda value: _word(value).lower(), "one word", choices=tuple(choices))


def _columns(what: str) -> Any:
    text = f"{what}: names, patterns such as 'ch*', or zero-based positions such as 1-8"
    return _option(text, _selection, "names, patterns or positions", nargs="+")


def _column(what: str) -> Any:
    text = f"{what}: a name or a zero-based position, or 'none'"
    return _option(text, _selection, "a name or a position")


def _hertz(text: str) -> Any:
    return _option(text, _positive, "a positive number of hertz", type=float)


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. None leaves a choice to the reader; strings are converted."""

    rate: float | None = _hertz("sampling rate of the EMG in hertz, where the file has none")
    kind: str | None = _choice("what the EMG is; inferred by default", ("raw", "envelope"))
    subject: str | None = _option(
        "who was recorded; picks that subject where the path holds several", _word, "one name"
    )
    session: str | None = _option(
        "which session this is; picks that session where the path holds several", _word, "one name"
    )
    format: str | None = _choice("the reader to use; inferred by default", FORMATS)
    database: int | str | None = _option(
        "the Ninapro database (1-8) or the CapgMyo one (a, b, c)",
        _database,
        "1 to 8 for Ninapro, or a, b or c for CapgMyo",
    )
    joints: Selection | None = _option(
        "Ninapro glove sensors, zero-based, or 'all'; by default the ten MCP and PIP joints",
        _selection,
        "zero-based glove sensors or 'all'",
        nargs="+",
    )
    emg: Selection | None = _columns("the EMG columns")
    angles: Selection | None = _columns("the joint angle columns")
    force: Selection | None = _columns("the force columns")
    gesture: Selection | None = _column("the column of gesture labels")
    force_level: Selection | None = _column("the column of force levels")
    repetition: Selection | None = _column("the column of repetition numbers")
    time: Selection | None = _column("the time column")
    time_unit: str | None = _choice("the unit of the time column", SECONDS_PER)
    gesture_names: Selection | None = _option(
        "the words used as gesture labels, in the order of their ids from 0",
        _list,
        "a list of words",
        nargs="+",
    )
    grid: tuple[int, int] | None = _option(
        "rows and columns of the electrode grid, such as 16x8", _grid, "rows and columns, as 16x8"
    )
    targets: str | None = _option(
        "a second file with angles, force or labels, on its own clock", os.fspath, "a file's path"
    )
    targets_time: Selection | None = _column("the time column of the targets file")
    targets_time_unit: str | None = _choice("the unit of that column", SECONDS_PER)
    targets_rate: float | None = _hertz("rows a second of targets that have no time column")
    offset: float | None = _option(
        "seconds to add to the time of the targets", _number, "a number of seconds", type=float
    )
    max_gap: float | None = _option(
        "the longest gap to bridge, in seconds; longer ones are left without targets",
        _positive,
        "a positive number of seconds",
        type=float,
    )
    encoding: str | None = _option(
        "the encoding of text files, such as cp1251", _encoding, "an encoding such as cp1251"
    )
    separator: str | None = _option(
        "what separates cells: comma, semicolon, tab, space or any one character",
        _separator,
        "comma, semicolon, tab, space or one character",
    )
    decimal: str | None = _option("the decimal mark: point or comma", _decimal, "point or comma")
    pattern: str | None = _option(
        "what the files' paths say, as in '{subject}/R_{repetition}_C_{gesture}.csv'; it also "
        "takes {session}, {level} and *, and passes over files that don't match",
        _pattern,
        "one pattern",
    )
    unlabelled: Selection | None = _option(
        "gesture ids or words that mean no label, and are left out of training and scoring",
        _list,
        "gesture ids or words",
        nargs="+",
    )
    settle: float | None = _option(
        "seconds after each change of gesture to leave unlabelled, where labels follow a cue",
        _positive,
        "a positive number of seconds",
        type=float,
    )
    rings: tuple[int, ...] | None = _option(
        "the sizes of the runs of channels that go round the limb, such as 8 or 8 8; or 'none'",
        _rings,
        "numbers of channels, or 'none'",
        nargs="+",
    )
    samples_per_row: int | None = _option(
        "how many samples of every channel each row holds", _count, "a whole number", type=int
    )
    targets_fill: str | None = _choice(
        "between rows of angles or force: a straight line, or hold each row as a cue",
        ("line", "hold"),
    )
    part: str | None = _option(
        "one block or worksheet of a file, by its name or its number from 1", _word, "one name"
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            given = getattr(self, option.name)
            if given is None:
                continue
            try:
                value = option.metadata["parse"](given)
            except (AttributeError, LookupError, TypeError, ValueError):
                raise EmgzooError(
                    f"{flag(option.name)} is {given!r}; give {option.metadata['expected']}"
                ) from None
            if value not in option.metadata.get("choices", [value]):
                raise unknown(option.name.replace("_", " "), given, option.metadata["choices"])
            object.__setattr__(self, option.name, value)

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def column_option(self) -> str | None:
        """The first given option that says where targets or time are, which datasets know."""
        targets = ("angles", "force", "gesture", "force_level", "repetition")
        names = (*targets, "time", "targets", "offset", "samples_per_row")
        return next((name for name in names if getattr(self, name) is not None), None)

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "ReadOptions":
        """Like the constructor, but a misspelt keyword gets the nearest one suggested."""
        known = [option.name for option in fields(cls)]
        for name in keywords:
            if name not in known:
                raise unknown("read option", name, known)
        return cls(**keywords)
