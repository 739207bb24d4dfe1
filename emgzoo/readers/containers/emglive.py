"""The signal and prompts that `emgzoo live` records. docs/stored-formats.md has the layout.

The file is a run of records that is only ever added to, so a kill costs at most the last one.
"""

import json
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import check_values, settle_rate, warn
from emgzoo.readers.datasets.saved import as_sheet
from emgzoo.readers.reader import Entry, Identity, Reader, Recording, Sheet
from emgzoo.recording.arrays import NO_LABEL
from emgzoo.recording.impossible import bridged
from emgzoo.storage.limits import limit
from emgzoo.storage.versions import PROMPTED

SUFFIX, SIGNATURE = ".emglive", b"\x89EMGLIVE"
HEADER, SAMPLES, TAKE, VOID, NAMES, USE = _KINDS = b"H", b"S", b"T", b"V", b"N", b"U"
_HEAD = struct.Struct("<cI")


@dataclass(frozen=True, eq=False)
class Contents:
    header: dict[str, Any]  # with the latest names of the gestures
    emg: np.ndarray  # with NaN for lost values
    # Of each gesture and repetition, the last take that got past its prompt. Some say `is_used`.
    takes: list[dict[str, Any]]


def record(kind: bytes, content: bytes) -> bytes:
    return _HEAD.pack(kind, len(content)) + content


def _records(content: bytes, source: str, notes: list[str]) -> Iterator[tuple[bytes, bytes]]:
    place = len(SIGNATURE)
    while place + _HEAD.size <= len(content):
        kind, size = _HEAD.unpack_from(content, place)
        stop = place + _HEAD.size + size
        if kind not in _KINDS or stop > len(content):
            break
        yield kind, content[stop - size : stop]
        place = stop
    if place < len(content):
        warn(source, "it is cut short or damaged, and is read as far as it is whole", notes)


def _without_holes(emg: np.ndarray, notes: list[str]) -> np.ndarray:
    lost = ~np.isfinite(emg)
    if not lost.any():
        return emg
    notes.append(f"{lost.sum()} lost values, each replaced by the one before it")
    first = np.where(lost, 0, emg)[lost.argmin(axis=0), np.arange(emg.shape[1])]
    return bridged(emg, lost, first)


def _labels(takes: list[dict[str, Any]], samples: int, rest: int) -> dict[str, Any]:
    gesture, repetition = np.full(samples, NO_LABEL), np.zeros(samples, np.int64)
    for take in takes:
        if take.get("is_used", True):
            gesture[take["start"] : take["stop"]] = rest
            gesture[take["on"] : take["off"]] = take["gesture"]
            repetition[take["start"] : take["stop"]] = take["repetition"]
    return {"gesture": gesture, "repetition": repetition}


def contents_of(entry: Entry, notes: list[str]) -> Contents:
    content = entry.read()
    records = _records(content, entry.name, notes) if content.startswith(SIGNATURE) else iter(())
    with PROMPTED.reading(entry.name):
        kind, first = next(records, (HEADER, b""))
        header = PROMPTED.parse(first.decode() if kind == HEADER else None, entry.name)
        blocks, takes, uses = [], list[dict[str, Any]](), dict[int, dict[str, Any]]()
        for kind, body in records:
            if kind == SAMPLES:
                blocks.append(body)
            elif kind == TAKE:
                takes.append(json.loads(body))
            elif kind == VOID:
                takes.pop()
            elif kind == NAMES:
                header["gesture_names"] = json.loads(body)
            elif kind == USE:
                use = json.loads(body)
                uses[use["start"]] = use
        check_values(sum(map(len, blocks)) / 4, entry.name)
        emg = np.frombuffer(b"".join(blocks), "<f4").reshape(-1, header["channels"])
        if not len(emg):
            raise EmgzooError(f"{entry.name}: was stopped before any signal came; record again")
        whole = [take | uses.get(take["start"], {}) for take in takes if take["off"] <= len(emg)]
        latest = {(t["gesture"], t["repetition"]): t for t in whole if not t.get("is_withdrawn")}
        return Contents(header, emg.astype(np.float32), list(latest.values()))


def read(entry: Entry) -> Recording | Sheet:
    notes = ["recorded by emgzoo live; gestures are its prompts"]
    contents = contents_of(entry, notes)
    header, emg = contents.header, contents.emg
    if left_out := sum(not take.get("is_used", True) for take in contents.takes):
        notes.append(f"{left_out} of its {len(contents.takes)} takes left out on the page")
    described = ("kind", "channel_names", "emg_unit", "rings", "grid", "gesture_names")
    with PROMPTED.reading(entry.name):
        recording = Recording(
            _without_holes(emg, notes),
            settle_rate(header["rate"], "its header", entry.options, entry.name, notes),
            **_labels(contents.takes, len(emg), header["rest"]),
            **{name: header[name] for name in described},
            subject=header["subject"],
            session=header["session"],
            source=entry.name,
            notes=tuple(notes),
        )
    return as_sheet(recording) if entry.options.column_option() else recording


def identify(entry: Entry) -> Identity | None:
    """The header says whose it is, so that `subject` can pick among a folder of them."""
    if entry.suffix != SUFFIX:
        return None
    if not entry.is_open:
        return Identity()
    start = len(SIGNATURE) + _HEAD.size
    try:
        _, size = _HEAD.unpack_from(entry.read(start), len(SIGNATURE))
        header = json.loads(entry.read(start + min(size, limit("metadata_bytes")))[start:])
        subject, session = (header.get(name) for name in ("subject", "session"))
    except (struct.error, ValueError, AttributeError, RecursionError):
        return Identity()  # reading it says what is wrong
    return Identity(subject and str(subject), session and str(session))


READER = Reader((SUFFIX,), (SIGNATURE,), load=read, identify=identify)
