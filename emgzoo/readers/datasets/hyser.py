"""Hyser: 256-channel EMG with finger forces (Jiang et al. 2021, IEEE TNSRE 29:1035)."""

import re
from typing import Any

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import damaged, settle_rate
from emgzoo.readers.containers import wfdb
from emgzoo.readers.force import scale_by_mvc
from emgzoo.readers.reader import Column, Entry, Identity, Reader, Recording

RATE = 2048
FORCE_RATE = 100
CHANNELS = 256
GRID = (32, 8)  # four 8x8 arrays, one below the other
FINGERS = ("thumb", "index", "middle", "ring", "little")

_NAME = re.compile(
    r"(?P<task>1dof|ndof|random|mvc|dynamic|maintenance)_(?P<signal>raw|preprocess|force)"
    r"(?P<trial>(?:_(?:finger|combination)(?P<label>\d+))?"
    r"_(?:sample(?P<sample>\d+)|flexion|extension))\.hea"
)
_FOLDER = re.compile(r"subject(\d+)_session(\d+)")
_PATTERN_TASKS = ("dynamic", "maintenance")
_PEAK_SAMPLES = 200


def _sibling(entry: Entry, name: re.Match[str], signal: str) -> Entry | None:
    return entry.beside(f"{name['task']}_{signal}{name['trial']}.hea")


def _mvc_headers(entry: Entry) -> list[Entry]:
    """Extension for each finger, then flexion; or nothing unless all ten are there."""
    folder = f"../../mvc_dataset/{entry.place.parent.name}"
    headers = [
        entry.beside(f"{folder}/mvc_force_finger{finger}_{direction}.hea")
        for direction in ("extension", "flexion")
        for finger in range(1, len(FINGERS) + 1)
    ]
    return list(filter(None, headers)) if all(headers) else []


def _companions(entry: Entry) -> tuple[Entry, ...]:
    if (name := _NAME.fullmatch(entry.place.name)) is None:
        return ()
    force = _sibling(entry, name, "force")
    headers = [entry, force, *_mvc_headers(entry)] if force else [entry]
    signals = [header.beside(f"{header.place.stem}.dat") for header in headers]
    return tuple(filter(None, [*headers, *signals, entry.beside(f"label_{name['task']}.txt")]))


def identify(entry: Entry) -> Identity | None:
    if (name := _NAME.fullmatch(entry.place.name)) is None:
        return None
    folder = _FOLDER.fullmatch(entry.place.parent.name)
    repeats_raw = name["signal"] == "preprocess" and _sibling(entry, name, "raw") is not None
    return Identity(
        str(int(folder[1])) if folder else None,
        str(int(folder[2])) if folder else None,
        auxiliary=repeats_raw or name["signal"] == "force" or name["task"] == "mvc",
    )


def _signals(entry: Entry, count: int) -> tuple[np.ndarray, list[Column]]:
    columns = wfdb.read(entry).columns
    if len(columns) != count or len(set(map(len, columns))) > 1:
        raise EmgzooError(
            f"{entry.name}: has {len(columns)} signals where Hyser has {count}; give --format wfdb"
        )
    return np.column_stack([column.values for column in columns]), columns


def _maxima(headers: list[Entry]) -> np.ndarray:
    """(extension and flexion, fingers)"""
    peaks = []
    for number, header in enumerate(headers):
        force = _signals(header, len(FINGERS))[0][:, number % len(FINGERS)]
        peaks.append(np.sort(np.abs(force))[-_PEAK_SAMPLES:].mean())
        if not peaks[-1] > 0:
            raise damaged(header.name, "it holds no contraction")
    return np.reshape(peaks, (2, len(FINGERS)))


def _force(header: Entry, times: np.ndarray, notes: list[str]) -> dict[str, Any]:
    force, columns = _signals(header, len(FINGERS))
    rate, unit = columns[0].rate or FORCE_RATE, columns[0].unit
    if maxima := _mvc_headers(header):
        force, unit = scale_by_mvc(force, *_maxima(maxima)), "fraction of maximum"
        notes.append("force scaled by each finger's maximum in that direction; flexion is negative")
    else:
        notes.append("force is unscaled, since the mvc_dataset folder is missing or incomplete")
    stamps = np.arange(len(force) + 1) / rate  # the last value holds for its own period
    force = np.vstack([force, force[-1:]])
    resampled = [np.interp(times, stamps, finger, right=np.nan) for finger in force.T]
    return {"force": np.column_stack(resampled), "force_names": FINGERS, "force_unit": unit}


def _pattern_label(entry: Entry, task: str, sample: int) -> tuple[int, int]:
    """The gesture of a sample, and how many times it has been made by then."""
    listed = entry.beside(f"label_{task}.txt")
    if listed is None:
        raise EmgzooError(f"{entry.name}: needs label_{task}.txt; put it beside the record")
    labels = list(map(int, re.findall(r"\d{1,6}", listed.text())))
    if not 1 <= sample <= len(labels):
        raise damaged(listed.name, f"it has no entry {sample}")
    return labels[sample - 1], labels[:sample].count(labels[sample - 1])


def load(entry: Entry) -> Recording:
    name = _NAME.fullmatch(entry.place.name)
    if name is None or name["signal"] == "force":
        raise EmgzooError(
            f"{entry.name}: is not named as Hyser's EMG is; name a record such as "
            "1dof_raw_finger1_sample1.hea, or give --format wfdb"
        )
    emg, columns = _signals(entry, CHANNELS)
    notes = [f"Hyser {name['task']} {name['signal']}"]
    rate = settle_rate(columns[0].rate or RATE, "the header", entry.options, entry.name, notes)
    gesture, repetition = name["label"] and int(name["label"]), int(name["sample"] or 1)
    targets: dict[str, Any] = {}
    if name["task"] in _PATTERN_TASKS:
        gesture, repetition = _pattern_label(entry, name["task"], repetition)
    elif force := _sibling(entry, name, "force"):
        targets = _force(force, np.arange(len(emg)) / rate, notes)
    else:
        notes.append("no force record beside it")
    return Recording(
        emg,
        rate,
        **targets,
        gesture=None if gesture is None else np.full(len(emg), gesture),
        repetition=np.full(len(emg), repetition),
        kind="raw",
        channel_names=tuple(column.name for column in columns),
        emg_unit=columns[0].unit,
        grid=GRID,
        source=entry.name,
        notes=tuple(notes),
    )


READER = Reader((".hea",), load=load, identify=identify, companions=_companions, joins=True)
