"""EDF, EDF+, BDF and BDF+, through edfio."""

from typing import Any

import numpy as np

from emgzoo.errors import EmgzooError, import_extra
from emgzoo.readers.checks import check_columns, check_values, damaged, parsing, reporting_damage
from emgzoo.readers.columns.events import event_columns, trigger_columns
from emgzoo.readers.columns.sheet import Column, Sheet, channel
from emgzoo.readers.columns.stamps import time_of_day
from emgzoo.readers.reader import Entry, Reader

_HEADER_BYTES = 256
_BYTES_BEFORE_SAMPLE_COUNTS = 216  # for each signal


def _read_checked(entry: Entry) -> bytes:
    """The file's bytes, once its header has been held against the limits and its length."""
    with reporting_damage(entry.name):
        header = entry.read(_HEADER_BYTES)
        records, signals = int(header[236:244]), int(header[252:256])
        check_columns(signals, entry.name)
        header = entry.read(_HEADER_BYTES * (max(signals, 0) + 1))
        start = _HEADER_BYTES + _BYTES_BEFORE_SAMPLE_COUNTS * signals
        per_record = sum(int(header[start + 8 * i : start + 8 * i + 8]) for i in range(signals))
    check_values(max(records, 1) * per_record, entry.name)
    content = entry.read()
    held = (len(content) - len(header)) // (3 if content[0] == 0xFF else 2)
    check_values(held, entry.name)
    if held < max(records, 1) * per_record or per_record <= 0:
        raise damaged(entry.name, f"its header promises {records * per_record} values, not {held}")
    return content


def _is_calibrated(signal: Any) -> bool:
    try:
        return bool(np.ptp(signal.physical_range) and np.ptp(signal.digital_range))
    except ValueError:  # the fields are blank
        return False


def _column(signal: Any) -> Column:
    unit = signal.physical_dimension if _is_calibrated(signal) else "digital counts"
    group = (signal.transducer_type,)
    return channel(signal.label, signal.data, unit, signal.sampling_frequency, group=group)


def read(entry: Entry) -> Sheet:
    edfio = import_extra("edfio", "formats")
    content = _read_checked(entry)
    is_bdf = content[0] == 0xFF
    notes = ["BDF" if is_bdf else "EDF"]
    with parsing(entry.name, notes, "edfio"):
        load = edfio.read_bdf if is_bdf else edfio.read_edf
        edf = load(content, header_encoding="latin-1")
        if not edf.is_continuous:
            raise EmgzooError(
                f"{entry.name}: has pauses between its records (EDF+D); export each part alone"
            )
        columns = [_column(signal) for signal in edf.signals]
        if any((column.rate or 0) <= 0 for column in columns):
            raise ValueError("a signal has no rate")
        if is_bdf and columns and columns[-1].name == "Status":  # BioSemi's triggers
            columns[-1:] = trigger_columns(columns[-1], columns[-1].rate or 1)
        events = edf.annotations
        if not columns and not events:
            raise ValueError("it has no signals")
        columns += event_columns(
            "annotations",
            [event.onset for event in events],
            [event.text for event in events],
            "other" if columns else "gesture",
            [event.duration or 0 for event in events],
        )
    try:
        start = time_of_day(edf.starttime)
    except ValueError:  # blanked to hide who was recorded
        start = None
    return Sheet(entry.name, columns, notes, start=start, evenly_sampled=True)


READER = Reader((".edf", ".bdf"), (b"0       ", b"\xffBIOSEMI"), read)
