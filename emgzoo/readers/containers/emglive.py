"""The signal and prompts that `emgzoo live` records. docs/stored-formats.md has the layout.

The file is a run of records that is only ever added to, so a kill costs at most the last one.
"""

import json
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import check_values, settle_rate, warn
from emgzoo.readers.entries import Entry
from emgzoo.readers.options import ReadOptions
from emgzoo.readers.reader import Reader
from emgzoo.recording import Recording
from emgzoo.recording.arrays import NO_LABEL
from emgzoo.storage.versions import PROMPTED

SUFFIX, SIGNATURE = ".emglive", b"\x89EMGLIVE"
HEADER, SAMPLES, TAKE, VOID = b"H", b"S", b"T", b"V"
_HEAD = struct.Struct("<cI")


def record(kind: bytes, content: bytes) -> bytes:
    return _HEAD.pack(kind, len(content)) + content


def _records(content: bytes, source: str, notes: list[str]) -> Iterator[tuple[bytes, bytes]]:
    place = len(SIGNATURE)
    while place + _HEAD.size <= len(content):
        kind, size = _HEAD.unpack_from(content, place)
        stop = place + _HEAD.size + size
        if kind not in (HEADER, SAMPLES, TAKE, VOID) or stop > len(content):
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
    rows = np.maximum.accumulate(np.where(lost, 0, np.arange(len(emg))[:, None]), axis=0)
    rows = np.maximum(rows, lost.argmin(axis=0))
    return np.nan_to_num(np.take_along_axis(emg, rows, axis=0), posinf=0, neginf=0)


def _labels(takes: list[dict[str, int]], samples: int, rest: int) -> dict[str, Any]:
    """Of each gesture and repetition, only the last take that got past its prompt counts."""
    gesture, repetition = np.full(samples, NO_LABEL), np.zeros(samples, np.int64)
    kept = {(t["gesture"], t["repetition"]): t for t in takes if t["off"] <= samples}
    for take in kept.values():
        gesture[take["start"] : take["stop"]] = rest
        gesture[take["on"] : take["off"]] = take["gesture"]
        repetition[take["start"] : take["stop"]] = take["repetition"]
    return {"gesture": gesture, "repetition": repetition}


def read(entry: Entry, options: ReadOptions) -> Recording:
    content, notes = entry.read(), ["recorded by emgzoo live; gestures are its prompts"]
    records = _records(content, entry.name, notes) if content.startswith(SIGNATURE) else iter(())
    with PROMPTED.reading(entry.name):
        kind, first = next(records, (HEADER, b""))
        header = PROMPTED.parse(first.decode() if kind == HEADER else None, entry.name)
        blocks, takes = [], list[dict[str, Any]]()
        for kind, body in records:
            if kind == SAMPLES:
                blocks.append(body)
            elif kind == TAKE:
                takes.append(json.loads(body))
            elif kind == VOID:
                takes.pop()
        check_values(sum(map(len, blocks)) / 4, entry.name)
        emg = np.frombuffer(b"".join(blocks), "<f4").reshape(-1, header["channels"])
        if not len(emg):
            raise EmgzooError(f"{entry.name}: was stopped before any signal came; record again")
        described = ("kind", "channel_names", "emg_unit", "rings", "grid", "gesture_names")
        return Recording(
            _without_holes(emg.astype(np.float32), notes),
            settle_rate(header["rate"], "its header", options, entry.name, notes),
            **_labels(takes, len(emg), header["rest"]),
            **{name: header[name] for name in described},
            source=entry.name,
            notes=tuple(notes),
        )


READER = Reader((SUFFIX,), (SIGNATURE,), load=read)
