"""Samples from lines of numbers, as they arrive."""

import re

import numpy as np

from emgzoo.errors import EmgzooError, warn_user
from emgzoo.live.channels import chosen_channels
from emgzoo.live.sources.base import Description
from emgzoo.readers.columns.sheet import split_unit
from emgzoo.readers.options import ReadOptions

_LONGEST_LINE = 2**20
_MOST_WARNINGS = 10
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


class LineParser:
    """A line that cannot be read becomes a sample of NaN, so that the clock is kept."""

    def __init__(self, name: str, rate: float, options: ReadOptions) -> None:
        self._name, self._rate, self._options = name, rate, options
        self.described: Description | None = None  # known from the first sample on
        self.bad_lines = 0
        self._header: list[str] = []
        self._pending, self._line, self._width = b"", 0, 0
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
            raise EmgzooError(f"{self._name} has no line ends; send one sample on each line")
        rows = [row for line in lines if (row := self._sample(line)) is not None]
        return np.array(rows, float).reshape(len(rows), len(self._chosen))

    def finish(self) -> np.ndarray:
        samples = self.feed(b"\r\n")
        if self.described is None:
            raise EmgzooError(f"{self._name} had no samples; send a line of numbers for each")
        return samples

    def _sample(self, line: bytes) -> list[float] | None:
        self._line += 1
        text = line.decode("utf-8-sig", "replace").strip(" \0")
        may_be_cut, self._may_be_cut = self._may_be_cut, False
        if not text.strip() or text.startswith(("#", "%")):
            return None
        cells = _cells(text)
        if not cells[-1] and len(cells) != self._width:  # a separator at the end of the line
            cells.pop()
        if cells == self._header or (may_be_cut and not cells[0][:1].isalpha()):
            return None
        if self.described is None and not self._begin(cells):
            return None
        values = [_number(cells[i]) for i in self._chosen] if len(cells) == self._width else []
        row = [np.nan if value is None else value for value in values]
        if row and 2 * np.isfinite(row).sum() >= len(row) and None not in values:
            return row
        self.bad_lines += 1
        if self.bad_lines <= _MOST_WARNINGS:
            warn_user(
                f"{self._name}, line {self._line}: not {self._width} finite numbers, so it counts "
                f"as a lost sample{'; no more are reported' * (self.bad_lines == _MOST_WARNINGS)}"
            )
        return [np.nan] * len(self._chosen)

    def _begin(self, cells: list[str]) -> bool:
        """Whether this is the first sample. Any other line is taken for the header."""
        words = [cell for cell in cells if _number(cell) is None]
        is_headed = len(self._header) == len(cells)
        # With columns to choose, a sample may have a label or a time of day beside its numbers.
        has_extras = self._options.emg and (is_headed or all(w[:1].isdigit() for w in words))
        if words and not (has_extras and len(words) < len(cells)):
            self._header = cells
            return False
        names, units = zip(*map(split_unit, self._header), strict=True) if is_headed else ((), ())
        chosen = chosen_channels(names, len(cells), self._options, self._name)
        self._width, self._chosen = len(cells), chosen or list(range(len(cells)))
        own_units = {units[i] for i in self._chosen} if units else set()
        self.described = Description(
            self._name,
            len(self._chosen),
            self._rate,
            channel_names=tuple(names[i] for i in self._chosen) if names else None,
            unit=own_units.pop() if len(own_units) == 1 else None,
        )
        return True
