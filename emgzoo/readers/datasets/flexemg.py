"""flexemg: a 64-channel flexible array (Moin et al., ISCAS 2018)."""

import re
from typing import Any

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import damaged, reporting_damage, settle_rate
from emgzoo.readers.containers.mat import may_hold, open_mat
from emgzoo.readers.reader import Entry, Identity, Reader, Recording
from emgzoo.recording.arrays import NO_LABEL

RATE = 1000
CHANNELS = 64
GRID = (16, 4)
# The array's wiring, zero-based, in C order of the grid. An arraymap.mat overrides it.
WIRING = np.r_[np.arange(32).reshape(8, 4)[::-1].ravel(), np.arange(63, 31, -1)]

_NAME = re.compile(r"(\d{3})-(\d{3})\.mat", re.IGNORECASE)
_MARGIN = 0.2  # of a gesture's length, on each side of a change
DROPPED_AT_END = 3000


def _array_map(entry: Entry) -> tuple[Entry, ...]:
    """The nearest one, if there is any."""
    return (*filter(None, (entry.beside("../" * up + "arraymap.mat") for up in range(3))),)[:1]


def identify(entry: Entry) -> Identity | None:
    name = _NAME.fullmatch(entry.place.name)
    if name is None or (entry.is_open and not may_hold(entry, "raw")):
        return None
    session = re.search(r"Session\w+", entry.place.parent.name, re.IGNORECASE)
    return Identity(str(int(name[1])), session[0] if session else None)


def _wiring(entry: Entry) -> np.ndarray:
    if not (found := _array_map(entry)):
        return WIRING
    with open_mat(found[0]) as mat:
        mat.require("arraymap", layout="flexemg array map")
        grid = mat.numbers(mat.load(["arraymap"])["arraymap"], "arraymap")
    if grid.shape != GRID or sorted(grid.ravel()) != list(range(1, CHANNELS + 1)):
        raise damaged(found[0].name, "it is not a 16x4 map of channels 1 to 64")
    return grid.ravel().astype(int) - 1


def _gestures(protocol: dict[str, Any], samples: int) -> np.ndarray:
    """Labels from the timetable, without the margins that the dataset's authors leave out."""
    sequence = np.atleast_1d(protocol["sequence"]).astype(int)
    hold, rest = int(protocol["timegest"]), int(protocol["timerest"])
    cycle = rest + hold * len(sequence)
    rounds, phase = np.divmod(np.arange(samples), cycle)
    cued = (phase >= rest) & (rounds < int(protocol.get("reps", 1)))
    gesture = np.where(cued, sequence[np.maximum(phase - rest, 0) // hold], 0)
    margin = round(_MARGIN * hold)
    for change in [0, *(np.flatnonzero(np.diff(gesture)) + 1)]:
        gesture[max(0, change - margin) : change + margin] = NO_LABEL
    gesture[-DROPPED_AT_END:] = NO_LABEL
    return gesture


def load(entry: Entry) -> Recording:
    with open_mat(entry) as mat:
        mat.require("raw", "p", layout="flexemg")
        loaded = mat.load(["raw", "p"])
        raw = mat.numbers(loaded["raw"], "raw")
    if not CHANNELS <= raw.shape[1] <= len(raw):
        raise EmgzooError(
            f"{entry.name}: 'raw' has shape {raw.shape}; save it as (samples, 64 or more channels)"
        )
    with reporting_damage(entry.name):
        protocol = loaded["p"]
        gesture = _gestures(protocol, len(raw))
        millivolts = float(protocol["lsbmV"])
        names = ["Rest", *map(str, np.atleast_1d(protocol["labelnames"]))]
    name = _NAME.fullmatch(entry.place.name)
    notes = [
        "flexemg",
        "channels reordered to the 16x4 grid; they keep their offset, and mains is 60 Hz",
        "no gesture for 1 s around each change, the first 1 s and the last 3 s",
    ]
    return Recording(
        np.ascontiguousarray(raw[:, _wiring(entry)]) * millivolts,
        settle_rate(RATE, "the dataset's description", entry.options, entry.name, notes),
        gesture=gesture,
        repetition=np.full(len(raw), int(name[2])) if name else None,
        kind="raw",
        gesture_names=dict(enumerate(names)),
        emg_unit="mV",
        grid=GRID,
        source=entry.name,
        notes=tuple(notes),
    )


READER = Reader((".mat",), load=load, identify=identify, companions=_array_map, joins=True)
