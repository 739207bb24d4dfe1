"""Noraxon myoRESEARCH exports: a line of keys, a line of their values, then the table."""

from itertools import pairwise

from emgzoo.readers.columns.sheet import Sheet
from emgzoo.readers.containers.text.cells import number
from emgzoo.readers.containers.text.document import Document
from emgzoo.readers.containers.text.headings import named_sheet
from emgzoo.readers.options import ReadOptions
from emgzoo.readers.reader import TEXT_SUFFIXES, Layout, Reader


def _frequency(document: Document) -> float | None:
    for keys, values in pairwise(document.dialect.rows_above() if document.preamble else []):
        described = dict(zip(map(str.casefold, keys), values, strict=False))
        # This one number has a decimal point even where the data has commas.
        rate = number(described.get("frequency", "").replace(",", "."), ".")
        if rate is not None and rate > 0:
            return rate
    return None


def recognises(document: Document, options: ReadOptions) -> bool:
    return _frequency(document) is not None


def read(document: Document, options: ReadOptions) -> Sheet:
    sheet, rate = named_sheet(document, options), _frequency(document)
    for column in sheet.columns:
        column.rate = rate or column.rate
    sheet.notes.insert(0, "Noraxon export")
    return sheet


READER = Reader(TEXT_SUFFIXES, layouts={"text": Layout(read, recognises)})
