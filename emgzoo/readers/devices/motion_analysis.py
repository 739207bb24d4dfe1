"""Motion Analysis (Cortex) .anc files: rows of Name, Rate and Range above converter counts."""

import math
import re
from dataclasses import replace

from emgzoo.errors import EmgzooError
from emgzoo.readers.columns.sheet import Sheet
from emgzoo.readers.containers.text.cells import number
from emgzoo.readers.containers.text.dialect import Row
from emgzoo.readers.containers.text.document import Document
from emgzoo.readers.containers.text.headings import name_columns
from emgzoo.readers.containers.text.table import read_table
from emgzoo.readers.options import ReadOptions
from emgzoo.readers.reader import TEXT_SUFFIXES, Layout, Reader

_KEYS = ("name", "rate", "range")
_PLATE = re.compile(r"[FM]\d+[XYZ]\d*|[FM][XYZ]\d*", re.IGNORECASE)


def _header(document: Document) -> dict[str, Row]:
    rows = document.dialect.rows_above()[-3:] if document.preamble else []
    return {row[0].casefold(): row[1:] for row in rows if row}


def recognises(document: Document, options: ReadOptions) -> bool:
    return tuple(_header(document)) == _KEYS


def read(document: Document, options: ReadOptions) -> Sheet:
    header, table = _header(document), read_table(document)
    if tuple(header) != _KEYS:
        raise EmgzooError(f"{document.source}: has no Name, Rate and Range; give --format text")
    table.check_row_lengths(len(header["name"]) + 1)
    time, *channels = table.sheet.columns
    time.name, time.role = "time", "time"
    name_columns(channels, header["name"])
    precise = re.search(r"PreciseRate:\W*(\d+(?:\.\d+)?)", " ".join(document.preamble))
    for column, text in zip(channels, header["rate"], strict=False):
        text = re.sub(r"^(\d\d?)[,.](\d00)$", r"\1\2", text)  # a spreadsheet's thousands mark
        rate = number(text.replace(",", "."), ".") or math.nan
        if precise and abs(float(precise[1]) - rate) < 1:  # the row of rates is rounded
            rate = float(precise[1])
        column.rate = rate if rate > 0 else None
        if _PLATE.fullmatch(column.name):
            column.role = "other"
    table.sheet.notes[:0] = ["Motion Analysis export", "values are converter counts"]
    return replace(table.sheet, evenly_sampled=True)


READER = Reader(
    (*TEXT_SUFFIXES, ".anc"), layouts={"text": Layout(read, recognises)}, is_last_resort=True
)
