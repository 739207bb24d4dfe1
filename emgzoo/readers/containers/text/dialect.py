"""The separator of a text table, and the lines on which its data starts and ends."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from statistics import median

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import check_columns
from emgzoo.readers.containers.text.cells import decimal_mark, is_missing, is_value, number
from emgzoo.readers.options import ReadOptions, flag

Row = list[str]

# A spreadsheet's error values begin with # too.
COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?]|##)|%|//)+\s*")
_CONTENT = re.compile(r"\w")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) ?"[^"]*$')
_MOST_LINES_IN_RECORD = 1100  # a header may break its line in every cell
_SAMPLE_LINES = 40
_SAMPLE_CELLS = 4000
_MOST_HEADING_LINES = 20_000


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str
    preamble: list[str]  # the lines above the data that are not blank
    first_line: int  # zero-based
    width: int
    worded: frozenset[int]  # the columns that do not hold plain numbers
    lines_after: int = 0  # below the data, counting the empty one after a last line end
    footer: str | None = None
    ends_within_line: bool = False

    @cached_property
    def rows_above(self) -> list[Row]:
        """The preamble in cells, without its comment marks."""
        rows = [cells_of(line, self.separator) for line in self.preamble]
        for row in rows:
            if row and row[0] != "#" * (self.separator != " ") and COMMENT.match(row[0]):
                row[0] = COMMENT.sub("", row[0], count=1)
                if self.separator == " " and not row[0]:
                    del row[0]
        return rows


def count_bytes(content: bytes, mark: bytes) -> int:
    """`content.count(mark)` for a single byte, several times faster."""
    return int(np.count_nonzero(np.frombuffer(content, np.uint8) == mark[0]))


def csv_rows(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def cells_of(line: str, separator: str) -> Row:
    """One line on its own, so that a stray quote in a title swallows nothing."""
    try:
        return [cell.strip() for cell in next(csv_rows([line], separator), [])]
    except csv.Error:  # a cell past the engine's size limit: this is not the separator
        return [""]


def _last_lines(text: str) -> Iterator[tuple[int, str]]:
    """Lines with content from the end backwards, each with the place where it ends."""
    end = len(text)
    while end > 0:
        start = text.rfind("\n", 0, end) + 1
        line = text[start:end]
        if _CONTENT.search(line) and not COMMENT.match(line.lstrip('"')):
            yield end, line
        end = start - 1


def _share_of_values(lines: list[str], separator: str) -> float:
    """How much of the lines is numbers or times when split there; 0 if they do not split."""
    rows = [cells_of(line, separator)[:50] for line in lines if separator in line]
    shares = [sum(map(is_value, row)) / sum(map(bool, row)) for row in rows if any(row[1:])]
    shares += [1.0 for row in rows if len(row) > 1 and not any(row[1:]) and is_value(row[0])]
    shares = [share for share in shares if share]
    with_digits = sum(re.search(r"\d", line) is not None for line in lines)
    return median(shares) if shares and 3 * len(shares) > with_digits else 0.0


def _is_one_column_of_decimal_commas(lines: list[str], options: ReadOptions) -> bool:
    pairs = [line for line in lines if re.fullmatch(r"\s*-?\d+,\d+([eE][+-]?\d+)?\s*", line)]
    if 2 * len(pairs) <= len(lines) or options.decimal == ".":
        return False
    return options.decimal == "," or any(re.search(r"^\s*-0,|,0\d|[eE]", line) for line in pairs)


def _separator(lines: list[str], options: ReadOptions) -> str:
    given = options.separator
    # With two files, the option may be meant for the other one.
    if given and (options.targets is None or any(given in line for line in lines)):
        return given
    for separator in "\t;|":
        if _share_of_values(lines, separator):
            return separator
    if _is_one_column_of_decimal_commas(lines, options):
        return ";"
    comma, space = (_share_of_values(lines, separator) for separator in ", ")
    return " " if space > comma and not all(map(is_value, lines[:3])) else ","


class _Body:
    """What a row of data looks like, learnt from the end of the file, where no titles are."""

    def __init__(self, rows: list[Row]) -> None:
        rows = [row for row in rows if any(map(is_value, row))]
        self.width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
        rows = [row for row in rows if len(row) == self.width]
        self.filled = median(sum(map(bool, row)) for row in rows) if rows else 0
        self.is_indented = bool(rows) and not any(row[0] for row in rows)
        self.numeric = [
            2 * sum(map(is_value, column)) > sum(not is_missing(cell) for cell in column)
            for column in zip(*rows, strict=True)
        ]

    def is_heading(self, row: Row) -> bool:
        """Whether the row is a `key:` and its value, or has words where the data has numbers."""
        if row and (row[0].endswith(":") or (self.is_indented and row[0][:1].isalpha())):
            return True
        pairs = zip(row, self.numeric, strict=False)
        values = [is_value(cell) for cell, numeric in pairs if numeric and not is_missing(cell)]
        if not values:
            return not all(is_missing(cell) or is_value(cell) for cell in row)
        return not values[0] or 2 * sum(values) < len(values)

    def is_data(self, line: str, row: Row) -> bool:
        full = 2 * sum(map(bool, row)) > self.filled
        return full and not COMMENT.match(line.lstrip('"')) and not self.is_heading(row)


def _records(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Numbered lines, joined where a quoted cell has a line break in it."""
    first = 0
    while first < len(lines):
        last = first
        if lines[first].count('"') % 2 and _OPEN_QUOTE.search(lines[first]):
            following = range(first + 1, min(first + _MOST_LINES_IN_RECORD, len(lines)))
            last = next((i for i in following if lines[i].count('"') % 2), first)
        yield first, " ".join(lines[first : last + 1])
        first = last + 1


def _find_start(lines: list[str], separator: str, body: _Body) -> tuple[list[str], int | None]:
    """Data starts at the first two data rows together: a lone one is a header's values."""
    above: list[str] = []
    candidate = None
    for place, line in _records(lines):
        if not _CONTENT.search(line):
            continue
        row = cells_of(line, separator)
        if candidate is not None and COMMENT.match(line):
            continue
        mostly_values = 2 * sum(map(is_value, row)) > len(row) and len(row) == body.width
        is_data = body.is_data(line, row)
        if candidate is not None and (is_data or mostly_values):
            break
        candidate = place if is_data else None
        above.append(line)
    return (above, None) if candidate is None else (above[:-1], candidate)


def sniff(text: str, line_count: int, options: ReadOptions, source: str) -> Dialect:
    tail = list(islice(_last_lines(text), _SAMPLE_LINES))
    lines = [line for _, line in tail]
    line_count -= text.endswith("\n")
    marks = max((line.count(mark) for line in lines for mark in ",;\t|"), default=0)
    check_columns(marks + 1, source, line_count)
    separator = _separator(lines, options)
    rows = [cells_of(line, separator) for line in lines]
    check_columns(max(map(len, rows), default=0), source, line_count)
    body = _Body(rows)
    if not body.width and len(lines) > 2 and len(set(lines)) < len(lines) / 2:
        # Words alone, such as one label for each sample. A header is a word that never recurs.
        first, _, rest = text.partition("\n")
        heading = [] if f"{first}\n" in rest else [first]
        return Dialect(
            separator, ".", heading, len(heading), len(rows[0]), frozenset(range(len(rows[0])))
        )
    last = next((i for i, row in enumerate(rows) if not body.is_heading(row)), 0)
    end = tail[last][0] if body.width else 0
    head = text[:end].split("\n", _MOST_HEADING_LINES)[:_MOST_HEADING_LINES]
    preamble, first_line = _find_start(head, separator, body)
    if first_line is None:
        shown = f" (its last line is {lines[0][:60]!r})" if lines else ""
        raise EmgzooError(
            f"{source}: has no rows of numbers{shown}; write one sample on each line, or if it is "
            f"such a table, give {flag('separator')}"
        )
    decimal = options.decimal
    if decimal is None:
        data = head[first_line : first_line + _SAMPLE_CELLS // body.width + 1]
        top = (cells_of(line, separator) for line in data if not COMMENT.match(line))
        bottom = (row for row in rows[last:20] if not body.is_heading(row))
        decimal = decimal_mark(chain.from_iterable(chain(top, bottom)), separator, source)
    usual = [row for row in rows[last:] if len(row) == body.width and not body.is_heading(row)]
    worded = frozenset(
        position
        for row in usual
        for position, cell in enumerate(row)
        if cell and (is_missing(cell) or number(cell, decimal) is None)
    )
    closing = text.count("\n", end), lines[last - 1] if last else None, end == len(text)
    return Dialect(separator, decimal, preamble, first_line, body.width, worded, *closing)
