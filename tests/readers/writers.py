"""XDF and C3D files, written byte by byte from their specifications."""

import struct
from itertools import zip_longest

import numpy as np


def xdf_chunk(tag, stream, content):
    return b"\x04" + struct.pack("<IHI", len(content) + 6, tag, stream) + content


def xdf_stream(number, kind, rate, stamps, rows, labels=(), unit="", types=(), key="label"):
    is_text = isinstance(rows[0][0], str)
    channels = "".join(
        f"<channel><{key}>{label}</{key}><unit>{unit}</unit><type>{own or ''}</type></channel>"
        for label, own in zip_longest(labels, types)
    )
    header = (
        f"<info><name>{kind} stream</name><type>{kind}</type><channel_count>{len(rows[0])}"
        f"</channel_count><nominal_srate>{rate}</nominal_srate><channel_format>"
        f"{'string' if is_text else 'double64'}</channel_format><desc><channels>{channels}"
        "</channels></desc></info>"
    )
    samples = b"\x04" + struct.pack("<I", len(stamps))
    for stamp, row in zip(stamps, rows, strict=False):
        values = bytes([1, len(row[0])]) + row[0].encode() if is_text else np.asarray(row).tobytes()
        samples += b"\x08" + struct.pack("<d", stamp) + values
    return xdf_chunk(2, number, header.encode()) + xdf_chunk(3, number, samples)


C3D_PROCESSORS = {"INTEL": "<", "DEC": "<", "MIPS": ">"}


def _c3d_floats(values, processor):
    if processor == "DEC":
        return (4 * np.ravel(values)).astype("<f4").view("<u2").reshape(-1, 2)[:, ::-1].tobytes()
    return np.ravel(values).astype(f"{C3D_PROCESSORS[processor]}f4").tobytes()


def _c3d_parameter(group, name, values, processor):
    order = C3D_PROCESSORS[processor]
    array = np.asarray(values)
    if array.dtype.kind == "U":
        width = max(1, *map(len, values))
        kind, shape = -1, (width, len(values))
        content = "".join(text.ljust(width) for text in values).encode()
    else:
        kind, shape = (4, array.shape) if array.dtype.kind == "f" else (2, array.shape)
        content = (
            _c3d_floats(array, processor) if kind == 4 else array.astype(f"{order}u2").tobytes()
        )
    body = struct.pack(f"<bB{len(shape)}B", kind, len(shape), *shape) + content + b"\0"
    return (
        struct.pack("<bb", len(name), group)
        + name.encode()
        + struct.pack(f"{order}h", len(body) + 2)
        + body
    )


def c3d_bytes(analog, labels, stated_frames=None, scales=None, processor="INTEL"):
    """One sample in each frame at 1 kHz, in volts."""
    frames, channels = stated_frames or len(analog), len(labels)
    scales = np.ones(channels) if scales is None else scales
    parameters, order = b"", C3D_PROCESSORS[processor]
    for number, name in ((1, b"POINT"), (2, b"ANALOG")):
        parameters += (
            struct.pack("<bb", len(name), -number) + name + struct.pack(f"{order}hB", 3, 0)
        )
    point = {"USED": 0, "FRAMES": frames, "DATA_START": 20, "SCALE": -1.0, "RATE": 1000.0}
    general = {"USED": channels, "RATE": 1000.0, "GEN_SCALE": 1.0}
    each = {"LABELS": labels, "UNITS": ["V"] * channels, "SCALE": scales, "OFFSET": [0] * channels}
    for part, start in enumerate(range(0, channels, 255), start=1):
        general |= {
            f"{n}{part if part > 1 else ''}": v[start : start + 255] for n, v in each.items()
        }
    for group, values in ((1, point), (2, general)):
        parameters += b"".join(_c3d_parameter(group, *pair, processor) for pair in values.items())
    scale, rate = (_c3d_floats(value, processor) for value in (-1, 1000))
    header = struct.pack(
        f"{order}BBHHHHH4sHH4s", 2, 80, 0, channels, 1, frames, 0, scale, 20, 1, rate
    )
    parameters = bytes([1, 80, 18, 84 + list(C3D_PROCESSORS).index(processor)]) + parameters
    content = header.ljust(512, b"\0") + parameters.ljust(18 * 512, b"\0")
    content += _c3d_floats(analog / scales, processor)
    return content + bytes(-len(content) % 512)
