"""XDF, as LabRecorder writes LSL streams, through pyxdf. Each stream keeps its own clock."""

import io
import logging
import re
import struct
from typing import IO, Any

import numpy as np

from emgzoo.errors import import_extra
from emgzoo.readers.checks import check_columns, check_values, reporting_damage, warn
from emgzoo.readers.columns.roles import role_by_name
from emgzoo.readers.columns.sheet import Column, Sheet, event_columns, known_unit
from emgzoo.readers.entries import Entry
from emgzoo.readers.options import ReadOptions, flag
from emgzoo.readers.reader import Reader
from emgzoo.storage.limits import check_limit

_STREAM_HEADER, _SAMPLES = 2, 3
_ROLES = {"emg": "emg", "exg": "emg", "angles": "angles", "force": "force"}


def _length(stream: IO[bytes]) -> int:
    """A number whose first byte says how many more it has."""
    (size,) = stream.read(1)
    if size not in (1, 4, 8):
        raise ValueError("a chunk has no length")
    return int.from_bytes(stream.read(size), "little")


def _whole_chunks(stream: IO[bytes], source: str) -> int:
    """Where the last whole chunk ends. pyxdf allocates what a chunk claims, so that is checked."""
    size, values, channels = stream.seek(0, io.SEEK_END), 0, {}
    check_limit("recording_bytes", size, source)
    end = stream.seek(4)
    while size - end > 9:
        length = _length(stream)
        following = stream.tell() + length
        if following > size:
            break
        tag, name = struct.unpack("<HI", stream.read(6).ljust(6, b"\0"))
        if tag == _STREAM_HEADER:
            count = re.search(rb"<channel_count>\s*(\d+)", stream.read(length - 6))
            channels[name] = int(count[1]) if count else 0
            check_columns(sum(channels.values()), source)
        elif tag == _SAMPLES:
            claimed = _length(stream) * max(1, channels[name])
            check_values(values := values + claimed, source)
            if claimed > length:
                raise ValueError("a chunk promises more samples than it holds")
        end = stream.seek(following)
    return end


def _text(node: Any, *path: str) -> Any:
    """pyxdf gives XML as dicts of lists."""
    for key in path:
        node = ((node or {}).get(key) or [None])[0] if isinstance(node, dict) else None
    return node


def _columns(stream: dict[str, Any], is_only_marker: bool) -> list[Column]:
    info, series, stamps = stream["info"], stream["time_series"], stream["time_stamps"]
    name, kind = _text(info, "name") or "stream", _text(info, "type") or ""
    if _is_marker(stream):
        labels = [sample[0] for sample in series]
        return event_columns(name, stamps, labels, "gesture" if is_only_marker else "other")
    described = (_text(info, "desc", "channels") or {}).get("channel") or []
    stated = role_by_name(kind, None) or role_by_name(name, None)
    time = Column(f"{name} time", stamps, unit="s", role="onset")
    columns = []
    for position, values in enumerate(np.asarray(series, np.float64).T):
        channel = described[position] if position < len(described) else None
        label, unit = _text(channel, "label"), _text(channel, "unit")
        unit = unit and (known_unit(unit) or unit)
        own = role_by_name(label or "", unit) or role_by_name(_text(channel, "type") or "", None)
        role = own if own in _ROLES or stated in _ROLES else None
        columns.append(
            Column(
                label or f"{name}:{position}",
                values,
                unit=unit,
                rate=float(_text(info, "nominal_srate") or 0) or None,
                time=time,
                role=role or _ROLES.get(str(stated), "other"),
                variable=name,
                named=bool(label),
            )
        )
    return columns


def _is_marker(stream: dict[str, Any]) -> bool:
    info = stream["info"]
    named = "marker" in (_text(info, "type") or "").casefold()
    return named or _text(info, "channel_format") == "string"


def read(entry: Entry, options: ReadOptions) -> Sheet:
    pyxdf, notes = import_extra("pyxdf", "formats"), ["XDF recording"]
    logging.getLogger("pyxdf").addHandler(logging.NullHandler())
    with entry.open() as file, reporting_damage(entry.name):
        if file.read(4) != b"XDF:":
            raise ValueError("it does not begin as XDF does")
        end = _whole_chunks(file, entry.name)
        if end < file.seek(0, io.SEEK_END):
            warn(entry.name, "its last chunk is half written, and was dropped", notes)
        file.seek(0)
        loaded, _ = pyxdf.load_xdf(io.BytesIO(file.read(end)), dejitter_timestamps=False)
        streams = [stream for stream in loaded if len(stream["time_stamps"])]
        streams.sort(key=lambda stream: -np.size(stream["time_stamps"]) * (not _is_marker(stream)))
        markers = sum(map(_is_marker, streams))
        columns = [column for stream in streams for column in _columns(stream, markers == 1)]
    signals = [column for column in columns if column.role == "other" and not column.is_event]
    unnamed = not any(column.role == "emg" for column in columns) and options.emg is None
    if unnamed and len({column.variable for column in signals}) == 1:
        for column in signals:
            column.role = "emg"
        message = f"no stream is of type EMG, so '{signals[0].variable}' was taken for it"
        warn(entry.name, f"{message}; choose with {flag('emg')}", notes)
    return Sheet(entry.name, columns, notes, evenly_sampled=True, stamps_mark_arrival=True)


READER = Reader((".xdf",), (b"XDF:",), read, is_last_resort=True)
