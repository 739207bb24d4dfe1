"""The cells of a text table as columns, before they have names."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import check_values, report_loss
from emgzoo.readers.columns.sheet import Column, Sheet
from emgzoo.readers.containers.text.blocks import parse_run
from emgzoo.readers.containers.text.dialect import Dialect, count_bytes
from emgzoo.readers.containers.text.document import Document

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}
_ROWS_COMPARED = 50
_MOST_TITLE_LINES = 300


@dataclass(eq=False, kw_only=True)
class Table(Sheet):
    lines: np.ndarray
    dialect: Dialect
    cells_per_row: np.ndarray

    def keep(self, rows: slice) -> None:
        for column in self.columns:
            column.values = column.values[rows]
            column.words = None if column.words is None else column.words[rows]
        self.lines, self.cells_per_row = self.lines[rows], self.cells_per_row[rows]

    def check_header_ends(self, pattern: str) -> None:
        """A first row of data with a word in it would otherwise pass for part of the header."""
        last = self.dialect.preamble[-1] if self.dialect.preamble else None
        if last is not None and not re.match(pattern, last):
            raise EmgzooError(
                f"{self.source}: a row at the top of the data ({last[:40]!r}) has a word "
                "among its numbers; mend or delete that line"
            )

    def _stops_within(self, position: int) -> bool:
        """Whether the last row stops before or within a column that the rows above it fill."""
        column, recent = self.columns[position], slice(-_ROWS_COMPARED, -1)
        words = np.full(2, "") if column.words is None else column.words
        if not column.filled[recent].all():
            return False
        if self.cells_per_row[-1] <= position:
            return True
        if not self.dialect.ends_within_line or self.cells_per_row[-1] > position + 1:
            return False
        if words[-2]:
            return words[-1] != words[-2] and words[-2].startswith(words[-1])
        return bool(np.isnan(column.values[-1]))

    def drop_unfinished_row(self) -> None:
        """A logger that is stopped or killed leaves its last line half written."""
        rows, positions = len(self.cells_per_row), range(len(self.columns))
        if rows > 2 and any(map(self._stops_within, positions[self.cells_per_row[-1] - 1 :])):
            self.notes.append(f"dropped {self.where(rows - 1)}, which is half written")
            self.keep(slice(-1))

    def check_row_lengths(self, named: int = 0) -> None:
        """Refuse the odd row with cells missing or to spare, whose values have likely shifted."""
        self.drop_unfinished_row()
        columns, usual = self.columns, self.dialect.width
        filled = [np.count_nonzero(column.filled) for column in columns]
        rows = len(self.cells_per_row)
        few = max(1, rows // 100)
        for position, count in enumerate(filled):
            odd = None
            if position >= max(usual, named) and 0 < count <= few:
                odd = columns[position].filled
            elif position < usual and rows - few <= count < rows:
                odd = self.cells_per_row <= position
            if odd is not None and odd.any():
                row = int(odd.argmax())
                raise EmgzooError(
                    f"{self.source}: {self.where(row)} has {self.cells_per_row[row]} "
                    f"cells where others have {usual}, so its values may shift; mend or delete "
                    "that line"
                )


def _after_lines(piece: bytes, count: int) -> int:
    return int(np.flatnonzero(np.frombuffer(piece, np.uint8) == ord("\n"))[count - 1]) + 1


def _runs(document: Document) -> Iterator[tuple[bytes, int]]:
    """The lines of data in runs that no quoted cell crosses, each with the lines before it."""
    first, stop = document.dialect.first_line, document.lines - document.dialect.lines_after
    seen, before, pending, quotes = 0, first, [], 0
    for piece in document.pieces():
        piece = piece.replace(b"\r\n", b"\n") if b"\r" in piece else piece
        above, seen = seen, seen + count_bytes(piece, b"\n")
        if seen < first or above >= stop:
            continue
        end = _after_lines(piece, stop - above) if seen >= stop else len(piece)
        pending.append(piece[_after_lines(piece, first - above) if above < first else 0 : end])
        quotes += pending[-1].count(b'"') if b'"' in piece else 0
        if quotes % 2 == 0:
            yield b"".join(pending), document.lines_before + before
            before, pending = seen, []
    yield b"".join(pending), document.lines_before + before


def read_table(document: Document) -> Table:
    dialect, source, room = document.dialect, document.source, document.lines
    check_values(room * dialect.width, source)
    # One matrix for all columns, so that neighbouring ones become the EMG without a copy.
    values = list(np.empty((dialect.width, room)))
    words: dict[int, np.ndarray] = {}
    lines, lengths, count = np.empty(room, np.uint32), np.empty(room, np.int32), 0
    for run, before in _runs(document):
        for block in parse_run(run, before, dialect, source):
            rows = slice(count, count + len(block.lines))
            lines[rows], lengths[rows], count = block.lines, block.cells_per_row, rows.stop
            check_values(room * len(block.columns), source)
            values += [np.full(room, np.nan) for _ in block.columns[len(values) :]]
            for missing in values[len(block.columns) :]:
                missing[rows] = np.nan
            for position, (numbers, texts) in enumerate(block.columns):
                values[position][rows] = numbers
                if texts is not None:
                    if position not in words:
                        words[position] = np.full(room, "", object)
                    words[position][rows] = texts
    if not count:
        raise EmgzooError(f"{source}: has no rows of numbers; check that it is the right file")
    separator = _SEPARATORS.get(dialect.separator, repr(dialect.separator))
    notes = [f"text separated by {separator}" + ", with decimal commas" * (dialect.decimal == ",")]
    if document.worksheet:
        notes = [f"worksheet '{document.worksheet}'"]
    if dialect.footer:
        notes.append(f"ignored the closing text from {dialect.footer[:40]!r}")
    columns = [
        Column(f"column {position}", numbers, words=words.get(position), named=False)
        for position, numbers in enumerate(values)
    ]
    table = Table(source, columns, notes, lines=lines, dialect=dialect, cells_per_row=lengths)
    table.part = document.worksheet
    table.keep(slice(count))
    if (above := len(dialect.preamble)) > _MOST_TITLE_LINES:
        message = f"the first {above} lines are not rows of numbers, and are passed over"
        report_loss(source, message, above / (above + count), notes)
    return table
