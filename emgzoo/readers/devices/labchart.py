"""ADInstruments' LabChart text exports. Each block of a recording has a header of its own."""

import re
from dataclasses import replace

import numpy as np

from emgzoo.readers.checks import damaged
from emgzoo.readers.columns.events import event_columns
from emgzoo.readers.columns.sheet import Column, Sheet, known_unit, unit_in
from emgzoo.readers.containers.text import Document, Row, cells_of, name_columns, number, read_table
from emgzoo.readers.options import SECONDS_PER
from emgzoo.readers.reader import TEXT_SUFFIXES, Layout, Reader

_KEY = re.compile(r'"?(Interval|ChannelTitle)=')
_QUANTITY = re.compile(r"([-+]?[\d.,]+(?:e[-+]?\d+)?) ?(.*)", re.IGNORECASE)
_COMMENT = re.compile(r"(?:^|\s)#(?:\*|\d+) ?")


def recognises(document: Document) -> bool:
    return len({key[1] for key in map(_KEY.match, document.opening[:12]) if key}) == 2


def _header(block: Document) -> dict[str, Row]:
    lines = [line for line in block.opening[:12] if re.match(r'"?\w+=', line)]
    separator = next((mark for mark in "\t;," if any(mark in line for line in lines)), " ")
    return {row[0].rstrip("="): row[1:] for row in (cells_of(line, separator) for line in lines)}


def _rate(header: dict[str, Row], source: str) -> float:
    found = _QUANTITY.fullmatch(" ".join(header.get("Interval", [])).strip())
    interval = found and number(found[1].replace(",", "."), ".")
    if not found or not interval or not interval > 0:
        raise damaged(source, "its header has no Interval")
    return float(f"{1 / (interval * SECONDS_PER.get(known_unit(found[2]) or 's', 1)):.9g}")


def _units(header: dict[str, Row], count: int) -> list[str | None]:
    """A channel is in the unit of its range, unless it was converted to the one in UnitName."""
    ranges, names = ([*header.get(key, []), *[""] * count] for key in ("Range", "UnitName"))
    units = []
    for stated, converted in zip(ranges[:count], names, strict=False):
        found = _QUANTITY.fullmatch(stated)
        units.append(unit_in(converted.strip("*") or (found and found[2])))
    return units


def _comments(columns: list[Column], rate: float) -> list[Column]:
    """They follow the numbers of a row, as in `#* squeeze`."""
    rows, texts = [], []
    for words in (column.words for column in columns if column.words is not None):
        for row in np.flatnonzero(words != ""):
            rows.append(row)
            texts.append(_COMMENT.split(words[row])[-1])
    return event_columns("comments", np.array(rows) / rate, texts, "other")


def _block(block: Document, name: str | None) -> Sheet:
    header, table = _header(block), read_table(block)
    table.check_header_ends(r'"?\w+=')
    titles = header.get("ChannelTitle", [])
    titles = titles[: max((i + 1 for i, title in enumerate(titles) if title), default=0)]
    rate = _rate(header, block.source)
    width = max(i + 1 for i, column in enumerate(table.columns) if column.is_numeric or not i)
    first = width - len(titles)  # the time and the date are optional
    if not titles or not 0 <= first <= 2:
        raise damaged(block.source, f"its header names {len(titles)} channels for {width} columns")
    comments = _comments(table.columns[width:], rate)
    del table.columns[width:]
    table.check_row_lengths(width)
    for column in table.columns[:first]:
        column.name, column.role = "time", "time"
    channels = table.columns[first:]
    name_columns(channels, titles)
    for column, unit in zip(channels, _units(header, len(titles)), strict=True):
        column.unit, column.rate = unit or column.unit, rate
    table.columns += comments
    table.notes.insert(0, "LabChart export")
    return replace(table, part=name or table.part, evenly_sampled=True)


def read(document: Document) -> list[Sheet]:
    blocks = document.sections(rb'"?Interval=') or [document]
    several = len(blocks) > 1
    return [_block(block, f"block {n}" if several else None) for n, block in enumerate(blocks, 1)]


READER = Reader(TEXT_SUFFIXES, layouts={"text": Layout(read, recognises)})
