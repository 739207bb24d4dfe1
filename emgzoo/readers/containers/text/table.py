"""The cells of a text table as columns, before they have names."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, zip_longest

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import check_columns, check_values
from emgzoo.readers.columns.sheet import Column, Sheet
from emgzoo.readers.containers.text.cells import parse_column
from emgzoo.readers.containers.text.dialect import (
    COMMENT,
    Dialect,
    Row,
    cells_of,
    csv_rows,
    lines_of,
    sniff,
)
from emgzoo.readers.entries import Entry
from emgzoo.readers.options import ReadOptions

_BLOCK_CELLS = 2000  # small enough to stay in the CPU cache; ten times more takes twice as long
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}

_Block = tuple[np.ndarray, np.ndarray | None]


@dataclass(eq=False)
class Table:
    sheet: Sheet
    dialect: Dialect
    cells_per_row: np.ndarray

    @cached_property
    def preamble(self) -> list[Row]:
        """The rows above the data, without their comment marks."""
        rows = [cells_of(line, self.dialect.separator) for line in self.dialect.preamble]
        for row in rows:
            if row and row[0] != "#" * (self.dialect.separator != " ") and COMMENT.match(row[0]):
                row[0] = COMMENT.sub("", row[0], count=1)
                if self.dialect.separator == " " and not row[0]:
                    del row[0]
        return rows

    def check_row_lengths(self, named: int = 0) -> None:
        """Refuse the odd row with cells missing or to spare, whose values have likely shifted."""
        columns, usual = self.sheet.columns, self.dialect.width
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
                cause = "so the file is cut short" if row == rows - 1 else "so its values may shift"
                raise EmgzooError(
                    f"{self.sheet.source}: {self.sheet.where(row)} has {self.cells_per_row[row]} "
                    f"cells where others have {usual}, {cause}; mend or delete that line"
                )


def _numbered_rows(text: str, dialect: Dialect, source: str) -> Iterator[tuple[int, Row]]:
    lines = islice(lines_of(text, dialect.end), dialect.first_line, None)
    reader = csv_rows(lines, dialect.separator, strict=True)
    line = dialect.first_line
    try:
        for row in reader:
            line = dialect.first_line + reader.line_num  # type: ignore[attr-defined]
            first = row[0][:1] if row else ""
            if first not in "#%/\t" or ("".join(row).strip() and not COMMENT.match(row[0])):
                yield line, row
    except csv.Error as error:
        raise EmgzooError(
            f"{source}: line {line + 1} is not valid CSV ({error}); look for a stray quote"
        ) from None


def _column(position: int, blocks: list[list[_Block]]) -> Column:
    parts = [
        block[position] if position < len(block) else (np.full(len(block[0][0]), np.nan), None)
        for block in blocks
    ]
    words = None
    if any(part is not None for _, part in parts):
        words = np.concatenate(
            [np.full(len(values), "", object) if part is None else part for values, part in parts]
        )
    values = np.concatenate([values for values, _ in parts])
    return Column(f"column {position}", values, words=words, named=False)


def read_table(entry: Entry, options: ReadOptions) -> Table:
    text = entry.text(options.encoding)
    dialect = sniff(text, options, entry.name)
    check_values(text.count("\n") * dialect.width, entry.name)
    numbered = _numbered_rows(text, dialect, entry.name)
    blocks: list[list[_Block]] = []
    lines, lengths = [], []
    count = widest = 0
    while batch := list(islice(numbered, max(200, _BLOCK_CELLS // dialect.width))):
        numbers, rows = zip(*batch, strict=True)
        lines.append(np.array(numbers))
        lengths.append(np.array(list(map(len, rows))))
        count, widest = count + len(rows), max(widest, int(lengths[-1].max()))
        check_columns(widest, entry.name)
        check_values(count * widest, entry.name)
        cells = zip_longest(*rows, fillvalue="")
        blocks.append([parse_column(column, dialect.decimal) for column in cells])
    if not blocks:
        raise EmgzooError(f"{entry.name}: has no rows of numbers; check that it is the right file")
    del text
    separator = _SEPARATORS.get(dialect.separator, repr(dialect.separator))
    notes = [f"text separated by {separator}" + ", with decimal commas" * (dialect.decimal == ",")]
    if dialect.footer:
        notes.append(f"ignored the closing text from {dialect.footer[:40]!r}")
    columns = [_column(position, blocks) for position in range(widest)]
    sheet = Sheet(entry.name, columns, notes, lines=np.concatenate(lines))
    return Table(sheet, dialect, np.concatenate(lengths))
