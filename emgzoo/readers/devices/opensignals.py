"""PLUX's OpenSignals, for BITalino and biosignalsplux: text under a line of JSON, or HDF5."""

import json
import re
from typing import Any

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import reporting_damage
from emgzoo.readers.columns.sheet import channel
from emgzoo.readers.containers.hdf5 import Hdf5File
from emgzoo.readers.containers.text import Document, read_table
from emgzoo.readers.reader import TEXT_SUFFIXES, Column, Layout, Reader, Sheet

_ROLES = {"EMG": "emg", "SEMG": "emg", "GON": "angles", "FSR": "force", "LOAD": "force"}
_UNSTATED = ("", "RAW", "CUSTOM")


def _role(sensor: str) -> str | None:
    """None where the user did not tell the program what was plugged in."""
    sensor = sensor.upper()
    known = (role for prefix, role in _ROLES.items() if sensor.startswith(prefix))
    return None if sensor.partition("/")[0] in _UNSTATED else next(known, "other")


def _sheet(source: str, columns: list[Column], notes: list[str], **more: Any) -> Sheet:
    if any(column.role == "emg" for column in columns):
        for column in columns:
            column.role = column.role or "other"
    return Sheet(source, columns, ["OpenSignals recording", *notes], evenly_sampled=True, **more)


def _recognises_text(document: Document) -> bool:
    return "OpenSignals Text File Format" in document.opening[0]


def _read_text(document: Document) -> Sheet:
    table = read_table(document)
    table.check_header_ends('"?#')
    with reporting_damage(document.source):
        devices = list(json.loads(document.opening[1].lstrip("# ").rstrip("\t")).values())
        described = [(n, d, name) for n, d in enumerate(devices, 1) for name in d["column"]]
        table.check_row_lengths(len(described))
        columns = table.columns[: len(described)]
        for column, (count, device, name) in zip(columns, described, strict=True):
            sensors = device["sensor"]
            # The analog channels come last, in the order of their sensors.
            analog = dict(zip(device["column"][::-1], sensors[::-1], strict=False))
            column.name = f"device {count}: " * (len(devices) > 1) + str(name)
            column.named, column.rate = True, float(device["sampling rate"])
            column.role = _role(analog[name]) if name in analog else "other"
    return _sheet(document.source, columns, table.notes, lines=table.lines)


def _devices(file: Hdf5File) -> list[str]:
    return [name.removesuffix("/raw/nSeq") for name in file.arrays if name.endswith("/raw/nSeq")]


def _read_hdf5(file: Hdf5File) -> Sheet:
    columns, devices = [], _devices(file)
    if not devices:
        raise EmgzooError(f"{file.source}: has no OpenSignals device; give --format hdf5")
    channels = [name for name in file.arrays if re.search(r"/raw/channel_\d+$", name)]
    channels.sort(key=lambda name: (len(name), name))
    with reporting_damage(file.source):
        for name, values in file.load(channels).items():
            device, stated = name.partition("/raw/")[0], file.attributes(name)
            label = f"device {devices.index(device) + 1}: " * (len(devices) > 1)
            label += str(stated.get("label") or name.rpartition("/")[2])
            rate, sensor = file.attributes(device)["sampling rate"], str(stated.get("sensor", ""))
            columns.append(channel(label, values.ravel(), None, rate, role=_role(sensor)))
    return _sheet(file.source, columns, [])


READER = Reader(
    (*TEXT_SUFFIXES, ".h5"),
    layouts={
        "text": Layout(_read_text, _recognises_text),
        "hdf5": Layout(_read_hdf5, _devices),
    },
)
