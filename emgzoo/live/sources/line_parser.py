"""Samples from lines of numbers, as they arrive."""

import re
from collections import Counter
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from emgzoo.dsp.pipeline import Pipeline
from emgzoo.errors import EmgzooError, warn_user
from emgzoo.live.channels import described_channels
from emgzoo.live.sources.base import Description
from emgzoo.readers.columns.sheet import Column, split_unit
from emgzoo.readers.containers.text.printed import Printed, as_printed
from emgzoo.readers.options import ReadOptions

_LONGEST_LINE = 2**20
_MOST_WARNINGS = 10
_LINES_TO_AGREE = 3  # a device may print a number or two about itself before its samples
_MOST_WAITING = 100
_LINE_END = re.compile(rb"\r\n?|\n")


def _cells(line: str) -> list[str]:
    """With semicolons or tabs between cells, a comma is a decimal mark."""
    mark = next((mark for mark in ";\t," if mark in line), None)
    cells = [cell.strip(' "') for cell in line.split(mark)]
    return cells if mark == "," else [re.sub(r"(?<=\d),(?=\d)", ".", cell) for cell in cells]


def _number(cell: str) -> float | None:
    try:
        return float(cell or "nan")
    except ValueError:
        return None


class _Line(NamedTuple):
    number: int
    cells: list[str]
    printed: Printed

    @property
    def shape(self) -> tuple[int, tuple[str, ...]]:
        return len(self.cells), self.printed.labels


class LineParser:
    """A line that cannot be read becomes a sample of NaN, so that the clock is kept."""

    def __init__(
        self, name: str, rate: float, options: ReadOptions, worn: Pipeline | None = None
    ) -> None:
        self.name, self.rate, self._options, self._worn = name, rate, options, worn
        self.described: Description | None = None  # known once the first samples agree
        self.bad_lines = 0
        self._header: list[str] = []
        self._last_words = ""
        self._pending, self._line_number = b"", 0
        self._waiting: list[_Line] = []  # from the first that may be a sample, until then
        self._shape: tuple[int, tuple[str, ...]] = 0, ()
        self._chosen: list[int] = []
        self._after_return = self._may_be_cut = False

    def resume_anywhere(self) -> None:
        """The next line may have lost its beginning, as when a port is opened."""
        self._pending, self._may_be_cut = b"", True

    def feed(self, arrived: bytes) -> np.ndarray:
        """The samples of the lines that are now whole."""
        content = arrived.removeprefix(b"\n") if self._after_return else arrived
        self._after_return = arrived.endswith(b"\r") if arrived else self._after_return
        *lines, self._pending = _LINE_END.split(self._pending + content)
        if len(self._pending) > _LONGEST_LINE:
            raise EmgzooError(f"{self.name} has no line ends; send one sample on each line")
        rows = []
        for line in filter(None, map(self._split, lines)):
            rows += [self._sample(line)] if self.described else self._await(line)
        return np.array(rows, float).reshape(len(rows), len(self._chosen))

    def finish(self) -> np.ndarray:
        samples = self.feed(b"\r\n")
        if self.described is not None:
            return samples
        if not (shapes := Counter(line.shape for line in self._waiting if line.cells)):
            shown = f" (its last line is {self._last_words[:60]!r})" if self._header else ""
            raise EmgzooError(f"{self.name} had no samples{shown}; send a line of numbers for each")
        return np.array(self._begin(max(shapes, key=lambda shape: (shapes[shape], shape))), float)

    def _split(self, content: bytes) -> _Line | None:
        self._line_number += 1
        printed = as_printed(content.decode("utf-8-sig", "replace").strip(" \0"))
        may_be_cut, self._may_be_cut = self._may_be_cut, False
        if not printed.text.strip() or printed.text.startswith(("#", "%")):
            return None
        cells = _cells(printed.text)
        if not cells[-1] and len(cells) != self._shape[0]:  # a separator at the end of the line
            cells.pop()
        if cells == self._header or (may_be_cut and not cells[0][:1].isalpha()):
            return None
        return _Line(self._line_number, cells, printed)

    def _names(self, line: _Line) -> list[str]:
        names = list(line.printed.labels) or line.printed.headings(self._header)
        return names if len(names) == len(line.cells) else []

    def _may_be_sample(self, line: _Line) -> bool:
        """With columns to choose by, it may have a label or a time of day beside its numbers."""
        words = [cell for cell in line.cells if _number(cell) is None]
        are_times = self._options.emg is not None and all(word[:1].isdigit() for word in words)
        return not words or (
            len(words) < len(line.cells) and (are_times or bool(self._names(line)))
        )

    def _await(self, line: _Line) -> list[list[float]]:
        """Words are taken for the header, unless a sample has followed one already."""
        if not self._may_be_sample(line):
            # A title such as "Channels:" above a lone number is no header.
            if len(self._header) < 2 or not any(map(self._names, self._waiting)):
                self._header, self._last_words = line.cells, line.printed.text
            self._waiting += [line._replace(cells=[])] if self._waiting else []
            return []
        self._waiting = [*self._waiting[-_MOST_WAITING:], line]
        is_expected = (
            self._worn is not None and len(line.cells) == self._worn.equipment.channels > 1
        )
        alike = sum(other.shape == line.shape for other in self._waiting)
        return self._begin(line.shape) if is_expected or alike >= _LINES_TO_AGREE else []

    def _begin(self, shape: tuple[int, tuple[str, ...]]) -> list[list[float]]:
        """The waiting samples, from the first of this shape on."""
        first = next(line for line in self._waiting if line.shape == shape)
        if (stray := self._waiting[0]) is not first:
            warn_user(
                f"{self.name}, line {stray.number}: passed over {stray.printed.text[:40]!r}, "
                "which is unlike the samples after it"
            )
        columns = []
        for cell, heading in zip_longest(first.cells, self._names(first), fillvalue=""):
            name, unit = split_unit(heading)
            role = "other" if _number(cell) is None else None
            columns.append(Column(name, np.zeros(0), unit=unit, role=role, named=bool(name)))
        self._shape = shape
        self._chosen, self.described = described_channels(
            columns, self.rate, self.name, self._options, self._worn
        )
        return [self._sample(line) for line in self._waiting if line.number >= first.number]

    def _sample(self, line: _Line) -> list[float]:
        values = [_number(line.cells[i]) for i in self._chosen] if line.shape == self._shape else []
        row = [np.nan if value is None else value for value in values]
        if row and 2 * np.isfinite(row).sum() >= len(row) and None not in values:
            return row
        self.bad_lines += 1
        if self.bad_lines <= _MOST_WARNINGS:
            labelled = f" labelled {', '.join(self._shape[1])}" if any(self._shape[1]) else ""
            last = "; no more are reported" if self.bad_lines == _MOST_WARNINGS else ""
            warn_user(
                f"{self.name}, line {line.number}: not {self._shape[0]} finite numbers{labelled}, "
                f"so it counts as a lost sample{last}"
            )
        return [np.nan] * len(self._chosen)
