"""Shimmer's Consensys exports: headings such as `Unit7_EMG_CH1_24BIT_CAL` above a row of units."""

import re

from emgzoo.errors import EmgzooError
from emgzoo.readers.containers.text import Document, Row, name_columns, read_table
from emgzoo.readers.reader import TEXT_SUFFIXES, Layout, Reader, Sheet

_HEADING = re.compile(r"(.+?)(?:_\d+BIT)?_(CAL|UNCAL|RAW)")
_TIME = re.compile(r"(.*?)_?(?:System_)?Timestamp(?:Sync)?(?:_\w+)?")
_SIGNAL = re.compile(r"(EMG|ExG\d?)_CH\d", re.IGNORECASE)


def _header(document: Document) -> list[Row]:
    """The rows above the data, from the one that names the columns."""
    for place, row in enumerate(rows := document.rows_above):
        cells = list(filter(_HEADING.fullmatch, row))
        if 2 * len(cells) > len(row) and any(map(_TIME.fullmatch, cells)):
            return rows[place:]
    return []


def read(document: Document) -> Sheet:
    if not (header := _header(document)):
        raise EmgzooError(f"{document.source}: has no Consensys headings; give --format text")
    table, headings, units, *_ = read_table(document), *header, []
    table.check_row_lengths(len(headings))
    name_columns(table.columns, headings, units)
    devices = {found[1] for found in map(_TIME.fullmatch, headings) if found}
    prefix, time = f"{min(devices)}_" * (len(devices) == 1), None
    for column, parts in zip(table.columns, map(_HEADING.fullmatch, headings), strict=False):
        if parts is None:  # added by hand, perhaps with labels
            continue
        column.name, calibrated = parts[1].removeprefix(prefix), re.sub("[A-Z]+$", "CAL", parts[0])
        if calibrated != parts[0] and calibrated in headings:
            column.name, column.role = f"{column.name} {parts[2]}", "other"
        elif _TIME.fullmatch(parts[1]):
            column.role, time = "time", column if len(devices) > 1 else None
        else:
            column.role, column.time = "emg" if _SIGNAL.search(parts[1]) else "other", time
    table.ragged = len(devices) > 1
    table.notes.insert(0, "Shimmer Consensys export")
    return table


READER = Reader(TEXT_SUFFIXES, layouts={"text": Layout(read, _header)})
