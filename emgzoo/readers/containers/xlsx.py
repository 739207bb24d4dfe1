"""Excel workbooks, through openpyxl. Each worksheet is read as the text that it would export."""

import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from emgzoo.errors import import_extra
from emgzoo.readers.checks import check_columns, check_values, reporting_damage
from emgzoo.readers.containers.text.document import Document
from emgzoo.readers.entries import Entry
from emgzoo.readers.options import ReadOptions
from emgzoo.readers.reader import Reader
from emgzoo.storage.limits import check_limit


def _cell(value: Any) -> Any:
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    return " ".join(value.split()) if isinstance(value, str) else value


def _as_text(worksheet: Any, source: str) -> tuple[str, bool]:
    """The cells separated by tabs, and whether several rows of them hold numbers."""
    text, values, numeric_rows = io.StringIO(), 0, 0
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    worksheet.reset_dimensions()  # the stated size may be wrong, and rows would be padded to it
    for row in worksheet.iter_rows(values_only=True):
        check_columns(len(row), source)
        check_values(values := values + max(len(row), 1), source)
        numeric_rows += any(isinstance(value, int | float) for value in row)
        writer.writerow(map(_cell, row))
    return text.getvalue(), numeric_rows > 1


def _open(entry: Entry, options: ReadOptions) -> Iterator[Document]:
    openpyxl = import_extra("openpyxl", "formats")
    with entry.open() as stream, reporting_damage(entry.name), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and drawings
        unpacked = sum(member.file_size for member in zipfile.ZipFile(stream).infolist())
        check_limit("recording_bytes", unpacked, entry.name)
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        texts = {sheet.title: _as_text(sheet, entry.name) for sheet in book.worksheets}
    # Numbers can also be stored as text, so a workbook without any is tried whole.
    tables = {title: text for title, (text, numeric) in texts.items() if numeric}
    for title, text in (tables or {title: text for title, (text, _) in texts.items()}).items():
        dialect = replace(options, separator="tab", decimal="point" if tables else options.decimal)
        document = Document.of_bytes(text.encode(), entry.name, dialect)
        yield replace(document, worksheet=title)


READER = Reader((".xlsx", ".xlsm"), open=_open, opens_as="text", is_last_resort=True)
