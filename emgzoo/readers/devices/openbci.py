"""The text files of the OpenBCI GUI. Versions before 5 have no row of names."""

import re

from emgzoo.readers.containers.text import Document, Table, name_columns, read_table, stated_rate
from emgzoo.readers.reader import TEXT_SUFFIXES, Layout, Reader, Sheet

_BOARD_CHANNELS = (16, 8, 4)


def recognises(document: Document) -> bool:
    return any(re.match(r"\W*OpenBCI Raw", line, re.IGNORECASE) for line in document.preamble)


def _implied_headings(table: Table) -> list[str]:
    """A sample index, the board's channels, auxiliary values, then perhaps the time."""
    columns = table.columns
    stated = re.search(r"(?i)number of channels\W+(\d{1,4})", "\n".join(table.dialect.preamble))
    room = sum(column.is_numeric for column in columns) - 1
    count = int(stated[1]) if stated else next((n for n in _BOARD_CHANNELS if n <= room), room)
    headings = ["Sample Index", *(f"EXG Channel {number}" for number in range(count))]
    for number, column in enumerate(columns[len(headings) :]):
        is_time = column.words is not None or column.values[0] > 1e9
        headings.append("Timestamp" if is_time else f"Aux {number}")
    return headings


def read(document: Document) -> Sheet:
    table = read_table(document)
    named = [row for row in document.rows_above if len(row) > 2 and "channel" in row[1].casefold()]
    headings = named[-1] if named else _implied_headings(table)
    table.check_row_lengths(len(headings))
    name_columns(table.columns, headings)
    rate = stated_rate(table)
    for column in table.columns:
        column.rate = rate
        if re.match(r"E[EXM]G Channel", column.name, re.IGNORECASE):
            column.role, column.unit = "emg", "uV"
        elif re.match("Other|Not Used", column.name, re.IGNORECASE):
            column.role = "other"
    table.stamps_mark_arrival = True
    table.notes.insert(0, "OpenBCI recording")
    return table


READER = Reader(TEXT_SUFFIXES, layouts={"text": Layout(read, recognises)})
