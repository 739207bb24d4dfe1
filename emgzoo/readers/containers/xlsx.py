"""Excel workbooks, through openpyxl. Each worksheet is read as the text that it would export."""

import csv
import datetime
import io
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from emgzoo.errors import import_extra
from emgzoo.readers.checks import check_values, damaged, parsing
from emgzoo.readers.containers.text import Document
from emgzoo.readers.reader import Entry, Reader
from emgzoo.recording.words import fold
from emgzoo.storage.limits import check_limit

_MOST_ROWS = 2**20


def _cell(value: Any) -> Any:
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    return " ".join(value.split()) if isinstance(value, str) else value


def _without_padding(row: Sequence[Any]) -> Sequence[Any]:
    """A cell that has only a format or a space makes its row as long as its place."""
    if row and _cell(row[-1]) in (None, ""):
        filled = (i + 1 for i, value in enumerate(row) if _cell(value) not in (None, ""))
        return row[: max(filled, default=0)]
    return row


def _as_text(worksheet: Any, source: str) -> tuple[str, bool]:
    """The cells separated by tabs, and whether several rows of them hold numbers."""
    text, values, numeric_rows, blank_rows = io.StringIO(), 0, 0, 0
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    worksheet.reset_dimensions()  # the stated size may be wrong, and rows would be padded to it
    for number, padded in enumerate(worksheet.iter_rows(values_only=True), start=1):
        if number > _MOST_ROWS:
            raise damaged(source, f"it has a row past number {_MOST_ROWS:,}, a worksheet's last")
        if not (row := _without_padding(padded)):
            blank_rows += 1
            continue
        check_values(values := values + len(row), source)
        numeric_rows += any(isinstance(value, int | float) for value in row)
        text.write("\n" * blank_rows)
        writer.writerow(map(_cell, row))
        blank_rows = 0
    return text.getvalue(), numeric_rows > 1


def _open(entry: Entry) -> Iterator[Document]:
    openpyxl = import_extra("openpyxl", "formats")
    with entry.open() as stream, parsing(entry.name, [], "openpyxl"):
        members = zipfile.ZipFile(stream).infolist()
        unpacked = sum(m.file_size for m in members if not m.filename.startswith("xl/media/"))
        check_limit("recording_bytes", unpacked, entry.name)
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        texts = {sheet.title: _as_text(sheet, entry.name) for sheet in book.worksheets}
    # Numbers can also be stored as text, so a workbook without any is tried whole.
    tables = {title: text for title, (text, numeric) in texts.items() if numeric}
    dialect = replace(entry.options, separator="tab")
    dialect = replace(dialect, decimal="point") if tables else dialect
    tables = tables or {title: text for title, (text, _) in texts.items()}
    # What is wrong with another worksheet does not matter to the one that is asked for.
    asked = [title for title in tables if fold(title) == fold(entry.options.part or "")]
    for title in asked or tables:
        source = entry.name + f" ({title})" * (len(tables) > 1)
        yield replace(Document.of_bytes(tables[title].encode(), source, dialect), worksheet=title)


READER = Reader((".xlsx", ".xlsm"), open=_open, opens_as="text", is_last_resort=True)
