"""The analog channels of C3D motion-capture files, whose parameters the c3d package reads."""

import io
from itertools import count
from typing import Any

import numpy as np

from emgzoo.errors import EmgzooError, import_extra
from emgzoo.readers.checks import check_columns, check_values, parsing, reporting_damage, warn
from emgzoo.readers.columns.evidence import judge_motion_capture
from emgzoo.readers.columns.roles import role_by_name
from emgzoo.readers.columns.sheet import Sheet, channel
from emgzoo.readers.reader import Entry, Reader

_BLOCK_BYTES = 512
_FRAME_NUMBERS = 2**16


def _for_each_channel(reader: Any, name: str, kind: str, default: Any) -> list[Any]:
    """A parameter holds 255 values at most, and goes on under its name with a 2, a 3 and so on."""
    values, channels = [], int(reader.analog_used)
    for part in count(1):
        parameter = reader.get(f"ANALOG:{name}{part if part > 1 else ''}")
        if parameter is None or not parameter.num_elements:
            break
        values += np.ravel(getattr(parameter, f"{kind}_array")).tolist()
    if kind != "string" and 0 < len(values) < channels:
        raise ValueError(f"it has {len(values)} values of {name} for {channels} channels")
    return [*values, *[default] * channels][:channels]


def _frame_count(reader: Any, body: memoryview, size: int) -> int:
    """The header counts in 16 bits, so in a long file it has stopped or wrapped round."""
    stated, room = int(reader.last_frame) - int(reader.first_frame) + 1, len(body) // size
    if stated > room:
        raise ValueError(f"its header promises {stated} frames")
    unwrapped = room - (room - stated) % _FRAME_NUMBERS
    if (room - unwrapped) * size < _BLOCK_BYTES:
        return unwrapped
    if int(reader.last_frame) != _FRAME_NUMBERS - 1:
        return stated
    last_block = bytes(body[1 - _BLOCK_BYTES :])
    padding = len(last_block) - len(last_block.rstrip(b"\0"))
    return min(room, -(-(len(body) - padding) // size))


def _signals(reader: Any, content: bytes, source: str, notes: list[str]) -> np.ndarray:
    """(samples, channels). The package's own loop knows neither long files nor wide ones."""
    whole = "uint16" if reader.analog_format_unsigned else "int16"
    word = np.dtype("float32" if reader.point_scale < 0 else whole)
    word = word.newbyteorder(">" if reader.proc_type == "MIPS" else "<")
    channels, points = int(reader.analog_used), 4 * int(reader.point_used)
    width = points + channels * int(reader.analog_per_frame)
    body = memoryview(content)[(int(reader.header.data_block) - 1) * _BLOCK_BYTES :]
    frames = _frame_count(reader, body, width * word.itemsize)
    check_values(frames * (width - points), source)
    words = np.frombuffer(body, word, frames * width)
    if (left := len(body) - words.nbytes) >= _BLOCK_BYTES:
        warn(source, f"the {left:,} bytes after its last frame are left out", notes)
    if reader.proc_type == "DEC" and word.kind == "f":  # its halves are swapped, its exponent 2 up
        words = words.view("<u2").reshape(-1, 2)[:, ::-1].copy().view(word) / 4
    counts = words.reshape(frames, width)[:, points:].reshape(-1, channels)
    general = getattr(reader.get("ANALOG:GEN_SCALE"), "float_value", 1.0)
    scales = np.array(_for_each_channel(reader, "SCALE", "float", 1.0)) * general
    return (counts - np.array(_for_each_channel(reader, "OFFSET", whole, 0), float)) * scales


def read(entry: Entry) -> Sheet:
    c3d, content, notes = import_extra("c3d", "formats"), entry.read(), ["C3D file"]
    with parsing(entry.name, notes, "c3d"):
        reader = c3d.Reader(io.BytesIO(content))
        if not (channels := int(reader.analog_used)):
            raise EmgzooError(f"{entry.name}: has markers but no analog channels; export the EMG")
        check_columns(channels, entry.name)
        labels, units, descriptions = (
            [str(text).strip() for text in _for_each_channel(reader, name, "string", "")]
            for name in ("LABELS", "UNITS", "DESCRIPTIONS")
        )
    with reporting_damage(entry.name):
        rate, signals = reader.analog_rate, _signals(reader, content, entry.name, notes)
    # A description names the whole device, so it counts only where no label says EMG.
    labelled = any(role_by_name(label, None) == "emg" for label in labels)
    columns = [
        channel(labels[i] or f"analog {i}", signals[:, i], units[i], rate, group=(group,))
        for i, group in enumerate([""] * channels if labelled else descriptions)
    ]
    judge_motion_capture(columns)
    return Sheet(entry.name, columns, notes, evenly_sampled=True)


READER = Reader((".c3d",), load=read, is_last_resort=True)
