"""Motion Analysis (Cortex) .anc files: rows of Name, Rate and Range above converter counts."""

import math
import re
from dataclasses import replace

from emgzoo.errors import EmgzooError
from emgzoo.readers.containers.text import Document, Row, name_columns, number, read_table
from emgzoo.readers.reader import TEXT_SUFFIXES, Layout, Reader, Sheet

_PLATE = re.compile(r"[FM]\d+[XYZ]\d*|[FM][XYZ]\d*", re.IGNORECASE)


def _header(document: Document) -> dict[str, Row]:
    header = {row[0].casefold(): row[1:] for row in document.rows_above[-3:] if row}
    return header if tuple(header) == ("name", "rate", "range") else {}


def read(document: Document) -> Sheet:
    header, table = _header(document), read_table(document)
    if not header:
        raise EmgzooError(f"{document.source}: has no Name, Rate and Range; give --format text")
    table.check_row_lengths(len(header["name"]) + 1)
    time, *channels = table.columns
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
    table.notes[:0] = ["Motion Analysis export", "values are converter counts"]
    return replace(table, evenly_sampled=True)


READER = Reader(
    (*TEXT_SUFFIXES, ".anc"), layouts={"text": Layout(read, _header)}, is_last_resort=True
)
