"""Biopac's text exports: the time between samples, then each channel's name and unit."""

import re
from dataclasses import replace

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import damaged, report_loss
from emgzoo.readers.columns.sheet import Sheet, known_unit, unit_in
from emgzoo.readers.containers.text import Document, read_table
from emgzoo.readers.options import SECONDS_PER
from emgzoo.readers.reader import TEXT_SUFFIXES, Layout, Reader

_PADDING = '",;\t '
_SAMPLING = re.compile(
    r"^(?P<step>\d+[.,]?\d*(?:e[-+]?\d+)?) ?(?P<unit>\w+)/sample.*\n(?P<channels>\d+) channels?$",
    re.IGNORECASE | re.MULTILINE,
)
_COUNTS = re.compile(r"(?:\d+(?: samples)?\W*)+")


def _lines(document: Document) -> list[str]:
    return [line.strip(_PADDING) for line in document.opening]


def _sampling(document: Document) -> re.Match[str] | None:
    return _SAMPLING.search("\n".join(_lines(document)[:12]))


def _header_end(lines: list[str], below_names: int, channels: int) -> tuple[int, int]:
    """The line where the samples begin, and how many the header promises."""
    heading, below, *_ = *lines[below_names : below_names + 2], "", ""
    if not re.search(r"CH\d", heading):
        return below_names, 0
    counts = list(map(int, re.findall(r"\d+", below))) if _COUNTS.fullmatch(below) else []
    if len(counts) == channels and min(counts) > 1 and not re.search(r"\d\.\d", below):
        return below_names + 2, max(counts)
    return below_names + 1, 0


def read(document: Document) -> Sheet:
    if (sampling := _sampling(document)) is None:
        raise EmgzooError(f"{document.source}: has no AcqKnowledge header; give --format text")
    lines, channels = _lines(document), int(sampling["channels"])
    step = float(sampling["step"].replace(",", "."))
    step *= SECONDS_PER.get(known_unit(sampling["unit"]) or "", 0)
    first = sampling.string.count("\n", 0, sampling.end()) + 1
    described = lines[first : first + 2 * channels]
    end, promised = _header_end(lines, first + 2 * channels, channels)
    table = read_table(document.below(end))
    table.check_header_ends(r"\W*$")
    table.check_row_lengths()
    width = max(i + 1 for i, column in enumerate(table.columns) if column.filled.any())
    if not step or width - channels not in (0, 1):  # the time is optional
        raise damaged(table.source, f"its header names {channels} channels for {width} columns")
    columns = table.columns[width - channels : width]
    for column, name, unit in zip(columns, described[::2], described[1::2], strict=True):
        column.name, column.named = name or column.name, bool(name)
        column.unit, column.rate = unit_in(unit), float(f"{1 / step:.9g}")
    if promised > (rows := len(columns[0])):
        message = f"the header promises {promised} samples, but the file has {rows}"
        report_loss(table.source, message, 1 - rows / promised, table.notes)
    table.notes.insert(0, "Biopac export")
    return replace(table, columns=columns, evenly_sampled=True)


READER = Reader(TEXT_SUFFIXES, layouts={"text": Layout(read, _sampling)})
