"""Named columns: what each general format is read into, before anyone knows what they mean."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np

from emgzoo.recording.signal_kind import Kind

_SPELLINGS = {
    "uV": "uv μv uvolt uvolts μvolt μvolts microv microvolt microvolts",
    "mV": "mv mvolt mvolts milliv millivolt millivolts",
    "V": "v volt volts",
    "s": "s sec secs second seconds",
    "ms": "ms msec millis millisecond milliseconds",
    "us": "us μs usec micros microsecond microseconds",
    "ns": "ns nanos nanoseconds",
    "min": "min minutes",
    "degrees": "deg degs degree degrees ° º",
    "radians": "rad radian radians",
    "N": "n newton newtons",
    "Nm": "nm n·m n.m n*m",
    "kg": "kg kgf",
    "lbf": "lb lbs lbf",
    "%MVC": "%mvc mvc% %(mvc)",
    "g": "g mg",
    "m/s²": "m/s² m/s2 m/s^2 m/(s^2) m/s/s mm/s² mm/s^2",
    "deg/s": "deg/s °/s dps",
    "rad/s": "rad/s",
    "uT": "ut μt",
    "Hz": "hz",
    "%": "%",
    "a.u.": "a.u. a.u au counts adc no_units",
}
_UNITS = {spelling: unit for unit, text in _SPELLINGS.items() for spelling in text.split()}
_PLAIN_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")  # from East Asian keyboards
_BRACKETED = re.compile(r"(.*?) ?(?:\[([^\[\]]*)\]|\(([^()]*)\)|,([^,:]*))( ?:[^\[(]*)?")


def known_unit(text: str) -> str | None:
    return _UNITS.get("".join(text.casefold().split()))


def unit_in(text: str | None) -> str | None:
    """Of a field that can hold nothing but a unit: our spelling, or else its own."""
    return known_unit(text or "") or text or None


def split_unit(heading: str) -> tuple[str, str | None]:
    """`FDS (mV)`, `FDS [mV]:`, `FDS,mV` and `FDS_mV` all have the unit mV."""
    heading = " ".join(heading.translate(_PLAIN_BRACKETS).split())[:300].rstrip(": ")
    if (parts := _BRACKETED.fullmatch(heading)) and (
        unit := known_unit(parts[2] or parts[3] or parts[4] or "")
    ):
        return (parts[1] + (parts[5] or "")).strip() or heading, unit
    ending = re.search(r"[_ /:](?!min$)([^_ /:]{2,})$", heading, re.I)  # `ch1_min` is no time
    return heading, known_unit(ending[1]) if ending else None


def words_of(name: str) -> list[str]:
    """`leftEMG_2` gives left, emg and 2."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name)
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


class Evidence(IntEnum):
    """What says which role a column has, from the weakest to the strongest."""

    VALUES = 1  # how they behave
    UNIT = 2
    GROUP = 3  # the name or type of its matrix, stream or device
    NAME = 4
    TYPE = 5  # one that the file states for this channel
    LAYOUT = 6  # its place in a known device's or dataset's file


@dataclass(eq=False)
class Column:
    name: str
    values: np.ndarray  # (rows,); NaN where a cell is empty or is not a number
    _: KW_ONLY
    words: np.ndarray | None = None  # (rows,) of str: the cells that are not numbers, else ""
    unit: str | None = None
    rate: float | None = None
    time: "Column | None" = None
    role: str | None = None  # set by readers that know better than the name
    evidence: Evidence = Evidence.LAYOUT  # for `role`
    stated_type: str | None = None  # such as EMG, MISC or STIM
    group: tuple[str, ...] = ()  # what describes its stream or device, the most telling first
    variable: str | None = None  # the matrix or stream that this column is part of
    heading: str | None = None  # as written, with its unit
    named: bool = True
    is_event: bool = False  # each row is a label that starts then
    has_instants: bool = False  # some of its events state no duration

    @property
    def aliases(self) -> list[str]:
        names = [self.name, self.heading, self.variable]
        names += [name.rpartition(".")[2] for name in [self.variable] if name]
        return [name for name in names if name]

    @property
    def filled(self) -> np.ndarray:
        numeric = ~np.isnan(self.values)
        return numeric if self.words is None else numeric | (self.words != "")

    @property
    def is_numeric(self) -> bool:
        """Whether numbers outnumber words; a stray word is a fault, not a kind of column."""
        return bool(2 * np.count_nonzero(~np.isnan(self.values)) > np.count_nonzero(self.filled))

    @property
    def cells(self) -> np.ndarray:
        """Its words if it is a column of words, and otherwise its numbers."""
        return self.values if self.words is None or self.is_numeric else self.words

    def __len__(self) -> int:
        return len(self.values)


@dataclass(eq=False)
class Sheet:
    source: str
    columns: list[Column]
    notes: list[str] = field(default_factory=list)
    _: KW_ONLY
    lines: np.ndarray | None = None  # the line of the file that each row came from
    start: float | None = None  # time of day at the first sample, in seconds
    subject: str | None = None
    session: str | None = None
    part: str | None = None  # its name, if it is one block or worksheet of a file
    kind: Kind | None = None
    rate_from: str = "the file"  # what states the columns' rate
    units: dict[str | None, str] = field(default_factory=dict)  # that the header states, by role
    rings: tuple[int, ...] | None = None  # of the columns whose role is EMG
    grid: tuple[int, int] | None = None  # likewise
    gesture_names: dict[int, str] | None = None
    rejected: np.ndarray | None = None  # (rows,) bool: marked as bad, so to have no targets
    evenly_sampled: bool = False  # the format has no time columns, so none is taken for one
    ragged: bool = False  # columns may end at different rows
    stamps_mark_arrival: bool = False  # a computer stamped evenly spaced samples on receipt

    def where(self, row: int) -> str:
        return f"row {row}" if self.lines is None else f"line {self.lines[row]}"

    def rows(self, rows: slice | np.ndarray) -> "Sheet":
        """With only these rows of its longest columns. A slice shares their memory."""
        longest, own = max(map(len, self.columns)), {c: replace(c) for c in self.columns}
        for column in own.values():
            column.time = column.time and own.get(column.time, column.time)
            if len(column) == longest:
                column.values = column.values[rows]
                column.words = None if column.words is None else column.words[rows]
        lines = None if self.lines is None else self.lines[rows]
        return replace(self, columns=[*own.values()], notes=[*self.notes], lines=lines)


def channel(name: str, samples: Any, unit: str | None, rate: float, **described: Any) -> Column:
    """One signal of a binary format, which states its unit and rate."""
    values = np.asarray(samples, np.float64)
    return Column(name, values, unit=unit_in(unit), rate=float(rate), **described)


def matrix_columns(
    variable: str, matrix: np.ndarray, names: Sequence[str] | None = None, **described: Any
) -> list[Column]:
    """Those of a matrix of (rows, columns)."""
    described |= {"variable": variable, "named": bool(names)}
    names = names or [f"{variable}:{position}" for position in range(matrix.shape[1])]
    return [Column(name, x, **described) for name, x in zip(names, matrix.T, strict=True)]
