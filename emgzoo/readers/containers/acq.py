"""Biopac's AcqKnowledge files, through bioread."""

import io
from typing import Any

from emgzoo.errors import import_extra
from emgzoo.readers.checks import check_columns, check_values, parsing
from emgzoo.readers.columns.events import event_columns
from emgzoo.readers.columns.sheet import Sheet, channel
from emgzoo.readers.reader import Entry, Reader


def _load(load: Any, content: bytes) -> Any:
    """bioread logs a fault and carries on, which would leave zeros for the missing samples."""
    reader = load(io.BytesIO(content))
    if reader.read_errors or reader.datafile is None:
        raise ValueError(next(iter(reader.read_errors), "it has no header"))
    return reader.datafile


def read(entry: Entry) -> Sheet:
    bioread = import_extra("bioread.reader", "formats")
    content, notes = entry.read(), ["AcqKnowledge file"]
    with parsing(entry.name, notes, "bioread"):
        described = _load(bioread.Reader.read_headers, content).channels
        check_columns(len(described), entry.name)
        check_values(sum(each.point_count for each in described), entry.name)
        file = _load(bioread.Reader.read, content)
        columns = [channel(c.name, c.data, c.units, c.samples_per_second) for c in file.channels]
        markers = file.event_markers or []
        onsets = [marker.sample_index / file.samples_per_second for marker in markers]
        columns += event_columns("markers", onsets, [marker.text for marker in markers], "other")
    return Sheet(entry.name, columns, notes, evenly_sampled=True)


READER = Reader((".acq",), load=read, is_last_resort=True)
