"""The analog channels of C3D motion-capture files, through the c3d package."""

import io
import warnings
from typing import Any

import numpy as np

from emgzoo.errors import EmgzooError, import_extra
from emgzoo.readers.checks import check_columns, check_values, reporting_damage
from emgzoo.readers.columns.roles import mark_stated_emg, role_by_name
from emgzoo.readers.columns.sheet import Column, Sheet, known_unit
from emgzoo.readers.entries import Entry
from emgzoo.readers.options import ReadOptions
from emgzoo.readers.reader import Reader


def _texts(reader: Any, name: str, count: int) -> list[str]:
    parameter = reader.get(f"ANALOG:{name}")
    texts = [] if parameter is None else [str(text).strip() for text in parameter.string_array]
    return [*texts, *[""] * count][:count]


def read(entry: Entry, options: ReadOptions) -> Sheet:
    c3d = import_extra("c3d", "formats")
    content = entry.read()
    with reporting_damage(entry.name), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about missing markers; lost frames are counted below
        reader = c3d.Reader(io.BytesIO(content))
        count, frames = int(reader.analog_used), int(reader.frame_count)
        if not count:
            raise EmgzooError(f"{entry.name}: has markers but no analog channels; export the EMG")
        check_columns(count, entry.name)
        promised = frames * int(reader.analog_per_frame) * count
        check_values(promised, entry.name)
        held = [analog for _, _, analog in reader.read_frames()] if promised < len(content) else []
        if len(held) < max(frames, 1):
            raise ValueError(f"its header promises {frames} frames")
        signals, rate = np.hstack(held, dtype=np.float64), float(reader.analog_rate)
        labels, units, descriptions = (
            _texts(reader, name, count) for name in ("LABELS", "UNITS", "DESCRIPTIONS")
        )
    columns = [
        Column(label or f"analog {i}", values, unit=known_unit(unit) or unit or None, rate=rate)
        for i, (label, unit, values) in enumerate(zip(labels, units, signals, strict=True))
    ]
    # A description names the whole device, so it counts only where no label says EMG.
    labelled = any(role_by_name(label, None) == "emg" for label in labels)
    mark_stated_emg(columns, labels if labelled else descriptions)
    return Sheet(entry.name, columns, ["C3D file"], evenly_sampled=True)


READER = Reader((".c3d",), load=read, is_last_resort=True)
