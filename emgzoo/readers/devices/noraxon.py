"""Noraxon myoRESEARCH exports: a line of keys, a line of their values, then the table."""

from itertools import pairwise

from emgzoo.readers.columns.sheet import Sheet
from emgzoo.readers.containers.text.cells import number
from emgzoo.readers.containers.text.headings import named_sheet
from emgzoo.readers.containers.text.table import Table
from emgzoo.readers.options import ReadOptions
from emgzoo.readers.reader import TEXT_SUFFIXES, Layout, Reader


def _frequency(table: Table) -> float | None:
    for keys, values in pairwise(table.preamble):
        described = dict(zip(map(str.casefold, keys), values, strict=False))
        # This one number has a decimal point even where the data has commas.
        rate = number(described.get("frequency", "").replace(",", "."), ".")
        if rate is not None and rate > 0:
            return rate
    return None


def recognises(table: Table, options: ReadOptions) -> bool:
    return _frequency(table) is not None


def read(table: Table, options: ReadOptions) -> Sheet:
    sheet, rate = named_sheet(table, options), _frequency(table)
    for column in sheet.columns:
        column.rate = rate or column.rate
    sheet.notes.insert(0, "Noraxon export")
    return sheet


READER = Reader(TEXT_SUFFIXES, layouts={"text": Layout(read, recognises)})
