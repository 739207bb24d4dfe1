"""Runs of lines as columns: by polars where they are regular, and cell by cell where not.

polars is many times faster, but cannot say which line is at fault, and knows nothing of comments
or thousands marks. So a run that it refuses is halved until the odd lines are isolated.
"""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, zip_longest

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import check_columns
from emgzoo.readers.containers.text.cells import parse_column
from emgzoo.readers.containers.text.dialect import COMMENT, Dialect, Row, count_bytes, csv_rows

SMALLEST_RUN = 2**14  # bytes; below this, starting polars costs more than it saves
_BLOCK_CELLS = 2000  # small enough to stay in the CPU cache; ten times more takes twice as long

Cells = tuple[np.ndarray, np.ndarray | None]  # the numbers, and the words if there are any


@dataclass(frozen=True)
class Block:
    columns: list[Cells]
    lines: np.ndarray  # (rows,) the line of the file, from 1
    cells_per_row: np.ndarray | int


def _numbered_rows(
    run: bytes, before: int, dialect: Dialect, source: str
) -> Iterator[tuple[int, Row]]:
    reader, line = csv_rows(run.decode().split("\n"), dialect.separator, strict=True), before
    try:
        for row in reader:
            line = before + reader.line_num  # type: ignore[attr-defined]
            first = row[0][:1] if row else ""
            if first not in "#%/\t" or ("".join(row).strip() and not COMMENT.match(row[0])):
                yield line, row
    except csv.Error as error:
        raise EmgzooError(
            f"{source}: line {line + 1} is not valid CSV ({error}); look for a stray quote"
        ) from None


def _cell_by_cell(run: bytes, before: int, dialect: Dialect, source: str) -> Iterator[Block]:
    numbered = _numbered_rows(run, before, dialect, source)
    while batch := list(islice(numbered, max(200, _BLOCK_CELLS // dialect.width))):
        lines, rows = zip(*batch, strict=True)
        lengths = np.array(list(map(len, rows)))
        check_columns(int(lengths.max()), source)
        columns = [parse_column(c, dialect.decimal) for c in zip_longest(*rows, fillvalue="")]
        yield Block(columns, np.array(lines), lengths)


def _single_spaced(run: bytes) -> bytes:
    run = run.replace(b"\t", b" ")
    while b"  " in run:
        run = run.replace(b"  ", b" ")
    return run.replace(b" \n", b"\n").replace(b"\n ", b"\n").strip(b" ")


def _needs_care(run: bytes, dialect: Dialect) -> bool:
    """Whether polars would read the run without an error, and yet differently."""
    if not dialect.separator.isascii() or (b'"' in run and b' "' in run):
        return True
    if dialect.decimal == "," and (dialect.separator == "," or b"." in run):
        return True
    marks = (b"#", b"%", b"//")
    return 0 in dialect.worded and any(mark in run for mark in marks)


def _by_polars(run: bytes, before: int, dialect: Dialect) -> Block | None:
    """None unless every line is one row, and all have the same number of cells."""
    import polars

    run = _single_spaced(run) if dialect.separator == " " else run
    if _needs_care(run, dialect):
        return None
    rows = count_bytes(run, b"\n") + (not run.endswith(b"\n"))
    width, spare = divmod(count_bytes(run, dialect.separator.encode()) + rows, rows)
    if spare or width > dialect.width:
        return None
    types = {str(i): polars.String if i in dialect.worded else polars.Float64 for i in range(width)}
    try:
        frame = polars.read_csv(
            run,
            has_header=False,
            separator=dialect.separator,
            decimal_comma=dialect.decimal == ",",
            schema=polars.Schema(types),
        )
    except polars.exceptions.PolarsError:
        return None
    columns: list[Cells] = []
    for series in frame:
        if series.dtype == polars.Float64:
            columns.append((series.to_numpy(), None))
            continue
        series = series.fill_null("")
        values, words = parse_column(series.unique().sort().to_list(), dialect.decimal)
        places = series.rank("dense").to_numpy() - 1
        columns.append((values[places], None if words is None else words[places]))
    blank = np.ones(len(frame), bool)
    for values, words in columns:
        blank &= np.isnan(values) if words is None else np.isnan(values) & (words == "")
        if len(frame) == rows and not blank.any():
            return Block(columns, np.arange(before + 1, before + 1 + rows), width)
    return None


def parse_run(run: bytes, before: int, dialect: Dialect, source: str) -> Iterator[Block]:
    """`run` is whole lines with `\\n` ends, and `before` lines of the file precede it."""
    middle = run.find(b"\n", len(run) // 2, -1) + 1
    if len(run) >= SMALLEST_RUN and (block := _by_polars(run, before, dialect)):
        yield block
    elif len(run) < SMALLEST_RUN or not middle or run.count(b'"', 0, middle) % 2:
        yield from _cell_by_cell(run, before, dialect, source)
    else:
        yield from parse_run(run[:middle], before, dialect, source)
        yield from parse_run(run[middle:], before + run.count(b"\n", 0, middle), dialect, source)
