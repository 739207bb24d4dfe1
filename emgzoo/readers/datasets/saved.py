"""What `Recording.save` wrote."""

from dataclasses import fields

import numpy as np

from emgzoo.readers.checks import reporting_damage, settle_rate
from emgzoo.readers.columns.sheet import Column, Sheet, matrix_columns
from emgzoo.readers.containers.hdf5 import Hdf5File
from emgzoo.readers.reader import Entry, Identity, Layout, Reader, Recording
from emgzoo.recording.arrays import ARRAYS, DESCRIBED_BY, NO_LABEL
from emgzoo.recording.saving import SUFFIXES, header_in
from emgzoo.storage.versions import METADATA_KEY, RECORDING

_OPENING_BYTES = 2**13  # which hold the header's name, since it is written first


def _columns(recording: Recording, array: str) -> list[Column]:
    values, rate = getattr(recording, array), recording.rate
    if array not in DESCRIBED_BY:
        return [Column(array, np.where(values == NO_LABEL, np.nan, values), rate=rate, role=array)]
    names, unit = (getattr(recording, field) for field in DESCRIBED_BY[array][:2])
    return matrix_columns(array, values, names, unit=unit, rate=rate, role=array)


def as_sheet(recording: Recording) -> Sheet:
    """For options that choose among its targets, or add a second file's."""
    held = [name for name in ARRAYS if getattr(recording, name) is not None]
    kept = ("subject", "session", "kind", "rings", "grid", "gesture_names")
    return Sheet(
        recording.source,
        [column for name in held for column in _columns(recording, name)],
        list(recording.notes),
        evenly_sampled=True,
        **{name: getattr(recording, name) for name in kept},
    )


def _header_text(file: Hdf5File) -> str:
    with reporting_damage(file.source):
        return str(file.attributes("/").get(METADATA_KEY, ""))


def recognises(file: Hdf5File) -> bool:
    """Also where the header is damaged, so that its arrays are not read without their names."""
    return f'"format": "{RECORDING.name}"' in _header_text(file)


def read(file: Hdf5File) -> Recording | Sheet:
    header = RECORDING.parse(_header_text(file), file.source)
    with RECORDING.reading(file.source):
        stored = {f.name: header[f.name] for f in fields(Recording) if f.name in header}
        stored |= file.load([name for name in ARRAYS if name in header["arrays"]])
        stored["source"] = file.source
        recording = Recording(**stored)
    if file.entry.options.column_option():
        return as_sheet(recording)
    if file.entry.options.rate is not None:
        notes = list(recording.notes)
        recording.rate = settle_rate(
            recording.rate, "its header", file.entry.options, file.source, notes
        )
        recording.notes = tuple(notes)
    return recording


def identify(entry: Entry) -> Identity | None:
    """The header says whose it is, so that `subject` can pick among a folder of them."""
    if entry.suffix not in SUFFIXES or not entry.is_open:
        return None
    if METADATA_KEY.encode() not in entry.read(_OPENING_BYTES):  # spares unpacking other files
        return None
    with entry.open() as stream:
        if (header := header_in(stream)) is None:
            return None
    subject, session = header.get("subject"), header.get("session")
    return Identity(subject and str(subject), session and str(session))


READER = Reader(SUFFIXES, layouts={"hdf5": Layout(read, recognises)}, identify=identify)
